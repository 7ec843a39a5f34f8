"""One day of the demo's trains. They obey the published plan, and whatever a visitor tells the daemon."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace

from meetpass.payloads.models import CallPayload, TimetablePayload
from meetpass.simulation.day import STARVED_S, Day
from meetpass.simulation.disturbances import Blockage, DisturbanceModel, Disturbances, draw, untroubled
from meetpass.simulation.enquiries import Enquiries
from meetpass.simulation.orders import PublishedOrders
from meetpass.simulation.reports import CAUSES, Reports
from meetpass.simulation.track import Track
from meetpass.simulation.trains import RunningTrain
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.railway.events import Delay, Event, Hold, Position
from meetpass_engine.railway.facts import RunFacts, planned_time
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, Run, RunKey

_OPENING_TRAIN = "R12"
_OPENING_DELAY_S = 1200
_LEAD_S = 90
_MODEL = DisturbanceModel()


class DemoDay:
    def __init__(self, railway: Railway, date: dt.date, seed: int, model: DisturbanceModel = _MODEL) -> None:
        self.date = date
        self._day = Day(railway, date)
        self.start = self._day.runs[0].start - _LEAD_S
        self._disturbances = _with_opening(self._day, draw(self._day.runs, model, str(seed)))
        track = Track(railway)
        self._orders = PublishedOrders(track, PlanningOptions().freeze_s)
        self._reports = Reports()
        self._enquiries = Enquiries(track, self._reports)
        self.traffic = self._day.traffic(track, self._orders, self._disturbances, self._reports)
        for train in self.traffic.trains.values():
            self._reports.of_start(train)
        self._own_closures = {f"{date}-{n}": one for n, one in enumerate(self._disturbances.blockages, 1)}
        for name, blockage in self._own_closures.items():
            self._reports.of_blockage(name, blockage)
        self._heeded: dict[RunKey, RunFacts] = {}

    @property
    def is_over(self) -> bool:
        """All trains have arrived, or none has moved for hours."""
        traffic = self.traffic
        return not traffic.unfinished or traffic.now > max(traffic.moved_at, self._day.end) + STARVED_S

    def obey(self, plan: TimetablePayload) -> None:
        planned = {RunKey(revised.train, revised.date): revised for revised in plan.trains}
        for key, train in self.traffic.trains.items():
            if (revised := planned.get(key)) is None:
                self._enquiries.note_absence(train)
                continue
            warned, stale = bool(revised.warnings), revised.status == "stale"
            self._enquiries.note(train, self.traffic.now, warned=warned, stale=stale)
            calls = revised.calls[train.first_call : train.first_call + len(train.run.calls)]
            self._orders.instruct(train, [_planned(call) for call in calls])
        self.traffic.wake()

    def advance(self, now: int, situation: Situation) -> Iterator[Event]:
        """Run the trains until now, and give the messages that they send."""
        self._heed(situation)
        self.traffic.advance(max(now, self.traffic.now))
        self._enquiries.make(self.traffic.now)
        for event in self._reports.until(now):
            if not isinstance(event, Position | Delay):
                yield event
            elif isinstance(event, Position) or not self._is_detained(RunKey(event.train, self.date)):
                # A shortened run numbers its calls differently, and the station says enough on this line.
                yield replace(event, call=None)

    def _is_detained(self, key: RunKey) -> bool:
        """While a visitor's delay lies ahead of a train, the train's own estimates must not replace it."""
        train = self.traffic.trains.get(key)
        return train is None or any(event > train.place for event in train.detained)

    def _heed(self, situation: Situation) -> None:
        closures = (one for name, one in situation.closures.items() if name not in self._own_closures)
        imposed = [
            Blockage(one.place, one.start, one.end or one.start + DAY_S) for one in closures if one.place
        ]
        self.traffic.block([*self._disturbances.blockages, *imposed])
        self.traffic.restrictions = list(situation.restrictions.values())
        for key, facts in situation.facts.items():
            if key.date == self.date and facts is not self._heeded.get(key):
                if self._shape(facts):
                    self.traffic.tie(situation)
                self._detain(facts, self._heeded.get(key))
                self._heeded[key] = facts

    def _shape(self, facts: RunFacts) -> bool:
        """Follow cancellations and extra trains, and say whether the train's run may have changed."""
        train = self.traffic.trains.get(facts.run.key)
        started = train is not None and bool(train.times)
        first = train.first_call if train and started else facts.span.start
        run = _part(facts.run, first, facts.span.stop) if facts.exists else None
        if train and (train.finished or (run and run.calls == train.run.calls)):
            return False
        if (
            train
            and run
            and started
            and len(train.times) < 2 * len(run.calls) <= 2 * len(train.mishaps.run_s)
        ):
            train.run = run
            return True
        if train:
            self.traffic.withdraw(train)
            self._orders.instruct(train, ())
            self._enquiries.note(train, self.traffic.now, warned=False, stale=False)
        if run and not facts.positions:
            self.traffic.add(run, untroubled(run)).first_call = first
        return True

    def _detain(self, facts: RunFacts, before: RunFacts | None) -> None:
        train = self.traffic.trains.get(facts.run.key)
        if train is None or (before and _told(facts) == _told(before)):
            return
        first = train.first_call
        limits = list(_delay_limits(facts, train)) if facts.delay and facts.delay.cause not in CAUSES else []
        for hold in (order for order in facts.orders if isinstance(order, Hold)):
            if (call := facts.next_call(hold.time, hold.station, hold.call)) is not None:
                limits.append((2 * call + 1, hold.until))
        train.detained = {event - 2 * first: until for event, until in sorted(limits)}


def _told(facts: RunFacts) -> tuple[object, ...]:
    return facts.delay, facts.orders, facts.cleared


def _delay_limits(facts: RunFacts, train: RunningTrain) -> Iterator[tuple[int, int]]:
    """The events of the timetable's run that a visitor's delay holds back, each with its earliest time."""
    assert facts.delay
    next_event = 2 * train.first_call + len(train.times)
    if facts.is_stopped:
        yield next_event, facts.delay.time + DAY_S
    if facts.expected_arrival:
        yield facts.expected_arrival
    if facts.delayed_event:
        # The daemon may not have heard yet that the train has left the station that it has in mind.
        event = min(
            max(facts.delayed_event, (next_event | 1) - train.finished * 2), 2 * len(facts.run.calls) - 2
        )
        yield event, planned_time(facts.run, event) + facts.delay.delay_s


def _planned(call: CallPayload) -> RevisedCall:
    arrival, departure = (int(time.timestamp()) if time else None for time in (call.arrival, call.departure))
    return RevisedCall(call.station, call.track, arrival, departure, None, None, call.stop, line=call.line)


def _part(run: Run, first: int, stop: int) -> Run | None:
    calls = list(run.calls[first:stop])
    if len(calls) < 2:
        return None
    if first:
        calls[0] = calls[0]._replace(arrival=None)
    if stop < len(run.calls):
        calls[-1] = calls[-1]._replace(departure=None)
    return replace(run, calls=tuple(calls))


def _with_opening(day: Day, disturbances: Disturbances) -> Disturbances:
    """One of the first trains always starts late, so that there is something to see at once."""
    key = RunKey(_OPENING_TRAIN, day.date)
    mishaps = disturbances.mishaps[key]
    opening = mishaps._replace(
        late_start_s=_OPENING_DELAY_S, guess_factors=(1.0,) * len(mishaps.guess_factors)
    )
    return disturbances._replace(mishaps={**disturbances.mishaps, key: opening})
