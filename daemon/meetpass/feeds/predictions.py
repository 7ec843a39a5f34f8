"""Makes one delay of a report's predictions."""

from collections.abc import Mapping
from typing import NamedTuple

from meetpass.feeds.readings import Reading
from meetpass.feeds.reports import Timing
from meetpass_engine.railway.facts import planned_time

_UNKNOWN = "late by an unknown time"
_LEAST_DELAY_S = 60
"""Less than this is rounding."""


class Lateness(NamedTuple):
    call: int
    delay_s: int
    cause: str = ""
    arrival: int | None = None
    """When it reaches the call, if it is late on the line before it."""
    arrival_at: int | None = None
    """The call of that arrival, if it is another."""
    stopped: bool = False


def lateness(reading: Reading, before: Lateness | None, *, look_ahead: bool = False) -> Lateness | None:
    """The prediction for the next call: later ones hold the feed's own guesses about meets.

    With `look_ahead`, the first arrival and the first departure at which it is predicted to lose time.
    `before` is what the feed last said.
    """
    predicted = _predictions(reading)
    ahead = {event: timing for event, timing in reading.timings.items() if event > reading.reached}
    unknown = min((event for event, timing in ahead.items() if timing.unknown_delay), default=None)
    causes = [timing.cause for timing in reading.timings.values() if timing.cause]
    cause = causes[-1] if causes else ""
    event = next((event for event, time in predicted.items() if time >= reading.time), None)
    if unknown is not None and (event is None or unknown // 2 <= event // 2):
        return _unknown(reading, unknown, before, cause)
    if event is None and (stands_before := _first_unforeseen(reading)) is not None:
        return Lateness(stands_before, 0, cause, stopped=True)
    if not predicted:
        return _on_approach(reading, before) if reading.reached < 0 else None
    event = max(predicted) if event is None else event
    call = event // 2
    is_late = event % 2 == 0 and predicted[event] > planned_time(reading.run, event)
    arrives = event if is_late and _is_on_line_to(reading, call, predicted) else None
    leaves = None
    if look_ahead:
        held, leaves = _first_held(reading, predicted, None)
        arrives = arrives if held is None else held
    elif arrives is not None and call not in reading.stops:
        # The delay was only carried here, so the next change of it is the feed's next prediction.
        listed = (n for n in predicted if n > event and n % 2 and n // 2 in reading.stops)
        leaves = _first_held(reading, predicted, arrives)[1] or next(listed, None)
    late = _at(reading, predicted, call if leaves is None else leaves // 2)._replace(cause=cause)
    if arrives is None:
        return late
    elsewhere = None if arrives // 2 == late.call else arrives // 2
    return late._replace(arrival=predicted[arrives], arrival_at=elsewhere)


def _first_unforeseen(reading: Reading) -> int | None:
    """The next call, where a plan has no time for it: a plan foresees all but a train that stands."""
    if not reading.report.is_plan or reading.reached < 0:
        return None
    ahead = (
        call for call, stop in reading.stops.items() if 2 * call > reading.reached and not stop.is_cancelled
    )
    return min(ahead, default=None)


def _at(reading: Reading, predicted: Mapping[int, int], call: int) -> Lateness:
    """The delay of a call's departure, or at the last call, of its arrival."""
    planned, arrival = reading.run.calls[call], predicted.get(2 * call, 0)
    ends = call == len(reading.run.calls) - 1 or reading.timings.get(2 * call + 1, Timing()).cancelled
    if ends and arrival:
        return Lateness(call, arrival - planned.first)
    return Lateness(call, max(arrival, predicted.get(2 * call + 1, 0)) - planned.last)


def _predictions(reading: Reading) -> dict[int, int]:
    """By event, in running order. A delay carries on to the calls that are not listed, up to one that is."""
    predicted: dict[int, int] = {}
    on_approach = (timing.delay_s for stop in reading.approach() for timing in stop.timings)
    carried_s = next((s for s in reversed([reading.report.delay_s, *on_approach]) if s is not None), None)
    for call in reading.feed_calls():
        stop = reading.stops.get(call)
        if stop and not stop.is_cancelled:
            carried_s = None
        for event in (2 * call, 2 * call + 1):
            planned = planned_time(reading.run, event)
            timing = reading.timings.get(event) if stop else Timing(delay_s=carried_s)
            if timing is None or timing.cancelled:
                continue
            time = timing.expected or (None if timing.delay_s is None else planned + timing.delay_s)
            if timing.actual is not None:
                carried_s = reading.report.delay_s
            elif time is not None:
                carried_s = time - planned
                if event > reading.reached:
                    predicted[event] = time
    return predicted


def _is_on_line_to(reading: Reading, call: int, predicted: Mapping[int, int]) -> bool:
    """Whether it has left the stop before. With no report from there, the time to leave must be past."""
    served = (n for n in reading.feed_calls() if n not in reading.stops or not reading.stops[n].is_cancelled)
    before = max((number for number in served if number < call), default=None)
    if before is None:
        return False
    # A dispatcher's report has no version, and must not make the feed's old word look like news.
    reached = max((reading.reached, *(n for n, report in reading.facts.reported.items() if report.version)))
    if reached >= 2 * before:
        return reached > 2 * before
    return predicted.get(2 * before + 1, reading.run.calls[before].last) <= reading.time


def _first_held(reading: Reading, predicted: Mapping[int, int], arrives: int | None) -> list[int | None]:
    """The first arrival and the first departure to come that are predicted later than they need be.

    `arrives` is that arrival, where it is chosen already.
    """
    held, reached, time = [arrives, None], reading.known_to_have_reached, 0
    if reached >= 0:
        timing, report = reading.timings.get(reached), reading.facts.reported.get(reached)
        time = (timing and timing.actual) or (report.time if report else 0)
    for event in range(max(reached + 1, 1), 2 * len(reading.run.calls) - 1):
        call = reading.run.calls[event // 2]
        stay_s = call.min_dwell_s if event % 2 else call.min_run_s
        time = max(time + stay_s, planned_time(reading.run, event))
        if held[event % 2] is None and predicted.get(event, 0) >= max(reading.time, time + _LEAST_DELAY_S):
            held[event % 2] = event
        if event in held:
            time = max(time, predicted[event])
    return held


def _unknown(reading: Reading, event: int, before: Lateness | None, cause: str) -> Lateness:
    """With no estimate, a train is at least as late as it was last said to be, and as it is overdue."""
    call, planned = event // 2, planned_time(reading.run, event)
    overdue_s = (reading.time - planned) // _LEAST_DELAY_S * _LEAST_DELAY_S
    delay_s = max(_LEAST_DELAY_S, overdue_s, before.delay_s if before else 0)
    arrival = None
    if event % 2 == 0 and _is_on_line_to(reading, call, {}):
        arrival = max(planned + delay_s, (before and before.call == call and before.arrival) or 0)
    return Lateness(call, delay_s, f"{cause}, {_UNKNOWN}" if cause else _UNKNOWN, arrival)


def _on_approach(reading: Reading, before: Lateness | None) -> Lateness | None:
    """A train that has yet to enter the network is expected as late as it was last said to be."""
    for stop in reversed(reading.approach()):
        for timing in reversed(stop.timings):
            if timing.cancelled:
                continue
            if (time := timing.actual or timing.expected) and timing.planned:
                return Lateness(0, time - timing.planned, timing.cause)
            if timing.unknown_delay:
                return _unknown(reading, 1, before, timing.cause)
    return None
