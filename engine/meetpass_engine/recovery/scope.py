"""The scope of a recovery: the workings that a blockage holds up, and those that their units go on to."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from meetpass_engine.live.publishing import PlannedRevision
from meetpass_engine.plan.state import PlanState
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.events import Turn
from meetpass_engine.railway.facts import RunFacts, planned_time
from meetpass_engine.railway.numbering import arrival_at, departure_from
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.recovery.blockages import Blockage, Blockages
from meetpass_engine.recovery.diagrams import Diagrams
from meetpass_engine.recovery.options import RecoveryOptions
from meetpass_engine.recovery.workings import Working, Workings, is_empty_run

MOST_HELD = 40
"""One proposal covers the first so many trains that are held. A later one takes up the rest."""


@dataclass(frozen=True)
class Scope:
    """What a recovery starts from."""

    situation: Situation
    now: int
    options: RecoveryOptions
    blockages: Blockages
    diagrams: Diagrams
    workings: list[Working]
    obstacles: Mapping[Working, list[int]]
    """For the workings that pass a blockage, or that an earlier recovery has changed: where they do."""
    causes: list[Blockage]
    """Those that hold a train for too long."""
    has_end: bool
    """The timetable can be returned to, because the blockages end and all that they hold is in scope."""

    @cached_property
    def termini(self) -> frozenset[str]:
        """The stations at which the timetable starts or ends a train."""
        railway = self.situation.railway
        runs = (run for date in {one.key.date for one in self.workings} for run in railway.runs_on(date))
        return frozenset(run.calls[end].station for run in runs for end in (0, -1))

    @property
    def soonest(self) -> int:
        """Nothing new happens before this."""
        return self.now + self.options.notice_s


class Occasion(NamedTuple):
    """What there is to recover from."""

    causes: list[Blockage]
    failed: list[Working]
    """Those with passengers, who are waiting further on too."""
    is_under_way: bool
    """An earlier recovery has given up something that could still be run."""


def plan_of(revision: Revision) -> PlanState:
    if not isinstance(revision, PlannedRevision):
        raise TypeError("a recovery starts from a planner's own revision")
    return revision._plan


class Survey:
    """What the blockages of a plan do to its trains."""

    def __init__(self, situation: Situation, plan: PlanState, options: RecoveryOptions) -> None:
        self._situation, self._plan, self._options = situation, plan, options
        self._blockages = Blockages(plan, options.max_delay_s)
        self._workings = Workings(situation, plan, self._blockages, plan.now + options.notice_s)
        self._held = {one: found for one in self._near() if (found := self._holds(one))}
        self._changed = sorted(key for key, facts in situation.facts.items() if _is_in_recovery(facts))

    @cached_property
    def occasion(self) -> Occasion | None:
        """None if there is nothing to propose."""
        limit_s, waits = (
            self._options.max_delay_s,
            (wait for one in self._held.values() for wait in one.values()),
        )
        causes = sorted(
            {one for one, wait_s in waits if wait_s > limit_s}, key=lambda one: (one.start, str(one))
        )
        failed = [
            one
            for key in sorted({key.whole for key in self._blockages.failed})
            for one in self._workings[key]
            if one.carries_passengers and not one.is_lost and arrival_at(one.calls[-1]) not in one.past
        ]
        is_under_way = any(self._is_open(self._situation.facts[key]) for key in self._changed)
        if not (causes or failed or is_under_way) or self._hangs_on_a_stale_train(failed):
            return None
        return Occasion(causes, failed, is_under_way)

    def _hangs_on_a_stale_train(self, failed: list[Working]) -> bool:
        """Whether a train that may or may not be there is in the way. It has to be found first."""
        places = {
            one.site for one in self._plan.troubled.values() if one.train.status == "stale" and one.site
        }
        changed = (one for key in self._changed for one in self._workings[key])
        return bool(places) and any(
            self._plan.setting.layout.site(one.run, place) in places
            for one in (*self._held, *failed, *changed)
            for place in range(max(one.past, default=arrival_at(one.calls[0])), arrival_at(one.calls[-1]))
        )

    def scope(self, occasion: Occasion, horizon_s: int) -> Scope:
        now, held = self._plan.now, self._held
        first = sorted(held, key=self._held_from)[:MOST_HELD]
        obstacles = {one: sorted(held[one]) for one in first}
        for working in occasion.failed:
            obstacles.setdefault(working, []).append(self._stands_at(working))
        for working in (one for key in self._changed for one in self._workings[key]):
            if working.begun or not working.is_empty_run:
                obstacles.setdefault(working, [])
        ends = [one.end for one in occasion.causes]
        ends += (max(one.floors.values(), default=now) for one in occasion.failed)
        end = max(ends, default=now) if len(first) == len(held) else self._held_from(first[-1])
        diagrams = Diagrams(
            self._situation, self._workings, (one.key.date for one in obstacles), self._options
        )
        keys = {one.key for one in self._following(obstacles, diagrams, end, now + horizon_s)}
        workings = [one for key in sorted(keys) for one in self._workings[key] if not one.is_lost]
        # A train that comes after the reopening is not held, but its unit may be on the wrong side.
        for working in (one for one in workings if not obstacles.get(one) and not one.is_empty_run):
            places = self._blockages.places_of(working.run, occasion.causes)
            if ahead := [
                place
                for place in places
                if max(working.past, default=-1) < place < arrival_at(working.calls[-1])
            ]:
                obstacles[working] = ahead
        has_end = end < NEVER and len(first) == len(held)
        return Scope(
            self._situation,
            now,
            self._options,
            self._blockages,
            diagrams,
            workings,
            obstacles,
            occasion.causes,
            has_end,
        )

    def _near(self) -> Iterator[Working]:
        """The workings in the plan that go where something is blocked."""
        stations = {one.place.station for found in self._blockages.by_site.values() for one in found}
        for key in sorted({key.whole for key in self._plan.trains}) if stations else ():
            run = self._situation.run(key)
            if run and any(call.station in stations for call in run.calls):
                yield from (one for one in self._workings[key] if not (one.is_lost or one.is_empty_run))

    def _holds(self, working: Working) -> dict[int, tuple[Blockage, int]]:
        """By place, each blockage that a working would wait for, and how much later it then is."""
        if arrival_at(working.calls[-1]) in working.past:
            return {}
        first = max(working.begun, default=working.calls[0])
        blocked, free = (working.passage(first, self._plan.now, one) for one in (self._blockages, None))
        return {
            place: (one.awaited, one.floor - free[place].floor)
            for place, one in blocked.items()
            if one.awaited
        }

    def _held_from(self, working: Working) -> int:
        return planned_time(working.run, min(self._held[working]))

    def _stands_at(self, working: Working) -> int:
        """The place of a failed train, or the section that it is to take from its station."""
        places = (state.place for key, state in self._blockages.failed.items() if key.whole == working.key)
        return max(arrival_at(working.calls[0]), *places) | 1

    def _is_open(self, facts: RunFacts) -> bool:
        if is_empty_run(facts):
            return facts.run.start > self._plan.now
        calls = range(len(facts.run.calls) - 1)
        lost = [call for call in calls if not any(call in part[:-1] for part in facts.parts)]
        too_late = self._plan.now - self._options.max_delay_s
        return bool(lost) and planned_time(facts.run, departure_from(lost[-1])) > too_late

    def _following(
        self, hit: Mapping[Working, object], diagrams: Diagrams, until: int, horizon: int
    ) -> list[Working]:
        """Some workings, the next of each one's unit, and all others of those units up to an instant."""
        found = list(hit)
        for working in found:
            handover = diagrams.out_of.get(working)
            if handover and (taker := handover.taker) not in found and taker not in self._held:
                found += (
                    [taker] if taker.start <= horizon and (working in hit or taker.start <= until) else []
                )
        return found


def _is_in_recovery(facts: RunFacts) -> bool:
    """Whether an accepted proposal has changed a run, made it, or given it another unit."""
    is_turned = any(isinstance(order, Turn) and order.provisional for order in facts.orders)
    is_cut = facts.cancellation is not None and facts.cancellation.provisional and not facts.cancellation.undo
    return facts.exists and (is_turned or is_cut or is_empty_run(facts))
