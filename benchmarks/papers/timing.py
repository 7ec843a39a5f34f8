"""One timed search, in a module that worker processes can import."""

import time
from typing import NamedTuple

from meetpass_engine.problem.check import check_plan, plan_cost
from meetpass_engine.problem.model import Problem
from meetpass_engine.search.solver import solve
from meetpass_engine.search.stop import Deadline


class Run(NamedTuple):
    cost: int | None
    bound: int
    proved: bool
    wall_s: float
    cpu_s: float


def run(problem: Problem, method: str, limit_s: float, workers: int, seed: int) -> Run:
    """One search, with its plan checked."""
    began_s, cpu_began_s = time.perf_counter(), time.process_time()
    result = solve(problem, Deadline(limit_s), method=method, seed=seed, workers=workers)
    wall_s, cpu_s = time.perf_counter() - began_s, time.process_time() - cpu_began_s
    if result.plan is None:
        return Run(None, result.bound, False, wall_s, cpu_s)
    if breaches := check_plan(problem, result.plan):
        raise SystemExit(f"{method} gave an invalid plan: {breaches[0]}")
    return Run(plan_cost(problem, result.plan)[0], result.bound, result.status == "optimal", wall_s, cpu_s)
