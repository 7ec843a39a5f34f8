"""Plays a timeline into a situation and a planner. Nothing depends on the wall clock, so runs repeat."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from meetpass.feeds.interpreter import Interpreter
from meetpass.feeds.reports import TripReport
from meetpass.feeds.tally import MAX_SHOWN, Tally
from meetpass.payloads import iso
from meetpass.replay.recordings import Recording
from meetpass.replay.timeline import Moment, timeline
from meetpass_engine.errors import InputError
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import CheckFailed, Planner
from meetpass_engine.railway.events import Event, Order
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S
from meetpass_engine.search.stop import MaxIterations

_LEAST_STEP_S = 30
_CALLS_PER_STEP_S = 25
"""The default step grows with the calls in a day, so that a day of a national network takes minutes."""
_STEPS_PER_REFINEMENT = 10
_FORGET_EVERY_S = 3600
_QUIET_SHARE = 4
"""In a long silence, the pause between plans grows to a quarter of it, so a gap of days costs little."""


@dataclass(frozen=True, slots=True)
class Pace:
    """Times are virtual."""

    step_s: int | None = None
    """The least time between two plans. News within it is coalesced. None: by the railway's size."""
    period_s: int = 30
    """Between two plans when there is no news."""
    iterations: int = 200
    """Search moves in each refinement."""
    seed: int = 0
    start: int | None = None
    """What came earlier is taken in without planning."""
    end: int | None = None


class Numbered(NamedTuple):
    number: int
    revision: Revision


class Replay:
    """`since` is when listening began, if that was before the first moment."""

    def __init__(
        self,
        railway: Railway,
        moments: Sequence[Moment],
        options: PlanningOptions,
        pace: Pace,
        since: int | None = None,
    ) -> None:
        self._pace = pace
        self._moments = [one for one in moments if pace.end is None or one.time <= pace.end]
        if not self._moments:
            raise InputError(
                "the recordings hold nothing to replay" + (" before --until" if pace.end else "")
            )
        first, last = self._moments[0].time, self._moments[-1].time
        self.start = max(first, pace.start or first)
        self.end = max(last, self.start) if pace.end is None else pace.end
        self.situation = Situation(railway, min(since or first, first))
        self.now = self.start
        self._step_s = pace.step_s or _default_step_s(railway, self.start)
        self._refine_at = self.start
        self.tally = Tally()
        self._planner = Planner(options)
        self._interpreters: dict[str, Interpreter] = {}
        self._counts = dict.fromkeys(
            ("messages", "events", "replans", "revisions", "refinements", "check_failures"), 0
        )
        self._failures: list[dict[str, Any]] = []

    @classmethod
    def of(
        cls, railway: Railway, recordings: Sequence[Recording], options: PlanningOptions, pace: Pace
    ) -> Self:
        since = min((one.since for one in recordings if one.since is not None), default=None)
        replay = cls(railway, timeline(recordings), options, pace, since)
        for problem in (problem for recording in recordings for problem in recording.problems):
            replay._counts["messages"] += 1
            replay.tally.note_rejected(problem)
        return replay

    def revisions(self) -> Iterator[Numbered]:
        """Each plan that the daemon would have published."""
        moments, taken, news_at, forgot_at = self._moments, 0, self.start, self.start
        pace = self._pace
        while True:
            while taken < len(moments) and moments[taken].time <= self.now:
                news_at = self.now if self._take(moments[taken]) else news_at
                taken += 1
            if self.now - forgot_at >= _FORGET_EVERY_S:
                self.situation.forget(forgot_at := self.now)
            yield from self._plan()
            if self.now >= self.end:
                return
            soonest = self.now + self._step_s
            due = max(soonest, self.now + max(pace.period_s, (self.now - news_at) // _QUIET_SHARE))
            while taken < len(moments) and moments[taken].time <= due:
                if self._take(moments[taken]):
                    news_at = due = max(soonest, moments[taken].time)
                taken += 1
            self.now = min(due, self.end)

    def _take(self, moment: Moment) -> bool:
        """Whether it was news."""
        self._counts["messages"] += 1
        if not isinstance(moment.news, TripReport):
            return self._apply(moment.news, moment)
        if moment.source not in self._interpreters:
            self._interpreters[moment.source] = Interpreter(moment.source, self.tally, skew_s=0)
        events = self._interpreters[moment.source].events(moment.news, self.situation, moment.time)
        return sum(self._apply(event, moment) for event in events) > 0

    def _apply(self, event: Event, moment: Moment) -> bool:
        try:
            if isinstance(event, Order) and (
                reason := self._planner.refusal(event, self.situation, moment.time)
            ):
                raise InputError(reason)
            news = self.situation.apply(event)
        except InputError as error:
            self.tally.note_rejected(f"{moment.source}: {error}")
            return False
        self._counts["events"] += news
        return news

    def _plan(self) -> Iterator[Numbered]:
        self._counts["replans"] += 1
        try:
            revision = self._planner.replan(self.situation, self.now)
            if revision.changed or revision.removed or not self._counts["revisions"]:
                yield self._numbered(revision)
            if not self._pace.iterations or not revision.affected or self.now < self._refine_at:
                return
            self._refine_at = self.now + _STEPS_PER_REFINEMENT * self._step_s
            better = self._planner.refine(
                revision, MaxIterations(self._pace.iterations), seed=self._pace.seed
            )
            if better and (refined := self._planner.adopt(better, self.situation, self.now)):
                self._counts["refinements"] += 1
                yield self._numbered(refined)
        except CheckFailed as failure:
            self._counts["check_failures"] += 1
            if len(self._failures) < MAX_SHOWN:
                violations = [str(violation) for violation in failure.violations[:5]]
                self._failures.append({"time": self._iso(self.now), "violations": violations})

    def _numbered(self, revision: Revision) -> Numbered:
        self._counts["revisions"] += 1
        return Numbered(self._counts["revisions"], revision)

    def report(self) -> dict[str, Any]:
        last = self._planner.published
        return {
            "start": self._iso(self.start),
            "end": self._iso(self.now),
            "step_s": self._step_s,
            **self._counts,
            **self.tally.as_json(),
            "failures": self._failures,
            "warnings": list(last.warnings[:MAX_SHOWN]) if last else [],
        }

    def _iso(self, instant: int) -> str | None:
        return iso(instant, self.situation.railway.network.timezone)


def _default_step_s(railway: Railway, start: int) -> int:
    calls = sum(len(run.calls) for run in railway.runs_between(start, start + DAY_S))
    return _LEAST_STEP_S * max(1, round(calls / _CALLS_PER_STEP_S / _LEAST_STEP_S))
