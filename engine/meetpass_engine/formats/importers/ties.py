"""Turns what ties two trains together into rules: turnarounds, connections, joins and divisions.

A rule names ids, so it binds on every day on which both run, whichever trips have them then. It is written
only if the timetable keeps it on all of those days.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from meetpass_engine.formats.importers.calendars import days_later
from meetpass_engine.formats.importers.source import Tie, TieKind, Transfer, Trip
from meetpass_engine.formats.importers.workings import Working
from meetpass_engine.railway.rules import Connection, Division, Join, Turnaround
from meetpass_engine.railway.timetable import DAY_S

Rule = Connection | Turnaround | Join | Division

_USUAL_S: Mapping[TieKind, int] = {"turnaround": 180, "connection": 120, "join": 180, "division": 120}
_LONGEST_STAND_S = 2 * 3600
"""A unit with longer to wait is taken to go to a siding."""


class Handover(NamedTuple):
    """Two workings that a rule binds: one arrives at its stop, and the other then leaves its own."""

    giver: Working
    arrives_at: int
    taker: Working
    leaves_at: int
    gap_s: int
    days: int
    """The giver's."""

    @property
    def station(self) -> str | None:
        """None where the two are not at one."""
        station = self.giver.trip.stops[self.arrives_at].station
        return station if station == self.taker.trip.stops[self.leaves_at].station else None


def transfer_ties(transfers: Iterable[Transfer], carriers: Mapping[Trip, Sequence[Trip]]) -> Iterator[Tie]:
    """The feed's transfers between the trains that now run its trips."""
    trains = {trip.trip_id: found for trip, found in carriers.items() if not trip.repeats}
    for kind, giver_id, taker_id, station, min_s in transfers:
        for giver, taker in product(trains.get(giver_id, ()), trains.get(taker_id, ())):
            yield Tie(kind, giver, taker, station, min_s)


def linking_rules(ties: Iterable[Tie], workings: Sequence[Working]) -> tuple[dict[Rule, list[Handover]], int]:
    """The rules with the workings that each binds, and how many the timetable itself would break."""
    by_id: dict[str, list[Working]] = defaultdict(list)
    for working in workings:
        by_id[working.trip.id].append(working)
    rules: dict[Rule, list[Handover]] = {}
    broken = 0
    wishes = dict.fromkeys((tie.kind, tie.giver.id, tie.taker.id, tie.station, tie.min_s) for tie in ties)
    for kind, giver, taker, station, min_s in wishes:
        pairs = product(by_id[giver], by_id[taker]) if giver != taker else ()
        found = [handover for pair in pairs if (handover := _handover(kind, *pair, station))]
        if not any(handover.station == station for handover in found):
            continue
        gaps_s = [handover.gap_s for handover in found]
        if min(gaps_s) < 0 or (kind == "connection" and len(set(map(_visits, found))) > 1):
            broken += 1
        else:
            rule = _rule(kind, found[0], min(*gaps_s, _USUAL_S[kind] if min_s is None else min_s))
            if isinstance(rule, Turnaround) and max(gaps_s) > _LONGEST_STAND_S:
                rule = replace(rule, shunts=True)
            rules[rule] = found
    return _one_unit_each(rules), broken


def _handover(kind: TieKind, giver: Working, taker: Working, station: str) -> Handover | None:
    """None where the rule does not bind these two on any day."""
    last = len(giver.trip.stops) - 1
    if kind == "join":
        station = giver.trip.stops[last].station
    elif kind == "division":
        station = taker.trip.stops[0].station
    arrivals = [last] if kind in ("turnaround", "join") else [at for at in _calls(giver, station) if at]
    onward = [at for at in _calls(taker, station) if at < len(taker.trip.stops) - 1]
    found = []
    for arrives_at, leaves_at in product(arrivals, [0] if kind in ("turnaround", "division") else onward):
        arrival_s, departure_s = giver.times[2 * arrives_at], taker.times[2 * leaves_at + 1]
        later_by = round((arrival_s - departure_s) / DAY_S)
        gap_s = departure_s + later_by * DAY_S - arrival_s
        if kind == "join" and leaves_at:
            gap_s = min(gap_s, departure_s - taker.times[2 * leaves_at])
        if days := giver.days & days_later(taker.days, -later_by):
            found.append(Handover(giver, arrives_at, taker, leaves_at, gap_s, days))
    return min(found, key=lambda handover: (handover.gap_s < 0, abs(handover.gap_s)), default=None)


def _calls(working: Working, station: str | None) -> list[int]:
    return [at for at, stop in enumerate(working.trip.stops) if stop.station == station]


def _visits(handover: Handover) -> tuple[int | None, ...]:
    """Which visit of each train it is, where the train makes several."""
    ends = (handover.giver, handover.arrives_at), (handover.taker, handover.leaves_at)
    visits = [(_calls(working, handover.station), at) for working, at in ends]
    return tuple(calls.index(at) + 1 if len(calls) > 1 else None for calls, at in visits)


def _rule(kind: TieKind, handover: Handover, min_s: int) -> Rule:
    giver, taker = handover.giver.trip.id, handover.taker.trip.id
    if kind == "connection":
        feeder_visit, train_visit = _visits(handover)
        station = handover.station or ""
        return Connection(giver, taker, station, min_s, feeder_visit=feeder_visit, train_visit=train_visit)
    if kind == "turnaround":
        return Turnaround(giver, taker, min_s)
    return (Join if kind == "join" else Division)(giver, taker, min_s)


def _one_unit_each(rules: Mapping[Rule, list[Handover]]) -> dict[Rule, list[Handover]]:
    """Of two trains formed by one, the first out divides from it. Of two that form one, the last joins."""
    formed: dict[Working, int] = defaultdict(int)
    forming: dict[Working, int] = defaultdict(int)
    changed: dict[Rule, Rule] = {}
    turnarounds = [rule for rule in rules if isinstance(rule, Turnaround) and not rule.shunts]
    for rule in sorted(turnarounds, key=lambda rule: -rules[rule][0].gap_s):
        if any(forming[handover.giver] & handover.days for handover in rules[rule]):
            changed[rule] = Division(*rule.trains, rule.min_s)
        elif any(formed[handover.taker] & handover.days for handover in rules[rule]):
            changed[rule] = Join(*rule.trains, rule.min_s)
        else:
            for handover in rules[rule]:
                forming[handover.giver] |= handover.days
                formed[handover.taker] |= handover.days
    return {changed.get(rule, rule): handovers for rule, handovers in rules.items()}
