"""Learns a clause from each failure, at its first unique implication point, and forgets the least useful.

Each step of the analysis asks for no more of a bound than the failure needs, so that a clause also covers
timetables with other times.
"""

from meetpass_engine.search.kernels.jit import inline, kernel
from meetpass_engine.search.proof.kernels.building import (
    add_clause,
    add_literal,
    propagate_root,
    store_clause,
)
from meetpass_engine.search.proof.kernels.layout import (
    BY_CLAUSE,
    BY_EDGE,
    BY_EXCLUSION,
    BY_LIMIT,
    BY_SUM,
    DECIDED,
    END,
    Solver,
)
from meetpass_engine.search.proof.kernels.propagation import add_reason, backtrack, raise_bound, truth

_FADING = 1.01
_MOST_BUMP = 1e100
_LASTING_DEPTHS = 2
"""A clause that spans no more decisions than this is never forgotten."""
_MOST_IMPLICATIONS = 60


@inline
def _bound_before(s: Solver, view: int, index: int) -> int:
    """A view's bound when a change was made."""
    value: int = s.low[view]
    at = s.views[view].change
    while at >= index:
        value, at = s.changes[at].old, s.changes[at].previous
    return value


@inline
def _first_change(s: Solver, view: int, value: int) -> int:
    """The change that made a literal true, which the root does not."""
    at: int = s.views[view].change
    while s.changes[at].old >= value:
        at = s.changes[at].previous
    return at


@kernel
def _explain_sum(s: Solver, index: int, number: int, needed: int, besides: int) -> None:
    """Add the reasons why a sum's terms, but for one, made `needed` when a change was made.

    What there is to spare first leaves out whole terms, and then weakens the last of the rest.
    """
    state, own, spare, last = s.state[0], s.sums[number], s.sums[number].offset - needed, END
    state.effort += 2 * (own.end - own.first)
    for position in range(own.first, own.end):
        term = s.terms[position]
        if position != besides:
            spare += term.rate * max(0, _bound_before(s, term.subject, index) - term.threshold)
    for position in range(own.first, own.end):
        term = s.terms[position]
        value = _bound_before(s, term.subject, index)
        above_root = term.rate * (value - max(term.threshold, s.views[term.subject].root))
        if position == besides or above_root <= 0:
            continue
        if above_root <= spare:
            spare -= above_root
        else:
            add_reason(s, term.subject, value)
            last = position
    if last != END:
        s.reasons[state.reasons - 1].value -= spare // s.terms[last].rate


@kernel
def _explain(s: Solver, index: int, needed: int) -> None:
    """Add to the reasons the literals that made a change's view reach `needed`."""
    change = s.changes[index]
    if change.kind == BY_EDGE:
        edge = s.edges[change.reason]
        add_reason(s, edge.source, needed - edge.weight)
        add_reason(s, edge.when, truth(edge.when))
    elif change.kind == BY_CLAUSE:
        clause = s.clauses[change.reason]
        clause.used = s.state[0].failures
        for position in range(clause.first, clause.end):
            literal = s.literals[position]
            if literal.subject != change.subject:
                add_reason(s, literal.subject ^ 1, 1 - literal.value)
    elif change.kind == BY_SUM and s.sums[change.reason].is_least:
        for position in range(s.sums[change.reason].first, s.sums[change.reason].end):
            add_reason(s, s.terms[position].subject, needed)
    elif change.kind == BY_SUM:
        _explain_sum(s, index, change.reason, needed, END)
    elif change.kind == BY_EXCLUSION:
        edge = s.edges[change.reason]
        most = -_bound_before(s, edge.target ^ 1, index)
        add_reason(s, edge.target ^ 1, -most)
        add_reason(s, edge.source, most + 1 - edge.weight)
    elif change.kind == BY_LIMIT:
        term = s.terms[change.reason]
        total = s.sums[term.sum].total
        most, one_more = -_bound_before(s, total ^ 1, index), term.rate * (1 - needed - term.threshold)
        add_reason(s, total ^ 1, -most)
        _explain_sum(s, index, term.sum, most + 1 - one_more, change.reason)


@kernel
def _mark_reasons(s: Solver) -> None:
    state = s.state[0]
    state.effort += 4 * state.reasons
    for position in range(state.reasons):
        view, value = s.reasons[position].subject, s.reasons[position].value
        if value > s.views[view].root:
            change = s.changes[_first_change(s, view, value)]
            if change.marked:
                change.needed = max(change.needed, value)
            else:
                change.marked, change.needed = True, value
                s.decisions[change.depth].marked += 1
                s.views[view & ~1].activity += state.bump
    state.reasons = 0


@inline
def _is_marked(s: Solver, view: int, value: int, before: int) -> bool:
    """Whether a literal follows at once from one that was marked before a change."""
    at = s.views[view].change
    while at != END and s.changes[at].value >= value:
        change = s.changes[at]
        if at < before and change.marked and change.needed >= value:
            return True
        at = change.previous
    return False


@kernel
def _is_redundant(s: Solver, index: int) -> bool:
    """Whether a marked change follows from those marked before it, and so need not be in the clause."""
    state = s.state[0]
    state.reasons, at, needed = 0, index, s.changes[index].needed
    for _ in range(_MOST_IMPLICATIONS):
        change = s.changes[at]
        if change.kind == DECIDED or not s.decisions[change.depth].marked or state.reasons > len(s.views):
            return False
        _explain(s, at, needed)
        at = END
        while state.reasons and at == END:
            state.reasons -= 1
            state.effort += 4
            view, needed = s.reasons[state.reasons].subject, s.reasons[state.reasons].value
            if needed > s.views[view].root and not _is_marked(s, view, needed, index):
                at = _first_change(s, view, needed)
        if at == END:
            return True
    return False


@inline
def _is_outdone(s: Solver, index: int) -> bool:
    """Whether a later change of the same view is marked."""
    at = s.views[s.changes[index].subject].change
    while at > index and not s.changes[at].marked:
        at = s.changes[at].previous
    is_later: bool = at > index
    return is_later


@inline
def _first_implication_point(s: Solver) -> int:
    """Replace marked changes by their reasons, from the last, until one is alone at its depth."""
    for index in range(s.state[0].changes - 1, 0, -1):
        change = s.changes[index]
        if change.marked:
            if s.decisions[change.depth].marked == 1:
                return index
            change.marked = False
            s.decisions[change.depth].marked -= 1
            _explain(s, index, change.needed)
            _mark_reasons(s)
    return END


@inline
def _fade(s: Solver) -> None:
    state = s.state[0]
    state.bump *= _FADING
    if state.bump > _MOST_BUMP:
        state.bump /= _MOST_BUMP
        for view in range(state.views):
            s.views[view].activity /= _MOST_BUMP


@kernel
def learn(s: Solver) -> None:
    """After a failure: learn a clause, go back to where it first has a consequence, and draw that."""
    state = s.state[0]
    if state.is_full:
        return
    state.failures += 1
    _fade(s)
    if not state.reasons:
        other = s.changes[state.changes - 1].subject ^ 1
        _explain(s, state.changes - 1, 1 - s.low[other])
        add_reason(s, other, s.low[other])
    _mark_reasons(s)
    last = _first_implication_point(s)
    if last == END:  # the root itself has failed, which a model with a solution cannot
        state.is_full = True
        return
    state.learnt, depths, back_to, depth = 0, 0, 0, 0
    for index in range(last, 0, -1):
        change = s.changes[index]
        if change.marked and index < last and (_is_outdone(s, index) or _is_redundant(s, index)):
            change.marked = False
        if change.marked:
            add_literal(s, change.subject ^ 1, 1 - change.needed)
            back_to = change.depth if state.learnt == 2 else back_to
            depths, depth = depths + (change.depth != depth), change.depth
    for index in range(1, last + 1):
        s.changes[index].marked = False
        s.decisions[s.changes[index].depth].marked = 0
    state.effort += last
    backtrack(s, back_to)
    if state.learnt == 1:
        raise_bound(s, s.learnt[0].subject, s.learnt[0].value, DECIDED, END)
    else:
        state.forgettable += 1
        raise_bound(s, s.learnt[0].subject, s.learnt[0].value, BY_CLAUSE, store_clause(s, depths))


@kernel
def forget(s: Solver) -> None:
    """At the root, drop the clauses that it satisfies, and the learnt ones that are idle.

    The more decisions a clause spans, the sooner it counts as idle.
    """
    state = s.state[0]
    for view in range(state.views):
        s.views[view].first_watch = END
    count, state.clauses, state.literals, state.forgettable = state.clauses, 1, 0, 0
    for number in range(1, count):
        clause = s.clauses[number]
        depths, used = clause.depths, clause.used
        if depths <= _LASTING_DEPTHS or (state.failures - used) * depths < 2 * state.most_forgettable:
            state.learnt = 0
            for position in range(clause.first, clause.end):
                add_literal(s, s.literals[position].subject, s.literals[position].value)
            if add_clause(s, depths):
                s.clauses[state.clauses - 1].used = used
                state.forgettable += depths > 0
    state.effort += state.views + state.literals
    state.most_forgettable = max(state.most_forgettable * 65 // 64 + 1, state.forgettable * 3 // 2)
    propagate_root(s)
