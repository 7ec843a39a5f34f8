"""The state of one train: where it is, and how soon its remaining events could be with the line to itself.

Events and places are numbered as in `railway.numbering`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.events import Hold
from meetpass_engine.railway.facts import RunFacts, planned_time
from meetpass_engine.railway.geometry import fixes
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.numbering import (
    OUTSIDE,
    arrival_at,
    call_of,
    departure_from,
    is_departure,
    is_section,
)
from meetpass_engine.railway.revision import Basis, RevisedCall
from meetpass_engine.railway.timetable import Run

_EARLY_SIGHTING_S = 60
"""A train seen beyond a passenger stop more than this before its departure is shunting, not leaving."""
_OUT_OF_PATH_S = 120
"""A train that is earlier than this has left its path, so it does not wait for the meets planned for it."""
REPORT_SKEW_S = 60
"""Two trains' reports may be out of order by this much: they are measured at different points."""


class Past(NamedTuple):
    """When an event happened, and how that is known."""

    time: int
    basis: Basis


class Inference(NamedTuple):
    """An event that was not reported, but that another train's report implies."""

    event: int
    time: int
    warning: str
    doubted_from: int = 0
    """Until then the train's own report may be on its way, and there is no warning."""


class Standstill(NamedTuple):
    """Why a train stays where it is until further notice."""

    status: Literal["blocked", "stale"]
    warning: str
    holds_place: bool = True


@dataclass(slots=True, eq=False)
class TrainState:
    """What the facts say of a run that is not cancelled, at one moment."""

    facts: RunFacts
    first: int
    """The place of the first station that is run."""
    last: int
    """The last event: the arrival at the last station that is run, or the departure from it."""
    place: int
    """The last event that has happened, or `OUTSIDE`."""
    past: dict[int, Past]
    share: tuple[int, float] | None
    """When it was seen on its present section, and how far along."""
    floor: list[int]
    """For each event to come, the earliest that the timetable and its delay allow."""
    holds: dict[int, Hold]
    unimpeded: list[int]
    """For each event to come, its time if nothing else holds the train back."""
    cleared: Mapping[int, int]
    """The departures that were published as about to happen, with their times."""
    due: int = 0
    """When the next event could have been, before the clock passed it."""
    not_before: int = 0
    """No event to come is before this."""
    inferences: tuple[Inference, ...] = ()
    """Those that put it beyond its own reports."""
    is_seen: bool = False
    """Its own report or sighting puts it in its present place."""
    held_until: int = 0
    """It does not leave its present place before this."""
    standstill: Standstill | None = None
    overdue_s: int = 0
    """For how long it has been silent while the plan had it moving."""
    is_overdue: bool = False
    """That is long enough for a warning."""
    is_formed: bool = False
    """It has not started, but counts as at its first station, since its unit stands there."""
    stays_on: bool = False
    """It keeps the track of its last station for another train. Its events then end with leaving that."""

    @property
    def run(self) -> Run:
        return self.facts.run

    @property
    def started(self) -> bool:
        return self.place >= 0

    @property
    def finished(self) -> bool:
        return self.place >= self.end

    @property
    def own_place(self) -> int:
        """Its place by its own facts, whatever it holds for others."""
        return OUTSIDE if self.is_formed else self.place

    @property
    def end(self) -> int:
        """The event with which it leaves the plan."""
        return self.final_arrival + 1 if self.stays_on else self.last

    @property
    def final_arrival(self) -> int:
        return arrival_at(call_of(self.last))

    @property
    def events(self) -> range:
        """Those still to come. The first station has an arrival here even if the timetable gives it none."""
        return range(max(self.place + 1, self.first), self.end + 1)

    @property
    def has_first_arrival(self) -> bool:
        return self.first == 0 and self.run.calls[0].arrival is not None

    @property
    def stops(self) -> list[int]:
        """The arrivals at which delay counts: at passenger stops, and at the last station."""
        calls, span, skipped = self.run.calls, self.facts.span, self.facts.skipped
        served = [call for call in span[1:-1] if calls[call].stop == "passenger" and call not in skipped]
        return [arrival_at(call) for call in (*served, span[-1])]

    def planned(self, event: int) -> int:
        """A first station with no arrival is reached as it is left."""
        return planned_time(self.run, event + (event == self.first and not self.has_first_arrival))

    def serves(self, call: int) -> bool:
        """Whether passengers can get on or off there."""
        return self.run.calls[call].stop == "passenger" and call not in self.facts.skipped

    def min_stay_s(self, place: int) -> int:
        """The minimum dwell at a station, or the minimum running time over a section."""
        if is_section(place):
            return self.run.calls[call_of(place) + 1].min_run_s
        ends = place == self.last or (place == self.first and not self.has_first_arrival)
        return 0 if ends else self.facts.least_dwell_s(call_of(place))

    def leaves_at(self, stay_s: int) -> int:
        """When it can leave its present place, if a whole stay there takes so long."""
        if self.share:
            seen, share = self.share
            return max(self.held_until, seen + round((1 - share) * stay_s))
        return max(self.held_until, self.past[self.place].time + stay_s)

    def standing(self, standstill: Standstill, until: int) -> "TrainState":
        """This state, for a train that does not leave its present place, or its first, until an instant."""
        leaving = max(self.place, self.first) + 1
        floor = [until if event >= leaving else time for event, time in enumerate(self.floor)]
        unimpeded = [max(time, least) for time, least in zip(self.unimpeded, floor, strict=True)]
        if not self.started:
            floor[self.first] = unimpeded[self.first] = until
        due = self.due if standstill.status == "stale" else until
        return replace(
            self,
            floor=floor,
            unimpeded=unimpeded,
            held_until=until,
            standstill=standstill,
            due=due,
            is_overdue=False,
        )

    def staying_on(self, due: int) -> "TrainState":
        """This state, for a train that keeps its last track until another train has left."""
        state = replace(self, stays_on=True, due=due, past=dict(self.past), unimpeded=self.unimpeded.copy())
        state.place = min(self.place, self.final_arrival)
        state.past.pop(state.end, None)
        arrival = state.past.get(self.final_arrival) if state.place == self.final_arrival else None
        soonest = arrival.time if arrival else self.unimpeded[self.final_arrival]
        state.unimpeded[state.end] = max(soonest, self.not_before, self.unimpeded[state.end])
        return state

    def formed(self, since: int) -> "TrainState":
        """This state, for a train that has not started but whose unit stands at its first station."""
        past = {**self.past, self.first: Past(since, "estimated")}
        return replace(self, place=self.first, past=past, due=NEVER, is_formed=True)


def train_state(
    network: Network,
    facts: RunFacts,
    now: int,
    presumed_until: int,
    followed: Sequence[RevisedCall] | None,
    cleared: Mapping[int, int],
    not_before: int,
    inferences: Sequence[Inference],
    may_have_entered: Callable[[int, int], bool],
) -> TrainState:
    """The state of a run that is not cancelled.

    One that was never seen is presumed to have kept time until `presumed_until`, as far as it
    `may_have_entered` each place at its time. Given `followed`, any train is presumed to have run until now,
    and no sooner than those calls. What is still to come cannot be before `not_before`, which is now or
    later, but for an entry that may not wait.
    """
    run, span = facts.run, facts.span
    leaves_area = span[-1] == len(run.calls) - 1 and run.calls[-1].departure is not None
    first, last = arrival_at(span[0]), arrival_at(span[-1]) + leaves_area
    past = {event: Past(report.time, "actual") for event, report in facts.reported.items()}
    place = max((event for event in past if event >= first), default=OUTSIDE)
    size = 2 * len(run.calls)
    state = TrainState(facts, first, last, place, past, None, [0] * size, {}, [0] * size, cleared)
    _place_sighting(network, state)
    _fill_gaps(state, now)
    _foresee(state)
    seen_at, until = state.place, min(now, facts.delay.time) if facts.delay and facts.is_stopped else now
    if followed is not None:
        _presume(state, until, followed, may_have_entered)
    elif not state.started:
        _presume(state, min(until, presumed_until), (), may_have_entered)
    _infer(state, inferences, now)
    state.is_seen = state.started and state.place == seen_at
    if state.place == state.final_arrival != last and state.unimpeded[last] < until:
        # What leaves the area at its last station is seldom reported.
        past[last], state.place = Past(state.unimpeded[last], "estimated"), last
    if not state.finished:
        state.due = state.unimpeded[state.events[0]]
        if state.due < not_before and not state.started:
            entrance = network.by_id[run.calls[span[0]].station]
            not_before = now if network.rules_at(run.category, entrance).entry_without_waiting else not_before
        if state.due < not_before:
            _foresee(state, not_before)
    state.not_before = not_before
    return state


def event_time(calls: Sequence[RevisedCall], event: int) -> int | None:
    """An event's time in some calls. A first call with no arrival is reached as it is left."""
    call = calls[call_of(event)]
    if is_departure(event):
        return call.departure
    return call.departure if call.arrival is None else call.arrival


def _place_sighting(network: Network, state: TrainState) -> None:
    sighting, run = state.facts.sighting, state.run
    latest = state.past.get(state.place)
    if sighting is None or state.finished or (latest and sighting.time < latest.time):
        return
    late_s = latest.time - planned_time(run, state.place) if latest else 0
    ahead = [
        fix
        for fix in fixes(network, run, sighting.lat, sighting.lon)
        if max(state.place, state.first + 1) <= fix.place <= state.final_arrival
        and not any(
            state.serves(call_of(event)) and sighting.time < planned_time(run, event) - _EARLY_SIGHTING_S
            for event in range(max(state.place + 1, state.first) | 1, fix.place + 1, 2)
        )
    ]
    if not ahead:
        return
    fix = min(ahead, key=lambda fix: abs(planned_time(run, fix.place) + late_s - sighting.time))
    if is_section(fix.place):
        state.share = sighting.time, fix.share
        entered = sighting.time - round(fix.share * state.min_stay_s(fix.place))
    else:
        entered = min(sighting.time, planned_time(run, fix.place) + max(0, late_s))
    if fix.place > state.place:
        state.past[fix.place] = Past(max(entered, latest.time if latest else entered), "estimated")
        state.place = fix.place


def _fill_gaps(state: TrainState, now: int) -> None:
    """Gives each event that was passed without a report the delay of the next known one."""
    before: int | None = None
    begin = state.first
    for known, (time, _) in sorted(state.past.items()):
        late_s = max(0, time - planned_time(state.run, known))
        for event in range(begin, min(known, state.last + 1)):
            estimate = planned_time(state.run, event) + late_s
            state.past[event] = Past(min(now, time, max(estimate, before or estimate)), "estimated")
        before, begin = time, max(begin, known + 1)


def _foresee(state: TrainState, now: int = 0) -> None:
    facts, run = state.facts, state.run
    early_s, time = 0, now
    expected_event, expected = facts.expected_arrival or (OUTSIDE, 0)
    state.held_until = expected if expected_event == state.place + 1 else 0
    if state.started and not state.finished:
        early_s = max(0, planned_time(run, state.place) - state.past[state.place].time)
        time = state.leaves_at(state.min_stay_s(state.place))
    state.holds = _holds(state)
    delay_s = facts.delay.delay_s if facts.delay else 0
    # A train that is late at its first station comes there late too.
    delayed = {facts.delayed_event, state.first if facts.delayed_event == state.first + 1 else None}
    for event in state.events:
        appears = event == state.first and not state.has_first_arrival
        planned = state.planned(event)
        # A train that was told to go ahead of its time may have gone, so the timetable cannot call it back.
        if state.started and (ahead_s := planned - state.cleared.get(event, planned)) > _OUT_OF_PATH_S:
            early_s = max(early_s, ahead_s)
        if facts.delay and event in delayed:
            early_s = max(0, -delay_s)
        # The way on from its last stop is not planned here, so it may hold that track until its time.
        stays = (
            event == state.last
            and is_departure(event)
            and run.calls[-1].stop != "pass"
            and event not in delayed
        )
        if stays or ((is_departure(event) or appears) and state.serves(call_of(event))):
            early_s = 0
        floor = planned + delay_s if delay_s > 0 and event in delayed else planned - early_s
        if early_s > _OUT_OF_PATH_S and event not in delayed:
            floor = time
        state.floor[event] = floor = max(floor, expected) if event == expected_event else floor
        hold = state.holds.get(event)
        state.unimpeded[event] = time = max(time, floor, now, hold.until if hold else now)
        if event < state.last:
            time += state.min_stay_s(event)


def _infer(state: TrainState, inferences: Sequence[Inference], now: int) -> None:
    """Keeps the inferences that the train's own news has neither overtaken nor ruled out."""
    for inference in inferences:
        event, time = inference[:2]
        if not (state.started and event == state.place + 1 and time <= now):
            continue
        if event > state.last:
            # Its unit has gone from the track where it ended.
            state.inferences += (inference,)
        elif state.unimpeded[event] <= time + REPORT_SKEW_S:
            state.past[event], state.place, state.share = Past(time, "estimated"), event, None
            state.inferences += (inference,)
            _foresee(state)


def _holds(state: TrainState) -> dict[int, Hold]:
    """The longest hold on each departure."""
    facts = state.facts
    orders = sorted((order for order in facts.orders if isinstance(order, Hold)), key=lambda hold: hold.until)
    calls = ((facts.next_call(hold.time, hold.station, hold.call), hold) for hold in orders)
    return {departure_from(call): hold for call, hold in calls if call is not None}


def _presume(
    state: TrainState,
    until: int,
    followed: Sequence[RevisedCall],
    may_have_entered: Callable[[int, int], bool],
) -> None:
    """Takes the events due before `until` to have happened, but none that a delay since then is about."""
    facts, awaited = state.facts, NEVER
    if facts.delay and facts.delay.time >= until:
        named = facts.delayed_event if facts.delay.station else None
        # Late at its first station, it may well not have come there yet.
        named = state.first if named == state.first + 1 else named
        awaited = NEVER if named is None else named
    before, time = state.place, 0
    for event in state.events:
        published = event_time(followed, event) if followed else 0
        if published is None:
            break
        time = max(time, state.unimpeded[event], published)
        if time >= until or event >= awaited or not (followed or may_have_entered(event, time)):
            break
        state.past[event], state.place, state.share = Past(time, "estimated"), event, None
    if before < 0 and state.place == state.first and not state.has_first_arrival:
        del state.past[state.first]
        state.place = before
    if state.place != before:
        _foresee(state)
