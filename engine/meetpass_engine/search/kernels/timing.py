"""Keeps every time at the earliest that the routes and orders allow, at a cost in step with what moves."""

from meetpass_engine.search.kernels.basics import after, end_of, handover, release_between, save_operation
from meetpass_engine.search.kernels.jit import inline, kernel
from meetpass_engine.search.kernels.layout import (
    FOREVER,
    NONE,
    OPERATION_BITS,
    TICK_BITS,
    TICKS,
    Record,
)
from meetpass_engine.search.kernels.workspace import Workspace

# A queue entry is one integer: the second, then the tick, then the operation.
_KEY_TICK_BITS = 7
_KEY_TICKS = (1 << _KEY_TICK_BITS) - 1
_KEY_SECONDS = (1 << (63 - _KEY_TICK_BITS - OPERATION_BITS)) - 1
_KEY_OPERATION = (1 << OPERATION_BITS) - 1


@inline
def enqueue(w: Workspace, index: int, time: int) -> None:
    """Have an operation retimed. Taken in the order of their old times, most need it only once."""
    operation = w.operations[index]
    if operation.queued:
        return
    operation.queued = True
    second = max(-_KEY_SECONDS, min(time >> TICK_BITS, _KEY_SECONDS))
    key = (((second << _KEY_TICK_BITS) | min(time & TICKS, _KEY_TICKS)) << OPERATION_BITS) | index
    state, queue = w.state[0], w.queue
    position = state.queued
    state.queued += 1
    while position > 0 and queue[(position - 1) >> 1] > key:
        queue[position] = queue[(position - 1) >> 1]
        position = (position - 1) >> 1
    queue[position] = key


@inline
def dequeue(w: Workspace) -> int:
    state, queue = w.state[0], w.queue
    index: int = queue[0] & _KEY_OPERATION
    state.queued -= 1
    size = state.queued
    key = queue[size]
    position, child = 0, 1
    while child < size:
        child += queue[child + 1] < queue[child]
        if queue[child] >= key:
            break
        queue[position] = queue[child]
        position, child = child, 2 * child + 1
    queue[position] = key
    w.operations[index].queued = False
    return index


@inline
def clear_for(release: Record, use: Record) -> int:
    """When a use in the past lets this one begin."""
    clear: int = release.clear if release.direction == use.direction else release.opposing_clear
    return -FOREVER if release.train == use.train else clear


@inline
def released_by(w: Workspace, use: Record, previous: int, time: int) -> int:
    """The first moment from `time` on at which `use` may follow `previous` and all uses before that."""
    other = w.uses[previous]
    while other.train != NONE:
        if other.train != use.train:
            end = end_of(w, other)
            time = max(time, handover(end, release_between(other, use)))
            if handover(end, use.reach) <= time:
                break
        other = w.uses[other.previous]
    if w.state[0].now <= time < w.state[0].releases_end:
        index = w.resources[use.resource].first_release
        while index != NONE:
            time = max(time, clear_for(w.releases[index], use))
            index = w.releases[index].next
    return time


@inline
def linked_from(w: Workspace, operation: Record, time: int) -> int:
    """The first moment from `time` on that the links to an operation allow."""
    for position in range(operation.first_link, operation.end_link):
        link = w.links[position]
        other = w.operations[link.other]
        if link.incoming and other.placed:
            time = max(time, (other.time & ~TICKS) + link.lag)
    return time


@inline
def allowed_from(w: Workspace, operation: Record, time: int) -> int:
    time = max(time, operation.floor)
    for index in range(operation.first_use, operation.end_use):
        use = w.uses[index]
        time = released_by(w, use, use.previous, time)
    return linked_from(w, operation, time) if operation.linked else time


@inline
def wake_followers(w: Workspace, use: Record, end: int) -> None:
    """Queue the later uses that could be held up by this one, if it ended at `end`."""
    clear = handover(end, use.reach)
    other = w.uses[use.next]
    while other.train != NONE:
        start = w.operations[other.operation].time
        if start > clear:
            break
        if other.train != use.train:
            enqueue(w, other.operation, start)
        other = w.uses[other.next]


@inline
def wake_linked(w: Workspace, operation: Record) -> None:
    for position in range(operation.first_link, operation.end_link):
        link = w.links[position]
        other = w.operations[link.other]
        if other.placed and not link.incoming:
            enqueue(w, link.other, other.time)


@inline
def _move(w: Workspace, index: int, time: int) -> bool:
    """Give an operation a new time, and queue all that depends on it. False if that cannot be."""
    operation = w.operations[index]
    save_operation(w, index)
    later = max(time, operation.time)
    operation.time = time
    operation.visits += 1
    previous = w.operations[operation.previous]
    for use in range(previous.first_use, previous.end_use):
        if not w.uses[use].momentary:
            wake_followers(w, w.uses[use], later)
    for use in range(operation.first_use, operation.end_use):
        if w.uses[use].momentary:
            wake_followers(w, w.uses[use], later)
    if operation.linked:
        wake_linked(w, operation)
    if not operation.limited:
        enqueue(w, operation.next, w.operations[operation.next].time)
    possible: bool = time <= operation.ceiling and operation.visits <= w.state[0].max_visits
    return possible


@kernel
def _retime_run(w: Workspace, index: int) -> bool:
    """Retime as one the operations that maximum durations tie together.

    One by one, they would hold each other up for ever. `limit` serves as scratch space.
    """
    operations = w.operations
    while operations[operations[index].previous].limited:
        index = operations[index].previous
    w.trains[operations[index].train].slack_known = False
    first = last = index
    before = operations[operations[first].previous]
    time = after(before.time, before.duration)
    while True:
        operation = operations[last]
        operation.limit = allowed_from(w, operation, time)
        if not operation.limited:
            break
        time, last = after(operation.limit, operation.duration), operation.next
    index = last
    while index != first:
        end = operations[index].limit & ~TICKS
        index = operations[index].previous
        operations[index].limit = max(operations[index].limit, end - operations[index].max_duration)
    time = -FOREVER
    while True:
        operation = operations[index]
        time = max(time, operation.limit)
        if time > operation.ceiling or (time != operation.time and not _move(w, index, time)):
            return False
        if index == last:
            return True
        time, index = after(time, operation.duration), operation.next


@inline
def settle(w: Workspace) -> bool:
    """Retime all that is queued, and all that follows from it. False on a deadlock or a broken bound."""
    return settle_until(w, FOREVER)


@kernel
def settle_until(w: Workspace, effort: int) -> bool:
    """The same, but once the effort has reached so much it leaves the rest in the queue."""
    state = w.state[0]
    possible = True
    while state.queued > 0 and (state.effort < effort or not possible):
        index = dequeue(w)
        operation = w.operations[index]
        if not (possible and operation.placed):
            continue
        state.effort += 1
        state.fault = index
        previous = w.operations[operation.previous]
        if operation.limited or previous.limited:
            possible = _retime_run(w, index)
            continue
        time = allowed_from(w, operation, after(previous.time, previous.duration))
        possible = _move(w, index, time) if time != operation.time else time <= operation.ceiling
    return possible


@kernel
def fixed_gap(w: Workspace, operation: Record, time: int) -> tuple[int, int, int, int, int]:
    """The first gap between closed periods and reservations that holds an operation from `time` on.

    Gives the start in it, when it opens, the latest start, the latest end, and when the next gap may open.
    """
    while True:
        asked = time
        opens, enter_by, leave_by, reopens = -FOREVER, FOREVER, FOREVER, FOREVER
        for index in range(operation.first_use, operation.end_use):
            use = w.uses[index]
            resource = w.resources[use.resource]
            low, high = resource.first_fixed, resource.end_fixed
            while low < high:
                middle = (low + high) >> 1
                if w.fixed[middle].clear <= time:
                    low = middle + 1
                else:
                    high = middle
            if low > resource.first_fixed:
                opens = max(opens, w.fixed[low - 1].clear)
            stay = 0 if use.momentary else operation.duration
            end_by = FOREVER
            for position in range(low, resource.end_fixed):
                fixed = w.fixed[position]
                if fixed.start - use.reach > end_by:
                    break
                until = (fixed.start - (0 if fixed.closed else release_between(use, fixed))) | TICKS
                again = fixed.end + release_between(fixed, use)
                if again <= time or time + stay > until:
                    time, opens = max(time, again), max(opens, again)
                else:
                    end_by, reopens = min(end_by, until), min(reopens, again)
            if use.momentary:
                enter_by = min(enter_by, end_by)
            else:
                leave_by = min(leave_by, end_by)
        if time == asked:
            return time, opens, enter_by, leave_by, reopens
