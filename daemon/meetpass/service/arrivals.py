"""A message on its way in, and the parts of the service that hear of it."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from meetpass import messages
from meetpass.mqtt import Delivery
from meetpass.service.context import Context, Outcome
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Closure, Event, Order, Restriction
from meetpass_engine.railway.revision import Proposal
from meetpass_engine.railway.situation import Situation

ACCEPTED, DUPLICATE = Outcome("accepted"), Outcome("duplicate")
MAX_REASON_CHARS = 1000


@dataclass(slots=True)
class Arrival:
    """A message, an event that a feed has decoded, or lines of another daemon's journal."""

    source: str
    kind: str
    payload: messages.Payload = b""
    event: Event | None = None
    from_neighbour: bool = False
    delivery: Delivery | None = None
    answer: asyncio.Future[Outcome] | None = None
    arrived_at: float = field(default_factory=time.monotonic)
    outcome: Outcome = DUPLICATE
    author: str | None = None
    """The dispatcher who has entered it."""
    refusal: str | None = None
    """Why it is to be refused unread."""
    replica: bytes | None = None
    """Another daemon's `record`, or its `dump`."""
    record: bytes = b""
    """The journal's lines for it, once it is settled."""

    @property
    def is_dispatchers(self) -> bool:
        """Whether it is a command or an entry, which someone waits to have answered."""
        is_message = self.event is None and self.replica is None
        return is_message and (self.kind == "command" or self.author is not None)

    @property
    def is_retained(self) -> bool:
        return self.delivery is not None and self.delivery.retained

    @property
    def is_resent(self) -> bool:
        """Whether the broker, not the sender, may have given it before."""
        return self.delivery is not None and (self.delivery.retained or self.delivery.redelivered)


class Listeners(NamedTuple):
    refusal: Callable[[Order, Situation], Awaitable[str | None]]
    """Why an order is impossible."""
    on_news: Callable[[Event, float], None]
    """The situation has changed, by an event that arrived at this monotonic time."""
    on_replan: Callable[[], None]
    on_settled: Callable[[Arrival], None]
    """It is refused, or safely on disk."""
    proposals: Callable[[], Sequence[Proposal]] = tuple
    """Those that are published."""


def refusal_for(error: Exception, arrival: Arrival, context: Context) -> Outcome:
    """Any error is a refusal. Left unacknowledged, a message would come back and stop input for good."""
    if isinstance(error, InputError):
        return Outcome("refused", excerpt("; ".join(error.problems), MAX_REASON_CHARS))
    context.log.error("a message could not be handled", topic=arrival.source, exc_info=error)
    return Outcome("refused", f"it could not be handled: {type(error).__name__}; see the daemon's log")


def check_lifting(event: Event, situation: Situation) -> None:
    """A slip in the id must not pass for a line that is open again.

    The situation itself takes such a lifting, since a snapshot may hold one without what it lifted.
    """
    if not isinstance(event, Closure | Restriction) or event.place is not None or situation.notice(event):
        return
    kind = messages.kind_of(event)
    notices = situation.closures if isinstance(event, Closure) else situation.restrictions
    known = sorted({notice.id for notice in notices.values() if notice.place})
    hint = f"there are {', '.join(known[:10])}{' and more' * (len(known) > 10)}" if known else "there is none"
    raise InputError(f"no {kind} has the id {event.id!r}, so nothing is lifted; {hint}")


def command_id(payload: messages.Payload) -> str | None:
    return text_field(payload, "id")


def text_field(payload: messages.Payload, name: str) -> str | None:
    """Read leniently, so that even a malformed command is answered and logged under its id and author."""
    try:
        found = messages.read_object(payload).get(name)
    except InputError:
        return None
    return str(found).strip()[:200] if type(found) in (str, int) else None


def excerpt(payload: messages.Payload, length: int = 500) -> str:
    if isinstance(payload, bytes):
        return payload[:length].decode(errors="replace")
    text = str(dict(payload)) if isinstance(payload, Mapping) else payload
    return text[:length].encode(errors="replace").decode()
