"""GTFS-Realtime TripUpdates and VehiclePositions."""

import datetime as dt
import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

from google.protobuf.message import DecodeError
from google.transit import gtfs_realtime_pb2 as gtfs

from meetpass.feeds.reports import Parsed, Retraction, StopReport, Timing, TripName, TripReport
from meetpass_engine.errors import InputError
from meetpass_engine.railway.validation import check_date, check_time

_Trip = gtfs.TripDescriptor
_Stop = gtfs.TripUpdate.StopTimeUpdate
PLAN_MARK = b"\xc0\xb2\x04\x01"
"""Ends the header of Meetpass's own output: field 9000, one of those for private use, set to true."""

_ADDED = (_Trip.ADDED, _Trip.NEW)
_TIME_OF_DAY = re.compile(r"([0-9]{1,3}):([0-5][0-9])(?::([0-5][0-9]))?")


def parse(payload: bytes, name: str) -> Parsed:
    message = gtfs.FeedMessage()
    try:
        message.ParseFromString(payload)
    except (DecodeError, UnicodeDecodeError):
        message.Clear()
    if not message.header.gtfs_realtime_version:
        raise InputError(f"{name}: not a GTFS-Realtime message in protocol buffer form, or cut short")
    sent_at = message.header.timestamp
    try:
        parsed = Parsed(sent_at=_instant(sent_at))
    except InputError:
        raise InputError(f"{name}: the header's timestamp must be seconds from 1970, not {sent_at}") from None
    is_plan = message.header.SerializePartialToString().endswith(PLAN_MARK)
    unread: list[TripName] = []
    stamps: list[int] = []
    for entity in (entity for entity in message.entity if not entity.is_deleted):
        try:
            if entity.HasField("trip_update"):
                report = _trip_update(entity.trip_update, sent_at)
                parsed.reports.append(replace(report, entity=_text(entity.id), is_plan=is_plan))
                stamps.append(entity.trip_update.timestamp)
            if entity.HasField("vehicle"):
                parsed.reports.append(_vehicle(entity.vehicle, sent_at))
                stamps.append(entity.vehicle.timestamp)
        except InputError as error:
            parsed.problems.append(f"{name}, entity {entity.id!r:.60}: {error}")
            unread.append(_name(entity.trip_update))
    parsed.measured_at = max(stamps) if stamps and all(stamps) else None
    listed = (*(report.name for report in parsed.reports if report.whole), *unread)
    parsed.retraction = _retraction(message, listed)
    return parsed


def _retraction(message: Any, listed: tuple[TripName, ...]) -> Retraction | None:
    """A data set of positions or alerts alone says nothing of trip updates."""
    deleted = [entity for entity in message.entity if entity.is_deleted and not entity.HasField("vehicle")]
    of_trips = not message.entity or any(entity.HasField("trip_update") for entity in message.entity)
    is_full = of_trips and message.header.incrementality == gtfs.FeedHeader.FULL_DATASET
    if not is_full and not deleted:
        return None
    return Retraction(
        time=message.header.timestamp or None,
        listed=listed if is_full else None,
        deleted=tuple(_name(entity.trip_update) for entity in deleted if entity.HasField("trip_update")),
        deleted_entities=frozenset(str(entity.id).strip() for entity in deleted),
    )


def _name(update: Any) -> TripName:
    """As much of a trip's name as can be read."""
    trip = update.trip_properties if update.trip.schedule_relationship == _Trip.DUPLICATED else update.trip
    added = update.trip.schedule_relationship in _ADDED
    try:
        return _trip(trip, 0).name._replace(added=added)
    except InputError:
        return TripName(str(trip.trip_id).strip(), added=added)


def _trip_update(update: Any, feed_time: int) -> TripReport:
    relationship = update.trip.schedule_relationship
    stops = [_stop(stop, update.timestamp or feed_time) for stop in update.stop_time_update]
    # The trip's own timestamp is that of its last measurement, which a cancellation need not change.
    report = replace(
        _trip(update.trip, feed_time or update.timestamp),
        stops=_with_gaps(stops, update.stop_time_update),
        delay_s=update.delay if update.HasField("delay") else None,
        cancelled=relationship in (_Trip.CANCELED, _Trip.DELETED),
        deleted=relationship == _Trip.DELETED,
        whole=True,
        defines_run=relationship in (*_ADDED, _Trip.REPLACEMENT),
        added=relationship in _ADDED,
    )
    if relationship != _Trip.DUPLICATED:
        return report
    copy = _trip(update.trip_properties, report.time or 0)
    if not copy.trip or copy.date is None or copy.start_s is None:
        raise InputError("a DUPLICATED trip needs trip_id, start_date and start_time in trip_properties")
    return replace(report, trip=copy.trip, date=copy.date, start_s=copy.start_s, copy_of=report.trip)


def _with_gaps(stops: list[StopReport], updates: Any) -> tuple[StopReport, ...]:
    """The format has no word for a cancelled middle.

    It is a stop at which no one may board any more, followed by one at which no one may alight.
    """
    served = [index for index, stop in enumerate(stops) if not stop.is_cancelled]
    for near, far in pairwise(served):
        last, first = updates[near].stop_time_properties, updates[far].stop_time_properties
        if last.pickup_type == first.drop_off_type == _Stop.StopTimeProperties.NONE:
            stops[near] = stops[near]._replace(departure=_cancelled(stops[near].departure))
            stops[far] = stops[far]._replace(arrival=_cancelled(stops[far].arrival))
    return tuple(stops)


def _cancelled(timing: Timing | None) -> Timing:
    return (timing or Timing())._replace(cancelled=True)


def _vehicle(vehicle: Any, feed_time: int) -> TripReport:
    report = _trip(vehicle.trip, vehicle.timestamp or feed_time)
    if vehicle.HasField("position"):
        return replace(report, location=(vehicle.position.latitude, vehicle.position.longitude))
    if vehicle.current_status == gtfs.VehiclePosition.STOPPED_AT:
        sequence = vehicle.current_stop_sequence if vehicle.HasField("current_stop_sequence") else None
        return replace(report, standing_at=StopReport(_text(vehicle.stop_id) or None, sequence=sequence))
    return report


def _trip(trip: Any, time: int) -> TripReport:
    if time:
        check_time(time, "timestamp")
    return TripReport(
        trip=_text(trip.trip_id),
        route=_text(getattr(trip, "route_id", "")) or None,
        date=_date(_text(trip.start_date)),
        start_s=_time_of_day(_text(trip.start_time)),
        time=time or None,
    )


def _stop(update: Any, measured: int) -> StopReport:
    stop = StopReport(
        _text(update.stop_time_properties.assigned_stop_id or update.stop_id) or None,
        sequence=update.stop_sequence if update.HasField("stop_sequence") else None,
    )
    if update.schedule_relationship == _Stop.SKIPPED:
        return stop._replace(
            arrival=_cancelled(_planned(update.arrival)), departure=_cancelled(_planned(update.departure))
        )
    if update.schedule_relationship == _Stop.NO_DATA:
        return stop._replace(arrival=_planned(update.arrival), departure=_planned(update.departure))
    return stop._replace(
        arrival=_timing(update.arrival, measured) if update.HasField("arrival") else None,
        departure=_timing(update.departure, measured) if update.HasField("departure") else None,
    )


def _planned(event: Any) -> Timing | None:
    return Timing(_instant(event.scheduled_time)) if event.scheduled_time else None


def _timing(event: Any, measured: int) -> Timing:
    """A time in the past is still only a prediction, unless its uncertainty is stated to be 0."""
    time = _instant(event.time)
    certain = event.HasField("uncertainty") and event.uncertainty == 0
    happened = certain and time is not None and time <= measured
    return Timing(
        planned=_instant(event.scheduled_time),
        actual=time if happened else None,
        expected=None if happened else time,
        delay_s=event.delay if event.HasField("delay") else None,
    )


def _instant(time: int) -> int | None:
    if time:
        check_time(time)
    return time or None


def _text(value: str | bytes) -> str:
    """The bindings give bytes for a string that is not UTF-8."""
    if isinstance(value, bytes):
        raise InputError(f"{value!r:.40} is not UTF-8")
    return value.strip()


def _date(text: str) -> dt.date | None:
    if not text:
        return None
    try:
        date = dt.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"start_date must be such as 20250217, not {text!r:.40}") from None
    check_date(date)
    return date


def _time_of_day(text: str) -> int | None:
    if not text:
        return None
    if not (match := _TIME_OF_DAY.fullmatch(text)):
        raise InputError(f"start_time must be such as 25:15:00, not {text!r:.40}")
    hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return hours * 3600 + minutes * 60 + seconds
