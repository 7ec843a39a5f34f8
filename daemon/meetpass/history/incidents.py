"""Incidents: what a day's delay minutes and cancellations are booked to, each a row of the report."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from meetpass.history.model import Day, Notice, PastRun, Reason


class Incident(NamedTuple):
    kind: str
    text: str


UNEXPLAINED = Incident("unexplained", "No cause given")
SLIGHT = Incident("unexplained", "Losses of under a minute")
LATE_ENTRY = Incident("entry", "Came late into the area")
DIVERSION = Incident("diversion", "Diverted")
ORDERS = Incident("order", "Dispatchers' orders")
REGULATION = Incident("regulation", "Waits for trains that were on time")


class Incidents:
    """Finds those of one day."""

    def __init__(self, day: Day) -> None:
        self._day = day
        self._runs = {run.train: run for run in day.runs}

    def of(self, reason: Reason, time: int) -> Incident:
        if reason.kind in ("closure", "restriction"):
            named = [one for one in self._day.notices if (one.kind, one.id) == (reason.kind, reason.id)]
            nearest = min(named, key=lambda one: max(one.start - time, time - one.end), default=None)
            return Incident(reason.kind, nearest.text if nearest else reason.text)
        if reason.kind == "delay":
            # The train is of another day, or its own loss was never measured: it failed for good, say.
            return Incident("delay", reason.stated_cause) if reason.stated_cause else UNEXPLAINED
        return ORDERS if reason.kind == "order" else REGULATION

    def of_cancellation(self, run: PastRun) -> Incident:
        """The closure or the failure that a train was cancelled for, or else its own words."""
        for notice in self._day.notices:
            if notice.kind == "closure" and _explains(notice, run):
                return Incident("closure", notice.text)
        if run.cancelled_for in self._stated_causes:
            return Incident("delay", run.cancelled_for)
        return Incident("cancellation", f"Cancelled: {run.cancelled_for or 'no cause given'}")

    def of_short_working(self, *trains: str | None) -> Incident | None:
        """That of the first of some trains that is turned short, if any is."""
        runs = (self._runs[train] for train in trains if train in self._runs)
        short = next((run for run in runs if any(step.timing.is_cancelled for step in run.steps())), None)
        return self.of_cancellation(short) if short else None

    @cached_property
    def _stated_causes(self) -> set[str]:
        return {step.timing.stated_cause for run in self._day.runs for step in run.steps()} - {""}


def _explains(closure: Notice, run: PastRun) -> bool:
    """Whether a closure has a cancellation's own words, or was in the way of the part that was cancelled."""
    if run.cancelled_for and closure.state == f"closed: {run.cancelled_for}":
        return True
    if run.cancelled_for and not run.workings():
        return False
    places = set(map(frozenset, closure.places))
    cancelled = [step for step in run.steps() if step.timing.is_cancelled]
    return any(
        frozenset((one.station, other.station)) in places
        and (one.timing.planned or 0) < closure.end
        and (other.timing.planned or 0) > closure.start
        for one, other in pairwise(cancelled)
    )
