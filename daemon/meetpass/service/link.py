"""The connection to the broker: made, made again whenever it is lost, and closed with a goodbye."""

import asyncio
import contextlib
import random
import re
import time
from collections.abc import Awaitable, Callable

import aiomqtt

from meetpass.mqtt import Delivery, Session, is_cancelled
from meetpass.service.context import Context
from meetpass.service.intake import Arrival
from meetpass.service.publisher import Publisher
from meetpass.topics import Topics
from meetpass_engine.errors import InputError

_OFFLINE = b'{"state":"offline"}'
_FIRST_RETRY_S = 0.1
_STEADY_S = 5
"""A connection that lasted this long was a success, so the pauses start small again."""
_REVISION = re.compile(rb'"revision":\s*(\d{1,15})\b')


class Link:
    def __init__(
        self,
        context: Context,
        publisher: Publisher,
        put: Callable[[Arrival], None],
        *,
        persistent: bool,
        renumber_above: Callable[[int], Awaitable[None]] | None,
    ) -> None:
        """`renumber_above` is told the broker's last revision, for a daemon that has forgotten its own."""
        settings = context.settings
        self.connected = False
        self.connections = 0
        self._context, self._publisher, self._put = context, publisher, put
        self._client_id = settings.client_id if persistent else None
        self._renumber_above = renumber_above
        self._neighbours = tuple(Topics(area).trains for area in settings.neighbours)
        self._session: Session | None = None
        self._retained: set[str] = set()
        self._retained_revision = 0
        self._goodbye: tuple[int, asyncio.Event] | None = None

    async def run(self) -> None:
        context, retry_s, last_cause = self._context, _FIRST_RETRY_S, None
        while not is_cancelled():
            began = time.monotonic()
            try:
                await self._serve()
            except (aiomqtt.MqttError, InputError, OSError, ValueError) as error:
                if self.connected or str(error) != last_cause:
                    what = "the broker was lost" if self.connected else "the broker cannot be reached"
                    context.log.warning(what, broker=self._address, cause=str(error))
                if self.connected and time.monotonic() - began > _STEADY_S:
                    retry_s = _FIRST_RETRY_S
                last_cause = str(error)
            finally:
                self._close()
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))
            retry_s = min(2 * retry_s, context.settings.mqtt.reconnect_max_s)

    async def say_goodbye(self, timeout_s: float) -> None:
        """If the broker does not confirm it in time, the will says the same when the connection closes."""
        if (session := self._session) is None or not self.connected:
            return
        self._publisher.detach()
        self._goodbye = session.send(self._context.topics.status, _OFFLINE, retain=True), asyncio.Event()
        session.resume_reading()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._goodbye[1].wait()
                session.hang_up()

    @property
    def _address(self) -> str:
        address = self._context.settings.mqtt.address
        return f"{address.host}:{address.port}"

    async def _serve(self) -> None:
        context = self._context
        will = context.topics.status, _OFFLINE
        self._session = session = Session(
            context.settings.mqtt, self._client_id, will, self._route, self._sent
        )
        await session.__aenter__()
        await session.unless_lost(self._subscribe(session))
        if self._renumber_above and self._retained_revision:
            await self._renumber_above(self._retained_revision)
        self._renumber_above = None
        if is_cancelled():
            return
        self.connected = True
        self.connections += 1
        context.metrics.connections.inc()
        context.log.info("connected", broker=self._address)
        self._publisher.attach(session, self._retained)
        await session.lost()

    async def _subscribe(self, session: Session) -> None:
        """Also asks, for a moment, for the daemon's own retained output, to learn what needs clearing."""
        topics = self._context.topics
        inputs = [f"{topics.inputs}#", *(f"{prefix}+/+" for prefix in self._neighbours)]
        own = [
            f"{topics.trains}+/+",
            f"{topics.stations}+",
            *(f"{view.prefix}#" for view in self._publisher.views),
            *([topics.timetable] if self._renumber_above else []),
        ]
        self._retained = set()
        await session.subscribe_to(inputs, briefly=own)

    def _close(self) -> None:
        self.connected = False
        self._publisher.detach()
        if self._session is not None:
            self._session.abandon()
            self._session = None

    def _sent(self, number: int) -> None:
        if self._goodbye and self._goodbye[0] == number:
            self._goodbye[1].set()
        self._publisher.acknowledged(number)

    def _route(self, delivery: Delivery) -> None:
        topic, topics = delivery.topic, self._context.topics
        if topic.startswith(topics.inputs):
            self._put(Arrival(topic, topic.removeprefix(topics.inputs), delivery.payload, delivery=delivery))
        elif topic.startswith(self._neighbours):
            self._put(Arrival(topic, "delay", delivery.payload, from_neighbour=True, delivery=delivery))
        else:
            if delivery.retained and topic != topics.timetable:
                self._retained.add(topic)
            elif topic == topics.timetable and (found := _REVISION.search(delivery.payload[:200])):
                self._retained_revision = int(found[1])
            if delivery.receipt is not None:
                delivery.session.acknowledge([delivery.receipt])
