"""Operating rules. Each has a default, which a station, a section or a category may override."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

from meetpass_engine.railway.timetable import DAY_S, clock_instant


@dataclass(frozen=True, slots=True)
class Rules:
    """The rules in force for one category at one place. A gap between two trains is the earlier train's."""

    crossing_s: int = 60
    """From a train's arrival off a line to an opposing train's entry. Place: section and arrival station."""
    follow_s: int = 0
    """From a train's leaving a block to a following train's entry. Place: section."""
    depart_headway_s: int = 0
    """Between departures onto one line in one direction. Place: section and departure station."""
    arrive_headway_s: int = 0
    """Between arrivals off one line in one direction. Place: section and arrival station."""
    opposing_arrival_s: int = 0
    """Between arrivals at a station through different throats. Place: station."""
    throat_s: int = 0
    """Between two trains' movements, in or out, through one throat. Place: station."""
    track_clear_s: int = 0
    """From a train's leaving a station track to the next train's arrival on it. Place: station."""
    min_dwell_s: int = 0
    """A late train may shorten a passenger stop to this. Place: station."""
    brake_s: int = 0
    """Added to the run into a station where the train stops but was to pass. Place: station."""
    restart_s: int = 0
    """Added to the run out of such a station. Place: station."""
    recovery_margin: float = 0.0
    """Scheduled running time is the minimum times (1 + this). Place: section."""
    no_hold: bool = False
    """A train may not take longer over the section than its scheduled or minimum time. Place: section."""
    no_wrong_line: bool = False
    """A train may not use the other direction's line while its own is closed. Place: section."""
    wrong_line_s: int = 0
    """Added to the running time on the other direction's line. Place: section."""
    entry_without_waiting: bool = False
    """A train takes a track at its first station when it is due, and cannot wait outside. Place: station."""
    off_platform_cost_s: int = 3600
    """What a passenger stop on a track with no platform costs, in seconds of delay. Place: station."""
    track_change_cost_s: int = 60
    """What a passenger stop away from its announced track costs, in seconds of delay. Place: station."""
    reverse_s: int = 0
    """To change ends, where a train leaves by the section that it came in on. Place: station."""

    def overridden(self, overrides: Iterable[Mapping[str, Any]]) -> "Rules":
        """These rules under some overrides. Where two set the same rule, the larger value applies."""
        merged: dict[str, Any] = {}
        for override in overrides:
            for name, value in override.items():
                merged[name] = max(value, merged.get(name, value))
        return replace(self, **merged) if merged else self


@dataclass(frozen=True, slots=True)
class Connection:
    """`train` leaves `station` no sooner than `min_s` after `feeder` has arrived there."""

    feeder: str
    train: str
    station: str
    min_s: int = 0
    mutual: bool = False
    """The feeder waits for `train` too, so the two stand at the station together for `min_s`."""
    max_wait_s: int | None = None
    """Dropped where it would hold a train more than this past its planned departure. None: never."""
    feeder_visit: int | None = None
    """Which of the feeder's visits to the station is meant, from 1."""
    train_visit: int | None = None
    """Which of `train`'s visits to the station is meant, from 1."""

    @property
    def trains(self) -> tuple[str, str]:
        return self.feeder, self.train


@dataclass(frozen=True, slots=True)
class Turnaround:
    """`departing` leaves its first station no sooner than `min_s` after `arriving` has reached its last.

    The unit holds its track in between.
    """

    arriving: str
    departing: str
    min_s: int = 0
    shunts: bool = False
    """The unit waits in a siding that the network does not have, and so holds no track."""

    @property
    def trains(self) -> tuple[str, str]:
        return self.arriving, self.departing


@dataclass(frozen=True, slots=True)
class Join:
    """`portion` ends at a station where `train` calls, and is coupled to it there.

    `train` leaves no sooner than `min_s` after both are in. From there on, the two are one train.
    """

    portion: str
    train: str
    min_s: int = 0

    @property
    def trains(self) -> tuple[str, str]:
        return self.portion, self.train


@dataclass(frozen=True, slots=True)
class Division:
    """`portion` is uncoupled from `train` at a station where that calls, and starts there.

    It leaves no sooner than `min_s` after `train` has arrived. Up to there, the two are one train.
    """

    train: str
    portion: str
    min_s: int = 0

    @property
    def trains(self) -> tuple[str, str]:
        return self.train, self.portion


LinkingRule = Connection | Turnaround | Join | Division
"""A rule by which the second of its `trains` leaves a station after the first has come."""


@dataclass(frozen=True, slots=True)
class Separation:
    """On any section that both use, one train enters no sooner than `min_s` after the other has left it.

    This holds whatever their lines and directions.
    """

    trains: tuple[str, str]
    min_s: int
    section: tuple[str, str] | None = None
    """Limits the rule to one section."""


@dataclass(frozen=True, slots=True)
class Place:
    """A section, by its two stations in either order, or a station; all its tracks, or one."""

    station: str
    to: str | None = None
    """The other end, for a section."""
    track: str | None = None
    """A station track's id, or a line's number as text."""

    def __str__(self) -> str:
        name = self.station if self.to is None else f"{self.station}-{self.to}"
        return name if self.track is None else f"{name} track {self.track}"


@dataclass(frozen=True, slots=True)
class Unavailability:
    """A planned closure: every day between two times of the service day, or once between two instants."""

    place: Place
    start: int
    end: int
    daily: bool = False

    def on(self, date: dt.date, zone: ZoneInfo) -> tuple[int, int]:
        """The instants at which it starts and ends. Daily times are what the station clock shows that day."""
        if not self.daily:
            return self.start, self.end
        end = self.end + DAY_S * (self.end <= self.start)
        start = clock_instant(date, self.start, zone)
        return start, max(start + 1, clock_instant(date, end, zone))
