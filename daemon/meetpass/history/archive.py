"""Keeps the record while the daemon runs. The event loop only hands over copies; a thread does the rest."""

import asyncio
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from aiohttp import web

from meetpass.history.keeper import Keeper
from meetpass.history.model import Entry
from meetpass.history.pacing import GivingWay, Pace
from meetpass.history.store import FOLDER, DayStore
from meetpass.journal import LogEntry
from meetpass.service import Service
from meetpass.service.context import Published
from meetpass.service.worker import Worker
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S

Wording = Callable[[Situation, Sequence[LogEntry]], Callable[[LogEntry], str]]
"""Given the situation and the logbook, gives what puts an entry into words."""

_TICK_S = 1.0
_IDLE_S = 60
"""The longest time between two saves, each of which also notes that the daemon is running."""
_REST_FACTOR = 100
"""A save is followed by a rest of so many times the processor time that it took."""
_MOST_WAITING = 200
"""Plans that the thread has not seen yet. Beyond that, as on a disk that hangs, each replaces the last."""
_UNDURABLE_DAYS = 7

_Result = TypeVar("_Result")


class Archive:
    """The record of past days. Without a state folder, it lasts only as long as the service."""

    def __init__(self, service: Service, wording: Wording) -> None:
        self._service, self._wording = service, wording
        self._scratch = (
            None
            if service.is_durable
            else tempfile.TemporaryDirectory("-meetpass", ignore_cleanup_errors=True)
        )
        self.store = DayStore(
            Path(self._scratch.name if self._scratch else service.settings.state_dir, FOLDER)
        )
        keep_days = _UNDURABLE_DAYS if self._scratch else service.settings.history.keep_days
        self._paced = GivingWay(service.way_is_clear)
        self._keeper = Keeper(self.store, service.situation.railway, keep_days, service.now(), self._paced)
        self._writer, self._reader = Worker("history"), Worker("reports")
        self._waiting: list[tuple[Situation, Revision | None]] = [(service.situation.copy(), None)]
        logged = service.logbook.entries
        self._entries = [entry for entry in logged if entry.time > logged[-1].time - DAY_S]
        """Those that the thread has not seen. At first, all that a crash may have kept from being saved."""
        self._saved_at, self._took_s = 0.0, 0.0
        self._problem: str | None = None
        service.on_revision.append(self._note_plan)
        service.before_forgetting.append(lambda situation: self._waiting.append((situation.copy(), None)))
        service.logbook.on_entry.append(lambda entry: self._entries.append(entry))

    async def run(self) -> None:
        await self._service.started()
        while True:
            rested_s = time.monotonic() - self._saved_at
            is_due = rested_s >= _IDLE_S or (
                self._keeper.has_news and rested_s >= _REST_FACTOR * self._took_s
            )
            await self._catch_up(save=is_due)
            await asyncio.sleep(_TICK_S)

    async def read(self, job: Callable[[DayStore, Pace], _Result]) -> _Result:
        """Runs a job on the record as it stands now."""
        await self._catch_up(save=True)
        return await self._reader.do(lambda: job(self.store, self._paced))

    async def close(self, app: web.Application) -> None:
        try:
            await (self._writer.do(self._scratch.cleanup) if self._scratch else self._catch_up(save=True))
        finally:
            self._writer.close()
            self._reader.close()

    def _note_plan(self, plan: Published) -> None:
        if len(self._waiting) >= _MOST_WAITING and self._waiting[-1][1] is not None:
            self._waiting.pop()
        self._waiting.append((self._service.situation.copy(), plan.revision))

    async def _catch_up(self, *, save: bool) -> None:
        service, now = self._service, self._service.now()
        latest = service.situation.copy()
        states = [*self._waiting, (latest, None)]
        entries = self._worded(latest, self._entries) if self._entries else ()
        self._waiting, self._entries = [], []
        trouble = await asyncio.shield(
            self._writer.do(lambda: self._keep(states, entries, now if save else None))
        )
        if save or trouble:
            self._saved_at = time.monotonic()
            self._report(trouble)

    def _report(self, trouble: Exception | None) -> None:
        service = self._service
        problems = [
            *([f"past days cannot be saved: {trouble}"] if trouble else ()),
            *self._keeper.damage[-1:],
        ]
        problem = "; ".join(problems) or None
        if problem and problem != self._problem:
            service.log.error("the record of past days has a problem", problem=problem, exc_info=trouble)
        self._problem = problem
        service.set_problem("history", problem)

    def _worded(self, situation: Situation, entries: Iterable[LogEntry]) -> Iterable[tuple[str, Entry]]:
        """What people did and were refused, but not the refused reports of feeds. It is worded when read."""
        words = self._wording(situation, list(self._service.logbook.entries))
        return (
            (one.key, Entry(one.time, one.author, one.source, one.action, words(one), one.result, one.reason))
            for one in entries
            if one.result == "accepted" or one.author is not None or one.source.endswith("/in/command")
        )

    def _keep(
        self,
        states: Iterable[tuple[Situation, Revision | None]],
        entries: Iterable[tuple[str, Entry]],
        now: int | None,
    ) -> Exception | None:
        """On the writer's thread. Saves if it is given the time. Gives whatever went wrong, for `status`."""
        try:
            for state in self._paced(states):
                self._keeper.observe(*state)
            self._keeper.log(entries)
            if now is not None:
                began = time.thread_time()
                self._keeper.save(now)
                self._took_s = time.thread_time() - began
        except Exception as error:
            return error
        return None


ARCHIVE = web.AppKey("archive", Archive)


def add_history(service: Service, wording: Wording) -> None:
    """Keeps each day's running from now on, and lets the service's routes find it under `ARCHIVE`."""
    if not service.settings.history.keep_days:
        return
    service.app[ARCHIVE] = archive = Archive(service, wording)
    service.add_task(archive.run)
    service.app.on_shutdown.append(archive.close)
