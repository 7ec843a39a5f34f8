"""The daemon's feeds: all that come in, those that go out, and their state over HTTP and as metrics."""

import asyncio
from collections.abc import Iterator
from typing import NoReturn

from aiohttp import web
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from meetpass.feeds.estimated_timetable import estimated_timetable
from meetpass.feeds.gtfs_source import GtfsSource
from meetpass.feeds.intake import Intake
from meetpass.feeds.outlet import Outlet
from meetpass.feeds.sources import Source
from meetpass.feeds.trip_updates import trip_updates
from meetpass.service import Service

_HEALTH_CHECK_S = 1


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

    def attach(self) -> None:
        """Each source is a task of its own, so that one's fault leaves the others running."""
        service, router = self._service, self._service.app.router
        service.registry.register(self)
        router.add_get("/feeds", self._status)
        router.add_get("/gtfs-rt/trip-updates", Outlet(service, trip_updates, "application/x-protobuf").get)
        router.add_get("/siri/et", Outlet(service, estimated_timetable, "application/xml").get)
        for intake in self._intakes:
            service.add_task(Source(intake, service).run)
        if self._intakes:
            service.add_task(self._keep_checking)
        if url := service.settings.gtfs.url:
            service.add_task(GtfsSource(url, service).run)

    async def _keep_checking(self) -> NoReturn:
        while True:
            await asyncio.sleep(_HEALTH_CHECK_S)
            for intake in self._intakes:
                intake.check_health()

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response({"feeds": [intake.status() for intake in self._intakes]})

    def collect(self) -> Iterator[Metric]:
        reports = CounterMetricFamily(
            "meetpass_feed_reports", "Reports from a feed, by what became of them.", labels=["feed", "result"]
        )
        failures = CounterMetricFamily(
            "meetpass_feed_failures", "Failed requests and lost connections.", labels=["feed"]
        )
        up = GaugeMetricFamily("meetpass_feed_up", "1 while nothing is wrong with a feed.", labels=["feed"])
        age = GaugeMetricFamily(
            "meetpass_feed_data_age_seconds", "Age of a feed's data, by its own timestamps.", labels=["feed"]
        )
        for intake in self._intakes:
            for result in ("matched", "unmatched", "rejected"):
                reports.add_metric([intake.name, result], getattr(intake.tally, result))
            failures.add_metric([intake.name], intake.failures)
            up.add_metric([intake.name], not intake.problems)
            if (age_s := intake.age_s) is not None:
                age.add_metric([intake.name], age_s)
        left = GaugeMetricFamily(
            "meetpass_timetable_remaining_seconds", "Time until the timetable's last service day is over."
        )
        left.add_metric([], self._service.timetables.remaining_s(self._service.now()))
        yield from (reports, failures, up, age, left)
