"""Adds variables and constraints to a solver in which no decision is in force."""

from meetpass_engine.search.kernels.jit import entry, inline, kernel
from meetpass_engine.search.proof.kernels.layout import DECIDED, END, TRUE, Rows, Solver
from meetpass_engine.search.proof.kernels.propagation import (
    backtrack,
    fix_root,
    follow_edge,
    holds,
    is_false,
    propagate,
    queue_sum,
    raise_bound,
    watch,
)


@kernel
def add_variable(s: Solver, low: int, high: int) -> int:
    state = s.state[0]
    view: int = state.views
    s.low[view] = s.views[view].root = low
    s.low[view + 1] = s.views[view + 1].root = -high
    state.views += 2
    return view


@kernel
def _add_one_edge(s: Solver, source: int, target: int, weight: int, when: int) -> int:
    state = s.state[0]
    number: int = state.edges
    state.edges += 1
    edge = s.edges[number]
    edge.source, edge.target, edge.weight, edge.when = source, target, weight, when
    edge.next, s.views[source].first_edge = s.views[source].first_edge, number
    if when != TRUE:
        edge.next_enabled, s.views[when].first_enabled = s.views[when].first_enabled, number
    if holds(s, when) and not follow_edge(s, number):
        state.is_full = True
    return number


@kernel
def add_edge(s: Solver, source: int, target: int, weight: int, when: int) -> int:
    """With its mirror image, which carries upper bounds the other way."""
    _add_one_edge(s, target ^ 1, source ^ 1, weight, when)
    return _add_one_edge(s, source, target, weight, when)


@inline
def add_literal(s: Solver, view: int, value: int) -> None:
    """To the clause that is being made."""
    state = s.state[0]
    literal = s.learnt[state.learnt]
    literal.subject, literal.value = view, value
    state.learnt += 1


@kernel
def store_clause(s: Solver, depths: int) -> int:
    """Keep the clause that has been made, and watch its first two literals."""
    state = s.state[0]
    number: int = state.clauses
    clause = s.clauses[number]
    clause.first, clause.end = state.literals, state.literals + state.learnt
    clause.depths, clause.used = depths, state.failures
    for position in range(state.learnt):
        literal, made = s.literals[clause.first + position], s.learnt[position]
        literal.subject, literal.value = made.subject, made.value
    state.clauses, state.literals = number + 1, clause.end
    watch(s, 2 * number)
    watch(s, 2 * number + 1)
    return number


@kernel
def add_clause(s: Solver, depths: int) -> bool:
    """Add the clause that has been made, as far as the root leaves it open. Says whether it was stored."""
    state = s.state[0]
    count, state.learnt = state.learnt, 0
    for position in range(count):
        view, value = s.learnt[position].subject, s.learnt[position].value
        if s.low[view] >= value:
            return False
        if not is_false(s, view, value):
            add_literal(s, view, value)
    if state.learnt > 1:
        store_clause(s, depths)
        return True
    if not (state.learnt and raise_bound(s, s.learnt[0].subject, s.learnt[0].value, DECIDED, END)):
        state.is_full = True
    return False


@kernel
def propagate_root(s: Solver) -> None:
    """The model has a solution, so this fails only for want of room."""
    if not propagate(s):
        s.state[0].is_full = True
    fix_root(s)


@kernel
def _add_sum(s: Solver, cells: Rows, first: int, end: int) -> None:
    state = s.state[0]
    own = s.sums[state.sums]
    own.total, own.offset, own.is_least, own.first = (
        cells[first],
        cells[first + 1],
        cells[first + 2],
        state.terms,
    )
    own.next, s.views[own.total ^ 1].first_limited = s.views[own.total ^ 1].first_limited, state.sums
    for at in range(first + 3, end, 3):
        term, view = s.terms[state.terms], cells[at]
        term.subject, term.rate, term.threshold = view, cells[at + 1], cells[at + 2]
        term.sum, term.next = state.sums, s.views[view].first_term
        s.views[view].first_term = state.terms
        state.terms += 1
    own.end = state.terms
    queue_sum(s, state.sums)
    state.sums += 1


@entry
def add_model(s: Solver, variables: Rows, edges: Rows, clauses: Rows, sums: Rows) -> None:
    """The rows are as `Constraints` makes them. A clause or a sum begins with its number of cells."""
    backtrack(s, 0)
    for at in range(0, len(variables), 2):
        add_variable(s, variables[at], variables[at + 1])
    for at in range(0, len(edges), 4):
        add_edge(s, edges[at], edges[at + 1], edges[at + 2], edges[at + 3])
    clause = 0
    while clause < len(clauses):
        s.state[0].learnt = 0
        for at in range(clause + 1, clause + 1 + clauses[clause], 2):
            add_literal(s, clauses[at], clauses[at + 1])
        add_clause(s, 0)
        clause += 1 + clauses[clause]
    row = 0
    while row < len(sums):
        _add_sum(s, sums, row + 1, row + 1 + sums[row])
        row += 1 + sums[row]
    propagate_root(s)
