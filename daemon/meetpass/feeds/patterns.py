"""Runs that a feed defines itself: extra trains, and changes of route or timetable."""

from dataclasses import replace
from itertools import groupby

from meetpass.feeds.matching import is_known_to_feeds, match_calls, names_in
from meetpass.feeds.reports import StopReport, Timing, TripReport
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import Call, Run, day_start
from meetpass_engine.railway.validation import shifted

_RETIMED_S = 120
"""A planned time that differs by less is taken to be the same one, rounded another way."""


def calls_defined(railway: Railway, report: TripReport) -> tuple[Call, ...]:
    """The calls, in instants, of the report's longest stretch within the network. Empty if it has none."""
    if report.copy_of is not None:
        return _copied(railway, report)
    names = names_in(railway)
    inside = groupby(report.stops, key=lambda stop: names.station(stop.stop) is not None)
    calls: list[Call] = []
    for stop in max((list(stops) for known, stops in inside if known), key=len, default=[]):
        call = _call(names.station(stop.stop) or "", stop, calls[-1] if calls else None)
        if calls and calls[-1].station == call.station:
            calls[-1] = replace(calls[-1], departure_s=call.departure_s or calls[-1].departure_s)
        else:
            calls.append(call)
    return tuple(calls) if len(calls) > 1 else ()


def follows(railway: Railway, report: TripReport, run: Run, time: int) -> bool:
    """Whether the report has the run's stops and planned times, so that it needs no run of its own."""
    names = names_in(railway)
    calls = match_calls(names, run, report.stops, time)
    if any(is_known_to_feeds(call) and index not in calls for index, call in enumerate(run.calls)):
        return False
    matched = [position for position, call in enumerate(calls) if call is not None]
    for position, (stop, index) in enumerate(zip(report.stops, calls, strict=True)):
        if index is None:
            # Beyond the run's ends, only a train that the feed itself defined is known to be whole.
            within = matched[0] < position < matched[-1] or run.train not in railway.by_id.get(
                run.key.train, ()
            )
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


def _call(station: str, stop: StopReport, before: Call | None) -> Call:
    """Times that run backwards are brought level."""
    floor = (before.departure_s or before.arrival_s or 0) if before else 0
    arrival, departure = _planned(stop.arrival), _planned(stop.departure)
    arrival = arrival and max(arrival, floor)
    departure = departure and max(departure, arrival or floor)
    return Call(station, arrival, departure, stop.kind, stop_id=stop.stop, sequence=stop.sequence)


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
    first_s = calls[0].arrival_s or 0 if calls[0].departure_s is None else calls[0].departure_s
    return shifted(calls, day_start(report.date, railway.network.timezone) + report.start_s - first_s)
