"""From an event back to the message that gives it."""

import dataclasses
import datetime as dt
from typing import Any

from meetpass_engine.railway import events
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.timetable import Call

_KINDS = {
    events.Position: "position",
    events.Sighting: "position",
    events.Delay: "delay",
    events.PlatformChange: "platform",
    events.Closure: "closure",
    events.Cancellation: "cancel",
    events.ExtraTrain: "extra",
    events.Restriction: "restriction",
}
_COMMANDS = {
    events.Hold: "hold",
    events.Precedence: "precedence",
    events.FixTrack: "track",
    events.Turn: "turn",
    events.Priority: "priority",
    events.Cleared: "cleared",
    events.SetObjective: "objective",
    events.Withdraw: "withdraw",
}
_INSTANTS = {
    "time": "time",
    "start": "start",
    "end": "end",
    "until": "until",
    "arrival": "arrival",
    "arrival_s": "arrival",
    "departure_s": "departure",
}


def kind_of(event: events.Event) -> str:
    """The last level of the event's topic."""
    return _KINDS.get(type(event), "command")


def to_message(event: events.Event, zone: dt.tzinfo = dt.UTC) -> tuple[str, dict[str, Any]]:
    """The kind and the JSON fields that `parse_message` turns back into this event.

    No message can say of itself that it is a dispatcher's word, so that mark is left out.
    """
    fields = _fields(event, zone)
    if command := _COMMANDS.get(type(event)):
        fields = {"command": command, **fields}
    match event:
        case events.Closure(place=None) | events.Restriction(place=None):
            fields = {"id": event.id, "time": fields["time"], "lifted": True}
        case events.PlatformChange(track=None):
            fields["withdrawn"] = True
        case events.Delay(arrival=None, stopped=False):
            fields["delay_s"] = event.delay_s
        case events.Cleared():
            fields["id"] = event.id
    return kind_of(event), fields


def _fields(record: events.Event | Call, zone: dt.tzinfo) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for field in dataclasses.fields(record):
        name, value = field.name, getattr(record, field.name)
        if value == field.default or name == "entered":
            continue
        if name in _INSTANTS:
            fields[_INSTANTS[name]] = dt.datetime.fromtimestamp(value, zone).isoformat()
        elif isinstance(value, dt.date):
            fields[name] = value.isoformat()
        elif isinstance(value, Place):
            fields |= _place(value)
        elif name == "section":
            fields["from"], fields["to"] = value
        elif name == "calls":
            fields[name] = [_fields(call, zone) for call in value]
        elif name == "gaps":
            fields[name] = [list(gap) for gap in value]
        else:
            fields[name] = list(value) if isinstance(value, tuple) else value
    return fields


def _place(place: Place) -> dict[str, str]:
    fields = {"station": place.station} if place.to is None else {"from": place.station, "to": place.to}
    return fields if place.track is None else fields | {"track": place.track}
