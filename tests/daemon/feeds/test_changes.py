"""Late on the line, a cancelled middle, a diversion and a platform change, in each of the three formats.

        E - F
       /     \\
A - B  -  C  -  D - G
"""

from dataclasses import replace

import pytest

from meetpass_engine.railway.events import PlatformChange
from tests.support.feeds import Consumer, digitraffic, gtfs_rt, journey, mapped, siri, trip, update
from tests.support.railway import at, build, closed, key, minutes

ROUTE = "A 0, B 10-12, C 20, D 30-32, G 40"
WHOLE = {"IsCompleteStopSequence": "true"}
OFF = {"Cancellation": "true"}
SKIPPED = {"schedule_relationship": "SKIPPED"}
LEFT = {"stop_sequence": 1, "departure": {"time": at(0), "uncertainty": 0}}


def on_track(train, track):
    """Each platform is a stop of its own, such as `B2`."""
    calls = (replace(call, track=track, stop_id=call.station + track) for call in train.calls)
    return replace(train, calls=tuple(calls))


RAILWAY = build(
    mapped("A B C D G, B E F D"),
    on_track(trip("1", ROUTE), "1"),
    on_track(trip("2", "G 100, D 110, C 120, B 130, A 140"), "2"),
)


def call(station, arrival=None, departure=None, **fields):
    times = {"AimedArrivalTime": arrival, "AimedDepartureTime": departure}
    return {
        "StopPointRef": station,
        **{name: time for name, time in times.items() if time is not None},
        **fields,
    }


A, B, C, D, G = call("A", None, 0), call("B", 10, 12), call("C", 20, 20), call("D", 30, 32), call("G", 40)
GONE = A | {"ActualDepartureTime": 0}


def by_siri(*calls, minute=5, whole=True):
    return "siri-et", siri(minute, journey("trip-1", *calls, **(WHOLE if whole else {})))


def by_gtfs(*stops, minute=5, **descriptor):
    return "gtfs-rt", gtfs_rt(minute, update("trip-1", *stops, **descriptor))


def by_digitraffic(route=ROUTE, version=1, **rows):
    rows = {"A departure": {"actual": 0}} | {name.replace("_", " "): row for name, row in rows.items()}
    return "digitraffic", digitraffic(1, route, version, rows=rows)


def taken(*messages, events=(), minute=5):
    feed = Consumer(messages[0][0], RAILWAY)
    for event in events:
        feed.situation.apply(event)
    for _, payload in messages:
        feed.take(payload, minute)
    assert not feed.tally.rejections
    return feed


def formats(messages):
    return pytest.mark.parametrize("message", messages, ids=lambda message: message[0])


LATE_ON_THE_LINE = [
    by_siri(GONE, B | {"ExpectedArrivalTime": 40, "ExpectedDepartureTime": 41}, C, D, G),
    by_gtfs(LEFT, {"stop_sequence": 2, "arrival": {"time": at(40)}, "departure": {"time": at(41)}}),
    by_gtfs({"stop_sequence": 2, "arrival": {"delay": 1800}, "departure": {"delay": 1740}}),
    by_digitraffic(B_arrival={"estimate": 40}, B_departure={"estimate": 41}),
]


@formats(LATE_ON_THE_LINE)
def test_a_predicted_arrival_of_a_train_on_the_line_is_its_expected_arrival(message):
    feed = taken(message)
    assert (feed.facts("1").expected_arrival, feed.delay("1")) == ((2, at(40)), (1, 29))
    there = feed.plan(5, silent_trains="run").trains[key("1")].calls[1]
    assert (minutes(there.arrival), minutes(there.departure)) == (40, 41)


@formats(
    [
        by_siri(A | {"ExpectedDepartureTime": 30}, B | {"ExpectedArrivalTime": 40}, C, D, G),
        by_siri(GONE, B | {"ActualArrivalTime": 4}, C | {"ExpectedArrivalTime": 40}, D, G),
    ]
)
def test_a_train_at_a_station_has_no_expected_arrival(message):
    assert taken(message).facts("1").expected_arrival is None


NO_MORE, NOT_YET = {"DepartureStatus": "cancelled"}, {"ArrivalStatus": "cancelled"}
CUT = [
    by_siri(A, B | NO_MORE, C | OFF, D | NOT_YET, G),
    by_siri(A, B | NO_MORE, C | OFF, D, G),
    by_siri(B | NO_MORE, D | NOT_YET, whole=False),
    by_gtfs(
        {"stop_sequence": 2, "arrival": {"delay": 0}, "stop_time_properties": {"pickup_type": "NONE"}},
        {"stop_sequence": 3, **SKIPPED},
        {"stop_sequence": 4, "departure": {"delay": 0}, "stop_time_properties": {"drop_off_type": "NONE"}},
    ),
    by_digitraffic(
        **{row: {"cancelled": True} for row in ("B_departure", "C_arrival", "C_departure", "D_arrival")}
    ),
]


@formats(CUT)
def test_a_cancelled_middle_is_a_gap(message):
    facts = taken(message).facts("1")
    assert (facts.span, facts.gaps, facts.skipped) == (range(5), (range(1, 4),), set())
    calls = taken(message, events=[closed("C-D", -60, 600)]).plan(5).trains[key("1")].calls
    assert [minutes(time) for time in (calls[1].departure, calls[2].arrival, calls[3].departure)] == [
        None,
        None,
        32,
    ]


@formats([by_gtfs({"stop_sequence": 3, **SKIPPED}), by_siri(A, B, C | OFF, D, G)])
@pytest.mark.parametrize(
    ("closures", "is_gap"),
    [([], False), ([closed("C-D", -60, 300)], True), ([closed("C-D", -60, 25)], False)],
    ids=["open", "closed", "opens in time"],
)
def test_a_skipped_stop_is_run_through_unless_the_line_is_closed(message, closures, is_gap):
    facts = taken(message, events=closures).facts("1")
    assert (facts.gaps, facts.skipped) == (((range(1, 4),), set()) if is_gap else ((), {2}))


EXTRA = {"ExtraCall": "true"}
NEW_WAY = (call("E", 20, 20, **EXTRA), call("F", 30, 30, **EXTRA))
REJOINED = D | {"ExpectedArrivalTime": 40, "ExpectedDepartureTime": 42}


def timed(*stops):
    return [
        {
            "stop_id": name,
            "arrival": {"scheduled_time": at(time)},
            "departure": {"scheduled_time": at(time + dwell)},
        }
        for name, time, dwell in stops
    ]


ONWARD = (("B", 10, 2), ("E", 20, 0), ("F", 30, 0), ("D", 40, 2), ("G", 50, 0))
LEFT_A = {"stop_id": "A", "departure": {"time": at(0), "uncertainty": 0}}


@pytest.mark.parametrize(
    "messages",
    [
        [by_siri(GONE, B, C | OFF, *NEW_WAY, REJOINED, G)],
        [by_siri(GONE, B, *NEW_WAY, C | OFF, REJOINED, G)],
        [by_siri(GONE, minute=1, whole=False), by_siri(B, C | OFF, *NEW_WAY, REJOINED, whole=False)],
        [by_gtfs(LEFT_A, *timed(*ONWARD), schedule_relationship="REPLACEMENT")],
        [by_gtfs(LEFT, minute=1), by_gtfs(*timed(*ONWARD), schedule_relationship="REPLACEMENT")],
        [
            by_digitraffic(
                "A 0, B 10-12, C 20, E 20, F 30, D 40-42, G 50",
                C_arrival={"cancelled": True},
                C_departure={"cancelled": True},
            )
        ],
    ],
    ids=[
        "siri",
        "siri, old way last",
        "siri in part",
        "gtfs-rt",
        "gtfs-rt, past stop dropped",
        "digitraffic",
    ],
)
def test_a_diverted_train_takes_its_new_way(messages):
    feed = taken(*messages, messages[-1])
    calls = feed.plan(5).trains[key("1")].calls
    assert [(one.station, minutes(one.arrival or one.departure)) for one in calls] == list(
        zip("ABEFDG", (0, 10, 20, 30, 40, 50), strict=True)
    )
    assert (calls[0].departure_basis, any(one.cancelled for one in calls)) == ("actual", False)


def test_a_diversion_to_another_terminus_and_back():
    diverted = by_siri(GONE, B, C | OFF, D | OFF, G | OFF, call("E", 25, **EXTRA))
    assert [one.station for one in taken(diverted).facts("1").run.calls] == list("ABE")
    facts = taken(diverted, by_siri(GONE, B, C, D, G)).facts("1")
    assert (facts.run, facts.span) == (RAILWAY.run(key("1")), range(5))


def test_a_cancelled_stop_on_the_new_way_is_skipped():
    facts = taken(by_siri(GONE, B | OFF, C | OFF, *NEW_WAY, REJOINED, G)).facts("1")
    assert ([one.station for one in facts.run.calls], facts.skipped) == (list("ABEFDG"), {1})


QUAY = b"<DepartureStopAssignment><ExpectedQuayRef>D2</ExpectedQuayRef></DepartureStopAssignment>"
MOVED = [
    by_siri(GONE, B, C, D | {"DeparturePlatformName": "2"}, G),
    by_siri(GONE, B, C, D | {"StopPointRef": "D2"}, G),
    ("siri-et", by_siri(GONE, B, C, D | {"Here": ""}, G)[1].replace(b"<Here></Here>", QUAY)),
    by_gtfs(
        {
            "stop_sequence": 4,
            "schedule_relationship": "NO_DATA",
            "stop_time_properties": {"assigned_stop_id": "D2"},
        }
    ),
    by_gtfs({"stop_sequence": 4, "stop_id": "D2", "arrival": {"delay": 0}}),
    by_digitraffic(D_arrival={"commercialTrack": "2"}),
]
AS_PLANNED = {
    "siri-et": by_siri(GONE, B, C, D | {"DeparturePlatformName": "1"}, G),
    "gtfs-rt": by_gtfs(LEFT),
    "digitraffic": by_digitraffic(version=2, D_arrival={"commercialTrack": "1"}),
}


@formats(MOVED)
def test_a_platform_change_ahead_of_the_train_is_announced_and_taken_back(message):
    assert taken(message).facts("1").announced == {3: "2"}
    assert taken(message).plan(5).trains[key("1")].calls[3].track == "2"
    assert taken(message, AS_PLANNED[message[0]]).facts("1").announced == {}


def test_the_stops_of_a_run_that_the_feed_defines_are_its_platforms():
    stops = timed(("A1", 0, 0), ("B2", 10, 2), ("D1", 35, 0))
    assert taken(by_gtfs(*stops, minute=-5, schedule_relationship="REPLACEMENT")).facts("1").announced == {
        1: "2"
    }


def test_a_platform_that_the_network_lacks_changes_nothing():
    assert taken(by_siri(GONE, B | {"ArrivalPlatformName": "9"}, C, D, G)).facts("1").announced == {}


def test_a_feed_that_repeats_a_platform_does_not_overrule_a_dispatcher():
    feed = taken(MOVED[0])
    feed.situation.apply(PlatformChange(train="1", time=at(5), station="D", call=3))
    assert feed.take(MOVED[0][1], 6) == []
