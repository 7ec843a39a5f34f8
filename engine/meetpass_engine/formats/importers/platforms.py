"""Infers a station's tracks, and which of the published ones can be announced."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

from meetpass_engine.formats._network_schema import MAX_TRACKS
from meetpass_engine.formats.importers.calendars import busiest_day, days_later
from meetpass_engine.formats.importers.ties import Handover, Rule
from meetpass_engine.formats.importers.workings import Working, days_touched, overlaps
from meetpass_engine.railway.rules import Connection, Join, Turnaround
from meetpass_engine.railway.timetable import DAY_S

Visit = tuple[Working, int]
"""A working at one of its stops."""


@dataclass(slots=True, eq=False)
class Stay:
    """The time for which a track is taken: by one train, or by a unit that turns round, joins or divides."""

    start: int
    end: int
    days: int
    visits: tuple[Visit, ...]
    spare: bool = False

    def published(self) -> list[tuple[Visit, str]]:
        """The visits that have a track in the timetable, the last to leave first."""
        tracks = ((visit, visit[0].trip.stops[visit[1]].track) for visit in reversed(self.visits))
        return [(visit, track) for visit, track in tracks if track and not self.spare]


class Platforms(NamedTuple):
    tracks: list[str]
    named: int
    """How many of them the source names."""
    crowd: list[Stay]
    """The most trains that are there at once."""
    unannounced: set[Visit]
    """Those whose published track is taken by another train, or is not that of the rest of their unit."""


def station_stays(
    workings: Iterable[Working], rules: Mapping[Rule, Sequence[Handover]]
) -> dict[str, list[Stay]]:
    """The two trains of a turnaround, join or division stand on one track until both have left.

    A portion also has a track to spare as it comes or goes, since it may have to run without its train.
    """
    stays: dict[Visit, list[Stay]] = {
        (working, at): [
            Stay(working.times[2 * at], working.times[2 * at + 1], working.days, ((working, at),))
        ]
        for working in workings
        for at in range(len(working.trip.stops))
    }
    spares: dict[Visit, Stay] = {}
    for rule, handovers in rules.items():
        if isinstance(rule, Connection) or (isinstance(rule, Turnaround) and rule.shunts):
            continue
        for handover in (one for one in handovers if one.station):
            giving, taking = (handover.giver, handover.arrives_at), (handover.taker, handover.leaves_at)
            if not isinstance(rule, Turnaround):
                working, at = portion = giving if isinstance(rule, Join) else taking
                spares[portion] = Stay(
                    working.times[2 * at], working.times[2 * at + 1], working.days, (portion,), True
                )
            for inward in tuple(stays[giving]):
                for onward in tuple(stays[taking]):
                    if inward is not onward and (both := _merged(inward, onward)):
                        for visit in both.visits:
                            stays[visit].append(both)
    for visit, spare in spares.items():
        stays[visit].append(spare)
    by_station: dict[str, list[Stay]] = defaultdict(list)
    for visit, own in stays.items():
        by_station[visit[0].trip.stops[visit[1]].station] += [
            replace(stay, start=stay.start - day * DAY_S, end=stay.end - day * DAY_S, days=stay.days << day)
            if day
            else stay
            for stay in own
            if stay.days and stay.visits[0] == visit
            for day in days_touched(stay.start, stay.end)
        ]
    return by_station


def _merged(one: Stay, other: Stay) -> Stay | None:
    """The two as one on the days that they share, which are taken from each."""
    later_by = round((one.end - other.end) / DAY_S)
    if not (days := one.days & days_later(other.days, -later_by)):
        return None
    one.days &= ~days
    other.days &= ~days_later(days, later_by)
    start, end = min(one.start, other.start + later_by * DAY_S), max(one.end, other.end + later_by * DAY_S)
    return Stay(start, end, days, tuple(dict.fromkeys(one.visits + other.visits)))


def platforms(stays: Sequence[Stay], least: int) -> Platforms:
    """A station has at least so many tracks, and one for each train in a crowd."""
    beside: dict[Stay, list[Stay]] = defaultdict(list)
    most, crowd = 1, list(stays[:1])
    for stay, touching in overlaps((stay.start, stay.end, stay.days, stay) for stay in stays):
        for other in touching:
            beside[other].append(stay)
            beside[stay].append(other)
        if (
            len(touching) >= most
            and (present := busiest_day(o.days & stay.days for o in touching) + 1) > most
        ):
            most, crowd = present, [*touching, stay]
    published = {working.trip.stops[at].track for stay in stays for working, at in stay.visits}
    named = sorted(filter(None, published), key=_natural)
    unannounced: set[Visit] = set()
    needed = max(most, least, _fit_around_announced(stays, beside, named, unannounced) if named else 0)
    numbers = (str(number) for number in count(1) if str(number) not in named)
    tracks = sorted([*named, *(next(numbers) for _ in range(needed - len(named)))], key=_natural)
    return Platforms(tracks[:MAX_TRACKS], len(named), crowd, unannounced)


def _fit_around_announced(
    stays: Sequence[Stay], beside: dict[Stay, list[Stay]], named: Sequence[str], unannounced: set[Visit]
) -> int:
    """The tracks needed where every train that can keeps its published one."""
    track_of: dict[Stay, int] = {}
    in_order = sorted(stays, key=lambda stay: (stay.visits[0][0].trip.cancelled, stay.start, stay.end))
    for stay in in_order:
        taken = {track_of.get(other) for other in beside[stay]}
        for visit, track in stay.published():
            number = named.index(track)
            if visit in unannounced or number in taken or track_of.setdefault(stay, number) != number:
                unannounced.add(visit)
    for stay in in_order:
        if stay not in track_of:
            taken = {track_of.get(other) for other in beside[stay]}
            track_of[stay] = next(number for number in count() if number not in taken)
    return max(track_of.values()) + 1


def _natural(track: str) -> tuple[list[int], str]:
    return [int(digits) for digits in re.findall("[0-9]+", track)], track
