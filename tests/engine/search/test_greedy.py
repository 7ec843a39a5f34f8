import itertools
from dataclasses import replace

import pytest

from meetpass_engine.problem.check import check_plan
from meetpass_engine.problem.model import ClosedPeriod, Link, Objective, Reservation, StayCost, Use
from meetpass_engine.search import greedy
from meetpass_engine.search.schedule import Schedule
from meetpass_engine.search.solver import solve
from meetpass_engine.search.stop import MaxIterations
from tests.support.lines import entries_s, problem, run, section


def heuristic(case, **options):
    """No CP-SAT, as the budget is spent."""
    result = solve(case, MaxIterations(0), method="greedy", **options)
    assert result.plan is None or not check_plan(case, result.plan)
    return result


def first_pass(case, **options):
    schedule = Schedule(case)
    assert schedule.build(greedy.start_order(schedule), **options) is None
    return schedule.cost


def test_the_first_train_yields_where_that_costs_less():
    # Train 0 is first by 10 s. Going first, it would cost train 1 90 s x 5; yielding costs it 110 s.
    case = problem(run(0, 1), run(1, 0, 10), weights=(1, 5))
    assert first_pass(case, may_push=False) == (450,)
    assert first_pass(case) == (110,)


def test_both_trains_yield_a_little_at_a_meet():
    # They reach station 1 at 100 and 110, and each may leave 30 s after the other has come: 40 + 20 s.
    case = problem(run(0, 2, release_s=30), run(2, 0, 10, release_s=30))
    assert first_pass(case) == (60,)
    assert entries_s(case, heuristic(case).plan, 0) == [0, 140]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_trains_on_the_line_do_not_deadlock(order):
    # 0 -> | 1 -> | <- 2: each stands in its section, and they can pass only in the two stations.
    trains = [run(0, 3, standing=True), run(1, 3, standing=True), run(3, 0, standing=True)]
    assert heuristic(problem(*(trains[number] for number in order))).plan


def test_trains_that_face_each_other_are_named_and_no_other():
    facing = run(0, 2, standing=True), run(1, 0, standing=True)
    result = heuristic(problem(run(5, 7), *facing))
    assert (result.status, result.stuck) == ("unknown", (1, 2))


def test_a_train_that_stays_for_hours_does_not_shut_out_the_rest():
    # Going first, the long one costs the ten others about 9,500 s each; going last costs it 1,100 s.
    others = [run(0, 1, 100 + 100 * number) for number in range(10)]
    assert first_pass(problem(run(0, 1, run_s=10_000), *others)) == (1100,)


def test_a_gap_between_a_closure_and_a_reservation_is_used_if_it_is_long_enough():
    def entry_s(reserved_from_s):
        closed = (ClosedPeriod(section(0), 0, 50),)
        reserved = (Reservation(Use(section(0), 7, 0, 7), reserved_from_s, 300),)
        case = problem(run(0, 1), closed_periods=closed, reservations=reserved)
        return entries_s(case, heuristic(case).plan, 0)

    assert entry_s(150) == [50]
    assert entry_s(149) == [307]


def test_a_connection_holds_the_earlier_train():
    # Each leaves station 1 at least 60 s after the other has come, at 100 and at 600.
    links = tuple(Link(one, (2, 3), 1 - one, (4,), 60) for one in range(2))
    case = problem(run(0, 2), run(2, 0, 500), links=links)
    plan = heuristic(case).plan
    assert [entries_s(case, plan, train) for train in range(2)] == [[0, 660], [500, 600]]


def test_under_travel_time_a_train_waits_outside():
    case = problem(run(0, 2), closed_periods=(ClosedPeriod(section(1), 0, 1000),))
    travel = Objective(stay_costs=tuple(StayCost(0, index) for index in range(1, 5)))
    result = heuristic(replace(case, objectives=(travel,)))
    assert result.cost == (200,)
    assert entries_s(case, result.plan, 0) == [900, 1000]


def test_waits_move_from_the_line_to_the_station_on_request():
    # Both tracks of station 2 are closed until 500.
    closed = tuple(ClosedPeriod(track, 0, 500) for track in (6, 7))
    case = problem(run(0, 3), closed_periods=closed)
    assert entries_s(case, heuristic(case).plan, 0) == [0, 100, 500]
    assert entries_s(case, heuristic(case, wait_in_stations=True).plan, 0) == [0, 400, 500]


def test_slack_in_the_timetable_stays_on_the_line():
    train = list(run(0, 3))
    train[5:7] = [track._replace(earliest_s=500) for track in train[5:7]]
    case = problem(tuple(train))
    assert entries_s(case, heuristic(case, wait_in_stations=True).plan, 0) == [0, 100, 500]
