"""Follows the leader until this daemon is elected, and then publishes for as long as it leads.

A lease alone fences nothing: a leader can freeze between checking it and writing to its socket. So the broker
does the fencing. Every leader publishes under the same client id, and a broker closes the older of two such
connections, and sends its will, before it accepts the newer. A leader connects first, and then has etcd
confirm that it leads. Any successor therefore connects later, and ends this connection before it publishes.
"""

import asyncio
import time
from pathlib import Path
from typing import NoReturn

from meetpass.journal import RevisionCounter
from meetpass.mqtt import CONNECTION_TROUBLE, Session, is_cancelled
from meetpass.service.context import Context
from meetpass.service.intake import Intake
from meetpass.service.link import MAX_DELIVERY_BYTES
from meetpass.service.output import OFFLINE, Output, revision_in
from meetpass.service.planning import PlanningLoop
from meetpass.service.publisher import Publisher
from meetpass.service.standby.election import Election
from meetpass.service.standby.etcd import EtcdError
from meetpass.service.standby.following import Follower
from meetpass.service.standby.replication import Replication
from meetpass.service.waiting import first_of, until

_TICK_S = 0.02
_RETRY_S = 0.2
_DISABLING = ("disk", "plan")
"""The problems for which a daemon leaves the lead to another."""


class Leadership:
    def __init__(
        self,
        context: Context,
        intake: Intake,
        planning: PlanningLoop,
        publisher: Publisher,
        output: Output,
        counter: RevisionCounter,
        folder: Path | None,
    ) -> None:
        self.election = Election(context, self._is_fit)
        self.replication = Replication(context, intake, self.election, publisher.limit, folder)
        self._context, self._planning, self._publisher = context, planning, publisher
        self._output, self._counter = output, counter
        self._name = context.settings.standby.name
        self._follower = Follower(context, planning)
        self._is_stopping = False
        self._stand_by()

    @property
    def is_leader(self) -> bool:
        return self.replication.is_in_charge

    async def run(self) -> None:
        await first_of(self.election.run(), self._take_turns(), self._keep_watch())

    async def say_goodbye(self, timeout_s: float) -> None:
        """Hands over at once."""
        await self._output.say_goodbye(timeout_s / 2)
        self._is_stopping = True
        await first_of(self.election.withdraw(), asyncio.sleep(timeout_s))

    def _is_fit(self) -> bool:
        """A leader that is unwell goes on only if no one can take its place."""
        if self._is_stopping or "twin" in self._context.problems:
            return False
        if self.election.is_won and not self.election.standbys:
            return True
        is_unwell = self._planning.is_stuck or any(part in self._context.problems for part in _DISABLING)
        return self.replication.is_up_to_date and self._planning.latest is not None and not is_unwell

    def _may_lead(self) -> bool:
        return self.election.is_won and self.replication.is_up_to_date

    def _must_stop(self) -> bool:
        return not (self._may_lead() and self._may_publish())

    def _may_publish(self) -> bool:
        if not self._output.is_attached:
            return self.election.is_won
        return self.is_leader and self._counter.last <= self.election.ceiling

    def _stand_by(self) -> None:
        self._planning.is_following = True
        self._publisher.mute(True)
        for part in ("output", "packets"):
            self._context.set_problem(part, None)

    async def _keep_watch(self) -> NoReturn:
        election = self.election
        while True:
            await asyncio.sleep(_RETRY_S)
            if election.leader not in (None, self._name):
                self._stand_by()
            is_alone = self.is_leader and not election.standbys
            self._context.warn_of("standby", "no standby is ready to take over" if is_alone else None)
            if self._output.is_attached:
                await election.keep_ahead_of(self._counter.last)

    async def _take_turns(self) -> None:
        log, retry_s = self._context.log, _RETRY_S
        while not is_cancelled():
            await first_of(until(self._may_lead, _TICK_S), self._follow())
            began, cause = time.monotonic(), "its lease has ended, or its input is cut off"
            try:
                await first_of(until(self._must_stop, _TICK_S), self._lead())
            except (*CONNECTION_TROUBLE, EtcdError) as error:
                cause = str(error)
            if not self._is_stopping:
                log.warning("this daemon has stopped publishing", cause=cause)
            longest_s = self._context.settings.mqtt.reconnect_max_s
            retry_s = _RETRY_S if time.monotonic() - began > longest_s else min(2 * retry_s, longest_s)
            await first_of(asyncio.sleep(retry_s), until(lambda: not self._may_lead(), _TICK_S))

    async def _follow(self) -> None:
        await until(lambda: self.election.leader not in (None, self._name), _TICK_S)
        self._context.log.info("standing by", leader=self.election.leader)
        await self._follower.follow()

    async def _lead(self) -> None:
        context, output = self._context, self._output
        session = Session(
            context.settings.mqtt,
            f"meetpass-{context.settings.area}:output",
            (context.topics.status, OFFLINE),
            output.heard,
            output.sent,
            clean=True,
            max_payload_bytes=MAX_DELIVERY_BYTES,
            may_write=self._may_publish,
        )
        try:
            await session.__aenter__()
            if not is_cancelled():
                await first_of(session.lost(), self._publish_on(session))
        finally:
            self.replication.give_up_charge()
            session.abandon()

    async def _publish_on(self, session: Session) -> None:
        retained = await self._output.survey(session)
        highest = max(map(revision_in, retained.values()), default=0)
        floor = await self.election.reserve_revisions(max(highest, self._counter.last))
        self._publisher.mute(False)
        self._planning.is_following = False
        await self.replication.take_charge()
        published = self._follower.plan_since(self._output.last_revision, retained)
        await self._planning.plan_anew(published, above=floor)
        self._context.metrics.takeovers.inc()
        self._context.log.info("leading", standbys=self.election.standbys)
        await self._output.serve(session, list(retained))
