"""How events and plans are stored. A change here needs a new `FORMAT_VERSION`."""

import datetime as dt
import zlib
from collections.abc import Iterable, MutableMapping
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

import orjson
from pydantic import TypeAdapter

from meetpass_engine.railway import events
from meetpass_engine.railway.revision import RevisedCall, RevisedTrain, Revision
from meetpass_engine.railway.timetable import RunKey

FORMAT_VERSION = 3
"""Each format only adds tables, kinds of event and fields with defaults, so the same code reads them all."""

UNREADABLE = (zlib.error, ValueError, KeyError, TypeError)
"""What decoding a damaged record raises."""

Plan = dict[RunKey, list[RevisedCall]]


class FeedNote(NamedTuple):
    """What a feed last said of a run, in the feed reader's own encoding."""

    train: str
    date: str
    kept_until: int
    body: bytes


_KINDS: dict[bytes, type] = {
    b"position": events.Position,
    b"sighting": events.Sighting,
    b"delay": events.Delay,
    b"cleared": events.Cleared,
    b"platform": events.PlatformChange,
    b"cancellation": events.Cancellation,
    b"extra": events.ExtraTrain,
    b"closure": events.Closure,
    b"restriction": events.Restriction,
    b"hold": events.Hold,
    b"precedence": events.Precedence,
    b"track": events.FixTrack,
    b"turn": events.Turn,
    b"priority": events.Priority,
    b"objective": events.SetObjective,
    b"withdraw": events.Withdraw,
}
_TAGS = {kind: tag for tag, kind in _KINDS.items()}
_CALL_FIELDS = (
    *("station", "track", "arrival", "departure", "planned_arrival", "planned_departure", "stop"),
    *("cancelled", "line", "block_entries"),
)


def encode_event(event: events.Event) -> bytes:
    return b"%s %s" % (_TAGS[type(event)], orjson.dumps(event))


def pack(lines: Iterable[bytes]) -> bytes:
    """zlib's checksum is what shows a record to be damaged."""
    return zlib.compress(b"\n".join(lines), 1)


def decode_event(line: bytes) -> events.Event:
    tag, fields = line.split(b" ", 1)
    return _adapter(tag).validate_json(fields)


def unpack_events(record: bytes) -> list[events.Event]:
    return [decode_event(line) for line in zlib.decompress(record).splitlines()]


def pack_plan(revision: Revision, known: MutableMapping[RevisedTrain, bytes]) -> bytes:
    """`known` keeps each train's line from one plan to the next."""
    for train in revision.trains.values():
        if train not in known:
            line = orjson.dumps([*train.key, list(map(attrgetter(*_CALL_FIELDS), train.calls))])
            # A copy, since orjson's result keeps a buffer of several times its length.
            known[train] = bytes(memoryview(line))
    return pack(known[train] for train in revision.trains.values())


def unpack_plan(record: bytes) -> Plan:
    return {
        RunKey(train, dt.date.fromisoformat(date)): [_call(values) for values in calls]
        for train, date, calls in map(orjson.loads, zlib.decompress(record).splitlines())
    }


def _call(values: list[Any]) -> RevisedCall:
    call = RevisedCall(**dict(zip(_CALL_FIELDS, values, strict=True)))
    return call._replace(block_entries=tuple(call.block_entries))


@cache
def _adapter(tag: bytes) -> TypeAdapter[events.Event]:
    return TypeAdapter(_KINDS[tag])
