"""Cuts a timetable down to the line between two stations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.formats.importers.graph import Graph
from meetpass_engine.formats.importers.source import Site, Trip

_DETOUR = 1.25
"""A train's own way between the two belongs to the corridor unless it is this much longer than the best."""


def within_corridor(
    trips: Sequence[Trip], graph: Graph, sites: Mapping[str, Site], between: tuple[str, str]
) -> list[Trip]:
    """The part of each trip that is on the corridor: the longest part, if it leaves and comes back."""
    served = {station: sites[station] for station in graph.km}
    origin, destination = (station_named(name, served, "--between") for name in between)
    if origin == destination:
        raise InputError(f"--between needs two different stations, not {origin!r} twice")
    stations = _corridor(trips, graph, origin, destination)
    clipped = []
    for trip in trips:
        parts = (tuple(part) for on, part in groupby(trip.stops, lambda stop: stop.station in stations) if on)
        if len(longest := max(parts, key=len, default=())) > 1:
            clipped.append(replace(trip, stops=longest, goes_on=longest[-1] is not trip.stops[-1]))
    if not clipped:
        raise InputError(f"--between: no train runs between {origin!r} and {destination!r}")
    return clipped


def station_named(name: str, sites: Mapping[str, Site], where: str) -> str:
    """The id of the station with this id, alias or name, in any case."""
    if name in sites:
        return name
    wanted = name.strip().casefold()
    by_id = [site.id for site in sites.values() if wanted in map(str.casefold, (site.id, *site.aliases))]
    matches = by_id or [site.id for site in sites.values() if wanted == site.name.casefold()]
    if len(matches) > 1:
        raise InputError(f"{where}: {name!r} could be {' or '.join(map(repr, matches))}")
    if matches:
        return matches[0]
    known = [*sites, *(site.name for site in sites.values() if site.name)]
    raise InputError(f"{where}: no train calls at {name!r}{suggestion(name, known)}")


def _corridor(trips: Sequence[Trip], graph: Graph, origin: str, destination: str) -> set[str]:
    ways = []
    for route in {tuple(stop.station for stop in trip.stops) for trip in trips}:
        ends = [index for index, station in enumerate(route) if station in (origin, destination)]
        ways += [route[first : last + 1] for first, last in pairwise(ends) if route[first] != route[last]]
    ways = ways or [graph.way(origin, destination)]
    if not ways[0]:
        raise InputError(f"--between: no line leads from {origin!r} to {destination!r}")
    best = min(ways, key=graph.length_km)
    like = (way for way in ways if graph.length_km(way) <= graph.length_km(best) * _DETOUR)
    return {station for way in like for station in way}
