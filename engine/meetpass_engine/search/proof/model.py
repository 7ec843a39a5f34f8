"""A problem in the solver's form: each train's routes and costs, and the rules that need no choice.

Conflicts between trains are left out. The search adds those that it comes upon.
"""

from collections import Counter, defaultdict
from collections.abc import Generator, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from meetpass_engine.problem.model import NEVER, Event, Objective, Plan, Problem, StartCost, Use
from meetpass_engine.search import windows
from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.search.proof import queues
from meetpass_engine.search.proof.constraints import (
    Constraints,
    OutOfRoom,
    Term,
    at_most,
    false,
    require_room,
    true,
)
from meetpass_engine.search.proof.kernels.conflicts import add_orders
from meetpass_engine.search.proof.kernels.layout import DISJUNCTION_ROOM, ELEMENTS, TRUE, VISIT, Solver
from meetpass_engine.search.proof.routes import Routes, event_time

_SPARE_RECORDS = 80_000
"""Room for what the search adds. Memory is taken only as it is filled."""
_SPARE_LITERALS = 1_500_000
_CHANGES_A_RECORD = 8
_FIRST_FORGETTABLE = 2000
_LARGEST_SUM = 1 << 62


class _Step(NamedTuple):
    """As the kernels' `STEP`."""

    taken: int = TRUE
    first_successor: int = 0
    end_successor: int = 0
    first_hold: int = 0
    end_hold: int = 0


class _Hold(NamedTuple):
    """As the kernels' `HOLD`."""

    release: int = 0
    opposing_release: int = 0
    direction: int = 0
    present: int = TRUE
    start_stage: int = 0
    end_stage: int = 0
    resource: int = 0
    train: int = 0
    next: int = 0


class Model:
    """The problem must have a plan. The long methods are generators, which pause after each train."""

    solver: Solver

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._blocks = windows.Blocks(problem)
        self._constraints = Constraints()
        self._constraints.variable(1, 1)
        self._routes: list[Routes] = []
        self._steps = [_Step()]
        self._successors: list[int] = []
        self._holds = [_Hold()]
        # Stage 0 never comes: it is where a hold ends that a train keeps in its exit.
        self._stages = [event_time(self._constraints, NEVER, NEVER)]
        self._first_stages, self._first_steps = [1], [1]

    def build(self) -> Iterator[None]:
        for train in self.problem.trains:
            self._add_train(self._constraints, Routes(self._constraints, train, self._blocks))
            yield
        self._keep_links(self._constraints)
        self.solver = self._new_solver(self._constraints.size)
        yield
        self._constraints.add_to(self.solver)

    @property
    def effort(self) -> int:
        return int(self.solver.state[0]["effort"])

    def stages_of(self, trains: Sequence[int]) -> Records:
        return np.concatenate([np.arange(*self._first_stages[train : train + 2]) for train in trains])

    def visits(self, plan: Plan) -> Records:
        """A valid plan as a timetable of the solver's."""
        rows = [(NEVER, 0, 0)] * len(self._stages)
        reached = [0] * len(self._routes)
        for rank, (time_s, train, operation) in enumerate(plan):
            routes, first_stage, first_step = (
                self._routes[train],
                self._first_stages[train],
                self._first_steps[train],
            )
            own = routes.stage_of[operation]
            for stage in range(reached[train], own):
                rows[first_stage + stage] = time_s, rank, first_step + routes.skips[stage, operation]
            rows[first_stage + own], reached[train] = (time_s, rank, first_step + operation), own + 1
        return np.array(rows, VISIT)

    def plan(self, visits: Records) -> Plan:
        events = sorted(
            (time_s, rank, train, step - self._first_steps[train])
            for train in range(len(self._routes))
            for time_s, rank, step in visits[self.stages_of([train])].tolist()
            if step - self._first_steps[train] < len(self.problem.trains[train])
        )
        return tuple(Event(time_s, train, operation) for time_s, _, train, operation in events)

    def train_costs(self, objective: Objective, ceiling: int) -> Generator[None, None, list[int]]:
        """For each train, a view that is at least its cost. Plans that cost over `ceiling` may be cut off."""
        if (ceiling + 1) * (2 * len(objective.start_costs) + len(self._routes)) >= _LARGEST_SUM:
            raise OutOfRoom
        constraints, totals = self._batch(), []
        for routes, costs in zip(self._routes, self._by_train(objective), strict=True):
            yield
            parts = [
                _terms(constraints, routes, cost, steps, ceiling) for cost, steps in _alike(routes, costs)
            ]
            totals.append(_aggregate(constraints, objective, parts, ceiling))
        constraints.add_to(self.solver)
        return totals

    def joint_cost(self, objective: Objective, costs: Sequence[int], ceiling: int) -> int:
        """A view that is at least the cost of several groups of trains together."""
        constraints = self._batch()
        total = _aggregate(constraints, objective, [[Term(cost)] for cost in costs], ceiling)
        constraints.add_to(self.solver)
        return total

    def bound_queues(self, objective: Objective, costs: Mapping[int, int], total: int) -> Iterator[None]:
        """Bound a group's `total`, a sum, by its queues. `costs` has the view of each of its trains' cost."""
        passages, own = list[queues.Passage](), self._by_train(objective)
        for train in costs:
            passages += self._passages(train, own[train])
            yield
        found = queues.costliest_queues(passages, {train: self.bound(cost) for train, cost in costs.items()})
        pairs = sorted({(one.hold, other.hold) for queue in found for one, other in combinations(queue, 2)})
        require_room(self.solver, DISJUNCTION_ROOM * len(pairs))
        orders = np.array(pairs, np.int64).reshape(-1)
        add_orders(self.solver, orders)
        ahead = dict(zip((key for pair in pairs for key in (pair, pair[::-1])), orders.tolist(), strict=True))
        constraints = self._batch()
        for queue in found:
            others = costs.keys() - {one.train for one in queue}
            queues.bound_cost(constraints, queue, ahead, total, [costs[train] for train in sorted(others)])
        constraints.add_to(self.solver)

    def bound(self, view: int) -> int:
        """What is proved of a view."""
        return int(self.solver.views[view]["root"])

    def limit(self, limits: Mapping[int, int]) -> None:
        """Keep each of some views at or below a value."""
        constraints = self._batch()
        for view, most in limits.items():
            constraints.any_of([at_most(view, most)])
        constraints.add_to(self.solver)

    def _by_train(self, objective: Objective) -> list[list[StartCost]]:
        own: list[list[StartCost]] = [[] for _ in self._routes]
        for cost in objective.start_costs:
            own[cost.train].append(cost)
        return own

    def _passages(self, train: int, costs: list[StartCost]) -> Iterator[queues.Passage]:
        """From the train's last stage to its first, adding up what a later start would cost."""
        routes, sure, rate, offset = self._routes[train], defaultdict(list), 0, 0
        for cost, steps in _alike(routes, costs):
            if len(steps) == len(routes.stages[routes.stage_of[cost.operation]]):
                sure[routes.stage_of[cost.operation]].append(cost)
        for stage in reversed(range(len(routes.stages) - 1)):
            steps, time = routes.stages[stage], routes.times[stage]
            least_s = min(routes.steps[step].min_duration_s for step in steps)
            rate += sum(cost.per_second for cost in sure[stage + 1])
            offset += rate * least_s - sum(cost.per_second * cost.threshold_s for cost in sure[stage + 1])
            step = self._steps[self._first_steps[train] + steps[0]]
            for number in range(step.first_hold, step.end_hold) if rate and least_s else ():
                hold = self._holds[number]
                if hold.present == TRUE and hold.end_stage != hold.start_stage:
                    times_s = self.bound(time), least_s + min(hold.release, hold.opposing_release)
                    yield queues.Passage(train, hold.resource, number, time, *times_s, rate, offset)

    def _batch(self) -> Constraints:
        self._constraints.views = int(self.solver.state[0]["views"])
        return self._constraints

    def _add_train(self, constraints: Constraints, routes: Routes) -> None:
        train, first_stage, first_step = len(self._routes), len(self._stages), len(self._steps)
        users: dict[tuple[int, Use], list[int]] = defaultdict(list)
        for step, stage in routes.stage_of.items():
            for use in dict.fromkeys(routes.steps[step].uses):
                users[stage, use].append(step)
        holds = defaultdict(list)
        for (stage, use), steps in users.items():
            present = routes.takes_any(steps)
            end = stage if use.momentary else stage + 1
            has_end = end < len(routes.stages)
            stages = first_stage + stage, first_stage + end if has_end else 0
            hold = _Hold(
                use.release_s, use.opposing_release_s, use.direction, present, *stages, use.resource, train
            )
            for step in steps:
                holds[step].append(hold)
            if use.resource in self._blocks.resources:
                for by_s, from_s in self._blocks.against(use):
                    if from_s > routes.earliest_s(stage):
                        ends_before = [at_most(routes.times[end], by_s)] if has_end else []
                        constraints.any_of([false(present), (routes.times[stage], from_s), *ends_before])
        for step in range(len(routes.steps)):
            firsts = len(self._successors), len(self._holds)
            self._successors += [first_step + successor for successor in routes.successors.get(step, ())]
            self._holds += holds.get(step, ())
            ends = len(self._successors), len(self._holds)
            self._steps.append(_Step(routes.taken.get(step, TRUE), firsts[0], ends[0], firsts[1], ends[1]))
        self._stages += routes.times
        self._routes.append(routes)
        self._first_stages.append(len(self._stages))
        self._first_steps.append(len(self._steps))

    def _keep_links(self, constraints: Constraints) -> None:
        for link in self.problem.links:
            for first, has_first in _starts(self._routes[link.first_train], link.first_operations):
                for second, has_second in _starts(self._routes[link.second_train], link.second_operations):
                    if first == second and link.lag_s <= 0:
                        continue
                    binds = constraints.boolean()
                    constraints.any_of([false(has_first), false(has_second), true(binds)])
                    constraints.after(second, first, link.lag_s, binds)

    def _new_solver(self, size: int) -> Solver:
        costs = sum(len(objective.start_costs) for objective in self.problem.objectives)
        room = size + 4 * costs + _SPARE_RECORDS
        lengths = dict.fromkeys(ELEMENTS, room) | {
            "state": 1,
            "watches": 2 * room,
            **dict.fromkeys(("changes", "decisions", "reasons"), _CHANGES_A_RECORD * room),
            "literals": room + _SPARE_LITERALS,
            "trains": len(self._routes),
            "first_holds": self.problem.resource_count,
            "visits": len(self._stages),
        }
        given = {
            "stages": self._stages,
            "steps": self._steps,
            "successors": self._successors,
            "holds": self._holds,
        }
        tables = {
            name: np.array(given[name], kind) if name in given else np.zeros(lengths[name], kind)
            for name, kind in ELEMENTS.items()
        }
        trains, state = tables["trains"], tables["state"]
        trains["first_stage"], trains["end_stage"] = self._first_stages[:-1], self._first_stages[1:]
        for name in "changes", "propagated", "edges", "clauses", "sums", "terms", "disjunctions", "bump":
            state[name] = 1
        state["most_forgettable"] = _FIRST_FORGETTABLE
        return Solver(**tables)


def _starts(routes: Routes, operations: Sequence[int]) -> Iterator[tuple[int, int]]:
    """The times at which one of some operations may start, each with the Boolean view for when it does."""
    by_stage = defaultdict(list)
    for operation in dict.fromkeys(operations):
        if operation in routes.stage_of:
            by_stage[routes.stage_of[operation]].append(operation)
    return ((routes.times[stage], routes.takes_any(steps)) for stage, steps in by_stage.items())


def _alike(routes: Routes, costs: list[StartCost]) -> list[tuple[StartCost, list[int]]]:
    """Costs that differ only in being on different steps of one stage, with those steps."""
    groups: dict[tuple[int, ...], tuple[StartCost, list[int]]] = {}
    repeats = Counter[StartCost]()
    for cost in costs:
        if cost.operation in routes.stage_of:
            repeats[cost] += 1
            key = (
                routes.stage_of[cost.operation],
                cost.threshold_s,
                cost.per_second,
                cost.fixed,
                repeats[cost],
            )
            groups.setdefault(key, (cost, []))[1].append(cost.operation)
    return list(groups.values())


def _terms(
    constraints: Constraints, routes: Routes, cost: StartCost, steps: list[int], ceiling: int
) -> list[Term]:
    """No term can much exceed the ceiling, so that no sum overflows."""
    stage, present, terms = routes.stage_of[cost.operation], routes.takes_any(steps), []
    time = routes.times[stage]
    if cost.per_second:
        most_s = ceiling // cost.per_second
        if present == TRUE:
            constraints.any_of([at_most(time, min(NEVER, cost.threshold_s + most_s))])
            terms.append(Term(time, cost.per_second, cost.threshold_s))
        else:
            delay = constraints.variable(0, most_s)
            constraints.after(delay, time, -cost.threshold_s, present)
            terms.append(Term(delay, cost.per_second))
    if cost.fixed:
        late = present
        if routes.earliest_s(stage) < cost.threshold_s:
            late = constraints.boolean()
            constraints.any_of([false(present), at_most(time, cost.threshold_s - 1), true(late)])
        terms.append(Term(late, min(cost.fixed, ceiling + 1), -(late & 1)))
    return terms


def _aggregate(constraints: Constraints, objective: Objective, parts: list[list[Term]], ceiling: int) -> int:
    total = constraints.variable(0, ceiling)
    for terms in parts if objective.aggregate == "max" else [[term for part in parts for term in part]]:
        constraints.covers(total, terms)
    return total
