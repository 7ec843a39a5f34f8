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
    unknown_delay: bool = False
    """Late, by a time that no one can tell."""


class StopReport(NamedTuple):
    stop: str | None
    """The feed's id for the station or one of its platforms."""
    arrival: Timing | None = None
    departure: Timing | None = None
    sequence: int | None = None
    kind: StopKind = "passenger"
    extra: bool = False
    """The timetable has no such call."""
    platform_stop: str | None = None
    """The id of the platform at which it is expected, where the feed gives that apart from `stop`."""

    @property
    def timings(self) -> list[Timing]:
        return [timing for timing in (self.arrival, self.departure) if timing is not None]

    @property
    def has_news(self) -> bool:
        """Whether it says more than the timetable does."""
        return any(timing != Timing(timing.planned) for timing in self.timings)

    @property
    def is_cancelled(self) -> bool:
        """Both its arrival and its departure, as far as it has them."""
        return bool(self.timings) and all(timing.cancelled for timing in self.timings)

    @property
    def track(self) -> str | None:
        return next((timing.track for timing in reversed(self.timings) if timing.track), None)

    @property
    def planned(self) -> int | None:
        return next((timing.planned for timing in self.timings if timing.planned is not None), None)


class TripName(NamedTuple):
    """How a feed names a trip from one message to the next."""

    trip: str
    """Its id or, failing that, its route's."""
    date: dt.date | None = None
    start_s: int | None = None
    added: bool = False

    def may_be(self, other: "TripName") -> bool:
        """What one of the two leaves out does not tell them apart."""
        return all(None in (mine, theirs) or mine == theirs for mine, theirs in zip(self, other, strict=True))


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
    added: bool = False
    """The feed says that it runs beside the timetable's trips, or in place of one."""
    deleted: bool = False
    """It is cancelled, and is not to be shown where it was not known."""
    is_train: bool = True
    is_plan: bool = False
    """Its predictions are a dispatching plan, so its later waits are decisions and not guesses."""
    entity: str = ""
    """The id under which the feed may delete the report."""

    @property
    def name(self) -> TripName:
        return TripName(self.trip or self.route or "", self.date, self.start_s, self.added)

    @property
    def speaks_of_cancellation(self) -> bool:
        flags = (timing.cancelled for stop in self.stops for timing in stop.timings)
        return self.cancelled is not None or any(flag is not None for flag in flags)

    @property
    def is_sighting(self) -> bool:
        return self.location is not None or self.standing_at is not None


@dataclass(frozen=True, slots=True, kw_only=True)
class Retraction:
    """The earlier reports that a message takes back: those that it deletes, or as a full data set lacks."""

    time: int | None
    listed: tuple[TripName, ...] | None = None
    """All the trips of a full data set."""
    deleted: tuple[TripName, ...] = ()
    deleted_entities: frozenset[str] = frozenset()


@dataclass(slots=True)
class Parsed:
    """One message's reports. A part that cannot be read is a problem, and costs only that part."""

    reports: list[TripReport] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    retraction: Retraction | None = None
    """To be taken in before the reports."""
    sent_at: int | None = None
    """The message's own timestamp."""
    measured_at: int | None = None
    """The newest timestamp of a trip in it."""
    has_more: bool = False
    """The producer has cut it short, and gives the rest to the next request."""
    requestor: str = ""
    """The id under which the producer knows what it has sent."""
