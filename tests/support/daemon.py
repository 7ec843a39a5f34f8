"""The daemon under test: in this process, or as a real `meetpass run`."""

import datetime as dt
import json
import os
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

import tomlkit
from prometheus_client.parser import text_string_to_metric_families

from meetpass.clock import FastClock
from meetpass.desk.staleness import problems
from meetpass.journal import JOURNAL_FILE, read_journal
from meetpass.messages import parse_instant
from meetpass.service import Service
from meetpass.settings import load_settings
from meetpass_engine.formats.railway_files import write_railway
from tests.support.client import eventually
from tests.support.data import ROOT
from tests.support.railway import at, minutes, worked_example

U, V = "out/trains/2025-03-04/U", "out/trains/2025-03-04/V"


def stays(train):
    """A train payload's (arrival, departure) in minutes from 08:00, by station."""
    return {
        call["station"]: tuple(
            call[event] and minutes(parse_instant(call[event])) for event in ("arrival", "departure")
        )
        for call in train["calls"]
    }


def arrives_at(minute):
    return lambda train: list(stays(train).values())[-1][0] == minute


def iso(instant):
    return dt.datetime.fromtimestamp(instant, dt.UTC).isoformat()


def write_config(folder, url, railway=None, *, area="valley", **tables):
    """A folder with the worked example, or another railway. Each of `tables` is laid over the settings."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_railway(railway or worked_example(), folder / "network.toml", folder / "timetable.csv")
    settings = {
        "area": area,
        "mqtt": {"url": url, "reconnect_max_s": 0.2},
        "http": {"listen": "127.0.0.1:0"},
        "planning": {"budget_s": 0.2, "workers": 1},
    }
    for name, value in tables.items():
        settings[name] = settings.get(name, {}) | value if isinstance(value, dict) else value
    path = folder / "meetpass.toml"
    path.write_text(tomlkit.dumps(settings))
    return path


def service_for(config, minute=-1, **options):
    """A service whose clock starts so many minutes after 08:00 on the day of the small railways."""
    return Service(load_settings(config, {}), clock=FastClock(at(minute)), **options)


def metric(service, name, **labels):
    families = service.registry.restricted_registry([f"meetpass_{name}"]).collect()
    return next(one.value for family in families for one in family.samples if one.labels == labels)


async def shown_problem(service, part):
    """Waits for a problem, and gives its text. It must be in `status`, on the desk and in an alert rule."""
    await eventually(lambda: service.registry.get_sample_value("meetpass_problem", {"part": part}))
    text = service._context.problems[part]
    assert text in service.status().problems
    assert any(text[1:] in sentence for sentence in problems(service))
    assert f'meetpass_problem{{part="{part}"}} == 1' in (ROOT / "deploy/prometheus/alerts.yml").read_text()
    return text


def journalled(state_dir):
    """Every event that the journal holds, oldest first."""
    contents = read_journal(Path(state_dir) / JOURNAL_FILE, back_to=0)
    assert not contents.damage
    return [event for batch in contents.batches for event in batch.events]


def logbook(state_dir):
    return read_journal(Path(state_dir) / JOURNAL_FILE).logbook


def http_get(url):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(url, timeout=60) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class Daemon:
    """A `meetpass run` process, with its clock started at an instant and its log in a file."""

    def __init__(self, config, clock, log_path=None, **environment):
        self.log_path = Path(log_path or Path(config).with_name("daemon.log"))
        command = [sys.executable, "-m", "meetpass", "run", "--config", str(config), "--clock", iso(clock)]
        with self.log_path.open("wb") as log:
            self.process = subprocess.Popen(command, stderr=log, env=os.environ | environment)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def log(self):
        lines = self.log_path.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("{")]

    async def logged(self, event):
        def found():
            has_ended = self.process.poll() is not None
            line = next((line for line in self.log() if line["event"] == event), None)
            assert line or not has_ended, self.log_path.read_text()
            return line

        return await eventually(found, 250)

    async def url(self):
        return (await self.logged("started"))["http"]

    async def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        _, text = http_get(f"{await self.url()}/metrics")
        samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
        return sum(one.value for one in samples if one.name == name and labels.items() <= one.labels.items())

    def peak_memory_mb(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) / 1024
