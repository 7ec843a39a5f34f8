"""The checker accepts a plan that just keeps each rule, and refuses one that breaks it by a second."""

from dataclasses import replace

import pytest

from meetpass_engine.problem.check import check_plan, objective_value, plan_cost
from meetpass_engine.problem.model import (
    ClosedPeriod,
    Event,
    Link,
    Objective,
    Operation,
    Problem,
    Reservation,
    StartCost,
    StayCost,
    Use,
)

LINE = Use(0)


def over(*uses, **limits):
    """A train that waits outside, holds the uses for ten seconds or more, and leaves."""
    return Operation(0, (1,)), Operation(10, (2,), uses, **limits), Operation(0, ())


def problem(*trains, **more):
    return Problem(trains, 2, (Objective(),), **more)


def plan(*runs):
    """Each run is a train's time of entering its stay and of leaving it. Ties keep the trains' order."""
    events = [Event(t, train, index) for train, run in enumerate(runs) for index, t in enumerate((0, *run))]
    return tuple(sorted(events))


def following(*uses):
    return problem(*(over(use) for use in uses))


CLOSED = problem(over(Use(0, 5)), closed_periods=(ClosedPeriod(0, 20, 30),))
RESERVED = problem(over(Use(0, 1, 0, 3)), reservations=(Reservation(Use(0, 2, 1, 4), 20, 30),))
POINT = Use(0, 4, momentary=True)

RULES = {
    "earliest start": (problem(over(earliest_s=5)), [(5, 15)], [(4, 15)], "before 5"),
    "latest start": (problem(over(latest_s=5)), [(5, 15)], [(6, 16)], "after 5"),
    "minimum duration": (problem(over()), [(0, 10)], [(0, 9)], "under 10 s"),
    "maximum duration": (problem(over(max_duration_s=12)), [(0, 12)], [(0, 13)], "over 12 s"),
    "one at a time": (following(LINE, LINE), [(0, 10), (10, 20)], [(0, 11), (10, 20)], "train 0 holds it"),
    "order within a second": (following(LINE, LINE), [(0, 10), (10, 20)], [(10, 20), (0, 10)], "holds it"),
    "release": (following(Use(0, 3, 0, 9), LINE), [(0, 10), (13, 23)], [(0, 10), (12, 22)], "it at 13"),
    "opposing release": (
        following(Use(0, 3, 1, 9), LINE),
        [(0, 10), (19, 29)],
        [(0, 10), (18, 28)],
        "it at 19",
    ),
    "release past a train between": (
        following(Use(0, 0, 0, 25), LINE, Use(0, direction=1)),
        [(0, 10), (10, 20), (35, 45)],
        [(0, 10), (10, 20), (34, 44)],
        "train 0 releases it at 35",
    ),
    "headway point": (following(POINT, POINT), [(0, 10), (4, 14)], [(0, 10), (3, 14)], "it at 4"),
    "before a closure": (CLOSED, [(10, 20)], [(10, 21)], "closed"),
    "after a closure": (CLOSED, [(30, 40)], [(29, 40)], "closed"),
    "before a reservation": (RESERVED, [(7, 17)], [(7, 18)], "reservation"),
    "after a reservation": (RESERVED, [(34, 44)], [(33, 44)], "reservation"),
    "link": (
        problem(over(), over(), links=(Link(0, (2,), 1, (1,), 5),)),
        [(0, 10), (15, 25)],
        [(0, 10), (14, 25)],
        "linked",
    ),
}


@pytest.mark.parametrize(("posed", "keeps", "breaks", "words"), RULES.values(), ids=RULES)
def test_a_planted_breach_is_caught(posed, keeps, breaks, words):
    assert check_plan(posed, plan(*keeps)) == []
    [breach] = check_plan(posed, plan(*breaks))
    assert words in breach


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([(0, 0, 0), (5, 0, 1), (4, 0, 2)], "out of time order"),
        ([(0, 0, 1), (10, 0, 2)], "not with its entry"),
        ([(0, 0, 0), (10, 0, 2)], "no successor"),
        ([(0, 0, 0), (0, 0, 1)], "does not reach its exit"),
        ([], "does not reach its exit"),
        ([(0, 0, 3)], "does not exist"),
        ([(0, -1, 0)], "does not exist"),
    ],
)
def test_a_broken_route_is_caught(events, words):
    [breach] = check_plan(problem(over()), tuple(Event(*event) for event in events))
    assert words in breach


def test_two_trains_cannot_swap_places():
    def crossing(first, second):
        return Operation(5, (1,), (Use(first),)), Operation(5, (2,), (Use(second),)), Operation(0, ())

    posed = problem(crossing(0, 1), crossing(1, 0), resource_names=("west", "east"))
    events = [(0, 0, 0), (0, 1, 0), (5, 0, 1), (5, 1, 1), (10, 0, 2), (10, 1, 2)]
    assert check_plan(posed, tuple(Event(*event) for event in events)) == [
        "train 0 takes east at 5, while train 1 holds it"
    ]


def test_an_exit_never_releases():
    parked = (Operation(0, (1,)), Operation(10, (2,)), Operation(0, (), (LINE,)))
    assert check_plan(problem(over(LINE), parked), plan((0, 10), (0, 10))) == []
    assert check_plan(problem(over(LINE), parked), plan((500, 510), (0, 10))) != []
    assert check_plan(problem(parked, closed_periods=(ClosedPeriod(0, 500, 510),)), plan((0, 10))) != []


def test_a_train_does_not_wait_for_its_own_release():
    twice = (Operation(0, (1,), (Use(0, 9),)), Operation(10, (2,), (Use(0, 9),)), Operation(0, ()))
    assert check_plan(problem(twice), plan((0, 10))) == []


def test_costs():
    run = plan((5, 25))
    terms = Objective(
        (StartCost(0, 2, 20, 3, 100), StartCost(0, 1, 5, 7, 40), StartCost(0, 1, 6, 7, 1000)),
        (StayCost(0, 1, 10, 0, 2), StayCost(0, 1, 10, 22, 1), StayCost(0, 2)),
    )
    # 5 s late at 3 a second and 100; exactly at the threshold; not yet; 10 s over at 2; 3 s past 22.
    assert objective_value(terms, run) == 115 + 40 + 20 + 3
    ranked = replace(problem(over()), objectives=(replace(terms, aggregate="max"), Objective()))
    assert plan_cost(ranked, run) == (115, 0)
