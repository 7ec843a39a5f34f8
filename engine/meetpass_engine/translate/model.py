"""A train's model: its graph under the bounds and masks that the news sets. One function for each rule."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meetpass_engine.problem.model import NEVER, Use
from meetpass_engine.railway.events import FixTrack
from meetpass_engine.railway.numbering import OUTSIDE, arrival_at, call_of, is_section
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.kernels.layout import NODE_USE, Records
from meetpass_engine.search.kernels.loading import prune
from meetpass_engine.translate.builder import (
    block_uses,
    build_graph,
    notices_on,
    sites_of,
    stop_takes_time,
    track_uses,
)
from meetpass_engine.translate.calls import past_calls
from meetpass_engine.translate.graph import ANOTHERS_TRACK, Graph, Shape, Step, connects
from meetpass_engine.translate.layout import Layout
from meetpass_engine.translate.objectives import Goal, cost_terms, same_costs
from meetpass_engine.translate.paces import block_share, pace_at
from meetpass_engine.translate.possessions import Possessions
from meetpass_engine.translate.releases import Release, releases_of
from meetpass_engine.translate.state import TrainState
from meetpass_engine.translate.terms import Terms

_MASKED = -1
"""The latest start of a node that the train may not take."""


class NoRouteError(Exception):
    """Its terms leave the train no way into a place."""

    def __init__(self, place: int) -> None:
        self.place = place


class Setting(NamedTuple):
    """What the models of all trains share at one moment."""

    layout: Layout
    possessions: Possessions
    goal: Goal
    now: int


@dataclass(frozen=True, eq=False)
class TrainModel:
    """One train as the search sees it. Node 0, the entry, stands for where it is."""

    state: TrainState
    terms: Terms
    graph: Graph
    goal: Goal
    nodes: Records
    """The graph's, with their bounds. Those on no route have no number."""
    size: int
    """How many have a number."""
    entry: Step
    stage: int
    """The entry's."""
    held: Records
    """The uses of the entry."""
    costs: Records
    past: list[RevisedCall | None]
    """The calls as far as they have happened. None for one that is all still to come."""
    releases: tuple[Release, ...]
    enters_when_due: bool
    """It has not started, and cannot wait outside the area."""

    @property
    def key(self) -> RunKey:
        return self.state.run.key

    @property
    def route_length(self) -> int:
        return len(self.graph.stages) - self.stage

    @property
    def appears_as_it_leaves(self) -> bool:
        """Whether it is shown to take no track at its first station until it departs."""
        return not (self.state.has_first_arrival or self.enters_when_due)

    def step_of(self, event: int) -> int:
        """The position on its route at which an event to come is."""
        return self.graph.stage_of[event] - self.stage


def model_train(
    setting: Setting,
    state: TrainState,
    terms: Terms,
    published: Sequence[RevisedCall] | None,
    earlier: TrainModel | None,
) -> TrainModel:
    """The model of a train that has events to come. It takes from an `earlier` one whatever still holds."""
    layout, _, goal, now = setting
    graph = _graph(setting, state, terms, earlier)
    nodes = graph.nodes.view(np.uint8).copy().view(graph.nodes.dtype)
    nodes["earliest_s"] = np.maximum(nodes["earliest_s"], np.array([*state.unimpeded, 0])[graph.events])
    entry, held, ready = _entry(setting, state, terms)
    stage = graph.stage_of[state.place] + entry.block if state.started else 0
    first = nodes[0]
    first["stage"], first["earliest_s"], first["duration_s"] = stage, now, max(0, ready - now)
    first["ignores_fixed"] = True
    for node in graph.stages[stage + 1]:
        nodes[node]["follows_entry"] = connects(layout, graph.shape, entry, graph.steps[node])
    _keep_precedences(nodes, graph, state, terms)
    _keep_ordered_tracks(nodes, graph, state, terms)
    _hold_shared_tracks(nodes, graph, state, terms)
    if state.started:
        _leave_present_place(setting, nodes, graph, state, terms, entry, ready)
    enters_when_due = not state.started and _enter_without_waiting(layout, nodes, graph, state, terms)
    nodes["latest_s"][nodes["duration_s"] > nodes["max_duration_s"]] = _MASKED
    if (size := prune(nodes, graph.successors)) < 0:
        raise NoRouteError(max(graph.steps[graph.stages[-size][0]].place, state.events[0]))
    reusable = earlier and earlier.graph is graph and earlier.goal == goal
    past = past_calls(layout.network, state, terms.stand, published, now)
    return TrainModel(
        state,
        terms,
        graph,
        goal,
        nodes,
        size,
        entry,
        stage,
        np.array([] if state.place in graph.shape.waived else list(map(layout.row, held)), NODE_USE),
        earlier.costs
        if earlier and reusable and same_costs(goal, earlier.state, state)
        else cost_terms(layout.network, goal, graph, nodes, state),
        past,
        tuple(releases_of(layout, state, terms, past, now)),
        enters_when_due,
    )


def _graph(setting: Setting, state: TrainState, terms: Terms, earlier: TrainModel | None) -> Graph:
    layout, facts, wrong_line = setting.layout, state.facts, None
    if terms.stand and is_section(state.place):
        leg = layout.leg_after(state.run, call_of(state.place))
        if terms.stand.lane not in leg.section.lines_from(leg.origin.id):
            wrong_line = state.place, int(terms.stand.lane)
    same_way = earlier and earlier.graph.shape[:2] == (state.run, facts.span)
    sites = earlier.graph.sites if earlier and same_way else sites_of(layout, state)
    notices = notices_on(setting.possessions, sites)
    guest_places = terms.guest_places(state.run.key)
    shape = Shape(state.run, facts.span, facts.skipped, terms.waived, guest_places, wrong_line, notices)
    if earlier and earlier.graph.shape == shape:
        return earlier.graph
    return build_graph(layout, setting.possessions, state, shape)


def _entry(setting: Setting, state: TrainState, terms: Terms) -> tuple[Step, tuple[Use, ...], int]:
    """Where the train is, what it holds there, and when its running or its dwell lets it go on."""
    layout, place, stand, run = setting.layout, state.place, terms.stand, state.run
    if stand is None:
        return Step(OUTSIDE), (), setting.now
    if not is_section(place):
        stands = stop_takes_time(layout, state, place) or None
        shared = (one.lag_s for one in terms.in_force if one.dwells and one.second_event == place + 1)
        ready = state.leaves_at(max(state.min_stay_s(place), 1 if stands else 0, *shared))
        uses = (
            ()
            if stand.lane == ANOTHERS_TRACK
            else track_uses(layout, run, layout.site(run, place), stand.lane)
        )
        return Step(place, stand.lane, stands=stands), uses, ready
    leg, line, entered = layout.leg_after(run, call_of(place)), int(stand.lane), state.past[place].time
    rules, blocks = layout.network.rules_at(run.category, leg.section), leg.section.blocks
    pace = pace_at(setting.possessions, rules, leg, line, state.min_stay_s(place), entered)
    stood = stop_takes_time(layout, state, place - 1) and state.past[place - 1].time < entered
    restart_s = layout.network.rules_at(run.category, leg.origin).restart_s if stood else 0
    ahead_s = sum(block_share(pace.run_s, block, blocks) for block in range(stand.block + 1, blocks))
    ready = state.leaves_at(pace.run_s + restart_s) - ahead_s
    return Step(place, line, stand.block, pace=pace), block_uses(layout, state, leg, line, stand.block), ready


def _starting(nodes: Records, graph: Graph, event: int) -> Records:
    """A view of the nodes that begin with an event."""
    span = graph.nodes_starting(event)
    return nodes[span.start : span.stop]


def _raise(column: Records, value: int) -> None:
    np.maximum(column, value, out=column)


def _keep_precedences(nodes: Records, graph: Graph, state: TrainState, terms: Terms) -> None:
    """A constraint from an event in the past is a bound. The store links those from events to come."""
    for one in terms.in_force:
        if one.happened_at is not None:
            _raise(_starting(nodes, graph, one.second_event)["earliest_s"], one.happened_at + one.lag_s)
        if one.dwells and one.second_event - 1 > state.place:
            _raise(_starting(nodes, graph, one.second_event - 1)["duration_s"], one.lag_s)


def _keep_ordered_tracks(nodes: Records, graph: Graph, state: TrainState, terms: Terms) -> None:
    """Of two orders for one call, the later stands."""
    facts = state.facts
    tracks = {
        arrival_at(call): order.track
        for order in facts.orders
        if isinstance(order, FixTrack) and f"order:{order.id}" not in terms.dropped
        if (call := facts.next_call(order.time, order.station, order.call)) is not None
    }
    for place, track in tracks.items():
        for node in graph.nodes_starting(place) if place in state.events else ():
            if graph.steps[node].lane not in (track, ANOTHERS_TRACK):
                nodes[node]["latest_s"] = _MASKED


def _hold_shared_tracks(nodes: Records, graph: Graph, state: TrainState, terms: Terms) -> None:
    """The holder takes a track that serves all. One that starts there takes it before its own time."""
    for shared in terms.sharing:
        place = shared.place_of(state.run.key)
        if shared.holder != state.run.key or place not in state.events:
            continue
        for node in graph.nodes_starting(place):
            if graph.steps[node].lane not in shared.tracks:
                nodes[node]["latest_s"] = _MASKED
            elif place == state.first != (state.facts.expected_arrival or (OUTSIDE,))[0]:
                soonest = max(shared.since, state.not_before)
                nodes[node]["earliest_s"] = min(nodes[node]["earliest_s"], soonest)


def _enter_without_waiting(
    layout: Layout, nodes: Records, graph: Graph, state: TrainState, terms: Terms
) -> bool:
    """Says whether the rule applies."""
    rules = layout.network.rules_at(state.run.category, layout.site(state.run, state.first))
    is_formed = any(one.place_of(state.run.key) == state.first for one in terms.sharing)
    if applies := rules.entry_without_waiting and "entry" not in terms.dropped and not is_formed:
        tracks = _starting(nodes, graph, state.first)
        tracks["latest_s"] = np.minimum(tracks["latest_s"], tracks["earliest_s"])
    return applies


def _leave_present_place(
    setting: Setting, nodes: Records, graph: Graph, state: TrainState, terms: Terms, entry: Step, ready: int
) -> None:
    """A train must be gone before a closure that it is not let off, and may wait even where none is held."""
    layout, place = setting.layout, state.place
    onward = graph.nodes_starting(place + 1)
    blocks_ahead, leaving = (
        nodes[graph.nodes_starting(place).stop : onward.start],
        nodes[onward.start : onward.stop],
    )
    blocks_ahead["ignores_fixed"] = True
    for node in range(graph.nodes_starting(place).stop, onward.start):
        if graph.steps[node].stands is not False:
            nodes[node]["max_duration_s"] = NEVER
    for closed in setting.possessions.closures.get(layout.site(state.run, place), ()):
        if (
            closed.covers(entry.lane)
            and place not in terms.waived
            and f"closure:{closed.id}" not in terms.dropped
        ):
            leaving["latest_s"] = np.minimum(leaving["latest_s"], closed.start)
    if is_section(place):
        _stop_at_next_signal(setting, nodes, graph, state, entry, ready)


def _stop_at_next_signal(
    setting: Setting, nodes: Records, graph: Graph, state: TrainState, entry: Step, ready: int
) -> None:
    """A train on the line brakes for a stop at its block's end, and has to stop to lose more than that."""
    layout, ready = setting.layout, max(ready, state.not_before, setting.now)
    brake_s = layout.network.rules_at(state.run.category, layout.site(state.run, state.place + 1)).brake_s
    following = graph.stages[graph.stage_of[state.place] + entry.block + 1]
    steps = ((node, graph.steps[node]) for node in following)
    stops = {node: step.restarts if step.block else bool(step.stands) for node, step in steps}
    for node, has_stopped in stops.items() if any(stops.values()) else ():
        row = nodes[node]
        if has_stopped:
            row["earliest_s"] = max(row["earliest_s"], ready + brake_s)
        else:
            row["latest_s"] = min(row["latest_s"], max(state.unimpeded[state.place + 1], ready + brake_s))
