"""Looks for a timetable of a group of trains that keeps a cost within a limit, or proves that there is none.

No cost falls when a train is later, so the one timetable to try has every time at its lower bound. The search
branches on the conflicts in that. A conflict joins the model only when all that are known have been resolved.
"""

import math

from meetpass_engine.search.kernels.jit import entry, inline, kernel
from meetpass_engine.search.proof.kernels.building import propagate_root
from meetpass_engine.search.proof.kernels.conflicts import add_disjunction, find_conflicts
from meetpass_engine.search.proof.kernels.layout import (
    DECIDED,
    DISJUNCTION_ROOM,
    END,
    FULL,
    RANK,
    REFUTED,
    SEARCHING,
    SOLVED,
    TRUE,
    Rows,
    Solver,
)
from meetpass_engine.search.proof.kernels.learning import forget, learn
from meetpass_engine.search.proof.kernels.propagation import backtrack, holds, propagate, raise_bound, truth

_AVOIDABLE = 0.1
"""The weight of a conflict that another route may yet avoid."""
_LEAST_ACTIVITY = 0.01


@entry
def choose_group(s: Solver, trains: Rows) -> None:
    """Search among these trains from now on. All others are left out."""
    state = s.state[0]
    backtrack(s, 0)
    for position in range(state.group):
        s.trains[s.group[position]].in_group = False
    state.group, state.open = len(trains), 0
    for position in range(len(trains)):
        s.group[position] = trains[position]
        s.trains[trains[position]].in_group = True
    for number in range(1, state.disjunctions):
        disjunction = s.disjunctions[number]
        if s.trains[disjunction.train].in_group and s.trains[disjunction.other_train].in_group:
            s.open[state.open] = number
            state.open += 1


@inline
def _decide(s: Solver, view: int, value: int) -> None:
    state = s.state[0]
    state.depth += 1
    s.decisions[state.depth].first_change = state.changes
    raise_bound(s, view, value, DECIDED, END)


@inline
def _wait(s: Solver, end: int, start: int, gap: int) -> int:
    """As in a timetable, at the lower bounds."""
    wait: int = s.low[end] + gap - s.low[start]
    return 1 if wait == 0 and gap == 0 and s.low[start + RANK] <= s.low[end + RANK] else wait


@inline
def _share(s: Solver, start: int, wait: int) -> float:
    """How much of a start's window a wait takes."""
    share: float = wait / (1.0 - s.low[start ^ 1] - s.low[start])
    return share


@kernel
def _branch(s: Solver) -> bool:
    """Decide a conflict, by another route or else by the shorter wait. False if no known conflict is left.

    It is one that takes much of both trains' windows, and has lately led to failures.
    """
    state = s.state[0]
    choice, most = TRUE, 0.0
    state.effort += state.open
    for position in range(state.open):
        own = s.disjunctions[s.open[position]]
        wait = _wait(s, own.other_end, own.start, own.other_gap)
        other_wait = _wait(s, own.end, own.other_start, own.gap)
        if min(wait, other_wait) <= 0 or holds(s, own.present ^ 1) or holds(s, own.other_present ^ 1):
            continue
        weight = _share(s, own.start, wait) * _share(s, own.other_start, other_wait)
        activity = s.views[own.first].activity + s.views[own.other_first].activity
        weight *= math.sqrt(_LEAST_ACTIVITY + activity / state.bump)
        if not holds(s, own.present):
            weight, view = _AVOIDABLE * weight, own.present ^ 1
        elif not holds(s, own.other_present):
            weight, view = _AVOIDABLE * weight, own.other_present ^ 1
        else:
            view = own.first if other_wait <= wait else own.other_first
        if weight > most:
            choice, most = view, weight
    if choice != TRUE:
        _decide(s, choice, truth(choice))
    return choice != TRUE


@inline
def _next_step(s: Solver, stage: int) -> int:
    """After the visit before: a step that is taken, else the one last visited, else the quickest."""
    before = s.steps[s.visits[stage - 1].step]
    choice = END
    for position in range(before.first_successor, before.end_successor):
        step: int = s.successors[position]
        if holds(s, s.steps[step].taken):
            return step
        if not holds(s, s.steps[step].taken ^ 1) and (choice == END or step == s.visits[stage].step):
            choice = step
    return choice


@kernel
def _complete_routes(s: Solver) -> bool:
    """Decide the rest of the group's routes. False on a failure."""
    state = s.state[0]
    for position in range(state.group):
        train = s.trains[s.group[position]]
        state.effort += 2 * (train.end_stage - train.first_stage)
        for stage in range(train.first_stage + 1, train.end_stage):
            step = s.visits[stage].step = _next_step(s, stage)
            taken = s.steps[step].taken
            if not holds(s, taken):
                _decide(s, taken, truth(taken))
                if not propagate(s):
                    return False
    return True


@kernel
def _draw_timetable(s: Solver) -> None:
    for position in range(s.state[0].group):
        train = s.trains[s.group[position]]
        for stage in range(train.first_stage, train.end_stage):
            time = s.stages[stage]
            s.visits[stage].time, s.visits[stage].rank = s.low[time], s.low[time + RANK]


@inline
def _has_room(s: Solver) -> bool:
    state = s.state[0]
    has_room: bool = (
        state.views + DISJUNCTION_ROOM < len(s.views)
        and state.edges + DISJUNCTION_ROOM < len(s.edges)
        and state.clauses + DISJUNCTION_ROOM < len(s.clauses)
        and state.disjunctions + DISJUNCTION_ROOM < len(s.disjunctions)
        and state.literals + state.views < len(s.literals)
    )
    return has_room


@kernel
def _add_conflicts(s: Solver) -> bool:
    """Draw the timetable. If it has conflicts, which are new, add them to the model and start again."""
    state = s.state[0]
    _draw_timetable(s)
    find_conflicts(s)
    if not state.conflicts:
        return False
    backtrack(s, 0)
    for position in range(state.conflicts):
        if _has_room(s):
            add_disjunction(s, s.holds[s.conflicts[position].one], s.holds[s.conflicts[position].other])
    return True


@entry
def search(s: Solver, cost: int, limit: int, effort: int) -> int:
    """Go on for so much effort. Once `SOLVED`, the timetable is in `visits`, and `cost` is at its value.

    Once `REFUTED`, the root's bound on `cost` is above the limit. Choose the group again for another limit.
    """
    state = s.state[0]
    until = state.effort + effort
    while not state.is_full and _has_room(s):
        if state.depth == 0:
            propagate_root(s)
            if state.forgettable > state.most_forgettable:
                forget(s)
            if state.is_full:
                break
            if s.low[cost] > limit:
                return REFUTED
            _decide(s, cost ^ 1, max(-limit, s.low[cost ^ 1]))
        if not propagate(s):
            learn(s)
        elif state.effort >= until:
            return SEARCHING
        elif state.forgettable > state.most_forgettable:
            backtrack(s, 0)
        elif _branch(s):
            continue
        elif not _complete_routes(s):
            learn(s)
        elif not _branch(s) and not _add_conflicts(s):
            return FULL if state.is_full else SOLVED
    state.is_full = True
    return FULL
