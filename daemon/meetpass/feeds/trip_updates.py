"""The revised timetable as a GTFS-Realtime TripUpdates feed, within the rules of MobilityData's validator."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from google.transit import gtfs_realtime_pb2 as gtfs

from meetpass.feeds.gtfs_rt import PLAN_MARK
from meetpass.feeds.journeys import Journey, PublicStop, journeys
from meetpass.feeds.matching import enters_late, trip_start_s
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import day_start

_Trip = gtfs.TripDescriptor
_Stop = gtfs.TripUpdate.StopTimeUpdate
_MAX_SEQUENCE = 2**32 - 1


def trip_updates(revision: Revision, situation: Situation, timestamp: int | None = None) -> bytes:
    """A full data set. The default timestamp is the plan's."""
    message, railway = gtfs.FeedMessage(), situation.railway
    message.header.gtfs_realtime_version = "2.0"
    message.header.incrementality = gtfs.FeedHeader.FULL_DATASET
    message.header.timestamp = timestamp or revision.generated_at
    message.header.MergeFromString(PLAN_MARK)
    starts = Counter(
        (run.train.trip_id, date)
        for date in {key.date for key in revision.trains}
        for run in railway.runs_on(date)
        if run.train.trip_id
    )
    for journey in journeys(revision, situation):
        key = journey.run.key
        repeats = not journey.is_added and starts[journey.id, key.date] > 1
        relationship = _relationship(journey, repeats)
        stops = list(_numbered(journey, relationship))
        if not stops and relationship != _Trip.CANCELED:
            continue
        update = message.entity.add(id=f"{key.date:%Y%m%d}/{key.train}").trip_update
        update.timestamp = revision.generated_at
        _describe(update.trip, journey, railway, repeats)
        # A trip at an inexact frequency may not be called SCHEDULED, and no timetable says which are exact.
        if not repeats:
            update.trip.schedule_relationship = relationship
        if relationship != _Trip.CANCELED:
            _add_stops(
                update, stops, relationship, with_delays=relationship == _Trip.SCHEDULED and not repeats
            )
    return bytes(message.SerializeToString())


def _relationship(journey: Journey, repeats: bool) -> Any:
    """CANCELED and REPLACEMENT speak for the whole trip. For a part of one, stops are SKIPPED instead."""
    if journey.is_added:
        return _Trip.ADDED
    if journey.is_complete and not repeats:
        if journey.is_cancelled:
            return _Trip.CANCELED
        if any(stop.is_extra for stop in journey.stops):
            return _Trip.REPLACEMENT
    return _Trip.SCHEDULED


def _describe(trip: Any, journey: Journey, railway: Railway, repeats: bool) -> None:
    run = journey.run
    trip.trip_id, trip.start_date = journey.id, f"{run.key.date:%Y%m%d}"
    if run.train.route_id:
        trip.route_id = run.train.route_id
    usual = None if journey.is_added else railway.run(run.key)
    if usual is None:
        start_s = run.calls[0].last - day_start(run.key.date, railway.network.timezone)
    elif repeats or not usual.train.trip_id:
        start_s = trip_start_s(usual.train)
    else:
        # It must be the first arrival in the source, which is known only where it is the first departure too.
        is_known = (
            usual.train.start_s is not None
            and usual.calls[0].arrival is None
            and not enters_late(usual.train)
        )
        start_s = trip_start_s(usual.train) if is_known else -1
    if start_s >= 0:
        trip.start_time = f"{start_s // 3600:02}:{start_s // 60 % 60:02}:{start_s % 60:02}"


def _numbered(journey: Journey, relationship: Any) -> Iterator[tuple[int, PublicStop]]:
    """A scheduled trip has only the source's stops, under its numbers."""
    stops = [stop for stop in journey.stops if stop.stop_id is not None]
    if relationship != _Trip.SCHEDULED:
        stops = [stop for stop in stops if not stop.is_bypassed]
    else:
        stops = [stop for stop in stops if not stop.is_extra]
        if journey.run.train.trip_id and any(stop.call.sequence is not None for stop in stops):
            stops = [stop for stop in stops if stop.call.sequence is not None]
    numbers = [n for stop in stops if (n := stop.call.sequence) is not None and n <= _MAX_SEQUENCE]
    if len(numbers) < len(stops) or numbers != sorted(set(numbers)):
        numbers = list(range(1, len(stops) + 1))
    return zip(numbers, stops, strict=True)


def _add_stops(
    update: Any, stops: list[tuple[int, PublicStop]], relationship: Any, with_delays: bool
) -> None:
    floor, before, served = 0, None, []
    for sequence, stop in stops:
        out = update.stop_time_update.add(stop_sequence=sequence)
        if stop.new_stop_id and not stop.is_cancelled and relationship == _Trip.SCHEDULED:
            out.stop_time_properties.assigned_stop_id = stop.new_stop_id
        elif relationship != _Trip.SCHEDULED:
            out.stop_id = stop.new_stop_id or stop.stop_id
        elif stop.stop_id != before:
            out.stop_id = stop.stop_id
        before = out.stop_id
        timed = [half for half in stop.halves if half.time is not None]
        if not timed:
            out.schedule_relationship = _Stop.SKIPPED if stop.is_cancelled else _Stop.NO_DATA
            continue
        out.schedule_relationship = _Stop.SCHEDULED
        served.append((stop, out))
        # Consumers want both times, even at a terminus, and each stop later than the one before.
        floor += 1
        for event, planned, own, half in (
            (out.arrival, stop.call.first, stop.arrival, timed[0]),
            (out.departure, stop.call.last, stop.departure, timed[-1]),
        ):
            event.time = floor = max(half.time or 0, floor)
            if with_delays:
                event.delay = event.time - planned
            elif relationship == _Trip.REPLACEMENT:
                event.scheduled_time = planned
            if half.basis == "actual" and event.time == half.time and own in (None, half):
                event.uncertainty = 0
    _mark_gaps(served)


def _mark_gaps(served: list[tuple[PublicStop, Any]]) -> None:
    """No one may board where the near part ends, or alight where the far part starts."""
    for (near, near_out), (far, far_out) in pairwise(served):
        if any(half and half.cancelled for half in (near.departure, far.arrival)):
            near_out.stop_time_properties.pickup_type = _Stop.StopTimeProperties.NONE
            far_out.stop_time_properties.drop_off_type = _Stop.StopTimeProperties.NONE
