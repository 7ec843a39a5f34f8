"""Checks an event against the railway, and gives it back with stations under their own ids."""

import datetime as dt
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import TypeVar
from zoneinfo import ZoneInfo

from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import (
    Cancellation,
    Cleared,
    Closure,
    Delay,
    ExtraTrain,
    FixTrack,
    Hold,
    PlatformChange,
    Position,
    Precedence,
    Priority,
    Report,
    Restriction,
    Sighting,
    Turn,
)
from meetpass_engine.railway.facts import RunFacts, TrainOrder, calls_meant, stretch_meant
from meetpass_engine.railway.geometry import fixes
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.stretches import by_section
from meetpass_engine.railway.timetable import DAY_S, Call, Run, Train, day_start

MAX_DELAY_S = 2 * DAY_S
MAX_WEIGHT = 1000
MAX_EXTRA_CALLS = 1000
_YEARS = range(1971, 3000)
_INSTANTS = range(
    *(int(dt.datetime(year, 1, 1, tzinfo=dt.UTC).timestamp()) for year in (_YEARS[0], _YEARS[-1]))
)
_Notice = TypeVar("_Notice", Closure, Restriction)


def check_time(instant: int, field: str = "time") -> None:
    # `in` would compare anything but a plain int with every second of the range in turn.
    if not _INSTANTS.start <= instant < _INSTANTS.stop:
        raise InputError(f"{field} must lie between the years {_YEARS[0]} and {_YEARS[-1]}")
    if instant % 1:
        raise InputError(f"{field} must be whole seconds, not {instant}")


def check_date(date: dt.date) -> None:
    if date.year not in _YEARS:
        raise InputError(f"date must lie between the years {_YEARS[0]} and {_YEARS[-1]}")


def closure(network: Network, event: Closure) -> Closure:
    if event.place is None:
        return event
    _check_period(event.start, event.end)
    return _located(network, event, event.place)


def restriction(network: Network, event: Restriction) -> Restriction:
    if event.place is None:
        return event
    _check_period(event.start, event.end)
    if event.place.to is None:
        raise InputError("a restriction needs a section, not a station")
    way = (event.place.station, *event.via, event.place.to)
    sections = [network.section(*leg) for leg in pairwise(way)]
    if not 0 <= event.extra_s <= DAY_S:
        raise InputError(f"extra_s must be from 0 to {DAY_S}")
    if event.speed_kmh is None and not event.extra_s:
        raise InputError("a restriction needs speed_kmh or extra_s")
    if event.speed_kmh is not None and not 1 <= event.speed_kmh <= 1000:
        raise InputError("speed_kmh must be from 1 to 1000")
    for section in sections:
        if event.speed_kmh is not None and section.length_km is None:
            raise InputError(
                f"section {section.name} has no length_km, so give extra_s in place of speed_kmh"
            )
    return _located(network, event, event.place)


def _located(network: Network, notice: _Notice, place: Place) -> _Notice:
    if not notice.via:
        return replace(notice, place=network.located(place))
    if place.to is None:
        raise InputError("via needs from and to, not a station")
    way = [network.station(name).id for name in (place.station, *notice.via, place.to)]
    if len(set(way)) < len(way):
        raise InputError("via must name each station between from and to once")
    notice = replace(notice, place=Place(way[0], way[-1], place.track), via=tuple(way[1:-1]))
    by_section(network, notice)
    return notice


def report(network: Network, run: Run, event: Report) -> Report:
    if isinstance(event, Position | Sighting) and not _near(run, event.time):
        raise InputError(f"time is more than {MAX_DELAY_S // DAY_S} days from the run of {run.key.date}")
    match event:
        case Position():
            return replace(event, station=_on_route(network, run, event.station, event.call))
        case Sighting():
            if not event.withdrawn:
                _check_sighting(network, run, event)
            return event
        case Delay():
            return _delay(network, run, event)
        case Cleared():
            return event
        case PlatformChange():
            station = _on_route(network, run, event.station, event.call)
            network.located(Place(station, None, event.track))
            return replace(event, station=station)
        case Cancellation():
            return _cancellation(network, run, event)


def order(network: Network, run: Run, other: Run | None, event: TrainOrder) -> TrainOrder:
    match event:
        case Hold():
            if not _near(run, event.until):
                raise InputError(f"until is more than {MAX_DELAY_S // DAY_S} days from the run")
            station = _on_route(network, run, event.station, event.call)
            if calls_meant(run, station, event.call) == [len(run.calls) - 1]:
                raise InputError(f"train {run.key.train} ends at {station}, so it cannot be held there")
            return replace(event, station=station)
        case FixTrack():
            station = _on_route(network, run, event.station, event.call)
            network.located(Place(station, None, event.track))
            return replace(event, station=station)
        case Turn():
            if other is None or other.key == run.key:
                raise InputError("a train's unit cannot form the train itself")
            if not 0 <= event.min_s <= DAY_S:
                raise InputError(f"min_s must be from 0 to {DAY_S}")
            _on_route(network, other, event.station)
            return replace(event, station=_on_route(network, run, event.station))
        case Priority():
            if not 0 <= event.weight <= MAX_WEIGHT:
                raise InputError(f"weight must be from 0 to {MAX_WEIGHT}")
            return event
        case Precedence():
            section = network.section(*event.section)
            if other is None or other.key == run.key:
                raise InputError("a train cannot go before itself")
            for one in (run, other):
                if not legs_over(one, section.start, section.end):
                    raise InputError(f"train {one.key.train} does not run over {section.name}")
            return replace(event, section=(section.start, section.end))


def legs_over(run: Run, one: str, other: str) -> list[int]:
    """The calls from which a run enters the section between two stations, either way."""
    ends = {one, other}
    return [index for index, (a, b) in enumerate(pairwise(run.calls)) if {a.station, b.station} == ends]


def start_of(event: ExtraTrain) -> int:
    first = event.calls[0]
    start = first.departure_s if first.departure_s is not None else first.arrival_s
    if start is None:
        raise InputError(f"the first call, at {first.station}, needs a departure time")
    check_time(start, "the first departure")
    return start


def extra_train(event: ExtraTrain, date: dt.date, zone: ZoneInfo, railway: Railway) -> Train:
    """The train in times of its service day. One that replaces a timetabled run keeps its particulars."""
    check_date(date)
    if len(event.calls) > MAX_EXTRA_CALLS:
        raise InputError(f"an extra train may have at most {MAX_EXTRA_CALLS} calls")
    zero = day_start(date, zone)
    if not -DAY_S <= start_of(event) - zero <= 2 * DAY_S:
        raise InputError(f"the first departure is not on the service day {date}")
    calls = shifted(event.calls, -zero)
    usual = next((train for train in railway.by_id.get(event.train, ()) if date in train.days), None)
    if usual is None:
        return Train(event.train, calls, event.category)
    return replace(usual, calls=calls, category=event.category or usual.category)


def shifted(calls: Iterable[Call], by_s: int) -> tuple[Call, ...]:
    return tuple(
        replace(
            call,
            arrival_s=None if call.arrival_s is None else call.arrival_s + by_s,
            departure_s=None if call.departure_s is None else call.departure_s + by_s,
        )
        for call in calls
    )


def _near(run: Run, instant: int) -> bool:
    return run.start - MAX_DELAY_S <= instant <= run.end + MAX_DELAY_S


def _check_period(start: int, end: int | None) -> None:
    check_time(start, "start")
    if end is not None:
        check_time(end, "end")
        if end <= start:
            raise InputError("end must be after start")


def _index(run: Run, call: int) -> int:
    if not 0 <= call < len(run.calls):
        raise InputError(f"train {run.key.train} has calls 0 to {len(run.calls) - 1}, not {call}")
    return call


def _on_route(network: Network, run: Run, name: str, call: int | None = None) -> str:
    station = network.station(name).id
    visits = run.visits(station)
    if not visits:
        raise InputError(f"train {run.key.train} does not run through {station}")
    if call is not None and call not in visits:
        calls = " and ".join(map(str, visits))
        raise InputError(f"train {run.key.train} is at {station} at call {calls}, not {call}")
    return station


def _check_sighting(network: Network, run: Run, event: Sighting) -> None:
    if not (math.isfinite(event.lat + event.lon) and abs(event.lat) <= 90 and abs(event.lon) <= 180):
        raise InputError("lat must be within 90 degrees and lon within 180")
    if all(network.by_id[call.station].lat is None for call in run.calls):
        raise InputError(f"the stations of train {run.key.train} have no lat and lon in the network file")
    if not fixes(network, run, event.lat, event.lon):
        raise InputError(f"{event.lat}, {event.lon} is not near the route of train {run.key.train}")


def _delay(network: Network, run: Run, event: Delay) -> Delay:
    if abs(event.delay_s) > MAX_DELAY_S:
        raise InputError(f"delay_s must be within {MAX_DELAY_S} either way")
    if event.station is not None:
        event = replace(event, station=_on_route(network, run, event.station, event.call))
    elif event.call is not None:
        event = replace(event, station=run.calls[_index(run, event.call)].station)
    if event.arrival is None:
        if event.arrival_at is not None:
            raise InputError("arrival_at needs arrival")
        return event
    if event.stopped:
        raise InputError("give arrival or stopped, not both: a stopped train has no expected arrival")
    check_time(event.arrival, "arrival")
    if not _near(run, event.arrival):
        raise InputError(f"arrival is more than {MAX_DELAY_S // DAY_S} days from the run of {run.key.date}")
    if event.arrival_at is not None:
        event = replace(event, arrival_at=_call_named(network, run, event.arrival_at))
    where, call = (event.station, event.call) if event.arrival_at is None else (event.arrival_at, None)
    if where is not None and run.calls[calls_meant(run, where, call)[-1]].arrival is None:
        raise InputError(
            f"train {run.key.train} starts at {run.calls[0].station}, so it has no arrival there"
        )
    return event


def _call_named(network: Network, run: Run, call: str | int) -> str | int:
    return _index(run, call) if isinstance(call, int) else _on_route(network, run, call)


def _cancellation(network: Network, run: Run, event: Cancellation) -> Cancellation:
    checked = partial(_call_named, network, run)
    starts_at = None if event.starts_at is None else checked(event.starts_at)
    ends_at = None if event.ends_at is None else checked(event.ends_at)
    first = 0 if starts_at is None else calls_meant(run, starts_at)[0]
    last = len(run.calls) - 1 if ends_at is None else calls_meant(run, ends_at)[-1]
    gaps = tuple((checked(start), checked(end)) for start, end in event.gaps)
    for start, end in gaps:
        if stretch_meant(run, start, end) is None:
            raise InputError(f"gaps: train {run.key.train} does not run from {start} to {end}, in that order")
    skips = tuple(map(checked, event.skips))
    event = replace(event, starts_at=starts_at, ends_at=ends_at, skips=skips, gaps=gaps)
    if first >= last or (gaps and not RunFacts(run, cancellation=event).span):
        raise InputError("that leaves nothing to run; to cancel the whole train, name no station")
    return event
