"""The best plan and the best bound of a search, shared by its threads."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from meetpass_engine.problem.model import Cost
from meetpass_engine.search.result import OnProgress, Progress, Result
from meetpass_engine.search.schedule import Schedule, Snapshot
from meetpass_engine.search.stop import Stop, is_repeatable


class Incumbent:
    """Also a stop criterion: the caller's, and besides it ends the search on a proof or on `abandon`."""

    def __init__(self, stop: Stop, on_progress: OnProgress | None) -> None:
        self.best: Snapshot | None = None
        self.found_by = ""
        """The phase that found it."""
        self.bound = 0
        self.phase_s: dict[str, float] = defaultdict(float)
        self._floor: Cost = ()
        self._proved = self._abandoned = False
        self._stop, self._on_progress = stop, on_progress
        self._began = time.monotonic()
        self._lock = threading.Lock()

    def __call__(self, iterations: int) -> float:
        return 1.0 if self._abandoned or self.is_optimal else self._stop(iterations)

    def remaining_s(self) -> float | None:
        return self._stop.remaining_s()

    @property
    def repeatable(self) -> bool:
        return is_repeatable(self._stop)

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._began

    @property
    def cost(self) -> Cost:
        return self.best.cost if self.best else ()

    @property
    def is_optimal(self) -> bool:
        return self._proved or (self.best is not None and self.cost == (self.bound, *self._floor[1:]))

    def offer(self, plan: Snapshot, phase: str) -> bool:
        """Take a plan if it is strictly better."""
        with self._lock:
            better = self.best is None or plan.cost < self.best.cost
            if better:
                self.best, self.found_by = plan, phase
                self._report(phase)
            return better

    def collect(self, schedule: Schedule, phase: str) -> bool:
        """Take a schedule's best plan if it is strictly better."""
        cost = schedule.best_cost
        return bool(cost) and (self.best is None or cost < self.cost) and self.offer(schedule.best(), phase)

    def take(self, result: Result, schedule: Schedule, phase: str) -> None:
        """Take from another method's result its plan, bound and proof, as far as they are better."""
        if result.plan is not None:
            self.offer(Snapshot(result.cost, schedule.to_times(result.plan)), phase)
            self.raise_bound(result.bound, phase)
            self._proved |= result.status == "optimal"

    def set_floor(self, floor: Cost) -> None:
        """Give a lower bound on each objective by itself."""
        self._floor, self.bound = floor, floor[0]

    def raise_bound(self, bound: int, phase: str) -> None:
        with self._lock:
            if bound > self.bound:
                self.bound = bound
                self._report(phase)

    def prove(self) -> None:
        """No plan is better than the best, under any objective."""
        self._proved = True

    def abandon(self) -> None:
        self._abandoned = True

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        finally:
            with self._lock:
                self.phase_s[name] += time.monotonic() - began

    def _report(self, phase: str) -> None:
        if self._on_progress and self.best:
            self._on_progress(Progress(self.best.cost, self.bound, self.elapsed_s, phase))
