"""The test for deadlock: a search for moves that get all the trains on the track to their ends.

A unit that turns round has its end only with its last train. The search remembers what it has proved, so the
first move of a proof is always allowed and traffic never stops. One that runs out of steps refuses the move.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from meetpass.simulation.routes import Routes
from meetpass.simulation.track import Track
from meetpass.simulation.trains import RunningTrain, Spot, Stay, Way
from meetpass.simulation.units import Unit, arrivals, is_formed, track_of

_MAX_STEPS = 300


class _Stand(NamedTuple):
    spot: Spot
    train: RunningTrain
    place: int
    waits: bool = False
    """Other trains of its unit have yet to come in."""

    @property
    def stay(self) -> Stay:
        return Stay(self.train, self.place)


_State = tuple[_Stand, ...]
"""By spot, and on a line the front train first. A train with its tail on the line behind has two stands."""
_Taken = Mapping[Spot, list[_Stand]]


class DeadlockTest:
    def __init__(self, track: Track, routes: Routes) -> None:
        self._track = track
        self._routes = routes
        self._safe: dict[_State, bool] = {(): True}
        self._steps_left = 0

    def allows(self, train: RunningTrain, way: Way) -> bool:
        """Whether the train's next move, by this way, is proved to lead to no deadlock."""
        state = self._present()
        for place, spot in enumerate(way, len(train.times)):
            state = self._moved(state, _Stand(spot, train, place))
        self._steps_left = _MAX_STEPS
        return not way or self._is_safe(self._without_leavers(state))

    def _present(self) -> _State:
        running = (train for train in self._routes if not train.finished)
        spots = {spot for train in running for spot in train.spots[-2:]}
        stands = [
            _Stand(spot, train, train.place - (spot is not train.spots[-1]))
            for spot in spots
            for train in spot.occupants
            if train.place not in self._routes[train].units
        ]
        units = {frozenset(unit): unit for route in self._routes.values() for unit in route.units.values()}
        for unit in units.values():
            if (spot := track_of(unit)) is None:
                continue
            if is_formed(unit):
                stands += (stand for stand in _onward(spot, unit) if stand.train.place <= stand.place)
            else:
                stands += (_Stand(spot, *stay, waits=True) for stay in unit if stay.has_begun)
        return _in_order(stands)

    def _is_safe(self, state: _State) -> bool:
        if state in self._safe:
            return self._safe[state]
        safe, successors = False, []
        for successor in map(self._without_leavers, self._successors(state)):
            if safe := self._safe.get(successor, False):
                break
            successors.append(successor)
        for successor in successors:
            if not safe and self._steps_left > 0:
                self._steps_left -= 1
                safe = self._is_safe(successor)
        if safe or self._steps_left > 0:
            self._safe[state] = safe
        return safe

    def _successors(self, state: _State) -> list[_State]:
        """The states after one train has run to its next loop or unit: first those that leave most room."""
        taken = _by_spot(state)
        ranked: list[tuple[tuple[bool, bool], int, _State]] = []
        movers = [(self._is_in_the_way(taken, head), self._path(taken, head)) for head in _heads(state)]
        movers += [(False, self._steps(taken, train, -1, None, train)) for train in self._awaited(state)]
        for in_the_way, path in movers:
            after = state
            for step in path:
                after = self._moved(after, step)
                tracks = self._track.spots(step.train.run, step.place).values()
                in_unit = step.place in self._routes[step.train].units
                if step.place and step.place % 2 == 0 and (len(tracks) > 1 or in_unit):
                    fills = all(spot in taken or spot is step.spot for spot in tracks)
                    ranked.append(((not in_the_way, fills), len(ranked), after))
                    break
        return [after for *_, after in sorted(ranked)]

    def _is_in_the_way(self, taken: _Taken, stand: _Stand) -> bool:
        beside = self._track.spots(stand.train.run, stand.place).values()
        return stand.place % 2 == 1 or all(spot in taken for spot in beside)

    def _awaited(self, state: _State) -> Iterator[RunningTrain]:
        """The trains that have yet to start, and without which some waiting unit is never formed."""
        seen = {stand.train for stand in state}
        units = [self._routes[stand.train].units[stand.place] for stand in state if stand.waits]
        for unit in units:
            for train in (stay.train for stay in arrivals(unit) if stay.train not in seen):
                seen.add(train)
                if formed_from := self._routes[train].units.get(0):
                    units.append(formed_from)
                else:
                    yield train

    def _without_leavers(self, state: _State) -> _State:
        """Without the trains that can run to their ends, one after another, while the rest stand still."""
        while True:
            taken = _by_spot(state)
            leavers = {stand.train for stand in _heads(state) if self._can_leave(taken, stand)}
            if not leavers:
                return state
            state = tuple(stand for stand in state if stand.train not in leavers)

    def _can_leave(self, taken: _Taken, stand: _Stand) -> bool:
        """It is followed through its turnarounds. A join or a division on its way is left to the search."""
        *_, end = stand, *self._path(taken, stand)
        while not end.waits and end.place == self._routes[end.train].last:
            match self._routes[end.train].units.get(end.place):
                case None:
                    return True
                case (_, Stay(onward, 0)):
                    start = _Stand(end.spot, onward, 0)
                    *_, end = start, *self._steps(taken, onward, 0, end.spot, stand.train)
                case _:
                    break
        return False

    def _path(self, taken: _Taken, stand: _Stand) -> Iterable[_Stand]:
        spot, train, place, waits = stand
        is_behind = place % 2 and taken[spot][0].train is not train
        return () if waits or is_behind else self._steps(taken, train, place, spot, train)

    def _steps(
        self, taken: _Taken, train: RunningTrain, place: int, spot: Spot | None, mover: RunningTrain
    ) -> Iterator[_Stand]:
        """A train's way on to its next unit, as far as it is free of all trains but `mover`."""
        route = self._routes[train]
        for onward in range(place + 1, route.last + 1):
            options, unit = route.spots[onward][spot], route.units.get(onward)
            spot = _waiting_on(taken, options, unit) if unit else None
            for option in () if spot else options:
                if self._is_free(taken, option, train, mover):
                    spot = option
                    break
            if spot is None:
                return
            yield _Stand(spot, train, onward)
            if unit:
                return

    def _is_free(self, taken: _Taken, spot: Spot, train: RunningTrain, mover: RunningTrain) -> bool:
        if spot in taken and any(other.train is not mover for other in taken[spot]):
            return False
        return not spot.too_short_for(train.run) or not any(
            other.train is not mover and track.too_short_for(other.train.run)
            for track in self._track.beside(spot)
            for other in taken.get(track, ())
        )

    def _moved(self, state: _State, step: _Stand) -> _State:
        """After a train's step. The last to come in forms its unit, which is then the trains that go on."""
        tail = step.place - 1 if step.spot.too_short_for(step.train.run) else None
        kept = [stand for stand in state if stand.train is not step.train or stand.place == tail]
        unit = self._routes[step.train].units.get(step.place) if step.place else None
        if unit is None:
            return _in_order([*kept, step])
        others = [stand for stand in kept if stand.stay not in unit]
        if len(kept) - len(others) + 1 < len(arrivals(unit)):
            return _in_order([*kept, step._replace(waits=True)])
        return _in_order([*others, *_onward(step.spot, unit)])


def _onward(spot: Spot, unit: Unit) -> Iterator[_Stand]:
    """The trains of a unit that do not end where it stands."""
    return (_Stand(spot, train, place) for train, place in unit if place < 2 * len(train.run.calls) - 2)


def _waiting_on(taken: _Taken, tracks: Iterable[Spot], unit: Unit) -> Spot | None:
    """The track on which some trains of a unit wait for the rest."""
    return next((track for track in tracks for other in taken.get(track, ()) if other.stay in unit), None)


def _in_order(stands: Iterable[_Stand]) -> _State:
    """Trains on one line keep their order. Those on one track have none, and are put in one by name."""
    return tuple(
        sorted(stands, key=lambda stand: (stand.spot.index, () if stand.place % 2 else stand.train.run.key))
    )


def _by_spot(state: _State) -> _Taken:
    taken: dict[Spot, list[_Stand]] = {}
    for stand in state:
        taken.setdefault(stand.spot, []).append(stand)
    return taken


def _heads(state: _State) -> Iterable[_Stand]:
    return {stand.train: stand for stand in sorted(state, key=lambda stand: stand.place)}.values()
