"""A store as a `Problem`, for the methods that do not work on arrays: CP-SAT and the papers' heuristics."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from meetpass_engine.plan.store import Store
from meetpass_engine.problem.model import (
    NEVER,
    ClosedPeriod,
    Link,
    Objective,
    Operation,
    Problem,
    StartCost,
    StayCost,
    Use,
)
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.kernels.layout import FOREVER, NONE, ROUTE_STEP, TICK_BITS, Records
from meetpass_engine.search.kernels.workspace import Workspace
from meetpass_engine.search.schedule import Packed

_RANKS = 3


def packed(store: Store) -> Packed:
    """A copy of a store for the search. No train may have been retired from it."""
    origin = store.now - 1
    return Packed(store.workspace.copy(), _RANKS, origin, cache(partial(unpack, store, origin)))


def times_of(store: Store) -> Records:
    """A store's plan as the search has it: a time for each operation, or `FOREVER` off the routes."""
    operations = store.workspace.operations
    return np.where(operations["placed"], operations["time"], FOREVER)


def routes_in(store: Store, times: Records, besides: Records | None = None) -> dict[RunKey, Records]:
    """The routes of such a plan, but for those that it has in common with another."""
    w, routes = store.workspace, {}
    for key, (entry, last) in zip(store.keys, _rows(w.trains, "entry", "exit"), strict=True):
        own = times[entry : last + 1]
        if key and (besides is None or not np.array_equal(own, besides[entry : last + 1])):
            placed = np.flatnonzero(own < FOREVER)
            route = routes[key] = np.zeros(len(placed), ROUTE_STEP)
            route["time"], route["node"] = own[placed], w.reference["node"][entry + placed]
    return routes


def unpack(store: Store, origin: int) -> Problem:
    """The store's trains by their numbers, with times from `origin`: the present, or the second before.

    What is frozen is kept by masks and links. A closed period is put on a twin of its resource, which the
    place where a train stands does without.
    """
    w, count = store.workspace, len(store.workspace.resources)
    twins = {resource: count + n for n, resource in enumerate(np.unique(w.fixed["resource"]).tolist())}
    periods = _rows(w.fixed, "resource", "start", "end")
    return Problem(
        tuple(_operations(w, train, twins, origin, store.now) for train in w.trains),
        count + len(twins),
        tuple(_objective(w, rank, origin) for rank in range(_RANKS)),
        tuple(
            ClosedPeriod(twins[own], _since(start, origin), _since(end, origin))
            for own, start, end in periods
        ),
        links=(*_links(w), *_frozen_orders(w)),
    )


def _rows(records: Records, *fields: str) -> Iterator[tuple[int, ...]]:
    return zip(*(records[field].tolist() for field in fields), strict=True)


def _since(ticks: int, origin: int) -> int:
    seconds = ticks >> TICK_BITS
    return NEVER if seconds >= NEVER else seconds - origin


def _operations(
    w: Workspace, train: Records, twins: dict[int, int], origin: int, now: int
) -> tuple[Operation, ...]:
    entry, end = int(train["entry"]), int(train["exit"]) + 1
    own, stages = w.operations[entry:end], w.reference["stage"][entry:end]
    masked = (np.isin(stages, stages[own["frozen"]]) & ~own["frozen"]).tolist()
    first_use, first_successor = int(own["first_use"][0]), int(own["first_successor"][0])
    fields = "resource", "release", "direction", "opposing_release", "momentary"
    uses = [
        Use(resource, release >> TICK_BITS, direction, opposing >> TICK_BITS, bool(momentary))
        for resource, release, direction, opposing, momentary in _rows(
            w.uses[first_use : own["end_use"][-1]], *fields
        )
    ]
    successors = (w.successors[first_successor : own["end_successor"][-1]] - entry).tolist()
    spans = _rows(own, "first_use", "end_use", "first_successor", "end_successor", "meets_fixed")
    times = _rows(own, "duration", "earliest", "latest", "max_duration")
    operations = []
    for index, (span, (duration, earliest, latest, longest)) in enumerate(zip(spans, times, strict=True)):
        held = uses[span[0] - first_use : span[1] - first_use]
        earliest_s = max(0, _since(earliest, origin))
        if index:
            earliest_s = max(
                [earliest_s, *(_cleared(w, use, int(own["train"][0]), origin, now) for use in held)]
            )
        held += [Use(twins[use.resource]) for use in held if span[4] and use.resource in twins]
        operations.append(
            Operation(
                (duration >> TICK_BITS) - (0 if index else origin - (now - 1)),
                tuple(successors[span[2] - first_successor : span[3] - first_successor]),
                tuple(held),
                earliest_s,
                -1 if masked[index] else _since(latest, origin) if index else 0,
                _since(longest, 0),
            )
        )
    return tuple(operations)


def _cleared(w: Workspace, use: Use, train: int, origin: int, now: int) -> int:
    """When the past lets a use begin. No train may slip through another's place before that one's entry."""
    resource = w.resources[use.resource]
    first = w.uses[w.uses[resource["head"]]["next"]]
    is_held = (
        origin == now
        and first["train"] not in (NONE, train)
        and first["operation"] == w.trains[first["train"]]["entry"]
    )
    time_s, index = int(is_held), resource["first_release"]
    while index != NONE:
        release = w.releases[index]
        if release["train"] != train:
            clear = release["clear" if release["direction"] == use.direction else "opposing_clear"]
            time_s = max(time_s, _since(int(clear), origin))
        index = release["next"]
    return time_s


def _objective(w: Workspace, rank: int, origin: int) -> Objective:
    starts, stays = [], []
    for number, (entry, first, end) in enumerate(_rows(w.trains, "entry", "first_term", "end_term")):
        terms = w.terms[first:end]
        fields = "operation", "threshold_s", "per_second", "fixed", "allowance_s", "stay"
        for operation, threshold, per_second, fixed, allowance_s, stay in _rows(
            terms[terms["rank"] == rank], *fields
        ):
            threshold_s = threshold - origin if threshold else 0
            if stay:
                stays.append(StayCost(number, operation - entry, allowance_s, threshold_s, per_second))
            elif per_second or fixed:
                starts.append(StartCost(number, operation - entry, threshold_s, per_second, fixed))
    return Objective(tuple(starts), tuple(stays), "max" if rank == 0 and w.state[0]["is_maximum"] else "sum")


def _side(w: Workspace, operation: int) -> tuple[int, tuple[int, ...]]:
    """An operation's train, and all operations of its stage."""
    number = int(w.operations[operation]["train"])
    stages = w.reference["stage"][w.trains[number]["entry"] : w.trains[number]["exit"] + 1]
    return number, tuple(np.flatnonzero(stages == w.reference[operation]["stage"]).tolist())


def _links(w: Workspace) -> list[Link]:
    pairs = (
        (int(link["other"]), operation, int(link["lag"]) >> TICK_BITS)
        for operation in np.flatnonzero(w.operations["linked"]).tolist()
        for link in w.links[w.operations[operation]["first_link"] : w.operations[operation]["end_link"]]
        if link["incoming"]
    )
    return list(
        dict.fromkeys(Link(*_side(w, first), *_side(w, second), lag_s) for first, second, lag_s in pairs)
    )


def _frozen_orders(w: Workspace) -> Iterator[Link]:
    """A train that is about to enter a block stays ahead of those that are to follow it there."""
    operations, uses = w.operations, w.uses
    for index in np.flatnonzero(operations["frozen"] & w.reference["is_line"]).tolist():
        frozen = operations[index]
        if frozen["first_use"] == frozen["end_use"] or not frozen["duration"]:
            continue
        first = int(frozen["train"]), (index - int(w.trains[frozen["train"]]["entry"]),)
        use = uses[uses[frozen["first_use"]]["next"]]
        while use["train"] != NONE:
            if use["train"] != frozen["train"]:
                # It has several operations for one block where it may stop or run through.
                number, stage = _side(w, int(use["operation"]))
                entries = operations["first_use"][w.trains[number]["entry"] + np.array(stage)]
                in_block = uses["resource"][entries] == use["resource"]
                yield Link(*first, number, tuple(np.array(stage)[in_block].tolist()), 1)
            use = uses[use["next"]]
