"""The conflicts that a timetable has by itself, with every train on time."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from operator import itemgetter
from typing import NamedTuple

from meetpass_engine.checking import running
from meetpass_engine.checking.claims import Claim, Leg, Movement, Visit
from meetpass_engine.checking.conditions import Conditions
from meetpass_engine.checking.journey import Journey
from meetpass_engine.checking.linked import Links, linked_rules
from meetpass_engine.checking.places import Places, Site
from meetpass_engine.checking.sharing import Need, share_out
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import RevisedCall, RevisedTrain
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, Run, RunKey, Train


def timetable_conflicts(railway: Railway, date: dt.date) -> list[Violation]:
    """What keeps a service day's trains from running to time, whichever tracks and lines they take.

    Trains pass blocks at even speed, and announced tracks do not bind. Other days' trains count too.
    """
    return _Survey(railway).conflicts(date)


def conflicts_by_date(railway: Railway, dates: Iterable[dt.date]) -> dict[dt.date, list[Violation]]:
    """The conflicts of several days. What the days have in common is examined once."""
    survey = _Survey(railway)
    return {date: survey.conflicts(date) for date in dates}


class _Pattern(NamedTuple):
    """What one run needs. The train's other runs need the same, so much earlier or later."""

    start: int
    needs: list[tuple[int, int, float, int, Need]]
    """Each with its place's number, its start and reach, and its own number."""
    faults: list[Violation]


_Demand = tuple[int, float, int, Need, RunKey]
"""A need of a pattern, as one run has it: start, reach, the need's number, the need, and the run."""


class _Survey:
    def __init__(self, railway: Railway) -> None:
        self._railway = railway
        self._network = network = railway.network
        self._conditions = Conditions(network)
        self._places = Places(network)
        self._margin_s = _longest_gap_s(network)
        self._patterns: dict[Train, _Pattern] = {}
        self._place_numbers: dict[tuple[type, Site], int] = {}
        self._needs_made = 0
        self._cleared: set[tuple[tuple[int, int], ...]] = set()
        """The crowds that have room, each as its needs' numbers and their starts after the first."""

    def conflicts(self, date: dt.date) -> list[Violation]:
        own = self._railway.runs_on(date)
        if not own:
            return []
        start, end = own[0].start, max(run.end for run in own)
        found = list(self._named_trains(start, end))
        demands: dict[int, list[_Demand]] = {}
        for run in self._railway.runs_between(start - self._margin_s, end + self._margin_s):
            pattern, key = self._pattern(run), run.key
            found += [fault._replace(trains=(key,)) for fault in pattern.faults]
            later_s = run.start - pattern.start
            for place, begins, reach, number, need in pattern.needs:
                demands.setdefault(place, []).append((begins + later_s, reach + later_s, number, need, key))
        for place_demands in demands.values():
            for crowd in _crowds(place_demands):
                found += self._crowding(crowd)
        return [one for one in dict.fromkeys(found) if any(key.date == date for key in one.trains)]

    def _journey(self, run: Run) -> Journey:
        return Journey(self._places, RunFacts(run), _on_time(self._network, run), run.start)

    def _named_trains(self, start: int, end: int) -> Iterator[Violation]:
        network = self._network
        names = {*network.linking_rules, *(name for rule in network.separations for name in rule.trains)}
        if names:
            runs = self._railway.runs_between(start - DAY_S // 2, end + DAY_S // 2)
            journeys: dict[str, dict[dt.date, Journey]] = {name: {} for name in names}
            for run in runs:
                if run.key.train in names:
                    journeys[run.key.train][run.key.date] = self._journey(run)
            yield from linked_rules(network, Links(Situation(self._railway, start), journeys), names)

    def _pattern(self, run: Run) -> _Pattern:
        if known := self._patterns.get(run.train):
            return known
        journey = self._journey(run)
        pattern = _Pattern(run.start, [], [*running.min_dwell(journey), *_too_fast(journey)])
        claims = journey.claims()
        for claim in claims:
            if choices := _choices(journey, self._conditions, claim):
                place = self._place_numbers.setdefault((type(claim), claim.spot[0]), len(self._place_numbers))
                pattern.needs.append(
                    (place, claim.start, claim.reach, self._needs_made, Need(claim, choices))
                )
                self._needs_made += 1
            else:
                pattern.faults.append(_no_way(journey, claim))
        if self._conditions.closable.isdisjoint(claim.spot[0] for claim in claims):
            self._patterns[run.train] = pattern
        return pattern

    def _crowding(self, crowd: Sequence[_Demand]) -> list[Violation]:
        shape = tuple([(demand[2], demand[0] - crowd[0][0]) for demand in crowd])
        if shape in self._cleared or all(len(demand[3].choices) >= len(crowd) for demand in crowd):
            return []
        needs = [Need(_moved(need.claim, start, key), need.choices) for start, _, _, need, key in crowd]
        needs.sort(key=lambda need: (need.claim.start, need.claim.reach, need.claim.train))
        found = list(share_out(self._network, needs))
        if not found:
            self._cleared.add(shape)
        return found


def _longest_gap_s(network: Network) -> int:
    overrides = [station.rules for station in network.stations]
    overrides += [section.rules for section in network.sections]
    overrides += [category.rules for category in network.categories.values()]
    rules = (pair for some in (asdict(network.rules), *overrides) for pair in some.items())
    return max(int(value) for name, value in rules if not name.endswith("cost_s"))


def _crowds(demands: list[_Demand]) -> Iterator[list[_Demand]]:
    """One place's demands, in groups of two or more that cannot affect the other groups."""
    demands.sort(key=itemgetter(0))
    first, reach = 0, demands[0][1]
    for index, demand in enumerate(demands):
        if demand[0] > reach:
            if index > first + 1:
                yield demands[first:index]
            first = index
        if demand[1] > reach:
            reach = demand[1]
    if len(demands) > first + 1:
        yield demands[first:]


def _moved(claim: Claim, start: int, train: RunKey) -> Claim:
    by_s = start - claim.start
    moved = replace(claim, train=train, since=start, reach=claim.reach + by_s, start=start)
    if isinstance(moved, Visit | Leg):
        moved.end += by_s
    if isinstance(moved, Leg):
        moved.entries = tuple(entry + by_s for entry in moved.entries)
    return moved


def _on_time(network: Network, run: Run) -> RevisedTrain:
    """The run as planned. Its tracks and lines only stand in for the choice that is made later."""
    calls = []
    for index, call in enumerate(run.calls):
        entries: tuple[int, ...] = ()
        for onward in run.calls[index + 1 : index + 2]:
            blocks = network.neighbours[call.station][onward.station].blocks
            entries = tuple(call.last + (onward.first - call.last) * k // blocks for k in range(1, blocks))
        times = call.arrival, call.departure
        calls.append(RevisedCall(call.station, "", *times, *times, call.stop, line=1, block_entries=entries))
    return RevisedTrain(run, "planned", tuple(calls), run.weight)


def _too_fast(journey: Journey) -> Iterator[Violation]:
    for leg in journey.legs:
        need_s = journey.run.calls[leg.call + 1].min_run_s
        if leg.end - leg.start < need_s:
            yield journey.breach(
                "min-run", f"has {leg.end - leg.start} s for {leg.name}, and needs {need_s} s"
            )


def _choices(journey: Journey, conditions: Conditions, claim: Claim) -> frozenset[str | int]:
    if isinstance(claim, Visit):
        return frozenset(_tracks(journey, conditions, claim))
    if isinstance(claim, Leg):
        return frozenset(_lines(journey, conditions, claim))
    assert isinstance(claim, Movement)
    return frozenset([claim.station.id])


def _tracks(journey: Journey, conditions: Conditions, visit: Visit) -> Iterator[str]:
    station = visit.station
    legs = journey.legs[max(0, visit.call - 1) : visit.call + 1] if station.forbidden else []
    for track in station.tracks:
        reachable = all(
            any(_joins(leg, line, visit, track.id) for line in leg.passage.own_lines) for leg in legs
        )
        closed = conditions.closed(station, track.id, visit.start, visit.end)
        if reachable and not closed and running.fits(journey, visit, track.id):
            yield track.id


def _joins(leg: Leg, line: int, visit: Visit, track: str) -> bool:
    if leg.call == visit.call:
        return visit.station.allows(track, leg.passage.destination.id, line, "out")
    return visit.station.allows(track, leg.passage.origin.id, line, "in")


def _lines(journey: Journey, conditions: Conditions, leg: Leg) -> list[int]:
    wrong_run_s = journey.run.calls[leg.call + 1].min_run_s + leg.passage.rules.wrong_line_s
    may_divert = not leg.passage.rules.no_wrong_line and leg.end - leg.start >= wrong_run_s
    diverted = may_divert and conditions.diverts(leg, wrong_run_s)
    lines = range(1, leg.passage.section.tracks + 1) if diverted else leg.passage.own_lines
    return [line for line in lines if not conditions.closed(leg.passage.section, line, leg.start, leg.end)]


def _no_way(journey: Journey, claim: Claim) -> Violation:
    assert isinstance(claim, Visit | Leg), "a throat is never closed"
    what = f"track at {claim.station.id}" if isinstance(claim, Visit) else f"line of {claim.name}"
    return journey.breach("unavailable", f"finds no {what} open to it at {journey.clock(claim.start)}")
