"""Some trains' graphs, among other trains that stay as they are, as one problem."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from meetpass_engine.problem.model import Link, Objective, Operation, Plan, Problem, Reservation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.graph import Graph
from meetpass_engine.translate.holdings import Holding, Path
from meetpass_engine.translate.layout import Layout


class Lag(NamedTuple):
    """One train's event comes at least `lag_s` after another train's."""

    first: RunKey
    first_event: int
    second: RunKey
    second_event: int
    lag_s: int


def assemble(
    layout: Layout,
    graphs: Sequence[Graph],
    objectives: tuple[Objective, ...],
    lags: Iterable[Lag],
    floors: Mapping[RunKey, Mapping[int, int]],
    reservations: Iterable[Reservation],
    facts: Iterable[Holding],
    now: int,
) -> Problem:
    """`floors` are instants that events may not precede.

    `facts` are holdings that have begun. No train can get ahead of one, so it bounds the operations that
    need its resource.
    """
    begun: dict[int, list[Holding]] = {}
    for holding in facts:
        begun.setdefault(holding.use.resource, []).append(holding)
    handovers, not_yet = _handovers(graphs)
    trains = {graph.outlook.run.key: train for train, graph in enumerate(graphs)}

    def side(key: RunKey, event: int) -> tuple[int, tuple[int, ...]]:
        return trains[key], tuple(graphs[trains[key]].starts[event])

    return Problem(
        tuple(
            _bounded(graph, floors.get(graph.outlook.run.key, {}), begun, not_yet[train], now)
            for train, graph in enumerate(graphs)
        ),
        len(layout.resources),
        objectives,
        tuple({period: None for graph in graphs for period in graph.closed}),
        tuple(reservations),
        tuple(
            Link(*side(lag.first, lag.first_event), *side(lag.second, lag.second_event), lag.lag_s)
            for lag in lags
        )
        + tuple(handovers),
    )


def paths_of(plan: Plan, trains: int, now: int) -> list[Path]:
    paths: list[Path] = [[] for _ in range(trains)]
    for time_s, train, operation in plan:
        paths[train].append((operation, now + time_s))
    return paths


def _handovers(graphs: Sequence[Graph]) -> tuple[list[Link], list[list[int]]]:
    """Keeps a train from slipping through another's present place before that one takes it, at second 0.

    Where the holder could hand the place over within that second, a link has it leave first. Any other
    such operation is listed, by train, to start a second later.
    """
    holders = {
        use.resource: (train, use) for train, graph in enumerate(graphs) for use in graph.operations[0].uses
    }
    links: list[Link] = []
    not_yet: list[list[int]] = [[] for _ in graphs]
    for train, graph in enumerate(graphs):
        held = {use.resource for use in graph.operations[0].uses}
        for resource in (holders.keys() - held) & graph.needs.keys():
            holder, use = holders[resource]
            entry = graphs[holder].operations[0]
            for index in graph.needs[resource]:
                if graph.operations[index].min_duration_s or graph.operations[index].earliest_s > 0:
                    continue
                faces = not held.isdisjoint(graphs[holder].needs)
                if entry.min_duration_s or use.release_s or faces or graphs[holder].outlook.place % 2:
                    not_yet[train].append(index)
                else:
                    links.append(Link(holder, entry.successors, train, (index,), 0))
    return links, not_yet


def _bounded(
    graph: Graph,
    floors: Mapping[int, int],
    begun: Mapping[int, list[Holding]],
    not_yet: Iterable[int],
    now: int,
) -> tuple[Operation, ...]:
    outlook = graph.outlook
    earliest = {index: time for event, time in floors.items() for index in graph.starts[event]}
    held = {use.resource for use in graph.operations[0].uses}
    for resource in begun.keys() & graph.needs.keys():
        for index in graph.needs[resource]:
            # What the train holds in its present place, it does not take anew.
            if resource in held and graph.steps[index].place == outlook.place:
                continue
            use = next(use for use in graph.operations[index].uses if use.resource == resource)
            for holding in begun[resource]:
                if holding.key != outlook.run.key:
                    earliest[index] = max(earliest.get(index, now), holding.clear_at(use))
    for index in not_yet:
        earliest[index] = max(earliest.get(index, now), now + 1)
    operations = list(graph.operations)
    for index, time in earliest.items():
        if time - now > operations[index].earliest_s:
            operations[index] = operations[index]._replace(earliest_s=time - now)
    return tuple(operations)
