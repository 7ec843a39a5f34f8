"""Checks and costs a plan by replaying it. Plain Python that shares nothing with the search."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from meetpass_engine.problem.model import NEVER, Cost, Objective, Plan, Problem, Use


class _Stay(NamedTuple):
    start_s: int
    end_s: int | None
    """None in a train's last operation."""


_Stays = dict[tuple[int, int], _Stay]
"""By train and operation."""


def check_plan(problem: Problem, plan: Plan) -> list[str]:
    """A sentence for each rule that the plan breaks. Empty for a valid plan."""
    breaches = [*_unknown_operations(problem, plan)] or [*_time_order(plan), *_routes(problem, plan)]
    if breaches:
        # The other rules mean nothing unless each train runs one route, forwards in time.
        return breaches
    stays = _stays(plan)
    return [
        *_start_bounds(problem, stays),
        *_durations(problem, stays),
        *_exclusive_uses(problem, plan),
        *_closed_periods(problem, stays),
        *_reservations(problem, stays),
        *_links(problem, stays),
    ]


def plan_cost(problem: Problem, plan: Plan) -> Cost:
    """The value of each of the problem's objectives."""
    stays = _stays(plan)
    return tuple(_value(objective, stays) for objective in problem.objectives)


def objective_value(objective: Objective, plan: Plan) -> int:
    """The value of any objective over the plan's trains and operations."""
    return _value(objective, _stays(plan))


def _value(objective: Objective, stays: _Stays) -> int:
    terms = [0]
    for start in objective.start_costs:
        stay = stays.get((start.train, start.operation))
        if stay and stay.start_s >= start.threshold_s:
            terms.append(start.per_second * (stay.start_s - start.threshold_s) + start.fixed)
    for wait in objective.stay_costs:
        stay = stays.get((wait.train, wait.operation))
        if stay and stay.end_s is not None:
            free_until_s = max(stay.start_s + wait.allowance_s, wait.threshold_s)
            terms.append(wait.per_second * max(0, stay.end_s - free_until_s))
    return max(terms) if objective.aggregate == "max" else sum(terms)


def _stays(plan: Plan) -> _Stays:
    stays: _Stays = {}
    next_start_s: dict[int, int] = {}
    for time_s, train, operation in reversed(plan):
        stays[train, operation] = _Stay(time_s, next_start_s.get(train))
        next_start_s[train] = time_s
    return stays


def _name(problem: Problem, resource: int) -> str:
    return problem.resource_names[resource] if problem.resource_names else f"resource {resource}"


def _gap_s(earlier: Use, later: Use) -> int:
    return earlier.release_s if earlier.direction == later.direction else earlier.opposing_release_s


def _held(problem: Problem, stays: _Stays, resources: set[int]) -> Iterator[tuple[int, Use, int, int]]:
    """The train, use, start and end of each hold on one of the resources."""
    if not resources:
        return
    for (train, operation), (start_s, end_s) in stays.items():
        for use in problem.trains[train][operation].uses:
            if use.resource in resources:
                yield train, use, start_s, start_s if use.momentary else NEVER if end_s is None else end_s


def _unknown_operations(problem: Problem, plan: Plan) -> Iterator[str]:
    for index, (_, train, operation) in enumerate(plan):
        if not (0 <= train < len(problem.trains) and 0 <= operation < len(problem.trains[train])):
            yield f"event {index} names operation {operation} of train {train}, which does not exist"


def _time_order(plan: Plan) -> Iterator[str]:
    for index in range(1, len(plan)):
        if plan[index].time_s < plan[index - 1].time_s:
            yield f"event {index} is out of time order"


def _routes(problem: Problem, plan: Plan) -> Iterator[str]:
    """Each train goes from its entry to its exit, from successor to successor."""
    at: dict[int, int] = {}
    for _, train, operation in plan:
        if train not in at:
            if operation != 0:
                yield f"train {train} begins with operation {operation}, not with its entry"
        elif operation not in problem.trains[train][at[train]].successors:
            yield f"train {train}: operation {operation} is no successor of operation {at[train]}"
        at[train] = operation
    for train, operations in enumerate(problem.trains):
        if at.get(train) != len(operations) - 1:
            yield f"train {train} does not reach its exit"


def _start_bounds(problem: Problem, stays: _Stays) -> Iterator[str]:
    for (train, index), (start_s, _) in stays.items():
        operation = problem.trains[train][index]
        if start_s < operation.earliest_s:
            yield f"train {train} starts operation {index} at {start_s}, before {operation.earliest_s}"
        if start_s > min(operation.latest_s, NEVER - 1):
            yield f"train {train} starts operation {index} at {start_s}, after {operation.latest_s}"


def _durations(problem: Problem, stays: _Stays) -> Iterator[str]:
    for (train, index), (start_s, end_s) in stays.items():
        if end_s is None:
            continue
        operation, stay_s = problem.trains[train][index], end_s - start_s
        if stay_s < operation.min_duration_s:
            yield f"train {train} stays {stay_s} s in operation {index}, under {operation.min_duration_s} s"
        if stay_s > operation.max_duration_s:
            yield f"train {train} stays {stay_s} s in operation {index}, over {operation.max_duration_s} s"


def _exclusive_uses(problem: Problem, plan: Plan) -> Iterator[str]:
    """No train takes a resource that another holds, or left less than its release time ago."""
    holding: dict[int, tuple[Use, ...]] = {}
    holders: dict[int, set[int]] = defaultdict(set)
    left: dict[int, list[tuple[int, Use, int]]] = defaultdict(list)
    for time_s, train, index in plan:
        for use in holding.get(train, ()):
            if not use.momentary:
                holders[use.resource].discard(train)
                left[use.resource].append((train, use, time_s))
        holding[train] = problem.trains[train][index].uses
        for use in holding[train]:
            resource = use.resource
            for other in holders[resource]:
                if other != train:
                    name = _name(problem, resource)
                    yield f"train {train} takes {name} at {time_s}, while train {other} holds it"
            recent = []
            for entry in left[resource]:
                other, earlier, left_s = entry
                if left_s + max(earlier.release_s, earlier.opposing_release_s) > time_s:
                    recent.append(entry)
                if other != train and (free_s := left_s + _gap_s(earlier, use)) > time_s:
                    name = _name(problem, resource)
                    yield f"train {train} takes {name} at {time_s}, but train {other} releases it at {free_s}"
            left[resource] = recent
            if use.momentary:
                recent.append((train, use, time_s))
            else:
                holders[resource].add(train)


def _closed_periods(problem: Problem, stays: _Stays) -> Iterator[str]:
    periods = defaultdict(list)
    for period in problem.closed_periods:
        periods[period.resource].append(period)
    for train, use, start_s, end_s in _held(problem, stays, set(periods)):
        for period in periods[use.resource]:
            if end_s > period.start_s and start_s < period.end_s:
                name = _name(problem, use.resource)
                yield f"train {train} uses {name} while it is closed, from {period.start_s} to {period.end_s}"


def _reservations(problem: Problem, stays: _Stays) -> Iterator[str]:
    reserved = defaultdict(list)
    for reservation in problem.reservations:
        reserved[reservation.use.resource].append(reservation)
    for train, use, start_s, end_s in _held(problem, stays, set(reserved)):
        for other, from_s, until_s in reserved[use.resource]:
            if end_s + _gap_s(use, other) > from_s and until_s + _gap_s(other, use) > start_s:
                name = _name(problem, use.resource)
                yield f"train {train} uses {name} too near its reservation from {from_s} to {until_s}"


def _links(problem: Problem, stays: _Stays) -> Iterator[str]:
    for link in problem.links:
        firsts = [stay for index in link.first_operations if (stay := stays.get((link.first_train, index)))]
        for index in link.second_operations:
            second = stays.get((link.second_train, index))
            if second and any(second.start_s < first.start_s + link.lag_s for first in firsts):
                yield (
                    f"train {link.second_train} starts operation {index} at {second.start_s}, "
                    f"less than {link.lag_s} s after the linked operation of train {link.first_train}"
                )
