"""Reads a recording in any format that replay knows, which it tells by the content."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from meetpass.feeds.parsing import parse
from meetpass.feeds.reports import TripReport
from meetpass.messages import LoggedEvent, parse_instant, parse_line, read_object
from meetpass.settings.feeds import FeedFormat
from meetpass_engine.errors import InputError
from meetpass_engine.formats.recordings import read_recording
from meetpass_engine.formats.text import MAX_PROBLEMS, decode
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.validation import check_time

_HEAD_BYTES = 65_536
_PROTOBUF_VERSION_FIELD = b"\n\x03"


@dataclass
class Recording:
    """A feed's reports, or the lines of an events file."""

    path: Path
    format: str
    reports: list[TripReport] = field(default_factory=list)
    events: list[LoggedEvent] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """The parts that could not be read, which the daemon too would have refused."""
    since: int | None = None
    """For an exported journal: when the daemon began to listen."""


def load_recording(path: Path, railway: Railway) -> Recording:
    """Raises InputError if none of it can be read."""
    data = read_recording(path)
    if format := _feed_format(data, path):
        parsed = parse(format, data, str(path), railway.network.timezone)
        recording = Recording(path, format, parsed.reports, problems=parsed.problems)
    else:
        recording = _events(path, data, railway)
    if recording.problems and not (recording.reports or recording.events):
        raise InputError(*recording.problems[:MAX_PROBLEMS])
    return recording


def _feed_format(data: bytes, path: Path) -> FeedFormat | None:
    """None for an events file."""
    head = data[:_HEAD_BYTES].decode(json.detect_encoding(data), "replace").lstrip("\ufeff \t\r\n")
    if not head:
        raise InputError(f"{path}: it is empty")
    # A protocol buffer begins with what looks like a line end, and then a length that may look like anything.
    if data.startswith(b"\n") and (data[2:4] == _PROTOBUF_VERSION_FIELD or head[0] < " "):
        return "gtfs-rt"
    if head.startswith("<"):
        return "siri-et"
    if head.startswith(("{", "[")) and '"trainNumber"' in head:
        return "digitraffic"
    if '"type"' in head and '"time"' in head:
        return None
    raise InputError(
        f"{path}: it is none of Digitraffic JSON, GTFS-Realtime in protocol buffer form, SIRI-ET XML, "
        'or an events file (JSON Lines, each with "type" and "time")'
    )


def _events(path: Path, data: bytes, railway: Railway) -> Recording:
    recording = Recording(path, "events")
    for number, line in enumerate(decode(data, str(path)).split("\n"), start=1):
        try:
            if line.strip() and (entry := parse_line(line, railway, number)):
                check_time(entry.known_at)
                recording.events.append(entry)
            if "listening_since" in line and (since := read_object(line).get("listening_since")):
                recording.since = parse_instant(since)
        except InputError as error:
            recording.problems.append(f"{path}, line {number}: {'; '.join(error.problems)}")
    return recording
