import pytest

from meetpass.feeds.siri import parse
from meetpass_engine.errors import InputError
from tests.support.feeds import Consumer, iso, journey, mapped, siri, trip
from tests.support.railway import ZONE, build

WHOLE = {"IsCompleteStopSequence": "true"}
A = {"StopPointRef": "stop-A", "AimedDepartureTime": 0}
B = {"StopPointRef": "stop-B", "AimedArrivalTime": 10, "AimedDepartureTime": 12}
C = {"StopPointRef": "stop-C", "AimedArrivalTime": 20, "AimedDepartureTime": 20}
D = {"StopPointRef": "stop-D", "AimedArrivalTime": 30}
OFF = {"Cancellation": "true"}
LATE = siri(
    4,
    journey(
        "trip-U",
        A | {"ActualDepartureTime": 3, "DeparturePlatformName": "2"},
        B | {"ExpectedArrivalTime": 14, "ExpectedDepartureTime": 15},
    ),
)


@pytest.fixture
def feed():
    return Consumer("siri-et", build(mapped("A B C D"), trip("U", "A 0, B 10-12, C 20, D 30")))


def take(feed, minute, *journeys):
    return feed.take(siri(minute, *journeys), minute)


@pytest.mark.parametrize(
    "payload",
    [
        LATE,
        b"\n" + LATE,
        LATE.decode().encode("utf-16"),
        b"\xef\xbb\xbf" + LATE,
        LATE.replace(b"<", b"<s:").replace(b"<s:/", b"</s:").replace(b"xmlns", b"xmlns:s"),
        b"<Envelope><Body>%s</Body></Envelope>" % LATE,
        LATE.replace(iso(3).encode(), b" 2025-03-04T08:03:00.250 "),
    ],
    ids=["plain", "blank line", "utf-16", "bom", "prefix", "soap", "local time"],
)
def test_recorded_calls_are_positions_and_the_next_estimate_is_a_delay(feed, payload):
    feed.take(payload, 4)
    assert (feed.reported("U"), feed.delay("U")) == ({"A departure": 3}, (1, 3))
    assert feed.facts("U").reported[1].track == "2"


def test_an_actual_time_later_than_the_delivery_is_only_a_prediction(feed):
    feed.take(siri(0, journey("trip-U", A | {"ActualDepartureTime": 9})), 20)
    assert (feed.reported("U"), feed.delay("U")) == ({}, (0, 9))


def test_a_vehicle_number_matches_only_where_the_aimed_times_agree(feed):
    assert (
        take(
            feed, 0, journey("x", A | {"AimedDepartureTime": 45, "ExpectedDepartureTime": 50}, VehicleRef="U")
        )
        == []
    )
    take(feed, 0, journey("y", A | {"ExpectedDepartureTime": 5}, VehicleRef="U"))
    assert (feed.delay("U"), list(feed.tally.unmatched_trips)) == ((0, 5), ["x"])


def test_a_train_turned_short_still_arrives_at_its_new_end(feed):
    take(feed, 0, journey("trip-U", A, B, C | OFF | {"DepartureStatus": "cancelled"}, D | OFF, **WHOLE))
    assert feed.facts("U").span == range(3)


def test_a_partial_delivery_changes_only_the_calls_that_it_has(feed):
    take(feed, 0, journey("trip-U", B | OFF))
    take(feed, 1, journey("trip-U", C | OFF))
    assert feed.facts("U").skipped == {1, 2}
    take(feed, 2, journey("trip-U", B))
    assert feed.facts("U").skipped == {2}


def test_a_cancelled_journey_stays_so_until_it_is_said_to_run(feed):
    take(feed, 0, journey("trip-U", **OFF))
    take(feed, 1, journey("trip-U", B))
    assert not feed.facts("U").span
    take(feed, 2, journey("trip-U", A, B, C, D, **WHOLE))
    assert feed.facts("U").span == range(4)


def test_an_extra_journey_is_a_new_run(feed):
    take(feed, 0, journey("relief", B, D, ExtraJourney="true", **WHOLE))
    assert [(call.station, call.stop) for call in feed.facts("relief").run.calls] == [
        ("B", "passenger"),
        ("C", "pass"),
        ("D", "passenger"),
    ]


@pytest.mark.parametrize(
    ("fault", "problem"),
    [
        ({"ActualDepartureTime": "soon"}, "ActualDepartureTime must be such as"),
        ({"ActualDepartureTime": "2025-03-04"}, "ActualDepartureTime must be such as"),
        ({"Cancellation": "yes"}, "Cancellation must be true or false, not 'yes'"),
    ],
)
def test_a_bad_journey_costs_only_itself(fault, problem):
    parsed = parse(siri(0, journey("a", A | fault), journey("b", A)), "message", ZONE)
    assert [report.trip for report in parsed.reports] == ["b"]
    assert parsed.problems[0].startswith(f"message, journey 1: {problem}")


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        (b'<!DOCTYPE Siri [<!ENTITY a "b">]>' + LATE, "DOCTYPE or entities"),
        (LATE[:-9], "not valid XML.*line 1"),
        (b'<?xml version="1.0" encoding="unheard-of"?>' + LATE, "not valid XML"),
        (b"<html><body>Sign in</body></html>", "not SIRI-ET"),
        (
            b"<Siri><Status>false</Status><ErrorCondition><Text>Over quota</Text></ErrorCondition></Siri>",
            "Over quota",
        ),
    ],
    ids=range(5),
)
def test_what_is_not_a_delivery_is_refused(payload, message):
    with pytest.raises(InputError, match=message):
        parse(payload, "message", ZONE)


@pytest.mark.parametrize(
    "mode", [{"VehicleMode": "bus"}, {"VehicleMode": "rail", "ServiceFeatureRef": "bus"}]
)
def test_a_replacement_bus_is_no_train_even_under_the_trains_number(feed, mode):
    left = A | {"ActualDepartureTime": 0}
    assert (
        take(feed, 1, journey("bus", left, B, C, D, ExtraJourney="true", VehicleRef="U", **mode, **WHOLE))
        == []
    )
    assert feed.tally.unmatched_trips == {"bus": "it is not a train"}


def test_a_train_that_is_run_as_a_bus_is_cancelled(feed):
    take(feed, 1, journey("trip-U", A | {"ActualDepartureTime": 0}, B, C, D, VehicleMode="bus", **WHOLE))
    assert (feed.facts("U").span, feed.reported("U")) == (range(0), {})


@pytest.mark.parametrize("code", ["relief", "trip-U"])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("together", [True, False])
def test_a_replacement_train_under_the_same_number_runs_in_whichever_order(feed, code, step, together):
    def relief(*calls, **fields):
        return journey(code, *calls, ExtraJourney="true", VehicleRef="U", **WHOLE, **fields)

    both = [
        relief(A | {"ExpectedDepartureTime": 4}, B, C, D, RecordedAtTime=-20),
        journey("trip-U", A, B, C, D, VehicleRef="U", RecordedAtTime=-15, **OFF, **WHOLE),
    ][::step]
    for journeys in [both, both] if together else [both[:1], both[1:]]:
        take(feed, -10, *journeys)
    assert (len(feed.situation.facts), feed.facts("U").span, feed.delay("U")) == (1, range(4), (0, 4))
    take(feed, -5, relief(A, B, C, D, **OFF))
    assert not feed.facts("U").span


def test_a_relief_train_that_refers_to_another_runs_beside_it(feed):
    take(feed, -10, journey("relief", A, B, C, D, ExtraJourney="true", VehicleJourneyRef="U", **WHOLE))
    assert sorted(key.train for key in feed.plan(-10).trains) == ["U", "relief"]


def test_times_on_a_cancelled_call_are_no_facts(feed):
    placeholder = B | OFF | {"ActualArrivalTime": -480, "ActualDepartureTime": -480}
    take(feed, 22, journey("trip-U", A, placeholder, C | {"ActualDepartureTime": 21}, D, **WHOLE))
    assert (feed.reported("U"), feed.facts("U").skipped) == ({"C departure": 21}, {1})
    assert feed.plan(22).warnings == ()


def test_a_cancellation_does_not_take_back_what_the_train_has_done(feed):
    left = A | {"ActualDepartureTime": 1}
    take(feed, 2, journey("trip-U", left, B, C, D, **WHOLE))
    take(feed, 3, journey("trip-U", *(call | OFF for call in (left, B, C, D)), **OFF, **WHOLE))
    assert feed.reported("U") == {"A departure": 1}


@pytest.mark.parametrize(
    ("times", "reported"),
    [
        ({"ExpectedArrivalTime": 11, "ExpectedDepartureTime": 13}, {"B arrival": 11, "B departure": 13}),
        ({"ExpectedArrivalTime": 11, "ExpectedDepartureTime": 16}, {"B arrival": 11}),
        ({"ActualArrivalTime": 11, "ExpectedDepartureTime": 13}, {"B arrival": 11}),
    ],
    ids=["served", "still there", "recorded on arrival"],
)
def test_a_recorded_call_with_only_expected_times_was_served(feed, times, reported):
    take(feed, 15, journey("trip-U", B | times | {"recorded": True}, C, D))
    assert (feed.reported("U"), feed.facts("U").skipped) == (reported, set())
