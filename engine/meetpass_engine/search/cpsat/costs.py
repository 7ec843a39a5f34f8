"""An objective as a linear expression over the CP-SAT model."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import TypeVar

from meetpass_engine.problem.model import Objective, StartCost, StayCost
from meetpass_engine.search.cpsat.program import Program, Terms, negated
from meetpass_engine.search.cpsat.routes import Route

_Term = TypeVar("_Term", StartCost, StayCost)


def cost_expression(program: Program, routes: list[Route], objective: Objective) -> Terms:
    """Never below the objective's value, and equal to it when minimised."""
    parts = [
        _start_cost(program, routes[t.train], t, alike) for t, alike in _alike(objective.start_costs, routes)
    ]
    parts += [
        _stay_cost(program, routes[t.train], t, alike) for t, alike in _alike(objective.stay_costs, routes)
    ]
    parts = [part for part in parts if part]
    if objective.aggregate == "max" and parts:
        hint = max(sum(factor * program.hints[variable] for variable, factor in p.items()) for p in parts)
        largest = program.integer(0, max(map(program.most, parts)), hint)
        for part in parts:
            program.linear({**part, largest: -1}, high=0)
        return {largest: 1}
    total: Terms = defaultdict(int)
    for part in parts:
        for variable, factor in part.items():
            total[variable] += factor
    return total


def _alike(terms: Iterable[_Term], routes: list[Route]) -> Iterator[tuple[_Term, list[int]]]:
    """Equal terms on alternative operations make one, which binds before the choice between them is made."""
    groups: dict[tuple[object, ...], tuple[_Term, list[int]]] = {}
    repeats: Counter[_Term] = Counter()
    for term in terms:
        route, index = routes[term.train], term.operation
        if index in route.level:
            repeats[term] += 1
            end_level = route.end_level.get(index) if isinstance(term, StayCost) else None
            key = (term.train, route.level[index], end_level, term[2:], repeats[term])
            groups.setdefault(key, (term, []))[1].append(index)
    return ((term, sorted(indices)) for term, indices in groups.values())


def _start_cost(program: Program, route: Route, term: StartCost, alike: list[int]) -> Terms:
    start = route.nodes[route.level[term.operation]]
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


def _stay_cost(program: Program, route: Route, term: StayCost, alike: list[int]) -> Terms:
    if term.operation not in route.end_level or not term.per_second:
        return {}
    start, end = route.nodes[route.level[term.operation]], route.nodes[route.end_level[term.operation]]
    longest_s = max(route.operations[index].max_duration_s for index in alike)
    if longest_s <= term.allowance_s or program.highs[end] <= term.threshold_s:
        return {}
    if program.lows[start] + term.allowance_s < term.threshold_s:
        start = program.at_least(start, term.threshold_s - term.allowance_s)
    most_s = program.highs[end] - program.lows[start] - term.allowance_s
    if most_s <= 0:
        return {}
    present = route.uses_any(alike)
    hinted_s = program.hints[end] - program.hints[start] - term.allowance_s if program.hinted(present) else 0
    wait = program.integer(0, most_s, max(0, hinted_s))
    program.linear({wait: 1, end: -1, start: 1}, low=-term.allowance_s, when=(present,))
    return {wait: term.per_second}
