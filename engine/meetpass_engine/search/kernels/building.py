"""Makes a whole plan: from nothing, train by train, or from a sketch of routes and orders."""

import math

from meetpass_engine.search.kernels.basics import close_edit, save_operation
from meetpass_engine.search.kernels.costs import (
    book_cost,
    book_energy,
    estimate_ahead,
    keep_if_best,
    start_value,
    stay_value,
)
from meetpass_engine.search.kernels.editing import end_route_at, hold_back, insert, link_use
from meetpass_engine.search.kernels.jit import entry, inline, kernel
from meetpass_engine.search.kernels.layout import (
    ANY_PUSH,
    DAWN,
    DUSK,
    FIRST_OPERATION,
    FOREVER,
    NONE,
    SECOND,
    TICKS,
    Numbers,
    Record,
)
from meetpass_engine.search.kernels.timing import enqueue, fixed_gap, settle
from meetpass_engine.search.kernels.workspace import Workspace

_USUAL_PUSH = 1800 * SECOND
_PUSH_PRICE = 1.5
"""A push is priced by the pushed train's own loss. This allows for what it passes on."""
_PUSH_TOLL = 0.05
_INSERTION_VISITS = 40


@kernel
def estimate(w: Workspace, train: Record) -> None:
    """Work out all that is derived from a train's part in the objectives."""
    estimate_ahead(w, train)
    first = w.operations[train.entry]
    train.least_energy = first.rate * max(0.0, (first.arrival - first.remaining) / SECOND - first.due_s)
    book_energy(w, train)
    train.slack_known = False


@entry
def set_cap(w: Workspace, cap: int) -> None:
    """Set what a maximum may reach for free."""
    w.state[0].cap = cap
    for number in range(len(w.trains)):
        estimate(w, w.trains[number])


@entry
def cost_alone(w: Workspace, rank: int) -> int:
    """A true lower bound on an objective: every start at its earliest, and each train by its cheapest route.

    `limit` and `free` serve as scratch space, for the earliest start and the least cost up to it.
    """
    is_maximum = rank == 0 and w.state[0].is_maximum
    total = 0
    for number in range(len(w.trains)):
        train = w.trains[number]
        if train.exit < train.entry:  # it has been retired
            continue
        train.slack_known = False
        for index in range(train.entry + 1, train.exit + 1):
            w.operations[index].limit = w.operations[index].free = FOREVER
        w.operations[train.entry].limit, w.operations[train.entry].free = -FOREVER, 0
        for index in range(train.entry, train.exit + 1):
            operation = w.operations[index]
            if operation.limit == FOREVER:
                continue
            start = max(operation.limit, operation.earliest)
            for position in range(operation.first_term, operation.end_term):
                term = w.terms[position]
                if term.rank == rank and not (term.stay and index == train.exit):
                    end = start + operation.duration
                    value = stay_value(term, start, end) if term.stay else start_value(term, start)
                    operation.free = max(operation.free, value) if is_maximum else operation.free + value
            for position in range(operation.first_successor, operation.end_successor):
                following = w.operations[w.successors[position]]
                following.limit = min(following.limit, start + operation.duration)
                following.free = min(following.free, operation.free)
        least = w.operations[train.exit].free
        total = max(total, least) if is_maximum else total + least
    return total


@inline
def _clear(w: Workspace) -> None:
    for index in range(FIRST_OPERATION, len(w.operations)):
        w.operations[index].placed = False
    for index in range(len(w.uses)):
        w.uses[index].previous = NONE
    for index in range(len(w.resources)):
        head, tail = w.resources[index].head, w.resources[index].tail
        w.uses[head].previous = w.uses[tail].previous = head
        w.uses[head].next = w.uses[tail].next = tail
    for number in range(len(w.trains)):
        w.trains[number].unkept = True


@kernel
def _append(w: Workspace, index: int, floor: int, turn: int) -> None:
    """Place an operation last in its resources' orders."""
    operation = w.operations[index]
    save_operation(w, index)
    operation.placed, operation.ceiling = True, operation.latest
    operation.time = operation.floor = max(floor, operation.earliest)
    for use in range(operation.first_use, operation.end_use):
        link_use(w, use, w.uses[w.resources[w.uses[use].resource].tail].previous)
    enqueue(w, index, turn)


@inline
def _trace_route(w: Workspace, train: Record, sketch: Numbers) -> None:
    """Chain a train's sketched operations. If they are no route, drop all but the place where it stands."""
    last = DAWN
    is_route = sketch[train.entry] < FOREVER and sketch[train.exit] < FOREVER
    for index in range(train.entry, train.exit + 1):
        if sketch[index] < FOREVER:
            if last != DAWN:
                follows = False
                for position in range(w.operations[last].first_successor, w.operations[last].end_successor):
                    follows |= w.successors[position] == index
                is_route &= follows
                w.operations[last].next = index
            w.operations[index].previous, w.operations[index].next = last, DUSK
            last = index
    if not is_route:
        for index in range(train.entry + train.standing, train.exit + 1):
            sketch[index] = FOREVER


@inline
def avoid_fixed(w: Workspace, index: int) -> bool:
    """Put off an operation that runs into a closed period or a reservation. True if it did."""
    operation = w.operations[index]
    time, _, _, leave_by, reopens = fixed_gap(w, operation, operation.time)
    if time == operation.time and w.operations[operation.next].time <= leave_by:
        return False
    save_operation(w, index)
    operation.floor = time if time > operation.time else reopens
    enqueue(w, index, operation.time)
    return True


@kernel
def confine(w: Workspace, operation: Record) -> None:
    """Bound an operation to the gap between closed periods and reservations in which it lies."""
    _, opens, enter_by, leave_by, _ = fixed_gap(w, operation, operation.time)
    operation.floor, operation.ceiling = max(operation.floor, opens), min(operation.ceiling, enter_by)
    if operation.next != DUSK and operation.next != w.trains[operation.train].ghost:
        w.operations[operation.next].ceiling = min(w.operations[operation.next].ceiling, leave_by)


@entry
def lay_out(w: Workspace, sketch: Numbers, order: Numbers, keep_times: bool) -> bool:
    """Start a plan from sketched routes, with resources taken in the given order of operations.

    `sketch` has a time for each operation, or `FOREVER`. Of a train without a route, only the present
    place is held. False if no times fit.
    """
    _clear(w)
    state, operations = w.state[0], w.operations
    for number in range(len(w.trains)):
        train = w.trains[number]
        _trace_route(w, train, sketch)
    for index in order:
        if sketch[index] < FOREVER:
            _append(w, index, sketch[index] & ~TICKS if keep_times else -FOREVER, sketch[index])
            train = w.trains[operations[index].train]
            if sketch[train.exit] == FOREVER:
                end_route_at(w, train, index, DUSK)
    state.max_visits = _INSERTION_VISITS + min(len(w.trains), _INSERTION_VISITS)
    possible = moved = True
    while possible and moved:
        possible, moved = settle(w), False
        for index in range(FIRST_OPERATION, len(operations)):
            operations[index].visits = 0
            if possible and operations[index].placed and operations[index].meets_fixed:
                moved |= avoid_fixed(w, index)
    for index in range(FIRST_OPERATION, len(operations)):
        if possible and operations[index].placed and operations[index].meets_fixed:
            confine(w, operations[index])
    close_edit(w, False)
    return possible


@entry
def place(w: Workspace, order: Numbers, may_push: bool) -> int:
    """Insert each of these trains that has no route yet. Gives the position of the first that fails."""
    state = w.state[0]
    state.shuffle, state.max_visits = False, _INSERTION_VISITS
    state.push_price, state.push_toll = _PUSH_PRICE, _PUSH_TOLL
    for position in range(len(order)):
        train = w.trains[order[position]]
        placed = w.operations[train.exit].placed
        for attempt in range(0 if may_push else 2, 3):
            if not placed:
                state.max_push = _USUAL_PUSH if attempt == 0 else ANY_PUSH if attempt == 1 else 0
                state.thorough, state.look_back = attempt > 0, state.max_push
                placed = insert(w, train, math.inf)
                close_edit(w, not placed)
        if not placed:
            return position
    return len(order)


@entry
def book(w: Workspace, shorten_stays: bool, off_the_line: bool) -> None:
    """Cost a whole plan and keep it if it is the best, after moving its waits as asked."""
    for number in range(len(w.trains)):
        train = w.trains[number]
        if off_the_line or (shorten_stays and train.has_stay_cost):
            hold_back(w, train, off_the_line)
        book_cost(w, train)
    close_edit(w, False)
    keep_if_best(w)
