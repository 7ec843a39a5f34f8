"""Plays a timeline into a situation and a replanning loop. The clock is virtual, so runs repeat."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from meetpass.feeds.interpreter import Interpreter
from meetpass.feeds.reports import Retraction, TripReport
from meetpass.feeds.tally import MAX_SHOWN, Tally
from meetpass.payloads import iso
from meetpass.replay.recordings import Recording
from meetpass.replay.timeline import Moment, timeline
from meetpass_engine.errors import InputError
from meetpass_engine.live.loop import ReplanningLoop, Timing
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import CheckFailed
from meetpass_engine.railway.events import Event, Order
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S

_LEAST_STEP_S = 30
_CALLS_PER_STEP_S = 25
"""The default step grows with the calls in a day, so that a day of a national network takes minutes."""
_STEPS_PER_REFINEMENT = 10
_FORGET_EVERY_S = 3600
_SILENCE_SHARE = 0.25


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
        self.tally = Tally()
        gap_s = _STEPS_PER_REFINEMENT * self._step_s
        timing = Timing(period_s=pace.period_s, silence_share=_SILENCE_SHARE, refine_gap_s=gap_s)
        self._loop = ReplanningLoop(options, timing, seed=pace.seed)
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
        moments, taken, forgot_at = self._moments, 0, self.start
        while True:
            while taken < len(moments) and moments[taken].time <= self.now:
                self._take(moments[taken])
                taken += 1
            if self.now - forgot_at >= _FORGET_EVERY_S:
                self.situation.forget(forgot_at := self.now)
            if self.now >= self.end:
                self._loop.notify(news=False)
                yield from self._plan()
                return
            yield from self._plan()
            soonest = self.now + self._step_s
            due = max(soonest, self._loop.due_at)
            while taken < len(moments) and moments[taken].time <= due:
                if self._take(moments[taken]):
                    due = max(soonest, moments[taken].time)
                taken += 1
            self.now = min(due, self.end)

    def _take(self, moment: Moment) -> bool:
        """Whether it was news."""
        news = moment.news
        self._counts["messages"] += not isinstance(news, Retraction)
        if not isinstance(news, TripReport | Retraction):
            return self._apply(news, moment)
        if moment.source not in self._interpreters:
            self._interpreters[moment.source] = Interpreter(moment.source, self.tally, skew_s=0)
        interpreter = self._interpreters[moment.source]
        if isinstance(news, Retraction):
            events = interpreter.retractions(news, self.situation, moment.time)
        else:
            events = interpreter.events(news, self.situation, moment.time)
        return sum(self._apply(event, moment) for event in events) > 0

    def _apply(self, event: Event, moment: Moment) -> bool:
        try:
            if isinstance(event, Order) and (
                reason := self._loop.planner.refusal(event, self.situation, moment.time)
            ):
                raise InputError(reason)
            news = self.situation.apply(event)
        except InputError as error:
            self.tally.note_rejected(f"{moment.source}: {error}")
            return False
        if news:
            self._counts["events"] += 1
            self._loop.notify()
        return news

    def _plan(self) -> Iterator[Numbered]:
        loop, counts, moves = self._loop, self._counts, self._pace.iterations
        revisions = loop.advance(self.situation, self.now, moves=moves, on_failure=self._note_failure)
        counts.update(replans=loop.replans, refinements=loop.adoptions)
        for revision in revisions:
            if revision.changed or revision.removed or not counts["revisions"]:
                counts["revisions"] += 1
                yield Numbered(counts["revisions"], revision)

    def _note_failure(self, failure: CheckFailed) -> None:
        self._counts["check_failures"] += 1
        if len(self._failures) < MAX_SHOWN:
            violations = [str(violation) for violation in failure.violations[:5]]
            self._failures.append({"time": self._iso(self.now), "violations": violations})

    def report(self) -> dict[str, Any]:
        last = self._loop.published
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
