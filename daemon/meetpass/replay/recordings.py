"""Reads a recording in any format that replay knows, which it tells by the content."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from meetpass.feeds.parsing import parse
from meetpass.feeds.reports import Retraction, TripReport
from meetpass.messages import LoggedEvent, parse_event_log
from meetpass.settings.feeds import FeedFormat
from meetpass_engine.errors import InputError
from meetpass_engine.formats.recordings import read_recording
from meetpass_engine.formats.text import MAX_PROBLEMS, decode
from meetpass_engine.railway.railway import Railway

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
    retraction: Retraction | None = None


def load_recording(path: Path, railway: Railway) -> Recording:
    """Raises InputError if none of it can be read."""
    data = read_recording(path)
    if format := _feed_format(data, path):
        parsed = parse(format, data, str(path), railway.network.timezone)
        recording = Recording(
            path, format, parsed.reports, problems=parsed.problems, retraction=parsed.retraction
        )
    else:
        log = parse_event_log(decode(data, str(path)), str(path), railway)
        recording = Recording(path, "events", events=log.entries, problems=log.problems, since=log.since)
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
    # A position may carry its sender's own "trainNumber", but no Digitraffic record has a "time".
    if '"type"' in head and '"time"' in head:
        return None
    if head.startswith(("{", "[")) and '"trainNumber"' in head:
        return "digitraffic"
    raise InputError(
        f"{path}: it is none of Digitraffic JSON, GTFS-Realtime in protocol buffer form, SIRI-ET XML, "
        'or an events file (JSON Lines, each with "type" and "time")'
    )
