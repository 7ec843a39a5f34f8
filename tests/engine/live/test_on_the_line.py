"""Trains that are not where the plan would like them: late on the line, stopped, silent, or misreported."""

import pytest

from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import Cleared, Closure, PlatformChange
from tests.support.planning import Live, checked, plan
from tests.support.railway import (
    arrived,
    at,
    build,
    closed,
    delayed,
    departed,
    expected,
    key,
    line,
    situation,
    stopped,
    times,
    train,
)

U, V = key("U"), key("V")
LEAVE = departed("U", "A", 0), departed("V", "C", 0)


def meet(**options):
    """U and V meet at B."""
    return build(line("A B C", **options), train("U", "A 0, B 10-12, C 22"), train("V", "C 0, B 10-12, A 22"))


def warned(revision, *words):
    return any(all(word in warning for word in words) for warning in revision.warnings)


class TestLateOnTheLine:
    @pytest.mark.parametrize(
        "news", [expected("U", 40, 5), expected("U", 40, 5, "B"), delayed("U", 30, "A", 5)]
    )
    @pytest.mark.parametrize("blocks", [1, 3])
    def test_it_holds_the_line_until_it_is_expected(self, news, blocks):
        revision = Live(meet(AB={"blocks": blocks})).settle(5, *LEAVE, news)
        assert times(revision, "U")["B"] == (40, 40) and times(revision, "V")["B"] == (10, 41)
        assert revision.trains[V].calls[1].wait.origin.text == "U is not expected at B until 08:40"

    def test_it_stays_in_its_block_so_that_a_follower_cannot_enter(self):
        railway = build(line("A B", AB={"blocks": 2}), train("U", "A 0, B 10"), train("V", "A 6, B 16"))
        revision = Live(railway).replan(2, departed("U", "A", 0), expected("U", 40, 2))
        assert times(revision, "V")["A"] == (None, 35)

    def test_it_is_not_overdue_before_then_and_may_come_sooner(self):
        live = Live(meet())
        live.replan(5, *LEAVE, expected("U", 40, 5))
        assert not live.replan(39, arrived("V", "B", 10)).warnings
        assert times(live.replan(39, arrived("U", "B", 39)), "V")["B"] == (10, 40)


class TestStopped:
    def test_no_one_is_sent_in_until_it_moves(self):
        live = Live(meet())
        revision = live.settle(5, *LEAVE, stopped("U", 5))
        assert [revision.trains[one].status for one in (U, V)] == ["blocked", "blocked"]
        assert times(revision, "V")["B"] == (10, None) and warned(revision, "V is blocked by U", "on A-B")
        live.replan(10, arrived("V", "B", 10))
        assert live.replan(600).trains[U].status == "blocked"
        assert times(live.replan(601, expected("U", 610, 601)), "V")["B"] == (10, 611)

    def test_a_train_that_has_not_started_stays_out_until_the_line_is_cleared(self):
        live = Live(build(line("A B"), train("U", "A 0, B 10"), train("V", "B 20, A 30")))
        assert live.replan(5, departed("U", "A", 0), stopped("U", 5)).trains[V].status == "blocked"
        revision = live.replan(25, Cleared(train="U", time=at(25)))
        assert times(revision, "V")["B"] == (None, 25) and revision.trains[U].status == "stale"

    def test_a_train_that_is_kept_out_long_past_its_time_still_runs(self):
        live = Live(build(line("A B"), train("U", "A 0, B 10"), train("V", "B 12, A 22")))
        live.replan(5, departed("U", "A", 0), expected("U", 120, 5))
        assert live.replan(100, stopped("U", 100)).trains[V].status == "blocked"
        assert times(live.replan(300, expected("U", 310, 300)), "V")["B"] == (None, 311)

    def test_a_rescue_engine_on_the_same_line_does_not_free_it(self):
        railway = build(
            line("A B"), train("U", "A 0, B 10"), train("V", "B 90, A 100"), train("R", "A 50, B 60")
        )
        live = Live(railway)
        live.replan(5, departed("U", "A", 0), stopped("U", 5))
        assert live.replan(61, departed("R", "A", 50), arrived("R", "B", 60)).trains[V].status == "blocked"

    def test_at_a_station_it_takes_one_track_and_others_go_by(self):
        revision = Live(meet()).replan(11, arrived("U", "B", 10), arrived("V", "B", 10), stopped("U", 11))
        assert times(revision, "V")["A"] == (22, None) and times(revision, "U")["B"] == (10, None)


class TestSilent:
    RAILWAY = build(
        line("A B C"),
        train("U", "A 0, B 10, C 20"),
        train("V", "C 90, B 100, A 110"),
        train("W", "A 75, B 85"),
    )

    def gone_stale(self, **options):
        live = Live(self.RAILWAY, **options)
        live.replan(0, departed("U", "A", 0))
        assert live.replan(71).trains[U].status == "stale"
        return live

    def test_it_is_named_within_minutes_as_the_cause_of_the_waits_behind_it(self):
        live = Live(meet())
        assert not live.replan(12, *LEAVE, arrived("V", "B", 10)).warnings
        revision = live.replan(13)
        assert revision.warnings == ("U is overdue on A-B, and was last heard of at 08:00",)
        assert revision.trains[V].calls[1].wait.origin.text == revision.warnings[0]

    def test_a_train_that_waits_as_told_is_not_overdue(self):
        assert not plan(meet(), closed("A-B", -5, 40), closed("B-C", -5, 40, id="other"), now=25).warnings

    def test_once_stale_it_keeps_its_line(self):
        revision = self.gone_stale().planner.published
        assert revision.trains[V].status == "blocked" and warned(
            revision, "V is blocked by U, which is stale on A-B"
        )

    def test_once_stale_it_keeps_its_station_track(self):
        live = Live(build(line("A B C", B={"tracks": 1}), *self.RAILWAY.trains[:2]))
        live.replan(10, arrived("U", "B", 10))
        assert warned(live.replan(80), "V is blocked by U, which is stale at B")

    @pytest.mark.parametrize(
        "news",
        [
            [arrived("U", "C", 20)],
            [Cleared(train="U", time=at(86))],
            [departed("W", "A", 75), arrived("W", "B", 85)],
        ],
        ids=["report", "cleared", "passage"],
    )
    def test_news_frees_the_line_also_after_a_restart(self, news):
        live = self.gone_stale()
        assert times(live.replan(86, *news), "V")["A"] == (110, None)
        assert times(checked(live.situation, Planner().replan(live.situation, at(86))), "V")["A"] == (
            110,
            None,
        )

    def test_a_restart_alone_does_not(self):
        situation = self.gone_stale().situation
        assert checked(situation, Planner().replan(situation, at(72))).trains[V].status == "blocked"

    def test_a_site_that_only_feeds_displays_can_release_it(self):
        assert times(self.gone_stale(stale_trains="release").planner.published, "V")["A"] == (110, None)


class TestReports:
    @pytest.mark.parametrize("station", [None, "A", "B"])
    def test_a_delay_never_moves_a_train_forward(self, station):
        news = closed("A-B", -5, 40), delayed("U", 2, station, time=25)
        railway = build(line("A B C"), train("U", "A 0, B 10-12, C 22"))
        assert times(plan(railway, *news, now=25), "U")["A"] == (None, 40)

    def test_nor_is_a_train_presumed_to_have_run_through_a_closure(self):
        railway = build(line("A B C"), train("U", "A 0, B 10-12, C 22"))
        state, planner = situation(railway, closed("B-C", -5, 40), since=25), Planner()
        assert times(checked(state, planner.replan(state, at(25))), "U")["B"] == (10, 40)
        state.apply(Closure(id="works", time=at(30)))
        assert times(checked(state, planner.replan(state, at(30))), "U")["B"] == (10, 30)

    @pytest.mark.parametrize(
        ("section", "run", "arrival", "is_doubted"),
        [
            ({"length_km": 48}, 6, 3, True),
            ({"length_km": 48}, 30, 24, False),
            ({}, 30, 3, True),
            ({}, 4, 1, False),
        ],
    )
    def test_a_run_that_no_train_could_make_gets_a_warning(self, section, run, arrival, is_doubted):
        railway = build(line("A B", AB=section), train("U", f"A 0, B {run}"))
        revision = Live(railway).replan(arrival, departed("U", "A", 0), arrived("U", "B", arrival))
        assert warned(revision, "U cannot have run so fast") == is_doubted

    @pytest.mark.parametrize(("reported", "is_doubted"), [(60, True), (11, False)])
    def test_so_does_an_actual_time_that_is_still_to_come(self, reported, is_doubted):
        revision = Live(meet()).replan(10, *LEAVE, arrived("U", "B", reported))
        assert warned(revision, "arrival at B of U", "still to come") == is_doubted

    @pytest.mark.parametrize("leaves", [9.9, 10, 11.5])
    def test_a_departure_just_before_the_opposing_arrival_gets_none(self, leaves):
        live = Live(build(line("A B C"), train("U", "A 0, B 10-12, C 22"), train("V", "B 11, A 21")))
        assert not live.replan(leaves, departed("U", "A", 0), departed("V", "B", leaves)).warnings
        assert not live.replan(leaves + 0.1, arrived("U", "B", leaves + 0.1)).warnings

    def test_unless_that_arrival_is_never_reported(self):
        live = Live(build(line("A B C"), train("U", "A 0, B 10-12, C 22"), train("V", "B 11, A 21")))
        live.replan(11, departed("U", "A", 0), departed("V", "B", 11))
        assert warned(live.replan(12.5), "U is taken to have left A-B")

    def test_a_train_that_takes_a_track_in_the_second_that_another_passed_it_is_still_there(self):
        network = line("A B C, B D", B={"tracks": 1})
        live = Live(build(network, train("U", "A 0, B 10 pass, D 20"), train("V", "C 0, B 9 pass, A 19")))
        revision = live.replan(
            11, *LEAVE, arrived("U", "B", 10), departed("U", "B", 10), arrived("V", "B", 10)
        )
        assert revision.trains[V].calls[1].departure_basis == "forecast"

    def test_platforms_that_are_swapped_just_ahead_of_two_trains_are_taken(self):
        railway = build(
            line("A B C"), train("U", "A 0, B 10-12 track=1, C 22"), train("V", "C 0, B 10-12 track=2, A 22")
        )
        live = Live(railway)
        live.replan(0, *LEAVE)
        swap = (
            PlatformChange(train=name, time=at(9), station="B", track=track) for name, track in ("U2", "V1")
        )
        revision = live.settle(9, *swap)
        assert [revision.trains[one].calls[1].track for one in (U, V)] == ["2", "1"]
        assert revision.measures["weighted-stop-delay"] == 0


@pytest.mark.parametrize("minute", [-1, 5, 12, 20, 26])
@pytest.mark.parametrize(
    "section", [{"tracks": 4}, {"tracks": 4, "blocks": 3}, {"tracks": 2, "bidirectional": True}]
)
def test_an_overtake_on_the_line_runs_to_time_whenever_the_plan_is_made(section, minute):
    railway = build(line("A B", AB=section), train("slow", "A 0, B 40"), train("fast", "A 10, B 25"))
    assert Live(railway, now=minute, since=minute).first.measures["weighted-stop-delay"] == 0
