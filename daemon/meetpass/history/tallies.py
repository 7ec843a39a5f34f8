"""The counts behind punctuality figures, for any set of trains or calls."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from meetpass.history.attribution import Loss, measured
from meetpass.history.model import PastCall, PastRun
from meetpass.settings import Settings

Result = Literal["punctual", "late", "part cancelled", "cancelled", "not reported", "not yet in"]


class Counting(NamedTuple):
    """How a report counts."""

    punctual_s: int
    """At most this late is punctual."""
    presumed: bool = False
    """Presumed times count as if they had been reported."""

    @classmethod
    def as_set(cls, settings: Settings) -> "Counting":
        """Where silent trains are taken to follow the plan, presumed times are all that there is."""
        return cls(settings.history.punctual_s, settings.planning.silent_trains == "run")

    def late_s(self, call: PastCall) -> int | None:
        """On arrival or, where that is not known or there is none, on departure."""
        known = (measured(timing, self.presumed) for timing in call.timings if not timing.is_cancelled)
        return next((late_s for late_s in known if late_s is not None), None)


class Outcome(NamedTuple):
    """How a train did as a whole."""

    result: Result
    final_late_s: int | None
    """At the timetable's last station. None if it did not get there, or that was not measured."""


def outcome_of(run: PastRun, counting: Counting, now: int) -> Outcome:
    planned = [step.timing for step in run.steps() if step.timing.planned is not None]
    if all(timing.is_cancelled for timing in planned):
        return Outcome("cancelled", None)
    calls = run.planned_calls
    late_s = counting.late_s(calls[-1])
    is_cut = len(run.workings()) > 1 or not (calls[0].is_visited and calls[-1].is_visited)
    if is_cut or any(call.stop == "passenger" and not call.is_served for call in calls):
        return Outcome("part cancelled", late_s)
    if late_s is not None:
        return Outcome("punctual" if late_s <= counting.punctual_s else "late", late_s)
    behind_s = max((counting.late_s(call) or 0 for call in calls), default=0)
    return Outcome("not yet in" if now < (planned[-1].planned or 0) + behind_s else "not reported", None)


@dataclass
class Tally:
    trains: int = 0
    extra: int = 0
    cancelled: int = 0
    part_cancelled: int = 0
    not_reported: int = 0
    measured: int = 0
    """The trains whose lateness at their destination is known."""
    presumed: int = 0
    """Those of them for which it rests on a presumed time."""
    punctual: int = 0
    final_late_s: int = 0
    whole: int = 0
    """Those that were measured and ran in full."""
    whole_and_punctual: int = 0
    calls: int = 0
    calls_cancelled: int = 0
    calls_measured: int = 0
    calls_punctual: int = 0
    calls_late_s: int = 0
    primary_s: int = 0
    knock_on_s: int = 0
    affected: set[object] = field(default_factory=set)

    def add_train(self, run: PastRun, outcome: Outcome, counting: Counting) -> None:
        result, late_s = outcome
        self.trains += 1
        self.extra += run.is_extra
        self.cancelled += result == "cancelled"
        self.part_cancelled += result == "part cancelled"
        self.not_reported += result == "not reported"
        self.whole += result in ("punctual", "late")
        self.whole_and_punctual += result == "punctual"
        if late_s is not None:
            self.measured += 1
            self.presumed += late_s != counting._replace(presumed=False).late_s(run.planned_calls[-1])
            self.punctual += late_s <= counting.punctual_s
            self.final_late_s += max(0, late_s)

    def add_call(self, is_served: bool, late_s: int | None, counting: Counting) -> None:
        """A passenger call of the timetable."""
        self.calls += 1
        self.calls_cancelled += not is_served
        if is_served and late_s is not None:
            self.calls_measured += 1
            self.calls_punctual += late_s <= counting.punctual_s
            self.calls_late_s += max(0, late_s)

    def add_losses(self, losses: Iterable[Loss]) -> None:
        for loss in losses:
            if loss.origin:
                self.knock_on_s += loss.lost_s
            else:
                self.primary_s += loss.lost_s

    @property
    def lost_s(self) -> int:
        return self.primary_s + self.knock_on_s
