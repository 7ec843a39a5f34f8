"""A real daemon on a disk that fills."""

import resource
import shutil
import signal
import subprocess
import sys

import pytest

from meetpass.journal import JOURNAL_FILE, read_journal
from meetpass.messages import to_message
from meetpass_engine.formats.railway_files import write_railway
from meetpass_engine.railway.events import Hold
from tests.support.client import eventually
from tests.support.daemon import Daemon, U, arrives_at, iso, journalled, service_for, write_config
from tests.support.railway import at, build, delayed, line, train


def hold(name, time=-20):
    return Hold(id=name, train="U", time=at(time), station="D", until=at(60))


async def test_an_order_is_refused_at_once_and_never_binds_later(tmp_path, config, client):
    """A limit on file size stands in for the disk. The same process then takes a forced reload's signal."""

    async def answer(order):
        count = len(client.all("out/command"))
        client.send(order)
        return (await eventually(lambda: client.all("out/command")[count:]))[0]

    state = tmp_path / "state"
    with Daemon(config, at(-20)) as daemon:
        await daemon.logged("online")
        limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
        await eventually(lambda: (state / f"{JOURNAL_FILE}-wal").stat().st_size > 4096)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
        assert "cannot write to its disk" in (await answer(hold("first")))["reason"]
        client.send(delayed("U", 5, "D", time=-20))
        assert (await answer(hold("behind a report")))["result"] == "refused"
        await client.last("status", lambda status: "orders are refused" in str(status["problems"]))

        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
        await client.last(U, arrives_at(48))
        await eventually(lambda: journalled(state))
        assert [type(event).__name__ for event in journalled(state)] == ["Delay"]
        assert [entry.result for entry in read_journal(state / JOURNAL_FILE).logbook] == ["refused"] * 2
        assert (await answer(hold("first")))["result"] == "accepted"
        await client.last(U, arrives_at(70))

        write_railway(
            build(line("A B"), train("U", "A 0, B 10")), tmp_path / "network.toml", tmp_path / "timetable.csv"
        )
        daemon.process.send_signal(signal.SIGHUP)
        await client.last("status", lambda status: "order first for U" in str(status["problems"]))
        daemon.process.send_signal(signal.SIGUSR1)
        await client.last(U, arrives_at(10))


async def test_an_order_that_the_broker_held_back_meanwhile_is_refused(tmp_path, broker, client):
    """With a backlog of one, the daemon stops reading, as it does when the broker's window is full."""
    async with service_for(write_config(tmp_path, broker.url, input={"max_backlog": 1}), -20) as service:
        await service.ready()
        database = service._folder.journal._open()
        database.execute("PRAGMA query_only = ON")
        client.send(delayed("U", 5, "D", time=-20))
        await eventually(lambda: service.status().problems)
        client.send(hold("held", time=-19))
        await client.flush()
        entry = await service.submit(*to_message(delayed("V", 5)), author="north desk")
        assert entry.result == "refused" and not await service.reload()
        service.clock.set(at(-10))
        database.execute("PRAGMA query_only = OFF")
        assert "it was held up" in (await client.last("out/command"))["reason"]
        assert service.situation.orders == []


async def test_a_refused_command_that_the_broker_brings_again_stays_refused(config, client):
    order = Hold(id="h", train="X", time=at(-1), station="A", until=at(95))
    calls = [{"station": "A", "departure": iso(at(90))}, {"station": "B", "arrival": iso(at(100))}]
    async with service_for(config) as first:
        await first.ready()
        client.send(order, retain=True)
        await client.last("out/command")
        await first.submit("extra", {"train": "X", "time": iso(at(-1)), "calls": calls})
    await eventually(lambda: first.is_closed)
    async with service_for(config) as second:
        await eventually(lambda: second.answers)
        assert (second.answers[0].result, second.situation.orders) == ("refused", [])


def test_a_start_on_a_full_disk_says_so_and_where(tmp_path):
    """On a small file system of the test's own, which needs a mount namespace."""
    config, state = write_config(tmp_path, "mqtt://127.0.0.1:1"), tmp_path / "state"
    service_for(config).close()
    saved = state.rename(tmp_path / "saved")
    state.mkdir()
    mounted = ["unshare", "-rm", "sh", "-c"]
    mount = 'mount -t tmpfs -o size=256k none "$0"'
    if not shutil.which("unshare") or subprocess.run([*mounted, mount, state], check=False).returncode:
        pytest.skip("this machine lets no test mount a file system")
    fill = 'cp "$1"/* "$0" && ! cat /dev/zero 2>&- >"$0/ballast"'
    script = f'{mount} && {fill} && exec "$2" -m meetpass run --config "$3"'
    command = [*mounted, script, state, saved, sys.executable, config]
    result = subprocess.run(command, capture_output=True, text=True, timeout=200, check=False)
    assert result.returncode == 2
    assert f"the disk that holds {state} is full (0 bytes free)" in result.stderr
