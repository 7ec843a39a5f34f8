"""Blockages: the lines and tracks that a closure or a failed train keeps other trains off."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from meetpass_engine.plan.state import PlanState
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.network import Section
from meetpass_engine.railway.numbering import call_of
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.timetable import Run, RunKey
from meetpass_engine.translate.layout import Site
from meetpass_engine.translate.state import TrainState


class Blockage(NamedTuple):
    """A station or a section, or one of its tracks, that no train can enter for a time."""

    place: Place
    start: int
    end: int
    """`NEVER`: until further notice."""
    reason: str = ""
    """As it was reported, such as "landslide"."""
    train: RunKey | None = None
    """The failed train, if it is one."""


def has_failed(state: TrainState, long_s: int) -> bool:
    """Whether a train stands where it is until further notice, or is to go on at least so late."""
    if state.place >= state.last:
        return False
    if state.facts.is_stopped:
        return True
    event = state.events[0]
    said = max(state.floor[event], state.held_until)
    return state.own_place >= 0 and not state.standstill and said - state.planned(event) >= long_s


class Blockages:
    """Those of a plan. A train counts as failed if its own news makes it `long_s` late where it is."""

    def __init__(self, plan: PlanState, long_s: int) -> None:
        self._network, self._layout = plan.situation.railway.network, plan.setting.layout
        self.by_site: dict[Site, list[Blockage]] = {}
        self._places: dict[Run, frozenset[int]] = {}
        self.failed = {
            key: planned.state
            for key, planned in plan.trains.items()
            if planned.state and planned.state.facts.delay and has_failed(planned.state, long_s)
        }
        for site, blockage in (*_closures(plan), *self._failures(plan)):
            self.by_site.setdefault(site, []).append(blockage)
        for blockages in self.by_site.values():
            blockages.sort(key=lambda one: one.start)

    def places_on(self, run: Run) -> frozenset[int]:
        """The places of a run at which anything is blocked at any time."""
        if run not in self._places:
            places = range(2 * len(run.calls) - 1)
            self._places[run] = frozenset(n for n in places if self._layout.site(run, n) in self.by_site)
        return self._places[run]

    def places_of(self, run: Run, blockages: Collection[Blockage]) -> list[int]:
        """The places at which a run passes any of some blockages, at whatever time."""
        sites = ((place, self._layout.site(run, place)) for place in sorted(self.places_on(run)))
        return [place for place, site in sites if any(one in blockages for one in self._against(run, site))]

    def open_at(self, run: Run, place: int, time: int, stay_s: int) -> tuple[int, Blockage | None]:
        """The first instant from `time` at which a train can enter one of its places, and what it awaits."""
        site = self._layout.site(run, place)
        if not (blockages := self._against(run, site)):
            return time, None
        openings = []
        for lane in self._lanes(run, place, site, blockages):
            opens, awaited = time, None
            for one in (one for one in blockages if one.place.track in (None, lane)):
                if opens < one.end and opens + stay_s > one.start:
                    opens, awaited = one.end, one
            openings.append((opens, awaited))
        return min(openings, key=lambda opening: opening[0])

    def clear_by(self, run: Run, place: int, time: int, stay_s: int) -> int:
        """The last instant, from an open `time` on, at which a train can enter before the place shuts."""
        ahead = (one for one in self._against(run, self._layout.site(run, place)) if one.start > time)
        shut = (one.start for one in ahead if self.open_at(run, place, one.start, stay_s)[1])
        return max(time, next(shut, NEVER) - stay_s)

    def sections_at(self, run: Run, place: int) -> list[Section]:
        """The sections that a train has to keep off in order to avoid one of its places."""
        site = self._layout.site(run, place)
        return [site] if isinstance(site, Section) else list(self._network.neighbours[site.id].values())

    def _against(self, run: Run, site: Site) -> list[Blockage]:
        return [one for one in self.by_site.get(site, ()) if one.train != run.key.whole]

    def _lanes(self, run: Run, place: int, site: Site, blockages: list[Blockage]) -> list[str]:
        """A train may take the wrong line past a closure, but not past a failed train."""
        if not isinstance(site, Section):
            return [track.id for track in site.tracks]
        is_diverted = any(one.train is None for one in blockages)
        if is_diverted and not self._network.rules_at(run.category, site).no_wrong_line:
            return [str(line) for line in range(1, site.tracks + 1)]
        return [str(line) for line in site.lines_from(run.calls[call_of(place)].station)]

    def _failures(self, plan: PlanState) -> Iterator[tuple[Site, Blockage]]:
        for key, state in self.failed.items():
            course, delay = plan.trains[key].course, state.facts.delay
            if course and course.site and (stand := course.model.terms.stand) and delay:
                site, lane = course.site, str(stand.lane)
                place = (
                    Place(site.start, site.end, lane)
                    if isinstance(site, Section)
                    else Place(site.id, None, lane)
                )
                end = NEVER if state.facts.is_stopped else state.unimpeded[state.events[0]]
                yield site, Blockage(place, plan.now, end, delay.cause, key.whole)


def _closures(plan: PlanState) -> Iterator[tuple[Site, Blockage]]:
    for site, possessions in plan.setting.possessions.closures.items():
        for one in possessions:
            message = plan.situation.closures.get(one.id)
            end = NEVER if one.endless else one.end
            yield site, Blockage(one.place, one.start, end, message.cause if message else "")
