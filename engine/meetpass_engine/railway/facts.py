"""What is known of one run. Messages are kept as they came, and read together, so their order is immaterial.

Events and places are numbered as in `numbering`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise, product

from meetpass_engine.railway.events import (
    Cancellation,
    Cleared,
    Delay,
    ExtraTrain,
    FixTrack,
    Hold,
    PlatformChange,
    Position,
    Precedence,
    Priority,
    Sighting,
    Turn,
    feed_time,
    is_later,
)
from meetpass_engine.railway.network import Station
from meetpass_engine.railway.numbering import OUTSIDE, arrival_at, departure_from
from meetpass_engine.railway.timetable import PartKey, Run

TrainOrder = Hold | Precedence | FixTrack | Turn | Priority


def planned_time(run: Run, event: int) -> int:
    call = run.calls[event // 2]
    return call.last if event % 2 else call.first


def calls_meant(run: Run, station: str | int, call: int | None = None) -> list[int]:
    """The calls that a station's name, with or without an index, or an index alone, can mean."""
    if isinstance(station, int):
        return [station] if 0 <= station < len(run.calls) else []
    visits = run.visits(station)
    return [call] if call in visits else visits


def stretch_meant(run: Run, start: str | int, end: str | int) -> range | None:
    """The calls from one station to another, both included. Of several such stretches, the shortest."""
    pairs = product(calls_meant(run, start), calls_meant(run, end))
    return min((range(first, last + 1) for first, last in pairs if first < last), key=len, default=None)


@lru_cache(1024)
def _as_part(run: Run, number: int) -> Run:
    """The same object each time, since runs compare by identity."""
    return replace(run, key=PartKey.of(run.key, number))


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
    """Those in force, oldest first. A `Turn` is among those of both its trains."""
    exists: bool = True
    """False for an extra train that was withdrawn."""
    cleared: Cleared | None = None
    platform_changes: tuple[PlatformChange, ...] = ()
    """Oldest first."""
    is_part: bool = False
    """These are the facts of one of the parts in which a run is planned."""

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
        """The calls from the first that is run to the last: none if the run is cancelled whole."""
        return range(self.parts[0][0], self.parts[-1][-1] + 1) if self.parts else range(0)

    @cached_property
    def gaps(self) -> tuple[range, ...]:
        """The cancelled stretches within the span: the call that it arrives at, to the one it leaves from."""
        return tuple(range(near[-1], far[0] + 1) for near, far in pairwise(self.parts))

    @cached_property
    def parts(self) -> tuple[range, ...]:
        """The stretches that are run, in running order. Next to a gap, a lone call is none."""
        cancel, count = self._cancellation, len(self.run.calls)
        if cancel is None:
            return (range(count),)
        if cancel.is_whole:
            return ()
        starts = [] if cancel.starts_at is None else calls_meant(self.run, cancel.starts_at)
        first = starts[0] if starts else 0
        ends = [] if cancel.ends_at is None else calls_meant(self.run, cancel.ends_at)
        last = next((call for call in ends if call > first), count - 1)
        gaps = filter(None, (stretch_meant(self.run, *gap) for gap in cancel.gaps))
        parts = []
        for gap in sorted(gaps, key=min):
            parts.append(range(first, min(gap[0], last) + 1))
            first = max(first, gap[-1])
        parts.append(range(first, last + 1))
        return tuple(part for part in parts if len(part) > 1 or len(parts) == 1)

    @cached_property
    def by_part(self) -> tuple["RunFacts", ...]:
        """A run with gaps as several short workings. Each has its own unit, so none waits for another."""
        return tuple(self._part(number, calls) for number, calls in enumerate(self.parts))

    def _part(self, number: int, calls: range) -> "RunFacts":
        assert self.cancellation, "only a cancellation leaves gaps"
        delay, about = self.delay, self.expected_arrival[0] if self.expected_arrival else self.delayed_event
        if delay and about is None:
            about = 2 * max(self.span[0], self._reached_by(feed_time(delay)) // 2)
        if delay and self.delayed_event is not None:
            call = self.delayed_event // 2 if delay.arrival is None else (about or 0) // 2
            delay = replace(delay, station=self.run.calls[call].station, call=call)
        reports = ((event // 2, report) for event, report in self.reported.items())
        return replace(
            self,
            run=_as_part(self.run, number) if number else self.run,
            positions=tuple(replace(report, call=call) for call, report in reports if call in calls),
            delay=delay if about is not None and about // 2 in calls else None,
            cancellation=replace(self.cancellation, starts_at=calls[0], ends_at=calls[-1], gaps=()),
            is_part=True,
        )

    @cached_property
    def skipped(self) -> frozenset[int]:
        skips = self._cancellation.skips if self._cancellation else ()
        return frozenset(call for skip in skips for call in calls_meant(self.run, skip))

    @cached_property
    def delayed_event(self) -> int | None:
        """The event that the delay's `delay_s` is about. None if it tells only of an arrival or a stop."""
        delay = self.delay
        if delay is None or not self.span:
            return None
        if not delay.delay_s and (delay.stopped or delay.arrival is not None):
            return None
        call = self.next_call(feed_time(delay), delay.station, delay.call)
        if call is None:
            return None
        ends = (gap[0] for gap in self.gaps if call in gap[:-1])
        return min(2 * call + 1, 2 * next(ends, self.span[-1]))

    @cached_property
    def expected_arrival(self) -> tuple[int, int] | None:
        """For a train that is late on the line: the event of its arrival, and the earliest instant of that.

        None once that arrival, or a later event, is reported.
        """
        delay = self.delay
        if delay is None or delay.stopped:
            return None
        reached = self._reached_by(feed_time(delay))
        ahead = (call for call in self._arrivals() if 2 * call > reached)
        instant = delay.arrival
        if instant is not None:
            where = (delay.station, delay.call) if delay.arrival_at is None else (delay.arrival_at, None)
            named = self.span if where[0] is None else calls_meant(self.run, where[0], where[1])
            call = next((call for call in ahead if call in named), None)
        elif delay.delay_s > 0 and reached % 2 and self.delayed_event == reached:
            call = next(ahead, None)
        else:
            return None
        if call is None or 2 * call <= max(self.reported, default=-1):
            return None
        return 2 * call, self.run.calls[call].first + delay.delay_s if instant is None else instant

    @cached_property
    def is_stopped(self) -> bool:
        """Whether it stands where it is until further notice.

        A sighting does not end that, since a failed train goes on sending its coordinates.
        """
        delay = self.delay
        if delay is None or not delay.stopped or (self.cleared and not is_later(delay, self.cleared)):
            return False
        return not any(is_later(report, delay) for report in self.reported.values())

    @cached_property
    def is_cleared(self) -> bool:
        """Whether a dispatcher has said that it holds nothing, and it has not been heard of since."""
        news = filter(None, (*self.reported.values(), self.sighting, self.delay))
        return self.cleared is not None and not any(is_later(message, self.cleared) for message in news)

    @cached_property
    def announced(self) -> Mapping[int, str]:
        """The tracks that are announced in place of the timetable's, by call."""
        tracks = {
            self.next_call(change.time, change.station, change.call): change.track
            for change in self.platform_changes
        }
        return {call: track for call, track in tracks.items() if call is not None and track is not None}

    @cached_property
    def weight(self) -> float:
        priorities = [order.weight for order in self.orders if isinstance(order, Priority)]
        return priorities[-1] if priorities else self.run.weight

    @cached_property
    def heard_at(self) -> int | None:
        """When the train's progress was last spoken of."""
        news = (*self.reported.values(), self.sighting, self.delay)
        return max((message.time for message in news if message), default=None)

    def track_at(self, call: int) -> str | None:
        """The track that is announced for a call."""
        return self.announced.get(call, self.run.calls[call].track)

    def reported_track(self, station: Station, call: int) -> str | None:
        """The track named in a report of the call, if the station has it."""
        for event in (departure_from(call), arrival_at(call)):
            report = self.reported.get(event)
            if report and any(track.id == report.track for track in station.tracks):
                return report.track
        return None

    def has_left(self, call: int) -> bool:
        """Whether its departure from a call is reported, or any later event."""
        return max(self.reported, default=OUTSIDE) >= departure_from(call)

    def least_dwell_s(self, call: int) -> int:
        """A skipped stop takes no time, unless the train changes ends there."""
        calls = self.run.calls
        reverses = 0 < call < len(calls) - 1 and calls[call - 1].station == calls[call + 1].station
        return calls[call].min_dwell_s if reverses or call not in self.skipped else 0

    def next_call(self, time: int, station: str | None = None, call: int | None = None) -> int | None:
        """The first call, at the station if one is named, that the train had not left by `time`.

        Where it had left them all, the last.
        """
        reached = self._reached_by(time)
        calls: Sequence[int]
        if station is not None:
            calls = calls_meant(self.run, station, call)
        else:
            # Once it has arrived where a gap begins, its next departure is that of the far part.
            over = {index for gap in self.gaps for index in gap[reached < 2 * gap[0] : -1]}
            calls = [index for index in self.span if index not in over] if over else self.span
        return next((index for index in calls if 2 * index + 1 > reached), calls[-1] if calls else None)

    def _reached_by(self, time: int) -> int:
        """The furthest event that is reported to have happened by then, or -1."""
        return max((event for event, report in self.reported.items() if report.time <= time), default=-1)

    def _arrivals(self) -> Iterator[int]:
        """The calls that it arrives at. A train that enters from outside arrives at its first one too."""
        if 0 in self.span and self.run.calls[0].arrival is not None:
            yield 0
        for part in self.parts:
            yield from part[1:]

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
