"""Chooses the lines through a branching network along which train graphs are drawn."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from statistics import median
from typing import NamedTuple

from meetpass_engine.errors import InputError
from meetpass_engine.formats._line_cuts import cuts
from meetpass_engine.railway.geometry import distance_km
from meetpass_engine.railway.network import Network, Section
from meetpass_engine.railway.railway import Railway

_MOST_STATIONS_UNCUT = 40
"""A screen or a sheet has room for about so many names. A network with a longer line is a large one."""
_LEAST_SHARE_OF_MEAN = 0.6
"""A section is drawn at least this long, so that a city's close stations can be told apart."""


class GraphLine(NamedTuple):
    """The stations down the side of one train graph."""

    name: str
    stations: tuple[str, ...]
    """Each is joined to the next by a section, and none comes twice."""
    distances_km: tuple[float, ...]
    """From the first station, strictly rising. Estimated where a section has no length."""
    id: str = ""
    """Names it in an address. A district's first line has the district's name."""
    district: str = ""
    is_overview: bool = False
    """Other lines show all of it in more detail."""


def graph_lines(railway: Railway) -> list[GraphLine]:
    """The lines of the named districts, and then others, busiest first. Together they cover every section."""
    return [line for line in lines_with_overviews(railway) if not line.is_overview]


def lines_with_overviews(railway: Railway) -> list[GraphLine]:
    """`graph_lines`, and after them the through lines that those are cut from."""
    network, routes = railway.network, _routes(railway)
    traffic = Counter(network.sections)
    for route, count in routes.items():
        traffic.update(dict.fromkeys(_sections(network, route), count))
    named = [
        _line(network, network.route_through(stations))._replace(district=district.name)
        for district in network.districts
        for stations in district.lines
    ]
    through = _through_lines(network, routes, traffic.copy())
    is_large = any(len(line.stations) > _MOST_STATIONS_UNCUT for line in through)
    covered = {section for line in named for section in _sections(network, line.stations)}
    new_traffic: dict[GraphLine, int] = {}
    for line in _pieces(network, through, routes, traffic) if is_large else through:
        if fresh := set(_sections(network, line.stations)) - covered:
            covered |= fresh
            new_traffic[line] = sum(traffic[section] for section in fresh)
    others = sorted(new_traffic, key=lambda line: -new_traffic[line]) if is_large else list(new_traffic)
    shown = {line.stations for line in (*named, *others)}
    overviews = [line._replace(is_overview=True) for line in through if line.stations not in shown]
    return _told_apart(network, [*named, *others, *overviews])


def line_group(network: Network, line: GraphLine) -> str:
    """The heading under which a page offers a line."""
    if line.district:
        return "Districts"
    return "Overviews" if line.is_overview else "Other lines" if network.districts else "Lines"


def _routes(railway: Railway) -> Counter[tuple[str, ...]]:
    """How many trains take each route. One that comes back to a station counts as two."""
    routes: Counter[tuple[str, ...]] = Counter()
    for calls, count in Counter(tuple(call.station for call in t.calls) for t in railway.trains).items():
        for piece in _simple_pieces(_route(railway.network, calls)):
            routes[piece] += count
    return routes


def _through_lines(
    network: Network, routes: Iterable[tuple[str, ...]], traffic: Counter[Section]
) -> list[GraphLine]:
    """Lines that follow the trains' routes as far as they can, busiest first. This empties `traffic`."""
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


def _pieces(
    network: Network, lines: Iterable[GraphLine], routes: Counter[tuple[str, ...]], traffic: Counter[Section]
) -> Iterator[GraphLine]:
    """The lines in pieces that can be read. One whose main terminus lies within it has that in its name."""
    termini: Counter[str] = Counter()
    for route, count in routes.items():
        termini.update({route[0]: count, route[-1]: count})
    for line in lines:
        trains = [traffic[section] for section in _sections(network, line.stations)]
        merits = [(name in termini) + (len(network.neighbours[name]) > 2) for name in line.stations]
        for first, last in pairwise(cuts(trains, merits)):
            stations = line.stations[first : last + 1]
            main = max((stations[0], stations[-1], *stations), key=termini.__getitem__)
            yield _line(network, stations, None if main in (stations[0], stations[-1]) else main)


def _told_apart(network: Network, lines: Sequence[GraphLine]) -> list[GraphLine]:
    """The lines with an id each, and with the way in the name of any that has the ends of an earlier one."""
    found: dict[str, GraphLine] = {}
    earlier: dict[tuple[str, ...], GraphLine] = {}
    for line in lines:
        first, last = line.stations[0], line.stations[-1]
        if (twin := earlier.setdefault((line.district, first, last), line)) is not line:
            via = next((name for name in line.stations if name not in twin.stations), None)
            way = "direct" if via is None else f"via {network.by_id[via].title}"
            line = line._replace(name=f"{line.name} {way}")
        if line.district:
            line = line._replace(name=f"{line.district}: {line.name}")
        name = line.district or f"{first}-{last}"
        while name in found:
            name = f"{name}-{len(found)}"
        found[name] = line._replace(id=name)
    return list(found.values())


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


def _line(network: Network, stations: Sequence[str], via: str | None = None) -> GraphLine:
    lengths = [_length_km(network, section) for section in _sections(network, stations)]
    usual = median([length for length in lengths if length] or [1.0])
    distances = accumulate((max(length or usual, 0.01) for length in lengths), initial=0.0)
    name = " \u2013 ".join(network.by_id[one].title for one in (stations[0], via, stations[-1]) if one)
    return GraphLine(name, tuple(stations), tuple(round(distance, 3) for distance in distances))


def _length_km(network: Network, section: Section) -> float | None:
    one, other = network.by_id[section.start], network.by_id[section.end]
    if section.length_km or one.lat is None or one.lon is None or other.lat is None or other.lon is None:
        return section.length_km
    return distance_km(one.lat, one.lon, other.lat, other.lon)


def drawn_shares(distances_km: Sequence[float]) -> list[float]:
    """Where each station is drawn, from 0 to 1."""
    lengths = [later - earlier for earlier, later in pairwise(distances_km)]
    if not lengths:
        return [0.5]
    least = _LEAST_SHARE_OF_MEAN * sum(lengths) / len(lengths)
    drawn = list(accumulate((max(length, least) for length in lengths), initial=0.0))
    return [round(distance / drawn[-1], 5) for distance in drawn]
