"""Carries one feed's messages into the service, and knows how the feed is doing."""

import asyncio
from collections.abc import Sequence
from typing import Any

from meetpass.feeds.interpreter import Interpreter
from meetpass.feeds.parsing import parse
from meetpass.feeds.reports import Parsed, TripReport
from meetpass.feeds.tally import Tally
from meetpass.service import Service
from meetpass.settings.feeds import FeedSettings
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Event

_THREAD_BYTES = 64 * 1024
"""More than this is parsed off the event loop."""
_BATCH_REPORTS = 16
_PUBLISHED_PROBLEMS = 5


class Intake:
    def __init__(self, settings: FeedSettings, name: str, service: Service) -> None:
        self.settings, self.name = settings, name
        self.tally = Tally()
        self._interpreter = Interpreter(name, self.tally, extra_trains=settings.extra_trains)
        self.messages = 0
        self.failures = 0
        self._heard_at: int | None = None
        self.problems: dict[str, str] = {}
        """What is wrong at present, by the part of the feed that it is wrong with."""
        self._service = service
        self._turn = asyncio.Lock()

    def failed(self, part: str, reason: str) -> None:
        self.failures += 1
        if self.problems.get(part) != reason:
            self._service.log.warning("feed failed", feed=self.name, part=part, reason=reason)
        self.problems[part] = reason

    def succeeded(self, part: str) -> None:
        if self.problems.pop(part, None):
            self._service.log.info("feed recovered", feed=self.name, part=part)

    def heard(self) -> None:
        """The source is alive, whether or not it has news."""
        self._heard_at = self._service.now()
        self._service.heard()

    async def take(self, payloads: Sequence[bytes]) -> bool:
        """Returns once the events are journalled. False if a payload could not be read at all."""
        async with self._turn:
            parsed = [await self._parse(payload) for payload in payloads]
            await self._submit([report for one in parsed if one for report in one.reports])
        return None not in parsed

    async def _parse(self, payload: bytes) -> Parsed | None:
        self.messages += 1
        arguments = (
            self.settings.format,
            payload,
            "the message",
            self._service.situation.railway.network.timezone,
        )
        try:
            if len(payload) > self.settings.max_bytes:
                raise InputError(f"the message is larger than max_bytes, {self.settings.max_bytes}")
            large = len(payload) > _THREAD_BYTES
            parsed = await asyncio.to_thread(parse, *arguments) if large else parse(*arguments)
        except InputError as error:
            self._reject([str(error)], payload)
            return None
        self._reject(parsed.problems, payload)
        self.heard()
        return parsed

    def _reject(self, problems: list[str], payload: bytes) -> None:
        for problem in problems:
            self.tally.note_rejected(problem)
        for problem in problems[:_PUBLISHED_PROBLEMS]:
            self._service.reject(self.name, problem, payload)

    async def _submit(self, reports: list[TripReport]) -> None:
        events: list[Event] = []
        trips: set[str] = set()
        for report in reports:
            # A report is read against the situation, which must first hold the trip's earlier ones.
            if report.trip in trips or len(trips) >= _BATCH_REPORTS:
                await self._flush(events)
                events, trips = [], set()
            trips.add(report.trip)
            events += self._interpreter.events(report, self._service.situation, self._service.now())
        await self._flush(events)

    async def _flush(self, events: list[Event]) -> None:
        if not events:
            await asyncio.sleep(0)
            return
        for outcome in await self._service.submit_events(events, self.name):
            if outcome.result == "refused":
                self.tally.note_rejected(outcome.reason or "")

    def status(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "format": self.settings.format,
            "problems": [f"{part}: {reason}" for part, reason in self.problems.items()],
            "age_s": None if self._heard_at is None else self._service.now() - self._heard_at,
            "messages": self.messages,
            "failures": self.failures,
            **self.tally.as_json(),
        }
