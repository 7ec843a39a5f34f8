"""Brings the record of a run up to date with what the daemon knows of it now.

The daemon may know less than the record: it forgets a run after half a day, and drops the reports that a new
timetable has no place for. So the record keeps its planned times, and whatever the facts do not speak of.
"""

from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher

from meetpass.history.model import PastCall, PastRun, Step, Timing
from meetpass.history.notes import RunNotes, before
from meetpass_engine.railway.facts import RunFacts, calls_meant
from meetpass_engine.railway.numbering import arrival_at, call_of, departure_from, is_departure
from meetpass_engine.railway.timetable import Run


def as_planned(run: Run, *, is_extra: bool = False) -> PastRun:
    """The record of a run of which nothing has been heard."""

    def timing(planned: int | None) -> Timing | None:
        return None if planned is None else Timing(planned)

    calls = (
        PastCall(call.station, call.stop, timing(call.arrival), timing(call.departure), call.track)
        for call in run.calls
    )
    return PastRun(run.key.train, run.key.date, run.category, tuple(calls), is_extra)


def updated(record: PastRun, facts: RunFacts, notes: RunNotes) -> PastRun:
    """`notes` are of the same run as `facts`."""
    calls = tuple(_Update(record, facts, notes).calls())
    cancellation, cause = facts.cancellation, record.cancelled_for
    if cancellation:
        cause = "" if cancellation.undo else cancellation.cause
    return _with_gaps_filled(record._replace(calls=calls, cancelled_for=cause))


class _Update:
    def __init__(self, record: PastRun, facts: RunFacts, notes: RunNotes) -> None:
        self._record, self._facts, self._notes = record, facts, notes
        self._is_rerouted = facts.extra is not None
        self._is_redefined = self._is_rerouted and record.is_extra
        self._withdrawn = {
            departure_from(call) if report.event == "departure" else arrival_at(call)
            for report in facts.positions
            if report.withdrawn
            for call in calls_meant(facts.run, report.station, report.call)
        }
        self._running = self._events_run()

    def calls(self) -> Iterator[PastCall]:
        stations = [call.station for call in self._facts.run.calls]
        for old, index in _aligned(self._record.calls, stations):
            if index is not None:
                call = self._call(old, index)
            else:
                assert old, "a pair has at least one side"
                call = old._replace(arrival=self._left_out(old.arrival))
                call = call._replace(departure=self._left_out(old.departure))
            if call.timings:
                yield call

    def _events_run(self) -> set[int]:
        """A train that is cancelled on its way has still run as far as it was reported."""
        facts, last = self._facts, len(self._facts.run.calls) - 1
        if not facts.parts:
            return set(range(max(facts.reported, default=0) + bool(facts.reported)))
        return {
            event
            for part in facts.parts
            for event in range(
                departure_from(part[0]) if part[0] else 0, departure_from(part[-1]) + (part[-1] == last)
            )
        }

    def _call(self, old: PastCall | None, index: int) -> PastCall:
        facts, call = self._facts, self._facts.run.calls[index]
        events = arrival_at(index), departure_from(index)
        tracks = [report.track for event in events[::-1] if (report := facts.reported.get(event))]
        track = next(filter(None, (*tracks, facts.announced.get(index), old and old.track)), call.track)
        is_skipped = index in facts.skipped
        if self._is_rerouted:
            is_skipped |= bool(old and not self._is_redefined and old.stop == "passenger" != call.stop)
        elif old and not facts.cancellation:
            is_skipped = old.is_skipped
        return PastCall(
            call.station,
            old.stop if old and not self._is_redefined else call.stop,
            self._timing(old.arrival if old else None, events[0], call.arrival),
            self._timing(old.departure if old else None, events[1], call.departure),
            track,
            is_skipped,
        )

    def _left_out(self, old: Timing | None) -> Timing | None:
        """An event of the record that the run, as the daemon has it now, does not have."""
        if old is None or not self._is_rerouted or old.is_reported:
            return old
        return None if self._is_redefined or old.planned is None else Timing(old.planned, is_cancelled=True)

    def _timing(self, old: Timing | None, event: int, planned: int | None) -> Timing | None:
        facts, notes, report = self._facts, self._notes, self._facts.reported.get(event)
        if old and event in self._withdrawn and not report:
            old = None if old.planned is None else old._replace(actual=None, is_reported=False)
        if planned is None and not report:
            return self._left_out(old)
        if old is None and not (report or self._is_rerouted):
            return None
        if old and old.is_reported and not report:
            return old._replace(stated_cause=notes.stated_causes.get(event, old.stated_cause))
        old = old or Timing(None)
        actual, is_reported = (report.time, True) if report else (old.actual, False)
        is_cancelled = old.is_cancelled
        if facts.cancellation or self._is_rerouted:
            is_cancelled = event not in self._running
        if not is_reported and (notes.train or is_cancelled):
            actual = None if is_cancelled else self._presumed(event)
        return Timing(
            planned if self._is_redefined else old.planned,
            actual,
            is_reported,
            is_cancelled and not is_reported,
            (*before(old.hindrances, notes.since), *notes.hindrances.get(event, ())),
            notes.stated_causes.get(event, old.stated_cause),
        )

    def _presumed(self, event: int) -> int | None:
        assert self._notes.train, "only a plan presumes"
        call = self._notes.train.calls[call_of(event)]
        if is_departure(event):
            return call.departure if call.departure_basis == "estimated" else None
        return call.arrival if call.arrival_basis == "estimated" else None


def _aligned(
    calls: Sequence[PastCall], stations: Sequence[str]
) -> Iterator[tuple[PastCall | None, int | None]]:
    """Pairs the recorded calls with the indices of a route. Where the two part, the recorded come first."""
    recorded = [call.station for call in calls]
    if recorded == stations:
        yield from zip(calls, range(len(calls)), strict=True)
        return
    for tag, start, end, first, last in SequenceMatcher(None, recorded, stations, False).get_opcodes():
        if tag == "equal":
            yield from zip(calls[start:end], range(first, last), strict=True)
        else:
            yield from ((call, None) for call in calls[start:end])
            yield from ((None, index) for index in range(first, last))


def _with_gaps_filled(record: PastRun) -> PastRun:
    calls = list(record.calls)
    for working in record.workings():
        for step, actual in _presumptions(working):
            if actual != step.timing.actual:
                timing, call = step.timing._replace(actual=actual), calls[call_of(step.event)]
                calls[call_of(step.event)] = (
                    call._replace(departure=timing)
                    if is_departure(step.event)
                    else call._replace(arrival=timing)
                )
    return record._replace(calls=tuple(calls))


def _presumptions(working: Sequence[Step]) -> Iterator[tuple[Step, int | None]]:
    """A time for each event with no report, in step with the reports around it."""
    earliest, last = 0, Timing(None)
    unreported: list[Step] = []
    for step in working:
        known = step.timing
        if not known.is_reported or known.actual is None:
            unreported.append(step)
            continue
        for skipped in unreported:
            actual = _between(last, skipped.timing, known, range(earliest, known.actual + 1))
            earliest = actual or earliest
            yield skipped, actual
        earliest, last, unreported = known.actual, known, []
    yield from ((step, None) for step in unreported if (step.timing.actual or 0) < earliest)


def _between(last: Timing, skipped: Timing, following: Timing, possible: range) -> int | None:
    """Time that was made up between two reports is spread evenly, so that no run seems to take none.

    Otherwise the plan's presumption stands if it fits, or the event gets the lateness of the next report.
    """
    time = skipped.actual if skipped.actual and skipped.actual in possible else None
    if not (skipped.planned and following.planned and following.actual):
        return time
    if (
        last.planned
        and last.actual
        and 0 <= following.actual - last.actual < following.planned - last.planned
    ):
        share = (skipped.planned - last.planned) / (following.planned - last.planned)
        time = last.actual + round(share * (following.actual - last.actual))
    time = time or skipped.planned + max(0, following.actual - following.planned)
    return min(following.actual, max(possible.start, time))
