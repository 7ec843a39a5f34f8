"""The survey: the first step of a replan, which works out from the facts where each outdated train is."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from meetpass_engine.live.context import Context
from meetpass_engine.live.displacement import Visit, displaced, passages
from meetpass_engine.live.idle import idle_train
from meetpass_engine.live.outdated import changed_sites, outdated
from meetpass_engine.live.placement import Occupant, Placement, place_all
from meetpass_engine.live.precedences import partners, precedences_into
from meetpass_engine.live.sharing import Sharing, as_holder, sharing_of
from meetpass_engine.live.states import States
from meetpass_engine.plan.state import PlannedTrain
from meetpass_engine.railway.numbering import OUTSIDE, call_of
from meetpass_engine.railway.timetable import Run, RunKey
from meetpass_engine.translate.graph import ANOTHERS_TRACK
from meetpass_engine.translate.layout import Site
from meetpass_engine.translate.model import TrainModel
from meetpass_engine.translate.possessions import far_off
from meetpass_engine.translate.state import TrainState
from meetpass_engine.translate.terms import Relaxation, SharedTrack, Stand, Terms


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
        keys = surveyor.sharers() or surveyor.place() or surveyor.dependants()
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
        self._states = States(context)
        self._sharing: dict[RunKey, Sharing] = {}
        self._to_share: set[RunKey] = set()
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
            was_at = self._site(earlier)
            self._pending.pop(key, None)
            self._idle[key], shared_before = None, self._shared(key)
            self._sharing[key] = Sharing()
            if run := context.situation.run(key):
                self._file(run, old.place if old else OUTSIDE)
            self._note_sharers(key, shared_before)
            state = self._moving.get(key)
            self._unplaced.update(filter(None, (old.site if old else None, was_at, self._site(state))))
            if not (
                old and old.state and state and (old.state.facts, old.place) == (state.facts, state.place)
            ):
                self._have_news.add(key)

    def sharers(self) -> set[RunKey]:
        """The trains that share a track with one that was looked at, and do not yet agree with it."""
        keys, self._to_share = self._to_share, set()
        return keys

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
                self._states.infer(*gone)
                self._unplaced.add(site)
                moved.add(gone[0].run.key)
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
        found.update(other for key in self._have_news for one in self._shared(key) for other, _ in one.places)
        troubled = self._context.base.troubled if self._context.base else {}
        found.update(
            key for key in troubled if len(self._kept_relaxations(key)) < len(self._relaxations(key))
        )
        if any(key in troubled and self._may_have_freed(troubled[key]) for key in self._have_news):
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

    def _may_have_freed(self, old: PlannedTrain) -> bool:
        """Whether a train with news was at a standstill, or was to hold a place for good and is now idle."""
        if not (old.course and old.state):
            return False
        return bool(old.state.standstill) or (old.train.key in self._idle and old.course.is_endless)

    def _site(self, state: TrainState | None) -> Site | None:
        """Where a train takes up room."""
        if not (state and state.started) or self._is_guest(state):
            return None
        return self._layout.site(state.run, state.place)

    def _is_guest(self, state: TrainState) -> bool:
        key = state.run.key
        return any(one.holder != key and one.place_of(key) == state.place for one in self._shared(key))

    def _shared(self, key: RunKey) -> tuple[SharedTrack, ...]:
        if key in self._sharing:
            return self._sharing[key].tracks
        course = self._standing[key].course if key in self._standing else None
        return course.model.terms.shared if course else ()

    def _note_sharers(self, key: RunKey, before: tuple[SharedTrack, ...]) -> None:
        self._to_share.discard(key)
        now = self._shared(key)
        for shared in (*before, *now):
            others = (other for other, _ in shared.places if other != key)
            self._to_share.update(
                other for other in others if (shared in self._shared(other)) != (shared in now)
            )

    def _file(self, run: Run, since: int) -> None:
        context, key, facts = self._context, run.key, self._context.situation.facts_of(run)
        state, start, horizon_s = None, run.start, context.options.horizon_s
        if facts.span:
            own = self._states.of(run)
            self._sharing[key] = sharing_of(
                context.situation, run, self._states.on_track, context.now + horizon_s
            )
            state, start = as_holder(own, self._shared(key)), min(start, own.unimpeded[own.first])
            if key in context.before or not context.base:
                self._note_passages(own, since)
        if start > context.time_for(key) + horizon_s and not (state and state.started):
            self._pending[key] = start
        elif state is None or state.finished:
            self._idle[key] = idle_train(context, facts, state, "finished" if state else "cancelled")
        elif (stands := state.standstill) and not stands.holds_place:
            self._idle[key] = idle_train(context, facts, state, "stale", stands.warning)
        else:
            del self._idle[key]
            self._moving[key] = state.standing(stands, far_off(context.now)) if stands else state

    def _note_passages(self, state: TrainState, since: int) -> None:
        visits: dict[Site, list[Visit]] = {}
        shared = {one.place_of(state.run.key) for one in self._shared(state.run.key)}
        for place, visit in passages(self._layout, state, self._context.published(state.run), since):
            if place not in shared:
                visits.setdefault(self._layout.site(state.run, place), []).append(visit)
        for site, own in visits.items():
            self._passed.setdefault(site, {})[state.run.key] = own
        self._unplaced.update(visits)

    def _occupant(self, state: TrainState) -> Occupant:
        calls, old = self._context.published(state.run), self._context.before.get(state.run.key)
        stayed = old is not None and old.place == state.place and state.place not in old.train.waived
        key = state.run.key
        tracks = next((one.tracks for one in self._shared(key) if one.place_of(key) == state.place), None)
        return Occupant(state, calls[call_of(state.place)] if calls else None, stayed, tracks)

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
        shared, shunted = self._sharing[key]
        placement = Placement(Stand(ANOTHERS_TRACK)) if self._is_guest(state) else None
        placement = placement or (self._placements[key] if state.started else None)
        precedences = precedences_into(self._context, state, shared, self._progress)
        terms = Terms(placement.stand if placement else None, precedences, shunted, shared)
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
        return replace(was, positions=now.positions, sighting=now.sighting) != now
