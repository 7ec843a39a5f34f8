"""The trains' states in one replan, each by its own facts and whatever others' reports imply of it."""

from functools import partial

from meetpass_engine.live.context import Context
from meetpass_engine.live.silence import overdue_s, standstill
from meetpass_engine.railway.numbering import arrival_at, departure_from
from meetpass_engine.railway.timetable import Run, RunKey
from meetpass_engine.translate.state import Inference, TrainState, train_state


class States:
    """Works each out when it is first asked for."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._known: dict[RunKey, TrainState] = {}
        self._inferences: dict[RunKey, tuple[Inference, ...]] = {}

    def of(self, run: Run) -> TrainState:
        """The state of a run that is not cancelled."""
        if run.key not in self._known:
            context, state = self._context, self._by_facts(run)
            state.overdue_s = overdue_s(context, state)
            state.is_overdue = state.overdue_s >= context.options.overdue_s
            state.standstill = None if state.finished else standstill(context, state)
            self._known[run.key] = state
        return self._known[run.key]

    def on_track(self, run: Run) -> TrainState | None:
        """The same, but None for a stale train that holds nothing."""
        state = self.of(run)
        return state if state.standstill is None or state.standstill.holds_place else None

    def infer(self, state: TrainState, inference: Inference) -> None:
        self._inferences[state.run.key] = (*state.inferences, inference)
        self._known.pop(state.run.key, None)

    def _by_facts(self, run: Run) -> TrainState:
        context, old = self._context, self._context.before.get(run.key)
        calls, due_by = context.published(run) or (), context.step.present + context.options.freeze_s
        departures = enumerate(call.departure for call in calls)
        cleared = {
            departure_from(index): time for index, time in departures if time is not None and time <= due_by
        }
        inferred = old.state.inferences if old and old.state and old.train.run is run else ()
        return train_state(
            context.setting.layout.network,
            context.situation.facts_of(run),
            context.now,
            context.situation.since,
            calls if context.options.silent_trains == "run" else None,
            cleared,
            context.time_for(run.key),
            self._inferences.get(run.key, inferred),
            partial(self._may_have_entered, run),
        )

    def _may_have_entered(self, run: Run, place: int, time: int) -> bool:
        """No train is presumed to have run through a closure, or beyond where the last plan had it."""
        old, (layout, possessions, _, _) = self._context.before.get(run.key), self._context.setting
        if (
            old
            and old.course
            and old.state
            and old.train.run is run
            and place > max(old.place, old.state.first)
        ):
            return False
        if place > arrival_at(len(run.calls) - 1):
            return True
        site = layout.site(run, place)
        closed = (one.place.track for one in possessions.closures.get(site, ()) if one.start <= time)
        shut = {resource for track in closed for resource in layout.resources_at(site, track)}
        return not shut or not shut.issuperset(layout.resources_at(site, None))
