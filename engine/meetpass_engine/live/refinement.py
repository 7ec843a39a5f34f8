"""Refinement: the slow answer. It searches a store of its own, and gives back routes for some trains."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from meetpass_engine.live import quick
from meetpass_engine.live.context import Context, same_route
from meetpass_engine.live.publishing import Gap
from meetpass_engine.live.repair import bar, freeze
from meetpass_engine.plan.measures import longest_hold_s, score
from meetpass_engine.plan.state import Course, PlanState, lay_courses
from meetpass_engine.plan.store import Store
from meetpass_engine.plan.unpacking import packed, routes_in, times_of
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.kernels.building import cost_alone
from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.search.result import OnProgress
from meetpass_engine.search.schedule import Schedule
from meetpass_engine.search.solver import improve
from meetpass_engine.search.stop import Stop
from meetpass_engine.translate.calls import Calls
from meetpass_engine.translate.forecast import calls_along
from meetpass_engine.translate.layout import Site
from meetpass_engine.translate.model import TrainModel
from meetpass_engine.translate.warm_start import continued, traced


@dataclass(frozen=True, slots=True)
class Candidate:
    """A refined plan, not yet checked against what has happened since. The costs are the objective's.

    One with no `calls` is the plan that was searched, with what has been proved about it.
    """

    calls: Mapping[RunKey, Calls]
    cost_before: float
    cost_after: float
    optimal: bool = False
    phase_s: Mapping[str, float] = field(default_factory=dict)
    _routes: Mapping[RunKey, tuple[TrainModel, Records]] = field(
        default_factory=dict, repr=False, compare=False
    )
    """The same plan in the search's form, which also has the order of events within a second."""
    _gap: Gap | None = field(default=None, repr=False, compare=False)
    """Of the plan that was searched."""


class Refined(NamedTuple):
    """The end of a refinement."""

    routes: dict[RunKey, Records]
    """Of the trains that it moved. None if it gained too little."""
    optimal: bool
    gap: int | None
    """At most this cost can be saved on the plan that was searched. None where nothing is known."""
    phase_s: Mapping[str, float]


def within_reach(plan: PlanState, first: Iterable[RunKey], limit: int | None) -> tuple[list[Course], bool]:
    """The trains that could gain and all that share a place with them, directly or through others.

    Those around the `first` come first, up to a `limit` of operations. Also says whether that is all of them.
    """
    gaining = {key for key, one in plan.troubled.items() if one.course and one.course.could_gain}
    left = {key: one.course for key, one in plan.trains.items() if one.course} if gaining else {}
    found, size = list[Course](), 0
    for seeds in (gaining.intersection(first), gaining):
        ring, sites = sorted(seeds & left.keys()), set[Site]()
        while ring:
            for key in ring:
                if limit is not None and size >= limit:
                    return found, False
                found.append(course := left.pop(key))
                size += course.model.size
                sites |= course.model.graph.sites
            ring = [key for key, course in left.items() if not sites.isdisjoint(course.model.graph.sites)]
    return found, True


def refine(
    context: Context,
    plan: PlanState,
    courses: list[Course],
    stop: Stop,
    *,
    seed: int,
    on_progress: OnProgress | None,
    restart: bool = False,
) -> Refined:
    """Searches for better routes and orders for some trains of a plan.

    With `restart`, the method starts from nothing, and its plan is taken even if it is worse.
    """
    options = context.options
    store = Store.of(plan.setting, [course.model for course in courses], plan.releases)
    lay_courses(store, courses)
    if store.propagate():
        return Refined({}, False, None, {})
    freeze(context, store)
    quick.book(store, forget_best=True)
    before, start = store.cost, times_of(store)
    result, best = improve(
        Schedule(packed(store), seed),
        None if restart else start,
        stop,
        method=options.method,
        seed=seed,
        workers=options.workers,
        on_progress=on_progress,
    )
    routes, cost = {}, before
    if best and (restart or best.cost < before):
        store.reroute(routes_in(store, best.times, start), keep_times=store.goal.costs_stays)
        if store.propagate() is None:
            if not restart:
                quick.undo_small_gains(store, bar(context, options.min_gain_s))
            if restart or store.goal.gains(before, store.cost, options.min_gain_s):
                routes, cost = routes_in(store, times_of(store), start), best.cost if restart else store.cost
    optimal = result.status == "optimal" and cost[:2] == result.cost[:2]
    return Refined(routes, optimal, before[0] - result.bound, result.phase_s)


def gap_to_trains_alone(store: Store) -> int:
    """How much more a store's plan costs than if each train had the railway to itself."""
    return store.cost[0] - cost_alone(store.workspace, 0)


def candidate_of(plan: PlanState, refined: Refined, gap: Gap | None) -> Candidate:
    calls, routes, scores = {}, {}, {}
    for key, route in refined.routes.items():
        planned = plan.trains[key]
        assert planned.course, "only a train with events to come is refined"
        model = planned.course.model
        calls[key], routes[key] = calls_along(model, route, plan.now), (model, route)
        scores[key] = planned.score, score(model.state, calls[key], longest_hold_s(model, route))
    before, after = (
        totals.measures(plan.now)[plan.setting.goal.name]
        for totals in (plan.totals, plan.totals.updated(scores))
    )
    return Candidate(calls, before, after, refined.optimal and gap is not None, refined.phase_s, routes, gap)


def routes_of(candidate: Candidate, store: Store) -> dict[RunKey, Records]:
    """A candidate's routes, as far as the trains' present models can follow them."""
    routes = {}
    for key, calls in candidate.calls.items():
        model = store.models.get(key)
        if model and same_route(model.state.run, calls):
            route = continued(model, *candidate._routes[key]) if key in candidate._routes else None
            routes[key] = traced(model, calls, {}, store.now) if route is None else route
    return routes
