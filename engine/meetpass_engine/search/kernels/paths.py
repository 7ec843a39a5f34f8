"""Finds one train's best way through the others: a route, and a place in each resource's order.

This is an A* search over operations and gaps. The train may take a gap that is too short, and so push
those behind it; it then pays what they are expected to lose. No push can cause a deadlock, because a path
only goes ahead of events that now come later than every event it has gone behind.
"""

from meetpass_engine.search.kernels.basics import (
    after,
    end_of,
    random_below,
    release_between,
    start_of,
)
from meetpass_engine.search.kernels.costs import (
    energy_of,
    start_value,
    stay_value,
)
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
from meetpass_engine.search.kernels.pushing import after_pushed, pass_points, push_blocker, push_linked
from meetpass_engine.search.kernels.timing import allowed_from, fixed_gap, linked_from, released_by
from meetpass_engine.search.kernels.workspace import Workspace

_HINT_HOPS = 6
_TIE_STEPS = 16
"""Of equal labels the deepest is taken first, and of equally deep ones any of so many at random."""


@inline
def use_before(w: Workspace, use: Record, cursor: int) -> int:
    """The last use of the same resource that starts by `cursor`, or the head of its order."""
    index: int = use.hint
    for _ in range(_HINT_HOPS):
        if w.uses[index].previous != NONE:
            break
        index = w.uses[index].next  # a removed use remembers its follower
    if w.uses[index].previous == NONE or w.uses[index].resource != use.resource:
        index = w.resources[use.resource].tail
    while start_of(w, w.uses[index]) > cursor:
        index = w.uses[index].previous
    while start_of(w, w.uses[w.uses[index].next]) <= cursor:
        index = w.uses[index].next
    use.hint = index
    return index


@inline
def _precedes(estimate: float, tie: int, other: Record) -> bool:
    first: bool = estimate < other.estimate or (estimate == other.estimate and tie > other.tie)
    return first


@inline
def _open(w: Workspace, label: int, estimate: float, tie: int) -> None:
    state, heap = w.state[0], w.open_labels
    position = state.open_labels
    state.open_labels += 1
    while position > 0 and _precedes(estimate, tie, heap[(position - 1) >> 1]):
        heap[position] = heap[(position - 1) >> 1]
        position = (position - 1) >> 1
    heap[position].estimate, heap[position].tie, heap[position].label = estimate, tie, label


@inline
def _take_best(w: Workspace) -> int:
    state, heap = w.state[0], w.open_labels
    label: int = heap[0].label
    state.open_labels -= 1
    size = state.open_labels
    last = heap[size]
    position, child = 0, 1
    while child < size:
        child += _precedes(heap[child + 1].estimate, heap[child + 1].tie, heap[child])
        if not _precedes(heap[child].estimate, heap[child].tie, last):
            break
        heap[position] = heap[child]
        position, child = child, 2 * child + 1
    heap[position] = last
    return label


@inline
def _own_energy(w: Workspace, label: Record, parent: Record) -> tuple[float, float]:
    """What the train itself pays for its stay in the operation before, and for this start."""
    state, before, operation = w.state[0], w.operations[parent.operation], w.operations[label.operation]
    stay, start = 0.0, 0.0
    label.slide = max(0, min(label.latest, parent.free_until) - label.time) & ~TICKS
    if before.has_stay_cost or before.limited:
        slid = max(0, min(parent.slide, label.time - parent.time - before.duration))
        label.slide = min(label.slide, parent.slide - slid)
        for position in range(before.first_term, before.end_term):
            term = w.terms[position]
            if term.stay:
                stay += energy_of(state, term, stay_value(term, parent.time + slid, label.time))
    for position in range(operation.first_term, operation.end_term):
        term = w.terms[position]
        if not term.stay:
            start += energy_of(state, term, start_value(term, label.time))
    return stay, start


@inline
def _dominates(w: Workspace, one: Record, other: Record, operation: Record) -> bool:
    better: bool = (
        one.time <= other.time
        and one.energy <= other.energy
        and one.ahead >= other.ahead
        and one.leave_by >= other.leave_by
        and (one.behind <= other.behind or not w.state[0].thorough)
        and (one.latest >= other.latest or not operation.limited)
        and (one.time + one.slide >= other.time + other.slide or not operation.has_stay_cost)
    )
    return better


@inline
def _survives(w: Workspace, label: Record, operation: Record) -> bool:
    index = operation.last_label
    while index != NONE:
        rival = w.labels[index]
        if not rival.dominated:
            if _dominates(w, rival, label, operation):
                return False
            rival.dominated = _dominates(w, label, rival, operation)
        index = rival.rival
    return True


@inline
def _find_gap(w: Workspace, label: Record, operation: Record) -> None:
    """Move the label's cursor on to where no resource is in use, and note who is before and after it."""
    while True:
        cursor = label.cursor
        label.ahead = label.free_until = label.next_cursor = FOREVER
        for index in range(operation.first_use, operation.end_use):
            use = w.uses[index]
            previous = use_before(w, use, cursor)
            other = w.uses[previous]
            if other.train != use.train:
                label.behind = max(label.behind, end_of(w, other))
            label.time = released_by(w, use, previous, label.time)
            if label.charge != NONE:
                after_pushed(w, label, use, other)
            following = w.uses[other.next]
            if following.train != NONE:
                start = start_of(w, following)
                label.next_cursor = min(label.next_cursor, start)
                if w.operations[following.operation].frozen:
                    label.behind = max(label.behind, start)
                until = (start - release_between(use, following)) | TICKS
                if not use.momentary:
                    label.ahead = min(label.ahead, start)
                    if until < label.free_until and following.train != use.train:
                        label.free_until, label.blocker = until, other.next
        if label.behind < label.next_cursor or label.behind >= FOREVER:
            return
        label.cursor = label.behind


@inline
def _fit_between_fixed(w: Workspace, label: Record, operation: Record) -> None:
    label.floor, label.enter_by, label.leave_by = operation.earliest, operation.latest, FOREVER
    label.next_time = -FOREVER
    if operation.meets_fixed:
        label.time, opens, enter_by, label.leave_by, reopens = fixed_gap(w, operation, label.time)
        label.floor, label.enter_by = max(label.floor, opens), min(label.enter_by, enter_by)
        if min(enter_by, label.leave_by) < label.next_cursor:
            label.next_cursor, label.next_time = label.cursor, reopens


@inline
def _rejoin(w: Workspace, label: Record, operation: Record) -> None:
    """The operation that ends the path keeps its place in each order."""
    label.ahead = label.free_until = label.next_cursor = label.leave_by = FOREVER
    label.floor, label.enter_by = w.trains[operation.train].rejoin_floor, operation.ceiling
    label.time = max(label.time, label.floor)
    for index in range(operation.first_use, operation.end_use):
        use = w.uses[index]
        use.hint = index
        if w.uses[use.previous].train != use.train:
            label.behind = max(label.behind, end_of(w, w.uses[use.previous]))
        label.time = released_by(w, use, use.previous, label.time)


@inline
def _own_estimate(w: Workspace, operation: Record, time: int) -> float:
    time = max(time, w.state[0].exit_floor - operation.remaining)
    energy: float = operation.rate * max(0.0, (time >> TICK_BITS) - operation.due_s)
    return energy


@inline
def _file(w: Workspace, label: Record, parent: Record, operation: Record, budget: float) -> bool:
    """Price the rest of what a label costs, and open it unless it is too dear or another is better."""
    state = w.state[0]
    pass_points(w, label, operation)
    if operation.linked:
        push_linked(w, label, operation)
    push_blocker(w, label, label, label.time + operation.duration)
    stay, start = _own_energy(w, label, parent)
    estimate = label.energy + stay + max(start, _own_estimate(w, operation, label.time))
    label.energy += stay + start
    if not (estimate < budget and _survives(w, label, operation)):
        return False
    label.rival, operation.last_label, label.depth = operation.last_label, state.labels, parent.depth + 1
    exit_s = max(label.time + operation.remaining, operation.arrival) >> TICK_BITS
    tie = label.depth * _TIE_STEPS + (random_below(state, _TIE_STEPS) if state.shuffle else 0)
    _open(w, state.labels, estimate + state.haste * exit_s, tie)
    state.labels += 1
    return True


@kernel
def _extend(w: Workspace, origin: int, index: int, cursor: int, not_before: int, budget: float) -> None:
    """Open labels for an operation's gaps, up to the first that the train can pass without a push.

    Later gaps cost more than that one, so they are sought only when it is taken up.
    """
    state, parent, operation = w.state[0], w.labels[origin], w.operations[index]
    before, is_exit = w.operations[parent.operation], operation.first_successor == operation.end_successor
    earliest = max(after(parent.time, before.duration), operation.earliest)
    if operation.linked:
        earliest = linked_from(w, operation, earliest)
    latest = min(operation.latest, parent.leave_by, parent.free_until + state.max_push)
    if before.limited:
        latest = min(latest, (parent.latest + before.max_duration) | TICKS)
    first = min((earliest & ~TICKS) - state.look_back, parent.ahead, state.goal_time) - 1
    cursor = max(cursor, parent.behind, first)
    while cursor < state.goal_time and state.labels < len(w.labels):
        state.effort += 1
        label = w.labels[state.labels]
        label.operation, label.parent, label.dominated = index, origin, False
        label.time, label.behind, label.cursor = max(earliest, not_before), parent.behind, cursor
        label.energy, label.charge = parent.energy, parent.charge
        if is_exit and operation.linked:
            label.behind = linked_from(w, operation, label.behind)
        if operation.placed:
            _rejoin(w, label, operation)
        else:
            _find_gap(w, label, operation)
            _fit_between_fixed(w, label, operation)
        if label.behind >= min(parent.ahead, state.goal_time) or label.time > min(latest, label.enter_by):
            return
        cursor, not_before = label.next_cursor, max(not_before, label.next_time)
        label.next_time = not_before
        overstay = label.time + operation.duration - label.free_until
        if min(label.ahead, label.leave_by) < FOREVER if is_exit else overstay > state.max_push:
            continue
        label.latest = min(latest, label.enter_by)
        if not state.thorough:
            label.latest = min(label.latest, max(label.time | TICKS, parent.free_until))
        push_blocker(w, label, parent, label.time)
        if label.energy + _own_estimate(w, operation, label.time) >= budget:
            return
        last_charge = label.charge
        if _file(w, label, parent, operation, budget):
            if label.charge == last_charge:
                return
            label.next_cursor = FOREVER


@inline
def _start_label(w: Workspace, train: Record) -> bool:
    """The first label stands for what is left of the train's route. False if it cannot stay there."""
    label, ghost = w.labels[0], w.operations[train.ghost]
    label.operation = ghost.previous if ghost.placed else DAWN
    operation = w.operations[label.operation]
    label.time = label.latest = label.behind = operation.time
    label.ahead = label.free_until = label.leave_by = label.next_cursor = FOREVER
    label.dominated = False
    label.energy, label.slide, label.depth, label.parent, label.charge = 0.0, 0, 0, NONE, NONE
    for index in range(operation.first_use, operation.end_use):
        use = w.uses[index]
        blocker = use.next
        while w.uses[blocker].train == use.train:
            blocker = w.uses[blocker].next
        following = w.uses[blocker]
        if following.train != NONE and not use.momentary:
            label.ahead = min(label.ahead, start_of(w, following))
            until = (start_of(w, following) - release_between(use, following)) | TICKS
            if until < label.free_until:
                label.free_until, label.blocker = until, blocker
    if operation.meets_fixed:
        time, _, _, label.leave_by, _ = fixed_gap(w, operation, operation.time)
        stays: bool = time == operation.time
        return stays
    return True


@inline
def _set_goal(w: Workspace, train: Record) -> None:
    state, ghost = w.state[0], w.operations[train.ghost]
    state.goal, state.goal_time, state.exit_floor = train.exit, FOREVER, -FOREVER
    if ghost.placed and ghost.next != DUSK:
        state.goal, state.goal_time = ghost.next, w.operations[ghost.next].time
        index = w.operations[ghost.next].next
        while index != DUSK:
            operation = w.operations[index]
            state.exit_floor = max(
                state.exit_floor, allowed_from(w, operation, -FOREVER) + operation.remaining
            )
            index = operation.next


@kernel
def find_path(w: Workspace, train: Record, budget: float) -> int:
    """The last label of the train's best path with less energy than `budget`, or `NONE`."""
    state = w.state[0]
    state.labels, state.open_labels, state.charges = 1, 0, 0
    if not _start_label(w, train):
        return NONE
    _set_goal(w, train)
    found = NONE
    _open(w, 0, 0.0, 0)
    while state.open_labels > 0:
        index = _take_best(w)
        label = w.labels[index]
        if label.operation == state.goal and not label.dominated:
            found = index
            break
        operation = w.operations[label.operation]
        if label.next_cursor < FOREVER:
            _extend(w, label.parent, label.operation, label.next_cursor, label.next_time, budget)
        if label.dominated:
            continue
        if label.operation == DAWN:
            _extend(w, index, train.entry, -FOREVER, -FOREVER, budget)
        for position in range(operation.first_successor, operation.end_successor):
            if w.successors[position] <= state.goal:
                _extend(w, index, w.successors[position], -FOREVER, -FOREVER, budget)
    for index in range(1, state.labels):
        w.operations[w.labels[index].operation].last_label = NONE
    return found
