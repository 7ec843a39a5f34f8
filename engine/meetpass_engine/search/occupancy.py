"""Who has each resource, and when, in a plan that need not be free of conflicts."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from meetpass_engine.problem.model import NEVER, Plan, Problem, Use
from meetpass_engine.search.windows import gap_s


class Stay(NamedTuple):
    """One use of a resource. Positions are indices into the plan."""

    position: int
    end_position: int
    start_s: int
    end_s: int
    train: int
    operation: int
    use: Use


def next_positions(plan: Plan) -> list[int]:
    """For each event, the position of its train's next one, or the plan's length after an exit."""
    following = [len(plan)] * len(plan)
    previous: dict[int, int] = {}
    for position, event in enumerate(plan):
        if event.train in previous:
            following[previous[event.train]] = position
        previous[event.train] = position
    return following


def stays_by_resource(problem: Problem, plan: Plan) -> dict[int, list[Stay]]:
    """Each resource's stays, in the plan's order."""
    stays = defaultdict(list)
    times_s = [*(event.time_s for event in plan), NEVER]
    for position, ((start_s, train, operation), end) in enumerate(
        zip(plan, next_positions(plan), strict=True)
    ):
        for use in problem.trains[train][operation].uses:
            last = position if use.momentary else end
            stays[use.resource].append(Stay(position, last, start_s, times_s[last], train, operation, use))
    return stays


def near_stays(stays: list[Stay]) -> Iterator[tuple[Stay, Stay]]:
    """Pairs of different trains' stays on one resource with no time to spare between them."""
    recent: list[tuple[int, Stay]] = []
    for later in stays:
        recent = [entry for entry in recent if entry[0] >= later.start_s]
        for _, earlier in recent:
            spare_s = later.start_s - earlier.end_s - gap_s(earlier.use, later.use)
            if earlier.train != later.train and spare_s <= 0:
                yield earlier, later
        recent.append((later.end_s + max(later.use.release_s, later.use.opposing_release_s), later))


def clashing_trains(problem: Problem, plan: Plan) -> set[tuple[int, int]]:
    """The pairs of trains that conflict on a resource, the lower number first."""
    return {
        (min(earlier.train, later.train), max(earlier.train, later.train))
        for stays in stays_by_resource(problem, plan).values()
        for earlier, later in near_stays(stays)
        if earlier.end_position > later.position
        or earlier.end_s + gap_s(earlier.use, later.use) > later.start_s
    }
