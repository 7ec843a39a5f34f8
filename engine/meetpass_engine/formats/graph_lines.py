"""Chooses the lines through a branching network along which train graphs are drawn."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from statistics import median
from typing import NamedTuple

from meetpass_engine.errors import InputError
from meetpass_engine.railway.geometry import distance_km
from meetpass_engine.railway.network import Network, Section
from meetpass_engine.railway.railway import Railway


class GraphLine(NamedTuple):
    name: str
    stations: tuple[str, ...]
    """Each is joined to the next by a section, and none comes twice."""
    distances_km: tuple[float, ...]
    """From the first station, strictly rising. Estimated where a section has no length."""


def graph_lines(railway: Railway) -> list[GraphLine]:
    """Lines that follow the trains' routes, busiest first. Together they cover every section."""
    network = railway.network
    routes: Counter[tuple[str, ...]] = Counter()
    for calls, count in Counter(tuple(call.station for call in t.calls) for t in railway.trains).items():
        for piece in _simple_pieces(_route(network, calls)):
            routes[piece] += count
    traffic = Counter(network.sections)
    for route, count in routes.items():
        traffic.update(dict.fromkeys(_sections(network, route), count))
    candidates = {route: _sections(network, route) for route in routes}
    lines = []
    while traffic:
        candidates = {route: used for route, used in candidates.items() if any(s in traffic for s in used)}
        spare = next(iter(traffic))
        route = max(
            candidates,
            key=lambda route: sum(traffic[section] for section in candidates[route]),
            default=(spare.start, spare.end),
        )
        stations = _extended(network, _extended(network, route, traffic)[::-1], traffic)
        for section in _sections(network, stations):
            del traffic[section]
        ends = (network.stations.index(network.by_id[name]) for name in (stations[0], stations[-1]))
        lines.append(_line(network, stations if next(ends) < next(ends) else stations[::-1]))
    return lines


def line_between(network: Network, origin: str, destination: str) -> GraphLine:
    """The shortest line between two stations."""
    stations = network.route(network.station(origin).id, network.station(destination).id)
    if len(stations) < 2:
        raise InputError(f"a line needs two different stations, not {origin!r} twice")
    return _line(network, stations)


def _route(network: Network, calls: Sequence[str]) -> list[str]:
    route = [network.station(calls[0]).id]
    for station in (network.station(name).id for name in calls[1:]):
        route += (
            [station] if station in network.neighbours[route[-1]] else network.route(route[-1], station)[1:]
        )
    return route


def _simple_pieces(route: Sequence[str]) -> Iterator[tuple[str, ...]]:
    piece: list[str] = []
    for station in route:
        if station in piece:
            yield tuple(piece)
            piece = piece[-1:]
        piece.append(station)
    yield tuple(piece)


def _sections(network: Network, stations: Sequence[str]) -> list[Section]:
    return [network.neighbours[one][other] for one, other in pairwise(stations)]


def _extended(network: Network, route: Sequence[str], uncovered: Counter[Section]) -> list[str]:
    stations = list(route)
    while onward := {
        name: uncovered[section]
        for name, section in network.neighbours[stations[-1]].items()
        if section in uncovered and name not in stations
    }:
        stations.append(max(onward, key=onward.__getitem__))
    return stations


def _line(network: Network, stations: Sequence[str]) -> GraphLine:
    lengths = [_length_km(network, section) for section in _sections(network, stations)]
    usual = median([length for length in lengths if length] or [1.0])
    distances = accumulate((max(length or usual, 0.01) for length in lengths), initial=0.0)
    first, last = (network.by_id[name] for name in (stations[0], stations[-1]))
    name = f"{first.title} \u2013 {last.title}"
    return GraphLine(name, tuple(stations), tuple(round(distance, 3) for distance in distances))


def _length_km(network: Network, section: Section) -> float | None:
    one, other = network.by_id[section.start], network.by_id[section.end]
    if section.length_km or one.lat is None or one.lon is None or other.lat is None or other.lon is None:
        return section.length_km
    return distance_km(one.lat, one.lon, other.lat, other.lon)
