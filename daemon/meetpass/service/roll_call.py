"""Finds out whether another daemon is running the area, with which this one would have to share its input.

A daemon calls before it takes up its session, and any other answers. Of two that cannot run together, the one
that has served longer stays. A daemon gives way only to an answer that is addressed to it, since that alone
shows the other to be alive.
"""

import asyncio
import contextlib
import socket
import time
import uuid

import orjson
from pydantic import BaseModel, Field, ValidationError

from meetpass.mqtt import CONNECTION_TROUBLE, Delivery, Session
from meetpass.service.context import Context
from meetpass.service.waiting import until

_ANSWER_S = 0.1
"""An answer that takes longer still counts, but the input may have been shared meanwhile."""
_LATE_BEAT_S = 2
_LONGEST_BEAT_S = 60
_ABSENCE_S = 60
"""A daemon that was cut off for longer may have been replaced, so it begins again as the newcomer."""


class _Call(BaseModel):
    id: str
    to: str | None = None
    host: str = Field(max_length=300)
    client_id: str
    has_standby: bool
    is_newcomer: bool
    since: float

    @property
    def rank(self) -> tuple[bool, float, str]:
        """The lowest stays."""
        return self.is_newcomer, self.since, self.id


class RollCall:
    """Sets the problem `twin`, for good, if this daemon has to give way."""

    def __init__(self, context: Context) -> None:
        self.has_given_way = asyncio.Event()
        self._context, self._topics = context, context.topics
        settings = context.settings
        self._me = _Call(
            id=uuid.uuid4().hex,
            host=socket.gethostname(),
            client_id=settings.client_id,
            has_standby=bool(settings.standby.name),
            is_newcomer=True,
            since=time.time(),
        )
        self._served_at = 0.0
        self._beat_s = 0.0
        """How long to listen for the heartbeat of a daemon that the broker has as online."""

    async def scout(self) -> int | None:
        """Calls on a connection of its own, which displaces no one. Gives any packet limit that it is told.

        It raises only if the broker cannot be reached, since one may refuse a second client id, or MQTT 5.
        """
        if time.monotonic() - self._served_at > _ABSENCE_S:
            self._me.is_newcomer = True
        settings = self._context.settings
        client_id = f"{settings.client_id}-{self._me.id[:8]}"
        for mqtt_5 in (True, False):
            session = Session(
                settings.mqtt, client_id, None, self.heard, clean=True, max_payload_bytes=2**16, mqtt_5=mqtt_5
            )
            try:
                await session.__aenter__()
                await session.unless_lost(self._listen(session))
                session.hang_up()
                return session.max_packet_bytes
            except CONNECTION_TROUBLE:
                if not session.was_reached:
                    raise
            finally:
                session.abandon()
        return None

    async def serve(self, session: Session) -> None:
        """Answers calls on the daemon's own connection. Returns if it has to give way."""
        if self._me.is_newcomer:
            self._me.is_newcomer, self._me.since = False, time.time()
        try:
            await session.watch([self._topics.roll_call])
            self._say(session, to=None)
            await self.has_given_way.wait()
        finally:
            self._served_at = time.monotonic()

    def heard(self, delivery: Delivery) -> None:
        if delivery.topic == self._topics.status:
            self._heard_status(delivery)
            return
        try:
            other, me = _Call.model_validate_json(delivery.payload), self._me
        except ValidationError:
            return
        are_a_pair = other.has_standby and me.has_standby and other.client_id != me.client_id
        if other.id == me.id or other.to not in (None, me.id) or are_a_pair:
            return
        if other.to and other.rank < me.rank:
            self._give_way(f"another daemon, on {other.host},")
        elif not self.has_given_way.is_set():
            self._context.log.warning("another daemon has been started for this area", host=other.host)
            self._say(delivery.session, to=other.id)

    async def _listen(self, session: Session) -> None:
        """A daemon that is busy, or of the first release, shows itself only by its heartbeat."""
        self._beat_s = 0
        listens_for_beat = self._me.is_newcomer and not self._me.has_standby
        await session.watch([self._topics.roll_call, *[self._topics.status] * listens_for_beat])
        self._say(session, to=None)
        began = time.monotonic()
        await until(
            lambda: self.has_given_way.is_set() or time.monotonic() - began > _ANSWER_S + self._beat_s,
            _ANSWER_S / 4,
        )

    def _heard_status(self, delivery: Delivery) -> None:
        self._beat_s = 0
        with contextlib.suppress(ValueError, KeyError, TypeError):
            status = orjson.loads(delivery.payload)
            if status["state"] == "online" and delivery.retained:
                self._beat_s = min(status["heartbeat_s"], _LONGEST_BEAT_S) + _LATE_BEAT_S
            elif status["state"] == "online":
                self._give_way("another daemon")

    def _say(self, session: Session, to: str | None) -> None:
        call = self._me.model_copy(update={"to": to})
        session.send(self._topics.roll_call, call.model_dump_json().encode(), retain=False)

    def _give_way(self, other: str) -> None:
        if not self.has_given_way.is_set():
            problem = (
                f"{other} is already running the area {self._context.settings.area}, so this one takes no "
                "input and publishes nothing; stop one and restart this, or give each its own standby.name"
            )
            self._context.log.error("this daemon takes no input", problem=problem)
            self._context.set_problem("twin", problem)
            self.has_given_way.set()
