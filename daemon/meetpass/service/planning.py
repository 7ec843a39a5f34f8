"""The planning loop: a quick answer to all news, a refined one after it, and a new plan every period."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from meetpass.journal import Plan, RevisionCounter
from meetpass.service.context import Context, Published
from meetpass.service.refinement import Refiner
from meetpass.service.worker import Worker
from meetpass_engine.live.planner import Candidate, CheckFailed, Planner
from meetpass_engine.railway.events import Event, Order, TrainEvent
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.search.solver import warm_up
from meetpass_engine.search.stop import Signalled

_FLOOD_EVENTS = 5
_FLOOD_TICK_S = 0.02
"""So many events in so short a time are a flood."""
_MAX_REST_S = 0.5
_BUDGETS_APART_IN_FLOOD = 3
_RETRY_S = 1.0
_STUCK_S = 300


class _News(NamedTuple):
    arrived_at: float
    train: str | None


class PlanningLoop:
    def __init__(
        self,
        context: Context,
        counter: RevisionCounter,
        situation: Callable[[], Situation],
        on_plan: Callable[[Published], None],
        on_busy: Callable[[bool], None],
        recalled: Plan,
    ) -> None:
        self.latest: Published | None = None
        self.planned_at: float | None = None
        """The monotonic time of the latest plan."""
        self.network: Network | None = None
        """The one that the latest plan was made on."""
        self.has_tried = asyncio.Event()
        """The kernels are compiled, and the first plan is made or has failed."""
        self.refiner = Refiner(context, self._take_candidate, self._report)
        self._context, self._counter, self._situation, self._on_plan = context, counter, situation, on_plan
        self._on_busy = on_busy
        self._worker = Worker("planning")
        self._planner = Planner(context.settings.planning.options())
        self._recalled = recalled
        self._wake = asyncio.Event()
        self._arrivals: list[_News] = []
        self._withheld: list[_News] = []
        """News that the planner has left for a later step."""
        self._is_due = threading.Event()
        self._is_due.set()
        self._is_busy = self._gave_way = False
        self._behind: int | None = None
        """The time that the planner is catching up with, in steps."""
        self._everything = self._afresh = False
        self._candidate: Candidate | None = None
        self._failures = 0

    def news(self, event: Event, arrived_at: float) -> None:
        self._arrivals.append(_News(arrived_at, event.train if isinstance(event, TrainEvent) else None))
        self.replan()

    def replan(self, *, everything: bool = False, afresh: bool = False) -> None:
        """`afresh` discards all that the planner has worked out, apart from the published orders."""
        self._is_due.set()
        self._everything |= everything
        self._afresh |= afresh
        self.refiner.interrupt()
        self._wake.set()

    @property
    def is_idle(self) -> bool:
        return not (self._is_due.is_set() or self._is_busy or self._behind)

    @property
    def is_stuck(self) -> bool:
        budget_s = self._context.settings.planning.budget_s
        longest_s = max(self._worker.busy_s, self.refiner.worker.busy_s - budget_s)
        return self.has_tried.is_set() and longest_s > _STUCK_S

    async def refusal(self, order: Order, situation: Situation) -> str | None:
        await self.has_tried.wait()
        now = self._context.now()
        return await self._worker.do(lambda: self._planner.refusal(order, situation, now))

    async def fork(self) -> Planner:
        await self.has_tried.wait()
        return await self._worker.do(lambda: self._planner.fork())

    async def renumber_above(self, number: int) -> None:
        """Someone has seen this number, so every plan from now on needs a higher one."""
        await self.has_tried.wait()
        if self.latest is None or self.latest.number <= number:
            higher = await self._worker.do(partial(self._counter.next, above=number))
            if self.latest is not None and self.latest.number < higher:
                self._publish(Published(higher, self.latest.revision))

    async def run(self) -> None:
        period_s = self._context.settings.planning.period_s / self._context.clock.speed
        self._afresh = bool(self._recalled)
        try:
            await self._worker.do(warm_up)
            while True:
                events = await self._answer()
                due_at = time.monotonic() + min(period_s, self._retry_s or period_s)
                self.has_tried.set()
                await self._adopt()
                if events >= _FLOOD_EVENTS:
                    await self._rest_while_flooded()
                await self._wait_until(due_at)
        finally:
            self._worker.close()

    @property
    def _retry_s(self) -> float:
        return _RETRY_S * 2.0 ** min(self._failures - 1, 20) if self._failures else 0.0

    async def _rest_while_flooded(self) -> None:
        """Planning and reading share one interpreter, so a flood has to be left time to be read."""
        until, count = time.monotonic() + _MAX_REST_S, -_FLOOD_EVENTS
        while len(self._arrivals) - count >= _FLOOD_EVENTS and time.monotonic() < until:
            count = len(self._arrivals)
            await asyncio.sleep(_FLOOD_TICK_S)
        if time.monotonic() >= until:
            budget_s = self._context.settings.planning.budget_s
            self.refiner.space_out(_BUDGETS_APART_IN_FLOOD * budget_s)

    async def _wait_until(self, due_at: float) -> None:
        while not (self._is_due.is_set() or self._behind) and (left_s := due_at - time.monotonic()) > 0:
            self._wake.clear()
            if self._candidate is None:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(left_s):
                        await self._wake.wait()
            if not self._is_due.is_set():
                await self._adopt()

    async def _answer(self) -> int:
        """One quick answer to all the news so far. Gives the number of events in that."""
        metrics, now = self._context.metrics, self._time_to_plan_for()
        arrivals, self._arrivals = self._arrivals, []
        situation = self._situation().copy()
        job = partial(self._replan, situation, now, self._everything, self._afresh)
        self._is_due.clear()
        self._everything = self._afresh = False
        began = time.monotonic()
        plan = await self._attempt(job)
        self._behind = now if plan and self._planner.is_behind else None
        if plan is None:
            self._failures += 1
            self._afresh = True
            # The fault may lie in what the planner had kept, so a first failure is tried again at once.
            if self._failures == 1:
                self._is_due.set()
            self._context.problems["plan"] = "planning fails, so the last good plan stands"
            self._arrivals[:0] = arrivals[:1]
            return len(arrivals)
        self._failures = 0
        self._context.problems.pop("plan", None)
        self.network = situation.railway.network
        self._publish(plan)
        ended = time.monotonic()
        self._observe_latencies(arrivals)
        metrics.solve.labels("replan").observe(ended - began)
        if self.has_tried.is_set() and 0 < self._context.settings.planning.budget_s < ended - began:
            metrics.overruns.inc()
            self._context.log.warning("a quick answer overran the budget", took_s=round(ended - began, 3))
        self._record(plan.revision, "quick", events=len(arrivals), took_s=round(ended - began, 4))
        self.refiner.offer(self._planner, plan.revision)
        return len(arrivals)

    def _time_to_plan_for(self) -> int:
        """Without news, steps keep their aim. Silent trains slip with the clock, so they would never end."""
        return self._context.now() if self._is_due.is_set() or self._behind is None else self._behind

    def _observe_latencies(self, arrivals: list[_News]) -> None:
        withheld, now = {key.train for key in self._planner.withheld}, time.monotonic()
        waiting, self._withheld = self._withheld + arrivals, []
        for news in waiting:
            if news.train in withheld:
                self._withheld.append(news)
            else:
                self._context.metrics.latency.observe(now - news.arrived_at)

    def _replan(self, situation: Situation, now: int, everything: bool, afresh: bool) -> Revision:
        """Runs in the planning thread."""
        if afresh:
            self._planner = Planner(self._planner.options)
            # After repeated failures, the published orders themselves are in doubt.
            if self._failures < 2:
                self._planner.recall(self._last_plan(situation))
        return self._planner.replan(situation, now, everything=everything, in_steps=True)

    def _last_plan(self, situation: Situation) -> Plan:
        plan, self._recalled = self._recalled, {}
        if self.latest is not None:
            plan = {key: list(train.calls) for key, train in self.latest.revision.trains.items()}
        return {
            key: calls
            for key, calls in plan.items()
            if (run := situation.run(key)) and [c.station for c in run.calls] == [c.station for c in calls]
        }

    def _take_candidate(self, planner: Planner, candidate: Candidate) -> None:
        if planner is self._planner:
            self._candidate = candidate
            self._wake.set()

    async def _adopt(self) -> None:
        """News goes first, but only once, so that a stream of it cannot keep a refined plan out."""
        candidate, self._candidate = self._candidate, None
        situation = self._situation()
        if candidate is None or self._failures or situation.railway.network is not self.network:
            return
        may_give_way, self._gave_way = not self._gave_way, False
        now, began = self._time_to_plan_for(), time.monotonic()
        stop = Signalled(self._is_due) if may_give_way else None
        job = partial(self._planner.adopt, candidate, situation.copy(), now, in_steps=True, stop=stop)
        plan = None if stop and self._is_due.is_set() else await self._attempt(job)
        if plan:
            self._behind = now if self._planner.is_behind else None
            self._publish(plan)
            costs = {"cost_before": candidate.cost_before, "cost_after": candidate.cost_after}
            self._record(plan.revision, "refined", took_s=round(time.monotonic() - began, 4), **costs)
        elif stop and self._is_due.is_set():
            self._candidate, self._gave_way = self._candidate or candidate, True

    async def _attempt(self, job: Callable[[], Revision | None]) -> Published | None:
        def numbered() -> Published | None:
            revision = job()
            return None if revision is None else Published(self._counter.next(), revision)

        self._is_busy = True
        self.refiner.way_is_clear.clear()
        self._on_busy(True)
        try:
            return await self._worker.do(numbered)
        except Exception as error:
            self._report(error)
            return None
        finally:
            self._is_busy = False
            # Soon, not now: the plan is to be sent before the refinement takes the processor back.
            asyncio.get_running_loop().call_soon(self._clear_the_way)

    def _clear_the_way(self) -> None:
        if not self._is_busy:
            self.refiner.way_is_clear.set()
            self._on_busy(False)

    def _report(self, error: Exception) -> None:
        context = self._context
        if isinstance(error, CheckFailed):
            context.metrics.check_failures.inc()
            violations = [str(violation) for violation in error.violations[:10]]
            context.log.error("a plan failed its check and is withheld", violations=violations)
        else:
            context.metrics.solver_errors.inc()
            context.log.error("planning raised an exception", exc_info=error)

    def _publish(self, plan: Published) -> None:
        self.latest, self.planned_at = plan, time.monotonic()
        self._context.log.revision = plan.number
        self._context.metrics.revision.set(plan.number)
        self._on_plan(plan)

    def _record(self, revision: Revision, kind: str, **facts: float) -> None:
        metrics, log = self._context.metrics, self._context.log
        metrics.revisions.labels(kind).inc()
        metrics.affected.observe(len(revision.affected))
        metrics.trains.set(len(revision.trains))
        metrics.warnings.set(len(revision.warnings))
        for phase, seconds in revision.phase_s.items():
            metrics.solve.labels(phase).observe(seconds)
        is_notable = revision.changes or kind == "refined" or not self.has_tried.is_set()
        (log.info if is_notable else log.debug)(
            "plan made",
            kind=kind,
            trains=len(revision.trains),
            changed=len(revision.changed),
            changes=[change.text for change in revision.changes[:10]],
            **facts,
        )
