"""Improves a plan by giving CP-SAT small, hinted pieces of it."""

import random
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from meetpass_engine.problem.check import check_plan, plan_cost
from meetpass_engine.problem.model import Plan, Problem
from meetpass_engine.search.cpsat.budget import Budget
from meetpass_engine.search.cpsat.model import Model
from meetpass_engine.search.cpsat.piece import Piece, Scope, Surroundings, Timetable
from meetpass_engine.search.cpsat.program import Abandoned
from meetpass_engine.search.stop import Stop
from meetpass_engine.search.windows import gap_s

_FIRST_FREE_EVENTS = 60
_FEWEST_FREE_EVENTS = 8
_SHIFTING_EVENTS = 600


class _Turn(NamedTuple):
    """A train takes a resource after another, with so much time to spare."""

    time_s: int
    giver: int
    taker: int
    spare_s: int


class Neighbourhoods:
    """Chooses the pieces, and adapts their size so that most are solved to the end in the time given."""

    def __init__(self, problem: Problem, seed: int = 0) -> None:
        self._problem = problem
        self._around = Surroundings(problem)
        self._random = random.Random(seed)
        self._free_events = float(_FIRST_FREE_EVENTS)
        self._timetable = Timetable(problem, ())
        self._turns: dict[int, list[_Turn]] = {}
        """By train: the turns that it gives or takes."""
        self._waits_s: dict[_Turn, int] = {}
        """For each turn that holds its taker up: by how long."""

    def improve(self, plan: Plan, stop: Stop, limit_s: float = 0.5) -> Plan | None:
        """Re-solves one piece of a valid plan on one thread. Returns a better valid plan, or None.

        The piece lies around a wait. Events that do not bear on the cost may come back later than they
        need be.
        """
        budget = Budget(stop)
        if budget.spent() or not plan:
            return None
        if plan is not self._timetable.plan:
            self._index(plan)
        piece = Piece(self._around, self._timetable, self._scope())
        try:
            better = self._solve(piece, budget, limit_s)
        except Abandoned:
            return None
        merged = better and piece.merged(better)
        if not merged or plan_cost(self._problem, merged) >= plan_cost(self._problem, plan):
            return None
        return None if check_plan(self._problem, merged) else merged

    def _solve(self, piece: Piece, budget: Budget, limit_s: float) -> Plan | None:
        cost = plan_cost(piece.problem, piece.plan)
        model = Model(piece.problem, budget.spent, hint=piece.plan, ceilings=cost[:1], kept=piece.kept_order)
        goal = model.minimise(range(len(cost)))
        model.program.use_hints()
        seed = self._random.randrange(1 << 31)
        outcome = model.program.solve(
            goal.settings | budget.limits(limit_s) | {"num_workers": 1, "random_seed": seed}
        )
        if outcome.status == "optimal":
            self._free_events = min(self._free_events * 1.1, len(self._timetable.plan) + _FEWEST_FREE_EVENTS)
        elif not budget.spent():
            self._free_events = max(self._free_events * 0.75, _FEWEST_FREE_EVENTS)
        if not outcome.values:
            return None
        plan = model.plan(outcome.values)
        return plan if plan_cost(piece.problem, plan) < cost else None

    def _index(self, plan: Plan) -> None:
        timetable = self._timetable = Timetable(self._problem, plan)
        waited_s = {}
        for train, positions in enumerate(timetable.positions):
            operations, ready_s = self._problem.trains[train], 0
            for position in positions:
                time_s, _, index = plan[position]
                waited_s[position] = time_s - max(ready_s, operations[index].earliest_s)
                ready_s = time_s + operations[index].min_duration_s
        turns: dict[_Turn, int] = {}
        for stays in timetable.stays.values():
            for earlier, later in pairwise(stays):
                if earlier.train != later.train:
                    spare_s = later.start_s - earlier.end_s - gap_s(earlier.use, later.use)
                    turn = _Turn(later.start_s, earlier.train, later.train, spare_s)
                    turns[turn] = waited_s[later.position]
        self._turns = defaultdict(list)
        for turn in turns:
            self._turns[turn.giver].append(turn)
            self._turns[turn.taker].append(turn)
        self._waits_s = {turn: wait_s for turn, wait_s in turns.items() if wait_s > 0 and turn.spare_s <= 1}

    def _centre(self) -> tuple[int, int, list[int]]:
        """A wait's end, length and trains. Longer ones are likelier, and any event has a chance."""
        waits = list(self._waits_s)
        if waits and self._random.random() < 0.9:
            [turn] = self._random.choices(waits, [self._waits_s[turn] ** 0.5 for turn in waits])
            return turn.time_s, self._waits_s[turn], [turn.taker, turn.giver]
        train = self._random.choice(range(len(self._problem.trains)))
        return self._random.choice(self._timetable.run(train)).time_s, 0, [train]

    def _scope(self) -> Scope:
        centre_s, wait_s, free = self._centre()
        count = self._random.randint(2, max(3, round(self._free_events**0.5)))
        while len(free) < count:
            near = [
                (abs(turn.time_s - centre_s) + 4 * turn.spare_s + 1, other)
                for train in free
                for turn in self._turns[train]
                if (other := turn.giver + turn.taker - train) not in free
            ]
            if not near:
                break
            free.append(min(near, key=lambda each: each[0] * self._random.lognormvariate(0, 1))[1])
        times_s = [event.time_s for train in free for event in self._timetable.run(train)]
        times_s.sort(key=lambda time_s: abs(time_s - centre_s))
        window_s = times_s[: round(self._free_events)]
        from_s, until_s = min(window_s), max(window_s)
        # The free trains may leave before any of them does now.
        from_s -= (until_s - from_s) // 8 + wait_s
        free = [train for train in free if self._timetable.run(train)[-1].time_s >= from_s]
        return Scope(free, self._shifting(free, from_s), from_s, until_s, max(1, (until_s - from_s) // 2))

    def _shifting(self, free: list[int], from_s: int) -> list[int]:
        """The trains that follow the moving ones most closely, up to a limit on the model's size."""
        moving = dict.fromkeys(free)
        spare_s: dict[int, int] = {}
        added, events = free, 0
        while events < _SHIFTING_EVENTS:
            for train in added:
                for turn in self._turns[train]:
                    other = turn.giver + turn.taker - train
                    if turn.time_s >= from_s and other not in moving:
                        nearness_s = turn.spare_s + (turn.time_s - from_s) // 16
                        spare_s[other] = min(nearness_s, spare_s.get(other, nearness_s))
            if not spare_s:
                break
            nearest = min(spare_s, key=spare_s.__getitem__)
            del spare_s[nearest]
            ahead = sum(event.time_s >= from_s for event in self._timetable.run(nearest))
            added = [nearest] if ahead else []
            moving.update(dict.fromkeys(added))
            events += ahead
        return list(moving)[len(free) :]
