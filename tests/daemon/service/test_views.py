"""What other parts of the daemon add to its output: views of the plan, and amendments to it."""

from dataclasses import replace

import orjson

from tests.support.client import retained_topics
from tests.support.daemon import service_for
from tests.support.railway import delayed


def lateness(revision, network):
    for key, train in revision.trains.items():
        last = train.calls[-1]
        yield None
        yield (
            f"{key.train}/{'late' if last.arrival > last.planned_arrival else 'punctual'}",
            orjson.dumps({"arrival": last.arrival}),
        )


async def test_a_view_follows_the_plan_and_outlives_the_broker(config, broker, client):
    client.publish("out/lateness/W/late", {}, retain=True)
    await client.flush()
    service = service_for(config)
    service.add_view("lateness", lateness)
    async with service:
        await service.ready()
        await service.submit_events([delayed("U", 20, "A")], "test")
        late = await client.last("out/lateness/U/late")
        await service.settled()
        topics = {"out/lateness/U/late", "out/lateness/V/punctual"}
        assert set(await retained_topics(broker.port, topic="out/lateness/#")) == topics
        assert late["revision"] > 1 and len(client.all("out/lateness/V/punctual")) == 1

        client.latest.clear()
        broker.restart()
        await client.last("out/lateness/U/late")
        await client.last("out/lateness/V/punctual")


async def test_a_plan_is_republished_with_its_amendments_and_without_its_changes(client, service):
    await service.submit_events([delayed("U", 20, "A")], "test")
    await service.settled()
    trains = service.latest.revision.trains
    service.amendments.append(lambda revision: replace(revision, warnings=(*revision.warnings, "amended")))
    for _ in range(2):
        before = service.latest.number
        await service.republish()
        plan = await client.last("out/timetable", lambda plan: plan["revision"] > before)  # noqa: B023
        assert (plan["warnings"], plan["changes"]) == (["amended"], [])
    assert dict(service.latest.revision.trains) == dict(trains)
