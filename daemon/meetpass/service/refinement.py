"""Looks for a better plan in a thread of its own, and keeps out of the way of quick answers."""

import asyncio
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from meetpass.service.context import Context
from meetpass.service.worker import Worker
from meetpass_engine.railway.revision import Revision
from meetpass_engine.search.stop import Deadline, FirstOf, Signalled

if TYPE_CHECKING:
    from meetpass_engine.live.planner import Candidate, Planner

_OVERRUN_S = 0.5
_WAIT_S, _TURN_S = 0.04, 0.01


class _Yielding:
    """A stop criterion that never stops a search. It holds the search's threads while the way is not clear.

    After `limit_s` in all it lets them run for a share of the time, so that a steady stream of quick answers
    cannot take the whole budget.
    """

    def __init__(self, clear: threading.Event, limit_s: float) -> None:
        self._clear = clear
        self._limit_s = limit_s
        self.waited_s = 0.0
        self._turn_ends_at = 0.0

    def __call__(self, iterations: int) -> float:
        if not self._clear.is_set() and (began := time.monotonic()) >= self._turn_ends_at:
            waited_s = self.waited_s
            if not self._clear.wait(max(self._limit_s - waited_s, _WAIT_S)):
                self._turn_ends_at = time.monotonic() + _TURN_S
            # Not an addition in place: threads that wait together have spent the time once.
            self.waited_s = waited_s + time.monotonic() - began
        return 0.0

    def remaining_s(self) -> None:
        return None


class Refiner:
    """News cuts a refinement short, but never two in a row, so a stream cannot starve them."""

    def __init__(
        self,
        context: Context,
        on_candidate: Callable[["Planner", "Candidate"], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        self.way_is_clear = threading.Event()
        self.way_is_clear.set()
        self.worker = Worker("refinement")
        self._context = context
        self._on_candidate, self._on_error = on_candidate, on_error
        self._next: tuple[Planner, Revision] | None = None
        self._has_next = asyncio.Event()
        self._stop = threading.Event()
        self._may_interrupt = True
        self._began = self._not_before = 0.0

    def offer(self, planner: "Planner", base: Revision) -> None:
        """Only the latest offer is taken up."""
        if self._context.settings.planning.budget_s > 0:
            self._next = planner, base
            self._has_next.set()

    def space_out(self, gap_s: float) -> None:
        """The next refinement starts no sooner than this after the start of the last."""
        self._not_before = self._began + gap_s

    def interrupt(self) -> None:
        self._next = None
        if self._may_interrupt:
            self._stop.set()

    async def run(self) -> None:
        seed = 0
        try:
            while True:
                await asyncio.sleep(self._not_before - time.monotonic())
                await self._has_next.wait()
                self._has_next.clear()
                offer, self._next = self._next, None
                if offer:
                    await self._refine(*offer, seed)
                    seed += 1
        finally:
            self._stop.set()
            self.way_is_clear.set()
            self.worker.close()

    async def _refine(self, planner: "Planner", base: Revision, seed: int) -> None:
        budget_s, metrics = self._context.settings.planning.budget_s, self._context.metrics
        self._stop = threading.Event()
        yielding = _Yielding(self.way_is_clear, budget_s / 2)
        stop = FirstOf(yielding, Deadline(budget_s), Signalled(self._stop))
        self._began = began = time.monotonic()
        try:
            candidate = await self.worker.do(lambda: planner.refine(base, stop, seed=seed))
        except Exception as error:
            self._on_error(error)
            return
        finally:
            self._may_interrupt = not self._stop.is_set()
        took_s = time.monotonic() - began
        metrics.solve.labels("refine").observe(took_s)
        if took_s - yielding.waited_s > budget_s + _OVERRUN_S:
            metrics.overruns.inc()
            self._context.log.warning("a refinement overran its budget", took_s=round(took_s, 3))
        if candidate is not None:
            metrics.cost.labels("before").set(candidate.cost_before)
            metrics.cost.labels("after").set(candidate.cost_after)
            self._on_candidate(planner, candidate)
