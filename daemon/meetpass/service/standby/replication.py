"""Keeps the journals of an area's daemons alike, through the broker.

Each daemon hears reports and polls feeds for itself. What one of them decides is sent to the others as lines
of its journal, so that it is decided once: an entry by the daemon whose desk it was made at, and a command on
`in/command` by the leader. The others hold such a command until the leader's record of it comes, or until
they take over. A daemon that connects asks for a copy of the state, in case it is new or has missed news.
"""

import asyncio
import contextlib
import hashlib
import itertools
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NoReturn

from pydantic import BaseModel, ValidationError

from meetpass.mqtt import Delivery, Session
from meetpass.service.context import Context, Outcome
from meetpass.service.intake import Arrival, Intake
from meetpass.service.packets import PacketLimit, packet_bytes
from meetpass.service.standby.copies import Comparison, compare, in_pieces
from meetpass.service.standby.election import Election
from meetpass.service.standby.spool import Spool
from meetpass.service.waiting import first_of, until

_TICK_S = 0.1
_PIECE_BYTES = 32_768
_HEAD_BYTES = 500
_ECHO_S = 5
"""A message that has not come back from the broker in this time is sent again."""
_ASK_AGAIN_S = 30
_COMPARE_S = 3600
_SHOW_MISFIT_S = 3600


class _Head(BaseModel):
    """The first line of a message on `standby/<sender>`. Lines of a journal follow it."""

    format: Literal[1] = 1
    kind: Literal["record", "mark", "request", "copy", "supplement"]
    sender: str
    token: str = ""
    """A record's: the digest of the command that it settles. Otherwise it ties a reply to its request."""
    is_new: bool = False
    """A request's: the sender has never had a copy."""
    since: int = 0
    """A request's: when the sender began to listen."""
    is_last: bool = False
    leads: bool = False
    """A copy's: the sender has decided on all the commands that came before the request."""


@dataclass
class _Request:
    """This daemon's, for a copy."""

    candidates: list[str]
    """Who was there to answer it."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    made_at: float = field(default_factory=time.monotonic)
    is_answered: bool = False
    """By the leader."""
    held: set[str] = field(default_factory=set)
    """The commands that came before it."""
    lines: dict[str, list[bytes]] = field(default_factory=dict)
    """So far, by sender."""


class Replication:
    """The link's role for a daemon with a standby. Keeps the problems `records` and `diverged`."""

    will: tuple[str, bytes] | None = None

    def __init__(
        self, context: Context, intake: Intake, election: Election, limit: PacketLimit, folder: Path | None
    ) -> None:
        self.subscriptions: Sequence[str] = (f"{context.topics.standby}#",)
        self.is_up_to_date = False
        """It is connected, and has taken in all that had waited for it."""
        self._context, self._intake, self._election, self._limit = context, intake, election, limit
        self._name, self._commands = context.settings.standby.name, f"{context.topics.inputs}command"
        self._outbox = Spool(folder and folder / "outbox", _digest, context.log)
        """Records that have not come back from the broker yet."""
        self._held = Spool(folder and folder / "commands", lambda held: _digest(held[1:]), context.log)
        """Each command's payload, after a byte that says whether it was retained."""
        self._copied_file = folder and folder / "copied"
        self._is_new = not (self._copied_file and self._copied_file.exists())
        self._session: Session | None = None
        self._has_charge = False
        self._marks: dict[str, asyncio.Event] = {}
        self._request: _Request | None = None
        self._wants_copy = False
        self._in_doubt: set[str] = set()

    @property
    def is_in_charge(self) -> bool:
        """Whether this daemon decides on the commands that come by MQTT."""
        return self._has_charge and self._election.is_won

    async def take_charge(self) -> None:
        """Takes in all that the last leader had sent, and then the commands that it left undecided."""
        await self._catch_up()
        assert self._session is not None, "a leader is connected"
        self._has_charge = True
        for held in self._held:
            delivery = Delivery(self._commands, held[1:], bool(held[0]), None, self._session)
            self._intake.put(Arrival(self._commands, "command", delivery.payload, delivery=delivery))

    def give_up_charge(self) -> None:
        self._has_charge = False

    def settled(self, arrival: Arrival) -> None:
        """Call it before the sender is answered, so that whatever has been answered has been passed on."""
        if arrival.refusal:
            return
        if arrival.replica is not None:
            if reason := arrival.outcome.reason:
                problem = f"some of the other daemon's records do not fit this one's railway: {reason[:300]}"
                self._context.warn_of("diverged", problem, for_s=_SHOW_MISFIT_S)
        elif arrival.delivery is None:
            if arrival.event is None and arrival.record:
                self._pass_on(arrival.record)
        elif arrival.source == self._commands:
            self._pass_on(arrival.record, token := _digest(arrival.delivery.payload))
            self._held.discard(token)
        elif arrival.outcome.result == "refused" and arrival.kind in ("closure", "restriction"):
            # It may lift one that the leader knew of already, and this daemon did not.
            self._wants_copy = True

    def takes(self, delivery: Delivery) -> bool:
        if delivery.topic.startswith(self._context.topics.standby):
            self._hear(delivery)
            return True
        if delivery.topic != self._commands or self.is_in_charge:
            return False
        # If its lease has only lapsed for a moment, it must take charge anew, of this command too.
        self._has_charge = False
        self._held.add(bytes([delivery.retained]) + delivery.payload)
        self._put(b"", delivery)
        return True

    def sent(self, number: int) -> None:
        """An acknowledgement proves nothing, since a broker also gives it for what its ACL denies."""

    async def serve(self, session: Session) -> None:
        self._session, self._request = session, None
        try:
            await first_of(self._keep_sending(), self._keep_asking(), self._get_up_to_date())
        finally:
            self._session, self.is_up_to_date, self._has_charge = None, False, False

    async def _get_up_to_date(self) -> None:
        """A new daemon knows of no closure, so it lets one that does answer before it stands for election."""
        await self._catch_up()
        patient_until = time.monotonic() + self._context.settings.standby.lease_s
        await until(lambda: not self._is_new or time.monotonic() > patient_until, _TICK_S)
        self.is_up_to_date = True
        await asyncio.Event().wait()

    async def _catch_up(self) -> None:
        """Returns when all that the broker has had until now is in the journal."""
        token = uuid.uuid4().hex
        self._marks[token] = is_back = asyncio.Event()
        try:
            while not is_back.is_set():
                self._send(self._message("mark", token))
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_ECHO_S):
                        await is_back.wait()
        finally:
            del self._marks[token]

    async def _keep_sending(self) -> NoReturn:
        """Sends what has waited for a connection, and reports what does not come back."""
        for message in self._outbox:
            self._send(message)
        while True:
            awaited = self._outbox.keys() | self._marks.keys()
            await asyncio.sleep(_ECHO_S)
            overdue = awaited & (self._outbox.keys() | self._marks.keys())
            is_stuck = bool(overdue) and not self._intake.backlog
            problem = (
                "what is sent to the other daemon does not arrive; the broker's ACL must let the daemon "
                "write and read standby/#, and its packet limit must allow it"
            )
            self._context.warn_of("records", problem if is_stuck else None)
            for message in self._outbox if is_stuck else ():
                self._send(message)

    async def _keep_asking(self) -> NoReturn:
        held: set[str] = set()
        looked_at = time.monotonic()
        while True:
            now, request, election = time.monotonic(), self._request, self._election
            if now - looked_at > _ASK_AGAIN_S:
                # A command that is held for long is one that the leader never got.
                self._wants_copy |= bool(held & self._held.keys() or self._in_doubt)
                held, looked_at = self._held.keys(), now
            others = [name for name in (election.leader, *election.standbys) if name and name != self._name]
            is_led = election.leader not in (None, self._name)
            if request is None:
                is_due = self._is_new or is_led
            elif self._is_new or (is_led and (self._wants_copy or not request.is_answered)):
                is_due = bool(others) and (
                    others != request.candidates or now - request.made_at > _ASK_AGAIN_S
                )
            else:
                is_due = is_led and now - request.made_at > _COMPARE_S
            if is_due:
                request = _Request(others)
                self._request, self._wants_copy = request, False
                since = self._intake.situation.since
                self._send(self._message("request", request.token, is_new=self._is_new, since=since))
            if self.is_in_charge and self._in_doubt:
                self._in_doubt = set()
                self._context.set_problem("diverged", None)
            await asyncio.sleep(_TICK_S)

    def _hear(self, delivery: Delivery) -> None:
        """Each message goes through the intake, so that it is acknowledged and acted on in its turn."""
        first_line, _, lines = delivery.payload.partition(b"\n")
        try:
            head = _Head.model_validate_json(first_line)
        except ValidationError:
            self._context.log.warning("a message from another daemon cannot be read", topic=delivery.topic)
            self._put(b"", delivery)
            return
        is_own, request = head.sender == self._name, self._request
        is_reply = request is not None and head.token == request.token
        then: Callable[[], object] | None = None
        match head.kind:
            case "record":
                self._outbox.discard(_digest(delivery.payload))
                self._held.discard(head.token)
            case "mark" if is_back := self._marks.get(head.token):
                then = is_back.set
            case "request" if request and is_reply:
                request.held = self._held.keys()
            case "request" if not is_own:
                then = lambda: self._send_copy(head)  # noqa: E731
            case "copy" if request and is_reply:
                request.lines.setdefault(head.sender, []).extend(lines.splitlines())
                then = (lambda: self._take_copy(head, request)) if head.is_last else None
            case "supplement" if not is_own:
                then = lambda: self._take(self._compare(lines.splitlines()).to_take)  # noqa: E731
        settled = self._put(lines if head.kind == "record" and not is_own else b"", delivery)
        if then:
            settled.add_done_callback(lambda _: then())

    def _send_copy(self, request: _Head) -> None:
        """A daemon that does not lead may be out of date, so it offers only what a new one cannot know."""
        knows_more = request.is_new and self._intake.situation.since < request.since
        is_leader = self._election.leader == self._name
        lines = self._intake.dump().splitlines() if is_leader or knows_more else []
        for piece in in_pieces(lines, self._piece_bytes):
            self._send(self._message("copy", request.token, piece))
        self._send(self._message("copy", request.token, is_last=True, leads=self.is_in_charge))

    def _take_copy(self, head: _Head, request: _Request) -> None:
        to_take, to_give, in_doubt = self._compare(request.lines.pop(head.sender, []))
        self._take(to_take).add_done_callback(lambda _: self._note_copy())
        self._context.log.info("took a copy of the state", daemon=head.sender, lines=len(to_take))
        if not head.leads:
            # If it is about to lead, it is asked again.
            request.made_at -= _ASK_AGAIN_S - _ECHO_S
            return
        request.is_answered = True
        for token in request.held:
            self._held.discard(token)
        for piece in in_pieces(to_give, self._piece_bytes):
            self._send(self._message("supplement", "", piece))
        if lasting := sorted(in_doubt & self._in_doubt):
            problem = (
                f"this daemon has {', '.join(lasting[:10])} in force, and the leader has not; "
                "enter each again, or end it, at this daemon's desk"
            )
            self._context.warn_of("diverged", problem)
        elif self._in_doubt:
            self._context.set_problem("diverged", None)
        self._in_doubt = in_doubt

    def _note_copy(self) -> None:
        self._is_new = False
        if self._copied_file:
            with contextlib.suppress(OSError):
                self._copied_file.parent.mkdir(exist_ok=True)
                self._copied_file.touch()

    def _compare(self, lines: list[bytes]) -> Comparison:
        return compare(lines, self._intake.situation, self._intake.logbook, self._context.now())

    def _take(self, lines: list[bytes]) -> asyncio.Future[Outcome]:
        """A piece at a time, so that the event loop is never held for long."""
        return [self._put(piece) for piece in itertools.chain(in_pieces(lines, _PIECE_BYTES), [b""])][-1]

    def _put(self, lines: bytes, delivery: Delivery | None = None) -> asyncio.Future[Outcome]:
        answer: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        self._intake.put(Arrival("standby", "replica", replica=lines, delivery=delivery, answer=answer))
        return answer

    def _pass_on(self, lines: bytes, token: str = "") -> None:
        self._outbox.add(message := self._message("record", token, lines))
        self._send(message)

    @property
    def _piece_bytes(self) -> int:
        return min(_PIECE_BYTES, (self._limit.part_bytes or 2 * _PIECE_BYTES) - _HEAD_BYTES)

    def _message(self, kind: str, token: str, lines: bytes = b"", **more: object) -> bytes:
        head = _Head.model_validate({"kind": kind, "sender": self._name, "token": token, **more})
        return b"%s\n%s" % (head.model_dump_json().encode(), lines)

    def _send(self, message: bytes) -> None:
        """What is past the broker's limit would end the connection, and input with it."""
        topic = self._context.topics.standby + self._name
        if self._session and self._limit.allows(packet_bytes(topic, message)):
            self._session.send(topic, message, retain=False)
            self._session.flush()


def _digest(message: bytes) -> str:
    return hashlib.sha256(message).hexdigest()
