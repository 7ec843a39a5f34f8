"""The files under deploy/, checked by the programs that read them."""

import asyncio
import json
import re
import shutil
import subprocess
import sys
import urllib.error
import urllib.parse
from pathlib import Path

import pytest
import yaml

from meetpass.settings import load_settings
from tests.support.broker import free_port
from tests.support.client import TIMEOUT_S
from tests.support.daemon import http_get
from tests.support.feeds import daemon, publish_until, siri

ROOT = Path(__file__).parents[3]
DEPLOY = ROOT / "deploy"


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def run(name, *arguments, **options):
    done = subprocess.run([tool(name), *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def alerts():
    return yaml.safe_load((DEPLOY / "prometheus" / "alerts.yml").read_text())["groups"][0]["rules"]


def dashboard_queries():
    panels = json.loads((DEPLOY / "grafana" / "meetpass.json").read_text())["panels"]
    return [target["expr"] for panel in panels for target in panel["targets"]]


def test_the_systemd_unit_verifies(tmp_path):
    text = (DEPLOY / "systemd" / "meetpass.service").read_text()
    unit = tmp_path / "meetpass.service"
    unit.write_text(text.replace("/opt/meetpass/bin/meetpass", f"{sys.executable} -m meetpass"))
    assert "meetpass.service" not in run("systemd-analyze", "verify", "--recursive-errors=no", unit)


def test_the_install_page_names_real_files_and_writes_a_configuration_that_suits_the_unit(tmp_path):
    page = (ROOT / "docs" / "installing.md").read_text()
    named = re.findall(r"(?<![\w/])(?:deploy|config)/[\w./-]*", page)
    assert named and [name for name in named if not (ROOT / name).exists()] == []
    (tmp_path / "meetpass.toml").write_text(re.search(r"<<END\n(.*?)\nEND", page, re.DOTALL)[1])
    state_dir = load_settings(tmp_path / "meetpass.toml", {}).state_dir
    unit = (DEPLOY / "systemd" / "meetpass.service").read_text()
    assert f"StateDirectory={state_dir.relative_to('/var/lib')}\n" in unit


def test_each_alert_is_tested_and_explained():
    run("promtool", "test", "rules", "alerts.test.yml", cwd=DEPLOY / "prometheus")
    for file in (DEPLOY / "prometheus" / "alerts.test.yml", ROOT / "docs" / "operations.md"):
        assert [rule["alert"] for rule in alerts() if rule["alert"] not in file.read_text()] == []


async def test_metrics_are_well_formed_documented_and_all_that_dashboard_and_alerts_name(tmp_path, broker):
    async with daemon(tmp_path, broker.url, {"format": "siri-et", "topics": ["et"]}) as service:
        await publish_until(lambda: service.status().feed_age_s is not None, broker, "et", siri(-1))
        await service.ready()
        _, text = await asyncio.to_thread(http_get, f"{service.http_url}/metrics")
    real = set(re.findall(r"^\w+", text, re.MULTILINE))
    queries = " ".join([*dashboard_queries(), *(rule["expr"] for rule in alerts())])
    named = set(re.findall(r"\b(?:meetpass|process)_\w+", queries))
    assert len(named) > 15 and named <= real
    manual = (ROOT / "docs" / "operations.md").read_text()
    families = re.findall(r"^# TYPE meetpass_(\w+)", text, re.MULTILINE)
    assert [name for name in families if f"`{name}`" not in manual and not name.endswith("_created")] == []
    run("promtool", "check", "metrics", input=text)


async def test_a_real_prometheus_scrapes_it_and_can_answer_the_dashboard(tmp_path, service):
    shutil.copy(DEPLOY / "prometheus" / "alerts.yml", tmp_path)
    text = (DEPLOY / "prometheus" / "prometheus.yml").read_text().replace("15s", "1s")
    (tmp_path / "prometheus.yml").write_text(text.replace("127.0.0.1:8640", service.http_url[7:]))
    address = f"127.0.0.1:{free_port()}"

    async def query(expression):
        url = f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
        try:
            status, body = await asyncio.to_thread(http_get, url)
        except urllib.error.URLError:
            return None
        return json.loads(body)["data"]["result"] if status == 200 else None

    arguments = [
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        f"--web.listen-address={address}",
    ]
    with subprocess.Popen(
        [tool("prometheus"), *arguments], cwd=tmp_path, stderr=subprocess.DEVNULL
    ) as prometheus:
        try:
            async with asyncio.timeout(TIMEOUT_S):
                while not await query('meetpass_trains{job="meetpass"} == 2'):
                    await asyncio.sleep(0.2)
            for expression in dashboard_queries():
                filled = expression.replace("$instance", ".*").replace("$__rate_interval", "1m")
                assert await query(filled) is not None, expression
        finally:
            prometheus.kill()


def test_the_container_files_name_real_files_and_settings():
    folder = DEPLOY / "container"
    dockerfile = (folder / "Dockerfile").read_text()
    copied = [
        name
        for line in re.findall(r"^COPY (?!--)(.*)", dockerfile, re.MULTILINE)
        for name in line.split()[:-1]
    ]
    assert copied and all((ROOT / name).exists() for name in copied)
    assert all(f"!{name}\n" in (folder / "Dockerfile.dockerignore").read_text() for name in copied)
    daemon = yaml.safe_load((folder / "compose.yaml").read_text())["services"]["meetpass"]
    assert folder.joinpath(daemon["build"]["context"], daemon["build"]["dockerfile"]).exists()
    variables = dict(re.findall(r"(MEETPASS_\w+)=(\S+)", dockerfile)) | daemon["environment"]
    settings = load_settings(ROOT / "config" / "demo" / "meetpass.toml", variables)
    assert (settings.mqtt.address.host, settings.state_dir) == ("broker", Path("/var/lib/meetpass"))
