"""A leader and its standby, over Mosquitto and etcd."""

import asyncio
import contextlib
import shutil
import signal
from dataclasses import replace

import pytest
import trustme

from meetpass.journal import Logbook, encode_event
from meetpass.service.standby.copies import compare
from meetpass.service.standby.following import have_same_orders
from meetpass.settings import load_settings
from meetpass_engine.errors import InputError
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import Cancellation, Closure
from meetpass_engine.railway.revision import Proposal
from tests.support.broker import Mosquitto, free_port
from tests.support.client import Client, eventually
from tests.support.daemon import (
    Daemon,
    U,
    V,
    arrives_at,
    http_get,
    iso,
    journalled,
    service_for,
    shown_problem,
    stays,
    write_config,
)
from tests.support.etcd import Etcd
from tests.support.railway import at, closed, delayed, situation, worked_example

DAY_MIN = 24 * 60


@pytest.fixture
def configure(tmp_path, broker, etcd):
    """The lease is long, so that only a test that asks for it sees one run out."""

    def write(name, *, lease_s=30, is_new=False, **tables):
        standby = {"name": name, "etcd": [etcd.url], "lease_s": lease_s}
        config = write_config(tmp_path / name, broker.url, standby=standby, **tables)
        if not is_new:
            (config.parent / "state/standby").mkdir(parents=True, exist_ok=True)
            (config.parent / "state/standby/copied").touch()
        return config

    return write


@contextlib.asynccontextmanager
async def running(config, minute=-1):
    """A service that leads, or is ready to take over."""
    async with service_for(config, minute) as service:
        name = service.settings.standby.name
        await eventually(lambda: service.status().state == "online" or name in service.status().standbys)
        yield service
    await eventually(lambda: service.is_closed)


def command(name, id, **fields):
    return {"command": name, "id": id, "time": iso(at(-1)), **fields}


def state(service):
    return list(service.situation.events())


def entries(service):
    return sorted((entry.action, entry.author, entry.result) for entry in service.logbook.entries)


def revisions(client):
    trains = (one for one in list(client.received) if one.topic.startswith("out/trains/") and one.payload)
    return [one.json["revision"] for one in trains]


async def test_both_hear_everything_and_only_the_leader_speaks(configure, client):
    async with running(configure("east")) as east, running(configure("west")) as west:
        status = await client.last("status", lambda status: status["standbys"] and not status["problems"])
        assert (status["leader"], status["standbys"]) == ("east", ["west"])
        probes = [await asyncio.to_thread(http_get, f"{one.http_url}/readyz") for one in (east, west)]
        assert probes == [(200, "ok\n"), (503, "standing by: east leads\n")]

        client.send(delayed("U", 20, "A"))
        client.publish("in/delay", b"nonsense")
        client.publish("in/command", command("priority", "1", train="V", weight=2, author="control"))
        client.publish("in/command", command("withdraw", "2", order="none", author="control"))
        await eventually(lambda: len(entries(west)) == 2)
        works = {"id": "works", "time": iso(at(-1)), "from": "D", "to": "E", "start": iso(at(90))}
        seen = command("acknowledge", "3", decision="meet", text="U meets V at B")
        assert (await west.submit("closure", works, author="west desk")).result == "accepted"
        assert (await east.submit("command", seen, author="east desk")).result == "accepted"
        await eventually(lambda: len(entries(east)) == len(entries(west)) == 4)

        assert (
            entries(east)
            == entries(west)
            == [
                ("acknowledge", "east desk", "accepted"),
                ("closure", "west desk", "accepted"),
                ("priority", "control", "accepted"),
                ("withdraw", "control", "refused"),
            ]
        )
        assert state(east) == state(west) and len(state(east)) == 3
        await eventually(lambda: all(len(journalled(one.settings.state_dir)) == 3 for one in (east, west)))
        await client.last("out/command", lambda answer: answer["id"] == "3")
        assert [answer["id"] for answer in client.all("out/command")] == ["1", "2", "3"]
        assert len(client.all("out/rejected")) == 2


@pytest.mark.parametrize("by", ["mqtt", "west"])
async def test_an_accepted_proposal_is_the_same_events_on_both(configure, client, by):
    """Each daemon has another proposal under the same id."""
    async with running(configure("east")) as east, running(configure("west")) as west:
        for service, train in ((east, "U"), (west, "V")):
            cancel = Cancellation(train=train, time=at(-1))
            proposal = Proposal(id="p", text=f"Cancel {train}", saves_s=60, due=at(60), events=(cancel,))
            service.amendments.append(lambda revision, one=proposal: replace(revision, proposals=(one,)))
            await service.republish()
        if by == "mqtt":
            client.publish("in/command", command("accept", "1", proposal="p"))
        else:
            await west.submit("command", command("accept", "1", proposal="p"), author="west desk")
        await eventually(lambda: entries(east) and entries(west))
        assert state(east) == state(west)
        assert [event.train for event in state(east)] == ["U" if by == "mqtt" else "V"]


async def test_a_new_standby_gets_the_state_and_keeps_the_published_order(configure, client):
    """Once the meet is at B, a delay of 12 minutes makes C better by 16, which is under `min_gain_s`."""
    tables = {"planning": {"min_gain_s": 1200}}
    async with contextlib.AsyncExitStack() as first:
        east = await first.enter_async_context(running(configure("east", **tables), -30))
        for minutes, time in ((20, -32), (12, -31)):
            await east.submit_events([delayed("U", minutes, "A", time)], "test")
            await east.settled()
        assert "no standby" in await shown_problem(east, "standby")
        async with running(configure("west", is_new=True, **tables), -30) as west:
            assert state(west) == state(east)
            await first.aclose()
            await west.ready()
            u = await client.last(U, lambda u: u["revision"] > east.latest.number)
            assert stays(u)["B"] == (22, 34)
            await client.last("status", lambda status: status.get("leader") == "west")
            assert revisions(client) == sorted(revisions(client))


async def test_a_new_daemon_that_leads_learns_what_the_older_one_knows(configure):
    config = configure("east")
    async with running(config) as east:
        await east.submit_events([closed("A-B", 90, None)], "test")
    async with running(configure("west", is_new=True, lease_s=2), 0) as west, running(config, 0) as east:
        await eventually(lambda: west.situation.closures)
        assert west.is_leader and state(west) == state(east)


async def test_a_command_sent_while_no_one_leads_outlives_a_restart_and_is_answered_once(
    configure, client, etcd
):
    config = configure("east", lease_s=2)
    async with running(config) as east:
        etcd.stop()
        assert "cannot lead" in await shown_problem(east, "etcd")
        await client.last("status", lambda status: status["state"] == "offline")
        client.received.clear()
        client.publish("in/command", command("priority", "1", train="V", weight=2))
        client.send(delayed("U", 20, "A"))
        await eventually(lambda: journalled(east.settings.state_dir))
        await east.settled()
        assert client.received == [] and not east.situation.orders
    etcd.start()
    async with running(config):
        await client.last(V, lambda v: v["weight"] == 2)
        await client.last(U, arrives_at(64))
        assert [answer["result"] for answer in client.all("out/command")] == ["accepted"]


async def test_an_entry_made_without_a_broker_reaches_the_other_after_a_restart(configure, broker):
    east_config, west_config = configure("east"), configure("west")
    async with running(east_config) as east:
        async with running(west_config) as west:
            broker.stop()
            await eventually(lambda: not west.connected)
            await west.submit(
                "command", command("acknowledge", "1", decision="d", text="x"), author="west desk"
            )
        broker.start()
        await eventually(lambda: east.is_leader)
        async with running(west_config):
            await eventually(lambda: entries(east) == [("acknowledge", "west desk", "accepted")])


async def test_a_leader_that_was_frozen_past_its_lease_publishes_nothing_more(configure, client):
    with Daemon(configure("east", lease_s=2), at(-1)) as east:
        await east.logged("online")
        async with running(configure("west")) as west:
            east.process.send_signal(signal.SIGSTOP)
            client.send(delayed("U", 20, "A"))
            client.publish("in/command", command("priority", "1", train="V", weight=2))
            await client.last("status", lambda status: status.get("leader") == "west")
            taken_over_at = len(client.received)
            first = (await client.last(U, arrives_at(64)))["revision"]
            east.process.send_signal(signal.SIGCONT)
            await client.last("status", lambda status: status.get("standbys") == ["east"])
            await eventually(lambda: len(journalled(east.log_path.with_name("state"))) == 2)
            await west.settled()
            since = client.received[taken_over_at:]
            assert all(one.json["revision"] >= first for one in since if one.topic.startswith("out/t"))
            assert {one.json.get("leader") for one in since if one.topic == "status"} == {"west"}
            assert revisions(client) == sorted(revisions(client)) and len(client.all("out/command")) == 1


async def test_a_deposed_leader_that_has_not_noticed_is_cut_off_by_the_broker(configure, client, monkeypatch):
    """As if it had frozen just after each look at its lease: it believes for ever that it leads."""
    async with running(configure("east")) as east, running(configure("west")) as west:
        election = east._leadership.election
        monkeypatch.setattr(election, "_end_campaign", lambda: None)
        monkeypatch.setattr(election, "_renew", lambda: asyncio.sleep(0))
        await election.withdraw()
        await west.ready()
        first = west.latest.number
        await client.last("status", lambda status: status.get("leader") == "west")
        client.received.clear()
        client.send(delayed("U", 20, "A"))
        await client.last(U, arrives_at(64))
        await eventually(lambda: east.situation.facts)
        await asyncio.sleep(1)
        assert election.is_won and east.latest.number < first <= min(revisions(client))


async def test_a_leader_that_cannot_write_its_journal_gives_way(configure, client):
    async with running(configure("east")) as east, running(configure("west")) as west:
        east.set_problem("disk", "the disk is full")
        await west.ready()
        await client.last(
            "status", lambda status: (status.get("leader"), status.get("standbys")) == ("west", [])
        )
        east.set_problem("disk", None)
        await client.last("status", lambda status: status["standbys"] == ["east"])


async def test_what_only_the_standby_has_is_passed_on_if_recent_and_reported_if_old(configure, monkeypatch):
    monkeypatch.setattr("meetpass.service.standby.replication._ASK_AGAIN_S", 0.2)
    async with running(configure("east")) as east, running(configure("west")) as west:
        old, recent = closed("A-B", 90, None, id="old", time=-DAY_MIN), closed("D-E", 90, None, id="recent")
        await west.submit_events([old, recent], "a feed that only west has")
        west._leadership.replication._wants_copy = True
        assert "has old in force" in await shown_problem(west, "diverged")
        await eventually(lambda: list(east.situation.closures) == ["recent"])
        await west.submit("closure", {"id": "old", "time": iso(at(-1)), "lifted": True}, author="west desk")
        await eventually(lambda: not west.status().problems)


async def test_revisions_grow_though_the_broker_and_the_journal_forget(configure, broker):
    async with running(configure("east")) as east:
        await east.republish()
    broker.restart()
    shutil.rmtree(east.settings.state_dir)
    async with running(configure("west")) as west:
        assert west.latest.number > east.latest.number


async def test_two_daemons_with_one_name_are_not_a_pair(tmp_path, configure):
    async with running(config := configure("east")):
        copy = shutil.copytree(config.parent, tmp_path / "copy", ignore=shutil.ignore_patterns("state"))
        async with service_for(copy / config.name) as twin:
            assert "standby.name" in await shown_problem(twin, "twin")


async def test_an_acl_that_denies_the_daemons_own_topics_is_named(tmp_path, etcd, monkeypatch):
    monkeypatch.setattr("meetpass.service.standby.replication._ECHO_S", 0.1)
    (tmp_path / "acl").write_text("topic read meetpass/+/in/#\ntopic readwrite meetpass/+/out/#\n")
    with Mosquitto(tmp_path / "broker", f"acl_file {tmp_path / 'acl'}") as broker:
        config = write_config(tmp_path, broker.url, standby={"name": "east", "etcd": [etcd.url]})
        async with service_for(config) as service:
            assert "standby/#" in await shown_problem(service, "records")
            assert not service.is_leader


async def test_it_finds_a_member_of_etcd_that_answers_over_tls(tmp_path, broker):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        own := tmp_path / "own.pem"
    )
    options = (f"--cert-file={own}", f"--key-file={own}", f"--trusted-ca-file={ca}", "--client-cert-auth")
    with Etcd(tmp_path / "etcd", *options, scheme="https") as member, Client(broker.port) as client:
        urls = [f"https://127.0.0.1:{free_port()}", member.url]
        standby = {"name": "east", "etcd": urls, "lease_s": 2, "ca_file": "ca.pem", "cert_file": "own.pem"}
        async with service_for(write_config(tmp_path, broker.url, standby=standby)):
            await client.last("status", lambda status: status.get("leader") == "east")


def test_plans_are_told_apart_by_their_orders_and_not_by_their_times():
    def plan(delay_min):
        revision = Planner().replan(situation(worked_example(), delayed("U", delay_min, "A")), at(-1))
        return {key: train.calls for key, train in revision.trains.items()}

    # The trains meet at C while U is a minute or two late, and at B when it is 20.
    assert have_same_orders(plan(1), plan(2)) and not have_same_orders(plan(1), plan(20))


def test_a_copy_brings_only_news_and_never_revives_what_may_have_ended():
    lifted = Closure(id="lifted", time=at(-1))
    own = [lifted, closed("A-B", 0, None, id="recent"), closed("B-C", 0, None, id="old", time=-DAY_MIN)]
    theirs = [closed("C-D", 0, None, id="lifted", time=-1), closed("D-E", 0, None, id="news")]
    lines = list(map(encode_event, theirs))
    found = compare(lines, situation(worked_example(), *own), Logbook(), at(0))
    assert found.to_take == lines[1:] and found.in_doubt == {"old"}
    assert [b'"recent"' in line for line in found.to_give] == [True]


@pytest.mark.parametrize(
    ("standby", "message"),
    [
        ({"name": "east"}, "both name and etcd"),
        ({"name": "a/b", "etcd": ["http://127.0.0.1:1"]}, "standby.name"),
        ({"name": "east", "etcd": ["127.0.0.1:1"]}, "an address such as"),
        ({"name": "east", "etcd": ["http://127.0.0.1:1"], "ca_file": "ca.pem"}, "https://"),
    ],
)
def test_a_mistake_in_its_settings_is_named(tmp_path, standby, message):
    with pytest.raises(InputError, match=message):
        load_settings(write_config(tmp_path, "mqtt://127.0.0.1:1", standby=standby), {})
