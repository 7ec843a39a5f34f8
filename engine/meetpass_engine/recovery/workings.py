"""Workings: the runs as they would be with no recovery, with what has happened and how soon they can go."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from meetpass_engine.plan.state import PlannedTrain, PlanState
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.facts import RunFacts, planned_time
from meetpass_engine.railway.numbering import arrival_at, call_of, departure_from, is_section
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Run, RunKey
from meetpass_engine.recovery.blockages import Blockage, Blockages
from meetpass_engine.translate.state import TrainState, event_time


class Timing(NamedTuple):
    """When an event can be, given the departure that it follows."""

    after_s: int
    """The least time from that departure."""
    floor: int
    """Its earliest time, which may be `NEVER`."""
    leave_by: int = NEVER
    """After a later departure, the train would by then have run into a blockage that it is now ahead of."""
    awaited: Blockage | None = None
    """What it has to wait for."""

    def given(self, departure: int) -> int:
        return min(NEVER, max(departure + self.after_s, self.floor))


@dataclass(eq=False)
class Working:
    """A stretch of a run that one unit is to work. It is the whole run, unless someone has cut that."""

    facts: RunFacts
    """Without any provisional cancellation."""
    calls: range
    past: dict[int, int] = field(default_factory=dict)
    """The times of the events that have happened."""
    floors: dict[int, int] = field(default_factory=dict)
    """For events to come, the earliest that the train's own news and its orders allow."""
    begun: dict[int, int] = field(default_factory=dict)
    """For each call from which it has set out, or is about to, the call that it is by now bound to reach."""
    is_lost: bool = False
    """It is stale or cleared, so nothing can be said of its unit."""

    @property
    def run(self) -> Run:
        return self.facts.run

    @property
    def key(self) -> RunKey:
        return self.run.key

    @property
    def is_empty_run(self) -> bool:
        return is_empty_run(self.facts)

    @property
    def stops(self) -> list[int]:
        """The calls at which its arrival counts."""
        return stops_of(self.facts, self.calls)

    @property
    def carries_passengers(self) -> bool:
        return any(self.serves(call) for call in self.calls)

    @property
    def start(self) -> int:
        return self.run.calls[self.calls[0]].last

    @property
    def end(self) -> int:
        return self.run.calls[self.calls[-1]].first

    def serves(self, call: int) -> bool:
        return self.run.calls[call].stop == "passenger" and call not in self.facts.skipped

    def station(self, call: int) -> str:
        return self.run.calls[call].station

    def is_bound_to_leave(self, call: int) -> bool:
        return any(first <= call < last for first, last in self.begun.items())

    def passage(self, first: int, now: int, blockages: Blockages | None) -> dict[int, Timing]:
        """Its events from the departure at a call on, with the railway to itself but for the blockages."""
        events, calls = dict[int, Timing](), self.run.calls
        blocked = blockages.places_on(self.run) if blockages else ()
        time, after_s, leave_by, has_left = 0, 0, NEVER, departure_from(first) in self.past
        for event in range(departure_from(first), arrival_at(self.calls[-1]) + 1):
            call, awaited = call_of(event), None
            stay_s = calls[call + 1].min_run_s if is_section(event) else self.facts.least_dwell_s(call)
            if has_left := has_left and event in self.past:
                time = self.past[event]
            else:
                time = min(NEVER, max(time, now, planned_time(self.run, event), self.floors.get(event, 0)))
                if blockages and event in blocked and time < NEVER:
                    time, awaited = blockages.open_at(self.run, event, time, stay_s)
                    leave_by = min(leave_by, blockages.clear_by(self.run, event, time, stay_s) - after_s)
            events[event] = Timing(after_s, time, leave_by, awaited)
            time, after_s = time + stay_s, after_s + stay_s * (not has_left)
        return events


def is_empty_run(facts: RunFacts) -> bool:
    return bool(facts.extra and facts.extra.provisional)


def own_floor(state: TrainState, event: int) -> int:
    """The earliest that a train's own news and its orders allow for an event, whatever else blocks it."""
    facts, floors = state.facts, [state.holds[event].until if event in state.holds else 0]
    if facts.is_stopped and event > max(state.place, state.first):
        return NEVER
    if facts.delay and event == facts.delayed_event:
        floors.append(planned_time(state.run, event) + facts.delay.delay_s)
    if facts.expected_arrival and event == facts.expected_arrival[0]:
        floors.append(facts.expected_arrival[1])
    if state.own_place >= 0 and event == state.place + 1 and not state.standstill:
        floors.append(state.unimpeded[event])
    return max(floors)


def stops_of(facts: RunFacts, part: range) -> list[int]:
    """The arrivals that count in a part of a run: passenger stops and its end. An empty run has none."""
    calls, end = facts.run.calls, len(facts.run.calls) - 1
    served = (call for call in part[1:] if calls[call].stop == "passenger" or call == end)
    return [] if is_empty_run(facts) else [call for call in served if call not in facts.skipped]


class Workings(dict[RunKey, list[Working]]):
    """The workings of each run, made when they are first asked for."""

    def __init__(self, situation: Situation, plan: PlanState, blockages: Blockages, firm_until: int) -> None:
        super().__init__()
        self._situation, self._plan, self._firm_until = situation, plan, firm_until
        self._failed = blockages.failed

    def __missing__(self, key: RunKey) -> list[Working]:
        made = self[key] = []
        if run := self._situation.run(key):
            facts = self._situation.facts_of(run)
            if facts.cancellation and facts.cancellation.provisional:
                facts = replace(facts, cancellation=None)
            made += (Working(facts, part) for part in facts.parts if len(part) > 1)
        for part, planned in self._present_parts(key):
            for working in (one for one in made if part[0] in one.calls and part[-1] in one.calls):
                self._take_in(working, part, planned)
        return made

    def _present_parts(self, key: RunKey) -> Iterator[tuple[range, PlannedTrain | None]]:
        in_parts = self._plan.situation
        for name in in_parts.parts_of(key):
            if (run := in_parts.run(name)) and len(span := in_parts.facts_of(run).span) > 1:
                yield span, self._plan.trains.get(name)

    def _take_in(self, working: Working, part: range, planned: PlannedTrain | None) -> None:
        events, now = range(departure_from(part[0]), arrival_at(part[-1]) + 1), self._plan.now
        if planned is None or (state := planned.state) is None:
            # It is beyond the horizon, or has long been over.
            if planned_time(working.run, events[0]) < now:
                reported = {event: report.time for event, report in working.facts.reported.items()}
                working.past |= {n: min(now, reported.get(n, planned_time(working.run, n))) for n in events}
                working.begun[part[0]] = part[-1]
            return
        working.is_lost |= planned.train.status == "stale"
        for event in events:
            is_next = state.own_place >= 0 and event == state.own_place + 1
            if event <= state.own_place:
                working.past[event] = min(now, state.past[event].time)
            elif floor := own_floor(state, event):
                working.floors[event] = floor
            time = working.past.get(event) or event_time(planned.train.calls, event) or NEVER
            # A failed train cannot be taken off its track by cancelling it.
            if is_section(event) and (time < self._firm_until or (is_next and state.run.key in self._failed)):
                working.begun[part[0]] = call_of(event) + 1
