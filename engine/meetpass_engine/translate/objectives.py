"""The twelve objectives as cost terms on a train's graph.

`railway.objectives` defines them. Ties go to less delay, and then to less change from the published plan.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meetpass_engine.problem.model import Cost
from meetpass_engine.railway.facts import planned_time
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.numbering import OUTSIDE, call_of
from meetpass_engine.search.kernels.layout import NODE_TERM, Records
from meetpass_engine.translate.graph import Graph
from meetpass_engine.translate.state import TrainState

SECOND_COST = 100
"""The cost of a second's delay at weight 1. Costs are whole numbers, and weights need not be."""
_RATIO_COST = 10**8
_USUAL_JOURNEY_S = 10**4
_SHORTEST_JOURNEY_S = 10
_OBJECTIVE, _TIE_BREAK = 0, 1


class Goal(NamedTuple):
    """An objective, as all trains of one plan are costed by it."""

    name: str
    since: int = 0
    """The instant from which a makespan counts."""

    @property
    def is_maximum(self) -> bool:
        return self.name.startswith("max-") or self.name == "makespan"

    @property
    def is_delay_sum(self) -> bool:
        """Track costs, which are seconds of delay, add to such an objective. Under others they break ties."""
        return self.name in ("weighted-stop-delay", "total-delay", "weighted-delay", "weighted-wait")

    @property
    def costs_stays(self) -> bool:
        """Whether it can pay to start an operation later than need be."""
        return self.name in ("max-wait", "travel-time")

    @property
    def step(self) -> int:
        """About the least by which a usual train's cost changes."""
        return _RATIO_COST // _USUAL_JOURNEY_S if self.name.endswith("ratio") else unit(self.name)

    def least_gains(self, min_gain_s: int) -> tuple[int, int]:
        """A gain that is worth a change: in the objective, or else in its tie-break.

        Any gain in a ratio or a count is.
        """
        return min_gain_s * SECOND_COST * (unit(self.name) == SECOND_COST), min_gain_s * SECOND_COST

    def gains(self, before: Cost, after: Cost, min_gain_s: int) -> bool:
        """Whether one plan is better than another by so much."""
        first, second = (max(1, least) for least in self.least_gains(min_gain_s))
        return before[0] - after[0] >= first or (before[0] >= after[0] and before[1] - after[1] >= second)


class _Term(NamedTuple):
    """As the kernels' `NODE_TERM`."""

    node: int
    rank: int
    threshold: int = 0
    per_second: int = 0
    fixed: int = 0
    allowance_s: int = 0
    stay: bool = False


def unit(objective: str) -> int:
    """The cost in a problem of one unit of the objective; for the mean ratio, of one train's ratio."""
    return _RATIO_COST if objective.endswith("ratio") else 1 if objective == "late-trains" else SECOND_COST


def journey_s(state: TrainState) -> int:
    """A train's minimum running and dwell time."""
    return max(_SHORTEST_JOURNEY_S, sum(map(state.min_stay_s, range(state.first + 1, state.final_arrival))))


def same_costs(goal: Goal, before: TrainState, after: TrainState) -> bool:
    """Whether a train's terms outlast a change of its state."""
    by_timetable = "wait" not in goal.name and goal.name != "travel-time"
    return by_timetable and (before.facts.weight, before.facts.announced) == (
        after.facts.weight,
        after.facts.announced,
    )


def cost_terms(network: Network, goal: Goal, graph: Graph, nodes: Records, state: TrainState) -> Records:
    """A train's terms in the objective and in its tie-break. `nodes` are the graph's, with their bounds."""
    if goal.name == "max-wait":
        terms = list(_holds(graph, nodes, state))
    elif goal.name == "travel-time":
        terms = list(_travel(graph, nodes, state))
    else:
        terms = list(_lateness(goal, _OBJECTIVE, graph, state))
    tie_break = "weighted-stop-delay" if goal.name == "total-delay" else "total-delay"
    terms += _lateness(Goal(tie_break), _TIE_BREAK, graph, state)
    terms += _tracks(network, _OBJECTIVE if goal.is_delay_sum else _TIE_BREAK, graph, state)
    terms += _unplanned_stops(graph)
    return np.array(sorted(terms), NODE_TERM)


def _lateness(goal: Goal, rank: int, graph: Graph, state: TrainState) -> Iterator[_Term]:
    """The objectives that grow with the times of arrivals."""
    name, per_second, fixed = goal.name, SECOND_COST, 0
    if "weighted" in name:
        per_second = round(SECOND_COST * state.facts.weight)
    elif name.endswith("ratio"):
        per_second = round(_RATIO_COST / journey_s(state))
    elif name == "late-trains":
        per_second, fixed = 0, 1
    for event in state.stops if name == "weighted-stop-delay" else [state.final_arrival]:
        due = state.unimpeded[event] if "wait" in name else planned_time(state.run, event)
        due = goal.since if name == "makespan" else due
        yield from (_Term(node, rank, due + fixed, per_second, fixed) for node in graph.nodes_starting(event))


def first_counted(state: TrainState) -> int:
    """The event before which a train that has not started is held, wherever it spends that wait."""
    return state.first + (not state.has_first_arrival)


def _holds(graph: Graph, nodes: Records, state: TrainState) -> Iterator[_Term]:
    """Each hold in one place. The entry's start moves with the present, so its hold is costed at its end."""
    begins = int(nodes[0]["stage"]) + 1 if state.started else graph.stage_of[first_counted(state)]
    ready = int(nodes[0]["earliest_s"] + nodes[0]["duration_s"])
    floors = [*state.unimpeded, 0]
    for stage in range(begins, len(graph.stages) - 1 + (graph.steps[-1].place != OUTSIDE)):
        for node in graph.stages[stage]:
            if stage == begins:
                yield _Term(node, _OBJECTIVE, max(ready, floors[graph.events[node]]), SECOND_COST)
            if stage + 1 < len(graph.stages) and graph.steps[node].place < state.last:
                floor, needs_s = floors[graph.events[graph.stages[stage + 1][0]]], nodes[node]["duration_s"]
                yield _Term(node, _OBJECTIVE, floor, SECOND_COST, allowance_s=int(needs_s), stay=True)


def _travel(graph: Graph, nodes: Records, state: TrainState) -> Iterator[_Term]:
    """Every second between the first departure and the last arrival."""
    under_way = range(state.first + 1, state.final_arrival)
    for node, step in enumerate(graph.steps):
        if step.place in under_way:
            yield _Term(node, _OBJECTIVE, per_second=SECOND_COST, stay=True)
        if state.place in under_way and nodes[node]["follows_entry"]:
            yield _Term(node, _OBJECTIVE, int(nodes[0]["earliest_s"]), SECOND_COST)


def _unplanned_stops(graph: Graph) -> Iterator[_Term]:
    """A stop that the timetable's slack absorbs is still worse than none."""
    restarts = (node for node, step in enumerate(graph.steps) if step.restarts)
    return (_Term(node, _TIE_BREAK, fixed=1) for node in restarts)


def _tracks(network: Network, rank: int, graph: Graph, state: TrainState) -> Iterator[_Term]:
    """A passenger stop costs extra away from a platform, and away from its announced track."""
    for event in range(state.first, state.final_arrival + 1, 2):
        if not state.serves(call_of(event)) or event in graph.shape.guest_places:
            continue
        station = network.by_id[state.run.calls[call_of(event)].station]
        announced = state.facts.track_at(call_of(event))
        bare = {track.id for track in station.tracks if not track.platform and track.id != announced}
        if len(bare) == len(station.tracks):
            bare = set()
        rules = network.rules_at(state.run.category, station)
        for node in graph.nodes_starting(event) if bare or announced is not None else ():
            track = graph.steps[node].lane
            cost_s = rules.off_platform_cost_s * (track in bare)
            if cost_s := cost_s + rules.track_change_cost_s * (announced not in (None, track)):
                yield _Term(node, rank, fixed=cost_s * SECOND_COST)
