"""CP-SAT's turns beside the local search, for objectives that cost stays.

There a later start can be cheaper. The local search does not find the best split of a wait, and the prover,
which tries only the earliest times, does not apply.
"""

import math

from meetpass_engine.problem.check import plan_cost
from meetpass_engine.problem.model import Plan
from meetpass_engine.search.bounds import related_trains
from meetpass_engine.search.cpsat.budget import MOST_PROVABLE_TRAINS, WORK_S_AN_ITERATION
from meetpass_engine.search.cpsat.exact import solve_exact
from meetpass_engine.search.cpsat.neighbourhood import Neighbourhoods
from meetpass_engine.search.gains import Gains
from meetpass_engine.search.incumbent import Incumbent
from meetpass_engine.search.schedule import Schedule, Snapshot
from meetpass_engine.search.stop import Deadline, FirstOf, MaxIterations, Stop

_PROVABLE_OPERATIONS = 1000
"""Up to this size, CP-SAT is given the whole problem in its first turn."""
_MOST_OPERATIONS = 10_000
_WIND_DOWN_S_PER_OPERATION = 4e-5
"""CP-SAT's Python side cannot be stopped at every point, so it has to end so much earlier."""
_PROOF_SHARE = 0.6
_UNLIMITED_S = 1e6
_STALLED_ROUNDS = 2
_MOVES_AN_ITERATION = 10


class Turns:
    """First the whole of a small problem, for a proof. Then neighbourhoods, for as long as they gain."""

    ends_on_time = False

    def __init__(self, schedule: Schedule, incumbent: Incumbent, seed: int) -> None:
        self._schedule, self._incumbent, self._seed = schedule, incumbent, seed
        self._size = len(schedule.workspace.operations)
        self._provable = self._size <= _PROVABLE_OPERATIONS
        self._gains = Gains(incumbent)
        self._neighbourhoods: Neighbourhoods | None = None
        self._plan: tuple[Snapshot, Plan] | None = None

    def wants_turn(self, search: Gains, *, is_last: bool) -> bool:
        is_due = search.idle_turns >= _STALLED_ROUNDS or self._gains.per_s > search.per_s
        return self._size <= _MOST_OPERATIONS and (self._may_prove() or is_due)

    def work(self, length_s: float) -> None:
        with self._incumbent.phase("cp-sat"):
            if self._provable:
                self._provable = False
                self._prove(self._limit(_PROOF_SHARE * self._left_s()))
            else:
                with self._gains.measured():
                    self._improve(self._limit(length_s / 2))

    def close(self) -> None:
        """It holds nothing that needs closing."""

    def _may_prove(self) -> bool:
        """Whether a proof of the whole is still to be tried, and has a chance."""
        if self._provable and len(self._schedule.all_trains) > MOST_PROVABLE_TRAINS:
            groups = related_trains(self._schedule.problem, self._best_plan())
            self._provable = max(map(len, groups)) <= MOST_PROVABLE_TRAINS
        return self._provable

    def _limit(self, length_s: float) -> Stop:
        if self._incumbent.repeatable:
            return FirstOf(
                _InMoves(self._incumbent), MaxIterations(math.ceil(length_s / WORK_S_AN_ITERATION))
            )
        return FirstOf(
            self._incumbent, Deadline(min(length_s, self._left_s() - _WIND_DOWN_S_PER_OPERATION * self._size))
        )

    def _left_s(self) -> float:
        left_s = self._incumbent.remaining_s()
        return _UNLIMITED_S if left_s is None else left_s

    def _best_plan(self) -> Plan:
        best = self._incumbent.best
        assert best is not None
        if self._plan is None or self._plan[0] is not best:
            self._plan = best, self._schedule.to_plan(best.times)
        return self._plan[1]

    def _prove(self, stop: Stop) -> None:
        problem = self._schedule.problem
        result = solve_exact(problem, stop, seed=self._seed, start=self._best_plan(), workers=1)
        self._incumbent.take(result, self._schedule, "cp-sat")

    def _improve(self, stop: Stop) -> None:
        problem, solves = self._schedule.problem, 0
        while stop(100 * solves) < 1:
            self._neighbourhoods = self._neighbourhoods or Neighbourhoods(problem, self._seed)
            solves += 1
            if better := self._neighbourhoods.improve(self._best_plan(), stop, limit_s=0.1):
                self._incumbent.offer(
                    Snapshot(plan_cost(problem, better), self._schedule.to_times(better)), "cp-sat"
                )


class _InMoves:
    """A criterion that counts moves, for CP-SAT, whose iterations take longer."""

    def __init__(self, stop: Stop) -> None:
        self._stop = stop

    def __call__(self, iterations: int) -> float:
        return self._stop(iterations * _MOVES_AN_ITERATION)

    def remaining_s(self) -> None:
        return None
