"""The best cost of a tiny problem, by trying every route and every order. It shares nothing with search.

For each choice of routes, it takes the cheapest times under the decisions so far, finds a rule that they
break, and tries each way to keep that rule. The cheapest times are the earliest, except where waits are
summed: a later start can then be cheaper, and a linear program finds them.
"""

import graphlib
from itertools import combinations, pairwise, product
from typing import NamedTuple

from ortools.linear_solver import pywraplp

from meetpass_engine.problem.check import plan_cost
from meetpass_engine.problem.model import NEVER, Event

ZERO = (-1, 0)


class Arc(NamedTuple):
    """`later` starts at least `lag` after `earlier`. If `listed`, it also follows it within one second."""

    earlier: tuple
    later: tuple
    lag: int
    listed: bool = False


def best_cost(problem):
    """The least cost, or None where there is no plan."""
    plan = best_plan(problem)
    return None if plan is None else plan_cost(problem, plan)


def best_plan(problem):
    choices = [_Routed(problem, routes) for routes in product(*(_routes(train) for train in problem.trains))]

    def search(cap=None):
        best = None
        for routed in choices:
            best = routed.search(best, cap)
        return best and best[1]

    plan = search()
    first = problem.objectives[0]
    if plan is not None and first.stay_costs and first.aggregate == "max":
        # A cap on a maximum is a rule like any other. Find the least cap that leaves a plan.
        low, high = 0, plan_cost(problem, plan)[0]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if search(middle) is None else (low, middle)
        plan = search(low)
    return plan


def _routes(train, index=0):
    rests = [rest for successor in train[index].successors for rest in _routes(train, successor)]
    return [(index, *rest) for rest in rests or [()]]


def _gap(earlier, later):
    return earlier.release_s if earlier.direction == later.direction else earlier.opposing_release_s


class _Routed:
    def __init__(self, problem, routes):
        self.problem = problem
        self.events = [(train, index) for train, route in enumerate(routes) for index in route]
        self.next = {(train, a): (train, b) for train, route in enumerate(routes) for a, b in pairwise(route)}
        self.arcs = [*self.own_arcs(), *self.link_arcs()]
        self.choices = [*self.resource_choices()]
        first = problem.objectives[0]
        self.sums_waits = bool(first.stay_costs) and first.aggregate == "sum"
        self.waits = [term for term in first.stay_costs if term[:2] in self.next]
        self.starts = [[t for t in each.start_costs if t[:2] in self.events] for each in problem.objectives]

    def own_arcs(self):
        for event in self.events:
            operation = self.problem.trains[event[0]][event[1]]
            yield Arc(ZERO, event, operation.earliest_s)
            if operation.latest_s < NEVER:
                yield Arc(event, ZERO, -operation.latest_s)
            if event in self.next:
                yield Arc(event, self.next[event], operation.min_duration_s, True)
                if operation.max_duration_s < NEVER:
                    yield Arc(self.next[event], event, -operation.max_duration_s)

    def link_arcs(self):
        for link in self.problem.links:
            for a, b in product(link.first_operations, link.second_operations):
                if (link.first_train, a) in self.events and (link.second_train, b) in self.events:
                    yield Arc((link.first_train, a), (link.second_train, b), link.lag_s)

    def resource_choices(self):
        holds = [
            (event, event if use.momentary else self.next.get(event), use)
            for event in self.events
            for use in self.problem.trains[event[0]][event[1]].uses
        ]
        for (a, a_end, a_use), (b, b_end, b_use) in combinations(holds, 2):
            if a[0] != b[0] and a_use.resource == b_use.resource:
                arcs = Arc(a_end, b, _gap(a_use, b_use), True), Arc(b_end, a, _gap(b_use, a_use), True)
                yield [arc for arc in arcs if arc.earlier]
        for start, end, use in holds:
            blocks = [(p.start_s, p.end_s) for p in self.problem.closed_periods if p.resource == use.resource]
            for other, from_s, until_s in self.problem.reservations:
                if other.resource == use.resource:
                    blocks.append((from_s - _gap(use, other), until_s + _gap(other, use)))
            for from_s, until_s in blocks:
                arcs = Arc(end, ZERO, -from_s), Arc(ZERO, start, until_s)
                yield [arc for arc in arcs if arc.earlier and arc.lag < NEVER]

    def cap_choices(self, cap):
        for term in self.starts[0]:
            if term.fixed > cap:
                yield [Arc(term[:2], ZERO, 1 - term.threshold_s)]
            elif term.per_second:
                yield [Arc(term[:2], ZERO, -term.threshold_s - (cap - term.fixed) // term.per_second)]
        for term in self.waits:
            if term.per_second:
                end, most = self.next[term[:2]], cap // term.per_second
                yield [Arc(end, term[:2], -term.allowance_s - most), Arc(end, ZERO, -term.threshold_s - most)]

    def search(self, best, cap):
        """The better of `best` and the best with these routes, as a cost and a plan."""
        choices = self.choices if cap is None else [*self.cap_choices(cap), *self.choices]
        pending = [(self.arcs, {})]
        while pending:
            arcs, decided = pending.pop()
            order, times = self.order(arcs), self.earliest(arcs)
            if order is None or times is None:
                continue
            if self.sums_waits:
                cost, times = self.cheapest(arcs, decided, best and best[0])
            plan = tuple(Event(times[event], *event) for event in sorted(order, key=times.get))
            if not self.sums_waits:
                cost = plan_cost(self.problem, plan)[cap is not None :]
            if best and cost >= best[0]:
                continue
            place = {event[1:]: position for position, event in enumerate(plan)}
            broken = next((c for c in choices if not any(self.keeps(arc, times, place) for arc in c)), None)
            if broken is not None:
                pending += [([*arcs, arc], decided) for arc in broken]
            elif self.sums_waits and cost < plan_cost(self.problem, plan):
                pending += [([*arcs, *more], decided | way) for more, way in self.ways(times, decided)]
            else:
                best = cost, plan
        return best

    @staticmethod
    def keeps(arc, times, place):
        in_order = not arc.listed or place[arc.earlier] < place[arc.later]
        return in_order and times[arc.later] >= times[arc.earlier] + arc.lag

    def order(self, arcs):
        before = {event: [] for event in self.events}
        for arc in arcs:
            if arc.listed:
                before[arc.later].append(arc.earlier)
        try:
            return list(graphlib.TopologicalSorter(before).static_order())
        except graphlib.CycleError:
            return None

    def earliest(self, arcs):
        times = dict.fromkeys(self.events, -NEVER) | {ZERO: 0}
        for _ in range(len(times) + 1):
            settled = True
            for earlier, later, lag, _ in arcs:
                if times[later] < times[earlier] + lag:
                    times[later] = times[earlier] + lag
                    settled = False
            if settled or times[ZERO] > 0:
                return times if settled else None
        return None

    def ways(self, times, decided):
        """Two cases of a cost that is not convex, and so counts for nothing until one of them is chosen."""
        for rank, terms in enumerate(self.starts):
            for term in terms:
                if term.fixed and (rank, term) not in decided and times[term[:2]] >= term.threshold_s:
                    on_time = Arc(term[:2], ZERO, 1 - term.threshold_s)
                    return [([on_time], {(rank, term): 0}), ([], {(rank, term): term.fixed})]
        for term in self.waits:
            free_until = max(times[term[:2]] + term.allowance_s, term.threshold_s)
            if term.threshold_s > 0 and term not in decided and times[self.next[term[:2]]] > free_until:
                return [([], {term: "past allowance"}), ([], {term: "past threshold"})]
        raise AssertionError("every cost is counted")

    def cheapest(self, arcs, decided, to_beat):
        """The program's constraints are differences, so its corners are whole numbers."""
        solver = pywraplp.Solver.CreateSolver("GLOP")
        time = {event: solver.NumVar(0, solver.infinity(), "") for event in self.events} | {
            ZERO: solver.NumVar(0, 0, "")
        }

        def row(low, high, factors):
            constraint = solver.Constraint(low, high)
            for variable, factor in factors:
                constraint.SetCoefficient(variable, factor)

        def excess(later, earlier, free):
            variable = solver.NumVar(0, solver.infinity(), "")
            row(-free, solver.infinity(), [(variable, 1), (time[later], -1), (time[earlier], 1)])
            return variable

        for earlier, later, lag, _ in arcs:
            row(lag, solver.infinity(), [(time[later], 1), (time[earlier], -1)])
        cost = ()
        for rank, terms in enumerate(self.starts):
            parts = [(excess(term[:2], ZERO, term.threshold_s), term.per_second) for term in terms]
            for term in self.waits if rank == 0 else ():
                end = self.next[term[:2]]
                if term.threshold_s <= 0 or decided.get(term) == "past allowance":
                    parts.append((excess(end, term[:2], term.allowance_s), term.per_second))
                elif term in decided:
                    parts.append((excess(end, ZERO, term.threshold_s), term.per_second))
            solver.Objective().Clear()
            for variable, factor in parts:
                solver.Objective().SetCoefficient(variable, factor)
            assert solver.Solve() == solver.OPTIMAL
            times = {event: round(variable.solution_value()) for event, variable in time.items()}
            value = round(solver.Objective().Value())
            cost += (value + sum(decided.get((rank, term), 0) for term in terms),)
            if to_beat and cost > to_beat:
                break
            row(-solver.infinity(), value, parts)
        return cost, times
