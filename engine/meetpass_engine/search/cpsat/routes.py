"""One train in the CP-SAT model: its choice of route, and its times.

An operation's level is the length of the longest path to it. No route has two operations of one level,
so they share one time variable, a node. Alternative tracks then cost only a literal each, and running
times propagate before any track is chosen.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

from meetpass_engine.problem.model import NEVER, Operation
from meetpass_engine.search.cpsat.program import TRUE, Program, holds, negated

Visits = Mapping[int, tuple[int, int]]
"""For each operation on a hinted route: its start, and that event's position in the plan."""


class Route:
    """A train's variables. It has only the operations whose windows allow a way from entry to exit."""

    def __init__(
        self,
        program: Program,
        operations: Sequence[Operation],
        earliest_s: list[int],
        latest_s: list[int],
        hinted: Visits,
    ) -> None:
        self.operations = operations
        self.earliest_s = earliest_s
        self.latest_s = latest_s
        self.successors: dict[int, tuple[int, ...]] = {}
        self.level = {0: 0}
        self.end_level: dict[int, int] = {}
        """For each operation but the exit: the lowest level among its successors."""
        self.levels: list[list[int]] = []
        self.nodes: list[int] = []
        """The time variable of each level."""
        self.positions: list[int] = []
        """By level: where its event comes in the hinted plan."""
        self.steps_s: list[int] = []
        """By level: the least time to the next level."""
        self.leaps: list[tuple[int, int, int]] = []
        """A literal and two levels that are the same event when it holds."""
        self._program = program
        self._hinted = hinted
        self._bypassing: dict[int, list[int]] = defaultdict(list)
        """For each level that a route can miss: the operations that it would go to instead."""
        self._present = {0: TRUE}
        self._unions: dict[tuple[int, ...], int] = {}
        self._find_levels()
        self._add_nodes()
        self._follow_one_route()
        self._keep_start_windows()
        self._keep_durations()

    def uses_any(self, operations: Sequence[int]) -> int:
        """The literal that the route holds one of these operations, which are of one level."""
        if len(operations) == 1:
            return self._present[operations[0]]
        if self._is_whole_level(operations):
            return TRUE
        key = tuple(operations)
        if key not in self._unions:
            union = self._unions[key] = self._program.boolean(any(index in self._hinted for index in key))
            self._program.exactly_one([negated(union), *(self._present[index] for index in key)])
        return self._unions[key]

    def starts(self, operations: Iterable[int]) -> Iterator[tuple[int, int]]:
        """A node and a presence literal for each level among the operations."""
        by_level = defaultdict(list)
        for index in sorted(set(operations)):
            if index in self.level:
                by_level[self.level[index]].append(index)
        for level, group in by_level.items():
            yield self.nodes[level], self.uses_any(group)

    def taken(self, values: Sequence[int]) -> Iterator[tuple[int, int]]:
        """Each operation on a solution's route, with its node."""
        for index, literal in self._present.items():
            if holds(literal, values):
                yield index, self.nodes[self.level[index]]

    def _is_whole_level(self, operations: Sequence[int]) -> bool:
        level = self.level[operations[0]]
        return len(operations) == len(self.levels[level]) and level not in self._bypassing

    def _find_levels(self) -> None:
        level, latest_s = self.level, self.latest_s
        for index, operation in enumerate(self.operations):
            if index not in level:
                continue
            end_s = self.earliest_s[index] + operation.min_duration_s
            following = self.successors[index] = tuple(
                [s for s in operation.successors if latest_s[s] >= end_s]
            )
            for successor in following:
                level[successor] = max(level.get(successor, 0), level[index] + 1)
        self.levels = [[] for _ in range(level[len(self.operations) - 1] + 1)]
        for index, following in self.successors.items():
            self.levels[level[index]].append(index)
            if following:
                self.end_level[index] = min([level[successor] for successor in following])
            for successor in following:
                for missed in range(level[index] + 1, level[successor]):
                    self._bypassing[missed].append(successor)

    def _add_nodes(self) -> None:
        """A level that the route misses takes the time of the next operation on the route."""
        visit = (0, 0)
        for level in reversed(range(len(self.levels))):
            group = self.levels[level]
            visit = next((self._hinted[index] for index in group if index in self._hinted), visit)
            timed = group + self._bypassing.get(level, [])
            low = min([self.earliest_s[index] for index in timed])
            high = max([self.latest_s[index] for index in timed])
            self.nodes.append(self._program.integer(low, high, visit[0]))
            self.positions.append(visit[1])
        self.nodes.reverse()
        self.positions.reverse()

    def _follow_one_route(self) -> None:
        """The train leaves each operation that it enters by exactly one successor."""
        program, present = self._program, self._present
        predecessors = defaultdict(list)
        for index, following in self.successors.items():
            for successor in following:
                predecessors[successor].append(index)
        for index in self.successors:
            before = predecessors[index]
            if self._is_whole_level((index,)):
                present[index] = TRUE
            elif len(before) == 1 and len(self.successors[before[0]]) == 1:
                present[index] = present[before[0]]
            else:
                present[index] = program.boolean(index in self._hinted)
        for group in self.levels:
            if len(group) > 1 and self._is_whole_level(group):
                program.exactly_one(present[index] for index in group)

        alike = defaultdict(list)
        for index, following in self.successors.items():
            if following:
                alike[self.level[index], following].append(index)
        hinted_next = dict(pairwise(sorted(self._hinted)))
        arrivals = defaultdict(list)
        for (_, following), group in alike.items():
            # Operations with the same successors act as one, which saves a literal for each pair.
            leaving = self.uses_any(group)
            moves = []
            for successor in following:
                if len(predecessors[successor]) == len(group):
                    move = present[successor]
                elif len(following) == 1:
                    move = leaving
                else:
                    move = program.boolean(any(hinted_next.get(index) == successor for index in group))
                moves.append(move)
                arrivals[successor].append(move)
                if self.level[successor] > self.end_level[group[0]]:
                    self.leaps.append((move, self.end_level[group[0]], self.level[successor]))
            if moves != [leaving]:
                program.exactly_one([negated(leaving), *moves])
        for index, moves in arrivals.items():
            if moves != [present[index]]:
                program.exactly_one([negated(present[index]), *moves])
        for move, level, same in self.leaps:
            program.after(self.nodes[level], self.nodes[same], 0, (move,))

    def _keep_start_windows(self) -> None:
        for index, level in self.level.items():
            if self._present[index] != TRUE:
                when = (self._present[index],)
                self._program.within(self.nodes[level], self.earliest_s[index], self.latest_s[index], when)

    def _keep_durations(self) -> None:
        program, nodes = self._program, self.nodes
        for level, group in enumerate(self.levels[:-1]):
            shortest, longest = defaultdict(list), defaultdict(list)
            for index in group:
                operation = self.operations[index]
                shortest[operation.min_duration_s].append(index)
                if operation.max_duration_s < NEVER:
                    longest[self.end_level[index], operation.max_duration_s].append(index)
            step_s = 0 if level in self._bypassing else min(shortest)
            self.steps_s.append(step_s)
            program.after(nodes[level + 1], nodes[level], step_s)
            for duration_s, alike in shortest.items():
                if duration_s > step_s:
                    program.after(nodes[level + 1], nodes[level], duration_s, (self.uses_any(alike),))
            for (end, duration_s), alike in longest.items():
                program.after(nodes[level], nodes[end], -duration_s, (self.uses_any(alike),))
        if self._bypassing:
            self._keep_running_times_past_bypasses()

    def _keep_running_times_past_bypasses(self) -> None:
        """Redundant: the fastest way between two levels that every route visits, whichever is taken."""
        last = 0
        fastest_s: dict[int, int] = {}
        for level, group in enumerate(self.levels):
            if level not in self._bypassing:
                if level > last + 1:
                    run_s = min(fastest_s[index] for index in group)
                    self._program.after(self.nodes[level], self.nodes[last], run_s)
                last = level
                fastest_s = dict.fromkeys(group, 0)
            for index in group:
                end_s = fastest_s[index] + self.operations[index].min_duration_s
                for successor in self.successors[index]:
                    fastest_s[successor] = min(end_s, fastest_s.get(successor, end_s))
