"""Writes messages in the feeds' own formats. Times are minutes from 08:00, as in `tests.support.railway`."""

import asyncio
import datetime as dt
import json
import re
from contextlib import asynccontextmanager
from dataclasses import replace
from itertools import pairwise
from xml.sax.saxutils import escape

import aiomqtt
from aiohttp import web
from google.protobuf.json_format import ParseDict
from google.transit import gtfs_realtime_pb2 as gtfs

from meetpass.assembly import build_service
from meetpass.clock import FastClock
from meetpass.feeds.interpreter import Interpreter
from meetpass.feeds.parsing import parse
from meetpass.feeds.tally import Tally
from meetpass.feeds.trip_updates import trip_updates
from meetpass.settings import load_settings
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.railway.validation import shifted
from tests.support.daemon import write_config
from tests.support.railway import DATE, at, build, line, minutes, situation, train


def iso(minute):
    return dt.datetime.fromtimestamp(at(minute), dt.UTC).isoformat()


def mapped(routes, **options):
    """A network whose stations lie a tenth of a degree apart, northwards from 60° N, 10° E."""
    names = dict.fromkeys(routes.replace(",", " ").split())
    places = {name: {"lat": 60 + index / 10, "lon": 10.0} for index, name in enumerate(names)}
    return line(routes, **places, **options)


def corridor():
    """Trains 1 and 2 are to meet at C."""
    return build(
        mapped("A B C D E"),
        train("1", "A 0, B 10, C 20-23, D 33, E 43"),
        train("2", "E 2, D 12, C 22-23, B 33, A 43"),
    )


def trip(name, calls, sequences=None, earlier=0, entered_after=0, **options):
    """A train as GTFS would give it: its trip is `trip-NAME`, and its stops are `stop-A` and so on.

    With `entered_after`, the trip began so many minutes before, outside the network.
    """
    plain = train(name, calls, **{"trip_id": f"trip-{name}", "route_id": "line", **options})
    plain = replace(plain, calls=shifted(plain.calls, -60 * earlier))
    numbered = zip(plain.calls, sequences or range(1, len(plain.calls) + 1), strict=True)
    plain = replace(plain, start_s=plain.calls[0].departure_s - 60 * entered_after)
    return replace(
        plain, calls=tuple(replace(call, stop_id=f"stop-{call.station}", sequence=n) for call, n in numbered)
    )


def digitraffic(number, calls, version=1, date=DATE, rows=None, **fields):
    """A whole train. `calls` is such as "A 0, B 10-12, C 20".

    `rows` adds to a row, by such a name as "B departure": `actual` and `estimate` in minutes, or any field.
    """
    visits = [text.split() for text in calls.split(",")]
    table = []
    for index, (station, times) in enumerate(visits):
        for kind, time in (
            ("ARRIVAL", times.partition("-")[0] or times),
            ("DEPARTURE", times[1:].partition("-")[2] or times),
        ):
            if (index, kind) in ((0, "ARRIVAL"), (len(visits) - 1, "DEPARTURE")):
                continue
            extra = dict((rows or {}).get(f"{station} {kind.lower()}", {}))
            for short, name in (("actual", "actualTime"), ("estimate", "liveEstimateTime")):
                if short in extra:
                    extra[name] = iso(extra.pop(short))
            row = {"stationShortCode": station, "type": kind, "scheduledTime": iso(float(time))}
            table.append({**row, "trainStopping": True, "commercialStop": True, "cancelled": False, **extra})
    head = {"trainNumber": number, "departureDate": str(date), "version": version, "cancelled": False}
    return json.dumps({**head, "timeTableRows": table, **fields}).encode()


def location(number, minute, lat, lon=10.0):
    point = {"type": "Point", "coordinates": [lon, lat]}
    head = {"trainNumber": number, "departureDate": str(DATE)}
    return json.dumps({**head, "timestamp": iso(minute), "location": point, "speed": 80}).encode()


def gtfs_rt(minute, *entities, **header):
    header = {"gtfs_realtime_version": "2.0", "timestamp": at(minute), **header}
    numbered = [{"id": str(number), **entity} for number, entity in enumerate(entities)]
    return ParseDict({"header": header, "entity": numbered}, gtfs.FeedMessage()).SerializeToString()


def update(trip_id, *stops, **descriptor):
    return {"trip_update": {"trip": {"trip_id": trip_id, **descriptor}, "stop_time_update": list(stops)}}


def elements(**fields):
    """A number is a time in minutes."""
    texts = {name: value if isinstance(value, str) else iso(value) for name, value in fields.items()}
    return "".join(f"<{name}>{escape(text)}</{name}>" for name, text in texts.items())


def journey(reference, *calls, **fields):
    """Each call is a dictionary of elements. One with an actual time, or `recorded`, is a RecordedCall."""
    lists = {"Recorded": "", "Estimated": ""}
    for call in calls:
        kind = "Recorded" if any(name.startswith(("Actual", "recorded")) for name in call) else "Estimated"
        texts = {name: value for name, value in call.items() if name != "recorded"}
        lists[kind] += f"<{kind}Call>{elements(**texts)}</{kind}Call>"
    body = "".join(f"<{kind}Calls>{text}</{kind}Calls>" for kind, text in lists.items())
    head = elements(DatedVehicleJourneyRef=reference, **fields)
    return f"<EstimatedVehicleJourney>{head}{body}</EstimatedVehicleJourney>"


def siri(minute, *journeys, **head):
    return (
        f'<Siri xmlns="http://www.siri.org.uk/siri"><ServiceDelivery>'
        f"{elements(ResponseTimestamp=minute, **head)}"
        f"<EstimatedTimetableDelivery><EstimatedJourneyVersionFrame>{''.join(journeys)}"
        "</EstimatedJourneyVersionFrame></EstimatedTimetableDelivery></ServiceDelivery></Siri>"
    ).encode()


class Consumer:
    """A situation that is fed messages of one format, as the daemon would feed it."""

    def __init__(self, format, railway, since=-60, **options):
        self.format, self.tally = format, Tally()
        self.situation = situation(railway, since=since)
        self.interpreter = Interpreter("test", self.tally, **options)

    def take(self, payload, minute):
        """The events that came of it. A part that cannot be read, or a refused event, fails the test."""
        parsed = parse(self.format, payload, "message", self.situation.railway.network.timezone)
        assert not parsed.problems
        given = []
        if parsed.retraction:
            given = self.interpreter.retractions(parsed.retraction, self.situation, at(minute))
            for event in given:
                self.situation.apply(event)
        for report in parsed.reports:
            for event in self.interpreter.events(report, self.situation, at(minute)):
                self.situation.apply(event)
                given.append(event)
        return given

    def facts(self, name, date=DATE):
        return self.situation.facts_of(self.situation.run(RunKey(name, date)))

    def reported(self, name, date=DATE):
        """Such as {"A departure": 3}."""
        reports = self.facts(name, date).reported.values()
        return {f"{report.station} {report.event}": minutes(report.time) for report in reports}

    def delay(self, name, date=DATE):
        """The call, and the minutes late."""
        delay = self.facts(name, date).delay
        return delay and (delay.call, delay.delay_s / 60)

    def plan(self, minute, **options):
        return Planner(PlanningOptions(**options)).replan(self.situation, at(minute))

    def published(self, minute, **options):
        """The TripUpdates that go out for a plan made now, as the official bindings read them."""
        message = gtfs.FeedMessage.FromString(trip_updates(self.plan(minute, **options), self.situation))
        check_required_fields(message)
        return {
            (one.trip_update.trip.trip_id, one.trip_update.trip.start_date): one.trip_update
            for one in message.entity
        }


def check_required_fields(message):
    """What version 2.0 of the GTFS-Realtime reference requires of a TripUpdates feed."""
    header = message.header
    assert message.IsInitialized()
    assert (header.gtfs_realtime_version, header.HasField("incrementality")) == ("2.0", True)
    assert header.timestamp > 0
    assert len({entity.id for entity in message.entity}) == len(message.entity)
    trips = [entity.trip_update.trip for entity in message.entity]
    assert len({(one.trip_id, one.start_date, one.start_time) for one in trips}) == len(trips)
    for entity in message.entity:
        one, stops = entity.trip_update.trip, entity.trip_update.stop_time_update
        assert entity.id and one.trip_id and re.fullmatch(r"\d{8}", one.start_date)
        assert re.fullmatch(r"(\d\d+:[0-5]\d:[0-5]\d)?", one.start_time)
        assert bool(stops) != (one.schedule_relationship == one.CANCELED)
        assert all(before.stop_sequence < after.stop_sequence for before, after in pairwise(stops))
        times = []
        for stop in stops:
            assert stop.HasField("stop_sequence")
            given = [event.time for event in (stop.arrival, stop.departure) if event.HasField("time")]
            assert len(given) == (2 if stop.schedule_relationship == stop.SCHEDULED else 0)
            times += given
        assert times == sorted(times)


def daemon(folder, url, *feeds, railway=None, minute=-1, **tables):
    """The whole daemon with these feeds, by default on the corridor. It makes only quick plans."""
    tables["planning"] = {"budget_s": 0, **tables.get("planning", {})}
    config = write_config(folder, url, railway or corridor(), feeds=list(feeds), **tables)
    return build_service(load_settings(config, {}), clock=FastClock(at(minute)))


async def publish_until(condition, source, topic, payload):
    """Nothing tells a publisher that the daemon has subscribed, and a feed may repeat itself."""
    async with asyncio.timeout(120), aiomqtt.Client(source.host, source.port) as client:
        while not condition():
            await client.publish(topic, payload)
            await asyncio.sleep(0.05)


@asynccontextmanager
async def http_server(handler, tls=None):
    """Answers every request with the handler, on a free loopback port. Gives the address."""
    runner = web.ServerRunner(web.Server(handler, handler_cancellation=True), shutdown_timeout=0.1)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
        yield f"{'https' if tls else 'http'}://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
