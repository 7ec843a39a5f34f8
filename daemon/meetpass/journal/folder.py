"""The state folder: its lock, its revision counter, and the recovery of the situation from its journal."""

import os
import sqlite3
import threading
from dataclasses import dataclass, field
from pathlib import Path

from meetpass.journal.codec import FeedNote, Plan
from meetpass.journal.reading import Contents, read_journal
from meetpass.journal.store import Journal, Snapshot
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Event
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.situation import Situation

_RESERVED_NUMBERS = 100


class RevisionCounter:
    """Gives numbers that only grow. They are reserved on disk in blocks, so a crash skips some.

    The file is overwritten in place, which a full disk allows, and lies outside the journal, so that damage
    to the one leaves the other.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._lock = threading.Lock()
        stored = path.read_bytes().strip() if path and path.exists() else b""
        self.last = self._reserved = int(stored) if stored.isdigit() and len(stored) <= 20 else 0
        self.has_forgotten = path is not None and not self.last
        """It is new or was lost, so the broker may know of higher numbers."""

    def next(self, above: int = 0) -> int:
        with self._lock:
            number = max(self.last, above) + 1
            if number > self._reserved:
                self._store(number + _RESERVED_NUMBERS)
            self.last = number
            return number

    def close(self) -> None:
        with self._lock:
            self._store(self.last)
            self._path = None

    def _store(self, reserved: int) -> None:
        if self._path is not None:
            with os.fdopen(os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
                file.write(b"%020d\n" % reserved)
                file.truncate()
                os.fsync(file.fileno())
        self._reserved = reserved


@dataclass
class Recovery:
    situation: Situation
    snapshot_at: int
    events_since_snapshot: int = 0
    forgotten_before: int = 0
    plan: Plan = field(default_factory=dict)
    feed_notes: dict[str, list[FeedNote]] = field(default_factory=dict)
    """By feed."""
    misfits: list[tuple[Event, str]] = field(default_factory=list)
    """Journalled events that today's network or timetable has no place for."""
    damage: list[str] = field(default_factory=list)
    kept_in: Path | None = None
    """Where a damaged journal was put."""


class StateFolder:
    """Held by one daemon at a time."""

    def __init__(self, folder: Path, area: str) -> None:
        # Imported here so that the commands that keep no state also run where there is no fcntl.
        import fcntl

        folder.mkdir(parents=True, exist_ok=True)
        self._area = area
        self._lock = (folder / "lock").open("ab")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise InputError(f"{folder}: another daemon is using this state folder") from None
        self.journal = Journal(folder, area)
        self.counter = RevisionCounter(folder / "revision")

    def recover(self, railway: Railway, now: int) -> Recovery:
        path = self.journal.path
        existed = path.exists()
        contents = read_journal(path) if existed else Contents()
        if contents.area not in (None, self._area) and not contents.damage:
            raise InputError(f"{path}: it belongs to the area {contents.area!r}; give each its own state_dir")
        situation = Situation(railway, now if contents.since is None else contents.since)
        recovery = Recovery(
            situation,
            snapshot_at=contents.batches[0].received if contents.batches else now,
            events_since_snapshot=sum(len(batch.events) for batch in contents.batches[1:]),
            forgotten_before=contents.forgotten_before,
            plan=contents.plan,
            feed_notes={} if contents.damage else contents.feed_notes,
            damage=contents.damage,
        )
        for event in (event for batch in contents.batches for event in batch.events):
            try:
                situation.apply(event)
            except InputError as error:
                recovery.misfits.append((event, str(error)))
        if contents.damage or not existed:
            try:
                recovery.kept_in = self.journal.begin(Snapshot(situation, now, contents.forgotten_before))
            except sqlite3.Error as error:
                raise InputError(f"{path}: it cannot be written: {error}") from None
        return recovery

    def close(self) -> None:
        try:
            self.counter.close()
            self.journal.close()
        finally:
            self._lock.close()
