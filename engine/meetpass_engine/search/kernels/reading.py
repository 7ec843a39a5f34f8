"""Questions about a plan: a train's route and what it waits for, and who is on a resource when."""

import math

from meetpass_engine.problem.model import NEVER
from meetpass_engine.search.kernels.basics import end_of, release_between, start_of
from meetpass_engine.search.kernels.editing import last_harmless_start
from meetpass_engine.search.kernels.jit import entry, inline, kernel
from meetpass_engine.search.kernels.layout import (
    BY_CLOSURE,
    BY_LINK,
    BY_RELEASE,
    BY_USE,
    DUSK,
    FREE,
    NONE,
    TICK_BITS,
    TICKS,
    Delays,
    Marks,
    Record,
    Reversals,
    Route,
)
from meetpass_engine.search.kernels.timing import clear_for, fixed_gap
from meetpass_engine.search.kernels.workspace import Workspace


@inline
def _note(step: Record, bound: int, other: int, resource: int, opposing: bool) -> None:
    if step.bound == FREE:
        step.bound, step.other, step.resource, step.opposing = bound, other, resource, opposing


@kernel
def _find_bound(w: Workspace, operation: Record, step: Record) -> None:
    """Note the first link, closed period or use that ends in the second in which an operation starts."""
    time = operation.time & ~TICKS
    for position in range(operation.first_link, operation.end_link):
        link = w.links[position]
        first = w.operations[link.other]
        if link.incoming and first.placed and (first.time & ~TICKS) + link.lag == time:
            _note(step, BY_LINK, first.train, NONE, False)
    for position in range(operation.first_use, operation.end_use):
        use = w.uses[position]
        resource = w.resources[use.resource]
        for index in range(resource.first_fixed, resource.end_fixed if operation.meets_fixed else 0):
            if w.fixed[index].end == time:
                _note(step, BY_CLOSURE, NONE, use.resource, False)
        other = w.uses[use.previous]
        while other.train != NONE and end_of(w, other) + use.reach >= time:
            if other.train != use.train and (end_of(w, other) & ~TICKS) + release_between(other, use) == time:
                _note(step, BY_USE, other.train, use.resource, other.direction != use.direction)
            other = w.uses[other.previous]
        index = resource.first_release
        while index != NONE:
            if clear_for(w.releases[index], use) == time:
                _note(step, BY_RELEASE, index, use.resource, w.releases[index].direction != use.direction)
            index = w.releases[index].next


@inline
def _latest_start(w: Workspace, operation: Record) -> int:
    previous = w.operations[operation.previous]
    latest: int = w.operations[operation.next].time - operation.duration
    if previous.limited or operation.next == DUSK or latest <= operation.time | TICKS:
        start: int = operation.time & ~TICKS
        return start
    if previous.meets_fixed:
        latest = min(latest, fixed_gap(w, previous, previous.time)[3])
    return min(latest, last_harmless_start(w, operation, False)) & ~TICKS


@entry
def read_route(w: Workspace, number: int, route: Route) -> None:
    """Fill in a step for each of a train's operations. The entry's has nothing in it."""
    index = w.trains[number].entry
    for position in range(1, len(route)):
        index = w.operations[index].next
        operation, step = w.operations[index], route[position]
        step.time, step.node = operation.time, w.reference[index].node
        step.latest = _latest_start(w, operation)
        if operation.time & ~TICKS > operation.earliest:
            _find_bound(w, operation, step)


@entry
def added_delays(w: Workspace, foreseen_until: int, delays: Delays) -> None:
    """Fill in for each changed train how much more delay it has than its reference.

    One whose route ends beyond what is foreseen gets no number.
    """
    for number in range(len(delays)):
        train, delay = w.trains[number], delays[number]
        index = w.operations[train.entry].next if train.changed and train.entry != DUSK else DUSK
        while index != DUSK:
            time, reference = w.operations[index].time, w.reference[index]
            if reference.due_s < NEVER:
                late_s = max(reference.due_s, time >> TICK_BITS) - max(
                    reference.due_s, reference.time >> TICK_BITS
                )
                delay.at_stops_s, delay.at_last_s = delay.at_stops_s + late_s, late_s
            if time >= foreseen_until:
                delay.at_stops_s = delay.at_last_s = math.nan
            index = w.operations[index].next


@entry
def greatest_shift(w: Workspace) -> int:
    """The most that any operation has moved from its reference."""
    shift = 0
    for number in range(len(w.trains)):
        train = w.trains[number]
        index = w.operations[train.entry].next if train.changed and train.entry != DUSK else DUSK
        while index != DUSK:
            shift = max(shift, abs(w.operations[index].time - w.reference[index].time))
            index = w.operations[index].next
    return shift


@entry
def find_reversals(w: Workspace, number: int, shift: int, found: Reversals) -> int:
    """List the uses of lines with which a train's have changed places, as far as there is room.

    Gives their number. No operation may be further than `shift` from its reference.
    """
    count, index = 0, w.operations[w.trains[number].entry].next
    while index != DUSK:
        operation, own = w.operations[index], w.reference[index]
        for forwards in range(2 if own.is_line and operation.end_use > operation.first_use else 0):
            use = w.uses[operation.first_use]
            other = w.uses[use.next if forwards else use.previous]
            sign = 1 if forwards else -1
            while other.train != NONE and sign * (start_of(w, other) - own.time) <= shift:
                theirs = w.reference[other.operation]
                if sign * (theirs.time - own.time) < 0 and other.train != number:
                    if count < len(found):
                        row = found[count]
                        row.node, row.other, row.other_node = own.node, other.train, theirs.node
                    count += 1
                other = w.uses[other.next if forwards else other.previous]
        index = operation.next
    return count


@inline
def _holder_of(w: Workspace, resource: int) -> int:
    """The train that is on a resource now, or `NONE`."""
    use = w.uses[w.uses[w.resources[resource].head].next]
    train: int = use.train
    return train if train != NONE and use.operation == w.trains[train].entry else NONE


@entry
def is_free(w: Workspace, resource: int, direction: int, start: int, clear: int, opposing_clear: int) -> bool:
    """Whether a use that keeps a resource from `start` until it is clear would fit between the others."""
    other = w.uses[w.uses[w.resources[resource].head].next]
    while other.train != NONE:
        follows = other.direction == direction
        is_before = (end_of(w, other) & ~TICKS) + (
            other.release if follows else other.opposing_release
        ) <= start
        if not (is_before or (clear if follows else opposing_clear) <= start_of(w, other)):
            return False
        other = w.uses[other.next]
    return True


@entry
def mark_obstacles(w: Workspace, number: int, marks: Marks) -> None:
    """Mark the trains that may keep one from finding a path.

    They are the next to take what it has of a route, the nearest that stands on its way, and linked ones.
    """
    train, nearest = w.trains[number], NONE
    for index in range(train.entry, train.exit + 1):
        operation = w.operations[index]
        for position in range(operation.first_link, operation.end_link):
            marks[w.operations[w.links[position].other].train] = True
        for position in range(operation.first_use, operation.end_use):
            use = w.uses[position]
            if operation.placed and w.uses[use.next].train != NONE:
                marks[w.uses[use.next].train] = True
            holder = _holder_of(w, use.resource)
            stage = w.reference[index].stage
            if holder != NONE and holder != number and (nearest < 0 or nearest == stage):
                marks[holder], nearest = True, stage


@entry
def mark_predecessors(w: Workspace, number: int, marks: Marks) -> None:
    """Mark the trains that go before one on any resource of its route, or are linked to it."""
    index = w.trains[number].entry
    while index != DUSK:
        operation = w.operations[index]
        for position in range(operation.first_link, operation.end_link):
            marks[w.operations[w.links[position].other].train] = True
        for position in range(operation.first_use, operation.end_use):
            other = w.uses[w.uses[position].previous]
            while other.train != NONE:
                marks[other.train] = True
                other = w.uses[other.previous]
        index = operation.next
