"""The network: a graph of stations with tracks, joined by sections with lines and blocks."""

import heapq
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any, Literal
from zoneinfo import ZoneInfo

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.railway.rules import (
    Connection,
    Division,
    Join,
    LinkingRule,
    Place,
    Rules,
    Separation,
    Turnaround,
    Unavailability,
)

Path = tuple[str, str]
"""A way through a station, from one neighbour to another."""


@dataclass(frozen=True, slots=True)
class Track:
    """A station track, which holds one train at a time."""

    id: str
    platform: bool = True
    length_m: float | None = None
    """A longer train may run through, but may not stand here."""

    def is_too_short(self, train_length_m: float | None) -> bool:
        return bool(train_length_m and self.length_m and train_length_m > self.length_m)


@dataclass(frozen=True, slots=True)
class ForbiddenMove:
    """No train moves between a station track and the section to `neighbour`."""

    track: str
    neighbour: str
    line: int | None = None
    """Limits the ban to one line of the section."""
    way: Literal["in", "out", "both"] = "both"


@dataclass(frozen=True, eq=False)
class Station:
    """A place with tracks, where sections end. `rules` overrides fields of `Rules` by name."""

    id: str
    tracks: tuple[Track, ...]
    name: str = ""
    lat: float | None = None
    lon: float | None = None
    throats: tuple[tuple[str, ...], ...] = ()
    """Groups of neighbours whose sections share one entry and exit. Any other section has its own."""
    forbidden: tuple[ForbiddenMove, ...] = ()
    aliases: tuple[str, ...] = ()
    """Other ids by which feeds know the station."""
    rules: Mapping[str, Any] = field(default_factory=dict)
    parallel: tuple[tuple[Path, Path], ...] = ()
    """Pairs of paths through a flat junction that do not cross."""
    turns: bool | None = None
    """Whether a recovery proposal may turn trains short here. None leaves it to the tracks and timetable."""

    @property
    def title(self) -> str:
        """What people call it."""
        return self.name or self.id

    def throat(self, neighbour: str) -> str:
        """Names the throat that leads to a neighbour."""
        return next((group[0] for group in self.throats if neighbour in group), neighbour)

    def allows(self, track: str, neighbour: str, line: int, way: Literal["in", "out"]) -> bool:
        return not any(
            (ban.track, ban.neighbour) == (track, neighbour)
            and ban.line in (None, line)
            and ban.way in (way, "both")
            for ban in self.forbidden
        )


@dataclass(frozen=True, eq=False)
class Section:
    """The lines between two stations, numbered from 1. Each is cut into blocks of equal running time."""

    start: str
    end: str
    tracks: int = 1
    blocks: int = 1
    length_km: float | None = None
    speed_kmh: float | None = None
    bidirectional: bool = False
    """Any line serves either direction at any time."""
    rules: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"{self.start}-{self.end}"

    def lines_from(self, station: str) -> tuple[int, ...]:
        """The lines for a train that leaves `station`: odd ones from `start`, even ones from `end`.

        The last of an odd number of lines serves both directions.
        """
        parity = 1 if station == self.start else 0
        shared = self.tracks if self.tracks % 2 else None
        lines = range(1, self.tracks + 1)
        return tuple(line for line in lines if self.bidirectional or line % 2 == parity or line == shared)


@dataclass(frozen=True, eq=False)
class Category:
    """What a kind of train has in common. `rules` overrides fields of `Rules` by name."""

    weight: float = 1
    """What a second of its trains' delay counts for."""
    speed_kmh: float | None = None
    length_m: float | None = None
    rules: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class District:
    """A part of the network that one dispatcher works. It decides what graphs show, and binds no plan."""

    name: str
    lines: tuple[tuple[str, ...], ...]
    """A graph for each: its two ends, with any stations between them that choose the way."""


@dataclass(frozen=True, eq=False)
class Network:
    """Validated when built. At most one section joins two stations."""

    timezone: ZoneInfo
    stations: tuple[Station, ...]
    sections: tuple[Section, ...]
    rules: Rules = field(default_factory=Rules)
    categories: Mapping[str, Category] = field(default_factory=dict)
    connections: tuple[Connection, ...] = ()
    turnarounds: tuple[Turnaround, ...] = ()
    separations: tuple[Separation, ...] = ()
    unavailable: tuple[Unavailability, ...] = ()
    joins: tuple[Join, ...] = ()
    divisions: tuple[Division, ...] = ()
    districts: tuple[District, ...] = ()
    _resolved: dict[tuple[object, ...], Rules] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if problems := self._graph_problems() or self._reference_problems() or self._district_problems():
            raise InputError(*problems)

    @cached_property
    def by_id(self) -> Mapping[str, Station]:
        return {station.id: station for station in self.stations}

    @cached_property
    def neighbours(self) -> Mapping[str, Mapping[str, Section]]:
        """For each station, the section to each neighbour."""
        joined: dict[str, dict[str, Section]] = {station.id: {} for station in self.stations}
        for section in self.sections:
            joined[section.start][section.end] = joined[section.end][section.start] = section
        return joined

    @cached_property
    def linking_rules(self) -> Mapping[str, list[tuple[str, LinkingRule]]]:
        """For each train, the connections, turnarounds, joins and divisions that name it, with their ids."""
        by_train: dict[str, list[tuple[str, LinkingRule]]] = {}
        kinds: dict[str, tuple[LinkingRule, ...]] = {
            "connection": self.connections,
            "turnaround": self.turnarounds,
            "join": self.joins,
            "division": self.divisions,
        }
        for kind, rules in kinds.items():
            for index, rule in enumerate(rules):
                for train in set(rule.trains):
                    by_train.setdefault(train, []).append((f"{kind}:{index}", rule))
        return by_train

    def parallel_paths(self, station: Station) -> frozenset[frozenset[Path]]:
        """The pairs of paths on which two trains can pass a station at once, each on its own line.

        These are the station's `parallel` and, at a junction, the two ways between any two double lines.
        """
        double = [
            neighbour
            for neighbour, section in self.neighbours[station.id].items()
            if not set(section.lines_from(section.start)) & set(section.lines_from(section.end))
        ]
        is_junction = len(self.neighbours[station.id]) > 2 and any(
            len(group) > 1 for group in station.throats
        )
        both_ways = (
            ((one, other), (other, one))
            for one, other in combinations(double if is_junction else (), 2)
            if station.throat(one) != station.throat(other)
        )
        return frozenset(map(frozenset, (*station.parallel, *both_ways)))

    @cached_property
    def _by_alias(self) -> Mapping[str, Station]:
        return {alias: station for station in self.stations for alias in station.aliases}

    def find_station(self, name: str) -> Station | None:
        """The station with this id or alias."""
        return self.by_id.get(name) or self._by_alias.get(name)

    def station(self, name: str) -> Station:
        if station := self.find_station(name):
            return station
        raise InputError(f"unknown station {name!r}{suggestion(name, self.by_id)}")

    def section(self, one: str, other: str) -> Section:
        if section := self.neighbours[self.station(one).id].get(self.station(other).id):
            return section
        raise InputError(f"no section joins {one!r} and {other!r}")

    def category(self, name: str) -> Category:
        """A category that the network does not define has weight 1 and no rules of its own."""
        return self.categories.get(name, _PLAIN)

    def rules_at(self, category: str, *places: Station | Section) -> Rules:
        key = (category, *places)
        if (rules := self._resolved.get(key)) is None:
            overrides = [self.category(category).rules, *(place.rules for place in places)]
            rules = self._resolved[key] = self.rules.overridden(overrides)
        return rules

    def located(self, place: Place) -> Place:
        """The place under its stations' own ids, in the section's own order. Raises if there is none such."""
        if place.to is None:
            station = self.station(place.station)
            found, tracks = Place(station.id, None, place.track), [track.id for track in station.tracks]
        else:
            section = self.section(place.station, place.to)
            found = Place(section.start, section.end, place.track)
            tracks = [str(line) for line in range(1, section.tracks + 1)]
        if place.track is not None and place.track not in tracks:
            raise InputError(f"there is no {found}; the tracks are {', '.join(tracks)}")
        return found

    def route(self, origin: str, destination: str, avoiding: Collection[Section] = ()) -> tuple[str, ...]:
        """The stations of the shortest way, both ends included. A section with no length counts as 1 km."""
        queue = [(0.0, origin, origin)]
        came_from: dict[str, str] = {}
        while queue:
            distance, here, before = heapq.heappop(queue)
            if here in came_from:
                continue
            came_from[here] = before
            if here == destination:
                way = [here]
                while way[-1] != origin:
                    way.append(came_from[way[-1]])
                return tuple(reversed(way))
            for neighbour, section in self.neighbours[here].items():
                if section not in avoiding:
                    heapq.heappush(queue, (distance + (section.length_km or 1.0), neighbour, here))
        raise InputError(f"no sections lead from {origin!r} to {destination!r}")

    def route_through(self, stations: Sequence[str]) -> tuple[str, ...]:
        """The shortest way from each station to the next, as one line that comes to no station twice."""
        way = [self.station(name).id for name in stations[:1]]
        for here, there in pairwise(self.station(name).id for name in stations):
            if there in way:
                raise InputError(f"the line comes to {there!r} twice; give a branch or a ring as two lines")
            behind = {section for station in way[:-1] for section in self.neighbours[station].values()}
            try:
                way += [there] if there in self.neighbours[here] else self.route(here, there, behind)[1:]
            except InputError:
                self.route(here, there)
                raise InputError(
                    f"the way from {here!r} to {there!r} turns back; give a branch as a line of its own"
                ) from None
        if len(way) < 2:
            raise InputError("a line needs two stations or more")
        return tuple(way)

    def _district_problems(self) -> list[str]:
        problems, seen = [], set()
        for district in self.districts:
            if district.name in seen:
                problems.append(f"district {district.name!r} is listed twice; give it several `lines`")
            seen.add(district.name)
            for line in district.lines:
                try:
                    self.route_through(line)
                except InputError as error:
                    problems.append(f"district {district.name!r}: {error}")
        return problems

    def _graph_problems(self) -> list[str]:
        problems = []
        seen: set[object] = set()
        for station in self.stations:
            if station.id in seen:
                problems.append(f"station {station.id!r} is listed twice")
            seen.add(station.id)
            if not station.tracks or len({track.id for track in station.tracks}) < len(station.tracks):
                problems.append(f"station {station.id!r} needs at least one track, each with its own id")
        for section in self.sections:
            ends = frozenset((section.start, section.end))
            problems += [
                f"section {section.name}: unknown station {end!r}{suggestion(end, self.by_id)}"
                for end in sorted(ends - self.by_id.keys())
            ]
            if len(ends) == 1:
                problems.append(f"section {section.name} must join two different stations")
            elif ends in seen:
                problems.append(f"section {section.name} is listed twice; a double line is `tracks = 2`")
            if section.tracks < 1 or section.blocks < 1:
                problems.append(f"section {section.name} needs at least one track and one block")
            seen.add(ends)
        return problems

    def _reference_problems(self) -> list[str]:
        references = [("connection", Place(rule.station)) for rule in self.connections]
        references += [("separation", Place(*rule.section)) for rule in self.separations if rule.section]
        references += [("unavailable", rule.place) for rule in self.unavailable]
        for station in self.stations:
            owner = f"station {station.id!r}"
            references += [(owner, Place(station.id, other)) for group in station.throats for other in group]
            ends = (end for pair in station.parallel for path in pair for end in path)
            references += [(owner, Place(station.id, other)) for other in dict.fromkeys(ends)]
            for ban in station.forbidden:
                line = None if ban.line is None else str(ban.line)
                references.append((owner, Place(station.id, None, ban.track)))
                references.append((owner, Place(station.id, ban.neighbour, line)))
        problems = []
        for owner, place in references:
            try:
                self.located(place)
            except InputError as error:
                problems.append(f"{owner}: {error}")
        return problems


_PLAIN = Category()
