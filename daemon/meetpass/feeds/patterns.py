"""Runs that a feed defines itself: extra trains, and changes of route or timetable."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import dropwhile, groupby

from meetpass.feeds.matching import is_known_to_feeds, match_calls, names_in, trip_start_s
from meetpass.feeds.reports import StopReport, Timing, TripReport
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import DAY_S, Call, Run, RunCall, day_start
from meetpass_engine.railway.validation import shifted

_RETIMED_S = 120
"""A planned time that differs by less is taken to be the same one, rounded another way."""


def calls_defined(railway: Railway, report: TripReport, *, with_tracks: bool = False) -> tuple[Call, ...]:
    """The calls, in instants, of the report's longest stretch within the network. Empty if it has none."""
    if report.copy_of is not None:
        return _copied(railway, report)
    calls = _listed(railway, report)
    return _levelled(calls if with_tracks else [replace(call, track=None) for call in calls])


def calls_revised(railway: Railway, report: TripReport, facts: RunFacts, time: int) -> tuple[Call, ...]:
    """The same for a run that exists. It keeps its tracks, and the calls that the report need not list."""
    run, listed = facts.run, _listed(railway, report)
    if not listed:
        return ()
    first, last = (_visit(run, call) for call in (listed[0], listed[-1]))
    passed = (max(facts.reported, default=-1) + 2) // 2
    if facts.extra and facts.extra.calls:
        passed = max(passed, sum(call.last <= time for call in run.calls))
    head = run.calls[: passed if first is None else first] if passed or not report.whole else ()
    tail = () if report.whole or last is None else run.calls[last + 1 :]
    tracks = {call.station: call.track for call in run.calls}
    listed = [replace(call, track=tracks.get(call.station)) for call in listed]
    return _levelled([*_rows(head), *listed, *_rows(tail)])


def is_same_timetable(calls: Sequence[Call], others: Sequence[Call]) -> bool:
    def rows(of: Sequence[Call]) -> list[object]:
        return [(call.station, call.arrival_s, call.departure_s, call.stop) for call in of]

    return rows(calls) == rows(others)


def category_of(railway: Railway, report: TripReport) -> str:
    wanted = report.category.casefold()
    return next((name for name in railway.network.categories if name.casefold() == wanted), "")


def follows(railway: Railway, report: TripReport, run: Run, time: int, *, in_part: bool = False) -> bool:
    """Whether the report has the run's stops and planned times, so that it needs no run of its own.

    With `in_part`, it may lack the calls that are past and, unless it is whole, the first and last ones.
    """
    names = names_in(railway)
    calls = match_calls(names, run, report.stops, time)
    matched = [position for position, call in enumerate(calls) if call is not None]
    if not matched:
        return False
    needed = range(len(run.calls))
    if in_part:
        first, last = calls[matched[0]] or 0, calls[matched[-1]] or 0
        has_begun = run.start <= time or not report.whole
        needed = range(first if has_begun else 0, len(run.calls) if report.whole else last)
    if any(is_known_to_feeds(run.calls[index]) and index not in calls for index in needed):
        return False
    for position, (stop, index) in enumerate(zip(report.stops, calls, strict=True)):
        if index is None:
            # Beyond the run's ends, only a train that the feed itself defined is known to be whole.
            is_defined = run.train not in railway.by_id.get(run.key.train, ())
            within = matched[0] < position < matched[-1] or is_defined or stop.extra
            if within and names.station(stop.stop) and not run.visits(names.station(stop.stop) or ""):
                return False
            continue
        call = run.calls[index]
        if stop.kind == "passenger" and not is_known_to_feeds(call):
            return False
        for timing, planned in ((stop.arrival, call.arrival), (stop.departure, call.departure)):
            if timing and timing.planned and planned and abs(timing.planned - planned) >= _RETIMED_S:
                return False
    return True


def _listed(railway: Railway, report: TripReport) -> list[Call]:
    names = names_in(railway)
    inside = groupby(report.stops, key=lambda stop: names.station(stop.stop) is not None)
    stretch = max((list(stops) for known, stops in inside if known), key=len, default=[])
    calls: list[Call] = []
    for position, stop in enumerate(stretch):
        station = names.station(stop.stop) or ""
        arrival, departure = _planned(stop.arrival), _planned(stop.departure)
        if calls and calls[-1].station == station:
            calls[-1] = replace(calls[-1], departure_s=departure or calls[-1].departure_s)
            continue
        rejoins = position > 0 and stretch[position - 1].extra and not stop.extra
        run_s = _rejoining_s(railway, stretch[position - 1], stop) if rejoins else None
        calls.append(
            Call(station, arrival, departure, stop.kind, stop.track, run_s, None, stop.stop, stop.sequence)
        )
    # A run cannot begin or end at a call with no time, as one that is skipped may be.
    for _ in range(2):
        calls = list(dropwhile(lambda call: not (call.arrival_s or call.departure_s), reversed(calls)))
    return calls


def _rejoining_s(railway: Railway, extra: StopReport, stop: StopReport) -> int | None:
    """The running time from a diversion back to the old way, whose planned times take no account of it."""
    if not extra.timings or not stop.timings:
        return None
    leaves, arrives = extra.timings[-1], stop.timings[0]
    planned_s = (arrives.planned or 0) - (leaves.planned or 0)
    left, reached = leaves.actual or leaves.expected or leaves.planned, arrives.actual or arrives.expected
    run_s = reached - left if left and reached else _fastest_s(railway, extra, stop, left or 0)
    return run_s if run_s > max(0, planned_s) else None


def _fastest_s(railway: Railway, one: StopReport, other: StopReport, instant: int) -> int:
    """The least time that a train of the timetable needs between two stops, either way, or 0."""
    ends = {names_in(railway).station(stop.stop) for stop in (one, other)}
    times_s = []
    for run in railway.runs_between(instant - DAY_S, instant + DAY_S) if instant else ():
        visits = [index for index, call in enumerate(run.calls) if call.station in ends]
        if len(visits) > 1 and run.calls[visits[0]].station != run.calls[visits[1]].station:
            times_s.append(sum(call.min_run_s for call in run.calls[visits[0] + 1 : visits[1] + 1]))
    return min(times_s, default=0)


def _visit(run: Run, call: Call) -> int | None:
    instant = call.arrival_s or call.departure_s or 0
    return min(run.visits(call.station), key=lambda n: abs(run.calls[n].first - instant), default=None)


def _rows(calls: Iterable[RunCall]) -> Iterator[Call]:
    for call in calls:
        if call.listed:
            stop_id = call.stop_id or (call.station if is_known_to_feeds(call) else None)
            yield Call(call.station, call.arrival, call.departure, call.stop, call.track, stop_id=stop_id)


def _levelled(calls: Sequence[Call]) -> tuple[Call, ...]:
    """Times that run backwards are brought level. The running times after them keep their length."""
    levelled, floor, left = [], 0, 0
    for call in calls:
        arrival = call.arrival_s and max(call.arrival_s, floor)
        departure = call.departure_s and max(call.departure_s, arrival or floor)
        run_s = (call.arrival_s or call.departure_s or 0) - left
        min_run_s = call.min_run_s or (run_s if left < floor and run_s > 0 else None)
        levelled.append(replace(call, arrival_s=arrival, departure_s=departure, min_run_s=min_run_s))
        floor, left = departure or arrival or floor, call.departure_s or call.arrival_s or left
    return tuple(levelled) if len(levelled) > 1 else ()


def _planned(timing: Timing | None) -> int | None:
    if timing is None:
        return None
    time = timing.actual or timing.expected
    return timing.planned or (time and time - (timing.delay_s or 0))


def _copied(railway: Railway, report: TripReport) -> tuple[Call, ...]:
    trains = names_in(railway).by_trip.get(report.copy_of or "") or railway.by_id.get(report.copy_of or "")
    if not trains or report.date is None or report.start_s is None:
        return ()
    calls = tuple(replace(call, stop_id=call.stop_id or call.station) for call in trains[0].calls)
    later_s = report.start_s - trip_start_s(trains[0])
    return shifted(calls, day_start(report.date, railway.network.timezone) + later_s)
