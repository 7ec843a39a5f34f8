"""Looks for a better plan in a thread of its own, and keeps out of the way of quick answers."""

import asyncio
import threading
import time
from collections.abc import Callable

from meetpass.service.context import Context
from meetpass.service.memory import release_free_memory
from meetpass.service.worker import Worker
from meetpass_engine.live.loop import ReplanningLoop
from meetpass_engine.live.planner import Candidate
from meetpass_engine.search.stop import Deadline, FirstOf, Signalled, Stop

_OVERRUN_S = 0.5
_WAIT_S, _TURN_S = 0.04, 0.01


class Yielding:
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
    """Runs the refinements that the loop asks for, one at a time, each for up to `budget_s`."""

    def __init__(
        self,
        context: Context,
        loop: ReplanningLoop,
        on_candidate: Callable[[], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        self.way_is_clear = threading.Event()
        self.way_is_clear.set()
        self.worker = Worker("refinement")
        self._context, self._loop = context, loop
        self._on_candidate, self._on_error = on_candidate, on_error
        self._may_have_work = asyncio.Event()
        self._closing = threading.Event()
        self._began = self._not_before = 0.0

    def wake(self) -> None:
        """There is a new plan, which the loop may want refined."""
        if self._context.settings.planning.budget_s > 0:
            self._may_have_work.set()

    def space_out(self, gap_s: float) -> None:
        """The next refinement starts no sooner than this after the start of the last."""
        self._not_before = self._began + gap_s

    async def run(self) -> None:
        try:
            while True:
                await asyncio.sleep(self._not_before - time.monotonic())
                await self._may_have_work.wait()
                self._may_have_work.clear()
                if search := self._loop.start_refinement():
                    await self._refine(search)
                    if self.way_is_clear.is_set():
                        await self.worker.do(release_free_memory)
        finally:
            self._closing.set()
            self.way_is_clear.set()
            self.worker.close()

    async def _refine(self, search: Callable[[Stop], Candidate | None]) -> None:
        budget_s, metrics = self._context.settings.planning.budget_s, self._context.metrics
        yielding = Yielding(self.way_is_clear, budget_s / 2)
        stop = FirstOf(yielding, Deadline(budget_s), Signalled(self._closing))
        self._began = began = time.monotonic()
        try:
            candidate = await self.worker.do(lambda: search(stop))
        except Exception as error:
            self._loop.finish_refinement(None, failed=True)
            self._on_error(error)
            return
        self._loop.finish_refinement(candidate)
        took_s = time.monotonic() - began
        metrics.solve.labels("refine").observe(took_s)
        if took_s - yielding.waited_s > budget_s + _OVERRUN_S:
            metrics.overruns.inc()
            self._context.log.warning("a refinement overran its budget", took_s=round(took_s, 3))
        if candidate is not None:
            metrics.cost.labels("before").set(candidate.cost_before)
            metrics.cost.labels("after").set(candidate.cost_after)
            self._on_candidate()
