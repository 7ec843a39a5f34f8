"""Some trains' graphs, among other trains that stay as they are, as one problem."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from meetpass_engine.problem.model import NEVER, Link, Objective, Operation, Plan, Problem, Reservation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.graph import Graph
from meetpass_engine.translate.holdings import Holding, Occupancy, Path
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
    recent: Iterable[Holding],
    others: Occupancy,
    now: int,
    among_others: bool,
) -> Problem:
    """`floors` are instants that events may not precede, and `recent` the trains' own past holdings.

    A holding that has begun cannot be got ahead of, so it bounds the operations that need its resource.
    Any other of the `others` is reserved. Without `among_others`, only what is over counts.
    """
    needed_from: dict[int, int] = {}
    for graph in graphs:
        alone, present, steps = graph.outlook.alone, graph.outlook.place, graph.steps
        for resource, operations in graph.needs.items():
            place = steps[operations[0]].place
            time = alone[place] if place > present else now
            if time < needed_from.get(resource, NEVER):
                needed_from[resource] = time
    begun: dict[int, list[Holding]] = {}
    for holding in recent:
        begun.setdefault(holding.use.resource, []).append(holding)
    reservations = []
    for resource, time in needed_from.items():
        for holding in others.on(resource):
            if holding.end + layout.longest_gap_s < time:
                continue
            if not among_others and not (holding.begun and holding.end <= now):
                continue
            if holding.begun or holding.start < now:
                begun.setdefault(resource, []).append(holding)
            else:
                reservations.append(Reservation(holding.use, holding.start - now, holding.end - now))
    trains = {graph.outlook.run.key: train for train, graph in enumerate(graphs)}

    def side(key: RunKey, event: int) -> tuple[int, tuple[int, ...]]:
        return trains[key], tuple(graphs[trains[key]].starts[event])

    return Problem(
        tuple(_bounded(graph, floors.get(graph.outlook.run.key, {}), begun, now) for graph in graphs),
        len(layout.resources),
        objectives,
        tuple({period: None for graph in graphs for period in graph.closed}),
        tuple(reservations),
        tuple(
            Link(*side(lag.first, lag.first_event), *side(lag.second, lag.second_event), lag.lag_s)
            for lag in lags
        ),
    )


def paths_of(plan: Plan, trains: int, now: int) -> list[Path]:
    paths: list[Path] = [[] for _ in range(trains)]
    for time_s, train, operation in plan:
        paths[train].append((operation, now + time_s))
    return paths


def _bounded(
    graph: Graph, floors: Mapping[int, int], begun: Mapping[int, list[Holding]], now: int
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
    operations = list(graph.operations)
    for index, time in earliest.items():
        if time - now > operations[index].earliest_s:
            operations[index] = operations[index]._replace(earliest_s=time - now)
    return tuple(operations)
