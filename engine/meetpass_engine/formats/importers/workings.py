"""Trips whose times may still be moved a little, laid over one another on a single day.

A timetable has many days. Rather than look at each, every use of a track carries a bit for each day on
which it happens, and two uses can only clash where they share a bit.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from meetpass_engine.formats.calendar import sample_dates
from meetpass_engine.formats.importers.source import Link, Trip, link
from meetpass_engine.railway.timetable import DAY_S, Days

_MARGIN_S = 3600
_GAP_BITS = 10
"""Keeps dates that are far apart from seeming to follow one another."""


def day_bits(trips: Iterable[Trip]) -> dict[Days, int]:
    calendars = {trip.days for trip in trips}
    dates = sample_dates(calendars)
    places = [0]
    for before, date in pairwise(dates):
        places.append(places[-1] + min((date - before).days, _GAP_BITS))
    return {
        days: sum(1 << place for place, date in zip(places, dates, strict=True) if date in days)
        for days in calendars
    }


class Working:
    """A trip's events: 2i is the arrival at stop i, and 2i + 1 the departure. Each has a window of time."""

    def __init__(self, trip: Trip, days: int) -> None:
        self.trip, self.days = trip, days
        self.sections = [link(stop.station, onward.station) for stop, onward in pairwise(trip.stops)]
        self._published = [time_s for stop in trip.stops for time_s in (stop.arrival_s, stop.departure_s)]
        self._least_gaps = [gap_s for stop in trip.stops for gap_s in (stop.fastest_s, 0)]
        self.earliest = [
            max(0, time_s)
            for stop in trip.stops
            for time_s in (
                stop.arrival_s - stop.early_s,
                stop.departure_s - (0 if stop.timed else stop.early_s),
            )
        ]
        self.latest = [
            time_s + stop.late_s for stop in trip.stops for time_s in (stop.arrival_s, stop.departure_s)
        ]
        for event in range(1, len(self.earliest)):
            self.earliest[event] = max(
                self.earliest[event], self.earliest[event - 1] + self._least_gaps[event]
            )
        for event in range(len(self.latest) - 1, 0, -1):
            self.latest[event - 1] = min(self.latest[event - 1], self.latest[event] - self._least_gaps[event])
        self._loosest = self.earliest.copy(), self.latest.copy()
        self.times = self._published.copy()

    def release(self) -> None:
        self.earliest, self.latest = (bounds.copy() for bounds in self._loosest)
        self.times = self._published.copy()

    def hasten(self, event: int, time_s: int) -> None:
        """Has an event happen by a time within its window."""
        while event >= 0 and time_s < self.latest[event]:
            self.latest[event] = time_s
            self.times[event] = min(self.times[event], time_s)
            time_s -= self._least_gaps[event]
            event -= 1

    def hold(self, event: int, time_s: int) -> None:
        """Has an event happen no sooner than a time within its window."""
        while event < len(self.times) and time_s > self.earliest[event]:
            self.earliest[event] = time_s
            self.times[event] = max(self.times[event], time_s)
            event += 1
            time_s += self._least_gaps[event] if event < len(self.times) else 0


class Use(NamedTuple):
    """A working on a section or at a station, from one of its events to the next."""

    working: Working
    event: int
    shift_s: int
    """Whole days, to bring it onto the day on which all are compared."""
    days: int

    @property
    def start(self) -> int:
        return self.working.times[self.event] - self.shift_s

    @property
    def end(self) -> int:
        return self.working.times[self.event + 1] - self.shift_s

    @property
    def origin(self) -> str:
        return self.working.trip.stops[self.event // 2].station


def section_uses(workings: Iterable[Working]) -> dict[Link, list[Use]]:
    uses: dict[Link, list[Use]] = defaultdict(list)
    for working in workings:
        for index, section in enumerate(working.sections):
            uses[section] += _uses(working, 2 * index + 1)
    return dict(sorted(uses.items()))


def station_uses(workings: Iterable[Working]) -> dict[str, list[Use]]:
    uses: dict[str, list[Use]] = defaultdict(list)
    for working in workings:
        for index, stop in enumerate(working.trip.stops):
            uses[stop.station] += _uses(working, 2 * index)
    return uses


def _uses(working: Working, event: int) -> Iterator[Use]:
    """One for each day that it touches, so that what happens near midnight is seen from both sides."""
    first, last = max(0, working.times[event] - _MARGIN_S), working.times[event + 1] + _MARGIN_S
    for day in range(first // DAY_S, last // DAY_S + 1):
        yield Use(working, event, day * DAY_S, working.days << day)


def encounters(uses: Sequence[Use], within_s: int = 0) -> Iterator[tuple[Use, list[Use]]]:
    """Each use in order of time, with the earlier ones that it overlaps or touches on some day."""
    active: list[tuple[int, Use]] = []
    for start, end, _, use in sorted((use.start, use.end, index, use) for index, use in enumerate(uses)):
        active = [entry for entry in active if entry[0] + within_s >= start]
        others = [other for _, other in active if other.days & use.days]
        yield use, [o for o in others if o.working is not use.working or o.shift_s != use.shift_s]
        active.append((end, use))


def busiest_day(uses: Iterable[Use]) -> int:
    """The most of these that happen on any one day."""
    at_least: list[int] = []
    for use in uses:
        days = use.days
        for count, known in enumerate(at_least):
            at_least[count], days = known | days, known & days
            if not days:
                break
        if days:
            at_least.append(days)
    return len(at_least)
