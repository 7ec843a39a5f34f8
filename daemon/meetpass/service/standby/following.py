"""The leader's plan, read back from the trains that it has published."""

import asyncio
import datetime as dt
import time
import uuid
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NoReturn

from pydantic import ValidationError

from meetpass.journal import Plan
from meetpass.mqtt import CONNECTION_TROUBLE, Delivery, Session, is_cancelled
from meetpass.payloads.models import CallPayload, TrainPayload
from meetpass.service.context import Context
from meetpass.service.link import MAX_DELIVERY_BYTES
from meetpass.service.output import revision_in
from meetpass.service.planning import PlanningLoop
from meetpass.service.waiting import first_of
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.railway.timetable import RunKey

_Calls = Mapping[RunKey, Sequence[RevisedCall]]

_LOOK_S = 1
_REST_SHARE = 20
"""Taking up a plan means planning every train anew, so the standby rests this many times as long."""


class Follower:
    """Keeps a standby's plan, and so its desk, to the orders that the leader has published."""

    def __init__(self, context: Context, planning: PlanningLoop) -> None:
        self._context, self._planning = context, planning
        self._payloads: dict[str, bytes] = {}
        self._trains: dict[bytes, Plan] = {}
        """Each payload as it was read."""
        self._has_news = False

    async def follow(self) -> NoReturn:
        """On a connection of its own, so that the leader's output never queues in front of input."""
        settings, self._payloads = self._context.settings, {}
        while not is_cancelled():
            client_id = f"{settings.client_id}-{uuid.uuid4().hex[:8]}"
            try:
                session = Session(
                    settings.mqtt,
                    client_id,
                    None,
                    self._heard,
                    clean=True,
                    max_payload_bytes=MAX_DELIVERY_BYTES,
                )
                try:
                    await session.__aenter__()
                    if not is_cancelled():
                        await session.watch([f"{self._context.topics.trains}+/+"])
                        await first_of(session.lost(), self._keep_up())
                finally:
                    session.abandon()
            except CONNECTION_TROUBLE as error:
                self._context.log.debug("the leader's plan cannot be followed", cause=str(error))
                await asyncio.sleep(_LOOK_S)
        raise asyncio.CancelledError

    def plan_since(self, revision: int, retained: Mapping[str, bytes]) -> Plan:
        """The plan on the broker, if any of it is later than this revision and this daemon's differs."""
        payloads = self._payloads | {
            topic: payload
            for topic, payload in retained.items()
            if topic.startswith(self._context.topics.trains)
        }
        if max(map(revision_in, payloads.values()), default=0) <= revision:
            return {}
        self._trains = {one: self._trains.get(one) or _read_train(one) for one in payloads.values()}
        published = {key: calls for train in self._trains.values() for key, calls in train.items()}
        own = self._planning.latest.revision.trains if self._planning.latest else {}
        is_kept = own and have_same_orders(published, {key: train.calls for key, train in own.items()})
        return {} if is_kept else published

    def _heard(self, delivery: Delivery) -> None:
        self._has_news = True
        if delivery.payload:
            self._payloads[delivery.topic] = delivery.payload
        else:
            self._payloads.pop(delivery.topic, None)

    async def _keep_up(self) -> NoReturn:
        await self._planning.has_tried.wait()
        took_s = 0.0
        while True:
            await asyncio.sleep(max(_LOOK_S, _REST_SHARE * took_s))
            began = time.monotonic()
            if self._has_news:
                self._has_news = False
                if published := self.plan_since(0, {}):
                    await self._planning.plan_anew(published)
            took_s = time.monotonic() - began


def have_same_orders(one: _Calls, other: _Calls) -> bool:
    """Whether two plans put the trains that they share on the same tracks and lines, in the same order."""
    ones, others = _entries(one), _entries(other)
    times: dict[object, list[tuple[int, int]]] = defaultdict(list)
    for step in ones.keys() & others.keys():
        (place, time_in_one), (other_place, time_in_other) = ones[step], others[step]
        if place != other_place:
            return False
        times[place].append((time_in_one, time_in_other))
    return all(first[1] <= second[1] for pairs in times.values() for first, second in pairwise(sorted(pairs)))


def _entries(plan: _Calls) -> dict[tuple[RunKey, int, str], tuple[object, int]]:
    """Each track and line that a train takes, and when it enters it."""
    entries: dict[tuple[RunKey, int, str], tuple[object, int]] = {}
    for key, calls in plan.items():
        for index, call in enumerate(calls):
            if call.track is not None and (enters := call.arrival or call.departure):
                entries[key, index, "track"] = (call.station, call.track), enters
            if call.line is not None and call.departure and index + 1 < len(calls):
                section = frozenset((call.station, calls[index + 1].station))
                entries[key, index, "line"] = (section, call.line), call.departure
    return entries


def _read_train(payload: bytes) -> Plan:
    try:
        train = TrainPayload.model_validate_json(payload)
    except ValidationError:
        return {}
    return {RunKey(train.train, train.date): [_call(call) for call in train.calls]}


def _call(call: CallPayload) -> RevisedCall:
    return RevisedCall(
        call.station,
        call.track,
        _instant(call.arrival),
        _instant(call.departure),
        _instant(call.planned_arrival),
        _instant(call.planned_departure),
        call.stop,
        cancelled=call.cancelled,
        line=call.line,
        block_entries=tuple(int(entry.timestamp()) for entry in call.block_entries),
    )


def _instant(moment: dt.datetime | None) -> int | None:
    return None if moment is None else int(moment.timestamp())
