"""A simulated train, and the pieces of track that it can be on.

Events and places are numbered as in the engine: event 2i is the arrival at call i and event 2i + 1 the
departure. After event n the train is at place n, which is a station if n is even and a section if it is odd.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

from meetpass.simulation.disturbances import Mishaps
from meetpass_engine.railway.network import Section, Station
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
    longest_wait_s: int = 0
    detained: dict[int, int] = field(default_factory=dict)
    """For some events, an instant before which they cannot happen."""

    @property
    def place(self) -> int:
        """-1 before it has started."""
        return len(self.times) - 1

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

    def drops(self, train: RunningTrain, rule: str) -> bool:
        """Whether the train is excused from a rule, such as `connection:0`."""
