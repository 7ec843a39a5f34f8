"""Compares another daemon's state with this one's. Both are given as lines of a journal."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from meetpass.journal import Logbook, LogEntry, decode_line, encode_event
from meetpass.journal.codec import UNREADABLE
from meetpass_engine.railway.events import Closure, Event, Order, Restriction, Withdraw
from meetpass_engine.railway.situation import MEMORY_S, Situation

_SUBJECT = ("id", "train", "date", "station", "event", "call", "version", "withdrawn")


class Comparison(NamedTuple):
    to_take: list[bytes]
    """The lines that may be news here."""
    to_give: list[bytes]
    """Closures, restrictions, orders and their ends that the other lacks, and is sure to have missed."""
    in_doubt: set[str]
    """The ids of older ones in force. The other may have missed them, or seen them end and forgotten it."""


def compare(lines: Iterable[bytes], situation: Situation, logbook: Logbook, now: int) -> Comparison:
    """A copy is older than what it is compared with, so of two messages from one second, its own loses."""
    own = {encode_event(event): event for event in situation.events()}
    said = {_saying(event) for event in own.values()}
    to_take: list[bytes] = []
    theirs: dict[tuple[type, str], int] = {}
    for line in lines:
        try:
            record = own.get(line) or decode_line(line)
        except UNREADABLE:
            to_take.append(line)
            continue
        if isinstance(record, Closure | Restriction | Order | Withdraw):
            theirs[type(record), record.id] = record.time
        if not (logbook.has(record) if isinstance(record, LogEntry) else _saying(record) in said):
            to_take.append(line)
    to_give, in_doubt = [], set()
    for line, event in own.items():
        if not isinstance(event, Closure | Restriction | Order | Withdraw):
            continue
        their_time = theirs.get((type(event), event.id))
        if their_time is None and event.time < now - MEMORY_S:
            in_doubt.update([event.id] if _is_in_force(event, situation, now) else [])
        elif their_time is None or their_time < event.time:
            to_give.append(line)
    return Comparison(to_take, to_give, in_doubt)


def in_pieces(lines: Iterable[bytes], max_bytes: int) -> Iterator[bytes]:
    """The lines, joined into pieces that pass the limit only where one line does."""
    piece: list[bytes] = []
    size = 0
    for line in lines:
        if piece and size + len(line) > max_bytes:
            yield b"\n".join(piece)
            piece, size = [], 0
        piece.append(line)
        size += len(line) + 1
    if piece:
        yield b"\n".join(piece)


def _saying(event: Event) -> tuple[object, ...]:
    """What an event is about, and when it was said."""
    is_entry = getattr(event, "entered", None) is not None
    return type(event), event.time, is_entry, *(getattr(event, name, None) for name in _SUBJECT)


def _is_in_force(event: Event, situation: Situation, now: int) -> bool:
    if isinstance(event, Closure | Restriction):
        return event.place is not None and (event.end is None or event.end > now)
    return event in situation.orders
