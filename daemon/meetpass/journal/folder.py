"""The state folder: its lock, its revision counter, and the recovery of the situation from its journal."""

import os
import threading
from dataclasses import dataclass, field
from pathlib import Path

from meetpass.journal.codec import FeedNote, Plan
from meetpass.journal.disk import explained
from meetpass.journal.files import KeptFiles
from meetpass.journal.logbook import LogEntry
from meetpass.journal.reading import Contents, read_journal
from meetpass.journal.store import Journal, Snapshot
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Closure, Event, Order, Restriction, Withdraw
from meetpass_engine.railway.losses import Loss
from meetpass_engine.railway.notices import has_ended
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.situation import MEMORY_S, Situation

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
    logbook: list[LogEntry] = field(default_factory=list)
    files: KeptFiles | None = None
    """Those of the situation's railway."""
    losses: list[Loss] = field(default_factory=list)
    """What changed files would have lost, so that the situation is still on the old ones."""
    dropped: list[Loss] = field(default_factory=list)
    """What has been lost, since the old files are not known."""

    def live_misfits(self, now: int) -> list[Loss]:
        """The misfits that may still matter. Without their own railway, only their times can tell."""
        last: dict[str, Loss | None] = {}
        for event, reason in self.misfits:
            if isinstance(event, Closure | Restriction):
                name, standing = f"{type(event).__name__.lower()} {event.id}", self.situation.notice(event)
                is_over = has_ended(event, now) or (standing is not None and standing.time >= event.time)
            elif isinstance(event, Withdraw):
                name, is_over = f"order {event.order}", True
            elif isinstance(event, Order):
                name, is_over = f"order {event.id}", event.time < now - MEMORY_S
            else:
                name, is_over = f"news of train {event.train}", event.time < now - MEMORY_S
            last[name] = None if is_over else Loss(f"{name} ({reason})")
        return list(filter(None, last.values()))


def replayed(contents: Contents, railway: Railway, now: int) -> Recovery:
    """A journal's state on a railway. An event written for another one is carried over if it can be."""
    situation = Situation(railway, now if contents.since is None else contents.since)
    recovery = Recovery(
        situation,
        snapshot_at=contents.batches[0].received if contents.batches else now,
        events_since_snapshot=sum(len(batch.events) for batch in contents.batches[1:]),
        forgotten_before=contents.forgotten_before,
        plan=contents.plan,
        feed_notes={} if contents.damage else contents.feed_notes,
        damage=contents.damage,
        logbook=contents.logbook,
    )
    for event in (event for batch in contents.batches for event in batch.events):
        try:
            situation.apply(event)
        except InputError as error:
            try:
                situation.apply(situation.carried(event))
            except InputError:
                recovery.misfits.append((event, str(error)))
    return recovery


class StateFolder:
    """Held by one daemon at a time."""

    def __init__(self, folder: Path, area: str) -> None:
        # Imported here so that the commands that keep no state also run where there is no fcntl.
        import fcntl

        self._area = area
        with explained(folder, f"{folder}: the state folder cannot be written"):
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / "lock").open("ab")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise InputError(f"{folder}: another daemon is using this state folder") from None
        self.journal = Journal(folder, area)
        self.counter = RevisionCounter(folder / "revision")

    def read(self) -> Contents:
        path = self.journal.path
        contents = read_journal(path) if path.exists() else Contents()
        if contents.area not in (None, self._area) and not contents.damage:
            raise InputError(f"{path}: it belongs to the area {contents.area!r}; give each its own state_dir")
        return contents

    def recover(
        self, railway: Railway, now: int, contents: Contents | None = None, files: KeptFiles | None = None
    ) -> Recovery:
        """`contents` saves reading them again. `files` are the railway's, for a new journal to keep."""
        path = self.journal.path
        recovery = replayed(contents or self.read(), railway, now)
        recovery.files = files
        if recovery.damage or not path.exists():
            snapshot = Snapshot(recovery.situation, now, recovery.forgotten_before, files)
            with explained(path.parent, f"{path}: it cannot be written"):
                recovery.kept_in = self.journal.begin(snapshot, recovery.logbook)
        return recovery

    def close(self) -> None:
        try:
            self.counter.close()
            self.journal.close()
        finally:
            self._lock.close()
