"""Raises the lower bound until it meets the best plan's cost.

A group of trains costs at least as much in any plan as it does with the railway to itself. So the best costs
of disjoint groups add up to a true bound. Each train begins as a group. Groups whose best timetables conflict
are joined and solved again, and their own bounds prune that search. Trains that never get in each other's way
are never solved together.
"""

import time
from collections.abc import Generator

from meetpass_engine.problem.check import check_plan, plan_cost
from meetpass_engine.search.gains import Gains
from meetpass_engine.search.incumbent import Incumbent
from meetpass_engine.search.proof.constraints import OutOfRoom
from meetpass_engine.search.proof.groups import Groups
from meetpass_engine.search.proof.model import Model
from meetpass_engine.search.schedule import Schedule, Snapshot

PHASE = "proof"
EFFORT_PER_S = 100_000_000
"""About what one core does. Where the clock must play no part, effort stands in for it."""
_EFFORT_A_MOVE = 10_000
_BUILD_S_AN_OPERATION = 4e-5
_MOST_BUILD_SHARE = 0.25
"""Of the time left. The model is built in Python, which slows all other threads."""
_MOST_OPERATIONS = 100_000
_EFFORT_AN_OPERATION = 2000
"""Between two readings of a better plan, so that those take a small share of the time."""


class Prover:
    """Works on an incumbent that has a plan, and takes up its better plans as they come.

    It proves each objective in turn. No objective may cost stays, since it tries only the earliest times.
    """

    ends_on_time = True

    def __init__(self, schedule: Schedule, incumbent: Incumbent, *, counts_moves: bool = False) -> None:
        """With `counts_moves`, its effort counts towards a limit on moves, for want of a local search."""
        self._schedule, self._incumbent, self._counts_moves = schedule, incumbent, counts_moves
        self._size = len(schedule.workspace.operations)
        self._model: Model | None = None
        self._steps = self._prove()
        self._has_begun = self._is_done = False

    def wants_turn(self, search: Gains, *, is_last: bool) -> bool:
        """The last round is the longest, and is left to the local search if that may still gain."""
        may_gain = not search.idle_turns and self._incumbent.bound < self._incumbent.cost[0]
        return not (self._is_done or (is_last and may_gain)) and self._is_worth_building()

    def work(self, length_s: float) -> None:
        """Go on from where the last turn ended."""
        if not self._is_worth_building():
            return
        self._has_begun, incumbent = True, self._incumbent
        until_s = self._now_s() + length_s
        with incumbent.phase(PHASE):
            while not self._is_done and self._now_s() < until_s and incumbent(self._moves) < 1:
                try:
                    next(self._steps)
                except (StopIteration, OutOfRoom):
                    self._is_done = True

    def close(self) -> None:
        """Free the model at once, and not at the next garbage collection."""
        self._steps.close()
        self._model = None

    def _is_worth_building(self) -> bool:
        left_s = self._incumbent.remaining_s()
        has_time = left_s is None or self._size * _BUILD_S_AN_OPERATION <= _MOST_BUILD_SHARE * left_s
        return self._has_begun or (has_time and self._size <= _MOST_OPERATIONS)

    def _now_s(self) -> float:
        return self._effort / EFFORT_PER_S if self._incumbent.repeatable else time.monotonic()

    @property
    def _moves(self) -> int:
        return self._effort // _EFFORT_A_MOVE if self._counts_moves else 0

    @property
    def _effort(self) -> int:
        return self._model.effort if self._model else 0

    def _prove(self) -> Generator[None, None, None]:
        problem = self._schedule.problem
        model = Model(problem)
        yield from model.build()
        self._model = model
        together = [[train] for train in range(len(problem.trains))]
        for rank, objective in enumerate(problem.objectives):
            if not any(self._incumbent.cost[rank:]):
                break
            if objective in problem.objectives[:rank]:
                continue
            groups = Groups(model, objective, self._incumbent.cost[rank])
            yield from groups.begin(together)
            if not (yield from self._close_gap(groups, rank)):
                return
            groups.keep_to(self._incumbent.cost[rank])
            # A limit on a sum binds only where all its trains are present.
            together = groups.trains if objective.aggregate == "sum" else together
        self._incumbent.prove()

    def _close_gap(self, groups: Groups, rank: int) -> Generator[None, None, bool]:
        """Says whether the bound has met the best plan's cost."""
        incumbent, known, read_at = self._incumbent, None, 0
        interval = _EFFORT_AN_OPERATION * self._size
        while True:
            best = incumbent.best
            assert best is not None
            if best is not known and (known is None or self._effort >= read_at + interval):
                groups.take(self._schedule.to_plan(best.times))
                known, read_at = best, self._effort
            for _ in groups.solve():
                if rank == 0:
                    incumbent.raise_bound(groups.bound, PHASE)
                if groups.bound >= incumbent.cost[rank]:
                    return True
                yield
            if not groups.join() and groups.are_solved:
                self._offer(groups)
                return groups.bound >= incumbent.cost[rank]

    def _offer(self, groups: Groups) -> None:
        """The groups' best timetables have no conflict left, so together they are a best plan."""
        problem, plan = self._schedule.problem, groups.plan()
        if breaches := check_plan(problem, plan):
            raise AssertionError(f"the proof's plan is not valid: {breaches[0]}")
        self._incumbent.offer(Snapshot(plan_cost(problem, plan), self._schedule.to_times(plan)), PHASE)
