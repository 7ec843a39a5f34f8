"""Tracks from a map. Stations A, B, C and D lie at km 0, 10, 20 and 30."""

import gzip
from functools import partial
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.checking import conflicts_by_date
from meetpass_engine.errors import InputError
from meetpass_engine.formats.calendar import distinct_dates
from meetpass_engine.formats.importers.gtfs import read_gtfs
from meetpass_engine.formats.importers.inference import infer_railway
from meetpass_engine.formats.importers.osm_file import CREDIT, read_osm
from meetpass_engine.formats.importers.osm_survey import survey
from meetpass_engine.formats.network_file import network_text
from tests.support.data import data_file
from tests.support.gtfs import tables, write_zip
from tests.support.osm import Drawing, lat_lon

STOPPING = {"U": "A 8:00, B 8:10, C 8:20, D 8:30"}


def surveyed(feed, path):
    """The import, which must have no conflict."""
    source = read_gtfs(feed)
    result = infer_railway(source, knowledge=[partial(survey, read_osm(path), source.unserved)])
    assert not any(conflicts_by_date(result.railway, distinct_dates(result.railway)).values())
    return result


def mapped(folder, drawing, trips=STOPPING, name="map.json", **others):
    return surveyed(write_zip(folder / "feed.zip", tables(trips, **others)), drawing.save(folder / name))


def picture(network, origin="A", destination="D"):
    """Such as "A2 - B1 = C3": each station with its tracks, and a single or a double line between."""
    way = network.route(origin, destination)
    lines = ["-=#"[min(3, network.section(*step).tracks) - 1] for step in pairwise(way)]
    stations = [f"{name}{len(network.station(name).tracks)}" for name in way]
    return " ".join(word for pair in zip(stations, [*lines, ""], strict=True) for word in pair).strip()


def stops(**places):
    listed = {name: (10 * number, 0) for number, name in enumerate("ABCD")} | places
    rows = (f"{name},{name},{','.join(map(str, lat_lon(*at))) if at else ','}" for name, at in listed.items())
    return "\n".join(["stop_id,stop_name,stop_lat,stop_lon", *rows])


@pytest.mark.parametrize(
    "name", ["map.json", "skel.json", "map.osm", "map.osm.bz2", "map.osm.gz", "map.osm.pbf"]
)
def test_lines_loops_lengths_and_limits_come_from_the_map_in_any_format(tmp_path, name):
    drawing = Drawing(maxspeed="75 mph").loop(9.7, 10.3).loop(9.8, 10.2, -5).loop(14, 14.8).beside(19.8, 30.1)
    result = mapped(tmp_path, drawing.place("Heath", 14.4), name=name)
    network = result.railway.network
    assert picture(network) == "A1 - B3 - Heath2 - C2 = D2"
    assert [track.length_m for track in network.station("B").tracks] == [None, 600, 400]
    section = network.section("B", "Heath")
    assert (section.length_km, section.speed_kmh) == (pytest.approx(4.4, abs=0.06), 121)
    text = network_text(network, result.remarks)
    assert all(
        "# map: " in line for line in text.splitlines() if line.startswith(("tracks", "length", "speed"))
    )
    assert CREDIT in result.summary


@pytest.mark.parametrize(
    ("drawing", "expected"),
    [
        (Drawing(tracks="2"), "A2 = B2 = C2 = D2"),
        (Drawing(passenger_lines="2").beside(0, 30.1, 60), "A2 = B2 = C2 = D2"),
        (Drawing().beside(9.9, 15), "A1 - B2 = B-C points2 - C1 - D1"),
        (Drawing().beside(14, 15), "A1 - B1 - B-C loop2 - C1 - D1"),
        (Drawing().beside(0, 30.1).loop(14, 15, -5), "A2 = B2 = B-C sidings3 = C2 = D2"),
        (Drawing().way((14, 0), (14.05, 5), (15, 5), service="siding"), "A1 - B1 - C1 - D1"),
        (Drawing().beside(10, 20, railway="disused").beside(0, 10, railway="tram"), "A1 - B1 - C1 - D1"),
        (Drawing().way((15, -900), (15, 900)), "A1 - B1 - C1 - D1"),
    ],
    ids=[
        "one way",
        "far apart",
        "part double",
        "untagged loop",
        "on a double line",
        "dead end",
        "no rail",
        "bridge",
    ],
)
def test_what_counts_as_a_line_or_a_loop(tmp_path, drawing, expected):
    assert picture(mapped(tmp_path, drawing).railway.network) == expected


def test_trains_meet_at_the_maps_loop_and_not_at_a_halt(tmp_path):
    # By distance they would meet at C.
    trips = STOPPING | {"X": "A 9:00, D 9:30", "Y": "D 9:10, A 9:40"}
    railway = mapped(tmp_path, Drawing().loop(18, 18.6), trips).railway
    assert picture(railway.network) == "A1 - B1 - B-C loop2 - C1 - D1"


def test_where_the_timetable_needs_more_than_the_map_has_that_is_said(tmp_path):
    trips = STOPPING | {"V": "D 8:15, C 8:25, B 8:35, A 8:45", "X": "A 9:00, B 9:04"}
    result = mapped(tmp_path, Drawing(maxspeed="100"), trips)
    assert picture(result.railway.network) == "A1 - B1 - C2 = D2"
    assert "  C-D: 2 lines, as V and U meet here after 08:20; the map has 1" in result.summary
    assert "  A-B: X runs at 151 km/h, but the map has 100" in result.summary


def test_a_junction_is_added_where_two_lines_part_between_stations(tmp_path):
    drawing = Drawing().way((14, 0), (14.5, 100), (20, 6000))
    trips = STOPPING | {"V": "A 9:00, B 9:10, X 9:25"}
    network = mapped(tmp_path, drawing, trips, stops=stops(X=(20, 6000))).railway.network
    assert len(network.neighbours[network.route("B", "X")[1]]) == 3
    assert network.section(*network.route("B", "X")[:2]).length_km == pytest.approx(4.1, abs=0.15)


@pytest.mark.parametrize("place", [None, (13, 4000)], ids=["no coordinates", "in the town"])
def test_a_station_off_the_line_is_placed_by_its_trains(tmp_path, place):
    result = mapped(tmp_path, Drawing().loop(9.7, 10.3), stops=stops(B=place))
    assert picture(result.railway.network) == "A1 - B2 - C1 - D1"
    assert result.railway.network.station("B").lat == pytest.approx(60.09, abs=0.001)


def test_what_lies_beyond_the_map_is_inferred_and_named(tmp_path):
    result = mapped(tmp_path, Drawing(20.1, tracks="2"))
    assert picture(result.railway.network) == "A2 = B2 = C2 - D1"
    assert "The map has no track for 1 section: C-D" in result.summary


@settings(max_examples=10)
@given(st.sets(st.integers(1, 14), max_size=5), st.integers(3, 9))
def test_every_loop_that_is_drawn_is_found_once_with_its_length(tmp_path_factory, places, hundreds_m):
    drawing = Drawing()
    for place in places:
        drawing.loop(2 * place - 0.2, round(2 * place - 0.2 + hundreds_m / 10, 1))
    network = mapped(tmp_path_factory.getbasetemp(), drawing).railway.network
    lengths_m = [track.length_m for station in network.stations for track in station.tracks[1:]]
    assert lengths_m == [pytest.approx(100 * hundreds_m, abs=10)] * len(places)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is not Overpass JSON, OSM XML or PBF"),
        (
            b'{"elements": [{"type": "way"',
            "line 1: it is not Overpass JSON, OSM XML or PBF, or it is cut short",
        ),
        (b'{"type": "FeatureCollection"}', "not GeoJSON"),
        (b'{"elements": [], "remark": "runtime error: Query timed out"}', "did not finish.*timed out"),
        (b'[{"type": "way", "nodes": [1, 2], "tags": {"railway": "rail"}}]', "must end in `out geom;`"),
        (b'[{"type": "node", "id": 1, "lat": 60}]', "element 1 .* no 'lon'"),
        (b"<html><body>Too many requests", "not a readable OpenStreetMap file"),
        (gzip.compress(b"[]" * 99)[:20], "ended before"),
    ],
)
def test_a_bad_map_is_refused_with_its_cause(tmp_path, content, cause):
    (tmp_path / "map").write_bytes(content)
    with pytest.raises(InputError, match=f"map.*{cause}"):
        read_osm(tmp_path / "map")


def test_the_map_of_another_area_is_refused(tmp_path):
    with pytest.raises(InputError, match="is it the map of another area"):
        mapped(tmp_path, Drawing(), stops=stops(**{name: (500 + 10 * n, 0) for n, name in enumerate("ABCD")}))


def test_morocco_has_the_tracks_of_its_map():
    result = surveyed(data_file("gtfs/morocco.zip"), data_file("osm/morocco-overpass.json.gz"))
    network = result.railway.network
    for origin in ("Casa-Voyageurs", "Casa-Port"):
        assert " - " not in picture(network, origin, "Kénitra")
    east = network.route("Fès", "Oujda")
    assert {network.section(*step).tracks for step in pairwise(east)} == {1}
    assert sum(" loop" in name for name in east) >= 14
    assert not [s for s in network.stations if result.remarks.get((s, "id"), "").startswith("inferred")]
