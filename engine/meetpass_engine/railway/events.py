"""The few kinds of event that every feed comes down to. Times are instants, in seconds from the epoch.

Without a `date`, an event means the train's run nearest to its `time`. A `call` is an index into the run's
calls, filled-in stations included, and says which visit to a station is meant.
"""

import datetime as dt
from dataclasses import dataclass
from typing import Literal

from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.timetable import Call


@dataclass(frozen=True, slots=True, kw_only=True)
class Entered:
    """Marks a message as a dispatcher's word, which beats a feed's. `Situation.as_entered` makes it."""

    at: int
    """When the dispatcher made the entry."""
    feed_ahead_s: int = 0
    """How far the clock of the run's feed was then seen to be ahead."""


@dataclass(frozen=True, slots=True, kw_only=True)
class TrainEvent:
    train: str
    time: int
    date: dt.date | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class TrainStatement(TrainEvent):
    """What a feed or a dispatcher says of a run, as against an order."""

    entered: Entered | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Position(TrainStatement):
    """The train arrived or departed at `time`.

    Another time for the same event corrects it. A report that was seen before changes nothing.
    """

    station: str
    event: Literal["arrival", "departure"]
    track: str | None = None
    call: int | None = None
    version: int = 0
    """Where a feed numbers its reports, the highest stands, in whatever order they come."""
    withdrawn: bool = False
    """The event has not happened after all."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Sighting(TrainStatement):
    """The train was at these coordinates."""

    lat: float
    lon: float
    withdrawn: bool = False
    """The run's last sighting was wrong."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Delay(TrainStatement):
    """The train leaves the station no sooner than planned plus `delay_s`. A run's latest delay stands.

    The default station is that of its next departure. At its last station, the delay is the arrival's. At
    the station that it has just left, it is late on the line, and the delay is its next arrival's.
    """

    delay_s: int = 0
    station: str | None = None
    call: int | None = None
    cause: str = ""
    arrival: int | None = None
    """It holds the line, and reaches the station (default: its next) no sooner than this instant."""
    stopped: bool = False
    """It stands where it is until a later delay, a later arrival or departure, or `Cleared`."""
    arrival_at: str | int | None = None
    """The station or call of `arrival`, where `delay_s` is about another one."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Cleared(TrainStatement):
    """A dispatcher's word that the train is off the place where it was last reported.

    It holds nothing until it is heard of again.
    """

    id: str = "cleared"
    """For the answer to the command only. It need not be unique."""
    undo: bool = False
    """The train is still there after all."""


@dataclass(frozen=True, slots=True, kw_only=True)
class PlatformChange(TrainStatement):
    """The train is announced at this track, in place of the timetable's. The latest for a call stands."""

    station: str
    track: str | None = None
    """None withdraws the change."""
    call: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Cancellation(TrainStatement):
    """Cancels the whole run, or only the parts that its fields name. A run's latest cancellation stands.

    Each names a station, or a call by its index.
    """

    starts_at: str | int | None = None
    ends_at: str | int | None = None
    skips: tuple[str | int, ...] = ()
    """Stops that the train runs through."""
    undo: bool = False
    cause: str = ""
    gaps: tuple[tuple[str | int, str | int], ...] = ()
    """Pairs of calls between which it does not run: it arrives at the one, and starts anew from the other."""
    provisional: bool = False
    """It is part of a recovery, so a later proposal may take it back."""

    @property
    def is_whole(self) -> bool:
        return self.starts_at is None and self.ends_at is None and not self.skips and not self.gaps


@dataclass(frozen=True, slots=True, kw_only=True)
class ExtraTrain(TrainStatement):
    """A run that is not in the timetable, or replaces one that is. The latest stands; no calls withdraws it.

    The calls' times are instants. The default date is that of its start.
    """

    calls: tuple[Call, ...]
    category: str = ""
    provisional: bool = False
    """It is an empty run of a recovery, so a later proposal may withdraw it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Closure:
    """No train may be at the place from `start` to `end`. The latest with an id stands."""

    id: str
    time: int
    place: Place | None = None
    """None lifts the closure."""
    start: int = 0
    end: int | None = None
    """None: until further notice."""
    cause: str = ""
    via: tuple[str, ...] = ()
    """The stations between the place's two ends, where it is a stretch of several sections."""
    entered: Entered | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Restriction:
    """Slows the trains that enter a section from `start` until before `end`. The latest with an id stands.

    The minimum running time becomes that at `speed_kmh` if that is longer, plus `extra_s`. Of several in
    force at once, the slowest counts.
    """

    id: str
    time: int
    place: Place | None = None
    """None lifts the restriction."""
    start: int = 0
    end: int | None = None
    speed_kmh: float | None = None
    extra_s: int = 0
    via: tuple[str, ...] = ()
    """The stations between the place's two ends, where it is a stretch of several sections."""
    entered: Entered | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Hold(TrainEvent):
    """An order: the train leaves the station no sooner than `until`."""

    id: str
    station: str
    until: int
    call: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Precedence(TrainEvent):
    """An order: the train enters the section before `other` does."""

    id: str
    other: str
    section: tuple[str, str]
    other_date: dt.date | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class FixTrack(TrainEvent):
    """An order: the train uses this track at the station."""

    id: str
    station: str
    track: str
    call: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Turn(TrainEvent):
    """An order: the unit of the train, which ends at the station, forms `other`, which starts there.

    It takes the place of any turnaround, or earlier such order, for either. It binds only while the one
    does end there and the other start there, by the timetable or by a cancellation.
    """

    id: str
    station: str
    other: str
    other_date: dt.date | None = None
    min_s: int = 0
    """From the one's arrival to the other's departure."""
    shunts: bool = False
    """The unit waits in a siding, and so holds no track."""
    provisional: bool = False
    """It is part of a recovery, so a later proposal may withdraw it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Priority(TrainEvent):
    """An order: the run has this weight."""

    id: str
    weight: float


@dataclass(frozen=True, slots=True, kw_only=True)
class SetObjective:
    """An order: plans minimise this objective, whatever the time of day."""

    id: str
    time: int
    objective: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Withdraw:
    """Ends the order with the id `order`."""

    id: str
    time: int
    order: str


Order = Hold | Precedence | FixTrack | Turn | Priority | SetObjective
"""A dispatcher's order. Each has an `id`, by which `Withdraw` ends it."""
Report = Position | Sighting | Delay | Cleared | PlatformChange | Cancellation
"""News of a run that exists already."""
Event = Report | ExtraTrain | Closure | Restriction | Order | Withdraw
"""Anything that `Situation.apply` takes in."""
Notice = Closure | Restriction
Statement = TrainStatement | Closure | Restriction
"""What a feed and a dispatcher can both say, and so disagree on."""


def is_later(one: TrainStatement, other: TrainStatement) -> bool:
    """Whether the one tells of a later moment. An entry and a feed's message meet on the feed's clock."""
    if bool(one.entered) == bool(other.entered):
        return one.time > other.time
    return feed_time(one) > feed_time(other)


def feed_time(message: TrainStatement) -> int:
    """Its time by the clock of the run's feed. An entry of how things stand follows all that was known."""
    if message.entered is None:
        return message.time
    if isinstance(message, Position | Sighting):
        return message.time + message.entered.feed_ahead_s
    return max(message.time, message.entered.at + message.entered.feed_ahead_s)
