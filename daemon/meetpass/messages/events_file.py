"""Events files: JSON Lines, each a message with `type` set to the last level of its topic."""

import datetime as dt
import re
from dataclasses import dataclass, field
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
from meetpass_engine.railway.validation import check_time

_MAX_PROBLEMS = 20


class LoggedEvent(NamedTuple):
    event: Event
    line: int
    known_at: int
    """When the daemon received it if the line says so, and otherwise the event's own time."""


@dataclass
class EventLog:
    entries: list[LoggedEvent] = field(default_factory=list)
    """In the file's order."""
    since: int | None = None
    """For an exported journal: when the daemon began to listen, which is its situation's `since`."""
    problems: list[str] = field(default_factory=list)
    """One for each line that could not be read, with the file, the line and the cause."""


def read_event_log(path: Path, runs: Runs | None = None) -> EventLog:
    """Raises InputError with the file, line and cause of each bad line."""
    log = parse_event_log(read_text(path), str(path), runs, max_problems=_MAX_PROBLEMS)
    if log.problems:
        raise InputError(*log.problems)
    return log


def parse_event_log(text: str, name: str, runs: Runs | None, *, max_problems: int | None = None) -> EventLog:
    """A bad line costs only itself. Raises InputError for JSON that is laid out in another way."""
    if re.match(r"\s*(\[\s*[{\]]|\{[ \t]*\n)", text):
        raise InputError(f"{name}: it must hold one JSON object a line, not an array or an indented object")
    log = EventLog()
    # Not splitlines(), which also splits at separators that JSON allows inside a string.
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.strip():
            continue
        try:
            fields = read_object(line)
            log.since = _take_instant(fields, "listening_since") or log.since
            if entry := _entry(fields, number, runs):
                log.entries.append(entry)
        except InputError as error:
            log.problems.append(f"{name}, line {number}: {'; '.join(error.problems)}")
        if len(log.problems) == max_problems:
            log.problems.append(f"{name}: not read past line {number}; it must hold one JSON object a line")
            break
    return log


def event_line(
    event: Event, zone: dt.tzinfo = dt.UTC, *, received: int | None = None, listening_since: int | None = None
) -> bytes:
    kind, fields = to_message(event, zone)
    return _line({"type": kind, **fields}, zone, received=received, listening_since=listening_since)


def listening_line(since: int) -> bytes:
    """For a file with no event to carry `listening_since`: a `replan`, which leaves no trace in the state."""
    replan = {"type": "command", "command": "replan", "id": "listening"}
    return _line(replan, dt.UTC, time=since, listening_since=since)


def _line(fields: dict[str, Any], zone: dt.tzinfo, **instants: int | None) -> bytes:
    texts = {
        name: dt.datetime.fromtimestamp(instant, zone).isoformat()
        for name, instant in instants.items()
        if instant is not None
    }
    return orjson.dumps(fields | texts, option=orjson.OPT_APPEND_NEWLINE)


def _entry(fields: dict[str, Any], number: int, runs: Runs | None) -> LoggedEvent | None:
    received = _take_instant(fields, "received")
    kind = fields.get("type")
    if not isinstance(kind, str):
        raise InputError(f"type is missing; it must be one of {', '.join(KINDS)}")
    message = read_message(kind, fields)
    if isinstance(message, ReplanCommand):
        return None
    check_time(message.time)
    return LoggedEvent(message.to_event(runs), number, message.time if received is None else received)


def _take_instant(fields: dict[str, Any], name: str) -> int | None:
    if (text := fields.pop(name, None)) is None:
        return None
    try:
        instant = parse_instant(text)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    check_time(instant, name)
    return instant
