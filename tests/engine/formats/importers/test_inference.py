"""Stations A, B, C ... lie 10 km apart on one line."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.checking import conflicts_by_date
from meetpass_engine.errors import InputError
from meetpass_engine.formats._cells import format_time
from meetpass_engine.formats.calendar import distinct_dates
from meetpass_engine.formats.network_file import network_text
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
    for train in railway.trains:
        published = next(stops for key, stops in made.items() if key.split()[0] == train.id)
        for call in train.calls:
            if call.stop_id and call.departure_s is not None:
                assert published.split(", ")[call.sequence // 10].endswith(format_time(call.departure_s))
