"""Finds the real data sets, which are not part of the repository."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("MEETPASS_DATA", ROOT.parent / "shared" / "data"))


def data_file(relative):
    """The path of a real data file or folder. Skips the test where it is absent."""
    path = DATA / relative
    if not path.exists():
        pytest.skip(f"{relative} is not in {DATA}; set MEETPASS_DATA to the folder that holds it")
    return path
