"""The loop around a planner: it decides when to replan, when to refine, and when to adopt a refined plan."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from meetpass_engine.errors import InputError
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Candidate, CheckFailed, Planner
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import RevisedCall, Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.stop import FirstOf, MaxIterations, Signalled, Stop

_Calls = Mapping[RunKey, Sequence[RevisedCall]]


@dataclass(frozen=True, slots=True, kw_only=True)
class Timing:
    """When a loop plans and refines, in seconds of the railway's clock."""

    period_s: float = 30
    """Between two replans when there is no news."""
    silence_share: float = 0
    """The period grows to this share of the time since the last news, so that a gap of days costs little."""
    retry_s: float = 1
    """A failed replan is tried again at once, then after twice this, and so on doubling up to the period."""
    refine_gap_s: float = 0
    """The least time between two refinements. If set, they are kept for replans that planned some train."""
    quiet_refine_gap_s: float = 0
    """The least time since the last refinement, for a replan with no news and no changed decision."""
    adopt_after_s: int = 0
    """How long a refinement is taken to last in `advance`."""
    in_steps: bool = False
    """A burst of news is planned a few trains at a time, as `Planner.replan` describes."""

    def __post_init__(self) -> None:
        if not (0 < self.period_s < math.inf and self.retry_s > 0):
            raise InputError("period_s must be finite and above 0, and retry_s above 0")


class ReplanningLoop:
    """Runs a planner as news comes and time passes. It has no clock, and is used from one thread.

    On a virtual clock, call `notify` on news, and `advance` then and at `due_at`. In real time, each `start_`
    method gives a job for another thread, and its `finish_` method takes the result, or None if it raised.
    One refinement may run beside one other job. `recalled` is the plan from before a restart.
    """

    def __init__(
        self, options: PlanningOptions, timing: Timing, *, seed: int = 0, recalled: _Calls | None = None
    ) -> None:
        self.planner = Planner(options)
        """Replaced after a failure."""
        self.published: Revision | None = None
        """The last good plan."""
        self.candidate: Candidate | None = None
        """A refined plan that waits to be adopted."""
        self.replans = self.adoptions = 0
        """How many replans were tried, and how many candidates were adopted."""
        self._timing, self._seed, self._recalled = timing, seed, recalled or {}
        self._network: Network | None = None
        # What the next replan is to do. The two events are also read by the jobs, on their threads.
        self._asked, self._cut_short = threading.Event(), threading.Event()
        self._asked.set()
        self._has_news, self._everything, self._afresh = True, False, bool(recalled)
        self._now = self._replanned_at = self._news_at = self._ready_at = self._failures = 0
        self._answers_news = self._is_behind = self._wants_search = self._gave_way = self._adopts_plan = False
        self._may_cut_short = True
        self._chosen_at = -math.inf
        # Versions of the plan: the present one, the one being searched, and the last searched to the end.
        self._version = self._searching = self._searched = 0
        self._yielding: Candidate | None = None

    def notify(self, *, news: bool = True, everything: bool = False, afresh: bool = False) -> None:
        """Makes a replan due. Without `news` it counts as a periodic one, as for an overdue train.

        `everything` plans every train anew. `afresh` takes a new planner, which keeps the published orders.
        A running refinement is cut short, but never two in a row, so that a stream cannot starve them.
        """
        self._asked.set()
        self._has_news |= news
        self._everything |= everything
        self._afresh |= afresh
        self._wants_search = False
        if self._may_cut_short:
            self._cut_short.set()

    def recall(self, calls: _Calls) -> None:
        """Makes a replan due that keeps the orders of a plan from elsewhere, in place of its own."""
        self._recalled = calls
        self.notify(afresh=True)

    @property
    def pause_s(self) -> float:
        """How long after the last replan the next is due. 0 for news, steps left, or a first failure."""
        if self._asked.is_set() or self._is_behind:
            return 0
        timing = self._timing
        period_s = max(timing.period_s, int((self._replanned_at - self._news_at) * timing.silence_share))
        retry_s = timing.retry_s * 2.0 ** min(self._failures - 1, 20) if self._failures else math.inf
        return min(period_s, retry_s)

    @property
    def adopt_at(self) -> int | None:
        """When `advance` will try to adopt the waiting candidate."""
        return self._ready_at if self.candidate else None

    @property
    def due_at(self) -> int:
        """When `advance` next has work if no news comes. An instant that has passed means at once."""
        replan_at = self._replanned_at + math.ceil(self.pause_s)
        return min(replan_at, self._ready_at) if self.candidate else replan_at

    def advance(
        self, situation: Situation, now: int, *, moves: int, on_failure: Callable[[CheckFailed], object]
    ) -> list[Revision]:
        """Does at `now` all that is due by then, and gives the revisions to publish, in order.

        A refinement has so many search `moves`, so that a run repeats. 0: none.
        """
        revisions = []

        def attempt(job: Callable[[], Revision | None], finish: Callable[[Revision | None], None]) -> None:
            revision = None
            try:
                if revision := job():
                    revisions.append(revision)
            except CheckFailed as failure:
                on_failure(failure)
            finally:
                finish(revision)

        while not self.pause_s or now - self._replanned_at >= self.pause_s:
            attempt(self.start_replan(situation, now), self.finish_replan)
        # A newer search takes the place of a waiting candidate, but not twice in a row.
        if moves and not (self.candidate and self._gave_way) and (search := self.start_refinement()):
            self._gave_way, self.candidate = self.candidate is not None, None
            self.finish_refinement(search(MaxIterations(moves)))
            self._ready_at = now + self._timing.adopt_after_s
            if self.candidate and not self.candidate.calls:
                self._add_bound(revisions, self.planner.adopt(self.candidate, situation, now))
        if now >= self._ready_at and (adoption := self.start_adoption(situation, now)):
            attempt(adoption, self.finish_adoption)
        return revisions

    def start_replan(self, situation: Situation, now: int) -> Callable[[], Revision]:
        """The job of a quick answer to all the news so far. It must have the situation to itself."""
        self._replanned_at = now = self._aim(now)
        job = partial(self._replan, situation, now, self._everything, self._afresh)
        if self._afresh:
            self.candidate, self._wants_search, self._gave_way, self._searching = None, False, False, 0
        if self._has_news:
            self._news_at = now
        self._asked.clear()
        self._answers_news, self._network = self._has_news, situation.railway.network
        self._has_news = self._everything = self._afresh = False
        self.replans += 1
        return job

    def finish_replan(self, revision: Revision | None) -> None:
        """Schedules a retry after a failure, or else decides whether the revision is worth refining."""
        if revision is None:
            self._failures += 1
            self._has_news |= self._answers_news
            self._afresh, self._is_behind, self._wants_search, self.candidate = True, False, False, None
            # The fault may lie in what the planner had kept, so a first failure is tried again at once.
            if self._failures == 1:
                self._asked.set()
            return
        self._failures = 0
        self._publish(revision)
        gap_s = self._timing.refine_gap_s
        if gap_s and not revision.affected:
            return
        if not (self._answers_news or revision.changes):
            gap_s = max(gap_s, self._timing.quiet_refine_gap_s)
        if not self._chosen_at <= self._now < self._chosen_at + gap_s:
            self._wants_search, self._chosen_at = True, self._now

    def start_refinement(self) -> Callable[[Stop], Candidate | None] | None:
        """The job of a search within a budget, if the plan is worth one and has not had one to the end."""
        is_wanted, self._wants_search = self._wants_search, False
        if not is_wanted or self.published is None or self._searched == self._version:
            return None
        self._searching, self._cut_short = self._version, threading.Event()
        refine = partial(self.planner.refine, self.published, seed=self._seed % 2**31, or_bound=True)
        news = Signalled(self._cut_short)
        return lambda budget: refine(FirstOf(budget, news))

    def finish_refinement(self, candidate: Candidate | None, *, failed: bool = False) -> None:
        """Keeps the candidate for adoption, unless its planner was given up. `failed`: the job raised."""
        self._may_cut_short = not self._cut_short.is_set()
        if self._may_cut_short and not failed:
            self._searched = self._searching
        # A bound alone takes the place of no waiting plan, and is void once there is news.
        if candidate and not candidate.calls and (self.candidate or self._cut_short.is_set()):
            return
        if candidate and self._searching and not self._failures:
            self.candidate = candidate

    def start_adoption(self, situation: Situation, now: int) -> Callable[[], Revision | None] | None:
        """The job of adopting the candidate. News goes first, but only once, so it cannot starve this."""
        if situation.railway.network is not self._network:
            self.candidate = None
        if self.candidate is None:
            return None
        may_give_way, self._gave_way = not self._gave_way, False
        if may_give_way and self._asked.is_set():
            self._gave_way = True
            return None
        candidate, self.candidate = self.candidate, None
        self._adopts_plan = bool(candidate.calls)
        self._yielding, stop = (candidate, Signalled(self._asked)) if may_give_way else (None, None)
        adopt, in_steps = self.planner.adopt, self._timing.in_steps
        return partial(adopt, candidate, situation, self._aim(now), in_steps=in_steps, stop=stop)

    def finish_adoption(self, revision: Revision | None) -> None:
        """A candidate that gave way to news waits again. One that failed, or gains too little, is dropped."""
        if revision:
            self.adoptions += self._adopts_plan
            self._publish(revision)
        elif self._yielding and self._asked.is_set():
            self.candidate, self._gave_way = self.candidate or self._yielding, True

    def _add_bound(self, revisions: list[Revision], proved: Revision | None) -> None:
        """On a virtual clock, a bound needs no revision of its own. It joins the one just searched."""
        self.candidate = None
        if proved:
            self.published = proved
            revisions[-1:] = [
                replace(revisions[-1], optimal=proved.optimal, bound=proved.bound) if revisions else proved
            ]

    def _aim(self, now: int) -> int:
        """Sets the instant to plan for. Steps keep theirs, or silent trains would slip and never end them."""
        if self._asked.is_set() or not self._is_behind:
            self._now = now
        return self._now

    def _replan(self, situation: Situation, now: int, everything: bool, afresh: bool) -> Revision:
        if afresh:
            self.planner = Planner(self.planner.options)
            # After repeated failures, the published orders themselves are in doubt.
            if self._failures < 2:
                self.planner.recall(self._last_plan(situation))
        return self.planner.replan(situation, now, everything=everything, in_steps=self._timing.in_steps)

    def _last_plan(self, situation: Situation) -> _Calls:
        plan, self._recalled = self._recalled, {}
        if self.published and not plan:
            plan = {key: train.calls for key, train in self.published.trains.items()}
        return {
            key: calls
            for key, calls in plan.items()
            if (run := situation.run(key)) and [c.station for c in run.calls] == [c.station for c in calls]
        }

    def _publish(self, revision: Revision) -> None:
        last, self.published, self._is_behind = self.published, revision, self.planner.is_behind
        self._seed += 1
        lost_bound = last and last.bound is not None and revision.bound is None
        if (
            not last
            or revision.changed
            or revision.removed
            or revision.objective != last.objective
            or lost_bound
        ):
            self._version += 1
