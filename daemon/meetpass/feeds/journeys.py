"""A planned train as passengers' systems know it: its public stops, under its source's ids."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from meetpass.feeds.matching import enters_late, names_in, platform_id
from meetpass_engine.railway.events import FixTrack
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import Basis, RevisedTrain, Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Run, RunCall


class Half(NamedTuple):
    """An arrival or a departure."""

    planned: int
    time: int | None = None
    """None where it is cancelled or cannot be foreseen."""
    basis: Basis = "forecast"
    cancelled: bool = False


class PublicStop(NamedTuple):
    call: RunCall
    """The timetable's, or for a stop that the timetable lacks, the run's own."""
    stop_id: str | None
    """None where the source has no stop at that station."""
    arrival: Half | None
    departure: Half | None
    track: str | None = None
    new_stop_id: str | None = None
    """The platform that it uses in place of the planned one."""
    is_extra: bool = False
    is_bypassed: bool = False
    """The train takes another way."""

    @property
    def halves(self) -> list[Half]:
        return [half for half in (self.arrival, self.departure) if half is not None]

    @property
    def is_cancelled(self) -> bool:
        return all(half.cancelled for half in self.halves)


@dataclass(frozen=True)
class Journey:
    run: Run
    id: str
    stops: list[PublicStop]
    is_added: bool
    """The timetable's source does not have it."""
    is_cancelled: bool
    is_complete: bool
    """Its trip is not known or likely to run outside the network too."""


def journeys(revision: Revision, situation: Situation) -> Iterator[Journey]:
    """A train with no public stop is left out."""
    railway, names = situation.railway, names_in(situation.railway)
    for key, train in sorted(revision.trains.items()):
        usual, facts = railway.run(key), situation.facts_of(train.run)
        facts = facts if facts.run.calls == train.run.calls else RunFacts(train.run)
        if not (stops := _stops(railway, train, facts, usual)):
            continue
        trip_id = usual.train.trip_id if usual else None
        is_added = usual is None or (trip_id is None and bool(names.by_trip))
        # An added trip may not have the id of one in the source, even on another day.
        own_id = f"{key.train}-{key.date:%Y%m%d}" if is_added and key.train in names.by_trip else key.train
        is_complete = usual is None or not _may_run_outside(railway, usual)
        yield Journey(train.run, trip_id or own_id, stops, is_added, train.status == "cancelled", is_complete)


def _may_run_outside(railway: Railway, run: Run) -> bool:
    """The timetable does not say where a trip ends, but trains leave where others enter."""
    last = run.calls[-1]
    leaves = last.stop_id is None or last.departure is not None or last.station in names_in(railway).entrances
    return bool(run.train.trip_id) and (enters_late(run.train) or leaves)


def _stops(railway: Railway, train: RevisedTrain, facts: RunFacts, usual: Run | None) -> list[PublicStop]:
    """The stops of the timetable that a changed run lacks stay in their places, cancelled."""
    run = train.run
    public = [index for index, call in enumerate(run.calls) if _is_public(run, call)]
    if usual is None or usual.calls == run.calls:
        return [_stop(railway, train, facts, index, run.calls[index]) for index in public]
    stops, left = [], [call for call in usual.calls if _is_public(usual, call)]
    for index in public:
        call = run.calls[index]
        place = next((n for n, planned in enumerate(left) if planned.station == call.station), None)
        if place is None:
            stops.append(_stop(railway, train, facts, index, call)._replace(is_extra=True))
        else:
            stops += (_bypassed(railway, planned) for planned in left[:place])
            stops.append(_stop(railway, train, facts, index, left[place]))
            left = left[place + 1 :]
    return stops + [_bypassed(railway, planned) for planned in left]


def _is_public(run: Run, call: RunCall) -> bool:
    return call.listed and (call.stop == "passenger" or bool(run.train.trip_id and call.sequence is not None))


def _bypassed(railway: Railway, call: RunCall) -> PublicStop:
    halves = [None if time is None else Half(time, cancelled=True) for time in (call.arrival, call.departure)]
    return PublicStop(call, _stop_id(railway, call), halves[0], halves[1], is_bypassed=True)


def _stop(railway: Railway, train: RevisedTrain, facts: RunFacts, index: int, planned: RunCall) -> PublicStop:
    call, revised = train.run.calls[index], train.calls[index]

    def half(event: int, aimed: int | None, own: int | None, time: int | None, basis: Basis) -> Half | None:
        if own is None:
            # A run that is changed may end where the timetable's goes on, or begin where that passes through.
            return None if aimed is None else Half(aimed, cancelled=True)
        is_run = any(2 * part[0] < event <= 2 * part[-1] for part in facts.parts)
        is_run = is_run or (event in (0, 2 * len(train.calls) - 1) and index in facts.span)
        is_off = train.status == "cancelled" or revised.cancelled or (time is None and not is_run)
        return Half(aimed or own, None if is_off else time, basis, is_off)

    arrival = half(2 * index, planned.arrival, call.arrival, revised.arrival, revised.arrival_basis)
    departure = half(
        2 * index + 1, planned.departure, call.departure, revised.departure, revised.departure_basis
    )
    stop_id = _stop_id(railway, planned)
    new_stop_id = _new_platform(railway, facts, index, planned, revised.track)
    return PublicStop(
        planned, stop_id, arrival, departure, revised.track, None if new_stop_id == stop_id else new_stop_id
    )


def _stop_id(railway: Railway, call: RunCall) -> str | None:
    names = names_in(railway)
    if not names.stops:
        return call.stop_id or call.station
    if names.is_stop(call.stop_id):
        return call.stop_id
    return names.stops.get((call.station, call.track)) or names.stops.get((call.station, None))


def _new_platform(
    railway: Railway, facts: RunFacts, index: int, planned: RunCall, track: str | None
) -> str | None:
    """Where no track was ever named, the plan's own choice of one is no change."""
    if track is None or track == planned.track:
        return None
    names = names_in(railway)
    if names.stops:
        return names.stops.get((planned.station, track))
    reports = (facts.reported.get(event) for event in (2 * index, 2 * index + 1))
    orders = (
        order for order in facts.orders if isinstance(order, FixTrack) and order.station == planned.station
    )
    is_named = (
        planned.track or index in facts.announced or any(one and one.track for one in (*reports, *orders))
    )
    return platform_id(planned.station, track) if is_named else None
