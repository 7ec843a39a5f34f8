"""Builds a train's graph, with a method for each rule that shapes it."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from meetpass_engine.problem.model import NEVER, Use
from meetpass_engine.railway.network import Section, Track
from meetpass_engine.railway.numbering import OUTSIDE, call_of, is_departure, is_section
from meetpass_engine.railway.rules import Rules
from meetpass_engine.railway.timetable import Run
from meetpass_engine.search.kernels.layout import NODE, NODE_USE, NONE
from meetpass_engine.translate.graph import ANOTHERS_TRACK, Graph, Shape, Step, connects
from meetpass_engine.translate.layout import Lane, Layout, Leg, Site
from meetpass_engine.translate.paces import Pace, block_share, paces
from meetpass_engine.translate.possessions import Possessions
from meetpass_engine.translate.state import TrainState

_step = lru_cache(1 << 16)(Step)
"""Trains share equal steps, which spares memory and the garbage collector."""


class _Node(NamedTuple):
    step: Step
    duration_s: int = 0
    uses: tuple[Use, ...] = ()
    max_duration_s: int = NEVER
    earliest: int = 0
    latest: int = NEVER
    is_refuge: bool = False
    is_stop: bool = False


def notices_on(possessions: Possessions, sites: frozenset[Site]) -> tuple[object, ...]:
    """What gives a train other paces on its way."""
    slowing = (rule for site, rules in possessions.restrictions.items() if site in sites for rule in rules)
    diverting = (
        closed
        for site, periods in possessions.closures.items()
        if site in sites and isinstance(site, Section) and site.tracks > 1
        for closed in periods
        if closed.place.track
    )
    return (*slowing, *diverting)


def sites_of(layout: Layout, state: TrainState) -> frozenset[Site]:
    return frozenset(layout.site(state.run, place) for place in range(state.first, state.final_arrival + 1))


def stop_takes_time(layout: Layout, state: TrainState, place: int) -> bool:
    """Whether a stop at a station is unplanned, and takes extra time to brake for or restart from."""
    call, run = call_of(place), state.run
    if place in (state.first, state.final_arrival):
        return False
    if run.calls[call].stop != "pass" and call not in state.facts.skipped:
        return False
    rules = layout.network.rules_at(run.category, layout.site(run, place))
    return bool(rules.brake_s or rules.restart_s)


def block_uses(layout: Layout, state: TrainState, leg: Leg, line: int, block: int) -> tuple[Use, ...]:
    """What a train holds while it is in a block. The block itself comes first."""
    run = state.run
    return layout.in_block(run.category, leg, line, block), *layout.separated(run.key.train, leg.section)


def track_uses(layout: Layout, run: Run, station: Site, track: Lane) -> tuple[Use, ...]:
    """What a train holds while it is on a station track. The track itself comes first."""
    return layout.on_track(run.category, station, track), *layout.overhanging(run.length_m, station, track)


def spare_s(run: Run, place: int, run_s: int) -> int:
    """By how much the timetable lets a train run slower over a section than it can."""
    left, reached = run.calls[call_of(place) : call_of(place) + 2]
    return max(0, reached.first - left.last - run_s)


def build_graph(layout: Layout, possessions: Possessions, state: TrainState, shape: Shape) -> Graph:
    """The graph of a whole run. Of `state`, only what `shape` names is read."""
    stages = [[_Node(Step(OUTSIDE), is_refuge=True)], *_Stages(layout, possessions, state, shape)]
    stages.append([_Node(Step(state.last if is_departure(state.last) else OUTSIDE), is_refuge=True)])
    ends = np.cumsum([len(stage) for stage in stages]).tolist()
    ranges = [range(start, end) for start, end in pairwise([0, *ends])]
    dues = {event: state.planned(event) for event in state.stops}
    rows, successors, uses = [], list[int](), list[tuple[int, ...]]()
    for number, stage in enumerate(stages):
        onward = (
            list(zip(ranges[number + 1], stages[number + 1], strict=True)) if stage is not stages[-1] else []
        )
        for step, duration_s, held, max_duration_s, earliest, latest, is_refuge, is_stop in stage:
            first_successor, first_use = len(successors), len(uses)
            successors += [index for index, node in onward if connects(layout, shape, step, node.step)]
            uses += () if step.place in shape.waived else map(layout.row, held)
            spans = first_successor, len(successors), first_use, len(uses)
            due = dues.get(step.place, NEVER)
            flags = False, is_refuge, False, step.pace is not None, is_stop
            rows.append((duration_s, max_duration_s, earliest, latest, due, *spans, number, NONE, *flags))
    steps = [node.step for stage in stages for node in stage]
    events = [OUTSIDE if step.block else step.place for step in steps]
    stage_of = {events[nodes[0]]: n for n, nodes in enumerate(ranges) if events[nodes[0]] != OUTSIDE}
    stage_of[state.final_arrival + 1] = len(ranges) - 1
    return Graph(
        layout,
        shape,
        np.array(rows, NODE),
        np.array(successors, np.int32),
        np.array(uses, NODE_USE),
        steps,
        np.array(events, np.int32),
        ranges,
        stage_of,
        sites_of(layout, state),
    )


class _Stages:
    """The stages of a run from its first station to its last."""

    def __init__(self, layout: Layout, possessions: Possessions, state: TrainState, shape: Shape) -> None:
        self.layout, self.possessions, self.state, self.shape = layout, possessions, state, shape
        self.run, self.category = state.run, state.run.category

    def __iter__(self) -> Iterator[list[_Node]]:
        lines: Sequence[int] = ()
        for place in range(self.state.first, self.state.final_arrival + 1):
            if not is_section(place):
                yield list(self._tracks(place, lines))
                continue
            leg, wrong = self.layout.leg_after(self.run, call_of(place)), self.shape.wrong_line
            taken = wrong[1] if wrong and wrong[0] == place else None
            run_s = self.state.min_stay_s(place)
            choices = list(paces(self.possessions, self._rules(leg.section), leg, run_s, taken))
            lines = sorted({pace.line for pace in choices})
            for block in range(leg.section.blocks):
                yield [node for pace in choices for node in self._block(place, leg, pace, block)]

    def _rules(self, *sites: Site) -> Rules:
        return self.layout.network.rules_at(self.category, *sites)

    def _stops(self, place: int) -> Sequence[bool | None]:
        """The choices of stopping at a station, where that makes a difference to running times."""
        return (False, True) if stop_takes_time(self.layout, self.state, place) else (None,)

    def _tracks(self, place: int, lines: Sequence[int]) -> Iterator[_Node]:
        """A choice of tracks. A train too long for one may run through it, but waits at the home signal."""
        state, is_guest = self.state, place in self.shape.guest_places
        station = self.layout.network.by_id[self.run.calls[call_of(place)].station]
        dwell_s, is_stop = state.min_stay_s(place), state.serves(call_of(place))
        is_refuge = len(station.tracks) > 1 and (place != state.first or state.has_first_arrival)
        for stands, (arriving, lines_in) in product(self._stops(place), self._approaches(place, lines)):
            for track in (Track(ANOTHERS_TRACK),) if is_guest else station.tracks:
                too_long = track.is_too_short(self.run.length_m)
                yield _Node(
                    _step(place, track.id, 0, stands, False, None, lines_in),
                    # A stop lasts at least a second: the plan shows one by that alone.
                    max(dwell_s, 1 if stands and not too_long else 0),
                    (*(() if is_guest else track_uses(self.layout, self.run, station, track.id)), *arriving),
                    0 if too_long or stands is False else NEVER,
                    is_refuge=is_refuge or is_guest,
                    is_stop=is_stop,
                )

    def _approaches(self, place: int, lines: Sequence[int]) -> list[tuple[tuple[Use, ...], tuple[int, ...]]]:
        """What an arrival takes, and from which lines, if that is not the same for all."""
        if place == self.state.first or place - 1 in self.shape.waived:
            return [((), ())]
        leg = self.layout.leg_after(self.run, call_of(place - 1))
        path = self.run.path_through(call_of(place))
        taken = {line: self.layout.arriving(self.category, leg, line, path) for line in lines}
        if len(set(taken.values())) == 1:
            return [(taken[lines[0]], ())]
        return [(uses, (line,)) for line, uses in taken.items()]

    def _block(self, place: int, leg: Leg, pace: Pace, block: int) -> Iterator[_Node]:
        """One block at one pace. It has the time to restart from a stop before it, and to brake after.

        Where a stop at its end would take time, a train that makes none may only run as slowly as scheduled.
        """
        blocks, slack_s = leg.section.blocks, self._slack_s(place, leg, pace)
        uses = block_uses(self.layout, self.state, leg, pace.line, block)
        if block == 0 and place - 1 not in self.shape.waived:
            uses += self.layout.departing(
                self.category, leg, pace.line, self.run.path_through(call_of(place))
            )
        window = (pace.earliest, pace.latest) if block == 0 else (0, NEVER)
        ahead, least_s = self._rules(leg.destination), block_share(pace.run_s, block, blocks)
        signal = (False, True) if slack_s is None and (ahead.brake_s or ahead.restart_s) else (None,)
        for stood in signal if block else self._stops(place - 1):
            for stands in signal if block < blocks - 1 else self._stops(place + 1):
                run_s = least_s + ((ahead if block else self._rules(leg.origin)).restart_s if stood else 0)
                run_s += ahead.brake_s if stands else 0
                longest_s = NEVER if slack_s is None else run_s + block_share(slack_s, block, blocks)
                if stands is False and slack_s is None:
                    slowest_s = least_s + block_share(spare_s(self.run, place, pace.run_s), block, blocks)
                    longest_s = max(run_s, slowest_s)
                step = _step(place, pace.line, block, stands, bool(stood), pace)
                yield _Node(step, run_s, uses, longest_s, *window)

    def _slack_s(self, place: int, leg: Leg, pace: Pace) -> int | None:
        """Where a train may not be held, how much slower than its minimum it may run."""
        if not self._rules(leg.section).no_hold:
            return None
        restart_s = self._rules(leg.origin).restart_s if any(self._stops(place - 1)) else 0
        brake_s = self._rules(leg.destination).brake_s if any(self._stops(place + 1)) else 0
        return spare_s(self.run, place, pace.run_s + restart_s + brake_s)
