"""Putting an import right. Stations A, B, C and D lie 10 km apart on one line."""

import json
from xml.etree import ElementTree

import pytest

from meetpass.cli import importing
from meetpass.settings import load_settings
from meetpass_engine.railway.network import District
from tests.support.gtfs import tables, write_zip
from tests.support.osm import Drawing

TRIPS = {"U": "A 8:00, B 8:20, C 8:30, D 8:40", "V": "B 8:00, A 8:20"}
"""The two meet half way between A and B."""


@pytest.fixture
def imports(meetpass, tmp_path):
    def run(*options, trips=TRIPS, **others):
        feed = write_zip(tmp_path / "feed.zip", tables(trips, **others))
        return meetpass("import", "gtfs", feed, "--output", tmp_path / "line", *options)

    return run


def railway(folder):
    return load_settings(folder / "line/meetpass.toml", {}).load_railway()


def picture(folder):
    network = railway(folder).network
    words = [f"A{len(network.station('A').tracks)}"]
    for name in (way := network.route("A", "D"))[1:]:
        lines = network.section(way[way.index(name) - 1], name).tracks
        words += ["-=##"[lines - 1], f"{name}{len(network.station(name).tracks)}"]
    return " ".join(words)


def check(meetpass, folder):
    return meetpass("check", "--config", folder / "line/meetpass.toml")


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ("double from A to C", "A2 = B2 = C2 - D1"),
        ("Double track between a and b.", "A2 = B2 - C1 - D1"),
        ("no such loop: A-B loop", "A2 = B2 - C1 - D1"),
        ("no loops from A to D", "A2 = B2 - C1 - D1"),
        ("single from A to D", "A1 - A-B loop2 - B1 - C1 - D1"),
        ("a loop at C", "A1 - A-B loop2 - B1 - C2 - D1"),
        ("3 tracks at D", "A1 - A-B loop2 - B1 - C1 - D3"),
        ("loop between C and D", "A1 - A-B loop2 - B1 - C1 - C-D loop2 - D1"),
        ("loop between D and A at 25,5 km named Mill and Weir", "A1 - Mill and Weir2 - B1 - C1 - D1"),
    ],
)
def test_a_correction_is_applied_and_survives_the_next_import(meetpass, imports, tmp_path, said, expected):
    imports()
    config = tmp_path / "line/meetpass.toml"
    config.write_text(settings := config.read_text().replace("1883", "1884"))
    assert imports("--correct", said).status == 0
    assert picture(tmp_path) == expected
    later = {name: calls.replace(" 8:", " 9:") for name, calls in TRIPS.items()}
    assert imports(trips=later).status == 0
    assert (picture(tmp_path), config.read_text(), check(meetpass, tmp_path).status) == (
        expected,
        settings,
        0,
    )


def test_trains_meet_elsewhere_when_a_station_has_no_loop(meetpass, imports, tmp_path):
    trips = {"S": "A 6:00, B 6:10, C 6:20, D 6:30", "X": "A 9:00, D 9:30", "Y": "D 9:10, A 9:40"}
    imports("--correct", "no loop at C", "--correct", "loop between B and C at 8 km", trips=trips)
    assert (picture(tmp_path), check(meetpass, tmp_path).status) == ("A1 - B1 - B-C loop2 - C1 - D1", 0)


def test_a_users_word_stands_against_the_timetable_and_the_map(meetpass, imports, tmp_path):
    osm = Drawing().loop(4.7, 5.3).save(tmp_path / "map.json")
    outcome = imports(
        "--osm",
        osm,
        "--correct",
        "no loop at A-B loop",
        "--correct",
        "single from A to B",
        "--correct",
        "no loops from A to B",
    )
    assert "  A-B: 2 lines, as U and V meet here after 08:00; you gave 1" in outcome.out
    assert (picture(tmp_path), check(meetpass, tmp_path).status) == ("A1 - B1 - C1 - D1", 1)
    assert "OpenStreetMap contributors, ODbL" in (tmp_path / "line/network.toml").read_text()
    # Without the map, its tracks would be lost.
    assert imports().status == 2


@pytest.mark.parametrize(
    ("said", "cause"),
    [
        ("double from A to Cc", "no train calls at 'Cc'; did you mean 'C'?"),
        ("dubble from A to C", "'dubble from A to C' is not understood; write such as"),
        ("loop between A and D", "B lies between them; say where the loop is"),
        ("loop between A and B at 40 km", "that is not between two stations on the 10.0 km from A to B"),
        ("loop between A and B named C", "'C' is the name of a station already"),
        ("0 tracks at A", "the number must be from 1 to 100"),
        ("format 2", "this release reads format 1, not 2"),
    ],
)
def test_a_bad_correction_is_refused_with_its_line(imports, tmp_path, said, cause):
    (tmp_path / "line").mkdir()
    (tmp_path / "line/corrections.txt").write_bytes(f"# Mine\r\n{said}\r\n".encode("utf-16"))
    outcome = imports()
    assert (outcome.status, sorted(path.name for path in (tmp_path / "line").iterdir())) == (
        2,
        ["corrections.txt"],
    )
    assert f"corrections.txt, line 2: {cause}" in outcome.err


def test_a_loop_that_is_deleted_by_hand_stays_deleted(meetpass, imports, tmp_path):
    imports()
    (tmp_path / "line/network.toml").write_text(
        edited := """timezone = "Europe/Oslo"
stations = [{ id = "A" }, { id = "B" }, { id = "Mill" }, { id = "Town", aliases = ["C"] }, { id = "D" }]
sections = [
    { from = "A", to = "B", tracks = 2 },
    { from = "B", to = "Mill" }, { from = "Mill", to = "Town" }, { from = "Town", to = "D" },
]
"""
    )
    assert check(meetpass, tmp_path).status == 0
    assert imports("--timetable-only", trips=TRIPS | {"W": "C 8:20, B 8:30"}).status == 0
    assert ((tmp_path / "line/network.toml").read_text(), check(meetpass, tmp_path).status) == (edited, 0)
    assert [call.station for call in railway(tmp_path).by_id["U"][0].calls] == ["A", "B", "Mill", "Town", "D"]
    outcome = imports("--timetable-only", trips={"U": "C 8:00, D 8:10", "V": "D 8:00, C 8:10"})
    assert "too few lines, blocks or tracks for this timetable: D-Town\n" in outcome.out
    outcome = imports("--timetable-only", trips={"U": "D 8:00, E 8:10"})
    assert (outcome.status, "the network does not have: E" in outcome.err) == (2, True)


def test_a_new_timetable_renews_the_inferred_rules_and_keeps_the_users(imports, tmp_path):
    out, back = "A 8:00, B 8:10", "B 8:30, A 8:40"
    imports(trips={"U daily rail x": out, "V daily rail x": back, "W": "A 9:00, B 9:10"})
    network = tmp_path / "line/network.toml"
    network.write_text(network.read_text() + '\n[[connections]]\nfeeder = "U"\ntrain = "W"\nstation = "A"\n')
    trips = {"U daily rail x": out, "V2 daily rail x": back, "W": "A 9:00, B 9:10"}
    assert imports("--timetable-only", trips=trips).status == 0
    renewed = railway(tmp_path).network
    assert [rule.trains for rule in (*renewed.turnarounds, *renewed.connections)] == [("U", "V2"), ("U", "W")]


def test_the_schematic_shows_every_part_and_marks_the_guesses(imports, tmp_path):
    stops = tables({})["stops"].replace("D,D", "D,<b>&D")
    outcome = imports("--correct", "double from B to C", stops=stops)
    drawn = ElementTree.parse(tmp_path / "line/schematic.svg").getroot()
    parts = {
        group[0].text.partition(";")[0]: (group.get("class"), group.find("{*}path").get("d").count("M"))
        for group in drawn.findall("{*}g")
        if group[0].tag.endswith("title")
    }
    assert len(parts) == 9
    assert (parts["A-B loop"], parts["<b>&D"]) == (("inferred", 2), ("inferred", 1))
    assert (parts.get("B-C") or parts["C-B"]) == ("corrected", 2)
    assert "[out:json][timeout:600][bbox:59.85,9.85,60.42,10.15];" in outcome.out


def test_digitraffic_takes_its_tracks_from_a_map_too(meetpass, tmp_path):
    rows = [
        {
            "stationShortCode": code,
            "type": kind,
            "scheduledTime": f"2025-02-17T06:{minute}:00Z",
            "trainStopping": True,
        }
        for code, kind, minute in (("A", "DEPARTURE", "00"), ("D", "ARRIVAL", "30"))
    ]
    places = [
        {"stationShortCode": code, "stationName": code, "latitude": lat, "longitude": 10}
        for code, lat in (("A", 60), ("D", 60.27))
    ]
    trains, stations = tmp_path / "trains.json", tmp_path / "stations.json"
    trains.write_text(
        json.dumps({"trainNumber": 7, "departureDate": "2025-02-17", "version": 1, "timeTableRows": rows})
    )
    stations.write_text(json.dumps(places))
    osm = Drawing().loop(14, 15).save(tmp_path / "map.osm.pbf")
    meetpass(
        "import", "digitraffic", trains, "--stations", stations, "--osm", osm, "--output", tmp_path / "line"
    )
    assert (picture(tmp_path), check(meetpass, tmp_path).status) == ("A1 - A-D loop2 - D1", 0)


def test_a_large_timetable_shows_its_steps(imports, monkeypatch):
    assert imports().err == ""
    monkeypatch.setattr(importing, "LARGE_CALLS", 5)
    assert " s] Finding lines and loops\n" in imports().err


def test_turning_places_and_districts_survive_every_kind_of_import(imports, tmp_path):
    said = [
        "turning at c",
        "no turning at B",
        "district Upper valley from D to B",
        "district Low: from A to B",
    ]
    assert imports(*(word for one in said for word in ("--correct", one))).status == 0
    for options in ((), ("--timetable-only",)):
        assert imports(*options, trips=TRIPS | {"W": "C 9:20, B 9:30"}).status == 0
        network = railway(tmp_path).network
        assert [network.station(name).turns for name in "ABC"] == [None, False, True]
        assert network.districts == (District("Upper valley", (("D", "B"),)), District("Low", (("A", "B"),)))
