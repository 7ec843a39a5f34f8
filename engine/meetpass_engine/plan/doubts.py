"""Warnings about reports that were accepted though they cannot be right, or that seem to be missing."""

from collections.abc import Iterator
from itertools import pairwise

from meetpass_engine.railway.events import Position
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.numbering import call_of, is_section
from meetpass_engine.railway.timetable import Run, local
from meetpass_engine.translate.calls import reported_track
from meetpass_engine.translate.state import REPORT_SKEW_S, TrainState

_FAST_CLOCK_S = 180
"""A report that is dated further ahead than this does not come of a clock that is a little fast."""
_TOP_SPEED_KMH = 400
_OVERSPEED = 1.25
_MOST_SLACK = 3
"""A timetable's running time can have much slack, but is not so many times what the train needs."""


def doubts(network: Network, state: TrainState, now: int) -> Iterator[str]:
    facts, train = state.facts, state.run.key.train
    yield from (one.warning for one in state.inferences[-1:] if one.doubted_from <= now)
    for (event, one), (later_event, other) in pairwise(facts.reported.items()):
        if other.time < one.time:
            yield f"the reports of {train} run backwards: its {_name(other)} is before its {_name(one)}"
        elif _is_too_fast(network, state.run, event, later_event, other.time - one.time):
            yield (
                f"{train} cannot have run so fast: its {_name(other)} is reported only "
                f"{other.time - one.time} s after its {_name(one)}"
            )
    ahead = (report for report in facts.reported.values() if report.time > now + _FAST_CLOCK_S)
    if report := next(ahead, None):
        time = clock(network, report.time)
        yield f"the {_name(report)} of {train} is reported for {time}, which is still to come"
    report = facts.reported.get(state.place)
    if report and report.track is not None and not reported_track(network, facts, call_of(state.place)):
        yield f"{train} was reported on track {report.track!r} at {report.station}, which has no such track"


def whereabouts(state: TrainState) -> str:
    """Such as "on A-B". A train that has not started is at its first station."""
    place = max(state.place, state.first)
    here, *onward = (call.station for call in state.run.calls[call_of(place) : call_of(place) + 2])
    return f"on {here}-{onward[0]}" if is_section(place) else f"at {here}"


def last_heard(network: Network, facts: RunFacts) -> str:
    heard_at = facts.heard_at
    return (
        "has never been reported" if heard_at is None else f"was last heard of at {clock(network, heard_at)}"
    )


def clock(network: Network, instant: int) -> str:
    return local(instant, network.timezone).strftime("%H:%M")


def _name(report: Position) -> str:
    return f"{report.event} at {report.station}"


def _is_too_fast(network: Network, run: Run, event: int, later_event: int, taken_s: int) -> bool:
    """Whether no train could get from one event to another in some time, whatever its timetable allows."""
    least_s = 0.0
    for place in filter(is_section, range(event, later_event)):
        left, reached = run.calls[call_of(place) : call_of(place) + 2]
        section = network.neighbours[left.station][reached.station]
        top_kmh = _OVERSPEED * section.speed_kmh if section.speed_kmh else _TOP_SPEED_KMH
        least_s += max(3600 * (section.length_km or 0) / top_kmh, reached.min_run_s / _MOST_SLACK)
    return taken_s + REPORT_SKEW_S < least_s
