"""When to look for proposals. The daemon and the simulator both go by this."""

from collections.abc import Sequence

from meetpass_engine.plan.state import PlanState
from meetpass_engine.railway.revision import Proposal, Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.recovery.options import RecoveryOptions
from meetpass_engine.recovery.scope import Occasion, Survey, plan_of

_RETRY_S = 600
"""After a search that found nothing worth proposing, unless the blockages change."""


class Agenda:
    """A proposal that stands is left alone, so that it does not change under a dispatcher's eyes."""

    def __init__(self, options: RecoveryOptions) -> None:
        self.options = options
        self._occasion: object = None
        self._looked_at = 0
        self._searched_at = 0
        self._best: str | None = None

    def is_due(self, revision: Revision, situation: Situation) -> bool:
        """Whether to search now. `revision` is a planner's, with the proposals that still stand."""
        plan, standing = plan_of(revision), [one.id for one in revision.proposals]
        if situation.railway is not plan.situation.railway:
            return False
        occasion = Survey(situation, plan, self.options).occasion
        before, self._looked_at = self._occasion, plan.now
        self._occasion = occasion and _outline(occasion, plan)
        if occasion is None:
            return bool(standing)
        if self._best is not None:
            return self._best not in standing or before != self._occasion
        return before != self._occasion or not 0 <= plan.now - self._searched_at < _RETRY_S

    def searched(self, proposals: Sequence[Proposal]) -> None:
        self._best, self._searched_at = proposals[0].id if proposals else None, self._looked_at


def _outline(occasion: Occasion, plan: PlanState) -> object:
    """What stays the same from one plan to the next, while nothing of substance changes.

    It has every closure, since lifting one that holds no train any more can still let a cancelled one run.
    """
    closures = {(one.place, one.start, one.end) for one in plan.situation.closures.values()}
    failures = [(one.key, max(one.floors.values(), default=0) // _RETRY_S) for one in occasion.failed]
    return closures, failures, {one.place for one in occasion.causes}, occasion.is_under_way
