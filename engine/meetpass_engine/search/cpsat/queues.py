"""Redundant constraints on the queues for single resources, which make CP-SAT's proofs shorter."""

from collections import defaultdict

from meetpass_engine.search.cpsat.conflicts import Conflict, Hold
from meetpass_engine.search.cpsat.program import TRUE, Program
from meetpass_engine.search.cpsat.routes import Route

_SHORTEST_QUEUE = 3
_LONGEST_QUEUE = 12


def serve_one_at_a_time(program: Program, routes: list[Route], conflicts: list[Conflict]) -> None:
    """Lets CP-SAT add up the stays of all that go before a train, whatever their order.

    It covers the trains that must use a resource, whatever their routes, and can want it at the same time.
    """
    users: dict[int, dict[int, Hold]] = defaultdict(dict)
    for conflict in conflicts:
        first, second = conflict.first, conflict.second
        if first.present == second.present == TRUE and first.least_s and second.least_s:
            for hold in (first, second):
                users[hold.uses[0].resource].setdefault(hold.train, hold)
    for by_train in users.values():
        holds = sorted(by_train.values(), key=lambda hold: hold.earliest_s)
        if len(holds) <= _LONGEST_QUEUE and _has_queue(holds):
            program.no_overlap([_stay(routes[hold.train], hold) for hold in holds])


def _stay(route: Route, hold: Hold) -> tuple[int, int, int, int]:
    """With the gap that follows it whichever train is next."""
    assert hold.end_level is not None
    gap_s = min(hold.uses[0].release_s, hold.uses[0].opposing_release_s)
    return route.nodes[hold.level], route.nodes[hold.end_level], hold.least_s, gap_s


def _has_queue(holds: list[Hold]) -> bool:
    """Whether several trains come before the resource would be idle."""
    length = busy_until_s = 0
    for hold in holds:
        if hold.earliest_s > busy_until_s:
            length, busy_until_s = 0, hold.earliest_s
        length, busy_until_s = length + 1, busy_until_s + hold.least_s
        if length >= _SHORTEST_QUEUE:
            return True
    return False
