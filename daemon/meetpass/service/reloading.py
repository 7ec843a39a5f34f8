"""Moves the running daemon to another network or timetable, and keeps its state."""

import asyncio
from collections.abc import Callable

from meetpass.journal import FetchedTimetable
from meetpass.service.context import Context
from meetpass.service.intake import Intake
from meetpass.service.timetables import Timetables
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Event
from meetpass_engine.railway.railway import Railway


class Reloader:
    """Makes one change at a time. If the new railway is bad, the old one stays."""

    def __init__(
        self, context: Context, timetables: Timetables, intake: Intake, on_change: Callable[[], None]
    ) -> None:
        self._context, self._timetables, self._intake = context, timetables, intake
        self._on_change = on_change
        self._lock = asyncio.Lock()

    async def reload(self) -> bool:
        async with self._lock:
            problems = await self._change_railway(self._timetables.read_again)
        failure = "the last reload failed, so the old timetable is in use"
        self._context.set_problem("reload", failure if problems else None)
        return not problems

    async def take_timetable(self, make: Callable[[Timetables], FetchedTimetable | None]) -> list[str]:
        async with self._lock:
            return await self._change_railway(lambda: self._timetables.take(make(self._timetables)))

    def report_misfits(self, misfits: list[tuple[Event, str]]) -> None:
        if misfits:
            reasons = list(dict.fromkeys(reason for _, reason in misfits))[:20]
            log = self._context.log
            log.warning("some events do not fit this railway", count=len(misfits), reasons=reasons)

    def watch_expiry(self, now: int) -> None:
        warning = self._timetables.expiry_warning(now)
        if warning and warning != self._context.problems.get("timetable"):
            self._context.log.warning(warning)
        self._context.set_problem("timetable", warning)

    async def _change_railway(self, build: Callable[[], Railway]) -> list[str]:
        log, metrics = self._context.log, self._context.metrics
        try:
            if (railway := await asyncio.to_thread(build)) is self._intake.situation.railway:
                return []
            misfits = await self._intake.move_to(railway)
        except Exception as error:
            problems = list(error.problems) if isinstance(error, InputError) else [repr(error)]
            log.error("the reload failed, so the old files stay in use", problems=problems)
            metrics.reloads.labels("refused").inc()
            return problems
        metrics.reloads.labels("accepted").inc()
        log.info("reloaded", trains=len(railway.trains))
        self.report_misfits(misfits)
        self._on_change()
        return []
