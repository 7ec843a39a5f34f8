"""What a train takes up of a station track, a line or a throat, and an index of such claims by place."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

from meetpass_engine.checking.conditions import Site
from meetpass_engine.checking.journey import Journey, Leg, Visit
from meetpass_engine.railway.network import Network, Station
from meetpass_engine.railway.rules import Rules
from meetpass_engine.railway.timetable import RunKey

Spot = tuple[Site, str | int | None]
"""A station and a track, a section and a line, or a station and None for its throats."""
Way = tuple[str, int | None]
"""A neighbouring station, and the line to it."""


class Stay(NamedTuple):
    """On a station track. Every claim matters to other trains from `start` to `reach`."""

    start: int
    reach: float
    train: RunKey
    spot: Spot
    visit: Visit
    came_from: Way | None
    goes_to: Way | None


class Transit(NamedTuple):
    """On a line."""

    start: int
    reach: float
    train: RunKey
    spot: Spot
    leg: Leg
    leaving: Rules
    """The rules of the section and the station where the leg starts."""
    arriving: Rules
    departure_counts: bool
    """False where a waiver at the station excuses the event."""
    arrival_counts: bool


class Movement(NamedTuple):
    """Through a throat, at `start`."""

    start: int
    reach: float
    train: RunKey
    spot: Spot
    station: Station
    throat: str
    inward: bool
    happened: bool
    rules: Rules


Claim = Stay | Transit | Movement


def throat_stations(network: Network) -> frozenset[Station]:
    """The stations at which some category's movements keep others away."""
    return frozenset(
        station
        for station in network.stations
        for category in (None, *network.categories.values())
        for rules in [network.rules.overridden([category.rules if category else {}, station.rules])]
        if rules.throat_s or rules.opposing_arrival_s
    )


def claims_of(journey: Journey, throats: frozenset[Station]) -> list[Claim]:
    """The claims that can still matter to a forecast."""
    if not journey.holds_track:
        return []
    claims: list[Claim] = [*_stays(journey), *_transits(journey)]
    if throats:
        claims += _movements(journey, throats)
    return [claim for claim in claims if claim.reach >= journey.now]


def _stays(journey: Journey) -> Iterator[Stay]:
    calls, span = journey.train.calls, journey.facts.span
    for visit in journey.visits:
        index = visit.call
        if visit.track is None or 2 * index in journey.train.waived:
            continue
        came_from = (calls[index - 1].station, calls[index - 1].line) if index - 1 in span else None
        goes_to = (calls[index + 1].station, calls[index].line) if index + 1 in span else None
        yield Stay(
            min(visit.start, journey.now) if visit.entered else visit.start,
            visit.end + visit.rules.track_clear_s,
            journey.key,
            (visit.station, visit.track),
            visit,
            None if 2 * index - 1 in journey.train.waived else came_from,
            None if 2 * index + 1 in journey.train.waived else goes_to,
        )


def _transits(journey: Journey) -> Iterator[Transit]:
    network, category, waived = journey.network, journey.run.category, journey.train.waived
    for leg in journey.legs:
        if leg.line is None or 2 * leg.call + 1 in waived:
            continue
        leaving = network.rules_at(category, leg.section, leg.origin)
        arriving = network.rules_at(category, leg.section, leg.destination)
        after_s = max(arriving.crossing_s, arriving.arrive_headway_s, leg.rules.follow_s)
        yield Transit(
            min(leg.start, journey.now) if leg.entered else leg.start,
            max(leg.start + leaving.depart_headway_s, leg.end + after_s),
            journey.key,
            (leg.section, leg.line),
            leg,
            leaving,
            arriving,
            2 * leg.call not in waived,
            2 * leg.call + 2 not in waived,
        )


def _movements(journey: Journey, throats: frozenset[Station]) -> Iterator[Movement]:
    for leg in journey.legs:
        departure = 2 * leg.call + 1
        for event, station, other in (
            (departure, leg.origin, leg.destination),
            (departure + 1, leg.destination, leg.origin),
        ):
            time = journey.times[event]
            if station not in throats or time is None or leg.line is None or journey.excused(event):
                continue
            rules = journey.network.rules_at(journey.run.category, station)
            yield Movement(
                time,
                time + max(rules.throat_s, rules.opposing_arrival_s),
                journey.key,
                (station, None),
                station,
                station.throat(other.id),
                event != departure,
                event <= journey.place,
                rules,
            )


_start = attrgetter("start")


class _Shelf:
    """One spot's claims by start. None is longer than `longest_s`, which bounds a search from the left."""

    __slots__ = ("claims", "longest_s")

    def __init__(self, claims: list[Claim], longest_s: float) -> None:
        self.claims = claims
        self.longest_s = longest_s


class ClaimIndex:
    """A copy shares each spot's claims with its original until it writes there. Write only to the copy."""

    def __init__(self, original: "ClaimIndex | None" = None) -> None:
        self._shelves: dict[Spot, _Shelf] = dict(original._shelves) if original else {}
        self._own: set[Spot] = set()

    def add(self, claim: Claim) -> list[Claim]:
        """File a claim, and give the other trains' claims that are near enough to clash with it."""
        shelf = self._writable(claim.spot)
        claims, start = shelf.claims, claim.start
        first = bisect_left(claims, start - shelf.longest_s, key=_start)
        candidates = claims[first : bisect_right(claims, claim.reach, first, key=_start)]
        insort(claims, claim, first, key=_start)
        shelf.longest_s = max(shelf.longest_s, claim.reach - start)
        return [other for other in candidates if other.reach >= start and other.train != claim.train]

    def remove(self, claim: Claim) -> None:
        shelf = self._writable(claim.spot)
        position = bisect_left(shelf.claims, claim.start, key=_start)
        while shelf.claims[position] is not claim:
            position += 1
        del shelf.claims[position]
        if claim.reach - claim.start >= max(shelf.longest_s, _LONG_S):
            shelf.longest_s = max((other.reach - other.start for other in shelf.claims), default=0)

    def trains_at(self, sites: set[Site]) -> set[RunKey]:
        shelves = (shelf for (site, _), shelf in self._shelves.items() if site in sites)
        return {claim.train for shelf in shelves for claim in shelf.claims}

    def _writable(self, spot: Spot) -> _Shelf:
        if spot not in self._own:
            shared = self._shelves.get(spot)
            self._shelves[spot] = _Shelf(list(shared.claims), shared.longest_s) if shared else _Shelf([], 0)
            self._own.add(spot)
        return self._shelves[spot]


_LONG_S = 3600
"""A shorter bound on a shelf's claims costs less to keep than to tighten."""
