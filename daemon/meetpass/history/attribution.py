"""Delay attribution: where each train lost time, to what, and which incident that goes back to.

Delay minutes are the growth of a train's lateness from one measured event to the next. Running early counts
as on time, and time that is made up is not taken off. A loss is knock-on (secondary) where the train waited
for another train, and else primary.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from meetpass.history import incidents
from meetpass.history.incidents import Incident, Incidents
from meetpass.history.model import Day, Hindrance, Notice, PastRun, Reason, Step, Timing
from meetpass.history.pacing import Pace
from meetpass_engine.railway.numbering import arrival_at, is_departure

_SLIGHT_S = 60
"""Less than this is not looked into. It goes with the rest of its loss, if that has a cause."""
_CROSSING_S = 60
"""For how long after an opposing train has come in a wait is still put down to it."""


class Loss(NamedTuple):
    """Time that a train lost before one event, for one reason."""

    train: str
    station: str
    is_on_the_way: bool
    """It was lost before the arrival there, and not at the station."""
    since: int
    """When the event could have been without it."""
    lost_s: int
    text: str
    incident: Incident
    origin: Reason | None = None
    """For a knock-on loss, what it goes back to."""
    held_by: str | None = None
    """The train that it waited for."""


def measured(timing: Timing | None, presumed: bool) -> int | None:
    """How late an event was, if that is known. With `presumed`, times that were not reported count too."""
    if (
        timing
        and timing.planned is not None
        and timing.actual is not None
        and (timing.is_reported or presumed)
    ):
        return timing.actual - timing.planned
    return None


def losses_of(day: Day, presumed: bool, paced: Pace = iter) -> dict[str, list[Loss]]:
    """Each train's losses, in running order."""
    attribution = _Attribution(day, paced)
    found = {run.train: list(attribution.losses(run, presumed)) for run in paced(day.runs)}
    return {train: [attribution.traced(loss, found) for loss in own] for train, own in paced(found.items())}


class _Attribution:
    def __init__(self, day: Day, paced: Pace) -> None:
        self._day, self._incidents = day, Incidents(day)
        self._notices: dict[frozenset[str], list[Notice]] = defaultdict(list)
        for notice in day.notices:
            for place in notice.places:
                self._notices[frozenset(place)].append(notice)
        self._passages: dict[tuple[str, str], list[Hindrance]] = defaultdict(list)
        """For each way over a single line, the reported runs the other way."""
        lines = day.layout.lines_between()
        for run in paced(day.runs):
            for one, other in (pair for working in run.workings() for pair in pairwise(working)):
                is_single = lines.get(frozenset((one.station, other.station))) == 1
                if is_single and one.timing.actual and other.timing.actual and other.timing.is_reported:
                    self._passages[other.station, one.station].append(self._passage(run, one, other))

    def losses(self, run: PastRun, presumed: bool) -> Iterator[Loss]:
        for working in run.workings():
            late_s, first = 0, 0
            for last, step in enumerate(working):
                if (now_s := measured(step.timing, presumed)) is not None:
                    if now_s > late_s:
                        yield from self._explained(run, working, range(first, last + 1), late_s, now_s)
                    late_s, first = max(0, now_s), last + 1

    def traced(self, loss: Loss, losses: dict[str, list[Loss]]) -> Loss:
        """A knock-on loss, booked to the incident that had made the other train late."""
        origin, seen = loss.origin, set()
        until = loss.since + loss.lost_s
        while origin and origin.kind in ("delay", "train", "cancellation") and origin.date == self._day.date:
            seen.add(origin.train)
            earlier = [
                one
                for name in (origin.train or "", loss.train)
                for one in losses.get(name, ())
                if one.since < until
                and not (one.origin and one.origin.train in seen)
                and one.incident != incidents.SLIGHT
            ]
            # A train that is on time holds another up only because that one has lost its own path.
            own = [one for one in earlier if one.train == origin.train] or earlier
            if not own:
                short = (
                    self._incidents.of_short_working(origin.train, loss.train)
                    if origin.kind != "delay"
                    else None
                )
                return loss._replace(incident=short or self._incidents.of(origin, until))
            worst = max(own, key=lambda one: one.lost_s)
            if worst.origin is None:
                return loss._replace(incident=worst.incident, origin=origin._replace(train=worst.train))
            origin = worst.origin
        return loss._replace(incident=self._incidents.of(origin, until), origin=origin) if origin else loss

    def _explained(
        self, run: PastRun, working: Sequence[Step], indices: range, before_s: int, after_s: int
    ) -> list[Loss]:
        """Shares out the growth of lateness over some events, of which only the last is measured.

        The plan's own reasons come first, then a reported cause, and then what the record shows to have been
        in the way. The last helps where reports were entered after the fact, so that no plan saw the wait.
        """
        left_s, found = after_s - before_s, []
        near = (*reversed(indices), indices[0] - 1, indices[-1] + 1)
        stated = next(
            filter(None, (working[at].timing.stated_cause for at in near if 0 <= at < len(working))), ""
        )
        suspects = [(index, one) for index in indices for one in self._planned_waits(working, index)]
        if not stated:
            suspects += [(index, one) for index in indices for one in self._in_the_way(run, working, index)]
        taken: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for index, hindrance in suspects:
            step = working[index]
            if (planned := step.timing.planned) is None:
                continue
            since, until = max(hindrance.since, planned + before_s), min(hindrance.until, planned + after_s)
            if (lost_s := min(left_s, _length_outside(since, until, taken[index]))) > 0:
                taken[index].append((since, until))
                found.append(self._held(run, step, since, lost_s, hindrance))
                left_s -= lost_s
        if found and left_s < _SLIGHT_S:
            found.append(max(found, key=lambda loss: loss.lost_s)._replace(lost_s=left_s))
        else:
            steps = working[indices.start : indices.stop]
            incident, step = _own_incident(steps, stated, left_s), steps[-1]
            since = (step.timing.planned or 0) + before_s
            own = Loss(
                run.train, step.station, not is_departure(step.event), since, left_s, incident.text, incident
            )
            found.append(own)
        return _merged(found)

    def _held(self, run: PastRun, step: Step, since: int, lost_s: int, hindrance: Hindrance) -> Loss:
        cause, origin = hindrance.cause, hindrance.origin
        if origin.kind == "timetable":
            # The plan knew of no disturbance, but the record may.
            origin = Reason("train", cause.text, None, cause.train or run.train, cause.date or run.date)
        is_primary = cause.kind in ("closure", "restriction", "order")
        incident = self._incidents.of(cause, since) if is_primary else incidents.REGULATION
        return Loss(
            run.train,
            step.station,
            not is_departure(step.event),
            since,
            lost_s,
            incident.text if incident.kind in ("closure", "restriction") else cause.text,
            incident,
            None if is_primary else origin,
            None if is_primary else cause.train,
        )

    def _closed_ahead(self, working: Sequence[Step], index: int) -> Iterator[Hindrance]:
        """The times at which an event would only have brought the train up against a closure further on."""
        planned = working[index].timing.planned
        for here, there in pairwise(working[index:] if self._notices else ()):
            enters, leaves = here.timing.planned, there.timing.planned
            for notice in self._notices.get(frozenset((here.station, there.station)), ()):
                if notice.kind == "closure" and notice.track is None and planned and enters and leaves:
                    reason = Reason("closure", notice.text, notice.id)
                    yield Hindrance(
                        planned + notice.start - leaves, planned + notice.end - enters, reason, reason
                    )

    def _planned_waits(self, working: Sequence[Step], index: int) -> Iterator[Hindrance]:
        """A train that cannot get through lets others go first. So far as that costs it nothing more, the
        closure is the cause.
        """
        waits = working[index].timing.hindrances
        for closed in self._closed_ahead(working, index) if waits else ():
            for wait in (one for one in waits if one.cause.kind in ("train", "timetable")):
                yield closed._replace(
                    since=max(closed.since, wait.since), until=min(closed.until, wait.until)
                )
        yield from waits

    def _in_the_way(self, run: PastRun, working: Sequence[Step], index: int) -> Iterator[Hindrance]:
        """For an arrival, closures and restrictions there. Else closures ahead, and opposing trains."""
        step = working[index]
        if not is_departure(step.event):
            for place in ({working[max(0, index - 1)].station, step.station}, {step.station}):
                for notice in self._notices.get(frozenset(place), ()):
                    if notice.track is None:
                        reason = Reason(notice.kind, notice.text, notice.id)
                        yield Hindrance(notice.start, notice.end, reason, reason)
            return
        yield from self._closed_ahead(working, index)
        ahead = working[min(index + 1, len(working) - 1)].station
        if (left_at := step.timing.actual) is not None:
            for passage in self._passages.get((step.station, ahead), ()):
                if passage.cause.train != run.train and passage.until - 2 * _CROSSING_S <= left_at:
                    yield passage

    def _passage(self, run: PastRun, leaving: Step, arriving: Step) -> Hindrance:
        place = "-".join(self._day.layout.name(step.station) for step in (leaving, arriving))
        reason = Reason("train", f"Waiting for {run.train} to clear {place}", None, run.train, run.date)
        since, until = leaving.timing.actual or 0, (arriving.timing.actual or 0) + _CROSSING_S
        # No train enters a line that it could not clear before the other leaves the far end.
        return Hindrance(2 * since - until, until, reason, reason)


def _own_incident(steps: Sequence[Step], stated: str, lost_s: int) -> Incident:
    if stated:
        return Incident("delay", stated)
    if any(step.timing.planned is None for step in steps[1:]) or (
        steps[0].timing.planned is None and steps[0].event
    ):
        return incidents.DIVERSION
    if steps[0].event == arrival_at(0) and steps[0].timing.planned is not None and len(steps) <= 2:
        return incidents.LATE_ENTRY
    return incidents.SLIGHT if lost_s < _SLIGHT_S else incidents.UNEXPLAINED


def _length_outside(since: int, until: int, taken: Sequence[tuple[int, int]]) -> int:
    """How much of a period lies in none of some others."""
    length_s = 0
    for start, end in sorted(taken):
        length_s += max(0, min(start, until) - since)
        since = max(since, end)
    return length_s + max(0, until - since)


def _merged(losses: Sequence[Loss]) -> list[Loss]:
    """One loss for each place and reason. Waits for one train are one, in the words of the longest."""
    alike: dict[object, list[Loss]] = defaultdict(list)
    for loss in sorted(losses, key=lambda loss: loss.since):
        alike[loss.station, loss.is_on_the_way, loss.held_by or loss.text].append(loss)
    return [
        max(parts, key=lambda loss: loss.lost_s)._replace(
            since=parts[0].since, lost_s=sum(loss.lost_s for loss in parts)
        )
        for parts in alike.values()
    ]
