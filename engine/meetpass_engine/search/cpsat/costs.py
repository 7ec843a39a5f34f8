"""An objective as a variable of the CP-SAT model."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

from meetpass_engine.problem.model import Objective, StartCost, StayCost
from meetpass_engine.search.cpsat.program import TRUE, Program, Terms, negated
from meetpass_engine.search.cpsat.routes import Route

_Term = TypeVar("_Term", StartCost, StayCost)


class CostVariable(NamedTuple):
    """The variable times the unit is never below the objective's value, and equals it when minimised."""

    variable: int
    unit: int


def cost_variable(
    program: Program, routes: list[Route], objective: Objective, ceiling: int | None
) -> CostVariable:
    costs = _Costs(program, routes)
    parts = [costs.start(term, alike) for term, alike in costs.alike(objective.start_costs)]
    parts += costs.stays(objective)
    unit = math.gcd(*(factor for part in parts for factor in part.values())) or 1
    parts = [{variable: factor // unit for variable, factor in part.items()} for part in parts if part]
    if objective.aggregate == "sum":
        summed: Terms = defaultdict(int)
        for part in parts:
            for variable, factor in part.items():
                summed[variable] += factor
        parts = [summed]
    most = max(map(program.most, parts), default=0)
    hinted = (sum(factor * program.hints[variable] for variable, factor in part.items()) for part in parts)
    total = program.integer(
        0, most if ceiling is None else min(most, ceiling // unit), max(hinted, default=0)
    )
    for part in parts:
        program.linear({**part, total: -1}, high=0)
    return CostVariable(total, unit)


class _Costs:
    def __init__(self, program: Program, routes: list[Route]) -> None:
        self._program = program
        self._routes = routes

    def alike(self, terms: Iterable[_Term]) -> Iterator[tuple[_Term, list[int]]]:
        """Equal terms on alternative operations make one, which binds before the choice between them."""
        groups: dict[tuple[object, ...], tuple[_Term, list[int]]] = {}
        repeats: Counter[_Term] = Counter()
        for term in terms:
            route, index = self._routes[term.train], term.operation
            if index in route.level:
                repeats[term] += 1
                end_level = route.end_level.get(index) if isinstance(term, StayCost) else None
                key = (term.train, route.level[index], end_level, term[2:], repeats[term])
                groups.setdefault(key, (term, []))[1].append(index)
        return ((term, sorted(indices)) for term, indices in groups.values())

    def start(self, term: StartCost, alike: list[int]) -> Terms:
        program, route = self._program, self._routes[term.train]
        level = route.level[term.operation]
        start = route.nodes[level]
        most_s = max(route.latest_s[index] for index in alike) - term.threshold_s
        if most_s < 0:
            return {}
        present = route.uses_any(alike)
        hinted_s = program.hints[start] - term.threshold_s if program.hinted(present) else -1
        cost = {}
        if term.per_second:
            delay = program.integer(0, most_s, max(0, hinted_s))
            program.after(delay, start, -term.threshold_s, (present,))
            cost[delay] = term.per_second
        if term.fixed:
            late = present
            if program.lows[start] < term.threshold_s:
                late = program.boolean(hinted_s >= 0)
                program.within(start, None, term.threshold_s - 1, (present, negated(late)))
            cost[late] = term.fixed
        return cost

    def stays(self, objective: Objective) -> Iterator[Terms]:
        """In a sum, stays in a row that cost alike for every second make one, from the first to the last."""
        runs: dict[tuple[int, int, int], list[int]] = defaultdict(list)
        """By train, rate and end level: the levels at which such rows begin."""
        for term, alike in self.alike(objective.stay_costs):
            route = self._routes[term.train]
            if term.operation not in route.end_level or not term.per_second:
                continue
            level, end_level = route.level[term.operation], route.end_level[term.operation]
            whole_stay = term.allowance_s == 0 and term.threshold_s <= self._program.lows[route.nodes[level]]
            if whole_stay and objective.aggregate == "sum" and route.uses_any(alike) == TRUE:
                before = runs[term.train, term.per_second, level]
                runs[term.train, term.per_second, end_level].append(before.pop() if before else level)
            else:
                yield self._stay(term, alike)
        for (train, per_second, end_level), levels in runs.items():
            route = self._routes[train]
            for level in levels:
                least_s = sum(route.steps_s[level:end_level])
                yield {self._excess(route.nodes[level], route.nodes[end_level], 0, TRUE, least_s): per_second}

    def _stay(self, term: StayCost, alike: list[int]) -> Terms:
        program, route = self._program, self._routes[term.train]
        start, end = route.nodes[route.level[term.operation]], route.nodes[route.end_level[term.operation]]
        longest_s = max(route.operations[index].max_duration_s for index in alike)
        if longest_s <= term.allowance_s or program.highs[end] <= term.threshold_s:
            return {}
        least_s = min(route.operations[index].min_duration_s for index in alike) - term.allowance_s
        if program.lows[start] + term.allowance_s < term.threshold_s:
            start, least_s = program.at_least(start, term.threshold_s - term.allowance_s), 0
        return {self._excess(start, end, term.allowance_s, route.uses_any(alike), least_s): term.per_second}

    def _excess(self, start: int, end: int, allowance_s: int, present: int, least_s: int) -> int:
        """A variable for the seconds past the allowance, which are known to be `least_s` or more."""
        program = self._program
        most_s = max(0, program.highs[end] - program.lows[start] - allowance_s)
        hinted_s = program.hints[end] - program.hints[start] - allowance_s if program.hinted(present) else 0
        excess = program.integer(0, most_s, max(0, hinted_s))
        program.within(excess, least_s, None, (present,))
        program.linear({excess: 1, end: -1, start: 1}, low=-allowance_s, when=(present,))
        return excess
