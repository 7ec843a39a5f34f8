"""The whole daemon, with its feeds on real brokers and HTTP servers."""

import asyncio
import contextlib
from functools import partial

import aiohttp
import aiomqtt
from aiohttp import web
from google.transit import gtfs_realtime_pb2 as gtfs
from websockets import ConnectionClosed
from websockets.asyncio.server import serve

from meetpass.service.recorder import Recorder
from meetpass_engine.railway.events import Position
from tests.support.broker import Mosquitto, broker, free_port  # noqa: F401
from tests.support.client import Client, eventually
from tests.support.daemon import arrives_at, journalled
from tests.support.feeds import (
    check_required_fields,
    daemon,
    digitraffic,
    gtfs_rt,
    http_server,
    journey,
    location,
    publish_until,
    siri,
    update,
)
from tests.support.railway import key, minutes

ONE = "out/trains/2025-03-04/1"
ROUTE = "A 0, B 10, C 20-23, D 33, E 43"
LATE = gtfs_rt(
    -1, update("1", {"stop_id": "A", "departure": {"delay": 1200}}), update("bus", {"stop_id": "Z"})
)


def metric(service, name, feed):
    return service.registry.get_sample_value(f"meetpass_{name}", {"feed": feed})


def has_heard(service):
    return service.status().feed_age_s is not None


async def get(url, **headers):
    async with aiohttp.ClientSession() as session, session.get(url, headers=headers) as response:
        await response.read()
        return response


async def status(service):
    return (await (await get(f"{service.http_url}/feeds")).json())["feeds"]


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
                await eventually(lambda: facts() and facts().reported and len(asked) == 3)
                await publish_until(
                    lambda: facts().sighting, other, "train-locations/2025-03-04/1", location(1, 4, 60.02)
                )
                topic = "trains/2025-03-04/1/Cargo/T/vr//true/REGULAR"
                await publish_until(
                    lambda: not facts().reported, other, topic, digitraffic(1, ROUTE, 2**33 + 1)
                )
                await service.settled()
    assert asked == ["/trains/2025-03-04", "/trains/2025-03-03", "/trains/2025-03-05"]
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


async def test_a_version_survives_a_restart_so_that_a_cached_list_changes_nothing(tmp_path, broker):  # noqa: F811
    lists = [digitraffic(1, ROUTE, 7, rows={"A departure": {"estimate": 20}})]

    async def rest(request):
        return web.Response(body=lists[-1])

    async with http_server(rest) as url:
        for _ in range(2):
            async with daemon(tmp_path, broker.url, {"format": "digitraffic", "url": url}) as service:
                await eventually(partial(has_heard, service))
                facts = service.situation.facts[key("1")]
                assert (facts.delay.delay_s, facts.span) == (1200, range(5))
            await eventually(partial(getattr, service, "is_closed"))
            lists.append(digitraffic(1, ROUTE, 6, cancelled=True))


async def test_siri_pages_are_followed_under_one_requestor_even_through_a_refusal(tmp_path, broker):  # noqa: F811
    asked = []
    pages = [
        siri(-1, journey("1", Cancellation="true"), RequestMessageRef="id 7", MoreData="true"),
        None,
        siri(-1, journey("bus"), MoreData="true"),
        siri(-1, journey("2", Cancellation="true"), MoreData="false"),
    ]

    async def producer(request):
        asked.append(dict(request.query))
        page = pages.pop(0) if pages else siri(-1)
        return web.Response(body=page, status=200 if page else 429)

    async with http_server(producer) as url:
        feed = {"format": "siri-et", "url": f"{url}/et?datasetId=X", "interval_s": 0.1}
        async with daemon(tmp_path, broker.url, feed) as service:
            await eventually(lambda: len(asked) >= 5)
            assert [facts.span for facts in service.situation.facts.values()] == [range(0)] * 2
    assert asked[:5] == [{"datasetId": "X"}] + [{"datasetId": "X", "requestorId": "id 7"}] * 4


async def test_a_feed_is_down_while_it_is_old_or_matches_nothing(tmp_path, broker):  # noqa: F811
    late = {"stop_id": "A", "departure": {"delay": 60}}
    bodies = {"/old": gtfs_rt(-360, update("1", late)), "/foreign": gtfs_rt(-1, update("other", late))}

    async def producer(request):
        return web.Response(body=bodies[request.path])

    def up():
        return [metric(service, "feed_up", name) for name in ("old", "foreign")]

    async with http_server(producer) as url:
        feeds = [
            {"format": "gtfs-rt", "name": path[1:], "url": url + path, "interval_s": 0.1} for path in bodies
        ]
        async with daemon(tmp_path, broker.url, *feeds) as service:
            await eventually(lambda: up() == [0, 0] and has_heard(service))
            assert metric(service, "feed_data_age_seconds", "old") >= 359 * 60
            assert (await status(service))[0]["age_s"] >= 359 * 60
            assert service.status().feed_age_s >= 359 * 60
            assert sorted(service.status().problems) == [
                "feed foreign: matching: none of its trips matches the timetable",
                "feed old: data: it is more than 900 s old",
            ]
            bodies |= dict.fromkeys(bodies, gtfs_rt(-1, update("1", late)))
            await eventually(lambda: up() == [1, 1])
            assert service.status().problems == []


async def test_a_train_that_is_refused_is_a_problem(tmp_path, broker, monkeypatch):  # noqa: F811
    monkeypatch.setattr("meetpass_engine.railway.situation.MAX_EXTRA_TRAINS", 1)

    async def rest(request):
        return web.Response(body=digitraffic(8, "A 60, B 70") + digitraffic(9, "A 90, B 99"))

    async with http_server(rest) as url:
        feed = {"format": "digitraffic", "url": url}
        async with daemon(tmp_path, broker.url, feed) as service:
            [problem] = await eventually(lambda: service.status().problems)
    assert "trains: one was refused" in problem and "already 1 extra trains" in problem


async def test_a_feed_on_the_daemons_own_broker_loses_nothing(tmp_path, broker, monkeypatch):  # noqa: F811
    """One message is taken in and never reaches the disk, and another comes while the daemon is away."""
    feed = {"format": "siri-et", "topics": ["siri/et"]}

    async def cancel(name):
        async with aiomqtt.Client(broker.host, broker.port) as client:
            await client.publish("siri/et", siri(-1, journey(name, Cancellation="true")), qos=1)

    async def never(*arguments):
        await asyncio.Event().wait()

    async with daemon(tmp_path, broker.url, feed) as first:
        await publish_until(lambda: has_heard(first), broker, "siri/et", siri(-1))
        with monkeypatch.context() as disk:
            disk.setattr(Recorder, "append", never)
            await cancel("1")
            await eventually(lambda: first.situation.facts)
    await eventually(lambda: first.is_closed)
    assert journalled(tmp_path / "state") == []
    await cancel("2")
    async with daemon(tmp_path, broker.url, feed) as second:
        await eventually(lambda: len(second.situation.facts) == 2)
        assert [facts.span for facts in second.situation.facts.values()] == [range(0)] * 2


async def test_websocket_pings_are_answered_and_the_connections_stay(tmp_path, broker):  # noqa: F811
    """Mosquitto lies behind a WebSocket server that pings, and hangs up on an unmasked frame as it must."""
    answered = []

    async def relay(socket):
        reader, writer = await asyncio.open_connection(broker.host, broker.port)

        async def down():
            while data := await reader.read(65_536):
                await socket.send(data)

        async def ping():
            for _ in range(3):
                await (await socket.ping())
            answered.append(socket)

        tasks = [asyncio.create_task(down()), asyncio.create_task(ping())]
        with contextlib.closing(writer), contextlib.suppress(ConnectionClosed):
            async for data in socket:
                writer.write(data)
        for task in tasks:
            task.cancel()

    async with serve(relay, "127.0.0.1", 0, subprotocols=["mqtt"], close_timeout=0.1) as server:
        url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with daemon(tmp_path, url, {"format": "gtfs-rt", "topics": ["rt"]}) as service:
            await eventually(lambda: sum(socket.close_code is None for socket in answered) == 2)
            await publish_until(lambda: service.situation.facts, broker, "rt", LATE)
            assert metric(service, "feed_failures_total", "gtfs-rt") == 0
            assert service.registry.get_sample_value("meetpass_broker_connections_total") == 1
