"""Events files: JSON Lines, each a message with `type` set to the last level of its topic."""

import datetime as dt
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from meetpass.messages.commands import AcknowledgeCommand, EnterCommand, ReplanCommand
from meetpass.messages.fields import Runs, parse_instant
from meetpass.messages.parsing import entered_messages, read_line, read_object
from meetpass.messages.writing import to_message
from meetpass_engine.errors import InputError
from meetpass_engine.formats.text import read_text
from meetpass_engine.railway.events import Entered, Event, Statement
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
            log.entries += _entries(fields, number, runs)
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
    entered = event.entered if isinstance(event, Statement) else None
    if entered and entered.feed_ahead_s:
        fields["feed_ahead_s"] = entered.feed_ahead_s
    instants = {"entered": entered.at if entered else None, "received": received}
    return _line({"type": kind, **fields}, zone, **instants, listening_since=listening_since)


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


def _entries(fields: dict[str, Any], number: int, runs: Runs | None) -> list[LoggedEvent]:
    received, entered = _take_instant(fields, "received"), _take_entered(fields)
    message = read_line(fields)
    if isinstance(message, ReplanCommand | AcknowledgeCommand):
        return []
    check_time(message.time)
    parts = [message]
    if isinstance(message, EnterCommand):
        parts, entered = entered_messages(message), Entered(at=message.time)
    events = (part.to_event(runs) for part in parts)
    marked = (replace(one, entered=entered) if isinstance(one, Statement) else one for one in events)
    return [LoggedEvent(event, number, message.time if received is None else received) for event in marked]


def _take_entered(fields: dict[str, Any]) -> Entered | None:
    if (at := _take_instant(fields, "entered")) is None:
        return None
    ahead_s = fields.pop("feed_ahead_s", None) or 0
    if type(ahead_s) not in (int, float) or not 0 <= ahead_s < 2**31:
        raise InputError("feed_ahead_s: must be a number of seconds, 0 or more")
    return Entered(at=at, feed_ahead_s=round(ahead_s))


def _take_instant(fields: dict[str, Any], name: str) -> int | None:
    if (text := fields.pop(name, None)) is None:
        return None
    try:
        instant = parse_instant(text)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    check_time(instant, name)
    return instant
