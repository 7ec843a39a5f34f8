"""The decisions in force, and the order of trains, as they are read from plans."""

import random
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.formats.railway_files import load_railway
from meetpass_engine.plan.decisions import SLIGHT_S, decisions
from meetpass_engine.plan.train_order import train_order
from meetpass_engine.railway.events import Cleared, Hold, Turn
from meetpass_engine.railway.rules import Connection, Turnaround
from tests.support.planning import Live
from tests.support.railway import (
    arrived,
    at,
    build,
    closed,
    cut,
    delayed,
    departed,
    line,
    minutes,
    place,
    stopped,
    train,
    worked_example,
)
from tests.support.random_days import random_day
from tests.support.random_railways import obedient_reports

DEMO = Path(__file__).parents[3] / "config" / "demo"


def in_force(live):
    return decisions(live.planner.published, live.situation)


def listed(live):
    return [(one.text, minutes(one.due), minutes(one.until)) for one in in_force(live)]


def order_at(live, name, track="1"):
    order = train_order(live.planner.published, live.situation.railway.network).get(place(name, track), [])
    return [(one.train.train, minutes(one.enters), minutes(one.leaves), one.present) for one in order]


def test_a_railway_that_keeps_to_its_timetable_needs_no_decision():
    assert listed(Live(worked_example())) == []


def test_a_moved_meet_is_a_hold_until_it_is_over_or_its_train_is_cancelled():
    live = Live(worked_example())
    live.settle(-1, delayed("U", 20, "A"))
    assert listed(live) == [("Hold U at B for V", 30, 34)]
    assert in_force(live)[0].reason == "U is 20 min late at A"
    live.settle(0, cut("U", time=0))
    assert listed(live) == []

    live = Live(worked_example())
    live.settle(30, departed("U", "A", 20), arrived("U", "B", 30), departed("V", "C", 23))
    assert listed(live) == [("Hold U at B for V", 30, 34)]
    live.settle(34, departed("V", "B", 33), departed("U", "B", 34))
    assert listed(live) == []


def test_a_decision_keeps_its_id_when_the_meet_moves_and_its_words_when_only_times_do():
    live = Live(worked_example())
    seen = []
    for late in (20, 19, 4):
        live.settle(-1, delayed("U", late, "A"))
        seen += in_force(live)
    assert [one.text for one in seen] == ["Hold U at B for V", "Hold U at B for V", "Hold V at C for U"]
    assert len({one.id for one in seen}) == 1


def test_a_meet_that_moves_without_a_wait_is_still_a_decision():
    railway = build(
        line("A B C D"),
        train("U", "A 0, B 10-13 dwell=3, C 23-26, D 36"),
        train("V", "D 13, C 23-26, B 36-39, A 49"),
    )
    live = Live(railway)
    live.settle(-1, delayed("U", 26, "A"))
    assert listed(live) == [("Let U meet V at B", 36, 36)]


def test_a_train_that_goes_ahead_of_a_late_one_is_named_once():
    railway = build(line("A B C D"), train("Slow", "A 0, D 30"), train("Fast", "A 15, D 45"))
    live = Live(railway)
    live.settle(-1, delayed("Slow", 40, "A"))
    assert listed(live) == [("Send Fast ahead of Slow from A", 15, 15)]


def test_closures_orders_connections_and_tracks_are_put_in_words():
    network = line("A B C, B D", connections=(Connection("U", "W", "B", 120),))
    trains = train("U", "A 0, B 10-11 track=1, C 21"), train("W", "B 15, D 25")
    live = Live(build(network, *trains))
    live.settle(
        -1,
        Hold(id="h", train="U", time=at(-1), station="A", until=at(10)),
        closed("B", -1, 60, track="1", id="points"),
        closed("B-C", 15, 22),
    )
    texts = [text for text, *_ in listed(live)]
    assert texts[0] == "Hold U at A as ordered"
    assert {"Hold W at B for the connection from U", "Route U to track 2 at B, not 1"} < set(texts)
    assert "Hold U at B until the closure ends" in texts


def test_trains_behind_a_failed_one_are_held_but_the_failed_one_is_not():
    railway = build(line("A B C"), train("U", "A 0, B 10, C 20"), train("V", "C 25, B 35, A 45"))
    live = Live(railway)
    live.settle(12, departed("U", "B", 10), stopped("U", 12))
    assert listed(live) == [("Hold V at C until further notice", 25, None)]
    assert order_at(live, "B-C") == [("U", 10, None, True)]


def test_a_train_before_a_closure_with_no_end_is_held_as_far_on_as_it_can_go():
    live = Live(build(line("A B C", B={"name": "Berg"}), train("U", "A 0, B 10, C 20")))
    live.settle(2, departed("U", "A", 0), replace(closed("B-C", 2, None), cause="flood"))
    assert listed(live) == [("Hold U at Berg until further notice", 10, None)]
    assert in_force(live)[0].reason == "Berg-C is closed: flood"


def test_trains_that_are_cut_short_are_ended_or_turned():
    live = Live(
        build(line("A B C D"), train("U", "A 0, B 10, C 20, D 30"), train("V", "D 10, C 20, B 30, A 40"))
    )
    live.settle(-1, cut("U", gaps=(("B", "C"),)), cut("V", starts_at="B"))
    assert listed(live) == [("End U at B", 10, 10)]
    (ending,) = in_force(live)
    live.settle(-1, Turn(id="t", train="U", time=at(-1), station="B", other="V"))
    assert listed(live) == [("Turn U at B to form V", 10, 30)] and in_force(live)[0].id == ending.id
    live.settle(30, arrived("U", "B", 10), departed("U", "C", 20), departed("V", "B", 30))
    assert listed(live) == []


def test_single_line_working_is_a_decision():
    live = Live(build(line("A B", AB={"tracks": 2}), train("U", "A 0, B 10")))
    live.settle(-1, closed("A-B", -1, 90, track="1"))
    assert [text for text, *_ in listed(live)] == ["Send U from A to B on line 2, against its direction"]


def test_the_order_on_a_line_follows_the_meet_and_drops_trains_that_have_passed():
    live = Live(worked_example())
    assert order_at(live, "B-C") == [("U", 10, 20, False), ("V", 23, 33, False)]
    live.settle(25, departed("U", "A", 20), departed("V", "C", 23))
    assert order_at(live, "B-C") == [("V", 23, 33, True), ("U", 34, 44, False)]
    assert order_at(live, "D-E") == [("U", 54, 64, False)]
    assert sorted(order_at(live, "B") + order_at(live, "B", "2")) == [
        ("U", 30, 34, False),
        ("V", 33, 33, False),
    ]


def test_a_unit_that_is_turning_round_is_present_on_its_track():
    network = line("A B", B={"tracks": 1}, turnarounds=(Turnaround("U", "V", 300),))
    live = Live(build(network, train("U", "A 0, B 10"), train("V", "B 40, A 50")))
    assert [one[0] for one in order_at(live, "B")] == ["U", "V"]
    live.settle(20, departed("U", "A", 0), arrived("U", "B", 10))
    assert order_at(live, "B") == [("U", 10, 40, True), ("V", 40, 40, False)]


def test_a_cleared_train_and_the_cancelled_middle_of_a_run_hold_nothing():
    live = Live(worked_example())
    live.settle(12, departed("U", "A", 0), Cleared(train="U", time=at(12)), cut("V", gaps=(("C", "B"),)))
    assert [one[0] for one in order_at(live, "A-B")] == ["V"]
    assert order_at(live, "B-C") == []
    assert order_at(live, "C") + order_at(live, "C", "2") == [("V", 32, 32, False)]


def test_while_trains_keep_to_the_plan_no_decision_changes_or_leaves_before_its_time():
    railway = load_railway(DEMO / "network.toml", DEMO / "timetable.csv")
    live = Live(railway, now=-120, since=-120)
    revision = live.replan(-120, closed("Lund-Granli", -100, -30, time=-120))
    first = in_force(live)
    assert len(first) > 20
    for minute in range(-118, 30, 2):
        reports = list(obedient_reports(revision, at(minute)))
        revision = live.replan(minute, *reports)
        words = {one.id: one.text for one in in_force(live)}
        for one in first:
            is_over = one.until <= at(minute) + SLIGHT_S
            assert words.get(one.id) == one.text or (is_over and one.id not in words), (minute, one)


@given(st.integers(0, 2**32))
@settings(max_examples=15)
def test_on_random_days_orders_never_overlap_and_decisions_are_about_what_is_to_come(seed):
    for state, revision in random_day(random.Random(seed), steps=6, refining=0):
        for where, order in train_order(revision, state.railway.network).items():
            lawful = [one for one in order if not revision.trains[one.train].waived]
            for first, second in pairwise(lawful):
                calls = [revision.trains[one.train].calls[one.call] for one in (first, second)]
                is_shared = any(call.occupation or call.shares_with for call in calls)
                is_following = where.to and first.comes_from == second.comes_from
                if not (second.present or is_following or (is_shared and not where.to)):
                    assert first.leaves is not None and first.leaves <= second.enters, (where, order)
        found = decisions(revision, state)
        assert len({one.id for one in found}) == len(found)
        assert [one.due for one in found] == sorted(one.due for one in found)
        for one in found:
            subject = revision.trains[one.trains[-1 if one.kind == "turn" else 0]]
            assert subject.status not in ("cancelled", "finished")
            assert one.kind == "turn" or subject.calls[one.call].departure_basis == "forecast"
