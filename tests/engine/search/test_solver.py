import csv
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from meetpass_engine.errors import InputError
from meetpass_engine.formats.displib import read_problem
from meetpass_engine.problem.check import check_plan, plan_cost
from meetpass_engine.problem.model import ClosedPeriod, Link, Objective, Problem, StartCost
from meetpass_engine.search.solver import METHODS, solve
from meetpass_engine.search.stop import Deadline, FirstOf, MaxIterations, Signalled
from tests.support.data import data_file
from tests.support.lines import problem, run
from tests.support.problems import OBJECTIVE_KINDS, random_problem

SEEDS = st.integers(0, 10**6)
PLENTY = 200_000


def busy(trains=24, stations=12, headway_s=110):
    """Too large for a proof."""
    ends = [(0, stations), (stations, 0)]
    return problem(
        *(
            run(*ends[n % 2], headway_s * n + 13 * (n % 5), run_s=80 + 31 * (n % 4), release_s=20)
            for n in range(trains)
        )
    )


def assert_sound(case, result):
    assert check_plan(case, result.plan) == []
    assert plan_cost(case, result.plan) == result.cost
    assert result.bound <= result.cost[0]


@pytest.mark.parametrize("objective", OBJECTIVE_KINDS)
@settings(max_examples=20)
@given(seed=SEEDS)
def test_auto_equals_exact_and_proves_it(objective, seed):
    case = random_problem(seed, objective=objective)
    exact, auto = (solve(case, MaxIterations(PLENTY), method=method) for method in ("exact", "auto"))
    assert exact.status in ("optimal", "infeasible")
    assert (auto.status, auto.cost) == (exact.status, exact.cost)
    if auto.plan:
        assert_sound(case, auto)
        assert auto.bound == auto.cost[0]


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=15)
@given(seed=SEEDS)
def test_every_method_finds_a_plan_if_there_is_one(method, seed):
    case = random_problem(seed)
    result = solve(case, MaxIterations(300), method=method)
    if solve(case, MaxIterations(PLENTY), method="exact").plan:
        assert_sound(case, result)
    else:
        assert result.status == "infeasible"
        assert result.stuck


def test_cp_sat_finds_the_plans_that_the_heuristic_misses():
    missed = 0
    for seed in range(300):
        case = random_problem(seed, trains=4, stations=2)
        if solve(case, MaxIterations(0), method="greedy").plan is None:
            result = solve(case, MaxIterations(PLENTY), method="greedy")
            assert result.status != "unknown"
            if result.plan:
                assert_sound(case, result)
                missed += 1
    assert missed


@settings(max_examples=40)
@given(SEEDS)
def test_a_valid_initial_plan_is_never_worsened(seed):
    case = random_problem(seed)
    best = solve(case, MaxIterations(PLENTY), method="exact")
    assume(best.plan)
    assert solve(case, MaxIterations(0), method="greedy", initial=best.plan).cost == best.cost


def test_a_seed_gives_the_same_plan_even_beside_other_searches():
    case = busy()
    with ThreadPoolExecutor(3) as pool:
        one, same, other = pool.map(lambda seed: solve(case, MaxIterations(600), seed=seed), (1, 1, 2))
    assert one.plan == same.plan != other.plan


def test_progress_only_improves_and_ends_at_the_result():
    steps, case = [], busy()
    result = solve(case, MaxIterations(1000), on_progress=steps.append)
    costs = [step.cost for step in steps]
    assert costs == sorted(costs, reverse=True)
    assert costs[0] > costs[-1] == result.cost
    assert {"greedy", "local-search"} <= set(result.phase_s)
    assert_sound(case, result)


@pytest.mark.parametrize("workers", [1, 2, 3])
def test_a_signal_from_any_thread_stops_a_search_that_has_no_other_limit(workers):
    event, case, steps = threading.Event(), busy(), []

    def on_progress(step):
        steps.append(step)
        if sum(step.phase == "local-search" for step in steps) >= 2:
            event.set()

    timer = threading.Timer(60, event.set)
    timer.start()
    result = solve(case, Signalled(event), workers=workers, on_progress=on_progress)
    timer.cancel()
    assert result.status == "feasible"
    assert result.cost < steps[0].cost
    assert_sound(case, result)


def test_an_error_in_a_callback_ends_all_threads():
    def on_progress(step):
        if step.phase != "greedy":
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        solve(busy(), Deadline(60), on_progress=on_progress)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("search")]


def test_a_plan_that_meets_the_bound_ends_the_search_at_once():
    result = solve(problem(run(0, 2), run(2, 0)), Deadline(1e6))
    assert (result.status, result.cost, list(result.phase_s)) == ("optimal", (0,), ["greedy"])


def test_a_spent_budget_still_gives_a_plan():
    case = busy()
    assert_sound(case, solve(case, FirstOf(Deadline(0), MaxIterations(5))))


def test_later_objectives_break_ties():
    # Both tracks are as good by delay. The second objective wants train 0 on the second, and train 1 off it.
    case = problem(run(0, 2), run(2, 0, 500))
    ties = Objective((StartCost(0, 2, fixed=1), StartCost(1, 3, fixed=1)))
    assert solve(replace(case, objectives=(*case.objectives, ties)), MaxIterations(0)).cost == (0, 0)


def test_large_numbers_stay_exact():
    closed = (ClosedPeriod(2, 0, 10**7), ClosedPeriod(99_999, 0, 5))
    case = problem(run(0, 1), run(1, 0), weights=(10**7, 2 * 10**7 + 1), closed_periods=closed)
    result = solve(replace(case, resource_count=100_000), MaxIterations(0))
    assert result.cost == (10**7 * (2 * 10**7 + 1) + (10**7 + 100) * 10**7,)


@pytest.mark.parametrize("method", METHODS)
def test_no_trains(method):
    result = solve(Problem((), 0, (Objective(),)), MaxIterations(10), method=method)
    assert (result.status, result.plan, result.cost) == ("optimal", (), (0,))


GOOD = run(0, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trains": (GOOD, ())}, "train 1 has no operations"),
        ({"trains": (GOOD, (GOOD[1], GOOD[2]))}, "train 1, operation 0 has a successor that is no later"),
        (
            {"trains": (GOOD, (GOOD[0], GOOD[0], GOOD[2]))},
            "train 1, operation 1 has a successor that is no later",
        ),
        ({"trains": (GOOD, (GOOD[0], GOOD[2], GOOD[2]))}, "train 1, operation 1 has no successor"),
        ({"resource_count": 2}, "resources are numbered from 0 to 1"),
        ({"objectives": (Objective((StartCost(0, 3),)),)}, "a cost names train 0, operation 3"),
        ({"links": (Link(0, (1,), 2, (1,), 0),)}, "a link names train 2, operation 1"),
    ],
)
def test_an_index_out_of_range_never_reaches_the_kernels(change, message):
    with pytest.raises(InputError, match=message):
        solve(replace(problem(GOOD, GOOD), **change), MaxIterations(0))


def test_an_unknown_method_is_bad_input():
    with pytest.raises(InputError, match="unknown method 'best'; choose from auto"):
        solve(busy(), MaxIterations(0), method="best")


@pytest.mark.parametrize("name", ["nor1_critical_3", "nor3_3", "smi_headway_3", "swi_1"])
def test_real_problems_reach_their_best_known_values(name):
    with data_file("displib/best-known.csv").open() as file:
        best = next(int(row["best_known"]) for row in csv.DictReader(file) if row["instance"] == name)
    case = read_problem(data_file(f"displib/problems/{name}.json"))
    reached = threading.Event()
    stop = FirstOf(Signalled(reached), Deadline(120))
    result = solve(case, stop, on_progress=lambda step: step.cost[0] <= best and reached.set())
    assert_sound(case, result)
    assert result.cost == (best,)


@pytest.mark.parametrize(
    ("objectives", "message"),
    [
        ((), "one to three objectives, not 0"),
        ((Objective(),) * 4, "one to three objectives, not 4"),
        ((Objective(), Objective(aggregate="max")), "first objective may be a maximum"),
    ],
)
def test_objectives_that_search_cannot_rank_are_refused(objectives, message):
    with pytest.raises(InputError, match=message):
        solve(replace(busy(2), objectives=objectives), MaxIterations(1))
