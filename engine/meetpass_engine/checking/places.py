"""A network's stations and sections with the rules in force there, looked up once for all trains."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from meetpass_engine.railway.network import Network, Path, Section, Station
from meetpass_engine.railway.rules import Rules
from meetpass_engine.railway.timetable import Run

Site = Station | Section
Spot = tuple[Site, str | int | None]
"""A station and a track, a section and a line, or a station and None for its throats or 0 for its points."""


@dataclass(frozen=True, slots=True, eq=False)
class Passage:
    """A section, as one category of train runs over it in one direction."""

    origin: Station
    destination: Station
    section: Section
    own_lines: tuple[int, ...]
    rules: Rules
    """Of the section alone."""
    leaving: Rules
    """Of the section and the station where the passage starts."""
    arriving: Rules
    longest_gap_s: int
    """The most that another train can owe to an arrival off the section."""


class Route(NamedTuple):
    """The places of one run, by call."""

    stations: list[Station]
    station_rules: list[Rules]
    passages: list[Passage]
    """From each call to the next."""


class Places:
    """Tables that depend on the network alone."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.track_ids = {station: {track.id for track in station.tracks} for station in network.stations}
        self.throats = _throat_stations(network)
        self.has_forbidden_moves = any(station.forbidden for station in network.stations)
        self._passages: dict[tuple[str, Station, Station], Passage] = {}

    def route(self, run: Run) -> Route:
        network, category, known = self.network, run.category, self._passages
        stations = [network.by_id[call.station] for call in run.calls]
        return Route(
            stations,
            [network.rules_at(category, station) for station in stations],
            [
                known.get((category, origin, destination)) or self._passage(category, origin, destination)
                for origin, destination in pairwise(stations)
            ],
        )

    def beside(self, station: Station, path: Path | None) -> frozenset[Path]:
        """The paths through a station that do not cross one."""
        pairs = self.network.parallel_paths(station) if path else ()
        return frozenset(other for pair in pairs if path in pair for other in pair if other != path)

    def _passage(self, category: str, origin: Station, destination: Station) -> Passage:
        network = self.network
        section = network.neighbours[origin.id][destination.id]
        rules = network.rules_at(category, section)
        arriving = network.rules_at(category, section, destination)
        passage = self._passages[category, origin, destination] = Passage(
            origin,
            destination,
            section,
            section.lines_from(origin.id),
            rules,
            network.rules_at(category, section, origin),
            arriving,
            max(arriving.crossing_s, arriving.arrive_headway_s, rules.follow_s),
        )
        return passage


def _throat_stations(network: Network) -> frozenset[Station]:
    """The stations at which some category's movements keep others away."""
    return frozenset(
        station
        for station in network.stations
        for category in (None, *network.categories.values())
        for rules in [network.rules.overridden([category.rules if category else {}, station.rules])]
        if rules.throat_s or rules.opposing_arrival_s
    )
