"""The one way in. Each message is read, applied to the situation, journalled, and only then acknowledged.

A report is planned for while it is being written, since its sender asks only that it is not lost. A command
or an entry is written first, since the dispatcher must be told truly whether it binds.
"""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from itertools import groupby
from typing import TypeVar

from meetpass import messages
from meetpass.journal import KeptFiles, Logbook, LogEntry, Recovery, Snapshot, encode_event
from meetpass.mqtt import Session
from meetpass.service.arrivals import ACCEPTED, DUPLICATE, Arrival, Listeners, check_lifting, refusal_for
from meetpass.service.context import Context, Outcome
from meetpass.service.dating import Dating
from meetpass.service.dispatching import UNWRITABLE, Dispatching, Ruling
from meetpass.service.handover import entry_delay
from meetpass.service.recorder import Recorder
from meetpass.service.replicas import news_in
from meetpass_engine.errors import InputError
from meetpass_engine.railway.arbitration import Outranked
from meetpass_engine.railway.events import Closure, Event, Restriction
from meetpass_engine.railway.situation import MEMORY_S, Situation

__all__ = ["Arrival", "Intake", "Listeners"]

_SLICE_S = 0.003
"""Processor time for which the event loop is held at once."""
_SNAPSHOT_EVENTS = 50_000
"""Under heavy traffic, this many events bring the next snapshot forward, so that a restart stays quick."""
_MAX_UNWRITTEN = 20_000
"""Past so many lines that wait for the disk, a refusal is answered but not kept."""
_RETRY_S = 1.0
_CLOCK_SKEW_S = 60
"""A sender whose clock is ahead by no more than this is taken to keep the right time."""

_T = TypeVar("_T")


class Intake:
    """Planning does not wait for the disk. What a crash loses was not acknowledged, so it comes again."""

    def __init__(
        self, context: Context, recovery: Recovery, recorder: Recorder, listeners: Listeners
    ) -> None:
        self.situation = recovery.situation
        self.logbook = Logbook(recovery.logbook)
        self.before_forgetting: list[Callable[[Situation], None]] = []
        """Each is shown the situation before anything is dropped from it."""
        self.heard_at: float | None = None
        """The monotonic time of the last good report."""
        self.backlog = 0
        self._context, self._recorder, self._listeners = context, recorder, listeners
        self._dating = Dating(context)
        self._dispatching = Dispatching(context, self.logbook, self._dating, listeners)
        self._forgotten_before, self._files = recovery.forgotten_before, recovery.files
        self._waiting: deque[Arrival] = deque()
        self._applied: list[Arrival] = []
        self._lines: list[bytes] = []
        self._has_waiting, self._has_applied = asyncio.Event(), asyncio.Event()
        self._changing, self._writing = asyncio.Lock(), asyncio.Lock()
        """Held to change the situation, and to write the journal. Both are taken in that order."""
        self._paused: Session | None = None
        self._unwritable_since: int | None = None
        self._snapshot_at: int | None = recovery.snapshot_at
        self._events_since_snapshot = recovery.events_since_snapshot
        self._newest_event_time: int | None = None

    def put(self, arrival: Arrival) -> None:
        self.backlog += 1
        if arrival.is_dispatchers and not self._recorder.writable.is_set():
            self._conclude_unwritten(self._read(arrival))
            return
        self._waiting.append(arrival)
        self._has_waiting.set()
        if arrival.delivery and self.backlog >= self._context.settings.input.max_backlog:
            self._paused = arrival.delivery.session
            self._paused.pause_reading()

    @property
    def is_journalled(self) -> bool:
        """Whether all that has been applied is on disk."""
        return self.backlog == len(self._waiting)

    def dump(self) -> bytes:
        """The situation and the logbook as journal lines, for another daemon to take as a replica."""
        entries = (entry.encoded() for entry in self.logbook.entries)
        return b"\n".join((*map(encode_event, self.situation.events()), *entries))

    @contextlib.asynccontextmanager
    async def standing_still(self) -> AsyncIterator[None]:
        """Input waits meanwhile, and all before it is on disk. Raises InputError if that cannot be."""
        async with self._changing, self._writing:
            if not await self._flush():
                raise InputError(self._context.problems["disk"])
            yield

    async def move_to(self, situation: Situation, files: KeptFiles | None) -> None:
        """Go on from a situation on another railway, once it is on disk. Call it while `standing_still`."""
        now = self._context.now()
        await self._recorder.rebase(Snapshot(situation.copy(), now, self._forgotten_before, files))
        self._tell(self.before_forgetting, self.situation)
        self.situation, self._files = situation, files

    async def keep_applying(self) -> None:
        while True:
            await self._has_waiting.wait()
            await self._recorder.writable.wait()
            async with self._changing:
                until = time.thread_time() + _SLICE_S
                while self._waiting and time.thread_time() < until:
                    if (arrival := self._waiting.popleft()).is_dispatchers:
                        await self._take_from_dispatcher(arrival)
                        break
                    self._apply(arrival)
            if not self._waiting:
                self._has_waiting.clear()
            await asyncio.sleep(0)

    async def keep_journalling(self) -> None:
        while True:
            await self._has_applied.wait()
            self._has_applied.clear()
            async with self._writing:
                is_written = await self._flush()
            if not is_written:
                await asyncio.sleep(_RETRY_S)

    def _apply(self, arrival: Arrival) -> None:
        first = len(self._lines)
        try:
            arrival.outcome = self._take_in(arrival)
        except Exception as error:
            arrival.outcome = refusal_for(error, arrival, self._context)
        arrival.record = b"\n".join(self._lines[first:])
        self._applied.append(arrival)
        self._has_applied.set()

    def _take_in(self, arrival: Arrival) -> Outcome:
        if arrival.refusal:
            raise InputError(arrival.refusal)
        if arrival.replica is not None:
            return self._take_replica(arrival, arrival.replica)
        if arrival.from_neighbour:
            assert isinstance(arrival.payload, bytes)
            event: Event | None = entry_delay(self.situation, arrival.payload)
        else:
            event = arrival.event or messages.parse_message(arrival.kind, arrival.payload, self.situation)
        if event is None or (arrival.is_retained and event.time < self._forgetful_before):
            return DUPLICATE
        self._dating.check(event, self.situation, None if arrival.is_retained else arrival.source)
        check_lifting(event, self.situation)
        # A feed says for itself how fresh it is, and no one listens for an answer to it.
        is_first_hand = not (arrival.event or arrival.from_neighbour or arrival.is_retained)
        try:
            outcome = self._take_report(arrival, event)
        except Outranked as error:
            outcome = Outcome("duplicate", str(error) if is_first_hand and not arrival.is_resent else None)
        if is_first_hand:
            heard_at = arrival.arrived_at - self._dating.age_s(event) / self._context.clock.speed
            self.heard_at = max(heard_at, self.heard_at or heard_at)
        return outcome

    def _take_report(self, arrival: Arrival, event: Event) -> Outcome:
        line, now = encode_event(event), self._context.now()
        replaced = self.situation.notice(event) if isinstance(event, Closure | Restriction) else None
        if not self.situation.take(event, 0 if arrival.is_resent else now + _CLOCK_SKEW_S):
            return DUPLICATE
        self._lines.append(line)
        self._note(event, arrival)
        if replaced is None or replaced.entered is None:
            return ACCEPTED
        reason = "this later news replaces a dispatcher's entry"
        entry = LogEntry(
            time=now,
            source=arrival.source,
            action=arrival.kind,
            id=replaced.id,
            reason=reason,
            events=(event,),
        )
        return Outcome("accepted", None, self._log(entry))

    def _take_replica(self, arrival: Arrival, lines: bytes) -> Outcome:
        problems: list[str] = []
        first = len(self._lines)
        for news in news_in(lines, self.situation, self.logbook, problems):
            if isinstance(news, LogEntry):
                self._tell(self.logbook.on_entry, self._log(news))
            else:
                self._lines.append(encode_event(news))
                self._note(news, arrival)
        return Outcome(
            "accepted" if len(self._lines) > first else "duplicate", "; ".join(problems[:5]) or None
        )

    async def _take_from_dispatcher(self, arrival: Arrival) -> None:
        async with self._writing:
            is_writable = await self._flush()
            ruling = self._read(arrival)
            if is_writable and ruling.outcome.result == "accepted":
                await self._dispatching.trial(ruling, self.situation)
            if ruling.outcome.result == "duplicate" or not (is_writable and await self._commit(ruling)):
                self._conclude_unwritten(ruling)

    def _read(self, arrival: Arrival) -> Ruling:
        return self._dispatching.read(arrival, self.situation, self._forgetful_before)

    async def _commit(self, ruling: Ruling) -> bool:
        """Writes a ruling with its logbook entry, and only then lets it bind. Says whether it could."""
        arrival, now = ruling.arrival, self._context.now()
        entry, situation = self.logbook.numbered(ruling.entry(now)), ruling.situation or self.situation
        news = ruling.news if ruling.situation else []
        lines = [*map(encode_event, news), entry.encoded()]
        if not await self._recorder.append(
            lines, now, lambda: (self._snapshot(situation), [*self.logbook.entries, entry])
        ):
            self._note_unwritable()
            return False
        self.situation = situation
        self.logbook.add(entry)
        for event in news:
            self._note(event, arrival)
        if entry.result == "accepted" and isinstance(ruling.message, messages.ReplanCommand):
            self._listeners.on_replan()
        arrival.outcome, arrival.record = ruling.outcome._replace(entry=entry), b"\n".join(lines)
        self._settle([arrival])
        self._has_applied.set()
        return True

    def _conclude_unwritten(self, ruling: Ruling) -> None:
        """Answers at once what changes nothing, or cannot be written. A refusal is stored when there is room.

        It is acknowledged ahead of any reports that wait, or a restart would bring it back.
        """
        arrival = ruling.arrival
        if ruling.outcome.result == "accepted":
            ruling.refuse(UNWRITABLE)
        arrival.outcome = ruling.outcome
        if ruling.outcome.result == "refused" and len(self._lines) < _MAX_UNWRITTEN:
            entry = self._log(ruling.entry(self._context.now()))
            arrival.outcome, arrival.record = ruling.outcome._replace(entry=entry), self._lines[-1]
            self._has_applied.set()
        self._settle([arrival])

    async def _flush(self) -> bool:
        """Writes and settles all that has been applied. If it cannot, that stays to be tried again."""
        arrivals, lines, now = self._applied[:], self._lines[:], self._context.now()
        # Taken now, while the situation holds just what the journal is about to.
        is_due = self._recorder.writable.is_set() and self._is_snapshot_due(now)
        snapshot = self._tidy_up(now) if is_due else None
        if lines and not await self._recorder.append(
            lines, now, lambda: (self._snapshot(self.situation), self.logbook.entries)
        ):
            self._snapshot_at = None if snapshot else self._snapshot_at
            self._note_unwritable()
            return False
        if self._unwritable_since is not None:
            if any(arrival.delivery for arrival in (*arrivals, *self._waiting)):
                self._dispatching.held_up = range(self._unwritable_since, now)
            self._unwritable_since = None
        del self._applied[: len(arrivals)], self._lines[: len(lines)]
        self._settle(arrivals)
        if snapshot:
            await self._recorder.snapshot(*snapshot)
        return True

    def _note_unwritable(self) -> None:
        """Reports wait for the disk. A dispatcher must not."""
        self._has_applied.set()
        if self._unwritable_since is None:
            self._unwritable_since = self._context.now()
            waiting, self._waiting = self._waiting, deque()
            for arrival in waiting:
                if arrival.is_dispatchers:
                    self._conclude_unwritten(self._read(arrival))
                else:
                    self._waiting.append(arrival)

    def _note(self, event: Event, arrival: Arrival) -> None:
        self._events_since_snapshot += 1
        self._newest_event_time = max(event.time, self._newest_event_time or event.time)
        self._listeners.on_news(event, arrival.arrived_at)

    def _log(self, entry: LogEntry) -> LogEntry:
        self.logbook.add(entry := self.logbook.numbered(entry))
        self._lines.append(entry.encoded())
        return entry

    def _tell(self, listeners: list[Callable[[_T], None]], news: _T) -> None:
        for listener in listeners:
            try:
                listener(news)
            except Exception as error:
                self._context.log.error("a listener failed", exc_info=error)

    @property
    def _forgetful_before(self) -> int:
        """A broker sends retained input at every connection, even after what ended it has been forgotten."""
        return self._forgotten_before if self.situation.since < self._forgotten_before else 0

    def _settle(self, arrivals: list[Arrival]) -> None:
        for arrival in arrivals:
            if arrival.outcome.entry:
                self._tell(self.logbook.on_entry, arrival.outcome.entry)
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
            self._tell(self.before_forgetting, self.situation)
            self.situation.forget(agreed)
            self._forgotten_before = agreed - MEMORY_S
            keep_from = agreed - self._context.settings.journal.retention_s
        self._snapshot_at, self._events_since_snapshot, self._newest_event_time = now, 0, None
        return self._snapshot(self.situation), keep_from

    def _snapshot(self, situation: Situation) -> Snapshot:
        return Snapshot(situation.copy(), self._context.now(), self._forgotten_before, self._files)
