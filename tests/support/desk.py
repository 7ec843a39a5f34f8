"""A real service with its desk, on a clock that all but stands still until a test moves it."""

import asyncio
import json
from contextlib import asynccontextmanager

import aiomqtt

from meetpass.assembly import build_service
from meetpass.clock import FastClock
from meetpass.payloads import iso
from meetpass.settings import Settings
from tests.support.railway import ZONE, at, worked_example

TOKEN = "a-token-for-the-tests"
AREA = "valley"


def stamp(minutes):
    return iso(at(minutes), ZONE)


@asynccontextmanager
async def running_desk(
    broker,
    folder,
    railway=None,
    *,
    visitors=False,
    clock=None,
    planning=None,
    standby=None,
    recovery=None,
    **http,
):
    """Yields the service, once it has a plan. Other options are `[http]` settings."""
    settings = Settings(
        area=AREA,
        state_dir=folder / "state",
        mqtt={"url": broker.url, "reconnect_max_s": 0.2},
        http={"listen": "127.0.0.1:0", "token": TOKEN, **http},
        planning={"budget_s": 0.2, "period_s": 3600, "workers": 1, **(planning or {})},
        standby=standby or {},
        recovery=recovery or {},
    )
    clock = clock or FastClock(at(-5), speed=0.001)
    service = build_service(settings, railway or worked_example(), clock=clock, open_to_visitors=visitors)
    async with service:
        await (service.started() if standby else service.ready())
        yield service


async def publish(broker, kind, **fields):
    async with aiomqtt.Client(broker.host, broker.port) as client:
        await client.publish(f"meetpass/{AREA}/in/{kind}", json.dumps({"time": stamp(-5), **fields}), qos=1)


@asynccontextmanager
async def listening(broker):
    """Yields `heard()`, which gives (topic, payload) for all output since it was last called."""
    async with aiomqtt.Client(broker.host, broker.port) as client:
        await client.subscribe(f"meetpass/{AREA}/out/#", qos=1)
        await client.subscribe("marker", qos=1)

        async def heard():
            # The broker keeps order, so the marker comes after everything that it had been given before.
            await client.publish("marker", qos=1)
            messages = []
            async with asyncio.timeout(60):
                while (message := await anext(client.messages)).topic.value != "marker":
                    topic = message.topic.value.removeprefix(f"meetpass/{AREA}/")
                    messages.append((topic, json.loads(message.payload or "null")))
            return messages

        await heard()
        yield heard
