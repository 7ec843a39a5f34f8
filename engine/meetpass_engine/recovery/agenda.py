"""When to look for proposals. The daemon and the simulator both go by this."""

from collections.abc import Sequence

from meetpass_engine.railway.revision import Proposal, Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.recovery.options import RecoveryOptions
from meetpass_engine.recovery.scope import Survey, plan_of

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
        before, self._occasion, self._looked_at = self._occasion, occasion and occasion.outline, plan.now
        if occasion is None:
            return bool(standing)
        if self._best is not None:
            return self._best not in standing or before != self._occasion
        return before != self._occasion or not 0 <= plan.now - self._searched_at < _RETRY_S

    def searched(self, proposals: Sequence[Proposal]) -> None:
        self._best, self._searched_at = proposals[0].id if proposals else None, self._looked_at
