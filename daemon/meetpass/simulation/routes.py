"""The tracks and lines by which a train can get to its end, in the order that a dispatcher would try them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from meetpass.simulation.track import Track
from meetpass.simulation.trains import RunningTrain, Spot, Stay
from meetpass.simulation.units import Unit, unit_of
from meetpass_engine.railway.network import Section, Station
from meetpass_engine.railway.timetable import Run


class Route(NamedTuple):
    spots: Sequence[Mapping[Spot | None, Sequence[Spot]]]
    """For each place, the spots open to the train there, the best first, by the spot that it comes from."""
    units: Mapping[int, Unit]
    """By place, where it shares its track with other trains."""

    @property
    def last(self) -> int:
        return len(self.spots) - 1


class Routes(dict[RunningTrain, Route]):
    """Each train's route, made when it is first asked for."""

    def __init__(self, track: Track) -> None:
        super().__init__()
        self._track = track

    def __missing__(self, train: RunningTrain) -> Route:
        """Built from the last place back, so that no spot leads to a dead end."""
        run, last = train.run, 2 * len(train.run.calls) - 2
        units = {place: unit for place in range(0, last + 1, 2) if len(unit := _unit(train, place)) > 1}
        steps: list[Mapping[Spot | None, Sequence[Spot]]] = []
        spots = _preferred(run, last, self._lawful(run, last, units))
        for place in range(last, 0, -1):
            onward = {
                before: [spot for spot in spots if _joins(run, place, before, spot)]
                for before in self._lawful(run, place - 1, units)
            }
            steps.append({before: after for before, after in onward.items() if after})
            spots = _preferred(run, place - 1, [before for before, after in onward.items() if after])
        route = self[train] = Route([{None: spots}, *reversed(steps)], units)
        return route

    def _lawful(self, run: Run, place: int, units: Mapping[int, Unit]) -> list[Spot]:
        where, spots = self._track.where(run, place), self._track.spots(run, place)
        if isinstance(where, Section):
            return [spots[str(line)] for line in where.lines_from(run.calls[place // 2].station)]
        shared = _shared_tracks(units[place]) if place in units else spots
        return [spot for spot in spots.values() if spot.id in shared]


def _unit(train: RunningTrain, place: int) -> Unit:
    """The unit of a stay. Where no one track serves all its trains, they are shunted, and it is none."""
    unit = unit_of(Stay(train, place))
    if len(unit) == 1 or _shared_tracks(unit):
        return unit
    for stay in unit:
        stay.train.dropped |= {tie.pairing.track_rule for tie in stay.train.ties if tie.giver == stay}
    return unit[:1]


def _shared_tracks(unit: Unit) -> frozenset[str]:
    ties = (tie for stay in unit for tie in stay.train.ties if tie.giver == stay and tie.couples)
    return frozenset.intersection(*(tie.tracks for tie in ties))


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
