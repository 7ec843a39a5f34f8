"""The compiled search against the plain checker, and its cache."""

import os
import subprocess
import sys
from dataclasses import replace

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from meetpass_engine.problem.check import check_plan, plan_cost
from meetpass_engine.problem.model import Objective, StayCost
from meetpass_engine.search import greedy
from meetpass_engine.search.bounds import alone_bound
from meetpass_engine.search.kernels import jit
from meetpass_engine.search.schedule import Schedule
from meetpass_engine.search.solver import warm_up
from meetpass_engine.search.stop import MaxIterations
from tests.support.lines import problem, run
from tests.support.problems import random_problem

SEEDS = st.integers(0, 10**6)


def built(seed):
    case = random_problem(seed, trains=2 + seed % 5, stations=2 + seed % 6)
    schedule = Schedule(case, seed)
    assume(not greedy.construct(schedule, MaxIterations(0)))
    schedule.book()
    return case, schedule


def assert_sound(case, schedule, snapshot):
    plan = schedule.to_plan(snapshot.times)
    assert check_plan(case, plan) == []
    assert plan_cost(case, plan) == snapshot.cost


@settings(max_examples=250)
@given(SEEDS)
def test_every_plan_on_the_way_is_valid_and_costs_what_is_booked(seed):
    case, schedule = built(seed)
    costs = [schedule.cost]
    assert_sound(case, schedule, schedule.working())
    for temperature in 1000, 10, 0:
        schedule.anneal(temperature, 40, 10**6)
        assert_sound(case, schedule, schedule.working())
        costs.append(schedule.cost)
    assert_sound(case, schedule, schedule.best())
    assert schedule.best_cost <= min(costs)
    before = schedule.cost
    schedule.book(off_the_line=True)
    assert_sound(case, schedule, schedule.working())
    assert schedule.cost[:2] <= before[:2]


@given(SEEDS)
def test_the_bound_is_that_of_each_train_alone_at_most(seed):
    case, schedule = built(seed)
    for rank, bound in enumerate(schedule.cost_alone()):
        assert bound <= schedule.cost[rank]
        assert bound <= alone_bound(case, rank)


def test_the_bound_counts_what_a_train_loses_by_itself():
    late = list(run(0, 2))
    late[4] = late[4]._replace(earliest_s=130)
    assert Schedule(problem(tuple(late), weights=(3,))).cost_alone() == (90,)


def test_the_bound_counts_the_least_stays():
    travel = Objective(stay_costs=tuple(StayCost(0, index, allowance_s=10) for index in range(6)))
    assert Schedule(replace(problem(run(0, 2)), objectives=(travel,))).cost_alone() == (180,)


def test_a_fork_is_independent():
    case = problem(*(run(*ends, 37 * number) for number, ends in enumerate([(0, 4), (4, 0)] * 3)))
    schedule = Schedule(case)
    schedule.build(range(6), may_push=False)
    before, fork = schedule.working(), schedule.fork(1)
    fork.anneal(50, 500, 10**7)
    assert fork.best_cost < before.cost
    assert (schedule.working().times == before.times).all()


def cache_folder(**environment):
    names = "MEETPASS_CACHE_DIR", "CACHE_DIRECTORY", "XDG_CACHE_HOME", "HOME"
    with pytest.MonkeyPatch.context() as patch:
        for name in names:
            patch.setenv(name, str(environment.get(name, "")))
        return jit.cache_folder.__wrapped__()


def test_the_first_cache_folder_that_can_be_written_is_taken(tmp_path):
    chosen, managed, blocked = tmp_path / "chosen", tmp_path / "managed", tmp_path / "file"
    blocked.touch()
    assert cache_folder(MEETPASS_CACHE_DIR=chosen, CACHE_DIRECTORY=managed).parent == chosen
    assert cache_folder(MEETPASS_CACHE_DIR=blocked, CACHE_DIRECTORY=f"{managed}:{chosen}").parent == managed
    assert cache_folder(XDG_CACHE_HOME=tmp_path).parent == tmp_path / "meetpass"
    assert cache_folder(XDG_CACHE_HOME=blocked, HOME=blocked) is None


def test_a_second_process_compiles_nothing():
    warm_up()
    script = (
        "from meetpass_engine.search.solver import warm_up\n"
        "from meetpass_engine.search.kernels.moves import anneal\n"
        "warm_up(); print(len(anneal.stats.cache_hits), len(anneal.stats.cache_misses))"
    )
    ran = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=os.environ, check=True
    )
    assert ran.stdout.split() == ["1", "0"]
