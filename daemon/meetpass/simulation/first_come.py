"""First come, first served, by a dispatcher who sees every train at once and never causes a deadlock.

A move is allowed if all the trains on the track can still be got to their ends afterwards. The search for a
way to do so remembers what it has proved, so the first move of a proof is always allowed and traffic never
stops. A search that runs out of steps refuses the move.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from meetpass.simulation.track import Track
from meetpass.simulation.trains import RunningTrain, Spot, Way
from meetpass_engine.railway.network import Section, Station
from meetpass_engine.railway.timetable import Run

_MAX_STEPS = 300

_Route = Sequence[Mapping[Spot | None, Sequence[Spot]]]
"""For each place, the spots open to a train there, the best first, by the spot that it comes from."""


class _Stand(NamedTuple):
    spot: Spot
    train: RunningTrain
    place: int


_State = tuple[_Stand, ...]
"""By spot, and on a line the front train first. A train with its tail on the line behind has two stands."""


class FirstCome:
    early_running = False

    def __init__(self, track: Track) -> None:
        self._track = track
        self._routes: dict[RunningTrain, _Route] = {}
        self._safe: dict[_State, bool] = {(): True}
        self._steps_left = 0

    def ways(self, train: RunningTrain) -> Iterable[Way]:
        if train not in self._routes:
            self._routes[train] = _route(self._track, train.run)
        route, places = self._routes[train], train.next_places
        if not places:
            return ((),)
        spots = route[places[0]][train.spots[-1] if train.spots else None]
        if len(places) == 1:
            return product(spots)
        return ((track, line) for track in spots for line in route[1][track])

    def not_before(self, train: RunningTrain) -> int:
        return 0

    def permits(self, train: RunningTrain, way: Way) -> bool:
        state = self._present()
        for place, spot in enumerate(way, len(train.times)):
            state = _moved(state, _Stand(spot, train, place))
        self._steps_left = _MAX_STEPS
        return not way or self._is_safe(self._without_leavers(state))

    def drops(self, train: RunningTrain, rule: str) -> bool:
        return False

    def _present(self) -> _State:
        spots = {spot for train in self._routes if not train.finished for spot in train.spots[-2:]}
        return tuple(
            _Stand(spot, train, train.place - (spot is not train.spots[-1]))
            for spot in sorted(spots, key=lambda spot: spot.index)
            for train in spot.occupants
        )

    def _is_safe(self, state: _State) -> bool:
        if state in self._safe:
            return self._safe[state]
        successors = [self._without_leavers(successor) for successor in self._successors(state)]
        safe = any(self._safe.get(successor) for successor in successors)
        for successor in successors:
            if not safe and self._steps_left > 0:
                self._steps_left -= 1
                safe = self._is_safe(successor)
        if safe or self._steps_left > 0:
            self._safe[state] = safe
        return safe

    def _successors(self, state: _State) -> list[_State]:
        """The states after one train has run to its next loop: first those that leave the most room."""
        taken = _by_spot(state)
        ranked: list[tuple[tuple[bool, bool], int, _Stand, _Stand]] = []
        for stand in _heads(state):
            for stop in self._path(taken, stand):
                siblings = self._track.spots(stop.train.run, stop.place).values()
                if stop.place % 2 == 0 and len(siblings) > 1:
                    fills = all(spot in taken or spot is stop.spot for spot in siblings)
                    left = self._track.spots(stand.train.run, stand.place).values()
                    in_the_way = stand.place % 2 or all(spot in taken for spot in left)
                    ranked.append(((not in_the_way, fills), len(ranked), stand, stop))
                    break
        return [self._run(state, taken, stand, stop) for *_, stand, stop in sorted(ranked)]

    def _run(self, state: _State, taken: Mapping[Spot, list[_Stand]], stand: _Stand, stop: _Stand) -> _State:
        for step in self._path(taken, stand):
            state = _moved(state, step)
            if step == stop:
                break
        return state

    def _without_leavers(self, state: _State) -> _State:
        """Without the trains that can run to their ends, one after another, while the rest stand still."""
        while True:
            taken = _by_spot(state)
            leavers = {stand.train for stand in _heads(state) if self._can_leave(taken, stand)}
            if not leavers:
                return state
            state = tuple(stand for stand in state if stand.train not in leavers)

    def _can_leave(self, taken: Mapping[Spot, list[_Stand]], stand: _Stand) -> bool:
        steps = sum(1 for _ in self._path(taken, stand))
        return stand.place + steps == len(self._routes[stand.train]) - 1

    def _path(self, taken: Mapping[Spot, list[_Stand]], stand: _Stand) -> Iterator[_Stand]:
        """The train's way on, as far as it is free of other trains."""
        spot, train, place = stand
        if taken[spot][0].train is not train:
            return
        route = self._routes[train]
        for onward in range(place + 1, len(route)):
            for free in route[onward][spot]:
                if free not in taken or all(other.train is train for other in taken[free]):
                    spot = free
                    break
            else:
                return
            yield _Stand(spot, train, onward)


def _by_spot(state: _State) -> dict[Spot, list[_Stand]]:
    taken: dict[Spot, list[_Stand]] = {}
    for stand in state:
        taken.setdefault(stand.spot, []).append(stand)
    return taken


def _heads(state: _State) -> Iterable[_Stand]:
    return {stand.train: stand for stand in sorted(state, key=lambda stand: stand.place)}.values()


def _moved(state: _State, step: _Stand) -> _State:
    tail = step.place - 1 if step.spot.too_short_for(step.train.run) else None
    kept = [stand for stand in state if stand.train is not step.train or stand.place == tail]
    return tuple(sorted((*kept, step), key=lambda stand: stand.spot.index))


def _route(track: Track, run: Run) -> _Route:
    """Built from the last place back, so that no spot leads to a dead end."""
    last = 2 * len(run.calls) - 2
    route: list[Mapping[Spot | None, Sequence[Spot]]] = []
    spots = _preferred(run, last, _lawful(track, run, last))
    for place in range(last, 0, -1):
        onward = {
            before: [spot for spot in spots if _joins(run, place, before, spot)]
            for before in _lawful(track, run, place - 1)
        }
        route.append({before: after for before, after in onward.items() if after})
        spots = _preferred(run, place - 1, [before for before, after in onward.items() if after])
    return [{None: spots}, *reversed(route)]


def _lawful(track: Track, run: Run, place: int) -> list[Spot]:
    where, spots = track.where(run, place), track.spots(run, place)
    if isinstance(where, Section):
        return [spots[str(line)] for line in where.lines_from(run.calls[place // 2].station)]
    return list(spots.values())


def _preferred(run: Run, place: int, spots: list[Spot]) -> list[Spot]:
    """A passenger stop takes a platform, the announced one if it can. Other trains leave platforms free."""
    if place % 2:
        return spots
    call = run.calls[place // 2]
    stops = call.stop == "passenger"
    return sorted(
        spots, key=lambda spot: (spot.too_short_for(run), spot.id != call.track, spot.platform != stops)
    )


def _joins(run: Run, place: int, before: Spot, after: Spot) -> bool:
    """Whether a train may move from a spot to one at the next place."""
    track, line = (before, after) if place % 2 else (after, before)
    neighbour = run.calls[place // 2 + (1 if place % 2 else -1)].station
    assert isinstance(track.where, Station)
    return track.where.allows(track.id, neighbour, int(line.id), "out" if place % 2 else "in")
