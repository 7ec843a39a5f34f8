"""What a feed says about one trip, in the same terms whatever its format. Times are instants."""

import datetime as dt
from dataclasses import dataclass, field
from typing import NamedTuple

from meetpass_engine.railway.timetable import StopKind


class Timing(NamedTuple):
    """An arrival or a departure."""

    planned: int | None = None
    actual: int | None = None
    """Only where the feed states that it has happened."""
    expected: int | None = None
    delay_s: int | None = None
    """A prediction, for feeds that give no instant."""
    cancelled: bool | None = None
    """None where the feed does not say."""
    track: str | None = None
    cause: str = ""


class StopReport(NamedTuple):
    stop: str | None
    """The feed's id for the station or one of its platforms."""
    arrival: Timing | None = None
    departure: Timing | None = None
    sequence: int | None = None
    kind: StopKind = "passenger"

    @property
    def timings(self) -> list[Timing]:
        return [timing for timing in (self.arrival, self.departure) if timing is not None]

    @property
    def has_news(self) -> bool:
        """Whether it says more than the timetable does."""
        return any(timing != Timing(timing.planned) for timing in self.timings)

    @property
    def planned(self) -> int | None:
        return next((timing.planned for timing in self.timings if timing.planned is not None), None)


@dataclass(frozen=True, slots=True, kw_only=True)
class TripReport:
    trip: str
    """A trip id or a train id."""
    numbers: tuple[str, ...] = ()
    """Other names that may be the train's id. They count only where the planned times agree too."""
    route: str | None = None
    date: dt.date | None = None
    start_s: int | None = None
    """The planned start, as a time of `date`."""
    time: int | None = None
    """When the feed made the report. None: when it is received."""
    version: int | None = None
    """Orders a trip's reports. None: `time` does."""
    stops: tuple[StopReport, ...] = ()
    delay_s: int | None = None
    cancelled: bool | None = None
    location: tuple[float, float] | None = None
    """Latitude and longitude."""
    standing_at: StopReport | None = None
    whole: bool = False
    """It replaces the trip's earlier reports: what it no longer says is no longer so."""
    defines_run: bool = False
    """Its stops are the run's timetable, to be used where Meetpass has none or a different one."""
    copy_of: str | None = None
    """The trip that this one repeats at another time."""
    category: str = ""

    @property
    def is_sighting(self) -> bool:
        return self.location is not None or self.standing_at is not None


@dataclass(slots=True)
class Parsed:
    """One message's reports. A part that cannot be read is a problem, and costs only that part."""

    reports: list[TripReport] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
