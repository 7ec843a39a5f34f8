"""Writes revisions as JSON. Plain dictionaries stand in for the models, which are slower to build."""

import datetime as dt
from collections.abc import Iterable
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import orjson

from meetpass.messages.writing import to_message
from meetpass.payloads.models import SCHEMA_VERSION
from meetpass_engine.railway.revision import (
    Cause,
    Change,
    Proposal,
    RevisedCall,
    RevisedTrain,
    Revision,
    Wait,
)
from meetpass_engine.railway.timetable import RunKey

Fields = dict[str, Any]

_SECONDS = tuple(f"{second:02}" for second in range(60))


class Encoder:
    """Remembers each train's JSON for as long as the train lives, so only changed trains cost anything."""

    def __init__(self, zone: dt.tzinfo) -> None:
        self.zone = zone
        self._trains: WeakKeyDictionary[RevisedTrain, bytes] = WeakKeyDictionary()

    def train(self, train: RevisedTrain) -> bytes:
        if (encoded := self._trains.get(train)) is None:
            # A copy, since orjson's result keeps a buffer of several times its length.
            encoded = self._trains[train] = bytes(memoryview(orjson.dumps(train_fields(train, self.zone))))
        return encoded

    def train_update(self, train: RevisedTrain, number: int, generated_at: int) -> bytes:
        """The payload of `out/trains/<date>/<train>`."""
        head = orjson.dumps({"revision": number, "generated_at": iso(generated_at, self.zone)})
        return b"%s,%s" % (head[:-1], self.train(train)[1:])

    def timetable(self, revision: Revision, number: int) -> bytes:
        """The payload of `out/timetable`."""
        head = orjson.dumps(revision_fields(revision, number, self.zone))
        # One join, since each copy of a large railway's timetable holds the event loop for milliseconds.
        parts = [b","] * max(0, 2 * len(revision.trains) - 1)
        parts[::2] = map(self.train, revision.trains.values())
        return b"".join((head[:-1], b',"trains":[', *parts, b"]}"))


def timetable_payload(revision: Revision, number: int, zone: dt.tzinfo) -> bytes:
    return Encoder(zone).timetable(revision, number)


@lru_cache(maxsize=4096)
def iso(instant: int | None, zone: dt.tzinfo) -> str | None:
    """An instant in ISO 8601, with the zone's offset."""
    if instant is None:
        return None
    if minute := _minute(instant // 60, zone):
        return f"{minute[0]}{_SECONDS[instant % 60]}{minute[1]}"
    return dt.datetime.fromtimestamp(instant, zone).isoformat()


@lru_cache(maxsize=4096)
def _minute(number: int, zone: dt.tzinfo) -> tuple[str, str] | None:
    """The text before and after the seconds, if it is the same all through a minute of the Unix epoch.

    A plan has too many instants to remember, but few minutes.
    """
    first, last = (dt.datetime.fromtimestamp(60 * number + second, zone) for second in (0, 59))
    if first.second or first.utcoffset() != last.utcoffset():
        return None
    text = first.isoformat()
    return text[: len("2000-01-01T00:00:")], text[len("2000-01-01T00:00:00") :]


def revision_fields(revision: Revision, number: int, zone: dt.tzinfo) -> Fields:
    """A `TimetablePayload` without its trains."""
    return {
        "schema": SCHEMA_VERSION,
        "revision": number,
        "generated_at": iso(revision.generated_at, zone),
        "objective": revision.objective,
        "measures": measure_fields(revision),
        "optimal": bool(revision.optimal),
        "bound": None if revision.bound is None else float(revision.bound),
        "changes": [_change(change, zone) for change in revision.changes],
        "saved_s": int(revision.saved_s),
        "saved_final_s": int(revision.saved_final_s),
        "warnings": list(revision.warnings),
        "proposals": [proposal_fields(proposal, zone) for proposal in revision.proposals],
    }


def proposal_fields(proposal: Proposal, zone: dt.tzinfo) -> Fields:
    """A `ProposalPayload`."""
    lines = (to_message(event, zone) for event in proposal.events)
    return {name: value for name, value in proposal._asdict().items() if name != "basis"} | {
        "due": iso(proposal.due, zone),
        "events": [{"type": kind, **fields} for kind, fields in lines],
        "trains": [run_fields(key) for key in proposal.trains],
    }


def train_fields(train: RevisedTrain, zone: dt.tzinfo) -> Fields:
    """A `TrainPayload`."""
    fields = run_fields(train.key) | {
        "category": train.run.category,
        "status": train.status,
        "weight": train.weight,
        "delay_s": final_delay_s(train),
    }
    if train.origin:
        fields["origin"] = _cause(train.origin)
    if train.warnings:
        fields["warnings"] = list(train.warnings)
    fields["calls"] = [
        _call(call, planned.track, zone) for call, planned in zip(train.calls, train.run.calls, strict=True)
    ]
    return fields


def last_served(train: RevisedTrain) -> RevisedCall | None:
    return next((call for call in reversed(train.calls) if not call.cancelled), None)


def final_delay_s(train: RevisedTrain) -> int | None:
    """At the last station that it serves, and negative if it is early. None if it has no arrival there."""
    last = last_served(train)
    return None if last is None else _late_s(last.arrival, last.planned_arrival)


def measure_fields(revision: Revision) -> dict[str, float]:
    return {name: float(value) for name, value in revision.measures.items()}


def run_fields(key: RunKey) -> Fields:
    return {"train": key.train, "date": key.date.isoformat()}


def add_times(fields: Fields, call: RevisedCall, planned_track: str | None, zone: dt.tzinfo) -> None:
    """Adds what a call has in common with its line on a station board."""
    arrival, departure = call.arrival, call.departure
    planned_arrival, planned_departure = call.planned_arrival, call.planned_departure
    fields["track"] = call.track
    fields["arrival"] = arrives = iso(arrival, zone)
    fields["departure"] = departs = arrives if departure == arrival else iso(departure, zone)
    fields["planned_arrival"] = arrives if planned_arrival == arrival else iso(planned_arrival, zone)
    fields["planned_departure"] = departs if planned_departure == departure else iso(planned_departure, zone)
    if planned_track is not None:
        fields["planned_track"] = planned_track
    if departure is not None and planned_departure is not None:
        delay_s: int | None = departure - planned_departure
    else:
        delay_s = _late_s(arrival, planned_arrival)
    if delay_s:
        fields["delay_s"] = delay_s
    if call.cancelled:
        fields["cancelled"] = True


def _call(call: RevisedCall, planned_track: str | None, zone: dt.tzinfo) -> Fields:
    fields: Fields = {"station": call.station}
    add_times(fields, call, planned_track, zone)
    if call.stop != "passenger":
        fields["stop"] = call.stop
    if call.arrival_basis != "forecast":
        fields["arrival_basis"] = call.arrival_basis
    if call.departure_basis != "forecast":
        fields["departure_basis"] = call.departure_basis
    if call.line not in (None, 1):
        fields["line"] = call.line
    if call.block_entries:
        fields["block_entries"] = [iso(entry, zone) for entry in call.block_entries]
    if call.wait:
        fields["wait"] = _wait(call.wait)
    if call.approach_wait:
        fields["approach_wait"] = _wait(call.approach_wait)
    if call.advisory_arrival is not None:
        fields["advisory_arrival"] = iso(call.advisory_arrival, zone)
    return fields


def _late_s(time: int | None, planned: int | None) -> int | None:
    return None if time is None or planned is None else time - planned


def _given(pairs: Iterable[tuple[str, object]]) -> Fields:
    return {name: value for name, value in pairs if value is not None}


def _cause(cause: Cause) -> Fields:
    fields: Fields = {"kind": cause.kind, "text": cause.text}
    if cause.id is not None:
        fields["id"] = cause.id
    if cause.rule is not None:
        fields["rule"] = cause.rule
    return fields | run_fields(cause.train) if cause.train else fields


def _wait(wait: Wait) -> Fields:
    return {"wait_s": wait.wait_s, "cause": _cause(wait.cause), "origin": _cause(wait.origin)}


def _change(change: Change, zone: dt.tzinfo) -> Fields:
    return {
        "kind": change.kind,
        "trains": [run_fields(key) for key in change.trains],
        "before": change.before,
        "after": change.after,
        "text": change.text,
    } | _given((("station", change.station), ("due", iso(change.due, zone))))
