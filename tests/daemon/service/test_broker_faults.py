"""Brokers that refuse, forget or limit, and a second daemon on the same one."""

import asyncio
import base64
import contextlib
import hashlib
import re
import socket
import tracemalloc
from itertools import chain

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meetpass.mqtt import Session
from meetpass.payloads import Encoder
from meetpass.payloads.models import TimetablePartPayload
from meetpass.payloads.parts import timetable_parts
from meetpass.settings import MqttSettings
from meetpass_engine.live.planner import Planner
from tests.support.broker import Mosquitto
from tests.support.client import Client, eventually, retained_topics
from tests.support.daemon import (
    U,
    arrives_at,
    http_get,
    journalled,
    metric,
    service_for,
    shown_problem,
    write_config,
)
from tests.support.feeds import daemon, publish_until
from tests.support.railway import ZONE, at, build, delayed, line, situation, train

HUGE = 40_000_000
QUICK = {"heartbeat_s": 0.1}
BUSY = build(
    line(" ".join(f"S{n}" for n in range(21))), *(train(f"T{n}", f"S{n} 0, S{n + 1} 10") for n in range(20))
)
"""Its timetable is large, and its trains and boards are small."""


@contextlib.contextmanager
def peak_memory():
    tracemalloc.start()
    try:
        yield lambda: tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


async def readiness(service):
    return await asyncio.to_thread(http_get, f"{service.http_url}/readyz")


def write_acl(folder, *denied):
    rules = [*(f"topic deny meetpass/valley/{topic}" for topic in denied), "topic readwrite #"]
    (folder / "acl").write_text("\n".join(rules) + "\n")
    return f"acl_file {folder / 'acl'}"


async def test_output_that_the_acl_denies_is_noticed_and_sent_again_once_it_is_allowed(tmp_path):
    with (
        Mosquitto(tmp_path / "broker", write_acl(tmp_path, "out/#")) as broker,
        Client(broker.port) as client,
    ):
        async with service_for(write_config(tmp_path, broker.url, output=QUICK)) as service:
            await service.ready()
            status, why = await readiness(service)
            assert status == 503 and "out/stations, out/timetable, out/trains does not arrive" in why
            problem = await shown_problem(service, "output")
            await client.last("status", lambda status: status["problems"] == [problem])

            write_acl(tmp_path)
            broker.reload()
            await client.last("status", lambda status: status["problems"] == [])
            assert await readiness(service) == (200, "ok\n")
            await service.settled()
            assert len(await retained_topics(broker.port)) == 1 + 2 + 5


@pytest.mark.parametrize(("denied", "named"), [("out/trains/#", "out/trains"), ("out/#", "out/timetable")])
async def test_an_acl_that_is_changed_under_a_running_daemon_is_noticed(tmp_path, denied, named):
    with Mosquitto(tmp_path / "broker", write_acl(tmp_path)) as broker, Client(broker.port) as client:
        async with service_for(write_config(tmp_path, broker.url, output=QUICK)) as service:
            await service.ready()
            assert service.status().problems == []
            write_acl(tmp_path, denied)
            broker.reload()
            await eventually(lambda: b"Reloading" in (broker.folder / "mosquitto.log").read_bytes())
            if named == "out/trains":
                client.send(delayed("U", 20, "A"))
            else:
                await service.republish()
            problem = await shown_problem(service, "output")
            assert named in problem and service.status().problems == [problem]


@pytest.mark.parametrize("persistence", [True, False])
async def test_a_session_is_reported_only_if_the_broker_has_lost_it(tmp_path, persistence):
    with Mosquitto(tmp_path / "broker", persistence=persistence) as broker:
        config = write_config(tmp_path, broker.url)
        async with service_for(config) as first:
            await first.ready()
            assert first.status().problems == []
        await eventually(lambda: first.is_closed)
        broker.restart()
        async with service_for(config) as second:
            await second.ready()
            if persistence:
                assert second.status().problems == []
            else:
                assert "lost the daemon's session" in await shown_problem(second, "session")


async def whole_plan(port):
    """The trains in the parts that the broker holds."""
    retained = await retained_topics(port, topic="out/timetable/#")
    parts = [TimetablePartPayload.model_validate_json(message.payload) for message in retained.values()]
    assert set(retained) == {f"out/timetable/parts/{n}" for n in range(1, parts[0].parts + 1)}
    assert len({part.revision for part in parts}) == 1
    return sorted(one.train for part in parts for one in part.trains)


@pytest.mark.parametrize(
    ("limit", "durable", "cause"),
    [
        ("max_packet_size 4000", True, "the broker's packet limit is 4000 bytes"),
        # A service that is not durable does not ask, as if the broker did not say.
        ("max_packet_size 4000", False, "the broker hangs up on out/timetable"),
        ("message_size_limit 4000", True, "the broker drops out/timetable"),
    ],
)
async def test_a_timetable_past_the_packet_limit_is_sent_in_parts(tmp_path, limit, durable, cause):
    with Mosquitto(tmp_path / "broker", limit) as broker, Client(broker.port) as client:
        client.publish("out/timetable", {"revision": 1, "trains": []}, retain=True)
        await client.flush()
        async with service_for(write_config(tmp_path, broker.url, BUSY), durable=durable) as service:
            await service.ready()
            client.send(delayed("T0", 2))
            await client.last("out/trains/2025-03-04/T0", arrives_at(12))
            problem = await shown_problem(service, "packets")
            assert cause in problem and "out/timetable/parts/" in problem
            assert service.status().problems == [problem] and await readiness(service) == (200, "ok\n")
            await service.settled()
            assert await whole_plan(broker.port) == sorted(BUSY.by_id)
            if durable:
                assert metric(service, "broker_connections_total") == 1


async def test_a_limit_that_was_inferred_is_forgotten_once_it_is_raised(tmp_path, monkeypatch):
    monkeypatch.setattr("meetpass.service.packets._FIRST_DOUBT_S", 0.1)
    with Mosquitto(tmp_path / "broker", "message_size_limit 8000") as broker, Client(broker.port) as client:
        async with service_for(write_config(tmp_path, broker.url, BUSY, output=QUICK)) as service:
            await client.last("out/timetable/parts/1", bool)
            settings = broker.folder / "mosquitto.conf"
            settings.write_text(settings.read_text().replace("limit 8000", "limit 80000"))
            broker.reload()
            assert len((await client.last("out/timetable", bool))["trains"]) == 20
            await client.last("out/timetable/parts/1", lambda part: part is None)
            await eventually(lambda: not service.status().problems)


async def test_parts_that_the_settings_ask_for_are_no_problem_and_go_when_they_are_not_needed(
    tmp_path, broker
):
    config = write_config(tmp_path, broker.url, BUSY, output={"max_packet_bytes": 4000})
    async with service_for(config) as first:
        await first.ready()
        await first.settled()
        assert await whole_plan(broker.port) == sorted(BUSY.by_id) and first.status().problems == []
    await eventually(lambda: first.is_closed)
    async with service_for(write_config(tmp_path, broker.url, BUSY)) as second:
        await second.ready()
        await second.settled()
        assert set(await retained_topics(broker.port, topic="out/timetable/#")) == {"out/timetable"}


async def test_a_board_that_cannot_be_sent_is_cleared_and_named(tmp_path, broker, client):
    client.publish("out/stations/B", {"departures": []}, retain=True)
    await client.flush()
    railway = build(line("A B"), *(train(f"T{n}", f"A {n * 15}, B {n * 15 + 10}") for n in range(10)))
    async with service_for(
        write_config(tmp_path, broker.url, railway, output={"max_packet_bytes": 2000})
    ) as service:
        assert "some of out/stations cannot be sent" in await shown_problem(service, "packets")
        await client.last("out/stations/B", lambda board: board is None)


def test_the_parts_of_any_size_fit_and_add_up_to_the_timetable():
    encoder, revision = Encoder(ZONE), Planner().replan(situation(BUSY, delayed("T0", 20)), at(-1))
    whole = orjson.loads(encoder.timetable(revision, 7))

    @given(st.integers(2000, 20_000))
    def check(max_bytes):
        encoded = timetable_parts(encoder, revision, 7, max_bytes)
        parts = [orjson.loads(part) for part in encoded]
        assert max(map(len, encoded)) <= max_bytes
        assert [(part["part"], part["parts"]) for part in parts] == [
            (n + 1, len(parts)) for n in range(len(parts))
        ]
        for name, value in whole.items():
            shares = [part[name] for part in parts]
            assert [*chain(*shares)] == value if isinstance(value, list) else shares == [value] * len(parts)

    check()


async def test_more_old_trains_than_the_brokers_queue_holds_are_all_cleared(tmp_path):
    with Mosquitto(tmp_path / "broker", queue=1000) as broker, Client(broker.port, topics=()) as client:
        for number in range(3000):
            topic = f"out/trains/2024-0{1 + number % 3}-01/{number}"
            client.publish(topic, {"revision": 1, "calls": "x" * 5000}, retain=True)
        await client.flush()
        async with service_for(write_config(tmp_path, broker.url)) as service:
            await service.ready()
            async with asyncio.timeout(60):
                while (
                    metric(service, "outbox_messages") or len(await retained_topics(broker.port)) > 1 + 2 + 5
                ):
                    await asyncio.sleep(0.3)


async def test_an_oversized_packet_is_discarded_unread_and_input_goes_on(tmp_path, broker, client):
    # Without refinement, whose own arrays would count towards the peak.
    config = write_config(tmp_path, broker.url, planning={"budget_s": 0})
    async with service_for(config) as first:
        await first.ready()
    await eventually(lambda: first.is_closed)
    client.publish("in/delay", b"x" * HUGE)
    client.send(delayed("U", 20, "A"))
    await client.flush()
    second = service_for(config)
    with peak_memory() as peak:
        async with second:
            await client.last(U, arrives_at(64))
            assert peak() < HUGE / 4
            assert f"has {HUGE} bytes" in await shown_problem(second, "oversized")
            assert f"has {HUGE} bytes" in (await client.last("out/rejected"))["reason"]


async def test_a_feeds_oversized_packet_is_refused_for_its_size(tmp_path, broker):
    async with daemon(
        tmp_path, broker.url, {"format": "siri-et", "topics": ["et"], "max_bytes": 1000}
    ) as service:
        await publish_until(lambda: service.rejections, broker, "et", b"x" * 200_000)
        assert "larger than max_bytes, 1000" in service.rejections[0].reason


async def test_an_oversized_packet_in_one_websocket_frame_is_discarded_too():
    """Mosquitto writes to a WebSocket too slowly for this, so the frames are made here."""

    async def broker(reader, writer):
        key = re.search(rb"(?i)Sec-WebSocket-Key: (\S+)", await reader.readuntil(b"\r\n\r\n"))[1]
        proof = base64.b64encode(hashlib.sha1(key + b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11").digest())
        writer.write(b"HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: %s\r\n\r\n" % proof)
        await reader.read(1000)
        writer.write(b"\x82\x04" + b"\x20\x02\x00\x00")
        length = 3 + HUGE
        digits = bytes(length >> shift & 127 | 128 * (shift < 21) for shift in (0, 7, 14, 21))
        writer.write(b"\x82\x7f" + (5 + length).to_bytes(8) + b"\x30" + digits + b"\x00\x01a")
        for _ in range(HUGE // 100_000):
            writer.write(b"x" * 100_000)
            await writer.drain()
        writer.write(b"\x82\x09" + b"\x30\x07\x00\x01bnext")
        await reader.read()
        writer.close()

    heard = []
    async with await asyncio.start_server(broker, "127.0.0.1", 0) as server:
        settings = MqttSettings(url=f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        session = Session(settings, None, None, heard.append, max_payload_bytes=1000)
        with peak_memory() as peak:
            await session.__aenter__()
            await eventually(lambda: len(heard) == 2)
            session.abandon()
            assert peak() < HUGE / 4
    assert [(one.topic, one.payload, one.size) for one in heard] == [
        ("a", b"x" * 500, HUGE),
        ("b", b"next", 4),
    ]


async def test_a_second_daemon_takes_no_input_and_says_why(tmp_path, broker, client, service):
    config = write_config(tmp_path / "second", broker.url)
    async with service_for(config) as second:
        problem = await shown_problem(second, "twin")
        assert socket.gethostname() in problem and "standby.name" in problem
        assert await readiness(second) == (503, f"{problem}\n")
        assert (await second.submit_events([delayed("V", 5)], "test"))[0][:2] == ("refused", problem)
        client.send(delayed("U", 20, "A"))
        await client.last(U, arrives_at(64))
        assert journalled(second.settings.state_dir) == [] and not second.is_leader
    assert metric(service, "broker_connections_total") == 1
    assert all(status["state"] == "online" for status in client.all("status"))


async def test_of_two_daemons_that_start_together_one_stays(tmp_path, broker, client):
    one, other = (service_for(write_config(tmp_path / name, broker.url)) for name in ("one", "other"))
    async with one, other:
        await eventually(lambda: one.is_leader != other.is_leader)
        winner = one if one.is_leader else other
        await winner.ready()
        client.send(delayed("U", 20, "A"))
        await client.last(U, arrives_at(64))
        await eventually(lambda: journalled(winner.settings.state_dir))


async def test_a_status_that_a_dead_daemon_has_left_online_only_delays_the_start(config, client):
    client.publish("status", {"state": "online", "heartbeat_s": 0.1}, retain=True)
    await client.flush()
    async with service_for(config) as service:
        await service.ready()
        assert service.status().problems == []
