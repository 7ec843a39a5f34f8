"""Finds the public data sets, which are not in the repository. CONTRIBUTING.md says where to get them."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("MEETPASS_DATA", ROOT.parent / "shared" / "data"))
DATA_SETS = ("ddd", "digitraffic", "displib", "disturbances", "gtfs", "gtfs-rt", "osm", "siri")
"""The folders in `DATA`."""


class DataSetAbsent(pytest.skip.Exception):
    """The one skip that CI allows."""


def data_file(relative):
    """The path of a file or folder in a data set. Skips the test where it is absent.

    CI fails if only a part of the set is missing, so that a wrong name cannot switch a test off.
    """
    __tracebackhide__ = True
    path, data_set = DATA / relative, Path(relative).parts[0]
    assert data_set in DATA_SETS, f"{data_set} is not one of the data sets"
    if "MEETPASS_DATA" in os.environ and not DATA.is_dir():
        pytest.skip(f"MEETPASS_DATA is {DATA}, which is not a folder")
    if not (DATA / data_set).exists():
        raise DataSetAbsent(f"the data set {data_set} is not in {DATA}; see CONTRIBUTING.md")
    if not path.exists():
        pytest.skip(f"{relative} is missing from {DATA}")
    return path
