"""The papers' heuristics."""

import pytest

from meetpass_engine.problem.check import check_plan, plan_cost
from meetpass_engine.problem.model import Objective, Operation, Problem, StartCost, Use
from meetpass_engine.search.papers.anneal import anneal
from meetpass_engine.search.papers.ant_colony import ant_colony
from meetpass_engine.search.papers.earliest_release import earliest_release
from meetpass_engine.search.stop import MaxIterations
from tests.support.problems import ALWAYS_FEASIBLE, random_problem

METHODS = (earliest_release, anneal, ant_colony)


def one_line(*trains, blocks=1):
    """Each train is its ready time, its time in each block, its weight and its direction."""
    runs, terms = [], []
    for number, (ready_s, run_s, weight, direction) in enumerate(trains):
        way = list(range(blocks))[:: -1 if direction else 1]
        held = [
            Operation(run_s, (n + 2,), (Use(block, 0, direction),), ready_s) for n, block in enumerate(way)
        ]
        runs.append((Operation(0, (1,)), *held, Operation(0, ())))
        terms.append(StartCost(number, blocks + 1, ready_s + blocks * run_s, weight))
    return Problem(tuple(runs), blocks, (Objective(tuple(terms)),))


def entering(plan):
    return [event.train for event in plan if event.operation == 1]


@pytest.mark.parametrize(
    ("second", "blocks", "order"),
    [
        ((5, 10, 1, 1), 1, [1, 0]),  # it would be clear at 15, and the first at 20
        ((5, 15, 1, 1), 1, [0, 1]),  # both at 20, so the one that is ready first goes
        ((5, 16, 1, 1), 1, [0, 1]),
        ((25, 10, 1, 1), 3, [1, 0]),  # the whole line counts: 55 against 60
        ((35, 10, 1, 1), 3, [0, 1]),  # 65 against 60
    ],
)
def test_the_train_that_would_release_the_line_first_goes_first(second, blocks, order):
    problem = one_line((0, 20, 100, 0), second, blocks=blocks)
    assert entering(earliest_release(problem, MaxIterations(1)).plan) == order


def test_a_queue_is_served_quickest_first():
    problem = one_line(*((0, run_s, 1, run_s % 2) for run_s in (9, 3, 8, 2, 7, 4)))
    assert entering(earliest_release(problem, MaxIterations(1)).plan) == [3, 1, 5, 4, 2, 0]


@pytest.mark.parametrize("method", [anneal, ant_colony])
def test_a_search_finds_the_order_that_the_weights_call_for(method):
    # The best order is by running time over weight: 10, 8, 6 and 4 s wait 0, 10, 18 and 24 s.
    problem = one_line((0, 4, 1, 0), (0, 6, 2, 1), (0, 8, 4, 0), (0, 10, 8, 1))
    assert entering(earliest_release(problem, MaxIterations(1)).plan) == [0, 1, 2, 3]
    result = method(problem, MaxIterations(400))
    assert (entering(result.plan), result.cost) == ([3, 2, 1, 0], (4 * 10 + 2 * 18 + 24,))


@pytest.mark.parametrize("method", METHODS)
def test_every_plan_keeps_the_whole_model(method):
    found = 0
    for seed in range(60):
        problem = random_problem(seed, trains=5, stations=4)
        result = method(problem, MaxIterations(15), seed=seed)
        if result.plan is not None:
            found += 1
            assert check_plan(problem, result.plan) == [], seed
            assert result.bound <= result.cost[0]
            assert result.cost == plan_cost(problem, result.plan), seed
    assert found >= 35


@pytest.mark.parametrize("method", METHODS)
def test_trains_that_can_wait_outside_never_deadlock(method):
    for seed in range(20):
        problem = random_problem(seed, trains=10, stations=5, features=ALWAYS_FEASIBLE)
        assert check_plan(problem, method(problem, MaxIterations(5)).plan) == [], seed


@pytest.mark.parametrize("method", [anneal, ant_colony])
def test_a_seed_repeats_and_more_moves_help(method):
    problem = random_problem(1, trains=10, stations=5, features=ALWAYS_FEASIBLE, objective="sum")
    brief, longer, again = (method(problem, MaxIterations(moves), seed=2) for moves in (1, 200, 200))
    assert longer.cost < brief.cost
    assert longer.plan == again.plan
    assert method(problem, MaxIterations(1), start=longer.plan).cost <= longer.cost
