"""Stations A, B, C ... lie 10 km apart on one line."""

import datetime as dt
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.checking import conflicts_by_date
from meetpass_engine.errors import InputError
from meetpass_engine.formats._cells import format_time
from meetpass_engine.formats.calendar import distinct_dates
from meetpass_engine.formats.importers.gtfs import read_gtfs
from meetpass_engine.formats.importers.inference import infer_railway
from meetpass_engine.formats.importers.renewal import renew_timetable
from meetpass_engine.formats.network_file import network_text
from tests.support.data import data_file
from tests.support.gtfs import imported


def inferred(folder, trips, **options):
    """The railway, which must have no conflict on any day."""
    railway = imported(folder, trips, **options).railway
    assert not any(conflicts_by_date(railway, distinct_dates(railway)).values())
    return railway


def lines(railway):
    return {"-".join(sorted((s.start, s.end))): s.tracks for s in railway.network.sections}


def tracks(railway):
    return {station.id: len(station.tracks) for station in railway.network.stations}


def calls(railway, train):
    (only,) = railway.by_id[train]
    times = ([format_time(s) for s in (c.arrival_s, c.departure_s) if s is not None] for c in only.calls)
    return ", ".join(
        f"{c.station} {'-'.join(dict.fromkeys(t))}" for c, t in zip(only.calls, times, strict=True)
    )


def test_a_meet_at_a_station_means_a_second_track_there(tmp_path):
    railway = inferred(tmp_path, {"U": "A 8:00, B 8:10-8:12, C 8:22", "V": "C 8:00, B 8:10-8:12, A 8:22"})
    assert (lines(railway), tracks(railway)) == ({"A-B": 1, "B-C": 1}, {"A": 1, "B": 2, "C": 1})
    assert [section.rules for section in railway.network.sections] == [{}, {}]


def test_a_meet_on_a_short_open_line_means_double_track(tmp_path):
    result = imported(tmp_path, {"U": "A 8:00, B 8:03, C 8:06", "V": "C 7:57, B 8:00, A 8:03"})
    assert lines(result.railway) == {"A-B": 2, "B-C": 1}
    text = network_text(result.railway.network, result.remarks)
    assert "tracks = 2  # inferred: U and V meet here after 08:00" in text
    assert all("# inferred" in line for line in text.splitlines() if line.startswith(("tracks", "blocks")))


def test_rounding_does_not_make_a_line_double(tmp_path):
    # V seems to leave B a minute before U gets there.
    railway = inferred(tmp_path, {"U": "A 8:00, B 8:11, C 8:21", "V": "C 8:00, B 8:10, A 8:20"})
    assert lines(railway) == {"A-B": 1, "B-C": 1}
    assert calls(railway, "U") == "A 08:00, B 08:10-08:11, C 08:21"
    assert railway.network.section("A", "B").rules == {"crossing_s": 0}


def test_a_meet_on_a_long_quiet_line_means_a_loop_that_is_not_listed(tmp_path):
    railway = inferred(tmp_path, {"U": "A 8:00, B 8:20", "V": "B 8:00, A 8:20"})
    assert tracks(railway) == {"A": 1, "A-B loop": 2, "B": 1}
    assert set(lines(railway).values()) == {1}


def test_the_same_meets_on_a_busy_line_mean_double_track(tmp_path):
    often = "trip_id,start_time,end_time,headway_secs\nU,05:00:00,23:00:00,1200\nV,05:00:00,23:00:00,1200"
    railway = inferred(tmp_path, {"U": "A 8:00, B 8:20", "V": "B 8:00, A 8:20"}, frequencies=often)
    assert lines(railway) == {"A-B": 2}


def test_trains_of_different_days_never_meet(tmp_path):
    railway = inferred(tmp_path, {"U weekdays": "A 8:00, B 8:03", "V weekends": "B 8:00, A 8:03"})
    assert lines(railway) == {"A-B": 1}


def test_fridays_last_train_meets_saturdays_first(tmp_path):
    railway = inferred(tmp_path, {"U weekdays": "A 24:10, B 24:13", "V weekends": "B 0:10, A 0:13"})
    assert lines(railway) == {"A-B": 2}


def test_close_following_means_blocks(tmp_path):
    # Four minutes apart on a run of ten: 10 / 4, rounded up.
    railway = inferred(tmp_path, {"U": "A 8:00, B 8:10", "V": "A 8:04, B 8:14"})
    assert [(section.tracks, section.blocks) for section in railway.network.sections] == [(1, 3)]


def test_overtaking_on_the_open_line_means_more_lines(tmp_path):
    assert lines(inferred(tmp_path, {"U": "A 8:00, B 8:20", "V": "A 8:05, B 8:12"})) == {"A-B": 4}


def test_an_express_passes_the_stations_it_skips_and_meets_at_one(tmp_path):
    # By distance X would pass C at 08:20, two minutes before V gets there from D.
    railway = inferred(tmp_path, {"X": "A 8:00, D 8:30", "V": "D 8:12, C 8:22-8:23, B 8:33, A 8:43"})
    assert (lines(railway), tracks(railway)["C"]) == ({"A-B": 1, "B-C": 1, "C-D": 1}, 2)
    assert calls(railway, "X") == "A 08:00, B 08:10, C 08:20-08:22, D 08:30"


def test_trains_that_skip_different_stations_share_one_line(tmp_path):
    railway = inferred(tmp_path, {"U": "A 8:00, B 8:10, D 8:30", "V": "A 9:00, C 9:20, D 9:30"})
    assert lines(railway) == {"A-B": 1, "B-C": 1, "C-D": 1}


def test_branches_and_rings_are_kept(tmp_path):
    stops = "stop_id,stop_name,stop_lat,stop_lon\n"
    stops += "A,A,60,10\nB,B,60.1,10\nC,C,60.1,10.2\nD,D,60,10.2\nE,E,60.2,10.01"
    trips = {
        "ring": "A 8:00, B 8:10, C 8:20, D 8:30, A 8:40",
        "branch": "A 9:00, E 9:20",
        "U": "B 10:00, E 10:10",
    }
    assert set(lines(inferred(tmp_path, trips, stops=stops))) == {"A-B", "B-C", "C-D", "A-D", "B-E"}


def test_a_feed_with_no_coordinates_is_laid_out_by_running_time(tmp_path):
    trips = {"U": "A 8:00, B 8:10, C 8:20", "X": "A 9:00, C 9:16"}
    assert lines(inferred(tmp_path, trips, stops="stop_id\nA\nB\nC")) == {"A-B": 1, "B-C": 1}


def test_a_corridor_cuts_trains_to_their_part(tmp_path):
    trips = {"U": "A 8:00, B 8:10-8:12, C 8:22, D 8:32", "X": "D 9:00, A 9:30", "W": "A 11:00, B 11:10"}
    railway = inferred(tmp_path, trips, between=("b", "D"))
    assert {train: calls(railway, train) for train in railway.by_id} == {
        "U": "B 08:10-08:12, C 08:22, D 08:32",
        "X": "D 09:00, C 09:10, B 09:20",
    }


@pytest.mark.parametrize(
    ("between", "cause"),
    [(("A", "Bb"), "did you mean 'B'"), (("A", "A"), "two different"), (("A", "D"), "no line leads")],
)
def test_an_impossible_corridor_is_refused(tmp_path, between, cause):
    with pytest.raises(InputError, match=cause):
        imported(tmp_path, {"U": "A 8:00, B 8:10", "V": "C 8:00, D 8:10"}, between)


def test_an_overtake_on_a_long_section_is_at_a_loop(tmp_path):
    railway = inferred(tmp_path, {"U": "A 8:00, B 9:00", "V": "A 8:15, B 8:45"})
    assert (set(lines(railway).values()), tracks(railway)["A-B loop"]) == ({1}, 2)


def test_the_trips_behind_an_unusual_width_are_named(tmp_path):
    summary = imported(tmp_path, {"U": "A 8:00, B 8:20", "V": "A 8:05, B 8:12"}).summary
    assert "More than two lines, because U and V run side by side: A-B (4)" in summary


def shuttle(stations, run, every, offset=0):
    """Trains each way all day, which take `run` minutes from each station to the next."""
    return {
        f"{name}{start}": ", ".join(f"{s} {format_time(60 * (start + run * n))}" for n, s in enumerate(way))
        for first in range(360, 1200, every)
        for name, way, start in (("U", stations, first), ("V", stations[::-1], first + offset))
    }


@pytest.mark.parametrize(
    ("stations", "run", "every", "offset"), [("ABCD", 15, 30, 0), ("ABCDEFGH", 12, 60, 7)]
)
def test_a_line_on_which_trains_pass_at_speed_all_along_is_double(tmp_path, stations, run, every, offset):
    railway = inferred(tmp_path, shuttle(stations, run, every, offset))
    assert set(tracks(railway)) == set(stations)
    assert sum(width == 2 for width in lines(railway).values()) >= len(stations) - 3


def test_trains_that_lose_time_where_they_meet_are_on_a_single_line_with_loops(tmp_path):
    trips = {f"U{h}": f"A {h}:00, B {h}:12, C {h}:24, D {h}:36" for h in range(6, 18)}
    trips |= {"V": "B 6:00, A 6:17", "W": "C 7:11, B 7:28", "X": "D 8:22, C 8:39"}
    trips |= {f"Y{h}": f"D {h}:00, C {h}:12, B {h}:24, A {h}:36" for h in (19, 20, 21)}
    railway = inferred(tmp_path, trips)
    assert (set(lines(railway).values()), len(railway.network.stations)) == ({1}, 7)


ONE_DAY = "service_id,date,exception_type\nonce,20250607,1"


def test_one_odd_trip_is_left_out_and_named_rather_than_given_lines_for_a_year(tmp_path):
    trips = {"U": "A 8:00, B 8:03, C 8:15", "special once": "B 8:06, C 8:10", "fair once": "A 9:00, C 9:20"}
    result = imported(tmp_path, trips, calendar_dates=ONE_DAY)
    assert (set(lines(result.railway).values()), set(result.railway.by_id)) == ({1}, {"U", "fair"})
    assert any("special (with U, on 2025-06-07)" in line for line in result.summary)


@pytest.mark.parametrize("others", [{}, {"X": "A 9:00, D 9:24", "Y": "D 10:00, A 10:24"}])
def test_a_train_that_turns_back_makes_no_line_of_its_own(tmp_path, others):
    trips = {"U": "A 6:00, B 6:10, C 6:20, D 6:30", "R": "A 12:00, D 12:24-12:35, C 12:44"} | others
    railway = inferred(tmp_path, trips)
    assert lines(railway) == {"A-B": 1, "B-C": 1, "C-D": 1}
    assert [call.station for call in railway.by_id["R"][0].calls] == list("ABCDC")


@pytest.mark.parametrize(
    "odd",
    ["A 9:00, C 9:10, B 9:20, D 9:30", "A 9:00, C 9:20, B 9:10, D 9:30", "A 9:00, C 9:20, B 33:10, D 33:30"],
    ids=["stops swapped", "rows swapped", "a day added"],
)
def test_a_misordered_trip_is_put_in_running_order(tmp_path, odd):
    result = imported(tmp_path, {"U": "A 6:00, B 6:10, C 6:20, D 6:30", "odd": odd})
    assert lines(result.railway) == {"A-B": 1, "B-C": 1, "C-D": 1}
    (train,) = result.railway.by_id["odd"]
    assert [(call.station, call.stop) for call in train.calls] == [(name, "passenger") for name in "ABCD"]
    assert train.calls[-1].arrival_s == 9 * 3600 + 1800
    assert "Put the stops of 1 trip in running order: odd" in result.summary


@pytest.mark.parametrize(
    ("name", "place", "lat"),
    [("B", "62.2,10", 60.09), ("C", "10,60.18", 60.18), ("B", "60.09,10.7", 60.09), ("E", "65,10", None)],
)
def test_impossible_coordinates_are_named_and_make_no_line(tmp_path, name, place, lat):
    rows = (f"{s},{s},{place if s == name else f'{60 + 0.09 * n:.2f},10'}" for n, s in enumerate("ABCDE"))
    stops = "\n".join(["stop_id,stop_name,stop_lat,stop_lon", *rows])
    trips = {"U": "A 8:00, B 8:10, C 8:20, D 8:30, E 8:40", "X": "D 9:00, A 9:25"}
    result = imported(tmp_path, trips, stops=stops)
    assert set(lines(result.railway)) == {"A-B", "B-C", "C-D", "D-E"}
    assert result.railway.network.station(name).lat == lat
    assert [line.split()[3] for line in result.summary if "cannot be right" in line] == [name]


def test_imported_rules_are_realistic_and_never_longer_than_the_timetable_gives(tmp_path):
    railway = inferred(tmp_path, {"U": "A 8:00, B 8:10, C 8:20-8:28, B 8:38-8:40, A 8:50"})
    assert (railway.network.rules.brake_s, railway.network.rules.restart_s) == (32, 23)
    (run,) = railway.runs_on(dt.date(2025, 3, 4))
    assert [call.min_dwell_s for call in run.calls] == [0, 0, 180, 30, 0]


@st.composite
def trips(draw):
    """Any trains at all on six stations, around midnight and with times rounded to the minute."""
    made = {}
    for number in range(draw(st.integers(2, 7))):
        places = sorted(draw(st.sets(st.integers(0, 5), min_size=2)), reverse=draw(st.booleans()))
        minute = draw(st.integers(0, 40)) + draw(st.sampled_from([0, 23 * 60 + 30, 23 * 60 + 30]))
        stops = []
        for before, place in pairwise([places[0], *places]):
            arrival = minute + abs(place - before) * draw(st.sampled_from([0, 1, 3, 4, 12]))
            minute = arrival + draw(st.sampled_from([0, 0, 1, 4]))
            stops.append(f"{'ABCDEF'[place]} {format_time(60 * arrival)}-{format_time(60 * minute)}")
        made[f"T{number} {draw(st.sampled_from(['daily', 'weekdays', 'weekends']))}"] = ", ".join(stops)
    return made


@settings(max_examples=60)
@given(trips(), st.booleans())
def test_any_timetable_works_on_what_is_inferred_and_keeps_its_departures(tmp_path_factory, made, clipped):
    first = next(iter(made.values()))
    between = (first[0], first.split(", ")[-1][0]) if clipped else None
    railway = inferred(tmp_path_factory.getbasetemp(), made, between=between)
    source = read_gtfs(tmp_path_factory.getbasetemp() / "feed.zip")
    renewed, _ = renew_timetable(source, railway.network, between=between, previous=railway.trains)
    assert not any(conflicts_by_date(renewed.railway, distinct_dates(renewed.railway)).values())
    for train in railway.trains:
        published = next(stops for key, stops in made.items() if key.split()[0] == train.trip_id)
        for call in train.calls:
            if call.sequence is not None and call.departure_s is not None:
                assert published.split(", ")[call.sequence // 10].endswith(format_time(call.departure_s))


def test_slovakias_copies_and_portions_widen_few_sections():
    network = infer_railway(read_gtfs(data_file("gtfs/slovakia.zip"))).railway.network
    assert sum(section.tracks > 2 for section in network.sections) <= 20
    way = network.route("Banská Bystrica", "Margecany")
    assert {network.section(*step).tracks for step in pairwise(way)} == {1}


@pytest.mark.parametrize(
    ("feed", "ends"),
    [("tri-rail", ("Mangonia Park", "Miami Airport")), ("south-shore", ("Millennium", "Beverly Shores"))],
)
def test_real_double_lines_get_no_invented_loop(feed, ends):
    network = infer_railway(read_gtfs(data_file(f"gtfs/{feed}.zip"))).railway.network
    way = network.route(*ends)
    assert [name for name in way if "loop" in name] == []
    assert {network.section(*step).tracks for step in pairwise(way)} == {2}
