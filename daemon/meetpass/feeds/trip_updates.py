"""The revised timetable as a GTFS-Realtime TripUpdates feed, under the ids of the timetable's source."""

from typing import Any

from google.transit import gtfs_realtime_pb2 as gtfs

from meetpass.feeds.matching import names_in
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import Basis, RevisedCall, RevisedTrain, Revision
from meetpass_engine.railway.timetable import Run, RunCall, day_start

_Trip = gtfs.TripDescriptor
_Stop = gtfs.TripUpdate.StopTimeUpdate
_MAX_SEQUENCE = 2**32 - 1


def trip_updates(revision: Revision, railway: Railway) -> bytes:
    """A full data set. A train with no public stop is left out."""
    message = gtfs.FeedMessage()
    message.header.gtfs_realtime_version = "2.0"
    message.header.incrementality = gtfs.FeedHeader.FULL_DATASET
    message.header.timestamp = revision.generated_at
    for key, train in sorted(revision.trains.items()):
        if stops := _public_stops(train):
            update = message.entity.add(id=f"{key.date:%Y%m%d}/{key.train}").trip_update
            update.timestamp = revision.generated_at
            _describe(update.trip, train, railway)
            if train.status != "cancelled":
                _add_stops(update, stops)
    return bytes(message.SerializeToString())


def _public_stops(train: RevisedTrain) -> list[tuple[RunCall, RevisedCall]]:
    return [
        (call, revised)
        for call, revised in zip(train.run.calls, train.calls, strict=True)
        if call.listed
        and (call.stop == "passenger" or (train.run.train.trip_id and call.sequence is not None))
    ]


def _describe(trip: Any, train: RevisedTrain, railway: Railway) -> None:
    run = train.run
    trip.trip_id = run.train.trip_id or run.key.train
    trip.start_date = f"{run.key.date:%Y%m%d}"
    if run.train.route_id:
        trip.route_id = run.train.route_id
    start_s = run.calls[0].last - day_start(run.key.date, railway.network.timezone)
    if start_s >= 0 and _may_state_start(run, railway):
        trip.start_time = f"{start_s // 3600:02}:{start_s // 60 % 60:02}:{start_s % 60:02}"
    usual = railway.run(run.key)
    if train.status == "cancelled":
        trip.schedule_relationship = _Trip.CANCELED
    elif usual is None:
        trip.schedule_relationship = _Trip.ADDED
    elif usual.calls != run.calls:
        trip.schedule_relationship = _Trip.REPLACEMENT
    else:
        trip.schedule_relationship = _Trip.SCHEDULED


def _may_state_start(run: Run, railway: Railway) -> bool:
    """A trip cut to a corridor does not start where its source says. One at a frequency needs its start."""
    alike = names_in(railway).by_trip.get(run.train.trip_id or "", [])
    return (run.calls[0].sequence or 0) <= 1 or len({train.id for train in alike}) > 1


def _add_stops(update: Any, stops: list[tuple[RunCall, RevisedCall]]) -> None:
    sequences = [
        call.sequence for call, _ in stops if call.sequence is not None and call.sequence <= _MAX_SEQUENCE
    ]
    if len(sequences) < len(stops) or sequences != sorted(set(sequences)):
        sequences = list(range(1, len(stops) + 1))
    timetabled = update.trip.schedule_relationship == _Trip.SCHEDULED
    floor = 0
    for sequence, (call, revised) in zip(sequences, stops, strict=True):
        stop = update.stop_time_update.add(stop_sequence=sequence, stop_id=call.stop_id or call.station)
        halves: list[tuple[int, int, Basis]] = [
            (time, planned, basis)
            for time, planned, basis in (
                (revised.arrival, call.first, revised.arrival_basis),
                (revised.departure, call.last, revised.departure_basis),
            )
            if time is not None
        ]
        if revised.cancelled or not halves:
            stop.schedule_relationship = _Stop.SKIPPED if revised.cancelled else _Stop.NO_DATA
            if not timetabled:
                stop.arrival.scheduled_time, stop.departure.scheduled_time = call.first, call.last
            continue
        stop.schedule_relationship = _Stop.SCHEDULED
        # Consumers want both times, even at a terminus, and refuse a trip whose times run backwards.
        for event, planned, (time, _, basis) in (
            (stop.arrival, call.first, halves[0]),
            (stop.departure, call.last, halves[-1]),
        ):
            event.time = floor = max(time, floor)
            if timetabled:
                event.delay = event.time - planned
            else:
                event.scheduled_time = planned
            if basis == "actual" and event.time == time and (len(halves) == 2 or call.first == call.last):
                event.uncertainty = 0
