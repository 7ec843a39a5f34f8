"""Dispatching by a published plan: its tracks, and its order of trains on each."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from meetpass.simulation.track import Track
from meetpass.simulation.trains import RunningTrain, Spot, Way
from meetpass_engine.railway.revision import RevisedCall, Revision
from meetpass_engine.railway.timetable import RunKey

_NEVER = 2**62


class Turn(NamedTuple):
    """A train's planned use of a spot."""

    enters: int
    leaves: int
    train: RunningTrain
    place: int


class PublishedOrders:
    """A train takes its planned spot once all the trains that are planned before it there have done so.

    A live plan is firm only `freeze_s` ahead. Given that, a train leaves a stop before its timetable
    only once its departure is firm.
    """

    early_running = True

    def __init__(self, track: Track, freeze_s: int | None = None) -> None:
        self._track = track
        self._freeze_s = freeze_s
        self._turns: dict[RunningTrain, dict[int, tuple[Spot, Turn]]] = {}
        self._queues: dict[Spot, dict[tuple[RunningTrain, int], Turn]] = {}
        self._dropped: dict[RunningTrain, frozenset[str]] = {}

    def follow(self, revision: Revision, trains: Mapping[RunKey, RunningTrain]) -> None:
        """Take in the trains that a revision changes."""
        for key in revision.changed & trains.keys():
            revised = revision.trains[key]
            self.instruct(trains[key], revised.calls, revised.waived, revised.dropped)
        for key in revision.removed & trains.keys():
            self.instruct(trains[key], ())

    def instruct(
        self,
        train: RunningTrain,
        calls: Sequence[RevisedCall],
        waived: frozenset[int] = frozenset(),
        dropped: frozenset[str] = frozenset(),
    ) -> None:
        """Replace a train's plan. No one waits for it at a waived place."""
        for place, (spot, _) in self._turns.get(train, {}).items():
            self._queues.get(spot, {}).pop((train, place), None)
        self._turns[train], self._dropped[train] = {}, dropped
        for spot, turn in self._planned_turns(train, calls):
            self._turns[train][turn.place] = spot, turn
            if turn.place not in waived:
                self._queues.setdefault(spot, {})[train, turn.place] = turn

    def ways(self, train: RunningTrain) -> Iterable[Way]:
        turns, way = self._turns.get(train, {}), []
        for place in train.next_places:
            if place not in turns or not self._has_come(*turns[place]):
                return ()
            way.append(turns[place][0])
        return (tuple(way),)

    def not_before(self, train: RunningTrain) -> int:
        planned = self._turns.get(train, {}).get(len(train.times))
        if self._freeze_s is None or planned is None or train.place % 2 or train.call.stop != "operational":
            return 0
        return min(train.call.last, planned[1].enters - self._freeze_s)

    def permits(self, train: RunningTrain, way: Way) -> bool:
        return True

    def drops(self, train: RunningTrain, rule: str) -> bool:
        return rule in self._dropped.get(train, ())

    def _has_come(self, spot: Spot, turn: Turn) -> bool:
        # Two turns with the very same times can be taken in either order.
        return not any(
            other.train.place < other.place and other[:2] < turn[:2] and other.train is not turn.train
            for other in self._queues.get(spot, {}).values()
        )

    def _planned_turns(
        self, train: RunningTrain, calls: Sequence[RevisedCall]
    ) -> Iterator[tuple[Spot, Turn]]:
        for place in range(len(train.times), 2 * len(calls) - 1):
            call = calls[place // 2]
            if place % 2:
                name = None if call.line is None else str(call.line)
                enters, leaves = call.departure, calls[place // 2 + 1].arrival
            else:
                name, enters, leaves = call.track, call.arrival or call.departure, call.departure
                leaves = leaves or (call.arrival if call is calls[-1] else None)
            spot = self._track.spots(train.run, place).get(name or "")
            if spot is not None and enters is not None:
                yield spot, Turn(enters, leaves or _NEVER, train, place)
