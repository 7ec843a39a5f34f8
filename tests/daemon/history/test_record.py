"""What is kept of a day. In the worked example U runs A 0, B 10, C 20-23, D 33, E 43, and V back."""

import contextlib
import datetime as dt
import sqlite3
from dataclasses import replace

import pytest

from meetpass.history.graph import graph_of
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Closure, ExtraTrain
from meetpass_engine.railway.timetable import Call, Train
from tests.support.history import NEXT_DAY, Office, running
from tests.support.railway import DATE, arrived, at, build, closed, cut, departed, line, minutes, train

TOMORROW = DATE + dt.timedelta(1)
U_ON_TIME = "A 0, B 10-10, C 20-23, D 33-33, E 43"


def extra(name, time, **stations):
    calls = tuple(Call(station, None, at(minute)) for station, minute in stations.items())
    return ExtraTrain(train=name, time=at(time), calls=calls)


def paths(office, kind, name=None, date=DATE):
    graph = graph_of(office.store, office.store.day(date), name)
    stations = [station["name"] for station in graph["stations"]]
    return {
        (one["train"], one["date"]): [
            "".join(dict.fromkeys(stations[point[1]] for point in path)) for path in one[kind]
        ]
        for one in graph["trains"]
        if one[kind]
    }


def test_reported_times_are_told_from_presumed_ones_and_forecasts_are_not_kept(tmp_path):
    office = Office(tmp_path)
    office.hear(departed("U", "A", 1), arrived("U", "C", 22))
    assert office.times("U") == "A 1, B ~12-~12, C 22-?, D ?-?, E ?"
    office.wait_until(NEXT_DAY)
    assert office.times("U") == "A 1, B ~12-~12, C 22-?, D ?-?, E ?"
    assert office.times("V") == "E ?, D ?-?, C ?-?, B ?-?, A ?"
    assert office.table("trains", "result") == [("not reported",)] * 2


def test_time_made_up_between_two_reports_is_spread_over_the_runs_and_stops(tmp_path):
    # The timetable takes 20 minutes from leaving A to reaching C, and U takes 16.
    office = Office(tmp_path)
    office.hear(departed("U", "A", 12), arrived("U", "C", 28))
    assert office.times("U").startswith("A 12, B ~20-~20, C 28")


def test_a_correction_after_the_daemon_has_forgotten_the_run_changes_only_its_own_event(tmp_path):
    office = Office(tmp_path)
    office.hear(*running("U", U_ON_TIME), cut("V", cause="No driver"))
    office.wait_until(NEXT_DAY - 60)
    assert not office.situation.facts
    office.restart()
    office.hear(arrived("U", "E", 50), departed("U", "B", 10, withdrawn=True))
    assert office.times("U") == "A 0, B 10-~10, C 20-23, D 33-33, E 50"
    assert office.table("trains", "result", "main_cause") == [
        ("late", "No cause given"),
        ("cancelled", "Cancelled: No driver"),
    ]


def test_a_withdrawn_report_and_an_undone_cancellation_leave_no_trace(tmp_path):
    office = Office(tmp_path)
    office.hear(departed("U", "A", 0), arrived("U", "D", 1), cut("V", cause="By mistake"))
    office.hear(arrived("U", "D", 1, withdrawn=True), cut("V", time=1, undo=True))
    assert office.times("U") == "A 0, B ?-?, C ?-?, D ?-?, E ?"
    assert (office.times("V"), office.run("V").cancelled_for) == ("E ?, D ?-?, C ?-?, B ?-?, A ?", "")


def test_a_day_is_whole_after_a_crash_and_a_night_with_no_daemon(tmp_path):
    office = Office(tmp_path, build(line("A B"), train("U", "A 0, B 10"), train("Late", "B 600, A 610")))
    office.hear(departed("U", "A", 0))
    office.hear(arrived("U", "B", 17), save=False)
    office.restart(NEXT_DAY + 120)
    office.wait_until(NEXT_DAY + 121)
    assert office.table("trains", "train", "result") == [("U", "late"), ("Late", "not reported")]
    assert office.table("summary", "remarks") == [("Meetpass was not running from 08:00 to 18:10",)]
    assert office.table("summary", "remarks", date=TOMORROW) == [
        ("Meetpass was not running from 08:00 to 10:00",)
    ]


def test_a_night_train_counts_on_its_service_day_and_is_drawn_on_both(tmp_path):
    office = Office(tmp_path, build(line("A B C"), train("N", "A 950, B 970, C 990")), minute=940)
    office.hear(*running("N", "A 950, B 972-972, C 999"))
    assert office.table("trains", "train", "arrival_delay_min") == [("N", 9)]
    assert office.table("trains", "result", date=TOMORROW) == [("not yet in",)]
    assert paths(office, "actual") == paths(office, "actual", date=TOMORROW) == {("N", DATE): ["ABC"]}


@pytest.mark.parametrize(
    ("date", "arrives"), [(dt.date(2025, 3, 30), "03:37+0200"), (dt.date(2025, 10, 26), "02:37+0200")]
)
def test_a_change_of_the_clocks_adds_no_delay(tmp_path, date, arrives):
    railway = build(line("A B"), Train("N", (Call("A", None, 5400), Call("B", 9000)), clock="station"))
    start = minutes(railway.runs_on(date)[0].start)
    office = Office(tmp_path, railway, minute=start - 5)
    office.hear(*running("N", f"A {start}, B {start + 67}"))
    ((arrival, late_min, lost_min),) = office.table(
        "trains", "arrival", "arrival_delay_min", "delay_min", date=date
    )
    assert (f"{arrival:%H:%M%z}", late_min, lost_min) == (arrives, 7, 7)


def test_a_new_timetable_changes_only_the_trains_that_were_not_yet_due(tmp_path):
    before = [train("U", "A 0, B 10, C 20"), train("Moved", "C 60, A 80"), train("Dropped", "A 90, C 110")]
    after = [train("U", "A 9, B 19, C 29"), train("Moved", "C 70, A 90"), train("New", "A 120, C 140")]
    office = Office(tmp_path, build(line("A B C"), *before))
    office.hear(*running("U", "A 9, B 19-19, C 28"))
    office.reload(build(line("A B C"), *after))
    office.hear(arrived("U", "C", 29))
    found = office.table("trains", "train", "planned_departure", "arrival_delay_min")
    assert [(name, f"{due:%H:%M}", late) for name, due, late in found] == [
        ("U", "08:00", 9),
        ("Moved", "09:10", None),
        ("New", "10:00", None),
    ]


def test_a_new_network_keeps_the_reports_and_the_graph_of_a_station_that_has_gone(tmp_path):
    office = Office(tmp_path, build(line("A B C"), train("U", "A 0, B 10, C 20"), train("W", "A 60, C 80")))
    office.hear(*running("U", "A 0, B 11-12, C 22"))
    office.reload(build(line("A X C"), train("U", "A 0, C 20"), train("W", "A 60, C 80")))
    office.hear(*running("W", "A 60, X 70-70, C 80"))
    office.wait_until(NEXT_DAY)
    office.reload(build(line("P Q"), train("U", "P 0, Q 5")))
    assert office.times("U") == "A 0, B 11-12, C 22"
    assert paths(office, "actual") == {("W", DATE): ["AXC"]}
    assert paths(office, "actual", "A-C-earlier") == {("U", DATE): ["ABC"]}


def test_a_diverted_train_is_measured_against_the_timetable(tmp_path):
    office = Office(tmp_path, build(line("A B C, A X C"), train("U", "A 0, B 10, C 20")))
    office.hear(extra("U", -2, A=0, X=15, C=30), *running("U", "A 0, X 15-15, C 30"))
    assert office.times("U") == "A 0, B x-x, X 15-15, C 30"
    columns = "result", "extra", "calls", "calls_cancelled", "arrival_delay_min"
    assert office.table("trains", *columns) == [("part cancelled", "no", 3, 1, 10)]
    assert office.table("delays", "cause", "delay_min") == [("Diverted", 10)]


def test_a_withdrawn_extra_train_or_diversion_is_gone(tmp_path):
    office = Office(tmp_path, build(line("A B C, A X C"), train("U", "A 0, B 10, C 20")))
    office.hear(extra("U", -4, A=0, X=15, C=30), extra("X1", -4, C=60, B=70))
    assert office.table("summary", "trains", "extra", "part_cancelled") == [(2, 1, 1)]
    office.hear(extra("U", -3), extra("X1", -3))
    assert office.table("summary", "trains", "extra", "part_cancelled") == [(1, 0, 0)]
    assert office.times("U") == "A ?, B ?-?, C ?"


def test_no_path_is_drawn_over_a_cancelled_middle_or_across_a_ring(tmp_path):
    office = Office(tmp_path, build(line("A B C D E A"), train("U", "A 0, B 10, C 20, D 30, E 40, A 50")))
    office.hear(
        cut("U", gaps=(("B", "C"),)),
        *running("U", "A 0, B 10"),
        *running("U", "C 20, D 30-30, E 40-40, A 50"),
    )
    assert paths(office, "actual") == {("U", DATE): ["AB", "CDE"]}
    assert paths(office, "cancelled") == {("U", DATE): ["BC"]}


def test_a_closure_is_kept_for_as_long_as_it_was_in_force_also_when_its_id_is_used_again(tmp_path):
    office = Office(tmp_path)
    office.hear(closed("A-B", 60, None, time=60), closed("B-C", 500, 600, id="never", time=60))
    office.restart(70)
    office.hear(Closure(id="works", time=at(90)), Closure(id="never", time=at(90)))
    office.hear(closed("C-D", 120, 130, time=100))
    office.hear(closed("C-D", 120, 140, time=125))
    office.restart(150)
    office.wait_until(NEXT_DAY)
    notices = office.store.day(DATE).notices
    assert [(one.text, minutes(one.start), minutes(one.end)) for one in notices] == [
        ("A–B closed", 60, 90),
        ("C–D closed", 120, 140),
    ]


def test_old_days_go_once_the_clock_and_the_reports_agree(tmp_path):
    office = Office(tmp_path, keep_days=2)
    for day in range(4):
        office.hear(departed("U", "A", day * NEXT_DAY))
    kept = [DATE + dt.timedelta(days) for days in (1, 2, 3)]
    assert office.store.dates() == kept
    office.restart(3650 * NEXT_DAY)
    office.wait_until(3650 * NEXT_DAY)
    assert office.store.dates()[:3] == kept


def test_a_start_with_a_clock_that_is_days_behind_loses_nothing(tmp_path):
    office = Office(tmp_path)
    office.hear(closed("A-B", 60, 70), *running("U", U_ON_TIME))
    office.wait_until(5 * NEXT_DAY)
    before = office.store.day(DATE)
    office.restart(-60)
    office.wait_until(-59)
    after = office.store.day(DATE)
    assert (after.runs[0], after.notices) == (before.runs[0], before.notices)
    assert (office.times("U"), len(after.notices)) == (U_ON_TIME, 1)


def test_a_damaged_day_is_set_aside_and_begun_again_from_what_the_daemon_knows(tmp_path):
    office = Office(tmp_path)
    office.hear(*running("U", U_ON_TIME))
    office.store.path(DATE).write_bytes(b"rubbish" * 1000)
    with pytest.raises(InputError, match=r"2025-03-04.sqlite: it is damaged"):
        office.store.day(DATE)
    office.wait_until(50)
    assert office.times("U") == U_ON_TIME
    (kept,) = office.store.folder.glob("damaged-*/*")
    assert kept.read_bytes() == b"rubbish" * 1000
    assert str(kept.parent) in office.keeper.damage[0]


def test_a_newer_format_is_left_alone_and_what_could_not_be_saved_is_saved_later(tmp_path):
    def set_format(number):
        with contextlib.closing(sqlite3.connect(office.store.path(DATE))) as database:
            database.execute(f"PRAGMA user_version = {number}")

    office = Office(tmp_path)
    office.wait_until(-4)
    set_format(2)
    with pytest.raises(InputError, match="it has format 2, and this Meetpass reads format 1"):
        office.hear(*running("U", U_ON_TIME))
    set_format(1)
    office.wait_until(NEXT_DAY)
    assert office.times("U") == U_ON_TIME


def test_a_report_for_tomorrow_waits_for_its_day(tmp_path):
    office = Office(tmp_path)
    office.hear(replace(cut("U", cause="Strike"), date=TOMORROW))
    assert office.store.dates() == [DATE]
    office.wait_until(NEXT_DAY - 60)
    assert office.table("causes", "cause", "calls_cancelled", date=TOMORROW) == [("Cancelled: Strike", 5)]
