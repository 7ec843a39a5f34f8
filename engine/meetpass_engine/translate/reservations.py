"""The trains that stay as they are, as reservations for a group to keep clear of."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from meetpass_engine.problem.model import Reservation
from meetpass_engine.translate.graph import Graph
from meetpass_engine.translate.holdings import Holding, Occupancy, Path
from meetpass_engine.translate.layout import Layout

Span = tuple[int, int]


class Needs(NamedTuple):
    """What one train may ask of the resources."""

    spans: dict[int, Span]
    """For each, from the earliest that the train could take it until its expected path is past there."""
    handovers: set[tuple[int, int]]
    """The tight tracks of its sketched path, each with an instant at which it comes or goes."""


def needs_of(layout: Layout, graph: Graph, sketched: Path, expected: Path, now: int) -> Needs:
    alone, present, steps = graph.outlook.alone, graph.outlook.place, graph.steps
    leaves = {steps[index].place: time for (index, _), (_, time) in pairwise(expected)}
    spans = {}
    for resource, operations in graph.needs.items():
        first, last = steps[operations[0]].place, steps[operations[-1]].place
        start = alone[first] if first > present else now
        spans[resource] = start, leaves.get(last, start)
    handovers = {
        (use.resource, time)
        for (index, start), (_, end) in (pairwise(sketched) if layout.tight_tracks else ())
        for use in graph.operations[index].uses
        if use.resource in layout.tight_tracks
        for time in (start, end)
    }
    return Needs(spans, handovers)


def reserve(
    layout: Layout, needs: Sequence[Needs], others: Occupancy, reach_s: int, now: int
) -> tuple[list[Reservation], list[Holding]]:
    """The other trains' holdings that the group could run into: those to reserve, and those already begun.

    They are taken until `reach_s` past what is needed. With no reach, only what is over counts.

    Search lets a train touch a reservation, which on a tight track could be a swap. So that is reserved
    for a second more at each end, but for where a sketch has the handover already.
    """
    tight, handovers = layout.tight_tracks, set[tuple[int, int]]().union(*(one.handovers for one in needs))
    reservations, begun = [], []
    for resource, (since, until) in _joined(one.spans for one in needs).items():
        if not reach_s:
            found = others.near(resource, since, until)
            begun += [held for held in found if held.over or (held.begun and held.end <= now)]
            continue
        is_tight = resource in tight
        for holding in others.near(resource, since, until + reach_s):
            start, end, _, use, _, is_fact, _ = holding
            if is_fact or start < now:
                begun.append(holding)
                continue
            if is_tight:
                start, end = (
                    start - ((resource, start) not in handovers),
                    end + ((resource, end) not in handovers),
                )
            reservations.append(tuple.__new__(Reservation, (use, start - now, end - now)))
    return reservations, begun


def _joined(spans: Iterable[dict[int, Span]]) -> dict[int, Span]:
    whole: dict[int, Span] = {}
    for own in spans:
        shared = [(resource, whole[resource], own[resource]) for resource in whole.keys() & own.keys()]
        whole.update(own)
        for resource, (start, end), (own_start, own_end) in shared:
            whole[resource] = min(start, own_start), max(end, own_end)
    return whole
