import datetime as dt

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass.feeds.digitraffic import parse
from meetpass_engine.railway.events import Cancellation
from tests.support.feeds import Consumer, corridor, digitraffic, location
from tests.support.railway import DATE, at, delayed, departed, key, minutes

ROUTE = "X -20, A 0, B 10, C 20-23, D 33, E 43, Y 60"
"""X and Y lie outside the corridor."""
OFF = {"cancelled": True}


@pytest.fixture
def feed():
    return Consumer("digitraffic", corridor())


def one(version=1, route=ROUTE, **rows):
    return digitraffic(1, route, version, rows={name.replace("_", " "): row for name, row in rows.items()})


def test_actual_times_are_positions_and_the_next_estimate_is_a_delay(feed):
    later_guess = {"estimate": 50}
    feed.take(
        one(
            A_departure={"actual": 3, "commercialTrack": "2"},
            B_arrival={"estimate": 14},
            D_arrival=later_guess,
        ),
        4,
    )
    assert feed.reported("1") == {"A departure": 3}
    assert feed.facts("1").reported[1].track == "2"
    assert feed.delay("1") == (1, 4)
    assert (feed.tally.matched, feed.tally.rejected, set(feed.tally.outside_stop_ids)) == (1, 0, {"X", "Y"})


def test_only_news_becomes_an_event(feed):
    feed.take(one(1, A_departure={"actual": 3}), 4)
    events = feed.take(one(2, A_departure={"actual": 3}, B_arrival={"actual": 13}), 14)
    assert [(event.station, event.event) for event in events] == [("B", "arrival")]


def test_an_actual_time_is_corrected_removed_and_given_again(feed):
    for version, (row, expected) in enumerate(
        [({"actual": 3}, 3), ({"actual": 2}, 2), ({}, None), ({"actual": 3}, 3)], start=2**40
    ):
        feed.take(one(version, A_departure=row), 5)
        assert feed.reported("1").get("A departure") == expected


def test_an_actual_time_in_the_future_is_only_a_prediction(feed):
    feed.take(one(A_departure={"actual": 30}), 4)
    assert (feed.reported("1"), feed.delay("1")) == ({}, (0, 30))


def test_a_train_late_on_its_way_to_the_corridor_is_expected_as_late(feed):
    feed.take(one(X_departure={"actual": -5}), -4)
    assert (feed.reported("1"), feed.delay("1")) == ({}, (0, 15))


def test_an_estimate_that_is_taken_back_ends_the_delay(feed):
    feed.take(one(1, A_departure={"estimate": 30}), -10)
    feed.take(one(2), -9)
    assert feed.delay("1") == (0, 0)


def test_an_unknown_delay_is_at_least_the_last_known_one_and_as_long_as_the_train_is_overdue(feed):
    unknown = {"estimate": 5, "unknownDelay": True}
    feed.take(one(1, A_departure={"estimate": 20}), -5)
    feed.take(one(2, A_departure=unknown, D_arrival={"estimate": 33}), 1)
    assert feed.delay("1") == (0, 20)
    assert feed.facts("1").delay.cause.startswith("late by an unknown time")
    feed.take(one(3, A_departure=unknown), 26)
    assert feed.delay("1") == (0, 26)
    feed.take(one(4, A_departure={"actual": 27}, B_arrival=unknown), 45)
    assert feed.facts("1").expected_arrival == (2, at(45))


def test_an_unknown_delay_before_the_corridor_keeps_the_delay_too(feed):
    feed.take(one(1, X_departure={"estimate": 0}), -25)
    feed.take(one(2, X_departure={"unknownDelay": True}), -24)
    assert feed.delay("1") == (0, 20)


def test_a_whole_cancellation_and_its_undoing(feed):
    feed.take(digitraffic(1, ROUTE, 1, cancelled=True), -30)
    assert not feed.facts("1").span
    feed.take(one(2), -20)
    assert feed.facts("1").span == range(5)


@pytest.mark.parametrize(
    ("rows", "span", "skipped"),
    [
        ("X_departure A_arrival", range(5), set()),
        ("X_departure A_arrival A_departure B_arrival", range(1, 5), set()),
        ("C_departure D_arrival D_departure E_arrival E_departure Y_arrival", range(3), set()),
        ("B_arrival B_departure", range(5), {1}),
        (" ".join(f"{name}_arrival {name}_departure" for name in "ABCDE"), range(0), set()),
    ],
)
def test_cancelled_rows(feed, rows, span, skipped):
    feed.take(one(**dict.fromkeys(rows.split(), OFF)), -30)
    assert (feed.facts("1").span, feed.facts("1").skipped) == (span, skipped)


def test_a_feed_that_repeats_itself_does_not_overrule_a_dispatcher(feed):
    feed.take(one(1, B_arrival={"estimate": 12}), -9)
    for event in (
        delayed("1", 30, time=-8),
        departed("1", "A", -8),
        Cancellation(train="1", time=at(-8), ends_at="C"),
    ):
        feed.situation.apply(event)
    assert feed.take(one(2, B_arrival={"estimate": 12}), -7) == []


def test_a_train_that_the_timetable_lacks_is_added_for_its_stretch_in_the_network(feed):
    feed.take(digitraffic(9, "X 50, B 60, C 70-72, D 80, Y 99", rows={"B departure": {"actual": 61}}), 62)
    assert [call.station for call in feed.facts("9").run.calls] == ["B", "C", "D"]
    assert feed.reported("9") == {"B departure": 61}
    assert (
        feed.take(
            digitraffic(9, "X 50, B 60, C 70-72, D 80, Y 99", 2, rows={"B departure": {"actual": 61}}), 63
        )
        == []
    )


def test_extra_trains_can_be_left_out():
    feed = Consumer("digitraffic", corridor(), extra_trains=False)
    assert feed.take(digitraffic(9, "B 60, C 70"), 0) == []
    assert feed.tally.unmatched_trips == {f"9 on {DATE}": "it is not in the timetable"}


def test_a_retimed_train_takes_its_new_times_and_then_its_old_ones(feed):
    feed.take(one(1, "A 30, B 40, C 50-53, D 63, E 73"), -30)
    assert minutes(feed.facts("1").run.start) == 30
    feed.take(one(2), -20)
    assert feed.situation.run(key("1")) is feed.situation.railway.run(key("1"))


def test_trains_elsewhere_or_days_away_are_counted(feed):
    assert feed.take(digitraffic(7, "X 0, A 10, Y 20"), 0) == []
    assert feed.take(digitraffic(8, "A 5000, B 5010", date=DATE + dt.timedelta(3)), 0) == []
    assert (feed.tally.unmatched, feed.tally.rejected) == (2, 0)
    assert feed.tally.unmatched_trips[f"7 on {DATE}"] == "it runs outside the network"


def test_locations_are_sightings_and_those_far_off_are_counted(feed):
    assert feed.take(location(1, -15, 58), -15) == []
    feed.take(location(1, 5, 60.05), 5)
    sighting = feed.facts("1").sighting
    assert (sighting.lat, sighting.lon, sighting.time) == (60.05, 10, at(5))
    assert (feed.tally.matched, feed.tally.unmatched, feed.tally.rejected) == (1, 1, 0)


def test_one_bad_train_costs_only_itself():
    parsed = parse(b'[{"trainNumber": 4}, %s]' % one(), "message")
    assert [report.trip for report in parsed.reports] == ["1"]
    assert parsed.problems == ["message, line 1, record 1: train 4: departureDate is missing"]


ROWS = st.dictionaries(
    st.sampled_from([f"{name}_{half}" for name in "ABCDE" for half in ("arrival", "departure")]),
    st.sampled_from([{"actual": 3}, {"actual": 24}, OFF]),
)


@settings(max_examples=60)
@given(st.lists(ROWS, min_size=1, max_size=4), st.randoms(use_true_random=False))
def test_versions_in_any_order_leave_the_facts_of_the_last(versions, random):
    messages = [one(version, **rows) for version, rows in enumerate(versions, start=1)]
    clean, muddled = Consumer("digitraffic", corridor()), Consumer("digitraffic", corridor())
    clean.take(messages[-1], 50)
    for message in random.sample(messages * 2, 2 * len(messages)):
        muddled.take(message, 50)
    assert muddled.reported("1") == clean.reported("1")
    assert (muddled.facts("1").span, muddled.facts("1").skipped) == (
        clean.facts("1").span,
        clean.facts("1").skipped,
    )


def test_a_deleted_train_is_not_shown_unless_the_timetable_has_it(feed):
    route, gone = "B 60, C 70", {"deleted": True, "cancelled": True}
    assert feed.take(digitraffic(8, route, 5, **gone), 0) == []
    assert feed.take(digitraffic(8, route, 4), 1) == []
    feed.take(digitraffic(9, route, 1), 0)
    feed.take(digitraffic(9, route, 2, **gone) + digitraffic(1, ROUTE, 2, **gone), 1)
    trains = feed.plan(1).trains
    assert {name.train: train.status == "cancelled" for name, train in trains.items()} == {
        "1": True,
        "2": False,
    }
