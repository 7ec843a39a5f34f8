"""Steers the compiled local search: rounds of annealing, each from the best plan so far."""

import numpy as np

from meetpass_engine.search.incumbent import Incumbent
from meetpass_engine.search.kernels.layout import SECOND
from meetpass_engine.search.schedule import Schedule

PHASE = "local-search"
_SLICE_EFFORT = 40_000
"""Between two looks at the stop criterion: a few milliseconds."""
_STEP_S = 300
"""For the temperature, a fixed cost counts as so long a delay."""
_COOLING = 1 / 15
_POLISH_SHARE = 0.15


class LocalSearch:
    def __init__(self, schedule: Schedule, incumbent: Incumbent) -> None:
        self.schedule, self.incumbent = schedule, incumbent
        self.moves = 0
        self._heats = _heats(schedule)

    def run(self, effort: int) -> None:
        """One round, which ends when so much effort or the whole budget is spent."""
        schedule, incumbent = self.schedule, self.incumbent
        began_effort, began_share = int(schedule.state["effort"]), incumbent(self.moves)
        heat = None
        while (share := incumbent(self.moves)) < 1:
            spent = (int(schedule.state["effort"]) - began_effort) / effort
            progress = max(spent, (share - began_share) / (1 - began_share))
            if progress >= 1:
                break
            polishing = len(self._heats) > 1 and progress > 1 - _POLISH_SHARE
            if heat != self._heats[polishing]:
                heat = self._heats[polishing]
                self._restart(polishing)
            if polishing:
                progress = (progress - 1) / _POLISH_SHARE + 1
            self.moves += schedule.anneal(
                heat * _COOLING**progress, 200, min(_SLICE_EFFORT, effort // 20 + 1)
            )
            if incumbent.collect(schedule, PHASE) and schedule.state["is_maximum"]:
                self._aim(polishing)

    def _restart(self, polishing: bool) -> None:
        best = self.incumbent.best
        assert best is not None
        if self.schedule.state["is_maximum"]:
            self._aim(polishing)
        if not self.schedule.load(best.times):
            raise AssertionError("a valid plan could not be loaded")

    def _aim(self, polishing: bool) -> None:
        reached = self.incumbent.cost[0]
        self.schedule.set_cap(reached if polishing else max(self.incumbent.bound, reached * 9 // 10))


def _heats(schedule: Schedule) -> list[float]:
    """For each objective that costs anything: the energy of delaying a usual train by a usual operation."""
    operations, terms = schedule.workspace.operations, schedule.workspace.terms
    uses = schedule.workspace.uses
    held = uses[uses["train"] >= 0]
    usual_s = (
        max(1.0, np.mean(operations["duration"][held["operation"]] + held["reach"]) / SECOND)
        if len(held)
        else 1
    )
    heats = []
    for rank in range(len(schedule.problem.objectives)):
        ranked = terms[terms["rank"] == rank]
        rates = ranked["weight"] * np.maximum(
            ranked["per_second"], ranked["fixed"] / max(_STEP_S, 2 * usual_s)
        )
        if rates.any():
            heats.append(0.6 * float(usual_s * np.median(rates[rates > 0])))
    return heats or [1.0]
