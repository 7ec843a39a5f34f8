"""Takes trains out of a plan and puts them in. Every change goes through the journal."""

from meetpass_engine.search.kernels.basics import (
    after,
    end_of,
    release_between,
    save_operation,
    save_use,
    start_of,
)
from meetpass_engine.search.kernels.costs import grace_s, train_energy
from meetpass_engine.search.kernels.jit import inline, kernel
from meetpass_engine.search.kernels.layout import (
    DAWN,
    DUSK,
    FOREVER,
    NONE,
    TICK_BITS,
    TICKS,
    Record,
)
from meetpass_engine.search.kernels.paths import find_path, use_before
from meetpass_engine.search.kernels.timing import enqueue, settle, wake_followers, wake_linked
from meetpass_engine.search.kernels.workspace import Workspace


@inline
def link_use(w: Workspace, index: int, previous: int) -> None:
    """Put a use in its resource's order, right after `previous`."""
    following = w.uses[previous].next
    save_use(w, index)
    save_use(w, previous)
    save_use(w, following)
    w.uses[index].previous, w.uses[index].next = previous, following
    w.uses[previous].next = w.uses[following].previous = index


@inline
def unlink_use(w: Workspace, index: int) -> None:
    use = w.uses[index]
    save_use(w, index)
    save_use(w, use.previous)
    save_use(w, use.next)
    w.uses[use.previous].next, w.uses[use.next].previous = use.next, use.previous
    use.previous = NONE


@kernel
def wake_after(w: Workspace, index: int) -> None:
    """Queue whatever waits for an operation's uses or links."""
    operation = w.operations[index]
    for use in range(operation.first_use, operation.end_use):
        wake_followers(w, w.uses[use], end_of(w, w.uses[use]))
    if operation.linked:
        wake_linked(w, operation)


@kernel
def end_route_at(w: Workspace, train: Record, last: int, rejoin: int) -> None:
    """Let the train vanish as soon as it may leave `last`, to turn up at `rejoin` no earlier than now."""
    operation, ghost = w.operations[last], w.operations[train.ghost]
    save_operation(w, last)
    save_operation(w, train.ghost)
    operation.next, ghost.previous, ghost.next, ghost.placed = train.ghost, last, rejoin, True
    ghost.time, ghost.duration = after(operation.time, operation.duration), 0
    if rejoin != DUSK:
        rest = w.operations[rejoin]
        save_operation(w, rejoin)
        ghost.duration = max(0, operation.remaining - operation.duration - rest.remaining)
        train.rejoin_floor, rest.floor, rest.previous = rest.floor, rest.time, train.ghost


@kernel
def remove(w: Workspace, train: Record, last: int, rejoin: int) -> None:
    """Take out what lies between two operations of a route, which may be `DAWN` and `DUSK`."""
    index = train.entry if last == DAWN else w.operations[last].next
    if last != DAWN:
        wake_after(w, last)
    while index != rejoin:
        operation = w.operations[index]
        wake_after(w, index)
        save_operation(w, index)
        operation.placed = False
        for use in range(operation.first_use, operation.end_use):
            unlink_use(w, use)
        index = operation.next
    if last != DAWN:
        end_route_at(w, train, last, rejoin)


@kernel
def _lay_path(w: Workspace, train: Record, last_label: int) -> None:
    """Make a path the train's route."""
    rejoin = DUSK
    label = w.labels[last_label]
    if w.operations[label.operation].placed:
        rejoin, last_label = label.operation, label.parent
        rest, label = w.operations[rejoin], w.labels[last_label]
        rest.previous, rest.floor, rest.ceiling = (
            label.operation,
            train.rejoin_floor,
            min(rest.ceiling, label.leave_by),
        )
        enqueue(w, rejoin, rest.time)
    while label.parent != NONE:  # every place is looked up first, while the orders are sorted by time
        operation = w.operations[label.operation]
        for use in range(operation.first_use, operation.end_use):
            use_before(w, w.uses[use], label.cursor)
        label = w.labels[label.parent]
    label, following = w.labels[last_label], rejoin
    while label.parent != NONE:
        parent, operation = w.labels[label.parent], w.operations[label.operation]
        save_operation(w, label.operation)
        operation.placed, operation.previous, operation.next = True, parent.operation, following
        operation.time, operation.floor = label.time, label.floor
        operation.ceiling = min(label.enter_by, parent.leave_by)
        for use in range(operation.first_use, operation.end_use):
            link_use(w, use, w.uses[use].hint)
        # The search gave it the earliest time, unless it has to be put off or pushes were guessed at.
        if operation.limited or operation.meets_fixed or label.charge != NONE:
            enqueue(w, label.operation, label.behind)
        label, following = parent, label.operation
    if label.operation != DAWN:
        save_operation(w, label.operation)
        save_operation(w, train.ghost)
        w.operations[label.operation].next = following
        w.operations[train.ghost].placed = False
        following = label.operation
    while following != rejoin:
        wake_after(w, following)
        following = w.operations[following].next


@kernel
def insert(w: Workspace, train: Record, budget: float) -> bool:
    """Complete a train's route by its best path. After False, the edit must be undone."""
    found = find_path(w, train, budget)
    if found == NONE:
        return False
    _lay_path(w, train, found)
    return settle(w)


@inline
def _last_harmless_end(w: Workspace, use: Record) -> int:
    """The latest end of a use that holds up no other train."""
    latest = FOREVER
    other = w.uses[use.next]
    while other.train != NONE and start_of(w, other) - use.reach <= latest:
        if other.train != use.train:
            latest = min(latest, start_of(w, other) - max(release_between(use, other), 1))
        other = w.uses[other.next]
    return latest


@kernel
def last_harmless_start(w: Workspace, operation: Record, at_no_cost: bool) -> int:
    previous = w.operations[operation.previous]
    latest: int = operation.ceiling
    for index in range(previous.first_use, previous.end_use):
        if not w.uses[index].momentary:
            latest = min(latest, _last_harmless_end(w, w.uses[index]))
    for index in range(operation.first_use, operation.end_use):
        if w.uses[index].momentary:
            latest = min(latest, _last_harmless_end(w, w.uses[index]))
    for index in range(operation.first_link, operation.end_link):
        link = w.links[index]
        if not link.incoming and w.operations[link.other].placed:
            latest = min(latest, w.operations[link.other].time - link.lag)
    for index in range(operation.first_term, operation.end_term):
        term = w.terms[index]
        if at_no_cost and not term.stay and term.rank < 2:
            threshold_s = term.threshold_s - (term.fixed > 0)
            if term.per_second > 0 or (term.fixed > 0 and operation.time >> TICK_BITS <= threshold_s):
                latest = min(latest, threshold_s << TICK_BITS)
    if previous.limited:
        latest = min(latest, previous.limit + previous.max_duration)
    if at_no_cost and previous.has_stay_cost:
        latest = operation.time
    return max(latest & ~TICKS, operation.time & ~TICKS)


@inline
def _free_stay(w: Workspace, operation: Record) -> int:
    stay = FOREVER
    for index in range(operation.first_term, operation.end_term):
        term = w.terms[index]
        if term.stay:
            stay = min(stay, (term.allowance_s + grace_s(w.state[0], term)) << TICK_BITS)
    longest: int = max(stay, operation.duration)
    return longest


@kernel
def hold_back(w: Workspace, train: Record, off_the_line: bool) -> None:
    """Move a train's waits to earlier operations, as far as that holds up nobody.

    Waits leave costed stays, if that lowers the train's energy. With `off_the_line`, they leave operations
    that are no refuge, if that costs nothing under the first two objectives; but a wait for a time in
    the timetable stays where it is. `limit` and `free` serve as scratch space.
    """
    operations = w.operations
    before = train_energy(w, train)
    train.slack_known = False
    index = train.entry
    while index != DUSK:
        operations[index].limit = last_harmless_start(w, operations[index], off_the_line)
        operations[index].free = operations[index].time
        index = operations[index].next
    index, due = operations[train.exit].previous, operations[train.exit].earliest
    while index != DAWN:
        operation = operations[index]
        end = operations[operation.next].time & ~TICKS
        stay = _free_stay(w, operation)
        if off_the_line:
            stay = max(operation.duration, due - (operation.time & ~TICKS))
            if index == train.entry or operation.is_refuge:
                stay = FOREVER
            is_bounded = operation.earliest > 0
            due = max(
                operation.earliest, due - (operation.max_duration if is_bounded else operation.duration)
            )
        time = min(operation.limit, end - min(stay, operation.max_duration))
        if time > operation.time:
            save_operation(w, index)
            operation.time = time
        index = operation.previous
    worthwhile = off_the_line or train_energy(w, train) < before
    index = train.entry
    while index != DUSK:
        operation = operations[index]
        if not worthwhile:
            operation.time = operation.free
        elif operation.time != operation.free:
            operation.floor = operation.time
        index = operation.next
