"""Finds the trips that are one train on the track: copies of one another, and coupled portions.

A feed lists each portion from end to end. Left so, two would seem to need a line each. Here the longer
keeps the shared part, and the other is cut down to where it runs by itself.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from typing import NamedTuple

from meetpass_engine.formats.importers.calendars import DayBits
from meetpass_engine.formats.importers.source import Stop, Tie, Trip
from meetpass_engine.railway.timetable import DAY_S

_EXACT_S, _NEAR_S, _ASTRAY_S = 30, 60, 300
"""How far two listings of one train differ: by rounding to the half minute or the minute, or at odd stops."""
_SAME_NUMBER_S = 900
"""Two trips with one number on one line are versions of one train, unless they are further apart."""
_COUPLING_S = 120
_LONG_S = 600
"""Two trains may leave side by side, but do not keep to the same minute for this long."""


@dataclass
class Portions:
    trips: list[Trip] = field(default_factory=list)
    ties: list[Tie] = field(default_factory=list)
    carriers: dict[Trip, list[Trip]] = field(default_factory=dict)
    """For each listed trip, the trains that run any part of it."""
    parts: set[Trip] = field(default_factory=set)
    """The trains that are only a part of their trip."""
    copies: list[tuple[Trip, Trip]] = field(default_factory=list)
    """Each trip that on some days runs nowhere by itself, with a train that carries it."""


class _Ride(NamedTuple):
    """A trip is part of a train from one of its stops to another, on some of its days."""

    train: Trip
    first: int
    last: int
    days: int


class _Hop(NamedTuple):
    """From one stop that two trips both have a time for to the next, and how far their times differ."""

    first: int
    last: int
    least_s: int
    most_s: int


def coupled(trips: Sequence[Trip], bits: DayBits) -> Portions:
    """Each trip must have a stop for every station on its way."""
    found, track = Portions(), _Departures()
    own: dict[Trip, list[Trip]] = {}
    for trip in sorted(trips, key=lambda trip: (-len(trip.stops), -bits.of(trip.days).bit_count())):
        rides = [
            _Ride(train, first, last, days)
            for train, later_by in track.alongside(trip)
            if (days := bits.of(trip.days) & bits.of(train.days, later_by))
            for first, last in _together(trip, train, later_by * DAY_S)
        ]
        own[trip] = _cut(trip, rides, bits, found) if rides else [trip]
        found.carriers[trip] = [*own[trip], *dict.fromkeys(ride.train for ride in rides)]
        for train in own[trip]:
            track.add(train)
    found.trips = [train for trip in trips for train in own[trip]]
    return found


class _Departures:
    """The trains so far, by where and when they leave, and by number."""

    def __init__(self) -> None:
        self._leaving: dict[tuple[str, str, int], list[tuple[Trip, int]]] = defaultdict(list)
        self._numbered: dict[str, list[Trip]] = defaultdict(list)

    def add(self, train: Trip) -> None:
        self._numbered[train.number].append(train)
        for stop, onward in pairwise(train.stops):
            if stop.timed:
                key = stop.station, onward.station, _slot(stop.departure_s)
                self._leaving[key].append((train, stop.departure_s))

    def alongside(self, trip: Trip) -> list[tuple[Trip, int]]:
        """Those that may run with a trip, each with how many days later its service day is."""
        found = [
            (train, round((trip.stops[0].departure_s - train.stops[0].departure_s) / DAY_S))
            for train in (self._numbered[trip.number] if trip.number else ())
        ]
        for stop, onward in pairwise(trip.stops):
            time_s = stop.departure_s
            for slot in (_slot(time_s - _NEAR_S), _slot(time_s + _NEAR_S)) if stop.timed else ():
                for train, leaves_s in self._leaving.get((stop.station, onward.station, slot), ()):
                    found.append((train, round((time_s - leaves_s) / DAY_S)))
        # The runs of a trip that repeats follow one another, however closely.
        return [pair for pair in dict.fromkeys(found) if pair[0].trip_id != trip.trip_id]


def _slot(time_s: int) -> int:
    return time_s % DAY_S // (2 * _NEAR_S)


def _together(trip: Trip, train: Trip, shift_s: int) -> Iterator[tuple[int, int]]:
    """The first and last of the trip's stops on each stretch over which it is part of the train."""
    same_number = bool(trip.number) and trip.number == train.number
    places: dict[str, list[int]] = defaultdict(list)
    for place, stop in enumerate(train.stops):
        places[stop.station].append(place)
    reached = 0
    for index, stop in enumerate(trip.stops):
        for place in places.get(stop.station, ()) if stop.timed and index >= reached else ():
            limit_s = _SAME_NUMBER_S if same_number else _ASTRAY_S
            hops = list(_hops(trip.stops, index, train.stops[place:], shift_s, limit_s))
            reached = max([reached, *(hop.last for hop in hops)])
            near = [at for at, hop in enumerate(hops) if same_number or hop.least_s <= _NEAR_S]
            hops = hops[near[0] : near[-1] + 1] if near else []
            if hops and (same_number or _is_one_train(hops, trip, train, place - index)):
                yield hops[0].first, hops[-1].last


def _hops(
    ours: Sequence[Stop], start: int, theirs: Sequence[Stop], shift_s: int, limit_s: int
) -> Iterator[_Hop]:
    """For as long as two trips that are at one station keep to one way, and within a limit of each other."""
    first, leaving_s = start, 0
    for index, (stop, other) in enumerate(zip(ours[start:], theirs, strict=False), start):
        if stop.station != other.station or (index == start and not other.timed):
            return
        if stop.timed and other.timed:
            if index > start:
                arriving_s = abs(stop.arrival_s - other.arrival_s - shift_s)
                if arriving_s > limit_s:
                    return
                yield _Hop(first, index, min(leaving_s, arriving_s), max(leaving_s, arriving_s))
            first, leaving_s = index, abs(stop.departure_s - other.departure_s - shift_s)
            if leaving_s > limit_s:
                return


def _is_one_train(hops: Sequence[_Hop], trip: Trip, train: Trip, offset: int) -> bool:
    """Whether like times are more than the chance of two trains on parallel lines."""
    near = sum(hop.most_s <= _NEAR_S for hop in hops)
    exact = sum(hop.most_s <= _EXACT_S for hop in hops)
    if 2 * near < len(hops) or not (exact or near > 1):
        return False
    first, last = hops[0].first, hops[-1].last
    if trip.stops[last].arrival_s - trip.stops[first].departure_s >= _LONG_S:
        return True
    # Where the two come together or part, one of them must stand long enough for it.
    partings = [index for index in (first, last) if 0 < index < len(trip.stops) - 1]
    return not partings or (
        exact == len(hops)
        and all(
            max(stop.departure_s - stop.arrival_s for stop in (trip.stops[at], train.stops[at + offset]))
            >= _COUPLING_S
            for at in partings
        )
    )


def _cut(trip: Trip, rides: Sequence[_Ride], bits: DayBits, found: Portions) -> list[Trip]:
    """The trains that remain of a trip. Its joins and divisions are added to what is found."""
    kinds_of_day = [bits.of(trip.days)]
    for ride in rides:
        kinds_of_day = [
            part for days in kinds_of_day for part in (days & ride.days, days & ~ride.days) if part
        ]
    alone: dict[tuple[int, int], int] = defaultdict(int)
    neighbours: dict[tuple[int, int], list[tuple[Trip | None, Trip | None]]] = defaultdict(list)
    for days in kinds_of_day:
        carriers: list[Trip | None] = [None] * (len(trip.stops) - 1)
        for ride in rides:
            if ride.days & days:
                carriers[ride.first : ride.last] = [ride.train] * (ride.last - ride.first)
        if all(carriers) and carriers[0]:
            found.copies.append((trip, carriers[0]))
        for carrier, group in groupby(range(len(carriers)), carriers.__getitem__):
            if carrier is None:
                sections = list(group)
                first, last = sections[0], sections[-1] + 1
                alone[first, last] |= days
                neighbours[first, last].append(([None, *carriers][first], [*carriers, None][last]))
    trains = []
    for (first, last), days in sorted(alone.items()):
        stops = list(trip.stops[first : last + 1])
        if first:
            stops[0] = stops[0]._replace(arrival_s=stops[0].departure_s)
        if last < len(trip.stops) - 1:
            stops[-1] = stops[-1]._replace(departure_s=stops[-1].arrival_s)
        trains.append(train := replace(trip, stops=tuple(stops), days=bits.days(days, trip.days)))
        if len(stops) < len(trip.stops):
            found.parts.add(train)
        for before, after in dict.fromkeys(neighbours[first, last]):
            if before:
                found.ties.append(Tie("division", before, train, stops[0].station))
            if after:
                found.ties.append(Tie("join", train, after, stops[-1].station))
    return trains
