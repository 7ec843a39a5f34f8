"""A simulated control office, which accepts the best recovery proposal, and what a day then cost."""

from collections import Counter
from dataclasses import replace

from meetpass.simulation.day import Day, arrivals_of, freed_at
from meetpass.simulation.reshaping import parts_of
from meetpass.simulation.traffic import Traffic
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import Event
from meetpass_engine.railway.revision import Proposal, Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.recovery.agenda import Agenda
from meetpass_engine.recovery.basis import overtaken
from meetpass_engine.recovery.options import RecoveryOptions
from meetpass_engine.recovery.proposer import propose
from meetpass_engine.search.stop import MaxIterations

THINKING_S = 90
"""From a proposal to its acceptance."""
_MOVES = 600
"""About what the daemon's search gets through in its budget."""


class ControlOffice:
    def __init__(self, options: RecoveryOptions) -> None:
        self.accepted = 0
        self.accept_at: int | None = None
        self._agenda = Agenda(options)
        self._proposals: tuple[Proposal, ...] = ()

    def consider(self, planner: Planner, revision: Revision, situation: Situation, now: int) -> None:
        """Looks for proposals when the daemon would."""
        self._proposals = tuple(one for one in self._proposals if not overtaken(one, situation, now))
        if self._agenda.is_due(replace(revision, proposals=self._proposals), situation):
            self._proposals = propose(planner, situation, now, self._agenda.options, MaxIterations(_MOVES))[
                :1
            ]
            self._agenda.searched(self._proposals)
            self.accept_at = now + THINKING_S if self._proposals else None

    def decide(self, situation: Situation, now: int) -> tuple[Event, ...]:
        """The events of the proposal that is accepted now, if one is."""
        if self.accept_at is None or now < self.accept_at:
            return ()
        standing = [one for one in self._proposals if not overtaken(one, situation, now)]
        self.accept_at, self._proposals = None, ()
        self.accepted += len(standing)
        return standing[0].events if standing else ()


def stated_cost_s(day: Day, traffic: Traffic, options: RecoveryOptions) -> float:
    """What really happened, at the prices that proposals go by. A stuck train counts as in `outcome_of`."""
    freed, cost_s, units = freed_at(traffic), 0.0, Counter[str]()
    for run in day.runs:
        units[run.calls[0].station] -= 1
        units[run.calls[-1].station] += 1
        arrivals = {
            (call.station, call.first): arrival
            for train in parts_of(traffic.trains, run.key)
            for call, arrival in list(zip(train.run.calls, arrivals_of(train, freed), strict=True))[1:]
        }
        for call in (call for call in run.calls[1:] if call.stop == "passenger" or call is run.calls[-1]):
            arrival = arrivals.get((call.station, call.first))
            cost_s += run.weight * (options.lost_call_s if arrival is None else max(0, arrival - call.first))
    for key, train in traffic.trains.items():
        units[train.run.calls[0].station] += 1
        units[train.run.calls[-1].station] -= 1
        if day.railway.run(key.whole) is None:
            cost_s += (options.empty_run_s or 0) + sum(call.min_run_s for call in train.run.calls)
    return cost_s + options.misplaced_unit_s * (+units).total()
