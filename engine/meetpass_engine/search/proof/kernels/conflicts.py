"""Finds the conflicts in a timetable, and adds a disjunction for each to the model."""

from meetpass_engine.search.kernels.jit import entry, inline, kernel
from meetpass_engine.search.kernels.layout import Record
from meetpass_engine.search.proof.kernels.building import add_clause, add_edge, add_literal, add_variable
from meetpass_engine.search.proof.kernels.layout import END, RANK, Rows, Solver
from meetpass_engine.search.proof.kernels.propagation import backtrack, truth


@inline
def _gap(earlier: Record, later: Record) -> int:
    gap: int = earlier.release if earlier.direction == later.direction else earlier.opposing_release
    return gap


@inline
def _wait(s: Solver, earlier: Record, later: Record) -> int:
    """How much later a hold has to begin, to follow another. Being out of turn within a second counts 1."""
    end, start = s.visits[earlier.end_stage], s.visits[later.start_stage]
    wait: int = end.time + _gap(earlier, later) - start.time
    return 1 if wait == 0 and end.time == start.time and start.rank <= end.rank else wait


@entry
def find_conflicts(s: Solver) -> None:
    """List the conflicts between the group's trains in `visits`, as far as there is room."""
    state = s.state[0]
    state.conflicts = 0
    for resource in range(len(s.first_holds)):
        s.first_holds[resource] = END
    for position in range(state.group):
        train = s.trains[s.group[position]]
        for stage in range(train.first_stage, train.end_stage):
            step = s.steps[s.visits[stage].step]
            for number in range(step.first_hold, step.end_hold):
                hold = s.holds[number]
                earlier = hold.next = s.first_holds[hold.resource]
                s.first_holds[hold.resource] = number
                while earlier != END:
                    other = s.holds[earlier]
                    state.effort += 1
                    overlap = min(_wait(s, hold, other), _wait(s, other, hold))
                    if overlap > 0 and other.train != hold.train and state.conflicts < len(s.conflicts):
                        conflict = s.conflicts[state.conflicts]
                        conflict.one, conflict.other, conflict.overlap = earlier, number, overlap
                        state.conflicts += 1
                    earlier = other.next


@kernel
def _order(s: Solver, end: int, start: int, gap: int) -> int:
    """The Boolean for "the one event follows the other by so much". Alternative tracks share it."""
    number = s.views[end].first_edge
    while number != END:
        edge = s.edges[number]
        if edge.is_order and edge.target == start and edge.weight == gap:
            known: int = edge.when
            return known
        number = edge.next
    order = add_variable(s, 0, 1)
    s.edges[add_edge(s, end, start, gap, order)].is_order = True
    if gap == 0:
        add_edge(s, end + RANK, start + RANK, 1, order)
    return order


@kernel
def add_disjunction(s: Solver, hold: Record, other: Record) -> None:
    """At the root. Two steps that share several resources get one between them."""
    state = s.state[0]
    own = s.disjunctions[state.disjunctions]
    own.start, own.end = s.stages[hold.start_stage], s.stages[hold.end_stage]
    own.other_start, own.other_end = s.stages[other.start_stage], s.stages[other.end_stage]
    own.gap, own.other_gap = _gap(hold, other), _gap(other, hold)
    own.present, own.other_present = hold.present, other.present
    own.train, own.other_train = hold.train, other.train
    own.first = _order(s, own.end, own.other_start, own.gap)
    own.other_first = _order(s, own.other_end, own.start, own.other_gap)
    number = own.next = s.views[own.first].first_disjunction
    while number != END:
        known = s.disjunctions[number]
        is_alike = known.present == own.present and known.other_present == own.other_present
        if is_alike and known.other_first == own.other_first:
            return
        number = known.next
    s.views[own.first].first_disjunction = s.open[state.open] = state.disjunctions
    state.disjunctions += 1
    state.open += 1
    state.learnt = 0
    add_literal(s, own.first, 1)
    add_literal(s, own.other_first, 1)
    add_literal(s, own.present ^ 1, truth(own.present ^ 1))
    add_literal(s, own.other_present ^ 1, truth(own.other_present ^ 1))
    add_clause(s, 0)
    state.learnt = 0
    add_literal(s, own.first ^ 1, 0)
    add_literal(s, own.other_first ^ 1, 0)
    add_clause(s, 0)


@entry
def add_orders(s: Solver, pairs: Rows) -> None:
    """Add a disjunction for each pair of holds. In the place of each, put the Boolean for "it goes first"."""
    backtrack(s, 0)
    for at in range(0, len(pairs), 2):
        own = s.disjunctions[s.state[0].disjunctions]
        add_disjunction(s, s.holds[pairs[at]], s.holds[pairs[at + 1]])
        pairs[at], pairs[at + 1] = own.first, own.other_first
