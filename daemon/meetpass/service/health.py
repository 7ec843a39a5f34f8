"""How the daemon is, as `status`, the probes and the gauges tell it."""

import asyncio
import contextlib
import datetime as dt
import time

import orjson

from meetpass.payloads import StatusPayload
from meetpass.service.context import Context
from meetpass.service.intake import Intake
from meetpass.service.link import Link
from meetpass.service.output import Output
from meetpass.service.planning import PlanningLoop
from meetpass.service.publisher import Publisher
from meetpass.service.standby import Leadership

_TICK_S = 0.5


class Health:
    def __init__(
        self,
        context: Context,
        intake: Intake,
        planning: PlanningLoop,
        link: Link,
        publisher: Publisher,
        output: Output,
        leadership: Leadership | None,
    ) -> None:
        self.has_been_online = asyncio.Event()
        self._context, self._intake, self._planning, self._link = context, intake, planning, link
        self._publisher, self._output, self._leadership = publisher, output, leadership
        metrics, started_at = context.metrics, time.monotonic()
        metrics.period.set(context.settings.planning.period_s)
        metrics.backlog.set_function(lambda: intake.backlog)
        metrics.outbox.set_function(lambda: publisher.outstanding if self.is_leader else 0)
        metrics.running.set_function(self._count_running)
        metrics.connected.set_function(lambda: link.connected)
        metrics.leading.labels(context.settings.area).set_function(lambda: self.is_leader)
        metrics.feed_age.set_function(lambda: self._age_s(intake.heard_at or started_at) or 0)
        metrics.plan_age.set_function(lambda: self._age_s(planning.planned_at or started_at) or 0)

    @property
    def is_leader(self) -> bool:
        return self._leadership.is_leader if self._leadership else not self._link.has_given_way.is_set()

    def status(self) -> StatusPayload:
        context, latest, leadership = self._context, self._planning.latest, self._leadership
        return StatusPayload(
            state="online" if self._is_online else "offline",
            time=dt.datetime.fromtimestamp(context.now(), self._publisher.encoder.zone),
            heartbeat_s=context.settings.output.heartbeat_s,
            revision=latest.number if latest else None,
            plan_age_s=self._age_s(self._planning.planned_at),
            feed_age_s=self._age_s(self._intake.heard_at),
            leader=leadership.election.leader if leadership else None,
            standbys=leadership.election.standbys if leadership else [],
            problems=list(context.problems.values()),
        )

    def why_unready(self) -> str | None:
        problems = self._context.problems
        if not self._link.connected:
            return problems.get("twin", "the broker is not connected")
        if self._leadership and not self.is_leader:
            leader = self._leadership.election.leader
            is_another = leader not in (None, self._context.settings.standby.name)
            return f"standing by: {leader} leads" if is_another else "this daemon does not lead yet"
        if not self._is_online:
            return "no plan is published yet"
        return problems.get("disk") or problems.get("output")

    async def keep_beating(self) -> None:
        """Says `online` on each connection, on the beat, and whenever a problem comes or goes."""
        beat_s, is_due = self._context.settings.output.heartbeat_s, self._output.status_is_due
        while True:
            await self._output.is_published.wait()
            is_due.clear()
            if self._output.is_published.is_set():
                self._publisher.set_status(orjson.dumps(self.status().model_dump(mode="json")))
            if not self.has_been_online.is_set():
                self._context.log.info("online")
                self.has_been_online.set()
            said, due_at = self._news(), time.monotonic() + beat_s
            while not is_due.is_set() and said == self._news() and (left_s := due_at - time.monotonic()) > 0:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(_TICK_S, left_s)):
                        await is_due.wait()

    @property
    def _is_online(self) -> bool:
        return self._link.connected and self._output.is_published.is_set()

    def _news(self) -> object:
        return dict(self._context.problems), self._leadership and self._leadership.election.standbys

    def _count_running(self) -> int:
        now = self._context.now()
        return sum(1 for _ in self._intake.situation.railway.runs_between(now, now))

    def _age_s(self, since: float | None) -> float | None:
        return None if since is None else round((time.monotonic() - since) * self._context.clock.speed, 1)
