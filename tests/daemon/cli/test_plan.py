import csv
import datetime as dt
import json
import shutil
from xml.etree import ElementTree

import matplotlib.image
import openpyxl
import pytest

from meetpass_engine.formats.displib import read_problem
from tests.support.data import ROOT

FORMULA = "=1+$2$<b>"


@pytest.fixture
def valley(tmp_path):
    """The worked example: U is 20 minutes late, so it waits for V at B from 08:30 to 08:34."""
    folder = shutil.copytree(ROOT / "config/valley", tmp_path / "valley")
    timetable = folder / "timetable.csv"
    timetable.write_text(timetable.read_text().replace("V,", f"{FORMULA},"))
    return folder


@pytest.fixture
def plan(meetpass, valley, monkeypatch):
    monkeypatch.chdir(valley)

    def run(output, *options):
        defaults = "--config", "meetpass.toml", "--at", "2026-03-02T07:55", "--events", "late-start.jsonl"
        return meetpass("plan", *defaults, "--time-limit", 0.1, "--output", output, *options)

    return run


def last_arrivals(path):
    return {t["train"]: t["calls"][-1]["arrival"][11:16] for t in json.loads(path.read_text())["trains"]}


def test_json_is_the_timetable_payload(plan, valley):
    outcome = plan("new/plan.json")
    assert (outcome.status, last_arrivals(valley / "new/plan.json")) == (0, {"U": "09:04", FORMULA: "08:43"})
    assert "U reaches E 21.0 minutes late" in outcome.out


def test_a_late_train_that_is_cut_short_is_told_at_its_new_end(plan, valley):
    cut = {"type": "cancel", "train": "U", "time": "2026-03-02T07:55:00+01:00", "ends_at": "B"}
    events = valley / "late-start.jsonl"
    events.write_text(events.read_text() + json.dumps(cut))
    assert "U reaches B 20.0 minutes late" in plan("plan.json").out


def test_tables_hold_the_plan_and_no_formula(plan, valley):
    assert plan("plan.csv", "--output", "plan.XLSX").status == 0
    rows = list(csv.DictReader((valley / "plan.csv").read_text().splitlines()))
    assert [row["train"] for row in rows] == ["U"] * 5 + [f"'{FORMULA}"] * 5
    assert (rows[1]["departure"], rows[1]["departure_delay_s"]) == ("2026-03-02T08:34:00+01:00", "1440")
    book = openpyxl.load_workbook(valley / "plan.XLSX")
    assert (book["Plan"]["A7"].value, book["Plan"]["F3"].value.time()) == (FORMULA, dt.time(8, 34))
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)


def test_graphs_show_stations_and_trains(plan, valley):
    assert plan("plan.svg", "--output", "plan.png", "--between", "B", "E").status == 0
    texts = {node.text for node in ElementTree.parse(valley / "plan.svg").iterfind(".//{*}text")}
    assert {"B", "C", "D", "E", "U +21", FORMULA, "08:30"} <= texts
    assert "A" not in texts
    red, _, blue, _ = matplotlib.image.imread(valley / "plan.png").T
    assert (blue - red > 0.5).sum() > 500


def test_a_snapshot_says_what_displib_cannot_carry(plan, valley):
    outcome = plan("new/now.displib.json")
    assert len(read_problem(valley / "new/now.displib.json").trains) == 2
    assert "DISPLIB cannot carry" in outcome.out
    assert "depend on direction" in outcome.out


def test_later_events_are_left_out_with_a_notice(plan, valley):
    outcome = plan("plan.json", "--at", "2026-03-02T06:54:59Z")
    assert "left out 1 event later than --at" in outcome.err
    assert last_arrivals(valley / "plan.json")["U"] == "08:43"


def test_options_override_the_settings(plan, valley):
    assert plan("plan.json", "--objective", "max-delay", "--method", "greedy", "--horizon", 360).status == 0
    assert json.loads((valley / "plan.json").read_text())["objective"] == "max-delay"
    assert set(last_arrivals(valley / "plan.json")) == {"U"}


def test_a_bad_event_names_its_line_and_the_old_plan_stands(plan, valley):
    events = valley / "late-start.jsonl"
    events.write_text(events.read_text() + events.read_text().replace('"A"', '"Aa"'))
    (valley / "plan.json").write_text("old")
    outcome = plan("plan.json")
    assert (outcome.status, (valley / "plan.json").read_text()) == (2, "old")
    assert "late-start.jsonl, line 2: " in outcome.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["plan.pdf"], "must end in one of"),
        (["timetable.csv"], "--output timetable.csv: it would overwrite"),
        (["network.toml/plan.json"], "network.toml is a file, not a folder"),
        (["p.json", "--at", "tomorrow"], "is not an instant"),
        (["p.json", "--at", "2026-10-25T02:30"], "the clocks change"),
        (["p.json", "--at", "0001-01-01T00:00"], "--at"),
        (["p.json", "--objective", "max-dealy"], "did you mean 'max-delay'"),
        (["p.json", "--method", "gready"], "did you mean 'greedy'"),
        (["p.json", "--time-limit", "nan"], "0 or more seconds"),
        (["p.svg", "--between", "A", "Z"], "unknown station 'Z'"),
    ],
)
def test_bad_options_are_refused(plan, arguments, cause):
    outcome = plan(*arguments)
    assert outcome.status == 2
    assert cause in outcome.err


def test_a_long_closure_gives_a_proposal_whose_events_carry_it_out(plan, valley):
    closure = {"type": "closure", "id": "slide", "time": "2026-03-02T07:50:00+01:00", "from": "C", "to": "D"}
    events = valley / "late-start.jsonl"
    events.write_text(json.dumps(closure) + "\n")
    outcome = plan("plan.json")
    proposal = json.loads((valley / "plan.json").read_text())["proposals"][0]
    assert f"Proposal {proposal['id']}" in outcome.out and proposal["saves_s"] > 0
    events.write_text("".join(json.dumps(line) + "\n" for line in (closure, *proposal["events"])))
    assert plan("plan.json").status == 0
    # U is at C at 08:20, and its unit needs five minutes to turn. V was to leave there at 08:23.
    assert last_arrivals(valley / "plan.json") == {"U": "08:43", FORMULA: "08:45"}
    assert json.loads((valley / "plan.json").read_text())["proposals"] == []
