"""From a train's planned route to the forecasts in its calls."""

from bisect import bisect_left

from meetpass_engine.railway.numbering import arrival_at, call_of, departure_from
from meetpass_engine.railway.revision import Occupation, RevisedCall
from meetpass_engine.search.kernels.layout import TICK_BITS, Records
from meetpass_engine.translate.layout import Lane
from meetpass_engine.translate.model import TrainModel
from meetpass_engine.translate.possessions import UNFORESEEN_S


def seconds(route: Records) -> list[int]:
    """The instant of each step of a route. That of the entry is 0."""
    times: list[int] = (route["time"] >> TICK_BITS).tolist()
    return times


def is_blocked(model: TrainModel, route: Records, now: int) -> bool:
    """Whether something with no end in sight keeps a train from finishing its run."""
    return int(route["time"][model.step_of(model.state.last)] >> TICK_BITS) - now >= UNFORESEEN_S


def lane_taken(model: TrainModel, route: Records, place: int) -> Lane | None:
    """The track or line of a train at its present place, or at one to come."""
    is_there = place == model.state.place
    return model.entry.lane if is_there else model.graph.steps[route["node"][model.step_of(place)]].lane


def occupation(model: TrainModel, route: Records, place: int, now: int) -> Occupation | None:
    """For how long a train holds a track. None if it cannot be foreseen to come there."""
    begun, times = place == model.state.place, seconds(route)
    since = model.state.past[place].time if begun else times[model.step_of(place)]
    until = times[model.step_of(place + 1)]
    if since - now >= UNFORESEEN_S:
        return None
    return Occupation(since, until if until - now < UNFORESEEN_S else None, begun)


def calls_along(model: TrainModel, route: Records, now: int) -> list[RevisedCall]:
    """The calls of a train that follows a route, as far as that can be foreseen."""
    state, steps, stage_of, offset = model.state, model.graph.steps, model.graph.stage_of, model.stage
    times = seconds(route)
    del times[bisect_left(times, now + UNFORESEEN_S) :]
    lanes = [steps[node].lane for node in route["node"].tolist()]
    foreseen, skipped = len(times), state.facts.skipped

    def position(event: int) -> int:
        return stage_of[event] - offset if event <= state.last else len(route)

    calls = []
    for index, (past, planned) in enumerate(zip(model.past, state.run.calls, strict=True)):
        if past and index != call_of(state.place):
            calls.append(past)
            continue
        comes, goes = position(arrival_at(index)), position(departure_from(index))
        departs = 0 < goes < foreseen
        line = lanes[goes] if departs else None
        entries = tuple(times[max(1, goes + 1) : position(arrival_at(index + 1))])
        assert not isinstance(line, str), "a section's lane is a line"
        if past:
            leaving = past._replace(departure=times[goes], line=line) if departs else past
            calls.append(leaving._replace(block_entries=past.block_entries + entries))
            continue
        arrives = comes < foreseen and (arrival_at(index) != state.first or not model.appears_as_it_leaves)
        calls.append(
            RevisedCall(
                planned.station,
                str(lanes[comes]) if comes < foreseen else None,
                times[comes] if arrives else None,
                times[goes] if departs else None,
                planned.arrival,
                planned.departure,
                "pass" if index in skipped else planned.stop,
                "forecast",
                "forecast",
                index in skipped,
                line,
                entries,
            )
        )
    return calls
