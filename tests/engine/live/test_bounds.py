"""What a revision says of the best plan, and for how long that holds.

    A ------- B ------- C ------- D ------- E
    U 0       10        20-23     33        43
      43      33        22-23     12        2 V

With U 20 minutes late, keeping the meet at C costs 110 minutes at the stops, and the meet at B costs 86.
"""

import random
from dataclasses import replace
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.live import refinement
from meetpass_engine.live.loop import ReplanningLoop, Timing
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.objectives import DEFAULT_OBJECTIVE, OBJECTIVES
from meetpass_engine.search import auto
from meetpass_engine.search.solver import improve
from meetpass_engine.search.stop import MaxIterations
from tests.support.planning import Live, plan
from tests.support.railway import at, delayed, situation, worked_example
from tests.support.random_days import random_day

AMPLE = MaxIterations(20_000)
KEPT_S, BEST_S = 110 * 60, 86 * 60
NOW = -5


def late_u(minutes=20):
    return delayed("U", minutes, time=NOW)


def answered(**options):
    live = Live(worked_example(), now=-10, **options)
    live.replan(NOW, late_u())
    return live


def said(revision):
    return revision.measures[revision.objective], revision.bound, revision.optimal


def searched(live, **options):
    return Planner(PlanningOptions(**options)).refine(live.planner.published, AMPLE, or_bound=True)


def adopt(live, candidate, now=NOW):
    return live.planner.adopt(candidate, live.situation, at(now))


def test_a_plan_in_which_no_train_could_gain_is_its_own_bound():
    assert said(Live(worked_example()).first) == (0, 0, True)


def test_a_search_that_finds_nothing_better_still_gives_its_proof():
    live = answered()
    quick = live.planner.published
    assert said(quick) == (BEST_S, None, False) and quick.changes
    assert live.planner.refine(quick, AMPLE) is None
    proved = adopt(live, searched(live))
    assert said(proved) == (BEST_S, BEST_S, True) and proved.trains is quick.trains
    assert not (proved.changed or proved.changes or proved.saved_s)
    assert searched(live) is None


def test_a_refined_plan_has_its_proof():
    live = answered(keep_order=True)
    assert said(adopt(live, searched(live))) == (BEST_S, BEST_S, True)


def test_a_gain_that_is_too_small_to_take_shows_as_the_gap():
    live = answered(keep_order=True)
    assert said(adopt(live, searched(live, min_gain_s=KEPT_S))) == (KEPT_S, BEST_S, False)


def test_a_proof_outlasts_the_passing_of_time_but_not_news():
    live = answered()
    adopt(live, searched(live))
    assert said(live.replan(NOW + 1)) == (BEST_S, BEST_S, True)
    assert said(live.replan(NOW + 1, late_u(19)))[1:] == (None, False)


def test_a_proof_that_news_has_overtaken_is_dropped():
    live = answered()
    candidate = searched(live)
    quick = live.replan(NOW, late_u(19))
    assert adopt(live, candidate) is None and live.planner.published is quick


@pytest.mark.parametrize("is_replanned", [False, True])
def test_a_refined_plan_that_news_has_overtaken_is_bounded_by_the_trains_alone(is_replanned):
    live = answered(keep_order=True)
    candidate = searched(live)
    live.situation.apply(late_u(19))
    if is_replanned:
        live.replan(NOW)
    cost, bound, optimal = said(adopt(live, candidate))
    best = plan(worked_example(), late_u(19), now=NOW)
    assert 0 < bound < best.measures[best.objective] <= cost and not optimal


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_bound_is_the_best_plans_measure_under_every_objective(objective):
    live = answered(keep_order=True, objective=objective)
    best = plan(worked_example(), late_u(), now=NOW, objective=objective)
    if candidate := searched(live, objective=objective, min_gain_s=0):
        adopt(live, replace(candidate, calls={}, optimal=False))
    bound, least = live.planner.published.bound, best.measures[objective]
    # A wait is measured after it has been moved to a station, which the search does not count on.
    assert 0 < bound <= least if objective == "max-wait" else bound == pytest.approx(least, abs=1e-4)


def test_a_loop_searches_a_proved_plan_again_only_after_news(monkeypatch):
    searches, refine = [], Planner.refine
    monkeypatch.setattr(
        Planner, "refine", lambda *rest, **named: searches.append(1) or refine(*rest, **named)
    )
    state, loop = situation(worked_example()), ReplanningLoop(PlanningOptions(), Timing(period_s=30))

    def advance(minute, *events):
        for event in events:
            state.apply(event)
            loop.notify()
        searches.clear()
        (revision,) = loop.advance(state, at(minute), moves=20_000, on_failure=pytest.fail)
        return revision.optimal, len(searches)

    advance(-10)
    assert advance(NOW, late_u()) == (True, 1)
    assert advance(NOW + 1) == advance(NOW + 2) == (True, 0)
    assert advance(NOW + 2, late_u(19)) == (True, 1)
    assert loop.adoptions == 0


@given(st.integers(0, 2**32))
@settings(max_examples=12)
def test_on_a_random_day_the_local_search_never_beats_a_bound(seed):
    """It works on the planner's own arrays, and the prover on a problem that is read from them."""

    def compared(schedule, start, stop, **named):
        twin = schedule.fork(seed)
        result, best = improve(schedule, start, MaxIterations(1000), **named)
        with mock.patch.object(auto.Prover, "wants_turn", return_value=False):
            unproved, _ = improve(twin, start, MaxIterations(1000), **named)
        assert result.bound <= min(result.cost[0], unproved.cost[0])
        assert result.status != "optimal" or result.cost <= unproved.cost
        return result, best

    with mock.patch.object(refinement, "improve", compared):
        for _, revision in random_day(random.Random(seed), steps=5, refining=1, objective=DEFAULT_OBJECTIVE):
            assert revision.bound is None or revision.bound <= revision.measures[revision.objective]
