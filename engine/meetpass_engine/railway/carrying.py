"""Takes a situation apart into events, and rewrites them for a changed railway. Not public."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from meetpass_engine.errors import InputError
from meetpass_engine.railway import validation
from meetpass_engine.railway.events import Closure, Event, ExtraTrain, Precedence, Restriction
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.stretches import line_on
from meetpass_engine.railway.timetable import Run, day_start

_CALL_FIELDS = ("arrival_at", "starts_at", "ends_at", "skips", "gaps")


class Rebuilding(NamedTuple):
    """A change from one network to another. The old one may be unknown."""

    old: Network | None
    new: Network

    def carried(self, event: Event, runs: tuple[Run | None, Run | None], other: Run | None) -> Event:
        """`runs` are its train's old and new run, and `other` is the new run of a second train.

        What cannot be rewritten is left as it is, to be refused with its own reason.
        """
        if isinstance(event, Closure | Restriction):
            return self._notice(event)
        if isinstance(event, Precedence):
            return self._precedence(event, other)
        before, after = runs
        if after is None:
            return event
        changes: dict[str, Any] = {
            name: self._calls(getattr(event, name), before, after)
            for name in _CALL_FIELDS
            if before and hasattr(event, name)
        }
        if (call := getattr(event, "call", None)) is not None:
            changes["call"] = self._call(call, getattr(event, "station", None), before, after)
        return replace(event, **changes)

    def _notice(self, notice: Closure | Restriction) -> Event:
        place = notice.place
        if place is None or place.to is None or not (way := self._way(place.station, *notice.via, place.to)):
            return notice
        if len(way) > 2:
            return replace(notice, place=Place(way[0], way[-1], place.track), via=way[1:-1])
        line = line_on(self.new.section(*way), way[0], place.track)
        return replace(notice, place=Place(way[0], way[1], line), via=())

    def _precedence(self, order: Precedence, other: Run | None) -> Precedence:
        """Of a section that is split, the part by which the second train enters it is the one to keep."""
        way = self._way(*order.section)
        parts = [set(leg) for leg in pairwise(way)]
        for leg in pairwise(call.station for call in other.calls) if other else ():
            if set(leg) in parts:
                return replace(order, section=leg)
        return order

    def _way(self, *stations: str) -> tuple[str, ...]:
        """The stations in the new network along a way in the old one. Empty if the line is not there."""
        ends = (self._kept(stations[0], stations[1]), *stations[1:-1], self._kept(stations[-1], stations[-2]))
        if ends[0] is None or ends[-1] is None:
            return ()
        kept = [station.id for name in ends if name and (station := self.new.find_station(name))]
        way = kept[:1]
        for start, end in pairwise(kept):
            if not (between := self._leg(start, end)):
                return ()
            way += between[1:]
        return tuple(way)

    def _kept(self, station: str, behind: str) -> str | None:
        """The station or, if it was a halt that has gone, the first one beyond it that is still there."""
        passed = {behind}
        while self.new.find_station(station) is None:
            passed.add(station)
            onward = self.old.neighbours.get(station, {}).keys() - passed if self.old else set()
            if len(onward) != 1:
                return None
            (station,) = onward
        return station

    def _leg(self, start: str, end: str) -> tuple[str, ...]:
        """Only new stations can have come between two neighbours. Any other way is another line."""
        if start == end or end in self.new.neighbours[start]:
            return (start, end) if start != end else ()
        known = {name for name in self.new.by_id if name not in (start, end) and not self._is_new(name)}
        avoided = {section for name in known for section in self.new.neighbours[name].values()}
        try:
            return self.new.route(start, end, avoided)
        except InputError:
            return ()

    def _is_new(self, station: str) -> bool:
        """Without the old network, any station on plain line may be."""
        if self.old is None:
            return len(self.new.neighbours[station]) == 2
        return self.old.find_station(station) is None

    def _calls(self, named: Any, before: Run, after: Run) -> Any:
        """Calls that are named by index, alone or in tuples. One that has gone is named by its station."""
        if isinstance(named, tuple):
            return tuple(self._calls(one, before, after) for one in named)
        if not isinstance(named, int) or named >= len(before.calls):
            return named
        call = self._call(named, None, before, after)
        return before.calls[named].station if call is None else call

    def _call(self, call: int, station: str | None, before: Run | None, after: Run) -> int | None:
        """The index of the same visit to the same station."""
        if before is None or call >= len(before.calls):
            return call if station is None or call in after.visits(station) else None
        station = before.calls[call].station
        found = self.new.find_station(station)
        visits, visit = after.visits(found.id) if found else [], before.visits(station).index(call)
        return visits[visit] if visit < len(visits) else None


def events_of(facts: RunFacts, aside: list[Any], railway: Railway) -> Iterator[Event]:
    """A run's events, with what was overruled or taken back (`aside`) before what stands in its place.

    Reports come after the creation of their run, and before its withdrawal.
    """
    extras = [message for message in (*aside, facts.extra) if isinstance(message, ExtraTrain)]
    for extra in extras:
        if not extra.calls and railway.run(facts.run.key) is None:
            zero = day_start(facts.run.key.date, railway.network.timezone)
            yield replace(extra, calls=validation.shifted(facts.run.train.calls, zero))
        if facts.exists or extra is not facts.extra:
            yield extra
    yield from facts.positions
    yield from (message for message in aside if not isinstance(message, ExtraTrain))
    yield from filter(None, (facts.sighting, facts.delay, facts.cleared, facts.cancellation))
    yield from facts.platform_changes
    if facts.extra and not facts.exists:
        yield facts.extra
