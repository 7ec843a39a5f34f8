"""HTTP clients that hold connections and do nothing with them."""

import asyncio
import contextlib
import resource
import socket
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from aiohttp import web

from meetpass_engine.errors import InputError
from tests.support.client import TIMEOUT_S, Client, eventually
from tests.support.daemon import Daemon, U, arrives_at, http_get, service_for, write_config
from tests.support.railway import at, delayed

LARGE_BYTES = 30_000_000
"""More than the kernel buffers for one connection."""


def get(path):
    return f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()


@contextlib.asynccontextmanager
async def serving(tmp_path, broker, **http):
    """Gives a service with a few routes more, and a function that connects to it and sends some bytes."""

    async def stream(request):
        await (response := web.StreamResponse()).prepare(request)
        while True:
            await response.write(b"tick\n")
            await asyncio.sleep(0.05)

    async def echo(request):
        return web.Response(body=await request.read())

    async def large(request):
        return web.Response(body=bytes(LARGE_BYTES))

    async def connect(data=b""):
        reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(service.http_url).port)
        stack.callback(writer.close)
        writer.write(data)
        return reader, writer

    service = service_for(write_config(tmp_path, broker.url, http=http))
    service.app.add_routes([web.get("/stream", stream), web.post("/echo", echo), web.get("/large", large)])
    async with service, contextlib.AsyncExitStack() as stack, asyncio.timeout(TIMEOUT_S):
        yield service, connect


async def rest(reader):
    """All that comes until the server hangs up."""
    with contextlib.suppress(ConnectionError):
        return await reader.read()
    return b""


async def keeps_ticking(reader):
    """Reads for long enough to be past all that was sent before."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(0.2):
            await reader.read()
    return bool(await reader.readuntil(b"tick"))


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process limits")
async def test_more_idle_connections_than_files_leave_the_broker_the_probes_and_the_log_alone(broker, config):
    """A real daemon that may open 256 files is sent 400 connections, and then has to reconnect."""
    with Daemon(config, at(-1)) as daemon, contextlib.ExitStack() as held:
        await daemon.logged("online")
        url = await daemon.url()
        resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (256, 256))
        for _ in range(400):
            held.enter_context(socket.create_connection(("127.0.0.1", urlsplit(url).port)))
        broker.restart()
        with Client(broker.port) as client:
            status = await client.last("status", lambda status: status.get("problems"))
            assert "limit of 128 (half the limit on open files)" in str(status["problems"])
            client.send(delayed("U", 20, "A"))
            await client.last(U, arrives_at(64))
        assert {http_get(url + path)[0] for path in ("/healthz", "/readyz", "/metrics", "/desk/status")} == {
            200
        }
        assert len(list(Path(f"/proc/{daemon.process.pid}/fd").iterdir())) < 128 + 40
        assert len(daemon.log()) < 20


async def test_every_way_of_keeping_it_waiting_times_out_but_a_stream_does_not(tmp_path, broker, caplog):
    async with serving(tmp_path, broker, idle_s=1) as (service, connect):
        stream, _ = await connect(get("/stream"))
        not_reading, _ = await connect(get("/large"))
        await not_reading.readline()
        half_a_body = b"POST /echo HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\nhalf"
        waiting = [await connect(data) for data in (b"", get("/healthz"), half_a_body)]
        for reader, _ in waiting:
            await rest(reader)

        trickling, writer = await connect(b"GET / HTTP/1.1\r\n")
        hung_up = asyncio.create_task(rest(trickling))
        while not hung_up.done():
            writer.write(b"X")
            await asyncio.sleep(0.1)

        assert len(await rest(not_reading)) < LARGE_BYTES
        assert await keeps_ticking(stream)
        assert not any("HTTP" in problem for problem in service.status().problems)
    assert [record.message for record in caplog.records if record.name.startswith("aiohttp")] == []


async def test_an_answer_that_is_read_slowly_arrives_whole(tmp_path, broker):
    async with serving(tmp_path, broker, idle_s=2) as (_, connect):
        reader, _ = await connect(get("/large"))
        await reader.readuntil(b"\r\n\r\n")
        for _ in range(15):
            assert await reader.readexactly(LARGE_BYTES // 15) == bytes(LARGE_BYTES // 15)
            await asyncio.sleep(0.25)


async def test_the_longest_idle_makes_room_and_status_says_so_until_it_is_over(tmp_path, broker, client):
    async with serving(tmp_path, broker, max_connections=10, idle_s=3) as (service, connect):
        stream, _ = await connect(get("/stream"))
        await stream.readuntil(b"tick")
        idle = [(await connect())[0] for _ in range(30)]
        await eventually(lambda: sum(reader.at_eof() for reader in idle) >= 21)
        assert all(reader.at_eof() for reader in idle[:21])
        assert await keeps_ticking(stream)
        await client.last("status", lambda status: "10 (http.max_connections)" in str(status.get("problems")))
        await client.last("status", lambda status: status["problems"] == [])
        assert await asyncio.to_thread(http_get, f"{service.http_url}/healthz") == (200, "ok\n")


async def test_streams_cannot_shut_out_a_probe(tmp_path, broker):
    async with serving(tmp_path, broker, max_connections=10) as (_, connect):
        for _ in range(12):
            await (await connect(get("/stream")))[0].readuntil(b"tick")
        probe, writer = await connect()
        await (await connect(get("/stream")))[0].readuntil(b"tick")
        writer.write(get("/healthz"))
        assert await probe.readline() == b"HTTP/1.1 200 OK\r\n"


async def test_connections_that_have_ended_do_not_count(tmp_path, broker):
    async with serving(tmp_path, broker, max_connections=10) as (service, connect):
        for _ in range(30):
            reader, _ = await connect(b"GET /healthz HTTP/1.0\r\n\r\n")
            assert (await reader.read()).endswith(b"ok\n")
        assert not any("HTTP" in problem for problem in service.status().problems)


async def test_a_host_name_is_served_and_a_port_in_use_is_named(tmp_path, broker):
    async with service_for(write_config(tmp_path, broker.url, http={"listen": "localhost:0"})) as service:
        assert await asyncio.to_thread(http_get, f"{service.http_url}/healthz") == (200, "ok\n")
        taken = urlsplit(service.http_url).netloc
        with pytest.raises(InputError, match="cannot be used: Address already in use"):
            await service_for(write_config(tmp_path / "b", broker.url, http={"listen": taken})).__aenter__()
