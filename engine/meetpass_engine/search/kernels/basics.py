"""Arithmetic on times, random numbers, and the journal that undoes an edit."""

from meetpass_engine.search.kernels.jit import inline, kernel
from meetpass_engine.search.kernels.layout import TICKS, Record
from meetpass_engine.search.kernels.workspace import Workspace


@inline
def after(time: int, duration: int) -> int:
    """Ticks order the events of one second, so they are dropped on leaving it."""
    return (time & ~TICKS) + duration if duration > 0 else time


@inline
def handover(end: int, release: int) -> int:
    """When another train may take a resource that was left at `end`."""
    return (end & ~TICKS) + release if release > 0 else end + 1


@inline
def release_between(earlier: Record, later: Record) -> int:
    release: int = earlier.release if earlier.direction == later.direction else earlier.opposing_release
    return release


@inline
def start_of(w: Workspace, use: Record) -> int:
    start: int = w.operations[use.operation].time
    return start


@inline
def end_of(w: Workspace, use: Record) -> int:
    operation = w.operations[use.operation]
    end: int = operation.time if use.momentary else w.operations[operation.next].time
    return end


@inline
def random_below(state: Record, count: int) -> int:
    """Knuth's 64-bit linear congruential generator, of which the high bits are used."""
    state.random = state.random * 6364136223846793005 + 1442695040888963407
    drawn: int = (((state.random >> 33) & 0x7FFFFFFF) * count) >> 31
    return drawn


@inline
def random_share(state: Record) -> float:
    """Above 0 and below 1."""
    return (random_below(state, 1 << 30) + 0.5) / (1 << 30)


@inline
def add_to_focus(w: Workspace, number: int) -> None:
    state = w.state[0]
    if not w.trains[number].in_focus:
        w.trains[number].in_focus = True
        w.focus[state.focused] = number
        state.focused += 1


@inline
def save_operation(w: Workspace, index: int) -> None:
    """Call before changing an operation."""
    state, operation = w.state[0], w.operations[index]
    train = w.trains[operation.train]
    train.slack_known = False
    if operation.saved:
        return
    operation.saved = True
    saved = w.saved_operations[state.saved_operations]
    state.saved_operations += 1
    saved.operation = index
    saved.time = operation.time
    saved.floor = operation.floor
    saved.ceiling = operation.ceiling
    saved.previous = operation.previous
    saved.next = operation.next
    saved.placed = operation.placed
    if not train.touched:
        train.touched = True
        w.touched[state.touched] = operation.train
        state.touched += 1


@inline
def save_use(w: Workspace, index: int) -> None:
    """Call before changing a use's neighbours."""
    state, use = w.state[0], w.uses[index]
    if not use.saved:
        use.saved = True
        saved = w.saved_uses[state.saved_uses]
        state.saved_uses += 1
        saved.use = index
        saved.previous = use.previous
        saved.next = use.next


@kernel
def close_edit(w: Workspace, undo: bool) -> None:
    """Empty the journal, and either keep what it records or take it back."""
    state = w.state[0]
    for position in range(state.saved_operations):
        saved = w.saved_operations[position]
        operation = w.operations[saved.operation]
        operation.saved = False
        operation.visits = 0
        if undo:
            operation.time = saved.time
            operation.floor = saved.floor
            operation.ceiling = saved.ceiling
            operation.previous = saved.previous
            operation.next = saved.next
            operation.placed = saved.placed
    for position in range(state.saved_uses):
        saved_use = w.saved_uses[position]
        use = w.uses[saved_use.use]
        use.saved = False
        if undo:
            use.previous = saved_use.previous
            use.next = saved_use.next
    for position in range(state.touched):
        train = w.trains[w.touched[position]]
        train.touched = False
        if undo:
            train.slack_known = False
        else:
            train.unkept = train.changed = True
    state.saved_operations = state.saved_uses = state.touched = 0
