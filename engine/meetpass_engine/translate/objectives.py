"""The twelve objectives as costs of a problem, and their values for a plan.

`railway.objectives` defines them. Ties go to less delay, and then to less change from the published plan.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

from meetpass_engine.problem.model import Cost, Objective, StartCost, StayCost
from meetpass_engine.railway.facts import planned_time
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.translate.graph import OUTSIDE, Graph
from meetpass_engine.translate.holdings import Path
from meetpass_engine.translate.outlook import Outlook

_WEIGHT_SCALE = 100
_RATIO_SCALE = 10**8
_SHORTEST_JOURNEY_S = 10
_LANE_CHANGE_S = 60
"""In the last tie-break, another track counts as much as a departure this much later."""
_DELAY_SUMS = ("weighted-stop-delay", "total-delay", "weighted-delay", "weighted-wait")
"""Track costs, which are seconds of delay, add to these. Under any other objective they break ties."""


class Score(NamedTuple):
    """One train's part in the objectives."""

    weighted_stop_delay_s: float = 0
    delay_s: int = 0
    weighted_delay_s: float = 0
    longest_stay_s: int = 0
    arrival: int = 0
    weighted_wait_s: float = 0
    wait_ratio: float = 0
    travel_s: int = 0


class TrainCosts(NamedTuple):
    """One train's terms: in the objective, and in the two tie-breaks."""

    starts: list[StartCost]
    stays: list[StayCost]
    delays: list[StartCost]
    changes: list[StartCost]


def measures(scores: Sequence[Score], now: int) -> dict[str, float]:
    stop_delays, delays, weighted, stays, arrivals, waits, ratios, travels = zip(
        *(scores or [Score()]), strict=True
    )
    return {
        "weighted-stop-delay": sum(stop_delays),
        "max-delay": max(delays),
        "max-weighted-delay": max(weighted),
        "total-delay": sum(delays),
        "weighted-delay": sum(weighted),
        "max-wait": max(stays),
        "makespan": max(0, max(arrivals) - now),
        "late-trains": len(delays) - delays.count(0),
        "weighted-wait": sum(waits),
        "mean-wait-ratio": sum(ratios) / len(ratios),
        "max-wait-ratio": max(ratios),
        "travel-time": sum(travels),
    }


def score(outlook: Outlook, calls: Sequence[RevisedCall], longest_stay_s: int = 0) -> Score | None:
    """None for a train whose last arrival cannot be foreseen."""
    final, weight = outlook.final_arrival, outlook.facts.weight
    arrival, departure = calls[final // 2].arrival, calls[outlook.first // 2].departure
    if arrival is None or departure is None:
        return None
    late_s = [
        max(0, (calls[event // 2].arrival or 0) - planned_time(outlook.run, event))
        for event in _stops(outlook)
    ]
    wait_s = arrival - outlook.alone[final] if final > outlook.place else 0
    return Score(
        weight * sum(late_s),
        late_s[-1],
        weight * late_s[-1],
        longest_stay_s,
        arrival,
        weight * wait_s,
        wait_s / _journey_s(outlook),
        arrival - departure,
    )


def longest_stay_s(graph: Graph, path: Path, now: int) -> int:
    """The train's part in `max-wait`."""
    starts, stays = _held(0, graph, now, 1)
    begun = {index: time - now for index, time in path}
    ended = {index: time - now for (index, _), (_, time) in pairwise(path)}
    return max(
        0,
        *(begun[term.operation] - term.threshold_s for term in starts if term.operation in begun),
        *(
            ended[term.operation] - max(begun[term.operation] + term.allowance_s, term.threshold_s)
            for term in stays
            if term.operation in ended
        ),
        0,
    )


def unit(objective: str) -> int:
    """The cost in a problem of one unit of the objective; for the mean ratio, of one train's ratio."""
    return _RATIO_SCALE if objective.endswith("ratio") else 1 if objective == "late-trains" else _WEIGHT_SCALE


def is_maximum(objective: str) -> bool:
    return objective.startswith("max-") or objective == "makespan"


def train_costs(
    objective: str,
    network: Network,
    train: int,
    graph: Graph,
    published: Sequence[RevisedCall] | None,
    now: int,
) -> TrainCosts:
    starts: list[StartCost] = []
    stays: list[StayCost] = []
    if objective == "max-wait":
        starts, stays = _held(train, graph, now, _WEIGHT_SCALE)
    elif objective == "travel-time":
        stays += _travel(train, graph)
    else:
        starts += _lateness(objective, train, graph, now)
    tie_break = "weighted-stop-delay" if objective == "total-delay" else "total-delay"
    delays = list(_lateness(tie_break, train, graph, now))
    (starts if objective in _DELAY_SUMS else delays).extend(_track_costs(network, train, graph))
    return TrainCosts(starts, stays, delays, list(_changes(train, graph, published, now)))


def ranked_objectives(objective: str, costs: Sequence[TrainCosts], others: float) -> tuple[Objective, ...]:
    """`others` is the objective's value for the trains outside the problem: no maximum can fall below it."""
    starts = [term for train in costs for term in train.starts]
    if is_maximum(objective) and others:
        starts.append(StartCost(0, 0, fixed=int(others * unit(objective))))
    stays = tuple(chain.from_iterable(train.stays for train in costs))
    return (
        Objective(tuple(starts), stays, "max" if is_maximum(objective) else "sum"),
        Objective(tuple(chain.from_iterable(train.delays for train in costs))),
        Objective(tuple(chain.from_iterable(train.changes for train in costs))),
    )


def _stops(outlook: Outlook) -> list[int]:
    """The arrivals at passenger stops and at the last station."""
    final = outlook.final_arrival
    return [*(event for event in range(outlook.first + 2, final, 2) if outlook.serves(event // 2)), final]


def _journey_s(outlook: Outlook) -> int:
    return max(
        _SHORTEST_JOURNEY_S, sum(map(outlook.min_stay_s, range(outlook.first + 1, outlook.final_arrival)))
    )


def _lateness(objective: str, train: int, graph: Graph, now: int) -> Iterator[StartCost]:
    """The objectives that grow with the times of arrivals."""
    outlook = graph.outlook
    per_second, fixed = _WEIGHT_SCALE, 0
    if "weighted" in objective:
        per_second = round(_WEIGHT_SCALE * outlook.facts.weight)
    elif objective.endswith("ratio"):
        per_second = round(_RATIO_SCALE / _journey_s(outlook))
    elif objective == "late-trains":
        per_second, fixed = 0, 1
    for event in _stops(outlook) if objective == "weighted-stop-delay" else [outlook.final_arrival]:
        due = (
            now
            if objective == "makespan"
            else outlook.alone[event]
            if "wait" in objective
            else planned_time(outlook.run, event)
        )
        for operation in graph.starts.get(event, ()):
            yield StartCost(train, operation, due - now + fixed, per_second, fixed)


def _held(train: int, graph: Graph, now: int, per_second: int) -> tuple[list[StartCost], list[StayCost]]:
    """Each hold in one place. A wait before the start is one hold, wherever it is spent."""
    outlook = graph.outlook
    begins = -1 if outlook.started else outlook.first + (not outlook.has_first_arrival)
    starts = [
        StartCost(train, index, outlook.alone[begins] - now, per_second)
        for index in graph.starts.get(begins, ())
    ]
    stays = []
    for index, (operation, step) in enumerate(zip(graph.operations[:-1], graph.steps, strict=False)):
        if step.place != OUTSIDE and begins <= step.place < outlook.last:
            ready_s = min(graph.operations[after].earliest_s for after in operation.successors)
            stays.append(StayCost(train, index, operation.min_duration_s, ready_s, per_second))
    return starts, stays


def _travel(train: int, graph: Graph) -> Iterable[StayCost]:
    under_way = range(graph.outlook.first + 1, graph.outlook.final_arrival)
    steps = enumerate(graph.steps)
    return (
        StayCost(train, index, per_second=_WEIGHT_SCALE) for index, step in steps if step.place in under_way
    )


def _track_costs(network: Network, train: int, graph: Graph) -> Iterator[StartCost]:
    """A passenger stop costs extra away from a platform, and away from its announced track."""
    outlook = graph.outlook
    for event, operations in graph.starts.items():
        if event % 2 or not outlook.serves(event // 2):
            continue
        call = outlook.run.calls[event // 2]
        station = network.by_id[call.station]
        bare = {track.id for track in station.tracks if not track.platform and track.id != call.track}
        if len(bare) == len(station.tracks):
            bare = set()
        if bare or call.track is not None:
            rules = network.rules_at(outlook.run.category, station)
            for index in operations:
                track = graph.steps[index].lane
                cost_s = rules.off_platform_cost_s * (track in bare) + rules.track_change_cost_s * (
                    call.track not in (None, track)
                )
                if cost_s:
                    yield StartCost(train, index, fixed=cost_s * _WEIGHT_SCALE)


def _changes(
    train: int, graph: Graph, published: Sequence[RevisedCall] | None, now: int
) -> Iterator[StartCost]:
    """Other tracks and lines than were published, and later departures."""
    for event, operations in graph.starts.items():
        call = published[event // 2] if published else None
        lane = (
            (call.line if call else None)
            if event % 2
            else (call or graph.outlook.run.calls[event // 2]).track
        )
        for index in operations:
            step = graph.steps[index]
            if step.wrong_line or (None not in (lane, step.lane) and lane != step.lane):
                yield StartCost(train, index, fixed=_LANE_CHANGE_S)
            if event % 2 and call and call.departure is not None:
                yield StartCost(train, index, call.departure - now, 1)


def off_its_tracks(network: Network, graph: Graph, path: Path) -> bool:
    """Whether a path bears any track cost."""
    return not {term.operation for term in _track_costs(network, 0, graph)}.isdisjoint(dict(path))


def delays_s(graph: Graph, path: Path) -> tuple[float, int]:
    """The weighted delay at the stops still to come, and the delay at the last station."""
    outlook = graph.outlook
    times = {graph.steps[index].place: time for index, time in path[1:]}
    late_s = [max(0, times.get(event, 0) - planned_time(outlook.run, event)) for event in _stops(outlook)]
    return outlook.facts.weight * sum(late_s), late_s[-1]


def gains_enough(objective: str, before: Cost, after: Cost, min_gain_s: int) -> bool:
    """Whether a plan is enough better to be worth a change. Any gain in a ratio or a count is."""
    least = max(1, min_gain_s * _WEIGHT_SCALE)
    gain = before[0] - after[0]
    return gain >= (least if unit(objective) == _WEIGHT_SCALE else 1) or (
        gain >= 0 and before[1] - after[1] >= least
    )
