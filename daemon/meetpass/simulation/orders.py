"""Dispatching by a published plan: its tracks, and its order of trains on each."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from meetpass.simulation.reshaping import parts_of
from meetpass.simulation.track import Track
from meetpass.simulation.trains import RunningTrain, Spot, Stay, Way
from meetpass.simulation.units import track_of, unit_of
from meetpass_engine.railway.network import Section, Station
from meetpass_engine.railway.revision import RevisedCall, Revision
from meetpass_engine.railway.timetable import RunKey

_NEVER = 2**62
_Queue = Spot | Station | Section
"""What trains take in turn: a spot, or a whole station for the trains that are too long for their tracks."""


class Turn(NamedTuple):
    """A train's planned use of a spot."""

    enters: int
    leaves: int
    train: RunningTrain
    place: int


class PublishedOrders:
    """A train takes its planned spot once all the trains that are planned before it there have done so.

    A driver eases off so as not to pass a station before the published time, where a stop would cost time.
    A live plan is firm only `freeze_s` ahead. Given that, a train leaves a stop before its timetable
    only once its departure is firm.
    """

    early_running = True

    def __init__(self, track: Track, freeze_s: int | None = None) -> None:
        self._track = track
        self._freeze_s = freeze_s
        self._turns: dict[RunningTrain, dict[int, tuple[Spot, Turn]]] = {}
        self._queues: dict[_Queue, dict[tuple[RunningTrain, int], Turn]] = {}

    def follow(self, revision: Revision, trains: Mapping[RunKey, RunningTrain]) -> None:
        """Take in the trains that a revision changes."""
        for key in revision.changed:
            revised = revision.trains[key]
            for train in parts_of(trains, key):
                waived = frozenset(place - 2 * train.first_call for place in revised.waived)
                self.instruct(
                    train, revised.calls[train.first_call :][: len(train.run.calls)], waived, revised.dropped
                )
        for train in (train for key in revision.removed for train in parts_of(trains, key)):
            self.instruct(train, ())

    def instruct(
        self,
        train: RunningTrain,
        calls: Sequence[RevisedCall],
        waived: frozenset[int] = frozenset(),
        dropped: frozenset[str] = frozenset(),
    ) -> None:
        """Replace a train's plan. No one waits for it at a waived place."""
        for place, (spot, _) in self._turns.get(train, {}).items():
            for queue in _queues_for(spot, train):
                self._queues.get(queue, {}).pop((train, place), None)
        self._turns[train], train.dropped = {}, dropped
        for spot, turn in self._planned_turns(train, calls):
            self._turns[train][turn.place] = spot, turn
            for queue in () if turn.place in waived else _queues_for(spot, train):
                self._queues.setdefault(queue, {})[train, turn.place] = turn

    def ways(self, train: RunningTrain) -> Iterable[Way]:
        """A train whose unit already stands on a track goes there, whatever the plan has heard."""
        turns, way = self._turns.get(train, {}), []
        for place in train.next_places:
            units_track = track_of(unit_of(Stay(train, place)))
            if place not in turns or not (units_track or self._has_come(*turns[place])):
                return ()
            way.append(units_track or turns[place][0])
        return (tuple(way),)

    def not_before(self, train: RunningTrain) -> int:
        planned = self._turns.get(train, {}).get(len(train.times))
        if planned is None:
            return 0
        if train.is_on_line:
            return min(planned[1].enters, train.rolls_until) if self._track.stop_costs_time(train) else 0
        if self._freeze_s is None or not train.times or train.call.stop != "operational":
            return 0
        return min(train.call.last, planned[1].enters - self._freeze_s)

    def permits(self, train: RunningTrain, way: Way) -> bool:
        return True

    def _has_come(self, spot: Spot, turn: Turn) -> bool:
        # Two turns with the very same times can be taken in either order, and so can those of one unit.
        own = [stay.train for stay in unit_of(Stay(turn.train, turn.place))]
        return not any(
            other.train.place < other.place and other[:2] < turn[:2] and other.train not in own
            for queue in _queues_for(spot, turn.train)
            for other in self._queues.get(queue, {}).values()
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
                # A unit outlasts its train, so it goes after any other train that is due in the same second.
                leaves = None if call.occupation or call.shares_with else leaves
            spot = self._track.spots(train.run, place).get(name or "")
            if spot is not None and enters is not None:
                yield spot, Turn(enters, leaves or _NEVER, train, place)


def _queues_for(spot: Spot, train: RunningTrain) -> tuple[_Queue, ...]:
    return (spot, spot.where) if spot.too_short_for(train.run) else (spot,)
