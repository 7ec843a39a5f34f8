"""The connection on which input comes: made, and made again whenever it is lost."""

import asyncio
import contextlib
import random
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Protocol

from meetpass.messages.parsing import MAX_PAYLOAD_BYTES
from meetpass.mqtt import CONNECTION_TROUBLE, Delivery, Session, is_cancelled
from meetpass.service.context import Context
from meetpass.service.intake import Arrival
from meetpass.service.output import OFFLINE, Output, revision_in
from meetpass.service.packets import PacketLimit
from meetpass.service.roll_call import RollCall
from meetpass.service.waiting import first_of
from meetpass.topics import Topics

MAX_DELIVERY_BYTES = 4 * MAX_PAYLOAD_BYTES
"""A larger payload is not read. A standby's record of a message is longer than the message."""

_FIRST_RETRY_S = 0.1
_STEADY_S = 5
"""A connection that lasted this long was a success, so the pauses start small again."""
_SESSION_FILE = "session"
"""In the state folder, once a broker has had a session for it."""
_SHOW_LOSS_S = 3600
_SHOW_OVERSIZED_S = 900


class Role(Protocol):
    """What a daemon does on the connection besides taking input."""

    will: tuple[str, bytes] | None
    subscriptions: Sequence[str]

    def takes(self, delivery: Delivery) -> bool:
        """Whether it has dealt with the message, and sees to its acknowledgement."""

    def sent(self, number: int) -> None: ...

    async def serve(self, session: Session) -> None:
        """Runs for as long as the connection lasts."""


class Alone:
    """The role of a daemon with no standby, which publishes on the same connection."""

    def __init__(
        self, context: Context, output: Output, renumber_above: Callable[[int], Awaitable[None]] | None
    ) -> None:
        """`renumber_above` is told of a revision that the broker has from before, or from someone else."""
        self.will: tuple[str, bytes] | None = context.topics.status, OFFLINE
        self.subscriptions: Sequence[str] = ()
        self._topics, self._output, self._renumber_above = context.topics, output, renumber_above

    def takes(self, delivery: Delivery) -> bool:
        if delivery.topic != self._topics.status and not delivery.topic.startswith(self._topics.outputs):
            return False
        self._output.heard(delivery)
        _acknowledge(delivery)
        return True

    def sent(self, number: int) -> None:
        self._output.sent(number)

    async def serve(self, session: Session) -> None:
        retained = await self._output.survey(session)
        highest = max(map(revision_in, retained.values()), default=0)
        if self._renumber_above and highest > self._output.last_revision:
            await self._renumber_above(highest)
        await self._output.serve(session, list(retained))


class Link:
    def __init__(
        self,
        context: Context,
        role: Role,
        limit: PacketLimit,
        put: Callable[[Arrival], None],
        *,
        persistent: bool,
    ) -> None:
        self.connected = False
        self.has_looked = asyncio.Event()
        """It has looked for another daemon on the area, or found no broker to look on."""
        self._context, self._role, self._limit, self._put = context, role, limit, put
        self._is_persistent = persistent
        self._roll_call = RollCall(context)
        self.has_given_way = self._roll_call.has_given_way
        self._neighbours = tuple(Topics(area).trains for area in context.settings.neighbours)
        self._had_session = persistent and (context.settings.state_dir / _SESSION_FILE).exists()

    async def run(self) -> None:
        context, retry_s, last_cause = self._context, _FIRST_RETRY_S, None
        while not (is_cancelled() or self.has_given_way.is_set()):
            began = time.monotonic()
            try:
                await self._serve()
            except CONNECTION_TROUBLE as error:
                if self.connected or str(error) != last_cause:
                    what = "the broker was lost" if self.connected else "the broker cannot be reached"
                    context.log.warning(what, broker=self._address, cause=str(error))
                if self.connected and time.monotonic() - began > _STEADY_S:
                    retry_s = _FIRST_RETRY_S
                last_cause = str(error)
            finally:
                self.connected = False
                self.has_looked.set()
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))
            retry_s = min(2 * retry_s, context.settings.mqtt.reconnect_max_s)
        if not is_cancelled():
            # The daemon stays up, so that its probes, metrics and desk can say why it does nothing.
            await asyncio.Event().wait()

    @property
    def _address(self) -> str:
        address = self._context.settings.mqtt.address
        return f"{address.host}:{address.port}"

    async def _serve(self) -> None:
        context, role = self._context, self._role
        if self._is_persistent:
            self._limit.stated = await self._roll_call.scout()
        self.has_looked.set()
        if is_cancelled() or self.has_given_way.is_set():
            return
        session = Session(
            context.settings.mqtt,
            context.settings.client_id if self._is_persistent else None,
            role.will,
            self._route,
            role.sent,
            max_payload_bytes=MAX_DELIVERY_BYTES,
        )
        try:
            await session.__aenter__()
            if self._had_session and not session.was_remembered:
                self._report_lost_session()
            inputs = [f"{context.topics.inputs}#", *(f"{prefix}+/+" for prefix in self._neighbours)]
            await session.unless_lost(session.subscribe_to([*inputs, *role.subscriptions]))
            if is_cancelled():
                return
            self._note_connection()
            duties = [self._roll_call.serve(session)] if self._is_persistent else []
            await first_of(session.lost(), role.serve(session), *duties)
        finally:
            session.abandon()

    def _note_connection(self) -> None:
        context = self._context
        self.connected = True
        context.metrics.connections.inc()
        context.log.info("connected", broker=self._address)
        if self._is_persistent and not self._had_session:
            self._had_session = True
            with contextlib.suppress(OSError):
                (context.settings.state_dir / _SESSION_FILE).touch()

    def _report_lost_session(self) -> None:
        problem = (
            "the broker has lost the daemon's session, so what was sent while they were apart is missing; "
            "send closures, restrictions and orders from that time again"
        )
        self._context.log.error("the broker has lost the daemon's session", broker=self._address)
        self._context.set_problem("session", problem, for_s=_SHOW_LOSS_S)

    def _route(self, delivery: Delivery) -> None:
        topic, topics = delivery.topic, self._context.topics
        is_input = topic.startswith(topics.inputs)
        if topic == topics.roll_call:
            self._roll_call.heard(delivery)
            _acknowledge(delivery)
        elif delivery.size > MAX_PAYLOAD_BYTES and is_input:
            self._refuse_oversized(delivery)
        elif self._role.takes(delivery):
            return
        elif is_input:
            self._put(Arrival(topic, topic.removeprefix(topics.inputs), delivery.payload, delivery=delivery))
        elif topic.startswith(self._neighbours):
            self._put(Arrival(topic, "delay", delivery.payload, from_neighbour=True, delivery=delivery))
        else:
            # A session that was kept may have older subscriptions.
            _acknowledge(delivery)

    def _refuse_oversized(self, delivery: Delivery) -> None:
        kind = delivery.topic.removeprefix(self._context.topics.inputs)
        reason = f"the payload has {delivery.size} bytes, and the limit is {MAX_PAYLOAD_BYTES}"
        problem = f"a message on in/{kind[:40]} was discarded unread: {reason}"
        self._context.set_problem("oversized", problem, for_s=_SHOW_OVERSIZED_S)
        self._put(Arrival(delivery.topic, kind, delivery.payload, delivery=delivery, refusal=reason))


def _acknowledge(delivery: Delivery) -> None:
    if delivery.receipt is not None:
        delivery.session.acknowledge([delivery.receipt])
