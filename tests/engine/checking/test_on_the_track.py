"""Planted breaches of the rules about what is on the track: each plan passes, and its twin is caught."""

from dataclasses import replace

import pytest

from meetpass_engine.checking import Checker, timetable_conflicts
from meetpass_engine.railway.events import Cleared
from meetpass_engine.railway.network import Track
from meetpass_engine.railway.revision import Occupation
from meetpass_engine.railway.rules import Connection, Division, Join, Turnaround
from tests.support.planning import Live
from tests.support.railway import (
    DATE,
    at,
    build,
    cut,
    departed,
    expected,
    key,
    line,
    situation,
    stopped,
    train,
)
from tests.support.revisions import revision, with_call

WARNED = {"warnings": ("something gave",)}
MEET = build(line("A B"), train("U", "A 0, B 10"), train("V", "B 11, A 21"))
LEFT = departed("U", "A", 0)


def broken(state, plan):
    return {violation.rule for violation in Checker().check(state, plan)}


def rules(state, now=-1, **trains):
    return broken(state, revision(state, now, **trains))


def test_an_arrival_before_it_is_expected():
    state = situation(MEET, LEFT, expected("U", 40, 5))
    assert rules(state, 5, U="A 0, B 40", V="B 41, A 51") == set()
    assert rules(state, 5, U="A 0, B 39.9", V="B 41, A 51") == {"expected-arrival"}


def test_a_stopped_train_that_moves_is_left_out_or_is_run_into():
    state, blocked = situation(MEET, LEFT, stopped("U", 5)), {"status": "blocked", **WARNED}
    stands, held = ("A 0, B _", blocked), ("B _, A _", blocked)
    assert rules(state, 30, U=stands, V=held) == set()
    assert rules(state, 30, U="A 0, B 30", V="B 31, A 41") == {"stopped"}
    assert rules(state, 30, U=stands, V="B 31, A 41") == {"opposing"}
    assert rules(state, 30, V="B 31, A 41") == {"missing-train"}


@pytest.mark.parametrize(
    ("policy", "news", "found"),
    [("hold", [], {"opposing"}), ("release", [], set()), ("hold", [Cleared(train="U", time=at(70))], set())],
)
def test_a_train_sent_in_against_a_stale_one(policy, news, found):
    state = situation(MEET, LEFT, *news)
    plan = revision(state, 75, U=("A 0, B _", {"status": "stale", **WARNED}), V="B 75, A 85")
    assert broken(state, replace(plan, stale_trains=policy)) == found


class TestSharedTrack:
    TRAINS = train("U", "A 0, B 10"), train("V", "B 30, A 40"), train("W", "C 10, B 20")
    RAILWAY = build(line("A B C", turnarounds=(Turnaround("U", "V"),)), *TRAINS)

    def test_a_train_on_the_track_of_a_unit_whose_stay_the_plan_leaves_unsaid(self):
        state, checker = situation(self.RAILWAY), Checker()
        lawful = revision(state, U="A 0, B 10", V="B 30 track=1, A 40", W="C 10 track=1, B 20 track=2")
        assert checker.check(state, lawful) == []
        assert [one.rule for one in checker.check(state, with_call(lawful, "W", 1, track="1"))] == [
            "shared-track"
        ]

    @pytest.mark.parametrize(
        ("name", "index", "change", "rule"),
        [
            ("W", 1, {"track": "1"}, "station-track"),
            ("V", 0, {"track": "2"}, "shared-track"),
            ("U", 1, {"occupation": Occupation(at(10), at(29), False)}, "shared-track"),
            ("U", 1, {"occupation": Occupation(at(11), at(30), False)}, "shared-track"),
            ("U", 1, {"occupation": None}, "shared-track"),
        ],
    )
    def test_a_planner_s_plan_that_is_altered(self, name, index, change, rule):
        live = Live(self.RAILWAY)
        assert broken(live.situation, with_call(live.first, name, index, **change)) == {rule}

    @pytest.mark.parametrize(("tracks", "found"), [(1, ["station-capacity"]), (2, [])])
    def test_a_timetable_with_no_room_for_the_unit(self, tracks, found):
        network = line("A B C", B={"tracks": tracks}, turnarounds=(Turnaround("U", "V"),))
        assert [one.rule for one in timetable_conflicts(build(network, *self.TRAINS), DATE)] == found

    def test_a_timetable_whose_portions_join_on_the_only_track(self):
        network = line("A B C, D B", B={"tracks": 1}, joins=(Join("P", "T", 120),))
        assert not timetable_conflicts(
            build(network, train("T", "A 0, B 10-15, C 25"), train("P", "D 2, B 12")), DATE
        )


def test_a_train_that_leaves_before_its_portion_has_joined():
    network = line("A B C, D B", joins=(Join("P", "T", 120),))
    state = situation(build(network, train("T", "A 0, B 10-12, C 22"), train("P", "D 0, B 10")))
    assert rules(state, T="A 0, B 10-15, C 25", P="D 3, B 13") == set()
    assert rules(state, T="A 0, B 10-14.9, C 25", P="D 3, B 13") == {"join"}
    assert rules(state, T="A 4, B 14-15, C 25", P="D 0, B 10") == {"join"}


def test_a_portion_that_leaves_before_it_is_uncoupled():
    network = line("A B C, B D", divisions=(Division("T", "P", 120),))
    state = situation(build(network, train("T", "A 0, B 10-12, C 22"), train("P", "B 12, D 22")))
    assert rules(state, T="A 5, B 15, C 25", P="B 17, D 27") == set()
    assert rules(state, T="A 5, B 15, C 25", P="B 16.9, D 27") == {"division"}


def test_a_return_working_that_leaves_too_soon_after_a_short_turn():
    network = line("A B C", turnarounds=(Turnaround("U", "V", 300),))
    railway = build(network, train("U", "A 0, B 10, C 20"), train("V", "C 25, B 35, A 45"))
    state = situation(railway, cut("U", ends_at="B"), cut("V", starts_at="B"))
    assert rules(state, U="A 30, B 40, C _", V="C _, B 45, A 55") == set()
    assert rules(state, U="A 30, B 40, C _", V="C _, B 44.9, A 55") == {"turnaround"}


def test_a_connection_that_is_missed_at_the_second_visit():
    network = line("A B C A, F B", connections=(Connection("F", "R", "B", 120),))
    state = situation(
        build(network, train("R", "A 0, B 10, C 20, A 40, B 50, C 60"), train("F", "F 35, B 45"))
    )
    assert rules(state, F="F 45, B 55", R="A 0, B 10, C 20, A 40, B 50-57, C 67") == set()
    assert rules(state, F="F 45, B 55", R="A 0, B 10, C 20, A 40, B 50-56.9, C 67") == {"connection"}


@pytest.mark.parametrize(("length_m", "found"), [(700, {"train-length"}), (400, set())])
def test_two_long_trains_that_pass_in_one_second(length_m, found):
    network = line(
        "A B C", {"crossing_s": 0}, B={"tracks": [Track("1", length_m=400), Track("2", length_m=400)]}
    )
    railway = build(
        network,
        train("U", "A 0, B 10 pass, C 20", length_m=700),
        train("V", "C 0, B 10 pass, A 20", length_m=length_m),
    )
    assert rules(situation(railway), U="A 0, B 10, C 20", V="C 0, B 10, A 20") == found
    assert {one.rule for one in timetable_conflicts(railway, DATE)} == found


@pytest.mark.parametrize(
    ("blocks", "lawful", "breach"),
    [
        (1, "A 0, B 20, C 32", "A 0, B 20, C 31.9"),
        (2, "A 0 blocks=15, B 22, C 32", "A 0 blocks=15, B 21.9, C 32"),
    ],
)
def test_a_stop_at_a_signal_with_no_time_to_restart(blocks, lawful, breach):
    network = line("A B C", {"brake_s": 60, "restart_s": 120}, AB={"blocks": blocks})
    state = situation(build(network, train("U", "A 0, B 10 pass, C 20")))
    assert (rules(state, U=lawful), rules(state, U=breach)) == (set(), {"signal-stop"})


@pytest.mark.parametrize(("end", "found"), [("E", set()), ("N", {"throat"})])
def test_paths_that_cross_at_a_junction(end, found):
    double = {name: {"tracks": 2} for name in ("WJ", "JE", "JN")}
    network = line("W J E, J N", J={"throats": (("E", "N"),), "throat_s": 120}, **double)
    state = situation(
        build(network, train("U", f"W 0, J 10 pass, {end} 20"), train("V", "E 0, J 10 pass, W 20"))
    )
    assert rules(state, U=f"W 0, J 10, {end} 20", V="E 0, J 10, W 20") == found


def test_a_forecast_in_a_cancelled_middle():
    live = Live(build(line("A B C D E"), train("U", "A 0, B 10, C 20, D 30, E 40")))
    plan = live.replan(-1, cut("U", gaps=(("B", "D"),)))
    assert broken(live.situation, with_call(plan, "U", 2, arrival=at(20))) == {"cancellation"}
    assert broken(live.situation, replace(plan, trains={key("U"): live.first.trains[key("U")]})) == {
        "cancellation"
    }
