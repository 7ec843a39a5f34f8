"""The prover: its bounds are true, and its proofs agree with brute force and with CP-SAT."""

import random
from contextlib import closing
from dataclasses import replace
from unittest import mock

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from meetpass_engine.formats.displib import read_problem
from meetpass_engine.problem.check import check_plan, plan_cost
from meetpass_engine.problem.model import Event, Objective, Operation, Problem, StartCost, Use
from meetpass_engine.search.cpsat.exact import solve_exact
from meetpass_engine.search.incumbent import Incumbent
from meetpass_engine.search.proof import groups, model
from meetpass_engine.search.proof.prover import Prover
from meetpass_engine.search.schedule import Schedule, Snapshot
from meetpass_engine.search.solver import solve
from meetpass_engine.search.stop import MaxIterations
from tests.support.brute_force import best_cost
from tests.support.data import data_file
from tests.support.problems import ALWAYS_FEASIBLE, random_problem

AMPLE = MaxIterations(20_000)
KINDS = ("sum", "max", "fixed")
SEEDS = st.integers(0, 10**6)


def prove(problem, plan, length_s=20):
    """The incumbent after the prover alone has worked on a plan, and each bound that it reported."""
    schedule, bounds = Schedule(problem), []
    incumbent = Incumbent(AMPLE, lambda step: bounds.append(step.bound))
    incumbent.offer(Snapshot(plan_cost(problem, plan), schedule.to_times(plan)), "given")
    incumbent.set_floor((0, -1, -1))  # so that only the prover can call it optimal
    with closing(Prover(schedule, incumbent)) as prover:
        prover.work(length_s)
    assert check_plan(problem, schedule.to_plan(incumbent.best.times)) == []
    return incumbent, bounds


def any_plan(problem):
    """Seldom a good one: it was found with no regard to cost."""
    return solve(replace(problem, objectives=(Objective(),)), AMPLE, method="greedy").plan


def in_turn(problem):
    """Each train of a `queue` runs when all before it have."""
    free_s, events = 0, []
    for number, train in enumerate(problem.trains):
        start_s = max(free_s, train[1].earliest_s)
        free_s = start_s + 10
        events += Event(start_s, number, 0), Event(start_s, number, 1), Event(free_s, number, 2)
    return tuple(events)


def queue(*ready_s, lines=None):
    """Trains that each need some lines for ten seconds, and cost 1 a second once they are late."""
    trains = tuple(
        (Operation(0, (1,)), Operation(10, (2,), tuple(map(Use, own)), t), Operation(0, ()))
        for t, own in zip(ready_s, lines or [(0,)] * len(ready_s), strict=True)
    )
    return Problem(trains, 2, (Objective(tuple(StartCost(n, 2, t + 10, 1) for n, t in enumerate(ready_s))),))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=30)
@given(seed=SEEDS)
def test_bounds_and_proofs_agree_with_brute_force_on_every_rule(kind, seed):
    problem = random_problem(seed, trains=2 + seed % 2, stations=3 - seed % 2, objective=kind)
    assume(plan := any_plan(problem))
    best, (incumbent, bounds) = best_cost(problem), prove(problem, plan)
    assert (incumbent.is_optimal, incumbent.cost, max(bounds)) == (True, best, best[0])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_proofs_agree_with_cp_sat_however_often_they_pause_and_forget(kind, seed, monkeypatch):
    monkeypatch.setattr(groups, "_SLICE_EFFORT", 500)
    monkeypatch.setattr(groups, "_TURN_EFFORT", 5000)
    monkeypatch.setattr(groups, "_TURN_OF_QUEUES", 1)
    monkeypatch.setattr(model, "_FIRST_FORGETTABLE", 5)
    problem = random_problem(f"{kind} {seed}", 5, 4, ALWAYS_FEASIBLE, kind)
    exact, (incumbent, bounds) = solve_exact(problem, AMPLE), prove(problem, any_plan(problem))
    assert exact.status == "optimal"
    assert (incumbent.is_optimal, incumbent.cost, max(bounds)) == (True, exact.cost, exact.cost[0])


def tangled_train(rng, size):
    """Any graph of operations: routes part, skip each other's stages and join again."""
    onward = [{index + 1, rng.randint(index + 1, size)} for index in range(size)]
    steps = (
        Operation(rng.choice((0, 1, 4)), tuple(sorted(own)), (Use(rng.randrange(3), rng.choice((0, 0, 2))),))
        for own in onward[1:]
    )
    return Operation(0, tuple(sorted(onward[0]))), *steps, Operation(0, ())


@settings(max_examples=30)
@given(seed=SEEDS)
def test_routes_of_any_shape_agree_with_brute_force(seed):
    rng = random.Random(seed)
    trains = tangled_train(rng, 6), tangled_train(rng, 5)
    costs = [StartCost(n, len(train) - 1, 0, rng.randint(1, 3)) for n, train in enumerate(trains)]
    costs += [StartCost(n, rng.randrange(1, 5), rng.randrange(4), 1, 3) for n in (0, 1)]
    problem = Problem(trains, 3, (Objective(tuple(costs)),))
    incumbent, bounds = prove(problem, any_plan(problem))
    assert (incumbent.is_optimal, incumbent.cost, (max(bounds),)) == (True, *[best_cost(problem)] * 2)


@settings(max_examples=25)
@given(seed=SEEDS)
def test_a_queue_with_gaps_by_direction_is_not_overpriced(seed):
    rng = random.Random(seed)
    uses = [Use(0, rng.randrange(3), number % 2, rng.randrange(12)) for number in range(5)]
    trains = tuple(
        (Operation(0, (1,)), Operation(rng.randint(2, 9), (2,), (use,), rng.randrange(9)), Operation(0, ()))
        for use in uses
    )
    lateness = Objective(tuple(StartCost(n, 2, rng.randrange(20), rng.randint(1, 4)) for n in range(5)))
    problem = Problem(trains, 1, (lateness,))
    with mock.patch.object(groups, "_TURN_OF_QUEUES", 1):
        incumbent, bounds = prove(problem, any_plan(problem))
    assert incumbent.cost == (max(bounds),) == best_cost(problem)


def test_a_long_queue_is_proved_without_trying_its_orders():
    problem = queue(*[0] * 12)
    incumbent, _ = prove(problem, in_turn(problem), 1)
    assert (incumbent.is_optimal, incumbent.bound) == (True, 10 * 11 * 12 // 2)


def test_separate_queues_add_up_and_a_maximum_is_the_worst():
    # Three trains queue for 0 + 10 + 20 seconds, and two others, much later, for 0 + 10.
    problem = queue(0, 0, 0, 500, 500, 900)
    longest = replace(problem, objectives=(replace(problem.objectives[0], aggregate="max"),))
    assert [prove(one, in_turn(one))[0].bound for one in (problem, longest)] == [40, 20]


def test_a_delay_counts_once_however_many_trains_cause_it():
    # Train 0 needs both lines. With either other train alone, one of the two waits 10 s, so the sum over
    # pairs is 20. But if train 0 waits 10 s, both others can go first.
    problem = queue(0, 0, 0, lines=[(0, 1), (0,), (1,)])
    incumbent, bounds = prove(problem, in_turn(problem))
    assert (incumbent.cost, max(bounds), incumbent.found_by) == ((10,), 10, "proof")


def test_two_trains_cannot_swap_places_within_a_second():
    def train(first, second):
        lines = Operation(5, (2,), (Use(first),)), Operation(5, (3,), (Use(second),))
        return Operation(0, (1,)), *lines, Operation(0, ())

    lateness = Objective((StartCost(0, 3, 10, 1), StartCost(1, 3, 10, 1)))
    problem = Problem((train(0, 1), train(1, 0)), 2, (lateness,))
    assert prove(problem, any_plan(problem))[0].bound == 10


def test_a_proof_that_is_cut_short_leaves_a_true_bound_and_repeats():
    problem = queue(*[0] * 24)
    (one, bounds), (_, again) = (prove(problem, in_turn(problem), 0.1) for _ in range(2))
    assert bounds == again and not one.is_optimal
    assert 0 < one.bound < one.cost[0] == 10 * 23 * 24 // 2


@pytest.mark.parametrize("records", [0, 30, 300])
def test_full_tables_end_the_proof_with_a_true_bound(records, monkeypatch):
    monkeypatch.setattr(model, "_SPARE_RECORDS", records)
    problem = queue(*[0] * 24)
    incumbent, _ = prove(problem, in_turn(problem))
    assert not incumbent.is_optimal and incumbent.bound < incumbent.cost[0]


@pytest.mark.parametrize(("bits", "is_proved"), [(40, True), (56, False)])
def test_costs_that_could_overflow_are_left_unproved(bits, is_proved):
    problem = queue(0, 0, 0)
    terms = tuple(term._replace(per_second=1 << bits) for term in problem.objectives[0].start_costs)
    incumbent, _ = prove(replace(problem, objectives=(Objective(terms),)), in_turn(problem))
    assert (incumbent.is_optimal, incumbent.bound) == (is_proved, (30 << bits) * is_proved)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("ddd/stationA1.json.gz", 12884),
        ("displib/problems/nor3_1.json", 3667),
        ("displib/problems/smi_close_7.json", 582),
    ],
)
def test_real_problems_are_proved_at_their_published_optima(name, optimum):
    problem = read_problem(data_file(name))
    result = solve(problem, MaxIterations(1_000_000))
    assert check_plan(problem, result.plan) == []
    assert (result.status, result.cost, result.bound) == ("optimal", (optimum,), optimum)
