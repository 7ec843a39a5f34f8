"""Runs with a cancelled middle, connections at a second visit, and flat junctions."""

import pytest

from meetpass_engine.checking import timetable_conflicts
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.rules import Connection, Turnaround
from tests.support.planning import Live, checked, plan
from tests.support.railway import (
    DATE,
    arrived,
    at,
    build,
    closed,
    cut,
    delayed,
    departed,
    key,
    line,
    times,
    train,
)

U = key("U")
THROUGH = train("U", "A 0, B 10-11, C 20-21, D 30-33, E 43")
BUS = cut("U", gaps=(("B", "D"),))


class TestCancelledMiddle:
    def test_it_holds_nothing_there_and_its_far_part_runs_to_time(self):
        revision = Live(build(line("A B C D E"), THROUGH)).settle(
            -1, closed("B-C", -5, None), BUS, delayed("U", 45)
        )
        assert list(revision.trains) == [U] and revision.changed == {U} and not revision.warnings
        assert times(revision, "U") == {
            "A": (None, 45),
            "B": (55, None),
            "C": (None, None),
            "D": (None, 33),
            "E": (43, None),
        }
        assert [call.cancelled for call in revision.trains[U].calls] == [False, False, True, False, False]

    def test_another_train_uses_the_middle_and_waits_for_the_far_part(self):
        railway = build(line("A B C D E"), THROUGH, train("V", "E 35, D 45, C 55"), train("W", "C 12, B 22"))
        revision = Live(railway).settle(-1, BUS, delayed("V", 8))
        assert times(revision, "W")["B"] == (22, None) and times(revision, "V")["E"] == (None, 44)
        assert revision.trains[key("V")].calls[0].wait.cause.train == U

    def test_each_part_takes_its_own_reports_and_delays(self):
        live = Live(build(line("A B C D E"), THROUGH))
        live.replan(10, BUS, departed("U", "A", 0), arrived("U", "B", 10))
        revision = live.replan(30, delayed("U", 5, "D", time=30))
        assert revision.trains[U].status == "running" and times(revision, "U")["E"] == (48, None)
        assert live.replan(31).trains[U] is revision.trains[U]
        restarted = checked(live.situation, Planner().replan(live.situation, at(31)))
        assert times(restarted, "U") == times(revision, "U")
        assert live.replan(48, arrived("U", "E", 48)).trains[U].status == "finished"

    def test_it_can_be_undone(self):
        live = Live(build(line("A B C D E"), THROUGH))
        live.replan(-1, BUS)
        revision = live.replan(-1, cut("U", time=0, undo=True))
        assert times(revision, "U") == times(live.first, "U") and (revision.changed, revision.removed) == (
            {U},
            set(),
        )

    def test_a_unit_turns_short_on_each_side_of_the_gap(self):
        network = line("A B C D E", turnarounds=(Turnaround("U", "V", 300),))
        railway = build(network, THROUGH, train("V", "E 50, D 60, C 70, B 80, A 90"))
        revision = plan(railway, BUS, cut("V", gaps=(("D", "B"),)), delayed("U", 80))
        assert times(revision, "V")["E"] == (None, 50) and times(revision, "V")["B"] == (None, 95)


class TestSecondVisit:
    @staticmethod
    def ring(feeder_arrives, **visit):
        """R is at B from 10 to 11, and again from 50 to 51."""
        network = line("A B C A, F B", connections=(Connection("F", "R", "B", 120, **visit),))
        rows = "A 0, B 10-11, C 20, A 40, B 50-51, C 60"
        return build(network, train("R", rows), train("F", f"F {feeder_arrives - 5}, B {feeder_arrives}"))

    @staticmethod
    def departures(revision):
        return [
            (call.departure - at(0)) / 60 for call in revision.trains[key("R")].calls if call.station == "B"
        ]

    @pytest.mark.parametrize(("arrives", "leaves"), [(45, [11, 57]), (5, [17, 56]), (25, [11, 51])])
    def test_a_connection_binds_the_visit_that_the_timetable_makes(self, arrives, leaves):
        railway = self.ring(arrives)
        assert timetable_conflicts(railway, DATE) == []
        assert self.departures(plan(railway, delayed("F", 10, time=-20), now=-20)) == leaves

    def test_or_the_visit_that_it_names(self):
        assert self.departures(plan(self.ring(5, train_visit=2), delayed("F", 10, time=-20), now=-20)) == [
            11,
            51,
        ]


class TestFlatJunction:
    """The main line runs from W to E. At J a branch goes off to N, through the same throat as E."""

    @staticmethod
    def junction(one, other, branch_tracks=2, **station):
        double = {"WJ": {"tracks": 2}, "JE": {"tracks": 2}, "JN": {"tracks": branch_tracks}}
        network = line("W J E, J N", J={"throats": (("E", "N"),), "throat_s": 120, **station}, **double)
        rows = (f"{origin} 0, J 10 pass, {end} 20" for origin, end in (one, other))
        return build(network, *map(train, "UV", rows))

    @pytest.mark.parametrize(
        ("one", "other", "options", "cross"),
        [
            ("WE", "EW", {}, False),
            ("WE", "EW", {"opposing_arrival_s": 120}, False),
            ("WN", "NW", {}, False),
            ("WN", "EW", {}, True),
            ("WE", "NW", {}, True),
            ("WE", "NW", {"parallel": ((("W", "E"), ("N", "W")),)}, False),
            ("WE", "EW", {"branch_tracks": 1}, False),
            ("WN", "NW", {"branch_tracks": 1}, True),
        ],
    )
    def test_only_paths_that_cross_conflict(self, one, other, options, cross):
        railway = self.junction(one, other, **options)
        assert bool(timetable_conflicts(railway, DATE)) == cross
        assert (plan(railway).measures["total-delay"] >= 120) == cross

    def test_a_train_on_the_wrong_line_crosses_every_path(self):
        revision = plan(self.junction("WE", "EW"), closed("J-E", -5, 60, track="1"))
        assert abs(times(revision, "U")["J"][1] - times(revision, "V")["J"][0]) >= 2
