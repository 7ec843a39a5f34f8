"""A simulated train, and the pieces of track that it can be on.

Events and places are numbered as in the engine: event 2i is the arrival at call i and event 2i + 1 the
departure. After event n the train is at place n, which is a station if n is even and a section if it is odd.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from meetpass.simulation.disturbances import Mishaps
from meetpass_engine.railway.network import Section, Station
from meetpass_engine.railway.pairing import Pairing
from meetpass_engine.railway.timetable import Run, RunCall


@dataclass(eq=False)
class Spot:
    """A track of a station, or a line of a section."""

    where: Station | Section
    id: str
    index: int
    """Tells it from every other spot."""
    capacity: int = 1
    platform: bool = False
    length_m: float | None = None
    occupants: list["RunningTrain"] = field(default_factory=list)
    """Front first."""
    last_stay: "Stay | None" = None
    """The latest to begin on a station track. Its unit may stand there after the train has ended."""

    def too_short_for(self, run: Run) -> bool:
        return self.length_m is not None and run.length_m is not None and run.length_m > self.length_m


Way = tuple[Spot, ...]
"""The spots of one move: one as a rule, a track and a line for a train that starts, none as one ends."""


@dataclass(eq=False)
class RunningTrain:
    run: Run
    mishaps: Mishaps
    ready: int = 0
    """When it could make its next move if it had the railway to itself."""
    times: list[int] = field(default_factory=list)
    """Of its events so far."""
    spots: list[Spot] = field(default_factory=list)
    """For each of its places so far."""
    block: int = 0
    """On a line, counted in its own direction."""
    run_s: int = 0
    """Its running time over the line that it is on."""
    covered_s: int = 0
    """How much of that running time lies behind it when it is `ready`."""
    rolls_until: int = 0
    """Until when it can be kept from its next move without having to stop."""
    restart_s: int = 0
    """What it is to lose in its next block, for having stopped."""
    faults_met: int = 0
    """How many of its faults on the line have struck."""
    longest_wait_s: int = 0
    detained: dict[int, int] = field(default_factory=dict)
    """For some events, an instant before which they cannot happen."""
    ties: list["Tie"] = field(default_factory=list)
    """Those in which it is either party."""
    dropped: frozenset[str] = frozenset()
    """The rules from which its dispatcher excuses it, such as `connection:0`."""
    first_call: int = 0
    """Where the start of its run is cancelled, the call of the timetable at which it starts."""

    @property
    def place(self) -> int:
        """-1 before it has started."""
        return len(self.times) - 1

    @property
    def is_on_line(self) -> bool:
        return self.place > 0 and self.place % 2 == 1 and not self.finished

    @property
    def has_block_ahead(self) -> bool:
        """Whether its next move is past a block signal, and not into a station."""
        return self.is_on_line and self.block < self.spots[-1].capacity - 1

    @property
    def call(self) -> RunCall:
        """The call of its next event."""
        return self.run.calls[len(self.times) // 2]

    @property
    def finished(self) -> bool:
        return len(self.times) == 2 * len(self.run.calls)

    @property
    def next_places(self) -> range:
        """The places of its next move. With no arrival time, it takes its first track only as it leaves."""
        event = len(self.times)
        count = 2 if event == 0 and self.call.arrival is None else 1
        return range(event, min(event + count, 2 * len(self.run.calls) - 1))


class Stay(NamedTuple):
    """A train's time at one of its places."""

    train: RunningTrain
    place: int

    @property
    def has_begun(self) -> bool:
        return self.train.place >= self.place

    @property
    def is_over(self) -> bool:
        return self.train.place > self.place


class Tie(NamedTuple):
    """A connection, turnaround, join or division: the taker's stay ends after the giver's has begun."""

    pairing: Pairing
    giver: Stay
    taker: Stay
    tracks: frozenset[str]
    """Those on which the two can stand as one. With none, each has a track of its own."""

    @property
    def binds(self) -> bool:
        return not self._is_dropped(self.pairing.id)

    @property
    def couples(self) -> bool:
        """Whether the two share a track. A taker that was let go before the giver came had another unit."""
        parted = self.taker.is_over and not self.giver.has_begun
        return bool(self.tracks) and self.binds and not (parted or self._is_dropped(self.pairing.track_rule))

    def _is_dropped(self, rule: str) -> bool:
        return rule in self.giver.train.dropped or rule in self.taker.train.dropped


class Dispatcher(Protocol):
    """Says where trains may go. The track decides whether they can."""

    early_running: bool
    """Whether a train may leave a stop that is not for passengers before its time."""

    def ways(self, train: RunningTrain) -> Iterable[Way]:
        """The ways for the train's next move, the best first."""

    def not_before(self, train: RunningTrain) -> int:
        """The earliest that the train is let make its next move."""

    def permits(self, train: RunningTrain, way: Way) -> bool:
        """Whether the train may take a way that is free."""
