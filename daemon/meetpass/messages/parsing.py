"""From a payload to an event. Whatever is wrong with a payload comes out as InputError."""

import codecs
import datetime as dt
import difflib
from collections.abc import Mapping
from functools import cache
from typing import Any

import orjson
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from meetpass.messages import reports
from meetpass.messages.commands import COMMANDS, EnterCommand
from meetpass.messages.fields import Message, Runs
from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.railway.events import Event
from meetpass_engine.railway.validation import check_time

MAX_PAYLOAD_BYTES = 256 * 1024
MAX_NESTING = 8
_MAX_PROBLEMS = 5
_MAX_FIELDS = 64
_QUOTED_CHARS = 60

REPORTS: dict[str, type[Message]] = {
    "position": reports.PositionMessage,
    "delay": reports.DelayMessage,
    "platform": reports.PlatformMessage,
    "closure": reports.ClosureMessage,
    "cancel": reports.CancelMessage,
    "extra": reports.ExtraMessage,
    "restriction": reports.RestrictionMessage,
}
KINDS = (*REPORTS, "command")
"""The last levels of the input topics."""

Payload = bytes | str | Mapping[str, Any]


def parse_message(kind: str, payload: Payload, runs: Runs | None = None) -> Event:
    """The event that a message tells of. `runs` is needed to read a cancellation's calendar date."""
    return read_message(kind, payload).to_event(runs)


def read_message(kind: str, payload: Payload) -> Message:
    if kind not in KINDS:
        kind = kind[:_QUOTED_CHARS]
        raise InputError(f"unknown kind of message {kind!r}{suggestion(kind, KINDS) or _choices(KINDS)}")
    fields = read_object(payload)
    if fields.pop("type", None) not in (None, kind):
        raise InputError(f"type must be {kind!r}, as in the topic, or left out")
    model = REPORTS.get(kind) or _command_model(fields)
    if model.open_ended:
        fields = _without_strangers(fields, model)
    try:
        return model.model_validate(_without_nulls(fields))
    except ValidationError as error:
        problems = dict.fromkeys(_problem(detail, model) for detail in error.errors()[:_MAX_PROBLEMS])
        raise InputError(*problems) from None


def read_line(fields: Mapping[str, Any]) -> Message:
    """A message that gives its own kind, as a line of an events file does."""
    if not isinstance(kind := fields.get("type"), str):
        raise InputError(f"type is missing{_choices(KINDS)}")
    return read_message(kind, fields)


def entered_messages(command: EnterCommand) -> list[Message]:
    check_time(command.time)
    time, messages = dt.datetime.fromtimestamp(command.time, dt.UTC).isoformat(), []
    for index, fields in enumerate(command.lines):
        try:
            messages.append(read_line(fields | {"time": fields.get("time") or time}))
        except InputError as error:
            raise InputError(*(f"events.{index}: {problem}" for problem in error.problems)) from None
    return messages


def read_object(payload: Payload) -> dict[str, Any]:
    """A JSON object within the limits on size and nesting."""
    if not isinstance(payload, bytes | str):
        try:
            payload = orjson.dumps(dict(payload))
        except TypeError as error:
            raise InputError(f"not JSON: {error}") from None
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"the payload has {len(payload)} bytes, and the limit is {MAX_PAYLOAD_BYTES}")
    if not payload.strip():
        raise InputError("the payload is empty")
    try:
        fields = orjson.loads(
            payload.removeprefix(codecs.BOM_UTF8) if isinstance(payload, bytes) else payload
        )
    except orjson.JSONDecodeError as error:
        # A line of an events file has its own number, which a second "line 1" would contradict.
        line = f"line {error.lineno}, " if error.lineno > 1 else ""
        raise InputError(f"not JSON: {error.msg}, at {line}column {error.colno}") from None
    if not isinstance(fields, dict):
        raise InputError("the payload must be one JSON object")
    if len(fields) > _MAX_FIELDS:
        raise InputError(f"the payload has {len(fields)} fields, and the limit is {_MAX_FIELDS}")
    _check_nesting(fields)
    return fields


def _check_nesting(fields: dict[str, Any]) -> None:
    level: list[Any] = [fields]
    for _ in range(MAX_NESTING):
        members = (member for one in level for member in (one.values() if isinstance(one, dict) else one))
        if not (level := [member for member in members if isinstance(member, dict | list)]):
            return
    raise InputError(f"the payload is nested more than {MAX_NESTING} deep")


def _command_model(fields: Mapping[str, Any]) -> type[Message]:
    name = fields.get("command")
    if not isinstance(name, str):
        raise InputError(f"command is missing{_choices(tuple(COMMANDS))}")
    if name not in COMMANDS:
        name = name[:_QUOTED_CHARS]
        raise InputError(f"unknown command {name!r}{suggestion(name, COMMANDS) or _choices(tuple(COMMANDS))}")
    return COMMANDS[name]


def _choices(names: tuple[str, ...]) -> str:
    return f"; it must be one of {', '.join(names)}"


@cache
def _keys(model: type[BaseModel]) -> frozenset[str]:
    return frozenset(field.alias or name for name, field in model.model_fields.items())


def _without_strangers(fields: dict[str, Any], model: type[Message]) -> dict[str, Any]:
    """Senders add speed, heading and the like. A misspelt optional field stays, to be refused."""
    known = _keys(model)
    if fields.keys() <= known:
        return fields
    absent = known - fields.keys()
    return {
        key: value
        for key, value in fields.items()
        if key in known or difflib.get_close_matches(key[:_QUOTED_CHARS].casefold(), absent, 1, 0.8)
    }


def _without_nulls(fields: dict[str, Any]) -> dict[str, Any]:
    """Many senders write null for a field that they have no value for."""
    given = {key: value for key, value in fields.items() if value is not None}
    if isinstance(calls := given.get("calls"), list):
        given["calls"] = [_without_nulls(call) if isinstance(call, dict) else call for call in calls]
    return given


def _problem(detail: ErrorDetails, model: type[Message]) -> str:
    location = detail["loc"]
    # The branches of a union appear in the location under the names of their validators.
    steps = [str(step)[:_QUOTED_CHARS] for step in location if "function-" not in str(step)]
    field = ".".join(steps)
    if detail["type"] == "missing":
        return f"{field} is missing"
    if detail["type"] == "extra_forbidden":
        owner = model if len(location) == 1 else reports.ExtraCall
        return f"unknown field {field!r}{suggestion(str(location[-1])[:_QUOTED_CHARS], _keys(owner))}"
    if location[:1] == ("gaps",) and detail["type"] in ("tuple_type", "too_long") and len(location) < 3:
        return f'{field}: must be pairs, such as [["B", "D"]] (got {repr(detail["input"])[:_QUOTED_CHARS]})'
    cause = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return f"{field}: {cause} (got {repr(detail['input'])[:_QUOTED_CHARS]})"
