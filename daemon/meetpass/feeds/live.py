"""The daemon's feeds: all that come in, the one that goes out, and their state over HTTP and as metrics."""

import asyncio
from collections.abc import Iterator

from aiohttp import web
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from meetpass.feeds.intake import Intake
from meetpass.feeds.sources import Source
from meetpass.feeds.trip_updates import trip_updates
from meetpass.service import Service


def add_feeds(service: Service) -> None:
    """Call this before the service is entered."""
    _Feeds(service).attach()


class _Feeds(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service
        self._intakes: list[Intake] = []
        for number, feed in enumerate(service.settings.feeds, start=1):
            name = feed.label
            while any(intake.name == name for intake in self._intakes):
                name += f"-{number}"
            self._intakes.append(Intake(feed, name, service))
        self._encoded: tuple[object, bytes] = (None, b"")
        self._encoding = asyncio.Lock()

    def attach(self) -> None:
        """Each source is a task of its own, so that one's fault leaves the others running."""
        self._service.registry.register(self)
        self._service.app.router.add_get("/feeds", self._status)
        self._service.app.router.add_get("/gtfs-rt/trip-updates", self._trip_updates)
        for intake in self._intakes:
            self._service.add_task(Source(intake, self._service).run)

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response({"feeds": [intake.status() for intake in self._intakes]})

    async def _trip_updates(self, request: web.Request) -> web.Response:
        async with self._encoding:
            if (latest := self._service.latest) is None:
                raise web.HTTPServiceUnavailable(text="there is no plan yet", headers={"Retry-After": "1"})
            if self._encoded[0] is not latest:
                railway = self._service.situation.railway
                self._encoded = latest, await asyncio.to_thread(trip_updates, latest.revision, railway)
            body = self._encoded[1]
        tag = f"{latest.number}-{latest.revision.generated_at}"
        headers = {"ETag": f'"{tag}"', "Cache-Control": "no-cache"}
        if any(known.value == tag for known in request.if_none_match or ()):
            return web.Response(status=304, headers=headers)
        return web.Response(body=body, content_type="application/x-protobuf", headers=headers)

    def collect(self) -> Iterator[Metric]:
        reports = CounterMetricFamily(
            "meetpass_feed_reports", "Reports from a feed, by what became of them.", labels=["feed", "result"]
        )
        failures = CounterMetricFamily(
            "meetpass_feed_failures", "Failed requests and lost connections.", labels=["feed"]
        )
        up = GaugeMetricFamily("meetpass_feed_up", "1 while nothing is wrong with a feed.", labels=["feed"])
        for intake in self._intakes:
            for result in ("matched", "unmatched", "rejected"):
                reports.add_metric([intake.name, result], getattr(intake.tally, result))
            failures.add_metric([intake.name], intake.failures)
            up.add_metric([intake.name], not intake.problems)
        yield from (reports, failures, up)
