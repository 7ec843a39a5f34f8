"""The conflicts that a timetable has by itself, with every train on time."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import NamedTuple

from meetpass_engine.checking import running
from meetpass_engine.checking.claims import Claim, Leg, Movement, Visit
from meetpass_engine.checking.conditions import Conditions
from meetpass_engine.checking.folding import FoldedDays, companies, crowds
from meetpass_engine.checking.journey import Journey
from meetpass_engine.checking.linked import Links, linked_rules
from meetpass_engine.checking.on_time import Stay, on_time, stays
from meetpass_engine.checking.places import Places, Site
from meetpass_engine.checking.sharing import Need, share_out
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.rules import Division, Join, LinkingRule, Turnaround
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, Run, RunKey, Train, clocks_change_near, day_start

_FEW_DAYS = 4
_CLOCK_CHANGE_S = 3600


def timetable_conflicts(railway: Railway, date: dt.date) -> list[Violation]:
    """What keeps a service day's trains from running to time, whichever tracks and lines they take.

    Trains pass blocks at even speed, and announced tracks do not bind. Other days' trains count too.
    """
    return _Survey(railway).conflicts(date)


def conflicts_by_date(railway: Railway, dates: Iterable[dt.date]) -> dict[dt.date, list[Violation]]:
    """The conflicts of several days. What the days have in common is examined once."""
    survey, days = _Survey(railway), list(dates)
    survey.screen(days)
    return {date: survey.conflicts(date) for date in days}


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
        self._margin_s = _longest_gap_s(network) + _CLOCK_CHANGE_S
        self._patterns: dict[Train, _Pattern] = {}
        self._calm = Situation(railway, 0)
        stock: Iterable[LinkingRule] = (*network.turnarounds, *network.joins, *network.divisions)
        self._with_stock = _sharing_stock(stock)
        self._stock_days: dict[tuple[frozenset[str], dt.date], frozenset[tuple[Train, int]]] = {}
        self._by_stock_day: dict[tuple[Train, frozenset[tuple[Train, int]]], _Pattern] = {}
        self._stock_patterns: dict[tuple[Train, tuple[Stay, ...]], _Pattern] = {}
        """Of those trains, whose needs depend on which others run that day."""
        self._screened: dict[Train, _Pattern | None] | None = None
        """The trains that may have a conflict, with the needs that may. None for those that vary by day."""
        self._place_numbers: dict[tuple[type, Site], int] = {}
        self._needs_made = 0
        self._cleared: set[tuple[tuple[int, int], ...]] = set()
        """The crowds that have room, each as its needs' numbers and their starts after the first."""
        rules = (
            network.connections,
            network.turnarounds,
            network.joins,
            network.divisions,
            network.separations,
        )
        self._linked = list(dict.fromkeys(rule.trains for kind in rules for rule in kind))
        self._cleared_links: set[tuple[object, ...]] = set()
        """The pairs of linked trains that keep their rules, each as its runs and their starts in the day."""

    def screen(self, dates: Sequence[dt.date]) -> None:
        """Sets aside the needs that find room on all of some days, so that only the rest are seen daily."""
        railway, zone = self._railway, self._network.timezone
        if len(dates := [date for date in dates if self._is_ordinary(date)]) < _FEW_DAYS:
            return
        folded, zero = FoldedDays(dates, railway.latest_s), day_start(dates[0], zone)
        by_place: dict[int, list[tuple[int, float, _Demand, int]]] = defaultdict(list)
        varying: set[int] = set()
        patterns = {train: self._pattern(railway.make_run(train, dates[0])) for train in railway.trains}
        shared = self._shared_stations()
        for train, pattern in patterns.items():
            keys: dict[int, tuple[RunKey, int]] = {}
            for place, start, reach, number, need in pattern.needs:
                day = (start - zero) // DAY_S
                if day not in keys:
                    keys[day] = RunKey(train.id, dates[0] - dt.timedelta(day)), folded.bits(train.days, day)
                start, reach = start - day * DAY_S, reach - day * DAY_S
                by_place[place].append(
                    (start, reach, (start, reach, number, need, keys[day][0]), keys[day][1])
                )
        for (_, site), place in self._place_numbers.items():
            if site in shared or site in self._conditions.closable:
                varying.add(place)
        watched = {
            n for place, spans in by_place.items() for n in self._doubtful(spans, zero, place in varying)
        }
        self._screened = {}
        for train, pattern in patterns.items():
            needs = [need for need in pattern.needs if need[3] in watched]
            if train not in self._patterns:
                self._screened[train] = None
            elif needs or pattern.faults:
                self._screened[train] = pattern._replace(needs=needs)

    def _shared_stations(self) -> set[Site]:
        """Where a unit turns round, joins or divides, so that a train's need depends on the day's others."""
        network = self._network
        rules: Iterable[Turnaround | Join | Division] = (
            *network.turnarounds,
            *network.joins,
            *network.divisions,
        )
        ends = (
            train.calls[end].station
            for rule in rules
            for name, end in zip(rule.trains, (-1, 0), strict=True)
            for train in self._railway.by_id[name]
        )
        return set(map(network.station, ends))

    def _doubtful(
        self, spans: list[tuple[int, float, _Demand, int]], zero: int, varies: bool
    ) -> Iterator[int]:
        """The numbers of one place's needs that may lack room on some day."""
        past_midnight = max(span[1] for span in spans) - DAY_S
        for cluster in crowds(spans, 1):
            # A cluster that runs over midnight is cut in two here, so neither half proves anything.
            is_cut = past_midnight >= zero and (
                cluster[0][0] <= past_midnight or any(span[1] >= zero + DAY_S for span in cluster)
            )
            if varies or is_cut or (len(cluster) > 1 and self._lacks_room(cluster)):
                yield from (demand[2] for _, _, demand, _ in cluster)

    def _lacks_room(self, cluster: Sequence[tuple[int, float, _Demand, int]]) -> bool:
        days = companies([(demand, days) for _, _, demand, days in cluster])
        return any(self._crowding(crowd) for day in days for crowd in crowds(day))

    def _is_ordinary(self, date: dt.date) -> bool:
        return not clocks_change_near(date, self._railway.latest_s, self._network.timezone)

    def conflicts(self, date: dt.date) -> list[Violation]:
        railway, zero = self._railway, day_start(date, self._network.timezone)
        start, end = zero - self._margin_s, zero + railway.latest_s + self._margin_s
        found = self._named_trains(zero, start, end)
        trains = self._screened if self._is_ordinary(date) else None
        demands: dict[int, list[_Demand]] = {}
        for train, day, starts in railway.starts_between(
            start, end, railway.trains if trains is None else trains
        ):
            pattern = (trains and trains[train]) or self._patterns.get(train)
            pattern = pattern or self._pattern_on(train, day)
            key, later_s = RunKey(train.id, day), starts - pattern.start
            if pattern.faults:
                found += [fault._replace(trains=(key,)) for fault in pattern.faults]
            for place, begins, reach, number, need in pattern.needs:
                demands.setdefault(place, []).append((begins + later_s, reach + later_s, number, need, key))
        for place_demands in demands.values():
            for crowd in crowds(place_demands):
                found += self._crowding(crowd)
        return [one for one in dict.fromkeys(found) if any(key.date == date for key in one.trains)]

    def _journey(self, run: Run, shared: tuple[Stay, ...] = ()) -> Journey:
        return Journey(self._places, RunFacts(run), on_time(self._network, run, shared), run.start)

    def _named_trains(self, zero: int, start: int, end: int) -> list[Violation]:
        """The breaches of rules between trains. A pair that runs as on an earlier day is passed over."""
        railway = self._railway
        runs: dict[str, list[tuple[Train, dt.date, int]]] = {
            name: [] for pair in self._linked for name in pair
        }
        trains = (train for name in runs for train in railway.by_id[name])
        for run in railway.starts_between(start - DAY_S // 2, end + DAY_S // 2, trains):
            runs[run[0].id].append(run)
        shapes = {
            pair: shape
            for pair in self._linked
            if (
                shape := (pair, *((train, starts - zero) for name in pair for train, _, starts in runs[name]))
            )
            not in self._cleared_links
        }
        journeys = {
            name: {
                made.key: self._journey(made)
                for _, day, _ in runs[name]
                if (made := railway.run(RunKey(name, day)))
            }
            for name in {name for pair in shapes for name in pair}
        }
        found = list(linked_rules(self._network, Links(self._calm, journeys), set(journeys)))
        at_fault = {key.train for violation in found for key in violation.trains}
        self._cleared_links.update(shape for pair, shape in shapes.items() if at_fault.isdisjoint(pair))
        return found

    def _pattern_on(self, train: Train, date: dt.date) -> _Pattern:
        """A train's shared tracks are as on an earlier day if the trains of its stock run as then."""
        railway, group = self._railway, self._with_stock.get(train.id)
        if group is None or self._conditions.closable or not self._is_ordinary(date):
            return self._pattern(railway.make_run(train, date))
        if (group, date) not in self._stock_days:
            reach = (railway.latest_s + DAY_S // 2) // DAY_S
            self._stock_days[group, date] = frozenset(
                (other, later)
                for later in range(-reach, reach + 1)
                for name in group
                for other in railway.by_id[name]
                if date + dt.timedelta(later) in other.days
            )
        key = train, self._stock_days[group, date]
        if key not in self._by_stock_day:
            self._by_stock_day[key] = self._pattern(railway.make_run(train, date))
        return self._by_stock_day[key]

    def _pattern(self, run: Run) -> _Pattern:
        if known := self._patterns.get(run.train):
            return known
        has_stock = run.key.train in self._with_stock
        # Screening takes every train on one date, on which another train may have its id.
        shared = tuple(stays(self._calm, run)) if has_stock and run.key.date in run.train.days else ()
        if known := self._stock_patterns.get((run.train, shared)):
            return known
        journey, tracks = self._journey(run, shared), {one.call: one.tracks for one in shared}
        pattern = _Pattern(run.start, [], [*running.min_dwell(journey), *_too_fast(journey)])
        claims = journey.claims()
        for claim in claims:
            choices = _choices(journey, self._conditions, claim)
            if choices := choices & tracks.get(claim.call, choices) if isinstance(claim, Visit) else choices:
                place = self._place_numbers.setdefault((type(claim), claim.spot[0]), len(self._place_numbers))
                pattern.needs.append(
                    (place, claim.start, claim.reach, self._needs_made, Need(claim, choices))
                )
                self._needs_made += 1
            else:
                pattern.faults.append(_no_way(journey, claim))
        if self._conditions.closable.isdisjoint(claim.spot[0] for claim in claims):
            if has_stock:
                self._stock_patterns[run.train, shared] = pattern
            else:
                self._patterns[run.train] = pattern
        return pattern

    def _crowding(self, crowd: Sequence[_Demand]) -> list[Violation]:
        shape = tuple([(demand[2], demand[0] - crowd[0][0]) for demand in crowd])
        if shape in self._cleared or all(len(demand[3].choices) >= len(crowd) for demand in crowd):
            return []
        needs = [Need(_moved(need.claim, start, key), need.choices) for start, _, _, need, key in crowd]
        needs.sort(key=lambda need: (need.claim.start, need.claim.reach, need.claim.train))
        found = list(share_out(self._network, needs))
        if isinstance(needs[0].claim, Movement):
            # Two trains whose paths cross do so on their way in and out, which is one conflict.
            found = list({frozenset(one.trains): one for one in reversed(found)}.values())[::-1]
        if not found:
            self._cleared.add(shape)
        return found


def _sharing_stock(rules: Iterable[LinkingRule]) -> dict[str, frozenset[str]]:
    """For each train that the rules name, all that they tie it to, directly or through others."""
    groups: dict[str, frozenset[str]] = {}
    for rule in rules:
        group = frozenset(rule.trains).union(*(groups.get(name, ()) for name in rule.trains))
        groups |= dict.fromkeys(group, group)
    return groups


def _longest_gap_s(network: Network) -> int:
    overrides = [station.rules for station in network.stations]
    overrides += [section.rules for section in network.sections]
    overrides += [category.rules for category in network.categories.values()]
    rules = (pair for some in (asdict(network.rules), *overrides) for pair in some.items())
    return max(int(value) for name, value in rules if not name.endswith("cost_s"))


def _moved(claim: Claim, start: int, train: RunKey) -> Claim:
    by_s = start - claim.start
    moved = replace(claim, train=train, since=start, reach=claim.reach + by_s, start=start)
    if isinstance(moved, Visit | Leg):
        moved.end += by_s
    if isinstance(moved, Leg):
        moved.entries = tuple(entry + by_s for entry in moved.entries)
    return moved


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
    return frozenset(["points"])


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
