"""The stated cost of a recovery: weighted delay at stops, and a price for all that is given up."""

from dataclasses import dataclass

from meetpass_engine.plan.state import PlannedTrain, PlanState
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.numbering import arrival_at
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Run, RunKey
from meetpass_engine.recovery.circulation import Path
from meetpass_engine.recovery.scope import Scope
from meetpass_engine.recovery.workings import Working, is_empty_run, stops_of

_STRANDED_CALLS = 100
"""A unit that is left on a running line is worse than so many lost calls, so it is a last resort."""


@dataclass(frozen=True)
class Prices:
    """In seconds of delay at one stop, for a train of weight 1."""

    scope: Scope
    horizon_s: int

    @property
    def stranded_s(self) -> int:
        return _STRANDED_CALLS * max(self.scope.options.lost_call_s, self.scope.options.max_delay_s)

    def lost_s(self, working: Working) -> float:
        return working.facts.weight * self.scope.options.lost_call_s

    def late_s(self, delay_s: int) -> int:
        """A stop that a train is blocked from for good counts as late by the horizon, and worse than lost."""
        return delay_s if delay_s < NEVER else max(self.horizon_s, 2 * self.scope.options.lost_call_s)

    def path_s(self, path: Path) -> float:
        """What a path costs if no other train is in its way."""
        if path.is_empty:
            return self.empty_run_s(path.part.working.run)
        delays_s = map(path.delay_s, path.part.arrivals)
        return path.part.working.facts.weight * sum(map(self.late_s, delays_s))

    def empty_run_s(self, run: Run) -> int:
        return (self.scope.options.empty_run_s or 0) + sum(call.min_run_s for call in run.calls)

    def train_s(self, planned: PlannedTrain) -> float:
        delays = delays_s(planned).values()
        return self.weight(planned.train.key.whole) * sum(map(self.late_s, delays)) if any(delays) else 0

    def weight(self, key: RunKey) -> float:
        """As it is before the recovery."""
        run = self.scope.situation.run(key)
        return self.scope.situation.facts_of(run).weight if run else 0

    def plan_s(self, situation: Situation, plan: PlanState) -> float:
        """What a plan costs from now on. Lost calls count for the workings in scope."""
        lost_s = sum(self.lost_s(one) * len(lost_stops(situation, one)) for one in self.scope.workings)
        under_way = {one.key for one in self.scope.workings}
        empty = (one.run for one in situation.facts.values() if one.exists and is_empty_run(one))
        empty_s = sum(self.empty_run_s(run) for run in empty if run.key not in under_way)
        return lost_s + empty_s + sum(map(self.train_s, plan.trains.values()))


def delays_s(planned: PlannedTrain) -> dict[int, int]:
    """By call, how late a train is at its stops to come. `NEVER` where it does not get there."""
    if (state := planned.state) is None or planned.train.status == "stale":
        return {}
    coming = (call for call in stops_of(state.facts, state.facts.span) if arrival_at(call) > state.own_place)
    times = ((call, planned.train.calls[call].arrival) for call in coming)
    return {
        call: NEVER if time is None else max(0, time - state.run.calls[call].first) for call, time in times
    }


def lost_stops(situation: Situation, working: Working) -> list[int]:
    """The stops of a working at which its train does not arrive, as a situation has it."""
    run = situation.run(working.key)
    facts = situation.facts_of(run) if run else None
    served = (
        [facts.run.calls[call] for part in facts.parts for call in stops_of(facts, part)] if facts else []
    )
    kept, calls = {(call.station, call.first) for call in served}, working.run.calls
    return [call for call in working.stops if (calls[call].station, calls[call].first) not in kept]
