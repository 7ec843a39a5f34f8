"""The daemon, as an object that runs inside any event loop."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from functools import partial
from typing import Any, Self

from aiohttp import web

from meetpass import messages
from meetpass.clock import Clock, SystemClock
from meetpass.journal import FeedNote, FetchedTimetable, Recovery, RevisionCounter, StateFolder
from meetpass.payloads import Encoder, StatusPayload
from meetpass.service.answers import Answers
from meetpass.service.context import Context, Outcome, Published
from meetpass.service.health import Health
from meetpass.service.http import HttpServer
from meetpass.service.intake import Arrival, Intake, Listeners
from meetpass.service.link import Alone, Link, Role
from meetpass.service.output import Output
from meetpass.service.planning import PlanningLoop
from meetpass.service.publisher import Publisher
from meetpass.service.recorder import Recorder
from meetpass.service.reloading import Reloader, recover
from meetpass.service.standby import Leadership
from meetpass.service.timetables import Timetables
from meetpass.service.views import MakeView
from meetpass.service.waiting import first_of, until
from meetpass.settings import Settings
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import Event
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.situation import Situation

_TICK_S = 0.5
_SAVE_PLAN_S = 60
_RESTART_TASK_S = 5
_STOP_STEP_S = 0.3
"""Stopping has five steps that wait for others, and must take under two seconds."""


class Service:
    """Runs from entering `async with` until leaving it. Use it from the event loop's thread only.

    With `durable`, making one locks the state folder and recovers the situation from its journal. Without,
    nothing is kept on disk or by the broker.
    """

    def __init__(
        self,
        settings: Settings,
        railway: Railway | None = None,
        *,
        clock: Clock | None = None,
        durable: bool = True,
    ) -> None:
        self.settings = settings
        self.is_closed = False
        self.clock = clock or SystemClock()
        self.on_revision: list[Callable[[Published], None]] = []
        self._context = context = Context(settings, self.clock)
        self.registry, self.log = context.metrics.registry, context.log
        # A bad path is an error now, and not a connection that fails for ever.
        settings.mqtt.read_password()
        settings.mqtt.tls_context()
        if settings.standby.name:
            settings.standby.tls_context()
        self.is_durable = durable
        self._timetables = Timetables(settings, railway, durable=durable)
        self._folder = StateFolder(settings.state_dir, settings.area) if durable else None
        recovery = self._recover()
        self._feed_notes = recovery.feed_notes
        counter = self._folder.counter if self._folder else RevisionCounter()
        self.log.revision = counter.last
        self._recorder = Recorder(context, self._folder.journal if self._folder else None)
        self._publisher = Publisher(context, recovery.situation.railway.network)
        self._answers = Answers(context, self._publisher)
        self.rejections, self.answers = self._answers.rejections, self._answers.answers
        self._planning = planning = PlanningLoop(
            context, counter, lambda: self.situation, self._show, self._publisher.give_way, recovery.plan
        )
        self.amendments = planning.amendments
        """Cheap functions through which each revision passes before it is published."""
        listeners = Listeners(
            planning.refusal,
            planning.news,
            partial(planning.replan, everything=True),
            self._settled,
            lambda: self.latest.revision.proposals if self.latest else (),
        )
        self._intake = Intake(context, recovery, self._recorder, listeners)
        self.logbook, self.before_forgetting = self._intake.logbook, self._intake.before_forgetting
        self._output = output = Output(context, self._publisher)
        role: Role = Alone(context, output, planning.renumber_above if durable else None)
        self._leadership: Leadership | None = None
        if settings.standby.name:
            folder = settings.state_dir / "standby" if durable else None
            self._leadership = Leadership(
                context, self._intake, planning, self._publisher, output, counter, folder
            )
            role = self._leadership.replication
        self._link = Link(context, role, self._publisher.limit, self._intake.put, persistent=durable)
        self._health = Health(
            context, self._intake, planning, self._link, self._publisher, output, self._leadership
        )
        self._http = HttpServer(context, self.why_unhealthy, self._why_unready)
        self._extensions: list[Callable[[], Awaitable[None]]] = []
        self._sources: list[asyncio.Task[None]] = []
        self._core: list[asyncio.Task[None]] = []
        self._reloader = Reloader(context, self._timetables, self._intake, planning.replan)
        self._has_unsaved_changes = False
        context.on_clock_step = lambda step_s: planning.replan(afresh=step_s < 0)
        self._reloader.report_recovery(recovery)
        if recovery.damage:
            self._recorder.report_damage(recovery.damage, recovery.kept_in)

    @property
    def app(self) -> web.Application:
        """Add routes to it before the service starts."""
        return self._http.app

    @property
    def http_url(self) -> str | None:
        return self._http.url

    @property
    def situation(self) -> Situation:
        """To read only. Another thread needs a `copy()`."""
        return self._intake.situation

    @property
    def timetables(self) -> Timetables:
        """To read only."""
        return self._timetables

    @property
    def latest(self) -> Published | None:
        return self._planning.latest

    @property
    def encoder(self) -> Encoder:
        return self._publisher.encoder

    @property
    def connected(self) -> bool:
        return self._link.connected

    @property
    def is_leader(self) -> bool:
        """Whether it is the daemon that publishes for the area, as one with no standby is."""
        return self._health.is_leader

    @property
    def way_is_clear(self) -> threading.Event:
        """Set while no quick answer is being made. Other threads' long jobs should wait for it."""
        return self._planning.refiner.way_is_clear

    def now(self) -> int:
        return self._context.now()

    def status(self) -> StatusPayload:
        return self._health.status()

    def why_unhealthy(self) -> str | None:
        """Only what a restart would mend."""
        if any(task.done() for task in self._core):
            return "a part of the daemon has stopped"
        return "planning is stuck" if self._planning.is_stuck else None

    def add_task(self, run: Callable[[], Awaitable[None]]) -> None:
        """Something to run for as long as the service takes input. If it raises, it is started again."""
        self._extensions.append(run)

    def add_view(self, name: str, make: MakeView) -> None:
        """Keep the retained topics under `out/<name>/` equal to the plan. Call it before the start."""
        self._publisher.add_view(f"{self._context.topics.outputs}{name}/", make)

    async def republish(self) -> None:
        """Pass the latest plan through the `amendments` again, and publish it under a new number."""
        await self._planning.republish()

    async def submit(
        self, kind: str, payload: messages.Payload, source: str = "http", *, author: str | None = None
    ) -> Outcome:
        """Take in a message as if it had come on `in/<kind>`. Returns once it is journalled or refused.

        With an `author`, it is that dispatcher's word.
        """
        return await self._put(Arrival(source, kind, payload, author=author))

    async def submit_events(self, events: Iterable[Event], source: str) -> list[Outcome]:
        answers = [self._put(Arrival(source, messages.kind_of(event), event=event)) for event in events]
        return [await answer for answer in answers]

    def heard(self, age_s: float = 0) -> None:
        """A feed has spoken of this railway as it was so long ago, even if it had no news."""
        heard_at = time.monotonic() - age_s / self.clock.speed
        self._intake.heard_at = max(heard_at, self._intake.heard_at or heard_at)

    def set_problem(self, part: str, problem: str | None) -> None:
        """Show in `status` what is wrong with a part of the daemon, or with None, that it is mended."""
        self._context.set_problem(part, problem)

    def recall_feed_notes(self, feed: str) -> list[FeedNote]:
        """What the feed saved before the daemon was last stopped. It is given only once."""
        return self._feed_notes.pop(feed, [])

    async def save_feed_notes(self, feed: str, notes: list[FeedNote]) -> None:
        await self._recorder.save_feed_notes(feed, notes)

    def reject(self, source: str, reason: str, payload: messages.Payload = b"") -> None:
        """Report a message that could not be turned into events."""
        self._answers.settled(Arrival(source, "unknown", payload, outcome=Outcome("refused", reason)))

    async def fork(self) -> tuple[Planner, Situation, int]:
        """Copies of the planner and the situation to try things on, and the time."""
        return await self._planning.fork(), self.situation.copy(), self.now()

    async def reload(self, *, force: bool = False) -> bool:
        """Read the network and timetable again, and keep the state. Says whether the new ones are in use.

        Without `force`, they are refused if a running train, closure, restriction or order would be lost.
        """
        return await self._reloader.reload(force=force)

    async def take_timetable(self, make: Callable[[Timetables], FetchedTimetable | None]) -> list[str]:
        """Reload with the timetable that `make` gives on another thread, if any. Gives what went wrong."""
        return await self._reloader.take_timetable(make)

    async def started(self) -> None:
        """Returns when planning is under way, with or without a broker."""
        await self._unless_failed(self._planning.has_tried.wait())

    async def ready(self) -> None:
        """Returns when the daemon is subscribed and has published a plan, which a standby has not."""
        await self._unless_failed(self._health.has_been_online.wait())

    async def settled(self) -> None:
        """Returns when all input so far has its quick answer, and a connected broker has that."""
        await self._unless_failed(
            until(
                lambda: (
                    not self._intake.backlog
                    and self._planning.is_idle
                    and not (self.connected and self.is_leader and self._publisher.outstanding)
                )
            )
        )

    async def failed(self) -> None:
        """Raises if a part of the daemon dies. It never returns."""
        await self._unless_failed(asyncio.Event().wait())

    async def __aenter__(self) -> Self:
        try:
            await self._http.start()
        except BaseException:
            self.close()
            raise
        planning, intake = self._planning, self._intake
        self._sources = [asyncio.create_task(self._run_extension(run)) for run in self._extensions]
        self._sources.append(asyncio.create_task(intake.keep_applying()))
        parts = (planning.run, planning.refiner.run, intake.keep_journalling, self._link.run)
        duties = [
            self._health.keep_beating,
            self._keep_house,
            *([self._leadership.run] if self._leadership else []),
        ]
        self._core = [asyncio.create_task(run()) for run in (*parts, *duties)]
        self._core.append(self._sources[-1])
        self.log.info("started", http=self.http_url, trains=len(self.situation.railway.trains))
        return self

    async def __aexit__(self, *exception: object) -> None:
        for task in self._sources:
            task.cancel()
        await _briefly(until(lambda: self._intake.is_journalled))
        await (self._leadership or self._output).say_goodbye(_STOP_STEP_S)
        for task in self._core:
            task.cancel()
        await _briefly(self._wind_up())
        if self.latest:
            await _briefly(self._recorder.save_plan(self.latest.revision))
        await _briefly(self._recorder.close(self.close))
        self.log.info("stopped")

    def close(self) -> None:
        """Release the state folder. Leaving `async with` does this, as soon as the disk allows."""
        if self._folder:
            with contextlib.suppress(OSError):
                self._folder.close()
        self.is_closed = True

    async def _wind_up(self) -> None:
        await asyncio.gather(self._http.stop(), *self._core, *self._sources, return_exceptions=True)

    def _recover(self) -> Recovery:
        now = self.now()
        try:
            if self._folder is None:
                return Recovery(Situation(self._timetables.railway, now), now)
            return recover(self._folder, self._timetables, now)
        except BaseException:
            self.close()
            raise

    def _why_unready(self) -> str | None:
        return self._health.why_unready() or self.why_unhealthy()

    def _settled(self, arrival: Arrival) -> None:
        if self._leadership:
            self._leadership.replication.settled(arrival)
        self._answers.settled(arrival)

    def _put(self, arrival: Arrival) -> asyncio.Future[Outcome]:
        arrival.answer = asyncio.get_running_loop().create_future()
        arrival.refusal = self._context.problems.get("twin")
        self._intake.put(arrival)
        return arrival.answer

    def _show(self, plan: Published) -> None:
        self._publisher.show(plan, self._planning.network or self.situation.railway.network)
        self._has_unsaved_changes |= bool(plan.revision.changes)
        for listener in self.on_revision:
            try:
                listener(plan)
            except Exception as error:
                self.log.error("a listener failed", exc_info=error)

    async def _keep_house(self) -> None:
        """Notices a step of the clock and a timetable's end, and stores the plan for a restart."""
        saved, saved_at, took_s = None, 0.0, 0.0
        while True:
            await asyncio.sleep(_TICK_S)
            self._reloader.watch_expiry(self.now())
            pause_s = max(100 * took_s, 0 if self._has_unsaved_changes else _SAVE_PLAN_S)
            if self.latest and self.latest is not saved and time.monotonic() - saved_at >= pause_s:
                saved, self._has_unsaved_changes = self.latest, False
                took_s = await self._recorder.save_plan(saved.revision)
                saved_at = time.monotonic()

    async def _run_extension(self, run: Callable[[], Awaitable[None]]) -> None:
        """A second daemon runs none, or its feeds would take the first one's sessions."""
        await self._link.has_looked.wait()
        if not self._link.has_given_way.is_set():
            await first_of(self._keep_running(run), self._link.has_given_way.wait())

    async def _keep_running(self, run: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                return await run()
            except Exception as error:
                self.log.error("a task failed and will be started again", exc_info=error)
            await asyncio.sleep(_RESTART_TASK_S)

    async def _unless_failed(self, waiting: Coroutine[Any, Any, object]) -> None:
        task = asyncio.create_task(waiting)
        try:
            done, _ = await asyncio.wait([task, *self._core], return_when=asyncio.FIRST_COMPLETED)
        finally:
            task.cancel()
        for stopped in done - {task}:
            raise RuntimeError("the service has stopped") from (
                None if stopped.cancelled() else stopped.exception()
            )


async def _briefly(waiting: Awaitable[object]) -> None:
    task = asyncio.ensure_future(waiting)
    await asyncio.wait([task], timeout=_STOP_STEP_S)
    task.cancel()
