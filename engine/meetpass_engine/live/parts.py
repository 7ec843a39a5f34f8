"""Splits the open trains into groups that can be planned one after another."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

from meetpass_engine.live.task import Task
from meetpass_engine.railway.timetable import Run, RunKey
from meetpass_engine.translate.graph import Graph
from meetpass_engine.translate.holdings import Path, planned_holdings

MAX_EVENTS = 800
"""Trains with more events to come than this are not planned as one group unless they run into one another."""

_Key = TypeVar("_Key", bound=Hashable)


def connected(ties: Iterable[tuple[_Key, Iterable[Hashable]]]) -> list[list[_Key]]:
    """Groups the keys that have a tie in common, directly or through others. The order is kept."""
    leaders: list[int] = []

    def leader(index: int) -> int:
        while leaders[index] != index:
            leaders[index] = leaders[leaders[index]]
            index = leaders[index]
        return index

    keys: list[_Key] = []
    first_with: dict[Hashable, int] = {}
    for index, (key, own) in enumerate(ties):
        keys.append(key)
        leaders.append(index)
        for other in {first_with.setdefault(tie, index) for tie in own}:
            leaders[leader(index)] = leader(other)
    groups: dict[int, list[_Key]] = {}
    for index, key in enumerate(keys):
        groups.setdefault(leader(index), []).append(key)
    return list(groups.values())


def first_within(sized: Iterable[tuple[RunKey, int]], limit: int) -> list[RunKey]:
    """The first trains, up to and with the one whose size reaches the limit."""
    taken = []
    for key, size in sized:
        if limit <= 0:
            break
        taken.append(key)
        limit -= size
    return taken


def independent_groups(runs: Iterable[Run]) -> list[list[RunKey]]:
    """Trains that share no station, directly or through others, cannot affect one another."""
    groups = connected((run.key, [call.station for call in run.calls]) for run in runs)
    return sorted(map(sorted, groups))


def split(task: Task) -> list[list[RunKey]]:
    """First the trains whose expected paths are clear, some at a time; then each knot of the others.

    On a large railway nearly all trains share a station with some other. As one group, every round would
    plan them all again, and one flaw in the sketch would cost them all their timetable.
    """
    held = [
        member.recent + planned_holdings(member.graph, path)
        for member, path in zip(task.members, task.expected, strict=True)
    ]
    everyone = task.work.occupancy.copy()
    everyone.add(holding for own in held for holding in own)
    ties: dict[RunKey, set[Hashable]] = {key: set() for key in task.keys}
    for key, graph, path, own in zip(task.keys, task.graphs, task.expected, held, strict=True):
        ties[key].update(_closures_met(graph, path, task.work.now))
        for other in {holding.key for holding in everyone.in_the_way(own)}:
            ties[key].update((key, other))
            ties.get(other, set()).add(other)
    for lag in (bond.lag for bond in task.all_bonds):
        for key in (lag.first, lag.second):
            ties.get(key, set()).update((lag.first, lag.second))
    clear = [key for key in task.keys if not ties[key]]
    return [*_batches(task, clear), *connected(pair for pair in ties.items() if pair[1])]


def _closures_met(graph: Graph, path: Path, now: int) -> Iterator[str]:
    for (index, start), (_, end) in pairwise(path) if graph.closed else ():
        used = {use.resource for use in graph.operations[index].uses}
        for period, closed in graph.closed.items():
            if period.resource in used and period.start_s < end - now and start - now < period.end_s:
                yield closed.id


def _batches(task: Task, keys: Sequence[RunKey]) -> Iterator[list[RunKey]]:
    batch: list[RunKey] = []
    events = 0
    for key in keys:
        batch.append(key)
        events += len(task.work.open[key].events)
        if 2 * events >= MAX_EVENTS:
            yield batch
            batch, events = [], 0
    if batch:
        yield batch
