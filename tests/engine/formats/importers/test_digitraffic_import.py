import datetime as dt
import json

from meetpass_engine.formats.importers.digitraffic import read_digitraffic
from meetpass_engine.formats.importers.inference import infer_railway
from meetpass_engine.formats.railway_files import load_railway, write_railway


def record(number, visits, date="2025-02-17", **fields):
    """Visits are "STATION ARRIVAL DEPARTURE KIND", in UTC on 2025-02-17, with "-" for no such row."""
    rows = []
    for visit in visits.split(","):
        station, arrival, departure, kind = visit.split()
        stop = {"trainStopping": kind != "pass", "commercialStop": kind == "stop", "commercialTrack": "2"}
        rows += [
            {"stationShortCode": station, "type": event, "scheduledTime": f"2025-02-17T{time}:00Z", **stop}
            for event, time in (("ARRIVAL", arrival), ("DEPARTURE", departure))
            if time != "-"
        ]
    return {"trainNumber": number, "departureDate": date, "version": 1, "timeTableRows": rows} | fields


def imported(folder, *files, **options):
    paths = [folder / f"{index}.json" for index in range(len(files))]
    for path, records in zip(paths, files, strict=True):
        path.write_text(json.dumps(records))
    return infer_railway(read_digitraffic(paths, **options))


def test_kinds_of_stop_local_times_and_a_second_visit(tmp_path):
    visits = "A - 06:00 stop, B 06:10 06:10 pass, C 06:20 06:30 wait, B 06:40 - stop"
    railway = imported(tmp_path, [record(7, visits, trainCategory="Long-distance")]).railway
    (run,) = railway.runs_on(dt.date(2025, 2, 17))
    assert [(call.station, call.stop) for call in run.calls] == [
        ("A", "passenger"),
        ("B", "pass"),
        ("C", "operational"),
        ("B", "passenger"),
    ]
    assert (run.key.train, run.weight, run.train.calls[0].departure_s, run.calls[0].track) == (
        "7",
        3,
        8 * 3600,
        "2",
    )
    assert not railway.runs_on(dt.date(2025, 2, 18))


def test_the_latest_version_stands_whatever_the_order_of_files(tmp_path):
    new, old = (
        record(7, "A - 06:05 stop, B 06:15 - stop", version=2**40),
        record(7, "A - 06:00 stop, B 06:10 - stop"),
    )
    (train,) = imported(tmp_path, [new], [old]).railway.trains
    assert train.calls[0].departure_s == 8 * 3600 + 300


def test_a_run_keeps_its_departure_date_past_midnight_and_may_be_made_daily(tmp_path):
    night = [record(7, "A - 01:00 stop, B 01:10 - stop", date="2025-02-16")]
    (run,) = imported(tmp_path, night).railway.runs_on(dt.date(2025, 2, 16))
    assert run.train.calls[0].departure_s == 27 * 3600
    assert imported(tmp_path, night, daily=True).railway.runs_on(dt.date(2030, 1, 1))


def test_a_one_time_train_is_not_made_daily(tmp_path):
    once = record(8, "A - 09:00 stop, B 09:10 - stop", timetableType="ADHOC")
    railway = imported(tmp_path, [record(7, "A - 06:00 stop, B 06:10 - stop"), once], daily=True).railway
    running = ([run.key.train for run in railway.runs_on(dt.date(2025, 2, day))] for day in (17, 18))
    assert list(running) == [["7", "8"], ["7"]]


def test_a_meet_on_the_open_line_is_double_track_unless_one_train_is_cancelled(tmp_path):
    running = record(1, "A - 06:00 stop, B 06:20 - stop")
    opposing = record(2, "B - 06:00 stop, A 06:20 - stop")
    harmless = record(3, "B - 09:00 stop, A 09:20 - stop", cancelled=True)
    assert imported(tmp_path, [running, opposing]).railway.network.sections[0].tracks == 2
    result = imported(tmp_path, [running, opposing | {"cancelled": True}, harmless])
    assert (result.railway.network.sections[0].tracks, set(result.railway.by_id)) == (1, {"1", "3"})
    assert "Left out 1 cancelled train whose path another has: 2" in result.summary


def test_unusable_trains_and_missing_coordinates_are_reported(tmp_path):
    stations = tmp_path / "stations.json"
    stations.write_text(
        '[{"stationShortCode": "A", "stationName": "Aho", "latitude": 64.5, "longitude": 25}]'
    )
    records = [record(1, "A - 06:00 stop, B 06:20 - stop"), record(2, "A - 06:00 stop")]
    result = imported(tmp_path, records, stations=stations)
    assert (result.railway.network.station("A").name, result.railway.network.station("A").lat) == (
        "Aho",
        64.5,
    )
    assert "No coordinates for 1 station: B" in result.summary
    assert "Left out 1 unusable train: 2 (it has fewer than two stations)" in result.summary


def test_the_night_that_the_clocks_go_back_gives_no_train_two_runs_on_one_day(tmp_path):
    # Both leave at 00:30 local time. The service day of the 26th begins only at 01:00.
    text = json.dumps(record(7, "A - 21:30 stop, B 21:40 - stop", date="DATE"))
    runs = [
        json.loads(text.replace("2025-02-17", f"2025-10-{day - 1}").replace("DATE", f"2025-10-{day}"))
        for day in (25, 26)
    ]
    result = imported(tmp_path, runs)
    write_railway(result.railway, tmp_path / "network.toml", tmp_path / "timetable.csv")
    (train,) = load_railway(tmp_path / "network.toml", tmp_path / "timetable.csv").trains
    assert train.calls[0].departure_s == 1800
    assert "7 (its run of 2025-10-26 starts on the service day of the one before)" in result.summary[-1]
