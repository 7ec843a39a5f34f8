"""Tells senders what became of their messages: each refusal, and the answer to each command."""

import datetime as dt
from collections import deque

from meetpass import messages
from meetpass.payloads import AnswerPayload, RejectionPayload
from meetpass.service.arrivals import MAX_REASON_CHARS, Arrival, command_id, excerpt
from meetpass.service.context import Context
from meetpass.service.publisher import Publisher

_REMEMBERED = 100


class Answers:
    """Counts, logs and publishes outcomes, and remembers the latest for the desk."""

    def __init__(self, context: Context, publisher: Publisher) -> None:
        self.rejections: deque[RejectionPayload] = deque(maxlen=_REMEMBERED)
        self.answers: deque[AnswerPayload] = deque(maxlen=_REMEMBERED)
        self._context, self._publisher = context, publisher

    def settled(self, arrival: Arrival) -> None:
        """The arrival is refused, or safely on disk."""
        (result, reason, _), topics, log = arrival.outcome, self._context.topics, self._context.log
        if arrival.replica is not None:
            return
        if not (arrival.from_neighbour and result == "duplicate"):
            self._context.metrics.count_message(arrival.kind, result)
        if reason is None and arrival.kind != "command":
            return
        now = dt.datetime.fromtimestamp(self._context.now(), self._publisher.encoder.zone)
        payload = messages.to_message(arrival.event)[1] if arrival.event else arrival.payload
        if reason is not None:
            reason, source = excerpt(reason, MAX_REASON_CHARS), excerpt(arrival.source)
            self.rejections.append(
                RejectionPayload(time=now, topic=source, reason=reason, payload=excerpt(payload))
            )
            self._publisher.notify(topics.rejected, self.rejections[-1].model_dump_json().encode())
            log.warning("message refused", topic=source, reason=reason)
        if arrival.kind == "command":
            self.answers.append(AnswerPayload(id=command_id(payload), time=now, result=result, reason=reason))
            self._publisher.notify(topics.answers, self.answers[-1].model_dump_json().encode())
            log.info("command answered", id=self.answers[-1].id, result=result, source=arrival.source)
