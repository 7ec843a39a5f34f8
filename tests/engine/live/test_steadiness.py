"""A plan changes its mind only for cause, traces each wait to the news, and claims only what is proved."""

import datetime as dt
import pickle
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.formats.railway_files import load_railway
from meetpass_engine.live import knots
from meetpass_engine.live.planner import Planner
from meetpass_engine.live.tuning import Tuning
from meetpass_engine.railway.events import Delay
from meetpass_engine.railway.situation import Situation
from meetpass_engine.search.stop import MaxIterations
from tests.support.data import ROOT
from tests.support.planning import Live, checked
from tests.support.railway import (
    at,
    build,
    closed,
    delayed,
    departed,
    expected,
    key,
    line,
    times,
    train,
)


def two_lines():
    """The worked example twice over: U and V on A to E, and X and Y on P to T."""
    return build(
        line("A B C D E, P Q R S T"),
        train("U", "A 0, B 10, C 20-23, D 33, E 43"),
        train("V", "E 2, D 12, C 22-23, B 33, A 43"),
        train("X", "P 0, Q 10, R 20-23, S 33, T 43"),
        train("Y", "T 2, S 12, R 22-23, Q 33, P 43"),
    )


def test_a_small_gain_does_not_ride_on_a_large_one():
    # Moving the meet saves 24 minutes on the first line. On the second it saves 4, which is under the bar.
    revision = Live(two_lines(), min_gain_s=600).settle(-1, delayed("U", 20), delayed("X", 16))
    assert [change.text for change in revision.changes if change.kind == "meet"] == [
        "U now meets V at B, not C"
    ]
    assert times(revision, "Y")["R"] == (22, 37)


def test_without_the_bar_both_meets_move():
    revision = Live(two_lines()).replan(-1, delayed("U", 20), delayed("X", 16))
    assert {change.after for change in revision.changes if change.kind == "meet"} == {"B", "Q"}


def test_a_train_that_the_news_does_not_reach_is_the_same_object():
    live = Live(two_lines())
    revision = live.settle(-1, delayed("U", 20))
    assert revision.changed == {key("U"), key("V")}
    assert all(revision.trains[key(name)] is live.first.trains[key(name)] for name in "XY")


def test_a_late_freight_on_the_demo_line_gets_one_answer():
    folder = ROOT / "config" / "demo"
    railway = load_railway(folder / "network.toml", folder / "timetable.csv")
    now = int(dt.datetime(2026, 3, 2, 6, 44, tzinfo=railway.network.timezone).timestamp())
    situation, planner = Situation(railway, now), Planner()
    planner.replan(situation, now)
    situation.apply(Delay(train="F7", time=now, delay_s=900))
    quick = checked(situation, planner.replan(situation, now))
    assert quick.changed and planner.refine(quick, MaxIterations(5000)) is None


def test_cp_sat_keeps_a_frozen_order_where_trains_may_stop_or_run_through():
    network = line("A B C D", {"brake_s": 30, "restart_s": 30})
    trains = train("U", "B 0, C 30, D 40"), train("V", "D 21, C 31 pass, B 36 pass, A 41")
    # U will take until 80 to reach C, so V would gain by going first. But U is about to leave.
    revision = Live(build(network, *trains), method="exact").settle(-1, expected("U", 80, -1, "C"))
    assert times(revision, "U")["B"][1] < times(revision, "V")["C"][1]


def busy_line(seed):
    """Twelve trains on a single line, each way in turn. With ten minutes between loops, they meet on time."""
    rng, names = random.Random(seed), "ABCDEFG"
    trains = []
    for number in range(12):
        way, start = names[:: 1 - 2 * (number % 2)], 48 * (number // 2)
        calls = (f"{name} {start + 12 * n - 2}-{start + 12 * n}" for n, name in enumerate(way[1:-1], 1))
        rows = ", ".join((f"{way[0]} {start}", *calls, f"{way[-1]} {start + 70}"))
        trains.append(train(f"T{number}", rows, weight=rng.randint(1, 3)))
    return build(line(" ".join(names)), *trains), rng


@given(st.integers(0, 10**6))
@settings(max_examples=25)
def test_every_wait_goes_back_to_the_news(seed):
    railway, rng = busy_line(seed)
    live, late = Live(railway), rng.sample([one.id for one in railway.trains], 2)
    assert live.first.measures["weighted-stop-delay"] == 0
    news = (closed(rng.choice(("B-C", "D-E")), 20, rng.randint(40, 120)), *(delayed(one, 25) for one in late))
    calls = (call for one in live.settle(-1, *news).trains.values() for call in one.calls)
    origins = {wait.origin for call in calls for wait in (call.wait, call.approach_wait) if wait}
    assert origins and {one.id or one.train.train for one in origins} <= {"works", *late}


def refined_once(**tuning):
    """A plan whose quick answer had no search to speak of, and whose first refinement had little."""
    lazy = Tuning(head_starts_s=(), least_effort=0, most_effort=0, **tuning)
    live = Live(busy_line(1)[0], tuning=lazy)
    live.replan(-1, closed("C-D", 20, 140))
    candidate = live.planner.refine(live.planner.published, MaxIterations(30))
    assert live.planner.adopt(candidate, live.situation, at(-1))
    return live


def test_a_refined_plan_is_changed_again_only_for_a_share_of_its_cost():
    found = refined_once(second_gain_share=0).candidate()
    share = 1 - found.cost_after / found.cost_before
    assert refined_once(second_gain_share=0.9 * share).candidate()
    live = refined_once(second_gain_share=1)
    assert live.candidate() is None
    live.replan(-0.5)
    assert live.candidate() is None
    live.replan(-0.5, delayed("T9", 30))
    assert live.candidate()


def test_refinement_writes_nothing_that_the_planner_keeps():
    def memory(planner):
        routes = [one.course.route for one in planner.published._plan.trains.values() if one.course]
        return pickle.dumps((vars(planner._store.workspace), routes)), dict(vars(planner))

    live = refined_once(second_gain_share=0)
    before = memory(live.planner)
    assert live.candidate() and memory(live.planner) == before


@pytest.mark.parametrize(("times_out", "words"), [(False, "are deadlocked"), (True, "was found in time")])
def test_a_search_that_ran_out_of_time_proves_no_deadlock(monkeypatch, times_out, words):
    search = knots.improve

    def impatient(*arguments, **options):
        result, best = search(*arguments, **options)
        return (replace(result, status="unknown") if result.status == "infeasible" else result), best

    if times_out:
        monkeypatch.setattr(knots, "improve", impatient)
    network = line("A B C", B={"tracks": 1})
    live = Live(build(network, train("U", "A 0, B 10, C 20"), train("V", "C 20, B 30, A 40")))
    [warning] = live.replan(5, departed("U", "A", 0), departed("V", "C", 1)).warnings
    assert words in warning
