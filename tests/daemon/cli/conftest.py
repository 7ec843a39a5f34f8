"""Runs the command line in this process."""

import gc
import sys
from typing import NamedTuple

import pytest

from meetpass.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def meetpass(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["meetpass", *map(str, arguments)])
        threshold = gc.get_threshold()
        with pytest.raises(SystemExit) as ending:
            main()
        gc.enable()
        gc.set_threshold(*threshold)
        return Outcome(ending.value.code or 0, *capsys.readouterr())

    return run
