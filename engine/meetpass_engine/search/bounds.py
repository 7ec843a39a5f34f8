"""True lower bounds that need no solver, and the separation of a problem into related trains."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from meetpass_engine.problem.model import NEVER, Objective, Plan, Problem
from meetpass_engine.search import windows
from meetpass_engine.search.occupancy import near_stays, stays_by_resource


def alone_bound(problem: Problem, rank: int = 0) -> int:
    """The objective of that rank if each train had the railway to itself. No plan's is lower."""
    blocks, objective = windows.Blocks(problem), problem.objectives[rank]
    earliest_s = [windows.earliest_starts(train, blocks) for train in problem.trains]
    if any(starts_s[-1] == NEVER for starts_s in earliest_s):
        return 0
    return combined(objective, (train.total for train in windows.least_costs(problem, objective, earliest_s)))


def combined(objective: Objective, bounds: Iterable[int]) -> int:
    """The bound on a problem, from bounds on sets of its trains. For a sum, the sets must be disjoint."""
    return max(bounds, default=0) if objective.aggregate == "max" else sum(bounds)


def related_trains(problem: Problem, plan: Plan) -> list[list[int]]:
    """Mladenovic's separation: groups of trains such that no train holds up one of another group.

    Two trains are related if they are linked, or if one takes a resource as soon as the other has
    released it. Each train is in one group.
    """
    groups = [[train] for train in range(len(problem.trains))]
    for one, other in related_pairs(problem, plan):
        if groups[one] is not groups[other]:
            smaller, larger = sorted((groups[one], groups[other]), key=len)
            larger += smaller
            for train in smaller:
                groups[train] = larger
    return [sorted(group) for train, group in enumerate(groups) if train == group[0]]


def related_pairs(problem: Problem, plan: Plan) -> list[tuple[int, int]]:
    """The pairs of trains that are directly related, the lower number first."""
    pairs = {(link.first_train, link.second_train) for link in problem.links}
    for stays in stays_by_resource(problem, plan).values():
        pairs.update((earlier.train, later.train) for earlier, later in near_stays(stays))
    return sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})


def restricted(problem: Problem, trains: Sequence[int]) -> Problem:
    """The problem of those trains alone, numbered in the order given. It is a relaxation of the whole."""
    number = {train: index for index, train in enumerate(trains)}
    objectives = tuple(
        Objective(
            tuple(
                term._replace(train=number[term.train]) for term in each.start_costs if term.train in number
            ),
            tuple(
                term._replace(train=number[term.train]) for term in each.stay_costs if term.train in number
            ),
            each.aggregate,
        )
        for each in problem.objectives
    )
    links = tuple(
        link._replace(first_train=number[link.first_train], second_train=number[link.second_train])
        for link in problem.links
        if link.first_train in number and link.second_train in number
    )
    kept = tuple(problem.trains[train] for train in trains)
    return replace(problem, trains=kept, objectives=objectives, links=links)
