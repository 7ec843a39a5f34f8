"""When each operation can start: from its own train's running times, and from a limit on the cost."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from meetpass_engine.problem.model import NEVER, Objective, Operation, Problem, StartCost, Use


class Blocks:
    """The closed periods and reservations, by resource."""

    def __init__(self, problem: Problem) -> None:
        self._closed: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._reserved: dict[int, list[tuple[Use, int, int]]] = defaultdict(list)
        for resource, start_s, end_s in problem.closed_periods:
            self._closed[resource].append((start_s, end_s))
        for reservation in problem.reservations:
            self._reserved[reservation.use.resource].append(reservation)
        self.resources = self._closed.keys() | self._reserved.keys()

    def against(self, use: Use) -> Iterator[tuple[int, int]]:
        """Pairs of times: the use must end by the first, or else start from the second."""
        yield from self._closed.get(use.resource, ())
        for other, start_s, end_s in self._reserved.get(use.resource, ()):
            yield start_s - gap_s(use, other), end_s + gap_s(other, use)

    def first_start_s(self, operation: Operation, start_s: int) -> int:
        """The first time from `start_s` at which the shortest stay in the operation meets no block."""
        stay_s = operation.min_duration_s if operation.successors else NEVER
        barred = [
            (by_s if use.momentary else by_s - stay_s, from_s)
            for use in operation.uses
            if use.resource in self.resources
            for by_s, from_s in self.against(use)
            if from_s > start_s
        ]
        for after_s, from_s in sorted(barred):
            if after_s < start_s < from_s:
                start_s = from_s
        return start_s


def gap_s(earlier: Use, later: Use) -> int:
    """The least time between two trains' uses of a resource."""
    return earlier.release_s if earlier.direction == later.direction else earlier.opposing_release_s


def earliest_starts(train: tuple[Operation, ...], blocks: Blocks) -> list[int]:
    """By operation, with no other train about. NEVER for one that cannot be reached in time."""
    starts_s = [NEVER] * len(train)
    starts_s[0] = train[0].earliest_s
    for index, operation in enumerate(train):
        start_s = max(starts_s[index], operation.earliest_s)
        if blocks.resources and start_s < NEVER:
            start_s = blocks.first_start_s(operation, start_s)
        if start_s > operation.latest_s or start_s >= NEVER:
            starts_s[index] = NEVER
            continue
        starts_s[index] = start_s
        end_s = start_s + operation.min_duration_s
        for successor in operation.successors:
            if end_s < starts_s[successor]:
                starts_s[successor] = end_s
    return starts_s


def horizon_s(problem: Problem) -> int:
    """If there is a plan, some best plan ends by this time.

    After the last fixed time, a moment that no minimum duration, release time or lag spans can be cut out
    of a plan without breaking a rule or raising a cost.
    """
    fixed_s = [0, *(operation.earliest_s for train in problem.trains for operation in train)]
    fixed_s += [period.end_s for period in problem.closed_periods]
    fixed_s += [end_s + max(use.release_s, use.opposing_release_s) for use, _, end_s in problem.reservations]
    spanned_s = sum(max(0, link.lag_s) for link in problem.links)
    for train in problem.trains:
        longest_s = [0] * len(train)
        for index in reversed(range(len(train))):
            operation = train[index]
            longest_s[index] = (
                operation.min_duration_s
                + max((max(use.release_s, use.opposing_release_s) for use in operation.uses), default=0)
                + max((longest_s[successor] for successor in operation.successors), default=0)
            )
        spanned_s += longest_s[0]
    return min(NEVER - 1, max(time_s for time_s in fixed_s if time_s < NEVER) + spanned_s)


def start_cost(term: StartCost, start_s: int) -> int:
    return term.per_second * (start_s - term.threshold_s) + term.fixed if start_s >= term.threshold_s else 0


@dataclass(frozen=True, slots=True)
class LeastCosts:
    """What an objective costs one train at the least, with every operation at its earliest start."""

    total: int
    slack_used: dict[int, int]
    """For each operation with a start cost: how much more than `total` the best route through it costs."""


def least_costs(problem: Problem, objective: Objective, earliest_s: list[list[int]]) -> list[LeastCosts]:
    """By train. Every train must be able to reach its exit."""
    combine = max if objective.aggregate == "max" else int.__add__
    costs: list[dict[int, int]] = [{} for _ in problem.trains]
    for term in objective.start_costs:
        own = costs[term.train]
        own[term.operation] = combine(
            own.get(term.operation, 0), start_cost(term, earliest_s[term.train][term.operation])
        )
    for wait in objective.stay_costs:
        operation, own = problem.trains[wait.train][wait.operation], costs[wait.train]
        if operation.successors:
            free_s = max(wait.allowance_s, wait.threshold_s - earliest_s[wait.train][wait.operation])
            cost = wait.per_second * max(0, operation.min_duration_s - free_s)
            own[wait.operation] = combine(own.get(wait.operation, 0), cost)
    least = []
    for train, starts_s, own in zip(problem.trains, earliest_s, costs, strict=True):
        if not own:
            least.append(LeastCosts(0, {}))
            continue
        reachable = [index for index, start_s in enumerate(starts_s) if start_s < NEVER]
        before = {0: 0}
        for index in reachable:
            cost = combine(before[index], own.get(index, 0))
            for successor in train[index].successors:
                if cost < before.get(successor, cost + 1):
                    before[successor] = cost
        onward = {len(train) - 1: own.get(len(train) - 1, 0)}
        for index in reversed(reachable):
            if options := [onward[successor] for successor in train[index].successors if successor in onward]:
                onward[index] = combine(min(options), own.get(index, 0))
        through = {index: combine(before[index], onward[index]) for index in own if index in onward}
        least.append(LeastCosts(onward[0], {index: cost - onward[0] for index, cost in through.items()}))
    return least


def affordable_starts(
    problem: Problem, objective: Objective, ceiling: int, earliest_s: list[list[int]]
) -> Iterator[tuple[int, int, int]]:
    """Trains, operations and the latest starts that they can have in a plan that costs `ceiling` or less."""
    least = least_costs(problem, objective, earliest_s) if objective.aggregate == "sum" else []
    slack = ceiling - sum(train.total for train in least)
    for term in objective.start_costs:
        most = slack
        if least:
            most += start_cost(term, earliest_s[term.train][term.operation])
            most -= least[term.train].slack_used.get(term.operation, 0)
        if most < 0:
            yield term.train, term.operation, -NEVER
        elif most < term.fixed:
            yield term.train, term.operation, term.threshold_s - 1
        elif term.per_second:
            yield term.train, term.operation, term.threshold_s + (most - term.fixed) // term.per_second


def latest_starts(train: tuple[Operation, ...], earliest_s: list[int], limits_s: list[int]) -> list[int]:
    """By operation, so that the rest of the train keeps to its limits. -NEVER where it cannot."""
    starts_s = [-NEVER] * len(train)
    for index in reversed(range(len(train))):
        operation = train[index]
        start_s = min(operation.latest_s, limits_s[index])
        if operation.successors:
            end_s = max([starts_s[successor] for successor in operation.successors])
            start_s = min(start_s, end_s - operation.min_duration_s)
        if start_s >= earliest_s[index]:
            starts_s[index] = start_s
    return starts_s
