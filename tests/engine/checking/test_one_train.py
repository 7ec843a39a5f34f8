"""For each rule that one train keeps: a plan on the limit passes, and one just past it is caught."""

from dataclasses import replace

import pytest

from meetpass_engine.checking import Checker
from meetpass_engine.railway.events import (
    Cancellation,
    Closure,
    ExtraTrain,
    FixTrack,
    Hold,
    Priority,
    Restriction,
    SetObjective,
    Sighting,
)
from meetpass_engine.railway.network import Category, ForbiddenMove, Track
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.rules import Unavailability
from meetpass_engine.railway.timetable import DAY_S, Call
from tests.support.planning import Live
from tests.support.railway import (
    arrived,
    at,
    build,
    closed,
    delayed,
    departed,
    key,
    line,
    place,
    situation,
    time_of_day,
    times,
    train,
)
from tests.support.revisions import revision, with_call

STOPPING = "A 0, B 10-12, C 22"
PASSING = "A 0, B 10 pass, C 20"
WARNED = {"warnings": ("something gave",)}


def alone(*events, calls=STOPPING, category="", **network):
    return situation(build(line("A B C", **network), train("U", calls, category=category)), *events)


def broken(state, plan, now=-1):
    plan = plan if isinstance(plan, Revision) else revision(state, now, U=plan)
    return {violation.rule for violation in Checker().check(state, plan)}


def cancel(**what):
    return Cancellation(train="U", time=at(-1), **what)


def slowed(start=0, end=60, id="slow", track=None, **how):
    return Restriction(id=id, time=at(-1), place=place("A-B", track), start=at(start), end=at(end), **how)


SHORT_LOOP = {
    "B": {"tracks": [Track("1", length_m=499), Track("2", length_m=500)]},
    "categories": {"long": Category(length_m=500)},
}
DOUBLE = {"tracks": 2}
LATE = "A 5, B 15-17, C 27"

# The rule, the situation, a plan that just keeps the rule, and one that just breaks it.
CASES = {
    "run": ("min-run", alone(), STOPPING, "A 0, B 9.99-12, C 22"),
    "given run": (
        "min-run",
        alone(calls="A 0, B 10-12 run=8, C 22"),
        "A 0, B 8-12, C 22",
        "A 0, B 7.99-12, C 22",
    ),
    "run by block": (
        "min-run",
        alone(AB={"blocks": 2}),
        "A 0 blocks=6, B 11-12, C 22",
        "A 0 blocks=6.02, B 11-12, C 22",
    ),
    "brake": (
        "min-run",
        alone(calls=PASSING, B={"brake_s": 60}),
        "A 0, B 11-12, C 22",
        "A 0, B 10.99-12, C 22",
    ),
    "restart": (
        "min-run",
        alone(calls=PASSING, B={"restart_s": 60}),
        "A 0, B 10-12, C 23",
        "A 0, B 10-12, C 22.99",
    ),
    "restart in the first block": (
        "min-run",
        alone(calls=PASSING, B={"restart_s": 60}, BC={"blocks": 2}),
        "A 0, B 10-12 blocks=18, C 23",
        "A 0, B 10-12 blocks=17.99, C 23",
    ),
    "brake at a skipped stop": (
        "min-run",
        alone(cancel(skips=("B",)), B={"brake_s": 60}),
        "A 0, B 10, C 20",
        STOPPING,
    ),
    "restriction by time": (
        "min-run",
        alone(slowed(extra_s=60)),
        "A 0, B 11-12, C 22",
        "A 0, B 10.99-12, C 22",
    ),
    "restriction by speed, the slowest of two": (
        "min-run",
        alone(slowed(speed_kmh=50), slowed(id="other", extra_s=60), AB={"length_km": 10}),
        "A 0, B 12, C 22",
        "A 0, B 11.99-12, C 22",
    ),
    "end of a restriction": ("min-run", alone(slowed(end=5, extra_s=60)), LATE, "A 4.99, B 15-17, C 27"),
    "restriction on one line": (
        "min-run",
        alone(slowed(track="1", extra_s=60), AB={"tracks": 2, "bidirectional": True}),
        "A 0 line=2, B 10-12, C 22",
        STOPPING,
    ),
    "dwell": ("min-dwell", alone(rules={"min_dwell_s": 60}), "A 5, B 15-16, C 26", "A 5, B 15-15.99, C 26"),
    "early": ("early-departure", alone(), STOPPING, "A 0, B 10-11.99, C 22"),
    "delay": ("delay", alone(delayed("U", 5)), LATE, "A 4.99, B 15-17, C 27"),
    "delay at the last station": (
        "delay",
        alone(delayed("U", 5, "C")),
        "A 0, B 10-12, C 27",
        "A 0, B 10-12, C 26.99",
    ),
    "hold": (
        "hold",
        alone(Hold(id="o", train="U", time=at(-1), station="B", until=at(17))),
        LATE,
        "A 5, B 15-16.99, C 27",
    ),
    "fixed track": (
        "fixed-track",
        alone(FixTrack(id="o", train="U", time=at(-1), station="B", track="2")),
        "A 0, B 10-12 track=2, C 22",
        STOPPING,
    ),
    "priority": (
        "priority",
        alone(Priority(id="o", train="U", time=at(-1), weight=4)),
        STOPPING,
        (STOPPING, {"weight": 1}),
    ),
    "length": ("train-length", alone(category="long", **SHORT_LOOP), "A 0, B 10-12 track=2, C 22", STOPPING),
    "length, running through": (
        "train-length",
        alone(calls=PASSING, category="long", **SHORT_LOOP),
        PASSING,
        "A 0, B 10-10.02, C 21",
    ),
    "forbidden way in": (
        "forbidden-move",
        alone(B={"forbidden": (ForbiddenMove("1", "A", way="in"), ForbiddenMove("2", "A", way="out"))}),
        "A 0, B 10-12 track=2, C 22",
        STOPPING,
    ),
    "forbidden way out to one line": (
        "forbidden-move",
        alone(B={"forbidden": (ForbiddenMove("1", "C", line=1),)}, BC={"tracks": 3}),
        "A 0, B 10-12 line=3, C 22",
        STOPPING,
    ),
    "no hold": (
        "no-hold",
        alone(calls="A 0, B 10-12 run=8, C 22", AB={"no_hold": True}),
        STOPPING,
        "A 0, B 10.02-12, C 22",
    ),
    "no hold, restricted": (
        "no-hold",
        alone(slowed(extra_s=60), AB={"no_hold": True}),
        "A 0, B 11-12, C 22",
        "A 0, B 11.02-12, C 22",
    ),
    "wrong line": ("wrong-line", alone(AB=DOUBLE), STOPPING, "A 0 line=2, B 10-12, C 22"),
    "wrong line before a closure": (
        "wrong-line",
        alone(closed("A-B", 15, 30, "1"), AB=DOUBLE),
        "A 5 line=2, B 15-17, C 27",
        "A 4.99 line=2, B 15-17, C 27",
    ),
    "wrong line after a closure": (
        "wrong-line",
        alone(closed("A-B", 0, 5, "1"), AB=DOUBLE),
        "A 4.99 line=2, B 15-17, C 27",
        "A 5 line=2, B 15-17, C 27",
    ),
    "wrong line banned": (
        "wrong-line",
        alone(closed("A-B", 0, 5, "1"), AB={**DOUBLE, "no_wrong_line": True}),
        LATE,
        "A 0 line=2, B 10-12, C 22",
    ),
    "wrong line is slower": (
        "min-run",
        alone(closed("A-B", 0, 5, "1"), AB={**DOUBLE, "wrong_line_s": 60}),
        "A 0 line=2, B 11-12, C 22",
        "A 0 line=2, B 10.99-12, C 22",
    ),
    "end of a closure": ("closure", alone(closed("A-B", 0, 5)), LATE, "A 4.99, B 15-17, C 27"),
    "start of a closure": ("closure", alone(closed("B-A", 10, 50)), STOPPING, "A 0, B 10.02-12, C 22"),
    "closed track": ("closure", alone(closed("B", 11, None, "1")), "A 0, B 10-12 track=2, C 22", STOPPING),
    "passing a closed station": (
        "closure",
        alone(closed("B", 10, 15), calls=PASSING),
        PASSING,
        "A 1, B 11, C 21",
    ),
    "closure dropped where the train is not": (
        "closure",
        alone(closed("A-B", 0, 5)),
        LATE,
        (STOPPING, {"dropped": frozenset({"closure:works"}), **WARNED}),
    ),
    "unavailable once": (
        "unavailable",
        alone(unavailable=(Unavailability(place("A-B"), at(0), at(5)),)),
        LATE,
        "A 4.99, B 15-17, C 27",
    ),
    "unavailable nightly": (
        "unavailable",
        alone(unavailable=(Unavailability(place("A-B"), 23 * 3600, DAY_S + time_of_day(5), daily=True),)),
        LATE,
        "A 4.99, B 15-17, C 27",
    ),
    "entry": (
        "entry-without-waiting",
        alone(delayed("U", 2), A={"entry_without_waiting": True}),
        "A 2-5, B 15-17, C 27",
        "A 2.02-5, B 15-17, C 27",
    ),
    "no such track": ("track", alone(), STOPPING, "A 0, B 10-12 track=3, C 22"),
    "no such line": ("line", alone(), STOPPING, "A 0 line=2, B 10-12, C 22"),
    "too many blocks": ("blocks", alone(), STOPPING, "A 0 blocks=5, B 10-12, C 22"),
    "blocks backwards": ("blocks", alone(AB={"blocks": 3}), STOPPING, "A 0 blocks=7/4, B 10-12, C 22"),
    "another route": ("route", alone(), STOPPING, "A 0, C 10-12, B 22"),
    "a time left out": ("incomplete", alone(), STOPPING, "A 0, B 10-_, C 22"),
    "blocked in silence": (
        "warning",
        alone(closed("B-C", 0, None)),
        ("A 0, B 10-_, C _", {"status": "blocked", **WARNED}),
        ("A 0, B 10-_, C _", {"status": "blocked"}),
    ),
    "dropped in silence": (
        "warning",
        alone(),
        (STOPPING, {"dropped": frozenset({"entry"}), **WARNED}),
        (STOPPING, {"dropped": frozenset({"entry"})}),
    ),
    "waived before it starts": (
        "waiver",
        alone(),
        STOPPING,
        (STOPPING, {"waived": frozenset({1}), **WARNED}),
    ),
    "stale with a forecast": (
        "status",
        alone(),
        ("A _, B _, C _", {"status": "stale"}),
        (STOPPING, {"status": "stale"}),
    ),
    "finished too soon": ("status", alone(), STOPPING, ("A _, B _, C _", {"status": "finished"})),
    "cancelled": (
        "cancellation",
        alone(cancel()),
        ("A _, B _, C _", {"status": "cancelled"}),
        "A 0-0, B 10-12, C 22-22",
    ),
    "cancellation undone": (
        "cancellation",
        alone(cancel(undo=True)),
        STOPPING,
        (STOPPING, {"status": "cancelled"}),
    ),
    "cut short": ("cancellation", alone(cancel(ends_at="B")), "A 0, B 10, C _", "A 0, B 10-12, C _"),
    "started further on": (
        "cancellation",
        alone(cancel(starts_at="B")),
        "A _, B 12, C 22",
        "A _, B 10-12, C 22",
    ),
}


@pytest.mark.parametrize(("rule", "state", "lawful", "breach"), CASES.values(), ids=CASES)
def test_a_planted_breach_is_caught(rule, state, lawful, breach):
    assert broken(state, lawful) == set()
    assert broken(state, breach) == {rule}


def test_a_reported_time_never_moves():
    state = alone(departed("U", "A", 5))
    assert broken(state, LATE, now=6) == set()
    assert broken(state, "A 4, B 15-17, C 27", now=6) == {"reported-time"}


def test_only_a_reported_time_is_actual():
    state = alone()
    assert broken(state, with_call(revision(state, 1, U=STOPPING), "U", 0, departure_basis="actual")) == {
        "reported-time"
    }


def test_an_estimate_lies_in_the_past_and_a_forecast_does_not():
    assert broken(alone(), "A 0 estimated, B 10-12, C 22", now=0) == set()
    assert broken(alone(), "A 0 estimated, B 10-12, C 22", now=-1) == {"basis"}
    assert broken(alone(), STOPPING, now=0) == set()
    assert broken(alone(), STOPPING, now=0.02) == {"past-forecast"}
    assert broken(alone(arrived("U", "B", 10)), STOPPING, now=11) == {"basis"}


def test_facts_break_no_rule():
    """It left early, ran too fast, and did so through a closure."""
    state = alone(departed("U", "A", 3), arrived("U", "B", 4), departed("U", "B", 5), closed("A-B", 0, 30))
    assert broken(state, "A 3, B 4-5, C 15", now=6) == set()
    assert broken(state, "A 3, B 4-5, C 14.99", now=6) == {"min-run"}


def test_a_sighting_or_an_estimate_owes_no_running_time():
    places = {name: {"lat": 60 + index / 10, "lon": 10} for index, name in enumerate("ABC")}
    seen = Sighting(train="U", time=at(6), lat=60.09, lon=10)
    assert broken(alone(departed("U", "A", 5), seen, **places), "A 5, B 7-12, C 22", now=6) == set()
    assert broken(alone(), "A 5 estimated, B 7-12, C 22", now=6) == set()


def test_an_estimate_may_be_as_late_as_a_sighting_from_a_fast_clock():
    places = {name: {"lat": 60 + index / 10, "lon": 10} for index, name in enumerate("ABC")}
    state = alone(Sighting(train="U", time=at(6), lat=60.01, lon=10), **places)
    assert broken(state, "A 6 estimated, B 16-18, C 28", now=4) == set()
    assert broken(state, "A 6.1 estimated, B 17-19, C 29", now=4) == {"basis"}


def test_a_waiver_excuses_only_the_forbidden_move_that_leaves_its_place():
    state = alone(departed("U", "A", 0), B={"forbidden": (ForbiddenMove("1", "C", way="out"),)})
    assert broken(state, (STOPPING, {"waived": frozenset({2}), **WARNED}), now=1) == set()
    assert broken(state, (STOPPING, {"waived": frozenset({1}), **WARNED}), now=1) == {"forbidden-move"}


def test_a_train_cut_to_its_last_station_enters_there_with_its_delay():
    shorter = ExtraTrain(train="U", time=at(-1), calls=(Call("A", None, at(0)), Call("B", at(10), None)))
    live = Live(alone(B={"entry_without_waiting": True}).railway)
    assert times(live.replan(-1, delayed("U", 5), cancel(starts_at=1), shorter), "U")["B"] == (15, None)


def test_a_train_stays_on_its_reported_track():
    state = alone(arrived("U", "B", 10, track="2"))
    assert broken(state, "A 0 estimated, B 10-12 track=2, C 22", now=11) == set()
    assert broken(state, "A 0 estimated, B 10-12, C 22", now=11) == {"reported-track"}


def test_a_train_caught_by_a_closure_must_say_so():
    state = alone(departed("U", "A", 0), closed("A-B", 3, 30))
    assert broken(state, STOPPING, now=5) == {"closure"}
    assert broken(state, (STOPPING, {"dropped": frozenset({"closure:works"}), **WARNED}), now=5) == set()
    state.apply(Closure(id="works", time=at(4)))
    assert broken(state, STOPPING, now=5) == set()


@pytest.mark.parametrize(
    ("events", "now", "missing"),
    [
        ((), -1, False),
        ((), 5, True),
        ((), 22, False),
        ((cancel(),), 5, False),
        ((departed("U", "B", 60),), 65, True),
        ((delayed("U", 60),), 65, True),
        ((arrived("U", "C", 15),), 21, False),
    ],
)
def test_a_run_under_way_is_in_the_plan(events, now, missing):
    assert broken(alone(*events), Revision(at(now), {})) == ({"missing-train"} if missing else set())


def test_an_extra_train_is_in_the_plan_until_it_is_withdrawn():
    state = alone(ExtraTrain(train="X", time=at(-9), calls=(Call("A", None, at(40)), Call("B", at(50)))))
    plan = revision(state, 40, X="A 40, B 50")
    assert broken(state, plan) == set()
    assert broken(state, Revision(at(40), {})) == {"missing-train"}
    state.apply(ExtraTrain(train="X", time=at(30), calls=()))
    assert broken(state, plan) == {"unknown-train"}


def test_an_ordered_objective_is_the_plans():
    state = alone(SetObjective(id="o", time=at(-1), objective="makespan"))
    plan = revision(state, U=STOPPING)
    assert broken(state, plan) == {"objective"}
    assert broken(state, replace(plan, objective="makespan")) == set()


def test_a_violation_names_the_train_and_the_place():
    state = alone(closed("A-B", 0, 5))
    [violation] = Checker().check(state, revision(state, U=STOPPING))
    assert violation.trains == (key("U"),)
    assert str(violation) == "closure: U is on line 1 of A-B, closed from 08:00:00 until 08:05:00"
