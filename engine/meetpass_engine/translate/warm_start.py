"""A train's warm start: the route that is nearest to its published calls, or else to its timetable."""

from bisect import bisect_left, insort
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from meetpass_engine.problem.model import Use
from meetpass_engine.railway.facts import planned_time
from meetpass_engine.railway.numbering import OUTSIDE, call_of, is_section
from meetpass_engine.search.kernels.layout import NONE, ROUTE_STEP, TICK_BITS, Records
from meetpass_engine.translate.calls import Calls
from meetpass_engine.translate.graph import lane_at
from meetpass_engine.translate.layout import Lane, Layout
from meetpass_engine.translate.model import TrainModel
from meetpass_engine.translate.paces import block_share
from meetpass_engine.translate.possessions import far_off
from meetpass_engine.translate.state import event_time

IsFree = Callable[[Use, int, int], bool]
"""Whether a use from one instant to another fits between those of the trains that are planned already."""
_Occupation = tuple[int, int, Use]


def continued(model: TrainModel, earlier: TrainModel, route: Records) -> Records | None:
    """What is left of an earlier model's route, if this model can follow it as it is."""
    if model.graph is not earlier.graph or model.stage < earlier.stage:
        return None
    rest = route[model.stage - earlier.stage :]
    nodes = rest["node"][1:]
    return (
        rest
        if model.nodes["follows_entry"][nodes[0]] and model.nodes["number"][nodes].min() != NONE
        else None
    )


def traced(model: TrainModel, calls: Calls | None, lanes: Mapping[int, Lane], now: int) -> Records:
    """The route nearest to some calls, or without them to the timetable on some lanes.

    Its times may lie in the past: that keeps the turns of a late train.
    """
    graph, run = model.graph, model.state.run
    steps, numbers, successors = graph.steps, model.nodes["number"].tolist(), graph.successors.tolist()
    firsts, ends = graph.nodes["first_successor"].tolist(), graph.nodes["end_successor"].tolist()

    def time_of(event: int) -> int:
        time = event_time(calls, event) if calls else planned_time(run, event)
        return far_off(now) if time is None else time

    def misfit(node: int) -> tuple[bool, bool, bool]:
        place, lane, block, stands, _, pace, _ = steps[node]
        wanted = lane_at(calls, place) if calls else lanes.get(place)
        if pace is None and stands is None:
            return lane != wanted, False, False
        station, entered = place + is_section(place), max(time_of(place), model.state.unimpeded[place])
        at_signal = is_section(place) and graph.nodes["stage"][node] + 1 < graph.stage_of[station]
        return (
            bool(pace and pace.wrong_line) if wanted is None else lane != wanted,
            not (block or pace is None or pace.earliest <= entered <= pace.latest),
            stands is not None and stands != (time_of(station + 1) > time_of(station) and not at_signal),
        )

    route, time = [(0, 0)], 0
    choices = [node for node in graph.stages[model.stage + 1] if model.nodes[node]["follows_entry"]]
    while choices := [node for node in choices if numbers[node] != NONE]:
        node = choices[0] if len(choices) == 1 else min(choices, key=misfit)
        place, block = steps[node].place, steps[node].block
        if block:
            entries = calls[call_of(place)].block_entries if calls else ()
            enters, leaves = time_of(place), time_of(place + 1)
            evenly = enters + (leaves - enters) * block // (graph.stage_of[place + 1] - graph.stage_of[place])
            time = max(time, min(entries[block - 1], leaves) if block <= len(entries) else evenly)
        elif place != OUTSIDE:
            time = max(time, time_of(place))
        route.append((node, time << TICK_BITS))
        choices = successors[firsts[node] : ends[node]]
    laid = np.zeros(len(route), ROUTE_STEP)
    laid["node"], laid["time"] = zip(*route, strict=True)
    return laid


def free_lanes(layout: Layout, models: Sequence[TrainModel], is_free: IsFree) -> list[dict[int, Lane]]:
    """Tracks and lines for trains at their planned times: announced ones, then first come, first fit."""
    stays = []
    for train, model in enumerate(models):
        state = model.state
        held = {one.place_of(model.key): (one.since, one.until) for one in model.terms.sharing}
        for place in range(state.events[0], state.final_arrival + 1):
            if len(model.graph.nodes_starting(place)) > 1 and place not in model.graph.shape.guest_places:
                unannounced = is_section(place) or state.facts.track_at(call_of(place)) is None
                times = held.get(place) or (
                    planned_time(state.run, place),
                    planned_time(state.run, place + 1),
                )
                stays.append((unannounced, *times, train, place))
    taken: dict[int, list[_Occupation]] = {}
    for model in models:
        if len(model.held):
            use, leaves = Use(*model.held[0].tolist()[:4]), model.state.unimpeded[model.state.events[0]]
            here = (one.until for one in model.terms.sharing if one.place_of(model.key) == model.state.place)
            leaves = max([leaves, *here])
            insort(taken.setdefault(use.resource, []), (0, leaves, use))

    def fits(occupations: list[_Occupation], margin_s: int) -> bool:
        spans = [(start - margin_s, end + margin_s, use) for start, end, use in occupations]
        return all(_fits(taken.get(one[2].resource, []), one) and is_free(one[2], *one[:2]) for one in spans)

    lanes: list[dict[int, Lane]] = [{} for _ in models]
    for unannounced, start, end, train, place in sorted(stays):
        model = models[train]
        choices = _lanes_by_merit(layout, model, place)
        # A handover within one second could be a swap, so it is left to announced tracks and to last.
        tries = [
            (lane, 0 if is_section(place) or (lane == choices[0] and not unannounced) else 1)
            for lane in choices
        ]
        lanes[train][place] = choices[0]
        for lane, margin_s in (*tries, *((lane, 0) for lane in choices)):
            if fits(occupations := _occupations(layout, model, place, lane, start, end), margin_s):
                lanes[train][place] = lane
                for one in occupations:
                    insort(taken.setdefault(one[2].resource, []), one)
                break
    return lanes


def _fits(taken: list[_Occupation], new: _Occupation) -> bool:
    """Whether an occupation keeps its gaps to its neighbours in a sorted list."""
    at = bisect_left(taken, new)
    return all(
        end + (one.release_s if one.direction == other.direction else one.opposing_release_s) <= start
        for (_, end, one), (start, _, other) in pairwise(
            (*taken[max(0, at - 1) : at], new, *taken[at : at + 1])
        )
    )


def _lanes_by_merit(layout: Layout, model: TrainModel, place: int) -> list[Lane]:
    numbers = model.nodes["number"]
    steps = [model.graph.steps[node] for node in model.graph.nodes_starting(place) if numbers[node] != NONE]
    steps = [step for step in steps if not (step.pace and step.pace.wrong_line)] or steps
    lanes = list(dict.fromkeys(step.lane for step in steps if step.lane is not None))
    if is_section(place):
        return lanes
    state, call = model.state, call_of(place)
    announced, serves = state.facts.track_at(call), state.serves(call)
    platforms = {one.id for one in layout.network.by_id[state.run.calls[call].station].tracks if one.platform}
    return sorted(lanes, key=lambda track: (track != announced, (track in platforms) != serves))


def _occupations(
    layout: Layout, model: TrainModel, place: int, lane: Lane, start: int, end: int
) -> list[_Occupation]:
    run = model.state.run
    if not is_section(place):
        return [(start, end, layout.on_track(run.category, layout.site(run, place), lane))]
    leg, marks = layout.leg_after(run, call_of(place)), [start]
    for block in range(leg.section.blocks):
        marks.append(marks[-1] + block_share(end - start, block, leg.section.blocks))
    spans = enumerate(pairwise(marks))
    return [(*span, layout.in_block(run.category, leg, lane, block)) for block, span in spans]
