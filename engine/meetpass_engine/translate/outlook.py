"""Where one train is, and how soon each of its remaining events could be with the line to itself.

Events and places are numbered as in `railway.facts`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from meetpass_engine.railway.events import Hold
from meetpass_engine.railway.facts import RunFacts, planned_time
from meetpass_engine.railway.geometry import fixes
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import Basis, RevisedCall
from meetpass_engine.railway.timetable import Run

_EARLY_SIGHTING_S = 60
"""A train seen beyond a passenger stop more than this before its departure is shunting, not leaving."""
_OUT_OF_PATH_S = 120
"""A train that is earlier than this has left its path, so it does not wait for the meets planned for it."""


class Past(NamedTuple):
    time: int
    basis: Basis


class Inference(NamedTuple):
    """An event that was not reported, but that another train's report implies."""

    event: int
    time: int
    warning: str


@dataclass(slots=True, eq=False)
class Outlook:
    facts: RunFacts
    first: int
    """The place of the first station that is run."""
    last: int
    """The last event: the arrival at the last station that is run, or the departure from it."""
    place: int
    """The last event that has happened, or -1."""
    past: dict[int, Past]
    share: tuple[int, float] | None
    """When it was seen on its present section, and how far along."""
    floor: list[int]
    """For each event to come, the earliest that the timetable and its delay allow."""
    holds: dict[int, Hold]
    alone: list[int]
    """For each event to come, its time if nothing else holds the train back."""
    cleared: Mapping[int, int]
    """The departures that were published as about to happen, with their times."""
    due: int = 0
    """When the next event could have been, before the clock passed it."""
    inferences: tuple[Inference, ...] = ()
    """Those that put it beyond its own reports."""

    @property
    def run(self) -> Run:
        return self.facts.run

    @property
    def started(self) -> bool:
        return self.place >= 0

    @property
    def finished(self) -> bool:
        return self.place >= self.last

    @property
    def final_arrival(self) -> int:
        return self.last - self.last % 2

    @property
    def events(self) -> range:
        """Those still to come. The first station has an arrival here even if the timetable gives it none."""
        return range(max(self.place + 1, self.first), self.last + 1)

    @property
    def has_first_arrival(self) -> bool:
        return self.first == 0 and self.run.calls[0].arrival is not None

    def planned(self, event: int) -> int:
        """A first station with no arrival is reached as it is left."""
        return planned_time(self.run, event + (event == self.first and not self.has_first_arrival))

    def serves(self, call: int) -> bool:
        """Whether passengers can get on or off there."""
        return self.run.calls[call].stop == "passenger" and call not in self.facts.skipped

    def min_stay_s(self, place: int) -> int:
        """The minimum dwell at a station, or the minimum running time over a section."""
        if place % 2:
            return self.run.calls[place // 2 + 1].min_run_s
        ends = place == self.last or (place == self.first and not self.has_first_arrival)
        return 0 if ends or place // 2 in self.facts.skipped else self.run.calls[place // 2].min_dwell_s

    def leaves_at(self, stay_s: int) -> int:
        """When it can leave its present place, if a whole stay there takes so long."""
        if self.share:
            seen, share = self.share
            return seen + round((1 - share) * stay_s)
        return self.past[self.place].time + stay_s


def look_ahead(
    network: Network,
    facts: RunFacts,
    now: int,
    presumed_until: int,
    followed: Sequence[RevisedCall] | None,
    cleared: Mapping[int, int],
    not_before: int,
    inferences: Sequence[Inference],
) -> Outlook:
    """The outlook of a run that is not cancelled.

    One that was never seen is presumed to have kept time until `presumed_until`. Given `followed`, any
    train is presumed to have run until now, and no sooner than those calls. What is still to come
    cannot be before `not_before`, which is now or later, but for an entry that may not wait.
    """
    run, span = facts.run, facts.span
    leaves_area = span[-1] == len(run.calls) - 1 and run.calls[-1].departure is not None
    first, last = 2 * span[0], 2 * span[-1] + leaves_area
    past = {event: Past(report.time, "actual") for event, report in facts.reported.items()}
    place = max((event for event in past if event >= first), default=-1)
    size = 2 * len(run.calls)
    outlook = Outlook(facts, first, last, place, past, None, [0] * size, {}, [0] * size, cleared)
    _place_sighting(network, outlook)
    _fill_gaps(outlook, now)
    _foresee(outlook)
    if followed is not None:
        _presume(outlook, now, now, followed)
    elif not outlook.started:
        delay = facts.delay
        _presume(outlook, min(now, presumed_until), min(now, delay.time if delay else 0), ())
    _infer(outlook, inferences, now)
    if outlook.place == outlook.final_arrival != last and outlook.alone[last] < now:
        # What leaves the area at its last station is seldom reported.
        past[last], outlook.place = Past(outlook.alone[last], "estimated"), last
    if not outlook.finished:
        outlook.due = outlook.alone[outlook.events[0]]
        if outlook.due < not_before and not outlook.started:
            entrance = network.by_id[run.calls[span[0]].station]
            not_before = now if network.rules_at(run.category, entrance).entry_without_waiting else not_before
        if outlook.due < not_before:
            _foresee(outlook, not_before)
    return outlook


def event_time(calls: Sequence[RevisedCall], event: int) -> int | None:
    """An event's time in some calls. A first call with no arrival is reached as it is left."""
    call = calls[event // 2]
    if event % 2:
        return call.departure
    return call.departure if call.arrival is None else call.arrival


def _place_sighting(network: Network, outlook: Outlook) -> None:
    sighting, run = outlook.facts.sighting, outlook.run
    latest = outlook.past.get(outlook.place)
    if sighting is None or outlook.finished or (latest and sighting.time < latest.time):
        return
    late_s = latest.time - planned_time(run, outlook.place) if latest else 0
    ahead = [
        fix
        for fix in fixes(network, run, sighting.lat, sighting.lon)
        if max(outlook.place, outlook.first + 1) <= fix.place <= outlook.final_arrival
        and not any(
            outlook.serves(event // 2) and sighting.time < planned_time(run, event) - _EARLY_SIGHTING_S
            for event in range(max(outlook.place + 1, outlook.first) | 1, fix.place + 1, 2)
        )
    ]
    if not ahead:
        return
    fix = min(ahead, key=lambda fix: abs(planned_time(run, fix.place) + late_s - sighting.time))
    if fix.place % 2:
        outlook.share = sighting.time, fix.share
        entered = sighting.time - round(fix.share * outlook.min_stay_s(fix.place))
    else:
        entered = min(sighting.time, planned_time(run, fix.place) + max(0, late_s))
    if fix.place > outlook.place:
        outlook.past[fix.place] = Past(max(entered, latest.time if latest else entered), "estimated")
        outlook.place = fix.place


def _fill_gaps(outlook: Outlook, now: int) -> None:
    """Gives each event that was passed without a report the delay of the next known one."""
    before: int | None = None
    begin = outlook.first
    for known, (time, _) in sorted(outlook.past.items()):
        late_s = max(0, time - planned_time(outlook.run, known))
        for event in range(begin, min(known, outlook.last + 1)):
            estimate = planned_time(outlook.run, event) + late_s
            outlook.past[event] = Past(min(now, time, max(estimate, before or estimate)), "estimated")
        before, begin = time, max(begin, known + 1)


def _foresee(outlook: Outlook, now: int = 0) -> None:
    facts, run = outlook.facts, outlook.run
    early_s, time = 0, now
    if outlook.started and not outlook.finished:
        early_s = max(0, planned_time(run, outlook.place) - outlook.past[outlook.place].time)
        time = outlook.leaves_at(outlook.min_stay_s(outlook.place))
    outlook.holds = _holds(outlook)
    delay_s = facts.delay.delay_s if facts.delay else 0
    # A train that is late at its first station comes there late too.
    delayed = {facts.delayed_event, outlook.first if facts.delayed_event == outlook.first + 1 else None}
    for event in outlook.events:
        appears = event == outlook.first and not outlook.has_first_arrival
        planned = outlook.planned(event)
        # A train that was told to go ahead of its time may have gone, so the timetable cannot call it back.
        if outlook.started and (ahead_s := planned - outlook.cleared.get(event, planned)) > _OUT_OF_PATH_S:
            early_s = max(early_s, ahead_s)
        if facts.delay and event in delayed:
            early_s = max(0, -delay_s)
        # The way on from its last stop is not planned here, so it may hold that track until its time.
        stays = event == outlook.last and event % 2 and run.calls[-1].stop != "pass" and event not in delayed
        if stays or ((event % 2 or appears) and outlook.serves(event // 2)):
            early_s = 0
        floor = planned + delay_s if delay_s > 0 and event in delayed else planned - early_s
        if early_s > _OUT_OF_PATH_S and event not in delayed:
            floor = time
        outlook.floor[event] = floor
        hold = outlook.holds.get(event)
        outlook.alone[event] = time = max(time, floor, now, hold.until if hold else now)
        if event < outlook.last:
            time += outlook.min_stay_s(event)


def _infer(outlook: Outlook, inferences: Sequence[Inference], now: int) -> None:
    """Keeps the inferences that the train's own news has neither overtaken nor ruled out."""
    for inference in inferences:
        event, time, _ = inference
        if (
            outlook.started
            and event == outlook.place + 1 <= outlook.last
            and outlook.alone[event] <= time <= now
        ):
            outlook.past[event], outlook.place, outlook.share = Past(time, "estimated"), event, None
            outlook.inferences += (inference,)
            _foresee(outlook)


def _holds(outlook: Outlook) -> dict[int, Hold]:
    """The longest hold on each departure."""
    facts = outlook.facts
    orders = sorted((order for order in facts.orders if isinstance(order, Hold)), key=lambda hold: hold.until)
    calls = ((facts.next_call(hold.time, hold.station, hold.call), hold) for hold in orders)
    return {2 * call + 1: hold for call, hold in calls if call is not None}


def _presume(outlook: Outlook, until: int, told_until: int, followed: Sequence[RevisedCall]) -> None:
    """Takes the events due before `until` to have happened.

    A delay message shows that the train was under way at `told_until`, though not past a station it names.
    """
    facts = outlook.facts
    named = facts.delayed_event if facts.delay and facts.delay.station else None
    if named == outlook.first + 1:
        # Late at its first station, it may well not have come there yet.
        named = outlook.first
    before, time = outlook.place, 0
    for event in outlook.events:
        published = event_time(followed, event) if followed else 0
        if published is None:
            break
        time = max(time, outlook.alone[event], published)
        awaited = named is not None and event >= named
        if time >= (max(until, told_until) if not awaited else until if told_until < until else 0):
            break
        outlook.past[event], outlook.place, outlook.share = Past(time, "estimated"), event, None
    if before < 0 and outlook.place == outlook.first and not outlook.has_first_arrival:
        del outlook.past[outlook.first]
        outlook.place = before
    if outlook.place != before:
        _foresee(outlook)
