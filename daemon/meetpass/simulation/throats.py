"""The points at the ends of stations, over which one train's movement must be clear before the next."""

from typing import NamedTuple

from meetpass.simulation.trains import RunningTrain, Spot
from meetpass_engine.railway.network import Network, Path, Section, Station


class _Movement(NamedTuple):
    """A train's arrival or departure."""

    train: RunningTrain
    station: Station
    throat: str
    arrives: bool
    path: Path | None
    """Its way through the station, if it is not timed to stand there and keeps to its own lines."""


class _Made(NamedTuple):
    movement: _Movement
    throat_clears: int
    opposing_arrival_clears: int


class Throats:
    """Keeps `throat_s` and `opposing_arrival_s` between trains whose paths are not parallel."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._recent: dict[Station, list[_Made]] = {}

    def clear_at(self, train: RunningTrain, event: int, line: Spot) -> int:
        """When the train may arrive off a line, or leave onto it."""
        if not (recent := self._recent.get(self._station(train, event))):
            return 0
        own, clear = self._movement(train, event, line), 0
        parallel = self._network.parallel_paths(own.station)
        for other, throat_clears, opposing_arrival_clears in recent:
            if other.train is train or frozenset((own.path, other.path)) in parallel:
                continue
            if other.throat == own.throat:
                clear = max(clear, throat_clears)
            elif other.arrives and own.arrives:
                clear = max(clear, opposing_arrival_clears)
        return clear

    def note(self, train: RunningTrain, event: int, line: Spot, now: int) -> None:
        """The train arrives off a line, or leaves onto it."""
        station = self._station(train, event)
        rules = self._network.rules_at(train.run.category, station)
        if rules.throat_s or rules.opposing_arrival_s:
            made = _Made(
                self._movement(train, event, line), now + rules.throat_s, now + rules.opposing_arrival_s
            )
            binding = (old for old in self._recent.get(station, ()) if max(old[1:]) > now)
            self._recent[station] = [*binding, made]

    def _station(self, train: RunningTrain, event: int) -> Station:
        return self._network.by_id[train.run.calls[event // 2].station]

    def _movement(self, train: RunningTrain, event: int, line: Spot) -> _Movement:
        calls, call, arrives = train.run.calls, event // 2, event % 2 == 0
        station, path = self._station(train, event), train.run.path_through(call)
        if path and not (
            _is_own_line(train.spots[2 * call - 1], path[0]) and (arrives or _is_own_line(line, station.id))
        ):
            path = None
        neighbour = calls[call - 1 if arrives else call + 1].station
        return _Movement(train, station, station.throat(neighbour), arrives, path)


def _is_own_line(line: Spot, origin: str) -> bool:
    assert isinstance(line.where, Section)
    return int(line.id) in line.where.lines_from(origin)
