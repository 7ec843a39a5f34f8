"""Loading: puts trains into a store under their new models, each on its warm start."""

from collections.abc import Iterable, Mapping

from meetpass_engine.live.context import Context
from meetpass_engine.live.precedences import dropping, overlong
from meetpass_engine.live.relaxations import Relief, model_with_a_route
from meetpass_engine.plan.store import Store
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.numbering import OUTSIDE
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.translate.forecast import seconds
from meetpass_engine.translate.model import NoRouteError, TrainModel
from meetpass_engine.translate.possessions import UNFORESEEN_S
from meetpass_engine.translate.state import TrainState, event_time
from meetpass_engine.translate.terms import Precedence, Relaxation, Terms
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
                    if not _outlasts_blocking(one, model, second):
                        relief |= dropping(one, f"{first.train} is blocked", grounds)
                elif not blocked_only:
                    relief |= overlong(one, time, second.state, grounds)
    return relief


def broken_sharing(store: Store, keys: Iterable[RunKey]) -> Relief:
    """Lets trains off a shared track that one of some trains has given up, or has been taken off."""
    relief: Relief = {}
    for key in {other for one in keys for other in (one, *store.followers(one)) if other in store.models}:
        for shared in store.models[key].terms.shared:
            members = [store.models[other] for other, _ in shared.places if other in store.models]
            if shared.holder not in store.models or any(shared.id in one.terms.dropped for one in members):
                grounds = frozenset(other for other, _ in shared.places)
                warning = f"{' and '.join(other.train for other, _ in shared.places)} cannot share a track"
                relaxation = Relaxation(
                    f"{warning}, so a unit is taken to be shunted", shared.id, grounds=grounds
                )
                relief |= {one.key: relaxation for one in members if one.terms.lacks(relaxation)}
    return relief


def _outlasts_blocking(one: Precedence, first: TrainModel, second: TrainModel) -> bool:
    """A train cannot start without its unit, and a unit whose next train cannot leave stays where it is."""
    if any(shared.id == one.id and shared.holder == one.second for shared in second.terms.sharing):
        return one.first_event - 1 in (first.state.first, first.state.place)
    return one.brings_unit and second.state.own_place == OUTSIDE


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
    moved = _platform_changes(course.model.state.facts, state.facts) if course else state.facts.announced
    if course and not moved and (route := continued(model, course.model, course.route)) is not None:
        return route
    calls = context.published(state.run)
    if calls is None or None in (
        event_time(calls, min(state.events[0], state.last)),
        event_time(calls, state.last),
    ):
        return None
    calls = [
        call._replace(track=moved[index]) if index in moved else call for index, call in enumerate(calls)
    ]
    return traced(model, calls, {}, context.now)


def _platform_changes(before: RunFacts, after: RunFacts) -> Mapping[int, str]:
    """The tracks that are newly announced, by call. Like any news, they go before the freeze."""
    calls = {*before.announced, *after.announced} if before.run is after.run else after.announced
    return {
        call: track
        for call in calls
        if (track := after.track_at(call)) and track != before.announced.get(call)
    }
