import dataclasses
import datetime as dt
import re

import pytest

from meetpass_engine.errors import InputError
from meetpass_engine.formats.railway_files import load_railway, write_railway
from meetpass_engine.railway.network import ForbiddenMove, Track
from meetpass_engine.railway.rules import (
    Connection,
    Division,
    Join,
    Place,
    Rules,
    Separation,
    Turnaround,
    Unavailability,
)
from tests.support.data import ROOT
from tests.support.railway_files import NETWORK, TIMETABLE, contents, load


def problems(folder, old, new):
    assert old in NETWORK
    with pytest.raises(InputError) as refusal:
        load(folder, NETWORK.replace(old, new, 1))
    return [problem.replace(f"{folder}/", "") for problem in refusal.value.problems]


def test_every_key_is_read(tmp_path):
    network = load(tmp_path).network
    station = network.station("NO:B")
    assert network.rules == Rules(crossing_s=45, recovery_margin=0.05)
    assert dataclasses.astuple(network.category("express")) == (3, 140, 110.5, {"restart_s": 40})
    assert station.tracks == (Track("1"), Track("2a", platform=False, length_m=600))
    assert (station.name, station.throats, station.rules) == ("Bjørkly", (("C", "D"),), {"throat_s": 30})
    assert station.forbidden == (ForbiddenMove("2a", "C", 2, "in"),)
    assert [track.id for track in network.station("C").tracks] == ["north", "south"]
    assert dataclasses.astuple(network.sections[0]) == ("Ås", "B", 1, 2, 12.4, 100, False, {"no_hold": True})
    assert (network.sections[1].bidirectional, network.sections[1].rules) == (True, {"follow_s": 20})
    assert network.connections == (Connection("101", "N2", "B", 120, True, 300),)
    assert network.turnarounds == (Turnaround("101", "N2", 240),)
    assert network.separations == (Separation(("101", "N2"), 90, ("B", "Ås")),)
    nine = int(dt.datetime(2025, 3, 1, 9, tzinfo=dt.UTC).timestamp())
    assert network.unavailable == (
        Unavailability(Place("B", "C", "2"), 23 * 3600 + 1800, 25 * 3600, daily=True),
        Unavailability(Place("D"), nine, nine + 3 * 3600),
    )


def test_written_files_read_back_the_same(tmp_path):
    railway = load(tmp_path)
    write_railway(railway, tmp_path / "n.toml", tmp_path / "t.csv")
    assert contents(load_railway(tmp_path / "n.toml", tmp_path / "t.csv")) == contents(railway)


@pytest.mark.parametrize(("line", "turns"), [("turns = true", True), ("turns = false", False), ("", None)])
def test_a_station_says_whether_trains_may_turn_there(tmp_path, line, turns):
    railway = load(tmp_path, NETWORK.replace("throat_s = 30", line))
    write_railway(railway, tmp_path / "n.toml", tmp_path / "t.csv")
    assert load_railway(tmp_path / "n.toml", tmp_path / "t.csv").network.station("B").turns is turns


COUPLED = (
    NETWORK.replace("throat_s = 30", 'parallel = [[["Ås", "C"], ["C", "Ås"]]]').replace(
        "mutual = true", "feeder_visit = 1\ntrain_visit = 1"
    )
    + '[[joins]]\nportion = "In"\ntrain = 101\nmin_s = 90\n[[divisions]]\ntrain = "N2"\nportion = "Out"\n'
)
PORTIONS = TIMETABLE + "In,D,,07:00\nIn,B,07:10,\nOut,B,,24:05\nOut,D,24:15,\n"


def test_portions_visits_and_parallel_paths_are_read_and_written(tmp_path):
    railway = load(tmp_path, COUPLED, PORTIONS)
    network = railway.network
    assert (network.joins, network.divisions) == ((Join("In", "101", 90),), (Division("N2", "Out"),))
    assert (network.connections[0].feeder_visit, network.connections[0].train_visit) == (1, 1)
    assert network.station("B").parallel == ((("Ås", "C"), ("C", "Ås")),)
    write_railway(railway, tmp_path / "n.toml", tmp_path / "t.csv")
    assert contents(load_railway(tmp_path / "n.toml", tmp_path / "t.csv")) == contents(railway)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('portion = "In"', 'portion = "Inn"', "join: unknown train 'Inn'; did you mean 'In'"),
        ('portion = "In"', 'portion = "Out"', "portion Out ends at D, which train 101 does not leave"),
        ('portion = "Out"', 'portion = "In"', "portion In starts at D, where train N2 does not arrive"),
        ('portion = "In"', "portion = 101", "train 101 cannot be a portion of itself"),
        ("train_visit = 1", "train_visit = 2", "train N2 has no visit 2 to B, only 1"),
        ("train_visit = 1", "train_visit = 0", "greater than or equal to 1"),
        ('["C", "Ås"]]]', '["C", "B"]]]', "no section joins 'B' and 'B'"),
        ('["C", "Ås"]]]', '["C", "Aas"]]]', "line 26: unknown station 'Aas'"),
    ],
)
def test_a_portion_visit_or_path_that_is_not_there_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"network.toml.*{message}"):
        load(tmp_path, COUPLED.replace(old, new), PORTIONS)


@pytest.mark.parametrize("rule", dataclasses.fields(Rules), ids=lambda rule: rule.name)
def test_every_rule_can_be_set_and_overridden(tmp_path, rule):
    value = {bool: True, float: 0.25, int: 7}[type(rule.default)]
    line = f"{rule.name} = {str(value).lower()}"
    text = NETWORK.replace("crossing_s = 45\nrecovery_margin = 0.05", line).replace("restart_s = 40", line)
    network = load(tmp_path, text).network
    assert network.rules == Rules(**{rule.name: value})
    assert network.category("express").rules == {rule.name: value}
    try:
        place = load(tmp_path, NETWORK.replace("throat_s = 30", line)).network.station("B")
    except InputError:
        place = load(tmp_path, NETWORK.replace("no_hold = true", line)).network.sections[0]
    assert place.rules == {rule.name: value}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("crossing_s", "crosing_s", "line 4: unknown key 'rules.crosing_s'; did you mean 'crossing_s'?"),
        ("weight", "Weight", "line 8: unknown key 'categories.express.Weight'; did you mean 'weight'?"),
        (
            'from = "Ås"',
            'from = "Ås"\nblock = 1',
            "line 38: unknown key 'sections.block'; did you mean 'blocks'?",
        ),
        ('to = "C"', 'to = "Cc"', "line 46: unknown station 'Cc'; did you mean 'C'?"),
        ("Europe/Oslo", "Oslo", "line 1: timezone: unknown time zone 'Oslo'; did you mean 'Europe/Oslo'?"),
        ("Europe/Oslo", "../../x", "unknown time zone"),
        ("12.4", "12,4", "write decimals with a point"),
        ('"Ås"', "“Ås”", "use straight quotes"),
        ("no_hold = true", "no_hold = True", "write true or false"),
        ("12.4", "nan", "line 40: sections.length_km: it should be a finite number"),
        ("blocks = 2", "blocks = 0", "greater than or equal to 1, not 0"),
        ("blocks = 2", "blocks = true", "not true or false"),
        ("tracks = 2", "tracks = 1000000000", "line 15: stations.tracks: it should be a list, or a number"),
        ("throat_s = 30", "follow_s = 30", "follow_s is a rule of a section"),
        ('id = "D"', 'id = "C"', "line 33: station 'C' is listed twice"),
        ('["NO:B"]', '["C"]', "'C' already names station 'C'"),
        ("lon = 10.79", "", "give both lat and lon"),
        ('way = "in"', 'way = "inn"', "did you mean 'in'?"),
        ("timezone", "format = 2\ntimezone", "this release reads format 1, not 2"),
        ('departing = "N2"', 'departing = "N3"', "network.toml: turnaround: unknown train 'N3'"),
        ("track = 2\n", "track = 3\n", "there is no B-C track 3"),
        ("2025-03-01T12", "2025-02-01T12", "it must end after it starts"),
        ('"01:00"', "2025-03-01T10:00:00", "must both be times of day"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    first = problems(tmp_path, old, new)[0]
    assert first.startswith("network.toml")
    assert message in first


def test_all_faults_come_at_once(tmp_path):
    found = problems(tmp_path, "blocks = 2\nlength_km = 12.4", "blocks = -1\nlenght_km = 12.4")
    assert [problem.split(":")[0] for problem in found] == ["network.toml, line 39", "network.toml, line 40"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_it_is_read_as_windows_saves_it(tmp_path, encoding):
    clean = contents(load(tmp_path))
    assert contents(load(tmp_path, NETWORK.replace("\n", "\r\n").encode(encoding))) == clean


@pytest.mark.parametrize("encoding", ["cp850", "mac-roman", "cp1251"])
def test_a_code_page_that_cannot_be_told_is_refused(tmp_path, encoding):
    text = NETWORK.replace("Ås", "Ось").replace("Bjørkly", "Берёзки") if encoding == "cp1251" else NETWORK
    with pytest.raises(InputError, match="line 14: its code page cannot be told; save the file as UTF-8"):
        load(tmp_path, text.encode(encoding))


def test_the_examples_in_the_reference_load(tmp_path):
    page = (ROOT / "docs/files.md").read_text()
    network, timetable = (re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("toml", "csv"))
    (train,) = load(tmp_path, network, timetable).trains
    assert train.calls[1].arrival_s == 24 * 3600 + 600


@pytest.mark.parametrize(
    ("rule", "shunts"),
    [
        ("", False),
        ("min_s = 60  # inferred: one vehicle works both", True),
        ("shunts = false  # inferred: x", False),
    ],
)
def test_the_first_importer_s_units_hold_no_track(tmp_path, rule, shunts):
    stations = '[[stations]]\nid = "A"\n[[stations]]\nid = "B"\n[[sections]]\nfrom = "A"\nto = "B"\n'
    (tmp_path / "network.toml").write_text(
        f'{stations}[[turnarounds]]\narriving = "U"\ndeparting = "V"\n{rule}\n'
    )
    (tmp_path / "timetable.csv").write_text(
        "train,station,arrival,departure\nU,A,,08:00\nU,B,08:10,\nV,B,,08:20\nV,A,08:30,\n"
    )
    railway = load_railway(tmp_path / "network.toml", tmp_path / "timetable.csv")
    assert railway.network.turnarounds[0].shunts == shunts
