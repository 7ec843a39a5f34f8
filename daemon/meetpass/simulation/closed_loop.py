"""A day under the live planner, which hears only the reports, and whose plans the trains obey."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from meetpass.simulation.control_office import ControlOffice
from meetpass.simulation.day import STARVED_S, Day, Outcome, Steadiness, outcome_of
from meetpass.simulation.disturbances import Disturbances
from meetpass.simulation.enquiries import Enquiries
from meetpass.simulation.orders import PublishedOrders
from meetpass.simulation.reports import Reports
from meetpass.simulation.reshaping import Reshaper, parts_of
from meetpass.simulation.steadiness import note_reversals
from meetpass.simulation.track import Track
from meetpass_engine.live.loop import ReplanningLoop, Timing
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import CheckFailed
from meetpass_engine.railway.events import Event, Position
from meetpass_engine.railway.revision import RevisedTrain, Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.recovery.options import RecoveryOptions

_MATTERS_S = 60
"""A train that is further than this from its plan causes a new one."""
_QUIET_PERIOD_S = 900


@dataclass(frozen=True)
class Control:
    """How the planner is run."""

    options: PlanningOptions = field(default_factory=PlanningOptions)
    period_s: int = 30
    """How often to look for overdue trains."""
    budget_s: int = 2
    """How long after the first answer a refined one comes."""
    moves: int = 400
    """Of one refinement, which is counted and not timed so that a run repeats. 0: none."""
    recovery: RecoveryOptions | None = None
    """With these, recovery proposals are made and accepted. Without, trains wait out every blockage."""


class ClosedLoop:
    """`on_plan` sees each plan as it is published, with all that the planner has heard by then."""

    def __init__(
        self,
        day: Day,
        disturbances: Disturbances,
        control: Control,
        on_plan: Callable[[Revision, Situation], None] = lambda revision, situation: None,
    ) -> None:
        self._control = control
        self._on_plan = on_plan
        # Refinement is most of the cost of a day, so a replan for silence alone seldom has one.
        timing = Timing(
            period_s=_QUIET_PERIOD_S, quiet_refine_gap_s=_QUIET_PERIOD_S, adopt_after_s=control.budget_s
        )
        # These trains report their positions, whatever the railway's own feed does.
        self._loop = ReplanningLoop(replace(control.options, workers=1, silent_trains="hold"), timing)
        self._situation = Situation(day.railway, day.start)
        self._reports = Reports()
        track = Track(day.railway)
        self._enquiries = Enquiries(track, self._reports)
        self._orders = PublishedOrders(track, control.options.freeze_s)
        self.traffic = day.traffic(track, self._orders, disturbances, self._reports)
        self._reshaper = Reshaper(self.traffic, disturbances.mishaps)
        self.office = ControlOffice(control.recovery) if control.recovery else None
        for train in self.traffic.trains.values():
            self._reports.of_start(train)
        for number, blockage in enumerate(disturbances.blockages, 1):
            self._reports.of_blockage(f"closure-{number}", blockage)
        self._published: Revision | None = None
        self._next_look = day.start
        self._revisions = 0
        self._failures: list[str] = []
        self._steadiness = Steadiness()

    def run(self) -> Outcome:
        while self.traffic.unfinished and not self._is_stuck():
            # A periodic replan or a retry needs no instant of its own: the next of these is soon enough.
            times = (self.traffic.next_time, self._reports.next_time, self._loop.adopt_at, self._next_look)
            now = min(filter(None, (*times, self.office.accept_at if self.office else None)))
            self.traffic.advance(now)
            self._plan(now)
        return replace(
            outcome_of(self.traffic),
            revisions=self._revisions,
            enquiries=self._enquiries.searches,
            driver_calls=self._enquiries.calls,
            check_failures=self._failures,
            steadiness=self._steadiness,
        )

    def _is_stuck(self) -> bool:
        return self.traffic.next_time is None and self.traffic.now > self.traffic.moved_at + STARVED_S

    def _plan(self, now: int) -> None:
        news = [event for event in self._reports.until(now) if self._situation.apply(event)]
        if self.office and (accepted := self.office.decide(self._situation, now)):
            self._carry_out(accepted)
        elif any(self._matters(event) for event in news):
            self._loop.notify()
        if now >= self._next_look:
            self._next_look = now + self._control.period_s
            if self._is_anyone_overdue(now):
                self._loop.notify(news=False)
            self._enquiries.make(now)
        moves = self._control.moves
        for revision in self._loop.advance(self._situation, now, moves=moves, on_failure=self._note_failure):
            self._publish(revision)
            if self.office:
                self.office.consider(self._loop.planner, revision, self._situation, now)

    def _carry_out(self, events: Iterable[Event]) -> None:
        for event in events:
            self._situation.apply(self._situation.as_entered(event, self.traffic.now))
        for train in self._reshaper.follow(self._situation):
            self._orders.instruct(train, ())
            self._enquiries.note(train, self.traffic.now, warned=False, stale=False)
        self._loop.notify()
        # The dispatcher has asked for what now changes, so none of it is a reversal.
        self._published = None

    def _note_failure(self, failure: CheckFailed) -> None:
        self._failures.append(str(failure.violations[0]))

    def _publish(self, revision: Revision) -> None:
        if self._published is not None and revision.changed:
            freeze_s = self._control.options.freeze_s
            note_reversals(self._steadiness, self._published, revision, self._situation, freeze_s)
        self._published = revision
        self._revisions += 1
        self._orders.follow(revision, self.traffic.trains)
        self.traffic.wake()
        trains, now = self.traffic.trains, self.traffic.now
        for key in revision.changed:
            revised, parts = revision.trains[key], parts_of(trains, key)
            self._enquiries.note_run(
                parts, now, warned=bool(revised.warnings), stale=revised.status == "stale"
            )
        for train in (train for key in revision.removed for train in parts_of(trains, key)):
            self._enquiries.note_absence(train)
        self._on_plan(revision, self._situation)

    def _matters(self, event: Event) -> bool:
        if not isinstance(event, Position) or event.date is None or event.call is None or not self._published:
            return True
        train = self._published.trains.get(RunKey(event.train, event.date))
        if train is None:
            return True
        call = train.calls[event.call]
        expected = call.arrival if event.event == "arrival" else call.departure
        return expected is None or abs(event.time - expected) > _MATTERS_S or event.track != call.track

    def _is_anyone_overdue(self, now: int) -> bool:
        trains = self._published.trains.values() if self._published else ()
        return any((self._next_report(train) or now) + _MATTERS_S < now for train in trains)

    def _next_report(self, train: RevisedTrain) -> int | None:
        """When the plan expects the train's first event that comes after all that it has reported."""
        reported = max(self._situation.facts_of(train.run).reported, default=-1)
        for event in range(reported + 1, 2 * len(train.calls)):
            call = train.calls[event // 2]
            if (time := call.departure if event % 2 else call.arrival) is not None:
                return time
        return None
