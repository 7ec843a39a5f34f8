"""`meetpass run` as a real process, with real signals."""

import json
import os
import resource
import signal
import socket
import subprocess
import sys

import pytest

from benchmarks import durability
from tests.support.client import eventually
from tests.support.daemon import Daemon, U, arrives_at, http_get, iso, journalled, stays, write_config
from tests.support.railway import at, delayed

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process limits")


def meetpass(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "meetpass", *map(str, arguments)], capture_output=True, text=True
    )


async def test_a_life_under_systemd(tmp_path, config, client):
    """Start, a second daemon, a full disk, SIGHUP, an export, and SIGTERM. A start is slow."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        address = f"meetpass-test-{os.getpid()}"
        systemd.bind(f"\0{address}")
        systemd.settimeout(200)
        with Daemon(config, at(-20), NOTIFY_SOCKET=f"@{address}", WATCHDOG_USEC="60000000") as daemon:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            await client.last("status", lambda status: status["state"] == "online")
            second = meetpass("run", "--config", config)
            assert second.returncode == 2 and "another daemon is using" in second.stderr

            await outlive_a_full_disk(daemon, client, tmp_path / "state")

            timetable = tmp_path / "timetable.csv"
            timetable.write_text(timetable.read_text().replace("08:43", "08:44"))
            daemon.process.send_signal(signal.SIGHUP)
            live = await client.last(U, arrives_at(65))

            events, plan = tmp_path / "incident.jsonl", tmp_path / "plan.json"
            assert meetpass("journal", "export", "--config", config, "--output", events).returncode == 0
            done = meetpass(
                "plan", "--config", config, "--at", iso(at(-1)), "--events", events, "--output", plan
            )
            assert done.returncode == 0, done.stderr
            assert stays(
                next(t for t in json.loads(plan.read_text())["trains"] if t["train"] == "U")
            ) == stays(live)

            report = tmp_path / "report.json"
            done = meetpass("replay", events, "--config", config, "--report", report)
            assert done.returncode == 0, done.stderr
            assert json.loads(report.read_text()).items() >= {"messages": 2, "rejected": 0}.items()

            daemon.process.terminate()
            assert daemon.process.wait(60) == 0
            await client.last("status", lambda status: status == {"state": "offline"})
    assert all({"timestamp", "level", "revision"} <= line.keys() for line in daemon.log())


async def outlive_a_full_disk(daemon, client, state_dir):
    """A limit on file size stands in for the disk: no file can grow."""
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    await eventually(lambda: (state_dir / "journal.sqlite-wal").stat().st_size > 4096)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
    client.send(delayed("U", 10, "A", time=-21))
    await client.last("status", lambda status: "journal cannot be written" in str(status["problems"]))
    client.send(delayed("U", 20, "A", time=-20))
    assert http_get(f"{await daemon.url()}/readyz")[0] == 503
    assert http_get(f"{await daemon.url()}/healthz")[0] == 200
    assert journalled(state_dir) == []
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
    await client.last(U, arrives_at(64))
    await eventually(lambda: len(journalled(state_dir)) == 2)
    await daemon.logged("the journal cannot be written, so input waits")


async def test_sigterm_ends_it_in_the_middle_of_a_solve(tmp_path, broker, client):
    """The planted refinement never ends and ignores its stop criterion, so exiting at all is the proof."""
    (tmp_path / "sitecustomize.py").write_text(
        "import pathlib\n"
        "from meetpass_engine.live.planner import Planner\n"
        "def endless(*arguments, **options):\n"
        f"    pathlib.Path({str(tmp_path / 'solving')!r}).touch()\n"
        "    while True: pass\n"
        "Planner.refine = endless\n"
    )
    with Daemon(write_config(tmp_path, broker.url), at(-1), PYTHONPATH=str(tmp_path)) as daemon:
        await eventually((tmp_path / "solving").exists, 250)
        await client.last("status")
        daemon.process.terminate()
        assert daemon.process.wait(60) == 0
        await client.last("status", lambda status: status == {"state": "offline"})


async def test_kills_and_broker_restarts_lose_nothing(tmp_path):
    result = await durability.measure(tmp_path, kills=2, restarts=1)
    assert result.passed and result.sent > 0, result
