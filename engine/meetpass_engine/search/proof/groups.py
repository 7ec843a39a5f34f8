"""Disjoint groups of trains, each with a bound on its cost and the best timetable known for it alone."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from meetpass_engine.problem.model import Objective, Plan
from meetpass_engine.search.bounds import combined
from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.search.proof.constraints import OutOfRoom
from meetpass_engine.search.proof.kernels.conflicts import find_conflicts
from meetpass_engine.search.proof.kernels.layout import FULL, SOLVED
from meetpass_engine.search.proof.kernels.search import choose_group, search
from meetpass_engine.search.proof.model import Model
from meetpass_engine.search.windows import start_cost

_SLICE_EFFORT = 250_000
"""Between two pauses."""
_TURN_EFFORT = 4_000_000
"""After so much, the other groups have their turns. Later turns are longer, so that none stalls."""
_TURN_OF_QUEUES = 2
"""Their bounds would only slow a group that is solved before this turn."""
_TURNS_A_PROBE = 2
"""A hard group spends one turn in so many on raising its bound a little, in case it is never solved."""
_TURNS_A_PROBE_ALONE = 8
"""The last unsolved group has a better chance of a proof, which probes would put off."""
_FIRST_PROBE_SHARE = 16


@dataclass(eq=False)
class _Group:
    trains: list[int]
    stages: Records
    cost: int
    """The view of what its trains cost."""
    bound: int
    best: int
    """The cost of its best timetable."""
    turns: int = 0
    probe: int = 0
    """How far above the bound the next probe sets its limit."""


class Groups:
    """The groups for one objective. `ceiling` is the cost of a plan."""

    def __init__(self, model: Model, objective: Objective, ceiling: int) -> None:
        self.bound = 0
        self._model, self._solver, self._objective, self._ceiling = model, model.solver, objective, ceiling
        self._groups: list[_Group] = []
        self._unsolved: list[_Group] = []
        """When groups were last joined. While that stays so, no more can be."""
        self._timetables = self._solver.visits.copy()
        """Of all groups, side by side."""
        self._plan_visits = self._timetables
        self._plan_costs: list[int] = []
        """By train."""
        self._train_costs: list[int] = []
        """The view of each train's cost."""

    @property
    def trains(self) -> list[list[int]]:
        return [group.trains for group in self._groups]

    @property
    def are_solved(self) -> bool:
        return all(map(self._is_solved, self._groups))

    def begin(self, together: list[list[int]]) -> Iterator[None]:
        """Make the first groups. Call `take` next."""
        costs = self._train_costs = yield from self._model.train_costs(self._objective, self._ceiling)
        self._groups = [self._group(trains, [costs[train] for train in trains], 0) for trains in together]

    def take(self, plan: Plan) -> None:
        """Give each group its part of a valid plan, unless it has a better timetable."""
        starts_s = {(train, operation): time_s for time_s, train, operation in plan}
        terms: list[list[int]] = [[] for _ in self._model.problem.trains]
        for term in self._objective.start_costs:
            if (start_s := starts_s.get((term.train, term.operation))) is not None:
                terms[term.train].append(start_cost(term, start_s))
        self._plan_costs = [combined(self._objective, own) for own in terms]
        self._plan_visits = self._model.visits(plan)
        self._solver.visits[0] = self._timetables[0] = self._plan_visits[0]
        for group in self._groups:
            self._compare_with_plan(group)

    def solve(self) -> Iterator[None]:
        """Give a turn to each group that is not solved."""
        unsolved = [group for group in self._groups if not self._is_solved(group)]
        for group in unsolved:
            turns_a_probe = _TURNS_A_PROBE if len(unsolved) > 1 else _TURNS_A_PROBE_ALONE
            yield from self._take_turn(group, is_probe=(group.turns + 1) % turns_a_probe == 0)
        yield

    def join(self) -> bool:
        """Join pairs of solved groups, the worst conflicts for their size first. False if there are none."""
        unsolved = [group for group in self._groups if not self._is_solved(group)]
        if unsolved and unsolved == self._unsolved:
            return False
        overlaps, self._unsolved = self._overlaps(), unsolved
        free, joined = set(self._groups), []
        for pair in sorted(overlaps, key=lambda pair: -overlaps[pair] / sum(len(one.trains) for one in pair)):
            if free.issuperset(pair):
                # A group whose partner is not solved yet waits for it.
                free.difference_update(pair)
                if all(map(self._is_solved, pair)):
                    joined.append(pair)
        for one, other in joined:
            bound = combined(self._objective, (one.bound, other.bound))
            group = self._group(one.trains + other.trains, [one.cost, other.cost], bound)
            self._compare_with_plan(group)
            self._groups = [*(kept for kept in self._groups if kept not in (one, other)), group]
        if joined:
            self._unsolved = []
        return bool(joined)

    def plan(self) -> Plan:
        return self._model.plan(self._timetables)

    def keep_to(self, cost: int) -> None:
        """Rule out all plans that cost more than the bound, which has reached `cost`."""
        is_sum = self._objective.aggregate == "sum"
        self._model.limit({group.cost: group.bound if is_sum else cost for group in self._groups})

    def _group(self, trains: list[int], costs: list[int], bound: int) -> _Group:
        cost = costs[0] if len(costs) == 1 else self._model.joint_cost(self._objective, costs, self._ceiling)
        return _Group(trains, self._model.stages_of(trains), cost, bound, self._ceiling)

    def _compare_with_plan(self, group: _Group) -> None:
        cost = combined(self._objective, (self._plan_costs[train] for train in group.trains))
        if cost <= group.best:
            group.best, self._timetables[group.stages] = cost, self._plan_visits[group.stages]

    def _least_wanted(self, group: _Group) -> int:
        """Of a maximum, nothing is gained by bringing one group below the bound of another."""
        return self.bound if self._objective.aggregate == "max" else group.bound

    def _is_solved(self, group: _Group) -> bool:
        return group.best <= self._least_wanted(group)

    def _take_turn(self, group: _Group, *, is_probe: bool) -> Iterator[None]:
        solver, trains = self._solver, np.array(group.trains, np.int64)
        group.turns += 1
        if group.turns == _TURN_OF_QUEUES and len(group.trains) > 1 and self._objective.aggregate == "sum":
            costs = {train: self._train_costs[train] for train in group.trains}
            yield from self._model.bound_queues(self._objective, costs, group.cost)
        until, known = self._model.effort + _TURN_EFFORT * (3 + group.turns) // 4, group.bound
        while not self._is_solved(group) and self._model.effort < until:
            limit = group.best - 1
            if is_probe:
                group.probe = group.probe or 1 + (group.best - group.bound) // _FIRST_PROBE_SHARE
                limit = min(limit, self._least_wanted(group) + group.probe - 1)
            choose_group(solver, trains)
            solver.visits[group.stages] = self._timetables[group.stages]
            while (
                not (outcome := search(solver, group.cost, limit, _SLICE_EFFORT))
                and self._model.effort < until
            ):
                yield
            if outcome == FULL:
                raise OutOfRoom
            if outcome == SOLVED:
                group.best = int(solver.low[group.cost])
                self._timetables[group.stages] = solver.visits[group.stages]
            group.bound = max(group.bound, self._model.bound(group.cost))
            self.bound = combined(self._objective, [one.bound for one in self._groups])
            yield
        if is_probe and group.bound == known:
            group.probe -= group.probe // 2

    def _overlaps(self) -> Counter[tuple[_Group, _Group]]:
        """For two groups, the sum of the longest wait that each pair of their trains would need."""
        solver, problem = self._solver, self._model.problem
        choose_group(solver, np.arange(len(problem.trains)))
        solver.visits[:] = self._timetables
        find_conflicts(solver)
        conflicts = np.sort(solver.conflicts[: solver.state[0]["conflicts"]], order="overlap")
        ones, others = (solver.holds["train"][conflicts[side]].tolist() for side in ("one", "other"))
        longest = dict(zip(zip(ones, others, strict=True), conflicts["overlap"].tolist(), strict=True))
        if not longest:
            longest = {(link.first_train, link.second_train): 1 for link in problem.links}
        numbers = {train: number for number, group in enumerate(self._groups) for train in group.trains}
        overlaps = Counter[tuple[_Group, _Group]]()
        for trains, overlap in longest.items():
            one, other = sorted(numbers[train] for train in trains)
            if one != other:
                overlaps[self._groups[one], self._groups[other]] += overlap
        return overlaps
