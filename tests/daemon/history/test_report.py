"""How a day is counted. In the worked example U runs A 0, B 10, C 20-23, D 33, E 43, and V back."""

import tempfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass.history.attribution import losses_of
from meetpass_engine.railway.events import Closure, Hold, Restriction, Turn
from meetpass_engine.railway.rules import Turnaround
from tests.support.history import NEXT_DAY, Office, running
from tests.support.railway import (
    DATE,
    arrived,
    at,
    build,
    closed,
    cut,
    delayed,
    departed,
    line,
    place,
    stopped,
    train,
)

LOSS = "train", "station", "delay_min", "type", "cause"
CAUSE = "cause", "trains", "primary_min", "knock_on_min"
U_LATE = "A 20, B 30-34, C 44-44, D 54-54, E 64"
V_ON_TIME = "E 2, D 12-12, C 22-23, B 33-33, A 43"


def test_the_worked_example(tmp_path):
    # U leaves 20 minutes late, waits 4 more at B for V, and makes up 3 at C. V keeps its time.
    office = Office(tmp_path)
    office.hear(
        replace(delayed("U", 20, "A"), cause="Door fault"), *running("U", U_LATE), *running("V", V_ON_TIME)
    )
    assert office.table("delays", *LOSS, "reason") == [
        ("U", "A", 20, "primary", "Door fault", "Door fault"),
        ("U", "B", 4, "knock-on", "Door fault", "Waiting for V to clear B-C"),
    ]
    assert office.table("causes", *CAUSE) == [("Door fault", 1, 20, 4)]
    assert office.table("trains", "train", "result", "arrival_delay_min", "delay_min") == [
        ("U", "late", 21, 24),
        ("V", "punctual", 0, 0),
    ]
    assert office.table(
        "stations", "station", "call_punctuality_pct", "mean_call_delay_min", "delay_min"
    ) == [
        ("A", 50, 10, 20),
        ("B", 50, 10, 4),
        ("C", 50, 12, 0),
        ("D", 50, 10.5, 0),
        ("E", 50, 10.5, 0),
    ]
    assert office.table("summary", "punctuality_pct", "calls", "calls_punctual") == [(50, 10, 5)]


def test_reports_entered_afterwards_still_show_who_waited_for_whom(tmp_path):
    office = Office(tmp_path)
    office.wait_until(300)
    office.hear(
        *running("U", "A 8, B 18-18, C 28-28, D 38-38, E 48"),
        *running("V", "E 2, D 12-12, C 22-29, B 39-39, A 49"),
    )
    office.hear(replace(delayed("U", 8, "A", time=300), cause="Late crew"))
    assert office.table("delays", *LOSS, "began_with") == [
        ("U", "A", 8, "primary", "Late crew", None),
        ("V", "C", 6, "knock-on", "Late crew", "U"),
    ]
    # Five minutes late is still punctual, and six is not.
    assert office.table("trains", "arrival_delay_min", "result") == [(5, "punctual"), (6, "late")]


def test_a_closure_with_no_end_bears_the_wait_and_what_that_does_to_the_return_working(tmp_path):
    network = line("A B C", turnarounds=(Turnaround("U", "R", 300),))
    office = Office(tmp_path, build(network, train("U", "A 0, B 10, C 20"), train("R", "C 30, B 40, A 50")))
    office.hear(*running("U", "A 0, B 10"), replace(closed("B-C", 5, None, time=5), cause="Landslide"))
    office.restart(30)
    office.hear(
        Closure(id="works", time=at(70)), *running("U", "B 70, C 80"), *running("R", "C 85, B 95-95, A 105")
    )
    assert office.table("causes", *CAUSE) == [("B–C closed: Landslide", 2, 60, 55)]


def test_a_train_that_is_held_back_from_a_closure_is_not_said_to_wait_for_those_that_go_first(tmp_path):
    # There is no room for U at B, where S turns. So U stays at A until S has come and gone back.
    trains = train("U", "A 0, B 10, C 20"), train("S", "A 20, B 30-32, A 42")
    office = Office(tmp_path, build(line("A B C", B={"tracks": 1}), *trains))
    office.hear(
        closed("B-C", -1, 70), *running("S", "A 20, B 30-32, A 42"), *running("U", "A 43, B 53-70, C 80")
    )
    assert office.table("causes", *CAUSE) == [("B–C closed", 1, 60, 0)]


def test_a_failed_train_bears_the_delay_of_those_that_it_blocks(tmp_path):
    office = Office(tmp_path, build(line("A B"), train("U", "A 0, B 10"), train("V", "B 15, A 25")))
    office.hear(departed("U", "A", 0), replace(stopped("U", 5), cause="Engine failure"))
    office.hear(arrived("U", "B", 50), *running("V", "B 51, A 61"))
    assert office.table("delays", *LOSS, "where") == [
        ("U", "B", 40, "primary", "Engine failure", "on the way in"),
        ("V", "B", 36, "knock-on", "Engine failure", "at the station"),
    ]


def test_orders_and_restrictions_are_primary_causes(tmp_path):
    office = Office(tmp_path, build(line("A B"), train("U", "A 0, B 10")))
    slow = Restriction(id="r", time=at(-2), place=place("A-B"), start=at(-2), extra_s=180)
    office.hear(
        Hold(id="h", train="U", time=at(-2), station="A", until=at(4)), slow, *running("U", "A 4, B 17")
    )
    assert office.table("causes", *CAUSE) == [("Dispatchers' orders", 1, 4, 0), ("A–B slow", 1, 3, 0)]


def test_cancelled_calls_are_never_punctual_and_a_short_turn_is_not_a_punctual_train(tmp_path):
    trains = [
        train(name, f"A {n}, B {n + 10}, C {n + 20}, D {n + 30}")
        for name, n in zip("PWSKG", range(0, 300, 60), strict=True)
    ]
    office = Office(tmp_path, build(line("A B C D"), *trains))
    office.hear(
        *running("P", "A 0, D 30"),
        cut("W", cause="No driver"),
        cut("S", ends_at="C"),
        *running("S", "A 120, C 140"),
        cut("K", skips=("B",)),
        *running("K", "A 180, D 210"),
        *running("G", "A 240, B 250"),
        cut("G", time=255, cause="No driver"),
    )
    assert office.table("trains", "train", "result", "calls_cancelled", "calls_measured") == [
        ("P", "punctual", 0, 2),
        ("W", "cancelled", 4, 0),
        ("S", "part cancelled", 1, 2),
        ("K", "part cancelled", 1, 2),
        ("G", "part cancelled", 2, 2),
    ]
    # P and K reach D on time, but P alone of the five runs in full.
    assert office.table("summary", "measured", "punctuality_pct", "in_full_and_punctual_pct") == [
        (2, 100, 20)
    ]
    assert office.table("causes", "cause", "trains", "calls_cancelled") == [
        ("Cancelled: No driver", 2, 6),
        ("Cancelled: no cause given", 2, 2),
    ]


def test_a_short_turn_books_its_cancelled_calls_and_the_wait_for_its_unit_to_the_closure(tmp_path):
    trains = train("U", "A 0, B 10, C 20"), train("V", "C 2, B 12, A 22"), train("W", "A 30, B 40, C 50")
    office = Office(tmp_path, build(line("A B C"), *trains))
    office.hear(
        replace(closed("B-C", -1, 90), cause="Broken rail"),
        cut("U", ends_at="B", cause="Broken rail"),
        cut("V", starts_at="B"),
        cut("W", cause="No driver"),
        Turn(id="t", time=at(-1), train="U", station="B", other="V", min_s=300),
    )
    office.hear(*running("U", "A 0, B 10"), *running("V", "B 15, A 25"))
    assert office.table("causes", *CAUSE, "calls_cancelled") == [
        ("B–C closed: Broken rail", 2, 0, 3, 2),
        ("Cancelled: No driver", 1, 0, 0, 3),
    ]


def test_presumed_times_count_only_when_asked_for(tmp_path):
    office = Office(tmp_path, build(line("A B"), train("U", "A 0, B 10")), silent_trains="run")
    office.hear(replace(delayed("U", 9, "A"), cause="Points"))
    office.wait_until(20)
    office.wait_until(NEXT_DAY)
    assert office.times("U") == "A ~9, B ~19"
    assert office.table("trains", "result", "delay_min", "arrival_basis") == [("not reported", 0, "presumed")]
    assert office.table("trains", "result", "delay_min", "main_cause", presumed=True) == [
        ("late", 9, "Points")
    ]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(-1, 9), st.booleans()), min_size=16, max_size=16), st.integers(0, 16))
def test_every_second_of_growing_lateness_is_booked_once(steps, crash_after):
    with tempfile.TemporaryDirectory() as folder:
        office, reports, expected = Office(Path(folder)), [], {}
        for name, calls, own in (
            ("U", "A 0, B 10-10, C 20-23, D 33-33, E 43", steps[:8]),
            ("V", V_ON_TIME, steps[8:]),
        ):
            late_s, heard = 0, [0]
            for report, (change, is_heard) in zip(running(name, calls), own, strict=True):
                late_s += 45 * change
                if is_heard:
                    reports.append(replace(report, time=report.time + late_s))
                    heard.append(max(0, late_s))
            expected[name] = sum(max(0, later - earlier) for earlier, later in pairwise(heard))
        reports.sort(key=lambda report: report.time)
        office.hear(closed("B-C", 15, 25), *reports[:crash_after], save=False)
        office.restart()
        office.hear(*reports[crash_after:])
        losses = losses_of(office.store.day(DATE), presumed=False)
    assert {name: sum(loss.lost_s for loss in own) for name, own in losses.items()} == expected
    assert all(loss.lost_s > 0 for own in losses.values() for loss in own)
