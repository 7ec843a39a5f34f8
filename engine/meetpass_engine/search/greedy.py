"""The look-ahead heuristic, and the repair of an earlier plan.

Trains are inserted in the order in which they start. Each takes the path that costs least to itself and
to the trains that it would push, so who goes first is settled by the knock-on cost.
"""

import random

import numpy as np

from meetpass_engine.problem.model import Plan, Problem
from meetpass_engine.search.kernels import building
from meetpass_engine.search.kernels.layout import FOREVER, TICK_BITS, Records
from meetpass_engine.search.schedule import Schedule
from meetpass_engine.search.stop import Stop

_SURE_EFFORT = 200_000
"""So much is spent on a first plan, some tens of milliseconds, even if the search is told to stop."""
_SECOND_LOOK_MOVES = 20
"""For each train."""
_SECOND_LOOK_EFFORT = 25_000
_CAPS_IN_FIFTHS = (2, 3, 4, 5)
"""Under a maximum, the second look steers by what exceeds these shares of it, in turn."""


def start_order(schedule: Schedule) -> list[int]:
    """Trains on the line first, then the others as they start.

    One that stays long in one place comes later by as much, so that it sees all whom it would block.
    """
    operations, trains = schedule.workspace.operations, schedule.workspace.trains
    if not len(trains):
        return []
    longest_s = np.maximum.reduceat(operations["duration"], trains["entry"]) >> TICK_BITS
    order: list[int] = np.lexsort((schedule.starts_s() + 2 * longest_s, ~trains["standing"])).tolist()
    return order


def construct(schedule: Schedule, stop: Stop, sketch: Records | None = None) -> tuple[int, ...]:
    """Give the schedule a whole working plan, around a sketch's. If that fails, name the trains at fault.

    A train that finds no path is moved up the order, and all are inserted again.
    """
    workspace, order = schedule.workspace, start_order(schedule)
    times = np.full(len(workspace.operations), FOREVER) if sketch is None else sketch
    failures: dict[int, int] = {}
    shuffler = random.Random(0)
    began = int(schedule.state["effort"])
    for attempt in range(4 * len(order) + 10 if sketch is None else 4):
        if not schedule.lay_out(times):
            return _standing_together(schedule)
        placed = building.place(workspace, np.array(order, np.int64), attempt % 4 != 3)
        if placed == len(order):
            return ()
        train = order.pop(placed)
        failures[train] = failures.get(train, 0) + 1
        order.insert(0 if failures[train] == 1 else shuffler.randint(0, placed // 2), train)
        hopeless = placed == 0 and failures[train] > 2
        if hopeless or (schedule.state["effort"] - began > _SURE_EFFORT and stop(0) >= 1):
            break
    repeated = [train for train, count in failures.items() if 4 * count > max(failures.values())]
    return _with_those_in_the_way(schedule, repeated)


def look_again(schedule: Schedule) -> None:
    """Let trains that were placed early reconsider, now that the later ones are known."""
    count = _SECOND_LOOK_MOVES * len(schedule.all_trains)
    if len(schedule.all_trains) < 2:
        return
    if not schedule.state["is_maximum"]:
        schedule.anneal(0.0, count, _SECOND_LOOK_EFFORT)
        return
    for fifths in _CAPS_IN_FIFTHS:
        schedule.set_cap(schedule.cost[0] * fifths // 5)
        schedule.anneal(0.0, count // len(_CAPS_IN_FIFTHS), _SECOND_LOOK_EFFORT // len(_CAPS_IN_FIFTHS))
    schedule.set_cap(0)


def retime(problem: Problem, sketch: Plan) -> Plan | None:
    """The earliest plan with a sketch's routes and orders on each resource, or None if there is none.

    Trains that the sketch lacks, or whose route in it is no path, are inserted. It need not be valid.
    """
    schedule = Schedule(problem)
    return schedule.to_plan(schedule.working().times) if repair(schedule, schedule.to_times(sketch)) else None


def repair(schedule: Schedule, sketch: Records) -> bool:
    """Make the working plan from a sketch. False if its orders allow no plan."""
    return not construct(schedule, _Patient(), sketch)


class _Patient:
    def __call__(self, iterations: int) -> float:
        return 0.0

    def remaining_s(self) -> None:
        return None


def _resources_held(problem: Problem, train: int) -> set[int]:
    return {use.resource for use in problem.trains[train][0].uses}


def _standing_together(schedule: Schedule) -> tuple[int, ...]:
    """The trains whose present places clash; failing that, all that are on the line, or all."""
    standing = np.flatnonzero(schedule.workspace.trains["standing"]).tolist()
    held = {train: _resources_held(schedule.problem, train) for train in standing}
    clashing = [one for one in standing if any(held[one] & held[other] for other in standing if other != one)]
    return tuple(clashing or standing or schedule.all_trains.tolist())


def _with_those_in_the_way(schedule: Schedule, stuck: list[int]) -> tuple[int, ...]:
    """Adds, for each stuck train, the nearest train that stands on its way, and those linked to it."""
    problem, named = schedule.problem, set(stuck)
    standing = np.flatnonzero(schedule.workspace.trains["standing"]).tolist()
    holders = {resource: train for train in standing for resource in _resources_held(problem, train)}
    for train in stuck:
        ahead = (holders.get(use.resource, train) for step in problem.trains[train] for use in step.uses)
        named.add(next((other for other in ahead if other != train), train))
    for link in problem.links:
        if link.first_train in stuck or link.second_train in stuck:
            named.update((link.first_train, link.second_train))
    return tuple(sorted(named))
