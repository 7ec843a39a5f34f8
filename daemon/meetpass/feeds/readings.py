"""Reads one report against its run: what has happened, what is predicted, and what is cancelled.

Events are numbered as in the engine: 2i is the arrival at call i, and 2i + 1 the departure from it.
"""

from collections.abc import Iterator
from typing import NamedTuple

from meetpass.feeds.matching import is_known_to_feeds, match_calls, names_in
from meetpass.feeds.reports import StopReport, Timing, TripReport
from meetpass_engine.railway.events import Position
from meetpass_engine.railway.facts import RunFacts, planned_time
from meetpass_engine.railway.railway import Railway


class Lateness(NamedTuple):
    call: int
    delay_s: int
    cause: str = ""


class Curtailment(NamedTuple):
    """The default is a whole cancellation."""

    starts_at: int | None = None
    ends_at: int | None = None
    skips: tuple[int, ...] = ()


class Reading:
    """`latest` is the last instant at which anything can have happened. A later "actual" is a prediction."""

    def __init__(self, railway: Railway, facts: RunFacts, report: TripReport, time: int, latest: int) -> None:
        self._network, self._facts, self._run = railway.network, facts, facts.run
        self._report, self._time, self._latest = report, time, latest
        self.calls = match_calls(names_in(railway), facts.run, report.stops, time)
        self._timings: dict[int, Timing] = {}
        for stop, call in zip(report.stops, self.calls, strict=True):
            if call is not None:
                self._add(2 * call, stop.arrival)
                self._add(2 * call + 1, stop.departure)

    def _add(self, event: int, timing: Timing | None) -> None:
        if timing is None:
            return
        if timing.actual is not None and timing.actual > self._latest:
            timing = timing._replace(actual=None, expected=timing.actual)
        if event not in self._timings or self._timings[event].actual is None or timing.actual is not None:
            self._timings[event] = timing

    def positions(self, version: int) -> Iterator[Position]:
        """The actual times that are new, corrected or taken back."""
        for event, timing in sorted(self._timings.items()):
            standing = self._facts.reported.get(event)
            if not self._exists(event) or (standing and standing.version > version):
                continue
            tracks = self._network.by_id[self._run.calls[event // 2].station].tracks
            track = next((track.id for track in tracks if track.id == timing.track), None)
            if timing.actual is not None:
                if not standing or (standing.time, standing.track) != (
                    timing.actual,
                    track or standing.track,
                ):
                    yield self._position(event, timing.actual, track, version)
            elif standing and standing.version and self._report.whole:
                # A report with no version came from a dispatcher, and is not this feed's to take back.
                yield self._position(event, standing.time, None, version, withdrawn=True)

    def _position(
        self, event: int, time: int, track: str | None, version: int, withdrawn: bool = False
    ) -> Position:
        return Position(
            train=self._run.key.train,
            date=self._run.key.date,
            time=time,
            station=self._run.calls[event // 2].station,
            event="departure" if event % 2 else "arrival",
            track=track,
            call=event // 2,
            version=version,
            withdrawn=withdrawn,
        )

    def lateness(self) -> Lateness | None:
        """The prediction for the next call only: later ones hold the feed's own guesses about meets."""
        happened = [event for event, timing in self._timings.items() if timing.actual is not None]
        if not self._report.whole:
            happened += self._facts.reported
        reached = max(happened, default=-1)
        predicted = {
            event: time
            for event, timing in sorted(self._timings.items())
            if event > reached and not timing.cancelled and (time := self._prediction(event, timing))
        }
        if predicted:
            call = (
                next((event for event, time in predicted.items() if time >= self._time), max(predicted)) // 2
            )
            if call == len(self._run.calls) - 1 and 2 * call in predicted:
                time, event = predicted[2 * call], 2 * call
            else:
                time, event = max(predicted.get(2 * call, 0), predicted.get(2 * call + 1, 0)), 2 * call + 1
            causes = [timing.cause for timing in self._timings.values() if timing.cause]
            return Lateness(call, time - planned_time(self._run, event), causes[-1] if causes else "")
        if (late_s := self._report.delay_s) is not None:
            due = (
                n
                for n, call in enumerate(self._run.calls)
                if 2 * n + 1 > reached and call.last + late_s >= self._time
            )
            return Lateness(next(due, len(self._run.calls) - 1), late_s)
        return self._lateness_on_approach() if reached < 0 else None

    def has_left(self, call: int) -> bool:
        """Whether the train is known to be past a call's departure, or its arrival if it is the last."""
        event = min(2 * call + 1, 2 * len(self._run.calls) - 2)
        happened = (number for number, timing in self._timings.items() if timing.actual is not None)
        return max((*happened, *self._facts.reported), default=-1) >= event

    def _prediction(self, event: int, timing: Timing) -> int | None:
        if timing.expected is not None or timing.delay_s is None:
            return timing.expected
        return planned_time(self._run, event) + timing.delay_s

    def _lateness_on_approach(self) -> Lateness | None:
        """A train that has yet to enter the network is expected as late as it was last said to be."""
        for stop in reversed(self._approach()):
            for timing in reversed(stop.timings):
                time = timing.actual or timing.expected
                if time and timing.planned and not timing.cancelled:
                    return Lateness(0, time - timing.planned, timing.cause)
                if timing.delay_s is not None:
                    return Lateness(0, timing.delay_s, timing.cause)
        return None

    def _approach(self) -> tuple[StopReport, ...]:
        inside = next((position for position, call in enumerate(self.calls) if call is not None), None)
        if inside is not None:
            return self._report.stops[:inside]
        first = self._run.calls[0].sequence or 0
        return tuple(
            stop for stop in self._report.stops if stop.sequence is not None and stop.sequence < first
        )

    @property
    def speaks_of_cancellation(self) -> bool:
        said = (timing.cancelled for timing in self._timings.values())
        return self._report.cancelled is not None or any(flag is not None for flag in said)

    def curtailment(self, keep_standing: bool) -> Curtailment | None:
        """What is not run. With `keep_standing`, what the report leaves unsaid stays as it is."""
        if self._report.cancelled:
            return Curtailment()
        if keep_standing and not self._facts.span and self._report.cancelled is None:
            return Curtailment()
        last = len(self._run.calls) - 1
        listed = [
            number
            for number, call in enumerate(self._run.calls)
            if number in (0, last) or number in self.calls or is_known_to_feeds(call)
        ]
        events = [event for call in listed for event in (2 * call, 2 * call + 1) if 0 < event <= 2 * last]
        off = {event for event in events if self._is_off(event, keep_standing and bool(self._facts.span))}
        if not off:
            return None
        start = next((event // 2 for event in events if event % 2 and event not in off), last)
        end = next((event // 2 for event in reversed(events) if not event % 2 and event not in off), 0)
        if start >= end:
            return Curtailment()
        skips = tuple(call for call in range(start + 1, end) if {2 * call, 2 * call + 1} <= off)
        curtailment = Curtailment(start or None, end if end < last else None, skips)
        return None if curtailment == Curtailment() else curtailment

    def _is_off(self, event: int, keep_standing: bool) -> bool:
        timing = self._timings.get(event)
        if timing is not None and timing.cancelled is not None:
            return timing.cancelled
        span = self._facts.span
        return keep_standing and (
            event // 2 in self._facts.skipped or not 2 * span[0] < event <= 2 * span[-1]
        )

    def _exists(self, event: int) -> bool:
        call = self._run.calls[event // 2]
        return (call.departure if event % 2 else call.arrival) is not None
