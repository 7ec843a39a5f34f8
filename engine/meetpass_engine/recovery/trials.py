"""Trials: a choice is carried out on a copy of the planner, to see what it really costs."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from meetpass_engine.errors import InputError
from meetpass_engine.live.planner import CheckFailed, Planner
from meetpass_engine.live.publishing import PlannedRevision
from meetpass_engine.plan.state import PlannedTrain
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.events import Priority
from meetpass_engine.railway.numbering import arrival_at, departure_from
from meetpass_engine.railway.revision import Proposal
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.railway.validation import MAX_WEIGHT
from meetpass_engine.recovery.actions import Actions
from meetpass_engine.recovery.basis import basis_of
from meetpass_engine.recovery.events import Changes, changes_for
from meetpass_engine.recovery.parts import Part
from meetpass_engine.recovery.prices import Prices, delays_s
from meetpass_engine.recovery.wording import Wording
from meetpass_engine.search.stop import MaxIterations
from meetpass_engine.translate.state import event_time

_MOVES, _THOROUGH_MOVES = 50, 800
"""A trial's plan is refined by so many moves. One that would be proposed gets a longer search."""
_EMPTY_WEIGHT = 0.05
_FAVOUR = 10
"""A train that is given priority gets so many times its weight."""


class Trial(NamedTuple):
    """A choice, and the plan that comes of it."""

    name: str
    actions: Actions
    changes: Changes
    revision: PlannedRevision
    too_late: frozenset[RunKey]
    """The passenger trains that it leaves later than the limit, though they need not be."""
    cost_s: float
    """The stated cost, with the price of the units that it leaves out of place."""
    saves_s: float

    @property
    def rank(self) -> tuple[int, float]:
        return len(self.too_late), self.cost_s


class Trials:
    """Compares choices with the plan in which the trains wait."""

    def __init__(self, planner: Planner, prices: Prices, parts: Iterable[Part]) -> None:
        self._planner, self._prices, self._scope = planner, prices, prices.scope
        self._trapped = {
            (part.working.key, part.calls[0])
            for part in parts
            if part.is_begun
            and (part.limit_s > prices.scope.options.max_delay_s or part.arrival.floor == NEVER)
        }
        """The trains that no choice can keep within the limit, each with the call that it set out from."""
        self._queued = self._planned(self._scope.situation, _MOVES)
        self._queued_s = prices.plan_s(self._scope.situation, self._queued._plan)

    def trial(
        self, actions: Actions, favoured: Iterable[RunKey] = (), *, thorough: bool = False
    ) -> Trial | None:
        """With priority for some trains. None if the planner cannot carry it out as it is meant."""
        scope, prices = self._scope, self._prices
        situation, changes = scope.situation.copy(), changes_for(scope, actions)
        changes.priorities = {key: min(MAX_WEIGHT, _FAVOUR * prices.weight(key)) for key in sorted(favoured)}
        name = changes.name(scope)
        try:
            for event in changes.events(name, scope.now):
                situation.apply(situation.as_entered(event, scope.now))
            # Empty runs give way, so that the paths that they are then given hold no other train up.
            for key in changes.empty_runs:
                last = Priority(
                    id=f"{name} {key}", time=scope.now, train=key.train, date=key.date, weight=_EMPTY_WEIGHT
                )
                situation.apply(last)
            revision = self._planned(situation, _THOROUGH_MOVES if thorough else _MOVES)
        except (InputError, CheckFailed):
            return None
        for key, train in revision.trains.items():
            old = self._queued.trains.get(key)
            dropped = train.dropped - old.dropped if old else train.dropped
            if train.waived - (old.waived if old else set()) or any(
                one.startswith("turn:") for one in dropped
            ):
                return None
        changes.take_paths(revision)
        cost_s = prices.plan_s(situation, revision._plan)
        stranded = sum(move.taker is None and not move.pool.is_stabled for move in actions.moves)
        units_s = sum(need.price_s for need in actions.unmet) + prices.stranded_s * stranded
        too_late = frozenset(
            key.whole for key, one in revision._plan.trains.items() if self._is_too_late(one)
        )
        return Trial(name, actions, changes, revision, too_late, cost_s + units_s, self._queued_s - cost_s)

    def proposal(self, trial: Trial) -> Proposal:
        scope, changes, forks = self._scope, trial.changes, self._forks(trial)
        wording = Wording(scope, trial.actions, changes, trial.revision)
        runs = {one.key: one.run for one in scope.workings if not one.is_empty_run}
        touched = [key for key in runs if key in changes.forks]
        revised = (
            call
            for key in touched
            if key in trial.revision.trains
            for call in trial.revision.trains[key].calls
        )
        late_s = (
            late_s
            for key, planned in trial.revision._plan.trains.items()
            if planned.state and (key.whole in runs or key.whole in trial.revision.changed)
            for call, late_s in delays_s(planned).items()
            if planned.state.serves(call) and planned.train.calls[call].arrival is not None
        )
        return Proposal(
            trial.name,
            wording.text(),
            round(trial.saves_s),
            self._due(trial, forks),
            changes.events(trial.name, scope.now),
            wording.steps(),
            tuple(touched),
            sum(call.stop == "passenger" for key in touched for call in runs[key].calls),
            sum(call.stop == "passenger" and not call.cancelled for call in revised),
            max(late_s, default=0),
            basis_of(scope.situation, [one.key for one in scope.workings], forks),
        )

    def _planned(self, situation: Situation, moves: int) -> PlannedRevision:
        planner, now = self._planner.fork(), self._scope.now
        revision = planner.replan(situation, now)
        if candidate := planner.refine(revision, MaxIterations(moves)):
            revision = planner.adopt(candidate, situation, now) or revision
        assert isinstance(revision, PlannedRevision)
        return revision

    def _is_too_late(self, planned: PlannedTrain) -> bool:
        state, limit_s = planned.state, self._scope.options.max_delay_s
        if state is None or (state.run.key.whole, state.facts.span[0]) in self._trapped:
            return False
        late = [call for call, late_s in delays_s(planned).items() if late_s > limit_s and state.serves(call)]
        if state.standstill and not state.facts.is_stopped:
            return bool(late)
        return any(
            state.unimpeded[arrival_at(call)] - state.run.calls[call].first <= limit_s for call in late
        )

    def _forks(self, trial: Trial) -> dict[RunKey, tuple[range, ...]]:
        """By train, the events that a trial rules out: what it cancels, and going on where it has to wait."""
        forks, notice_s = dict(trial.changes.forks), self._scope.options.notice_s
        stations = {
            call.station for one in self._scope.workings if one.key in forks for call in one.run.calls
        }
        for key in trial.revision.changed & self._queued.trains.keys():
            old, new = self._queued.trains[key], trial.revision.trains[key]
            held = (
                departure_from(index)
                for index, (was, call) in enumerate(zip(old.calls, new.calls, strict=False))
                if was.departure and call.departure and call.station in stations
                if call.departure > was.departure + notice_s
            )
            if old.run is new.run and (event := next(held, None)) is not None:
                forks[key] = (*forks.get(key, ()), range(event, event + 2))
        return forks

    def _due(self, trial: Trial, forks: Mapping[RunKey, tuple[range, ...]]) -> int:
        """When a train would first leave in only one of the two plans: the present one, and the trial's."""
        scope, queued = self._scope, self._queued.trains
        times = [
            event_time(queued[key].calls, fork[0]) for key in forks.keys() & queued for fork in forks[key]
        ]
        for key in {*(one.key for one in scope.workings), *trial.changes.empty_runs}:
            old, new = queued.get(key), trial.revision.trains.get(key)
            if new and not (old and old.run is not new.run):
                for index, call in enumerate(new.calls):
                    was = old.calls[index].departure if old else None
                    is_to_come = call.departure and call.departure_basis == "forecast"
                    if is_to_come and (was or NEVER) > (call.departure or 0) + scope.options.notice_s:
                        times.append(call.departure)
        return max(scope.soonest, min(filter(None, times), default=0))
