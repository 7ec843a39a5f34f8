import datetime as dt
import zipfile

import pytest

from meetpass_engine.errors import InputError
from meetpass_engine.formats.importers.gtfs import read_gtfs
from meetpass_engine.formats.importers.inference import infer_railway
from meetpass_engine.formats.railway_files import load_railway, write_railway
from meetpass_engine.formats.timetable_file import timetable_text
from meetpass_engine.railway.rules import Turnaround
from meetpass_engine.railway.timetable import Train
from tests.support.gtfs import imported, tables, write_zip
from tests.support.railway_files import contents

RUN = "A 8:00, B 8:10"
ROUTES = (
    "route_id,route_short_name,route_type\nrail,R1,2\nfast,F,102\nrb,RB,714\nbus,5,3\nmetro,M,1\nboat,B,4"
)
MODES = {
    f"{route} daily {route}": f"A {hour}:00, B {hour}:10"
    for hour, route in enumerate(("rail", "fast", "rb", "bus", "metro", "boat"))
}


def test_only_rail_is_taken_and_the_rest_is_counted(tmp_path):
    result = imported(tmp_path, MODES, routes=ROUTES)
    assert [(train.id, train.category) for train in result.railway.trains] == [("rail", "R1"), ("fast", "F")]
    for why in ("by replacement bus", "by bus", "not by rail", "by metro or tram, which --route can choose"):
        assert f"Left out 1 trip {why}" in result.summary


def test_routes_are_chosen_by_id_or_name(tmp_path):
    assert set(imported(tmp_path, MODES, chosen=["fast", "m"], routes=ROUTES).railway.by_id) == {
        "fast",
        "metro",
    }
    with pytest.raises(InputError, match=r"did you mean 'fast'\?\n.*'rb' is not a rail route"):
        imported(tmp_path, MODES, chosen=["fsat", "rb"], routes=ROUTES)


def test_platforms_become_tracks_of_a_station_with_a_readable_id(tmp_path):
    stops = (
        "stop_id,stop_name,stop_lat,stop_lon,parent_station,platform_code\n"
        "p:1,Ås Fjord Rail Station,60,10,,\nq:1,,,,p:1,1a\nq:2,,,,p:1,2\nq:9,,,,p:1,9\n"
        "n,Lund/Moss northbound,60.1,10,,\ns,Lund/Moss southbound,60.1001,10,,\nfar,Ås,60.2,10,,"
    )
    trips = {"U": "q:1 8:00, n 8:10, far 8:20", "V": "s 9:00, q:2 9:10-9:30", "W": "s 9:10, q:2 9:20"}
    railway = imported(tmp_path, trips, stops=stops).railway
    network = railway.network
    assert {station.aliases for station in network.stations} == {
        ("p:1", "q:1", "q:2", "q:9"),
        ("n", "s"),
        ("far",),
    }
    assert set(network.by_id) == {"Ås", "Lund-Moss", "Ås 2"}
    assert [track.id for track in network.station("q:9").tracks] == ["1a", "2"]
    first = railway.by_id["U"][0].calls[0]
    assert (first.track, first.stop_id, first.sequence) == ("1a", "q:1", 0)
    # V still stands on track 2 when W comes.
    assert [railway.by_id[train][0].calls[-1].track for train in "VW"] == ["2", None]


def test_calendar_and_exceptions(tmp_path):
    exceptions = "service_id,date,exception_type\nweekdays,20250304,2\nweekdays,20250308,1\nfair,20250309,1"
    trips = {"U weekdays": RUN, "F fair": "A 9:00, B 9:10", "N none": RUN}
    result = imported(tmp_path, trips, calendar_dates=exceptions)
    days = [
        [run.key.train for run in result.railway.runs_on(dt.date(2025, 3, day))] for day in (3, 4, 8, 9, 15)
    ]
    assert days == [["U"], [], ["U"], ["F"], []]
    assert "Left out 1 trip with no service day" in result.summary


def test_frequencies_give_a_train_for_each_start(tmp_path):
    often = "trip_id,start_time,end_time,headway_secs\nU,23:00:00,24:30:00,1800"
    trains = imported(tmp_path, {"U": RUN}, frequencies=often).railway.trains
    assert [(t.id, t.trip_id, t.calls[1].arrival_s // 60) for t in trains] == [
        ("U-2300", "U", 1390),
        ("U-2330", "U", 1420),
        ("U-2400", "U", 1450),
    ]


def test_a_corridor_keeps_each_true_start(tmp_path):
    often = "trip_id,start_time,end_time,headway_secs\nU,08:00:00,08:30:00,1200"
    trips = {"U": "A 0:00, B 0:20, C 0:30", "V": "A 9:00, B 9:20, C 9:30"}
    railway = imported(tmp_path, trips, ("B", "C"), frequencies=often).railway
    write_railway(railway, tmp_path / "n", tmp_path / "t")
    trains = load_railway(tmp_path / "n", tmp_path / "t").trains
    assert [(t.start_s // 60, t.calls[0].departure_s // 60) for t in trains] == [
        (480, 500),
        (500, 520),
        (540, 560),
    ]


def test_the_feeds_ids_are_kept_letter_for_letter(tmp_path):
    trips = {"101.0 daily 7.0": "1.0 8:00, 1 8:10", "101 daily 7.0": "1 9:00, 1.0 9:10"}
    stops, routes = "stop_id,stop_name\n1.0,A\n1,B", "route_id,route_type\n7.0,2.0"
    write_railway(
        imported(tmp_path, trips, stops=stops, routes=routes).railway, tmp_path / "n", tmp_path / "t"
    )
    trains = load_railway(tmp_path / "n", tmp_path / "t").trains
    assert [(t.trip_id, t.route_id, t.calls[0].stop_id) for t in trains] == [
        ("101.0", "7.0", "1.0"),
        ("101", "7.0", "1"),
    ]


def test_blocks_give_turnarounds(tmp_path):
    trips = {
        "U daily rail x": RUN,
        "V weekdays rail x": "B 8:12, A 8:22",
        "W weekends rail x": "B 9:00, A 9:10",
        "Y daily rail x": "C 10:00, B 10:10",
    }
    turnarounds = imported(tmp_path, trips).railway.network.turnarounds
    assert turnarounds == (Turnaround("U", "V", 120), Turnaround("U", "W", 180))


def test_ids_are_unique_on_each_day(tmp_path):
    trips = {name: f"A {hour}:00, B {hour}:10" for hour, name in enumerate("abcd", 8)}
    listed = "trip_id,route_id,service_id,trip_short_name\n"
    listed += "a,rail,weekdays,1\nb,rail,weekends,1\nc,rail,daily,2\nd,rail,daily,2"
    feed = write_zip(tmp_path / "feed.zip", tables(trips) | {"trips": listed})
    assert [train.id for train in infer_railway(read_gtfs(feed)).railway.trains] == [
        "1",
        "1",
        "2-1000",
        "2-1100",
    ]


def ids(folder, rows, previous=()):
    """`rows` are "trip_id,trip_short_name,trip_headsign"."""
    trips = {row.split(",")[0]: f"A {hour}:00, B {hour}:10" for hour, row in enumerate(rows, 8)}
    listed = "\n".join(
        ["route_id,service_id,trip_id,trip_short_name,trip_headsign", *(f"rail,daily,{r}" for r in rows)]
    )
    source = read_gtfs(write_zip(folder / "feed.zip", tables(trips) | {"trips": listed}))
    return [train.id for train in infer_railway(source, previous=previous).railway.trains]


@pytest.mark.parametrize(
    ("rows", "numbers"),
    [
        (["701,RE,North", "703,RE,North", "55,IC,North"], ["701", "703", "55"]),
        (["701,S 1,North", "703,S 1,North", "705,S 1,North"], ["701", "703", "705"]),
        (["a,,8412", "b,TER,8414"], ["8412", "8414"]),
        (["1,IC 114 Aurora /131,", "2,1045 to Hill,", "3,2B45,"], ["IC 114", "1045", "2B45"]),
        (["long-prefix:journey:7-610,,", "long-prefix:journey:0900,,"], ["610", "long-prefix:journey:0900"]),
        (["a,Aurora,", "b,Borealis,"], ["Aurora", "Borealis"]),
    ],
)
def test_the_train_number_is_found_wherever_the_feed_has_it(tmp_path, rows, numbers):
    assert ids(tmp_path, rows) == numbers


def test_trips_that_were_imported_before_keep_their_ids(tmp_path):
    before = [Train("RE-0800", (), trip_id="701"), Train("IC 5 Aurora", (), trip_id="gone")]
    assert ids(tmp_path, ["701,RE,", "703,RE,", "x,IC 5 Aurora,"], before) == [
        "RE-0800",
        "703",
        "IC 5 Aurora",
    ]


def test_a_copy_of_a_trip_is_no_second_line(tmp_path):
    result = imported(tmp_path, {"U weekdays": "A 8:00, B 8:10, C 8:20", "copy": RUN})
    assert {section.tracks for section in result.railway.network.sections} == {1}
    days = [[run.key.train for run in result.railway.runs_on(dt.date(2025, 3, day))] for day in (7, 8)]
    assert days == [["U"], ["copy"]]


def test_odd_trips_are_repaired_or_named(tmp_path):
    trips = {
        "untimed": "A 8:00, B, C 8:20",
        "midnight": "A 23:55, B 0:05",
        "backwards": "A 9:00, B 8:00",
        "lost": "A 10:00, Z 10:10",
        "still": "A 11:00, A 11:05",
    }
    result = imported(tmp_path, trips)
    assert [(t.id, t.calls[1].arrival_s, t.calls[1].stop) for t in result.railway.trains] == [
        ("untimed", 8 * 3600 + 600, "passenger"),
        ("midnight", 24 * 3600 + 300, "passenger"),
    ]
    assert (
        "Left out 3 unusable trips: lost (stop_times.txt, line 10: stop 'Z' is not in" in result.summary[-1]
    )


def test_hostile_names_survive_the_files(tmp_path):
    stops = 'stop_id,stop_name\nA,"=cmd|""x"" \\ \x07"\nB,"two\nlines # [x]"'
    railway = imported(
        tmp_path, {"@U": RUN}, stops=stops, routes='route_id,route_type,route_short_name\nrail,2,"a.b ""c"""'
    ).railway
    write_railway(railway, tmp_path / "n", tmp_path / "t")
    assert contents(load_railway(tmp_path / "n", tmp_path / "t")) == contents(railway)
    assert "\n'@U,\"'=cmd" in (tmp_path / "t").read_text()


@pytest.mark.parametrize(
    "form", ["nested", "folder", "utf-8-sig", "utf-16", "semicolons", "sloppy", "title", "sep"]
)
def test_a_feed_is_read_however_it_is_packed(tmp_path, form):
    feed = tables({"U": RUN})
    clean = timetable_text(infer_railway(read_gtfs(write_zip(tmp_path / "clean.zip", feed))).railway.trains)
    if form == "semicolons":
        feed = {name: text.replace(",", ";") for name, text in feed.items()}
    if form == "title":
        feed = {name: f"Export of {name}, by stop_id; draft\n,,\n{text}" for name, text in feed.items()}
    if form == "sep":
        feed = {name: "sep=;\n" + text.replace(",", ";") for name, text in feed.items()}
    if form == "sloppy":
        feed["calendar"] = feed["calendar"].replace("1,", "1.0,")
        feed = {
            name: "\r\n" + text.replace(",", ", ").replace("_id", "_ID") + "\r\n\r\n"
            for name, text in feed.items()
        }
    encoding = form if form.startswith("utf") else "utf-8"
    path = write_zip(tmp_path / "feed.zip", feed, "export/gtfs/" if form == "nested" else "", encoding)
    if form == "folder":
        with zipfile.ZipFile(path) as archive:
            archive.extractall(path := tmp_path / "unpacked")
    assert timetable_text(infer_railway(read_gtfs(path)).railway.trains) == clean


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"stops": None, "calendar": None}, "having no stops.txt, calendar.txt or calendar_dates.txt"),
        ({"routes": "route_id,route_type\nrail,3"}, "it has no rail routes; route_type is 3"),
        ({"routes": "route_id,route_type\nrail,train"}, "routes.txt, line 2: route_type 'train'"),
        (
            {"trips": "trip_id,route_id,servise_id"},
            "line 1: there is no column service_id; is it 'servise_id'",
        ),
        ({"agency": "agency_timezone\nEurope/Olso"}, "did you mean 'Europe/Oslo'"),
        (
            {"calendar_dates": "service_id,date,exception_type\ndaily,20250231,1"},
            "line 2: there is no such date",
        ),
        ({"frequencies": "trip_id,start_time,end_time,headway_secs\nU,8:00,9:00,0"}, "headway_secs must be"),
        ({"stop_times": "\n" * 17 * 2**20}, "as a zip bomb does"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        read_gtfs(write_zip(tmp_path / "feed.zip", tables({"U": RUN}) | change))


def test_a_download_that_was_cut_short_is_refused(tmp_path):
    path = write_zip(tmp_path / "feed.zip", tables({"U": RUN}))
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="not a zip file, or it is cut short"):
        read_gtfs(path)
