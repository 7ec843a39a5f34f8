"""Europe's clocks go forward on 2026-03-29 and back on 2026-10-25, at 01:00 UTC."""

import datetime as dt

import pytest

from meetpass_engine.formats.railway_files import IMPORT_MARK, load_railway, write_railway
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import ExtraTrain
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Call, RunKey, local
from tests.support.railway_files import load

SPRING, AUTUMN = dt.date(2026, 3, 29), dt.date(2026, 10, 25)
LINE = """timezone = "Europe/Helsinki"
stations = [{ id = "A" }, { id = "B" }]
sections = [{ from = "A", to = "B" }]
"""


def night_train(folder, leaves="00:30", arrives="05:30", column="", value="", network=LINE):
    return load(
        folder, network, f"train,station,arrival,departure,{column}\nN,A,,{leaves},{value}\nN,B,{arrives},"
    )


def start(railway, date):
    return local(railway.run(RunKey("N", date)).start, railway.network.timezone).strftime("%d %H:%M%z")


@pytest.mark.parametrize(
    ("date", "leaves", "arrives", "shown"),
    [
        (SPRING, "00:30", "05:30", "29 00:30+0200"),
        (SPRING, "03:30", "08:30", "29 04:30+0300"),
        (SPRING - dt.timedelta(1), "29:00", "34:00", "29 05:00+0300"),
        (AUTUMN, "00:30", "05:30", "25 00:30+0300"),
        (AUTUMN, "03:30", "08:30", "25 03:30+0300"),
        (AUTUMN, "08:00", "13:00", "25 08:00+0200"),
    ],
)
def test_a_hand_written_train_leaves_by_the_station_clock_and_keeps_its_length(
    tmp_path, date, leaves, arrives, shown
):
    railway = night_train(tmp_path, leaves, arrives)
    run = railway.run(RunKey("N", date))
    assert (start(railway, date), run.end - run.start) == (shown, 5 * 3600)
    assert run in railway.runs_starting(run.start - 1, run.start)


@pytest.mark.parametrize(
    "form",
    [
        {"column": "trip_id", "value": "t1"},
        {"column": "clock", "value": "Noon"},
        {"network": LINE + "# inferred: no meets here"},
    ],
    ids=["gtfs", "stated", "digitraffic of release 0.1"],
)
def test_an_imported_train_counts_from_noon_less_twelve_hours(tmp_path, form):
    railway = night_train(tmp_path, **form)
    write_railway(railway, tmp_path / "n", tmp_path / "t")
    for read in (railway, load_railway(tmp_path / "n", tmp_path / "t")):
        assert [start(read, date) for date in (SPRING, AUTUMN)] == ["28 23:30+0200", "25 01:30+0300"]


def test_a_train_added_by_hand_to_an_import_keeps_the_station_clock(tmp_path):
    railway = night_train(tmp_path, network=f"{IMPORT_MARK}\n{LINE}# inferred: no meets here")
    assert start(railway, SPRING) == "29 00:30+0200"


@pytest.mark.parametrize("train", ["N", "Extra"])
@pytest.mark.parametrize("date", [SPRING, AUTUMN])
def test_an_extra_train_keeps_its_instants(tmp_path, train, date):
    railway = night_train(tmp_path)
    leaves = railway.run(RunKey("N", date)).start + 600
    situation = Situation(railway, leaves - 3600)
    calls = (Call("A", None, leaves), Call("B", leaves + 900))
    situation.apply(ExtraTrain(train=train, time=leaves - 3600, date=date, calls=calls))
    assert situation.run(RunKey(train, date)).start == leaves


@pytest.mark.parametrize(("date", "offset"), [(SPRING, "+0200"), (AUTUMN, "+0300")])
def test_a_nightly_closure_keeps_the_station_clock_too(tmp_path, date, offset):
    closure = 'unavailable = [{ from = "A", to = "B", start = "00:15", end = "01:00" }]\n'
    railway = night_train(tmp_path, network=LINE + closure)
    now = railway.run(RunKey("N", date)).start - 600
    leaves = Planner().replan(Situation(railway, now), now).trains[RunKey("N", date)].calls[0].departure
    assert local(leaves, railway.network.timezone).strftime("%H:%M%z") == f"01:00{offset}"
