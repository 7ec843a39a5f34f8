"""The engine's one way in: a problem and a stop criterion, and back comes a result."""

import importlib
from functools import partial

from meetpass_engine.errors import InputError
from meetpass_engine.problem.model import Objective, Plan, Problem
from meetpass_engine.search import auto, greedy
from meetpass_engine.search.greedy import retime
from meetpass_engine.search.incumbent import Incumbent
from meetpass_engine.search.kernels.jit import compile_entries
from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.search.methods import METHODS, check_method
from meetpass_engine.search.result import OnProgress, Progress, Result, Status
from meetpass_engine.search.schedule import Schedule, Snapshot
from meetpass_engine.search.stop import MaxIterations, Stop

__all__ = ["METHODS", "check_method", "improve", "retime", "solve", "warm_up"]

_EXACT_PHASES = ("cp-sat", "proof")


def solve(
    problem: Problem,
    stop: Stop,
    *,
    method: str = "auto",
    seed: int = 0,
    initial: Plan | None = None,
    workers: int = 2,
    on_progress: OnProgress | None = None,
    wait_in_stations: bool = False,
) -> Result:
    """Find the best plan that a method can before `stop`.

    `initial` is a sketch, such as the last plan under new facts: events for some or all trains, which need
    not be valid. The result is never worse than its repair by `retime`, and is that on a tie. Under a
    limit on moves and none on time, one thread is used and a seed always gives the same plan.
    `on_progress` may be called from any of the search's threads.

    With `wait_in_stations`, a train that would wait on the line for another train is held at the station
    before, where that holds up nobody. This is done last, and may add to the third objective alone.
    """
    check_method(method)
    _check_objectives(problem.objectives)
    incumbent = Incumbent(stop, on_progress)
    with incumbent.phase("greedy"):
        schedule = Schedule(problem, seed)
        incumbent.set_floor(schedule.cost_alone())
        repaired = _start_from(schedule, incumbent, initial) if initial else None
        stuck = _look_ahead(schedule, incumbent) if method in ("auto", "greedy", "exact") else ()
    outcome = _pursue(schedule, incumbent, stuck, method, seed, workers, on_progress)
    if incumbent.best is None:
        return outcome
    best = incumbent.best
    repaired = repaired if repaired and repaired.cost > best.cost else None
    if wait_in_stations or incumbent.found_by in _EXACT_PHASES:
        best = _tidied(schedule, best, wait_in_stations)
    if repaired and wait_in_stations:
        repaired = _tidied(schedule, repaired, wait_in_stations)
        if repaired.cost <= best.cost:
            best, repaired = repaired, None
    return Result(
        status="optimal" if incumbent.is_optimal else "feasible",
        plan=schedule.to_plan(best.times),
        cost=best.cost,
        bound=incumbent.bound,
        repaired=(repaired.cost, schedule.to_plan(repaired.times)) if repaired else None,
        phase_s=dict(incumbent.phase_s),
        elapsed_s=incumbent.elapsed_s,
    )


def improve(
    schedule: Schedule,
    start: Records | None,
    stop: Stop,
    *,
    method: str = "auto",
    seed: int = 0,
    workers: int = 2,
    on_progress: OnProgress | None = None,
) -> tuple[Result, Snapshot | None]:
    """As `solve`, for a caller that keeps its plans in the kernels' form. `start` is a whole, valid plan.

    The result has no `plan`. The best one comes beside it.
    """
    check_method(method)
    incumbent = Incumbent(stop, on_progress)
    with incumbent.phase("greedy"):
        incumbent.set_floor(schedule.cost_alone())
        if start is not None and schedule.load(start):
            incumbent.collect(schedule, "greedy")
        from_nothing = incumbent.best is None and method in ("auto", "greedy", "exact")
        stuck = _look_ahead(schedule, incumbent) if from_nothing else ()
    outcome = _pursue(schedule, incumbent, stuck, method, seed, workers, on_progress)
    if incumbent.best is None:
        return outcome, None
    best = incumbent.best
    if incumbent.found_by in _EXACT_PHASES:
        best = _tidied(schedule, best, False)
    status: Status = "optimal" if incumbent.is_optimal else "feasible"
    return Result(
        status, None, best.cost, incumbent.bound, incumbent.elapsed_s, dict(incumbent.phase_s)
    ), best


def _pursue(
    schedule: Schedule,
    incumbent: Incumbent,
    stuck: tuple[int, ...],
    method: str,
    seed: int,
    workers: int,
    on_progress: OnProgress | None,
) -> Result:
    """Run a method from the heuristic's plan, or in want of one. The result counts only if none is found."""
    outcome = Result("unknown")
    if method == "exact" and incumbent.best:
        auto.seek_proof(schedule, incumbent, seed)
    if method not in ("auto", "greedy") and not incumbent.is_optimal:
        outcome = _delegate(schedule, incumbent, method, seed, workers, on_progress)
        if incumbent.best is None and method != "exact":
            stuck = _look_ahead(schedule, incumbent)
    if incumbent.best is None and outcome.status != "infeasible" and incumbent(0) < 1:
        with incumbent.phase("cp-sat"):
            from meetpass_engine.search.fallback import find_any_plan

            outcome = find_any_plan(schedule, incumbent, stuck, seed, workers)
    if incumbent.best and method == "auto" and incumbent(0) < 1:
        auto.refine(schedule, incumbent, seed, workers)
    stuck = outcome.stuck or stuck
    return Result(
        outcome.status, None, (), incumbent.bound, incumbent.elapsed_s, dict(incumbent.phase_s), stuck
    )


def _check_objectives(objectives: tuple[Objective, ...]) -> None:
    if not 1 <= len(objectives) <= 3:
        raise InputError(f"a problem has one to three objectives, not {len(objectives)}")
    if any(later.aggregate == "max" or later.stay_costs for later in objectives[1:]):
        raise InputError("only a problem's first objective may be a maximum or cost stays")


def warm_up() -> None:
    """Compile the kernels or load them from the cache, and load CP-SAT, so that no search has to."""
    for module in "reading", "steadying":
        importlib.import_module(f"meetpass_engine.search.kernels.{module}")
    compile_entries()
    importlib.import_module("meetpass_engine.search.cpsat.turns")


def _start_from(schedule: Schedule, incumbent: Incumbent, initial: Plan) -> Snapshot | None:
    """Offer a sketch's repair, and the result of a second look at it. Gives the plain repair."""
    sketch = schedule.to_times(initial)
    if not greedy.repair(schedule, sketch):
        return None
    schedule.book(shorten_stays=False)
    if schedule.has_stay_costs:  # the earliest times need not be the best
        schedule.book()
        schedule.complete(sketch, schedule.all_trains, keep_times=True)
    incumbent.collect(schedule, "greedy")
    repaired = schedule.best()
    if not incumbent.is_optimal and (not schedule.has_stay_costs or schedule.load(repaired.times)):
        greedy.look_again(schedule)
        incumbent.collect(schedule, "greedy")
    return repaired


def _look_ahead(schedule: Schedule, incumbent: Incumbent) -> tuple[int, ...]:
    """Offer the heuristic's plan, or name the trains that it cannot place."""
    if incumbent.is_optimal:
        return ()
    stuck = greedy.construct(schedule, incumbent if incumbent.best is None else MaxIterations(0))
    if not stuck:
        schedule.book()
        incumbent.collect(schedule, "greedy")
        if not incumbent.is_optimal:
            greedy.look_again(schedule)
            incumbent.collect(schedule, "greedy")
    return stuck


def _tidied(schedule: Schedule, plan: Snapshot, wait_in_stations: bool) -> Snapshot:
    """The same plan without an exact method's needless waits, and with the rest moved as asked."""
    for keep_times in (False, True) if schedule.has_stay_costs else (False,):
        if schedule.complete(plan.times, schedule.all_trains, keep_times=keep_times) is None:
            if not keep_times and schedule.has_stay_costs:
                schedule.book()
            if schedule.cost <= plan.cost:
                if wait_in_stations:
                    schedule.book(off_the_line=True)
                return schedule.working()
    return plan


def _delegate(
    schedule: Schedule,
    incumbent: Incumbent,
    method: str,
    seed: int,
    workers: int,
    on_progress: OnProgress | None,
) -> Result:
    """Run a method that lives in a module of its own. It is loaded only now, as CP-SAT is slow to import."""
    start = schedule.to_plan(incumbent.best.times) if incumbent.best else None
    phase, name = "cp-sat" if method == "exact" else method, method.replace("-", "_")

    def pass_on(step: Progress) -> None:
        incumbent.bound = max(incumbent.bound, step.bound)
        if on_progress:
            on_progress(Progress(step.cost, incumbent.bound, incumbent.elapsed_s, step.phase))

    with incumbent.phase(phase):
        if method == "exact":
            from meetpass_engine.search.cpsat.exact import solve_exact

            run = partial(solve_exact, workers=workers)
        else:
            run = getattr(importlib.import_module(f"meetpass_engine.search.papers.{name}"), name)
        result = run(schedule.problem, incumbent, seed=seed, start=start, on_progress=pass_on)
    incumbent.take(result, schedule, phase)
    return result
