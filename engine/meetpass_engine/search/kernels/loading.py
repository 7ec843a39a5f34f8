"""Adds trains to a plan and retires them, so that one workspace can serve from one replan to the next.

None of this retimes. It marks the trains concerned as unsettled, and `propagating` does the rest. Times are
instants here: every entry starts a second before the present and lasts at least until then.
"""

from meetpass_engine.problem.model import NEVER
from meetpass_engine.search.kernels.basics import close_edit, end_of, save_operation, start_of
from meetpass_engine.search.kernels.building import estimate
from meetpass_engine.search.kernels.costs import book_cost
from meetpass_engine.search.kernels.editing import link_use, remove
from meetpass_engine.search.kernels.jit import entry, inline, kernel
from meetpass_engine.search.kernels.layout import (
    DAWN,
    DUSK,
    FOREVER,
    NONE,
    SECOND,
    TICK_BITS,
    TICKS,
    Indices,
    Nodes,
    NodeTerms,
    NodeUses,
    Reals,
    Record,
    Route,
)
from meetpass_engine.search.kernels.moves import last_kept
from meetpass_engine.search.kernels.timing import dequeue
from meetpass_engine.search.kernels.workspace import Workspace

CHANGE_RANK = 2
"""The objective that counts the operations off the reference route."""
_UNREACHED, _REACHED = NONE, 0


@entry
def prune(nodes: Nodes, successors: Indices) -> int:
    """Number the nodes that lie on some route from the entry to the exit, and give their count.

    Without a route, gives minus the first stage that cannot be reached.
    """
    last, furthest = len(nodes) - 1, nodes[0].stage
    for index in range(1, last + 1):
        nodes[index].number = _REACHED if nodes[index].follows_entry else _UNREACHED
    for index in range(1, last + 1):
        node = nodes[index]
        if node.number == _REACHED and node.earliest_s <= node.latest_s:
            furthest = node.stage
            for position in range(node.first_successor, node.end_successor):
                nodes[successors[position]].number = _REACHED
        else:
            node.number = _UNREACHED
    if nodes[last].number == _UNREACHED:
        stage: int = furthest + 1
        return -stage
    for index in range(last - 1, 0, -1):
        leads_on = False
        for position in range(nodes[index].first_successor, nodes[index].end_successor):
            leads_on |= nodes[successors[position]].number == _REACHED
        if not leads_on:
            nodes[index].number = _UNREACHED
    count = 0
    for index in range(last + 1):
        if index == 0 or nodes[index].number == _REACHED:
            nodes[index].number = count
            count += 1
    return count


@inline
def _ticks(seconds: int) -> int:
    return min(seconds, NEVER) << TICK_BITS


@inline
def _reset(operation: Record, train: int) -> None:
    """Make an operation one that is on no route, and has no bounds and no successors, uses or terms."""
    operation.train, operation.last_label, operation.visits, operation.kept = train, NONE, 0, FOREVER
    operation.placed = operation.limited = operation.linked = operation.meets_fixed = False
    operation.has_stay_cost = operation.is_choice = operation.frozen = False
    operation.earliest = operation.floor = -FOREVER
    operation.latest = operation.ceiling = FOREVER
    operation.first_successor = operation.end_successor = operation.first_use = operation.end_use = 0
    operation.first_term = operation.end_term = operation.first_link = operation.end_link = 0


@inline
def _begin_now(w: Workspace, operation: Record) -> None:
    operation.time = operation.floor = operation.earliest = w.state[0].now - SECOND
    operation.ceiling = operation.latest = operation.time | TICKS


@entry
def add_operations(w: Workspace, number: int, nodes: Nodes, successors: Indices, position: int) -> None:
    """Write a train's numbered nodes from its entry on, and their successors from `position` on."""
    train = w.trains[number]
    train.exit = train.entry + nodes[len(nodes) - 1].number
    train.ghost = train.exit + 1
    for index in range(train.entry, train.ghost + 1):
        _reset(w.operations[index], number)
    for index in range(len(nodes)):
        node = nodes[index]
        if node.number == NONE:
            continue
        operation, reference = w.operations[train.entry + node.number], w.reference[train.entry + node.number]
        reference.node, reference.stage, reference.due_s = index, node.stage, node.due_s
        reference.is_line, reference.is_stop = node.is_line, node.is_stop
        operation.duration, operation.max_duration = _ticks(node.duration_s), _ticks(node.max_duration_s)
        operation.earliest, operation.latest = _ticks(node.earliest_s), _ticks(node.latest_s) | TICKS
        operation.limited = node.max_duration_s < NEVER
        operation.is_refuge, operation.ignores_fixed = node.is_refuge, node.ignores_fixed
        operation.first_successor = position
        for other in range(node.first_successor, node.end_successor) if index else range(1, len(nodes)):
            following = nodes[successors[other] if index else other]
            if following.number != NONE and (index > 0 or following.follows_entry):
                w.successors[position] = train.entry + following.number
                position += 1
        operation.end_successor = position
        for other in range(operation.first_successor, position):
            w.operations[w.successors[other]].is_choice |= position - operation.first_successor > 1
    first = w.operations[train.entry]
    leaves = first.earliest + first.duration
    _begin_now(w, first)
    first.duration = max(SECOND, leaves - first.time)


@entry
def add_uses(w: Workspace, number: int, nodes: Nodes, uses: NodeUses, held: NodeUses, position: int) -> None:
    """Write the uses of a train's operations from `position` on. Its entry's are `held`."""
    train = w.trains[number]
    train.standing = len(held) > 0
    for index in range(train.entry, train.exit + 1):
        operation, node = w.operations[index], nodes[w.reference[index].node]
        operation.first_use = position
        is_entry = index == train.entry
        for row in range(len(held)) if is_entry else range(node.first_use, node.end_use):
            use, given = w.uses[position], held[row] if is_entry else uses[row]
            resource = w.resources[given.resource]
            use.operation, use.train, use.resource = index, number, given.resource
            use.release, use.opposing_release = _ticks(given.release_s), _ticks(given.opposing_release_s)
            use.reach, use.direction, use.momentary = _ticks(given.reach_s), given.direction, given.momentary
            use.previous, use.next, use.hint = NONE, resource.tail, resource.tail
            operation.meets_fixed |= resource.end_fixed > resource.first_fixed and not operation.ignores_fixed
            position += 1
        operation.end_use = position


@entry
def add_terms(w: Workspace, number: int, terms: NodeTerms, weights: Reals, position: int) -> None:
    """Write the terms of a train's operations from `position` on, and a `CHANGE_RANK` one a choice."""
    train, row = w.trains[number], 0
    train.first_term, train.has_stay_cost = position, False
    for index in range(train.entry, train.exit + 1):
        operation, node = w.operations[index], w.reference[index].node
        operation.first_term = position
        while row < len(terms) and terms[row].node <= node:
            if terms[row].node == node:
                term, given = w.terms[position], terms[row]
                term.rank, term.stay = given.rank, given.stay
                term.threshold_s, term.allowance_s = given.threshold_s, given.allowance_s
                term.per_second, term.fixed = given.per_second, given.fixed
                operation.has_stay_cost |= term.stay
                position += 1
            row += 1
        if operation.is_choice:
            term = w.terms[position]
            term.rank, term.stay = CHANGE_RANK, False
            term.threshold_s = term.allowance_s = term.per_second = term.fixed = 0
            position += 1
        operation.end_term = position
        train.has_stay_cost |= operation.has_stay_cost
        for other in range(operation.first_term, position):
            term = w.terms[other]
            term.operation, term.weight = index, weights[term.rank]
            term.capped = term.rank == 0 and w.state[0].is_maximum
    train.end_term = position
    estimate(w, train)


@inline
def _comes_later(w: Workspace, other: Record, use: Record) -> bool:
    """A time that was not worked out by retiming has no ticks, so the seconds of both ends count first."""
    if other.train == NONE or other.operation == w.trains[other.train].entry:
        return False
    later: bool = (start_of(w, other) >> TICK_BITS, end_of(w, other) >> TICK_BITS, start_of(w, other)) > (
        start_of(w, use) >> TICK_BITS,
        end_of(w, use) >> TICK_BITS,
        start_of(w, use),
    )
    return later


@kernel
def join_orders(w: Workspace, index: int) -> None:
    """Put a placed operation's uses in their resources' orders by its time. An entry comes first."""
    operation = w.operations[index]
    for position in range(operation.first_use, operation.end_use):
        use = w.uses[position]
        previous = w.resources[use.resource].head
        if index != w.trains[use.train].entry:
            previous = w.uses[w.resources[use.resource].tail].previous
            while _comes_later(w, w.uses[previous], use):
                previous = w.uses[previous].previous
        link_use(w, position, previous)


@kernel
def lay_kept(w: Workspace, train: Record, keep_times: bool) -> None:
    """Give a train with no route the one in its operations' `kept` times."""
    previous = DAWN
    for index in range(train.entry, train.exit + 1):
        operation = w.operations[index]
        if index == train.entry or operation.kept < FOREVER:
            save_operation(w, index)
            operation.placed, operation.previous, operation.next = True, previous, DUSK
            operation.floor, operation.ceiling = operation.earliest, operation.latest
            operation.time = operation.earliest if previous == DAWN else operation.kept
            if keep_times:
                operation.floor = max(operation.floor, operation.time & ~TICKS)
            if previous != DAWN:
                w.operations[previous].next = index
            previous = index
    index = train.entry
    while index != DUSK:
        join_orders(w, index)
        index = w.operations[index].next
    train.unsettled = True
    close_edit(w, False)


@entry
def lay_route(w: Workspace, number: int, route: Route, keep_times: bool) -> None:
    """Give a train with no route this one, whose first step stands for the entry."""
    train, step = w.trains[number], 1
    for index in range(train.entry + 1, train.exit + 1):
        on_route = w.reference[index].node == route[step].node
        w.operations[index].kept = route[step].time if on_route else FOREVER
        step += on_route
    lay_kept(w, train, keep_times)


@kernel
def take_out(w: Workspace, train: Record, last: int) -> None:
    """Take out a train's route after an operation, or all of it after `DAWN`."""
    if w.operations[train.entry].placed:
        remove(w, train, last, DUSK)
    while w.state[0].queued > 0:
        w.trains[w.operations[dequeue(w)].train].unsettled = True
    close_edit(w, False)


@entry
def withdraw(w: Workspace, number: int, thaw: bool) -> None:
    """Leave of a train's route only the place where it stands and, unless told to thaw, what is frozen."""
    train = w.trains[number]
    for index in range(train.entry, train.exit + 1):
        w.operations[index].frozen &= not thaw
    if w.operations[train.entry].placed:
        take_out(w, train, last_kept(w, train, -FOREVER))


@entry
def lift(w: Workspace, number: int) -> None:
    """Take out a train's whole route, and its cost from the plan's."""
    take_out(w, w.trains[number], DAWN)
    book_cost(w, w.trains[number])


@entry
def advance(w: Workspace, now: int) -> None:
    """Move the present on. No route may have an operation but its entry before it."""
    w.state[0].now = now
    for number in range(len(w.trains)):
        if w.trains[number].entry != DUSK:
            first = w.operations[w.trains[number].entry]
            duration = max(SECOND, first.time + first.duration - (now - SECOND))
            first.remaining += duration - first.duration
            first.duration = duration
            _begin_now(w, first)
            w.trains[number].slack_known = False


@kernel
def unsettle_users(w: Workspace, resource: int, until: int) -> None:
    """Mark the trains that take a resource by some time."""
    use = w.uses[w.uses[w.resources[resource].head].next]
    while use.train != NONE and start_of(w, use) <= until:
        w.trains[use.train].unsettled = True
        use = w.uses[use.next]


@entry
def set_release(w: Workspace, index: int, in_force: bool) -> None:
    """Put a release in its resource's list, or take it out."""
    release = w.releases[index]
    resource, end = w.resources[release.resource], max(release.clear, release.opposing_clear)
    if in_force:
        release.next, resource.first_release = resource.first_release, index
        w.state[0].releases_end = max(w.state[0].releases_end, end)
    elif resource.first_release == index:
        resource.first_release = release.next
    else:
        before = w.releases[resource.first_release]
        while before.next != index:
            before = w.releases[before.next]
        before.next = release.next
    unsettle_users(w, release.resource, end | TICKS)
