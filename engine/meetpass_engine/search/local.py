"""Steers the compiled local search through rounds of annealing, on one thread or several.

Threads anneal side by side and meet a few times in a round. All then go on from the best of their plans.
"""

import random
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from meetpass_engine.search.incumbent import Incumbent
from meetpass_engine.search.kernels.layout import SECOND, Records
from meetpass_engine.search.schedule import Schedule

PHASE = "local-search"
EFFORT_PER_S = 8_000_000
"""About what one core does. Where the clock must play no part, effort stands in for it."""
_SLICE_EFFORT = 25_000
"""Between two looks at the stop criterion."""
_SLICE_MOVES = 200
_STEP_S = 300
"""For the temperature, a fixed cost counts as so long a delay."""
_TIE_BREAK_SHARE = 0.12
"""Of a round, for each objective after the first."""
# Temperatures, as multiples of an objective's heat.
_LEAST_HOT = 5.0
_MOST_HOT = 60.0
_COLD = 0.04
_COOLING = 0.025
_QUENCH_FROM = 0.92
_EFFORT_FOR_FULL_HEAT = 400
"""In a round, for each operation."""
_LEGS = 16
_SHORTEST_LEG_S = 0.02
_LEG_S_PER_OPERATION = 8e-6
"""Threads meet no more often than this, as each then has to load a plan."""


@dataclass(frozen=True)
class _Round:
    """Says how far a round has got: by its own length or by the whole budget, whichever ends first."""

    length_s: float
    began_s: float
    began_share: float

    def progress(self, now_s: float, share: float) -> float:
        if share >= 1:
            return 1.0
        return max(
            (now_s - self.began_s) / self.length_s, (share - self.began_share) / (1 - self.began_share)
        )


@dataclass(frozen=True)
class _Leg:
    """A part of a round, between two meetings."""

    until: float
    """The round's progress at which it ends."""
    stage: tuple[float, float]
    """The progress at which cooling for this objective begins and ends."""
    temperatures: tuple[float, float, float]
    """At the stage's beginning, at the start of its quench, and at its end."""
    breaks_ties: bool

    def temperature(self, progress: float) -> float:
        cooled = max(0.0, progress - self.stage[0]) / (self.stage[1] - self.stage[0])
        hot, warm, cold = self.temperatures
        if cooled < _QUENCH_FROM:
            return float(hot * (warm / hot) ** (cooled / _QUENCH_FROM))
        return float(warm * (cold / warm) ** ((cooled - _QUENCH_FROM) / (1 - _QUENCH_FROM)))


class LocalSearch:
    def __init__(self, schedule: Schedule, incumbent: Incumbent, seed: int) -> None:
        self.moves = 0
        self._incumbent = incumbent
        self._schedules = [schedule]
        self._random = random.Random(seed)
        self._clocked = not incumbent.repeatable
        self._size = len(schedule.workspace.operations)
        self._heats = _heats(schedule)
        self._reached_before: int | None = None

    def run(self, length_s: float, pool: Executor, threads: int) -> None:
        """One round from the best plan, cooling for each objective in turn."""
        incumbent = self._incumbent
        while len(self._schedules) < threads:
            self._schedules.append(self._schedules[0].fork(self._random.getrandbits(62)))
        team = self._schedules[:threads]
        clock = _Round(length_s, self._now_s(), incumbent(self.moves))
        for rank, (heat, stage) in enumerate(zip(self._heats, self._stages(), strict=True)):
            is_first = rank == 0
            assert incumbent.best is not None
            times = incumbent.best.times
            temperatures = self._temperatures(heat, length_s, is_first=is_first)
            leg_s = max(_SHORTEST_LEG_S, _LEG_S_PER_OPERATION * self._size)
            legs = max(1, min(_LEGS, int(length_s * (stage[1] - stage[0]) / leg_s))) if threads > 1 else 1
            for until in np.linspace(*stage, legs + 1)[1:].tolist():
                if clock.progress(self._now_s(), incumbent(self.moves)) < until:
                    leg = _Leg(until, stage, temperatures, breaks_ties=not is_first)
                    times = self._run_leg(team, times, clock, leg, pool)

    def _stages(self) -> list[tuple[float, float]]:
        """The part of a round for each objective. Where the first has little to give, the others get more."""
        schedule, reached = self._schedules[0], self._incumbent.cost[0]
        ties = len(self._heats) - 1
        has_plateaus = schedule.has_stay_costs or schedule.state["is_maximum"]
        first = 1 - ties * _TIE_BREAK_SHARE
        if ties and has_plateaus and reached == self._reached_before:
            first /= 2
        terms = schedule.workspace.terms
        if ties and reached == self._incumbent.bound and terms["weight"][terms["rank"] == 0].any():
            first = 0.0
        self._reached_before = reached
        return list(pairwise([0.0, *np.linspace(first, 1, ties + 1).tolist()]))

    def _temperatures(self, heat: float, length_s: float, *, is_first: bool) -> tuple[float, float, float]:
        """Start where a move may add as much as a usual train loses, so that whole queues can reorder."""
        trains = self._schedules[0].workspace.trains
        usual_loss = float(np.median(trains["energy"] - trains["least_energy"])) if is_first else 0.0
        hot = min(max(_LEAST_HOT * heat, usual_loss), _MOST_HOT * heat)
        # A short round could not make good what a high temperature undoes.
        hot *= min(1.0, max(0.1, length_s * EFFORT_PER_S / self._size / _EFFORT_FOR_FULL_HEAT))
        return hot, hot * _COOLING, min(hot * _COOLING, _COLD * heat)

    def _now_s(self) -> float:
        return time.monotonic() if self._clocked else int(self._schedules[0].state["effort"]) / EFFORT_PER_S

    def _run_leg(
        self, team: Sequence[Schedule], times: Records, clock: _Round, leg: _Leg, pool: Executor
    ) -> Records:
        """Anneal from one plan on every thread. Gives the plan to go on from."""
        jobs = [pool.submit(self._anneal, schedule, times, clock, leg) for schedule in team[1:]]
        self._anneal(team[0], times, clock, leg)
        for job in jobs:
            job.result()
        return min(team, key=lambda schedule: schedule.cost).working().times

    def _anneal(self, schedule: Schedule, times: Records, clock: _Round, leg: _Leg) -> None:
        incumbent = self._incumbent
        self._aim(schedule, leg)
        if not schedule.load(times):
            raise AssertionError("a valid plan could not be loaded")
        effort = min(_SLICE_EFFORT, 1 + int(clock.length_s * EFFORT_PER_S / 30))
        while (progress := clock.progress(self._now_s(), incumbent(self.moves))) < leg.until:
            made = schedule.anneal(leg.temperature(progress), _SLICE_MOVES, effort)
            self.moves += made
            if incumbent.collect(schedule, PHASE):
                self._aim(schedule, leg)

    def _aim(self, schedule: Schedule, leg: _Leg) -> None:
        """Most moves leave a maximum as it is. So steer by all that exceeds a little less than it."""
        if schedule.state["is_maximum"]:
            reached = self._incumbent.cost[0]
            schedule.set_cap(reached if leg.breaks_ties else max(self._incumbent.bound, reached * 9 // 10))


def _heats(schedule: Schedule) -> list[float]:
    """For each objective that costs anything: the energy of delaying a usual train by a usual operation."""
    terms, usual_s = schedule.workspace.terms, int(schedule.state["usual"]) / SECOND
    rates = terms["weight"] * np.maximum(terms["per_second"], terms["fixed"] / max(_STEP_S, 4 * usual_s))
    ranked = (rates[(terms["rank"] == rank) & (rates > 0)] for rank in range(schedule.ranks))
    return [usual_s * float(np.median(own)) for own in ranked if len(own)] or [1.0]
