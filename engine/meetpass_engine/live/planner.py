"""The live planner: from the published plan and new facts to the next checked plan."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from meetpass_engine.checking import Checker, Violation
from meetpass_engine.errors import InputError
from meetpass_engine.live.backlog import Step, next_step, whole_step
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.orders import too_late
from meetpass_engine.live.publish import PlannedRevision, revision_of
from meetpass_engine.live.refine import MAX_PLACES, Refinement, troubled_groups
from meetpass_engine.live.settle import settle_all
from meetpass_engine.live.task import Task
from meetpass_engine.live.triage import open_outdated
from meetpass_engine.live.workspace import Calls, Workspace
from meetpass_engine.problem.model import Problem
from meetpass_engine.railway.events import Order, Priority, SetObjective
from meetpass_engine.railway.revision import RevisedCall, Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.result import OnProgress
from meetpass_engine.search.stop import Stop
from meetpass_engine.translate.objectives import measures

_DEFAULTS = PlanningOptions()


class CheckFailed(Exception):
    """The checker refused a plan, so the last good one stands."""

    def __init__(self, violations: list[Violation]) -> None:
        super().__init__("; ".join(map(str, violations[:5])))
        self.violations = violations


@dataclass(frozen=True, slots=True)
class Candidate:
    """A refined plan, not yet checked against what has happened since. The costs are the objective's."""

    calls: Mapping[RunKey, Calls]
    cost_before: float
    cost_after: float
    optimal: bool = False
    phase_s: Mapping[str, float] = field(default_factory=dict)


class Planner:
    """Keeps the published plan. Use it from one thread at a time, except for `refine`."""

    def __init__(self, options: PlanningOptions = _DEFAULTS) -> None:
        self.options = options
        self._published: PlannedRevision | None = None
        self._checker = Checker()
        self._recalled: Mapping[RunKey, Calls] = {}
        self._planned_with = options
        self._step: Step | None = None

    @property
    def published(self) -> Revision | None:
        return self._published

    @property
    def is_behind(self) -> bool:
        """Whether the published plan was a step that left more to do."""
        return self._step is not None and not self._step.is_last

    @property
    def withheld(self) -> frozenset[RunKey]:
        """The trains whose latest news that step left out."""
        return self._step.withheld if self._step else frozenset()

    def recall(self, calls: Mapping[RunKey, Sequence[RevisedCall]]) -> None:
        """Gives a new planner the plan that was published before a restart, so that it keeps its orders."""
        self._recalled = dict(calls)

    def fork(self) -> "Planner":
        """A copy that plans on by itself."""
        twin = copy.copy(self)
        twin._checker = self._checker.copy()
        return twin

    def replan(
        self, situation: Situation, now: int, *, everything: bool = False, in_steps: bool = False
    ) -> Revision:
        """The quick answer: the greedy plan for the affected trains. Raises CheckFailed.

        With `in_steps`, news of many trains is taken in a part at a time, the most urgent first. Call it
        again while `is_behind`. Until then a revision's `generated_at` may be up to a minute before `now`.
        """
        step = self._next_step(situation, now, in_steps and not everything)
        return self._publish(self._caught_up(step, everything), step)

    def refine(
        self, base: Revision, stop: Stop, *, seed: int = 0, on_progress: OnProgress | None = None
    ) -> Candidate | None:
        """Searches for a plan that is better by enough than one of this planner's. Changes nothing."""
        if not isinstance(base, PlannedRevision):
            raise TypeError("only a planner's own revisions can be refined")
        board, options = base.board, self.options
        if board.settled or options.keep_order or options.method == "greedy":
            return None
        work = Workspace(board.situation, board.now, options, board)
        work.pause = lambda: stop(0)
        outcome = Refinement(work, options.min_gain_s, seed, on_progress)
        outcome.search(troubled_groups(work, base.affected, MAX_PLACES), stop)
        if not outcome.improved:
            board.settled = outcome.optimal
            return None
        # Adopting holds up the next quick answer, so it gets only the trains that moved.
        found = {key: work.entries[key].train.calls for key in outcome.improved}
        calls = {key: new for key, new in found.items() if _course(new) != _course(base.trains[key].calls)}
        after = measures([entry.score for entry in work.entries.values() if entry.score], board.now)
        return Candidate(
            calls, base.measures[board.objective], after[board.objective], outcome.optimal, dict(work.phase_s)
        )

    def adopt(
        self,
        candidate: Candidate,
        situation: Situation,
        now: int,
        *,
        in_steps: bool = False,
        stop: Stop | None = None,
    ) -> Revision | None:
        """Publishes a refined plan, repaired against newer facts, if still better. Raises CheckFailed.

        If `stop` ends the repair, nothing is published, and the candidate may be offered again.
        """
        step = self._next_step(situation, now, in_steps)
        work = self._caught_up(step, False)
        overtaken = bool(work.touched)
        if overtaken:
            earlier, board = work, revision_of(work).board
            work = Workspace(step.situation, step.now, self.options, board, present=step.present)
        if stop:
            work.pause = partial(_unless_stopped, stop)
        repaired = Refinement(work, self.options.min_gain_s)
        try:
            repaired.repair(candidate.calls)
        except _StoppedError:
            return None
        if not repaired.improved:
            return None
        if overtaken:
            work.follow(earlier)
        return self._publish(work, step, optimal=candidate.optimal and not overtaken)

    def refusal(self, order: Order, situation: Situation, now: int) -> str | None:
        """Why an order that is not yet in the situation cannot be kept, or None if it can."""
        trial = situation.copy()
        try:
            if not trial.apply(order):
                return None
        except InputError as error:
            return str(error)
        order = next(one for one in trial.orders if one.id == order.id)
        if isinstance(order, Priority | SetObjective):
            # These change only what a plan costs. Their answer must not depend on when they are delivered.
            return None
        planner = self.fork()
        try:
            before = planner.replan(situation, now)
            if reason := too_late(order, trial, before):
                return reason
            after = planner.replan(trial, now)
        except CheckFailed as error:
            return f"no checked plan keeps it: {error}"
        for key in sorted(after.changed):
            train, old = after.trains[key], before.trains.get(key)
            if old and train.status == "blocked" != old.status:
                return f"it would leave {key.train} blocked"
            lost = train.dropped - old.dropped if old else train.dropped
            if orders := sorted(rule.removeprefix("order:") for rule in lost if rule.startswith("order:")):
                return (
                    "no plan can keep it, given where the trains are"
                    if order.id in orders
                    else f"it contradicts order {orders[0]}"
                )
        return None

    def _next_step(self, situation: Situation, now: int, in_steps: bool) -> Step:
        if not (in_steps and self._published and self._step and self._planned_with == self.options):
            return whole_step(situation, now)
        return next_step(self._published.board, situation, now, self.options, fair=self._step.only_urgent)

    def _caught_up(self, step: Step, everything: bool) -> Workspace:
        board = self._published.board if self._published else None
        afresh = everything or self._planned_with != self.options
        work = Workspace(
            step.situation,
            step.now,
            self.options,
            board,
            afresh=afresh,
            recalled=self._recalled,
            present=step.present,
            ahead=step.ahead,
        )
        with work.timing("quick"):
            open_outdated(work)
            settle_all(work)
        return work

    def _publish(
        self, work: Workspace, step: Step, *, optimal: bool = False, gap: float | None = None
    ) -> Revision:
        revision = revision_of(work, optimal=optimal, gap=gap)
        with work.timing("check"):
            violations = self._checker.check(work.situation, revision)
        if violations:
            raise CheckFailed(violations)
        self._published, self._recalled, self._planned_with = revision, {}, self.options
        self._step = step
        return revision


class _StoppedError(Exception):
    pass


def _unless_stopped(stop: Stop) -> None:
    if stop(0) >= 1:
        raise _StoppedError


def _course(calls: Calls) -> list[tuple[object, ...]]:
    return [(call.arrival, call.departure, call.track, call.line, call.block_entries) for call in calls]


def plan_once(
    situation: Situation,
    now: int,
    options: PlanningOptions,
    stop: Stop,
    *,
    seed: int = 0,
    on_progress: OnProgress | None = None,
) -> Revision:
    """One checked plan for every train in the horizon, with none published before. Raises CheckFailed."""
    planner = Planner(replace(options, freeze_s=0))
    step = whole_step(situation, now)
    first = planner._caught_up(step, True)
    if options.keep_order:
        return planner._publish(first, step)
    work = Workspace(first.situation, now, planner.options, revision_of(first).board)
    outcome = Refinement(work, 0, seed, on_progress, restart=True)
    outcome.search(troubled_groups(work, frozenset(), None), stop)
    work.follow(first)
    return planner._publish(work, step, optimal=outcome.optimal, gap=outcome.gap)


def snapshot_problem(situation: Situation, now: int, options: PlanningOptions) -> Problem:
    """Every train in the horizon as one problem, with whatever the facts force waived."""
    planned = Planner(options)._caught_up(whole_step(situation, now), True)
    work = Workspace(planned.situation, now, replace(options, freeze_s=0), revision_of(planned).board)
    keys = [key for key in sorted(planned.entries) if work.reopen_as_it_is(key)]
    problem = Task(work, keys).problem
    return replace(problem, resource_names=tuple(map(str, work.layout.resources)))
