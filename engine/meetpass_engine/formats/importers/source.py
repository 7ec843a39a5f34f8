"""A published timetable in the one form from which infrastructure is inferred."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from meetpass_engine.railway.geometry import distance_km
from meetpass_engine.railway.network import Category
from meetpass_engine.railway.timetable import Clock, Days, StopKind

Link = tuple[str, str]
"""Two neighbouring stations, in alphabetical order."""


def link(one: str, other: str) -> Link:
    return (one, other) if one < other else (other, one)


class Site(NamedTuple):
    """A station, as far as the source knows it."""

    id: str
    name: str = ""
    lat: float | None = None
    lon: float | None = None
    aliases: tuple[str, ...] = ()

    def distance_km(self, other: "Site") -> float | None:
        if self.lat is None or self.lon is None or other.lat is None or other.lon is None:
            return None
        return distance_km(self.lat, self.lon, other.lat, other.lon)

    def towards(self, other: "Site", share: float) -> tuple[float | None, float | None]:
        """The coordinates at a share of the straight line to another."""
        if self.lat is None or self.lon is None or other.lat is None or other.lon is None:
            return None, None
        lat, lon = self.lat + share * (other.lat - self.lat), self.lon + share * (other.lon - self.lon)
        return round(lat, 5), round(lon, 5)


class Stop(NamedTuple):
    """A trip at a station. A source that has no time for it leaves `timed` false."""

    station: str
    arrival_s: int = 0
    departure_s: int = 0
    kind: StopKind = "pass"
    timed: bool = False
    track: str | None = None
    stop_id: str | None = None
    sequence: int | None = None
    early_s: int = 0
    """How much sooner the train may really get here."""
    late_s: int = 0
    """How much later it may really leave."""
    fastest_s: int = 0
    """The least time that it may really take from the stop before."""

    def at(self, arrival_s: int, departure_s: int, early_s: int, late_s: int, fastest_s: int) -> "Stop":
        """The same stop with other times. This is several times faster than `_replace`."""
        station, _, _, kind, timed, track, stop_id, sequence, _, _, _ = self
        return Stop(
            station, arrival_s, departure_s, kind, timed, track, stop_id, sequence, early_s, late_s, fastest_s
        )


@dataclass(frozen=True, eq=False)
class Trip:
    id: str
    stops: tuple[Stop, ...]
    days: Days
    category: str = ""
    trip_id: str | None = None
    route_id: str | None = None
    block_id: str | None = None
    cancelled: bool = False
    """Its path may have been given to another train, so it is no evidence of a second line."""
    start_s: int | None = None
    """Its departure from its first stop in the feed, which stays when it is cut short."""
    number: str = ""
    """The train's number, where the source has numbers that tell trains apart."""
    short_name: str = ""
    repeats: bool = False
    """It is one of several starts of a trip."""
    clock: Clock = "noon"
    goes_on: bool = False
    """It has been cut short at its end."""


TieKind = Literal["turnaround", "connection", "join", "division"]


class Transfer(NamedTuple):
    """The source's word that one trip arrives at a station before another leaves it. Each is by `trip_id`."""

    kind: TieKind
    giver: str
    taker: str
    station: str
    min_s: int | None = None


class Tie(NamedTuple):
    """The same between two trains."""

    kind: TieKind
    giver: Trip
    taker: Trip
    station: str
    min_s: int | None = None


class Tolerance(NamedTuple):
    """How much sooner than its published time a train may really arrive: the smaller of these."""

    most_s: int
    share: float
    """Of the running time from the stop before."""


@dataclass(frozen=True)
class Source:
    timezone: ZoneInfo
    sites: Mapping[str, Site]
    trips: Sequence[Trip]
    lists_passes: bool
    """Whether trips name every station on their way, including loops at which no passenger train stops."""
    tolerance: Tolerance
    categories: Mapping[str, Category] = field(default_factory=dict)
    notes: Sequence[str] = ()
    """For the user: what was left out or repaired."""
    transfers: Sequence[Transfer] = ()
    unserved: Sequence[Site] = ()
    """Railway stations that it lists, but at which no train calls."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else noun + 's'}"


def examples(names: Sequence[str], limit: int = 5) -> str:
    return ", ".join(names[:limit]) + (f" and {len(names) - limit:,} more" if len(names) > limit else "")
