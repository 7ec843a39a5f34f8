"""The engine's one way in: a problem and a stop criterion, and back comes a result."""

import importlib
from dataclasses import replace

from meetpass_engine.errors import InputError
from meetpass_engine.problem.model import Objective, Operation, Plan, Problem, StartCost, Use
from meetpass_engine.search import auto, greedy
from meetpass_engine.search.greedy import retime
from meetpass_engine.search.incumbent import Incumbent
from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.search.result import OnProgress, Result
from meetpass_engine.search.schedule import Schedule, Snapshot
from meetpass_engine.search.stop import MaxIterations, Stop

__all__ = ["METHODS", "check_method", "retime", "solve", "warm_up"]

METHODS = ("auto", "greedy", "earliest-release", "anneal", "ant-colony", "exact")


def solve(
    problem: Problem,
    stop: Stop,
    *,
    method: str = "auto",
    seed: int = 0,
    initial: Plan | None = None,
    workers: int = 2,
    on_progress: OnProgress | None = None,
) -> Result:
    """Find the best plan that a method can before `stop`.

    `initial` is a sketch, such as the last plan under new facts: events for some or all trains, which need
    not be valid. The result is never worse than its repair by `retime`, and is that on a tie. Where the
    clock sets no limit, one thread is used and a seed always gives the same plan. `on_progress` may be
    called from any of the search's threads.
    """
    check_method(method)
    incumbent = Incumbent(stop, on_progress)
    with incumbent.phase("greedy"):
        schedule = Schedule(problem, seed)
        incumbent.set_floor(schedule.cost_alone())
        if initial:
            _start_from(schedule, incumbent, initial)
        stuck = _look_ahead(schedule, incumbent) if method in ("auto", "greedy", "exact") else ()
    outcome = Result("unknown")
    if method not in ("auto", "greedy") and not incumbent.is_optimal:
        outcome = _delegate(schedule, incumbent, method, seed, workers, on_progress)
    if incumbent.best is None and method != "exact" and incumbent(0) < 1:
        outcome = _delegate(schedule, incumbent, "fallback", seed, workers, on_progress)
    if incumbent.best is None:
        stuck = stuck or greedy.construct(schedule, MaxIterations(0))
        return replace(outcome, elapsed_s=incumbent.elapsed_s, phase_s=dict(incumbent.phase_s), stuck=stuck)
    if method == "auto" and incumbent(0) < 1:
        auto.refine(schedule, incumbent, seed, workers)
    plan = schedule.to_plan(_tidied(schedule, incumbent))
    status = "optimal" if incumbent.is_optimal else "feasible"
    return Result(status, plan, incumbent.cost, incumbent.bound, incumbent.elapsed_s, dict(incumbent.phase_s))


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")


def warm_up() -> None:
    """Compile the kernels or load them from the cache, and load CP-SAT, so that no search has to."""
    run = (Operation(0, (1,)), Operation(5, (2,), (Use(0),)), Operation(0, ()))
    lateness = Objective(tuple(StartCost(train, 2, per_second=1) for train in range(2)))
    schedule = Schedule(Problem((run, run), 1, (lateness,)))
    schedule.cost_alone()
    schedule.build((0, 1))
    greedy.look_again(schedule)
    schedule.cut_back((), 0)
    for module in "exact", "neighbourhood", "group_bound":
        importlib.import_module(f"meetpass_engine.search.cpsat.{module}")


def _start_from(schedule: Schedule, incumbent: Incumbent, initial: Plan) -> None:
    sketch = schedule.to_times(initial)
    if not greedy.repair(schedule, sketch):
        return
    schedule.book(shorten_stays=False)
    if schedule.has_stay_costs:  # the earliest times need not be the best
        schedule.book()
        schedule.complete(sketch, schedule.all_trains, keep_times=True)
    incumbent.collect(schedule, "greedy")
    if not incumbent.is_optimal and schedule.load(schedule.best().times):
        greedy.look_again(schedule)
        incumbent.collect(schedule, "greedy")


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


def _tidied(schedule: Schedule, incumbent: Incumbent) -> Records:
    """The best plan, with trains waiting in stations and not on the line, where a problem breaks ties."""
    best = incumbent.best
    assert best is not None
    if len(best.cost) > 1 and schedule.load(best.times):
        schedule.book(off_the_line=True)
        if schedule.cost <= best.cost:
            incumbent.offer(tidy := schedule.working(), "greedy")
            return tidy.times
    return best.times


def _delegate(
    schedule: Schedule,
    incumbent: Incumbent,
    method: str,
    seed: int,
    workers: int,
    on_progress: OnProgress | None,
) -> Result:
    """Run a method that lives in a module of its own. Those are loaded late, as CP-SAT is slow to import."""
    problem = schedule.problem
    start = schedule.to_plan(incumbent.best.times) if incumbent.best else None
    is_exact = method in ("exact", "fallback")
    phase = "cp-sat" if is_exact else method
    with incumbent.phase(phase):
        if is_exact:
            from meetpass_engine.search.cpsat.exact import solve_exact

            result = solve_exact(
                problem,
                incumbent,
                seed=seed,
                start=start,
                workers=workers,
                first_plan_only=method == "fallback",
                on_progress=on_progress,
            )
        else:
            name = method.replace("-", "_")
            run = getattr(importlib.import_module(f"meetpass_engine.search.papers.{name}"), name)
            result = run(problem, incumbent, seed=seed, start=start, on_progress=on_progress)
    if result.plan is not None:
        incumbent.offer(Snapshot(result.cost, schedule.to_times(result.plan)), phase)
        incumbent.raise_bound(result.bound, phase)
        if result.status == "optimal":
            incumbent.prove(phase)
    return result
