"""Puts a group's new paths on the board, as revised trains with their reasons."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from meetpass_engine.live.board import Entry
from meetpass_engine.live.placement import location_of
from meetpass_engine.live.reasons import Times, cancellation_cause, losses, own_disturbance
from meetpass_engine.live.task import Task
from meetpass_engine.live.workspace import Workspace
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.revision import Cause, RevisedCall, RevisedTrain, TrainStatus, Wait
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.calls import reported_track, with_forecast
from meetpass_engine.translate.graph import Graph
from meetpass_engine.translate.holdings import Holding, Path, planned_holdings
from meetpass_engine.translate.notices import FAR_S, UNFORESEEN_S
from meetpass_engine.translate.objectives import longest_stay_s, off_its_tracks, score
from meetpass_engine.translate.outlook import Outlook, event_time

_IN_THE_TIMETABLE = Cause("timetable", "The timetable itself has this conflict")


def holdings_of(task: Task, train: int, path: Path) -> list[Holding]:
    """A train that an endless closure stops holds its last place for good, and nothing beyond."""
    task.work.pause()
    now = task.work.now
    planned = planned_holdings(task.graphs[train], path)
    if is_blocked(path, now):
        foreseen = (holding for holding in planned if holding.start - now < UNFORESEEN_S)
        planned = [h._replace(end=now + FAR_S) if h.end - now >= UNFORESEEN_S else h for h in foreseen]
    return task.members[train].recent + planned


def is_blocked(path: Path, now: int) -> bool:
    return path[-1][1] - now >= UNFORESEEN_S


def blocked_warning(graph: Graph) -> str:
    endless = [closed for closed in graph.closed.values() if closed.end is None]
    names = ", ".join(dict.fromkeys(f"{closed.id} ({closed.place})" for closed in endless))
    reason = (
        f"closure {names}, which has no end in sight"
        if names
        else "trains that an endless closure has stopped"
    )
    return f"{graph.outlook.run.key.train} is blocked by {reason}"


def commit(task: Task, paths: Sequence[Path]) -> None:
    work = task.work
    holdings = [holdings_of(task, train, path) for train, path in enumerate(paths)]
    work.occupancy.add(holding for own in holdings for holding in own)
    calls = [
        with_forecast(member.past, member.graph, path, _blocks(work, member.graph.outlook), work.now)
        for member, path in zip(task.members, paths, strict=True)
    ]
    work.pause()
    origins = _explain(task, paths, calls)
    for train, graph in enumerate(task.graphs):
        work.pause()
        key = task.keys[train]
        work.entries[key] = _entry(task, graph, paths[train], calls[train], holdings[train], origins[key])
    for key in task.keys:
        del work.open[key]
    work.affected.update(task.keys)


def _blocks(work: Workspace, outlook: Outlook) -> list[int]:
    neighbours = work.network.neighbours
    return [neighbours[one.station][other.station].blocks for one, other in pairwise(outlook.run.calls)]


def _explain(
    task: Task, paths: Sequence[Path], calls: Sequence[list[RevisedCall]]
) -> dict[RunKey, Cause | None]:
    """Writes each wait into its call. In time order, each inherits the origin of the train that causes it."""
    work, times = task.work, Times(task.work, task.graphs, paths)
    origins = {outlook.run.key: own_disturbance(work, outlook) for outlook in task.outlooks}
    found = [
        (loss, train)
        for train, (graph, path) in enumerate(zip(task.graphs, paths, strict=True))
        for loss in losses(work, graph, path, task.bonds, times)
    ]
    for (_, event, wait_s, cause), train in sorted(found, key=lambda pair: pair[0].time):
        key, origin = task.keys[train], cause
        if cause.train is not None and cause.kind != "order":
            other = (
                work.entries[cause.train].train.origin
                if cause.train in work.entries
                else origins.get(cause.train)
            )
            origin = other or origins[key] or _IN_THE_TIMETABLE
        elif cause.kind == "timetable":
            origin = origins[key] or _IN_THE_TIMETABLE
        origins[key] = origins[key] or origin
        wait, call = Wait(wait_s, cause, origin), calls[train][event // 2]
        calls[train][event // 2] = (
            call._replace(wait=wait) if event % 2 else call._replace(approach_wait=wait)
        )
    return origins


def _entry(
    task: Task,
    graph: Graph,
    path: Path,
    calls: Sequence[RevisedCall],
    holdings: Sequence[Holding],
    origin: Cause | None,
) -> Entry:
    work, outlook = task.work, graph.outlook
    key, leave, blocked = outlook.run.key, work.leave(outlook.run.key), is_blocked(path, work.now)
    status: TrainStatus = "blocked" if blocked else "running" if outlook.started else "planned"
    warnings = (*leave.warnings, *_doubts(work, outlook), *([blocked_warning(graph)] if blocked else []))
    origin = origin or cancellation_cause(outlook.facts)
    train = RevisedTrain(
        outlook.run, status, tuple(calls), outlook.facts.weight, leave.waived, leave.dropped, warnings, origin
    )
    waits = [wait for call in calls for wait in (call.wait, call.approach_wait) if wait]
    awaits = {wait.cause.train for wait in waits if wait.cause.train}
    awaits.update(
        bond.lag.first for bond in task.all_bonds if bond.lag.second == key and bond.id in leave.dropped
    )
    if blocked or max(leave.waived, default=-1) > outlook.place:
        awaits.update(other for other in task.keys if other != key and work.open[other].started)
    could_shorten = work.objective == "travel-time" and not outlook.started
    next_at = event_time(calls, outlook.events[0]) or NEVER
    return Entry(
        train,
        work.time_for(key),
        review_at=min(next_at, work.now + UNFORESEEN_S // 8) if blocked else next_at,
        next_at=next_at,
        place=outlook.place,
        location=location_of(work.network, outlook),
        block=graph.steps[0].block,
        holdings=tuple(holdings),
        score=score(outlook, calls, longest_stay_s(graph, path, work.now) if waits else 0),
        excuses=leave.warnings,
        inferences=outlook.inferences,
        heard_at=outlook.facts.heard_at,
        overdue_s=work.overdue_s(outlook),
        awaits=frozenset(awaits),
        waits_at=tuple(index for index, call in enumerate(calls) if call.wait),
        improvable=bool(waits) or could_shorten or off_its_tracks(work.network, graph, path),
        movable=True,
    )


def _doubts(work: Workspace, outlook: Outlook) -> Iterator[str]:
    """Reports that were accepted though they cannot be right, or that seem to be missing."""
    yield from (inference.warning for inference in outlook.inferences[-1:])
    facts, train = outlook.facts, outlook.run.key.train
    for (_, one), (_, other) in pairwise(facts.reported.items()):
        if other.time < one.time:
            yield (
                f"the reports of {train} run backwards: its {other.event} at {other.station} "
                f"is before its {one.event} at {one.station}"
            )
    report = facts.reported.get(outlook.place)
    if report and report.track is not None and not reported_track(work.network, facts, outlook.place // 2):
        yield f"{train} was reported on track {report.track!r} at {report.station}, which has no such track"
