"""Refines a first plan. Local search runs in ever longer rounds; CP-SAT gets time by what it gains."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING

from meetpass_engine.search.bounds import related_trains
from meetpass_engine.search.cpsat.budget import MOST_PROVABLE_TRAINS, WORK_S_AN_ITERATION
from meetpass_engine.search.incumbent import Incumbent
from meetpass_engine.search.local import EFFORT_PER_S, PHASE, LocalSearch
from meetpass_engine.search.schedule import Schedule, Snapshot
from meetpass_engine.search.stop import Deadline, FirstOf, MaxIterations, Stop

if TYPE_CHECKING:
    from meetpass_engine.problem.model import Plan
    from meetpass_engine.search.cpsat.neighbourhood import Neighbourhoods

_FIRST_ROUND_EFFORT = 100
"""For each operation."""
_ROUND_GROWTH = 3
_SHARPEN_S_A_TRAIN_CUBED = 2e-4
"""A proof grows steeply with the number of trains, and so does what a good start saves."""
_LONGEST_SHARPEN_S = 0.12
_SHARPEN_SHARE = 0.15
_PROVABLE_OPERATIONS = 1000
"""Up to this size, CP-SAT is given the whole problem as soon as the first round is over."""
_MOST_OPERATIONS_FOR_CP_SAT = 10_000
_WIND_DOWN_S_PER_OPERATION = 4e-5
"""CP-SAT's Python side cannot be stopped at every point, so it has to end so much earlier."""
_PROOF_SHARE = 0.6
_UNLIMITED_S = 1e6
_MOVES_AN_ITERATION = 10


def refine(schedule: Schedule, incumbent: Incumbent, seed: int, workers: int, *, cp_sat: bool = True) -> None:
    """Improve the incumbent's plan and bound until it says to stop."""
    if incumbent.repeatable:
        workers = 1  # threads would race, and a seed would no longer give the same plan
    with ThreadPoolExecutor(max(1, workers - 1), "search") as pool:
        try:
            job = _run_rounds(schedule, incumbent, seed, workers, pool, cp_sat)
        finally:
            incumbent.abandon()
        if job:
            job.result()


def sharpen(schedule: Schedule, incumbent: Incumbent, seed: int) -> None:
    """One short round of local search. The better CP-SAT's start, the narrower its time windows."""
    length_s = min(_LONGEST_SHARPEN_S, _SHARPEN_S_A_TRAIN_CUBED * len(schedule.all_trains) ** 3)
    if (left_s := incumbent.remaining_s()) is not None:
        length_s = min(length_s, _SHARPEN_SHARE * left_s)
    if length_s > 0 and incumbent(0) < 1:
        with incumbent.phase(PHASE), ThreadPoolExecutor(1) as pool:
            LocalSearch(schedule, incumbent, seed).run(length_s, pool, threads=1)


def _run_rounds(
    schedule: Schedule, incumbent: Incumbent, seed: int, workers: int, pool: ThreadPoolExecutor, cp_sat: bool
) -> Future[None] | None:
    size = len(schedule.workspace.operations)
    search, exact = LocalSearch(schedule, incumbent, seed), _ExactSide(schedule, incumbent, seed)
    cp_sat = cp_sat and size <= _MOST_OPERATIONS_FOR_CP_SAT
    length_s = _FIRST_ROUND_EFFORT * size / EFFORT_PER_S
    gains = _Gains(incumbent)
    job: Future[None] | None = None
    while incumbent(search.moves) < 1:
        left_s = incumbent.remaining_s()
        if left_s is not None and left_s < 2.5 * length_s:
            length_s = max(left_s, 1e-3)  # one whole round is worth more than two cut short
        with incumbent.phase(PHASE), gains.measured():
            search.run(length_s, pool, workers - (job is not None))
        if job and job.done():
            job.result()
            job = None
        free = cp_sat and job is None and incumbent(search.moves) < 1
        if free and (exact.may_prove() or gains.stalled or exact.gains.per_s > gains.per_s):
            if workers > 1:
                job = pool.submit(exact.work, _ROUND_GROWTH * length_s)
            else:
                exact.work(length_s)
        length_s *= _ROUND_GROWTH
    return job


class _Gains:
    """How fast a method has lately lowered the first objective."""

    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent = incumbent
        self.per_s = 0.0
        self._idle_turns = 0

    @property
    def stalled(self) -> bool:
        return self._idle_turns >= 2

    @contextmanager
    def measured(self) -> Iterator[None]:
        before, began = self._incumbent.cost[0], time.monotonic()
        yield
        gain = before - self._incumbent.cost[0]
        self._idle_turns = 0 if gain else self._idle_turns + 1
        # Without a clock, turns count as equally long.
        self.per_s = gain if self._incumbent.repeatable else gain / (time.monotonic() - began + 1e-6)


class _InMoves:
    """A criterion that counts moves, for CP-SAT, whose iterations take longer."""

    def __init__(self, stop: Stop) -> None:
        self._stop = stop

    def __call__(self, iterations: int) -> float:
        return self._stop(iterations * _MOVES_AN_ITERATION)

    def remaining_s(self) -> None:
        return None


class _ExactSide:
    """CP-SAT's jobs: the whole of a small problem; otherwise neighbourhoods, and a bound from groups."""

    def __init__(self, schedule: Schedule, incumbent: Incumbent, seed: int) -> None:
        self._schedule, self._incumbent, self._seed = schedule, incumbent, seed
        self._size = len(schedule.workspace.operations)
        self._provable = self._size <= _PROVABLE_OPERATIONS
        self.gains = _Gains(incumbent)
        self._neighbourhoods: Neighbourhoods | None = None
        self._plan: tuple[Snapshot, Plan] | None = None

    def may_prove(self) -> bool:
        """Whether a proof of the whole is still to be tried, and has a chance."""
        if self._provable and len(self._schedule.all_trains) > MOST_PROVABLE_TRAINS:
            groups = related_trains(self._schedule.problem, self._best_plan())
            self._provable = max(map(len, groups)) <= MOST_PROVABLE_TRAINS
        return self._provable

    def work(self, length_s: float) -> None:
        with self._incumbent.phase("cp-sat"):
            if self._provable:
                self._provable = False
                self._prove(self._limit(_PROOF_SHARE * self._left_s()))
                return
            with self.gains.measured():
                self._improve(length_s / 2)
            if not self.gains.per_s:
                self._bound(self._limit(length_s / 2))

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

    def _best_plan(self) -> "Plan":
        best = self._incumbent.best
        assert best is not None
        if self._plan is None or self._plan[0] is not best:
            self._plan = best, self._schedule.to_plan(best.times)
        return self._plan[1]

    def _prove(self, stop: Stop) -> None:
        from meetpass_engine.search.cpsat.exact import solve_exact

        result = solve_exact(
            self._schedule.problem, stop, seed=self._seed, start=self._best_plan(), workers=1
        )
        self._incumbent.take(result, self._schedule, "cp-sat")

    def _improve(self, length_s: float) -> None:
        from meetpass_engine.problem.check import plan_cost
        from meetpass_engine.search.cpsat.neighbourhood import Neighbourhoods

        problem, stop, solves = self._schedule.problem, self._limit(length_s), 0
        while stop(100 * solves) < 1:
            self._neighbourhoods = self._neighbourhoods or Neighbourhoods(problem, self._seed)
            solves += 1
            if better := self._neighbourhoods.improve(self._best_plan(), stop, limit_s=0.1):
                self._incumbent.offer(
                    Snapshot(plan_cost(problem, better), self._schedule.to_times(better)), "cp-sat"
                )

    def _bound(self, stop: Stop) -> None:
        from meetpass_engine.search.cpsat.group_bound import group_bound

        if stop(0) < 1 and self._incumbent.bound < self._incumbent.cost[0]:
            self._incumbent.raise_bound(
                group_bound(self._schedule.problem, self._best_plan(), stop), "cp-sat"
            )
