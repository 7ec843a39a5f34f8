"""Makes recovery proposals in a thread of its own, and withdraws those that events have overtaken."""

import asyncio
import threading
import time
from dataclasses import replace
from functools import partial

from meetpass.service.refinement import Yielding
from meetpass.service.service import Service
from meetpass.service.worker import Worker
from meetpass_engine.railway.revision import Proposal, Revision
from meetpass_engine.recovery.agenda import Agenda
from meetpass_engine.recovery.basis import overtaken
from meetpass_engine.recovery.proposer import FIRST_BUDGETS, propose
from meetpass_engine.search.stop import Deadline, FirstOf, Signalled

_REST_S = 0.5
"""After a look at the plan, and ten times its length if that is more, so that looking costs little."""


def add_proposals(service: Service) -> None:
    if service.settings.recovery.budget_s > 0:
        proposer = _Proposer(service)
        service.amendments.append(proposer.amend)
        service.add_task(proposer.run)


class _Proposer:
    def __init__(self, service: Service) -> None:
        self._service, self._settings = service, service.settings.recovery
        self._agenda = Agenda(self._settings.options())
        self._proposals: tuple[Proposal, ...] = ()
        self._has_new_plan = asyncio.Event()

    def amend(self, revision: Revision) -> Revision:
        """Every revision passes through here on its way out."""
        self._has_new_plan.set()
        if not self._proposals:
            return revision
        situation, now = self._service.situation, self._service.now()
        reasons = {one.id: overtaken(one, situation, now) for one in self._proposals}
        for name, reason in reasons.items():
            if reason:
                self._service.log.info("a proposal is withdrawn", id=name, reason=reason)
        self._proposals = tuple(one for one in self._proposals if not reasons[one.id])
        return replace(revision, proposals=self._proposals)

    async def run(self) -> None:
        service, worker, closing = self._service, Worker("proposals"), threading.Event()
        try:
            while True:
                await self._has_new_plan.wait()
                self._has_new_plan.clear()
                began = time.monotonic()
                is_due = await self._is_due(worker)
                rest_s = max(_REST_S, 10 * (time.monotonic() - began))
                if is_due:
                    await self._search(worker, closing)
                    service.set_problem("proposals", None)
                await asyncio.sleep(_REST_S if is_due else rest_s)
        except Exception:
            service.set_problem("proposals", "recovery proposals cannot be made; see the daemon's log")
            raise
        finally:
            closing.set()
            worker.close()

    async def _is_due(self, worker: Worker) -> bool:
        if (latest := self._service.latest) is None:
            return False
        return await worker.do(partial(self._agenda.is_due, latest.revision, self._service.situation.copy()))

    async def _search(self, worker: Worker, closing: threading.Event) -> None:
        service, budget_s, began = self._service, self._settings.budget_s, time.monotonic()
        planner, situation, now = await service.fork()
        stop, first_stop = (
            FirstOf(
                Yielding(service.way_is_clear, limit_s / 2),
                Deadline(limit_s),
                Signalled(closing),
            )
            for limit_s in (budget_s, FIRST_BUDGETS * budget_s)
        )
        options = self._agenda.options
        found = await worker.do(
            partial(propose, planner, situation, now, options, stop, first_stop=first_stop)
        )
        self._agenda.searched(found)
        if found or self._proposals:
            self._proposals = found
            took_s = round(time.monotonic() - began, 3)
            service.log.info("proposals made", proposals=[one.text for one in found], took_s=took_s)
            await service.republish()
