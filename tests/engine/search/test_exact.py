"""CP-SAT on whole problems, and the bounds."""

import random
import threading
from dataclasses import replace

import pytest

from meetpass_engine.formats.displib import read_problem, read_solution
from meetpass_engine.problem.check import check_plan, plan_cost
from meetpass_engine.problem.model import Objective, Operation, Problem, StartCost, Use
from meetpass_engine.search.bounds import alone_bound, related_trains
from meetpass_engine.search.cpsat import exact
from meetpass_engine.search.cpsat.exact import solve_exact
from meetpass_engine.search.stop import Deadline, MaxIterations, Signalled
from tests.support.brute_force import best_plan
from tests.support.data import data_file
from tests.support.problems import ALWAYS_FEASIBLE, OBJECTIVE_KINDS, random_problem

AMPLE = MaxIterations(20_000)


def queue(*ready_s):
    """Trains that each need one line for ten seconds, and cost 1 a second once they are late."""
    trains = tuple((Operation(0, (1,)), Operation(10, (2,), (Use(0),), t), Operation(0, ())) for t in ready_s)
    return Problem(trains, 1, (Objective(tuple(StartCost(n, 2, t + 10, 1) for n, t in enumerate(ready_s))),))


@pytest.mark.parametrize("kind", OBJECTIVE_KINDS)
@pytest.mark.parametrize("seed", range(8))
def test_exact_equals_brute_force(kind, seed, monkeypatch):
    if seed % 3 == 0:
        monkeypatch.setattr(exact, "_MOST_EAGER_CONFLICTS", 0)
    problem = random_problem(f"{kind} {seed}", trains=2 + seed % 2, stations=3 - seed % 2, objective=kind)
    best, result = best_plan(problem), solve_exact(problem, AMPLE)
    if best is None:
        assert result.status == "infeasible"
        return
    assert check_plan(problem, best) == check_plan(problem, result.plan) == []
    assert (result.status, result.cost) == ("optimal", plan_cost(problem, best))
    assert alone_bound(problem) <= result.bound == result.cost[0]


@pytest.mark.parametrize(("name", "value"), [("headway1", 34), ("swapping1", 30), ("swapping2", 15)])
def test_the_small_displib_problems_reach_their_solutions(name, value):
    problem = read_problem(data_file(f"displib/small/displib_testinstances_{name}.json"))
    given = read_solution(data_file(f"displib/small/displib_solution_testinstances_{name}.json"))
    result = solve_exact(problem, Deadline(60))
    assert check_plan(problem, given) == check_plan(problem, result.plan) == []
    assert (result.status, result.cost, plan_cost(problem, given)) == ("optimal", (value,), (value,))


@pytest.mark.parametrize("name", ["infeasible1", "infeasible2"])
def test_the_infeasible_displib_problems_are_proved_so(name):
    problem = read_problem(data_file(f"displib/small/displib_testinstances_{name}.json"))
    assert solve_exact(problem, Deadline(60), first_plan_only=True).status == "infeasible"


def test_a_full_ring_of_trains_cannot_move():
    def ring(places):
        steps = [(Use(n), Use((n + 1) % places)) for n in range(3)]
        trains = [
            (Operation(1, (1,), (a,), 0, 0), Operation(1, (2,), (b,)), Operation(0, ())) for a, b in steps
        ]
        return Problem(tuple(trains), places, (Objective(),))

    assert solve_exact(ring(3), AMPLE).status == "infeasible"
    assert check_plan(ring(4), solve_exact(ring(4), AMPLE).plan) == []


@pytest.mark.parametrize("seed", range(6))
def test_a_queue_with_gaps_by_direction_is_not_overpriced(seed):
    rng = random.Random(seed)
    uses = [Use(0, rng.randrange(3), number % 2, rng.randrange(12)) for number in range(5)]
    trains = tuple(
        (Operation(0, (1,)), Operation(rng.randint(2, 9), (2,), (use,), rng.randrange(4)), Operation(0, ()))
        for use in uses
    )
    lateness = Objective(tuple(StartCost(n, 2, rng.randrange(8), rng.randint(1, 4)) for n in range(5)))
    problem = Problem(trains, 1, (lateness,))
    assert solve_exact(problem, AMPLE).cost == plan_cost(problem, best_plan(problem))


@pytest.mark.parametrize("bits", [30, 34, 40])
def test_costs_too_large_for_cp_sat_leave_the_start_standing(bits):
    problem = queue(0, 0, 0, 1 << 30)
    start = solve_exact(problem, AMPLE).plan
    terms = [term._replace(per_second=(1 << bits) + term.train) for term in problem.objectives[0].start_costs]
    costly = replace(problem, objectives=(Objective(tuple(t._replace(threshold_s=0) for t in terms)),))
    result = solve_exact(costly, AMPLE, start=start)
    assert check_plan(costly, result.plan) == []
    assert result.bound <= result.cost[0] <= plan_cost(costly, start)[0]


def test_no_trains_is_an_empty_plan():
    result = solve_exact(queue(), AMPLE)
    assert (result.status, result.plan, result.cost) == ("optimal", (), (0,))


def test_a_limit_on_moves_repeats_and_keeps_the_start():
    problem = random_problem(1, trains=12, stations=5, features=ALWAYS_FEASIBLE, objective="sum")
    start = solve_exact(problem, AMPLE, first_plan_only=True)
    one, other = (solve_exact(problem, MaxIterations(40), seed=3, start=start.plan) for _ in range(2))
    assert (one.status, one.plan, one.bound) == ("feasible", other.plan, other.bound)
    assert one.bound < one.cost[0] <= start.cost[0]
    assert solve_exact(problem, MaxIterations(0), start=start.plan).plan == start.plan
    assert solve_exact(problem, MaxIterations(0)).status == "unknown"


def test_a_signal_ends_a_search_that_has_no_other_limit():
    problem = random_problem(1, trains=12, stations=5, features=ALWAYS_FEASIBLE, objective="sum")
    signal = threading.Event()
    result = solve_exact(problem, Signalled(signal), on_progress=lambda _: signal.set())
    assert result.status == "feasible"
    assert check_plan(problem, result.plan) == []


def test_trains_that_hold_each_other_up_are_related():
    problem = queue(0, 0, 0, 500, 500, 900)
    assert related_trains(problem, solve_exact(problem, AMPLE).plan) == [[0, 1, 2], [3, 4], [5]]
