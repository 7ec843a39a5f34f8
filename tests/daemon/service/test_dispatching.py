"""Commands and entries: their authors, their batches, and their word against a feed's."""

import asyncio
from dataclasses import replace

import pytest

from meetpass.journal import JOURNAL_FILE, logbook, read_journal, store
from meetpass.messages import event_line, parse_event_log, to_message
from meetpass.service.arrivals import Arrival
from meetpass_engine.railway.events import Closure, Hold, Turn
from meetpass_engine.railway.revision import Proposal
from tests.support.client import eventually
from tests.support.daemon import U, arrives_at, iso, journalled, service_for, shown_problem, write_config
from tests.support.railway import DATE, at, closed, cut, delayed, departed, key

DAY_MIN = 24 * 60
HOLD = Hold(id="h", train="U", time=at(-1), station="B", until=at(15))
SHORT_TURN = (
    cut("U", ends_at="C"),
    cut("V", starts_at="C"),
    Turn(id="t", train="U", other="V", station="C", time=at(-1), date=DATE, other_date=DATE),
)


def command(name, id="c", **fields):
    return {"command": name, "id": id, "time": iso(at(-1)), **fields}


def line(event):
    kind, fields = to_message(event)
    return {"type": kind, **fields}


async def enter(service, event, author="north desk"):
    return await service.submit(*to_message(event), "desk", author=author)


async def answer(client, fields):
    count = len(client.all("out/command"))
    client.publish("in/command", fields)
    return (await eventually(lambda: client.all("out/command")[count:]))[0]


async def stopped_state(service):
    await eventually(lambda: service.is_closed)
    return list(service.situation.events()), service.logbook.entries


async def test_the_logbook_has_authors_refusals_and_acknowledgements_after_a_restart(config, client):
    async with service_for(config) as first:
        await first.ready()
        told = []
        first.logbook.on_entry.append(told.append)
        await answer(client, to_message(HOLD)[1] | {"author": "south desk"})
        await answer(client, command("hlod", author="south desk"))
        await enter(first, delayed("Q", 5))
        await enter(first, departed("U", "A", 0))
        for name, decision, undo in (("1", "meet", False), ("2", "hold", False), ("3", "hold", True)):
            seen = command(
                "acknowledge", name, decision=decision, text="By 08:20", undo=undo, author="forged"
            )
            await first.submit("command", seen, author="north desk")
        await first.submit_events([delayed("V", 1)], "a feed")
    before = await stopped_state(first)
    async with service_for(config) as second:
        assert (await answer(client, to_message(HOLD)[1]))["result"] == "duplicate"
    assert await stopped_state(second) == before and told == before[1]
    assert [(entry.author, entry.action, entry.result) for entry in told[:4]] == [
        ("south desk", "hold", "accepted"),
        ("south desk", "hlod", "refused"),
        ("north desk", "delay", "refused"),
        ("north desk", "position", "accepted"),
    ]
    assert "unknown train 'Q'" in told[2].reason and told[2].events[0].train == "Q"
    [(decision, seen)] = second.logbook.acknowledgements.items()
    assert (decision, seen.text, seen.author) == ("meet", "By 08:20", "north desk")


async def test_a_flood_of_refusals_displaces_no_accepted_entry(service, monkeypatch):
    for module in (logbook, store):
        monkeypatch.setattr(module, "KEPT_ENTRIES", 3)
    await enter(service, delayed("U", 5))
    for number in range(6):
        await service.submit("command", command("hlod", str(number)))
    service.clock.set(at(120))
    await service.submit_events([delayed("U", 1, time=120)], "a feed")
    path = service.settings.state_dir / JOURNAL_FILE
    await eventually(lambda: read_journal(path).logbook == service.logbook.entries)
    assert [entry.id for entry in service.logbook.entries] == [None, "3", "4", "5"]


async def test_a_proposal_is_accepted_whole_or_not_at_all(client, service):
    proposals = [
        Proposal("good", "Turn U at C", 60, at(20), SHORT_TURN),
        Proposal("bad", "Turn U at Z", 60, at(20), (*SHORT_TURN[:2], replace(SHORT_TURN[2], station="Z"))),
        Proposal("late", "Turn U at C", 60, at(-2), SHORT_TURN),
    ]
    service.amendments.append(lambda revision: replace(revision, proposals=tuple(proposals)))
    await service.republish()
    for name, reason in (("bad", "events.2: unknown station"), ("late", "was due by"), ("gone", "withdrawn")):
        assert reason in (await answer(client, command("accept", name, proposal=name)))["reason"]
    assert list(service.situation.events()) == journalled(service.settings.state_dir) == []

    accept = command("accept", proposal="good", author="north desk")
    assert [(await answer(client, accept))["result"] for _ in range(2)] == ["accepted", "duplicate"]
    contents = read_journal(service.settings.state_dir / JOURNAL_FILE)
    assert [len(batch.events) for batch in contents.batches] == [0, 3]
    assert (contents.logbook[-1].text, contents.logbook[-1].author) == ("Turn U at C", "north desk")
    [undone] = await service.submit_events([cut("U", 0, undo=True)], "a feed")
    assert undone.result == "duplicate" and service.situation.facts[key("U")].span == range(3)


async def test_an_entry_beats_a_fast_feed_through_a_snapshot_a_restart_and_redelivery(config, client):
    entry = command("enter", events=[{"type": "delay", "train": "U", "delay_s": 1200, "station": "A"}])
    async with service_for(config) as first:
        await first.ready()
        for by, time in ((4, 28), (5, 29)):
            client.send(delayed("U", by, "A", time))
        assert (await answer(client, entry))["result"] == "accepted"
        await client.last(U, arrives_at(64))
        assert await first.reload(), "which takes a snapshot"
    await eventually(lambda: first.is_closed)
    async with service_for(config) as second:
        for by, time, reason in ((4, 28, "from before it"), (5, 30, "repeats what it overruled")):
            client.send(delayed("U", by, "A", time))
            await client.last("out/rejected", lambda rejection, reason=reason: reason in rejection["reason"])
        assert second.situation.facts[key("U")].delay.delay_s == 1200
        client.send(delayed("U", 25, "A", 31))
        assert (await answer(client, entry))["result"] == "duplicate"
        assert second.situation.facts[key("U")].delay.delay_s == 1500


async def test_losers_say_so_and_an_unknown_id_is_not_lifted(client, service):
    client.send(closed("A-B", 90, 99, time=-1))
    client.send(closed("A-B", 90, 95, time=-2))
    assert "a message dated later" in (await client.last("out/rejected"))["reason"]
    client.send(Closure(id="work", time=at(0)))
    await client.last("out/rejected", lambda rejection: "lifted; there are works" in rejection["reason"])
    assert (await enter(service, Closure(id="work", time=at(0)))).result == "refused"
    both = command("enter", events=[line(Closure(id="works", time=at(0))), line(delayed("Q", 1))])
    assert "events.1: unknown train" in (await answer(client, both))["reason"]
    assert [one.end for one in service.situation.closures.values()] == [at(99)]

    await enter(service, closed("A-B", 90, 120))
    assert "dated later" in (await enter(service, closed("A-B", 90, 110, time=-3))).reason
    await service.submit(*to_message(Closure(id="works", time=at(5))))
    assert "replaces a dispatcher's entry" in service.logbook.entries[-1].reason


async def test_a_clearing_that_arrives_late_does_not_free_a_line_that_has_been_reported_on_since(service):
    service.clock.set(at(9))
    await service.submit_events([departed("U", "A", 8)], "a feed")
    assert (await service.submit("command", command("cleared", train="U"))).result == "accepted"
    assert not service.situation.facts[key("U")].is_cleared


async def test_only_a_file_can_mark_a_message_as_a_dispatchers(service):
    await service.submit_events([departed("U", "A", 9)], "a feed")
    [event] = (await enter(service, delayed("U", 5))).entry.events
    assert event.entered.feed_ahead_s > 500
    assert [one.event for one in parse_event_log(event_line(event).decode(), "export", None).entries] == [
        event
    ]
    await service.submit("delay", event_line(replace(event, train="V")))
    assert service.situation.facts[key("V")].delay.entered is None


async def test_another_daemon_takes_records_and_dumps_once(tmp_path, service):
    async def replicate(lines):
        arrival = Arrival("leader", "replica", replica=lines, answer=asyncio.Future())
        other._intake.put(arrival)
        return (await arrival.answer).result

    entry = Arrival("desk", *to_message(delayed("U", 5, "A")), author="north desk", answer=asyncio.Future())
    service._intake.put(entry)
    await enter(service, HOLD)
    async with service_for(write_config(tmp_path / "other", "mqtt://127.0.0.1:1")) as other:
        assert await replicate(entry.record) == await replicate(service._intake.dump()) == "accepted"
        assert list(other.situation.events()) == list(service.situation.events())
        assert other.logbook.entries == service.logbook.entries
        await other.submit_events([delayed("U", 9, "A", time=5)], "a feed")
        assert await replicate(entry.record) == await replicate(b"") == "duplicate"
        assert other.situation.facts[key("U")].delay.delay_s == 540


@pytest.mark.parametrize("days", [-19 * 365, 30])
async def test_reports_with_a_wild_date_are_refused_shown_and_no_sign_of_life(client, service, days):
    client.send(departed("U", "A", days * DAY_MIN))
    assert "check the sender's clock" in (await client.last("out/rejected"))["reason"]
    status = await client.last("status", lambda status: status["problems"])
    assert "in/position are dated" in await shown_problem(service, "dates")
    assert status["feed_age_s"] is None and not service.situation.facts


async def test_old_news_of_what_is_to_come_counts_but_does_not_freshen_the_feed(service):
    week_ago = -7 * DAY_MIN
    for event in (closed("A-B", 90, 99, time=week_ago), cut("V", week_ago, date=DATE)):
        assert (await service.submit(*to_message(event))).result == "accepted"
    assert service.status().feed_age_s > 6 * 86_400 and not service.status().problems
    service.clock.set(at(365 * DAY_MIN))
    assert (await service.submit(*to_message(departed("U", "A", 0)))).result == "accepted", "our clock jumped"
