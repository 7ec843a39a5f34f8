"""What a train takes up of a station track, a line or a throat, and an index of such claims by place.

A claim is never changed once it is made. The classes are not frozen only because that is slow to build.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from meetpass_engine.checking.places import Passage, Site, Spot
from meetpass_engine.railway.network import Path, Section, Station
from meetpass_engine.railway.rules import Rules
from meetpass_engine.railway.timetable import RunKey

NEVER = math.inf

Line = tuple[Section, int | None]


@dataclass(slots=True, eq=False)
class Claim:
    """One train's use of one spot, which matters to other trains from `since` to `reach`."""

    train: RunKey
    spot: Spot
    since: int
    reach: float
    start: int
    """The same as `since`, unless it is reported with a time that is still to come."""


@dataclass(slots=True, eq=False)
class Visit(Claim):
    """A train's time at a station. A train that only starts or ends there stays for an instant."""

    end: float
    entered: bool
    left: bool
    call: int
    station: Station
    track: str | None
    rules: Rules
    came_from: Line | None
    """None where there is none, or it is waived."""
    goes_to: Line | None


@dataclass(slots=True, eq=False)
class Leg(Claim):
    """A train's time on the section after a call."""

    end: float
    entered: bool
    left: bool
    call: int
    passage: Passage
    line: int | None
    entries: tuple[int, ...]
    """Into the second and later blocks."""
    waived: frozenset[int]
    """The train's waived places."""

    @property
    def name(self) -> str:
        return f"{self.passage.origin.id}-{self.passage.destination.id}"

    @property
    def wrong_line(self) -> bool:
        return self.line not in self.passage.own_lines and self.passage.section.tracks > 1

    @property
    def departure_counts(self) -> bool:
        """False where a waiver at the station excuses the event."""
        return 2 * self.call not in self.waived

    @property
    def arrival_counts(self) -> bool:
        return 2 * self.call + 2 not in self.waived

    def block_at(self, now: int) -> int:
        """The block that a train on this leg is in, from 0."""
        return bisect_right(self.entries, now)


@dataclass(slots=True, eq=False)
class Movement(Claim):
    """A train's passing through a throat, at `start`."""

    station: Station
    throat: str
    inward: bool
    happened: bool
    rules: Rules
    path: Path | None = None
    """Where it passes the station on its own line."""
    beside: frozenset[Path] = frozenset()
    """The paths that do not cross that."""


@dataclass(slots=True, eq=False)
class Overhang(Claim):
    """A train's time on a station track that is shorter than itself, until `reach`."""

    entered: bool
    came_from: Line | None
    goes_to: Line | None

    @classmethod
    def of(cls, visit: Visit) -> "Overhang":
        where = visit.train, (visit.station, 0), visit.since, visit.end, visit.start
        return cls(*where, visit.entered, visit.came_from, visit.goes_to)


@dataclass(slots=True, eq=False)
class Shelf:
    """One spot's claims in order of time."""

    claims: list[Claim]
    times: list[int]
    """Each claim's `since`, apart, because a search is several times faster with no key function."""
    longest_s: float
    """No claim is longer, which bounds a search from the left."""


class ClaimIndex:
    """The claims on each spot. It reads the shelves that it is given, and writes to copies in `changed`."""

    def __init__(self, shelves: dict[Spot, Shelf]) -> None:
        self._shelves = shelves
        self.changed: dict[Spot, Shelf] = {}

    def add(self, claims: Iterable[Claim]) -> list[tuple[Claim, Claim]]:
        """File some claims, and pair each with the other trains' claims that are near enough to clash."""
        near, changed = [], self.changed
        for claim in claims:
            shelf = changed.get(claim.spot) or self._copy(claim.spot)
            filed, times, since, reach = shelf.claims, shelf.times, claim.since, claim.reach
            position, earliest = bisect_right(times, since), since - shelf.longest_s
            before = position - 1
            while before >= 0 and times[before] >= earliest:
                other = filed[before]
                if other.reach >= since and other.since <= reach and other.train != claim.train:
                    near.append((claim, other))
                before -= 1
            after = position
            while after < len(times) and times[after] <= reach:
                other = filed[after]
                if other.reach >= since and other.train != claim.train:
                    near.append((claim, other))
                after += 1
            filed.insert(position, claim)
            times.insert(position, since)
            if reach - since > shelf.longest_s:
                shelf.longest_s = reach - since
        return near

    def remove(self, claims: Iterable[Claim]) -> None:
        changed = self.changed
        for claim in claims:
            shelf = changed.get(claim.spot) or self._copy(claim.spot)
            position = bisect_left(shelf.times, claim.since)
            while shelf.claims[position] is not claim:
                position += 1
            del shelf.claims[position], shelf.times[position]
            if _LONG_S <= shelf.longest_s <= claim.reach - claim.since:
                shelf.longest_s = max([0, *(other.reach - other.since for other in shelf.claims)])

    def trains_at(self, site: Site) -> Iterator[RunKey]:
        """The trains with a claim on one of a station's tracks or a section's lines."""
        tracks: Iterable[str | int] = (
            [track.id for track in site.tracks] if isinstance(site, Station) else range(1, site.tracks + 1)
        )
        for track in tracks:
            if shelf := self.changed.get((site, track)) or self._shelves.get((site, track)):
                yield from (claim.train for claim in shelf.claims)

    def _copy(self, spot: Spot) -> Shelf:
        old = self._shelves.get(spot)
        shelf = Shelf(old.claims.copy(), old.times.copy(), old.longest_s) if old else Shelf([], [], 0)
        self.changed[spot] = shelf
        return shelf


_LONG_S = 3600
"""A shorter bound on a shelf's claims costs less to keep than to tighten."""
