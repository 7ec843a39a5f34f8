"""What goes in and what comes out, over Mosquitto."""

import asyncio

import pytest

from meetpass.payloads import OUTPUTS
from meetpass_engine.railway.events import Cancellation, ExtraTrain, Restriction
from meetpass_engine.railway.timetable import Call
from tests.support.client import Client, eventually, retained_topics
from tests.support.daemon import (
    U,
    V,
    arrives_at,
    http_get,
    iso,
    journalled,
    metric,
    service_for,
    stays,
    write_config,
)
from tests.support.railway import at, build, closed, delayed, departed, line, place, train


def command(name, id, **fields):
    return {"command": name, "id": id, "time": iso(at(-1)), **fields}


async def answer(client, fields):
    count = len(client.all("out/command"))
    client.publish("in/command", fields)
    await eventually(lambda: len(client.all("out/command")) > count)
    reply = client.all("out/command")[-1]
    assert reply["id"] == fields["id"]
    return reply["result"], reply["reason"]


async def test_the_worked_example(client, service):
    await service.settled()
    await client.last("status", lambda status: status["state"] == "online")
    client.received.clear()
    client.send(delayed("U", 20, "A"))

    u = await client.last(U, arrives_at(64))
    timetable = await client.last("out/timetable", lambda plan: plan["revision"] >= u["revision"])
    trains = {one["train"]: one for one in timetable["trains"]}
    assert stays(trains["U"]) == {
        "A": (None, 20),
        "B": (30, 34),
        "C": (44, 44),
        "D": (54, 54),
        "E": (64, None),
    }
    assert stays(trains["V"]) == {
        "E": (None, 2),
        "D": (12, 12),
        "C": (22, 23),
        "B": (33, 33),
        "A": (43, None),
    }
    wait = u["calls"][1]["wait"]
    assert (wait["cause"]["train"], wait["origin"]["kind"], u["delay_s"]) == ("V", "delay", 21 * 60)
    assert ("meet", "C", "B") in [(one["kind"], one["before"], one["after"]) for one in timetable["changes"]]
    assert timetable["saved_s"] > 0 and len(timetable["measures"]) == 12
    board = client.latest["out/stations/B"].json
    assert [(row["train"], row.get("delay_s")) for row in board["departures"]] == [
        ("V", None),
        ("U", 24 * 60),
    ]

    order = [message.topic.split("/")[1] for message in client.received if message.topic != "status"]
    assert order == sorted(order, key=["trains", "stations", "timetable"].index)
    for message in client.received:
        model = next(
            model for topic, (model, _) in OUTPUTS.items() if message.topic.startswith(topic.split("{")[0])
        )
        model.model_validate_json(message.payload, extra="forbid")


async def test_each_kind_of_report_moves_the_plan(client, service):
    client.send(Cancellation(train="V", time=at(-1)))
    await client.last(V, lambda v: v["status"] == "cancelled")
    # A to B is closed until 15. U then makes up 3 minutes at C.
    client.send(closed("A-B", 0, 15))
    await client.last(U, arrives_at(43 + 15 - 3))
    client.send(Restriction(id="slow", time=at(-1), place=place("D-E"), start=at(0), extra_s=120))
    await client.last(U, arrives_at(43 + 15 - 3 + 2))
    client.publish("in/closure", {"id": "works", "time": iso(at(-0.5)), "lifted": True})
    await client.last(U, arrives_at(43 + 2))
    client.send(ExtraTrain(train="X", time=at(-1), calls=(Call("A", None, at(90)), Call("B", at(100)))))
    await client.last("out/trains/2025-03-04/X", arrives_at(100))
    client.send(departed("U", "A", -1))
    await client.last(U, lambda u: u["calls"][0].get("departure_basis") == "actual")
    assert client.all("out/rejected") == []


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("in/delay", {"train": "W", "time": iso(at(0)), "delay_s": 60}, "unknown train 'W'"),
        ("in/delay", {"train": "U", "time": iso(at(61)), "delay_s": 60}, "in the future"),
        ("in/dealy", b"\xff", "did you mean 'delay'"),
    ],
)
async def test_a_bad_message_is_refused_with_its_reason_and_changes_nothing(
    client, service, topic, payload, reason
):
    client.publish(topic, payload)
    rejection = await client.last("out/rejected")
    assert reason in rejection["reason"] and rejection["topic"] == f"meetpass/valley/{topic}"
    assert list(service.situation.events()) == journalled(service.settings.state_dir) == []


async def test_orders_are_answered_journalled_and_obeyed(client, service):
    hold = command("hold", "1", train="U", station="D", until=iso(at(40)))
    assert await answer(client, hold) == ("accepted", None)
    assert [order.id for order in journalled(service.settings.state_dir)] == ["1"]
    await client.last(U, arrives_at(50))
    assert await answer(client, hold) == ("duplicate", None)
    assert await answer(client, command("withdraw", "2", order="1")) == ("accepted", None)
    await client.last(U, arrives_at(43))

    await answer(client, command("track", "3", train="U", station="D", track="2"))
    await client.last(U, lambda u: u["calls"][3]["track"] == "2")
    await answer(client, command("priority", "4", train="U", weight=9))
    await client.last(U, lambda u: u["weight"] == 9)
    await answer(client, command("objective", "5", objective="max-delay"))
    await client.last("out/timetable", lambda plan: plan["objective"] == "max-delay")
    # U reaches D at 30 or soon after, so V cannot leave it before 31.
    await answer(client, command("precedence", "6", train="U", other="V", **{"from": "C", "to": "D"}))
    await client.last(V, lambda v: stays(v)["D"][1] >= 31)
    await service.settled()
    before = service.latest.number
    assert await answer(client, command("replan", "7")) == ("accepted", None)
    await client.last("out/timetable", lambda plan: plan["revision"] > before)


async def test_an_impossible_or_malformed_order_is_refused_and_not_journalled(client, service):
    client.send(departed("U", "A", -1))
    result, reason = await answer(client, command("hold", "late", train="U", station="A", until=iso(at(9))))
    assert result == "refused" and "A" in reason
    assert await answer(client, command("priority", "short", train="U")) == ("refused", "weight is missing")
    assert len(journalled(service.settings.state_dir)) == 1


async def test_ids_cannot_escape_their_topic_level_or_become_labels(tmp_path, broker, client):
    railway = build(line("A/# B+"), train("../#+%", "A/# 0, B+ 10"))
    async with service_for(write_config(tmp_path, broker.url, railway)) as service:
        await service.ready()
        await service.submit("made-up", b"{}")
        assert set(await retained_topics(broker.port)) == {
            "out/timetable",
            "out/trains/2025-03-04/..%2F%23%2B%25",
            "out/stations/A%2F%23",
            "out/stations/B%2B",
        }
        assert metric(service, "messages_total", kind="unknown", outcome="refused") == 1
        assert "made-up" not in (await asyncio.to_thread(http_get, f"{service.http_url}/metrics"))[1]


async def test_the_heartbeat_tells_a_quiet_daemon_from_a_dead_one(tmp_path, broker, client):
    async with service_for(write_config(tmp_path, broker.url, output={"heartbeat_s": 0.05})) as service:
        await eventually(lambda: len(client.all("status")) > 2)
        assert client.all("status")[-1]["feed_age_s"] is None
        client.send(delayed("U", 1))
        await client.last("status", lambda status: (status["feed_age_s"] or 0) > 0.1)
        assert await asyncio.to_thread(http_get, f"{service.http_url}/readyz") == (200, "ok\n")
    await client.last("status", lambda status: status == {"state": "offline"})


async def test_service_days_roll_over_and_finished_trains_are_cleared(tmp_path, broker, client):
    async with service_for(write_config(tmp_path, broker.url, planning={"silent_trains": "run"})) as service:
        await client.last(U)
        service.clock.set(at(23 * 60))
        await client.last("out/trains/2025-03-05/U", arrives_at(24 * 60 + 43))
        await client.last(U, lambda cleared: cleared is None)
        await service.settled()
        assert set(await retained_topics(broker.port, topic="out/trains/#")) == {
            "out/trains/2025-03-05/U",
            "out/trains/2025-03-05/V",
        }


async def test_a_late_train_is_handed_over_to_the_next_area(tmp_path, broker, client):
    """valley: A - B - C - D - E, and north: E - F - G. U is due at E at 43, and to go on at 45."""
    north = build(line("E F G"), train("U", "E 45, F 55, G 65"), train("V", "F 0, E 1"))
    valley_config = write_config(tmp_path / "valley", broker.url, neighbours=["north"])
    north_config = write_config(tmp_path / "north", broker.url, north, area="north", neighbours=["valley"])
    async with service_for(valley_config, -30) as valley, service_for(north_config, -30) as other:
        await asyncio.gather(valley.ready(), other.ready())
        with Client(broker.port, "north") as display:
            client.send(delayed("U", 20, "A", time=-30))
            # It reaches E at 64, and north adds its 20 minutes of running.
            late = await display.last(U, arrives_at(84))
            assert "neighbouring area" in late["origin"]["text"]
            client.send(delayed("U", 0, "A", time=-29))
            await display.last(U, arrives_at(65))
            # And the other way: V is due at E at 1 and leaves at 2, so 5 minutes late becomes 4.
            display.send(delayed("V", 5, "F", time=-29))
            await client.last(V, lambda v: stays(v)["E"] == (None, 6))
