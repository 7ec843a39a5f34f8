"""Reads one report against its run: which call each stop is, what has happened, and on which tracks.

Events are numbered as in the engine: 2i is the arrival at call i, and 2i + 1 the departure from it.
"""

from collections.abc import Iterator, Mapping

from meetpass.feeds.matching import is_known_to_feeds, match_calls, names_in
from meetpass.feeds.reports import StopReport, Timing, TripReport
from meetpass_engine.railway.events import Position
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.railway import Railway


class Reading:
    """`latest` is the last instant at which anything can have happened. A later "actual" is a prediction."""

    def __init__(self, railway: Railway, facts: RunFacts, report: TripReport, time: int, latest: int) -> None:
        self.facts, self.run, self.report, self.time = facts, facts.run, report, time
        self._network, self._names, self._latest = railway.network, names_in(railway), latest
        self.calls = match_calls(self._names, facts.run, report.stops, time)
        """For each of the report's stops, its call or None."""
        self.stops = {
            call: stop for stop, call in zip(report.stops, self.calls, strict=True) if call is not None
        }
        self.timings: dict[int, Timing] = {}
        """By event."""
        self._undecided: set[int] = set()
        """Cancelled events that have an actual time, which neither makes a fact nor takes one back."""
        for stop, call in zip(report.stops, self.calls, strict=True):
            if call is not None:
                self._add(2 * call, stop.arrival)
                self._add(2 * call + 1, stop.departure)
        happened = [event for event, timing in self.timings.items() if timing.actual is not None]
        self.known_to_have_reached = max((*happened, *facts.reported), default=-1)
        """The furthest event that has happened, by this report or any before."""
        self.reached = max(happened, default=-1) if report.whole else self.known_to_have_reached
        """The same, but for what this report may be taking back."""

    def _add(self, event: int, timing: Timing | None) -> None:
        if timing is None:
            return
        if timing.cancelled:
            # Producers leave placeholders and old predictions on a call that is cancelled.
            if timing.actual is not None:
                self._undecided.add(event)
            timing = Timing(timing.planned, cancelled=True, cause=timing.cause)
        if timing.actual is not None and timing.actual > self._latest:
            timing = timing._replace(actual=None, expected=timing.actual)
        if event not in self.timings or self.timings[event].actual is None or timing.actual is not None:
            self.timings[event] = timing

    def feed_calls(self) -> list[int]:
        """The calls that the feed knows of, whether or not this report lists them."""
        last = len(self.run.calls) - 1
        return [
            number
            for number, call in enumerate(self.run.calls)
            if number in (0, last) or number in self.stops or is_known_to_feeds(call)
        ]

    def approach(self) -> tuple[StopReport, ...]:
        """The report's stops before the train enters the network."""
        inside = next((position for position, call in enumerate(self.calls) if call is not None), None)
        if inside is not None:
            return self.report.stops[:inside]
        first = next((call.sequence for call in self.run.calls if call.sequence is not None), 0)
        return tuple(
            stop for stop in self.report.stops if stop.sequence is not None and stop.sequence < first
        )

    def has_left(self, call: int) -> bool:
        """Whether the train is known to be past a call's departure, or its arrival if it is the last."""
        return self.known_to_have_reached >= min(2 * call + 1, 2 * len(self.run.calls) - 2)

    def positions(self, version: int) -> Iterator[Position]:
        """The actual times that are new, corrected or taken back."""
        for event, timing in sorted(self.timings.items()):
            standing = self.facts.reported.get(event)
            if (
                event in self._undecided
                or not self._exists(event)
                or (standing and standing.version > version)
            ):
                continue
            if timing.actual is not None:
                track = self._track(event // 2, timing.track)
                stands = standing and standing.time == timing.actual and track in (None, standing.track)
                if not stands:
                    yield self._position(event, timing.actual, track, version)
            elif standing and standing.version and not standing.entered and self.report.whole:
                # A report with no version came by message, and is not this feed's to take back.
                yield self._position(event, standing.time, None, version, withdrawn=True)

    def platform_changes(self, before: Mapping[int, str]) -> dict[int, str]:
        """The tracks, by call, that the feed now gives in place of the timetable's.

        What it gave `before` stays where the train has been, and where a partial report is silent.
        """
        if not self.report.speaks_of_cancellation:
            # It tells only of what has happened.
            return dict(before)
        ahead = range((self.known_to_have_reached + 2) // 2, len(self.run.calls))
        if self.report.whole and self.stops and self.run.start <= self.time:
            ahead = range(max(ahead.start, min(self.stops)), ahead.stop)
        kept = range(ahead.start if self.report.whole else len(self.run.calls))
        changes = {call: track for call, track in before.items() if call in kept and call < ahead.stop}
        for call, stop in self.stops.items():
            if call not in ahead or stop.is_cancelled:
                continue
            if track := self._track(call, stop.track):
                changes[call] = track
        return {call: track for call, track in changes.items() if track != self.run.calls[call].track}

    def _track(self, call: int, named: str | None) -> str | None:
        """The track that the report names at a call, or else that of a stop other than the timetable's."""
        planned, stop = self.run.calls[call], self.stops[call]
        is_timetabled = stop.stop == planned.stop_id and not (self.facts.extra and self.facts.extra.calls)
        platform = stop.platform_stop or (None if is_timetabled else stop.stop)
        of_platform = (
            self._names.track(platform) if self._names.station(platform) == planned.station else None
        )
        tracks = [track.id for track in self._network.by_id[planned.station].tracks]
        return next((track for track in (named, of_platform) if track in tracks), None)

    def _position(
        self, event: int, time: int, track: str | None, version: int, withdrawn: bool = False
    ) -> Position:
        return Position(
            train=self.run.key.train,
            date=self.run.key.date,
            time=time,
            station=self.run.calls[event // 2].station,
            event="departure" if event % 2 else "arrival",
            track=track,
            call=event // 2,
            version=version,
            withdrawn=withdrawn,
        )

    def _exists(self, event: int) -> bool:
        call = self.run.calls[event // 2]
        return (call.departure if event % 2 else call.arrival) is not None
