"""The logbook: each dispatcher's order, entry and acknowledgement, with its author and its outcome."""

import secrets
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from heapq import merge
from typing import Literal

import orjson

from meetpass.journal.codec import decode_event, encode_event
from meetpass_engine.railway.events import Event

KEPT_ENTRIES = 5000
"""So many accepted entries are kept, and as many refused ones, so that a faulty sender displaces no order."""
ENTRY_TAG = b"entry "


@dataclass(frozen=True, kw_only=True)
class LogEntry:
    """One thing that was asked of the daemon. It is stored by its fields' names."""

    number: int = 0
    """Its place in this daemon's logbook."""
    key: str = field(default_factory=lambda: secrets.token_hex(8))
    """What it is known by in any copy."""
    time: int
    """By the daemon's clock."""
    author: str | None = None
    source: str
    """The topic or page that it came by."""
    action: str
    """The command's name, or the kind of report."""
    id: str | None = None
    result: Literal["accepted", "refused"] = "accepted"
    reason: str | None = None
    events: tuple[Event, ...] = ()
    """What it says, as far as it could be read."""
    subject: str = ""
    """The id of the proposal that is accepted, or of the decision that is acknowledged."""
    text: str = ""
    """That proposal's or decision's words."""
    undo: bool = False
    """It takes an acknowledgement back."""
    payload: str = ""
    """The start of a refused message."""
    digest: str = ""
    """Of a command, by which it is known if it comes again."""

    def encoded(self) -> bytes:
        """As a line of the journal."""
        events = [encode_event(event).decode() for event in self.events]
        return ENTRY_TAG + orjson.dumps(vars(self) | {"events": events})

    @classmethod
    def decoded(cls, line: bytes) -> "LogEntry":
        fields = orjson.loads(line.removeprefix(ENTRY_TAG))
        events = tuple(decode_event(event.encode()) for event in fields.pop("events"))
        return cls(**fields, events=events)


def decode_line(line: bytes) -> Event | LogEntry:
    """A line of the journal. A damaged one raises one of `codec.UNREADABLE`."""
    return LogEntry.decoded(line) if line.startswith(ENTRY_TAG) else decode_event(line)


class Logbook:
    """The newest entries, in memory. Only the intake adds to it."""

    def __init__(self, entries: Iterable[LogEntry] = ()) -> None:
        self.last_number = 0
        self.on_entry: list[Callable[[LogEntry], None]] = []
        self._kept: dict[str, deque[LogEntry]] = {"accepted": deque(), "refused": deque()}
        self._keys: set[str] = set()
        self._by_digest: dict[str, LogEntry] = {}
        self._by_decision: dict[str, LogEntry] = {}
        for entry in entries:
            self.add(entry)

    @property
    def entries(self) -> list[LogEntry]:
        """Oldest first."""
        return list(merge(*self._kept.values(), key=lambda entry: entry.number))

    @property
    def acknowledgements(self) -> dict[str, LogEntry]:
        """The one that stands for each decision, by the decision's id."""
        return {decision: entry for decision, entry in self._by_decision.items() if not entry.undo}

    def between(self, start: int, end: int) -> list[LogEntry]:
        """The entries made from `start` until before `end`."""
        return [entry for entry in self.entries if start <= entry.time < end]

    def answer_to(self, digest: str) -> LogEntry | None:
        """The last entry for the command with this digest."""
        return self._by_digest.get(digest)

    def has(self, entry: LogEntry) -> bool:
        """Whether another daemon's entry is here already, or one that accepts the same command."""
        earlier = self.answer_to(entry.digest)
        return entry.key in self._keys or (earlier is not None and earlier.result == "accepted")

    def numbered(self, entry: LogEntry) -> LogEntry:
        """The entry as the next one."""
        return replace(entry, number=self.last_number + 1)

    def add(self, entry: LogEntry) -> None:
        self.last_number = entry.number
        kept = self._kept[entry.result]
        kept.append(entry)
        self._keys.add(entry.key)
        if entry.digest:
            self._by_digest[entry.digest] = entry
        is_acknowledgement = (entry.action, entry.result) == ("acknowledge", "accepted")
        if is_acknowledgement and entry.time >= self._by_decision.get(entry.subject, entry).time:
            self._by_decision[entry.subject] = entry
        if len(kept) > KEPT_ENTRIES:
            self._drop(kept.popleft())

    def _drop(self, entry: LogEntry) -> None:
        self._keys.discard(entry.key)
        for index, name in ((self._by_digest, entry.digest), (self._by_decision, entry.subject)):
            if index.get(name) is entry:
                del index[name]
