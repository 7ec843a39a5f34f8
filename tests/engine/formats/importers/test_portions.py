"""Trips that are one train, or one vehicle. A to H lie on one line, and X and Y on branches from C and E."""

import datetime as dt

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.checking import conflicts_by_date
from meetpass_engine.formats.calendar import distinct_dates
from meetpass_engine.formats.importers.calendars import DayBits, busiest_day
from meetpass_engine.formats.importers.gtfs import read_gtfs
from meetpass_engine.formats.importers.inference import infer_railway
from meetpass_engine.railway.rules import Connection, Division, Join, Turnaround
from meetpass_engine.railway.timetable import Days
from tests.support.gtfs import imported, tables, write_zip

STOPS = tables({})["stops"] + "\nX,X,60.18,10.2\nY,Y,60.36,10.2"
TRUNK = "A 8:00, B 8:10, C 8:20-8:26, D 8:36, E 8:46-8:50, F 9:00, G 9:10"
FRIDAY, SATURDAY = dt.date(2025, 3, 7), dt.date(2025, 3, 8)


def single_line(folder, trips, between=None, **others):
    """The railway, which must be single track with no conflict on any day."""
    railway = imported(folder, trips, between, stops=STOPS, **others).railway
    assert {section.tracks for section in railway.network.sections} == {1}
    assert not any(conflicts_by_date(railway, distinct_dates(railway)).values())
    return railway


def routes(railway, date=FRIDAY):
    return {run.key.train: "".join(call.station for call in run.calls) for run in railway.runs_on(date)}


def transfers(*rows):
    header = "transfer_type,from_trip_id,to_trip_id,from_stop_id,to_stop_id,min_transfer_time"
    return "\n".join([f"{header},from_route_id,to_route_id", *rows])


def test_a_portion_runs_by_itself_up_to_where_it_joins(tmp_path):
    railway = single_line(tmp_path, {"T": TRUNK, "P": "X 8:10, C 8:22-8:26, D 8:36, E 8:46"})
    assert routes(railway) == {"T": "ABCDEFG", "P": "XC"}
    assert railway.network.joins == (Join("P", "T", 180),)


def test_a_portion_keeps_its_branch_after_it_divides(tmp_path):
    railway = single_line(tmp_path, {"T": TRUNK, "P": "A 8:00, B 8:10, C 8:20-8:26, E 8:46-8:47, Y 9:00"})
    assert routes(railway) == {"T": "ABCDEFG", "P": "EY"}
    assert railway.network.divisions == (Division("T", "P", 60),)
    assert railway.by_id["P"][0].start_s == 8 * 3600


def test_a_portion_that_rides_only_the_middle_is_two_trains(tmp_path):
    railway = single_line(tmp_path, {"T": TRUNK, "P": "X 8:10, C 8:22-8:26, D 8:36, E 8:46-8:55, Y 9:10"})
    assert routes(railway) == {"T": "ABCDEFG", "P": "XC", "P-0855": "EY"}
    assert (railway.network.joins, railway.network.divisions) == (
        (Join("P", "T", 180),),
        (Division("T", "P-0855", 120),),
    )


def test_a_portion_runs_through_on_days_when_its_train_does_not_run(tmp_path):
    railway = single_line(tmp_path, {"T weekdays": TRUNK, "P": "X 8:10, C 8:22-8:26, D 8:36, E 8:46"})
    assert (routes(railway)["P"], routes(railway, SATURDAY)) == ("XC", {"P": "XCDE"})


def test_a_train_with_a_portion_may_have_a_shorter_run_on_other_days(tmp_path):
    trips = {"T weekdays": TRUNK, "S weekends": "A 8:00, B 8:10", "P weekdays": "Y 8:30, E 8:47-8:50, F 9:00"}
    listed = "trip_id,service_id,route_id,trip_short_name\n"
    listed += "T,weekdays,rail,1\nS,weekends,rail,1\nP,weekdays,rail,2"
    feed = write_zip(tmp_path / "feed.zip", tables(trips, stops=STOPS) | {"trips": listed})
    railway = infer_railway(read_gtfs(feed)).railway
    assert (routes(railway), routes(railway, SATURDAY)) == ({"1": "ABCDEFG", "2": "YE"}, {"1": "AB"})
    assert not any(conflicts_by_date(railway, distinct_dates(railway)).values())


def test_a_portion_may_belong_to_the_service_day_before(tmp_path):
    night = "X 23:00, C 32:22-32:26, D 32:36, E 32:46"
    railway = single_line(tmp_path, {"T weekdays": TRUNK, "P": night})
    assert [routes(railway, FRIDAY + dt.timedelta(days))["P"] for days in (-1, 0, 1, 2)] == [
        "XC",
        "XCDE",
        "XCDE",
        "XC",
    ]


def test_a_corridor_has_only_the_joins_that_lie_on_it(tmp_path):
    railway = single_line(tmp_path, {"T": TRUNK, "P": "X 8:10, C 8:22-8:26, D 8:36, E 8:46"}, ("C", "G"))
    assert (routes(railway), railway.network.joins) == ({"T": "CDEFG"}, ())


@pytest.mark.parametrize(
    "copy",
    [
        "A 8:00, B 8:10:30, C 8:20:30-8:26, D 8:35:30, E 8:46",
        "A 8:01, B 8:11, C 8:21-8:27, D 8:37, E 8:47",
        "A 8:00, B 8:10, C 8:23-8:26, D 8:36, E 8:46",
        "A 8:00, C 8:20-8:26, E 8:46",
    ],
    ids=["half minutes", "a minute later", "one odd time", "fewer stops"],
)
def test_a_near_copy_is_left_out_and_named(tmp_path, copy):
    trips = {"T": TRUNK, "copy weekends": copy}
    assert set(single_line(tmp_path, trips).by_id) == {"T"}
    assert any(line.endswith("copy (as T)") for line in imported(tmp_path, trips).summary)


def test_two_trains_that_only_leave_side_by_side_stay_two(tmp_path):
    trips = {"T": "A 8:00, B 8:03, C 8:06, D 8:09", "P": "B 8:03, C 8:06, X 8:12"}
    assert routes(imported(tmp_path, trips, stops=STOPS).railway) == {"T": "ABCD", "P": "BCX"}


@pytest.mark.parametrize("kind", ["4", "5"])
def test_linked_trips_are_a_turnaround_even_where_the_block_says_otherwise(tmp_path, kind):
    trips = {"U daily rail x": "A 8:00, B 8:10", "V": "B 8:12, C 8:22", "W daily rail x": "B 8:40, A 8:50"}
    railway = single_line(tmp_path, trips, transfers=transfers(f"{kind},U,V"))
    assert railway.network.turnarounds == (Turnaround("U", "V", 120),)


def test_linked_trips_may_divide_and_join(tmp_path):
    trips = {"U": "A 8:00, C 8:20", "V": "C 8:25, D 8:35", "W": "C 8:30, X 8:40"}
    trips |= {"P": "D 9:00, C 9:10", "Q": "X 9:05, C 9:15", "R": "C 9:20, A 9:40"}
    network = single_line(tmp_path, trips, transfers=transfers("4,U,V", "4,U,W", "4,P,R", "4,Q,R")).network
    assert [rule.trains for rule in (*network.turnarounds, *network.divisions, *network.joins)] == [
        ("U", "W"),
        ("P", "R"),
        ("U", "V"),
        ("Q", "R"),
    ]


def test_a_unit_that_turns_round_needs_a_track_for_as_long_as_it_stands(tmp_path):
    trips = {
        "U daily rail x": "A 8:00, B 8:10",
        "V daily rail x": "B 8:50, A 9:00",
        "W": "A 8:20, B 8:30, C 8:40",
    }
    assert len(single_line(tmp_path, trips).network.station("B").tracks) == 2
    trips["V daily rail x"] = "B 14:00, A 14:10"
    network = single_line(tmp_path, trips).network
    assert (len(network.station("B").tracks), network.turnarounds[0].shunts) == (1, True)


def test_a_unit_that_turns_round_beyond_the_corridor_does_not_stand_at_its_end(tmp_path):
    trips = {"U daily rail x": "A 8:00, B 8:10, C 8:20", "V daily rail x": "C 8:30, B 8:40, A 8:50"}
    assert single_line(tmp_path, trips, ("A", "B")).network.turnarounds == ()


def test_a_timed_transfer_is_a_connection_at_the_visit_that_is_meant(tmp_path):
    trips = {"F": "X 8:40, C 8:50", "R": "B 8:00, C 8:10, D 8:20-8:45, C 8:55, B 9:05"}
    rows = transfers("1,F,R,C,C,240", "1,,,C,C", "2,R,F,C,C,60")
    result = imported(tmp_path, trips, stops=STOPS, transfers=rows)
    assert result.railway.network.connections == (Connection("F", "R", "C", 240, train_visit=2),)
    assert "Did not use 1 row of transfers.txt that name no trip or route" in result.summary


def test_a_timed_transfer_between_routes_binds_the_trains_that_meet(tmp_path):
    trips = {"F daily branch": "X 8:10, C 8:22", "G daily branch": "X 12:00, C 12:12", "T": TRUNK}
    listed = "route_id,route_type\nrail,2\nbranch,2"
    railway = single_line(tmp_path, trips, routes=listed, transfers=transfers("1,,,C,C,,branch,rail"))
    assert railway.network.connections == (Connection("F", "T", "C", 120),)


DATES = st.dates(dt.date(2025, 1, 1), dt.date(2026, 12, 31))
CALENDARS = st.builds(
    Days,
    st.frozensets(st.integers(0, 6), min_size=1),
    st.dates(dt.date(2025, 1, 1), dt.date(2025, 6, 1)),
    st.dates(dt.date(2025, 6, 1), dt.date(2026, 12, 31)) | st.just(dt.date.max),
    st.frozensets(DATES, max_size=2),
    st.frozensets(DATES, max_size=2),
)


@settings(max_examples=40, derandomize=True)
@given(CALENDARS, CALENDARS, st.integers(-1, 1))
def test_days_that_are_worked_out_as_bits_are_the_right_dates(one, other, later_by):
    bits = DayBits([one, other])
    alone = bits.days(bits.of(one) & ~bits.of(other, later_by), one)
    for date in (dt.date(2024, 12, 1) + dt.timedelta(day) for day in range(900)):
        assert (date in alone) == (date in one and date + dt.timedelta(later_by) not in other), date


@given(st.lists(st.integers(0, 255), max_size=20))
def test_the_busiest_day_is_counted(calendars):
    assert busiest_day(calendars) == max(sum(days >> day & 1 for days in calendars) for day in range(8))
