"""Decides on a dispatcher's command or entry, on a copy of the situation, and words its logbook entry."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

from meetpass import messages
from meetpass.journal import Logbook, LogEntry
from meetpass.messages.fields import Message
from meetpass.service.arrivals import (
    ACCEPTED,
    DUPLICATE,
    Arrival,
    Listeners,
    check_lifting,
    excerpt,
    refusal_for,
    text_field,
)
from meetpass.service.context import Context, Outcome
from meetpass.service.dating import Dating
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Event, Order
from meetpass_engine.railway.situation import Situation
from meetpass_engine.recovery.basis import overtaken

UNWRITABLE = (
    "the daemon cannot write to its disk, so this has no effect and will have none; "
    "send it again when `status` no longer shows that problem"
)
_HELD_UP = (
    "it was held up while the daemon could not write to its disk, so it has no effect; "
    "send it again if it still applies"
)


@dataclass
class Ruling:
    """What is to become of a dispatcher's message. Nothing has changed yet."""

    arrival: Arrival
    outcome: Outcome = ACCEPTED
    message: Message | None = None
    events: list[Event] = field(default_factory=list)
    """All that it says."""
    news: list[Event] = field(default_factory=list)
    """Those of them that change the situation."""
    situation: Situation | None = None
    """With the news."""
    digest: str = ""
    details: dict[str, Any] = field(default_factory=dict)
    """More fields of its logbook entry."""

    def refuse(self, reason: str) -> None:
        self.outcome = Outcome("refused", reason)

    def entry(self, now: int) -> LogEntry:
        arrival, (result, reason, _) = self.arrival, self.outcome
        named = text_field(arrival.payload, "command") if arrival.kind == "command" else None
        return LogEntry(
            time=now,
            author=arrival.author or text_field(arrival.payload, "author"),
            source=excerpt(arrival.source),
            action=named or excerpt(arrival.kind, 60),
            id=text_field(arrival.payload, "id"),
            result="refused" if result == "refused" else "accepted",
            reason=reason,
            events=tuple(self.events),
            payload=excerpt(arrival.payload) if result == "refused" else "",
            digest=self.digest,
            **self.details,
        )


class Dispatching:
    def __init__(self, context: Context, logbook: Logbook, dating: Dating, listeners: Listeners) -> None:
        self.held_up = range(0)
        """The last time for which the broker may have held commands back, behind reports that waited."""
        self._context, self._logbook, self._dating, self._listeners = context, logbook, dating, listeners

    def read(self, arrival: Arrival, situation: Situation, forgotten_before: int) -> Ruling:
        """What can be said without trying it. A ruling that is still `accepted` needs a `trial`."""
        ruling = Ruling(arrival)
        try:
            if arrival.refusal:
                raise InputError(arrival.refusal)
            ruling.message = message = messages.read_message(arrival.kind, arrival.payload)
            if self._is_repeat(ruling, message, forgotten_before):
                ruling.outcome = DUPLICATE
                return ruling
            self._dating.check_ahead(message.time, None)
            ruling.events = self._events(ruling, message, situation)
            if (
                arrival.delivery
                and message.time in self.held_up
                and not self._logbook.answer_to(ruling.digest)
            ):
                raise InputError(_HELD_UP)
        except Exception as error:
            ruling.outcome = refusal_for(error, arrival, self._context)
        return ruling

    async def trial(self, ruling: Ruling, situation: Situation) -> None:
        """Takes all its events into a copy of the situation, or refuses them all."""
        if not ruling.events:
            return
        assert ruling.message, "it has been read"
        trial, now = situation.copy(), self._context.now()
        # One that has waited at the broker is the dispatcher's word of then, not of now.
        at = min(now, ruling.message.time) if ruling.arrival.author is None else now
        for index, event in enumerate(ruling.events):
            try:
                self._dating.check(event, trial, None)
                check_lifting(event, trial)
                # A proposal's orders were tried together, and make no sense one by one.
                if isinstance(event, Order) and not isinstance(ruling.message, messages.AcceptCommand):
                    await self._check_order(event, trial)
                ruling.events[index] = event = trial.as_entered(event, at, now)
                if trial.take(event):
                    ruling.news.append(event)
            except Exception as error:
                reason = refusal_for(error, ruling.arrival, self._context).reason
                ruling.refuse(f"events.{index}: {reason}" if len(ruling.events) > 1 else str(reason))
                return
        ruling.situation, ruling.outcome = trial, ACCEPTED if ruling.news else DUPLICATE

    def _is_repeat(self, ruling: Ruling, message: Message, forgotten_before: int) -> bool:
        """A refusal stands when the broker brings a command again, so that it cannot bind later unasked."""
        arrival = ruling.arrival
        if isinstance(message, messages.ReplanCommand):
            return arrival.is_retained
        if isinstance(message, messages.Command):
            text = repr({name: value for name, value in message if name != "author"})
            ruling.digest = hashlib.sha256(text.encode()).hexdigest()[:32]
        if earlier := self._logbook.answer_to(ruling.digest):
            if earlier.result == "refused" and arrival.is_resent:
                raise InputError(str(earlier.reason))
            return earlier.result == "accepted"
        return arrival.is_retained and message.time < forgotten_before

    def _events(self, ruling: Ruling, message: Message, situation: Situation) -> list[Event]:
        match message:
            case messages.ReplanCommand():
                return []
            case messages.AcknowledgeCommand():
                ruling.details = {"subject": message.decision, "text": message.text, "undo": message.undo}
                return []
            case messages.EnterCommand():
                return [part.to_event(situation) for part in messages.entered_messages(message)]
            case messages.AcceptCommand():
                return self._proposed(ruling, message.proposal, situation)
        return [message.to_event(situation)]

    def _proposed(self, ruling: Ruling, name: str, situation: Situation) -> list[Event]:
        ruling.details = {"subject": name}
        proposal = next((one for one in self._listeners.proposals() if one.id == name), None)
        if proposal is None:
            raise InputError(f"no proposal has the id {name!r}; it may have been withdrawn")
        ruling.details["text"] = proposal.text
        if reason := overtaken(proposal, situation, self._context.now()):
            raise InputError(f"proposal {name!r} is withdrawn: {reason}")
        return list(proposal.events)

    async def _check_order(self, order: Order, situation: Situation) -> None:
        if situation.copy().apply(order) and (
            reason := await self._listeners.refusal(order, situation.copy())
        ):
            raise InputError(reason)
