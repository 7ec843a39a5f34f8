"""Gets accepted events onto the disk, a group at a time, before anyone is told that they are safe."""

import asyncio
import sqlite3
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

from meetpass.journal import FeedNote, Journal, LogEntry, Snapshot, is_damage
from meetpass.journal.disk import DISK_TROUBLE, disk_trouble, explained
from meetpass.service.context import Context
from meetpass.service.worker import Worker
from meetpass_engine.railway.revision import Revision

_State = Callable[[], tuple[Snapshot, list[LogEntry]]]


class Recorder:
    """The journal, as the event loop uses it. With no journal, nothing is kept."""

    def __init__(self, context: Context, journal: Journal | None) -> None:
        self.writable = asyncio.Event()
        self.writable.set()
        self._worker = Worker("journal")
        self._context = context
        self._journal = journal
        context.metrics.journal_writable.set_function(self.writable.is_set)
        if journal:
            context.metrics.journal_size.set_function(journal.size_bytes)

    async def append(self, lines: list[bytes], received: int, state: _State) -> bool:
        """Says whether the lines are on disk. If they are not, none of them is.

        `state` gives one that includes them, to begin a new journal with if this one is damaged.
        """
        journal, context = self._journal, self._context
        if journal is None:
            return True
        try:
            with context.metrics.journal_commit.time():
                await self._write(journal, lines, received, state)
        except DISK_TROUBLE as error:
            if self.writable.is_set():
                cause = disk_trouble(error, journal.path.parent)
                context.log.error("the journal cannot be written, so input waits", cause=cause)
                context.problems["disk"] = (
                    f"reports wait and orders are refused, since the journal cannot be written: {cause}"
                )
                self.writable.clear()
            return False
        if not self.writable.is_set():
            context.log.info("the journal can be written again")
            del context.problems["disk"]
            self.writable.set()
        return True

    async def rebase(self, snapshot: Snapshot) -> None:
        """Stores a situation on another railway, which later events need. Raises InputError if it cannot."""
        if (journal := self._journal) is not None:
            with explained(journal.path.parent, "the journal cannot be written"):
                await self._worker.do(lambda: journal.snapshot(snapshot, keep_from=0))

    async def snapshot(self, snapshot: Snapshot, keep_from: int) -> None:
        await self._try("a snapshot", lambda journal: journal.snapshot(snapshot, keep_from))

    async def save_plan(self, revision: Revision) -> float:
        """Gives the time that it took."""
        began = time.monotonic()
        await self._try("the plan", lambda journal: journal.save_plan(revision))
        return time.monotonic() - began

    async def save_feed_notes(self, feed: str, notes: list[FeedNote]) -> None:
        await self._try("what a feed has said", lambda journal: journal.save_feed_notes(feed, notes))

    def close(self, release: Callable[[], None]) -> Awaitable[None]:
        """`release` runs after any write that is under way, whether or not the caller waits for it."""
        released = self._worker.do(release)
        self._worker.close()
        return asyncio.shield(released)

    def report_damage(self, damage: list[str], kept_in: Path | None) -> None:
        context = self._context
        context.log.error(
            "the journal is damaged; a new one is begun", damage=damage[:10], kept_in=str(kept_in)
        )
        context.metrics.journal_damaged.set(1)
        context.problems["journal"] = "the journal was damaged, so reports, closures or orders may be missing"

    async def _write(self, journal: Journal, lines: list[bytes], received: int, state: _State) -> None:
        try:
            await self._worker.do(lambda: journal.append(received, lines))
        except sqlite3.Error as error:
            if not is_damage(error):
                raise
            snapshot, logbook = state()
            self.report_damage([str(error)], await self._worker.do(lambda: journal.begin(snapshot, logbook)))

    async def _try(self, what: str, write: Callable[[Journal], None]) -> None:
        """For what the journal is whole without."""
        if (journal := self._journal) is not None:
            try:
                await self._worker.do(lambda: write(journal))
            except DISK_TROUBLE as error:
                self._context.log.warning(f"{what} could not be saved", cause=str(error))
