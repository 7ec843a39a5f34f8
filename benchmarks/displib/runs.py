"""The runs of the benchmark. Each problem has a process to itself, so that its peak memory is its own."""

import gc
import json
import math
import resource
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from meetpass_engine.formats.displib import read_problem, write_solution
from meetpass_engine.problem.check import check_plan, plan_cost
from meetpass_engine.problem.model import Problem
from meetpass_engine.search import auto, greedy
from meetpass_engine.search.cpsat.exact import solve_exact
from meetpass_engine.search.incumbent import Incumbent
from meetpass_engine.search.proof.prover import Prover
from meetpass_engine.search.result import OnProgress, Progress, Result
from meetpass_engine.search.schedule import Schedule
from meetpass_engine.search.solver import solve, warm_up
from meetpass_engine.search.stop import Deadline, Stop

Method = Callable[[Problem, Stop, int, OnProgress], Result]


@dataclass(frozen=True)
class Run:
    instance: str
    part: str
    seed: int
    limit_s: float
    best_known: int
    cost: int | None
    bound: int
    status: str
    breaches: list[str]
    elapsed_s: float
    peak_bytes: int
    trace: list[tuple[float, int]]
    """The time and cost of each better plan."""

    @property
    def gap(self) -> float | None:
        return None if self.cost is None else gap(self.cost, self.best_known)


def gap(cost: int, best_known: int) -> float:
    """In percent. Where the best known value is 0, the cost itself."""
    return 100 * (cost - best_known) / best_known if best_known else cost


def _solve(problem: Problem, stop: Stop, seed: int, on_progress: OnProgress, method: str) -> Result:
    return solve(problem, stop, method=method, seed=seed, on_progress=on_progress)


def _first_come(problem: Problem, stop: Stop, seed: int, on_progress: OnProgress) -> Result:
    """Each train takes the gaps that earlier ones have left. One that finds none goes first."""
    schedule = Schedule(problem, seed)
    order = greedy.start_order(schedule)
    while (stuck := schedule.build(order, may_push=False)) is not None:
        if stop(0) >= 1:
            return Result("unknown")
        order.insert(0, order.pop(order.index(stuck)))
    return Result("feasible", schedule.to_plan(schedule.best().times))


def _from_greedy(problem: Problem, stop: Stop, seed: int, on_progress: OnProgress, proves: bool) -> Result:
    """Either the prover alone, or the local search alone."""
    schedule, incumbent = Schedule(problem, seed), Incumbent(stop, on_progress)
    incumbent.set_floor(schedule.cost_alone())
    incumbent.take(solve(problem, stop, method="greedy", seed=seed), schedule, "greedy")
    if proves:
        Prover(schedule, incumbent).work(math.inf)
    else:
        auto.refine(schedule, incumbent, seed, workers=2, prove=False)
    assert incumbent.best is not None
    status = "optimal" if incumbent.is_optimal else "feasible"
    return Result(status, schedule.to_plan(incumbent.best.times), bound=incumbent.bound)


def _plain_cp_sat(problem: Problem, stop: Stop, seed: int, on_progress: OnProgress) -> Result:
    return solve_exact(problem, stop, seed=seed, on_progress=on_progress)


# Plain CP-SAT is last, so that its memory does not count towards the others' peak.
PARTS: dict[str, tuple[Method, float]] = {
    "first": (partial(_solve, method="greedy"), 10),
    "2s": (partial(_solve, method="auto"), 2),
    "10s": (partial(_solve, method="auto"), 10),
    "60s": (partial(_solve, method="auto"), 60),
    "no-look-ahead": (_first_come, 10),
    "no-proof": (partial(_from_greedy, proves=False), 10),
    "no-local-search": (partial(_from_greedy, proves=True), 10),
    "cp-sat": (_plain_cp_sat, 10),
}


def result_file(folder: Path, instance: str, part: str, seed: int) -> Path:
    return folder / f"{instance}.{part}.{seed}.run.json"


def measure(path: Path, best_known: int, parts: Sequence[str], seed: int, scale: float, folder: Path) -> None:
    """Run these parts on one problem, with limits times `scale`, and save each result."""
    problem = read_problem(path)
    warm_up()
    gc.freeze()
    for part in parts:
        method, limit_s = PARTS[part]
        steps: list[Progress] = []
        began = time.monotonic()
        result = method(problem, Deadline(limit_s * scale), seed, steps.append)
        elapsed_s = time.monotonic() - began
        cost = None if result.plan is None else plan_cost(problem, result.plan)[0]
        run = Run(
            instance=path.stem,
            part=part,
            seed=seed,
            limit_s=limit_s * scale,
            best_known=best_known,
            cost=cost,
            bound=result.bound,
            status=result.status,
            breaches=check_plan(problem, result.plan)[:3] if result.plan else [],
            elapsed_s=elapsed_s,
            peak_bytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            * (1 if sys.platform == "darwin" else 1024),
            trace=[(step.elapsed_s, step.cost[0]) for step in steps],
        )
        result_file(folder, path.stem, part, seed).write_text(json.dumps(asdict(run)))
        if result.plan and cost is not None and cost < best_known:
            write_solution(problem, result.plan, folder / f"{path.stem}.{cost}.solution.json")
        print(f"{path.stem:16} {part:16} cost {cost}, best known {best_known}", file=sys.stderr)
