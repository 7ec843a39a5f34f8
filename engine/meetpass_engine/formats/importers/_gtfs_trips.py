"""Makes trains of GTFS trips: one for each run, each with an id of its own."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from meetpass_engine.formats._cells import format_time, without_point
from meetpass_engine.formats._days import without
from meetpass_engine.formats.importers.source import Trip
from meetpass_engine.formats.importers.workings import day_bits
from meetpass_engine.railway.timetable import Days

_TWIN_SHARE = 0.8
"""A trip with this share of its hops at exactly another's times is the same train."""


def without_twins(trips: Sequence[Trip]) -> tuple[list[Trip], list[str]]:
    """The trips, less the days on which one only doubles another, and the ids of those that lost days.

    Left in, a twin would seem to need a line of its own all the way.
    """
    bits = day_bits(trips)
    kept: dict[Trip, Trip] = {}
    making: dict[tuple[object, ...], list[Trip]] = defaultdict(list)
    twins = []
    for listed in sorted(trips, key=lambda trip: -len(trip.stops)):
        hops = [(a.station, a.departure_s, b.station, b.arrival_s) for a, b in pairwise(listed.stops)]
        shared = Counter(
            other for hop in hops for other in making[hop] if bits[other.days] & bits[listed.days]
        )
        days: Days | None = listed.days
        for other, count in shared.items():
            if days and count >= _TWIN_SHARE * len(hops):
                days = without(days, kept[other].days)
        if days != listed.days:
            twins.append(listed.trip_id or listed.id)
        if days:
            kept[listed] = replace(listed, days=days)
            for hop in hops:
                making[hop].append(listed)
    return [kept[trip] for trip in trips if trip in kept], twins


def starting(trip: Trip, start_s: int) -> Trip:
    """One run of a trip that repeats."""
    shift_s = start_s - trip.stops[0].departure_s
    stops = tuple(
        stop._replace(arrival_s=max(0, stop.arrival_s + shift_s), departure_s=stop.departure_s + shift_s)
        for stop in trip.stops
    )
    name = f"{trip.id or trip.trip_id}-{_compact(start_s)}"
    return replace(trip, id=name, stops=stops, block_id=None, start_s=start_s)


def _compact(time_s: int) -> str:
    return format_time(time_s).replace(":", "")


def named(trips: Sequence[Trip]) -> list[Trip]:
    """Gives each an id that no other has on the same day: its short name where that serves."""
    bits = day_bits(trips)

    def clashing(names: Sequence[str]) -> Iterator[str]:
        taken: dict[str, int] = defaultdict(int)
        for name, trip in zip(names, trips, strict=True):
            if taken[name.casefold()] & bits[trip.days]:
                yield name.casefold()
            taken[name.casefold()] |= bits[trip.days]

    names = [trip.id or _train_number(trip.trip_id or "") for trip in trips]
    if sum(1 for _ in clashing(names)) > len(trips) / 20:
        names = [trip.id or trip.trip_id or "" for trip in trips]
    names = [without_point(re.sub("[/+#]", "-", name)) for name in names]
    shared = set(clashing(names))
    spellings: dict[str, str] = {}
    used: dict[str, int] = defaultdict(int)
    result = []
    for name, trip in zip(names, trips, strict=True):
        stem = f"{name}-{_compact(trip.stops[0].departure_s)}" if name.casefold() in shared else name
        name, number = stem, 1
        while used[name.casefold()] & bits[trip.days]:
            name = f"{stem}-{(number := number + 1)}"
        used[name.casefold()] |= bits[trip.days]
        result.append(replace(trip, id=spellings.setdefault(name.casefold(), name)))
    return result


def _train_number(trip_id: str) -> str:
    """Long ids often end in the train's number, as "NSB:ServiceJourney:1-710-1617" does."""
    number = re.search(r"[-:_.]([0-9]{1,6})$", trip_id)
    return number[1] if number and len(trip_id) > 16 else trip_id
