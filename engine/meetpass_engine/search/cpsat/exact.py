"""CP-SAT on a whole problem: a best plan with its proof, a bound, or a proof that there is no plan."""

import time
from collections import Counter
from contextlib import suppress

from meetpass_engine.problem.check import plan_cost
from meetpass_engine.problem.model import Cost, Objective, Plan, Problem
from meetpass_engine.search.bounds import alone_bound, related_pairs
from meetpass_engine.search.cpsat.budget import MOST_PROVABLE_TRAINS, Budget
from meetpass_engine.search.cpsat.model import Goal, Model, Unroutable
from meetpass_engine.search.cpsat.program import Abandoned, Outcome
from meetpass_engine.search.occupancy import clashing_trains
from meetpass_engine.search.result import OnProgress, Progress, Result, Status
from meetpass_engine.search.stop import Stop

_MOST_EAGER_CONFLICTS = 100_000
"""Above this many pairs of uses, two trains' conflicts join the model only once a solution breaks one."""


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


def _seldom_ties(objective: Objective) -> bool:
    """Then its ties are best broken in the same solve, since a second one would repeat the whole proof."""
    return objective.aggregate == "sum" and any(term.per_second for term in objective.start_costs)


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
        workers = 1 if budget.repeatable else workers
        self._settings: dict[str, object] = {"random_seed": seed % (1 << 31), "num_workers": workers}
        if workers > 1:
            # With few trains, two workers seek the proof. With more, all but one seek better plans.
            # The list leaves out the core-based search, which can run on for minutes after a stop.
            provers = ["no_lp", "quick_restart_no_lp"][: 1 + (len(problem.trains) <= MOST_PROVABLE_TRAINS)]
            self._settings |= {"subsolvers": provers, "num_full_subsolvers": len(provers)}
            if len(provers) == workers:
                self._settings |= {"use_lns": False, "use_feasibility_jump": False, "num_violation_ls": 0}
        self._plan = start
        self._cost: Cost = () if start is None else plan_cost(problem, start)
        self._bound = 0
        self._partners: set[tuple[int, int]] | None = None
        """The pairs of trains whose conflicts are in the model. None for all."""
        self._clashes: set[tuple[int, int]] = set()
        self._relaxed_cost: Cost = ()
        """Of the last solution, which may not be a plan."""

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
            status, _ = self._minimise([0], first_plan_only=True)
            if self._plan is None:
                return status
        if first_plan_only:
            return "unknown"
        objectives = problem.objectives
        ranks = [rank for rank, objective in enumerate(objectives) if objective not in objectives[:rank]]
        while ranks:
            proved = ranks[:1]
            if self._cost[ranks[0]] > (alone_bound(problem, ranks[0]) if ranks[0] else self._bound):
                status, proved = self._minimise(ranks if _seldom_ties(objectives[ranks[0]]) else proved)
                if status != "optimal":
                    return "unknown"
            ranks = ranks[len(proved) :]
        return "optimal"

    def _minimise(self, ranks: list[int], first_plan_only: bool = False) -> tuple[Status, list[int]]:
        """Solves relaxations, with ever more pairs of trains in conflict, until one's answer is a plan.

        Returns how that ended, and the objectives that it covered.
        """
        while True:
            try:
                outcome, goal = self._solve(ranks, first_plan_only)
            except Unroutable:
                return "infeasible", ranks
            if outcome.status == "infeasible":
                return "infeasible", ranks
            if ranks[0] == 0 and goal.leading(outcome.bound) > self._bound:
                self._bound = goal.leading(outcome.bound)
                self._report()
            if first_plan_only and self._plan is not None:
                return "feasible", goal.ranks
            if outcome.status == "optimal" and self._plan is not None:
                least = [self._relaxed_cost[rank] for rank in goal.ranks]
                if [self._cost[rank] for rank in goal.ranks] == least:
                    return "optimal", goal.ranks
            if self._partners is None or self._clashes <= self._partners:
                return "unknown", goal.ranks
            self._partners |= self._clashes

    def _solve(self, ranks: list[int], first_plan_only: bool) -> tuple[Outcome, Goal]:
        ceilings = self._cost[: ranks[0] + 1]
        model = Model(
            self._problem, self._budget.spent, hint=self._plan, ceilings=ceilings, partners=self._partners
        )
        goal = model.minimise(ranks)
        if self._plan is not None:
            model.program.use_hints()
        settings = (
            self._settings
            | goal.settings
            | self._budget.limits()
            | {"stop_after_first_solution": first_plan_only}
        )
        outcome = model.program.solve(settings, lambda values: self._offer(model.plan(values)))
        self._budget.charge(outcome.work_s)
        if outcome.values:
            self._offer(model.plan(outcome.values))
        return outcome, goal

    def _offer(self, plan: Plan) -> None:
        """Keeps a solution if it is a better plan, and notes the trains that clash in it if it is no plan."""
        cost = self._relaxed_cost = plan_cost(self._problem, plan)
        if self._partners is not None and (clashes := clashing_trains(self._problem, plan)):
            self._clashes |= clashes
        elif self._plan is None or cost < self._cost:
            self._plan, self._cost = plan, cost
            self._report()

    def _report(self) -> None:
        if self._on_progress and self._plan is not None:
            self._on_progress(Progress(self._cost, self._bound, time.monotonic() - self._began, "cp-sat"))
