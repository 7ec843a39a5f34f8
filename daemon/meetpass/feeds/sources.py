"""Keeps one feed coming, by polling or by subscription, whatever happens to its source."""

import asyncio
import datetime as dt
import time
from typing import NoReturn
from zoneinfo import ZoneInfo

import aiohttp
import aiomqtt
from pydantic import SecretStr

from meetpass.feeds.intake import Intake
from meetpass.feeds.pacing import RateLimit, backoff_s
from meetpass.feeds.polling import Fetcher, FetchError
from meetpass.mqtt import make_client
from meetpass.service import Service
from meetpass.settings import MqttSettings
from meetpass.settings.feeds import reveal
from meetpass_engine.errors import InputError
from meetpass_engine.railway.timetable import local

# Digitraffic allows an address 60 HTTP and 5 MQTT requests a minute. A subscription may be one more request.
_DIGITRAFFIC_FETCHES = 60
_DIGITRAFFIC_CONNECTIONS = 2
_UNLIMITED = 6000
_RETRY_S = 0.5
_REFRESH_S = 3600
"""Between two fetches of the whole state, which make good what a broker has dropped."""
_STEADY_S = 60
"""A connection that lasted this long was no failure."""
_BATCH_MESSAGES = 200
_QUEUED_MESSAGES = 20_000


def service_days(now: int, horizon_s: int, zone: ZoneInfo) -> list[dt.date]:
    """Today, yesterday and, once the horizon reaches it, tomorrow. A day is not always 24 hours long."""
    today = local(now, zone).date()
    steps = (0, -1, 1) if local(now + horizon_s, zone).date() > today else (0, -1)
    return [today + dt.timedelta(step) for step in steps]


class Source:
    def __init__(self, intake: Intake, service: Service) -> None:
        self._intake, self._settings, self._service = intake, intake.settings, service
        limited = self._settings.format == "digitraffic"
        self._fetches = RateLimit(_DIGITRAFFIC_FETCHES if limited else _UNLIMITED)
        self._connections = RateLimit(_DIGITRAFFIC_CONNECTIONS if limited else _UNLIMITED)

    async def run(self) -> NoReturn:
        async with aiohttp.ClientSession(headers={"User-Agent": "meetpass"}) as session:
            fetcher = Fetcher(self._settings, session)
            if self._settings.url and self._settings.polled:
                await self._poll(fetcher, self._settings.url, self._settings.interval_s)
            await self._stay_subscribed(fetcher)

    async def _poll(self, fetcher: Fetcher, template: str, interval_s: float) -> NoReturn:
        failures = 0
        while True:
            try:
                for url in self._urls(template):
                    await self._fetch(fetcher, url)
            except FetchError as error:
                failures += 1
                self._intake.failed("HTTP", str(error))
                base_s = min(interval_s, self._settings.interval_s)
                await asyncio.sleep(max(backoff_s(base_s, failures), error.retry_after_s))
            else:
                failures = 0
                self._intake.succeeded("HTTP")
                await asyncio.sleep(interval_s)

    async def _fetch(self, fetcher: Fetcher, url: str) -> None:
        await asyncio.sleep(self._fetches.reserve(time.monotonic()))
        if (body := await fetcher.fetch(url)) is None:
            self._intake.heard()
        elif not await self._intake.take([body]):
            fetcher.forget()
            raise FetchError(f"the answer cannot be read as {self._settings.format}")

    def _urls(self, template: str) -> list[str]:
        """With {date}, one for each service day that has trains under way or within the horizon."""
        now, zone = self._service.now(), self._service.situation.railway.network.timezone
        days = service_days(now, self._service.settings.planning.horizon_s, zone)
        return list(dict.fromkeys(template.replace("{date}", str(day)) for day in days))

    async def _stay_subscribed(self, fetcher: Fetcher) -> NoReturn:
        failures = 0
        while True:
            await asyncio.sleep(self._connections.reserve(time.monotonic()))
            began = time.monotonic()
            try:
                await self._subscribe(fetcher)
            except* (aiomqtt.MqttError, InputError, OSError) as errors:
                self._intake.failed("broker", str(errors.exceptions[0]))
            failures = 0 if time.monotonic() - began > _STEADY_S else failures + 1
            await asyncio.sleep(backoff_s(_RETRY_S, failures))

    async def _subscribe(self, fetcher: Fetcher) -> NoReturn:
        async with make_client(self._broker()) as client:
            granted = await client.subscribe([(topic, 1) for topic in self._settings.subscriptions])
            if any(getattr(code, "is_failure", code == 0x80) for code in granted):
                raise InputError("the broker refused a subscription")
            self._intake.succeeded("broker")
            async with asyncio.TaskGroup() as tasks:
                # After subscribing, so that no change falls between the fetch and the first message.
                if template := self._settings.first_state_url:
                    fetcher.forget()
                    tasks.create_task(self._poll(fetcher, template, _REFRESH_S))
                await self._listen(client)

    async def _listen(self, client: aiomqtt.Client) -> NoReturn:
        messages = client.messages
        while True:
            try:
                async with asyncio.timeout(self._settings.quiet_s):
                    batch = [await anext(messages)]
            except TimeoutError:
                raise InputError(f"no message for quiet_s, {self._settings.quiet_s:g} s") from None
            if len(messages) > _QUEUED_MESSAGES:
                raise InputError("messages come faster than they can be taken in")
            while len(messages) and len(batch) < _BATCH_MESSAGES:
                batch.append(await anext(messages))
            # An empty payload only clears a retained message.
            await self._intake.take(
                [one.payload for one in batch if isinstance(one.payload, bytes) and one.payload]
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
