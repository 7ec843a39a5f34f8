"""The context of one replan: the news, the settings, and the plan that was published before. Read-only."""

from collections.abc import Mapping
from dataclasses import dataclass

from meetpass_engine.live.backlog import Step
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.plan.state import PlannedTrain, PlanState
from meetpass_engine.railway.events import SetObjective
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Run, RunKey, local
from meetpass_engine.translate.calls import Calls
from meetpass_engine.translate.layout import Layout
from meetpass_engine.translate.model import Setting
from meetpass_engine.translate.objectives import Goal
from meetpass_engine.translate.possessions import Possessions


@dataclass(frozen=True, eq=False)
class Context:
    """What every part of a replan may ask."""

    step: Step
    options: PlanningOptions
    setting: Setting
    before: Mapping[RunKey, PlannedTrain]
    """The trains of the last plan, if there is one."""
    base: PlanState | None
    """That plan, if its trains stand unless news reaches them. Otherwise it only gives their warm starts."""
    recalled: Mapping[RunKey, Calls]
    """The calls that were published before a restart."""

    @classmethod
    def of(
        cls,
        step: Step,
        options: PlanningOptions,
        last: PlanState | None,
        recalled: Mapping[RunKey, Calls],
        *,
        afresh: bool,
    ) -> "Context":
        """With `afresh`, another railway or objective, or a clock that has gone back, no train stands."""
        situation, now = step.situation, step.now
        same_railway = last if last and last.situation.railway is situation.railway else None
        layout = same_railway.setting.layout if same_railway else Layout(situation.railway.network)
        goal, base = Goal(_objective(situation, now, options), now), None
        if (
            same_railway
            and not afresh
            and same_railway.now <= now
            and same_railway.setting.goal.name == goal.name
        ):
            goal, base = same_railway.setting.goal, same_railway
        setting = Setting(layout, Possessions(situation, now), goal, now)
        return cls(step, options, setting, last.trains if last else {}, base, recalled)

    @property
    def situation(self) -> Situation:
        return self.step.situation

    @property
    def now(self) -> int:
        """The plan's own time. A backlog can keep it behind the present."""
        return self.step.now

    def time_for(self, key: RunKey) -> int:
        """None of a train's events is forecast before this."""
        planned = self.base.trains.get(key) if self.base else None
        return (
            self.step.present
            if key in self.step.ahead
            else max(self.now, planned.planned_at if planned else 0)
        )

    def published(self, run: Run) -> Calls | None:
        """A train's calls as last published, unless its route has changed since."""
        planned = self.before.get(run.key)
        if planned is not None and planned.train.run is run:
            return planned.train.calls
        calls = planned.train.calls if planned else self.recalled.get(run.key.whole, ())
        return calls if same_route(run, calls) else None


def same_route(run: Run, calls: Calls) -> bool:
    return [call.station for call in calls] == [call.station for call in run.calls]


def _objective(situation: Situation, now: int, options: PlanningOptions) -> str:
    if ordered := [order.objective for order in situation.orders if isinstance(order, SetObjective)]:
        return ordered[-1]
    clock = local(now, situation.railway.network.timezone)
    time_of_day_s = 3600 * clock.hour + 60 * clock.minute + clock.second
    periods = (period.objective for period in options.objective_periods if time_of_day_s in period)
    return next(periods, options.objective)
