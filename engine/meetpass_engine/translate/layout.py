"""The network as resources: one function for each rule that keeps two trains apart."""

import threading
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from typing import Any, NamedTuple

from meetpass_engine.problem.model import Use
from meetpass_engine.railway.network import Category, Network, Path, Section, Station
from meetpass_engine.railway.numbering import call_of, is_section
from meetpass_engine.railway.timetable import Run

Site = Station | Section
Lane = str | int
"""A station track's id, or a line's number."""
_Crossings = list[tuple[int, ...]]


class Resource(NamedTuple):
    """Something that one train at a time may use, or pass."""

    rule: str
    """`station-track`, `block`, `depart-headway`, `arrive-headway`, `opposing-arrival`, `throat`,
    `overhang` or `separation`."""
    place: str
    detail: tuple[str | int, ...] = ()

    def __str__(self) -> str:
        return " ".join((self.rule, self.place, *map(str, self.detail)))


class Leg(NamedTuple):
    """A section, one way."""

    section: Section
    origin: Station
    destination: Station

    @property
    def direction(self) -> int:
        return int(self.origin.id != self.section.start)


class Layout:
    """Numbers a network's resources as they are first asked for. Safe to share between threads."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.resources: list[Resource] = []
        self._numbers: dict[Resource, int] = {}
        self._lock = threading.Lock()
        self.leg = cache(self._leg)
        self.on_track = cache(self._on_track)
        self.overhanging = cache(self._overhanging)
        self.in_block = cache(self._in_block)
        self.departing = cache(self._departing)
        self.arriving = cache(self._arriving)
        self.in_force = cache(self._in_force)
        tables = (category.rules for category in network.categories.values())
        self._set_by_a_category = {rule for table in tables for rule, value in table.items() if value}
        self._separated = {train for rule in network.separations for train in rule.trains}
        self._reach_s = _longest_gaps_s(network)
        self.longest_gap_s = max(self._reach_s.values())
        """No rule keeps a resource from the next train for longer."""
        self.has_no_crossing_margin = any(rules.get("crossing_s") == 0 for rules in _rule_tables(network))
        """Somewhere, or for some category."""
        self.row = cache(self._row)

    def number(self, resource: Resource) -> int:
        with self._lock:
            if resource not in self._numbers:
                self._numbers[resource] = len(self.resources)
                self.resources.append(resource)
            return self._numbers[resource]

    def leg_after(self, run: Run, call: int) -> Leg:
        return self.leg(run.calls[call].station, run.calls[call + 1].station)

    def site(self, run: Run, place: int) -> Site:
        """The station or section that is one of a run's places."""
        if is_section(place):
            return self.leg_after(run, call_of(place)).section
        return self.network.by_id[run.calls[call_of(place)].station]

    def resources_at(self, site: Site, track: str | None) -> list[int]:
        """The tracks of a station or the blocks of a section: all, or those of one track or line."""
        if isinstance(site, Station):
            tracks = (one.id for one in site.tracks if track in (None, one.id))
            return [self.on_track("", site, one).resource for one in tracks]
        leg = self.leg(site.start, site.end)
        lines = (line for line in range(1, site.tracks + 1) if track in (None, str(line)))
        return [
            self.in_block("", leg, line, block).resource for line in lines for block in range(site.blocks)
        ]

    def separated(self, train: str, section: Section) -> tuple[Use, ...]:
        """Two trains under a special separation share a resource that spans the section."""
        if train not in self._separated:
            return ()
        return tuple(
            Use(self.number(Resource("separation", section.name, (index,))), rule.min_s, 0, rule.min_s)
            for index, rule in enumerate(self.network.separations)
            if train in rule.trains
            and (rule.section is None or self.network.section(*rule.section) is section)
        )

    def _row(self, use: Use) -> tuple[int, ...]:
        """A use as the kernels' `NODE_USE`."""
        return (*use, self._reach_s[self.resources[use.resource].rule])

    def _leg(self, origin: str, destination: str) -> Leg:
        network = self.network
        return Leg(network.neighbours[origin][destination], network.by_id[origin], network.by_id[destination])

    def _on_track(self, category: str, station: Station, track: str) -> Use:
        """A station track holds one train."""
        clear_s = self.network.rules_at(category, station).track_clear_s
        return Use(self.number(Resource("station-track", station.id, (track,))), clear_s, 0, clear_s)

    def _overhanging(self, length_m: float | None, station: Station, track: str) -> tuple[Use, ...]:
        """A train that is longer than its track fouls the points, so it cannot pass another such train."""
        if any(one.id == track and one.is_too_short(length_m) for one in station.tracks):
            return (Use(self.number(Resource("overhang", station.id))),)
        return ()

    def _in_block(self, category: str, leg: Leg, line: int, block: int) -> Use:
        """A block holds one train. Opposing trains would have to swap blocks, so they cannot share a line."""
        section = leg.section
        along = section.blocks - 1 - block if leg.direction else block
        crossing_s = self.network.rules_at(category, section, leg.destination).crossing_s
        return Use(
            self.number(Resource("block", section.name, (line, along))),
            self.network.rules_at(category, section).follow_s,
            leg.direction,
            crossing_s if block == section.blocks - 1 else 1,
        )

    def _departing(self, category: str, leg: Leg, line: int | None, path: Path | None) -> tuple[Use, ...]:
        return (
            *self._headway(category, "depart", leg, line, leg.origin),
            *self._throat(
                category, leg.origin, leg.destination, self._crossings(leg, line, leg.origin, path)
            ),
        )

    def _arriving(self, category: str, leg: Leg, line: int | None, path: Path | None) -> tuple[Use, ...]:
        crossings = self._crossings(leg, line, leg.destination, path)
        return (
            *self._headway(category, "arrive", leg, line, leg.destination),
            *self._throat(category, leg.destination, leg.origin, crossings),
            *self._opposing_arrival(category, leg, crossings),
        )

    def _crossings(self, leg: Leg, line: int | None, station: Station, path: Path | None) -> _Crossings:
        """Where some paths are parallel, each pair of paths that are not has a resource of its own."""
        parallel = self.network.parallel_paths(station)
        paths = [None, *sorted({one for pair in parallel for one in pair})]
        own = paths.index(path) if path in paths and line in leg.section.lines_from(leg.origin.id) else 0
        crossed = (n for n, other in enumerate(paths) if frozenset((paths[own], other)) not in parallel)
        return [(min(own, other), max(own, other)) for other in crossed] if parallel else [()]

    def _headway(
        self, category: str, end: str, leg: Leg, line: int | None, station: Station
    ) -> tuple[Use, ...]:
        """Following trains pass each end of a line a headway apart."""
        rule = f"{end}_headway_s"
        if line is None or not self.in_force(rule, leg.section, station):
            return ()
        gap_s = getattr(self.network.rules_at(category, leg.section, station), rule)
        resource = Resource(f"{end}-headway", station.id, (leg.section.name, line))
        return (Use(self.number(resource), gap_s, 0, gap_s, momentary=True),)

    def _throat(
        self, category: str, station: Station, neighbour: Station, crossings: _Crossings
    ) -> list[Use]:
        """One movement at a time passes a station's entry and exit."""
        if not self.in_force("throat_s", station):
            return []
        gap_s, throat = self.network.rules_at(category, station).throat_s, station.throat(neighbour.id)
        resources = (Resource("throat", station.id, (throat, *pair)) for pair in crossings)
        return [Use(self.number(resource), gap_s, 0, gap_s, momentary=True) for resource in resources]

    def _opposing_arrival(self, category: str, leg: Leg, crossings: _Crossings) -> list[Use]:
        """Trains do not enter a station from different sides at once."""
        station = leg.destination
        if not self.in_force("opposing_arrival_s", station):
            return []
        side = list(self.network.neighbours[station.id]).index(station.throat(leg.origin.id))
        gap_s = self.network.rules_at(category, station).opposing_arrival_s
        resources = (Resource("opposing-arrival", station.id, pair) for pair in crossings)
        return [Use(self.number(resource), 0, side, gap_s, momentary=True) for resource in resources]

    def _in_force(self, rule: str, *places: Site) -> bool:
        """Whether any category leaves a gap there. A train that leaves none must still keep the others'."""
        return rule in self._set_by_a_category or bool(getattr(self.network.rules_at("\0", *places), rule))


def _rule_tables(network: Network) -> list[Mapping[str, Any]]:
    """The defaults, and every override of them."""
    owners: list[Station | Section | Category] = [*network.stations, *network.sections]
    return [asdict(network.rules), *(owner.rules for owner in (*owners, *network.categories.values()))]


def _longest_gaps_s(network: Network) -> dict[str, int]:
    """For each kind of resource, the longest that it is kept from the next train."""
    rules = network.rules.overridden(_rule_tables(network))
    return {
        "station-track": rules.track_clear_s,
        "block": max(1, rules.crossing_s, rules.follow_s),
        "depart-headway": rules.depart_headway_s,
        "arrive-headway": rules.arrive_headway_s,
        "opposing-arrival": rules.opposing_arrival_s,
        "throat": rules.throat_s,
        "overhang": 0,
        "separation": max((rule.min_s for rule in network.separations), default=0),
    }
