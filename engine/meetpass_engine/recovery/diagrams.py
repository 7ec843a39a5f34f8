"""Unit diagrams: which working a unit goes on to when it has ended one.

The network's turnarounds and dispatchers' orders say so for some. For the rest, units leave a station in the
order in which they came, which needs the fewest units that could run the timetable.
"""

import datetime as dt
from collections import deque
from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import NamedTuple

from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Cancellation, ExtraTrain, Turn
from meetpass_engine.railway.pairing import is_run, pairings
from meetpass_engine.railway.rules import Division, Join, Turnaround
from meetpass_engine.railway.situation import Situation
from meetpass_engine.recovery.options import RecoveryOptions
from meetpass_engine.recovery.workings import Working, Workings


class Handover(NamedTuple):
    """The unit of one working forms another."""

    giver: Working
    taker: Working
    min_s: int
    is_stated: bool
    """A turnaround or an order says so, and the planner keeps to it."""


class Diagrams:
    """The handovers of some service days, as they would be with no recovery."""

    def __init__(
        self, situation: Situation, workings: Workings, dates: Iterable[dt.date], options: RecoveryOptions
    ) -> None:
        self.into: dict[Working, Handover] = {}
        self.out_of: dict[Working, Handover] = {}
        self._network, self._options = situation.railway.network, options
        self._groups = {category: group for group in options.fleets for category in group}
        stated = _without_recovery(situation)
        for date in sorted(set(dates)):
            keys = {run.key for run in situation.railway.runs_on(date)}
            keys.update(key for key in situation.facts if key.date == date)
            day = [one for key in sorted(keys) for one in workings[key] if self.fleet(one) is not None]
            day = [one for one in day if not one.is_empty_run]
            for working in day:
                self._add_stated(stated, workings, working)
            self._infer(day)

    def fleet(self, working: Working) -> Hashable | None:
        """Workings of one fleet can take each other's units. Freight and coupled portions have none."""
        rules = self._network.linking_rules.get(working.key.train, ())
        if any(isinstance(rule, Join | Division) for _, rule in rules):
            return None
        if not (working.carries_passengers or working.is_empty_run):
            return None
        category = working.run.category
        return self._groups.get(category) or self._network.category(category).weight

    def turn_s(self, category: str, station: str) -> int:
        reverse_s = self._network.rules_at(category, self._network.by_id[station]).reverse_s
        return max(self._options.turn_s, reverse_s)

    def _add(self, handover: Handover) -> None:
        self.out_of[handover.giver] = self.into[handover.taker] = handover

    def _add_stated(self, situation: Situation, workings: Workings, taker: Working) -> None:
        for run in filter(None, map(situation.run, situation.parts_of(taker.key))):
            for pairing in pairings(situation, run):
                is_own = (pairing.taker.key.whole, pairing.taker_call) == (taker.key, taker.calls[0])
                if is_own and isinstance(pairing.rule, Turnaround) and is_run(situation, pairing):
                    for giver in workings[pairing.giver.key.whole]:
                        is_free = giver not in self.out_of and taker not in self.into
                        if (
                            giver.calls[-1] == pairing.giver_call
                            and is_free
                            and self.fleet(giver) is not None
                        ):
                            self._add(Handover(giver, taker, pairing.rule.min_s, True))

    def _infer(self, day: list[Working]) -> None:
        """A train that runs on beyond the network, or comes from there, takes its unit with it."""
        arrivals: dict[tuple[str, Hashable], deque[Working]] = {}
        for giver in sorted(day, key=lambda one: one.end):
            end = giver.run.calls[giver.calls[-1]]
            if giver not in self.out_of and (end.departure is None or end is not giver.run.calls[-1]):
                arrivals.setdefault((end.station, self.fleet(giver)), deque()).append(giver)
        for taker in sorted(day, key=lambda one: one.start):
            start = taker.run.calls[taker.calls[0]]
            waiting = arrivals.get((start.station, self.fleet(taker)))
            if waiting and taker not in self.into and (start.arrival is None or taker.calls[0] > 0):
                turn_s = self.turn_s(taker.run.category, start.station)
                if waiting[0].end + turn_s <= taker.start:
                    self._add(Handover(waiting.popleft(), taker, turn_s, False))


def _without_recovery(situation: Situation) -> Situation:
    """In parts, with only what bears on turnarounds."""
    plain = Situation(situation.railway, situation.since)
    for event in situation.events():
        if isinstance(event, ExtraTrain | Cancellation) and not event.provisional:
            with suppress(InputError):
                plain.apply(event)
    for order in situation.orders:
        if isinstance(order, Turn) and not order.provisional:
            with suppress(InputError):
                plain.apply(order)
    return plain.in_parts()
