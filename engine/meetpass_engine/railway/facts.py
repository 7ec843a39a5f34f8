"""What is known of one run. Messages are kept as they came, and read together, so their order is immaterial.

A run's events are numbered: 2i is the arrival at call i, and 2i + 1 the departure from it. After event n the
train is at place n: an even place is a station, and an odd one the section that follows.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from meetpass_engine.railway.events import (
    Cancellation,
    Delay,
    ExtraTrain,
    FixTrack,
    Hold,
    Position,
    Precedence,
    Priority,
    Sighting,
)
from meetpass_engine.railway.timetable import Run

TrainOrder = Hold | Precedence | FixTrack | Priority


def planned_time(run: Run, event: int) -> int:
    call = run.calls[event // 2]
    return call.last if event % 2 else call.first


def calls_meant(run: Run, station: str | int, call: int | None = None) -> list[int]:
    """The calls that a station's name, with or without an index, or an index alone, can mean."""
    if isinstance(station, int):
        return [station] if 0 <= station < len(run.calls) else []
    visits = run.visits(station)
    return [call] if call in visits else visits


@dataclass(frozen=True)
class RunFacts:
    run: Run
    positions: tuple[Position, ...] = ()
    """By station, kind and version, and then in the order received."""
    sighting: Sighting | None = None
    delay: Delay | None = None
    cancellation: Cancellation | None = None
    extra: ExtraTrain | None = None
    orders: tuple[TrainOrder, ...] = ()
    """Those in force, oldest first."""
    exists: bool = True
    """False for an extra train that was withdrawn."""

    @cached_property
    def reported(self) -> Mapping[int, Position]:
        """The report that stands for each event, in running order."""
        standing: dict[int, tuple[tuple[int, int], Position]] = {}
        late_s = self.delay.delay_s if self.delay else 0
        for received, report in sorted(enumerate(self.positions), key=lambda pair: pair[1].time):
            offset = report.event == "departure"
            events = [2 * call + offset for call in calls_meant(self.run, report.station, report.call)]
            if not events:
                continue
            if not standing and len(events) > 1 and self.delay and self._delay_follows(events[0]):
                late_s = 0
            event = min(events, key=lambda n: abs(planned_time(self.run, n) + late_s - report.time))
            late_s = report.time - planned_time(self.run, event)
            rank = (report.version, received)
            if event not in standing or rank > standing[event][0]:
                standing[event] = rank, report
        return {event: report for event, (_, report) in sorted(standing.items()) if not report.withdrawn}

    @cached_property
    def span(self) -> range:
        """The calls that are run: none if the run is cancelled whole."""
        cancel, count = self._cancellation, len(self.run.calls)
        if cancel is None:
            return range(count)
        if cancel.starts_at is None and cancel.ends_at is None and not cancel.skips:
            return range(0)
        starts = [] if cancel.starts_at is None else calls_meant(self.run, cancel.starts_at)
        first = starts[0] if starts else 0
        ends = [] if cancel.ends_at is None else calls_meant(self.run, cancel.ends_at)
        return range(first, next((call for call in ends if call > first), count - 1) + 1)

    @cached_property
    def skipped(self) -> frozenset[int]:
        skips = self._cancellation.skips if self._cancellation else ()
        return frozenset(call for skip in skips for call in calls_meant(self.run, skip))

    @cached_property
    def delayed_event(self) -> int | None:
        """The event that the delay is about."""
        if self.delay is None or not self.span:
            return None
        call = self.next_call(self.delay.time, self.delay.station, self.delay.call)
        return None if call is None else min(2 * call + 1, 2 * self.span[-1])

    @cached_property
    def weight(self) -> float:
        priorities = [order.weight for order in self.orders if isinstance(order, Priority)]
        return priorities[-1] if priorities else self.run.weight

    @cached_property
    def heard_at(self) -> int | None:
        """When the train's progress was last spoken of."""
        news = (*self.reported.values(), self.sighting, self.delay)
        return max((message.time for message in news if message), default=None)

    def next_call(self, time: int, station: str | None = None, call: int | None = None) -> int | None:
        """The first call, at the station if one is named, that the train had not left by `time`.

        Where it had left them all, the last.
        """
        reached = max((event for event, report in self.reported.items() if report.time <= time), default=-1)
        calls = self.span if station is None else calls_meant(self.run, station, call)
        return next((index for index in calls if 2 * index + 1 > reached), calls[-1] if calls else None)

    @property
    def _cancellation(self) -> Cancellation | None:
        return None if self.cancellation is None or self.cancellation.undo else self.cancellation

    def _delay_follows(self, event: int) -> bool:
        """Whether the delay names a station that comes after an event, and so says nothing of it."""
        if self.delay is None or self.delay.station is None:
            return False
        return all(
            2 * call + 1 > event for call in calls_meant(self.run, self.delay.station, self.delay.call)
        )
