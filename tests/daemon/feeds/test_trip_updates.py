from google.protobuf.json_format import MessageToDict

from meetpass_engine.railway.events import Cancellation, ExtraTrain
from meetpass_engine.railway.timetable import Call
from tests.support.feeds import Consumer, gtfs_rt, mapped, trip
from tests.support.railway import at, build, closed, delayed, departed, line, minutes, train, worked_example

DAY = "20250304"
RAILWAY = build(
    mapped("A B C D"),
    trip("U", "A 0, B 10-12, D 30", (0, 5, 9)),
    trip("cut", "B 60, C 70", (5, 6), entered_after=40),
)


def published(*events, railway=RAILWAY, minute=-1):
    feed = Consumer("gtfs-rt", railway)
    for event in events:
        feed.situation.apply(event)
    return feed.published(minute)


def test_the_ids_are_the_sources_and_stations_passed_are_left_out():
    out = published(delayed("U", 5))["trip-U", DAY]
    assert (out.trip.route_id, out.trip.start_time) == ("line", "08:00:00")
    assert [
        (stop.stop_sequence, stop.stop_id, minutes(stop.arrival.time), stop.arrival.delay)
        for stop in out.stop_time_update
    ] == [
        (0, "stop-A", 5, 300),
        (5, "stop-B", 15, 300),
        (9, "stop-D", 33, 180),
    ]


def test_a_trip_cut_to_a_corridor_states_no_start():
    assert not published()["trip-cut", DAY].trip.HasField("start_time")


def test_only_a_reported_time_is_certain():
    stops = published(departed("U", "A", 2), minute=3)["trip-U", DAY].stop_time_update
    assert [stop.departure.HasField("uncertainty") for stop in stops] == [True, False, False]


def test_cancellations():
    whole = published(Cancellation(train="U", time=at(-2)))["trip-U", DAY].trip
    assert whole.schedule_relationship == whole.CANCELED
    out = published(Cancellation(train="U", time=at(-2), ends_at="B"))
    stops = out["trip-U", DAY].stop_time_update
    assert [stop.schedule_relationship for stop in stops] == [stops[0].SCHEDULED] * 2 + [stops[0].SKIPPED]


def test_stops_beyond_an_endless_closure_have_no_data():
    last = published(departed("U", "A", 0), closed("C-D", 0, None), minute=1)["trip-U", DAY].stop_time_update[
        -1
    ]
    assert last.schedule_relationship == last.NO_DATA


def test_an_extra_train_is_added():
    extra = ExtraTrain(train="X", time=at(-2), calls=(Call("C", None, at(90)), Call("D", at(100))))
    out = published(extra)["X", DAY]
    assert out.trip.schedule_relationship == out.trip.ADDED
    assert [(stop.stop_id, minutes(stop.arrival.time)) for stop in out.stop_time_update] == [
        ("stop-C", 90),
        ("stop-D", 100),
    ]


def test_a_timetable_with_no_source_uses_its_own_ids():
    stops = published(delayed("U", 20), railway=worked_example())["U", DAY].stop_time_update
    assert [(stop.stop_sequence, stop.stop_id) for stop in stops] == list(enumerate("ABCDE", start=1))
    assert minutes(stops[-1].arrival.time) == 64


def test_a_train_with_no_passenger_stop_is_left_out():
    assert published(railway=build(line("A B"), train("F", "A 0 operational, B 10 operational"))) == {}


def test_another_daemon_can_take_the_output_as_its_input():
    out = published(departed("U", "A", 4), minute=5)["trip-U", DAY]
    feed = Consumer("gtfs-rt", RAILWAY)
    feed.take(gtfs_rt(5, {"trip_update": MessageToDict(out)}), 5)
    assert (feed.reported("U"), feed.delay("U")) == ({"A departure": 4}, (1, 2))
