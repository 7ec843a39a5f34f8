from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass.feeds.gtfs_rt import parse
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Cancellation
from meetpass_engine.railway.timetable import Call
from tests.support.feeds import Consumer, gtfs_rt, mapped, trip, update
from tests.support.gtfs import imported
from tests.support.railway import at, build, delayed, key, minutes

RAILWAY = build(
    mapped("A B C D"),
    trip("U", "A 0, B 10-12, C 20, D 30"),
    trip("cut", "B 60, C 70", sequences=(5, 6)),
    trip("early", "A 100, B 110", trip_id="shuttle"),
    trip("late", "A 115, B 125", trip_id="shuttle"),
)


@pytest.fixture
def feed():
    return Consumer("gtfs-rt", RAILWAY)


def take(feed, minute, *entities):
    return feed.take(gtfs_rt(minute, *entities), minute)


@pytest.mark.parametrize(
    ("stop", "delay"),
    [
        ({"stop_id": "stop-B", "departure": {"delay": 300}}, (1, 5)),
        ({"stop_id": "B", "departure": {"time": at(17), "delay": 1}}, (1, 5)),
        # Five minutes late in, of which the two-minute stop can make up two.
        ({"stop_sequence": 2, "arrival": {"delay": 300}}, (1, 3)),
        ({"stop_sequence": 4, "arrival": {"time": at(34)}}, (3, 4)),
        ({"stop_sequence": 2, "stop_id": "stop-C", "departure": {"delay": 60}}, (2, 1)),
        ({"stop_sequence": 2, "schedule_relationship": "NO_DATA"}, None),
    ],
)
def test_a_prediction_is_a_delay(feed, stop, delay):
    take(feed, 5, update("trip-U", stop))
    assert (feed.delay("U"), feed.reported("U")) == (delay, {})


@pytest.mark.parametrize(
    ("departure", "reported"),
    [
        ({"time": at(2)}, {}),
        ({"time": at(2), "uncertainty": 30}, {}),
        ({"time": at(5.5), "uncertainty": 0}, {}),
        ({"time": at(2), "uncertainty": 0}, {"A departure": 2}),
    ],
)
def test_only_a_past_time_stated_to_be_certain_is_a_fact(feed, departure, reported):
    take(feed, 5, update("trip-U", {"stop_sequence": 1, "departure": departure}))
    assert feed.reported("U") == reported


def test_a_past_stop_that_is_dropped_from_the_feed_stays_reported(feed):
    take(feed, 5, update("trip-U", {"stop_sequence": 1, "departure": {"time": at(2), "uncertainty": 0}}))
    take(feed, 6, update("trip-U", {"stop_sequence": 2, "departure": {"delay": 60}}))
    assert feed.reported("U") == {"A departure": 2}


def test_a_delay_of_the_whole_trip_is_at_its_next_stop(feed):
    take(feed, 16, {"trip_update": {"trip": {"trip_id": "trip-U"}, "delay": 300}})
    assert feed.delay("U") == (1, 5)
    left = {"stop_sequence": 2, "departure": {"time": at(17), "uncertainty": 0}}
    take(feed, 18, {"trip_update": {"trip": {"trip_id": "trip-U"}, "delay": 360, "stop_time_update": [left]}})
    assert feed.delay("U") == (2, 6)


def test_a_delay_before_the_corridor_carries_into_it(feed):
    take(feed, 40, update("trip-cut", {"stop_sequence": 2, "stop_id": "far", "departure": {"delay": 420}}))
    assert feed.delay("cut") == (0, 7)


def test_a_skipped_last_stop_ends_the_run_at_the_stop_before():
    express = trip("U", "A 0, B 10, D 30")
    calls = (*express.calls[:2], Call("C", stop="pass"), express.calls[2])
    feed = Consumer("gtfs-rt", build(mapped("A B C D"), replace(express, calls=calls)))
    take(feed, 0, update("trip-U", {"stop_sequence": 3, "schedule_relationship": "SKIPPED"}))
    assert feed.facts("U").span == range(2)


@pytest.mark.parametrize(
    "descriptor",
    [
        {"trip_id": "shuttle", "start_time": "09:55:00"},
        {"trip_id": "shuttle", "start_time": "09:55:00", "start_date": "20250304"},
        {"trip_id": "", "route_id": "line", "start_time": "9:55:00", "start_date": "20250304"},
    ],
)
def test_a_trip_at_a_frequency_or_with_no_id_is_known_by_its_start(feed, descriptor):
    take(feed, 100, update(**descriptor, schedule_relationship="CANCELED"))
    assert [key.train for key in feed.situation.facts] == ["late"]


def test_a_duplicated_trip_is_a_new_run(feed):
    entity = update(
        "trip-U", {"stop_sequence": 2, "departure": {"delay": 60}}, schedule_relationship="DUPLICATED"
    )
    entity["trip_update"]["trip_properties"] = {
        "trip_id": "again",
        "start_date": "20250304",
        "start_time": "08:40:00",
    }
    take(feed, 30, entity)
    assert [minutes(call.last) for call in feed.facts("again").run.calls] == [40, 52, 60, 70]
    assert (feed.delay("again"), feed.delay("U")) == ((1, 1), None)


def test_new_predictions_for_an_added_trip_are_delays(feed):
    for late in (0, 4):
        stops = [
            {"stop_id": f"stop-{name}", "departure": {"time": at(time + late)}}
            for name, time in (("A", 40), ("B", 50))
        ]
        take(feed, 30 + late, update("new", *stops, schedule_relationship="ADDED"))
    assert (minutes(feed.facts("new").run.start), feed.delay("new")) == (40, (0, 4))


def test_vehicle_positions_are_sightings(feed):
    vehicle = {
        "trip": {"trip_id": "trip-U"},
        "timestamp": at(4),
        "position": {"latitude": 60.0625, "longitude": 10},
    }
    [sighting] = take(feed, 5, {"vehicle": vehicle})
    assert (sighting.time, sighting.lat) == (at(4), 60.0625)
    [sighting] = take(
        feed,
        11,
        {"vehicle": {"trip": {"trip_id": "trip-U"}, "stop_id": "stop-B", "current_status": "STOPPED_AT"}},
    )
    assert (sighting.time, sighting.lat) == (at(11), 60.1)


def test_a_trip_that_does_not_match_is_shown_and_the_rest_apply(feed):
    late = {"stop_sequence": 1, "departure": {"delay": 60}}
    take(feed, 0, update("bus-7", late), update("trip-U", late))
    assert (feed.tally.unmatched_trips, feed.delay("U")) == ({"bus-7": "it is not in the timetable"}, (0, 1))


def test_a_bad_entity_costs_only_itself():
    in_milliseconds = update("a", {"stop_sequence": 1, "departure": {"time": 1000 * at(0)}})
    parsed = parse(gtfs_rt(0, in_milliseconds, update("b", start_date="4 March"), update("c")), "message")
    assert [report.trip for report in parsed.reports] == ["c"]
    assert ["years" in parsed.problems[0], "start_date" in parsed.problems[1]] == [True, True]


@pytest.mark.parametrize(
    "payload", [b"", b"<html>Sign in</html>", b'{"header": {}}', gtfs_rt(0, update("a"))[:-2]]
)
def test_what_is_not_a_feed_is_refused(payload):
    with pytest.raises(InputError, match="not a GTFS-Realtime message"):
        parse(payload, "message")


EVENTS = st.fixed_dictionaries(
    {},
    optional={
        "time": st.sampled_from([at(-5), at(3), at(25), at(900)]),
        "scheduled_time": st.sampled_from([at(0), at(10), at(50)]),
        "delay": st.sampled_from([-600, 0, 90, 7200]),
        "uncertainty": st.just(0),
    },
)
STOPS = st.fixed_dictionaries(
    {},
    optional={
        "stop_id": st.sampled_from(["stop-A", "stop-B", "stop-D", "far"]),
        "stop_sequence": st.integers(0, 5),
        "arrival": EVENTS,
        "departure": EVENTS,
        "schedule_relationship": st.sampled_from(["SKIPPED", "NO_DATA", "SCHEDULED"]),
    },
)
UPDATES = st.builds(
    lambda name, stops, kind: update(name, *stops, schedule_relationship=kind),
    st.sampled_from(["trip-U", "new"]),
    st.lists(STOPS, max_size=4),
    st.sampled_from(["SCHEDULED", "ADDED", "CANCELED", "REPLACEMENT"]),
)


@settings(max_examples=120)
@given(st.lists(UPDATES, max_size=3))
def test_any_update_gives_events_that_apply_or_is_counted(entities):
    feed = Consumer("gtfs-rt", RAILWAY)
    for minute, entity in enumerate(entities, start=5):
        take(feed, minute, entity)
    assert feed.tally.matched + feed.tally.unmatched + feed.tally.rejected == len(entities)
    assert all(report.time <= at(8) for facts in feed.situation.facts.values() for report in facts.positions)


SKIPPED = {"schedule_relationship": "SKIPPED"}
CANCELED = {"schedule_relationship": "CANCELED"}
DIFFERENTIAL = {"incrementality": "DIFFERENTIAL"}


def late(sequence, by, half="departure"):
    return {"stop_sequence": sequence, half: {"delay": 60 * by}}


def added(name, *stops, relationship="NEW", **descriptor):
    calls = [{"stop_id": f"stop-{station}", "departure": {"time": at(time)}} for station, time in stops]
    return update(name, *calls, schedule_relationship=relationship, **descriptor)


@pytest.mark.parametrize(
    ("route", "options", "runs"),
    [("line", {}, True), ("bus-9", {}, False), ("branch", {"rail_routes": ["branch"]}, True)],
)
def test_a_new_trip_is_a_train_only_on_a_rail_route(route, options, runs):
    feed = Consumer("gtfs-rt", RAILWAY, **options)
    take(feed, 0, added("new", ("A", 40), ("B", 50), route_id=route))
    assert (bool(feed.situation.facts), feed.tally.unmatched) == (runs, not runs)


@pytest.mark.parametrize("step", [1, -1])
def test_a_new_trip_under_the_id_of_a_cancelled_one_runs_until_it_leaves_the_feed(feed, step):
    both = [added("trip-U", ("A", 5), ("D", 35)), update("trip-U", **CANCELED)]
    for minute in (-30, -29):
        take(feed, minute, *both[::step])
        assert (minutes(feed.facts("U").run.start), len(feed.facts("U").span)) == (5, 4)
    take(feed, -28, both[1])
    assert (minutes(feed.facts("U").run.start), len(feed.facts("U").span)) == (0, 0)


@pytest.mark.parametrize(
    ("stops", "arrival", "delay"),
    [
        ([late(1, 10)], (2, 20), (1, 10)),
        ([late(1, 10), {"stop_sequence": 2, **SKIPPED}], (4, 30), (2, 10)),
        ([late(1, 10), {"stop_sequence": 2, "schedule_relationship": "NO_DATA"}], None, (0, 10)),
    ],
    ids=["unlisted", "over a skipped stop", "not past NO_DATA"],
)
def test_a_delay_carries_on_to_the_stops_that_are_not_listed(feed, stops, arrival, delay):
    take(feed, 15, update("trip-U", *stops))
    expected = feed.facts("U").expected_arrival
    assert (expected and (expected[0], minutes(expected[1])), feed.delay("U")) == (arrival, delay)


def test_a_carried_delay_keeps_the_next_change_of_it_too():
    feed = Consumer("gtfs-rt", build(mapped("A B C D"), trip("U", "A 0, B 10, C 20-30, D 40")))
    take(feed, 15, update("trip-U", late(1, 10), late(3, 1)))
    assert (feed.facts("U").expected_arrival, feed.delay("U")) == ((2, at(20)), (2, 1))


def state(feed):
    runs = ((name, feed.situation.run(key(name))) for name in ("U", "cut", "new"))
    known = ((name, feed.situation.facts_of(run)) for name, run in runs if run)
    return {name: (len(facts.span), facts.delay.delay_s if facts.delay else 0) for name, facts in known}


DISTURBED = (
    update("trip-U", late(1, 5)),
    update("trip-cut", **CANCELED),
    added("new", ("A", 40), ("B", 50)),
)


def test_what_leaves_a_full_data_set_is_withdrawn_and_may_come_back(feed):
    usual = state(feed)
    take(feed, -30, *DISTURBED)
    disturbed = state(feed)
    assert disturbed == {"U": (4, 300), "cut": (0, 0), "new": (2, 0)}
    take(feed, -29)
    assert state(feed) == usual
    feed.take(gtfs_rt(-30, *DISTURBED), -28)
    assert state(feed) == usual
    take(feed, -27, *DISTURBED)
    assert state(feed) == disturbed


@pytest.mark.parametrize(
    ("minute", "payload"),
    [
        (65, gtfs_rt(65)),
        (-20, gtfs_rt(-20, **DIFFERENTIAL)),
        (-20, gtfs_rt(-40)),
        (-20, gtfs_rt(-20, {"vehicle": {"trip": {"trip_id": "other"}}})),
    ],
    ids=["they have begun", "differential", "an older data set", "positions only"],
)
def test_nothing_else_withdraws_it(feed, minute, payload):
    take(feed, -30, *DISTURBED)
    assert feed.take(payload, minute) == []


def test_a_trip_that_cannot_be_read_has_not_left_the_data_set(feed):
    take(feed, -30, update("trip-U", **CANCELED))
    parsed = parse(gtfs_rt(-29, update("trip-U", start_time="soon", **CANCELED)), "message")
    assert parsed.problems and not feed.interpreter.retractions(parsed.retraction, feed.situation, at(-29))


def test_a_withdrawal_leaves_a_dispatchers_word_alone(feed):
    take(feed, -30, *DISTURBED[:2])
    feed.situation.apply(delayed("U", 9, time=-29))
    feed.situation.apply(Cancellation(train="cut", time=at(-29), cause="No driver"))
    assert take(feed, -28) == []


def test_is_deleted_withdraws_an_entity_by_its_id_or_its_trip(feed):
    usual = state(feed)
    feed.take(gtfs_rt(-30, *DISTURBED, **DIFFERENTIAL), -30)
    by_id = [{"id": name, "is_deleted": True} for name in "02"]
    feed.take(gtfs_rt(-29, *by_id, **DIFFERENTIAL), -29)
    assert state(feed) == usual | {"cut": (0, 0)}
    feed.take(gtfs_rt(-28, {"id": "other", "is_deleted": True, **update("trip-cut")}, **DIFFERENTIAL), -28)
    assert state(feed) == usual


@pytest.mark.parametrize(
    ("skipped", "then", "span"),
    [((1, 2), [late(3, 0)], range(2, 4)), ((3, 4), [], range(2))],
    ids=["starts short", "ends short"],
)
def test_dropping_past_stops_does_not_undo_a_short_working(feed, skipped, then, span):
    take(feed, -10, update("trip-U", *({"stop_sequence": n, **SKIPPED} for n in skipped)))
    take(feed, 15, update("trip-U", *then))
    assert feed.facts("U").span == span


def test_a_short_working_is_undone_while_its_stops_are_still_to_come(feed):
    take(feed, -10, update("trip-U", {"stop_sequence": 1, **SKIPPED}))
    take(feed, -5, update("trip-U", late(2, 0)))
    assert feed.facts("U").span == range(4)


def test_an_added_trip_keeps_the_past_stops_that_are_dropped(feed):
    stops = (("A", 40), ("B", 50), ("C", 60), ("D", 70))
    take(feed, 30, added("new", *stops))
    take(feed, 55, added("new", *stops[2:]))
    assert [call.station for call in feed.facts("new").run.calls] == list("ABCD")


def test_a_corridor_knows_a_frequency_trip_by_its_true_start(tmp_path):
    """The 08:00 enters at C at 08:20, which is when the next one sets out."""
    every_20 = "trip_id,start_time,end_time,headway_secs\nt,8:00:00,9:00:00,1200\n"
    railway = imported(
        tmp_path, {"t": "A 8:00, B 8:10, C 8:20, D 8:30"}, ("C", "D"), frequencies=every_20
    ).railway
    for date in ({"start_date": "20250304"}, {}):
        feed = Consumer("gtfs-rt", railway)
        take(feed, -10, update("t", start_time="08:20:00", **date, **CANCELED))
        assert [minutes(facts.run.start) for facts in feed.situation.facts.values()] == [40]


def test_ids_that_look_like_numbers_match_letter_for_letter(tmp_path):
    railway = imported(tmp_path, {"101.0": "A 8:00, B 8:10"}).railway
    feed = Consumer("gtfs-rt", railway)
    take(feed, -10, update("101.0", late(0, 5)))
    assert (feed.tally.matched, list(feed.published(-10))) == (1, [("101.0", "20250304")])
