"""A true lower bound from small groups of related trains, each solved with the railway to itself."""

from dataclasses import replace

from meetpass_engine.problem.check import plan_cost
from meetpass_engine.problem.model import Plan, Problem
from meetpass_engine.search.bounds import alone_costs, combined, related_pairs, restricted, restricted_plan
from meetpass_engine.search.cpsat.exact import solve_exact
from meetpass_engine.search.stop import FirstOf, MaxIterations, Stop

_ITERATIONS_A_GROUP = 300
"""A harder group gives the bound that it has reached by then, and grows no further."""


def group_bound(problem: Problem, plan: Plan, stop: Stop) -> int:
    """No plan's first objective is below this. `plan` is a valid one, which shows the related trains.

    It begins with Mladenovic's pairs. Her sum over all pairs counts a train's delay once for each of its
    partners, so it can exceed the optimum. Here the groups are disjoint: those that gain most are joined,
    round after round, for as long as `stop` allows.
    """
    return _Groups(problem, plan, stop).grow()


class _Groups:
    def __init__(self, problem: Problem, plan: Plan, stop: Stop) -> None:
        self._problem = replace(problem, objectives=problem.objectives[:1])
        self._plan = plan
        self._stop = stop
        self._solves = 0
        self._bounds: dict[tuple[int, ...], int] = {(t,): cost for t, cost in enumerate(alone_costs(problem))}
        self._group = list(self._bounds)
        """By train."""
        self._too_hard: set[tuple[int, ...]] = set()

    def grow(self) -> int:
        cost = plan_cost(self._problem, self._plan)[0]
        pairs = [] if self._stopped() else related_pairs(self._problem, self._plan)
        while self._total() < cost and not self._stopped() and self._join_best(pairs):
            pass
        return self._total()

    def _total(self) -> int:
        return combined(self._problem.objectives[0], (self._bounds[group] for group in set(self._group)))

    def _stopped(self) -> bool:
        return self._stop(self._solves * _ITERATIONS_A_GROUP) >= 1

    def _join_best(self, pairs: list[tuple[int, int]]) -> bool:
        gains = {}
        for one, other in dict.fromkeys((self._group[one], self._group[other]) for one, other in pairs):
            if one != other and self._too_hard.isdisjoint((one, other)) and not self._stopped():
                apart = combined(self._problem.objectives[0], (self._bounds[one], self._bounds[other]))
                gains[one, other] = self._bound(tuple(sorted(one + other)), apart) - apart
        for one, other in sorted(gains, key=gains.__getitem__, reverse=True):
            if self._group[one[0]] == one and self._group[other[0]] == other:
                joined = tuple(sorted(one + other))
                for train in joined:
                    self._group[train] = joined
        return bool(gains)

    def _bound(self, trains: tuple[int, ...], known: int) -> int:
        if trains not in self._bounds:
            limit = FirstOf(MaxIterations(_ITERATIONS_A_GROUP), _Frozen(self._stop))
            start = restricted_plan(self._plan, trains)
            result = solve_exact(restricted(self._problem, trains), limit, start=start, workers=1)
            self._solves += 1
            self._bounds[trains] = max(known, result.bound)
            if result.status != "optimal":
                self._too_hard.add(trains)
        return self._bounds[trains]


class _Frozen:
    """A criterion without its limit on moves, which is counted here and not by each solve."""

    def __init__(self, stop: Stop) -> None:
        self._stop = stop

    def __call__(self, iterations: int) -> float:
        return self._stop(0)

    def remaining_s(self) -> float | None:
        return self._stop.remaining_s()
