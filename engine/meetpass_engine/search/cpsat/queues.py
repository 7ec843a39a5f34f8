"""Redundant constraints on the queues for single resources, which make proofs much shorter."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, combinations, permutations
from typing import NamedTuple

from meetpass_engine.search.cpsat.conflicts import Conflict, Hold
from meetpass_engine.search.cpsat.program import TRUE, Program, Terms, negated
from meetpass_engine.search.cpsat.routes import Route

_SHORTEST_QUEUE = 3
_LONGEST_QUEUE = 12
_MOST_PARTS_IN_DETAIL = 100
"""Each bound repeats every part of the objective, and a larger problem will not be proved anyway."""


class Delay(NamedTuple):
    """A variable that is at least the time of a level less a threshold, on every route."""

    variable: int
    level: int
    threshold_s: int


class Queues:
    """The trains that must use a resource, whatever their routes, and can want it at the same time."""

    def __init__(self, program: Program, routes: list[Route], conflicts: list[Conflict]) -> None:
        self._program = program
        self._routes = routes
        self._ahead: dict[tuple[int, int, int, int], int] = {}
        """By two holds' trains and levels: the literal that the first goes first."""
        users: dict[int, dict[int, Hold]] = defaultdict(dict)
        for conflict in conflicts:
            first, second = conflict.first, conflict.second
            if first.present == second.present == TRUE and first.least_s and second.least_s:
                self._ahead[first[:2] + second[:2]] = conflict.order
                self._ahead[second[:2] + first[:2]] = negated(conflict.order)
                for hold in (first, second):
                    users[hold.uses[0].resource].setdefault(hold.train, hold)
        self._users = [sorted(holds.values(), key=lambda hold: hold.earliest_s) for holds in users.values()]

    def serve_one_at_a_time(self) -> None:
        """Lets CP-SAT add up the stays of all that go before a train, whatever their order."""
        for holds in self._users:
            if len(holds) <= _LONGEST_QUEUE and any(_queues(holds)):
                self._program.no_overlap([self._stay(hold) for hold in holds])

    def bound_cost(self, delays: Mapping[int, list[Delay]], parts: Terms, total: int) -> None:
        """`total` is at least the sum of `parts`, among which are each train's `delays`.

        A train cannot enter before the queue begins plus the stays of all that go ahead of it. So each pair
        of trains costs something whichever goes first, and the bound rises before any order is chosen.
        """
        elapsed_s = [list(accumulate(route.steps_s, initial=0)) for route in self._routes]
        for queue in self._priced(in_detail=len(parts) <= _MOST_PARTS_IN_DETAIL):
            self._program.poll()
            terms = defaultdict(int, parts)
            rates: dict[int, int] = defaultdict(int)
            least = 0
            for hold in queue:
                for variable, level, threshold_s in delays.get(hold.train, ()):
                    if level >= hold.level:
                        rate = terms.pop(variable)
                        rates[hold.train] += rate
                        run_s = elapsed_s[hold.train][level] - elapsed_s[hold.train][hold.level]
                        least += rate * (run_s - threshold_s)
            for earlier, later in permutations(queue, 2):
                if (order := self._ahead.get(earlier[:2] + later[:2])) is not None:
                    cost = (earlier.least_s + _least_gap_s(earlier)) * rates[later.train]
                    if order < 0:
                        order, cost, least = negated(order), -cost, least + cost
                    terms[order] += cost
            if rates:
                begins = self._program.least_of([self._routes[h.train].nodes[h.level] for h in queue])
                terms[begins] = sum(rates.values())
                self._program.linear({**terms, total: -1}, high=-least)

    def _priced(self, in_detail: bool) -> Iterator[Sequence[Hold]]:
        """In detail, the longest queue comes again without each train, which may go well before the rest."""
        for holds in self._users:
            queues = list(_queues(holds))
            yield from queues
            longest = max(queues, key=len, default=[])
            if in_detail and len(longest) > _SHORTEST_QUEUE + 1:
                yield from combinations(longest, len(longest) - 1)

    def _stay(self, hold: Hold) -> tuple[int, int, int, int]:
        assert hold.end_level is not None
        nodes = self._routes[hold.train].nodes
        return nodes[hold.level], nodes[hold.end_level], hold.least_s, _least_gap_s(hold)


def _least_gap_s(hold: Hold) -> int:
    """The gap that follows a hold whichever train is next."""
    return min(hold.uses[0].release_s, hold.uses[0].opposing_release_s)


def _queues(holds: list[Hold]) -> Iterator[list[Hold]]:
    """From each time at which a train can first arrive: those that come before the resource would be idle."""
    for first, hold in enumerate(holds):
        if first and holds[first - 1].earliest_s == hold.earliest_s:
            continue
        queue, busy_until_s = [], hold.earliest_s
        for other in holds[first : first + _LONGEST_QUEUE]:
            if other.earliest_s > busy_until_s:
                break
            queue.append(other)
            busy_until_s += other.least_s
        if len(queue) >= _SHORTEST_QUEUE:
            yield queue
