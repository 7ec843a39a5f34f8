"""The last step of a replan: from a store to the next plan state, and to the revision that shows it."""

from dataclasses import dataclass, field, replace

import numpy as np

from meetpass_engine.live.context import Context
from meetpass_engine.live.idle import idle_train
from meetpass_engine.live.replan import Draft, Phases
from meetpass_engine.plan.changes import changes
from meetpass_engine.plan.state import PlanState
from meetpass_engine.plan.store import Store
from meetpass_engine.plan.view import view, wait_in_stations
from meetpass_engine.railway.revision import Revision


@dataclass(frozen=True, eq=False)
class PlannedRevision(Revision):
    """A revision with the plan state that it is a view of, which is not public."""

    _plan: PlanState = field(kw_only=True, repr=False)


def revision_of(
    context: Context,
    store: Store,
    draft: Draft,
    phases: Phases,
    *,
    refined: bool = False,
    optimal: bool = False,
    gap: float | None = None,
) -> PlannedRevision:
    """The revision that a store makes. `gap` is how much is at most left to gain, where that is known."""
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
    if gap is not None and objective == "mean-wait-ratio":
        gap /= max(1, len(plan.totals.arrivals))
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
        optimal or not any(one.course and one.course.could_gain for one in plan.troubled.values()),
        None if gap is None else max(0.0, measures[objective] - gap),
        phases,
        context.options.stale_trains,
        _plan=plan,
    )


def _saving(store: Store, draft: Draft) -> tuple[int, int]:
    """The delay that the new order avoids: weighted at all stops, and plain at the last stations."""
    kept, found = draft.delays_in_old_order, store.added_delays()
    at_stops_s, at_last_s = (np.nan_to_num(kept[name] - found[name]) for name in ("at_stops_s", "at_last_s"))
    keys = store.named(np.flatnonzero(at_stops_s).tolist())
    stops_s = sum(store.models[key].state.facts.weight * at_stops_s[store.number(key)] for key in keys)
    return (round(stops_s), int(at_last_s.sum())) if stops_s > 0 or at_last_s.sum() > 0 else (0, 0)
