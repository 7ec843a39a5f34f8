"""Refines a first plan: local search on every worker, and CP-SAT where it can gain or prove something."""

from concurrent.futures import ThreadPoolExecutor

from meetpass_engine.search.incumbent import Incumbent
from meetpass_engine.search.local import PHASE, LocalSearch
from meetpass_engine.search.schedule import Schedule, Snapshot
from meetpass_engine.search.stop import Deadline, FirstOf, Stop

_FIRST_ROUND_EFFORT = 300
"""For each operation. Each later round is twice as long."""
_PROVABLE_OPERATIONS = 1000


def refine(schedule: Schedule, incumbent: Incumbent, seed: int, workers: int) -> None:
    if incumbent.remaining_s() is None:
        workers = 1  # threads would race, and a seed would no longer give the same plan
    helpers = [schedule.fork(seed + 7919 * number) for number in range(1, workers)]
    with ThreadPoolExecutor(max(1, len(helpers)), "search") as pool:
        jobs = [pool.submit(_work, fork, incumbent, seed, proves=fork is helpers[0]) for fork in helpers]
        try:
            _work(schedule, incumbent, seed, proves=not helpers)
        finally:
            incumbent.abandon()
        for job in jobs:
            job.result()


def _work(schedule: Schedule, incumbent: Incumbent, seed: int, *, proves: bool) -> None:
    search = LocalSearch(schedule, incumbent)
    size = len(schedule.workspace.operations)
    effort = _FIRST_ROUND_EFFORT * size
    proves = proves and size <= _PROVABLE_OPERATIONS
    while incumbent(search.moves) < 1:
        with incumbent.phase(PHASE):
            search.run(effort)
        effort *= 2
        if proves and incumbent(search.moves) < 1:
            proves = False
            with incumbent.phase("cp-sat"):
                _prove(schedule, incumbent, seed)


def _prove(schedule: Schedule, incumbent: Incumbent, seed: int) -> None:
    from meetpass_engine.search.cpsat.exact import solve_exact

    assert incumbent.best is not None
    left_s = incumbent.remaining_s()
    stop: Stop = incumbent if left_s is None else FirstOf(incumbent, Deadline(0.7 * left_s))
    start = schedule.to_plan(incumbent.best.times)
    result = solve_exact(schedule.problem, stop, seed=seed, start=start, workers=1)
    if result.plan is not None:
        incumbent.offer(Snapshot(result.cost, schedule.to_times(result.plan)), "cp-sat")
    incumbent.raise_bound(result.bound, "cp-sat")
    if result.status == "optimal":
        incumbent.prove("cp-sat")
