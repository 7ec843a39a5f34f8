"""Orders what recordings hold by when it became known.

A snapshot tells, all at once, of hours that are past. Each actual time in it is revealed at the moment it
happened. All else in it (estimates, cancellations, changed routes, corrections) waits until the moment by
which the record must have been written.
"""

import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from meetpass.feeds.reports import Retraction, StopReport, Timing, TripReport
from meetpass.replay.recordings import Recording
from meetpass_engine.railway.events import Event

_LATE_ENTRY_S = 300
"""An actual time that is entered by hand reaches Digitraffic up to this long after it happened."""


class Moment(NamedTuple):
    time: int
    news: TripReport | Retraction | Event
    source: str
    """A feed's format, or the file and line of an event."""


class _Dated(NamedTuple):
    report: TripReport
    source: str
    written_by: int
    current_until: int
    """No later record of the trip is known to exist before this."""


def timeline(recordings: Iterable[Recording]) -> list[Moment]:
    moments: list[Moment] = []
    dated: list[_Dated] = []
    floor = 0
    for recording in sorted(recordings, key=lambda one: (_end(one.reports) or 0, one.path.name)):
        moments += [
            Moment(one.known_at, one.event, f"{recording.path}, line {one.line}") for one in recording.events
        ]
        if (retraction := recording.retraction) and retraction.time:
            moments.append(Moment(retraction.time, retraction, recording.format))
        dated += _dated(recording, floor)
        floor = _end(recording.reports) or floor
    seen: dict[tuple[str, str, dt.date | None, int | None], _History] = {}
    for record in sorted(dated, key=lambda one: (one.written_by, one.report.version or 0)):
        report = record.report
        if not report.is_sighting:
            history = seen.setdefault((record.source, report.trip, report.date, report.start_s), _History())
            moments += history.actual_times(record)
        moments.append(Moment(record.written_by, replace(report, time=record.written_by), record.source))
    return sorted(moments, key=lambda moment: moment.time)


def _actuals(report: TripReport) -> Iterator[int]:
    timings = (timing for stop in report.stops for timing in stop.timings if not timing.cancelled)
    return (timing.actual for timing in timings if timing.actual is not None)


def _end(reports: list[TripReport]) -> int | None:
    """The last moment that a recording is known to have reached."""
    return max(
        (time for report in reports for time in ([report.time] if report.time else _actuals(report))),
        default=None,
    )


def _dated(recording: Recording, floor: int) -> Iterator[_Dated]:
    """Digitraffic's trains carry no time, but their versions rise with it across all trains.

    So a record was written before the next one, by version, that brings a later actual time than any before.
    `floor` is the end of the recording before this one.
    """
    for report in recording.reports:
        if report.time is not None:
            yield _Dated(report, recording.format, report.time, report.time)
    untimed = sorted((one for one in recording.reports if one.time is None), key=lambda one: one.version or 0)
    if not untimed:
        return
    end = _end(recording.reports) or _first_time(untimed, floor)
    reached = [0]
    for report in untimed:
        reached.append(max(reached[-1], *_actuals(report), 0))
    written_by, later_trips, dated = end, set(), []
    for index, report in reversed(list(enumerate(untimed))):
        trip = (report.trip, report.date)
        by = max(written_by if report.version else end, min(floor, end))
        dated.append(_Dated(report, recording.format, by, reached[index + 1] if trip in later_trips else end))
        later_trips.add(trip)
        if reached[index + 1] > reached[index]:
            written_by = min(end, reached[index + 1] + _LATE_ENTRY_S)
    yield from reversed(dated)


def _first_time(reports: list[TripReport], floor: int) -> int:
    """For a recording in which nothing has happened yet."""
    times = (
        timing.planned or timing.expected for one in reports for stop in one.stops for timing in stop.timings
    )
    return max(floor, min(filter(None, times), default=0))


class _History:
    """The actual times of one trip that earlier records gave."""

    def __init__(self) -> None:
        self._given: set[tuple[object, ...]] = set()
        self._known_until = 0

    def actual_times(self, record: _Dated) -> Iterator[Moment]:
        """A report for each new actual time, with nothing else in it but the timetable."""
        report = record.report
        if not report.is_train:
            return
        bare = [
            stop._replace(arrival=_bare(stop.arrival), departure=_bare(stop.departure))
            for stop in report.stops
        ]
        for index, stop in enumerate(report.stops):
            for half, timing in (("arrival", stop.arrival), ("departure", stop.departure)):
                if not timing or timing.cancelled or not timing.actual or timing.actual > record.written_by:
                    continue
                event = (stop.stop, stop.sequence, half, timing.planned)
                if event in self._given:
                    continue
                self._given.add(event)
                # One that an earlier record should have had, and lacked, was entered late.
                time = min(max(timing.actual, self._known_until + 1), record.written_by)
                stops = (*bare[:index], _with_actual(stop, half, timing), *bare[index + 1 :])
                news = replace(
                    report,
                    time=time,
                    version=report.version or record.written_by,
                    stops=stops,
                    delay_s=None,
                    cancelled=None,
                    whole=False,
                )
                yield Moment(time, news, record.source)
        self._known_until = max(self._known_until, record.current_until)


def _bare(timing: Timing | None) -> Timing | None:
    return None if timing is None or timing.planned is None else Timing(timing.planned)


def _with_actual(stop: StopReport, half: str, timing: Timing) -> StopReport:
    actual = Timing(timing.planned, timing.actual, track=timing.track)
    if half == "arrival":
        return stop._replace(arrival=actual, departure=_bare(stop.departure))
    return stop._replace(arrival=_bare(stop.arrival), departure=actual)
