"""Gives each train an id that no other has on the same day."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from meetpass_engine.formats._cells import format_time, without_point
from meetpass_engine.formats.importers.calendars import DayBits
from meetpass_engine.formats.importers.source import Trip
from meetpass_engine.railway.timetable import Train


def train_ids(
    trips: Sequence[Trip], parts: Collection[Trip], bits: DayBits, previous: Iterable[Train] = ()
) -> dict[Trip, str]:
    """Whole trips that share a name on a day all get their start time added. Parts get it only if they must.

    A trip that an earlier import brought in keeps the id that it got then.
    """
    old = _OldIds(previous)
    kept = {trip: name for trip in trips if (name := old.of(trip))}
    names = {trip: kept.get(trip) or _fit_for_topics(trip.id) for trip in trips}
    taken: dict[str, int] = defaultdict(int)
    shared = set()
    for trip, name in names.items():
        if trip not in parts:
            if taken[name.casefold()] & bits.of(trip.days):
                shared.add(name.casefold())
            taken[name.casefold()] |= bits.of(trip.days)
    taken.clear()
    spellings: dict[str, str] = {}
    for trip in sorted(trips, key=lambda trip: (trip not in kept, trip in parts)):
        days, name = bits.of(trip.days), names[trip]
        if (name.casefold() in shared and trip not in kept) or taken[name.casefold()] & days:
            name = with_start(name, trip.stops[0].departure_s)
        stem, number = name, 1
        while taken[name.casefold()] & days:
            name = f"{stem}-{(number := number + 1)}"
        taken[name.casefold()] |= days
        names[trip] = spellings.setdefault(name.casefold(), name)
    return names


def with_start(name: str, start_s: int) -> str:
    return f"{name}-{format_time(start_s).replace(':', '')}"


def _fit_for_topics(name: str) -> str:
    return without_point(re.sub("[/+#]", "-", name))


class _OldIds:
    """The ids in a timetable that is being renewed."""

    def __init__(self, trains: Iterable[Train]) -> None:
        self._of_trip: dict[str | None, list[Train]] = defaultdict(list)
        self._ids = set()
        for train in trains:
            self._of_trip[train.trip_id].append(train)
            self._ids.add(train.id)

    def of(self, trip: Trip) -> str | None:
        """That of the same trip, or else its short name in full if some train had that."""
        trains = self._of_trip.get(trip.trip_id, []) if trip.trip_id else []
        if trip.repeats or len({train.id for train in trains}) > 1:
            # A part, or one of a trip's several starts, is told by where and when it leaves.
            leaving = {(stop.station, stop.departure_s) for stop in trip.stops[:-1] if stop.timed}
            trains = [t for t in trains if any((c.station, c.departure_s) in leaving for c in t.calls)]
        label = _fit_for_topics(trip.short_name)
        return trains[0].id if trains else label if label in self._ids and trip.number in label else None
