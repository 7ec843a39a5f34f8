"""Whether a revised train is whole, and agrees with what has been reported."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from operator import attrgetter

from meetpass_engine.checking.claims import Leg
from meetpass_engine.checking.journey import Journey
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.facts import RunFacts, planned_time
from meetpass_engine.railway.geometry import fixes
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import RevisedTrain, Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey

_is_cancelled = attrgetter("cancelled")


def missing_runs(
    situation: Situation, revision: Revision, keys: Iterable[RunKey]
) -> tuple[list[Violation], frozenset[RunKey]]:
    """A run that is due to have started, and cannot be over yet, is in the plan.

    Also gives those of the runs that are rightly absent only because they have not started yet.
    """
    violations, awaited = [], set()
    for key in keys:
        if key not in revision.trains and (run := situation.run(key)):
            under_way = _under_way(situation.railway.network, situation.facts_of(run), revision.generated_at)
            if under_way is None:
                awaited.add(key)
            elif under_way:
                text = f"{key.train} is under way, but is not in the plan"
                violations.append(Violation("missing-train", (key,), text))
    return violations, frozenset(awaited)


def _under_way(network: Network, facts: RunFacts, now: int) -> bool | None:
    """None: not yet."""
    span = facts.span
    if not span or 2 * span[-1] in facts.reported or facts.is_cleared:
        return False
    event = max(facts.reported, default=-1)
    if event >= 2 * span[0]:
        known = [(event // 2, facts.reported[event].time)]
    else:
        late_s = facts.delay.delay_s if facts.delay and facts.delayed_event == 2 * span[0] + 1 else 0
        known = [(span[0], facts.run.calls[span[0]].last + late_s)]
        if known[0][1] > now:
            return None
    if seen := facts.sighting:
        known += [((fix.place + 1) // 2, seen.time) for fix in fixes(network, facts.run, seen.lat, seen.lon)]
    # A train that is stopped has got no further since.
    now = min(now, facts.delay.time) if facts.delay and facts.is_stopped else now
    return all(call < span[-1] and _soonest_end(facts, call, time) > now for call, time in known)


def _soonest_end(facts: RunFacts, call: int, time: int) -> int:
    """When a train that is at a call at some time can reach its last station."""
    calls, last = facts.run.calls, facts.span[-1]
    for index in range(call + 1, last + 1):
        time += calls[index].min_run_s
        if index != last and calls[index].stop == "passenger" and index not in facts.skipped:
            time = max(time, calls[index].last)
    return time


def in_parts(situation: Situation, revision: Revision) -> tuple[Revision, list[Violation]]:
    """A revision with a train for each part of a run whose middle is cancelled. The whole has to agree."""
    wholes = [train for key in situation.parted if (train := revision.trains.get(key))]
    if not wholes:
        return revision, []
    trains, violations = dict(revision.trains), []
    for whole in wholes:
        del trains[whole.key]
        spans = {key: situation.facts[key].span for key in situation.parts_of(whole.key)}
        parts = {part.key: part for part in whole._parts if part.key in spans}
        trains |= parts
        planned = {index: part.calls[index] for key, part in parts.items() for index in spans[key]}
        for index, call in enumerate(whole.calls):
            times = (call.arrival, call.arrival_basis), (call.departure, call.departure_basis)
            has_forecast = any(time is not None and basis == "forecast" for time, basis in times)
            if call != planned[index] if index in planned else has_forecast:
                text = f"{whole.key.train} does not run in its parts: its call at {call.station} is wrong"
                violations.append(Violation("cancellation", (whole.key,), text))
    return replace(revision, trains=trains), violations


def wrong_run(situation: Situation, train: RevisedTrain) -> Violation | None:
    """A train is a run of the railway, with that run's stations."""
    key, run = train.key, situation.run(train.key)
    if run is None:
        return Violation("unknown-train", (key,), f"{key.train} does not run on {key.date}")
    stations = [call.station for call in train.calls]
    if run.calls != train.run.calls or stations != [call.station for call in run.calls]:
        return Violation("route", (key,), f"{key.train} does not have the calls of its timetable")
    return None


def cancellation(journey: Journey) -> Iterator[Violation]:
    """Just what is cancelled is marked so, and none of that has a forecast."""
    span, train = journey.facts.span, journey.train
    if (train.status == "cancelled") == bool(span):
        yield journey.breach(
            "cancellation", f"has the status {train.status}, but is {'not ' * bool(span)}cancelled"
        )
    if not span or journey.facts.cancellation or any(map(_is_cancelled, train.calls)):
        for index, call in enumerate(train.calls):
            if call.cancelled != (index not in span or index in journey.facts.skipped):
                yield journey.breach("cancellation", f"has its call at {call.station} wrongly marked")
        enters = any(visit.rules.entry_without_waiting for visit in journey.visits[:1])
        first = 2 * span.start + (span.start > 0 and not enters)
        stop = 2 * span.stop - (span.stop < len(train.calls))
        for event, time in enumerate(journey.times):
            if time is not None and journey.bases[event] == "forecast" and not first <= event < stop:
                yield journey.breach("cancellation", f"keeps its cancelled {journey.describe(event)}")


def reported_times(journey: Journey) -> Iterator[Violation]:
    """A reported time never moves, and no other time is called actual."""
    reported = journey.facts.reported
    if not reported and journey.place < 0:
        return
    for event, report in reported.items():
        if event in journey.events and (journey.times[event], journey.bases[event]) != (
            report.time,
            "actual",
        ):
            text = f"does not keep its reported {journey.describe(event)} at {journey.clock(report.time)}"
            yield journey.breach("reported-time", text)
    latest = max([journey.now, *(news.time for news in (*reported.values(), journey.facts.sighting) if news)])
    for event, time in enumerate(journey.times[: journey.place + 1]):
        basis = journey.bases[event]
        if time is None:
            continue
        if basis == "actual" and (event not in reported or reported[event].time != time):
            yield journey.breach(
                "reported-time", f"has an actual {journey.describe(event)} that no one reported"
            )
        elif basis == "estimated" and time > latest:
            yield journey.breach("basis", f"has an estimated {journey.describe(event)} in the future")
        elif basis == "forecast":
            yield journey.breach(
                "basis", f"has a forecast for its {journey.describe(event)}, which is behind it"
            )


def completeness(journey: Journey) -> Iterator[Violation]:
    """Every event to come has a time, unless the train's status says why not."""
    status = journey.train.status
    if status in ("stale", "finished"):
        if journey.last_timed > journey.place:
            yield journey.breach("status", f"is {status}, but has a forecast")
        elif status == "finished" and journey.place < 2 * journey.facts.span.stop - 2:
            yield journey.breach("status", "is finished, but has not reached its last station")
        return
    events = journey.events
    stop = min(events.stop, journey.last_timed + 1) if status == "blocked" else events.stop
    first = max(events.start, journey.place + 1)
    if None in journey.times[first:stop]:
        for event in range(first, stop):
            if journey.times[event] is None:
                yield journey.breach("incomplete", f"has no time for its {journey.describe(event)}")


def known_places(journey: Journey) -> Iterator[Violation]:
    """Each place that the train holds or will hold exists, and it has a time for each block."""
    if not journey.holds_track:
        return
    waived, track_ids = journey.train.waived, journey.places.track_ids
    for visit in journey.visits_ahead:
        if visit.track not in track_ids[visit.station] and 2 * visit.call not in waived:
            yield journey.breach("track", f"needs a track of {visit.station.id}, and has {visit.track!r}")
    for leg in journey.legs_ahead:
        if waived and 2 * leg.call + 1 in waived:
            continue
        section = leg.passage.section
        if leg.line not in leg.passage.own_lines and leg.line not in range(1, section.tracks + 1):
            yield journey.breach("line", f"needs a line of {leg.name}, and has {leg.line!r}")
        if section.blocks == 1 and not leg.entries:
            continue
        arrives = journey.times[2 * leg.call + 2] is not None
        absent = section.blocks - 1 - len(leg.entries)
        if absent < 0 or (absent and arrives):
            yield journey.breach("blocks", f"does not have one time for each block of {leg.name}")
        elif _out_of_order(leg, journey.now):
            yield journey.breach("blocks", f"takes the blocks of {leg.name} out of order")


def _out_of_order(leg: Leg, now: int) -> bool:
    """Whether a block entry that is still to come is after the next one, or after the arrival."""
    following = leg.end
    for entry in reversed(leg.entries):
        if entry > following and entry > now:
            return True
        following = entry
    return False


def no_forecast_in_the_past(journey: Journey) -> Iterator[Violation]:
    if journey.soonest_forecast >= journey.now:
        return
    for event, time in journey.forecasts:
        if time < journey.now:
            text = f"has its {journey.describe(event)} forecast for {journey.clock(time)}, which is past"
            yield journey.breach("past-forecast", text)


def reported_track(journey: Journey) -> Iterator[Violation]:
    """A train stands on the track where it was reported, if the station has such a track."""
    report = journey.facts.reported.get(journey.place)
    for visit in journey.visits_ahead[:1]:
        if visit.entered and report and report.track != visit.track and not journey.excused(journey.place):
            known = any(track.id == report.track for track in visit.station.tracks)
            if known:
                text = f"was reported on track {report.track} at {visit.station.id}, not {visit.track}"
                yield journey.breach("reported-track", text)


def delay(journey: Journey) -> Iterator[Violation]:
    event, message = journey.facts.delayed_event, journey.facts.delay
    if event is not None and message is not None and (time := journey.forecast(event)) is not None:
        soonest = planned_time(journey.run, event) + message.delay_s
        if time < soonest:
            text = f"is delayed until {journey.clock(soonest)}, but its {journey.describe(event)} is sooner"
            yield journey.breach("delay", text)


def late_on_the_line(journey: Journey) -> Iterator[Violation]:
    """A train arrives no sooner than it is expected to, and one that is stopped does not move."""
    event, expected = journey.facts.expected_arrival or (-1, 0)
    if (time := journey.forecast(event)) is not None and time < expected:
        text = f"is not expected until {journey.clock(expected)}, but its {journey.describe(event)} is sooner"
        yield journey.breach("expected-arrival", text)
    moves = journey.forecasts if journey.facts.is_stopped else []
    # Another train may bring its unit to its first station, or take it away from its last.
    span = journey.facts.span
    if moves := [move for move in moves if 2 * span.start < move[0] < 2 * span.stop - 1]:
        text = f"is stopped until further notice, but has a forecast for its {journey.describe(moves[0][0])}"
        yield journey.breach("stopped", text)


def warnings(journey: Journey) -> Iterator[Violation]:
    """Nothing is relaxed in silence, and only the facts of a train on the line can force a waiver."""
    train = journey.train
    if (train.waived or train.dropped or train.status == "blocked") and not train.warnings:
        yield journey.breach("warning", "is blocked or excused from a rule, with no warning")
    if train.waived and journey.place < 0:
        yield journey.breach("waiver", "has a waiver, but is not on the line")


FORM_RULES = (cancellation, reported_times, completeness, known_places)
"""The other rules have no meaning for a train that breaks one of these."""
FACT_RULES = (no_forecast_in_the_past, reported_track, delay, late_on_the_line, warnings)
