"""The rules that one train keeps by itself: running, standing, routes, closures and orders."""

from collections.abc import Iterator
from itertools import pairwise

from meetpass_engine.checking.claims import NEVER, Leg, Visit
from meetpass_engine.checking.conditions import Conditions, Shut
from meetpass_engine.checking.journey import Journey
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.events import FixTrack, Hold


def min_dwell(journey: Journey) -> Iterator[Violation]:
    calls = journey.run.calls
    for visit in journey.visits_ahead:
        index = visit.call
        if not calls[index].min_dwell_s or (stay_s := journey.stay_s(index)) is None:
            continue
        if visit.entered and journey.bases[2 * index] != "actual":
            continue
        need_s = journey.facts.least_dwell_s(index) if 2 * index in journey.events else 0
        if stay_s < need_s:
            yield journey.breach(
                "min-dwell", f"stands {stay_s} s at {calls[index].station}, and needs {need_s} s"
            )


def no_early_departure(journey: Journey) -> Iterator[Violation]:
    calls, times = journey.run.calls, journey.times
    for visit in journey.visits_ahead:
        planned, leaves = calls[visit.call], times[2 * visit.call + 1]
        if planned.stop != "passenger" or planned.departure is None or leaves is None:
            continue
        if leaves < planned.departure and visit.call not in journey.facts.skipped:
            text = f"leaves its stop at {planned.station} {planned.departure - leaves} s early"
            yield journey.breach("early-departure", text)


def train_length(journey: Journey) -> Iterator[Violation]:
    for visit in journey.visits_ahead if journey.run.length_m else ():
        if (
            not visit.entered
            and not journey.train.calls[visit.call].shares_with
            and not fits(journey, visit, visit.track)
        ):
            text = f"stands on track {visit.track} at {visit.station.id}, which is too short for it"
            yield journey.breach("train-length", text)


def fits(journey: Journey, visit: Visit, track_id: str | None) -> bool:
    """A train may run through a track that is shorter than itself, but may not stand there."""
    return visit.end == visit.start or not any(
        track.id == track_id and track.is_too_short(journey.run.length_m) for track in visit.station.tracks
    )


def forbidden_moves(journey: Journey) -> Iterator[Violation]:
    """Owed but from a waived place, or where the facts have put the train and every way on is forbidden."""
    calls, waived = journey.train.calls, journey.train.waived
    for leg in journey.legs_ahead if journey.places.has_forbidden_moves else ():
        origin, destination, line = leg.passage.origin, leg.passage.destination, leg.line or 0
        if not (origin.forbidden or destination.forbidden):
            continue
        out_of, into = calls[leg.call].track or "", calls[leg.call + 1].track or ""
        if origin.forbidden and not leg.entered and not origin.allows(out_of, destination.id, line, "out"):
            lines = leg.passage.own_lines
            trapped = not any(origin.allows(out_of, destination.id, other, "out") for other in lines)
            if 2 * leg.call not in waived and not (trapped and journey.place == 2 * leg.call):
                text = f"moves from track {out_of} at {origin.id} to line {line} of {leg.name}"
                yield journey.breach("forbidden-move", text)
        if destination.forbidden and leg.end != NEVER and not destination.allows(into, origin.id, line, "in"):
            trapped = not any(destination.allows(t.id, origin.id, line, "in") for t in destination.tracks)
            if 2 * leg.call + 1 not in waived and not (trapped and leg.entered):
                text = f"moves from line {line} of {leg.name} to track {into} at {destination.id}"
                yield journey.breach("forbidden-move", text)


def entry_without_waiting(journey: Journey) -> Iterator[Violation]:
    facts = journey.facts
    if journey.place >= 0 or "entry" in journey.train.dropped:
        return
    for visit in journey.visits[:1]:
        call = journey.train.calls[visit.call]
        if visit.rules.entry_without_waiting and not (call.occupation or call.shares_with):
            delayed = facts.delayed_event in (2 * visit.call, 2 * visit.call + 1)
            late_s = facts.delay.delay_s if facts.delay and delayed else 0
            planned = journey.run.calls[visit.call]
            on_time = planned.last if visit.call else planned.first
            # A train that is announced early may as well enter on time.
            event, expected = facts.expected_arrival or (-1, 0)
            soonest = max(journey.now, expected if event == 2 * visit.call else 0)
            early, due = (max(on_time + by_s, soonest) for by_s in (late_s, max(0, late_s)))
            if journey.times[2 * visit.call] not in (early, due):
                text = f"does not take a track at {visit.station.id} when it is due, at {journey.clock(due)}"
                yield journey.breach("entry-without-waiting", text)


def holds(journey: Journey) -> Iterator[Violation]:
    for order in journey.facts.orders:
        if isinstance(order, Hold) and f"order:{order.id}" not in journey.train.dropped:
            call = journey.facts.next_call(order.time, order.station, order.call)
            departure = None if call is None else journey.forecast(2 * call + 1)
            if departure is not None and departure < order.until:
                text = f"leaves {order.station} before {journey.clock(order.until)}, against order {order.id}"
                yield journey.breach("hold", text)


def fixed_tracks(journey: Journey) -> Iterator[Violation]:
    """Of two orders for one call, the later stands."""
    facts = journey.facts
    orders = {facts.next_call(o.time, o.station, o.call): o for o in facts.orders if isinstance(o, FixTrack)}
    for visit in journey.visits_ahead if orders else ():
        order = orders.get(visit.call)
        if order is None or visit.entered or f"order:{order.id}" in journey.train.dropped:
            continue
        if visit.track != order.track:
            text = f"does not use track {order.track} at {order.station}, against order {order.id}"
            yield journey.breach("fixed-track", text)


def priority(journey: Journey) -> Iterator[Violation]:
    if journey.visits_ahead and journey.train.weight != journey.facts.weight:
        yield journey.breach("priority", f"has weight {journey.train.weight:g}, not {journey.facts.weight:g}")


def min_run(journey: Journey, conditions: Conditions) -> Iterator[Violation]:
    """Each block takes its share of the running time. A sighting overrules that where the train is."""
    for leg in journey.legs_ahead:
        if leg.entered and journey.facts.sighting is not None:
            continue
        run_s = _run_s(journey, conditions, leg)
        restart_s, brake_s = _restart_and_brake_s(journey, leg)
        if leg.entered or leg.entries:
            short_s = _worst_block_s(journey, leg, 0 if leg.entered else restart_s, run_s, brake_s)
        else:
            short_s = restart_s + run_s + brake_s - (leg.end - leg.start)
        if short_s > 0:
            where = f"a block of {leg.name}" if leg.entries else leg.name
            yield journey.breach("min-run", f"runs {where} in {short_s} s less than it can")


def _worst_block_s(journey: Journey, leg: Leg, restart_s: int, run_s: int, brake_s: int) -> float:
    """The most by which a block to come is given less than its share of the running time."""
    blocks = leg.passage.section.blocks
    # A train's lead is the least running time from the departure to a mark, less its time at that mark.
    lead = -leg.start if not leg.entered or journey.bases[journey.place] == "actual" else NEVER
    worst_s: float = 0
    for block, entry in enumerate(leg.entries, 1):
        if not leg.entered or entry > journey.now:
            before, lead = lead, restart_s + run_s * block // blocks - entry
            if lead - before > worst_s:
                worst_s = lead - before
    return max(worst_s, restart_s + run_s + brake_s - leg.end - lead)


def signal_stops(journey: Journey, conditions: Conditions) -> Iterator[Violation]:
    """A train that takes longer over a block than scheduled has stopped, and has to brake and restart.

    That goes for each block signal, and for the home signal of a station that the train was to pass.
    """
    rules, calls, restart_s = journey.route.station_rules, journey.run.calls, 0
    for leg in journey.legs_ahead:
        ahead, blocks = rules[leg.call + 1], leg.passage.section.blocks
        if not (restart_s or ahead.brake_s or ahead.restart_s):
            continue
        run_s, marks = _run_s(journey, conditions, leg), [leg.start, *leg.entries, leg.end]
        spare_s = max(0, calls[leg.call + 1].first - calls[leg.call].last - run_s)
        for block, (enters, leaves) in enumerate(pairwise(marks)):
            least_s, slower_s = (s * (block + 1) // blocks - s * block // blocks for s in (run_s, spare_s))
            has_signal = block < blocks - 1 or journey.was_to_pass(leg.call + 1)
            free_s = least_s + slower_s + (ahead if block else rules[leg.call]).restart_s
            is_known = not leg.entered or (block > 0 and enters > journey.now)
            stops = has_signal and is_known and not leg.passage.rules.no_hold and leaves - enters > free_s
            # Braking for a stop in the station is part of the minimum running time.
            brakes = stops and (block < blocks - 1 or not journey.stops_unplanned(leg.call + 1))
            if (brakes or restart_s) and leaves - enters < least_s + restart_s + ahead.brake_s * brakes:
                yield journey.breach("signal-stop", f"has no time on {leg.name} for its stop at a signal")
            restart_s = ahead.restart_s * stops


def no_hold(journey: Journey, conditions: Conditions) -> Iterator[Violation]:
    for leg in journey.legs_ahead:
        if leg.passage.rules.no_hold and not leg.entered:
            scheduled_s = journey.run.calls[leg.call + 1].first - journey.run.calls[leg.call].last
            fastest_s = _run_s(journey, conditions, leg) + sum(_restart_and_brake_s(journey, leg))
            if journey.run.length_m:
                # A train that is too long for a station stops at its home signal.
                rules = journey.route.station_rules
                fastest_s += rules[leg.call].restart_s * journey.overhangs(leg.call)
                fastest_s += rules[leg.call + 1].brake_s * journey.overhangs(leg.call + 1)
            if leg.end - leg.start > max(scheduled_s, fastest_s):
                yield journey.breach("no-hold", f"is held on {leg.name}, where no train may be")


def own_line(journey: Journey, conditions: Conditions) -> Iterator[Violation]:
    """A train takes the other direction's line only to get round a closure."""
    for leg in journey.legs_ahead:
        if leg.line in leg.passage.own_lines or leg.entered or leg.line is None or not leg.wrong_line:
            continue
        if leg.passage.rules.no_wrong_line or not conditions.diverts(leg, _run_s(journey, conditions, leg)):
            yield journey.breach("wrong-line", f"takes line {leg.line} of {leg.name}, the other direction's")


def closures(journey: Journey, conditions: Conditions) -> Iterator[Violation]:
    if not (closable := conditions.closable):
        return
    for visit in journey.visits_ahead:
        if visit.station in closable and not journey.train.calls[visit.call].shares_with:
            start = journey.now if visit.entered else visit.start
            for shut in conditions.closed(visit.station, visit.track, start, visit.end):
                where = f"track {visit.track} at {visit.station.id}"
                yield from _closed(journey, shut, 2 * visit.call, where)
    for leg in journey.legs_ahead:
        if leg.passage.section in closable:
            start = journey.now if leg.entered else leg.start
            for shut in conditions.closed(leg.passage.section, leg.line, start, leg.end):
                yield from _closed(journey, shut, 2 * leg.call + 1, f"line {leg.line} of {leg.name}")


def _closed(journey: Journey, shut: Shut, place: int, where: str) -> Iterator[Violation]:
    """Only a train that was there already can be let off."""
    let_off = place == journey.place and f"closure:{shut.id}" in journey.train.dropped
    if not let_off and place not in journey.train.waived:
        text = f"is on {where}, closed from {journey.clock(shut.start)} until {journey.clock(shut.end)}"
        yield journey.breach(shut.rule, text)


def _run_s(journey: Journey, conditions: Conditions, leg: Leg) -> int:
    passage, run_s = leg.passage, journey.run.calls[leg.call + 1].min_run_s
    if passage.section in conditions.restricted:
        run_s = conditions.restricted_run_s(leg, run_s)
    return run_s + passage.rules.wrong_line_s if passage.rules.wrong_line_s and leg.wrong_line else run_s


def _restart_and_brake_s(journey: Journey, leg: Leg) -> tuple[int, int]:
    rules = journey.route.station_rules
    restart_s, brake_s = rules[leg.call].restart_s, rules[leg.call + 1].brake_s
    return (
        restart_s if restart_s and journey.stops_unplanned(leg.call) else 0,
        brake_s if brake_s and journey.stops_unplanned(leg.call + 1) else 0,
    )


STANDING_RULES = (
    min_dwell,
    no_early_departure,
    train_length,
    forbidden_moves,
    entry_without_waiting,
    holds,
    fixed_tracks,
    priority,
)
LINE_RULES = (min_run, signal_stops, no_hold, own_line, closures)
