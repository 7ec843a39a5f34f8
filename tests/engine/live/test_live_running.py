"""What live running must get right.

Most tests use the worked example, in which U and V are to meet at C:

    A ------- B ------- C ------- D ------- E
    U 0       10        20-23     33        43
      43      33        22-23     12        2 V
"""

from dataclasses import replace
from pathlib import Path

import pytest

from meetpass_engine.checking import Checker, Violation
from meetpass_engine.formats.railway_files import load_railway
from meetpass_engine.live.options import ObjectivePeriod, PlanningOptions
from meetpass_engine.live.planner import CheckFailed, Planner
from meetpass_engine.railway.events import Cancellation, Closure, FixTrack, Restriction, Sighting
from meetpass_engine.railway.network import ForbiddenMove
from meetpass_engine.railway.objectives import OBJECTIVES
from meetpass_engine.railway.rules import Separation
from meetpass_engine.search.stop import MaxIterations
from tests.support.planning import Live, checked, every_method, plan
from tests.support.railway import (
    DATE,
    arrived,
    at,
    build,
    closed,
    delayed,
    departed,
    key,
    line,
    minutes,
    place,
    situation,
    time_of_day,
    times,
    train,
    worked_example,
)

EXAMPLE = worked_example()
U, V = key("U"), key("V")
U_LATE = delayed("U", 20)
MOVED_MEET = {"A": (None, 20), "B": (30, 34), "C": (44, 44), "D": (54, 54), "E": (64, None)}


def warned_of(revision, *names):
    return any(all(name in warning for name in names) for warning in revision.warnings)


def with_branch(*trains):
    """The worked example, and a line X-Y that it does not touch."""
    return build(line("A B C D E, X Y"), *EXAMPLE.trains, *trains)


def test_an_undisturbed_plan_is_the_timetable():
    revision = Live(EXAMPLE).first
    for revised in revision.trains.values():
        assert [(c.arrival, c.departure) for c in revised.calls] == [c[1:3] for c in revised.run.calls]
    assert not revision.warnings
    assert set(revision.measures) == set(OBJECTIVES)
    assert revision.measures["weighted-stop-delay"] == 0


class TestTwoAnswers:
    def test_the_quick_answer_moves_the_meet(self):
        revision = Live(EXAMPLE).replan(-1, U_LATE)
        assert times(revision, "U") == MOVED_MEET
        assert times(revision, "V")["A"] == (43, None)

    @pytest.mark.parametrize("method", ["auto", "greedy", "anneal", "ant-colony", "exact"])
    def test_so_does_a_one_off_plan(self, method):
        assert times(plan(EXAMPLE, U_LATE, method=method), "U") == MOVED_MEET

    def test_nothing_refines_a_best_plan(self):
        live = Live(EXAMPLE)
        live.replan(-1, U_LATE)
        assert live.candidate() is None

    def test_the_baseline_keeps_the_meet(self):
        # V waits at C for U's arrival at 40 and a minute more: 18 minutes late.
        assert times(Live(EXAMPLE, keep_order=True).replan(-1, U_LATE), "V")["A"] == (61, None)

    @pytest.mark.parametrize(
        ("now", "news", "u_at_e"),
        [
            (-1, [], 64),
            # V starts 2 late and wins 1 back at C, so the moved meet is 1 later.
            (4, [departed("V", "E", 4)], 65),
            # U is on time after all, and the meet is best where it was.
            (0, [delayed("U", 0, time=0)], None),
        ],
    )
    def test_a_refinement_is_repaired_against_newer_reports_or_dropped(self, now, news, u_at_e):
        live = Live(EXAMPLE, keep_order=True)
        kept = live.replan(-1, U_LATE)
        candidate = Planner().refine(kept, MaxIterations(100))
        assert candidate.cost_before - candidate.cost_after == 24 * 60
        for event in news:
            live.situation.apply(event)
        adopted = live.planner.adopt(candidate, live.situation, at(now))
        assert live.planner.published is (adopted or kept)
        assert (adopted and times(checked(live.situation, adopted), "U")["E"][0]) == u_at_e

    def test_a_refinement_must_gain_enough(self):
        kept = Live(EXAMPLE, keep_order=True).replan(-1, U_LATE)
        assert Planner(PlanningOptions(min_gain_s=25 * 60)).refine(kept, MaxIterations(100)) is None

    def test_the_objective_follows_the_time_of_day(self):
        peak = ObjectivePeriod(time_of_day(-5), time_of_day(0), "max-delay")
        live = Live(EXAMPLE, objective_periods=(peak,))
        assert (live.first.objective, live.replan(0).objective) == ("max-delay", "weighted-stop-delay")

    def test_a_fork_leaves_its_original_alone(self):
        live = Live(EXAMPLE)
        what_if = live.situation.copy()
        what_if.apply(U_LATE)
        assert times(live.planner.fork().replan(what_if, at(-1)), "U") == MOVED_MEET
        assert live.planner.published is live.first
        assert not live.replan(-1).changed


class TestOnlyWhatIsAffected:
    def test_other_trains_stay_the_same_objects(self):
        live = Live(with_branch(train("W", "X 0, Y 10"), train("L", "A 200, E 240")))
        revision = live.replan(-1, U_LATE)
        assert U in revision.changed and revision.affected <= {U, V}
        assert all(revision.trains[key(name)] is live.first.trains[key(name)] for name in "WL")

    def test_no_news_changes_nothing(self):
        live = Live(EXAMPLE, now=-10)
        revision = live.replan(-5)
        assert revision.trains == live.first.trains
        assert not revision.changed and not revision.removed and not revision.changes

    def test_a_delay_spreads_as_far_as_it_must(self):
        # Each follows the one before with a minute to spare, so 3 minutes become 2, 1 and none.
        live = Live(build(line("A B"), *(train(f"T{n}", f"A {11 * n}, B {11 * n + 10}") for n in range(5))))
        revision = live.replan(-1, delayed("T0", 3))
        assert [times(revision, f"T{n}")["A"][1] - 11 * n for n in range(5)] == [3, 2, 1, 0, 0]
        assert revision.changed == {key("T0"), key("T1"), key("T2")}

    def test_a_train_that_waited_is_released_with_the_cause(self):
        for relief in (delayed("U", 0), Cancellation(train="U", time=at(-1))):
            live = Live(EXAMPLE)
            assert times(live.replan(-1, delayed("U", 4, time=-2)), "V")["A"] == (45, None)
            assert times(live.replan(-1, relief), "V")["A"] == (43, None)


class TestThePastIsFixed:
    def test_reports_stand_and_forecasts_follow_them(self):
        revision = Live(EXAMPLE).replan(3, departed("U", "A", 2), departed("V", "E", 2))
        start, onward = revision.trains[U].calls[:2]
        assert (start.departure, start.departure_basis) == (at(2), "actual")
        assert (onward.arrival, onward.arrival_basis) == (at(12), "forecast")
        assert revision.trains[U].status == "running"

    def test_a_silent_train_is_held_where_it_was_last_seen_until_it_is_stale(self):
        railway = build(line("A B C"), train("U", "A 0, C 20"), train("V", "B 50, A 60"))
        live = Live(railway, stale_s=1800, stale_trains="release")
        live.replan(0, departed("U", "A", 0))
        assert times(live.replan(25), "U")["B"] == (25, 25)
        assert times(live.replan(39), "U")["C"] == (49, None)
        stale = live.replan(41)
        assert stale.trains[U].status == "stale" and warned_of(stale, "U")
        assert times(stale, "V")["B"] == (None, 50)
        assert live.replan(42, arrived("U", "B", 42)).trains[U].status == "running"

    def test_a_train_that_may_be_at_a_long_stop_is_not_stale_before_it_should_have_left(self):
        live = Live(build(line("A B C"), train("U", "A 0, B 10-120, C 130")))
        live.replan(0, departed("U", "A", 0))
        assert times(live.replan(119), "U")["B"] == (119, 120)
        assert [live.replan(minute).trains[U].status for minute in (134, 135)] == ["running", "stale"]

    @pytest.mark.parametrize(("last_call", "v_leaves"), [("C 60-90 operational", 90), ("C 60 pass", 45)])
    def test_an_early_train_holds_its_last_stop_until_its_time(self, last_call, v_leaves):
        freight = train("F", f"A 0 operational, B 10-50 operational, {last_call}")
        live = Live(build(line("A B C", C={"tracks": 1}), freight, train("V", "C 45, B 55")))
        early = departed("F", "A", 0), departed("F", "B", 10), arrived("F", "C", 20)
        assert times(live.replan(30, *early), "V")["C"] == (None, v_leaves)

    def test_a_silent_train_can_be_taken_to_follow_the_plan(self):
        revision = Live(EXAMPLE, silent_trains="run").replan(15)
        assert revision.trains[U].calls[1].departure_basis == "estimated"
        assert times(revision, "U")["E"] == (43, None)

    def test_a_train_that_started_before_listening_began_is_taken_to_have_kept_time(self):
        revision = Live(EXAMPLE, now=15, since=15).first
        assert (times(revision, "U")["E"], times(revision, "V")["A"]) == ((43, None), (43, None))

    def test_a_sighting_says_how_far_is_left(self):
        places = {"A": {"lat": 60, "lon": 10}, "B": {"lat": 60.1, "lon": 10}}
        live = Live(build(line("A B", **places), train("U", "A 0, B 10")))
        halfway = Sighting(train="U", time=at(9), lat=60.05, lon=10)
        assert times(live.replan(9, departed("U", "A", 0), halfway), "U")["B"] == (14, None)

    @pytest.mark.parametrize(("freeze_s", "first"), [(0, "V"), (600, "U")])
    def test_an_order_that_is_due_soon_is_kept(self, freeze_s, first):
        # U was to go first. Kept, that costs V 5 minutes at weight 5; turned, it costs U 17 more at weight 1.
        railway = build(line("A B"), train("U", "A 0, B 10"), train("V", "B 11, A 21", weight=5))
        revision = Live(railway, freeze_s=freeze_s).settle(-1, delayed("U", 5))
        assert min("UV", key=lambda name: revision.trains[key(name)].calls[0].departure) == first

    def test_a_train_told_to_leave_early_is_not_called_back_by_its_timetable(self):
        # F is early at B, so it is told to run through C. It then reaches C only on time. If its departure
        # fell back to the timetable's, X could be sent first, though F may have gone unreported.
        railway = build(
            line("A B C D"),
            train("F", "A 0 operational, B 10-20 operational, C 30-50 operational, D 60 operational"),
            train("X", "D 61, C 71", weight=5),
        )
        live = Live(railway, now=10, since=10)
        live.situation.apply(departed("F", "A", 0))
        live.situation.apply(arrived("F", "B", 10))
        told = times(live.replan(16, departed("F", "B", 15)), "F")
        assert told["C"] == (25, 25)
        revision = live.settle(29, arrived("F", "C", 29))
        assert times(revision, "F")["C"] == (29, 29)

    def test_a_delay_at_the_first_station_does_not_put_the_train_on_a_track_there(self):
        railway = build(line("A B"), train("U", "A 0-10, B 20"))
        call = Live(railway).replan(8, delayed("U", 5, "A", time=8)).trains[U].calls[0]
        assert (call.arrival, call.arrival_basis) == (at(8), "forecast")

    def test_a_frozen_order_gives_way_to_a_fact(self):
        railway = build(line("A B"), train("U", "A 0, B 10"), train("V", "B 11, A 21"))
        revision = Live(railway, freeze_s=3600).replan(0, departed("V", "B", 0))
        assert times(revision, "U")["A"] == (None, 11)

    def test_a_track_that_is_due_soon_changes_only_when_it_is_closed(self):
        live = Live(EXAMPLE, freeze_s=3600)
        track = live.first.trains[U].calls[1].track
        assert live.settle(-1, delayed("U", 1)).trains[U].calls[1].track == track
        assert live.replan(-1, closed("B", 0, None, track)).trains[U].calls[1].track != track

    def test_a_departure_that_slips_does_not_thaw_the_arrival_before_it(self):
        # U is about to reach B, on track 2 as V has track 1. Once V is cancelled, it would rather have that.
        network = line("A B C", BC={"tracks": 2})
        u, v = train("U", "A 0, B 10-11 track=1, C 21"), train("V", "C 0, B 5-30 track=1", weight=9)
        live = Live(build(network, u, v), min_gain_s=0)
        live.replan(0, FixTrack(id="v", train="V", time=at(-1), station="B", track="1"))
        assert live.replan(9, departed("U", "A", 0)).trains[U].calls[1].track == "2"
        revision = live.replan(9.5, closed("B-C", 10, 40), Cancellation(train="V", time=at(9)))
        assert (revision.trains[U].calls[1].track, times(revision, "U")["B"]) == ("2", (10, 40))

    def test_a_track_is_not_thawed_for_a_train_that_can_give_way(self):
        # V leaves track 1 at A a minute later than U is to take it. U can wait, if W does too.
        # Otherwise it would have to follow W, at 50.
        railway = build(
            line("A B", A={"tracks": 3}),
            train("V", "B 0, A 10-11 track=1 dwell=1"),
            train("U", "A 11-13 track=1 dwell=2, B 23", weight=9),
            train("W", "A 23, B 50"),
        )
        live = Live(railway, now=9.5, since=9.5)
        revision = live.replan(11)
        assert (revision.trains[U].calls[0].track, times(revision, "U")["A"]) == ("1", (12, 14))

    def test_after_a_restart_the_published_order_is_kept(self):
        live = Live(EXAMPLE, keep_order=True)
        before = live.replan(-1, U_LATE)
        restarted = Planner(PlanningOptions(freeze_s=7200))
        restarted.recall({name: revised.calls for name, revised in before.trains.items()})
        after = checked(live.situation, restarted.replan(live.situation, at(-1)))
        assert times(after, "V") == times(before, "V")


class TestFactsWin:
    FOLLOWING = build(
        line("A B C"), train("U", "A 0, B 10-11, C 31"), train("X", "A 12, B 17 pass, C 22", weight=9)
    )

    def test_a_train_that_was_due_to_leave_is_taken_to_have_made_room_for_the_next(self):
        live = Live(self.FOLLOWING)
        revision = live.replan(12, departed("U", "A", 0), departed("X", "A", 12))
        call = revision.trains[U].calls[1]
        assert (call.arrival, call.arrival_basis) == (at(10), "estimated")
        assert warned_of(revision, "U", "X") and not any(one.waived for one in revision.trains.values())
        later = live.replan(18, departed("X", "B", 17))
        assert later.trains[U].calls[1].arrival_basis == "estimated"

    @pytest.mark.parametrize(
        ("news", "arrival"),
        [(arrived("U", "B", 13), (at(13), "actual")), (delayed("U", 9, "B", time=13), (at(10), "estimated"))],
    )
    def test_only_its_own_news_of_that_event_overrules_this(self, news, arrival):
        live = Live(self.FOLLOWING)
        live.replan(12, departed("U", "A", 0), departed("X", "A", 12))
        call = live.replan(13, news).trains[U].calls[1]
        assert (call.arrival, call.arrival_basis) == arrival

    def test_a_delay_overrules_a_departure_that_was_inferred(self):
        live = Live(build(line("A B C", B={"tracks": 1}), *self.FOLLOWING.trains))
        inferred = live.replan(17, arrived("U", "B", 10), arrived("X", "B", 17))
        assert inferred.trains[U].calls[1].departure_basis == "estimated"
        assert times(live.replan(17, delayed("U", 20, "B", time=17)), "U")["B"] == (10, 31)

    @pytest.mark.parametrize(("track", "basis"), [("1", "estimated"), ("2", "forecast")])
    def test_a_train_that_has_run_through_another_s_track_shows_that_it_has_left(self, track, basis):
        live = Live(self.FOLLOWING)
        live.replan(12, arrived("U", "B", 10, track="1"), departed("X", "A", 12))
        revision = live.replan(17, arrived("X", "B", 17, track=track), departed("X", "B", 17))
        assert revision.trains[U].calls[1].departure_basis == basis

    def test_a_train_that_cannot_have_left_yet_shares_its_place(self):
        revision = Live(self.FOLLOWING).replan(5, departed("U", "A", 0), departed("X", "A", 5))
        assert revision.trains[U].calls[1].arrival_basis == "forecast" and revision.trains[key("X")].waived

    def test_skipped_reports_are_estimated(self):
        revision = Live(EXAMPLE).replan(21, arrived("U", "C", 21), departed("V", "D", 12))
        calls = revision.trains[U].calls
        assert [calls[0].departure_basis, calls[1].arrival_basis] == ["estimated", "estimated"]
        assert calls[0].departure <= calls[1].arrival <= calls[1].departure <= at(21)
        assert times(revision, "U")["E"] == (43, None)

    def test_reports_that_run_backwards_stand(self):
        revision = Live(EXAMPLE).replan(12, departed("U", "A", 11), departed("U", "B", 10))
        assert (times(revision, "U")["A"][1], times(revision, "U")["B"][1]) == (11, 10)

    def test_two_trains_facing_on_a_single_line_are_named_and_planned(self):
        live = Live(with_branch(train("W", "X 20, Y 30")))
        revision = live.replan(13, departed("U", "B", 12), departed("V", "C", 13))
        assert warned_of(revision, "U", "V")
        assert sum(len(revised.waived) for revised in revision.trains.values()) == 1
        assert (times(revision, "U")["E"], times(revision, "W")["Y"]) == ((43, None), (30, None))
        assert not live.replan(
            23, arrived("U", "C", 22), arrived("V", "B", 23), departed("W", "X", 20)
        ).warnings

    def test_a_true_deadlock_is_named_and_others_get_their_plan(self):
        #   A --U-> B <-V-- C    B has one track, so neither can get past the other.
        trains = train("U", "A 0, C 20"), train("V", "C 0, A 20"), train("W", "X 5, Y 15")
        live = Live(build(line("A B C, X Y", B={"tracks": 1}), *trains))
        revision = live.replan(1, departed("U", "A", 0), departed("V", "C", 0))
        assert warned_of(revision, "U", "V")
        assert times(revision, "W")["Y"] == (15, None)

    def test_two_trains_that_have_broken_a_separation_are_named_and_planned(self):
        network = line("A B", AB={"tracks": 2}, separations=(Separation(("U", "V"), 240),))
        live = Live(build(network, train("U", "A 0, B 10"), train("V", "B 0, A 10")))
        revision = live.replan(1, departed("U", "A", 0), departed("V", "B", 0))
        assert warned_of(revision, "U", "V")
        assert (times(revision, "U")["B"], times(revision, "V")["A"]) == ((10, None), (10, None))

    def test_a_train_on_a_track_with_no_way_out_keeps_its_other_orders(self):
        network = line("A B C D E", B={"forbidden": (ForbiddenMove("2", "C"),)})
        order = FixTrack(id="o", train="U", time=at(0), station="E", track="2")
        revision = Live(build(network, EXAMPLE.trains[0])).replan(10, order, arrived("U", "B", 10, track="2"))
        revised = revision.trains[U]
        assert (revised.waived, revised.dropped, revised.calls[-1].track) == ({2}, set(), "2")

    def test_no_train_starts_from_a_track_on_which_another_is_reported(self):
        railway = build(line("A B C"), train("U", "A 0, B 10-20"), train("V", "B 5 track=1, C 15"))
        revision = Live(railway).replan(10, arrived("U", "B", 10, track="1"))
        assert (revision.trains[V].calls[0].track, times(revision, "V")["B"]) == ("2", (None, 10))

    def test_a_track_can_be_handed_over_in_the_present_second(self):
        network = line("A B C", B={"tracks": 1})
        railway = build(network, train("U", "B 5-10, C 20"), train("V", "A 0, B 10-25, C 35"))
        revision = Live(railway, now=10, since=10).first
        assert (times(revision, "U")["B"], times(revision, "V")["B"]) == ((5, 10), (10, 25))

    def test_a_meet_in_the_present_second_keeps_its_times(self):
        network = line("A B C", rules={"crossing_s": 0})
        railway = build(network, train("U", "A 0, B 10-11, C 21"), train("V", "B 5-10, A 20"))
        revision = Live(railway, now=10, since=10).first
        assert (times(revision, "U")["B"], times(revision, "V")["B"]) == ((10, 11), (5, 10))

    def test_a_train_that_finishes_early_is_owed_its_gap(self):
        # V was to come first. U is reported on B's only track at 9, so that is not clear until 12.
        network = line("A B C", B={"tracks": 1, "track_clear_s": 180})
        live = Live(build(network, train("U", "A 5, B 15"), train("V", "C 0, B 10")))
        live.replan(5, departed("V", "C", 0), departed("U", "A", 5))
        assert times(live.replan(9, arrived("U", "B", 9)), "V")["B"] == (12, None)

    def test_a_restriction_that_is_told_late_slows_the_train_that_entered_under_it(self):
        live = Live(build(line("A B"), train("U", "A 0, B 10")))
        live.replan(0, departed("U", "A", 0))
        over = Restriction(id="r", time=at(5), place=place("A-B"), start=at(0), end=at(2), extra_s=120)
        assert times(live.replan(5, over), "U")["B"] == (12, None)

    def test_a_train_far_ahead_of_its_path_does_not_sit_out_its_operational_stops(self):
        railway = build(line("A B C"), train("U", "A 0 operational, B 10-30 operational, C 40"))
        for leaves, arrives in ((-20, 0), (-1, 39)):
            revision = Live(railway, now=-30).replan(leaves, departed("U", "A", leaves))
            assert times(revision, "U")["C"] == (arrives, None)

    def test_a_train_caught_in_a_closure_runs_out_of_it(self):
        revision = Live(EXAMPLE).replan(2, departed("U", "A", 0), closed("A-B", 1, 50))
        assert revision.trains[U].dropped == {"closure:works"} and warned_of(revision, "U")
        assert (times(revision, "U")["B"][0], times(revision, "V")["A"][0]) == (10, 60)

    def test_an_endless_closure_blocks_only_the_trains_that_need_the_place(self):
        live = Live(with_branch(train("W", "E 50, D 60")))
        revision = live.replan(0, departed("U", "A", 0), closed("B-C", 0, None))
        assert [revision.trains[key(name)].status for name in "UVW"] == ["blocked", "blocked", "planned"]
        assert warned_of(revision, "U") and warned_of(revision, "V")
        assert (times(revision, "U")["E"][0], times(revision, "W")["D"][0]) == (None, 60)
        reopened = live.replan(1, Closure(id="works", time=at(1)))
        assert times(reopened, "U")["E"] == (43, None) and not reopened.warnings


class TestTheHorizon:
    def test_a_train_that_starts_within_it_is_planned_to_its_end(self):
        revision = Live(EXAMPLE, horizon_s=120).first
        assert set(revision.trains) == {U}
        assert times(revision, "U")["E"] == (43, None)

    def test_a_train_joins_when_it_comes_within_it(self):
        live = Live(EXAMPLE, horizon_s=120)
        revision = live.replan(0, departed("U", "A", 0))
        assert V in revision.changed and times(revision, "V")["A"] == (43, None)

    def test_a_finished_train_lingers_and_is_then_removed(self):
        live = Live(build(line("A B"), train("U", "A 0, B 10")), linger_s=300)
        assert live.replan(10, arrived("U", "B", 10)).trains[U].status == "finished"
        assert U in live.replan(14).trains
        gone = live.replan(16)
        assert gone.removed == {U} and not gone.trains


class TestEveryPlanIsChecked:
    def test_a_plan_that_fails_is_not_published_and_the_planner_recovers(self, monkeypatch):
        live, planted = Live(EXAMPLE), Violation("crossing", (U, V), "planted")
        with monkeypatch.context() as patch:
            patch.setattr(Checker, "check", lambda *_: [planted])
            with pytest.raises(CheckFailed) as failure:
                live.replan(-1, U_LATE)
        assert failure.value.violations == [planted]
        assert live.planner.published is live.first
        assert times(live.replan(-1), "U") == MOVED_MEET

    def test_a_reloaded_railway_is_planned_under_its_own_rules(self):
        live = Live(EXAMPLE)
        live.replan(-1, U_LATE)
        network = replace(EXAMPLE.network, rules=replace(EXAMPLE.network.rules, crossing_s=120))
        live.situation, _ = live.situation.moved_to(build(network, *EXAMPLE.trains))
        # V leaves C at 23 and reaches B at 33, as before. U now waits 2 minutes after that.
        assert times(live.replan(-1), "U")["B"] == (30, 35)


class TestReasons:
    def test_a_wait_names_the_train_and_the_delay_behind_it(self):
        revised = Live(EXAMPLE).replan(-1, U_LATE).trains[U]
        wait = revised.calls[1].wait
        assert (wait.wait_s, wait.cause.kind, wait.cause.train, wait.cause.rule) == (
            240,
            "train",
            V,
            "crossing",
        )
        assert "V" in wait.cause.text
        assert (
            (wait.origin.kind, wait.origin.train)
            == (revised.origin.kind, revised.origin.train)
            == ("delay", U)
        )

    def test_a_knock_on_wait_traces_back_to_the_first_delay(self):
        trains = [train(f"T{n}", f"A {10 * n}, B {10 * n + 10}") for n in range(3)]
        wait = Live(build(line("A B"), *trains)).replan(-1, delayed("T0", 3)).trains[key("T2")].calls[0].wait
        assert (wait.wait_s, wait.cause.train) == (180, key("T1"))
        assert (wait.origin.kind, wait.origin.train) == ("delay", key("T0"))

    def test_a_wait_for_a_closure_names_it(self):
        wait = Live(EXAMPLE).replan(-1, closed("A-B", 0, 2)).trains[U].calls[0].wait
        assert (wait.wait_s, wait.cause.kind, wait.cause.id) == (120, "closure", "works")

    def test_a_moved_meet_is_told_with_what_it_saves(self):
        revision = Live(EXAMPLE).replan(-1, U_LATE)
        [change] = [change for change in revision.changes if change.kind != "track"]
        assert (change.kind, set(change.trains), change.before, change.after) == ("meet", {U, V}, "C", "B")
        assert "at B, not C" in change.text
        # Kept: U is 20, 20, 17 and 17 late at its stops, and V 18 at two. Moved: U is 20, 24, 21 and 21 late.
        assert revision.saved_s == 60 * (74 + 36 - 86)
        assert revision.saved_final_s == 60 * (17 + 18 - 21)

    def test_on_a_busy_line_no_more_is_saved_than_keeping_the_order_would_cost(self):
        demo = Path(__file__).parents[3] / "config" / "demo"
        railway = load_railway(demo / "network.toml", demo / "timetable.csv")
        runs = railway.runs_on(DATE)
        now = minutes(runs[0].start) - 1
        lives = Live(railway, now, now), Live(railway, now, now, keep_order=True)
        savings = []
        for run in runs[:12]:
            state = situation(railway, delayed(run.key.train, 15, time=now), since=now)
            free, kept = (live.planner.fork().replan(state, at(now)) for live in lives)
            assert 0 <= free.saved_s <= kept.measures[kept.objective]
            savings.append(free.saved_s)
        assert any(savings)

    @pytest.mark.parametrize(("part", "text"), [({}, "Cancelled"), ({"ends_at": "C"}, "Partly cancelled")])
    def test_a_cancellation_gives_its_cause(self, part, text):
        revision = Live(EXAMPLE).replan(-1, Cancellation(train="U", time=at(-1), cause="no driver", **part))
        assert revision.trains[U].origin.text == f"{text}: no driver"

    def test_texts_call_stations_by_their_names(self):
        names = {"A": {"name": "Alby"}, "B": {"name": "Berg"}, "C": {"name": "Dal"}}
        revision = Live(build(line("A B C D E", **names), *EXAMPLE.trains)).replan(-1, U_LATE)
        wait, change = revision.trains[U].calls[1].wait, revision.changes[0]
        assert (change.text, change.after) == ("U now meets V at Berg, not Dal", "B")
        assert wait.cause.text == "Waiting for V to clear Berg-Dal"
        assert wait.origin.text == "U is 20 min late at Alby"

    def test_a_delay_that_turns_no_order_is_no_change(self):
        assert not Live(EXAMPLE).replan(-1, delayed("U", 3)).changes

    @every_method
    def test_a_plan_reports_all_twelve_objectives(self, method):
        # U, of weight 2 and 10 minutes' journey, starts 3 late. V, with a journey of 20, waits 3 for it.
        trains = train("U", "A 0, B 10", weight=2), train("V", "B 11, A 31")
        assert plan(build(line("A B"), *trains), delayed("U", 3), method=method).measures == pytest.approx(
            {
                "weighted-stop-delay": 540,
                "max-delay": 180,
                "max-weighted-delay": 360,
                "total-delay": 360,
                "weighted-delay": 540,
                "max-wait": 180,
                "makespan": 35 * 60,
                "late-trains": 2,
                "weighted-wait": 180,
                "mean-wait-ratio": 0.075,
                "max-wait-ratio": 0.15,
                "travel-time": 1800,
            }
        )
