"""Recovery proposals in the daemon: published, accepted whole, and withdrawn."""

import threading

import pytest

from meetpass.service import proposing
from meetpass.service.proposing import add_proposals
from meetpass_engine.railway.events import Closure
from tests.support.client import eventually
from tests.support.daemon import iso, service_for, write_config
from tests.support.railway import at, build, closed, delayed, key, line, train

CLOSED = closed("B-C", 0, 180)


@pytest.fixture
async def service(tmp_path, broker):
    railway = build(
        line("A B C D"),
        train("U", "A 10, B 20-21, C 31-45, D 55"),
        train("V", "D 12, C 22-33, B 43-44, A 54"),
    )
    service = service_for(write_config(tmp_path, broker.url, railway, recovery={"budget_s": 60}))
    add_proposals(service)
    async with service:
        await service.ready()
        yield service


async def proposed(client):
    client.send(CLOSED)
    plan = await client.last("out/timetable", lambda plan: plan["proposals"])
    return plan, plan["proposals"][0]


def accept(client, proposal):
    command = {"command": "accept", "id": "a", "time": iso(at(-1)), "proposal": proposal["id"]}
    client.publish("in/command", command)


def last_arrivals(plan):
    return {train["train"]: train["calls"][-1]["arrival"][11:16] for train in plan["trains"]}


async def test_a_proposal_is_published_and_changes_nothing_until_it_is_accepted(client, service):
    plan, proposal = await proposed(client)
    assert min(last_arrivals(plan).values()) > "11:00"
    assert [event["type"] for event in proposal["events"]] == ["cancel", "cancel", "command", "command"]
    accept(client, proposal)
    assert (await client.last("out/command"))["result"] == "accepted"
    after = await client.last(
        "out/timetable", lambda plan: last_arrivals(plan) == {"U": "08:55", "V": "08:54"}
    )
    assert after["proposals"] == []


async def test_its_events_sent_one_by_one_do_the_same(client, service):
    _, proposal = await proposed(client)
    for event in proposal["events"]:
        client.publish(f"in/{event.pop('type')}", event)
    await client.last("out/timetable", lambda plan: last_arrivals(plan) == {"U": "08:55", "V": "08:54"})
    assert not service.rejections


async def test_one_that_is_overtaken_is_withdrawn_and_cannot_be_accepted(client, service):
    plan, proposal = await proposed(client)
    client.send(Closure(id=CLOSED.id, time=at(0)))
    accept(client, proposal)
    answer = await client.last("out/command")
    assert answer["result"] == "refused" and "withdrawn" in answer["reason"]
    await client.last(
        "out/timetable", lambda later: later["revision"] > plan["revision"] and not later["proposals"]
    )
    assert key("U") not in service.situation.facts


async def test_quick_answers_go_on_while_proposals_are_being_made(client, service, monkeypatch):
    began, may_end, propose = threading.Event(), threading.Event(), proposing.propose

    def slowly(*arguments, **options):
        began.set()
        may_end.wait()
        return propose(*arguments, **options)

    monkeypatch.setattr(proposing, "propose", slowly)
    try:
        client.send(CLOSED)
        await eventually(began.is_set)
        client.send(delayed("V", 8))
        await client.last("out/trains/2025-03-04/V", lambda train: train["calls"][0].get("delay_s", 0) >= 480)
    finally:
        may_end.set()
    # What it then finds was made for a V that was on time, so it has to look again.
    plan = await client.last("out/timetable", lambda plan: plan["proposals"])
    assert plan["proposals"][0]["max_delay_s"] == 480
