"""Turns a feed's reports into the engine's events. Only news becomes an event."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from meetpass.feeds import patterns
from meetpass.feeds.matching import find_run, match_calls, names_in
from meetpass.feeds.readings import Curtailment, Lateness, Reading
from meetpass.feeds.reports import TripReport
from meetpass.feeds.tally import Tally
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Cancellation, Delay, Event, ExtraTrain, Sighting
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.geometry import fixes
from meetpass_engine.railway.situation import MEMORY_S, Situation
from meetpass_engine.railway.timetable import DAY_S, Run, RunKey, local
from meetpass_engine.railway.validation import MAX_EXTRA_CALLS, start_of

CLOCK_SKEW_S = 60
"""How far a live feed's clock may be ahead of ours."""


@dataclass(slots=True)
class _Said:
    """The feed's last word on a run. Saying it again must not overrule what a dispatcher has said since."""

    end: int
    version: int = 0
    lateness: Lateness | None = None
    curtailment: Curtailment | None = None


class Interpreter:
    """Serves one feed. Apply each report's events before giving it another report of the same trip."""

    def __init__(
        self, name: str, tally: Tally, *, extra_trains: bool = True, skew_s: int = CLOCK_SKEW_S
    ) -> None:
        self.tally = tally
        self._signature = f"reported by {name}"
        self._extra_trains, self._skew_s = extra_trains, skew_s
        self._said: dict[RunKey, _Said] = {}
        self._forgot_at = 0

    def events(self, report: TripReport, situation: Situation, now: int) -> list[Event]:
        """What the report adds to the situation. One that does not fit is counted, and gives nothing."""
        self._forget(now)
        try:
            events = self._events(report, situation, now)
        except _Unmatched as reason:
            self.tally.note_unmatched(report, str(reason))
            return []
        except InputError as error:
            self.tally.note_rejected(f"trip {report.trip}: {error}")
            return []
        self.tally.note_matched(report)
        return events

    def _events(self, report: TripReport, situation: Situation, now: int) -> list[Event]:
        # A time from the future would outrank every report until then.
        time = min(report.time or now, now)
        version = report.version or time
        if len(report.stops) > MAX_EXTRA_CALLS:
            raise InputError(f"it has {len(report.stops)} stops, and the limit is {MAX_EXTRA_CALLS}")
        run = find_run(situation, report, time)
        if run is not None and run.end < now - MEMORY_S and run.key not in situation.facts:
            raise _Unmatched("its run is long over")
        if run is not None and report.is_sighting:
            return list(_sighting(situation, run, report, time))
        if run is not None and run.key in self._said and self._said[run.key].version > version:
            return []
        events: list[Event] = []
        if change := self._change_of_run(situation, run, report, time):
            situation = situation.copy()
            situation.apply(change)
            events.append(change)
            run = situation.find_run(change.train, time, change.date)
        if run is None:
            raise _Unmatched(_why_unmatched(situation, report))
        facts = situation.facts_of(run)
        reading = Reading(situation.railway, facts, report, time, time + self._skew_s)
        outside = (stop for stop, call in zip(report.stops, reading.calls, strict=True) if call is None)
        self.tally.note_outside(stop.stop for stop in outside if report.whole or stop.has_news)
        said = self._said.setdefault(run.key, _Said(run.end))
        if report.whole:
            said.version = version
        events += reading.positions(version)
        events += self._cancellation(reading, facts, report, said, time)
        events += self._delay(reading, facts, report, said, time)
        return events

    def _change_of_run(
        self, situation: Situation, run: Run | None, report: TripReport, time: int
    ) -> ExtraTrain | None:
        railway = situation.railway
        if run is None:
            return self._new_run(situation, report, time)
        standing = situation.facts_of(run).extra
        # The calls of a run that a feed defined name their stops; those from a dispatcher do not.
        replaced = standing is not None and bool(standing.calls)
        if not report.whole or report.cancelled or (standing and replaced and not standing.calls[0].stop_id):
            return None
        usual = railway.run(run.key)
        change = ExtraTrain(
            train=run.key.train, date=run.key.date, time=time, calls=(), category=run.category
        )
        if usual and (not report.defines_run or patterns.follows(railway, report, usual, time)):
            return change if replaced else None
        if not report.defines_run or (replaced and patterns.follows(railway, report, run, time)):
            return None
        calls = patterns.calls_defined(railway, report)
        return replace(change, calls=calls) if calls and not (standing and standing.calls == calls) else None

    def _new_run(self, situation: Situation, report: TripReport, time: int) -> ExtraTrain | None:
        if not (self._extra_trains and report.trip and (report.defines_run or report.copy_of)):
            return None
        network = situation.railway.network
        if not (calls := patterns.calls_defined(situation.railway, report)):
            return None
        category = next(
            (name for name in network.categories if name.casefold() == report.category.casefold()), ""
        )
        extra = ExtraTrain(train=report.trip, time=time, calls=calls, category=category)
        start = start_of(extra)
        if start > time + DAY_S or (calls[-1].arrival_s or start) < time - MEMORY_S:
            raise _Unmatched("it is not in the timetable, and is long over or more than a day away")
        return replace(extra, date=report.date or local(start, network.timezone).date())

    def _cancellation(
        self, reading: Reading, facts: RunFacts, report: TripReport, said: _Said, time: int
    ) -> Iterator[Cancellation]:
        if not reading.speaks_of_cancellation:
            return
        standing = facts.cancellation
        ours = standing is not None and not standing.undo and standing.cause == self._signature
        curtailment = reading.curtailment(keep_standing=ours and not report.whole)
        repeated, said.curtailment = curtailment == said.curtailment, curtailment
        key = facts.run.key
        event = Cancellation(train=key.train, date=key.date, time=time, cause=self._signature)
        if curtailment is None:
            if ours:
                yield replace(event, undo=True)
        elif not repeated or standing is None:
            event = replace(
                event, starts_at=curtailment.starts_at, ends_at=curtailment.ends_at, skips=curtailment.skips
            )
            if standing is None or event != replace(standing, time=time):
                yield event

    def _delay(
        self, reading: Reading, facts: RunFacts, report: TripReport, said: _Said, time: int
    ) -> Iterator[Delay]:
        if said.curtailment == Curtailment():
            return
        lateness, standing = reading.lateness(), facts.delay
        if lateness is None and report.whole and standing and standing.cause.endswith(self._signature):
            # The prediction was taken back before it came true.
            call = standing.call or 0
            if standing.delay_s > 0 and not reading.has_left(call):
                lateness = Lateness(call, 0)
        if lateness is None or (lateness == said.lateness and standing is not None):
            return
        said.lateness = lateness
        key = facts.run.key
        event = Delay(
            train=key.train,
            date=key.date,
            time=time,
            delay_s=lateness.delay_s,
            station=facts.run.calls[lateness.call].station,
            call=lateness.call,
            cause=f"{lateness.cause}, {self._signature}" if lateness.cause else self._signature,
        )
        if standing is None or event != replace(standing, time=time):
            yield event

    def _forget(self, now: int) -> None:
        if abs(now - self._forgot_at) >= 3600:
            self._forgot_at = now
            self._said = {key: said for key, said in self._said.items() if said.end > now - DAY_S}


class _Unmatched(Exception):
    """The report is about something that this railway does not have."""


def _why_unmatched(situation: Situation, report: TripReport) -> str:
    names = names_in(situation.railway)
    if not report.trip:
        return "it has no trip id, and its route and start fit no single train"
    if report.trip in names.by_trip or report.trip in situation.railway.by_id:
        return "the timetable has it, but not on that day"
    if report.defines_run and not patterns.calls_defined(situation.railway, report):
        return "it runs outside the network"
    return "it is not in the timetable"


def _sighting(situation: Situation, run: Run, report: TripReport, time: int) -> Iterator[Sighting]:
    network, location = situation.railway.network, report.location
    if location is None and report.standing_at is not None:
        [call] = match_calls(names_in(situation.railway), run, [report.standing_at], time)
        station = None if call is None else network.by_id[run.calls[call].station]
        if station and station.lat is not None and station.lon is not None:
            location = station.lat, station.lon
    if location is not None and not (abs(location[0]) <= 90 and abs(location[1]) <= 180):
        raise InputError("the latitude must be within 90 degrees and the longitude within 180")
    if location is None or not fixes(network, run, *location):
        raise _Unmatched("it is not near its route in the network, or the stations have no coordinates")
    event = Sighting(train=run.key.train, date=run.key.date, time=time, lat=location[0], lon=location[1])
    if event != situation.facts_of(run).sighting:
        yield event
