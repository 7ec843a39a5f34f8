"""Adds the passing loops that a passenger timetable does not list, because no one gets on or off there."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from meetpass_engine.formats.importers.lines import Layout, Pair
from meetpass_engine.formats.importers.routes import Graph, timed
from meetpass_engine.formats.importers.source import Link, Site, Stop, Tolerance, Trip, link
from meetpass_engine.formats.importers.workings import busiest_day
from meetpass_engine.railway.timetable import DAY_S

_MOST_DAILY_TRAINS = 80
"""About what a single line can carry. On a busier one, meets between stations mean a second line."""
_SPACING_S = 120
"""The least running time from a loop to the next station or loop."""


class Loop(NamedTuple):
    site: Site
    share: float
    """Of the section, from its first station."""
    meet: Pair


def likely_loops(layout: Layout, sites: Mapping[str, Site]) -> dict[Link, list[Loop]]:
    """For each quiet section on which trains meet, a loop at each place where they do."""
    loops = {}
    for section, meets in layout.double.items():
        daily = busiest_day(use for use in layout.uses[section] if 0 <= use.start < DAY_S)
        if meets and daily <= _MOST_DAILY_TRAINS and (places := list(_places(section, meets))):
            loops[section] = [
                Loop(_site(sites, section, share, number if len(places) > 1 else None), share, meet)
                for number, (share, meet) in enumerate(places, 1)
            ]
    return loops


def with_loops(
    trips: Sequence[Trip], graph: Graph, loops: Mapping[Link, Sequence[Loop]], tolerance: Tolerance
) -> tuple[list[Trip], Graph]:
    divided = Graph()
    for one, steps_km in graph.km.items():
        for other, km in steps_km.items():
            if one < other:
                marks = [
                    (one, 0.0),
                    *((loop.site.id, loop.share) for loop in loops.get((one, other), ())),
                    (other, 1.0),
                ]
                for (start, before), (end, after) in pairwise(marks):
                    divided.join(start, end, km * (after - before))
    return timed([_through_loops(trip, loops) for trip in trips], divided, tolerance), divided


def _through_loops(trip: Trip, loops: Mapping[Link, Sequence[Loop]]) -> Trip:
    stops = [trip.stops[0]]
    for before, stop in pairwise(trip.stops):
        section = link(before.station, stop.station)
        passed = [Stop(loop.site.id) for loop in loops.get(section, ())]
        stops += [*(passed if before.station == section[0] else passed[::-1]), stop]
    return replace(trip, stops=tuple(stops))


def _places(section: Link, meets: Sequence[Pair]) -> Iterator[tuple[float, Pair]]:
    """The middle of each cluster of meets that has room for a loop."""
    shares = sorted(((_share(section, meet), meet) for meet in meets), key=lambda found: found[0])
    run_s = max(1.0, median_low(use.end - use.start for meet in meets for use in meet))
    spacing = _SPACING_S / run_s
    clusters: list[list[tuple[float, Pair]]] = []
    for share, meet in shares:
        if not clusters or share - clusters[-1][0][0] > max(spacing, 0.15):
            clusters.append([])
        clusters[-1].append((share, meet))
    before = 0.0
    for cluster in clusters:
        share = min(max((cluster[0][0] + cluster[-1][0]) / 2, before + spacing), 1 - spacing)
        if share >= before + spacing:
            yield (before := share), cluster[0][1]


def _share(section: Link, meet: Pair) -> float:
    outward, inward = meet if meet[0].origin == section[0] else meet[::-1]
    runs_s = outward.end - outward.start + inward.end - inward.start
    return (inward.end - outward.start) / max(1, runs_s)


def _site(sites: Mapping[str, Site], section: Link, share: float, number: int | None) -> Site:
    one, other = sites[section[0]], sites[section[1]]
    name = f"{one.id[:80]}-{other.id[:80]} loop{f' {number}' if number else ''}"
    while name in sites:
        name += "'"
    if one.lat is None or one.lon is None or other.lat is None or other.lon is None:
        return Site(name)
    lat, lon = one.lat + share * (other.lat - one.lat), one.lon + share * (other.lon - one.lon)
    return Site(name, lat=round(lat, 5), lon=round(lon, 5))
