"""The quick answer: plans the open trains, and with them only the trains that they affect.

A group is planned among the other trains, which stay as published. Those that make it wait, and those
that waited for it, then join it, and it is planned again.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from meetpass_engine.live import parts
from meetpass_engine.live.bonds import drop_if_too_long, is_dropped
from meetpass_engine.live.commit import blocked_warning, commit, holdings_of, is_blocked
from meetpass_engine.live.freeze import first_slipped
from meetpass_engine.live.member import UnroutableError
from meetpass_engine.live.reasons import Times, losses
from meetpass_engine.live.relax import greedy, solve_by_themselves
from meetpass_engine.live.task import Task
from meetpass_engine.live.triage import file_idle
from meetpass_engine.live.workspace import Leave, Workspace
from meetpass_engine.problem.check import plan_cost
from meetpass_engine.problem.model import NEVER, Cost
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.result import Result
from meetpass_engine.search.solver import retime
from meetpass_engine.translate.holdings import Path, planned_holdings
from meetpass_engine.translate.objectives import delays_s, gains_enough
from meetpass_engine.translate.outlook import event_time

_FIRST_REACH_S = 900
"""A plan that runs later than this past what was expected is made again, with more of the others in view."""
_CROWDED_REACH_S = 7200
"""A group with no room for the trains in its way may have to wait long for a gap between them."""
_MAX_ROUNDS = 4
_MAX_JOINING_PLACES = 500
_MAX_EFFORT = 3000
"""Past so many rounds, stations and blocks on the joiners' routes, or operations in all its rounds, a group
grows only where it must. That bounds the time to the first answer, and refinement takes up what is left."""


class _Baseline(NamedTuple):
    cost: Cost
    paths: list[Path]


def settle_all(work: Workspace) -> None:
    for group in parts.independent_groups(outlook.run for outlook in work.open.values()):
        for part in _in_parts(work, group):
            _settle(work, part)


def must_join(task: Task, paths: Sequence[Path]) -> list[RunKey]:
    """The other trains whose plans cannot stand with these paths."""
    work, times = task.work, Times(task.work, task.graphs, paths)
    held = (holding for train, path in enumerate(paths) for holding in holdings_of(task, train, path))
    keys = [holding.key for holding in work.occupancy.in_the_way(held)]
    for bond in task.all_bonds:
        lag = bond.lag
        if lag.second in task.keys:
            continue
        first_at, second_at = times.of(lag.first, lag.first_event), times.of(lag.second, lag.second_event)
        # Under a mutual connection, a train also stands for the lag after its own arrival.
        came = (first_at, times.of(lag.second, lag.second_event - 1) if bond.mutual else None)
        broken = second_at is not None and any(at is not None and at + lag.lag_s > second_at for at in came)
        dropped = is_dropped(work, bond)
        if (broken and not dropped) or (
            bond.mutual and dropped != (bond.id in work.leave(lag.first).dropped)
        ):
            keys.append(lag.second)
    return list(dict.fromkeys(keys))


def reconsidered(task: Task, paths: Sequence[Path]) -> bool:
    """Lifts the terms that these paths show to have lapsed. If any did, the group must be planned again."""
    work, times = task.work, Times(task.work, task.graphs, paths)
    lapsed = [
        drop_if_too_long(work, bond, times.of(bond.lag.first, bond.lag.first_event) or 0)
        for bond in task.bonds
    ]
    for key, graph, path in zip(task.keys, task.graphs, paths, strict=True):
        if (event := first_slipped(work, graph, path)) is not None:
            lapsed.append(work.allow(key, Leave(thawed_from=event)))
    return any(lapsed)


def note_saving(task: Task, before: Sequence[Path], after: Sequence[Path]) -> None:
    work = task.work
    for graph, old, new in zip(task.graphs, before, after, strict=True):
        if not is_blocked(old, work.now) and not is_blocked(new, work.now):
            (old_stops_s, old_final_s), (new_stops_s, new_final_s) = (
                delays_s(graph, old),
                delays_s(graph, new),
            )
            work.saved_s += round(old_stops_s - new_stops_s)
            work.saved_final_s += old_final_s - new_final_s


def _in_parts(work: Workspace, keys: list[RunKey]) -> list[list[RunKey]]:
    while True:
        keys = [key for key in keys if key in work.open]
        if work.options.keep_order or sum(len(work.open[key].events) for key in keys) <= parts.MAX_EVENTS:
            return [keys]
        try:
            return parts.split(Task(work, keys))
        except UnroutableError as error:
            _give_up(work, error.key)


def _give_up(work: Workspace, key: RunKey) -> None:
    outlook = work.open[key]
    file_idle(work, outlook.facts, outlook, "blocked", f"{key.train} has no permitted way through")


def _settle(work: Workspace, keys: list[RunKey]) -> None:
    unlimited = work.options.keep_order
    room = NEVER if unlimited else _MAX_JOINING_PLACES
    rounds, reach_s, effort = 0, _FIRST_REACH_S, 0
    while keys := [key for key in keys if key in work.open]:
        try:
            if rounds == 0:
                room = _join(work, keys, _pushed_aside(Task(work, tuple(keys))), room)
            if room <= 0:
                reach_s = max(reach_s, _CROWDED_REACH_S)
            task, result = _attempt(work, tuple(keys), reach_s)
        except UnroutableError as error:
            _give_up(work, error.key)
            continue
        rounds += 1
        size = sum(len(graph.operations) for graph in task.graphs)
        effort += size
        if effort + size > _MAX_EFFORT and not unlimited:
            room = 0
        paths = task.paths(result.plan or ())
        if _kept_back(task, paths):
            continue
        if room > 0 and (unlimited or rounds < _MAX_ROUNDS):
            room = _join(work, keys, _might_join(task, paths), room)
        # No term is given up on account of a train that can still join and give way.
        if (len(keys) > len(task.keys) and task.reach_s) or reconsidered(task, paths):
            continue
        clashing = must_join(task, paths)
        if clashing and task.reach_s and (later_s := _latest_slip_s(task, paths)) > reach_s:
            reach_s = 2 * later_s
            continue
        _join(work, keys, clashing, NEVER)
        if len(keys) > len(task.keys):
            continue
        kept = _earlier_order(task, result, paths)
        if kept and not _gains(work, kept.cost, result.cost):
            # The earlier order may be better, if the trains that it pushes aside give a little.
            room = _join(work, keys, must_join(task, kept.paths), room)
        if len(keys) == len(task.keys):
            commit(task, _steadied(task, result, paths, kept))
            return


def _latest_slip_s(task: Task, paths: Sequence[Path]) -> int:
    """The most that any train runs later than expected."""
    slips = [0]
    for graph, path, expected in zip(task.graphs, paths, task.expected, strict=True):
        due = {graph.steps[index].place: time for index, time in reversed(expected[1:])}
        found = {graph.steps[index].place: time for index, time in reversed(path[1:])}
        slips += (time - due[place] for place, time in found.items())
    return max(slips)


def _kept_back(task: Task, paths: Sequence[Path]) -> bool:
    """Keeps back the trains that have not started and could not finish: they would fill a track for good."""
    work = task.work
    pairs = zip(task.graphs, paths, strict=True)
    doomed = [graph for graph, path in pairs if is_blocked(path, work.now) and not graph.outlook.started]
    for graph in doomed:
        file_idle(work, graph.outlook.facts, graph.outlook, "blocked", blocked_warning(graph))
    return bool(doomed)


def _join(work: Workspace, keys: list[RunKey], joiners: Iterable[RunKey], room: int) -> int:
    """Adds trains to a group while there is room, and gives the room that is left."""
    members = set(keys)
    for key in list(joiners):
        size = len(work.entries[key].holdings) if key in work.entries else 0
        if key not in members and room > 0 and work.reopen(key):
            keys.append(key)
            members.add(key)
            room -= size
    return room


def _attempt(work: Workspace, keys: Sequence[RunKey], reach_s: int) -> tuple[Task, Result]:
    if work.options.keep_order:
        task = Task(work, keys)
        result = greedy(task)
        if result.plan is not None:
            return task, Result("feasible", result.repaired[1] if result.repaired else result.plan)
    task = Task(work, keys, reach_s)
    result = greedy(task)
    return (task, result) if result.plan is not None else solve_by_themselves(work, keys)


def _gains(work: Workspace, before: Cost, after: Cost) -> bool:
    return gains_enough(work.objective, before, after, work.options.min_gain_s)


def _earlier_order(task: Task, result: Result, paths: list[Path]) -> _Baseline | None:
    """What keeping the earlier order would give the group, where that is something else.

    Other trains would be pushed back, not waited for, so only the places that they hold now count. That
    understates its cost.
    """
    if not result.cost or paths == task.expected:
        return None
    if not task.problem.reservations:
        return _Baseline(result.repaired[0], task.paths(result.repaired[1])) if result.repaired else None
    free = replace(task.problem, reservations=())
    with task.work.timing("greedy"):
        plan = retime(free, task.sketch)
    return None if plan is None else _Baseline(plan_cost(free, plan), task.paths(plan))


def _steadied(task: Task, result: Result, paths: list[Path], kept: _Baseline | None) -> list[Path]:
    """The paths found, unless the published ones, repaired, are nearly as good."""
    if result.repaired and any(task.published) and not _gains(task.work, result.repaired[0], result.cost):
        repaired = task.paths(result.repaired[1])
        if not (must_join(task, repaired) or reconsidered(task, repaired)):
            return repaired
    if kept and kept.cost[0] > result.cost[0]:
        note_saving(task, kept.paths, paths)
    return paths


def _pushed_aside(task: Task) -> list[RunKey]:
    """The trains that the group would run into on the line, soonest first. A station has other tracks."""
    held = [holding for member in task.members for holding in member.recent]
    for graph, path in zip(task.graphs, task.expected, strict=True):
        held += (h for h in planned_holdings(graph, path) if h.place % 2 or h.begun)
    return [holding.key for holding in sorted(task.work.occupancy.in_the_way(held), key=lambda h: h.start)]


def _might_join(task: Task, paths: Sequence[Path]) -> Iterator[RunKey]:
    """The other trains that now make the group wait longer, and those that waited for one that has moved."""
    work, times = task.work, Times(task.work, task.graphs, paths)
    moved, blockers = [], []
    for key, graph, path, calls, sketched in zip(
        task.keys, task.graphs, paths, task.published, task.sketched, strict=True
    ):
        if calls and path[1:] == sketched[1:]:
            continue
        moved.append(key)
        if is_blocked(path, work.now):
            blockers += [
                (0, other) for other, entry in work.entries.items() if entry.train.status == "blocked"
            ]
        for loss in losses(work, graph, path, task.bonds, times):
            if loss.cause.train and loss.time > ((calls and event_time(calls, loss.event)) or 0):
                blockers.append((loss.time, loss.cause.train))
    yield from (key for _, key in sorted(blockers))
    yield from work.waiting_for(moved)
