"""The circulation of units, as a network in space and time.

Units wait in pools at the stations. A path takes one from a pool and brings it to another: a part of a
working at one departure time, or an empty run. What is left in the end has to meet the timetable's needs.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.numbering import arrival_at, departure_from
from meetpass_engine.railway.timetable import DAY_S
from meetpass_engine.recovery.diagrams import Handover
from meetpass_engine.recovery.parts import Part, parts_of
from meetpass_engine.recovery.scope import Scope
from meetpass_engine.recovery.ways import Ways
from meetpass_engine.recovery.workings import Working

_DEPARTURES = 6
"""A part is offered with at most so many later departures, to wait for a unit."""
_ROUNDS = 3
"""Such a wait is followed through so many turns of a unit."""
_EMPTY_STEP_S = 600
"""Empty runs between two stations are offered about so far apart."""
_STABLED_STEP_S = 1800
"""The same for units in sidings, which are in no one's way."""
_EMPTY_IN_A_ROW = 3
_EMPTY_DEPOTS = 3
"""A unit may run empty to one of the nearest so many stations where units are stabled."""


class Pool(NamedTuple):
    """The units of one fleet at a station."""

    station: str
    fleet: Hashable
    is_stabled: bool
    """They can wait off the running lines, as between two timetabled trains. If not, each takes a track."""


@dataclass(eq=False)
class Path:
    """A part, or an empty run, at one time."""

    part: Part
    leaves: int
    source: Pool | None
    sink: Pool | None
    """None where a train has its own unit, or never arrives."""
    stand_s: int
    """From its arrival until its unit is ready for more."""

    @property
    def is_empty(self) -> bool:
        """Whether it is a new empty run."""
        return self.part.working.is_empty_run and not self.part.is_begun

    @property
    def arrives(self) -> int:
        return self.part.arrival.given(self.leaves)

    @property
    def ready(self) -> int:
        return self.arrives + self.stand_s

    def delay_s(self, call: int) -> int:
        """At a call of its way, if no other train holds it up. `NEVER` if it does not get there."""
        time = self.part.events[arrival_at(call)].given(self.leaves)
        return NEVER if time == NEVER else max(0, time - self.part.way.run.calls[call].first)


@dataclass(eq=False)
class Unit:
    """The unit that is to start a working, where that does not come from another working in scope."""

    working: Working
    sink: Pool
    ready: int
    handover: Handover | None


@dataclass(eq=False)
class Need:
    """The timetable's need for the unit that a working was to leave at its last station."""

    working: Working
    source: Pool
    leaves: int
    """`NEVER` if the unit's day is over."""
    price_s: float
    handover: Handover | None


@dataclass
class Circulation:
    """The arcs, the sources and the sinks of the network."""

    scope: Scope
    paths: list[Path] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    needs: list[Need] = field(default_factory=list)


def circulation_of(scope: Scope, pause: Callable[[], object]) -> Circulation:
    """`pause` is called between small steps, so that the caller can give way to other work."""
    return _Builder(scope, pause).built


class _Builder:
    def __init__(self, scope: Scope, pause: Callable[[], object]) -> None:
        self._scope, self._diagrams, self._ways = scope, scope.diagrams, Ways(scope)
        timetabled = [one for one in scope.workings if self._has_fleet(one) and not one.is_empty_run]
        held = (one for one in timetabled if one in scope.obstacles)
        self._depots = {
            (one.station(one.calls[end]), self._diagrams.fleet(one)): one for one in held for end in (0, -1)
        }
        """Where the held trains start and end, units can be stabled. Each has a working of its fleet."""
        self.built = built = Circulation(scope)
        built.units = list(filter(None, map(self._unit, timetabled)))
        self._parts: list[Part] = []
        for working in scope.workings:
            self._parts += parts_of(scope, self._ways, working)
            pause()
        built.needs = list(filter(None, map(self._need, timetabled))) if scope.has_end else []
        self._empty_ways: dict[Pool, list[list[Part]]] = {}
        for _ in range(_ROUNDS + 1):
            ready: dict[Pool, set[int]] = {}
            givers: list[Unit | Path] = [*built.units, *built.paths]
            for giver in givers:
                if giver.sink:
                    ready.setdefault(giver.sink, set()).add(giver.ready)
            built.paths = [*self._paths(ready), *self._empty_runs(ready, pause)]

    def _has_fleet(self, working: Working) -> bool:
        return self._diagrams.fleet(working) is not None

    def _pool(self, working: Working, call: int) -> Pool:
        place = working.station(call), self._diagrams.fleet(working)
        is_own = call in (working.calls[0], working.calls[-1]) and not working.is_empty_run
        return Pool(*place, is_own or place in self._depots)

    def _unit(self, working: Working) -> Unit | None:
        handover, ready = self._diagrams.into.get(working), 0
        if handover and handover.giver in self._scope.workings:
            return None
        if handover:
            giver, now = handover.giver, self._scope.now
            events = giver.passage(max(giver.begun, default=giver.calls[0]), now, self._scope.blockages)
            # The planner holds no train for a unit that is only inferred to form it.
            is_known = handover.is_stated and not giver.is_lost
            ready = (events[arrival_at(giver.calls[-1])].floor if is_known else giver.end) + handover.min_s
        has_failed = not working.begun and working.floors.get(departure_from(working.calls[0])) == NEVER
        pool = self._pool(working, working.calls[0])
        return None if ready >= NEVER or has_failed else Unit(working, pool, ready, handover)

    def _need(self, working: Working) -> Need | None:
        options, handover = self._scope.options, self._diagrams.out_of.get(working)
        pool = self._pool(working, working.calls[-1])
        if handover is None:
            return Need(working, pool, NEVER, options.misplaced_unit_s, None)
        if (taker := handover.taker) in self._scope.workings:
            return None
        # Its own unit will do even if it is late.
        own = (part.arrival.floor for part in self._parts if part.working is working and part.is_last)
        leaves = max(taker.start, min((time + handover.min_s for time in own if time < NEVER), default=0))
        return Need(
            working, pool, leaves, options.lost_call_s * taker.facts.weight * len(taker.stops), handover
        )

    def _paths(self, ready: dict[Pool, set[int]]) -> Iterator[Path]:
        for part in self._parts:
            working, (first, last) = part.working, (part.calls[0], part.calls[-1])
            if not self._has_fleet(working):
                yield Path(part, part.earliest, None, None, 0)
                continue
            source, sink = self._pool(working, first), self._pool(working, last)
            handover = self._diagrams.out_of.get(working) if part.is_last else None
            stand_s = (
                handover.min_s if handover else self._diagrams.turn_s(working.run.category, sink.station)
            )
            later = sorted(time for time in ready.get(source, ()) if part.earliest < time <= part.latest)
            step_s = (part.latest - part.earliest) // _DEPARTURES if len(later) > _DEPARTURES else 0
            for leaves in (part.earliest, *_thinned(later, step_s)):
                yield Path(part, leaves, source, sink if part.arrival.floor < NEVER else None, stand_s)

    def _empty_runs(self, ready: dict[Pool, set[int]], pause: Callable[[], object]) -> Iterator[Path]:
        for source, times in ready.items() if self._scope.options.empty_run_s is not None else ():
            if source not in self._empty_ways:
                self._empty_ways[source] = self._nearest_depots(source)
                pause()
            step_s = _STABLED_STEP_S if source.is_stabled else _EMPTY_STEP_S
            wished = _thinned(sorted(max(time, self._scope.soonest) for time in times), step_s)
            for parts in self._empty_ways[source]:
                working = parts[0].working
                sink = Pool(working.station(working.calls[-1]), source.fleet, True)
                stand_s = self._diagrams.turn_s(working.run.category, sink.station)
                # Besides a departure for each unit, a few after it: several units may be waiting by then.
                clear = {leaves for time in wished for leaves, _ in _clear_from(parts, time)}
                later = (time + number * step_s for time in clear for number in range(_EMPTY_IN_A_ROW))
                last = -NEVER
                for leaves, part in sorted(
                    {one for time in later for one in _clear_from(parts, time)}, key=lambda one: one[0]
                ):
                    if leaves in clear or leaves >= last + step_s:
                        yield Path(part, last := leaves, source, sink, stand_s)

    def _nearest_depots(self, source: Pool) -> list[list[Part]]:
        """For each, the empty run there: a part for every period in which no blockage is in its way."""
        scope, found = self._scope, []
        depots = {station: like for (station, fleet), like in self._depots.items() if fleet == source.fleet}
        for depot in self._ways.nearest(source.station, depots, _EMPTY_DEPOTS):
            if working := self._ways.empty_run(depots[depot].run, source.station, depot):
                parts, leaves = [], scope.soonest
                while leaves < scope.soonest + DAY_S:
                    part = Part(working, working.calls, working.passage(0, leaves, scope.blockages))
                    if (clear := part.arrival.floor - part.arrival.after_s) > leaves:
                        leaves = clear
                    else:
                        parts.append(part)
                        leaves = part.arrival.leave_by + 1
                found += [parts] if parts else []
        return found


def _clear_from(parts: list[Part], time: int) -> list[tuple[int, Part]]:
    """The first departure from an instant on that has a clear way, if there is any, with its part."""
    return [(max(time, part.earliest), part) for part in parts if time <= part.arrival.leave_by][:1]


def _thinned(times: list[int], step_s: int) -> list[int]:
    """Of sorted instants, the last of each group that lies within a step."""
    kept: list[int] = []
    since = -NEVER
    for time in times:
        if time - since > step_s:
            kept.append(time)
            since = time
        kept[-1] = time
    return kept
