"""Runs the commands of docs/guide.md as they stand, but on ports of its own."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.broker import MOSQUITTO, free_port
from tests.support.data import ROOT


def test_the_guide_leads_from_a_feed_and_from_a_spreadsheet_to_a_running_daemon(tmp_path):
    if not (MOSQUITTO and shutil.which("mosquitto_sub")):
        pytest.skip("Mosquitto and its clients are not installed")
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/guide.md").read_text(), re.S)
    port = free_port()
    script = "".join(text for kind, text in blocks if kind == "sh").replace("-p 1883", f"-p {port}")
    shutil.copytree(ROOT / "config/gtfs-example", tmp_path / "config/gtfs-example")
    environment = os.environ | {
        "PATH": os.pathsep.join(
            [str(Path(sys.executable).parent), str(Path(MOSQUITTO).parent), os.environ["PATH"]]
        ),
        "MEETPASS_MQTT__URL": f"mqtt://127.0.0.1:{port}",
        "MEETPASS_HTTP__LISTEN": "127.0.0.1:0",
    }
    log = tmp_path / "log"
    with log.open("wb") as output:
        shell = subprocess.Popen(
            ["bash", "-ec", script],
            cwd=tmp_path,
            env=environment,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        assert shell.wait(280) == 0, log.read_text()
    finally:
        with contextlib.suppress(ProcessLookupError):  # The guide leaves the broker and the daemon running.
            os.killpg(shell.pid, signal.SIGKILL)
    shown = [line for kind, text in blocks if kind in ("text", "toml") for line in text.splitlines()]
    produced = log.read_text() + (tmp_path / "lake/network.toml.bak").read_text()
    assert [line for line in shown if line not in produced] == []
    assert all((tmp_path / name).stat().st_size for name in ("plan.svg", "plan.xlsx", "before.json"))
