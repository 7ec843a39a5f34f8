"""Cuts a piece out of a plan as a small problem of its own, and puts a new plan for it back.

Within a time window, a few free trains may take any route and any order. After the window, and for their
neighbours throughout, routes and orders are kept but times may shift. Every other train stays as it is.
"""

import graphlib
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import attrgetter

from meetpass_engine.problem.check import objective_value
from meetpass_engine.problem.model import (
    NEVER,
    Event,
    Link,
    Objective,
    Operation,
    Plan,
    Problem,
    Reservation,
    StartCost,
)
from meetpass_engine.search.cpsat.model import Handover, KeptOrder
from meetpass_engine.search.occupancy import Stay, stays_by_resource
from meetpass_engine.search.windows import Blocks, gap_s


class Surroundings:
    """What every piece needs to know about the problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.blocks = Blocks(problem)
        self.longest_release_s = [0] * problem.resource_count
        self.has_no_release = [False] * problem.resource_count
        for use in {use for train in problem.trains for operation in train for use in operation.uses}:
            releases_s = (use.release_s, use.opposing_release_s)
            self.longest_release_s[use.resource] = max(self.longest_release_s[use.resource], *releases_s)
            self.has_no_release[use.resource] |= 0 in releases_s
        self.reach_s = max(self.longest_release_s, default=0)
        """A stay that ended longer ago than this holds up no one."""


class Timetable:
    """A plan, indexed by train and by resource."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.plan = plan
        self.stays = stays_by_resource(problem, plan)
        self.positions: list[list[int]] = [[] for _ in problem.trains]
        for position, event in enumerate(plan):
            self.positions[event.train].append(position)

    def run(self, train: int) -> list[Event]:
        return [self.plan[position] for position in self.positions[train]]


@dataclass(frozen=True, slots=True)
class Scope:
    """Each of these trains has an event from `from_s` on."""

    free: Sequence[int]
    shifting: Sequence[int]
    from_s: int
    until_s: int
    shift_s: int
    """How much later than now an event may be."""


class Piece:
    def __init__(self, surroundings: Surroundings, timetable: Timetable, scope: Scope) -> None:
        self._around = surroundings
        self._timetable = timetable
        self._scope = scope
        self._trains = [*scope.free, *scope.shifting]
        self._operations: dict[int, dict[int, int]] = {}
        """By train: the piece's number for each operation that it has."""
        self._choosing: dict[int, range] = {}
        """By free train: from the last operation before its window, up to the first one after it."""
        self._kept: set[tuple[int, int]] = set()
        self._earliest_s: dict[tuple[int, int], int] = {}
        self._latest_s: dict[tuple[int, int], int] = {}
        self._end_by_s: dict[tuple[int, int], int] = {}
        self._number = {train: number for number, train in enumerate(self._trains)}
        self._positions: list[int] = []
        self._free_resources: set[int] = set()
        for train in self._trains:
            self._choose_operations(train)
        self._positions.sort()
        self.kept_order = KeptOrder(defaultdict(set), list(dict.fromkeys(self._keep_orders())))
        for train, operation in self._kept:
            self.kept_order.operations[self._number[train]].add(self._operations[train][operation])
        links = tuple(self._links())
        whole = surroundings.problem
        self.problem = Problem(
            tuple(map(self._train, self._trains)),
            whole.resource_count,
            tuple(map(self._objective, whole.objectives)),
            tuple(period for period in whole.closed_periods if period.resource in self._free_resources),
            tuple(self._reservations()),
            links,
        )
        events = (timetable.plan[position] for position in self._positions)
        self.plan = tuple(
            Event(t, self._number[train], self._operations[train][op]) for t, train, op in events
        )

    def merged(self, new_plan: Plan) -> Plan | None:
        """The whole plan with this piece replaced. None if the events of some second have no valid order."""
        from_s, plan = self._scope.from_s, self._timetable.plan
        originals = [list(self._operations[train]) for train in self._trains]
        moved = [
            Event(t, self._trains[train], originals[train][op]) for t, train, op in new_plan if t >= from_s
        ]
        others = [event for event in plan if event.time_s < from_s or event.train not in self._number]
        merged: list[Event] = []
        at: dict[int, int] = {}
        for _, group in groupby(sorted(others + moved, key=attrgetter("time_s")), attrgetter("time_s")):
            second = list(group)
            if (
                second[0].train not in self._number
                and second[-1].train in self._number
                and second[0][0] >= from_s
            ):
                try:
                    second = _leaving_first(self._around.problem, second, at)
                except graphlib.CycleError:
                    return None
            merged += second
            for event in second:
                at[event.train] = event.operation
        return tuple(merged)

    def _choose_operations(self, train: int) -> None:
        scope, run = self._scope, self._timetable.run(train)
        operations = self._around.problem.trains[train]
        times_s = [event.time_s for event in run]
        first = max(0, bisect_left(times_s, scope.from_s - self._around.reach_s) - 1)
        self._positions += self._timetable.positions[train][first:]
        free: set[int] = set()
        opens, closes = bisect_left(times_s, scope.from_s), bisect_left(times_s, scope.until_s + 1)
        if train in scope.free and opens < closes:
            before, after = run[max(0, opens - 1)], run[min(closes, len(run) - 1)]
            self._choosing[train] = range(before.operation, after.operation)
            free = _between(operations, before.operation, after.operation)
            free -= {
                event.operation for event in (before, after) if not scope.from_s <= event[0] <= scope.until_s
            }
            for index in free:
                self._earliest_s[train, index] = scope.from_s
                self._latest_s[train, index] = after.time_s + scope.shift_s
                self._free_resources.update(use.resource for use in operations[index].uses)
        kept = [event for event in run[first:] if event.operation not in free]
        for time_s, _, index in kept:
            self._kept.add((train, index))
            self._earliest_s[train, index] = min(time_s, scope.from_s)
            self._latest_s[train, index] = time_s if time_s < scope.from_s else time_s + scope.shift_s
        chosen = sorted(free.union(event.operation for event in kept))
        self._operations[train] = {index: number for number, index in enumerate(chosen)}

    def _start_from(self, train: int, operation: int, time_s: int) -> None:
        self._earliest_s[train, operation] = max(time_s, self._earliest_s[train, operation])

    def _start_by(self, train: int, operation: int, time_s: int) -> None:
        self._latest_s[train, operation] = min(time_s, self._latest_s[train, operation])

    def _release_by(self, stay: Stay, time_s: int) -> None:
        key = stay.train, stay.operation
        if stay.use.momentary:
            self._start_by(*key, time_s)
        else:
            self._end_by_s[key] = min(time_s, self._end_by_s.get(key, NEVER))

    def _keep_orders(self) -> Iterator[Handover]:
        """A kept stay remains on its side of every block, every unmoved stay and every other kept stay."""
        plan, trains, blocks = self._timetable.plan, self._around.problem.trains, self._around.blocks
        for position in self._positions:
            _, train, operation = plan[position]
            if (train, operation) not in self._kept:
                continue
            for use in trains[train][operation].uses:
                stays = self._timetable.stays[use.resource]
                place = bisect_left(stays, (position,))
                while stays[place].use != use:
                    place += 1
                stay = stays[place]
                for by_s, from_s in blocks.against(use) if blocks.resources else ():
                    if stay.start_s >= from_s:
                        self._start_from(train, operation, from_s)
                    else:
                        self._release_by(stay, by_s)
                for earlier in self._binding(stays, place, -1):
                    if (earlier.train, earlier.operation) not in self._kept:
                        self._start_from(train, operation, earlier.end_s + gap_s(earlier.use, use))
                for later in self._binding(stays, place, 1):
                    if (later.train, later.operation) not in self._kept:
                        self._release_by(stay, later.start_s - gap_s(use, later.use))
                    else:
                        yield Handover(
                            self._number[train],
                            self._operations[train][operation],
                            use.momentary,
                            self._number[later.train],
                            self._operations[later.train][later.operation],
                            gap_s(use, later.use),
                        )

    def _binding(self, stays: list[Stay], place: int, step: int) -> Iterator[Stay]:
        """The stays on one side of a stay, up to where those between them outlast any release time."""
        stay = last = stays[place]
        trains, between_s = self._around.problem.trains, 0
        for index in range(place + step, len(stays) if step > 0 else -1, step):
            other = stays[index]
            if other.operation in self._operations.get(other.train, ()) and other[4:6] not in self._kept:
                continue
            if other.train != stay.train:
                yield other
            elif other.use == stay.use and last is stay and other.position != stay.position:
                return
            if other.train != last.train:
                between_s += gap_s(last.use, other.use) if step > 0 else gap_s(other.use, last.use)
            if not other.use.momentary and other.position not in (last.position, stay.position):
                between_s += trains[other.train][other.operation].min_duration_s
            if other.train != stay.train and between_s >= self._around.longest_release_s[stay.use.resource]:
                return
            last = other

    def _reservations(self) -> Iterator[Reservation]:
        """The unmoved stays that a free train can meet.

        A reservation has no order within a second, so a free train could swap places with it. To rule that
        out, each is a second longer at both ends, except where the present plan leaves no second to spare.
        """
        around, scope = self._around, self._scope
        yield from (held for held in around.problem.reservations if held.use.resource in self._free_resources)
        for resource in sorted(self._free_resources):
            stays = [
                s for s in self._timetable.stays.get(resource, ()) if s.end_s + around.reach_s >= scope.from_s
            ]
            own = [stay for stay in stays if stay.train in self._number]
            for stay in stays:
                if stay.train in self._number:
                    continue
                start_s, end_s = stay.start_s, stay.end_s
                if around.has_no_release[resource]:
                    start_s -= all(mine.end_s + gap_s(mine.use, stay.use) != stay.start_s for mine in own)
                    end_s += all(stay.end_s + gap_s(stay.use, mine.use) != mine.start_s for mine in own)
                yield Reservation(stay.use, start_s, end_s)

    def _links(self) -> Iterator[Link]:
        """A link to an event outside the piece becomes a bound."""
        for first, firsts, second, seconds, lag_s in self._around.problem.links:
            leading = [index for index in firsts if index in self._operations.get(first, ())]
            following = [index for index in seconds if index in self._operations.get(second, ())]
            for time_s in self._unmoved_starts(first, firsts) if following else ():
                for index in following:
                    self._start_from(second, index, time_s + lag_s)
            for time_s in self._unmoved_starts(second, seconds) if leading else ():
                for index in leading:
                    self._start_by(first, index, time_s - lag_s)
            if leading and following:
                yield Link(
                    self._number[first],
                    tuple(self._operations[first][index] for index in leading),
                    self._number[second],
                    tuple(self._operations[second][index] for index in following),
                    lag_s,
                )

    def _unmoved_starts(self, train: int, operations: tuple[int, ...]) -> list[int]:
        inside = self._operations.get(train, ())
        return [
            t for t, _, index in self._timetable.run(train) if index in operations and index not in inside
        ]

    def _train(self, train: int) -> tuple[Operation, ...]:
        whole, numbers = self._around.problem.trains[train], self._operations[train]
        choosing = self._choosing.get(train, range(0))
        operations = []
        end_by_s = NEVER
        for index, number in numbers.items():
            operation, key = whole[index], (train, index)
            earliest_s = max(operation.earliest_s, self._earliest_s[key])
            latest_s = min(operation.latest_s, self._latest_s[key], end_by_s)
            uses, most_s = operation.uses, operation.max_duration_s
            successors: tuple[int, ...] = (number + 1,) if operation.successors else ()
            end_by_s = self._end_by_s.get(key, NEVER)
            if key in self._kept:
                uses = tuple([use for use in uses if use.resource in self._free_resources])
            if index in choosing:
                successors = tuple(
                    [numbers[s] for s in operation.successors if s in numbers and s <= choosing.stop]
                )
                if end_by_s < NEVER:
                    # This is the operation before the window. It began in the past, so its start is fixed.
                    most_s, end_by_s = min(most_s, end_by_s - latest_s), NEVER
            operations.append(
                Operation(operation.min_duration_s, successors, uses, earliest_s, latest_s, most_s)
            )
        return tuple(operations)

    def _objective(self, whole: Objective) -> Objective:
        numbers = self._operations
        starts = [t for t in whole.start_costs if t.train in numbers and t.operation in numbers[t.train]]
        stays = [t for t in whole.stay_costs if t.train in numbers and t.operation in numbers[t.train]]
        floor = []
        if whole.aggregate == "max":
            inside = {*starts, *stays}
            rest = Objective(
                tuple(term for term in whole.start_costs if term not in inside),
                tuple(term for term in whole.stay_costs if term not in inside),
                "max",
            )
            entry_s = self._earliest_s[self._trains[0], next(iter(numbers[self._trains[0]]))]
            floor = [StartCost(0, 0, entry_s, 0, objective_value(rest, self._timetable.plan))]
        return Objective(
            (*floor, *(t._replace(train=self._number[t[0]], operation=numbers[t[0]][t[1]]) for t in starts)),
            tuple(t._replace(train=self._number[t[0]], operation=numbers[t[0]][t[1]]) for t in stays),
            whole.aggregate,
        )


def _between(operations: tuple[Operation, ...], first: int, last: int) -> set[int]:
    """The operations on any way from the first to the last, both included."""
    reached = {first}
    for index in range(first, last):
        if index in reached:
            reached.update(operations[index].successors)
    leading = {last}
    for index in range(last - 1, first - 1, -1):
        if index in reached and not leading.isdisjoint(operations[index].successors):
            leading.add(index)
    return leading


def _leaving_first(problem: Problem, second: list[Event], at: dict[int, int]) -> list[Event]:
    """Orders one second's events so that each resource is left before it is taken.

    `at` has each train's operation before that second. Stays that begin and end within it keep their order.
    """
    before: dict[Event, list[Event]] = {event: [] for event in second}
    last: dict[int, Event] = {}
    following: dict[Event, Event] = {}
    stays: dict[int, list[tuple[int, int, Event, Event | None]]] = defaultdict(list)
    for event in second:
        if event.train in last:
            before[event].append(last[event.train])
            following[last[event.train]] = event
        elif event.train in at:
            for use in problem.trains[event.train][at[event.train]].uses:
                if not use.momentary:
                    stays[use.resource].append((0, 0, event, event))
        last[event.train] = event
    for place, event in enumerate(second):
        for use in problem.trains[event.train][event.operation].uses:
            end = event if use.momentary else following.get(event)
            stays[use.resource].append((1 if end else 2, place, event, end))
    for turns in stays.values():
        turns.sort(key=lambda turn: turn[:2])
        for (_, _, _, end), (_, _, start, _) in pairwise(turns):
            if end and end.train != start.train:
                before[start].append(end)
    return list(graphlib.TopologicalSorter(before).static_order())
