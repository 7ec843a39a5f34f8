"""Keeps one feed coming, by polling or by subscription, whatever happens to its source."""

import asyncio
import datetime as dt
import time
from functools import partial
from typing import NoReturn
from zoneinfo import ZoneInfo

import aiomqtt
from pydantic import SecretStr

from meetpass.feeds.intake import Intake, Message
from meetpass.feeds.pacing import RateLimit, backoff_s, pause
from meetpass.feeds.paging import Paging
from meetpass.feeds.polling import Fetcher, FetchError, http_session
from meetpass.feeds.subscription import Subscription
from meetpass.mqtt import is_cancelled
from meetpass.service import Service
from meetpass.settings import MqttSettings
from meetpass.settings.feeds import reveal
from meetpass_engine.errors import InputError
from meetpass_engine.railway.timetable import DAY_S, local

# Digitraffic allows an address 60 HTTP and 5 MQTT requests a minute. A subscription may be one more request.
_DIGITRAFFIC_FETCHES = 60
_DIGITRAFFIC_CONNECTIONS = 2
_UNLIMITED = 6000
_RETRY_S = 0.5
_REFRESH_S = 3600
"""Between two fetches of the whole state, which make good what a broker has dropped."""
_STEADY_S = 60
"""A connection that lasted this long was no failure."""
_MAX_PAGES = 200


def service_days(now: int, horizon_s: int, zone: ZoneInfo) -> list[dt.date]:
    """Today, yesterday, and the days that the horizon reaches. A day is not always 24 hours long."""
    today = local(now, zone).date()
    steps = (0, -1, *range(1, (local(now + horizon_s, zone).date() - today).days + 1))
    return [today + dt.timedelta(step) for step in steps]


class Source:
    def __init__(self, intake: Intake, service: Service) -> None:
        self._intake, self._settings, self._service = intake, intake.settings, service
        limited = self._settings.format == "digitraffic"
        self._fetches = RateLimit(_DIGITRAFFIC_FETCHES if limited else _UNLIMITED)
        self._connections = RateLimit(
            _DIGITRAFFIC_CONNECTIONS if limited and self._settings.url else _UNLIMITED
        )
        self._paging = Paging()
        self._lists_days = self._settings is service.settings.timetable_feed

    async def run(self) -> None:
        async with http_session() as session:
            fetcher = Fetcher(self._settings, session)
            if self._settings.url and self._settings.polled:
                await self._poll(fetcher, self._settings.url, self._settings.interval_s)
            await self._stay_subscribed(fetcher)

    async def _poll(self, fetcher: Fetcher, template: str, interval_s: float) -> NoReturn:
        failures, railway = 0, None
        while True:
            if railway is not self._service.situation.railway:
                # What did not match may do so now, so all of it is asked for again.
                railway = self._service.situation.railway
                fetcher.forget()
                self._paging.restart()
            urls = self._urls(template)
            try:
                await self._fetch_all(fetcher, urls)
            except FetchError as error:
                failures += 1
                if not error.is_refusal:
                    self._paging.restart()
                self._intake.failed("HTTP", str(error))
                base_s = min(interval_s, self._settings.interval_s)
                await asyncio.sleep(max(backoff_s(base_s, failures), error.retry_after_s))
            else:
                failures = 0
                self._intake.succeeded("HTTP")
                await pause(interval_s, unless=partial(self._has_new_days, template, urls))

    async def _fetch_all(self, fetcher: Fetcher, urls: dict[str, str]) -> None:
        """Each day's list is taken in by itself, so that one that cannot be had costs only the later ones."""
        for url, channel in urls.items():
            for _ in range(_MAX_PAGES):
                if not await self._fetch_page(fetcher, url, channel):
                    break
                fetcher.forget()
            else:
                raise FetchError(f"it still has MoreData after {_MAX_PAGES} replies")

    async def _fetch_page(self, fetcher: Fetcher, url: str, channel: str) -> bool:
        """Whether the source has more to give at once."""
        await asyncio.sleep(self._fetches.reserve(time.monotonic()))
        if (body := await fetcher.fetch(self._paging.address(url))) is None:
            return False
        [reply] = await self._intake.take([Message(body, channel)], lists_days=self._lists_days)
        if reply is None:
            fetcher.forget()
            raise FetchError(f"the answer cannot be read as {self._settings.format}")
        return self._paging.has_more(reply)

    def _urls(self, template: str) -> dict[str, str]:
        """With {date}, one for each service day that has trains under way or within the horizon, with it."""
        if "{date}" not in template:
            return {template: ""}
        ahead_s = self._service.settings.planning.horizon_s
        if self._lists_days:
            # A day must be known before the horizon reaches it, and before its trains could count as extra.
            ahead_s = max(DAY_S, ahead_s + _REFRESH_S)
        days = service_days(self._service.now(), ahead_s, self._service.situation.railway.network.timezone)
        return {template.replace("{date}", str(day)): str(day) for day in days}

    def _has_new_days(self, template: str, urls: dict[str, str]) -> bool:
        return not self._urls(template).keys() <= urls.keys()

    async def _stay_subscribed(self, fetcher: Fetcher) -> None:
        failures = 0
        while not is_cancelled():
            await asyncio.sleep(self._connections.reserve(time.monotonic()))
            began = time.monotonic()
            try:
                await self._subscribe(fetcher)
            except* (aiomqtt.MqttError, InputError, OSError) as errors:
                self._intake.failed("broker", str(errors.exceptions[0]))
            failures = 0 if time.monotonic() - began > _STEADY_S else failures + 1
            await asyncio.sleep(backoff_s(_RETRY_S, failures))

    async def _subscribe(self, fetcher: Fetcher) -> None:
        subscription = Subscription(
            self._broker(), self._client_id(), self._settings.subscriptions, self._settings.max_bytes
        )
        async with subscription.opened(), asyncio.TaskGroup() as tasks:
            self._intake.succeeded("broker")
            # After subscribing, so that no change falls between the fetch and the first message.
            if template := self._settings.first_state_url:
                tasks.create_task(self._poll(fetcher, template, _REFRESH_S))
            await subscription.listen(self._intake, self._settings.quiet_s)

    def _client_id(self) -> str | None:
        """Only the daemon's own broker is asked to keep a session: another's is not ours to fill."""
        settings = self._service.settings
        is_own = self._broker().address == settings.mqtt.address
        return (
            f"{settings.client_id}-feed-{self._intake.name}" if is_own and self._service.is_durable else None
        )

    def _broker(self) -> MqttSettings:
        feed = self._settings
        if feed.url is None:
            return self._service.settings.mqtt
        return MqttSettings(
            url=feed.url,
            username=feed.username,
            password=None if feed.password is None else SecretStr(reveal(feed.password)),
            ca_file=feed.ca_file if feed.url.lower().startswith(("mqtts:", "wss:")) else None,
        )
