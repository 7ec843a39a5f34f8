"""The survey: the first step of a replan, which works out from the facts where each outdated train is."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from meetpass_engine.live.context import Context
from meetpass_engine.live.displacement import Visit, displaced, passages
from meetpass_engine.live.idle import idle_train, staleness
from meetpass_engine.live.outdated import changed_sites, outdated
from meetpass_engine.live.placement import Occupant, Placement, place_all
from meetpass_engine.live.precedences import partners, precedences_into
from meetpass_engine.plan.state import PlannedTrain
from meetpass_engine.railway.numbering import call_of, departure_from
from meetpass_engine.railway.timetable import Run, RunKey
from meetpass_engine.translate.layout import Site
from meetpass_engine.translate.model import TrainModel
from meetpass_engine.translate.state import Inference, TrainState, train_state
from meetpass_engine.translate.terms import Relaxation, Terms


class Survey(NamedTuple):
    """What a replan has to do about each train that it has looked at."""

    moving: Mapping[RunKey, tuple[TrainState, Terms]]
    """The trains with events to come, which need a new model."""
    idle: Mapping[RunKey, PlannedTrain | None]
    """Those with no forecast. None for one that is not in the plan, or no longer."""
    pending: Mapping[RunKey, int]
    """All runs that have been spoken of but start beyond the horizon, with their start."""
    concerned: frozenset[RunKey]
    """The trains that might now do better, even if their times do not move."""
    sites: frozenset[Site]
    """The stations and sections whose possessions or restrictions have changed."""

    def hits(self, model: TrainModel) -> bool:
        """Whether the news bears on a train directly, and not only through other trains."""
        return model.key in self.moving or not self.sites.isdisjoint(model.graph.sites)


def survey(context: Context) -> Survey:
    """Looks at the outdated trains, and then at those whose place or terms these bear on."""
    surveyor, keys = _Surveyor(context), outdated(context)
    while keys:
        surveyor.sort_out(keys)
        keys = surveyor.place() or surveyor.dependants()
    return surveyor.result()


class _Surveyor:
    """The findings of a survey so far."""

    def __init__(self, context: Context) -> None:
        self._context, self._layout = context, context.setting.layout
        self._standing = context.base.trains if context.base else {}
        self._sites = changed_sites(context)
        self._moving: dict[RunKey, TrainState] = {}
        self._idle: dict[RunKey, PlannedTrain | None] = {}
        self._pending = dict(context.base.pending) if context.base else {}
        self._inferences: dict[RunKey, tuple[Inference, ...]] = {}
        self._placements: dict[RunKey, Placement] = {}
        self._unplaced: set[Site] = set()
        self._passed: dict[Site, dict[RunKey, list[Visit]]] = {}
        self._have_news: set[RunKey] = set()
        """The trains that have other facts than before, or are somewhere else."""

    def sort_out(self, keys: Iterable[RunKey]) -> None:
        """Works out each train's state, and files it as moving or idle."""
        context = self._context
        for key in sorted(keys):
            old, earlier = self._standing.get(key), self._moving.pop(key, None)
            self._pending.pop(key, None)
            self._idle[key] = None
            if run := context.situation.run(key):
                self._file(run)
            state = self._moving.get(key)
            self._unplaced.update(
                filter(None, (old.site if old else None, self._site(earlier), self._site(state)))
            )
            if state and key in context.before:
                self._note_passages(state, context.before[key].place)
            if not (
                old and old.state and state and (old.state.facts, old.place) == (state.facts, state.place)
            ):
                self._have_news.add(key)

    def place(self) -> set[RunKey]:
        """Places the trains anew wherever one has come or gone. Gives those that this moves on or aside."""
        moved, sites, self._unplaced = set(), self._unplaced, set()
        present: dict[Site, list[TrainState]] = {site: [] for site in sites}
        for state in self._moving.values():
            if (site := self._site(state)) in present:
                present[site].append(state)
        for site, states in present.items():
            base = self._context.base
            others = (key for key in base.occupants.get(site, ()) if not self._has_seen(key)) if base else ()
            states += filter(None, (self._standing[key].state for key in others))
            placed = list(place_all(self._layout, site, list(map(self._occupant, states)), self._context.now))
            visits = [visit for _, own in sorted(self._passed.get(site, {}).items()) for visit in own]
            if gone := displaced(site, placed, visits, self._context.now):
                state, warning = gone
                self._inferences[state.run.key] = (
                    *state.inferences,
                    Inference(state.place + 1, state.due, warning),
                )
                self._unplaced.add(site)
                moved.add(state.run.key)
                continue
            for occupant, placement, _ in placed:
                key = occupant.state.run.key
                self._placements[key] = placement
                if key not in self._moving and not self._stands_so(key, placement):
                    moved.add(key)
        return moved

    def dependants(self) -> set[RunKey]:
        """The trains whose precedence constraints or relaxations rest on a train that has news."""
        found = {other for key in self._have_news for other in partners(self._context.situation, key)}
        found.update(self._named_in_old_terms())
        troubled = self._context.base.troubled if self._context.base else {}
        found.update(
            key for key in troubled if len(self._kept_relaxations(key)) < len(self._relaxations(key))
        )
        if any(
            key in troubled and troubled[key].course and troubled[key].train.status == "blocked"
            for key in self._idle
        ):
            found.update(key for key, planned in troubled.items() if planned.train.status == "blocked")
        return {key for key in found if key in self._standing and not self._has_seen(key)}

    def result(self) -> Survey:
        moving = {key: (state, self._terms(state)) for key, state in sorted(self._moving.items())}
        troubled = self._context.base.troubled.items() if self._context.base and self._sites else ()
        passing = (
            key
            for key, one in troubled
            if one.course and not self._sites.isdisjoint(one.course.model.graph.sites)
        )
        concerned = frozenset((*filter(self._has_new_aims, moving), *passing))
        return Survey(moving, self._idle, self._pending, concerned, frozenset(self._sites))

    def _has_seen(self, key: RunKey) -> bool:
        return key in self._moving or key in self._idle

    def _site(self, state: TrainState | None) -> Site | None:
        return self._layout.site(state.run, state.place) if state and state.started else None

    def _file(self, run: Run) -> None:
        context, facts = self._context, self._context.situation.facts_of(run)
        state = self._state(run) if facts.span else None
        start = min(run.start, state.unimpeded[state.first]) if state else run.start
        if start > context.time_for(run.key) + context.options.horizon_s and not (state and state.started):
            self._pending[run.key] = start
        elif state is None or state.finished:
            self._idle[run.key] = idle_train(context, facts, state, "finished" if state else "cancelled")
        elif warning := staleness(context, state):
            self._idle[run.key] = idle_train(context, facts, state, "stale", warning)
        else:
            del self._idle[run.key]
            self._moving[run.key] = state

    def _state(self, run: Run) -> TrainState:
        context, old = self._context, self._context.before.get(run.key)
        calls, due_by = context.published(run) or (), context.step.present + context.options.freeze_s
        departures = enumerate(call.departure for call in calls)
        cleared = {
            departure_from(index): time for index, time in departures if time is not None and time <= due_by
        }
        inferred = old.state.inferences if old and old.state and old.train.run is run else ()
        return train_state(
            self._layout.network,
            context.situation.facts_of(run),
            context.now,
            context.situation.since,
            calls if context.options.silent_trains == "run" else None,
            cleared,
            context.time_for(run.key),
            self._inferences.get(run.key, inferred),
        )

    def _note_passages(self, state: TrainState, since: int) -> None:
        visits: dict[Site, list[Visit]] = {}
        for site, visit in passages(self._layout, state, since):
            visits.setdefault(site, []).append(visit)
        for site, own in visits.items():
            self._passed.setdefault(site, {})[state.run.key] = own
        self._unplaced.update(visits)

    def _occupant(self, state: TrainState) -> Occupant:
        calls, old = self._context.published(state.run), self._context.before.get(state.run.key)
        stayed = old is not None and old.place == state.place and state.place not in old.train.waived
        return Occupant(state, calls[call_of(state.place)] if calls else None, stayed)

    def _stands_so(self, key: RunKey, placement: Placement) -> bool:
        planned = self._standing[key]
        assert planned.course, "only a train with events to come is an occupant"
        terms = planned.course.model.terms
        waivers = [
            one.warning for one in terms.relaxations if planned.place in one.places and not one.grounds
        ]
        return placement == (terms.stand, waivers[0] if waivers else None)

    def _named_in_old_terms(self) -> Iterator[RunKey]:
        """Those that were bound to a train with news, as by an order that has since been withdrawn."""
        for key in self._have_news if self._context.base else ():
            assert self._context.base
            yield from partners(self._context.base.situation, key)

    def _relaxations(self, key: RunKey) -> list[Relaxation]:
        """Those that a search has found for a train in the last plan."""
        course = self._standing[key].course if key in self._standing else None
        return [one for one in course.model.terms.relaxations if one.grounds] if course else []

    def _kept_relaxations(self, key: RunKey) -> list[Relaxation]:
        """While a knot of trains has no news it stays as it is, and to prove that anew could take seconds."""
        return [
            one
            for one in self._relaxations(key)
            if not self._sites and one.grounds.isdisjoint(self._have_news)
        ]

    def _terms(self, state: TrainState) -> Terms:
        key = state.run.key
        placement = self._placements[key] if state.started else None
        terms = Terms(
            placement.stand if placement else None, precedences_into(self._context, state, self._progress)
        )
        if placement and placement.warning:
            terms = terms.relaxed(Relaxation(placement.warning, places=frozenset([state.place])))
        return terms.relaxed(*self._kept_relaxations(key))

    def _progress(self, key: RunKey) -> TrainState | PlannedTrain | None:
        return self._moving.get(key) or (self._idle[key] if key in self._idle else self._standing.get(key))

    def _has_new_aims(self, key: RunKey) -> bool:
        """Whether anything but its position has changed for a train."""
        old, state = self._standing.get(key), self._moving[key]
        if not (old and old.course and old.state):
            return True
        was, now = old.state.facts, state.facts
        return (was.run, was.delay, was.cancellation, was.orders) != (
            now.run,
            now.delay,
            now.cancellation,
            now.orders,
        )
