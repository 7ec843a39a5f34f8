"""The timetable as its author wrote it, and one day's run of a train with everything filled in.

A time of day counts seconds from noon minus twelve hours on the service day, so it may pass 24:00 and
a run keeps its length when the clocks change. On that night alone, this is not what a clock shows, so a
train says which of the two its start is. An instant counts seconds from the Unix epoch.
"""

import datetime as dt
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

DAY_S = 86_400

StopKind = Literal["passenger", "operational", "pass"]
Clock = Literal["noon", "station"]
"""How a train's times are read: from noon minus twelve hours as in GTFS, or off the station clock."""


@lru_cache(4096)
def day_start(date: dt.date, zone: ZoneInfo) -> int:
    """The instant from which a service day's times count."""
    return int(dt.datetime.combine(date, dt.time(12), zone).timestamp()) - DAY_S // 2


@lru_cache(2**16)
def clock_instant(date: dt.date, time_s: int, zone: ZoneInfo) -> int:
    """When a clock shows a time of the service day.

    A time that it shows twice is the first. One that it skips comes as much later as it was put forward.
    """
    return int((dt.datetime.combine(date, dt.time(), zone) + dt.timedelta(seconds=time_s)).timestamp())


def clocks_change_near(date: dt.date, latest_s: int, zone: ZoneInfo) -> bool:
    """Whether the clocks shift a service day's trains against other days'. None ends after `latest_s`."""
    reach = dt.timedelta(max(1, latest_s // DAY_S))
    return day_start(date + reach, zone) - day_start(date - reach, zone) != 2 * reach.days * DAY_S


def local(instant: int, zone: ZoneInfo) -> dt.datetime:
    return dt.datetime.fromtimestamp(instant, zone)


@dataclass(frozen=True, slots=True)
class Days:
    """The service days of a train. The default is daily."""

    weekdays: frozenset[int] = frozenset(range(7))
    """Monday is 0."""
    first: dt.date = dt.date.min
    last: dt.date = dt.date.max
    added: frozenset[dt.date] = frozenset()
    removed: frozenset[dt.date] = frozenset()

    def __contains__(self, date: dt.date) -> bool:
        regular = self.first <= date <= self.last and date.weekday() in self.weekdays
        return (regular or date in self.added) and date not in self.removed


@dataclass(frozen=True, slots=True)
class Call:
    """One row of the timetable. A missing time is worked out from running and dwell times."""

    station: str
    arrival_s: int | None = None
    departure_s: int | None = None
    stop: StopKind = "passenger"
    track: str | None = None
    """The announced track."""
    min_run_s: int | None = None
    """From the previous row to this one."""
    min_dwell_s: int | None = None
    stop_id: str | None = None
    """The call's stop in the feed that it was imported from."""
    sequence: int | None = None
    """The call's `stop_sequence` in that feed."""


@dataclass(frozen=True, eq=False)
class Train:
    """Two trains may share an id where their days differ."""

    id: str
    calls: tuple[Call, ...]
    category: str = ""
    days: Days = field(default_factory=Days)
    weight: float | None = None
    """This and the next two override the category's."""
    speed_kmh: float | None = None
    length_m: float | None = None
    trip_id: str | None = None
    """The train's trip in the feed that it was imported from."""
    route_id: str | None = None
    source: str = ""
    """Where it was read, for messages: "timetable.csv, row 12"."""
    start_s: int | None = None
    """When its trip leaves its first stop in that feed, which may lie outside the network."""
    clock: Clock = "noon"
    """With "station", it starts when the clock shows its first departure, and keeps its running times."""


class RunKey(NamedTuple):
    """Names a run: a train's id and its service day."""

    train: str
    date: dt.date

    @property
    def whole(self) -> "RunKey":
        """The key itself, but for a `PartKey`."""
        return self


class PartKey(RunKey):
    """Names a later part of a run whose middle is cancelled. The first has the run's key. Not public."""

    __slots__ = ()

    @classmethod
    def of(cls, key: RunKey, number: int) -> RunKey:
        return tuple.__new__(cls, (*key, number)) if number else key

    @property
    def whole(self) -> RunKey:
        return RunKey(self.train, self.date)

    def __repr__(self) -> str:
        return f"PartKey{tuple(self)}"


class RunCall(NamedTuple):
    """A station on a run's route. The times are instants."""

    station: str
    arrival: int | None
    """None only at the first call."""
    departure: int | None
    """None only at the last call."""
    stop: StopKind
    min_run_s: int
    """From the previous call."""
    min_dwell_s: int
    track: str | None = None
    listed: bool = True
    """False for a station that was filled in along the route."""
    stop_id: str | None = None
    sequence: int | None = None

    @property
    def first(self) -> int:
        """The arrival, or the departure where there is none."""
        return self.last if self.arrival is None else self.arrival

    @property
    def last(self) -> int:
        """The departure, or the arrival where there is none."""
        return (self.arrival or 0) if self.departure is None else self.departure


@dataclass(frozen=True, eq=False)
class Run:
    """A train on one service day. A section joins each call to the next."""

    key: RunKey
    calls: tuple[RunCall, ...]
    category: str
    weight: float
    length_m: float | None
    train: Train

    @property
    def start(self) -> int:
        return self.calls[0].first

    @property
    def end(self) -> int:
        return self.calls[-1].last

    def visits(self, station: str) -> list[int]:
        """The indices of the calls at a station."""
        return [index for index, call in enumerate(self.calls) if call.station == station]

    def path_through(self, call: int) -> tuple[str, str] | None:
        """The stations before and after a call at which it is not timed to stand."""
        passes = 0 < call < len(self.calls) - 1 and self.calls[call].first == self.calls[call].last
        return (self.calls[call - 1].station, self.calls[call + 1].station) if passes else None
