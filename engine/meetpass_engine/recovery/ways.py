"""Ways that no timetabled train takes: diversions round a blockage, and empty runs."""

from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from statistics import median_high
from typing import NamedTuple

from meetpass_engine.errors import InputError
from meetpass_engine.railway import validation
from meetpass_engine.railway.events import ExtraTrain
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Section
from meetpass_engine.railway.numbering import call_of, departure_from, is_section
from meetpass_engine.railway.timetable import Call, Run, RunCall
from meetpass_engine.recovery.scope import Scope
from meetpass_engine.recovery.workings import Working


class Diversion(NamedTuple):
    """A working by another way, which is the same as its own up to the call `junction`."""

    event: ExtraTrain
    working: Working
    junction: int
    via: tuple[str, ...]
    """The stations of the other way, with the junctions at both ends."""


class Ways:
    """Times a train over any way, by the running times that the day's timetable has on each section."""

    def __init__(self, scope: Scope) -> None:
        self._scope, self._railway = scope, scope.situation.railway
        self._timetabled: dict[Section, dict[str, list[int]]] = {}
        for date in {working.key.date for working in scope.workings}:
            for run in self._railway.runs_on(date):
                for left, reached in pairwise(run.calls):
                    section = self._railway.network.neighbours[left.station][reached.station]
                    by_category = self._timetabled.setdefault(section, {})
                    by_category.setdefault(run.category, []).append(reached.min_run_s)

    def diversion(self, working: Working) -> Diversion | None:
        """The shortest way round all that holds a working. A run that has been cut is not diverted."""
        run, places = working.run, sorted(self._scope.obstacles.get(working, ()))
        if not places or working.facts.cancellation or working.facts.is_stopped:
            return None
        if self._scope.situation.facts_of(run).parts != (working.calls,):
            return None
        before, after = call_of(places[0] - 1 + is_section(places[0])), call_of(places[-1]) + 1
        if before < 0 or after >= len(run.calls) or run.calls[before].station == run.calls[after].station:
            return None
        shut = [section for place in places for section in self._scope.blockages.sections_at(run, place)]
        try:
            way = list(self._railway.network.route(run.calls[before].station, run.calls[after].station, shut))
        except InputError:
            return None
        # The way begins by going back to a junction, and ends by coming back from one.
        while before > 0 and len(way) > 2 and way[1] == run.calls[before - 1].station:
            way, before = way[1:], before - 1
        while after + 1 < len(run.calls) and len(way) > 2 and way[-2] == run.calls[after + 1].station:
            way, after = way[:-1], after + 1
        if working.is_bound_to_leave(before) or (runs_s := self._runs_s(run, way)) is None:
            return None
        calls = (
            *map(_as_row, run.calls[: before + 1]),
            *(
                Call(name, stop="pass", min_run_s=run_s)
                for name, run_s in zip(way[1:-1], runs_s, strict=False)
            ),
            replace(_as_row(run.calls[after]), min_run_s=runs_s[-1]),
            *map(_as_row, run.calls[after + 1 :]),
        )
        event = ExtraTrain(
            train=run.key.train, date=run.key.date, time=self._scope.now, calls=calls, category=run.category
        )
        if (other := self._run_of(event)) is None:
            return None
        past, floors = (
            {event: time for event, time in times.items() if event <= departure_from(before)}
            for times in (working.past, working.floors)
        )
        facts = RunFacts(other, orders=working.facts.orders)
        return Diversion(
            event, Working(facts, range(len(other.calls)), past, floors, working.begun), before, tuple(way)
        )

    def nearest(self, origin: str, among: Container[str], count: int) -> list[str]:
        """Up to so many other stations, by the number of sections to them."""
        reached = [origin]
        for station in reached:
            reached += (one for one in self._railway.network.neighbours[station] if one not in reached)
            if len(found := [one for one in reached[1:] if one in among]) >= count:
                break
        return found[:count]

    def empty_run(self, like: Run, origin: str, destination: str) -> Working | None:
        """A unit's run by the shortest way, from now. None if a running time is not known."""
        try:
            way = self._railway.network.route(origin, destination)
        except InputError:
            return None
        if (runs_s := self._runs_s(like, way)) is None:
            return None
        *passing, arrival = list(accumulate(runs_s, initial=self._scope.now))[1:]
        calls = (
            Call(origin, None, self._scope.now, "operational"),
            *(
                Call(name, time, time, "pass", None, run_s)
                for name, time, run_s in zip(way[1:], passing, runs_s, strict=False)
            ),
            Call(destination, arrival, None, "operational", None, runs_s[-1]),
        )
        event = ExtraTrain(
            train=f"E{like.key.train}",
            date=like.key.date,
            time=self._scope.now,
            calls=calls,
            category=like.category,
            provisional=True,
        )
        run = self._run_of(event)
        return Working(RunFacts(run, extra=event), range(len(run.calls))) if run else None

    def _run_of(self, event: ExtraTrain) -> Run | None:
        assert event.date
        try:
            train = validation.extra_train(event, event.date, self._railway.network.timezone, self._railway)
            return self._railway.make_run(train, event.date)
        except InputError:
            return None

    def _runs_s(self, run: Run, way: Sequence[str]) -> list[int] | None:
        network = self._railway.network
        runs_s = [self._run_s(run, network.neighbours[one][other]) for one, other in pairwise(way)]
        return None if None in runs_s else [run_s or 0 for run_s in runs_s]

    def _run_s(self, run: Run, section: Section) -> int | None:
        """As its own category runs there, or else as the slowest does, or else by speed and length."""
        if timetabled := self._timetabled.get(section):
            own = timetabled.get(run.category)
            return median_high(own) if own else max(map(median_high, timetabled.values()))
        network = self._railway.network
        speeds = (section.speed_kmh, run.train.speed_kmh or network.category(run.category).speed_kmh)
        speed_kmh = min(filter(None, speeds), default=None) or _usual_kmh(self._scope, run)
        return round(3600 * section.length_km / speed_kmh) if section.length_km and speed_kmh else None


def _usual_kmh(scope: Scope, run: Run) -> float | None:
    neighbours = scope.situation.railway.network.neighbours
    known = [
        (length_km, reached.min_run_s)
        for left, reached in pairwise(run.calls)
        if (length_km := neighbours[left.station][reached.station].length_km) and reached.min_run_s
    ]
    return 3600 * sum(km for km, _ in known) / sum(run_s for _, run_s in known) if known else None


def _as_row(call: RunCall) -> Call:
    return Call(
        call.station,
        call.arrival,
        call.departure,
        call.stop,
        call.track,
        call.min_run_s or None,
        call.min_dwell_s,
        call.stop_id,
        call.sequence,
    )
