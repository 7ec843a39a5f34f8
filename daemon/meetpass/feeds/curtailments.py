"""Makes one cancellation of a report's cancelled arrivals and departures."""

from collections.abc import Collection, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from meetpass.feeds.readings import Reading
from meetpass_engine.railway.events import Cancellation, Closure
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.timetable import RunKey


class Curtailment(NamedTuple):
    """What is not run, by call. The default is a whole cancellation."""

    starts_at: int | None = None
    ends_at: int | None = None
    skips: tuple[int, ...] = ()
    gaps: tuple[tuple[int, int], ...] = ()

    def as_event(self, key: RunKey, time: int, cause: str = "") -> Cancellation:
        return Cancellation(train=key.train, date=key.date, time=time, cause=cause, **self._asdict())


def curtailment(
    reading: Reading, network: Network, closures: Collection[Closure], *, is_ours: bool
) -> Curtailment | None:
    """None where all of it runs. `is_ours` says that the run's standing cancellation came from this feed."""
    report, last = reading.report, len(reading.run.calls) - 1
    stays_whole = is_ours and not reading.facts.span and report.cancelled is None
    if report.cancelled or stays_whole:
        return Curtailment()
    events = [n for call in reading.feed_calls() for n in (2 * call, 2 * call + 1) if 0 < n <= 2 * last]
    off = _cancelled_events(reading, events, is_ours and bool(reading.facts.span))
    if not off:
        return None
    start = next((event // 2 for event in events if event % 2 and event not in off), last)
    end = next((event // 2 for event in reversed(events) if not event % 2 and event not in off), 0)
    if start >= end:
        return Curtailment()
    skips: list[int] = []
    gaps = []
    for near, stretch, far in _stretches([n for n in events if 2 * start < n <= 2 * end], off):
        # Whole calls that are cancelled may be run through. Half a call is where the train ends or starts.
        is_broken = len(stretch) > 1 and (stretch[0] % 2 == 1 or stretch[-1] % 2 == 0)
        if is_broken or _is_barred(reading, network, closures, near, far):
            gaps.append((near, far))
        else:
            skips += range(near + 1, far)
    skipped = tuple(call for call in skips if 2 * call in off)
    found = Curtailment(start or None, end if end < last else None, skipped, tuple(gaps))
    if found == Curtailment():
        return None
    runs = RunFacts(reading.run, cancellation=found.as_event(reading.run.key, reading.time)).span
    return found if runs else Curtailment()


def _cancelled_events(reading: Reading, events: Sequence[int], keep_standing: bool) -> set[int]:
    flags = {event: timing.cancelled for event, timing in reading.timings.items()}
    said = [event for event in events if flags.get(event) is not None]
    off = {event for event in said if flags[event]}
    for leaves, arrives in pairwise(said):
        if (
            leaves % 2
            and not arrives % 2
            and off & {leaves - 1, leaves, arrives, arrives + 1} == {leaves, arrives}
        ):
            off.update(event for event in events if leaves < event < arrives)
    if keep_standing:
        off.update(event for event in events if flags.get(event) is None and _stays_off(reading, event))
    return off


def _stays_off(reading: Reading, event: int) -> bool:
    """Whether it was cancelled before, and the report need not say so: it is partial, or has dropped it."""
    facts, call = reading.facts, event // 2
    is_run = any(2 * part[0] < event <= 2 * part[-1] for part in facts.parts)
    if is_run and call not in facts.skipped:
        return False
    if not reading.report.whole:
        return True
    if reading.approach() or call >= min(reading.stops, default=len(facts.run.calls)):
        return False
    past_from = facts.run.calls[call].first if is_run else facts.run.start
    return past_from <= reading.time or reading.known_to_have_reached >= event


def _stretches(events: Sequence[int], off: Collection[int]) -> Iterator[tuple[int, list[int], int]]:
    """Each row of cancelled events, between the last call that is reached and the next that is left."""
    groups = [list(group) for _, group in groupby(events, lambda event: event in off)]
    for index in range(1, len(groups) - 1, 2):
        yield groups[index - 1][-1] // 2, groups[index], groups[index + 1][0] // 2


def _is_barred(
    reading: Reading, network: Network, closures: Collection[Closure], near: int, far: int
) -> bool:
    """Whether the line between two calls is closed from before it leaves the one until it is at the other."""
    calls = reading.run.calls[near : far + 1]
    timings = (reading.timings.get(event) for event in (2 * far, 2 * far + 1))
    predicted = [t.actual or t.expected or calls[-1].last + (t.delay_s or 0) for t in timings if t]
    there_at = max(predicted, default=calls[-1].last)
    sections = {frozenset((one.station, other.station)) for one, other in pairwise(calls)}
    for closure in closures:
        place = closure.place
        if place is None or closure.start > calls[0].last or (closure.end or there_at) < there_at:
            continue
        if place.to is None:
            if place.track is None and any(call.station == place.station for call in calls[1:-1]):
                return True
        elif frozenset((place.station, place.to)) in sections and (
            place.track is None or network.section(place.station, place.to).tracks == 1
        ):
            return True
    return False
