"""The view of a store: its routes as revised trains, with their waits, reasons and warnings."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from meetpass_engine.plan.causes import Explainer, blocked_warning, cancellation_cause, own_disturbance
from meetpass_engine.plan.measures import longest_hold_s, score
from meetpass_engine.plan.origins import Origins
from meetpass_engine.plan.state import Course, PlannedTrain
from meetpass_engine.plan.store import Store
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.numbering import arrival_at, call_of, is_departure
from meetpass_engine.railway.revision import Cause, RevisedCall, RevisedTrain, TrainStatus, Wait
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, RunKey
from meetpass_engine.search.kernels import steadying
from meetpass_engine.search.kernels.layout import TICK_BITS, Records
from meetpass_engine.translate.calls import reported_track
from meetpass_engine.translate.forecast import calls_along, is_blocked, seconds
from meetpass_engine.translate.model import Setting, TrainModel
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
    overdue_s: Mapping[RunKey, int],
) -> dict[RunKey, PlannedTrain]:
    """The trains of a store that differ from the plan `before`. `overdue_s` is for those with a new state."""
    routes: dict[RunKey, Records] = {}
    planned: dict[RunKey, PlannedTrain] = {}
    # A train that waits may keep its times, and yet wait for another reason or have less room to run slowly.
    for key in {key for key in (*store.changed, *store.edited, *troubled) if key in store.models}:
        route, old = store.route(key), before.get(key)
        if not (
            old and old.course and old.course.model is store.models[key] and _looks_alike(old.course, route)
        ):
            routes[key] = route
        elif old.course.route["time"].tobytes() != route["time"].tobytes():
            planned[key] = replace(old, course=replace(old.course, route=route))
    own = {key: _disturbance(setting.layout.network, store.models[key], before.get(key)) for key in routes}
    explainer = Explainer(store, situation, setting)
    losses = {key: list(explainer.losses(store.models[key], route)) for key, route in routes.items()}
    origins = Origins(losses, own, before, explainer.closures())
    for key, route in routes.items():
        model, old = store.models[key], before.get(key)
        state, could_gain = model.state, bool(losses[key]) or store.could_gain(key)
        train = _revised(setting, model, route, origins.waits(key), origins.of_train(key))
        site = setting.layout.site(state.run, state.place) if state.started else None
        planned[key] = PlannedTrain(
            old.train if old and same_content(old.train, train) else train,
            state,
            state.not_before,
            review_at=min(int(route["time"][1] >> TICK_BITS), setting.now + DAY_S),
            next_at=event_time(train.calls, state.events[0]) or NEVER,
            overdue_s=overdue_s[key] if key in overdue_s else before[key].overdue_s,
            score=score(state, train.calls, longest_hold_s(model, route) if losses[key] else 0),
            releases=model.releases,
            course=Course(model, route, site, could_gain, own[key]),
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


def _disturbance(network: Network, model: TrainModel, old: PlannedTrain | None) -> Cause | None:
    if old and old.course and old.state is model.state:
        return old.course.disturbance
    return own_disturbance(network, model.state, old)


def _revised(
    setting: Setting, model: TrainModel, route: Records, waits: Mapping[int, Wait], origin: Cause | None
) -> RevisedTrain:
    state, terms, blocked = model.state, model.terms, is_blocked(route, setting.now)
    calls = calls_along(model, route, setting.now)
    for event, wait in waits.items():
        call = calls[call_of(event)]
        if is_departure(event):
            advised = _advisory_arrival(model, route, call_of(event), call)
            calls[call_of(event)] = call._replace(wait=wait, advisory_arrival=advised)
        else:
            calls[call_of(event)] = call._replace(approach_wait=wait)
    status: TrainStatus = "blocked" if blocked else "running" if state.started else "planned"
    warnings = (
        *dict.fromkeys(relaxation.warning for relaxation in terms.relaxations),
        *_doubts(setting.layout.network, state),
        *([blocked_warning(setting, model)] if blocked else []),
    )
    origin = origin or cancellation_cause(state.facts)
    weight = state.facts.weight
    return RevisedTrain(
        state.run, status, tuple(calls), weight, terms.waived, terms.dropped, warnings, origin
    )


def _advisory_arrival(model: TrainModel, route: Records, index: int, call: RevisedCall) -> int | None:
    """How late a train that is to wait at a station can arrive there, and keep every other train's times."""
    if arrival_at(index) <= max(model.state.place, model.state.first) or call.arrival is None:
        return None
    latest = int(route["latest"][model.step_of(arrival_at(index))] >> TICK_BITS)
    return latest if latest > call.arrival else None


def _doubts(network: Network, state: TrainState) -> Iterator[str]:
    """Reports that were accepted though they cannot be right, or that seem to be missing."""
    yield from (inference.warning for inference in state.inferences[-1:])
    facts, train = state.facts, state.run.key.train
    for one, other in pairwise(facts.reported.values()):
        if other.time < one.time:
            yield (
                f"the reports of {train} run backwards: its {other.event} at {other.station} "
                f"is before its {one.event} at {one.station}"
            )
    report = facts.reported.get(state.place)
    if report and report.track is not None and not reported_track(network, facts, call_of(state.place)):
        yield f"{train} was reported on track {report.track!r} at {report.station}, which has no such track"
