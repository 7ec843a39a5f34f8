"""Reads a journal without changing it, and gets what it can from a damaged one."""

import contextlib
import sqlite3
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from meetpass.journal import codec
from meetpass.journal.disk import explained
from meetpass.journal.files import KeptFiles
from meetpass.journal.logbook import LogEntry
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Event

JOURNAL_FILE = "journal.sqlite"

_MAX_GAP = 2000
"""After so many missing batches in a row, a damaged journal is taken to have ended."""


class Batch(NamedTuple):
    received: int
    events: list[Event]


@dataclass
class Contents:
    """A snapshot, as the first batch, and the batches after it."""

    area: str | None = None
    since: int | None = None
    forgotten_before: int = 0
    batches: list[Batch] = field(default_factory=list)
    plan: codec.Plan = field(default_factory=dict)
    feed_notes: dict[str, list[codec.FeedNote]] = field(default_factory=dict)
    logbook: list[LogEntry] = field(default_factory=list)
    files: KeptFiles | None = None
    """Those that the newest snapshot is about."""
    damage: list[str] = field(default_factory=list)


def is_damage(error: BaseException) -> bool:
    """As against trouble that passes, such as a full disk, a lock or a missing permission."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
    damage = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return isinstance(error, sqlite3.DatabaseError | UnicodeError) and code in damage


def read_journal(path: Path, *, back_to: int | None = None) -> Contents:
    """From the newest snapshot or, given `back_to`, the newest that is no later. Failing that, the oldest."""
    contents = Contents()
    with explained(path.parent, f"{path}: it cannot be opened"):
        uri = f"{path.absolute().as_uri()}?mode=ro"
        with contextlib.closing(sqlite3.connect(uri, uri=True, isolation_level=None)) as database:
            _Reader(database, contents).read(path, back_to)
    return contents


class _Reader:
    def __init__(self, database: sqlite3.Connection, contents: Contents) -> None:
        self._database = database
        self._contents = contents
        self._failed_queries = 0

    def read(self, path: Path, back_to: int | None) -> None:
        contents = self._contents
        # One transaction, so that a running daemon's pruning cannot open a gap. The pragma lets SQLite
        # read a file that has been cut short.
        self._rows("PRAGMA writable_schema = ON")
        self._rows("BEGIN")
        version = next((row[0] for row in self._rows("PRAGMA user_version")), 0)
        if version > codec.FORMAT_VERSION:
            raise InputError(
                f"{path}: it has format {version}, and this Meetpass reads format {codec.FORMAT_VERSION}; "
                "install the newer Meetpass again, or restore a backup"
            )
        for (verdict,) in self._rows("PRAGMA quick_check(1)"):
            if verdict != "ok":
                self._note(" ".join(str(verdict).split()))
        for contents.area, contents.since in self._rows("SELECT area, since FROM origin"):
            break
        if not isinstance(contents.since, int) or not isinstance(contents.area, str):
            contents.area = contents.since = None
            self._note("its first record is missing")
        self._read_batches(after=self._read_snapshot(back_to))
        for (body,) in self._rows("SELECT body FROM plan"):
            with self._decoding("the last plan"):
                contents.plan = codec.unpack_plan(body)
        tables = {name for (name,) in self._rows("SELECT name FROM sqlite_master")}
        if "logbook" in tables:
            for number, body in self._rows("SELECT number, body FROM logbook ORDER BY number"):
                with self._decoding(f"logbook entry {number}"):
                    contents.logbook.append(LogEntry.decoded(zlib.decompress(body)))
        if "files" in tables:
            for row in self._rows("SELECT digest, network, timetable, timetable_name FROM files"):
                contents.files = KeptFiles(*row)
        if "feed_notes" in tables:
            for feed, *note in self._rows("SELECT feed, train, date, kept_until, body FROM feed_notes"):
                contents.feed_notes.setdefault(feed, []).append(codec.FeedNote(*note))

    def _read_snapshot(self, back_to: int | None) -> int:
        listed = self._rows("SELECT id, taken_at FROM snapshots ORDER BY id")
        early = [row for row in listed if back_to is None or (isinstance(row[1], int) and row[1] <= back_to)]
        for number, _ in (*reversed(early), *(row for row in listed if row not in early)):
            query = "SELECT after_batch, taken_at, forgotten_before, body FROM snapshots WHERE id = ?"
            for after, taken_at, forgotten_before, body in self._rows(query, number):
                with self._decoding(f"snapshot {number}"):
                    self._contents.forgotten_before, last = int(forgotten_before), int(after)
                    self._contents.batches.append(Batch(int(taken_at), codec.unpack_events(body)))
                    return last
        self._note("no snapshot can be read")
        return next((int(row[0] or 1) - 1 for row in self._rows("SELECT min(id) FROM batches")), 0)

    def _read_batches(self, after: int) -> None:
        for number, received, body in self._batch_rows(after):
            if number != after + 1:
                self._note(f"batches {after + 1} to {number - 1} are missing")
            after = number
            with self._decoding(f"batch {number}"):
                self._contents.batches.append(Batch(int(received), codec.unpack_events(body)))

    def _batch_rows(self, after: int) -> Iterator[Any]:
        failed = self._failed_queries
        rows = self._rows("SELECT id, received, body FROM batches WHERE id > ? ORDER BY id", after)
        yield from rows
        if self._failed_queries == failed:
            return
        # A scan ends at a bad page, but a look-up can still reach the pages beyond it.
        number = last_found = rows[-1][0] if rows else after
        while (number := number + 1) <= last_found + _MAX_GAP:
            for row in self._rows("SELECT id, received, body FROM batches WHERE id = ?", number):
                last_found = number
                yield row

    def _rows(self, query: str, *values: object) -> list[Any]:
        """Those that come before any damage."""
        rows: list[Any] = []
        try:
            rows.extend(self._database.execute(query, values))
        except (sqlite3.DatabaseError, UnicodeError) as error:
            if not is_damage(error):
                raise
            self._failed_queries += 1
            self._note(str(error))
        return rows

    @contextlib.contextmanager
    def _decoding(self, what: str) -> Iterator[None]:
        try:
            yield
        except codec.UNREADABLE:
            self._note(f"{what} cannot be read")

    def _note(self, damage: str) -> None:
        if damage not in self._contents.damage:
            self._contents.damage.append(damage)
