"""Units that turn round, portions that join and divide, long trains, and the time that stopping takes."""

import pytest

from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import Cleared, Closure, FixTrack
from meetpass_engine.railway.network import ForbiddenMove, Track
from meetpass_engine.railway.rules import Division, Join, Turnaround
from tests.support.planning import Live, checked, every_method, plan
from tests.support.railway import (
    arrived,
    at,
    build,
    closed,
    cut,
    delayed,
    departed,
    key,
    line,
    stopped,
    times,
    train,
)


def call(revision, name, station):
    return next(one for one in revision.trains[key(name)].calls if one.station == station)


def dead_end(tracks=1, last="C 20", first="C 30", **turn):
    """A unit comes in as U and goes back as V. W is due at the end of the line half an hour after that."""
    return build(
        line("A B C", C={"tracks": tracks}, turnarounds=(Turnaround("U", "V", 300, **turn),)),
        train("U", f"A 0, B 10, {last}"),
        train("V", f"{first}, B 40-42, A 52"),
        train("W", "A 30, B 40-45, C 55"),
    )


class TestTurnaround:
    LATE = delayed("V", 40)

    def test_an_undisturbed_day_runs_to_time(self):
        revision = Live(dead_end()).first
        assert revision.measures["weighted-stop-delay"] == 0 and not revision.warnings
        assert call(revision, "U", "C").occupation == (at(20), at(30), False)
        assert (call(revision, "V", "C").arrival, call(revision, "U", "C").departure) == (None, None)

    @every_method
    def test_the_next_train_waits_until_the_unit_is_out_of_the_dead_end(self, method):
        # V leaves at 70 and is at B at 80. W can go a minute later.
        assert times(plan(dead_end(), self.LATE, method=method), "W")["C"] == (91, None)

    @pytest.mark.parametrize(("last", "first"), [("C 20-20", "C 30-30"), ("C 20-22", "C 28-30")])
    def test_also_where_the_timetable_gives_both_times_at_the_ends(self, last, first):
        live = Live(dead_end(last=last, first=first))
        assert live.first.measures["weighted-stop-delay"] == 0
        assert times(live.settle(25, arrived("U", "C", 20), delayed("V", 40, time=25)), "W")["C"][0] == 91

    def test_also_long_after_it_has_come_in_and_after_a_restart(self):
        live = Live(dead_end())
        live.replan(40, arrived("U", "C", 20), arrived("W", "B", 40), delayed("V", 170, time=25))
        restarted = Planner()
        restarted.recall({name: one.calls for name, one in live.planner.published.trains.items()})
        for revision in (
            live.settle(150),
            checked(live.situation, restarted.replan(live.situation, at(150))),
        ):
            assert times(revision, "W")["C"] == (221, None)
            assert [revision.trains[key(name)].status for name in "UV"] == ["finished", "planned"]

    def test_with_a_second_track_the_next_train_takes_that(self):
        revision = Live(dead_end(tracks=2)).settle(-1, self.LATE)
        assert times(revision, "W")["C"] == (55, None)
        assert (
            call(revision, "U", "C").track == call(revision, "V", "C").track != call(revision, "W", "C").track
        )

    def test_the_unit_leaves_from_the_track_where_it_was_reported(self):
        assert (
            call(Live(dead_end(tracks=3)).replan(20, arrived("U", "C", 20, track="3")), "V", "C").track == "3"
        )

    def test_an_order_for_the_departure_fixes_the_track_of_the_arrival(self):
        order = FixTrack(id="1", train="V", time=at(-1), station="C", track="3")
        assert call(Live(dead_end(tracks=3)).replan(-1, order), "U", "C").track == "3"

    def test_it_comes_in_on_a_track_that_it_can_leave(self):
        bans = {"tracks": 2, "forbidden": (ForbiddenMove("1", "B", way="out"),)}
        railway = build(line("A B C", C=bans, turnarounds=(Turnaround("U", "V"),)), *dead_end().trains)
        assert call(plan(railway), "U", "C").track == "2"

    def test_a_unit_that_is_shunted_holds_nothing(self):
        assert times(plan(dead_end(shunts=True), self.LATE), "W")["C"] == (55, None)

    @pytest.mark.parametrize(
        "news", [stopped("V", 25), closed("A-B", 45, None, time=25)], ids=["fault", "closure"]
    )
    def test_a_unit_that_cannot_leave_blocks_the_track(self, news):
        live = Live(dead_end())
        revision = live.replan(25, arrived("U", "C", 20), departed("W", "A", 25), news)
        assert call(revision, "U", "C").occupation == (at(20), None, True)
        assert [revision.trains[key(name)].status for name in "VW"] == ["blocked", "blocked"]

    @pytest.mark.parametrize(
        "news", [[departed("U", "A", 0), stopped("U", 5)], [closed("A-B", 0, None, time=5)]]
    )
    def test_a_train_does_not_start_while_its_unit_is_blocked(self, news):
        network = line("A B C", turnarounds=(Turnaround("U", "V", 300),))
        live = Live(build(network, train("U", "A 0, B 10"), train("V", "B 20, C 30")))
        assert live.replan(5, *news).trains[key("V")].status == "blocked"
        [warning] = live.replan(6, delayed("V", 1, time=6)).trains[key("V")].warnings
        assert warning == "V is blocked by the wait for its unit, which comes in as U"
        relief = Closure(id="works", time=at(30)), departed("U", "A", 30)
        assert times(live.replan(30, *relief), "V")["B"] == (None, 45)

    def test_a_unit_whose_departure_is_never_heard_of_stays_until_it_is_cleared(self):
        live = Live(dead_end())
        live.replan(40, arrived("U", "C", 20), arrived("W", "B", 40))
        revision = live.replan(101)
        assert (revision.trains[key("V")].status, times(revision, "W")["C"]) == ("stale", (None, None))
        assert times(live.replan(102, Cleared(train="V", time=at(102))), "W")["C"] == (112, None)

    def test_another_train_on_its_track_shows_that_it_has_gone(self):
        live = Live(dead_end())
        live.replan(20, arrived("U", "C", 20))
        live.replan(45, departed("W", "B", 45))
        revision = live.replan(55, arrived("W", "C", 55))
        assert key("U") in revision.removed and "taken to be shunted" in revision.trains[key("V")].warnings[0]

    def test_after_a_short_turn_the_turnaround_and_its_track_move(self):
        network = line("A B C D", B={"tracks": 1}, turnarounds=(Turnaround("U", "V", 300),))
        trains = train("U", "A 0, B 10, C 20"), train("V", "C 25, B 35, A 45"), train("X", "D 32, C 42, B 52")
        short = delayed("U", 40), cut("U", ends_at="B"), cut("V", starts_at="B")
        revision = Live(build(network, *trains)).settle(-1, *short)
        assert [times(revision, name)["B"] for name in "UVX"] == [(50, None), (None, 55), (55, None)]

    def test_a_train_whose_unit_no_longer_comes_gets_a_warning(self):
        revision = Live(dead_end()).replan(-1, cut("U", ends_at="B"))
        assert revision.warnings == ("V needs another unit at C, since U does not come there",)


def joining(tracks=1):
    """P comes from a branch to join T at B. X is to use the station from the other side."""
    network = line("A B C, D B", B={"tracks": tracks}, joins=(Join("P", "T", 180),))
    return build(
        network, train("T", "A 0, B 12-16, C 26"), train("P", "D 0, B 10"), train("X", "C 27, B 37, A 47")
    )


class TestPortions:
    def test_two_portions_join_on_one_track(self):
        revision = Live(joining()).first
        assert revision.measures["weighted-stop-delay"] == 0 and call(revision, "T", "B").shares_with == key(
            "P"
        )

    @every_method
    @pytest.mark.parametrize(("late", "leaves"), [("P", 28), ("T", 30)])
    def test_the_train_leaves_once_both_are_in_and_coupled(self, method, late, leaves):
        revision = plan(joining(), delayed(late, 15), method=method)
        assert times(revision, "T")["B"][1] == leaves and times(revision, "X")["C"] == (None, leaves + 11)
        assert times(revision, "PT"[late == "P"])["B"][0] == (12 if late == "P" else 10)

    def test_the_second_to_be_reported_on_the_track_is_no_conflict(self):
        live = Live(joining())
        live.replan(10, arrived("P", "B", 10, track="1"), departed("T", "A", 0))
        revision = live.replan(14, arrived("T", "B", 14, track="1"))
        assert times(revision, "T")["B"] == (14, 17) and not revision.warnings

    @pytest.mark.parametrize(("train_leaves", "portion_leaves"), [(12, 15), (15, 13)])
    def test_the_track_is_held_until_the_last_portion_has_left(self, train_leaves, portion_leaves):
        network = line("A B C, B D", B={"tracks": 1}, divisions=(Division("T", "P", 180),))
        trains = train("T", f"A 0, B 10-{train_leaves}, C 25"), train("P", f"B {portion_leaves}, D 25")
        live = Live(build(network, *trains, train("X", "A 11, B 21")))
        assert live.first.measures["weighted-stop-delay"] == 0
        assert times(live.settle(-1, delayed("P", 40 - portion_leaves)), "X")["B"] == (40, None)
        revision = live.replan(
            20, arrived("T", "B", 10), departed("T", "B", train_leaves), departed("X", "A", 11)
        )
        assert times(revision, "X")["B"] == (40, None) and revision.trains[key("P")].status == "planned"

    def test_a_train_that_is_formed_at_two_visits_of_another_is_taken_to_be_shunted(self):
        network = line("A B C", divisions=(Division("T", "P"),), turnarounds=(Turnaround("T", "P"),))
        railway = build(network, train("T", "A 0, B 10, C 20-22, B 32"), train("P", "B 12, A 22"))
        assert any("taken to be shunted" in warning for warning in Live(railway).first.warnings)

    def test_a_portion_waits_for_the_train_that_brings_it(self):
        network = line("A B C, B D", divisions=(Division("T", "P", 180),))
        railway = build(network, train("T", "A 0, B 10-12, C 25"), train("P", "B 15, D 25"))
        assert times(plan(railway, delayed("T", 20)), "P")["B"] == (None, 33)


def test_a_skipped_stop_still_takes_the_time_to_change_ends():
    railway = build(line("A B C, B D", C={"reverse_s": 240}), train("U", "A 0, B 10, C 20-28, B 38, D 48"))
    assert times(plan(railway, delayed("U", 30), cut("U", skips=("C",))), "U")["C"] == (50, 54)


class TestLongTrains:
    @staticmethod
    def railway(crossing_s, lengths=(700, 700)):
        """They are to meet at C. If U is late, B would suit, but its tracks are 400 m long."""
        short = [Track("1", length_m=400), Track("2", length_m=400)]
        return build(
            line("A B C D", {"crossing_s": crossing_s}, B={"tracks": short}),
            train("U", "A 0, B 10 pass, C 20-22 operational, D 32", length_m=lengths[0]),
            train("V", "D 10, C 20-22 operational, B 32 pass, A 42", length_m=lengths[1]),
        )

    @every_method
    @pytest.mark.parametrize("crossing_s", [0, 60])
    def test_two_cannot_pass_at_a_short_loop(self, method, crossing_s):
        revision = plan(self.railway(crossing_s), delayed("U", 22), method=method)
        assert abs(times(revision, "U")["B"][0] - times(revision, "V")["B"][0]) >= 20

    def test_one_can_run_past_a_short_train(self):
        revision = plan(self.railway(0, (700, 300)), delayed("U", 22))
        assert times(revision, "U")["B"] == times(revision, "V")["B"] == (32, 32)

    def test_nor_can_one_pass_another_that_stands_there(self):
        revision = Live(self.railway(0)).replan(31, arrived("U", "B", 31), departed("V", "C", 22))
        assert any("deadlocked" in warning for warning in revision.warnings)


class TestStopping:
    RULES = (("brake_s", 60), ("restart_s", 120))

    @every_method
    def test_a_wait_at_the_home_signal_dodges_no_restart(self, method):
        # U is under way and cannot enter B before 20. From a stand it needs 12 minutes to C, not 10.
        network = line("A B C", dict(self.RULES), B={"tracks": 1})
        railway = build(network, train("U", "A 0, B 10 pass, C 20"))
        revision = plan(railway, departed("U", "A", 0), closed("B", 5, 20), now=1, method=method)
        assert 32 <= times(revision, "U")["C"][0] < 32.1

    @every_method
    def test_nor_does_a_wait_at_a_block_signal(self, method):
        # V stands in the second block until 30, so U restarts from the first one then.
        network = line("A B", dict(self.RULES), AB={"blocks": 2})
        railway = build(network, train("V", "A 0, B 30"), train("U", "A 16, B 26"))
        revision = plan(railway, departed("V", "A", 0), departed("U", "A", 16), now=17, method=method)
        assert times(revision, "U")["B"] == (37, None)

    def test_a_train_that_can_is_held_at_its_stop_so_as_to_run_through(self):
        railway = build(line("A B C", dict(self.RULES), B={"tracks": 1}), train("U", "A 0, B 10 pass, C 20"))
        revision = Live(railway).settle(-1, closed("B", 5, 20))
        assert times(revision, "U") == {"A": (None, 10), "B": (20, 20), "C": (30, None)}

    def test_a_train_that_runs_slowly_within_its_schedule_does_not_stop(self):
        network = line("A B C", dict(self.RULES), AB={"blocks": 3})
        revision = plan(build(network, train("U", "A 0, B 10 pass run=6, C 20 run=10")))
        assert times(revision, "U") == {"A": (None, 0), "B": (10, 10), "C": (20, None)}
