"""Runs the engine's replanning loop in real time: its jobs on threads, with numbers, metrics and logs."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from meetpass.journal import Plan, RevisionCounter
from meetpass.service.context import Context, Published
from meetpass.service.refinement import Refiner
from meetpass.service.waiting import until
from meetpass.service.worker import Worker
from meetpass_engine.live.loop import ReplanningLoop, Timing
from meetpass_engine.live.planner import CheckFailed, Planner
from meetpass_engine.railway.events import Event, Order, TrainEvent
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.search.solver import warm_up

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
        self.is_following = False
        """Another daemon decides the orders, so a better plan is not looked for."""
        self.amendments: list[Callable[[Revision], Revision]] = []
        planning = context.settings.planning
        timing = Timing(period_s=planning.period_s, retry_s=_RETRY_S * context.clock.speed, in_steps=True)
        self._loop = ReplanningLoop(planning.options(), timing, recalled=recalled)
        self._wake = asyncio.Event()
        self.refiner = Refiner(context, self._loop, self._wake.set, self._report)
        self._context, self._counter, self._situation, self._on_plan = context, counter, situation, on_plan
        self._on_busy = on_busy
        self._worker = Worker("planning")
        self._arrivals: list[_News] = []
        self._withheld: list[_News] = []
        """News that the planner has left for a later step."""
        self._is_busy = False
        self._unamended: Revision | None = None
        self._answered = 0
        """The loop's count of replans when the last one that succeeded began."""

    def news(self, event: Event, arrived_at: float) -> None:
        self._arrivals.append(_News(arrived_at, event.train if isinstance(event, TrainEvent) else None))
        self.replan()

    def replan(self, *, everything: bool = False, afresh: bool = False) -> None:
        """`afresh` discards all that the planner has worked out, apart from the published orders."""
        self._loop.notify(everything=everything, afresh=afresh)
        self._wake.set()

    @property
    def is_idle(self) -> bool:
        return self._loop.pause_s > 0 and not self._is_busy

    @property
    def is_stuck(self) -> bool:
        budget_s = self._context.settings.planning.budget_s
        longest_s = max(self._worker.busy_s, self.refiner.worker.busy_s - budget_s)
        return self.has_tried.is_set() and longest_s > _STUCK_S

    async def refusal(self, order: Order, situation: Situation) -> str | None:
        await self.has_tried.wait()
        now = self._context.now()
        return await self._worker.do(lambda: self._loop.planner.refusal(order, situation, now))

    async def fork(self) -> Planner:
        await self.has_tried.wait()
        return await self._worker.do(lambda: self._loop.planner.fork())

    async def renumber_above(self, number: int) -> None:
        """Someone has seen this number, so every plan from now on needs a higher one."""
        await self.has_tried.wait()
        if self.latest is None or self.latest.number <= number:
            await self.republish(above=number)

    async def plan_anew(self, recalled: Plan, *, above: int = 0) -> None:
        """Returns with a new plan that is numbered `above` this, and keeps the orders of any `recalled`."""
        number = await asyncio.to_thread(self._counter.next, above=above)
        # A replan that is under way will do, unless it has other orders.
        begun = self._loop.replans if recalled else 0
        if recalled:
            self._loop.recall(recalled)
        self.replan()
        await until(lambda: self._answered > begun and self.latest and self.latest.number > number)

    async def republish(self, above: int = 0) -> None:
        """The latest plan again, amended anew, under a new number and with no changes of its own."""
        number = await self._worker.do(partial(self._counter.next, above=above))
        if self.latest and self._unamended and self.latest.number < number:
            same = replace(self._unamended, changes=(), saved_s=0, saved_final_s=0, phase_s={})
            same = replace(same, changed=frozenset(), removed=frozenset(), affected=frozenset())
            self._show(Published(number, same))

    async def run(self) -> None:
        try:
            await self._worker.do(warm_up)
            while True:
                events = await self._answer()
                answered_at = time.monotonic()
                self.has_tried.set()
                await self._adopt()
                if events >= _FLOOD_EVENTS:
                    await self._rest_while_flooded()
                await self._wait_for_next_replan(answered_at)
        finally:
            self._worker.close()

    async def _rest_while_flooded(self) -> None:
        """Planning and reading share one interpreter, so a flood has to be left time to be read."""
        rest_until, count = time.monotonic() + _MAX_REST_S, -_FLOOD_EVENTS
        while len(self._arrivals) - count >= _FLOOD_EVENTS and time.monotonic() < rest_until:
            count = len(self._arrivals)
            await asyncio.sleep(_FLOOD_TICK_S)
        if time.monotonic() >= rest_until:
            budget_s = self._context.settings.planning.budget_s
            self.refiner.space_out(_BUDGETS_APART_IN_FLOOD * budget_s)

    async def _wait_for_next_replan(self, answered_at: float) -> None:
        """Adopts candidates meanwhile. The wait is on the monotonic clock, which cannot step."""
        speed = self._context.clock.speed
        while (left_s := answered_at + self._loop.pause_s / speed - time.monotonic()) > 0:
            self._wake.clear()
            if self._loop.candidate is None:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(left_s):
                        await self._wake.wait()
            if self._loop.pause_s > 0:
                await self._adopt()

    async def _answer(self) -> int:
        """One quick answer to all the news so far. Gives the number of events in that."""
        metrics, now = self._context.metrics, self._context.now()
        arrivals, self._arrivals = self._arrivals, []
        situation = self._situation().copy()
        began = time.monotonic()
        plan = await self._attempt(self._loop.start_replan(situation, now))
        self._loop.finish_replan(plan.revision if plan else None)
        if plan is None:
            self._context.problems["plan"] = "planning fails, so the last good plan stands"
            self._arrivals[:0] = arrivals[:1]
            return len(arrivals)
        self._context.problems.pop("plan", None)
        self.network = situation.railway.network
        self._publish(plan)
        self._answered = self._loop.replans
        ended = time.monotonic()
        self._observe_latencies(arrivals)
        metrics.solve.labels("replan").observe(ended - began)
        is_awaited = self.has_tried.is_set() and not self.is_following
        if is_awaited and 0 < self._context.settings.planning.budget_s < ended - began:
            metrics.overruns.inc()
            self._context.log.warning("a quick answer overran the budget", took_s=round(ended - began, 3))
        self._record(plan.revision, "quick", events=len(arrivals), took_s=round(ended - began, 4))
        if not self.is_following:
            self.refiner.wake()
        return len(arrivals)

    def _observe_latencies(self, arrivals: list[_News]) -> None:
        withheld, now = {key.train for key in self._loop.planner.withheld}, time.monotonic()
        waiting, self._withheld = self._withheld + arrivals, []
        for news in waiting:
            if news.train in withheld:
                self._withheld.append(news)
            else:
                self._context.metrics.latency.observe(now - news.arrived_at)

    async def _adopt(self) -> None:
        if (candidate := self._loop.candidate) is None:
            return
        now, began = self._context.now(), time.monotonic()
        if (job := self._loop.start_adoption(self._situation().copy(), now)) is None:
            return
        plan = await self._attempt(job)
        self._loop.finish_adoption(plan.revision if plan else None)
        if plan:
            self._publish(plan)
            costs = {"cost_before": candidate.cost_before, "cost_after": candidate.cost_after}
            kind = "refined" if candidate.calls else "bound"
            self._record(plan.revision, kind, took_s=round(time.monotonic() - began, 4), **costs)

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
        self.planned_at = time.monotonic()
        self._show(plan)

    def _show(self, plan: Published) -> None:
        self._unamended = plan.revision
        for amend in self.amendments:
            try:
                plan = Published(plan.number, amend(plan.revision))
            except Exception as error:
                self._context.log.error("a plan could not be amended", exc_info=error)
        self.latest = plan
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
