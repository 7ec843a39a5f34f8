"""Events files: JSON Lines, each a message with `type` set to the last level of its topic."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from meetpass.messages.commands import ReplanCommand
from meetpass.messages.fields import Runs, parse_instant
from meetpass.messages.parsing import KINDS, read_message, read_object
from meetpass.messages.writing import to_message
from meetpass_engine.errors import InputError
from meetpass_engine.formats.text import read_text
from meetpass_engine.railway.events import Event

_MAX_PROBLEMS = 20


class LoggedEvent(NamedTuple):
    event: Event
    line: int
    known_at: int
    """When the daemon received it if the line says so, and otherwise the event's own time."""


@dataclass(frozen=True)
class EventLog:
    entries: list[LoggedEvent]
    """In the file's order."""
    since: int | None = None
    """For an exported journal: when the daemon began to listen, which is its situation's `since`."""


def read_event_log(path: Path, runs: Runs | None = None) -> EventLog:
    """Raises InputError with the file, line and cause of each bad line."""
    entries: list[LoggedEvent] = []
    problems: list[str] = []
    since = None
    # Not splitlines(), which also splits at separators that JSON allows inside a string.
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        try:
            fields = read_object(line)
            since = _take_instant(fields, "listening_since") or since
            if entry := _entry(fields, number, runs):
                entries.append(entry)
        except InputError as error:
            problems += [f"{path}, line {number}: {problem}" for problem in error.problems]
        if len(problems) >= _MAX_PROBLEMS:
            problems.append(f"{path}: not read past line {number}; it must hold one JSON object a line")
            break
    if problems:
        raise InputError(*problems)
    return EventLog(entries, since)


def parse_line(line: bytes | str, runs: Runs | None = None, number: int = 0) -> LoggedEvent | None:
    """One line of an events file. None for `replan`, which leaves no trace in the state."""
    fields = read_object(line)
    _take_instant(fields, "listening_since")
    return _entry(fields, number, runs)


def event_line(
    event: Event, zone: dt.tzinfo = dt.UTC, *, received: int | None = None, listening_since: int | None = None
) -> bytes:
    kind, fields = to_message(event, zone)
    for name, instant in (("received", received), ("listening_since", listening_since)):
        if instant is not None:
            fields[name] = dt.datetime.fromtimestamp(instant, zone).isoformat()
    return orjson.dumps({"type": kind, **fields}, option=orjson.OPT_APPEND_NEWLINE)


def _entry(fields: dict[str, Any], number: int, runs: Runs | None) -> LoggedEvent | None:
    received = _take_instant(fields, "received")
    kind = fields.get("type")
    if not isinstance(kind, str):
        raise InputError(f"type is missing; it must be one of {', '.join(KINDS)}")
    message = read_message(kind, fields)
    if isinstance(message, ReplanCommand):
        return None
    return LoggedEvent(message.to_event(runs), number, message.time if received is None else received)


def _take_instant(fields: dict[str, Any], name: str) -> int | None:
    try:
        return parse_instant(fields.pop(name)) if name in fields else None
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
