"""Turns a feed's reports into the engine's events. Only news becomes an event."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from meetpass.feeds import patterns
from meetpass.feeds.curtailments import Curtailment, curtailment
from meetpass.feeds.diversions import on_new_way
from meetpass.feeds.matching import find_run, match_calls, names_in, trip_start
from meetpass.feeds.memory import Memory, Said
from meetpass.feeds.predictions import Lateness, lateness
from meetpass.feeds.readings import Reading
from meetpass.feeds.reports import Retraction, TripReport
from meetpass.feeds.tally import Tally
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Cancellation, Delay, Event, ExtraTrain, PlatformChange, Sighting
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.geometry import fixes
from meetpass_engine.railway.situation import MEMORY_S, Situation
from meetpass_engine.railway.timetable import DAY_S, Run, RunKey, local
from meetpass_engine.railway.validation import MAX_EXTRA_CALLS, start_of

CLOCK_SKEW_S = 60
"""How far a live feed's clock may be ahead of ours."""


class Interpreter:
    """Serves one feed. Apply each report's events before giving it another report of the same trip."""

    def __init__(
        self,
        name: str,
        tally: Tally,
        memory: Memory | None = None,
        *,
        extra_trains: bool = True,
        rail_routes: Collection[str] = (),
        predictions: str = "auto",
        skew_s: int = CLOCK_SKEW_S,
    ) -> None:
        self.tally, self.memory = tally, memory or Memory()
        self._signature = f"reported by {name}"
        self._extra_trains, self._rail_routes = extra_trains, rail_routes
        self._predictions, self._skew_s = predictions, skew_s

    def events(self, report: TripReport, situation: Situation, now: int, channel: str = "") -> list[Event]:
        """What the report adds to the situation. One that does not fit is counted, and gives nothing."""
        self.memory.forget(now)
        try:
            events = self._events(report, situation, now, channel)
        except _Unmatched as reason:
            self.tally.note_unmatched(report, str(reason))
            return []
        except InputError as error:
            self.tally.note_rejected(f"trip {report.trip}: {error}")
            return []
        self.tally.note_matched(report)
        return events

    def retractions(
        self, retraction: Retraction, situation: Situation, now: int, channel: str = ""
    ) -> list[Event]:
        """Takes back what the feed said of the runs that it has dropped, unless they have begun."""
        time = min(retraction.time or now, now)
        events: list[Event] = []
        for key, said in list(self.memory.retracted(retraction, channel, time)):
            if (run := situation.run(key)) is None or _has_begun(situation, run, said, time):
                continue
            facts = situation.facts_of(run)
            events += self._cancellation(facts, None, said, time)
            events += self._delay(facts, self._taken_back(facts), said, time)
            events += _platform_changes(facts, {}, said, time)
            if _is_defined_by_a_feed(facts):
                events.append(_withdrawal(run, time))
            self.memory.said[key] = Said(said.end, dict.fromkeys(said.versions, time))
            self.memory.mark_changed(key)
        return events

    def is_outdated(self, report: TripReport) -> bool:
        """Whether the feed has given a higher version of a train that it names by number and date."""
        said = self.memory.said.get(RunKey(report.trip, report.date)) if report.date else None
        return bool(said and report.version and said.is_newer_than(report, report.version))

    def _events(self, report: TripReport, situation: Situation, now: int, channel: str) -> list[Event]:
        # A time from the future would outrank every report until then.
        time = min(report.time or now, now)
        version = report.version or time
        if len(report.stops) > MAX_EXTRA_CALLS:
            raise InputError(f"it has {len(report.stops)} stops, and the limit is {MAX_EXTRA_CALLS}")
        report, run = self._matched(report, situation, time)
        if run is not None and run.end < now - MEMORY_S and run.key not in situation.facts:
            raise _Unmatched("its run is long over")
        if run is not None and report.is_sighting:
            return list(_sighting(situation, run, report, time))
        usual = run and situation.railway.run(run.key)
        report = on_new_way(situation.railway, report, usual)
        change: ExtraTrain | None = None
        if run is None:
            change = self._new_run(situation, report, time)
            key = RunKey(change.train, change.date or local(time, situation.railway.network.timezone).date())
            end = max(call.arrival_s or call.departure_s or 0 for call in change.calls)
        else:
            key, end = run.key, run.end
        said = self.memory.said.setdefault(key, Said(end))
        if said.is_newer_than(report, version):
            return []
        before = replace(said)
        if report.whole:
            said.note_version(report, version)
        try:
            if usual and not said.hear(report, usual):
                return []
            if report.whole:
                said.name, said.entity, said.channel = report.name, report.entity, channel
            if report.deleted and not usual:
                return self._deletion(situation, run, time)
            if run is not None:
                change = _change_of_run(situation, run, report, time)
            return self._news(report, self._changed(situation, change), key, change, time)
        finally:
            # A version that is a timestamp rises with every poll, and is worth storing only with news.
            if said != before or (report.whole and report.version):
                self.memory.mark_changed(key)

    def _matched(self, report: TripReport, situation: Situation, time: int) -> tuple[TripReport, Run | None]:
        """A train that the feed gives as a bus, under its own id, does not run."""
        routes = names_in(situation.railway).by_route
        if report.added and report.route and routes and report.route not in (*routes, *self._rail_routes):
            raise _Unmatched(f"its route, {report.route}, is not in the timetable or in rail_routes")
        if report.is_train:
            return report, find_run(situation, report, time)
        run = find_run(situation, replace(report, numbers=()), time)
        if run is None or (report.added and situation.railway.run(run.key)):
            raise _Unmatched("it is not a train")
        return replace(report, cancelled=True, stops=()), run

    def _changed(self, situation: Situation, change: ExtraTrain | None) -> Situation:
        if change is None:
            return situation
        situation = situation.copy()
        try:
            situation.apply(change)
        except InputError:
            self.tally.refused_trains += 1
            raise
        return situation

    def _news(
        self, report: TripReport, situation: Situation, key: RunKey, change: ExtraTrain | None, time: int
    ) -> list[Event]:
        facts, said = situation.facts_of(situation.find_run(key.train, time, key.date)), self.memory.said[key]
        if change:
            # Calls are numbered anew.
            said.lateness, said.curtailment, said.end = None, None, max(said.end, facts.run.end)
            said.tracks = dict(facts.announced) if said.tracks else {}
        reading = Reading(situation.railway, facts, report, time, time + self._skew_s)
        outside = (stop for stop, call in zip(report.stops, reading.calls, strict=True) if call is None)
        self.tally.note_outside(stop.stop for stop in outside if report.whole or stop.has_news)
        events: list[Event] = [change] if change else []
        events += reading.positions(report.version or time)
        if report.speaks_of_cancellation:
            network, closures = situation.railway.network, situation.closures.values()
            found = curtailment(reading, network, closures, is_ours=self._is_ours(facts.cancellation))
            events += self._cancellation(facts, found, said, time)
        if said.curtailment == Curtailment():
            return events
        look_ahead = report.is_plan if self._predictions == "auto" else self._predictions == "all"
        late = lateness(reading, said.lateness, look_ahead=look_ahead)
        if late is None and report.whole:
            late = self._taken_back(facts)
            late = None if late is None or _is_past(reading, late.call) else late
        events += self._delay(facts, late, said, time)
        events += _platform_changes(facts, reading.platform_changes(said.tracks), said, time)
        return events

    def _new_run(self, situation: Situation, report: TripReport, time: int) -> ExtraTrain:
        railway, may_add = situation.railway, self._extra_trains and (report.defines_run or report.copy_of)
        if not (may_add and report.trip and (calls := patterns.calls_defined(railway, report))):
            raise _Unmatched(_why_unmatched(situation, report))
        category = patterns.category_of(railway, report)
        extra = ExtraTrain(train=report.trip, time=time, calls=calls, category=category)
        start = start_of(extra)
        is_far_off = start > time + DAY_S and not report.deleted
        if is_far_off or (calls[-1].arrival_s or start) < time - MEMORY_S:
            raise _Unmatched("it is not in the timetable, and is long over or more than a day away")
        return replace(extra, date=report.date or local(start, railway.network.timezone).date())

    def _deletion(self, situation: Situation, run: Run | None, time: int) -> list[Event]:
        """A deleted train that the timetable lacks is not shown as cancelled: it is not shown at all."""
        if run is None:
            raise _Unmatched("it is deleted")
        return [_withdrawal(run, time)] if _is_defined_by_a_feed(situation.facts_of(run)) else []

    def _is_ours(self, cancellation: Cancellation | None) -> bool:
        return cancellation is not None and not cancellation.undo and cancellation.cause == self._signature

    def _cancellation(
        self, facts: RunFacts, found: Curtailment | None, said: Said, time: int
    ) -> Iterator[Cancellation]:
        standing = facts.cancellation
        repeated, said.curtailment = found == said.curtailment, found
        event = (found or Curtailment()).as_event(facts.run.key, time, self._signature)
        if found is None:
            if self._is_ours(standing):
                yield replace(event, undo=True)
        elif standing is None or (not repeated and event != replace(standing, time=time)):
            yield event

    def _taken_back(self, facts: RunFacts) -> Lateness | None:
        """What ends the run's delay, if that is this feed's."""
        delay = facts.delay
        if (
            delay is None
            or not delay.cause.endswith(self._signature)
            or not (delay.delay_s > 0 or delay.arrival or delay.stopped)
        ):
            return None
        return Lateness(facts.next_call(delay.time, delay.station, delay.call) or 0, 0)

    def _delay(self, facts: RunFacts, late: Lateness | None, said: Said, time: int) -> Iterator[Delay]:
        standing, key = facts.delay, facts.run.key
        if late is None or (late == said.lateness and standing is not None):
            return
        said.lateness = late
        event = Delay(
            train=key.train,
            date=key.date,
            time=time,
            delay_s=late.delay_s,
            arrival=late.arrival,
            arrival_at=late.arrival_at,
            stopped=late.stopped,
            station=facts.run.calls[late.call].station,
            call=late.call,
            cause=f"{late.cause}, {self._signature}" if late.cause else self._signature,
        )
        if standing is None or event != replace(standing, time=time):
            yield event


class _Unmatched(Exception):
    """The report is about something that this railway does not have."""


def _change_of_run(situation: Situation, run: Run, report: TripReport, time: int) -> ExtraTrain | None:
    railway, facts = situation.railway, situation.facts_of(run)
    standing = facts.extra.calls if facts.extra else ()
    speaks_of_route = not report.cancelled and (report.whole or report.speaks_of_cancellation)
    if not speaks_of_route or (standing and not _is_defined_by_a_feed(facts)):
        return None
    usual = railway.run(run.key)
    if usual and (
        (report.whole and not report.defines_run) or patterns.follows(railway, report, usual, time)
    ):
        return _withdrawal(run, time) if standing else None
    if not report.defines_run or (standing and patterns.follows(railway, report, run, time, in_part=True)):
        return None
    calls = patterns.calls_revised(railway, report, facts, time)
    if not calls or patterns.is_same_timetable(calls, standing):
        return None
    return replace(_withdrawal(run, time), calls=calls)


def _withdrawal(run: Run, time: int) -> ExtraTrain:
    return ExtraTrain(train=run.key.train, date=run.key.date, time=time, calls=(), category=run.category)


def _is_defined_by_a_feed(facts: RunFacts) -> bool:
    """The calls of such a run name their stops. Those from a dispatcher do not."""
    return facts.extra is not None and any(call.stop_id for call in facts.extra.calls)


def _has_begun(situation: Situation, run: Run, said: Said, time: int) -> bool:
    facts, late = situation.facts_of(run), said.lateness
    late_s = late.delay_s if late and late.call == 0 and facts.span else 0
    return bool(facts.reported) or trip_start(run, situation.railway) + late_s <= time


def _is_past(reading: Reading, call: int) -> bool:
    """Whether a whole report's silence about a call shows that it is behind the train, not on time."""
    is_dropped = call < min(reading.stops, default=-1) or bool(reading.report.stops and not reading.stops)
    return reading.has_left(call) or (is_dropped and reading.run.calls[call].last <= reading.time)


def _platform_changes(
    facts: RunFacts, tracks: dict[int, str], said: Said, time: int
) -> Iterator[PlatformChange]:
    """A feed withdraws only the track that it announced itself."""
    before, said.tracks = said.tracks if facts.platform_changes else {}, tracks
    key = facts.run.key
    for call in sorted({*before, *tracks}):
        track, standing = tracks.get(call), facts.announced.get(call)
        if track not in (before.get(call), standing) and (track or standing == before[call]):
            station = facts.run.calls[call].station
            yield PlatformChange(
                train=key.train, date=key.date, time=time, station=station, track=track, call=call
            )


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
