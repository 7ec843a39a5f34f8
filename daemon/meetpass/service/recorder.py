"""Gets accepted events onto the disk, a group at a time, before anyone is told that they are safe."""

import asyncio
import sqlite3
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

from meetpass.journal import FeedNote, Journal, Snapshot, is_damage
from meetpass.service.context import Context
from meetpass.service.worker import Worker
from meetpass_engine.railway.revision import Revision

_RETRY_S = 1.0
_DISK_TROUBLE = (sqlite3.Error, OSError)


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

    async def append(self, lines: list[bytes], received: int, snapshot: Callable[[], Snapshot]) -> None:
        """Returns when the events are on disk, however long that takes.

        `snapshot` gives a state that includes them, to begin a new journal with if this one is damaged.
        """
        journal, context = self._journal, self._context
        while journal:
            try:
                with context.metrics.journal_commit.time():
                    await self._write(journal, lines, received, snapshot)
                break
            except _DISK_TROUBLE as error:
                if self.writable.is_set():
                    context.log.error("the journal cannot be written, so input waits", cause=str(error))
                    context.problems["disk"] = f"input waits, since the journal cannot be written: {error}"
                    self.writable.clear()
                await asyncio.sleep(_RETRY_S)
        if not self.writable.is_set():
            context.log.info("the journal can be written again")
            del context.problems["disk"]
            self.writable.set()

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

    async def _write(
        self, journal: Journal, lines: list[bytes], received: int, snapshot: Callable[[], Snapshot]
    ) -> None:
        try:
            await self._worker.do(lambda: journal.append(received, lines))
        except sqlite3.Error as error:
            if not is_damage(error):
                raise
            state = snapshot()
            self.report_damage([str(error)], await self._worker.do(lambda: journal.begin(state)))

    async def _try(self, what: str, write: Callable[[Journal], None]) -> None:
        """For what the journal is whole without."""
        if (journal := self._journal) is not None:
            try:
                await self._worker.do(lambda: write(journal))
            except _DISK_TROUBLE as error:
                self._context.log.warning(f"{what} could not be saved", cause=str(error))
