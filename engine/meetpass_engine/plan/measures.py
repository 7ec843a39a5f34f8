"""The values of all twelve objectives for a plan, kept up from the trains that change."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from meetpass_engine.railway.numbering import call_of
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.kernels.layout import TICK_BITS, Records
from meetpass_engine.translate.calls import Calls
from meetpass_engine.translate.model import TrainModel
from meetpass_engine.translate.objectives import first_counted, journey_s
from meetpass_engine.translate.state import TrainState


class Losses(NamedTuple):
    """What one train loses, in the terms of `railway.objectives`."""

    weighted_stop_delay_s: float = 0
    delay_s: int = 0
    weighted_delay_s: float = 0
    longest_hold_s: int = 0
    weighted_wait_s: float = 0
    wait_ratio: float = 0


class Score(NamedTuple):
    """One train's part in the objectives."""

    losses: Losses
    arrival: int
    travel_s: int


@dataclass(frozen=True)
class Totals:
    """The scores of a plan's trains. Most lose nothing, and those are not gone through at each replan."""

    losses: dict[RunKey, Losses] = field(default_factory=dict)
    arrivals: dict[RunKey, int] = field(default_factory=dict)
    travel_s: int = 0

    def updated(self, scores: Mapping[RunKey, tuple[Score | None, Score | None]]) -> "Totals":
        """These totals with some trains' scores replaced. Each is given as it was and as it is."""
        losses, arrivals, travel_s = self.losses.copy(), self.arrivals.copy(), self.travel_s
        for key, (old, new) in scores.items():
            travel_s += (new.travel_s if new else 0) - (old.travel_s if old else 0)
            losses.pop(key, None)
            if new is None:
                arrivals.pop(key, None)
                continue
            arrivals[key] = new.arrival
            if any(new.losses):
                losses[key] = new.losses
        return Totals(losses, arrivals, travel_s)

    def measures(self, now: int) -> dict[str, float]:
        stop_delays, delays, weighted, holds, waits, ratios = zip(
            Losses(), *self.losses.values(), strict=True
        )
        return {
            "weighted-stop-delay": sum(stop_delays),
            "max-delay": max(delays),
            "max-weighted-delay": max(weighted),
            "total-delay": sum(delays),
            "weighted-delay": sum(weighted),
            "max-wait": max(holds),
            "makespan": max(0, max(self.arrivals.values(), default=0) - now),
            "late-trains": len(delays) - delays.count(0),
            "weighted-wait": sum(waits),
            "mean-wait-ratio": sum(ratios) / max(1, len(self.arrivals)),
            "max-wait-ratio": max(ratios),
            "travel-time": self.travel_s,
        }


def score(state: TrainState, calls: Calls, longest_hold_s: int = 0) -> Score | None:
    """None for a train whose last arrival cannot be foreseen."""
    final, weight = state.final_arrival, state.facts.weight
    arrival, departure = calls[call_of(final)].arrival, calls[call_of(state.first)].departure
    if arrival is None or departure is None:
        return None
    stops = (calls[call_of(event)] for event in state.stops)
    late_s = [max(0, (call.arrival or 0) - (call.planned_arrival or 0)) for call in stops]
    wait_s = arrival - state.unimpeded[final] if final > state.place else 0
    ratio = wait_s / journey_s(state) if wait_s else 0
    losses = Losses(
        weight * sum(late_s), late_s[-1], weight * late_s[-1], longest_hold_s, weight * wait_s, ratio
    )
    return Score(losses, arrival, arrival - departure)


def longest_hold_s(model: TrainModel, route: Records) -> int:
    """The longest that a train is held in one place. A wait before the start is one hold."""
    state, route = model.state, route[: model.step_of(model.state.last) + 1]
    if state.place >= state.last:
        return 0
    nodes, times = route["node"], route["time"] >> TICK_BITS
    times[0] = model.nodes["earliest_s"][0]
    floors = np.array([*state.unimpeded, 0])[model.graph.events[nodes[1:]]]
    holds = times[1:] - np.maximum(times[:-1] + model.nodes["duration_s"][nodes[:-1]], floors)
    begins = 0 if state.started else model.step_of(first_counted(state)) - 1
    return int(max(0, holds[: begins + 1].sum(), holds[begins:].max()))
