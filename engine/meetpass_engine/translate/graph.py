"""One train's remaining run as a graph of operations, with a function for each rule that shapes it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

from meetpass_engine.problem.model import NEVER, ClosedPeriod, Operation, Use
from meetpass_engine.railway.events import FixTrack, Restriction
from meetpass_engine.railway.network import Section, Station
from meetpass_engine.railway.rules import Rules
from meetpass_engine.translate.layout import Layout, Leg, Resource
from meetpass_engine.translate.notices import FAR_S, Closed, Notices
from meetpass_engine.translate.outlook import Outlook

Lane = str | int
"""A station track's id, or a line's number."""

OUTSIDE = -1
"""The place of a train that has not started, or has left."""


class Stand(NamedTuple):
    """Exactly where a started train is."""

    lane: Lane
    block: int = 0


class Terms(NamedTuple):
    """What a train's graph depends on, besides its outlook."""

    stand: Stand | None = None
    waived: frozenset[int] = frozenset()
    dropped: frozenset[str] = frozenset()
    locked: tuple[tuple[int, Lane], ...] = ()
    """Places whose lane is frozen."""
    dwells: tuple[tuple[int, int], ...] = ()
    """Places with a longer minimum dwell, for a mutual connection."""


class Step(NamedTuple):
    """What an operation means on the railway."""

    place: int
    lane: Lane | None = None
    block: int = 0
    stands: bool | None = None
    """Where stopping takes extra time: whether the train stops at this station, or at the next."""
    wrong_line: bool = False
    restriction: Restriction | None = None
    slowed_s: int = 0
    """What the restriction adds to the section's running time."""


@dataclass(eq=False)
class Graph:
    outlook: Outlook
    terms: Terms
    operations: tuple[Operation, ...]
    steps: list[Step]
    starts: dict[int, list[int]]
    """For each event to come, the operations that begin with it."""
    closed: dict[ClosedPeriod, Closed]
    """Each closure closes a twin of the resource, so that a train can be exempt from it."""

    @cached_property
    def needs(self) -> dict[int, list[int]]:
        """For each resource, the operations that use it, in order."""
        needs: dict[int, list[int]] = {}
        for index, operation in enumerate(self.operations):
            for use in operation.uses:
                needs.setdefault(use.resource, []).append(index)
        return needs


class NoRouteError(Exception):
    """Its terms leave the train no way on from a place."""

    def __init__(self, place: int) -> None:
        self.place = place


class _Pace(NamedTuple):
    """A running time, and the span of entry times for which it holds."""

    run_s: int
    earliest_s: int = 0
    latest_s: int = NEVER
    wrong_line: bool = False
    restriction: Restriction | None = None
    slowed_s: int = 0


def block_share(run_s: int, block: int, blocks: int) -> int:
    return run_s * (block + 1) // blocks - run_s * block // blocks


def build_graph(layout: Layout, notices: Notices, outlook: Outlook, terms: Terms, now: int) -> Graph:
    """Times in the graph count from `now`."""
    return _Builder(layout, notices, outlook, terms, now).build()


class _Builder:
    def __init__(self, layout: Layout, notices: Notices, outlook: Outlook, terms: Terms, now: int) -> None:
        self.layout, self.notices, self.outlook, self.terms, self.now = layout, notices, outlook, terms, now
        self.network, self.run = layout.network, outlook.run
        self.category = outlook.run.category
        self.locked = {**dict(terms.locked), **self._ordered_tracks()}
        self.rows: list[tuple[int, tuple[Use, ...], int, int, int]] = []
        self.steps: list[Step] = []
        self.successors: list[list[int]] = []
        self.closed: dict[ClosedPeriod, Closed] = {}

    def build(self) -> Graph:
        outlook = self.outlook
        frontier = self._present()
        for place in range(outlook.events[0], outlook.final_arrival + 1):
            frontier = self._section(place, frontier) if place % 2 else self._station(place, frontier)
            if not frontier:
                raise NoRouteError(place)
        leaves = outlook.last % 2
        self._add(
            Step(outlook.last if leaves else OUTSIDE), frontier, 0, (), self._earliest(outlook.last) * leaves
        )
        return self._pruned()

    def _add(
        self,
        step: Step,
        after: Sequence[int],
        min_s: int,
        uses: tuple[Use, ...],
        earliest_s: int = 0,
        latest_s: int = NEVER,
        max_s: int = NEVER,
    ) -> int:
        index = len(self.steps)
        for before in after:
            self.successors[before].append(index)
        self.rows.append(
            (min_s, () if step.place in self.terms.waived else uses, earliest_s, latest_s, max_s)
        )
        self.steps.append(step)
        self.successors.append([])
        return index

    def _pruned(self) -> Graph:
        """Leaves out the operations that lead nowhere, as those before a forbidden move do."""
        count = len(self.steps)
        kept: Sequence[int] = range(count)
        successors = self.successors
        if not all(successors[:-1]):
            alive = {count - 1}
            for index in reversed(kept):
                if not alive.isdisjoint(successors[index]):
                    alive.add(index)
            kept = sorted(alive)
            renumbered = {old: new for new, old in enumerate(kept)}
            successors = [[renumbered[index] for index in after if index in alive] for after in successors]
        operations = tuple(
            Operation(self.rows[index][0], tuple(successors[index]), *self.rows[index][1:]) for index in kept
        )
        steps = [self.steps[index] for index in kept]
        starts: dict[int, list[int]] = {event: [] for event in self.outlook.events}
        for index, step in enumerate(steps):
            if step.block == 0 and step.place in starts:
                starts[step.place].append(index)
        return Graph(self.outlook, self.terms, operations, steps, starts, self.closed)

    def _earliest(self, event: int) -> int:
        return self.outlook.alone[event] - self.now

    def _leg(self, place: int) -> Leg:
        return self.layout.leg(self.run.calls[place // 2].station, self.run.calls[place // 2 + 1].station)

    def _station_at(self, place: int) -> Station:
        return self.network.by_id[self.run.calls[place // 2].station]

    def _rules(self, *places: Station | Section) -> Rules:
        return self.network.rules_at(self.category, *places)

    def _present(self) -> list[int]:
        """The entry operation: outside the railway, or where the train is, for as long as it still needs."""
        outlook, stand = self.outlook, self.terms.stand
        place = outlook.place
        if stand is None:
            return [self._add(Step(OUTSIDE), (), 0, (), latest_s=0)]
        if place % 2 == 0:
            station = self._station_at(place)
            stay_s = max(0, outlook.leaves_at(self._dwell_s(place)) - self.now)
            uses = self._with_closures(
                self.layout.on_track(self.category, station, stand.lane), station, stand.lane, place
            )
            stands = True if self._stop_costs(place) else None
            return [self._add(Step(place, stand.lane, stands=stands), (), stay_s, uses, latest_s=0)]
        return self._present_section(place, int(stand.lane), stand.block)

    def _present_section(self, place: int, line: int, block: int) -> list[int]:
        outlook, leg = self.outlook, self._leg(place)
        blocks, entered = leg.section.blocks, outlook.past[place].time
        wrong = line not in leg.section.lines_from(leg.origin.id)
        pace = self._pace_at(place, leg, line, entered, wrong)
        stood = self._stop_costs(place - 1) and outlook.past[place - 1].time < entered
        arrives = outlook.leaves_at(pace.run_s + (self._rules(leg.origin).restart_s if stood else 0))
        after: list[int] = []
        for index in range(block, blocks):
            ahead_s = sum(block_share(pace.run_s, later, blocks) for later in range(index + 1, blocks))
            min_s = block_share(pace.run_s, index, blocks) if after else max(0, arrives - ahead_s - self.now)
            step = Step(place, line, index, None, wrong, pace.restriction, pace.slowed_s)
            uses = self._block_uses(place, leg, line, index)
            after = [self._add(step, after, min_s, uses, latest_s=NEVER if after else 0)]
        if not self._stop_costs(place + 1):
            return after
        # The train has one entry operation, so the choice to stop at the next station comes after it.
        brake_s = self._rules(leg.destination).brake_s
        return [
            self._add(step._replace(block=blocks, stands=stands), after, brake_s * stands, uses)
            for stands in (False, True)
        ]

    def _dwell_s(self, place: int) -> int:
        return max(
            [self.outlook.min_stay_s(place), *(dwell_s for at, dwell_s in self.terms.dwells if at == place)]
        )

    def _stop_costs(self, place: int) -> bool:
        """Whether a stop at this station is unplanned, and takes extra time to brake for or restart from."""
        call = place // 2
        if place in (self.outlook.first, self.outlook.final_arrival):
            return False
        if self.run.calls[call].stop != "pass" and call not in self.outlook.facts.skipped:
            return False
        rules = self._rules(self._station_at(place))
        return bool(rules.brake_s or rules.restart_s)

    def _ordered_tracks(self) -> dict[int, Lane]:
        facts = self.outlook.facts
        return {
            2 * call: order.track
            for order in facts.orders
            if isinstance(order, FixTrack) and f"order:{order.id}" not in self.terms.dropped
            if (call := facts.next_call(order.time, order.station, order.call)) is not None
        }

    def _station(self, place: int, frontier: list[int]) -> list[int]:
        """A choice of tracks. A train too long for one may run through it, but not stand there."""
        outlook, station = self.outlook, self._station_at(place)
        earliest_s, dwell_s = self._earliest(place), self._dwell_s(place)
        latest_s = NEVER
        if (
            place == outlook.first
            and "entry" not in self.terms.dropped
            and self._rules(station).entry_without_waiting
        ):
            latest_s = earliest_s
        made = []
        for (stands, arriving), before in self._approaches(place, frontier).items():
            for track in station.tracks:
                if self.locked.get(place, track.id) != track.id:
                    continue
                too_long = bool(self.run.length_m and track.length_m and self.run.length_m > track.length_m)
                passes = too_long or stands is False
                if passes and dwell_s:
                    continue
                after = self._open_moves(station, place, track.id, before) if station.forbidden else before
                if after:
                    uses = self._with_closures(
                        self.layout.on_track(self.category, station, track.id), station, track.id, place
                    )
                    step = Step(place, track.id, 0, stands)
                    max_s = 0 if passes else NEVER
                    made.append(self._add(step, after, dwell_s, uses + arriving, earliest_s, latest_s, max_s))
        return made

    def _approaches(
        self, place: int, frontier: list[int]
    ) -> dict[tuple[bool | None, tuple[Use, ...]], list[int]]:
        """Groups the ways into a station by what the arrival then takes."""
        if place == self.outlook.first:
            return {(None, ()): frontier}
        leg = self._leg(place - 1)
        exempt = place - 1 in self.terms.waived
        groups: dict[tuple[bool | None, tuple[Use, ...]], list[int]] = {}
        for index in frontier:
            step = self.steps[index]
            arriving = () if exempt else self.layout.arriving(self.category, leg, step.lane)
            groups.setdefault((step.stands, arriving), []).append(index)
        return groups

    def _open_moves(self, station: Station, place: int, track: str, before: list[int]) -> list[int]:
        if place == self.outlook.first or place - 1 in self.terms.waived:
            return before
        neighbour = self.run.calls[place // 2 - 1].station
        return [n for n in before if station.allows(track, neighbour, int(self.steps[n].lane or 0), "in")]

    def _section(self, place: int, frontier: list[int]) -> list[int]:
        """A chain of blocks for each line and each running time that could apply."""
        leg = self._leg(place)
        made = []
        for line, pace in self._paces(place, leg):
            before = frontier
            if leg.origin.forbidden and place - 1 not in self.terms.waived:
                allows, onward = leg.origin.allows, leg.destination.id
                before = [n for n in frontier if allows(str(self.steps[n].lane), onward, line, "out")]
            if before:
                made += self._blocks(place, leg, line, pace, before)
        return made

    def _blocks(self, place: int, leg: Leg, line: int, pace: _Pace, before: list[int]) -> list[int]:
        blocks = leg.section.blocks
        slack_s = self._slack_s(place, leg, pace)
        stops: Sequence[bool | None] = (False, True) if self._stop_costs(place + 1) else (None,)
        restarts: dict[int, list[int]] = {}
        for index in before:
            restart_s = self._rules(leg.origin).restart_s if self.steps[index].stands else 0
            restarts.setdefault(restart_s, []).append(index)
        made: list[int] = []
        for block in range(blocks):
            uses = self._block_uses(place, leg, line, block)
            earliest_s, latest_s = 0, NEVER
            if block == 0:
                earliest_s, latest_s = max(self._earliest(place), pace.earliest_s), pace.latest_s
                if place - 1 not in self.terms.waived:
                    uses += self.layout.departing(self.category, leg, line)
            ways_in = restarts.items() if block == 0 else [(0, made)]
            made = []
            for (restart_s, after), stands in product(ways_in, stops if block == blocks - 1 else (None,)):
                brake_s = self._rules(leg.destination).brake_s if stands else 0
                min_s = block_share(pace.run_s, block, blocks) + restart_s + brake_s
                max_s = NEVER if slack_s is None else min_s + block_share(slack_s, block, blocks)
                step = Step(place, line, block, stands, pace.wrong_line, pace.restriction, pace.slowed_s)
                made.append(self._add(step, after, min_s, uses, earliest_s, latest_s, max_s))
        return made

    def _slack_s(self, place: int, leg: Leg, pace: _Pace) -> int | None:
        """Where a train may not be held, how much slower than its minimum it may run."""
        if not self._rules(leg.section).no_hold:
            return None
        calls = self.run.calls
        restart_s = self._rules(leg.origin).restart_s if self._stop_costs(place - 1) else 0
        brake_s = self._rules(leg.destination).brake_s if self._stop_costs(place + 1) else 0
        return max(0, calls[place // 2 + 1].first - calls[place // 2].last - pace.run_s - restart_s - brake_s)

    def _paces(self, place: int, leg: Leg) -> Iterator[tuple[int, _Pace]]:
        """The train's own lines, and the others for as long as one of its own is closed."""
        section = leg.section
        own = section.lines_from(leg.origin.id)
        windows = [(line, 0, NEVER) for line in own]
        closures = self.notices.closures.get(section)
        if closures and not self._rules(section).no_wrong_line:
            run_s = self.outlook.min_stay_s(place)
            windows += [
                (line, closed.start - run_s - self.now, self._end_s(closed) - 1)
                for closed in closures
                if closed.place.track and any(map(closed.covers, own))
                for line in range(1, section.tracks + 1)
                if line not in own
            ]
        changes = sorted(
            {
                time - self.now
                for rule in self.notices.restrictions.get(section, ())
                for time in (rule.start, rule.end)
                if time is not None
            }
        )
        for line, earliest_s, latest_s in windows:
            earliest_s = max(earliest_s, self._earliest(place))
            if self.locked.get(place, line) != line or earliest_s > latest_s:
                continue
            cuts = [
                earliest_s,
                *(cut for cut in changes if earliest_s < cut <= min(latest_s, 2 * FAR_S)),
                latest_s + 1,
            ]
            for begin_s, end_s in pairwise(cuts):
                pace = self._pace_at(place, leg, line, self.now + begin_s, line not in own)
                yield line, pace._replace(earliest_s=begin_s, latest_s=end_s - 1)

    def _pace_at(self, place: int, leg: Leg, line: int, entry: int, wrong_line: bool) -> _Pace:
        """The slowest restriction in force at the train's entry sets its running time."""
        usual_s = run_s = self.outlook.min_stay_s(place)
        slowest = None
        for rule in self.notices.restrictions.get(leg.section, ()):
            in_force = rule.start <= entry and (rule.end is None or entry < rule.end)
            if in_force and rule.place and rule.place.track in (None, str(line)):
                at_limit_s = (
                    round(3600 * (leg.section.length_km or 0) / rule.speed_kmh) if rule.speed_kmh else 0
                )
                if (slowed_s := max(usual_s, at_limit_s) + rule.extra_s) > run_s:
                    run_s, slowest = slowed_s, rule
        detour_s = self._rules(leg.section).wrong_line_s if wrong_line else 0
        return _Pace(run_s + detour_s, 0, NEVER, wrong_line, slowest, run_s - usual_s)

    def _block_uses(self, place: int, leg: Leg, line: int, block: int) -> tuple[Use, ...]:
        use = self.layout.in_block(self.category, leg, line, block)
        return self._with_closures(use, leg.section, line, place) + self.layout.separated(
            self.run.key.train, leg.section
        )

    def _with_closures(self, use: Use, where: Station | Section, lane: Lane, place: int) -> tuple[Use, ...]:
        if where not in self.notices.closures:
            return (use,)
        uses = {use: None}
        twins: dict[str, int] = {}
        for closed in self.notices.closures[where]:
            slot = twins.setdefault(closed.id, len(twins))
            exempt = place == self.outlook.place and f"closure:{closed.id}" in self.terms.dropped
            if closed.covers(lane) and not exempt and self._end_s(closed) > 0:
                twin = self.layout.number(
                    Resource("closure", str(self.layout.resources[use.resource]), (slot,))
                )
                self.closed[ClosedPeriod(twin, closed.start - self.now, self._end_s(closed))] = closed
                uses[Use(twin)] = None
        return tuple(uses)

    def _end_s(self, closed: Closed) -> int:
        return FAR_S if closed.end is None else closed.end - self.now
