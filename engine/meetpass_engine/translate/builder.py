"""Builds a train's graph, with a method for each rule that shapes it."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

from meetpass_engine.problem.model import NEVER, ClosedPeriod, Operation, Use
from meetpass_engine.railway.events import FixTrack
from meetpass_engine.railway.network import Section, Station
from meetpass_engine.railway.rules import Rules
from meetpass_engine.translate.graph import OUTSIDE, Graph, Lane, Step, Terms, block_share
from meetpass_engine.translate.layout import Layout, Leg, Resource
from meetpass_engine.translate.notices import Closed, Notices
from meetpass_engine.translate.outlook import Outlook
from meetpass_engine.translate.paces import Pace, pace_at, paces


class NoRouteError(Exception):
    """Its terms leave the train no way on from a place."""

    def __init__(self, place: int) -> None:
        self.place = place


def build_graph(layout: Layout, notices: Notices, outlook: Outlook, terms: Terms, now: int) -> Graph:
    """Times in the graph count from `now`."""
    return _Builder(layout, notices, outlook, terms, now).build()


_step = lru_cache(1 << 14)(Step)


def _plain_chains(
    layout: Layout, category: str, leg: Leg, run_s: int
) -> list[tuple[int, list[tuple[int, tuple[Use, ...]]]]]:
    """For each of a train's own lines, the time and the uses of each block."""
    key, blocks = (category, leg, run_s), leg.section.blocks
    if key not in layout.chains:
        chains = []
        for line in leg.section.lines_from(leg.origin.id):
            uses: list[tuple[Use, ...]] = [
                (layout.in_block(category, leg, line, block),) for block in range(blocks)
            ]
            uses[0] += layout.departing(category, leg, line)
            chains.append(
                (line, [(block_share(run_s, block, blocks), uses[block]) for block in range(blocks)])
            )
        layout.chains[key] = chains
    return layout.chains[key]


class _Builder:
    def __init__(self, layout: Layout, notices: Notices, outlook: Outlook, terms: Terms, now: int) -> None:
        self.layout, self.notices, self.outlook, self.terms, self.now = layout, notices, outlook, terms, now
        self.network, self.run = layout.network, outlook.run
        self.category = outlook.run.category
        self.locked = {**dict(terms.locked), **self._ordered_tracks()}
        self.dwells = dict(sorted(terms.dwells))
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
        rows = ((self.rows[index], tuple(successors[index])) for index in kept)
        operations = tuple([Operation._make((row[0], after, *row[1:])) for row, after in rows])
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
            stands = True if self._stop_costs(place) else None
            stay_s = max(0, outlook.leaves_at(max(self._dwell_s(place), 1 if stands else 0)) - self.now)
            uses = self._with_closures(
                self.layout.on_track(self.category, station, stand.lane), station, stand.lane, place
            )
            return [self._add(Step(place, stand.lane, stands=stands), (), stay_s, uses, latest_s=0)]
        return self._present_section(place, int(stand.lane), stand.block)

    def _present_section(self, place: int, line: int, block: int) -> list[int]:
        outlook, leg = self.outlook, self._leg(place)
        blocks, entered = leg.section.blocks, outlook.past[place].time
        pace = pace_at(self.notices, self._rules(leg.section), leg, line, outlook.min_stay_s(place), entered)
        stood = self._stop_costs(place - 1) and outlook.past[place - 1].time < entered
        arrives = outlook.leaves_at(pace.run_s + (self._rules(leg.origin).restart_s if stood else 0))
        after: list[int] = []
        for index in range(block, blocks):
            ahead_s = sum(block_share(pace.run_s, later, blocks) for later in range(index + 1, blocks))
            min_s = block_share(pace.run_s, index, blocks) if after else max(0, arrives - ahead_s - self.now)
            step = Step(place, line, index, None, pace.wrong_line, pace.restriction, pace.slowed_s)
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
        return max(self.outlook.min_stay_s(place), self.dwells.get(place, 0))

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
                if passes and (dwell_s or stands):
                    continue
                after = self._open_moves(station, place, track.id, before) if station.forbidden else before
                if after:
                    uses = self._with_closures(
                        self.layout.on_track(self.category, station, track.id), station, track.id, place
                    )
                    step = _step(place, track.id, 0, stands)
                    max_s = 0 if passes else NEVER
                    # A stop lasts at least a second: the plan shows one by that alone.
                    min_s = max(dwell_s, 1 if stands else 0)
                    made.append(self._add(step, after, min_s, uses + arriving, earliest_s, latest_s, max_s))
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
        run_s, earliest_s = self.outlook.min_stay_s(place), self._earliest(place)
        made = []
        if self._is_plain(place, leg):
            for line, chain in _plain_chains(self.layout, self.category, leg, run_s):
                if self.locked.get(place, line) == line:
                    after = frontier
                    for block, (min_s, uses) in enumerate(chain):
                        after = [
                            self._add(
                                _step(place, line, block), after, min_s, uses, 0 if block else earliest_s
                            )
                        ]
                    made += after
            return made
        for pace in paces(self.notices, self._rules(leg.section), leg, run_s, earliest_s, self.now):
            before = frontier
            if leg.origin.forbidden and place - 1 not in self.terms.waived:
                allows, onward = leg.origin.allows, leg.destination.id
                before = [n for n in frontier if allows(str(self.steps[n].lane), onward, pace.line, "out")]
            if before and self.locked.get(place, pace.line) == pace.line:
                made += self._blocks(place, leg, pace, before)
        return made

    def _is_plain(self, place: int, leg: Leg) -> bool:
        """Most sections are under no special rule, and their chains can be shared between trains."""
        section = leg.section
        return not (
            section in self.notices.closures
            or section in self.notices.restrictions
            or self.terms.waived
            or leg.origin.forbidden
            or self._rules(section).no_hold
            or self.layout.separated(self.run.key.train, section)
            or self._stop_costs(place - 1)
            or self._stop_costs(place + 1)
        )

    def _blocks(self, place: int, leg: Leg, pace: Pace, before: list[int]) -> list[int]:
        line, blocks = pace.line, leg.section.blocks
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

    def _slack_s(self, place: int, leg: Leg, pace: Pace) -> int | None:
        """Where a train may not be held, how much slower than its minimum it may run."""
        if not self._rules(leg.section).no_hold:
            return None
        calls = self.run.calls
        restart_s = self._rules(leg.origin).restart_s if self._stop_costs(place - 1) else 0
        brake_s = self._rules(leg.destination).brake_s if self._stop_costs(place + 1) else 0
        return max(0, calls[place // 2 + 1].first - calls[place // 2].last - pace.run_s - restart_s - brake_s)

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
            if closed.covers(lane) and not exempt and closed.end_s(self.now) > 0:
                twin = self.layout.number(
                    Resource("closure", str(self.layout.resources[use.resource]), (slot,))
                )
                self.closed[ClosedPeriod(twin, closed.start - self.now, closed.end_s(self.now))] = closed
                uses[Use(twin)] = None
        return tuple(uses)
