"""Restarts, lost brokers, floods and bad disks."""

import asyncio
import random
import shutil
import sqlite3
import threading
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass.journal import JOURNAL_FILE, Journal, read_journal
from meetpass_engine.railway.events import Closure
from tests.support.broker import Mosquitto
from tests.support.client import Client, eventually, retained_topics
from tests.support.daemon import U, arrives_at, http_get, journalled, metric, service_for, write_config
from tests.support.messages import any_message
from tests.support.railway import arrived, at, closed, delayed, departed, situation, worked_example

DAY_MIN = 24 * 60


def state(service):
    return list(service.situation.events())


def flood(count):
    return [delayed("U", 1 + number % 7, time=-1 - (count - number) / 60) for number in range(count)]


@pytest.fixture
def disk(monkeypatch):
    """Writes to the journal wait while this is clear."""
    is_working, append = threading.Event(), Journal.append
    is_working.set()
    monkeypatch.setattr(Journal, "append", lambda *arguments: is_working.wait() and append(*arguments))
    yield is_working
    is_working.set()


async def test_a_restart_keeps_the_state_and_gets_what_was_sent_meanwhile(config, client):
    async with service_for(config) as first:
        await first.ready()
        client.send(delayed("U", 20, "A"))
        await client.last(U, arrives_at(64))
    await eventually(lambda: first.is_closed)
    client.send(closed("A-B", 100, 110))
    await client.flush()
    async with service_for(config, minute=0) as second:
        await eventually(lambda: second.situation.closures)
        await client.last(U, lambda u: u["revision"] > first.latest.number and arrives_at(64)(u))
        assert state(second)[1:] == state(first)
        assert second.situation.since == first.situation.since


async def test_a_restart_keeps_the_published_order_where_a_fresh_plan_would_differ(tmp_path, broker, client):
    """Once the meet is at B, a delay of 12 minutes makes C better by 16, which is under `min_gain_s`."""
    config = write_config(tmp_path, broker.url, planning={"min_gain_s": 1200})

    def meets_at_b(service):
        u, v = (one.calls for _, one in sorted(service.latest.revision.trains.items()))
        return u[1].departure > v[3].arrival

    async with service_for(config, -30) as first:
        for minutes, time in ((20, -32), (12, -31)):
            await first.submit_events([delayed("U", minutes, "A", time)], "test")
            await first.settled()
        assert meets_at_b(first)
    await eventually(lambda: first.is_closed)
    async with service_for(config, -30) as second:
        await second.ready()
        assert meets_at_b(second)
    async with service_for(config, -30, durable=False) as fresh:
        await fresh.submit_events([delayed("U", 12, "A", -31)], "test")
        await fresh.settled()
        assert not meets_at_b(fresh)


async def test_a_message_is_not_acknowledged_before_it_is_on_disk(tmp_path, broker, config, client, disk):
    async with service_for(config) as first:
        await first.ready()
        disk.clear()
        client.send(delayed("U", 20, "A"))
        await client.last(U, arrives_at(64))
    # With an empty state folder, only the broker can supply the delay.
    async with service_for(write_config(tmp_path / "other", broker.url)) as second:
        await eventually(lambda: state(second))
        assert state(second) == state(first)


async def test_duplicates_disorder_and_corrections_end_as_a_clean_stream_does(client, service):
    clean = [
        delayed("U", 5, "A", time=-9),
        closed("C-D", 60, 70, time=-8),
        delayed("U", 2, "A", time=-7),
        closed("C-D", 60, 80, time=-6),
        departed("U", "A", 3, version=1),
        departed("U", "A", 2, version=2),
        arrived("U", "B", 12),
    ]
    for event in random.Random(1).sample(clean * 3, 21):
        client.send(event)
    client.publish("in/end", b"")
    await client.last("out/rejected")

    def summary(one):
        return one.closures, {key: (facts.reported, facts.delay) for key, facts in one.facts.items()}

    assert summary(service.situation) == summary(situation(worked_example(), *clean))


@pytest.mark.parametrize("snapshot_is_saved", [True, False])
async def test_retained_input_cannot_bring_back_a_closure_that_was_lifted_long_ago(
    config, client, monkeypatch, snapshot_is_saved
):
    """The snapshot that forgets the closure follows the answer, so a stop can come before it is saved."""
    if not snapshot_is_saved:
        monkeypatch.setattr(Journal, "snapshot", lambda *arguments: None)
    lifted = Closure(id="works", time=at(0))
    client.send(closed("A-B", 0, None), retain=True)
    await client.flush()
    async with service_for(config) as first:
        await eventually(lambda: first.situation.closures)
        await first.submit_events([lifted], "test")
        first.clock.set(at(DAY_MIN))
        await first.submit_events([delayed("U", 1, time=DAY_MIN)], "test")
        assert first.situation.closures == {}
        if snapshot_is_saved:
            await eventually(lambda: read_journal(first.settings.state_dir / JOURNAL_FILE).forgotten_before)
    await eventually(lambda: first.is_closed)
    async with service_for(config, DAY_MIN) as second:
        await eventually(lambda: metric(second, "messages_total", kind="closure", outcome="duplicate"))
        assert second.situation.closures == ({} if snapshot_is_saved else {"works": lifted})


async def test_it_starts_before_the_broker_and_restores_what_a_broker_forgets(tmp_path):
    broker = Mosquitto(tmp_path / "broker")
    async with service_for(write_config(tmp_path, broker.url)) as service:
        await service.started()
        probes = [
            await asyncio.to_thread(http_get, service.http_url + path) for path in ("/healthz", "/readyz")
        ]
        assert probes == [(200, "ok\n"), (503, "the broker is not connected\n")]
        for minutes in (5, 6):
            with broker, Client(broker.port) as client:
                await client.last("status", lambda status: status["state"] == "online")
                assert len(await retained_topics(broker.port)) == 1 + 2 + 5
                client.send(delayed("U", minutes, "D"))
                await client.last(U, arrives_at(43 + minutes))


async def test_what_finished_while_it_was_down_is_cleared_and_revisions_outgrow_a_lost_folder(config, client):
    async with service_for(config) as first:
        await first.ready()
        await first.submit_events([delayed("U", 20, "A")], "test")
        await first.settled()
    await eventually(lambda: first.is_closed)
    shutil.rmtree(first.settings.state_dir)
    client.received.clear()
    async with service_for(config, DAY_MIN - 1) as second:
        await client.last(U, lambda cleared: cleared is None)
        assert second.latest.number > first.latest.number > 1
        assert min(one["revision"] for one in client.all("out/trains/2025-03-05/U")) > first.latest.number


@pytest.mark.parametrize("qos", [0, 1])
async def test_overload_pushes_back_on_the_broker_and_drops_nothing(tmp_path, broker, client, disk, qos):
    events = flood(300)
    async with service_for(write_config(tmp_path, broker.url, input={"max_backlog": 20})) as service:
        await service.ready()
        disk.clear()
        for event in events:
            client.send(event, qos=qos)
        await client.flush()
        await eventually(lambda: metric(service, "backlog_messages") >= 20)
        await asyncio.sleep(0.2)
        assert metric(service, "backlog_messages") == 20
        disk.set()
        await eventually(lambda: metric(service, "messages_total", kind="delay", outcome="accepted") == 300)
        assert [replace(one, date=None) for one in journalled(service.settings.state_dir)] == events


async def test_damage_found_while_running_begins_a_new_journal_with_the_whole_state(
    service, monkeypatch, logs
):
    await service.submit_events([delayed("U", 5)], "test")
    error = sqlite3.DatabaseError("database disk image is malformed")
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT

    def damaged(*arguments):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "append", damaged)
        await service.submit_events([delayed("V", 5)], "test")
    await service.submit_events([closed("A-B", 90, 99)], "test")
    assert len(journalled(service.settings.state_dir)) == 3
    assert len(list(service.settings.state_dir.glob("damaged-*/journal.sqlite"))) == 1
    assert any("journal is damaged" in line["event"] for line in logs)


async def test_a_damaged_journal_is_reported_and_revisions_go_on_growing(config, client, logs):
    async with service_for(config) as first:
        await first.ready()
    await eventually(lambda: first.is_closed)
    (first.settings.state_dir / "journal.sqlite").write_bytes(b"junk" * 2000)
    async with service_for(config) as second:
        status = await client.last("status", lambda status: status.get("problems"))
        assert "damaged" in status["problems"][0] and status["revision"] > first.latest.number
        assert metric(second, "journal_damaged") == 1
        assert any("damaged-" in line.get("kept_in", "") for line in logs)


@pytest.mark.parametrize("step_min", [365 * DAY_MIN, -3 * DAY_MIN])
async def test_a_clock_step_destroys_nothing(client, service, logs, step_min):
    await service.submit_events([delayed("U", 20, "A")], "test")
    service.clock.set(at(step_min))
    # The feed's clock is right. Its report is taken, and makes a snapshot fall due.
    assert [one.result for one in await service.submit_events([closed("A-B", 90, 99)], "test")] == [
        "accepted"
    ]
    await eventually(lambda: abs(service.latest.revision.generated_at - at(step_min)) < 600)
    service.clock.set(at(-1))
    await eventually(lambda: abs(service.latest.revision.generated_at - at(0)) < 600)
    await service.settled()
    await client.last(U, lambda u: u and arrives_at(64)(u))
    assert len(state(service)) == len(journalled(service.settings.state_dir)) == 2
    assert (
        metric(service, "clock_steps_total")
        == sum(line["event"] == "the clock stepped" for line in logs)
        == 2
    )


async def test_old_runs_and_journal_entries_go_as_the_days_pass(service):
    counts = []
    for day in range(5):
        service.clock.set(at(day * DAY_MIN - 1))
        for minutes in (1, 2):
            await service.submit_events([delayed("U", minutes, time=day * DAY_MIN - 1)], "test")
        counts.append((len(service.situation.facts), len(journalled(service.settings.state_dir))))
    assert counts[2] == counts[3] == counts[4] and counts[4][0] == 1


async def test_no_payload_crashes_it_or_changes_the_state_when_refused(client, service, logs):
    payloads = []

    @settings(max_examples=10)
    @given(st.lists(any_message, min_size=25, max_size=25))
    def collect(some):
        payloads.extend(some)

    collect()
    results = set()
    for kind, payload in dict.fromkeys(payloads):
        before = state(service)
        outcome = await service.submit(kind, payload)
        results.add(outcome.result)
        assert outcome.result == "accepted" or state(service) == before
    for kind, payload in payloads:
        client.publish(f"in/{kind}", payload)
    client.publish("in/end", b"")
    await client.last("out/rejected", lambda rejection: rejection["topic"].endswith("/end"))
    await service.settled()
    assert results >= {"accepted", "refused"} and service.why_unhealthy() is None
    assert [line for line in logs if line["log_level"] == "error"] == []
