"""Facts win: where no plan keeps every rule, gives up the least that makes one possible, and says so."""

from collections.abc import Iterator, Sequence
from itertools import combinations

from meetpass_engine.live.bonds import dropping
from meetpass_engine.live.freeze import frozen_events
from meetpass_engine.live.member import UnroutableError, present_closures, track_orders
from meetpass_engine.live.task import Task
from meetpass_engine.live.workspace import Leave, Workspace
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.result import Result
from meetpass_engine.search.solver import solve
from meetpass_engine.search.stop import Deadline, MaxIterations

_PROOF_S = 0.5
"""For deciding exactly whether a few trains can be planned."""
_FALLBACK_S = 3.0
"""For the exact search of a whole group in which the heuristic found no plan."""
_WAIVER_LENGTHS = (1, 2, 3, 4, 6, 8, 16, 64, 10**6)

Easing = dict[RunKey, Leave]


def greedy(task: Task, exact_s: float = 0) -> Result:
    """The heuristic's plan. Where it finds none, the exact search gets `exact_s`."""
    problem, sketch = task.problem, task.sketch
    stop = Deadline(exact_s) if exact_s else MaxIterations(0)
    with task.work.timing("fallback" if exact_s else "greedy"):
        return solve(problem, stop, method="greedy", initial=sketch, workers=1, wait_in_stations=True)


def solve_by_themselves(work: Workspace, keys: Sequence[RunKey]) -> tuple[Task, Result]:
    """A plan for some trains with the railway to themselves, relaxing whatever that takes."""
    while True:
        task = Task(work, keys)
        result = greedy(task)
        if result.plan is not None:
            return task, result
        stuck = _committed(task, [keys[train] for train in result.stuck])
        if work.allow_all(_as_before(work, stuck)):
            continue
        if not stuck or _possible(work, stuck):
            if work.allow_all(_thawing(work, stuck)):
                continue
            result = greedy(task, _FALLBACK_S)
            if result.plan is not None:
                return task, result
            stuck = _committed(task, keys) or list(keys)
        _ease(work, _core(work, stuck))


def _as_before(work: Workspace, stuck: Sequence[RunKey]) -> Easing:
    """While no stuck train has moved, their deadlock stands. To prove it each time could take seconds."""
    entries = [work.before.get(key) for key in stuck]
    unmoved = [old for old in entries if old and old.place == work.open[old.train.key].place]
    return {
        old.train.key: Leave(old.train.waived, warnings=old.excuses)
        for old in (unmoved if len(unmoved) == len(stuck) and work.base else ())
        if max(old.train.waived, default=-1) > old.place and old.train.run is work.open[old.train.key].run
    }


def _committed(task: Task, keys: Sequence[RunKey]) -> list[RunKey]:
    """Any other train can wait outside until the line is clear, so it is in no deadlock."""
    problem = task.problem
    tied = {task.keys[train] for link in problem.links for train in (link.first_train, link.second_train)}
    for key, operations in zip(task.keys, problem.trains, strict=True):
        if task.work.open[key].started or operations[1].latest_s != NEVER:
            tied.add(key)
    return [key for key in keys if key in tied]


def _possible(work: Workspace, keys: Sequence[RunKey], exact_s: float = _PROOF_S) -> bool:
    return greedy(Task(work, keys), exact_s).plan is not None


def _core(work: Workspace, keys: Sequence[RunKey]) -> list[RunKey]:
    """Trains that have no plan together, though they would have without any one of them."""
    core = list(keys)
    for key in keys:
        rest = [other for other in core if other != key]
        if rest and not _possible(work, rest):
            core = rest
    return core


def _ease(work: Workspace, core: Sequence[RunKey]) -> None:
    """Applies the first easing that is enough by itself or, failing that, the first that is new."""
    easings = list(_easings(work, core))
    before = dict(work.leaves)
    for easing in easings:
        if work.allow_all(easing) and _possible(work, core, 0):
            return
        work.leaves = dict(before)
    if not any(work.allow_all(easing) for easing in easings):
        raise UnroutableError(core[-1])


def _thawing(work: Workspace, keys: Sequence[RunKey]) -> Easing:
    return {key: Leave(thawed_from=0) for key in keys if frozen_events(work, work.open[key])}


def _easings(work: Workspace, core: Sequence[RunKey]) -> Iterator[Easing]:
    """From the least to the most: the freeze, orders, linking rules, closures, and last the track itself."""
    frozen = [(key, event) for key in core for event in reversed(frozen_events(work, work.open[key]))]
    yield from ({key: Leave(thawed_from=event)} for key, event in frozen)
    yield _thawing(work, core)
    task = Task(work, core)
    for key, outlook in zip(core, task.outlooks, strict=True):
        yield from ({key: leave} for leave in track_orders(outlook))
    for bond in sorted(task.bonds, key=lambda bond: bond.cause.kind != "order"):
        if bond.lag.second in core:
            yield dropping(bond, "no plan can keep it")
    for key, outlook, operations in zip(core, task.outlooks, task.problem.trains, strict=True):
        if not outlook.started and operations[1].latest_s != NEVER:
            warning = f"{key.train} has to wait outside {outlook.run.calls[outlook.first // 2].station}"
            yield {key: Leave(dropped=frozenset(["entry"]), warnings=(warning,))}
        yield from ({key: leave} for leave in present_closures(work, outlook, NEVER))
    yield from _sharing_a_place(task)
    for length in _WAIVER_LENGTHS:
        for key, outlook in zip(core, task.outlooks, strict=True):
            if outlook.started:
                places = frozenset(outlook.events[:length])
                near = outlook.run.calls[(outlook.place + 1) // 2].station
                yield {key: Leave(places, warnings=(_deadlock(core, key, near),))}


def _sharing_a_place(task: Task) -> Iterator[Easing]:
    """Two trains can be on one section already, though a separation forbids it."""
    for one, other in combinations(task.graphs, 2):
        held = {use.resource for use in one.operations[0].uses}
        if any(use.resource in held for use in other.operations[0].uses):
            key, place = other.outlook.run.key, other.outlook.place
            near = other.outlook.run.calls[(place + 1) // 2].station
            warning = f"{one.outlook.run.key.train} and {key.train} are not kept apart near {near}"
            yield {key: Leave(frozenset([place]), warnings=(warning,))}


def _deadlock(core: Sequence[RunKey], waived: RunKey, near: str) -> str:
    *others, last = (key.train for key in core)
    who = f"{', '.join(others)} and {last} are deadlocked" if others else f"{last} has no lawful way on"
    return f"{who} near {near}; the times of {waived.train} assume that it gets past all the same"
