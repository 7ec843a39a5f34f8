"""The last step of a replan: from a store to the next plan state, and to the revision that shows it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from meetpass_engine.live.context import Context
from meetpass_engine.live.idle import idle_train
from meetpass_engine.live.replan import Draft, Phases
from meetpass_engine.plan.changes import changes
from meetpass_engine.plan.state import PlanState
from meetpass_engine.plan.store import Store
from meetpass_engine.plan.view import view, wait_in_stations
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.objectives import unit


class Gap(NamedTuple):
    """What a search has proved about a revision: no plan saves more than `cost`, until news comes."""

    cost: int
    news: object
    """The revision's `_news`."""


@dataclass(frozen=True, eq=False)
class PlannedRevision(Revision):
    """A revision with the plan state that it is a view of, which is not public."""

    _plan: PlanState = field(kw_only=True, repr=False)
    _news: object = field(kw_only=True, repr=False)
    """Stands for all that was known. Revisions with no news between them share it."""
    _gap: int | None = field(kw_only=True, repr=False)
    """`bound`, as the cost that is at most left to save."""

    def with_gap(self, gap: int | None, *, optimal: bool) -> "PlannedRevision":
        """With what is proved about it. A plan in which no train could gain needs no search for that."""
        if not any(one.course and one.course.could_gain for one in self._plan.troubled.values()):
            gap, optimal = 0, True
        if gap is None:
            return replace(self, optimal=False, bound=None, _gap=None)
        gap = max(0, gap)
        trains = len(self._plan.totals.arrivals) if self.objective == "mean-wait-ratio" else 1
        bound = max(0.0, self.measures[self.objective] - gap / unit(self.objective) / max(1, trains))
        return replace(self, optimal=optimal and not gap, bound=bound, _gap=gap)

    def again(self) -> "PlannedRevision":
        """As the revision after itself, in which nothing has changed."""
        nothing = frozenset[RunKey]()
        return replace(
            self, changed=nothing, removed=nothing, changes=(), saved_s=0, saved_final_s=0, phase_s={}
        )


def revision_of(
    context: Context, store: Store, draft: Draft, phases: Phases, *, refined: bool = False
) -> PlannedRevision:
    """The revision that a store makes, with nothing proved about it."""
    situation, setting, before = context.situation, context.setting, context.before
    idle = dict(draft.survey.idle)
    for key, (state, warning) in draft.kept_out.items():
        idle[key] = idle_train(context, state.facts, state, "blocked", warning)
    last = context.base or PlanState(situation, setting)
    wait_in_stations(store)
    planned = view(store, situation, setting, before, last.troubled)
    trains = {**idle, **planned}
    plan = last.updated(situation, setting, trains, draft.survey.pending)
    changed = frozenset(
        key for key, one in trains.items() if one and not (key in before and before[key].train is one.train)
    )
    found = tuple(changes(store, plan.trains, changed, context.published))
    measures, objective = plan.totals.measures(context.now), setting.goal.name
    if refined or (
        last.is_refined
        and not found
        and measures[objective] < last.totals.measures(context.now)[objective] + context.options.min_gain_s
    ):
        plan = replace(plan, is_refined=True)
    return PlannedRevision(
        context.now,
        plan.revised,
        objective,
        measures,
        tuple(sorted({warning for one in plan.troubled.values() for warning in one.train.warnings})),
        changed,
        frozenset(key for key, one in trains.items() if one is None and key in before),
        frozenset(key for key in planned if key in changed or key in draft.survey.moving),
        found,
        *(_saving(store, draft) if found else (0, 0)),
        False,
        None,
        phases,
        context.options.stale_trains,
        _plan=plan,
        _news=object(),
        _gap=None,
    )


def _saving(store: Store, draft: Draft) -> tuple[int, int]:
    """The delay that the new order avoids: weighted at all stops, and plain at the last stations."""
    kept, found = draft.delays_in_old_order, store.added_delays()
    at_stops_s, at_last_s = (np.nan_to_num(kept[name] - found[name]) for name in ("at_stops_s", "at_last_s"))
    keys = store.named(np.flatnonzero(at_stops_s).tolist())
    stops_s = sum(store.models[key].state.facts.weight * at_stops_s[store.number(key)] for key in keys)
    return (round(stops_s), int(at_last_s.sum())) if stops_s > 0 or at_last_s.sum() > 0 else (0, 0)
