"""`meetpass demo` as a process, with its own broker and page."""

import asyncio
import os
import re
import signal
import socket
import sys
from contextlib import asynccontextmanager, suppress

import aiohttp
import pytest

from meetpass.demo.settings import http_settings
from meetpass.messages import parse_instant
from meetpass.settings import HttpSettings
from meetpass_engine.errors import InputError
from tests.support.client import TIMEOUT_S, Client, eventually


@asynccontextmanager
async def demo(folder, *options):
    # A real daemon's settings must not reach the demo.
    environ = os.environ | {"MEETPASS_AREA": "elsewhere", "MEETPASS_STATE_DIR": str(folder / "state")}
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "meetpass", "demo", "--http", "127.0.0.1:0", *options),
        cwd=folder,
        env=environ,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def said(process, pattern):
    async with asyncio.timeout(TIMEOUT_S):
        while line := await process.stdout.readline():
            if found := re.search(pattern, line.decode()):
                return found
    raise AssertionError(f"the demo ended without saying {pattern}: {(await process.stderr.read()).decode()}")


async def test_a_visitor_delays_a_train_and_ctrl_c_ends_it_cleanly(tmp_path):
    async with demo(tmp_path, "--speed", "240") as process, aiohttp.ClientSession() as browser:
        page = (await said(process, r"http://\S+"))[0]
        port = int((await said(process, r"mqtt://127\.0\.0\.1:(\d+)"))[1])
        with Client(port, "demo", topics=("in/position",)) as client:
            token = (await (await browser.get(f"{page}/desk/visitor")).json())["token"]
            # F7 is due out of Strandby at 06:44.
            delay = {"type": "delay", "train": "F7", "station": "Strandby", "delay_s": 420}
            answer = await browser.post(
                f"{page}/desk/messages", json=delay, headers={"Authorization": f"Bearer {token}"}
            )
            assert answer.status == 200, await answer.text()
            await said(process, "F7 will leave Strandby about 7 minutes late")
            await eventually(
                lambda: [report for report in client.all("in/position") if report["train"] == "F7"]
            )
            left = next(report for report in client.all("in/position") if report["train"] == "F7")
        assert (left["station"], left["event"]) == ("Strandby", "departure")
        assert parse_instant(left["time"]) >= parse_instant(f"{left['date']}T06:51:00{left['time'][-6:]}")
        process.send_signal(signal.SIGINT)
        _, errors = await asyncio.wait_for(process.communicate(), TIMEOUT_S)
    assert (process.returncode, errors, list(tmp_path.iterdir())) == (0, b"", [])


async def test_it_stops_by_itself_after_the_duration(tmp_path):
    async with demo(tmp_path, "--duration", "1") as process:
        output, errors = await asyncio.wait_for(process.communicate(), TIMEOUT_S)
    assert (process.returncode, errors) == (0, b"")
    assert b"16 simulated trains" in output


def test_only_the_default_port_gives_way():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(InputError, match=f"--http {listen}: cannot listen there"):
            http_settings(listen)
        assert http_settings(None, default=HttpSettings(listen=listen)).listen == "127.0.0.1:0"
    with pytest.raises(InputError, match="should be HOST:PORT"):
        http_settings("8640")
