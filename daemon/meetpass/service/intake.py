"""The one way in. Each message is read, applied to the situation, journalled, and only then acknowledged."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from meetpass import messages
from meetpass.journal import Recovery, Snapshot, encode_event
from meetpass.mqtt import Delivery, Session
from meetpass.service.context import Context, Outcome
from meetpass.service.handover import entry_delay
from meetpass.service.recorder import Recorder
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Event, Order
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.situation import MEMORY_S, Situation

_SLICE_S = 0.003
"""Processor time for which the event loop is held at once."""
_SNAPSHOT_EVENTS = 50_000
"""Under heavy traffic, this many events bring the next snapshot forward, so that a restart stays quick."""

_ACCEPTED, _DUPLICATE = Outcome("accepted"), Outcome("duplicate")


@dataclass(slots=True)
class Arrival:
    """A message, or an event that a feed has decoded."""

    source: str
    kind: str
    payload: messages.Payload = b""
    event: Event | None = None
    from_neighbour: bool = False
    delivery: Delivery | None = None
    answer: asyncio.Future[Outcome] | None = None
    arrived_at: float = field(default_factory=time.monotonic)
    outcome: Outcome = _DUPLICATE


class Listeners(NamedTuple):
    refusal: Callable[[Order, Situation], Awaitable[str | None]]
    """Why an order is impossible."""
    on_news: Callable[[Event, float], None]
    """The situation has changed, by an event that arrived at this monotonic time."""
    on_replan: Callable[[], None]
    on_settled: Callable[[Arrival], None]
    """It is refused, or safely on disk."""


class Intake:
    """Planning does not wait for the disk. What a crash loses was not acknowledged, so it comes again."""

    def __init__(
        self, context: Context, recovery: Recovery, recorder: Recorder, listeners: Listeners
    ) -> None:
        self.situation = recovery.situation
        self.heard_at: float | None = None
        """The monotonic time of the last good report."""
        self.backlog = 0
        self._context, self._recorder, self._listeners = context, recorder, listeners
        self._forgotten_before = recovery.forgotten_before
        self._waiting: deque[Arrival] = deque()
        self._applied: list[Arrival] = []
        self._lines: list[bytes] = []
        self._has_waiting, self._has_applied = asyncio.Event(), asyncio.Event()
        self._changing = asyncio.Lock()
        self._paused: Session | None = None
        self._snapshot_at: int | None = recovery.snapshot_at
        self._events_since_snapshot = recovery.events_since_snapshot
        self._newest_event_time: int | None = None

    def put(self, arrival: Arrival) -> None:
        self._waiting.append(arrival)
        self._has_waiting.set()
        self.backlog += 1
        if arrival.delivery and self.backlog >= self._context.settings.input.max_backlog:
            self._paused = arrival.delivery.session
            self._paused.pause_reading()

    @property
    def is_journalled(self) -> bool:
        """Whether all that has been applied is on disk."""
        return self.backlog == len(self._waiting)

    async def move_to(self, railway: Railway) -> list[tuple[Event, str]]:
        """Carry the state over to another railway. Gives the events that have no place there."""
        async with self._changing:
            self.situation, misfits = await asyncio.to_thread(self.situation.copy().moved_to, railway)
        self._snapshot_at = None
        self._has_applied.set()
        return misfits

    async def keep_applying(self) -> None:
        while True:
            await self._has_waiting.wait()
            await self._recorder.writable.wait()
            async with self._changing:
                until = time.thread_time() + _SLICE_S
                while self._waiting and time.thread_time() < until:
                    arrival = self._waiting[0]
                    arrival.outcome = await self._outcome(arrival)
                    self._applied.append(self._waiting.popleft())
                    self._has_applied.set()
            if not self._waiting:
                self._has_waiting.clear()
            await asyncio.sleep(0)

    async def keep_journalling(self) -> None:
        while True:
            await self._has_applied.wait()
            self._has_applied.clear()
            arrivals, lines, self._applied, self._lines = self._applied, self._lines, [], []
            now = self._context.now()
            self._events_since_snapshot += len(lines)
            # Taken now, while the situation holds just what the journal is about to.
            snapshot = self._tidy_up(now) if self._is_snapshot_due(now) else None
            if lines:
                await self._recorder.append(lines, now, lambda: self._snapshot(self._context.now()))
            self._settle(arrivals)
            if snapshot:
                await self._recorder.snapshot(*snapshot)

    async def _outcome(self, arrival: Arrival) -> Outcome:
        try:
            outcome = await self._take_in(arrival)
        except InputError as error:
            return Outcome("refused", "; ".join(error.problems))
        except Exception as error:
            # Left unacknowledged, it would come back after every restart and stop all input for good.
            self._context.log.error("a message could not be handled", topic=arrival.source, exc_info=error)
            return Outcome(
                "refused", f"it could not be handled: {type(error).__name__}; see the daemon's log"
            )
        # A feed says for itself how fresh it is.
        is_first_hand = not (arrival.event or arrival.from_neighbour or _is_retained(arrival))
        if arrival.kind != "command" and is_first_hand:
            self.heard_at = arrival.arrived_at
        return outcome

    async def _take_in(self, arrival: Arrival) -> Outcome:
        event = arrival.event
        if arrival.from_neighbour:
            assert isinstance(arrival.payload, bytes)
            event = entry_delay(self.situation, arrival.payload)
        elif event is None:
            message = messages.read_message(arrival.kind, arrival.payload)
            if isinstance(message, messages.ReplanCommand):
                self._check_time(message.time)
                if _is_retained(arrival):
                    return _DUPLICATE
                self._listeners.on_replan()
                return _ACCEPTED
            event = message.to_event(self.situation)
        if event is None or (_is_retained(arrival) and self._is_forgotten(event)):
            return _DUPLICATE
        self._check_time(event.time)
        line = encode_event(event)
        if isinstance(event, Order) and not await self._is_possible_news(event):
            return _DUPLICATE
        if not self.situation.apply(event):
            return _DUPLICATE
        self._lines.append(line)
        self._newest_event_time = max(event.time, self._newest_event_time or event.time)
        self._listeners.on_news(event, arrival.arrived_at)
        return _ACCEPTED

    def _check_time(self, instant: int) -> None:
        if instant > self._context.latest_credible_time():
            raise InputError(
                f"time is {instant - self._context.now()} s in the future, and input.max_future_s is "
                f"{self._context.settings.input.max_future_s}; check the sender's clock and offset"
            )

    def _is_forgotten(self, event: Event) -> bool:
        """A broker sends retained input at every connection, even after what ended it has been forgotten."""
        return self.situation.since < self._forgotten_before and event.time < self._forgotten_before

    async def _is_possible_news(self, order: Order) -> bool:
        if not self.situation.copy().apply(order):
            return False
        if reason := await self._listeners.refusal(order, self.situation.copy()):
            raise InputError(reason)
        return True

    def _settle(self, arrivals: list[Arrival]) -> None:
        for arrival in arrivals:
            self._listeners.on_settled(arrival)
            if arrival.answer and not arrival.answer.done():
                arrival.answer.set_result(arrival.outcome)
        deliveries = (arrival.delivery for arrival in arrivals if arrival.delivery)
        for session, group in groupby(deliveries, key=lambda delivery: delivery.session):
            session.acknowledge(delivery.receipt for delivery in group if delivery.receipt is not None)
        self.backlog -= len(arrivals)
        if self._paused and self.backlog <= self._context.settings.input.max_backlog // 2:
            self._paused.resume_reading()
            self._paused = None

    def _is_snapshot_due(self, now: int) -> bool:
        if self._snapshot_at is None or self._events_since_snapshot >= _SNAPSHOT_EVENTS:
            return True
        is_time = abs(now - self._snapshot_at) >= self._context.settings.journal.snapshot_s
        return is_time and self._newest_event_time is not None

    def _tidy_up(self, now: int) -> tuple[Snapshot, int]:
        """Forget what is over. Gives a snapshot, and the time from which the journal is to be kept.

        Something counts as old only if the clock and the feed agree, so a wrong clock destroys nothing.
        """
        newest, keep_from = self._newest_event_time, 0
        if newest is not None:
            agreed = min(now, newest)
            self.situation.forget(agreed)
            self._forgotten_before = agreed - MEMORY_S
            keep_from = agreed - self._context.settings.journal.retention_s
        self._snapshot_at, self._events_since_snapshot, self._newest_event_time = now, 0, None
        return self._snapshot(now), keep_from

    def _snapshot(self, now: int) -> Snapshot:
        return Snapshot(self.situation.copy(), now, self._forgotten_before)


def command_id(payload: messages.Payload) -> str | None:
    """Read leniently, so that even a malformed command is answered under its id."""
    try:
        found = messages.read_object(payload).get("id")
    except InputError:
        return None
    return str(found).strip()[:200] if type(found) in (str, int) else None


def excerpt(payload: messages.Payload, length: int = 500) -> str:
    if isinstance(payload, bytes):
        return payload[:length].decode(errors="replace")
    text = str(dict(payload)) if isinstance(payload, Mapping) else payload
    return text[:length].encode(errors="replace").decode()


def _is_retained(arrival: Arrival) -> bool:
    return arrival.delivery is not None and arrival.delivery.retained
