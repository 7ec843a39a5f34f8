"""One connection to a feed's broker. A message is acknowledged only once its events are on disk."""

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncIterator, Sequence
from typing import NoReturn, Self

import aiomqtt

from meetpass.feeds.intake import Intake, Message
from meetpass.mqtt import Delivery, Session, is_cancelled
from meetpass.settings import MqttSettings
from meetpass_engine.errors import InputError

_BATCH_MESSAGES = 200
_QUEUED_MESSAGES = 5000
"""With this many waiting, reading pauses, and the rest wait at the broker."""


class Subscription:
    """With a `client_id`, the broker keeps what comes while the daemon is away, and what it did not take."""

    def __init__(
        self, broker: MqttSettings, client_id: str | None, topics: Sequence[str], max_bytes: int
    ) -> None:
        self._topics = topics
        self._session = Session(broker, client_id, None, self._queue, max_payload_bytes=max_bytes)
        self._waiting: deque[Delivery] = deque()
        self._has_waiting = asyncio.Event()

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[Self]:
        try:
            await self._session.__aenter__()
            await self._session.unless_lost(self._session.subscribe_to(self._topics))
            if is_cancelled():
                raise asyncio.CancelledError
            yield self
        finally:
            self._session.abandon()

    async def listen(self, intake: Intake, quiet_s: float) -> NoReturn:
        """Raises once the connection is lost or has been quiet for too long, but never amid a batch."""
        while True:
            if not self._waiting:
                self._has_waiting.clear()
                try:
                    async with asyncio.timeout(quiet_s):
                        await self._session.unless_lost(self._until_message())
                except TimeoutError:
                    raise InputError(f"no message for quiet_s, {quiet_s:g} s") from None
            batch = [self._waiting.popleft() for _ in range(min(len(self._waiting), _BATCH_MESSAGES))]
            wanted = filter(self._is_wanted, batch)
            await intake.take(
                [Message(one.payload, one.topic, one.size > len(one.payload)) for one in wanted]
            )
            self._session.acknowledge(one.receipt for one in batch if one.receipt is not None)
            if len(self._waiting) <= _QUEUED_MESSAGES // 2:
                self._session.resume_reading()

    async def _until_message(self) -> None:
        await self._has_waiting.wait()

    def _queue(self, delivery: Delivery) -> None:
        self._waiting.append(delivery)
        self._has_waiting.set()
        if len(self._waiting) >= _QUEUED_MESSAGES:
            self._session.pause_reading()

    def _is_wanted(self, delivery: Delivery) -> bool:
        """An empty payload only clears a retained message. A kept session may have older subscriptions."""
        return bool(delivery.payload) and any(map(aiomqtt.Topic(delivery.topic).matches, self._topics))
