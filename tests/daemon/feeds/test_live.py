"""The whole daemon, with its feeds on real brokers and HTTP servers."""

import asyncio

import aiohttp
import aiomqtt
from aiohttp import web
from google.transit import gtfs_realtime_pb2 as gtfs

from meetpass.assembly import build_service
from meetpass.clock import FastClock
from meetpass.settings import load_settings
from meetpass_engine.railway.events import Position
from tests.support.broker import Mosquitto, broker, free_port  # noqa: F401
from tests.support.client import Client, eventually
from tests.support.daemon import arrives_at, journalled, write_config
from tests.support.feeds import (
    check_required_fields,
    corridor,
    digitraffic,
    gtfs_rt,
    http_server,
    journey,
    location,
    siri,
    update,
)
from tests.support.railway import at, key, minutes

ONE = "out/trains/2025-03-04/1"
ROUTE = "A 0, B 10, C 20-23, D 33, E 43"
LATE = gtfs_rt(
    -1, update("1", {"stop_id": "A", "departure": {"delay": 1200}}), update("bus", {"stop_id": "Z"})
)


def daemon(folder, url, *feeds, minute=-1):
    config = write_config(folder, url, corridor(), feeds=list(feeds), planning={"budget_s": 0})
    return build_service(load_settings(config, {}), clock=FastClock(at(minute)))


def metric(service, name, feed):
    return service.registry.get_sample_value(f"meetpass_{name}", {"feed": feed})


async def get(url, **headers):
    async with aiohttp.ClientSession() as session, session.get(url, headers=headers) as response:
        await response.read()
        return response


async def status(service):
    return (await (await get(f"{service.http_url}/feeds")).json())["feeds"]


async def publish_until(condition, source, topic, payload):
    """Nothing tells a publisher that the daemon has subscribed, and a feed may repeat itself."""
    async with asyncio.timeout(120), aiomqtt.Client(source.host, source.port) as client:
        while not condition():
            await client.publish(topic, payload)
            await asyncio.sleep(0.05)


async def test_a_polled_feed_survives_failures_and_its_plan_goes_out_as_trip_updates(tmp_path, broker):  # noqa: F811
    answers = [web.Response(status=503), web.Response(text="<html>Sign in</html>")]
    (tmp_path / "key").write_text("hush\n")

    async def handler(request):
        assert request.headers["Api-Key"] == "hush"
        return answers.pop(0) if answers else web.Response(body=LATE)

    async with http_server(handler) as url:
        feed = {"format": "gtfs-rt", "url": url, "interval_s": 0.1, "headers": {"Api-Key": {"file": "key"}}}
        with Client(broker.port) as client:
            async with daemon(tmp_path, broker.url, feed) as service:
                await client.last(ONE, arrives_at(64))
                assert "not a GTFS-Realtime message" in (await client.last("out/rejected"))["reason"]
                # The plan does not wait for the journal, but the poll counts as good only after that.
                async with asyncio.timeout(120):
                    while (state := (await status(service))[0])["problems"]:
                        await asyncio.sleep(0.01)
                address = f"{service.http_url}/gtfs-rt/trip-updates"
                async with aiohttp.ClientSession() as session, session.get(address) as answer:
                    message = gtfs.FeedMessage.FromString(await answer.read())
                again = await get(address, **{"If-None-Match": answer.headers["ETag"]})
                assert again.status == 304 or again.headers["ETag"] != answer.headers["ETag"]
                assert metric(service, "feed_failures_total", feed="gtfs-rt") == 2
    assert (state["problems"], state["rejected"], state["unmatched_trips"]) == (
        [],
        1,
        {"bus": "it is not in the timetable"},
    )
    check_required_fields(message)
    assert minutes(message.entity[0].trip_update.stop_time_update[-1].arrival.time) == 64


async def test_digitraffic_on_another_broker_starts_from_rest_and_is_journalled(tmp_path, broker):  # noqa: F811
    asked = []

    async def rest(request):
        asked.append(request.path)
        today = digitraffic(1, ROUTE, 2**33, rows={"A departure": {"actual": 3}})
        return web.Response(body=b"[%s]" % (today if request.path.endswith("03-04") else b""))

    def facts():
        return service.situation.facts.get(key("1"))

    with Mosquitto(tmp_path / "other") as other:
        async with http_server(rest) as url:
            feed = {"format": "digitraffic", "url": other.url, "first_state_url": f"{url}/trains/{{date}}"}
            async with daemon(tmp_path, broker.url, feed, minute=5) as service:
                await eventually(lambda: facts() and facts().reported and len(asked) == 2)
                await publish_until(
                    lambda: facts().sighting, other, "train-locations/2025-03-04/1", location(1, 4, 60.02)
                )
                topic = "trains/2025-03-04/1/Cargo/T/vr//true/REGULAR"
                await publish_until(
                    lambda: not facts().reported, other, topic, digitraffic(1, ROUTE, 2**33 + 1)
                )
                await service.settled()
    assert asked == ["/trains/2025-03-04", "/trains/2025-03-03"]
    positions = [event for event in journalled(tmp_path / "state") if isinstance(event, Position)]
    assert [(one.version, one.withdrawn) for one in positions] == [(2**33, False), (2**33 + 1, True)]


async def test_a_feed_on_the_daemons_own_broker_comes_back_after_it_restarts(tmp_path, broker):  # noqa: F811
    def late(by):
        return siri(
            by - 20, journey("1", {"StopPointRef": "A", "AimedDepartureTime": 0, "ExpectedDepartureTime": by})
        )

    def delayed_by(by):
        return lambda: (
            key("1") in service.situation.facts and service.situation.facts[key("1")].delay.delay_s == 60 * by
        )

    dead = {"format": "siri-et", "url": f"http://127.0.0.1:{free_port()}/et?key=hush"}
    async with daemon(tmp_path, broker.url, {"format": "siri-et", "topics": ["siri/+"]}, dead) as service:
        await publish_until(delayed_by(5), broker, "siri/et", late(5))
        broker.restart()
        await publish_until(delayed_by(9), broker, "siri/et", late(9))
        subscribed, polled = await status(service)
        assert [metric(service, "feed_up", feed=name) for name in ("siri-et", "siri-et-2")] == [1, 0]
    assert (subscribed["problems"], subscribed["failures"] > 0) == ([], True)
    assert "cannot connect" in polled["problems"][0] and "hush" not in str(polled)


async def test_a_quiet_subscription_is_made_anew_with_the_first_state(tmp_path, broker):  # noqa: F811
    asked = []

    async def rest(request):
        asked.append(request.path)
        return web.Response(body=gtfs_rt(-1))

    async with http_server(rest) as url:
        feed = {"format": "gtfs-rt", "topics": ["rt"], "first_state_url": url, "quiet_s": 0.2}
        async with daemon(tmp_path, broker.url, feed) as service:
            await eventually(lambda: len(asked) >= 2)
            assert metric(service, "feed_failures_total", feed="gtfs-rt") >= 1
