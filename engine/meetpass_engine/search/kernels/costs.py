"""What a plan costs, and estimates of what a delay would add.

The search steers by energy: the ranked objectives as one weighted sum. Which plan is best is always
decided by the exact, ranked cost.
"""

import math

from meetpass_engine.search.kernels.jit import inline, kernel
from meetpass_engine.search.kernels.layout import (
    DAWN,
    DUSK,
    FOREVER,
    SECOND,
    TICK_BITS,
    TICKS,
    Record,
)
from meetpass_engine.search.kernels.workspace import Workspace

_STEP_SPREAD_S = 60
"""In estimates, a fixed cost that lies ahead is spread over so many seconds."""


@inline
def start_value(term: Record, start: int) -> int:
    late_s = (start >> TICK_BITS) - term.threshold_s
    value: int = term.per_second * late_s + term.fixed if late_s >= 0 else 0
    return value


@inline
def stay_value(term: Record, start: int, end: int) -> int:
    over_s = (end >> TICK_BITS) - max((start >> TICK_BITS) + term.allowance_s, term.threshold_s)
    value: int = term.per_second * max(0, over_s)
    return value


@inline
def energy_of(state: Record, term: Record, value: int) -> float:
    energy: float = term.weight * (max(0, value - state.cap) if term.capped else value)
    return energy


@inline
def grace_s(state: Record, term: Record) -> int:
    """For how many seconds a term of a maximum can grow before it reaches the cap."""
    return max(0, state.cap - term.fixed) // term.per_second if term.capped and term.per_second > 0 else 0


@inline
def _value(w: Workspace, term: Record) -> int:
    operation = w.operations[term.operation]
    if not operation.placed:
        return 0
    if not term.stay:
        return start_value(term, operation.time)
    return (
        0 if operation.next == DUSK else stay_value(term, operation.time, w.operations[operation.next].time)
    )


@inline
def train_energy(w: Workspace, train: Record) -> float:
    energy = 0.0
    index = train.entry if w.operations[train.entry].placed else DUSK
    while index != DUSK:
        operation = w.operations[index]
        for position in range(operation.first_term, operation.end_term):
            energy += energy_of(w.state[0], w.terms[position], _value(w, w.terms[position]))
        index = operation.next
    return energy


@inline
def book_energy(w: Workspace, train: Record) -> None:
    train.energy = train_energy(w, train)
    train.urgency = math.sqrt(max(0.0, train.energy - train.least_energy))


@kernel
def book_cost(w: Workspace, train: Record) -> None:
    """Bring a train's cost up to date, and the plan's with it."""
    state = w.state[0]
    first = second = third = 0
    for index in range(train.first_term, train.end_term):
        term = w.terms[index]
        value = _value(w, term)
        if term.rank == 0:
            first = max(first, value) if state.is_maximum else first + value
        elif term.rank == 1:
            second += value
        else:
            third += value
    state.first += first - train.first
    state.second += second - train.second
    state.third += third - train.third
    train.first, train.second, train.third = first, second, third
    book_energy(w, train)


@inline
def first_cost(w: Workspace) -> int:
    total: int = w.state[0].first
    if w.state[0].is_maximum:
        total = 0
        for index in range(len(w.trains)):
            total = max(total, w.trains[index].first)
    return total


@kernel
def keep_if_best(w: Workspace) -> bool:
    """Copy the plan, which must be whole and booked, if it is the best so far."""
    state = w.state[0]
    first = first_cost(w)
    if (first, state.second, state.third) >= (state.kept_first, state.kept_second, state.kept_third):
        return False
    state.kept_first, state.kept_second, state.kept_third = first, state.second, state.third
    for number in range(len(w.trains)):
        train = w.trains[number]
        if train.unkept:
            train.unkept = False
            for index in range(train.entry, train.exit + 1):
                operation = w.operations[index]
                operation.kept = operation.time if operation.placed else FOREVER
    return True


@kernel
def estimate_ahead(w: Workspace, train: Record) -> None:
    """Bound from below the train's own energy from each operation on, as a function of its start.

    A sum of terms is bounded by one term with their total rate and their mean threshold.
    """
    state = w.state[0]
    for index in range(train.exit, train.entry - 1, -1):
        operation = w.operations[index]
        rate, due_s, remaining, arrival = 0.0, 0.0, 0, -FOREVER
        for position in range(operation.first_successor, operation.end_successor):
            other = w.operations[w.successors[position]]
            if position == operation.first_successor:
                rate, due_s, remaining, arrival = other.rate, other.due_s, other.remaining, other.arrival
            else:
                rate, due_s = min(rate, other.rate), max(due_s, other.due_s)
                remaining, arrival = min(remaining, other.remaining), min(arrival, other.arrival)
        if index != train.exit:
            due_s -= operation.duration / SECOND
            remaining += operation.duration
        for position in range(operation.first_term, operation.end_term):
            term = w.terms[position]
            if not term.stay and term.per_second > 0:
                own = term.weight * term.per_second
                due_s += (term.threshold_s + grace_s(state, term) - due_s) * (own / (rate + own))
                rate += own
        operation.rate, operation.due_s, operation.remaining = rate, due_s, remaining
        operation.arrival = max(arrival, operation.earliest + remaining)


@kernel
def find_slack(w: Workspace, train: Record) -> None:
    """Work out for each operation on a train's route what it would cost that train to be pushed there."""
    state, operations = w.state[0], w.operations
    train.slack_known = True
    index = train.exit if operations[train.exit].placed else train.ghost
    free, limit, slope = FOREVER, FOREVER, 0.0
    if index == train.ghost:
        free, slope = operations[index].time | TICKS, operations[operations[index].previous].rate
    while index != DAWN:
        operation = operations[index]
        free, limit = free - operation.duration, min(limit - operation.duration, operation.ceiling)
        own_free, own_slope = FOREVER, 0.0
        for position in range(operation.first_term, operation.end_term):
            term = w.terms[position]
            threshold = (term.threshold_s + grace_s(state, term)) << TICK_BITS
            rate = term.weight * term.per_second
            if term.fixed > 0 and operation.time < threshold:
                rate += term.weight * term.fixed / _STEP_SPREAD_S
            if not term.stay and rate > 0:
                slope += rate
                free = min(free, max(operation.time, threshold) | TICKS)
        previous = operations[operation.previous]
        if previous.has_stay_cost:
            for position in range(previous.first_term, previous.end_term):
                term = w.terms[position]
                if term.stay:
                    allowed_s = max((previous.time >> TICK_BITS) + term.allowance_s, term.threshold_s)
                    allowed = (allowed_s + grace_s(state, term)) << TICK_BITS
                    own_slope += term.weight * term.per_second
                    own_free = min(own_free, max(operation.time, allowed) | TICKS)
        operation.free, operation.limit, operation.slope = min(free, own_free), limit, slope + own_slope
        index = operation.previous
