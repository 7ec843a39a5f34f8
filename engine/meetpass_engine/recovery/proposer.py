"""The search for proposals: CP-SAT chooses what to run, and the planner says what that really costs.

At first each trial teaches the model what conflicts add to the parts that it chose, until it has nothing new
to suggest. Then comes logic-based Benders decomposition: the model without that advice, less each choice that
has been tried, until its bound reaches the best cost or the budget ends.
"""

from contextlib import suppress
from dataclasses import replace

from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Planner
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.revision import Proposal, Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.recovery.actions import actions_of
from meetpass_engine.recovery.advice import Advice
from meetpass_engine.recovery.circulation import circulation_of
from meetpass_engine.recovery.events import changes_for, named_by
from meetpass_engine.recovery.model import Choice, Model
from meetpass_engine.recovery.options import RecoveryOptions
from meetpass_engine.recovery.prices import Prices
from meetpass_engine.recovery.scope import Scope, Survey, plan_of
from meetpass_engine.recovery.trials import Trial, Trials
from meetpass_engine.search.cpsat.budget import Budget
from meetpass_engine.search.cpsat.program import Abandoned
from meetpass_engine.search.stop import Deadline, Stop

MOST_PROPOSALS = 3
FIRST_BUDGETS = 10
"""The first choice may take so many times the budget."""
_DEARER = 1.25
"""An alternative is offered if it costs at most so many times what the best does."""
_MOST_FAVOURED = 3
"""So many trains at most are given priority to keep them within the limit on delay."""
_SOLVE_S = 2.0
_TRIAL_WORK_S = 0.05
"""What a trial is charged, where the budget is counted in moves."""


def propose(
    planner: Planner,
    situation: Situation,
    now: int,
    options: RecoveryOptions,
    stop: Stop,
    *,
    first_stop: Stop | None = None,
) -> tuple[Proposal, ...]:
    """Ways to recover from the blockages of a situation, best first. The planner is left as it is.

    `first_stop` takes the place of `stop` until one choice has been tried, which is slow on a large railway.
    """
    planner = planner.fork()
    survey = Survey(situation, plan_of(planner.replan(situation, now)), options)
    if survey.occasion is None:
        return ()
    scope = survey.scope(survey.occasion, planner.options.horizon_s)
    return _Search(planner, scope, Budget(first_stop or stop), Budget(stop)).run()


def with_proposals(
    revision: Revision,
    situation: Situation,
    planning: PlanningOptions,
    options: RecoveryOptions,
    limit_s: float,
) -> Revision:
    """A revision from `plan_once`, with the proposals that are found in so many seconds."""
    if Survey(situation, plan_of(revision), options).occasion is None:
        return revision
    planner, now = Planner(planning), revision.generated_at
    planner.recall({key: train.calls for key, train in revision.trains.items()})
    planner.replan(situation, now)
    found = propose(
        planner, situation, now, options, Deadline(limit_s), first_stop=Deadline(FIRST_BUDGETS * limit_s)
    )
    return replace(revision, proposals=found)


class _Search:
    """The choices that have been tried for one scope, by the name of the changes that they make."""

    def __init__(self, planner: Planner, scope: Scope, budget: Budget, later_budget: Budget) -> None:
        self._scope, self._budget, self._later_budget = scope, budget, later_budget
        self._circulation = circulation_of(scope, budget.spent)
        self._prices = Prices(scope, planner.options.horizon_s)
        self._trials = Trials(planner, self._prices, (path.part for path in self._circulation.paths))
        self._tried: dict[str, Trial | None] = {}

    def run(self) -> tuple[Proposal, ...]:
        with suppress(Abandoned):
            self._steer()
            self._prove()
        return tuple(map(self._trials.proposal, self._best()))

    def _steer(self) -> None:
        advice, refused = Advice(), list[Choice]()
        while not self._budget.spent():
            model = Model(self._circulation, self._prices, self._budget, advice)
            for choice in refused:
                model.exclude(choice)
            if (found := model.solve(_SOLVE_S)) is None:
                return
            count, trial = len(self._tried), self._try(found)
            if trial is None or trial.too_late:
                refused.append(found)
            elif len(self._tried) == count:
                return
            if trial:
                keys = (named_by(trial.changes, path) or path.part.working.key for path in found.paths)
                advice.learn(zip(found.paths, keys, strict=True), trial.revision._plan)

    def _prove(self) -> None:
        if self._budget.spent():
            return
        model = Model(self._circulation, self._prices, self._budget, None)
        while not self._budget.spent() and (choice := model.solve(_SOLVE_S)):
            if any(trial and trial.rank <= (0, choice.bound_s) for trial in self._tried.values()):
                return
            self._try(choice)
            model.exclude(choice)

    def _try(self, choice: Choice) -> Trial | None:
        actions = actions_of(self._circulation, choice)
        if (name := changes_for(self._scope, actions).name(self._scope)) not in self._tried:
            best = min((one.rank for one in self._tried.values() if one), default=(NEVER, 0))
            trial = self._trials.trial(actions)
            self._budget = self._later_budget
            # The planner minimises a sum, so it lets a train with few stops left go over the limit.
            if trial and 0 < len(trial.too_late) <= _MOST_FAVOURED and (0, trial.cost_s) < best:
                favoured = self._trials.trial(actions, trial.too_late)
                trial = favoured if favoured and favoured.rank < trial.rank else trial
            if trial and not trial.too_late and trial.rank < best:
                trial = self._trials.trial(actions, trial.changes.priorities, thorough=True)
            self._tried[name] = trial
            self._budget.charge(_TRIAL_WORK_S)
        return self._tried[name]

    def _best(self) -> list[Trial]:
        """The best if it saves enough, and those after it that are nearly as good and serve other calls."""
        ranked = sorted((trial for trial in self._tried.values() if trial), key=lambda trial: trial.rank)
        least_s = max(1, self._scope.options.min_saving_s)
        if not ranked or ranked[0].saves_s < least_s:
            return []
        best, *others = ranked
        chosen = [best]
        for trial in others:
            is_near = len(trial.too_late) == len(best.too_late) and trial.cost_s <= _DEARER * best.cost_s
            is_other = all(trial.actions.parts != one.actions.parts for one in chosen)
            if is_near and is_other and least_s <= trial.saves_s <= chosen[-1].saves_s:
                chosen.append(trial)
        return chosen[:MOST_PROPOSALS]
