"""What is kept of a day. It names nothing in the network or timetable files, which may have changed since.

These tuples are stored as JSON arrays, so a field may only be added at the end, with a default.
"""

import datetime as dt
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from meetpass_engine.railway.numbering import arrival_at, call_of, departure_from
from meetpass_engine.railway.timetable import DAY_S, StopKind, clock_instant

NO_END = 2**40
"""The end of something that lasts until further notice."""


class Reason(NamedTuple):
    """A cause, as the plan gave it."""

    kind: str
    text: str
    id: str | None = None
    train: str | None = None
    date: dt.date | None = None
    stated_cause: str = ""
    """The words that the delay was reported with."""


class Hindrance(NamedTuple):
    """A time during which the plan had a train waiting."""

    since: int
    until: int
    cause: Reason
    origin: Reason


class Timing(NamedTuple):
    """An arrival or a departure."""

    planned: int | None
    """None where the timetable has no such event, as on a diversion."""
    actual: int | None = None
    is_reported: bool = False
    """Otherwise any actual time is presumed."""
    is_cancelled: bool = False
    hindrances: tuple[Hindrance, ...] = ()
    stated_cause: str = ""
    """That of a delay which was reported for it."""


class PastCall(NamedTuple):
    station: str
    stop: StopKind
    arrival: Timing | None
    departure: Timing | None
    track: str | None = None
    is_skipped: bool = False

    @property
    def timings(self) -> list[Timing]:
        return [timing for timing in (self.arrival, self.departure) if timing]

    @property
    def is_planned(self) -> bool:
        return any(timing.planned is not None for timing in self.timings)

    @property
    def is_visited(self) -> bool:
        return not all(timing.is_cancelled for timing in self.timings)

    @property
    def is_served(self) -> bool:
        return self.is_visited and not self.is_skipped


class Step(NamedTuple):
    """An event of a run, with its station."""

    event: int
    """Numbered as in `railway.numbering`."""
    station: str
    timing: Timing


class PastRun(NamedTuple):
    """A train on one service day. A diverted one has the calls of both ways."""

    train: str
    date: dt.date
    category: str
    calls: tuple[PastCall, ...]
    is_extra: bool = False
    cancelled_for: str = ""

    @property
    def has_run(self) -> bool:
        return any(step.timing.actual is not None for step in self.steps())

    @property
    def planned_calls(self) -> list[PastCall]:
        return [call for call in self.calls if call.is_planned]

    def steps(self) -> Iterator[Step]:
        for index, call in enumerate(self.calls):
            if call.arrival:
                yield Step(arrival_at(index), call.station, call.arrival)
            if call.departure:
                yield Step(departure_from(index), call.station, call.departure)

    def workings(self) -> list[list[Step]]:
        """The events that were not cancelled, in one list for each part that was run without a break."""
        parts: list[list[Step]] = [[]]
        for step in self.steps():
            if not step.timing.is_cancelled:
                parts[-1].append(step)
            elif self.calls[call_of(step.event)].is_visited:
                parts.append([])
        return [part for part in parts if part]

    @property
    def period(self) -> tuple[int, int]:
        """From its earliest time, planned or actual, to its latest."""
        timings = [step.timing for step in self.steps()]
        times = [time for one in timings for time in (one.planned, one.actual) if time is not None]
        return min(times), max(times)


class Notice(NamedTuple):
    """A closure or a speed restriction, for as long as it was in force."""

    kind: Literal["closure", "restriction"]
    id: str
    stations: tuple[str, ...]
    """One station, or all those of a stretch of line."""
    track: str | None
    start: int
    end: int
    place: str
    state: str
    """Such as "closed: landslide". This and `place` are in words."""

    @property
    def text(self) -> str:
        return f"{self.place} {self.state}"

    @property
    def places(self) -> list[tuple[str, str]]:
        """The ends of each section, or the station twice."""
        return list(pairwise(self.stations)) or [(self.stations[0], self.stations[0])]


class Line(NamedTuple):
    """The stations down the side of one train graph."""

    id: str
    name: str
    group: str
    stations: tuple[str, ...]
    distances_km: tuple[float, ...]


class Layout(NamedTuple):
    """As much of the network as graphs and reports need."""

    timezone: str
    stations: Mapping[str, tuple[str, int]]
    """Each one's name and number of tracks."""
    sections: tuple[tuple[str, str, int], ...]
    """Each one's ends and number of lines."""
    lines: tuple[Line, ...]
    possessions: tuple[Notice, ...] = ()
    """The closures that the network file plans for the day."""

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def name(self, station: str) -> str:
        return self.stations[station][0] if station in self.stations else station

    def lines_between(self) -> dict[frozenset[str], int]:
        return {frozenset((start, end)): tracks for start, end, tracks in self.sections}


class Entry(NamedTuple):
    """A line of the logbook."""

    time: int
    author: str | None
    source: str
    action: str
    text: str
    result: str
    reason: str | None


class Day(NamedTuple):
    """A service day. Its trains may run past midnight."""

    date: dt.date
    layout: Layout
    runs: list[PastRun]
    notices: list[Notice]
    entries: list[Entry]
    spells: list[tuple[int, int]]
    """When the daemon was running."""


def midnights(date: dt.date, zone: ZoneInfo) -> tuple[int, int]:
    """The instants at which a date begins and ends on the station clock."""
    return clock_instant(date, 0, zone), clock_instant(date, DAY_S, zone)
