"""Trips whose times may still be moved a little, laid over one another on a single day.

A timetable has many days. Rather than look at each, every use of a track carries a bit for each day on
which it happens, and two uses can only clash where they share a bit.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from operator import itemgetter
from typing import TypeVar

from meetpass_engine.formats.importers.source import Link, Trip, link
from meetpass_engine.railway.timetable import DAY_S

_MARGIN_S = 600
_FIRST_DAY = range(1)
_Thing = TypeVar("_Thing")


class Working:
    """A trip's events: 2i is the arrival at stop i, and 2i + 1 the departure. Each has a window of time."""

    def __init__(self, trip: Trip, days: int, before: Sequence[int] = ()) -> None:
        """It starts from the times that it had `before`, if there are any, and not from the estimates."""
        self.trip, self.days = trip, days
        self.sections = [link(stop.station, onward.station) for stop, onward in pairwise(trip.stops)]
        self._published: list[int] = []
        self._least_gaps: list[int] = []
        self.earliest: list[int] = []
        self.latest: list[int] = []
        bound_s = -trip.stops[0].fastest_s
        for stop in trip.stops:
            self._published += stop.arrival_s, stop.departure_s
            self._least_gaps += stop.fastest_s, 0
            arrival_s = max(stop.arrival_s - stop.early_s, bound_s + stop.fastest_s)
            bound_s = max(stop.departure_s - (0 if stop.timed else stop.early_s), arrival_s)
            self.earliest += arrival_s, bound_s
        bound_s = trip.stops[-1].departure_s + trip.stops[-1].late_s
        for stop in reversed(trip.stops):
            departure_s = min(stop.departure_s + stop.late_s, bound_s)
            arrival_s = min(stop.arrival_s + stop.late_s, departure_s)
            self.latest += departure_s, arrival_s
            bound_s = arrival_s - stop.fastest_s
        self.latest.reverse()
        if before:
            self._published = list(before)
            self.earliest, self.latest = (
                list(map(min, self.earliest, before)),
                list(map(max, self.latest, before)),
            )
        self._loosest = self.earliest.copy(), self.latest.copy()
        self.times = self._published.copy()
        self.uses = [uses_between(self, 2 * index + 1, 2 * index + 2) for index in range(len(self.sections))]
        """Of each of its sections."""

    def release(self) -> None:
        self.earliest[:], self.latest[:] = self._loosest
        self.times[:] = self._published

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


class Use:
    """A working on the line, from one of its departures to a later arrival."""

    __slots__ = ("days", "events", "origin", "shift_s", "times", "working")

    def __init__(self, working: Working, events: tuple[int, int], day: int) -> None:
        self.working, self.events, self.times = working, events, working.times
        self.origin = working.trip.stops[events[0] // 2].station
        self.shift_s = day * DAY_S
        """Whole days, to bring it onto the day on which all are compared."""
        self.days = working.days << day

    @property
    def start(self) -> int:
        return self.times[self.events[0]] - self.shift_s

    @property
    def end(self) -> int:
        return self.times[self.events[1]] - self.shift_s


Pair = tuple[Use, Use]
"""In order of entry."""


def section_uses(workings: Iterable[Working]) -> dict[Link, list[Use]]:
    uses: dict[Link, list[Use]] = defaultdict(list)
    for working in workings:
        for section, own in zip(working.sections, working.uses, strict=True):
            uses[section] += own
    return dict(sorted(uses.items()))


def uses_between(working: Working, departure: int, arrival: int) -> list[Use]:
    days = days_touched(working.earliest[departure], working.latest[arrival])
    return [Use(working, (departure, arrival), day) for day in days]


def days_touched(start_s: int, end_s: int) -> range:
    """With a margin, so that what happens near midnight is seen from both sides."""
    if start_s >= _MARGIN_S and end_s < DAY_S - _MARGIN_S:
        return _FIRST_DAY
    return range(max(0, start_s - _MARGIN_S) // DAY_S, (end_s + _MARGIN_S) // DAY_S + 1)


def overlaps(spans: Iterable[tuple[int, int, int, _Thing]]) -> Iterator[tuple[_Thing, list[_Thing]]]:
    """Of things with a start, an end and days: each in order of time, with the earlier that it touches."""
    active: list[tuple[int, int, int, _Thing]] = []
    reach = -math.inf
    for span in sorted(spans, key=itemgetter(0, 1)):
        start, end, days, thing = span
        if start > reach:
            active, reach = [span], end
            yield thing, []
            continue
        active = [other for other in active if other[1] >= start]
        yield thing, [other[3] for other in active if other[2] & days]
        active.append(span)
        reach = max(reach, end)


def encounters(uses: Iterable[Use], within_s: int = 0) -> list[Pair]:
    """The uses that overlap on some day, or follow within a time."""
    return _pairs((use.start, use.end + within_s, use.days, use) for use in uses)


def possible_encounters(uses: Iterable[Use], within_s: int = 0) -> list[Pair]:
    """The same, wherever in their windows they come to lie."""
    return _pairs(
        (
            use.working.earliest[use.events[0]] - use.shift_s,
            use.working.latest[use.events[1]] - use.shift_s + within_s,
            use.days,
            use,
        )
        for use in uses
    )


def _pairs(spans: Iterable[tuple[int, int, int, Use]]) -> list[Pair]:
    pairs, ordered = [], sorted(spans, key=itemgetter(0, 1))
    for index, (_, end, days, use) in enumerate(ordered, 1):
        while index < len(ordered) and (later := ordered[index])[0] <= end:
            if later[2] & days and (later[3].working is not use.working or later[3].shift_s != use.shift_s):
                pairs.append((use, later[3]))
            index += 1
    return pairs
