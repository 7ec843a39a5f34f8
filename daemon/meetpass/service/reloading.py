"""Moves the daemon to another network or timetable with its state, unless something live would be lost."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from functools import partial

from meetpass.journal import FetchedTimetable, Recovery, Snapshot, StateFolder
from meetpass.journal.disk import DISK_TROUBLE, explained
from meetpass.service.context import Context
from meetpass.service.intake import Intake
from meetpass.service.timetables import Edition, Timetables
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Event
from meetpass_engine.railway.losses import Loss, Move, move
from meetpass_engine.railway.situation import Situation

_NAMED = 5
_LOGGED = 200


def recover(folder: StateFolder, timetables: Timetables, now: int) -> Recovery:
    """A start on changed files is a reload: the state is read on the old ones, and then carried over."""
    contents, new = folder.read(), timetables.edition
    if (old := timetables.earlier(contents.files)) is None:
        recovery = folder.recover(new.railway, now, contents, new.kept)
        if contents.files is None or new.kept is None or contents.files.digest != new.kept.digest:
            recovery.dropped = recovery.live_misfits(now)
        # Events that do not fit are still there for the right files, so these must not pass for those.
        if new.kept and not recovery.misfits:
            with contextlib.suppress(*DISK_TROUBLE):
                folder.journal.save_files(new.kept)
        return recovery
    recovery = folder.recover(old.railway, now, contents, old.kept)
    moved = move(recovery.situation, new.railway, now)
    if moved.losses:
        timetables.use(old)
        recovery.losses = moved.losses
        return recovery
    path = folder.journal.path
    with explained(path.parent, f"{path}: it cannot be written"):
        folder.journal.snapshot(Snapshot(moved.situation, now, recovery.forgotten_before, new.kept), 0)
    recovery.situation, recovery.files = moved.situation, new.kept
    return recovery


class Reloader:
    """Makes one change at a time. If the new railway is bad, the old one stays."""

    def __init__(
        self, context: Context, timetables: Timetables, intake: Intake, on_change: Callable[[], None]
    ) -> None:
        self._context, self._timetables, self._intake = context, timetables, intake
        self._on_change = on_change
        self._lock = asyncio.Lock()

    async def reload(self, *, force: bool = False) -> bool:
        async with self._lock:
            try:
                losses = await self._change(await asyncio.to_thread(self._timetables.read_again), force)
            except Exception as error:
                cause = self._note_failure(error)[0][:300]
                problem = f"the last reload failed, so the old timetable is in use: {cause}"
                self._context.set_problem("reload", problem)
                return False
        if losses and not force:
            self._report_refusal(losses)
            return False
        self._context.set_problem("reload", None)
        self._context.set_problem("carried", f"a forced reload dropped {_named(losses)}" if losses else None)
        if losses:
            self._context.log.warning("the reload was forced", lost=[one.text for one in losses[:_LOGGED]])
        return True

    async def take_timetable(self, make: Callable[[Timetables], FetchedTimetable | None]) -> list[str]:
        """No one is there to force a fetched timetable, so it keeps the runs that it would lose."""
        timetables = self._timetables
        async with self._lock:
            try:
                if edition := await asyncio.to_thread(lambda: timetables.with_fetched(make(timetables))):
                    await self._renew(edition)
            except Exception as error:
                return self._note_failure(error)
        return []

    def report_recovery(self, recovery: Recovery) -> None:
        self._log_misfits(recovery.misfits)
        if recovery.losses:
            self._report_refusal(recovery.losses)
        elif recovery.dropped:
            problem = f"the network and timetable have no place for {_named(recovery.dropped)}"
            self._context.set_problem("carried", problem)

    def watch_expiry(self, now: int) -> None:
        warning = self._timetables.expiry_warning(now)
        if warning and warning != self._context.problems.get("timetable"):
            self._context.log.warning(warning)
        self._context.set_problem("timetable", warning)

    async def _change(self, edition: Edition, force: bool) -> list[Loss]:
        """Gives what would be lost. If that is anything, the change is made only by force."""
        async with self._intake.standing_still():
            moved = await asyncio.to_thread(move, self._situation, edition.railway, self._context.now())
            if force or not moved.losses:
                await self._adopt(edition, moved)
        return moved.losses

    async def _renew(self, edition: Edition) -> None:
        async with self._intake.standing_still():
            job = partial(self._timetables.renewed, edition, self._situation, self._context.now())
            if renewal := await asyncio.to_thread(job):
                await self._adopt(*renewal)

    async def _adopt(self, edition: Edition, moved: Move) -> None:
        await self._intake.move_to(moved.situation, edition.kept)
        self._timetables.use(edition)
        self._context.metrics.reloads.labels("accepted").inc()
        self._context.log.info("reloaded", trains=len(edition.railway.trains))
        self._log_misfits(moved.misfits)
        self._on_change()

    @property
    def _situation(self) -> Situation:
        return self._intake.situation.copy()

    def _note_failure(self, error: Exception) -> list[str]:
        problems = list(error.problems) if isinstance(error, InputError) else [repr(error)]
        self._context.log.error("the reload failed, so the old files stay in use", problems=problems)
        self._context.metrics.reloads.labels("refused").inc()
        return problems

    def _report_refusal(self, losses: list[Loss]) -> None:
        self._note_failure(InputError(*(f"it would lose {loss.text}" for loss in losses[:_LOGGED])))
        self._context.set_problem(
            "reload",
            f"the last reload failed, so the old timetable is in use: it would lose {_named(losses)}. "
            "Reload later, or force it with SIGUSR1",
        )

    def _log_misfits(self, misfits: list[tuple[Event, str]]) -> None:
        if misfits:
            reasons = list(dict.fromkeys(reason for _, reason in misfits))[:20]
            log = self._context.log
            log.warning("some events do not fit this railway", count=len(misfits), reasons=reasons)


def _named(losses: Sequence[Loss]) -> str:
    more = f"; and {len(losses) - _NAMED:,} more" if len(losses) > _NAMED else ""
    return "; ".join(loss.text for loss in losses[:_NAMED]) + more
