"""Writes the journal: batches of accepted events, snapshots of the state, the logbook, and what they need."""

import contextlib
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

from meetpass.journal import codec
from meetpass.journal.files import KeptFiles
from meetpass.journal.logbook import ENTRY_TAG, KEPT_ENTRIES, LogEntry
from meetpass.journal.reading import JOURNAL_FILE
from meetpass_engine.railway.revision import RevisedTrain, Revision
from meetpass_engine.railway.situation import Situation

_SIDE_FILES = ("-wal", "-shm", "-journal")
_WRITING = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA wal_autocheckpoint = 64;
PRAGMA journal_size_limit = 262144;
"""
_LATER_TABLES = """
CREATE TABLE IF NOT EXISTS feed_notes (
    feed TEXT NOT NULL,
    train TEXT NOT NULL,
    date TEXT NOT NULL,
    kept_until INTEGER NOT NULL,
    body BLOB NOT NULL,
    PRIMARY KEY (feed, train, date)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS logbook (number INTEGER PRIMARY KEY, result TEXT NOT NULL, body BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS files (
    digest TEXT NOT NULL,
    network BLOB NOT NULL,
    timetable BLOB NOT NULL,
    timetable_name TEXT NOT NULL
);
"""
_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
PRAGMA user_version = {codec.FORMAT_VERSION};
CREATE TABLE origin (area TEXT NOT NULL, since INTEGER NOT NULL);
CREATE TABLE batches (id INTEGER PRIMARY KEY, received INTEGER NOT NULL, body BLOB NOT NULL);
CREATE TABLE snapshots (
    id INTEGER PRIMARY KEY,
    after_batch INTEGER NOT NULL,
    taken_at INTEGER NOT NULL,
    forgotten_before INTEGER NOT NULL,
    body BLOB NOT NULL
);
CREATE TABLE plan (id INTEGER PRIMARY KEY, body BLOB NOT NULL);
{_LATER_TABLES}
"""


class Snapshot(NamedTuple):
    situation: Situation
    """A copy, which nothing changes."""
    taken_at: int
    forgotten_before: int
    files: KeptFiles | None = None
    """Those of the situation's railway."""


class Journal:
    """For one thread at a time. What a method has written when it returns survives a power cut."""

    def __init__(self, folder: Path, area: str) -> None:
        self.path = folder / JOURNAL_FILE
        self._area = area
        self._database: sqlite3.Connection | None = None
        self._last_batch = 0
        self._plan_lines: WeakKeyDictionary[RevisedTrain, bytes] = WeakKeyDictionary()

    def begin(self, snapshot: Snapshot, logbook: Sequence[LogEntry] = ()) -> Path | None:
        """Start a new journal. Any old one is first copied to a folder of its own, which is returned."""
        draft = self.path.with_name("journal.draft")
        for suffix in ("", *_SIDE_FILES):
            Path(f"{draft}{suffix}").unlink(missing_ok=True)
        with contextlib.closing(sqlite3.connect(draft)) as database:
            database.executescript(_SCHEMA)
            database.execute("INSERT INTO origin VALUES (?, ?)", (self._area, snapshot.situation.since))
            _insert_snapshot(database, snapshot, 0)
            _insert_entries(database, logbook)
            database.commit()
        kept = self._copy_aside()
        self.close()
        for suffix in _SIDE_FILES:
            Path(f"{self.path}{suffix}").unlink(missing_ok=True)
        draft.replace(self.path)
        sync_to_disk(self.path.parent)
        return kept

    def append(self, received: int, lines: Sequence[bytes]) -> None:
        """Events and logbook entries, all or none, in one flush. After a failure it may be called again."""
        events = [line for line in lines if not line.startswith(ENTRY_TAG)]
        with self._transaction() as database:
            if events:
                row = self._last_batch + 1, received, codec.pack(events)
                database.execute("REPLACE INTO batches VALUES (?, ?, ?)", row)
            if len(events) < len(lines):
                _insert_entries(
                    database, [LogEntry.decoded(one) for one in lines if one.startswith(ENTRY_TAG)]
                )
        self._last_batch += bool(events)

    def snapshot(self, snapshot: Snapshot, keep_from: int) -> None:
        """Add a snapshot, and drop what is not needed to rebuild the state at `keep_from` or later.

        The snapshot before this one always stays, in case this one is damaged.
        """
        with self._transaction() as database:
            query = "SELECT id, after_batch FROM snapshots WHERE taken_at <= ? ORDER BY id DESC"
            if oldest_needed := database.execute(f"{query} LIMIT 1", (keep_from,)).fetchone():
                database.execute("DELETE FROM snapshots WHERE id < ?", oldest_needed[:1])
                database.execute("DELETE FROM batches WHERE id <= ?", oldest_needed[1:])
            _insert_snapshot(database, snapshot, self._last_batch)
            database.execute("DELETE FROM feed_notes WHERE kept_until < ?", (snapshot.forgotten_before,))
            newest = "SELECT number FROM logbook WHERE result = ?1 ORDER BY number DESC LIMIT 1 OFFSET ?2"
            database.executemany(
                f"DELETE FROM logbook WHERE result = ?1 AND number <= ({newest})",
                (("accepted", KEPT_ENTRIES), ("refused", KEPT_ENTRIES)),
            )

    def save_files(self, files: KeptFiles) -> None:
        with self._transaction() as database:
            _replace_files(database, files)

    def save_feed_notes(self, feed: str, notes: Sequence[codec.FeedNote]) -> None:
        with self._transaction() as database:
            database.executemany(
                "REPLACE INTO feed_notes VALUES (?, ?, ?, ?, ?)", ((feed, *note) for note in notes)
            )

    def save_plan(self, revision: Revision) -> None:
        self._open().execute(
            "REPLACE INTO plan VALUES (1, ?)", (codec.pack_plan(revision, self._plan_lines),)
        )

    def size_bytes(self) -> int:
        size = 0
        for suffix in ("", *_SIDE_FILES):
            with contextlib.suppress(OSError):
                size += Path(f"{self.path}{suffix}").stat().st_size
        return size

    def close(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None

    def _open(self) -> sqlite3.Connection:
        if self._database is None:
            database = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
            try:
                database.executescript(_WRITING)
                _upgrade(database)
                (self._last_batch,) = database.execute(
                    "SELECT max((SELECT ifnull(max(id), 0) FROM batches), max(after_batch)) FROM snapshots"
                ).fetchone()
            except sqlite3.Error:
                database.close()
                raise
            self._database = database
        return self._database

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._open() as database:
            database.execute("BEGIN IMMEDIATE")
            yield database

    def _copy_aside(self) -> Path | None:
        if not self.path.exists():
            return None
        kept = Path(tempfile.mkdtemp(prefix="damaged-", dir=self.path.parent))
        try:
            for file in self.path.parent.glob(f"{JOURNAL_FILE}*"):
                sync_to_disk(Path(shutil.copy2(file, kept)))
            sync_to_disk(kept)
        except OSError:
            shutil.rmtree(kept, ignore_errors=True)
            raise
        return kept


def sync_to_disk(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _upgrade(database: sqlite3.Connection) -> None:
    """Marks an older journal before it is written to, so that an older release cannot misread the rest."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version < codec.FORMAT_VERSION:
        database.execute(f"PRAGMA user_version = {codec.FORMAT_VERSION}")
    database.executescript(_LATER_TABLES)


def _insert_snapshot(database: sqlite3.Connection, snapshot: Snapshot, after_batch: int) -> None:
    body = codec.pack(map(codec.encode_event, snapshot.situation.events()))
    database.execute(
        "INSERT INTO snapshots VALUES (NULL, ?, ?, ?, ?)",
        (after_batch, snapshot.taken_at, snapshot.forgotten_before, body),
    )
    if snapshot.files:
        _replace_files(database, snapshot.files)


def _replace_files(database: sqlite3.Connection, files: KeptFiles) -> None:
    if database.execute("SELECT digest FROM files").fetchall() != [(files.digest,)]:
        database.execute("DELETE FROM files")
        database.execute("INSERT INTO files VALUES (?, ?, ?, ?)", files)


def _insert_entries(database: sqlite3.Connection, entries: Sequence[LogEntry]) -> None:
    rows = ((entry.number, entry.result, codec.pack([entry.encoded()])) for entry in entries)
    database.executemany("REPLACE INTO logbook VALUES (?, ?, ?)", rows)
