"""The twelve objectives on railways: every search agrees with brute force, and with the paper's example."""

import random

import pytest

from meetpass_engine.formats.railway_files import load_railway
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import plan_once, snapshot_problem
from meetpass_engine.problem.check import check_plan, plan_cost
from meetpass_engine.railway.objectives import OBJECTIVES
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import day_start
from meetpass_engine.search.solver import METHODS, solve
from meetpass_engine.search.stop import MaxIterations
from meetpass_engine.translate.objectives import unit
from tests.support.brute_force import best_cost
from tests.support.data import ROOT
from tests.support.problems import random_problem
from tests.support.railway import DATE, at, build, delayed, line, situation, train

AMPLE = MaxIterations(20_000)
NOW = at(-1)


def small_railway(seed):
    """Three trains, of which one is late, with a loop at B. It is small enough to try every route."""
    rng = random.Random(seed)
    rules = {name: rng.choice((0, 45)) for name in ("crossing_s", "follow_s", "opposing_arrival_s")}
    network = line("A B C", rules, A={"tracks": 1}, C={"tracks": 1}, AB={"blocks": rng.choice((1, 2))})
    trains = []
    for name, (origin, destination) in zip("UVW", ("AC", "CA", rng.choice(("AC", "CA"))), strict=True):
        leaves, runs = rng.randrange(8), (rng.randint(3, 9), rng.randint(3, 9))
        stops, goes = leaves + runs[0], leaves + runs[0] + rng.randrange(3)
        calls = f"{origin} {leaves}, B {stops}-{goes}, {destination} {goes + runs[1]}"
        trains.append(train(name, calls, weight=rng.randint(1, 4)))
    return situation(build(network, *trains), delayed(rng.choice("UVW"), rng.randint(1, 6)))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_exact_equals_brute_force_and_auto_equals_exact(objective, seed):
    today, options = small_railway(f"{objective} {seed}"), PlanningOptions(objective=objective)
    problem = snapshot_problem(today, NOW, options)
    best = best_cost(problem)
    exact, auto = (solve(problem, AMPLE, method=method) for method in ("exact", "auto"))
    assert check_plan(problem, exact.plan) == check_plan(problem, auto.plan) == []
    assert (exact.status, exact.cost, auto.cost) == ("optimal", best, best)
    # The revised timetable, which is measured in railway terms, shows the same value.
    trains = 3 if objective == "mean-wait-ratio" else 1
    measured = plan_once(today, NOW, options, AMPLE).measures[objective]
    assert measured == pytest.approx(best[0] / unit(objective) / trains, rel=1e-4)


@pytest.mark.parametrize("seed", range(15))
def test_auto_equals_exact_on_problems_with_every_feature(seed):
    problem = random_problem(seed, trains=4)
    exact, auto = (solve(problem, AMPLE, method=method) for method in ("exact", "auto"))
    assert exact.status in ("optimal", "infeasible")
    assert auto.cost == exact.cost == (() if auto.plan is None else plan_cost(problem, auto.plan))


def lamphun(method, stop):
    folder = ROOT / "config" / "lamphun"
    railway = load_railway(folder / "network.toml", folder / "timetable.csv")
    now = day_start(DATE, railway.network.timezone) + 7 * 3600
    options = PlanningOptions(objective="travel-time", method=method)
    return plan_once(Situation(railway, now), now, options, stop)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_lamphun_to_chiang_mai_has_the_papers_travel_times(method):
    revision = lamphun(method, MaxIterations(1000))
    trains = [revision.trains[key] for key in sorted(revision.trains)]
    # The paper's totals leave out each train's first track.
    minutes = [(one.calls[-1].arrival - one.calls[1].arrival) / 60 for one in trains]
    assert minutes == pytest.approx([43.87, 41.26, 43.87, 44.69, 40.03], abs=0.1)
    assert sum(minutes) == pytest.approx(213.72, abs=0.5)
    # The wished departures conflict, so those times take a later start.
    assert any(one.calls[0].departure > one.calls[0].planned_departure for one in trains)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_a_checked_timetable(method):
    assert lamphun(method, MaxIterations(20)).measures["travel-time"] >= 213 * 60
