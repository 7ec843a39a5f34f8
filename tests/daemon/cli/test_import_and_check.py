import json
import shutil

import pytest

from meetpass.settings import load_settings
from tests.support.data import ROOT, data_file
from tests.support.gtfs import tables, write_zip

EXAMPLE = ROOT / "config/gtfs-example"


def test_an_import_passes_check_and_its_feed_can_be_switched_on(meetpass, tmp_path):
    config = tmp_path / "My Line" / "meetpass.toml"
    assert meetpass("import", "gtfs", EXAMPLE, "--output", config.parent).status == 0
    assert meetpass("check", "--config", config).status == 0
    settings, _, feed = config.read_text().partition("# [[feeds]]")
    config.write_text(settings + "[[feeds]]" + feed.replace("# ", ""))
    loaded = load_settings(config, {})
    assert (loaded.area, loaded.feeds[0].format) == ("my-line", "gtfs-rt")


def test_corrections_are_never_lost(meetpass, tmp_path):
    command, network = ("import", "gtfs", EXAMPLE, "--output", tmp_path), tmp_path / "network.toml"
    assert [meetpass(*command).status, meetpass(*command).status] == [0, 0]
    original = network.read_text()
    network.write_text(corrected := original.replace("tracks = 1", "tracks = 2"))

    refusal = meetpass(*command)
    assert (refusal.status, network.read_text()) == (2, corrected)
    assert "network.toml: it exists and differs" in refusal.err

    assert meetpass(*command, "--route", "L1", "--timetable-only").status == 0
    assert network.read_text() == corrected
    assert "X1" not in (tmp_path / "timetable.csv").read_text()

    assert meetpass(*command, "--force").status == 0
    assert (network.read_text(), (tmp_path / "network.toml.bak").read_text()) == (original, corrected)
    assert sorted(path.name for path in tmp_path.glob("timetable*")) == [
        f"timetable.csv{ending}" for ending in ("", ".bak", ".bak1")
    ]


def test_check_lists_conflicts_and_tells_them_from_bad_input(meetpass, tmp_path):
    config = shutil.copytree(ROOT / "config/valley", tmp_path / "valley") / "meetpass.toml"
    timetable = config.with_name("timetable.csv")
    assert meetpass("check", "--config", config).out.endswith("The timetable has no conflicts\n")

    # W runs head-on into U, but only on one day.
    text = timetable.read_text().replace("departure", "departure,days")
    timetable.write_text(text + "W,B,,08:00,2027-05-01\nW,A,08:10,\n")
    outcome = meetpass("check", "--config", config)
    (conflict,) = (line for line in outcome.out.splitlines() if line.startswith("  "))
    assert outcome.status == 1
    assert all(word in conflict for word in ("U", "W", "08:00", "Saturday 2027-05-01")), conflict
    assert meetpass("check", "--config", config, "--date", "2027-05-02").status == 0

    timetable.write_text(text.replace("U,C", "U,Cc"))
    outcome = meetpass("check", "--config", config)
    assert (outcome.status, outcome.err) == (
        2,
        f"error: {timetable}, row 4: unknown station 'Cc'; did you mean 'C'?\n",
    )


def test_check_says_which_conflicts_come_from_a_change_of_the_clocks(meetpass, tmp_path):
    # The long train meets the other at G on its third morning, and an hour's shift puts them head-on.
    trips = {"long": "A 20:00, F 56:00, G 57:30-57:40, H 59:00", "day": "H 8:05, G 9:35-9:36, F 11:00"}
    assert (
        meetpass(
            "import", "gtfs", write_zip(tmp_path / "feed.zip", tables(trips)), "--output", tmp_path
        ).status
        == 0
    )
    config = tmp_path / "meetpass.toml"
    outcome = meetpass("check", "--config", config)
    assert (outcome.status, outcome.out.splitlines()[-1]) == (
        0,
        "The timetable has no conflicts on any other day",
    )
    outcome = meetpass("check", "--config", config, "--date", "2025-10-24")
    assert outcome.status == 1
    assert outcome.out.endswith("(on Friday 2025-10-24, around a change of the clocks)\n")


def _finnish(*between):
    folder = data_file("digitraffic")
    return (
        "digitraffic",
        *sorted(folder.glob("live-trains_*")),
        "--stations",
        folder / "stations.json",
        *between,
    )


@pytest.mark.parametrize(
    ("source", "at", "mostly"),
    [
        (lambda: ("gtfs", data_file("gtfs/norway-gjovikbanen.zip")), "2018-08-28T03:00", 1),
        (lambda: ("gtfs", data_file("gtfs/caltrain.zip")), "2023-11-08T03:00", 2),
        (lambda: ("gtfs", data_file("gtfs/norway-nsb.zip"), "--route", "26"), "2018-08-28T03:00", 1),
        (lambda: _finnish("--between", "KUO", "ILM"), "2025-02-17T00:00", 1),
    ],
    ids=["Gjøvikbanen", "Caltrain", "Trønderbanen", "KUO-ILM"],
)
def test_real_timetables_import_pass_check_and_are_planned_as_published(
    meetpass, tmp_path, source, at, mostly
):
    config, plan = tmp_path / "meetpass.toml", tmp_path / "plan.json"
    assert meetpass("import", *source(), "--output", tmp_path).status == 0
    assert meetpass("check", "--config", config).status == 0
    sections = load_settings(config, {}).load_railway().network.sections
    assert sum(section.tracks == mostly for section in sections) > 0.75 * len(sections)

    options = "--at", at, "--horizon", 86_400, "--time-limit", 0, "--output", plan
    assert meetpass("plan", "--config", config, *options).status == 0
    calls = [call for train in json.loads(plan.read_text())["trains"] for call in train["calls"]]
    kept = [
        c for c in calls if (c["arrival"], c["departure"]) == (c["planned_arrival"], c["planned_departure"])
    ]
    assert len(kept) >= 0.99 * len(calls) > 200
