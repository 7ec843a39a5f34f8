"""The cases that are known to trip consumers of train feeds, from the message in to the feed out.

Minute 960 is the midnight at the end of `DATE`, which is 4 March 2025.
"""

import datetime as dt
from itertools import pairwise, permutations

import pytest

from meetpass_engine.railway.timetable import RunKey
from tests.support.feeds import Consumer, corridor, digitraffic, gtfs_rt, journey, mapped, siri, trip, update
from tests.support.railway import DATE, at, build, key, minutes

DAY = 24 * 60
NEXT_DAY = DATE + dt.timedelta(1)
SKIPPED = {"schedule_relationship": "SKIPPED"}


def feed_of(*trains, format="gtfs-rt", since=-60):
    return Consumer(format, build(mapped("A B C D"), *trains), since)


def take(feed, minute, *entities):
    return feed.take(gtfs_rt(minute, *entities), minute)


def late(sequence, by):
    return {"stop_sequence": sequence, "departure": {"delay": 60 * by}}


def departures(trip_update):
    return [minutes(stop.departure.time or None) for stop in trip_update.stop_time_update]


@pytest.mark.parametrize(
    "named",
    [
        {"start_date": "20250304"},
        {"start_date": "20250304", "start_time": "28:10:00"},
        {"start_date": "20250305", "start_time": "04:10:00"},
        {},
    ],
)
def test_a_trip_that_leaves_at_28_10_belongs_to_the_day_before(named):
    feed = feed_of(trip("N", "A 1210, B 1220"), since=1190)
    take(feed, 1200, update("trip-N", late(1, 5), **named))
    assert list(feed.situation.facts) == [key("N")]
    out = feed.published(1200)["trip-N", "20250304"]
    assert (out.trip.start_time, departures(out)) == ("28:10:00", [1215, 1225])


def test_an_update_at_00_20_with_no_date_is_for_the_23_50_under_way():
    feed = feed_of(trip("N", "A 950, B 970, C 990"))
    take(feed, 980, update("trip-N", late(3, 5)))
    assert list(feed.situation.facts) == [key("N")]


@pytest.mark.parametrize(
    ("written", "service_day", "named"),
    [
        ("24:05", DATE, {"start_date": "20250304"}),
        ("24:05", DATE, {"start_date": "20250304", "start_time": "24:05:00"}),
        ("24:05", DATE, {"start_date": "20250305", "start_time": "00:05:00"}),
        ("24:05", DATE, {}),
        ("00:05", NEXT_DAY, {"start_date": "20250305"}),
        ("00:05", NEXT_DAY, {"start_date": "20250304", "start_time": "24:05:00"}),
    ],
)
def test_a_cancellation_of_a_00_05_train_by_either_date_cancels_that_one_run(written, service_day, named):
    feed = feed_of(trip("N", "A 965, B 975", earlier=DAY if written == "00:05" else 0))
    take(feed, 940, update("trip-N", schedule_relationship="CANCELED", **named))
    assert list(feed.situation.facts) == [RunKey("N", service_day)]
    assert (minutes(feed.facts("N", service_day).run.start), feed.facts("N", service_day).span) == (
        965,
        range(0),
    )


def test_a_siri_cancellation_of_a_00_05_train_by_calendar_date_cancels_that_one_run():
    feed = feed_of(trip("N", "A 965, B 975"), format="siri-et")
    framed = b"<FramedVehicleJourneyRef><DataFrameRef>2025-03-05</DataFrameRef><DatedVehicleJourneyRef>"
    message = siri(
        940, journey("trip-N", {"StopPointRef": "stop-A", "AimedDepartureTime": 965}, Cancellation="true")
    )
    message = message.replace(b"<DatedVehicleJourneyRef>", framed).replace(
        b"</DatedVehicleJourneyRef>", b"</DatedVehicleJourneyRef></FramedVehicleJourneyRef>"
    )
    feed.take(message, 940)
    assert (list(feed.situation.facts), feed.facts("N").span) == ([key("N")], range(0))


def test_yesterdays_and_todays_run_of_one_number_are_two_trains():
    feed = feed_of(trip("N", "A 0, B 600, C 1200, D 1800"), since=DAY - 10)
    take(
        feed,
        DAY,
        update("trip-N", late(4, 20), start_date="20250304"),
        update("trip-N", late(1, 5), start_date="20250305"),
    )
    assert (feed.delay("N"), feed.delay("N", NEXT_DAY)) == ((3, 20), (0, 5))
    out = feed.published(DAY, silent_trains="run")
    assert departures(out["trip-N", "20250304"])[3] == 1820
    assert departures(out["trip-N", "20250305"])[0] == DAY + 5


@pytest.mark.parametrize(
    ("day", "leaves"), [("20250330", "2025-03-30T00:30+01:00"), ("20251026", "2025-10-26T02:30+02:00")]
)
def test_when_the_clocks_change_times_count_from_noon_less_twelve_hours(day, leaves):
    start = minutes(int(dt.datetime.fromisoformat(leaves).timestamp()))
    feed = feed_of(trip("N", "A 0, B 60, C 120", earlier=390), since=start - 20)
    take(
        feed,
        start - 10,
        update(
            "trip-N",
            {"stop_sequence": 1, "departure": {"time": at(start + 5)}},
            start_date=day,
            start_time="01:30:00",
        ),
    )
    out = feed.published(start - 10)["trip-N", day]
    assert (out.trip.start_time, departures(out)) == ("01:30:00", [start + 5, start + 65, start + 125])
    assert {stop.departure.delay for stop in out.stop_time_update} == {300}


@pytest.mark.parametrize(
    "stops",
    [
        [late(3, 9)],
        [{"stop_id": "stop-A", "departure": {"time": at(31)}}],
        [
            {"stop_id": "stop-B", "schedule_relationship": "NO_DATA"},
            {"stop_id": "stop-A", "departure": {"delay": 540}},
        ],
    ],
)
def test_a_delay_at_the_second_visit_leaves_the_first_untouched(stops):
    feed = feed_of(trip("L", "A 0, B 10, A 20-22, B 32"))
    take(feed, -5, update("trip-L", *stops))
    first, _, second, _ = departures(feed.published(-5)["trip-L", "20250304"])
    assert (first, second) == (0, 31)


@pytest.mark.parametrize("sequences", [(10, 20, 35), (0, 1, 2)])
def test_stop_sequence_is_matched_by_value(sequences):
    feed = feed_of(trip("U", "A 0, B 10, C 20", sequences))
    take(feed, -9, update("trip-U", late(sequences[0], 1)))
    assert feed.delay("U") == (0, 1)
    take(feed, -5, update("trip-U", late(sequences[1], 4)))
    assert feed.delay("U") == (1, 4)
    out = feed.published(-5)["trip-U", "20250304"]
    assert tuple(stop.stop_sequence for stop in out.stop_time_update) == sequences


def test_an_early_train_and_a_skipped_stop_give_no_negative_running_time():
    feed = feed_of(trip("U", "A 0, B 2, C 4, D 14"))
    left = {"stop_sequence": 1, "departure": {"time": at(-6), "uncertainty": 0}}
    take(feed, -5, update("trip-U", left, {"stop_sequence": 2, **SKIPPED}, late(3, -6)))
    calls = feed.plan(-5).trains[key("U")].calls
    assert all(before.departure < after.arrival for before, after in pairwise(calls))
    stops = feed.published(-5)["trip-U", "20250304"].stop_time_update
    assert [stop.schedule_relationship == stop.SKIPPED for stop in stops] == [False, True, False, False]


def test_two_stops_in_the_same_minute_are_kept_in_order():
    feed = feed_of(trip("U", "A 0, B 5, C 5, D 10"))
    take(feed, -5, update("trip-U", late(2, 2), late(3, 2)))
    out = feed.published(-5)["trip-U", "20250304"]
    assert [stop.stop_id for stop in out.stop_time_update] == ["stop-A", "stop-B", "stop-C", "stop-D"]
    assert departures(out) == [0, 7, 7 + 1 / 60, 12]


def calling(*stops):
    return [{"stop_id": name, "departure": {"time": at(time)}} for name, time in stops]


@pytest.mark.parametrize(
    "change",
    [
        update("trip-U", {"stop_sequence": 2, **SKIPPED}),
        update(
            "trip-U", *calling(("stop-A", 0), ("C", 21), ("stop-D", 31)), schedule_relationship="REPLACEMENT"
        ),
    ],
    ids=["skipped", "replaced"],
)
def test_a_stopping_pattern_changed_and_changed_back_is_one_train_as_at_first(change):
    feed = feed_of(trip("U", "A 0, B 10, D 30"))
    at_first = feed.published(-20)
    take(feed, -30, change)
    assert feed.published(-20) != at_first
    take(feed, -25, update("trip-U", late(1, 0)))
    assert feed.published(-20) == at_first


def test_an_extra_train_sent_again_with_other_stops_replaces_the_first():
    feed = feed_of(trip("U", "A 200, B 210, C 220, D 230"))
    for minute, stops in ((0, (("stop-A", 30), ("stop-B", 40))), (1, (("stop-B", 45), ("stop-D", 65)))):
        take(feed, minute, update("relief", *calling(*stops), schedule_relationship="ADDED"))
    out = feed.published(2)
    assert sorted(name for name, _ in out) == ["relief", "trip-U"]
    relief = out["relief", "20250304"]
    assert ([stop.stop_id for stop in relief.stop_time_update], departures(relief)) == (
        ["stop-B", "stop-D"],
        [45, 65],
    )


def test_an_extra_train_is_still_known_just_after_a_day_of_23_hours():
    midnight = minutes(int(dt.datetime.fromisoformat("2025-03-31T00:00+02:00").timestamp()))
    feed = feed_of(trip("U", "A 200, B 210, C 220, D 230"), since=midnight - 60)
    stops = calling(("stop-A", midnight - 10), ("stop-D", midnight + 40))
    take(feed, midnight - 20, update("relief", *stops, schedule_relationship="ADDED"))
    take(feed, midnight + 20, update("relief", {"stop_id": "stop-D", "arrival": {"delay": 300}}))
    assert feed.delay("relief", dt.date(2025, 3, 30)) == (3, 5)


def test_repeated_calls_repeated_messages_and_any_order_give_the_state_of_a_clean_stream():
    a = {"StopPointRef": "stop-A", "AimedDepartureTime": 0}
    b = {"StopPointRef": "stop-B", "AimedArrivalTime": 10, "AimedDepartureTime": 10}
    c = {"StopPointRef": "stop-C", "AimedArrivalTime": 20}
    stream = {
        1: [a | {"ExpectedDepartureTime": 4}, b | {"Cancellation": "true"}, c],
        6: [a | {"ActualDepartureTime": 5}, b | {"ExpectedDepartureTime": 15}, c],
        9: [a | {"ActualDepartureTime": 4}, b | {"ExpectedDepartureTime": 17}, c],
    }

    def state(order, repeats):
        feed = feed_of(trip("U", "A 0, B 10, C 20"), format="siri-et")
        for minute in order:
            calls = [call for call in stream[minute] for _ in range(repeats)]
            for _ in range(repeats):
                feed.take(siri(minute, journey("trip-U", *calls, IsCompleteStopSequence="true")), 10)
        return feed.reported("U"), feed.delay("U"), feed.facts("U").skipped

    assert state(stream, 1) == ({"A departure": 4}, (1, 7), set())
    assert all(state(order, 2) == state(stream, 1) for order in permutations(stream))


def test_a_repeated_digitraffic_row_counts_once():
    clean, repeated = Consumer("digitraffic", corridor()), Consumer("digitraffic", corridor())
    rows = {"B arrival": {"actual": 11}}
    events = clean.take(digitraffic(1, "A 0, B 10, C 20-23, D 33, E 43", rows=rows), 12)
    assert (
        repeated.take(digitraffic(1, "A 0, B 10, B 10, C 20-23, D 33, E 43", rows=rows), 12) == events != []
    )
