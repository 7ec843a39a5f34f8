"""The parts of a working that could be run: all of it, a stretch between turning stations, a diversion."""

from dataclasses import dataclass
from functools import cached_property

from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.numbering import arrival_at, departure_from
from meetpass_engine.recovery.scope import Scope
from meetpass_engine.recovery.ways import Diversion, Ways
from meetpass_engine.recovery.workings import Timing, Working

TURNING_STATIONS = 4
"""A train may be turned at so many stations on each side of a blockage, the nearest ones."""


@dataclass(eq=False)
class Part:
    """A stretch of a working, to be run with one unit."""

    working: Working
    calls: range
    events: dict[int, Timing]
    """From its first departure on. Those of a diversion are numbered along the new way."""
    limit_s: int = NEVER
    """How late it may be."""
    diversion: Diversion | None = None

    @property
    def way(self) -> Working:
        return self.diversion.working if self.diversion else self.working

    @property
    def way_calls(self) -> range:
        return self.way.calls if self.diversion else self.calls

    @property
    def earliest(self) -> int:
        return self.events[departure_from(self.calls[0])].floor

    @property
    def arrival(self) -> Timing:
        return self.events[arrival_at(self.way_calls[-1])]

    @property
    def is_begun(self) -> bool:
        return self.calls[0] in self.working.begun

    @property
    def is_first(self) -> bool:
        return self.calls[0] == self.working.calls[0]

    @property
    def is_last(self) -> bool:
        return self.calls[-1] == self.working.calls[-1]

    @cached_property
    def stops(self) -> list[int]:
        """The calls of its way at which it is to arrive."""
        return [call for call in self.way.stops if call in self.way_calls[1:]]

    @cached_property
    def arrivals(self) -> list[int]:
        """Those of them that are still to come."""
        return [call for call in self.stops if arrival_at(call) not in self.way.past]

    @cached_property
    def latest(self) -> int:
        """The last departure that keeps it within its limit. It is before the earliest if there is none."""
        calls = {*self.arrivals, self.way_calls[-1]}
        arrivals = [(self.events[arrival_at(call)], self.way.run.calls[call].first) for call in calls]
        if any(
            timing.floor == NEVER or timing.floor - planned > self.limit_s for timing, planned in arrivals
        ):
            return -1
        in_time = (planned + self.limit_s - timing.after_s for timing, planned in arrivals)
        return self.earliest if self.is_begun else min(self.arrival.leave_by, *in_time)


def parts_of(scope: Scope, ways: Ways, working: Working) -> list[Part]:
    """Those that can be run in time, and for a train that is bound to run, at least one that it can."""
    has_fleet = scope.diagrams.fleet(working) is not None
    stations = scope.situation.railway.network.by_id
    starts, ends = {working.calls[0]}, {working.calls[-1]}
    for part in scope.situation.facts_of(working.run).parts if has_fleet else ():
        if part[0] in working.calls and part[-1] in working.calls:
            starts.add(part[0])
            ends.add(part[-1])
    # A train is cut only towards what holds it, since a gap anywhere else would cut passengers off twice.
    for place in scope.obstacles.get(working, ()) if has_fleet else ():
        beyond = _turning_calls(scope, working, [call for call in working.calls if arrival_at(call) > place])
        starts.update(beyond)
        ends.update(
            _turning_calls(scope, working, [call for call in working.calls if arrival_at(call) < place][::-1])
        )
        # A train that is past its last turning station ends where it can. Failing that, it has to go through.
        # It may then come at any time, so it must not end where it would leave no track for other trains.
        loops = [call for call in beyond if len(stations[working.station(call)].tracks) > 1]
        for last_resort in (_not_forbidden(scope, working, place), loops):
            ends.update(last_resort if _is_trapped(working, place, ends) else ())
    parts: list[Part] = []
    for first in sorted(starts - {working.calls[-1]}):
        bound_to = working.begun.get(first)
        if bound_to is None and working.is_bound_to_leave(first):
            continue
        now = scope.soonest if bound_to is None else scope.now
        events = working.passage(first, now, scope.blockages)
        lasts = [last for last in sorted(ends) if last >= (bound_to or first + 1)]
        limit_s = _limit_s(scope, working, first, events, lasts[0]) if has_fleet else NEVER
        found = [Part(working, range(first, last + 1), events, limit_s) for last in lasts]
        if first == working.calls[0] and (diversion := ways.diversion(working)):
            diverted = diversion.working.passage(first, now, scope.blockages)
            if not any(timing.awaited for timing in diverted.values()):
                found.append(Part(working, working.calls, diverted, limit_s, diversion))
        least = found[0] if bound_to or not has_fleet else None
        parts += (part for part in found if part is least or part.earliest <= part.latest)
    return parts


def _limit_s(scope: Scope, working: Working, first: int, events: dict[int, Timing], bound_to: int) -> int:
    """The limit on delay. It starts anew for a train that is already beyond it, and cannot help that."""
    free = working.passage(first, 0, None)
    times = [(free[arrival_at(call)].floor, call) for call in working.calls if call > first]
    times += [(events[arrival_at(bound_to)].floor, bound_to)] if first in working.begun else []
    coming = ((time, call) for time, call in times if arrival_at(call) not in working.past and time < NEVER)
    own_s = max((time - working.run.calls[call].first for time, call in coming), default=0)
    return scope.options.max_delay_s + (own_s if own_s > scope.options.max_delay_s else 0)


def _is_trapped(working: Working, place: int, ends: set[int]) -> bool:
    """Whether a train under way can end nowhere short of a place."""
    return any(
        arrival_at(first) < place and not any(bound_to <= end and arrival_at(end) < place for end in ends)
        for first, bound_to in working.begun.items()
    )


def _not_forbidden(scope: Scope, working: Working, place: int) -> list[int]:
    stations = scope.situation.railway.network.by_id
    before = (call for call in working.calls[1:] if arrival_at(call) < place)
    return [call for call in before if stations[working.station(call)].turns is not False][-1:]


def _turning_calls(scope: Scope, working: Working, side: list[int]) -> list[int]:
    """The nearest at which a train can turn, of the calls on one side of a blockage, from there outward."""
    nearest = next((call for call in side if working.serves(call)), None)
    return [call for call in side if _can_turn(scope, working, call, call == nearest)][:TURNING_STATIONS]


def _can_turn(scope: Scope, working: Working, call: int, is_nearest: bool) -> bool:
    """Unless the network says, a train can turn at a stop with a second track, or where the line now ends."""
    station = scope.situation.railway.network.by_id[working.station(call)]
    if station.turns is not None:
        return station.turns
    return working.serves(call) and (len(station.tracks) > 1 or is_nearest or station.id in scope.termini)
