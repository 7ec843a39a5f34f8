import gzip
import json

import pytest

from meetpass_engine.errors import InputError
from meetpass_engine.formats import recordings
from meetpass_engine.formats.digitraffic import latest, parse_location, read_stations, read_trains
from tests.support.data import data_file
from tests.support.feeds import digitraffic
from tests.support.railway import at

ONE = json.loads(
    digitraffic(1, "Å 0, B 10-12, C 20", rows={"B arrival": {"actual": 11, "commercialTrack": "2"}})
)
TWO = json.loads(digitraffic(2, "C 5, B 15", version=2**40))
LINES = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in (ONE, TWO))


def read(tmp_path, data):
    path = tmp_path / "trains"
    path.write_bytes(data)
    return read_trains(path)


def test_rows_are_paired_into_visits(tmp_path):
    one, two = read(tmp_path, LINES.encode())
    assert [visit.station for visit in one.visits] == ["Å", "B", "C"]
    assert (one.visits[0].arrival, one.visits[2].departure) == (None, None)
    arrival, departure = one.visits[1].arrival, one.visits[1].departure
    assert (arrival.scheduled, arrival.actual, arrival.track) == (at(10), at(11), "2")
    assert (departure.scheduled, departure.actual, departure.track) == (at(12), None, None)
    assert (two.number, two.version) == ("2", 2**40)


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(LINES.encode()),
        LINES.encode("utf-8-sig"),
        LINES.encode("utf-16"),
        LINES.replace("\n", "\r\n\r\n").encode(),
        json.dumps([ONE, TWO], indent=2).encode(),
        f"{json.dumps([ONE])}[]\n{json.dumps([TWO])}".encode(),
        (json.dumps(ONE, indent=1) + json.dumps(TWO, indent=1)).encode(),
    ],
    ids=["gzip", "bom", "utf-16", "blank lines", "array", "appended answers", "indented"],
)
def test_every_framing_gives_the_same_trains(tmp_path, data):
    assert read(tmp_path, data) == read(tmp_path, LINES.encode())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no trains"),
        (LINES.encode()[:-30], "line 2: not valid JSON"),
        (json.dumps([ONE]).encode()[:-1], "not valid JSON"),
        (gzip.compress(LINES.encode())[:-20], "cut short"),
        (LINES.encode("cp1252"), "line 1: not UTF-8"),
        (b"[" * 100_000, "too deep"),
        (b"[1]", "record 1: expected a JSON object"),
        (
            LINES.replace("+00:00", "").encode(),
            r"line 1: train 1: timeTableRows\[0\]: scheduledTime must be an instant",
        ),
        (LINES.replace('"trainNumber": 2,', "").encode(), "line 2: trainNumber is missing"),
    ],
    ids=range(9),
)
def test_a_bad_file_is_refused_with_its_place_and_cause(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data)


def test_the_limit_is_on_the_uncompressed_size(tmp_path, monkeypatch):
    monkeypatch.setattr(recordings, "MAX_RECORDING_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacked, it is larger than the limit of 1 MiB"):
        read(tmp_path, gzip.compress(b" " * 2**21))


@pytest.mark.parametrize(
    ("category", "stop"), [("Commuter", "passenger"), (" COMMUTER ", "passenger"), ("Cargo", "operational")]
)
def test_a_commercial_stop_is_for_passengers_only_on_a_passenger_train(tmp_path, category, stop):
    [record] = read(tmp_path, digitraffic(1, "A 0, B 10-12, C 20", trainCategory=category))
    assert {visit.stop for visit in record.visits} == {stop}


def test_the_highest_version_of_a_run_stands(tmp_path):
    records = read(tmp_path, b"".join(digitraffic(1, "A 0, B 9", version=version) for version in (2, 7, 5)))
    assert [record.version for record in latest(records)] == [7]


@pytest.mark.parametrize("degrees", [10**400, float("nan"), float("inf")], ids=["huge", "nan", "inf"])
def test_coordinates_that_are_no_real_numbers_are_refused(degrees):
    with pytest.raises(InputError, match="coordinates must be"):
        parse_location({"location": {"coordinates": [degrees, 60]}})


def test_real_files():
    [five] = read_trains(data_file("digitraffic/train-5_2025-02-10.json"))
    assert [(visit.station, visit.stop) for visit in five.visits[:3]] == [
        ("HKI", "passenger"),
        ("PSL", "passenger"),
        ("KÄP", "pass"),
    ]
    assert len(read_stations(data_file("digitraffic/stations.json"))) == 549
