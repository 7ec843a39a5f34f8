"""GTFS-Realtime TripUpdates and VehiclePositions."""

import datetime as dt
import re
from dataclasses import replace
from typing import Any

from google.protobuf.message import DecodeError
from google.transit import gtfs_realtime_pb2 as gtfs

from meetpass.feeds.reports import Parsed, StopReport, Timing, TripReport
from meetpass_engine.errors import InputError
from meetpass_engine.railway.validation import check_date, check_time

_Trip = gtfs.TripDescriptor
_Stop = gtfs.TripUpdate.StopTimeUpdate
_TIME_OF_DAY = re.compile(r"([0-9]{1,3}):([0-5][0-9])(?::([0-5][0-9]))?")


def parse(payload: bytes, name: str) -> Parsed:
    message = gtfs.FeedMessage()
    try:
        message.ParseFromString(payload)
    except (DecodeError, UnicodeDecodeError):
        message.Clear()
    if not message.header.gtfs_realtime_version:
        raise InputError(f"{name}: not a GTFS-Realtime message in protocol buffer form, or cut short")
    parsed = Parsed()
    for entity in message.entity:
        try:
            if entity.HasField("trip_update") and not entity.is_deleted:
                parsed.reports.append(_trip_update(entity.trip_update, message.header.timestamp))
            if entity.HasField("vehicle") and not entity.is_deleted:
                parsed.reports.append(_vehicle(entity.vehicle, message.header.timestamp))
        except InputError as error:
            parsed.problems.append(f"{name}, entity {entity.id!r:.60}: {error}")
    return parsed


def _trip_update(update: Any, feed_time: int) -> TripReport:
    relationship = update.trip.schedule_relationship
    # The trip's own timestamp is that of its last measurement, which a cancellation need not change.
    report = replace(
        _trip(update.trip, feed_time or update.timestamp),
        stops=tuple(_stop(stop, update.timestamp or feed_time) for stop in update.stop_time_update),
        delay_s=update.delay if update.HasField("delay") else None,
        cancelled=relationship in (_Trip.CANCELED, _Trip.DELETED),
        whole=True,
        defines_run=relationship in (_Trip.ADDED, _Trip.NEW, _Trip.REPLACEMENT),
    )
    if relationship != _Trip.DUPLICATED:
        return report
    copy = _trip(update.trip_properties, report.time or 0)
    if not copy.trip or copy.date is None or copy.start_s is None:
        raise InputError("a DUPLICATED trip needs trip_id, start_date and start_time in trip_properties")
    return replace(report, trip=copy.trip, date=copy.date, start_s=copy.start_s, copy_of=report.trip)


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
        _text(update.stop_id) or None,
        sequence=update.stop_sequence if update.HasField("stop_sequence") else None,
    )
    if update.schedule_relationship == _Stop.SKIPPED:
        return stop._replace(arrival=Timing(cancelled=True), departure=Timing(cancelled=True))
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
