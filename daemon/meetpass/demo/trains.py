"""One day of the demo's trains. They obey the published plan, and whatever a visitor tells the daemon."""

import datetime as dt
from collections.abc import Iterator

from meetpass.payloads.models import CallPayload, TimetablePayload
from meetpass.simulation.day import STARVED_S, Day
from meetpass.simulation.disturbances import Blockage, DisturbanceModel, Disturbances, draw
from meetpass.simulation.enquiries import Enquiries
from meetpass.simulation.orders import PublishedOrders
from meetpass.simulation.reports import CAUSES, Reports
from meetpass.simulation.reshaping import Reshaper, parts_of
from meetpass.simulation.track import Track
from meetpass.simulation.trains import RunningTrain
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.railway.events import Closure, Delay, Event, Hold
from meetpass_engine.railway.facts import RunFacts, planned_time
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, RunKey, clock_instant

_OPENING_TRAIN = "R12"
_OPENING_DELAY_S = 1200
_LEAD_S = 90
_ROCKFALL = Place("Holt", "Ulvmo")
_ROCKFALL_FROM_S, _ROCKFALL_LASTS_S = 6 * 3600 + 45 * 60, 8100
_MODEL = DisturbanceModel()


class DemoDay:
    def __init__(
        self,
        railway: Railway,
        date: dt.date,
        seed: int,
        model: DisturbanceModel = _MODEL,
        *,
        with_rockfall: bool = False,
    ) -> None:
        self.date = date
        self._day = Day(railway, date)
        self.start = self._day.runs[0].start - _LEAD_S
        self._disturbances = _with_opening(self._day, draw(self._day.runs, model, str(seed)))
        self.rockfall = _rockfall(self._day) if with_rockfall else None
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
        self._reshaper = Reshaper(self.traffic, self._disturbances.mishaps)
        if self.rockfall:
            self._reports.send(self.rockfall)
        self._heeded: dict[RunKey, object] = {}

    @property
    def is_over(self) -> bool:
        """All trains have arrived, or none has moved for hours."""
        traffic = self.traffic
        return not traffic.unfinished or traffic.now > max(traffic.moved_at, self._day.end) + STARVED_S

    def obey(self, plan: TimetablePayload) -> None:
        planned = {RunKey(revised.train, revised.date): revised for revised in plan.trains}
        for key, train in self.traffic.trains.items():
            if (revised := planned.get(key.whole)) is None:
                self._enquiries.note_absence(train)
                continue
            warned, stale = bool(revised.warnings), revised.status == "stale"
            parts = parts_of(self.traffic.trains, key.whole)
            self._enquiries.note_run(parts, self.traffic.now, warned=warned, stale=stale)
            calls = revised.calls[train.first_call : train.first_call + len(train.run.calls)]
            self._orders.instruct(train, [_planned(call) for call in calls])
        self.traffic.wake()

    def advance(self, now: int, situation: Situation) -> Iterator[Event]:
        """Run the trains until now, and give the messages that they send."""
        self._heed(situation)
        self.traffic.advance(max(now, self.traffic.now))
        self._enquiries.make(self.traffic.now)
        for event in self._reports.until(now):
            if not (isinstance(event, Delay) and self._is_detained(RunKey(event.train, self.date))):
                yield event

    def _is_detained(self, key: RunKey) -> bool:
        """While a visitor's delay lies ahead of a train, the train's own estimates must not replace it."""
        trains = parts_of(self.traffic.trains, key)
        return not trains or any(event > train.place for train in trains for event in train.detained)

    def _heed(self, situation: Situation) -> None:
        closures = (one for name, one in situation.closures.items() if name not in self._own_closures)
        imposed = [
            Blockage(one.place, one.start, one.end or one.start + DAY_S) for one in closures if one.place
        ]
        self.traffic.block([*self._disturbances.blockages, *imposed])
        self.traffic.restrictions = list(situation.restrictions.values())
        for train in self._reshaper.follow(situation):
            self._orders.instruct(train, ())
            self._enquiries.note(train, self.traffic.now, warned=False, stale=False)
        for key, facts in situation.in_parts().facts.items():
            if key.date == self.date and _told(facts) != self._heeded.get(key):
                self._detain(facts)
                self._heeded[key] = _told(facts)

    def _detain(self, facts: RunFacts) -> None:
        train = self.traffic.trains.get(facts.run.key)
        if train is None:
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


def _rockfall(day: Day) -> Closure:
    """It comes like a visitor's closure, and is long enough for trains to be turned."""
    start = clock_instant(day.date, _ROCKFALL_FROM_S, day.railway.network.timezone)
    end = start + _ROCKFALL_LASTS_S
    return Closure(
        id=f"{day.date}-rockfall", time=start, place=_ROCKFALL, start=start, end=end, cause="rockfall"
    )


def _with_opening(day: Day, disturbances: Disturbances) -> Disturbances:
    """One of the first trains always starts late, so that there is something to see at once."""
    key = RunKey(_OPENING_TRAIN, day.date)
    mishaps = disturbances.mishaps[key]
    opening = mishaps._replace(
        late_start_s=_OPENING_DELAY_S, guess_factors=(1.0,) * len(mishaps.guess_factors)
    )
    return disturbances._replace(mishaps={**disturbances.mishaps, key: opening})
