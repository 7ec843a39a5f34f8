"""Real feeds, on railways imported from the real timetables."""

import datetime as dt
from dataclasses import replace
from functools import cache

import pytest
from google.transit import gtfs_realtime_pb2 as gtfs

from meetpass.feeds.trip_updates import trip_updates
from meetpass.messages import parse_instant
from meetpass.replay.recordings import load_recording
from meetpass.replay.runner import Pace, Replay
from meetpass.replay.timeline import timeline
from meetpass_engine.formats.importers.digitraffic import read_digitraffic
from meetpass_engine.formats.importers.gtfs import read_gtfs
from meetpass_engine.formats.importers.inference import infer_railway
from meetpass_engine.live.options import PlanningOptions
from tests.support.data import data_file
from tests.support.feeds import check_required_fields

PREDICTED = PlanningOptions(silent_trains="run", horizon_s=3600)


def snapshots():
    return sorted(data_file("digitraffic").glob("live-trains_*"))


@cache
def finland(between=None):
    return infer_railway(finnish_source(), between).railway


@cache
def finnish_source():
    return read_digitraffic(snapshots(), data_file("digitraffic/stations.json"))


@cache
def finnish_moments():
    return timeline(load_recording(path, finland(("YV", "OL"))) for path in snapshots())


def finished(replay):
    *_, (_, last) = replay.revisions()
    report = replay.report()
    assert (report["failures"], report["rejections"]) == ([], {})
    return report, last


def test_every_finnish_actual_time_is_revealed_once_and_never_early():
    revealed = [
        (moment.time, timing.actual)
        for moment in finnish_moments()
        if not moment.news.whole
        for stop in moment.news.stops
        for timing in stop.timings
        if timing.actual
    ]
    assert len(revealed) == 9527
    assert all(time >= actual for time, actual in revealed)
    assert sum(time == actual for time, actual in revealed) > 0.98 * len(revealed)


@pytest.mark.parametrize("between", [("KUO", "ILM"), ("YV", "OL"), ("OL", "KEM")], ids="-".join)
def test_a_finnish_corridor_replays_with_no_failed_check(between):
    railway = finland(between)
    moments = [moment for moment in finnish_moments() if moment.news.trip in railway.by_id]
    replay = Replay(railway, moments, PlanningOptions(), Pace(step_s=600, period_s=1800, iterations=0))
    report, _ = finished(replay)
    assert report["revisions"] > 30
    assert sum(len(facts.reported) for facts in replay.situation.facts.values()) > 50


def test_the_whole_finnish_network_replays_with_no_failed_check():
    start = parse_instant("2025-02-17T00:00Z")
    pace = Pace(step_s=60, iterations=0, start=start, end=start + 180)
    report, last = finished(Replay(finland(), finnish_moments(), PlanningOptions(horizon_s=3600), pace))
    assert report["revisions"] >= 3
    assert sum(train.status == "running" for train in last.trains.values()) > 20


def test_caltrains_trip_updates_and_positions_all_apply():
    railway = infer_railway(read_gtfs(data_file("gtfs/caltrain.zip"))).railway
    paths = [data_file(f"gtfs-rt/caltrain-{name}.pb") for name in ("trip-updates", "vehicle-positions")]
    replay = Replay.of(
        railway, [load_recording(path, railway) for path in paths], PREDICTED, Pace(iterations=0)
    )
    report, last = finished(replay)
    facts = replay.situation.facts.values()
    assert (report["matched"], report["unmatched"], report["stops_outside"]) == (33, 0, 0)
    assert (sum(bool(one.delay) for one in facts), sum(bool(one.sighting) for one in facts)) == (19, 14)
    assert not any(one.positions for one in facts)

    message = gtfs.FeedMessage.FromString(trip_updates(last, replay.situation))
    check_required_fields(message)
    ours = {
        (
            update.trip.trip_id,
            update.trip.start_date,
            update.trip.start_time,
            stop.stop_sequence,
            stop.stop_id,
        )
        for update in (entity.trip_update for entity in message.entity)
        for stop in update.stop_time_update
    }
    for update in (
        entity.trip_update for entity in gtfs.FeedMessage.FromString(paths[0].read_bytes()).entity
    ):
        trip, stop = update.trip, update.stop_time_update[-1]
        if stop.arrival.time < last.generated_at + 3600:
            assert (trip.trip_id, trip.start_date, trip.start_time, stop.stop_sequence, stop.stop_id) in ours


def test_the_bane_nor_journeys_that_match_all_apply():
    source = read_gtfs(data_file("gtfs/norway-nsb.zip"))
    days = (dt.date(2018, 8, 27), dt.date(2018, 8, 28))
    running = [trip for trip in source.trips if any(day in trip.days for day in days)]
    railway = infer_railway(replace(source, trips=running)).railway
    recording = load_recording(data_file("siri/banenor-et_2018-08-28.xml"), railway)
    sent = recording.reports[0].time
    replay = Replay.of(railway, [recording], PREDICTED, Pace(iterations=0, start=sent))
    report, last = finished(replay)
    trips = {train.trip_id for train in railway.trains}
    matching = {one.trip for one in recording.reports} & trips
    applied = {one.run.train.trip_id for one in replay.situation.facts.values() if one.reported or one.delay}
    assert (len(matching), matching - applied) == (88, set())
    assert len(report["unmatched_trips"]) == 144 - len(applied)
    assert all(one.time <= sent for facts in replay.situation.facts.values() for one in facts.positions)
    check_required_fields(gtfs.FeedMessage.FromString(trip_updates(last, replay.situation)))
