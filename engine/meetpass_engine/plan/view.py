"""The view of a store: its routes as revised trains, with their waits, reasons and warnings."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from meetpass_engine.plan.causes import Explainer, Loss, blocked_warning, cancellation_cause, own_disturbance
from meetpass_engine.plan.doubts import doubts, last_heard, whereabouts
from meetpass_engine.plan.measures import longest_hold_s, score
from meetpass_engine.plan.origins import Origins
from meetpass_engine.plan.state import Course, PlannedTrain
from meetpass_engine.plan.store import Store
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.numbering import OUTSIDE, arrival_at, call_of, is_departure
from meetpass_engine.railway.revision import Cause, RevisedCall, RevisedTrain, TrainStatus, Wait
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, RunKey
from meetpass_engine.search.kernels import steadying
from meetpass_engine.search.kernels.layout import TICK_BITS, Records
from meetpass_engine.translate.calls import Calls
from meetpass_engine.translate.forecast import calls_along, is_blocked, lane_taken, occupation, seconds
from meetpass_engine.translate.graph import ANOTHERS_TRACK
from meetpass_engine.translate.model import Setting, TrainModel
from meetpass_engine.translate.possessions import UNFORESEEN_S
from meetpass_engine.translate.state import TrainState, event_time


def wait_in_stations(store: Store) -> None:
    """Holds the changed trains at a station where they would wait on the line, if that holds up nobody.

    The order is fixed, so that the same routes and turns always give the same times.
    """
    order = np.array([store.number(key) for key in sorted(store.changed)], np.int64)
    with store.confined() as workspace:
        steadying.wait_in_stations(workspace, order)


def view(
    store: Store,
    situation: Situation,
    setting: Setting,
    before: Mapping[RunKey, PlannedTrain],
    troubled: Iterable[RunKey],
) -> dict[RunKey, PlannedTrain]:
    """The trains of a store that differ from the plan `before`."""
    routes: dict[RunKey, Records] = {}
    planned: dict[RunKey, PlannedTrain] = {}
    # A train that waits may keep its times, and yet wait for another reason or have less room to run slowly.
    keys = {key for key in (*store.changed, *store.edited, *troubled) if key in store.models}
    sharers = {other for key in keys for one in store.models[key].terms.shared for other, _ in one.places}
    for key in keys | (sharers & store.models.keys()):
        route, old = store.route(key), before.get(key)
        if key in sharers or not (
            old and old.course and old.course.model is store.models[key] and _looks_alike(old.course, route)
        ):
            routes[key] = route
        elif old.course.route["time"].tobytes() != route["time"].tobytes():
            planned[key] = replace(old, course=replace(old.course, route=route))
    explainer = Explainer(store, situation, setting)
    losses = {key: list(explainer.losses(store.models[key], route)) for key, route in routes.items()}
    network = setting.layout.network
    silences = {key: _silence(network, store.models[key].state, losses[key]) for key in routes}
    own = {key: silences[key] or _disturbance(network, store.models[key], before.get(key)) for key in routes}
    origins = Origins(losses, own, before, explainer.closures())
    for key, route in routes.items():
        model, old = store.models[key], before.get(key)
        state, could_gain = model.state, bool(losses[key]) or store.could_gain(key)
        train = _revised(store, setting, model, route, origins.waits(key), origins.of_train(key))
        if silence := silences[key]:
            train = replace(train, warnings=(*train.warnings, silence.text))
        takes_room = state.started and model.entry.lane != ANOTHERS_TRACK
        site = setting.layout.site(state.run, state.place) if takes_room else None
        is_endless = int(route["time"][-1] >> TICK_BITS) - setting.now >= UNFORESEEN_S
        planned[key] = PlannedTrain(
            old.train if old and same_content(old.train, train) else train,
            state,
            state.not_before,
            review_at=min(int(route["time"][1] >> TICK_BITS), setting.now + DAY_S),
            next_at=event_time(train.calls, state.events[0]) or NEVER,
            score=score(state, train.calls, longest_hold_s(model, route) if losses[key] else 0),
            releases=model.releases,
            course=Course(model, route, site, could_gain, own[key], is_endless),
        )
    return planned


def same_content(one: RevisedTrain, other: RevisedTrain) -> bool:
    return vars(one) == vars(other)


def _looks_alike(course: Course, route: Records) -> bool:
    """Whether another route differs at most in the order of events within a second."""
    reasons = ("latest", "bound", "other", "resource") if course.could_gain else ()
    return seconds(course.route) == seconds(route) and all(
        course.route[field].tobytes() == route[field].tobytes() for field in ("node", *reasons)
    )


def _silence(network: Network, state: TrainState, losses: Sequence[Loss]) -> Cause | None:
    """The disturbance that an overdue train is, unless the plan explains why it has not moved."""
    if not state.is_overdue or any(loss.event <= max(state.place, state.first) + 1 for loss in losses):
        return None
    key = state.run.key.whole
    return Cause(
        "delay", f"{key.train} is overdue {whereabouts(state)}, and {last_heard(network, state.facts)}", key
    )


def _disturbance(network: Network, model: TrainModel, old: PlannedTrain | None) -> Cause | None:
    if old and old.course and old.state is model.state:
        return old.course.disturbance
    return own_disturbance(network, model.state, old)


def _revised(
    store: Store,
    setting: Setting,
    model: TrainModel,
    route: Records,
    waits: Mapping[int, Wait],
    origin: Cause | None,
) -> RevisedTrain:
    state, terms, blocked = model.state, model.terms, is_blocked(model, route, setting.now)
    calls = calls_along(model, route, setting.now)
    for event, wait in waits.items():
        call = calls[call_of(event)]
        if is_departure(event):
            advised = _advisory_arrival(model, route, call_of(event), call)
            calls[call_of(event)] = call._replace(wait=wait, advisory_arrival=advised)
        else:
            calls[call_of(event)] = call._replace(approach_wait=wait)
    for index, call in _on_shared_tracks(store, model, route, calls):
        calls[index] = call
    status: TrainStatus = "blocked" if blocked else "planned" if state.own_place == OUTSIDE else "running"
    status = (
        "finished" if state.place >= state.last else state.standstill.status if state.standstill else status
    )
    warnings = (
        *dict.fromkeys(relaxation.warning for relaxation in terms.relaxations),
        *doubts(setting.layout.network, state, max(setting.now, state.not_before)),
        *([blocked_warning(store, setting, model)] if blocked else []),
    )
    origin = origin or cancellation_cause(state.facts)
    weight = state.facts.weight
    return RevisedTrain(
        state.run, status, tuple(calls), weight, terms.waived, terms.dropped, warnings, origin
    )


def _on_shared_tracks(
    store: Store, model: TrainModel, route: Records, calls: Calls
) -> Iterator[tuple[int, RevisedCall]]:
    """The calls at which a train holds a track for others, or stands on one that another holds."""
    for shared in model.terms.shared:
        place, is_kept = shared.place_of(model.key), shared.id not in model.terms.dropped
        index, call = call_of(place), calls[call_of(place)]
        if place < model.state.place:
            continue
        if shared.holder == model.key and (is_kept or place == model.state.place):
            yield index, call._replace(occupation=occupation(model, route, place, store.now))
        elif call.track == ANOTHERS_TRACK and is_kept:
            holder = store.models[shared.holder]
            track = lane_taken(holder, store.route(holder.key), shared.place_of(holder.key))
            yield index, call._replace(track=str(track), shares_with=holder.key.whole)
        elif call.track == ANOTHERS_TRACK:
            yield index, call._replace(track=None)


def _advisory_arrival(model: TrainModel, route: Records, index: int, call: RevisedCall) -> int | None:
    """How late a train that is to wait at a station can arrive there, and keep every other train's times."""
    if arrival_at(index) <= max(model.state.place, model.state.first) or call.arrival is None:
        return None
    latest = int(route["latest"][model.step_of(arrival_at(index))] >> TICK_BITS)
    return latest if latest > call.arrival else None
