"""Carries one feed's messages into the service, and knows how the feed is doing."""

import asyncio
from collections.abc import Sequence
from typing import Any, NamedTuple

from meetpass.feeds.day_lists import with_days
from meetpass.feeds.health import Health
from meetpass.feeds.interpreter import Interpreter
from meetpass.feeds.memory import Memory
from meetpass.feeds.parsing import parse
from meetpass.feeds.reports import Parsed, TripReport
from meetpass.feeds.tally import Tally
from meetpass.service import Service
from meetpass.settings.feeds import FeedSettings
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Event, ExtraTrain
from meetpass_engine.railway.timetable import RunKey

_THREAD_BYTES = 64 * 1024
"""More than this is parsed off the event loop."""
_BATCH_REPORTS = 16
_PUBLISHED_PROBLEMS = 5


class Message(NamedTuple):
    payload: bytes
    channel: str
    """Its topic, or the service day that was asked for."""
    is_cut: bool = False
    """It was too large, and all but its start was discarded."""


class Intake:
    def __init__(self, settings: FeedSettings, name: str, service: Service) -> None:
        self.settings, self.name = settings, name
        self.tally = Tally()
        self._interpreter = Interpreter(
            name,
            self.tally,
            Memory(service.recall_feed_notes(name)),
            extra_trains=settings.extra_trains,
            rail_routes=settings.rail_routes,
            predictions=settings.predictions,
        )
        self._health = Health(max(settings.max_age_s, 2 * settings.interval_s * settings.polled), self.tally)
        self.messages = 0
        self.failures = 0
        self.problems: dict[str, str] = {}
        """What is wrong at present, by the part of the feed that it is wrong with."""
        self._service = service
        self._turn = asyncio.Lock()

    @property
    def age_s(self) -> int | None:
        return self._health.age_s(self._service.now())

    def failed(self, part: str, reason: str) -> None:
        self.failures += 1
        self._set_problem(part, reason)

    def succeeded(self, part: str) -> None:
        self._set_problem(part, None)

    def check_health(self) -> None:
        """Call this now and then, since data grows old with no message."""
        for part, reason in self._health.problems(
            self._service.situation.railway, self._service.now()
        ).items():
            self._set_problem(part, reason)

    async def take(self, messages: Sequence[Message], *, lists_days: bool = False) -> list[Parsed | None]:
        """Returns once the events are journalled. None stands for a message that could not be read at all.

        With `lists_days`, each is the list of all the trains of a day.
        """
        # A lost connection must not cut it short: the feed's memory would be ahead of the situation.
        return await asyncio.shield(self._take(messages, lists_days))

    async def _take(self, messages: Sequence[Message], lists_days: bool) -> list[Parsed | None]:
        async with self._turn:
            parsed = [await self._parse(message.payload, message.is_cut) for message in messages]
            read = [(one, message.channel) for one, message in zip(parsed, messages, strict=True) if one]
            if lists_days:
                await self._take_timetable([one for one, _ in read])
            await self._submit(read)
            if notes := self._interpreter.memory.take_unsaved():
                await self._service.save_feed_notes(self.name, notes)
        self.check_health()
        if read and not self._health.matches_nothing(self._service.now()):
            self._service.heard(self.age_s or 0)
        return parsed

    def _set_problem(self, part: str, reason: str | None) -> None:
        if self.problems.get(part) == reason:
            return
        if reason is None:
            del self.problems[part]
            self._service.log.info("feed recovered", feed=self.name, part=part)
        else:
            self.problems[part] = reason
            self._service.log.warning("feed failed", feed=self.name, part=part, reason=reason)
        self._service.set_problem(
            f"feed {self.name} {part}", reason and f"feed {self.name}: {part}: {reason}"
        )

    async def _parse(self, payload: bytes, is_cut: bool) -> Parsed | None:
        self.messages += 1
        arguments = (
            self.settings.format,
            payload,
            "the message",
            self._service.situation.railway.network.timezone,
        )
        try:
            if is_cut or len(payload) > self.settings.max_bytes:
                raise InputError(f"the message is larger than max_bytes, {self.settings.max_bytes}")
            large = len(payload) > _THREAD_BYTES
            parsed = await asyncio.to_thread(parse, *arguments) if large else parse(*arguments)
        except Exception as error:
            self._reject([self._reason(error)], payload)
            return None
        self._reject(parsed.problems, payload)
        self._health.note_message(parsed, self._service.now())
        return parsed

    def _reason(self, error: Exception) -> str:
        """A message that raised and was not acknowledged would come back for ever, and stop the feed."""
        if isinstance(error, InputError):
            return str(error)
        self._service.log.error("a message could not be handled", feed=self.name, exc_info=error)
        return f"it could not be handled: {type(error).__name__}; see the daemon's log"

    def _reject(self, problems: list[str], payload: bytes) -> None:
        for problem in problems:
            self.tally.note_rejected(problem)
        for problem in problems[:_PUBLISHED_PROBLEMS]:
            self._service.reject(self.name, problem, payload)

    async def _take_timetable(self, lists: list[Parsed]) -> None:
        """A list may come from a cache, and hold a train that has since been deleted."""
        situation, now = self._service.situation.copy(), self._service.now()
        reports = [
            report
            for parsed in lists
            for report in parsed.reports
            if not self._interpreter.is_outdated(report)
            or (report.date and situation.run(RunKey(report.trip, report.date)))
        ]
        problems = await self._service.take_timetable(lambda old: with_days(old, situation, reports, now))
        self._set_problem("timetable", f"it was refused: {problems[0]}" if problems else None)

    async def _submit(self, messages: list[tuple[Parsed, str]]) -> None:
        """A report is read against the situation, which must first hold the train's earlier ones."""
        events: list[Event] = []
        trips: set[str] = set()

        async def flush() -> None:
            await self._apply(events)
            events.clear()
            trips.clear()

        for parsed, channel in messages:
            if parsed.retraction:
                await flush()
                situation, now = self._service.situation, self._service.now()
                await self._apply(self._interpreter.retractions(parsed.retraction, situation, now, channel))
            for report in parsed.reports:
                # An added trip may stand in for a train that other reports name in another way.
                if report.added or report.trip in trips or len(trips) >= _BATCH_REPORTS:
                    await flush()
                trips.add(report.trip)
                events += self._events(report, channel)
                if report.added:
                    await flush()
        await flush()

    def _events(self, report: TripReport, channel: str) -> list[Event]:
        now = self._service.now()
        try:
            return self._interpreter.events(report, self._service.situation, now, channel)
        except Exception as error:
            self.tally.note_rejected(f"trip {report.trip}: {self._reason(error)}")
            return []
        finally:
            self._health.note_reports(now)

    async def _apply(self, events: list[Event]) -> None:
        if not events:
            await asyncio.sleep(0)
            return
        for event, outcome in zip(events, await self._service.submit_events(events, self.name), strict=True):
            if outcome.result == "refused":
                self.tally.note_rejected(outcome.reason or "")
                self.tally.refused_trains += isinstance(event, ExtraTrain)
                self._health.note_reports(self._service.now())

    def status(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "format": self.settings.format,
            "problems": [f"{part}: {reason}" for part, reason in self.problems.items()],
            "age_s": self.age_s,
            "messages": self.messages,
            "failures": self.failures,
            **self.tally.as_json(),
        }
