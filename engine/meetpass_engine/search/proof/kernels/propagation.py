"""The trail of raised bounds, and their consequences through edges, clauses and sums."""

from meetpass_engine.search.kernels.jit import inline, kernel
from meetpass_engine.search.proof.kernels.layout import (
    BY_CLAUSE,
    BY_EDGE,
    BY_EXCLUSION,
    BY_LIMIT,
    BY_SUM,
    END,
    TRUE,
    Solver,
)

_MOST_REPEATS = 3
_LEAST_CUT = 8
"""A limit is passed on to a term only if it cuts off one part in so many of its range."""
_SUMS_COMPARED = 32


@inline
def truth(view: int) -> int:
    """The value from which a Boolean's view holds."""
    return 1 - (view & 1)


@inline
def holds(s: Solver, view: int) -> bool:
    """Of a Boolean's view."""
    is_true: bool = s.low[view] >= truth(view)
    return is_true


@inline
def is_false(s: Solver, view: int, value: int) -> bool:
    """Of a literal."""
    excluded: bool = s.low[view ^ 1] + value > 0
    return excluded


@inline
def add_reason(s: Solver, view: int, value: int) -> None:
    state = s.state[0]
    reason = s.reasons[state.reasons]
    reason.subject, reason.value = view, value
    state.reasons += 1


@inline
def raise_bound(s: Solver, view: int, value: int, kind: int, reason: int) -> bool:
    """Put a higher bound on the trail. False if it passes the upper bound, or if the trail is full."""
    state, own = s.state[0], s.views[view]
    change, before = s.changes[state.changes], s.changes[own.change]
    change.subject, change.value, change.old, change.previous = view, value, s.low[view], own.change
    change.kind, change.reason, change.depth, change.source = kind, reason, state.depth, END
    again = own.change != END and before.depth == state.depth
    change.repeats = min(before.repeats + 1, _MOST_REPEATS) if again else 0
    s.low[view], own.change = value, state.changes
    if state.changes + 1 == len(s.changes):
        state.is_full = True
        return False
    state.changes += 1
    return not is_false(s, view, value)


@kernel
def backtrack(s: Solver, depth: int) -> None:
    """Take back all but so many decisions."""
    state = s.state[0]
    if state.depth <= depth:
        return
    first = s.decisions[depth + 1].first_change
    for index in range(state.changes - 1, first - 1, -1):
        change = s.changes[index]
        s.low[change.subject], s.views[change.subject].change = change.old, change.previous
    state.changes = state.propagated = first
    state.depth = depth
    for position in range(state.queued):
        s.sums[s.queue[position]].queued = False
    state.queued = 0


@kernel
def _closes_cycle(s: Solver, index: int) -> bool:
    """Whether an edge's change goes back through edges to its own view. Their Booleans are the reasons.

    Such a cycle has a positive length: it is a deadlock, around which the times would rise for ever.
    """
    state, last = s.state[0], s.changes[index]
    first = s.decisions[state.depth].first_change if last.repeats == _MOST_REPEATS else last.previous
    change = last
    state.reasons = 0
    while change.kind == BY_EDGE and change.source >= max(first, 1):
        when = s.edges[change.reason].when
        if when != TRUE:
            add_reason(s, when, truth(when))
        change = s.changes[change.source]
        if change.subject == last.subject:
            return True
    state.reasons = 0
    return False


@inline
def follow_edge(s: Solver, number: int) -> bool:
    """Raise the target of an edge that holds. False on a failure."""
    edge = s.edges[number]
    value = s.low[edge.source] + edge.weight
    if value <= s.low[edge.target]:
        return True
    index, source = s.state[0].changes, s.views[edge.source].change
    is_possible = raise_bound(s, edge.target, value, BY_EDGE, number)
    s.changes[index].source = source
    return not (s.changes[index].repeats and _closes_cycle(s, index)) and is_possible


@inline
def watch(s: Solver, number: int) -> None:
    """Begin to watch one of a clause's first two literals."""
    own, first = s.watches[number], s.clauses[number >> 1].first
    literal, other = s.literals[first + (number & 1)], s.literals[first + 1 - (number & 1)]
    own.false_from, own.other_view, own.other_value = 1 - literal.value, other.subject, other.value
    own.next = s.views[literal.subject ^ 1].first_watch
    s.views[literal.subject ^ 1].first_watch = number


@inline
def _find_other_watch(s: Solver, number: int) -> bool:
    """Put a literal that is not false in the place of a watched one."""
    clause = s.clauses[number >> 1]
    watched = s.literals[clause.first + (number & 1)]
    for position in range(clause.first + 2, clause.end):
        literal = s.literals[position]
        view, value = literal.subject, literal.value
        if not is_false(s, view, value):
            literal.subject, literal.value = watched.subject, watched.value
            watched.subject, watched.value = view, value
            return True
    return False


@inline
def _wake_clauses(s: Solver, view: int) -> bool:
    low, before, number = s.low[view], END, s.views[view].first_watch
    while number != END:
        own = s.watches[number]
        following, moved = own.next, False
        s.state[0].effort += 1
        if (own.false_from <= low) & (s.low[own.other_view] < own.other_value):
            other = s.literals[s.clauses[number >> 1].first + 1 - (number & 1)]
            own.other_view, own.other_value = other.subject, other.value
            if s.low[other.subject] < other.value:
                s.state[0].effort += 4
                moved = _find_other_watch(s, number)
                if not moved and not raise_bound(s, other.subject, other.value, BY_CLAUSE, number >> 1):
                    return False
        if not moved:
            before = number
        else:
            if before == END:
                s.views[view].first_watch = following
            else:
                s.watches[before].next = following
            watch(s, number)
        number = following
    return True


@inline
def _wake_edges(s: Solver, view: int) -> bool:
    number = s.views[view].first_enabled
    while number != END:
        if not follow_edge(s, number):
            return False
        number = s.edges[number].next_enabled
    low, number, count = s.low[view], s.views[view].first_edge, 0
    while number != END:
        edge = s.edges[number]
        count += 1
        # Most edges need nothing. One test without short cuts finds that, and is easy to predict.
        value, when = low + edge.weight, edge.when
        is_excluded = is_false(s, edge.target, value) & (not holds(s, when ^ 1))
        if (value > s.low[edge.target]) & holds(s, when) | is_excluded:
            if holds(s, when):
                is_possible = follow_edge(s, number)
            else:
                is_possible = raise_bound(s, when ^ 1, truth(when ^ 1), BY_EXCLUSION, number)
            if not is_possible:
                return False
        number = edge.next
    s.state[0].effort += count
    return True


@inline
def queue_sum(s: Solver, number: int) -> None:
    state = s.state[0]
    if not s.sums[number].queued:
        s.sums[number].queued = True
        s.queue[state.queued] = number
        state.queued += 1


@inline
def _add_up(s: Solver) -> bool:
    """Raise a queued sum's total, and lower its terms. An early one goes first, as later ones rest on it."""
    state, first = s.state[0], 0
    for position in range(1, min(state.queued, _SUMS_COMPARED)):
        if s.queue[position] < s.queue[first]:
            first = position
    number = s.queue[first]
    state.queued -= 1
    s.queue[first] = s.queue[state.queued]
    own = s.sums[number]
    own.queued, total = False, own.offset
    if own.is_least:
        total = s.low[s.terms[own.first].subject]
        for index in range(own.first + 1, own.end):
            total = min(total, s.low[s.terms[index].subject])
        return total <= s.low[own.total] or raise_bound(s, own.total, total, BY_SUM, number)
    for index in range(own.first, own.end):
        term = s.terms[index]
        total += term.rate * max(0, s.low[term.subject] - term.threshold)
    state.effort += own.end - own.first
    if total > s.low[own.total] and not raise_bound(s, own.total, total, BY_SUM, number):
        return False
    slack = -s.low[own.total ^ 1] - total
    for index in range(own.first, own.end):
        term = s.terms[index]
        low, high = s.low[term.subject], -s.low[term.subject ^ 1]
        if (high - max(low, term.threshold)) * float(term.rate) <= slack:  # spares most terms the division
            continue
        most = max(low, term.threshold) + slack // term.rate
        if high - most > (high - low) // _LEAST_CUT and not raise_bound(
            s, term.subject ^ 1, -most, BY_LIMIT, index
        ):
            return False
    return True


@kernel
def propagate(s: Solver) -> bool:
    """Draw all consequences. False on a failure: of a cycle if there are reasons, else of the last change."""
    state = s.state[0]
    state.reasons = 0
    while state.propagated < state.changes or state.queued:
        if state.propagated == state.changes:
            if not _add_up(s):
                return False
            continue
        change = s.changes[state.propagated]
        view = change.subject
        state.propagated += 1
        state.effort += 4
        if change.value < s.low[view]:
            continue  # it has been raised again, and that change does the work of both
        if not (_wake_clauses(s, view) and _wake_edges(s, view)):
            return False
        number = s.views[view].first_limited
        while number != END:
            queue_sum(s, number)
            number = s.sums[number].next
        number = s.views[view].first_term
        while number != END:
            term = s.terms[number]
            if change.value > term.threshold:
                queue_sum(s, term.sum)
            number = term.next
    return True


@kernel
def fix_root(s: Solver) -> None:
    """With no decision in force, make the trail's bounds the root's. They need no reasons, so empty it."""
    state = s.state[0]
    for index in range(1, state.changes):
        view = s.changes[index].subject
        s.views[view].root, s.views[view].change = s.low[view], END
    state.changes = state.propagated = 1
