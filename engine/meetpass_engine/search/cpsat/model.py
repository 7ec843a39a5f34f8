"""A problem as a CP-SAT model: a named step for each rule."""

from collections import defaultdict
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from meetpass_engine.problem.model import NEVER, Cost, Event, Plan, Problem
from meetpass_engine.search import windows
from meetpass_engine.search.cpsat.conflicts import Conflict, Hold, choose_orders, find_conflicts, holds_of
from meetpass_engine.search.cpsat.costs import CostVariable, cost_variable
from meetpass_engine.search.cpsat.program import Program, negated
from meetpass_engine.search.cpsat.queues import serve_one_at_a_time
from meetpass_engine.search.cpsat.routes import Route

_MOST_COST = 1 << 52
"""CP-SAT compares its objective with its bound as floating-point numbers."""


class Unroutable(Exception):
    """A train has no way from its entry to its exit, even alone."""


class Handover(NamedTuple):
    """The taker starts its operation at least `gap_s` after the giver is done with a resource."""

    giver: int
    giver_operation: int
    momentary: bool
    taker: int
    taker_operation: int
    gap_s: int


@dataclass(frozen=True, slots=True)
class KeptOrder:
    """Operations whose order on each resource is given by `handovers`. Their windows avoid every block."""

    operations: dict[int, set[int]] = field(default_factory=dict)
    """By train. None of them has an alternative."""
    handovers: Sequence[Handover] = ()


class Goal(NamedTuple):
    """What a model minimises."""

    ranks: list[int]
    weight: int
    unit: int
    settings: dict[str, object]
    """The parameters that suit it."""

    def leading(self, bound: int) -> int:
        """The bound on the first of the objectives, from CP-SAT's on them all."""
        return bound // self.weight * self.unit


class Model:
    """The plans that cost no more than `ceilings` on each of the leading objectives.

    `hint` is one of them. With `partners`, only those pairs of trains conflict, which is a relaxation.
    Raises Unroutable, and Abandoned once `stopped`.
    """

    def __init__(
        self,
        problem: Problem,
        stopped: Callable[[], bool],
        *,
        hint: Plan | None = None,
        ceilings: Cost = (),
        partners: Container[tuple[int, int]] | None = None,
        kept: KeptOrder | None = None,
    ) -> None:
        self.program = Program(stopped)
        self._problem = problem
        self._blocks = windows.Blocks(problem)
        self._kept = kept or KeptOrder()
        self._ranks: dict[int, int] = {}
        """By node: a variable that orders the events of one second."""
        self._routes = self._route_trains(hint or (), ceilings)
        self._event_count = sum(len(route.nodes) for route in self._routes)
        holds: list[Hold] = []
        for train, route in enumerate(self._routes):
            self.program.poll()
            holds += holds_of(train, route, self._kept.operations.get(train, ()))
        conflicts = find_conflicts(holds, partners, self.program.poll)
        self._use_resources_in_turn(conflicts)
        self._keep_given_order()
        self._avoid_blocks(holds)
        self._keep_links()
        self._order_each_second()
        serve_one_at_a_time(self.program, self._routes, conflicts)
        self._ceilings = ceilings

    def minimise(self, ranks: Sequence[int]) -> Goal:
        """Sets the objective, once: the first of these, with as many more as fit to break its ties."""
        costs = {rank: self._cost(rank) for rank in {*range(len(self._ceilings)), *ranks}}
        terms, covered = {costs[ranks[0]].variable: 1}, [ranks[0]]
        for rank in ranks[1:]:
            weight = self.program.highs[costs[rank].variable] + 1
            if (self.program.most(terms) + 1) * weight > _MOST_COST:
                break
            terms = {variable: weight * factor for variable, factor in terms.items()} | {
                costs[rank].variable: 1
            }
            covered.append(rank)
        self.program.minimise(terms)
        first, objective = costs[ranks[0]], self._problem.objectives[ranks[0]]
        # Without a binary search, these objectives come down by one second with each solution.
        creeps = objective.aggregate == "max" or bool(objective.stay_costs)
        settings: dict[str, object] = {"binary_search_num_conflicts": 100} if creeps else {}
        return Goal(covered, terms[first.variable], first.unit, settings)

    def plan(self, values: Sequence[int]) -> Plan:
        events = sorted(
            (values[node], values[self._ranks[node]] if node in self._ranks else 0, train, operation)
            for train, route in enumerate(self._routes)
            for operation, node in route.taken(values)
        )
        return tuple(Event(time_s, train, operation) for time_s, _, train, operation in events)

    def _cost(self, rank: int) -> CostVariable:
        ceiling = self._ceilings[rank] if rank < len(self._ceilings) else None
        objective = self._problem.objectives[rank]
        return cost_variable(self.program, self._routes, objective, ceiling)

    def _route_trains(self, hint: Plan, ceilings: Cost) -> list[Route]:
        problem = self._problem
        earliest_s = []
        for train in problem.trains:
            self.program.poll()
            earliest_s.append(windows.earliest_starts(train, self._blocks))
        if any(starts_s[-1] == NEVER for starts_s in earliest_s):
            raise Unroutable
        if all(train[-1].latest_s < NEVER for train in problem.trains):
            horizon_s = NEVER - 1
        else:
            horizon_s = max(windows.horizon_s(problem), hint[-1].time_s if hint else 0)
        limits_s = [[horizon_s] * len(train) for train in problem.trains]
        for objective, ceiling in zip(problem.objectives, ceilings, strict=False):
            self.program.poll()
            for number, index, limit_s in windows.affordable_starts(problem, objective, ceiling, earliest_s):
                limits_s[number][index] = min(limit_s, limits_s[number][index])
        visits: dict[int, dict[int, tuple[int, int]]] = defaultdict(dict)
        for position, (time_s, number, index) in enumerate(hint):
            visits[number][index] = time_s, position
        routes = []
        for number, train in enumerate(problem.trains):
            latest_s = windows.latest_starts(train, earliest_s[number], limits_s[number])
            if latest_s[0] == -NEVER:
                raise Unroutable
            routes.append(Route(self.program, train, earliest_s[number], latest_s, visits[number]))
        return routes

    def _use_resources_in_turn(self, conflicts: list[Conflict]) -> None:
        """Of two trains that need one resource, one has released it before the other takes it."""
        choose_orders(self.program, self._routes, conflicts)
        for conflict in conflicts:
            first, second, order = conflict.first, conflict.second, conflict.order
            for when, gap_s, reverse_gap_s in conflict.clashes:
                self._hand_over(
                    first.train, first.end_level, second.train, second.level, gap_s, (order, *when)
                )
                reverse = (negated(order), *when)
                self._hand_over(
                    second.train, second.end_level, first.train, first.level, reverse_gap_s, reverse
                )

    def _keep_given_order(self) -> None:
        for giver, given, momentary, taker, taken, gap_s in self._kept.handovers:
            route = self._routes[giver]
            end_level = route.level[given] if momentary else route.end_level[given]
            self._hand_over(giver, end_level, taker, self._routes[taker].level[taken], gap_s, ())

    def _hand_over(
        self, giver: int, end_level: int | None, taker: int, level: int, gap_s: int, when: tuple[int, ...]
    ) -> None:
        program = self.program
        if end_level is not None:
            end, start = self._routes[giver].nodes[end_level], self._routes[taker].nodes[level]
            if program.lows[end] + gap_s <= program.highs[start]:
                program.after(start, end, gap_s, when)
                if gap_s == 0 and program.highs[end] >= program.lows[start]:
                    program.after(self._rank(taker, level), self._rank(giver, end_level), 1, when)
                return
        program.any_of(map(negated, when))

    def _rank(self, train: int, level: int) -> int:
        route = self._routes[train]
        node = route.nodes[level]
        if node not in self._ranks:
            self._ranks[node] = self.program.integer(0, self._event_count, route.positions[level])
        return self._ranks[node]

    def _order_each_second(self) -> None:
        """Ranks rise along each train and at each handover, so no ring of trains can all move at once."""
        if not self._ranks:
            return
        for train, route in enumerate(self._routes):
            for level, step_s in enumerate(route.steps_s):
                if step_s == 0:
                    self.program.after(self._rank(train, level + 1), self._rank(train, level), 0)
            for move, level, same in route.leaps:
                self.program.after(self._rank(train, level), self._rank(train, same), 0, (move,))

    def _avoid_blocks(self, holds: list[Hold]) -> None:
        """A hold ends before each closed period or reservation, or starts after it."""
        program = self.program
        for hold in holds:
            if hold.kept:
                continue
            nodes = self._routes[hold.train].nodes
            start = nodes[hold.level]
            for by_s, from_s in {block for use in hold.uses for block in self._blocks.against(use)}:
                if hold.latest_end_s <= by_s or hold.earliest_s >= from_s:
                    continue
                if hold.end_level is None:
                    program.within(start, from_s, None, (hold.present,))
                    continue
                before = program.boolean(program.hints[nodes[hold.end_level]] <= by_s)
                program.within(nodes[hold.end_level], None, by_s, (hold.present, before))
                program.within(start, from_s, None, (hold.present, negated(before)))

    def _keep_links(self) -> None:
        for link in self._problem.links:
            for first, has_first in self._routes[link.first_train].starts(link.first_operations):
                for second, has_second in self._routes[link.second_train].starts(link.second_operations):
                    if first != second:
                        self.program.after(second, first, link.lag_s, (has_first, has_second))
                    elif link.lag_s > 0:
                        self.program.any_of([negated(has_first), negated(has_second)])
