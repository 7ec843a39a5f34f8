"""Which skips CI allows, shown by a pytest of its own on a few sample tests."""

import os
import re
import subprocess
import sys

import pytest

from tests.support.data import ROOT

SAMPLES = """
import pytest
from tests.support.data import data_file

@pytest.fixture(scope="module")
def shared(): return data_file("osm/map.json")

def test_present(): assert data_file("gtfs/feed.zip").read_text() == "here"
def test_absent_set(): data_file("siri/et.xml")
def test_absent_in_a_fixture(shared): pass
def test_absent_in_a_cached_fixture(shared): pass
def test_misspelt_file(): data_file("gtfs/fed.zip")
def test_misspelt_set(): data_file("gfts/feed.zip")
def test_other_skip(): pytest.skip("no broker")
"""


@pytest.fixture
def run_as_ci(tmp_path):
    (tmp_path / "data/gtfs").mkdir(parents=True)
    (tmp_path / "data/gtfs/feed.zip").write_text("here")
    (tmp_path / "test_samples.py").write_text(SAMPLES)
    (tmp_path / "test_module.py").write_text("import pytest\npytest.importorskip('no_such_module')")

    def run(data):
        variables = {"MEETPASS_NO_SKIP": "1", "MEETPASS_DATA": str(tmp_path / data), "PYTHONPATH": str(ROOT)}
        options = ["-v", "-p", "tests.conftest", "--continue-on-collection-errors"]
        done = subprocess.run(
            [sys.executable, "-m", "pytest", *options],
            cwd=tmp_path,
            env=os.environ | variables,
            capture_output=True,
            text=True,
        )
        return dict(re.findall(r"^test_samples.py::test_(\w+) ([A-Z]+)", done.stdout, re.M)), done.stdout

    return run


def test_only_the_want_of_a_whole_data_set_may_skip(run_as_ci):
    outcomes, output = run_as_ci("data")
    assert outcomes == {
        "present": "PASSED",
        "absent_set": "SKIPPED",
        "absent_in_a_fixture": "SKIPPED",
        "absent_in_a_cached_fixture": "SKIPPED",
        "misspelt_file": "FAILED",
        "misspelt_set": "FAILED",
        "other_skip": "FAILED",
    }
    assert "ERROR test_module.py" in output


def test_a_wrong_data_folder_skips_nothing(run_as_ci):
    outcomes, _ = run_as_ci("dta")
    assert set(outcomes.values()) == {"FAILED", "ERROR"}
