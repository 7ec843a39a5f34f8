"""A feed's age by its own timestamps. The corridor's trains run from minute 0 to 43."""

import pytest

from meetpass.feeds.health import Health
from meetpass.feeds.parsing import parse
from meetpass.feeds.tally import Tally
from tests.support.feeds import corridor, digitraffic, gtfs_rt, journey, siri, update
from tests.support.railway import ZONE, at

RAILWAY = corridor()


def measured(minute):
    return {"trip_update": update("1")["trip_update"] | {"timestamp": at(minute)}}


def judged(format, payload, minute):
    """Its age in minutes, and whether that is a problem."""
    health = Health(900, Tally())
    health.note_message(parse(format, payload, "message", ZONE), at(minute))
    return health.age_s(at(minute)) / 60, bool(health.problems(RAILWAY, at(minute))["data"])


@pytest.mark.parametrize(
    ("format", "payload"),
    [
        ("gtfs-rt", gtfs_rt(-330)),
        ("gtfs-rt", gtfs_rt(30, measured(-330))),
        ("siri-et", siri(-330)),
        ("siri-et", siri(30, journey("1", RecordedAtTime=-330))),
        ("digitraffic", digitraffic(7, "X 0, Y 9", rows={"X departure": {"actual": -330}})),
    ],
    ids=["header", "trip", "delivery", "journey", "actual time"],
)
def test_data_that_is_six_hours_old_is_seen_to_be_so(format, payload):
    assert judged(format, payload, 30) == (360, True)


def test_old_trips_in_a_new_message_are_no_fault_while_no_train_runs():
    assert judged("gtfs-rt", gtfs_rt(400, measured(40)), 400) == (360, False)


def test_a_timestamp_from_the_future_does_not_keep_a_feed_fresh():
    health = Health(900, Tally())
    health.note_message(parse("gtfs-rt", gtfs_rt(9000), "message", ZONE), at(0))
    assert (health.age_s(at(20)), bool(health.problems(RAILWAY, at(20))["data"])) == (1200, True)
