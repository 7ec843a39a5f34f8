"""Chooses the trains of a move: one that waits, or what it waits for, and some that are close to those."""

import math

from meetpass_engine.search.kernels.basics import (
    random_below,
    random_share,
    start_of,
)
from meetpass_engine.search.kernels.jit import inline, kernel
from meetpass_engine.search.kernels.layout import (
    DAWN,
    DUSK,
    NONE,
    SECOND,
    TICKS,
    Record,
)
from meetpass_engine.search.kernels.workspace import Workspace

# The chance of each choice.
_BY_URGENCY = 0.85
_AT_A_WAIT = 0.9
_TO_THE_CAUSE = 0.4
_WITH_BLOCKER = 0.3
_ONE_MORE_TRAIN = 0.5

_WITHOUT_WAIT = 0.01
"""The weight of an operation without a wait, where a wait of one second has 1."""
_TIME_APART = 0.05
"""What a second from the time of the move counts, against a second between two trains."""


@inline
def _pick_train(w: Workspace) -> int:
    """A train in focus: any, or one by how much it loses to the others."""
    state = w.state[0]
    if random_share(state) < _BY_URGENCY:
        total = 0.0
        for position in range(state.focused):
            total += w.trains[w.focus[position]].urgency
        left = total * random_share(state)
        for position in range(state.focused):
            number: int = w.focus[position]
            left -= w.trains[number].urgency
            if left < 0:
                return number
    anyone: int = w.focus[random_below(state, state.focused)]
    return anyone


@inline
def wait_for(w: Workspace, operation: Record) -> int:
    previous = w.operations[operation.previous]
    wait: int = (operation.time & ~TICKS) - max(operation.earliest, previous.time + previous.duration)
    return wait


@kernel
def _neighbour(w: Workspace, index: int, forwards: bool) -> int:
    """The operation of another train that is nearest before or after this one on a resource, or `NONE`."""
    operation = w.operations[index]
    found, nearest = NONE, 0
    for position in range(operation.first_use, operation.end_use):
        other = w.uses[position]
        while other.train == operation.train:
            other = w.uses[other.next if forwards else other.previous]
        distance = abs(start_of(w, other) - operation.time)
        if other.train != NONE and (found == NONE or distance < nearest):
            found, nearest = other.operation, distance
    return found


@inline
def _cause(w: Workspace, index: int) -> int:
    """Where the train that holds up an operation last waited itself; failing that, where it holds it up."""
    blocker = _neighbour(w, index, False)
    if blocker == NONE:
        return index
    index = blocker
    while index != DAWN and wait_for(w, w.operations[index]) <= 0:
        index = w.operations[index].previous
    return blocker if index == DAWN else index


@kernel
def _pick_operation(w: Workspace, train: Record, by_wait: bool) -> int:
    """An operation on the train's route: any, or one that it waits for, by the length of the wait."""
    chosen: int = train.entry
    total, index = 0.0, train.entry
    while index != DUSK:
        operation = w.operations[index]
        if operation.end_use > operation.first_use:
            wait = wait_for(w, operation)
            weight = math.sqrt(wait / SECOND) if by_wait and wait > 0 else _WITHOUT_WAIT
            total += weight
            if random_share(w.state[0]) * total < weight:
                chosen = index
        index = operation.next
    return chosen


@inline
def _in_group(w: Workspace, number: int, size: int) -> bool:
    found = False
    for position in range(size):
        found |= w.group[position] == number
    return found


@kernel
def _nearest_rival(w: Workspace, train: Record, around: int, size: int) -> int:
    """An operation of a train outside the group that comes close to this train, near a time.

    Each train's distance is scaled by a factor drawn once a move, so any neighbour has a chance.
    """
    state = w.state[0]
    found, best, index = NONE, math.inf, train.entry
    while index != DUSK:
        operation = w.operations[index]
        for position in range(operation.first_use, operation.end_use):
            use = w.uses[position]
            for side in range(2):
                other = w.uses[use.next if side else use.previous]
                if other.train == NONE or _in_group(w, other.train, size):
                    continue
                if side:
                    gap = start_of(w, other) - w.operations[operation.next].time
                else:
                    gap = operation.time - w.operations[w.operations[other.operation].next].time
                apart = (
                    max(0, gap - use.reach) + _TIME_APART * abs(operation.time - around) + state.usual // 2
                )
                if w.trains[other.train].noise_round != state.moves:
                    w.trains[other.train].noise_round = state.moves
                    w.trains[other.train].noise = random_share(state) ** 2
                apart *= w.trains[other.train].noise
                if apart < best:
                    found, best = other.operation, apart
        index = operation.next
    return found


@kernel
def pick_group(w: Workspace) -> tuple[int, int]:
    """Fill `group` with trains that are in each other's way. Gives their number and the time it happens."""
    state = w.state[0]
    index = _pick_operation(w, w.trains[_pick_train(w)], random_share(state) < _AT_A_WAIT)
    while random_share(state) < _TO_THE_CAUSE:
        index = _cause(w, index)
    w.group[0], around = w.operations[index].train, w.operations[index].time
    size, wanted = 1, 1
    while wanted < len(w.group) and random_share(state) < _ONE_MORE_TRAIN:
        wanted += 1
    if random_share(state) < _WITH_BLOCKER:
        other = _neighbour(w, index, False)
        if other != NONE:
            size += wanted > 1
            w.group[size - 1], around = w.operations[other].train, w.operations[other].time
    for _ in range(wanted - size):
        other = _nearest_rival(w, w.trains[w.group[random_below(state, size)]], around, size)
        if other != NONE:
            w.group[size] = w.operations[other].train
            size += 1
    return size, around
