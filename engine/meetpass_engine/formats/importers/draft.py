"""A railway on its way from a published timetable to files, with all that is known of its tracks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Generic, Literal, NamedTuple, TypeVar

from meetpass_engine.formats.importers.graph import Graph, Way
from meetpass_engine.formats.importers.source import Link, Site, Stop, Trip, link
from meetpass_engine.railway.network import Track

Origin = Literal["inferred", "map", "corrected"]
_Value = TypeVar("_Value")


class Fact(NamedTuple, Generic[_Value]):
    """A value, where it came from, and the evidence."""

    value: _Value
    origin: Origin
    evidence: str

    @property
    def remark(self) -> str:
        return f"{self.origin}: {self.evidence}"


class Spacing(NamedTuple):
    """What a section that is already built demands of two trains."""

    crossing_s: int
    blocks: int


@dataclass
class Known:
    """What a map, a user or an existing network says. The timetable decides the rest."""

    lines: dict[Link, Fact[int]] = field(default_factory=dict)
    length_km: dict[Link, Fact[float]] = field(default_factory=dict)
    speed_kmh: dict[Link, Fact[float]] = field(default_factory=dict)
    spacing: dict[Link, Spacing] = field(default_factory=dict)
    tracks: dict[str, Fact[tuple[Track, ...]]] = field(default_factory=dict)
    added: dict[str, Fact[str]] = field(default_factory=dict)
    """The stations that are not in the timetable, each with its kind, such as "loop"."""
    moved: dict[str, Fact[None]] = field(default_factory=dict)
    """The stations whose coordinates are not the source's."""
    loop_somewhere: dict[Link, Fact[None]] = field(default_factory=dict)
    no_loops: set[Link] = field(default_factory=set)
    no_such_loops: set[str] = field(default_factory=set)
    """Names that inferred loops would get."""
    turns: dict[str, Fact[bool]] = field(default_factory=dict)
    districts: dict[str, list[tuple[str, str]]] = field(default_factory=dict)
    """The ends of each one's lines."""


@dataclass
class Draft:
    """Each trip has a stop for every station on its way."""

    trips: Sequence[Trip]
    graph: Graph
    sites: dict[str, Site]
    known: Known = field(default_factory=Known)
    notes: list[str] = field(default_factory=list)

    def divide(self, places: Mapping[Link, Sequence[tuple[Site, float]]]) -> None:
        """Puts new stations on some sections, each at a share of the way from the section's first station."""
        known, ways = self.known, {}
        for section, added in places.items():
            marks = [(section[0], 0.0), *((site.id, share) for site, share in added), (section[1], 1.0)]
            ways[section] = tuple(station for station, _ in marks)
            self.sites |= {site.id: site for site, _ in added}
            for (start, before), (end, after) in pairwise(marks):
                part = link(start, end)
                self.graph.join(start, end, self.graph.length_km(section) * (after - before))
                if length := known.length_km.get(section):
                    known.length_km[part] = length._replace(value=length.value * (after - before))
                if section in known.lines:
                    known.lines[part] = known.lines[section]
                if section in known.speed_kmh:
                    known.speed_kmh[part] = known.speed_kmh[section]
                if section in known.no_loops:
                    known.no_loops.add(part)
        self.reroute(ways)

    def reroute(self, ways: Mapping[Link, Way]) -> None:
        """Replaces some sections by ways over others, which the graph must have."""
        for section in ways:
            self.graph.part(*section)
        ends = {station for section in ways for station in section}
        self.trips = [
            passing(trip, ways) if any(stop.station in ends for stop in trip.stops) else trip
            for trip in self.trips
        ]

    def dissolve(self, station: str) -> None:
        """Takes away a station that lies between two others, and at which no train calls."""
        (one, one_km), (other, other_km) = self.graph.km[station].items()
        known, whole, parts = self.known, link(one, other), (link(one, station), link(station, other))
        self.graph.join(one, other, one_km + other_km)
        for part in parts:
            self.graph.part(*part)
        if all(part in known.length_km for part in parts):
            known.length_km[whole] = known.length_km[parts[0]]._replace(value=one_km + other_km)
        if all(part in known.lines for part in parts):
            known.lines[whole] = min(known.lines[part] for part in parts)
        if all(part in known.speed_kmh for part in parts):
            known.speed_kmh[whole] = max(known.speed_kmh[part] for part in parts)
        self.trips = [
            replace(trip, stops=tuple(stop for stop in trip.stops if stop.station != station))
            for trip in self.trips
        ]

    def free_name(self, name: str) -> str:
        """An id that no station has yet."""
        taken = {known.casefold() for site in self.sites.values() for known in (site.id, *site.aliases)}
        while name.casefold() in taken:
            name += "'"
        return name


def passing(trip: Trip, ways: Mapping[Link, Way]) -> Trip:
    """The trip with a stop for each station on the ways between its own."""
    stops = [trip.stops[0]]
    for before, stop in pairwise(trip.stops):
        way = ways.get(link(before.station, stop.station), ())
        passed = way[1:-1] if way and way[0] == before.station else way[-2:0:-1]
        for onward in (*map(Stop, passed), stop):
            # A train does not run up a spur and back only to pass the station at its end.
            if len(stops) > 1 and stops[-2].station == onward.station and is_filled_in(stops[-1]):
                if is_filled_in(onward):
                    stops.pop()
                    continue
                if is_filled_in(stops[-2]):
                    del stops[-2:]
            stops.append(onward)
    unchanged = len(stops) == len(trip.stops) and tuple(stops) == trip.stops
    return trip if unchanged else replace(trip, stops=tuple(stops))


def is_filled_in(stop: Stop) -> bool:
    """Whether the source has nothing of it."""
    return not stop.timed and stop.kind == "pass" and stop.stop_id is None
