"""The live planner: from the published plan and new facts to the next checked plan."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

from meetpass_engine.checking import Checker, Violation
from meetpass_engine.errors import InputError
from meetpass_engine.live import quick
from meetpass_engine.live.backlog import Step, next_step, whole_step
from meetpass_engine.live.context import Context
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.orders import too_late
from meetpass_engine.live.parts import reunited
from meetpass_engine.live.publishing import Gap, PlannedRevision, revision_of
from meetpass_engine.live.refinement import (
    Candidate,
    candidate_of,
    gap_to_trains_alone,
    refine,
    routes_of,
    within_reach,
)
from meetpass_engine.live.replan import Draft, Phases, catch_up, follow
from meetpass_engine.plan.state import PlanState, revert, store_of
from meetpass_engine.plan.store import Store
from meetpass_engine.plan.unpacking import unpack
from meetpass_engine.problem.model import Problem
from meetpass_engine.railway.events import Order, Priority, SetObjective
from meetpass_engine.railway.revision import RevisedCall, Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.result import OnProgress
from meetpass_engine.search.stop import Stop
from meetpass_engine.translate.calls import Calls

__all__ = ["Candidate", "CheckFailed", "Planner", "plan_once", "snapshot_problem"]

_DEFAULTS = PlanningOptions()


class CheckFailed(Exception):
    """The checker refused a plan, so the last good one stands."""

    def __init__(self, violations: list[Violation]) -> None:
        super().__init__("; ".join(map(str, violations[:5])))
        self.violations = violations


class Planner:
    """Keeps the published plan. Use it from one thread at a time, except for `refine`."""

    def __init__(self, options: PlanningOptions = _DEFAULTS) -> None:
        self.options = options
        self._published: PlannedRevision | None = None
        self._store: Store | None = None
        """Holds the published plan. It is taken away while it is edited, so an exception leaves none."""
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
        twin._checker, twin._store = self._checker.copy(), self._store.copy() if self._store else None
        return twin

    def replan(
        self, situation: Situation, now: int, *, everything: bool = False, in_steps: bool = False
    ) -> Revision:
        """The quick answer: the news carried through the plan, and a short search. Raises CheckFailed.

        With `in_steps`, news of many trains is taken in a part at a time, the most urgent first. Call it
        again while `is_behind`. Until then a revision's `generated_at` may be up to a minute before `now`.
        """
        context = self._context(situation, now, in_steps=in_steps and not everything, afresh=everything)
        store, phases = self._take_store(context), Phases()
        return self._publish(context, store, catch_up(context, store, phases), phases)

    def refine(
        self,
        base: Revision,
        stop: Stop,
        *,
        seed: int = 0,
        on_progress: OnProgress | None = None,
        or_bound: bool = False,
    ) -> Candidate | None:
        """Searches for a plan that is better by enough than one of this planner's. Changes nothing.

        With `or_bound`, a search that finds none gives a candidate with no calls, if it has a better bound.
        """
        if not isinstance(base, PlannedRevision):
            raise TypeError("only a planner's own revisions can be refined")
        plan, options = base._plan, self.options
        if base.optimal or options.keep_order or options.method == "greedy":
            return None
        first = (part for key in base.affected for part in plan.situation.parts_of(key))
        courses, is_whole = within_reach(plan, first, options.tuning.refined_operations)
        context = Context(
            Step(plan.situation, plan.now, plan.now), options, plan.setting, plan.trains, plan, {}
        )
        refined = refine(context, plan, courses, stop, seed=seed, on_progress=on_progress)
        gap = Gap(refined.gap, base._news) if is_whole and refined.gap is not None else None
        if gap and base._gap is not None:
            gap = gap._replace(cost=min(gap.cost, base._gap))
        if refined.routes:
            found = candidate_of(plan, refined, gap)
            is_second = plan.is_refined and options.min_gain_s > 0
            limit = (1 - options.tuning.second_gain_share) * found.cost_before
            if not is_second or found.cost_after <= limit:
                return found
            refined = refined._replace(routes={}, optimal=False)
        if or_bound and gap and (refined.optimal or gap.cost != base._gap):
            return candidate_of(plan, refined, gap)
        return None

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

        If `stop` ends the repair, nothing is published, and the candidate may be offered again. One with no
        calls publishes the last plan again with its bound, unless a replan has taken in news since.
        """
        gap = candidate._gap
        if gap and not candidate.calls:
            if not (self._published and self._published._news is gap.news):
                return None
            self._published = self._published.again().with_gap(gap.cost, optimal=candidate.optimal)
            return self._published
        context = self._context(situation, now, in_steps=in_steps, afresh=False)
        store, phases, min_gain_s = self._take_store(context), Phases(), self.options.min_gain_s
        draft = catch_up(context, store, phases)
        if not (stop and stop(0) >= 1):
            quick.book(store, forget_best=True)
            before, planned = store.cost, len(store.models)
            refined = follow(context, store, draft, routes_of(candidate, store), phases, min_gain_s)
            quick.book(store, forget_best=True)
            gains = len(store.models) == planned and store.goal.gains(before, store.cost, min_gain_s)
            if gains and not (stop and stop(0) >= 1):
                if gap and gap.news is self._news(context, draft):
                    left, optimal = gap.cost - (before[0] - store.cost[0]), candidate.optimal
                else:
                    left, optimal = gap_to_trains_alone(store), False
                return self._publish(context, store, refined, phases, refined=True, optimal=optimal, gap=left)
        self._store = revert(store, context.base) if context.base else None
        return None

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

    def _context(self, situation: Situation, now: int, *, in_steps: bool, afresh: bool) -> Context:
        last, afresh = (
            self._published._plan if self._published else None,
            afresh or self._planned_with != self.options,
        )
        situation = situation.in_parts()
        if in_steps and last and self._step and not afresh:
            step = next_step(last, situation, now, self.options, fair=self._step.only_urgent)
        else:
            step = whole_step(situation, now)
        return Context.of(step, self.options, last, self._recalled, afresh=afresh)

    def _news(self, context: Context, draft: Draft) -> object:
        """A draft's `_news`: that of the last plan, if time has only passed. That opens no better plan."""
        survey, last = draft.survey, self._published
        is_quiet = context.base and not (survey.moving or survey.idle or survey.sites or draft.kept_out)
        return last._news if last and is_quiet else object()

    def _take_store(self, context: Context) -> Store:
        store, self._store = self._store, None
        if context.base is None:
            return Store(context.setting)
        return (
            store if store and store.now <= context.now and not store.is_wasteful else store_of(context.base)
        )

    def _publish(
        self,
        context: Context,
        store: Store,
        draft: Draft,
        phases: Phases,
        *,
        refined: bool = False,
        optimal: bool = False,
        gap: int | None = None,
    ) -> Revision:
        last = self._published
        with phases.timing("view"):
            revision = revision_of(context, store, draft, phases, refined=refined)
            revision = replace(revision, _news=self._news(context, draft))
            if last and revision._news is last._news and not (refined or revision.changed):
                optimal, gap = last.optimal, last._gap
            revision = revision.with_gap(gap, optimal=optimal)
            revision = reunited(revision, context.situation, last.trains if last else {})
        with phases.timing("check"):
            violations = self._checker.check(context.situation, revision)
        if violations:
            raise CheckFailed(violations)
        store.mark_published()
        self._published, self._store, self._step = revision, store, context.step
        self._recalled, self._planned_with = {}, self.options
        return revision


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
    planner = Planner(replace(options, freeze_s=0, min_gain_s=0))
    context, store, draft, phases = _first_draft(planner, situation, now)
    if options.keep_order:
        return planner._publish(context, store, draft, phases)
    plan = _unpublished(context, store, draft)
    courses, _ = within_reach(plan, (), None)
    if not courses:
        return planner._publish(context, store, draft, phases, gap=0)
    restart = options.method not in ("auto", "greedy", "exact")
    refined = refine(context, plan, courses, stop, seed=seed, on_progress=on_progress, restart=restart)
    for phase, spent_s in refined.phase_s.items():
        phases[phase] += spent_s
    quick.book(store, forget_best=True)
    before = store.cost
    draft = follow(context, store, draft, refined.routes, phases, None if restart else 0)
    quick.book(store, forget_best=True)
    gap = None if refined.gap is None else refined.gap - (before[0] - store.cost[0])
    return planner._publish(context, store, draft, phases, optimal=refined.optimal, gap=gap)


def snapshot_problem(situation: Situation, now: int, options: PlanningOptions) -> Problem:
    """Every train in the horizon as one problem, with whatever the facts force waived."""
    context, store, draft, _ = _first_draft(Planner(options), situation, now)
    problem = unpack(store_of(_unpublished(context, store, draft)), now)
    names = [*map(str, context.setting.layout.resources)]
    names += (f"closure {number}" for number in range(len(names), problem.resource_count))
    return replace(problem, resource_names=tuple(names))


def _first_draft(planner: Planner, situation: Situation, now: int) -> tuple[Context, Store, Draft, Phases]:
    context = planner._context(situation, now, in_steps=False, afresh=True)
    store, phases = Store(context.setting), Phases()
    return context, store, catch_up(context, store, phases), phases


def _unpublished(context: Context, store: Store, draft: Draft) -> PlanState:
    """The plan state that a draft would have, which leaves its store as it is."""
    return revision_of(context, store.copy(), draft, Phases())._plan
