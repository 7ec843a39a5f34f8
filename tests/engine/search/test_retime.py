from dataclasses import replace
from itertools import pairwise

from hypothesis import assume, given, settings
from hypothesis import strategies as st

from meetpass_engine.problem.check import check_plan, plan_cost
from meetpass_engine.problem.model import ClosedPeriod, Event
from meetpass_engine.search.solver import retime, solve
from meetpass_engine.search.stop import MaxIterations
from tests.support.lines import entries_s, problem, run, section
from tests.support.problems import ALWAYS_FEASIBLE, random_problem

MEETING = problem(run(0, 2), run(2, 0))
MEET = solve(MEETING, MaxIterations(0), method="greedy").plan


def earliest_times(case, plan):
    """The oracle: raise times from the bounds up until the plan's routes and orders break no rule."""
    times = {event[1:]: case.trains[event.train][event.operation].earliest_s for event in plan}
    following = {}
    for train in range(len(case.trains)):
        route = [key for key in times if key[0] == train]
        following.update(pairwise(route))
    held = [
        (key, use, key if use.momentary else following.get(key))
        for key in times
        for use in step(case, key).uses
    ]
    while True:
        before = dict(times)
        for key, then in following.items():
            times[then] = max(times[then], times[key] + step(case, key).min_duration_s)
            times[key] = max(times[key], times[then] - step(case, key).max_duration_s)
        for position, (key, use, end) in enumerate(held):
            for later, other, _ in held[position + 1 :]:
                if other.resource == use.resource and later[0] != key[0]:
                    times[later] = max(times[later], times[end] + gap_s(use, other))
            for resource, start_s, end_s in case.closed_periods:
                if resource == use.resource and times[end] > start_s:
                    times[key] = max(times[key], end_s)
            for other, start_s, end_s in case.reservations:
                if other.resource == use.resource and times[end] + gap_s(use, other) > start_s:
                    times[key] = max(times[key], end_s + gap_s(other, use))
        if times == before:
            return times


def step(case, key):
    return case.trains[key[0]][key[1]]


def gap_s(earlier, later):
    return earlier.release_s if earlier.direction == later.direction else earlier.opposing_release_s


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_times_are_the_earliest_for_the_routes_and_orders(seed):
    case = random_problem(seed, trains=4, features=ALWAYS_FEASIBLE)
    plan = solve(case, MaxIterations(0), method="greedy").plan
    assume(plan)
    stretched = tuple(event._replace(time_s=3 * event.time_s + 50) for event in plan)
    retimed = retime(case, stretched)
    assert not check_plan(case, retimed)
    assert {event[1:]: event.time_s for event in retimed} == earliest_times(case, plan)


def test_the_meet_is_kept_however_late_a_train_is():
    late = problem(run(0, 2, 1000), run(2, 0))
    assert entries_s(late, retime(late, MEET), 1) == [0, 1100]


def test_a_new_closure_puts_off_both_trains():
    closed = replace(MEETING, closed_periods=(ClosedPeriod(section(0), 50, 400),))
    plan = retime(closed, MEET)
    assert [entries_s(closed, plan, train) for train in range(2)] == [[400, 500], [0, 500]]


def test_missing_trains_and_broken_routes_are_inserted():
    more = problem(*MEETING.trains, run(0, 2, 500))
    sketch = (
        *(event for event in MEET if event[1:] != (1, 1)),
        Event(5, 7, 0),
        Event(5, 0, 99),
        Event(5, -1, 0),
    )
    plan = retime(more, sketch)
    assert not check_plan(more, plan)
    assert plan_cost(more, plan) == (0,)


def test_a_train_on_the_line_is_ahead_of_the_sketchs_past():
    case = problem(run(0, 1, standing=True), run(0, 1))
    sketch = (Event(-90, 1, 0), Event(-90, 1, 1), Event(-60, 1, 2), Event(-50, 0, 0), Event(50, 0, 1))
    assert entries_s(case, retime(case, sketch), 1) == [100]


def test_orders_that_deadlock_give_none():
    # Both are sketched on the same track of station 1, each ahead of the other on its first section.
    sketch = tuple(event._replace(operation=2) if event.operation == 3 else event for event in MEET)
    assert retime(MEETING, sketch) is None


def test_solve_reports_the_repair_that_it_has_beaten():
    late = problem(run(0, 2, 1000), run(2, 0))
    result = solve(late, MaxIterations(0), method="greedy", initial=MEET)
    assert result.cost == (0,)
    assert result.repaired == ((1000,), retime(late, MEET))


def test_a_tie_keeps_the_sketch():
    swapped = tuple(
        event._replace(operation=5 - event.operation) if event.operation in (2, 3) else event
        for event in MEET
    )
    case = problem(*MEETING.trains, run(5, 6), run(6, 5))
    result = solve(case, MaxIterations(300), initial=swapped)
    assert {event for event in result.plan if event.train < 2} == set(swapped)
    assert result.repaired is None
