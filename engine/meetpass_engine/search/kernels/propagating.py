"""Carries news through a plan's orders: every train keeps its route and its turns, and only times move.

Unlike a move of the search, this may push a train past a closed period. So an operation is confined to its
gap between those only while paths are sought.
"""

from meetpass_engine.search.kernels.basics import (
    after,
    close_edit,
    end_of,
    handover,
    release_between,
    save_operation,
)
from meetpass_engine.search.kernels.building import avoid_fixed, confine
from meetpass_engine.search.kernels.costs import book_cost, keep_if_best
from meetpass_engine.search.kernels.editing import hold_back, wake_after
from meetpass_engine.search.kernels.jit import entry, inline, kernel
from meetpass_engine.search.kernels.layout import DAWN, DUSK, FOREVER, NONE, TICKS, Marks, Record
from meetpass_engine.search.kernels.loading import lay_kept, take_out
from meetpass_engine.search.kernels.timing import enqueue, settle
from meetpass_engine.search.kernels.workspace import Workspace

FEW_VISITS = 4
"""An operation that is retimed more often is probably in a deadlock, which is then looked for."""
_MOST_VISITS = 256


@kernel
def retime(w: Workspace, max_visits: int) -> bool:
    """Retime what is queued, and put off whatever that moves into a closed period. The edit stays open."""
    state = w.state[0]
    state.max_visits, moved = max_visits, True
    while moved:
        if not settle(w):
            return False
        moved = False
        for position in range(state.saved_operations):
            index = w.saved_operations[position].operation
            operation = w.operations[index]
            operation.visits = 0
            if operation.placed and w.operations[operation.previous].meets_fixed:
                moved |= avoid_fixed(w, operation.previous)
            if operation.placed and operation.meets_fixed:
                moved |= avoid_fixed(w, index)
    return True


@kernel
def _binding(w: Workspace, index: int) -> int:
    """The operation whose time sets this one's, or `NONE` where that is a bound of its own."""
    operation = w.operations[index]
    previous = w.operations[operation.previous]
    found, latest = NONE, operation.floor
    if after(previous.time, previous.duration) > latest:
        found, latest = operation.previous, after(previous.time, previous.duration)
    for position in range(operation.first_use, operation.end_use):
        use = w.uses[position]
        other = w.uses[use.previous]
        while other.train == use.train:
            other = w.uses[other.previous]
        clear = handover(end_of(w, other), release_between(other, use))
        if other.train != NONE and clear > latest:
            found, latest = other.operation if other.momentary else w.operations[other.operation].next, clear
    for position in range(operation.first_link, operation.end_link):
        link = w.links[position]
        clear = (w.operations[link.other].time & ~TICKS) + link.lag
        if link.incoming and w.operations[link.other].placed and clear > latest:
            found, latest = link.other, clear
    return found


@kernel
def _deadlocked(w: Workspace, index: int) -> int:
    """An operation on a circle of waits that holds this one up, or `NONE`. This is Brent's algorithm."""
    mark, steps, stride = NONE, 0, 1
    while index != NONE and index != mark:
        steps += 1
        if steps == stride:
            mark, steps, stride = index, 0, 2 * stride
        index = _binding(w, index)
    return index


@inline
def _wake(w: Workspace, train: Record) -> None:
    index = train.entry if w.operations[train.entry].placed else DUSK
    while index != DUSK:
        save_operation(w, index)
        enqueue(w, index, w.operations[index].time)
        wake_after(w, index)
        index = w.operations[index].next


@entry
def propagate(w: Workspace) -> int:
    """Retime the unsettled trains and all that follows from them.

    Gives `NONE`, or, with nothing changed, a train whose route and turns allow no times.
    """
    state, max_visits = w.state[0], FEW_VISITS
    while True:
        for number in range(len(w.trains)):
            if w.trains[number].unsettled:
                _wake(w, w.trains[number])
        if retime(w, max_visits):
            close_edit(w, False)
            for number in range(len(w.trains)):
                w.trains[number].unsettled = False
            return NONE
        fault = state.fault
        if w.operations[fault].visits > max_visits and max_visits < _MOST_VISITS:
            fault = _deadlocked(w, fault)
        close_edit(w, True)
        if fault != NONE:
            train: int = w.operations[fault].train
            return train
        max_visits *= 4


@kernel
def _loosen(w: Workspace, train: Record) -> None:
    """Let a train's operations start as early as the routes and orders allow."""
    train.unsettled, train.held = True, False
    for index in range(train.entry, train.exit + 1):
        w.operations[index].floor = w.operations[index].earliest


@entry
def loosen_held(w: Workspace) -> None:
    """Free the trains that were held back, since what they waited for may be gone.

    Under a cost on stays, a late start is itself a decision, and stands.
    """
    for number in range(len(w.trains)):
        if w.trains[number].held and not w.trains[number].has_stay_cost:
            _loosen(w, w.trains[number])


@entry
def note_closures(w: Workspace, differs: Marks) -> None:
    """Take in new closed periods. `differs` says for each resource whether its own have changed."""
    for index in range(len(w.uses)):
        use = w.uses[index]
        operation = w.operations[use.operation]
        if (
            use.train == NONE
            or not differs[use.resource]
            or not operation.first_use <= index < operation.end_use
        ):
            continue
        operation.meets_fixed = False
        for position in range(operation.first_use, operation.end_use):
            resource = w.resources[w.uses[position].resource]
            operation.meets_fixed |= resource.end_fixed > resource.first_fixed and not operation.ignores_fixed
        if use.previous != NONE:
            _loosen(w, w.trains[use.train])
            operation.ceiling, following = operation.latest, w.operations[operation.next]
            following.ceiling = following.latest


@entry
def set_confined(w: Workspace, confined: bool) -> None:
    """Confine each operation to its gap between closed periods, or let it be pushed past them again."""
    position = 0
    while position < len(w.fixed):
        resource = w.resources[w.fixed[position].resource]
        use, position = w.uses[w.uses[resource.head].next], resource.end_fixed
        while use.train != NONE:
            operation = w.operations[use.operation]
            w.trains[use.train].slack_known = False
            if not confined:
                operation.ceiling, following = operation.latest, w.operations[operation.next]
                following.ceiling = following.latest
            elif operation.meets_fixed:
                confine(w, operation)
            use = w.uses[use.next]


@entry
def book_changed(w: Workspace, forget_best: bool) -> bool:
    """Cost a whole, confined plan after shortening its costed stays. Says whether it is kept as the best."""
    for number in range(len(w.trains)):
        train = w.trains[number]
        if train.unkept and train.has_stay_cost:
            hold_back(w, train, False)
        if train.unkept:
            book_cost(w, train)
    close_edit(w, False)
    if forget_best:
        w.state[0].kept_first = FOREVER
    return keep_if_best(w)


@entry
def restore_best(w: Workspace, keep_times: bool) -> None:
    """Lay the best plan's routes and orders again. They have still to be propagated."""
    for number in range(len(w.trains)):
        if w.trains[number].unkept and w.trains[number].entry != DUSK:
            take_out(w, w.trains[number], DAWN)
    for number in range(len(w.trains)):
        train = w.trains[number]
        if train.entry != DUSK and not w.operations[train.entry].placed:
            lay_kept(w, train, keep_times)
