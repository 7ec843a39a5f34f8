"""Makes trains of GTFS trips: one for each run, under the number that dispatchers use."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from meetpass_engine.formats._cells import without_point
from meetpass_engine.formats.importers.calendars import DayBits
from meetpass_engine.formats.importers.names import with_start
from meetpass_engine.formats.importers.source import Transfer, Trip

_MOST_CLASHES = 0.2
"""The share of trips that may have another's number on one day, for a column to be one of train numbers."""
_LONG_ID = 16
_MOST_CATEGORIES = 100
_NUMBERED = re.compile(r"(?:[^\W\d]{1,5}\.? )?[^\W\d]{0,5}-?[0-9][\w.-]*(?=$|[ /,(])")


def numbered(trips: Sequence[Trip], headsigns: Mapping[str | None, str]) -> list[Trip]:
    """Each trip under its number from the first column that tells trains apart, or else under its name."""
    bits = DayBits(trip.days for trip in trips)
    columns: Sequence[Callable[[Trip], str]] = (
        lambda trip: _leading_number(trip.short_name),
        lambda trip: _bare_number(headsigns.get(trip.trip_id, "")),
        lambda trip: _bare_number(trip.trip_id or ""),
        _ending_number,
    )
    numbers: dict[Trip, str] = {}
    for column in columns:
        found = {trip: number for trip in trips if trip not in numbers and (number := column(trip))}
        if _tells_apart(found, bits):
            numbers |= found
    names = {trip: trip.short_name for trip in trips if trip not in numbers and trip.short_name}
    if not _tells_apart(names, bits) and all(len(trip.trip_id or "") <= _LONG_ID for trip in names):
        names = {trip: name for trip, name in names.items() if re.search("[0-9]", name)}
    return [
        replace(trip, id=numbers[trip], number=numbers[trip].split()[-1])
        if trip in numbers
        else replace(trip, id=names.get(trip) or trip.trip_id or "")
        for trip in trips
    ]


def _leading_number(name: str) -> str:
    """The start of "IC 114 Cracovia" or "1045 to Kandy". A name that only ends in a number is kept whole."""
    found = _NUMBERED.match(name)
    return found[0] if found else name if re.search(r"\b[0-9]+$", name) else ""


def _bare_number(text: str) -> str:
    found = re.fullmatch(r"(?:[A-Z]{1,4} ?)?[0-9]{1,6}[A-Za-z]?", without_point(text))
    return found[0] if found else ""


def _ending_number(trip: Trip) -> str:
    """Long ids often end in the train's number, as "NSB:ServiceJourney:1-710-1617" does, or in its start."""
    found = re.search(r"[-:_.]([0-9]{1,6})$", trip.trip_id or "")
    if not found or len(trip.trip_id or "") <= _LONG_ID:
        return ""
    return "" if with_start("", trip.stops[0].departure_s) == f"-{found[1]}" else found[1]


def _tells_apart(numbers: Mapping[Trip, str], bits: DayBits) -> bool:
    """Two trips that are at one station at much the same time may be one train, and so are no clash."""
    holders: dict[str, list[Trip]] = defaultdict(list)
    clashes = 0
    for trip, number in numbers.items():
        others = (other for other in holders[number] if bits.of(other.days) & bits.of(trip.days))
        clashes += any(_moments(trip).isdisjoint(_moments(other)) for other in others)
        holders[number].append(trip)
    return clashes <= _MOST_CLASHES * len(numbers)


def _moments(trip: Trip) -> set[tuple[str, int]]:
    return {
        (stop.station, time_s // 120) for stop in trip.stops for time_s in (stop.arrival_s, stop.departure_s)
    }


def by_kind(trips: list[Trip]) -> list[Trip]:
    """Where routes are too many to be kinds of train, the category is the letters before the number."""
    if len({trip.category for trip in trips}) <= _MOST_CATEGORIES:
        return trips
    return [replace(trip, category=re.sub(r"[\W\d].*", "", trip.id) if trip.number else "") for trip in trips]


def starting(trip: Trip, start_s: int) -> Trip:
    """One run of a trip that repeats."""
    shift_s = start_s - trip.stops[0].departure_s
    stops = tuple(
        stop._replace(arrival_s=max(0, stop.arrival_s + shift_s), departure_s=stop.departure_s + shift_s)
        for stop in trip.stops
    )
    name = with_start(trip.id, start_s)
    return replace(trip, id=name, number="", stops=stops, block_id=None, start_s=start_s, repeats=True)


def block_transfers(trips: Sequence[Trip]) -> Iterator[Transfer]:
    """One wherever a block's next trip starts at the station where the last one ended."""
    blocks: dict[str, list[Trip]] = defaultdict(list)
    for trip in sorted(trips, key=lambda trip: trip.stops[0].departure_s):
        if trip.block_id:
            blocks[trip.block_id].append(trip)
    bits = DayBits(trip.days for block in blocks.values() for trip in block)
    for block in blocks.values():
        for index, inward in enumerate(block):
            days, station = bits.of(inward.days), inward.stops[-1].station
            for onward in block[index + 1 :]:
                if days & bits.of(onward.days) and station == onward.stops[0].station:
                    yield Transfer("turnaround", inward.trip_id or "", onward.trip_id or "", station)
                if not (days := days & ~bits.of(onward.days)):
                    break
