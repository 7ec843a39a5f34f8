"""CP-SAT on a whole problem: a best plan with its proof, a bound, or a proof that there is no plan."""

import time
from collections import Counter
from contextlib import suppress

from meetpass_engine.problem.check import plan_cost
from meetpass_engine.problem.model import Cost, Plan, Problem
from meetpass_engine.search.bounds import alone_bound, related_pairs
from meetpass_engine.search.cpsat.budget import Budget
from meetpass_engine.search.cpsat.model import Model, Unroutable
from meetpass_engine.search.cpsat.program import Abandoned
from meetpass_engine.search.occupancy import clashing_trains
from meetpass_engine.search.result import OnProgress, Progress, Result, Status
from meetpass_engine.search.stop import Stop

_MOST_EAGER_CONFLICTS = 100_000
"""Above this many pairs of uses, two trains' conflicts join the model only once a solution breaks one."""

SETTINGS: dict[str, object] = {}


def solve_exact(
    problem: Problem,
    stop: Stop,
    *,
    seed: int = 0,
    start: Plan | None = None,
    workers: int = 2,
    first_plan_only: bool = False,
    on_progress: OnProgress | None = None,
) -> Result:
    """Minimises each objective in turn, and never returns worse than `start`, a valid plan.

    `optimal` means that every objective is proved. With `first_plan_only`, any plan ends the search.
    """
    return _Search(problem, Budget(stop), seed, start, workers, on_progress).run(first_plan_only)


class _Search:
    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        seed: int,
        start: Plan | None,
        workers: int,
        on_progress: OnProgress | None,
    ) -> None:
        self._began = time.monotonic()
        self._problem = problem
        self._budget = budget
        self._on_progress = on_progress
        self._settings = SETTINGS | {
            "random_seed": seed % (1 << 31),
            "num_workers": 1 if budget.repeatable else workers,
        }
        self._plan = start
        self._cost: Cost = () if start is None else plan_cost(problem, start)
        self._bound = 0
        self._partners: set[tuple[int, int]] | None = None

    def run(self, first_plan_only: bool) -> Result:
        status: Status = "unknown"
        with suppress(Abandoned):
            status = self._prove(first_plan_only)
        if status == "unknown" and self._plan is not None:
            status = "feasible"
        elapsed_s = time.monotonic() - self._began
        return Result(status, self._plan, self._cost, self._bound, elapsed_s, {"cp-sat": elapsed_s})

    def _prove(self, first_plan_only: bool) -> Status:
        problem = self._problem
        if self._budget.spent():
            return "unknown"
        self._bound = alone_bound(problem)
        uses = Counter(use.resource for train in problem.trains for step in train for use in step.uses)
        if sum(count * count // 2 for count in uses.values()) > _MOST_EAGER_CONFLICTS:
            self._partners = set(related_pairs(problem, self._plan or ()))
        if self._plan is None:
            # Any plan's cost narrows the time windows so much that it pays to build the model again.
            status = self._minimise(0, first_plan_only=True)
            if self._plan is None:
                return status
        if first_plan_only:
            return "unknown"
        for rank in range(len(problem.objectives)):
            floor = alone_bound(problem, rank) if rank else self._bound
            if self._cost[rank] > floor and self._minimise(rank) != "optimal":
                return "unknown"
        return "optimal"

    def _minimise(self, rank: int, first_plan_only: bool = False) -> Status:
        """Solves relaxations, with ever more pairs of trains in conflict, until one's answer is a plan."""
        while True:
            try:
                model = Model(
                    self._problem,
                    self._budget.spent,
                    hint=self._plan,
                    ceilings=self._cost[: rank + 1],
                    partners=self._partners,
                )
            except Unroutable:
                return "infeasible"
            model.program.minimise(model.cost(rank))
            if self._plan is not None:
                model.program.use_hints()
            clashes: set[tuple[int, int]] = set()
            outcome = model.program.solve(
                self._settings | self._budget.limits() | {"stop_after_first_solution": first_plan_only},
                lambda values, model=model, clashes=clashes: clashes.update(self._offer(model.plan(values))),  # type: ignore[misc]
            )
            self._budget.charge(outcome.work_s)
            if rank == 0 and outcome.status != "infeasible" and outcome.bound > self._bound:
                self._bound = outcome.bound
                self._report()
            if self._plan is not None:
                if first_plan_only:
                    return "feasible"
                if outcome.status == "optimal" and self._cost[rank] <= outcome.bound:
                    return "optimal"
            if outcome.status == "infeasible":
                return "infeasible"
            if self._partners is None or not clashes:
                return "unknown"
            self._partners |= clashes

    def _offer(self, plan: Plan) -> set[tuple[int, int]]:
        """Keeps a solution if it is a better plan. Returns the pairs of trains that clash in it."""
        clashes = set() if self._partners is None else clashing_trains(self._problem, plan)
        if not clashes:
            cost = plan_cost(self._problem, plan)
            if self._plan is None or cost < self._cost:
                self._plan, self._cost = plan, cost
                self._report()
        return clashes

    def _report(self) -> None:
        if self._on_progress and self._plan is not None:
            self._on_progress(Progress(self._cost, self._bound, time.monotonic() - self._began, "cp-sat"))
