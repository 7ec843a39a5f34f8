"""The daemon's output on one connection: sent, read back, cleared of leftovers, and ended with a goodbye.

MQTT 3.1.1 has no way to refuse a message, so a broker acknowledges what its ACL denies. The only proof that
output arrives is to ask the broker what it holds.
"""

import asyncio
import contextlib
import datetime as dt
import re
import time
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from meetpass.mqtt import Delivery, Session
from meetpass.service.context import Context
from meetpass.service.packets import packet_bytes
from meetpass.service.publisher import Publisher
from meetpass.service.waiting import first_of, until

OFFLINE = b'{"state":"offline"}'

_REVISION = re.compile(rb'"revision":\s*(\d{1,15})\b')
_QUIET_S = 0.02
"""Some brokers send retained messages after they have confirmed the subscription."""
_SECOND_LOOK_S = 0.5
_CHECK_BYTES_PER_S = 100_000
"""Paces the reading back of a large timetable."""
_SHORT_QUEUE = 1000
"""Mosquitto's default. It drops the retained messages that do not fit, and tells no one."""
_SWEPT_DAYS = 31
_SWEEP_S = 86_400


def revision_in(payload: bytes) -> int:
    found = _REVISION.search(payload, 0, 200)
    return int(found[1]) if found else 0


class _Sample(NamedTuple):
    """A retained message that the broker has acknowledged."""

    revision: int
    size: int
    topic: str


class Output:
    def __init__(self, context: Context, publisher: Publisher) -> None:
        self.is_published = asyncio.Event()
        """On the present connection, a whole plan has been sent and looked for."""
        self.status_is_due = asyncio.Event()
        """The broker's `status` does not say that this daemon is online."""
        self.last_revision = 0
        """The highest that the broker has acknowledged."""
        self._context, self._topics, self._publisher = context, context.topics, publisher
        self._session: Session | None = None
        self._samples: dict[str, _Sample] = {}
        """For each family of topics, the largest message of its latest revision."""
        self._held: dict[str, bytes] | None = None
        """While the broker is being asked: what it has sent."""
        self._cleared: set[str] = set()
        """Since the present check began."""
        self._retained_count = 0
        self._status_sent = 0
        self._status_seen: int | None = None
        """None until the broker has shown that it lets the daemon read `status`."""
        self._goodbye: tuple[int, asyncio.Event] | None = None
        publisher.on_confirmed = self._confirmed

    @property
    def is_attached(self) -> bool:
        return self._session is not None

    def heard(self, delivery: Delivery) -> None:
        """Takes the daemon's own output, as the broker sends it back."""
        if delivery.topic == self._topics.status:
            self._status_seen = revision_in(delivery.payload)
            # A cluster of brokers can deliver the will of an earlier connection late.
            if delivery.payload == OFFLINE:
                self.status_is_due.set()
        elif self._held is not None:
            self._held[delivery.topic] = delivery.payload
            self._retained_count += delivery.retained

    def sent(self, number: int) -> None:
        if self._goodbye and self._goodbye[0] == number:
            self._goodbye[1].set()
        self._publisher.acknowledged(number)

    async def survey(self, session: Session) -> dict[str, bytes]:
        """The area's retained output as the broker holds it, by topic."""
        topics = self._topics
        others = [f"{topics.stations}+", *(f"{view.prefix}#" for view in self._publisher.views)]
        held = await self._ask(session, [f"{topics.timetable}/#", f"{topics.trains}+/+", *others]) or {}
        if len(held) >= _SHORT_QUEUE:
            # What is in use can fill the queue by itself, and hide the rest. So ask for less at a time.
            today = dt.datetime.fromtimestamp(self._context.now(), dt.UTC).date()
            dates = (today - dt.timedelta(days) for days in range(-2, _SWEPT_DAYS))
            for wanted in (*others, *(f"{topics.trains}{date}/+" for date in dates)):
                held |= await self._ask(session, [wanted], quiet_s=0) or {}
        return {topic: payload for topic, payload in held.items() if payload}

    async def serve(self, session: Session, retained: Sequence[str]) -> None:
        """Publishes until it is cancelled, or raises since the connection is lost."""
        self._session, self._samples, self._status_sent, self._status_seen = session, {}, 0, None
        self._publisher.attach(session)
        has_leftovers = self._publisher.found(retained)
        try:
            await first_of(session.lost(), self._keep_checking(session, set(retained), has_leftovers))
        finally:
            self._detach(hung_up=session.was_hung_up)

    async def say_goodbye(self, timeout_s: float) -> None:
        """If the broker does not confirm it in time, the will says the same when the connection closes."""
        if (session := self._session) is None:
            return
        self._detach(hung_up=False)
        self._goodbye = session.send(self._topics.status, OFFLINE, retain=True), asyncio.Event()
        session.resume_reading()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._goodbye[1].wait()
                session.hang_up()

    def _detach(self, *, hung_up: bool) -> None:
        if self._session:
            self._session = None
            self.is_published.clear()
            self._publisher.detach(hung_up=hung_up)

    def _confirmed(self, topic: str, payload: bytes) -> None:
        revision, family = revision_in(payload), self._topics.family(topic)
        self.last_revision = max(self.last_revision, revision)
        if topic == self._topics.status:
            self._status_sent = revision
            return
        sample, old = _Sample(revision, packet_bytes(topic, payload), topic), self._samples.get(family)
        if payload:
            self._samples[family] = max(sample, old or sample)
            return
        self._cleared.add(topic)
        if old and old.topic == topic:
            del self._samples[family]

    async def _keep_checking(self, session: Session, known: set[str], may_hold_more: bool) -> NoReturn:
        await session.watch([self._topics.status])
        await self._publisher.has_sent_plan.wait()
        sweep_at = 0.0 if may_hold_more else time.monotonic() + _SWEEP_S
        is_fresh = True
        while True:
            had_problem = "output" in self._context.problems
            read_bytes = await self._check(session, is_fresh)
            has_problem = "output" in self._context.problems
            is_fresh = had_problem or has_problem or self._publisher.limit.doubt()
            if is_fresh and self._session:
                # Only what is sent again can show that a fault is mended, and make up for it.
                self._publisher.attach(session)
                sweep_at = sweep_at if has_problem else 0.0
            if not self.is_published.is_set() and self._session:
                self.is_published.set()
                self.status_is_due.set()
            if time.monotonic() >= sweep_at:
                await self._sweep(session, known)
                sweep_at, known = time.monotonic() + _SWEEP_S, set()
            beat_s = self._context.settings.output.heartbeat_s
            await asyncio.sleep(max(beat_s, read_bytes / _CHECK_BYTES_PER_S))

    async def _sweep(self, session: Session, known: set[str]) -> None:
        """Clearing leftovers makes room for the broker to show more, so it goes on until none is new."""
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._context.settings.output.heartbeat_s):
                    await until(lambda: not self._publisher.outstanding, _QUIET_S)
            found = await self.survey(session)
            if not self._publisher.found(found) or found.keys() <= known:
                return
            known.update(found)

    async def _check(self, session: Session, is_fresh: bool) -> int:
        """Looks for a sample of each family of topics, and reports what is missing. Gives the bytes read.

        `is_fresh`: all were sent since the last check. Only then is size to blame if the largest is missing.
        """
        samples, status_sent, self._cleared = dict(self._samples), self._status_sent, set()
        missing = await self._missing(session, samples, _QUIET_S)
        if missing or self._lacks_status(status_sent):
            missing = await self._missing(session, missing, _SECOND_LOOK_S)
        arrived = [sample.size for family, sample in samples.items() if family not in missing]
        timetable = missing.get(family := self._topics.family(self._topics.timetable))
        is_too_large = is_fresh and timetable and arrived and timetable.size > max(arrived)
        if timetable and is_too_large and self._publisher.limit.dropped(timetable.size):
            self._samples.pop(family, None)
            self._publisher.resend_timetable()
            await self._publisher.has_sent_plan.wait()
            return await self._check(session, is_fresh)
        names = ", ".join(sorted(missing) + ["status"] * self._lacks_status(status_sent))
        problem = (
            f"what is published on {names} does not arrive, so displays are not up to date; the broker's ACL "
            "must let the daemon write and read it, and its size limit must allow it"
        )
        self._context.warn_of("output", problem if names else None)
        return sum(arrived)

    def _lacks_status(self, revision: int) -> bool:
        return self._status_seen is not None and self._status_seen < revision

    async def _missing(
        self, session: Session, samples: dict[str, _Sample], quiet_s: float
    ) -> dict[str, _Sample]:
        held = await self._ask(session, [sample.topic for sample in samples.values()], quiet_s)
        if held is None:
            return {}
        return {
            family: sample
            for family, sample in samples.items()
            if revision_in(held.get(sample.topic, b"")) < sample.revision
            and sample.topic not in self._cleared
        }

    async def _ask(
        self, session: Session, wanted: Sequence[str], quiet_s: float = _QUIET_S
    ) -> dict[str, bytes] | None:
        """Subscribes for a moment. None: the broker says that the daemon may not read these topics."""
        held: dict[str, bytes] = {}
        if not wanted:
            await asyncio.sleep(quiet_s)
            return held
        self._held, count = held, -1
        try:
            is_allowed = await session.watch(wanted)
            while count != self._retained_count:
                count = self._retained_count
                await asyncio.sleep(quiet_s)
            await session.unwatch(wanted)
        finally:
            self._held = None
        return held if is_allowed or held else None
