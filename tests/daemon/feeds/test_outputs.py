"""The plan as GTFS-Realtime and as SIRI-ET: within their rules, and read back as the same plan."""

import zipfile
from xml.etree.ElementTree import fromstring

import aiohttp
import pytest
from google.transit import gtfs_realtime_pb2 as gtfs
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass.feeds.estimated_timetable import estimated_timetable
from meetpass.feeds.trip_updates import trip_updates
from meetpass_engine.formats.importers.gtfs import read_gtfs
from meetpass_engine.formats.importers.inference import infer_railway
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import Cancellation, Delay, ExtraTrain, FixTrack, PlatformChange
from meetpass_engine.railway.timetable import Call
from tests.support.broker import broker  # noqa: F401
from tests.support.client import eventually
from tests.support.data import data_file
from tests.support.feeds import Consumer, daemon, mapped
from tests.support.gtfs import tables, write_zip
from tests.support.gtfs_rules import Rules
from tests.support.railway import at, build, closed, delayed, departed, key, situation, train

STOPS = "\n".join(
    ["stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station,platform_code"]
    + [
        row
        for index, name in enumerate("ABCDE")
        for where in [f"{name},{60 + 0.09 * index:.2f},10"]
        for row in (f"{name},{where},1,,", f"{name}1,{where},0,{name},1", f"{name}2,{where},0,{name},2")
    ]
)
TABLES = tables(
    {
        "up": "A1 7:58-8:00, B1 8:10, C1 8:20-8:23, D1 8:33, E1 8:43",
        "down": "E2 8:02, D2 8:12, C2 8:22-8:23, B2 8:33, A2 8:43",
        "fast": "A1 9:00, C1 9:18, E1 9:36",
        "local": "B1 9:50, C1 10:00",
        "exact": "A1 11:00, B1 11:10, C1 11:20, D1 11:30",
        "loose": "E2 12:00, D2 12:10, C2 12:20",
        "weekend weekends": "A1 6:00, B1 6:10, C1 6:20",
    },
    stops=STOPS,
    frequencies="trip_id,start_time,end_time,headway_secs,exact_times\n"
    "exact,11:00:00,11:40:00,1200,1\nloose,12:00:00,12:40:00,1200,0\n",
)
ENCODERS = {"gtfs-rt": trip_updates, "siri-et": estimated_timetable}
ROUTES = {"gtfs-rt": "/gtfs-rt/trip-updates", "siri-et": "/siri/et"}
NOW = -10


@pytest.fixture(scope="module")
def railways(tmp_path_factory):
    source = read_gtfs(write_zip(tmp_path_factory.mktemp("gtfs") / "feed.zip", TABLES))
    return {"whole": infer_railway(source).railway, "corridor": infer_railway(source, ("B", "D")).railway}


def about(kind, name, **fields):
    return kind(train=name, time=at(NOW), **fields)


def extra(name, *calls):
    return about(ExtraTrain, name, calls=tuple(Call(station, at(time), at(time)) for station, time in calls))


def encoded(format, railway, *events, minute=NOW):
    state = situation(railway, *events)
    revision = Planner().replan(state, at(minute))
    return revision, ENCODERS[format](revision, state)


def updates(railway, *events):
    message = gtfs.FeedMessage.FromString(encoded("gtfs-rt", railway, *events)[1])
    assert Rules(TABLES).errors(message) == []
    return {entity.id.partition("/")[2]: entity.trip_update for entity in message.entity}


def relationships(update):
    names = update.trip.ScheduleRelationship.Name, gtfs.TripUpdate.StopTimeUpdate.ScheduleRelationship.Name
    stops = {names[1](stop.schedule_relationship) for stop in update.stop_time_update}
    return names[0](update.trip.schedule_relationship), stops


DISTURBANCES = [
    delayed("up", 20, time=NOW),
    delayed("down", 9, "C", time=NOW),
    about(Cancellation, "up", skips=("C",)),
    about(Cancellation, "down", ends_at="C"),
    about(Cancellation, "local"),
    about(Cancellation, "exact-1120"),
    about(Cancellation, "loose-1220"),
    about(FixTrack, "up", id="track", station="B", track="2"),
    extra("fast", ("B", 69), ("C", 78), ("D", 87)),
    extra("weekend", ("B", 150), ("D", 170)),
    extra("special", ("D", 300), ("C", 310)),
    closed("C-D", 200, None),
    about(Cancellation, "exact-1100", gaps=(("B", "C"),)),
    about(PlatformChange, "down", station="D", track="1"),
]


@given(st.sampled_from(["whole", "corridor"]), st.sets(st.sampled_from(range(len(DISTURBANCES)))))
@settings(max_examples=25)
def test_trip_updates_keep_the_validators_rules(railways, area, chosen):
    assert len(updates(railways[area], *(DISTURBANCES[number] for number in sorted(chosen)))) >= 7


def test_the_rules_catch_what_they_are_for(railways):
    message = gtfs.FeedMessage.FromString(encoded("gtfs-rt", railways["whole"])[1])
    out = {entity.id.partition("/")[2]: entity.trip_update for entity in message.entity}
    out["up"].trip.start_time = "08:00:00"
    out["exact-1100"].trip.start_time = "11:10:00"
    out["loose-1200"].trip.schedule_relationship = gtfs.TripDescriptor.SCHEDULED
    out["down"].stop_time_update[0].stop_id = "nowhere"
    assert {error[:4] for error in Rules(TABLES).errors(message)} == {"E023", "E019", "E013", "E011", "E045"}


def test_a_real_timetables_trip_updates_keep_the_rules_too():
    path = data_file("gtfs/caltrain.zip")
    with zipfile.ZipFile(path) as archive:
        rules = Rules(
            {name.removesuffix(".txt"): archive.read(name).decode("utf-8-sig") for name in archive.namelist()}
        )
    railway, now = infer_railway(read_gtfs(path)).railway, 1699459200
    state = situation(railway)
    state.since = now
    revision = Planner(PlanningOptions(horizon_s=3600, silent_trains="run")).replan(state, now)
    message = gtfs.FeedMessage.FromString(trip_updates(revision, state))
    assert (len(message.entity) > 10, rules.errors(message)) == (True, [])


@pytest.mark.parametrize("name", ["up", "down", "local"])
def test_only_a_trip_that_is_wholly_in_the_network_is_called_cancelled(railways, name):
    event = about(Cancellation, name)
    assert relationships(updates(railways["whole"], event)[name]) == ("CANCELED", set())
    part = ("CANCELED", set()) if name == "local" else ("SCHEDULED", {"SKIPPED"})
    assert relationships(updates(railways["corridor"], event)[name]) == part


def test_nor_is_one_that_leaves_it_where_no_train_enters(tmp_path):
    one_way = tables({"up": "A1 8:00, B1 8:10, C1 8:20, D1 8:30"}, stops=STOPS)
    railway = infer_railway(read_gtfs(write_zip(tmp_path / "feed.zip", one_way)), ("A", "C")).railway
    message = gtfs.FeedMessage.FromString(encoded("gtfs-rt", railway, about(Cancellation, "up"))[1])
    assert relationships(message.entity[0].trip_update) == ("SCHEDULED", {"SKIPPED"})


def test_only_a_trip_that_is_wholly_in_the_network_is_replaced(railways):
    whole = updates(railways["whole"], extra("fast", ("A", 60), ("B", 69), ("C", 78), ("E", 96)))["fast"]
    assert relationships(whole)[0] == "REPLACEMENT"
    assert [stop.stop_id for stop in whole.stop_time_update] == ["A1", "B1", "C1", "E1"]
    part = updates(railways["corridor"], extra("fast", ("B", 69), ("C", 78), ("D", 87)))["fast"]
    assert (relationships(part)[0], [stop.stop_id for stop in part.stop_time_update]) == ("SCHEDULED", ["C1"])


def test_a_platform_change_is_an_assigned_stop(railways):
    stops = updates(railways["whole"], about(FixTrack, "up", id="t", station="B", track="2"))[
        "up"
    ].stop_time_update
    assert [stop.stop_time_properties.assigned_stop_id for stop in stops] == ["", "B2", "", "", ""]


def test_siri_has_the_profiles_elements_in_the_schemas_order(railways):
    events = (
        departed("up", "A", 2),
        about(Cancellation, "up", ends_at="D"),
        extra("a&b", ("D", 300), ("C", 310)),
    )
    root = fromstring(encoded("siri-et", railways["whole"], *events, minute=3)[1])
    assert all(element.tag.startswith("{http://www.siri.org.uk/siri}") for element in root.iter())

    def shape(element):
        return " ".join(child.tag.partition("}")[2] for child in element)

    journeys = {one.findtext("{*}VehicleRef"): one for one in root.findall(".//{*}EstimatedVehicleJourney")}
    up = journeys["up"]
    assert shape(up) == (
        "RecordedAtTime LineRef DirectionRef FramedVehicleJourneyRef Cancellation VehicleMode OriginName "
        "DestinationName DataSource VehicleRef RecordedCalls EstimatedCalls IsCompleteStopSequence"
    )
    assert shape(up.find(".//{*}RecordedCall")).endswith(
        "DeparturePlatformName ActualDepartureTime DepartureStatus DepartureBoardingActivity"
    )
    *_, turned, cancelled = up.findall(".//{*}EstimatedCall")
    assert [
        turned.findtext(f"{{*}}{name}") for name in ("ArrivalStatus", "DepartureStatus", "Cancellation")
    ] == [
        "delayed",
        "cancelled",
        None,
    ]
    assert (cancelled.findtext("{*}Cancellation"), up.findtext("{*}DestinationName")) == ("true", "D")
    added = journeys["a_b"]
    assert (added.findtext("{*}EstimatedVehicleJourneyCode"), added.findtext("{*}ExtraJourney")) == (
        "a&b",
        "true",
    )


def public(revision):
    """Each train's times, cancellations and platforms at its passenger stops."""
    return {
        name.train: [
            (call.station, "cancelled")
            if call.cancelled
            else (call.station, call.arrival or call.departure, call.departure or call.arrival, call.track)
            for call, planned in zip(one.calls, one.run.calls, strict=True)
            if planned.stop == "passenger"
        ]
        for name, one in revision.trains.items()
    }


SCENES = {
    "the meet moves": [delayed("up", 20, time=NOW)],
    "a delay further on": [delayed("down", 9, "D", time=NOW), delayed("fast", 7, "C", time=NOW)],
    "a closure": [closed("C-D", 70, 100)],
    "cancellations": DISTURBANCES[2:7],
    "starts short": [about(Cancellation, "up", starts_at="C")],
    "a cancelled middle": [about(Cancellation, "up", gaps=(("B", "D"),))],
    "one section cancelled": [about(Cancellation, "down", gaps=(("C", "B"),))],
    "platforms": [
        about(PlatformChange, "up", station="C", track="2"),
        about(PlatformChange, "down", station="C", track="1"),
        about(FixTrack, "local", id="track", station="B", track="2"),
    ],
    "an extra train": [extra("special", ("D", 300), ("C", 310))],
    "another stop": [extra("fast", ("A", 60), ("B", 69), ("C", 78), ("E", 96))],
}


@pytest.mark.parametrize("format", ENCODERS)
@pytest.mark.parametrize("scene", SCENES)
def test_an_output_read_back_gives_the_same_plan_and_then_the_timetable_again(railways, format, scene):
    reader = Consumer(format, railways["whole"])
    for minute, events in ((NOW, SCENES[scene]), (NOW + 1, ())):
        revision, payload = encoded(format, railways["whole"], *events, minute=minute)
        reader.take(payload, minute)
        expected, got = public(revision), public(reader.plan(minute))
        # SIRI has no way to say that an extra journey was never meant.
        assert {name: got[name] for name in expected} == expected
        assert got.keys() == expected.keys() or (format, scene) == ("siri-et", "an extra train")


@pytest.mark.parametrize("format", ENCODERS)
@pytest.mark.parametrize("news", [{"arrival": at(35)}, {"stopped": True}], ids=["late", "stopped"])
def test_a_train_that_holds_the_line_is_read_back_as_such(railways, format, news):
    events = departed("up", "A", 0), departed("down", "E", 2), Delay(train="up", time=at(4), **news)
    revision, payload = encoded(format, railways["whole"], *events, minute=5)
    reader = Consumer(format, railways["whole"])
    reader.take(payload, 5)
    assert public(reader.plan(5)) == public(revision)


@pytest.mark.parametrize("format", ENCODERS)
def test_a_corridors_output_is_read_back_too(railways, format):
    events = [delayed("up", 20, time=NOW), about(Cancellation, "fast"), about(Cancellation, "exact-1120")]
    revision, payload = encoded(format, railways["corridor"], *events)
    reader = Consumer(format, railways["corridor"])
    reader.take(payload, NOW)
    assert public(reader.plan(NOW)) == public(revision)


@pytest.mark.parametrize("format", ENCODERS)
async def test_a_second_daemon_follows_the_first(tmp_path, broker, format):  # noqa: F811
    """On a timetable that was written by hand, and has no stop ids."""
    railway = build(
        mapped("A B C D"),
        train("1", "A 0, B 10-12, C 20, D 30"),
        train("2", "D 60, C 70, B 80, A 90"),
        train("3", "A 120, D 150"),
    )
    events = [
        departed("1", "A", 3),
        Delay(train="1", time=at(4), delay_s=600, station="C"),
        about(Cancellation, "2", ends_at="B"),
        about(Cancellation, "3"),
        about(PlatformChange, "2", station="C", track="2"),
    ]

    def times(service):
        return {name: [stop[:3] for stop in stops] for name, stops in public(service.latest.revision).items()}

    async with daemon(tmp_path / "first", broker.url, railway=railway, minute=5) as first:
        await first.submit_events(events, "test")
        await first.settled()
        feed = {"format": format, "url": first.http_url + ROUTES[format], "interval_s": 0.1}
        async with daemon(
            tmp_path / "second", broker.url, feed, railway=railway, minute=5, area="next"
        ) as second:
            await eventually(lambda: second.latest and times(second) == times(first))
            assert second.latest.revision.trains[key("1")].calls[2].departure == at(30)
            await eventually(lambda: second.latest.revision.trains[key("2")].calls[1].track == "2")


async def test_two_versions_of_the_output_never_share_a_timestamp(tmp_path, broker):  # noqa: F811
    stamps = []
    async with daemon(tmp_path, broker.url) as service, aiohttp.ClientSession() as session:
        for minutes in (5, 6, 7):
            await service.submit_events([delayed("1", minutes)], "test")
            await service.settled()
            async with session.get(service.http_url + ROUTES["gtfs-rt"]) as answer:
                message = gtfs.FeedMessage.FromString(await answer.read())
            assert message.entity[0].trip_update.stop_time_update[0].departure.delay == 60 * minutes
            assert message.header.timestamp <= service.now()
            stamps.append(message.header.timestamp)
    assert stamps == sorted(set(stamps))
