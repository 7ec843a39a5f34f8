"""Loading: puts trains into a store under their new models, each on its warm start."""

from collections.abc import Mapping

from meetpass_engine.live.context import Context
from meetpass_engine.live.precedences import dropping, overlong
from meetpass_engine.live.relaxations import Relief, model_with_a_route
from meetpass_engine.plan.store import Store
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.translate.forecast import seconds
from meetpass_engine.translate.model import NoRouteError, TrainModel
from meetpass_engine.translate.possessions import UNFORESEEN_S
from meetpass_engine.translate.state import TrainState, event_time
from meetpass_engine.translate.terms import Terms
from meetpass_engine.translate.warm_start import continued, free_lanes, traced

KeptOut = dict[RunKey, tuple[TrainState, str]]
"""The trains that get no route, each with the warning that says why."""


def load(context: Context, store: Store, trains: Mapping[RunKey, tuple[TrainState, Terms]]) -> KeptOut:
    """Models some trains and lays their routes. Gives those that have none, each with a warning."""
    models, unroutable = [], {}
    for key, (state, terms) in trains.items():
        try:
            models.append(
                model_with_a_route(context, state, terms, store.models.get(key) or _earlier(context, key))
            )
        except NoRouteError:
            unroutable[key] = state, f"{key.train} has no permitted way through"
            store.retire(key)
    store.reserve(models)
    for model in models:
        store.add(model)
    new = []
    for model in models:
        if (route := _as_published(context, model)) is None:
            new.append(model)
        else:
            store.lay_reference(model.key, route, published=True, keep_times=_keeps_times(context, model))
    for model, lanes in zip(new, free_lanes(store.layout, new, store.is_free), strict=True):
        store.lay_reference(model.key, traced(model, None, lanes, context.now), published=False)
    return unroutable


def overlong_waits(context: Context, store: Store, *, blocked_only: bool) -> Relief:
    """Drops each constraint from a train that is blocked, or that holds another past its maximum wait."""
    relief: Relief = {}
    for first in filter(store.followers, store.changed):
        model, times = store.models[first], seconds(store.route(first))
        for second in (store.models[key] for key in sorted(store.followers(first))):
            for one in second.terms.in_force:
                if one.first != first or one.first_event not in model.state.events:
                    continue
                time, grounds = times[model.step_of(one.first_event)], frozenset((first, one.second))
                if time - context.now >= UNFORESEEN_S:
                    relief |= dropping(one, f"{first.train} is blocked", grounds)
                elif not blocked_only:
                    relief |= overlong(one, time, second.state, grounds)
    return relief


def _earlier(context: Context, key: RunKey) -> TrainModel | None:
    """A train's model in the last plan, if that was made on the same railway."""
    planned = context.before.get(key)
    model = planned.course.model if planned and planned.course else None
    return model if model and model.graph.layout is context.setting.layout else None


def _keeps_times(context: Context, model: TrainModel) -> bool:
    """Under a cost on stays, a late start is itself a decision. It stands while the train has no news."""
    planned = context.base.trains.get(model.key) if context.base else None
    return context.setting.goal.costs_stays and bool(
        planned and planned.state and planned.state.facts == model.state.facts
    )


def _as_published(context: Context, model: TrainModel) -> Records | None:
    """The route nearest to a train's published one, if that was planned to its end."""
    planned, state = context.before.get(model.key), model.state
    course = planned.course if planned else None
    if course and (route := continued(model, course.model, course.route)) is not None:
        return route
    calls = context.published(state.run)
    if calls is None or None in (event_time(calls, state.events[0]), event_time(calls, state.last)):
        return None
    return traced(model, calls, {}, context.now)
