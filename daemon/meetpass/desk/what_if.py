"""Tries events on a copy of the state. Nothing here can reach the journal or the broker."""

import asyncio
import threading
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from meetpass.desk.access import Denied
from meetpass_engine.errors import InputError
from meetpass_engine.live.planner import CheckFailed, Planner
from meetpass_engine.railway.events import Event, Order
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.search.stop import Deadline, FirstOf, Signalled, Stop

MAX_EVENTS = 20
MAX_BUDGET_S = 2.0

Fork = Callable[[], Awaitable[tuple[Planner, Situation, int]]]


class Trial(NamedTuple):
    events: Sequence[Event]
    situation: Situation
    live: Revision
    """The live plan, brought up to the same instant, so that the two can be compared."""
    revision: Revision


class WhatIfs:
    """Runs one at a time, on one thread, and rests after each for as long as it took."""

    def __init__(self, fork: Fork, budget_s: float) -> None:
        self._fork = fork
        self._budget_s = min(budget_s, MAX_BUDGET_S)
        self._thread = ThreadPoolExecutor(1, "what-if")
        self._closed = threading.Event()
        self._busy = False
        self._rested_at = 0.0

    async def run(self, events: Sequence[Event], *, together: bool = False) -> Trial:
        """Events that belong `together` make sense only as a whole, so no order is judged on its own."""
        if self._busy:
            raise Denied(429, "Another what-if is running. Try again in a moment.")
        self._busy = True
        try:
            await asyncio.sleep(self._rested_at - time.monotonic())
            planner, situation, now = await self._fork()
            if self._closed.is_set():
                raise Denied(503, "The daemon is stopping.")
            return await asyncio.wrap_future(
                self._thread.submit(self._timed, planner, situation, now, events, together)
            )
        finally:
            self._busy = False

    def close(self) -> None:
        self._closed.set()
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _timed(
        self, planner: Planner, situation: Situation, now: int, events: Sequence[Event], together: bool
    ) -> Trial:
        began = time.monotonic()
        try:
            return try_out(planner, situation, now, events, self._stop, together=together)
        except CheckFailed as failure:
            raise Denied(422, f"No plan for that passes the check: {failure.violations[0]}") from None
        finally:
            self._rested_at = 2 * time.monotonic() - began

    def _stop(self) -> Stop:
        return FirstOf(Deadline(self._budget_s), Signalled(self._closed))


def try_out(
    planner: Planner,
    situation: Situation,
    now: int,
    events: Sequence[Event],
    stop: Callable[[], Stop],
    *,
    together: bool = False,
) -> Trial:
    """Plans as the daemon would: a quick answer, then a refined one. Changes `planner` and `situation`."""
    live = planner.replan(situation, now)
    for event in events:
        if isinstance(event, Order) and not together and (reason := planner.refusal(event, situation, now)):
            raise InputError(reason)
        # As it would be if the dispatcher entered it, or it could lose to an earlier entry.
        situation.apply(situation.as_entered(event, now))
    quick = planner.fork().replan(situation, now)
    candidate = Planner(replace(planner.options, workers=1)).refine(quick, stop())
    # `planner` still holds the live plan, so the refined plan's changes are told against that too.
    return Trial(events, situation, live, (candidate and planner.adopt(candidate, situation, now)) or quick)
