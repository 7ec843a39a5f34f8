"""Keeps a plan close to its reference: freezes what is imminent, and undoes changes that do not pay.

The reference is a route for each train and a time for each stage, as a rule the published plan's. Two uses
are reversed where their order on a resource is not that of their reference times.
"""

from meetpass_engine.search.kernels.basics import add_to_focus, close_edit, save_operation
from meetpass_engine.search.kernels.choosing import wait_for
from meetpass_engine.search.kernels.costs import book_cost, first_cost, start_value, stay_value, train_energy
from meetpass_engine.search.kernels.editing import hold_back, link_use, unlink_use, wake_after
from meetpass_engine.search.kernels.jit import entry, inline, kernel
from meetpass_engine.search.kernels.layout import (
    DUSK,
    FOREVER,
    NONE,
    SECOND,
    TICKS,
    Bars,
    Marks,
    Numbers,
    Record,
)
from meetpass_engine.search.kernels.loading import CHANGE_RANK, join_orders
from meetpass_engine.search.kernels.propagating import FEW_VISITS, retime, set_confined
from meetpass_engine.search.kernels.timing import dequeue, enqueue, settle_until
from meetpass_engine.search.kernels.workspace import Workspace

_EFFORT_BETWEEN_LOOKS = 200
_HOPELESS_BARS = 4
"""An undoing that has lost so many times the bar, with more still to retime, is not followed further."""


@entry
def set_reference(w: Workspace, number: int, published: bool) -> None:
    """Make a train's route and times its reference."""
    train = w.trains[number]
    train.published, train.held, current = published, False, train.entry
    for index in range(train.entry, train.exit + 1):
        operation, reference = w.operations[index], w.reference[index]
        if reference.stage != w.reference[current].stage:
            current = w.operations[current].next
        reference.on_route, operation.frozen = operation.placed, False
        reference.time = -FOREVER if index == train.entry else w.operations[current].time
        train.held |= operation.placed and operation.earliest < operation.floor == operation.time & ~TICKS
        if operation.is_choice:
            w.terms[operation.end_term - 1].fixed = not operation.placed
    book_cost(w, train)


@entry
def unmark_unchanged(w: Workspace) -> None:
    """Take the mark of change from the trains that are back on their reference, and wait for nothing."""
    for number in range(len(w.trains)):
        train = w.trains[number]
        index = w.operations[train.entry].next if train.changed and train.published else NONE
        while train.entry != DUSK and index > DUSK:
            operation, reference = w.operations[index], w.reference[index]
            is_same = reference.on_route and operation.time == reference.time and wait_for(w, operation) <= 0
            index = operation.next if is_same else NONE
        if index == DUSK:
            train.changed = False


@entry
def freeze(w: Workspace, bars: Bars) -> None:
    """Freeze the start of each route, as far as it is the published one and the `BAR` given says."""
    for number in range(len(w.trains)):
        train = w.trains[number]
        if train.entry == DUSK or not w.operations[train.entry].placed:
            continue
        index, frozen = w.operations[train.entry].next, True
        w.operations[train.entry].frozen = False
        while index != train.exit and index != train.ghost and (frozen or w.operations[index].frozen):
            operation = w.operations[index]
            frozen &= w.reference[index].on_route and _is_frozen(w, index, bars[0])
            operation.frozen = frozen
            w.operations[train.entry].frozen |= frozen
            index = operation.next


@entry
def could_gain(w: Workspace, number: int) -> bool:
    """Whether a train waits, or pays for its route or for a stay."""
    index = w.trains[number].entry
    while index != DUSK:
        operation = w.operations[index]
        if wait_for(w, operation) > 0:
            return True
        for position in range(operation.first_term, operation.end_term):
            term = w.terms[position]
            end = w.operations[operation.next].time
            if term.stay and stay_value(term, operation.time, end) > term.per_second * (
                operation.duration // SECOND
            ):
                return True
            if term.rank != CHANGE_RANK and term.threshold_s == 0 and term.fixed > 0:
                return True
        index = operation.next
    return False


@entry
def cost_has_moved(w: Workspace, number: int) -> bool:
    """Whether a train has left its reference route, or its times in a way that costs or saves."""
    train = w.trains[number]
    index = train.entry
    while index != DUSK:
        operation, reference = w.operations[index], w.reference[index]
        for position in range(operation.first_term, operation.end_term):
            term = w.terms[position]
            if index != train.entry and start_value(term, operation.time) != start_value(
                term, reference.time
            ):
                return True
        if not reference.on_route:
            return True
        index = operation.next
    return False


@entry
def set_focus(w: Workspace, named: Marks) -> int:
    """Focus on the trains that could gain, if they are `named` or their cost has left its reference.

    Gives their number.
    """
    w.state[0].focused = 0
    for number in range(len(w.trains)):
        train = w.trains[number]
        train.in_focus = False
        is_reached = train.entry != DUSK and (named[number] or (train.changed and cost_has_moved(w, number)))
        if is_reached and could_gain(w, number):
            add_to_focus(w, number)
    focused: int = w.state[0].focused
    return focused


@entry
def turn_of(w: Workspace, number: int, head_start_s: float) -> float:
    """When a train first falls behind its reference, less a head start for each unit that a second costs."""
    index = late = w.operations[w.trains[number].entry].next
    while index != DUSK:
        if w.operations[index].time > w.reference[index].time | TICKS:
            late = index
            break
        index = w.operations[index].next
    turn_s: float = w.reference[late].time / SECOND - head_start_s * w.operations[late].rate
    return turn_s


@inline
def _due(w: Workspace, use: int) -> int:
    time: int = w.reference[w.uses[use].operation].time
    return time


@inline
def _differs(w: Workspace, index: int, in_order_too: bool) -> bool:
    """Whether an operation is off the reference route, or reversed with its neighbour on a resource."""
    operation, differs = w.operations[index], not w.reference[index].on_route
    for use in range(operation.first_use, operation.end_use if in_order_too else 0):
        differs |= _due(w, w.uses[use].previous) > _due(w, use) or _due(w, w.uses[use].next) < _due(w, use)
    return differs


@inline
def _back_on_route(w: Workspace, index: int) -> int:
    """Put the reference route's operation of the same stage in this one's place."""
    old = w.operations[index]
    other: int = old.previous + 1
    while not (w.reference[other].on_route and w.reference[other].stage == w.reference[index].stage):
        other += 1
    new = w.operations[other]
    save_operation(w, other)
    save_operation(w, old.previous)
    for use in range(old.first_use, old.end_use):
        unlink_use(w, use)
    old.placed, new.placed, new.previous, new.next, new.time = False, True, old.previous, old.next, old.time
    new.floor, new.ceiling = new.earliest, new.latest
    w.operations[old.previous].next = w.operations[old.next].previous = other
    join_orders(w, other)
    return other


@inline
def _back_in_order(w: Workspace, use: int) -> int:
    """Move a use past the neighbours with which it is reversed, and give their number."""
    previous, passed = w.uses[use].previous, 0
    unlink_use(w, use)
    while _due(w, previous) > _due(w, use):
        previous, passed = w.uses[previous].previous, passed + 1
    while _due(w, w.uses[previous].next) < _due(w, use):
        previous, passed = w.uses[previous].next, passed + 1
    link_use(w, use, previous)
    return passed


@kernel
def _put_back(w: Workspace, index: int, end: int, in_order_too: bool) -> tuple[int, int]:
    """Put a stretch of a route back as in the reference.

    Gives the number of decisions that this undoes, and the first operation that has one. The tracks that go
    with a change of order are part of it.
    """
    orders = tracks = 0
    first = DUSK
    while index != end:
        wake_after(w, index)
        save_operation(w, index)
        save_operation(w, w.operations[index].next)
        if not w.reference[index].on_route:
            index = _back_on_route(w, index)
            tracks += w.reference[index].is_stop
            first = index if first == DUSK else first
        operation = w.operations[index]
        for use in range(operation.first_use, operation.end_use if in_order_too else 0):
            passed = _back_in_order(w, use)
            if passed and w.reference[index].is_line:
                orders, first = max(orders, passed), index if first == DUSK else first
        operation.floor = operation.earliest
        enqueue(w, index, operation.time)
        wake_after(w, index)
        index = operation.next
    w.operations[end].floor = w.operations[end].earliest
    enqueue(w, end, w.operations[end].time)
    return orders or tracks, first


@inline
def _book_touched(w: Workspace, count: int) -> None:
    for position in range(count):
        book_cost(w, w.trains[w.touched[position]])


@inline
def _is_frozen(w: Workspace, index: int, bar: Record) -> bool:
    """Whether an operation was published as due soon, and has not slipped far."""
    operation = w.operations[index]
    is_due: bool = w.trains[operation.train].published and w.reference[index].time <= bar.due_by
    return is_due and operation.time <= bar.thaws_after


@kernel
def _may_be_cheap(w: Workspace, limit: float, soonest: int, bar: Record) -> bool:
    """Retime a part at a time, and give up once the energy has risen past a limit.

    To undo a change that pays well would spread delay over the whole railway, which takes long to follow.
    """
    state = w.state[0]
    state.max_visits = FEW_VISITS
    while settle_until(w, state.effort + _EFFORT_BETWEEN_LOOKS):
        if state.queued == 0:
            return True
        rise = 0.0
        for position in range(state.touched):
            rise += train_energy(w, w.trains[w.touched[position]]) - w.trains[w.touched[position]].energy
        if rise > limit and not _is_frozen(w, soonest, bar):
            break
    while state.queued > 0:
        dequeue(w)
    return False


@kernel
def _try_undoing(w: Workspace, index: int, end: int, in_order_too: bool, bar: Record) -> bool:
    state = w.state[0]
    first, second = first_cost(w), state.second
    decisions, soonest = _put_back(w, index, end, in_order_too)
    limit = _HOPELESS_BARS * max(1, decisions) * bar.energy
    if not (_may_be_cheap(w, limit, soonest, bar) and retime(w, FEW_VISITS)):
        close_edit(w, True)
        return False
    for position in range(state.touched):
        if w.trains[w.touched[position]].has_stay_cost:
            set_confined(w, True)
            hold_back(w, w.trains[w.touched[position]], False)
            set_confined(w, False)
    touched = state.touched
    _book_touched(w, touched)
    gain = first_cost(w) - first
    pays = gain >= max(1, decisions * bar.first) or (
        gain >= 0 and state.second - second >= max(1, decisions * bar.second)
    )
    undone: bool = not pays or _is_frozen(w, soonest, bar)
    close_edit(w, not undone)
    if not undone:
        _book_touched(w, touched)
    return undone


@kernel
def _steady_train(w: Workspace, train: Record, in_order_too: bool, bar: Record) -> int:
    """Try to undo each stretch in which a train differs. Orders may agree at a station within one."""
    undone, index = 0, w.operations[train.entry].next
    while index != train.exit:
        if not _differs(w, index, in_order_too):
            index = w.operations[index].next
            continue
        end = w.operations[index].next
        while end != train.exit and (
            _differs(w, end, in_order_too) or (in_order_too and _differs(w, w.operations[end].next, True))
        ):
            end = w.operations[end].next
        undone += _try_undoing(w, index, end, in_order_too, bar)
        index = end
    return undone


@entry
def undo_small_gains(w: Workspace, bars: Bars) -> int:
    """Undo each change from the reference that gains less than the one `BAR` given, and count them."""
    undone = 0
    for number in range(len(w.trains)):
        train = w.trains[number]
        if train.changed and train.entry != DUSK:
            undone += _steady_train(w, train, True, bars[0]) + _steady_train(w, train, False, bars[0])
    return undone


@entry
def wait_in_stations(w: Workspace, order: Numbers) -> None:
    """Move these trains' waits from the line to the station before, where that holds up nobody."""
    for number in order:
        hold_back(w, w.trains[number], True)
    close_edit(w, False)
