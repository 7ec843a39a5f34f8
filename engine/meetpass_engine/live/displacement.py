"""Infers that a train has left a place unreported: it was due to, and another is reported in its stead."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from meetpass_engine.live.placement import Occupant, Placed
from meetpass_engine.railway.network import Station
from meetpass_engine.railway.numbering import call_of
from meetpass_engine.translate.calls import reported_track
from meetpass_engine.translate.layout import Layout, Site
from meetpass_engine.translate.state import TrainState


class Visit(NamedTuple):
    """A train's reported entry into a place."""

    train: str
    time: int
    track: str | None = None
    """Of a station, where it is known."""


def passages(layout: Layout, state: TrainState, since: int) -> Iterator[tuple[Site, Visit]]:
    """The places after `since` that a train has entered and left, where it is plain what it took there."""
    facts = state.facts
    for place, report in facts.reported.items():
        if max(since, state.first) < place < min(state.place, state.final_arrival):
            site, visit = layout.site(facts.run, place), Visit(facts.run.key.train, report.time)
            if site.tracks == 1 or (isinstance(site, Station) and len(site.tracks) == 1):
                yield site, visit
            elif isinstance(site, Station) and (
                track := reported_track(layout.network, facts, call_of(place))
            ):
                yield site, visit._replace(track=track)


def displaced(
    site: Site, placed: Sequence[Placed], passed: Sequence[Visit], now: int
) -> tuple[TrainState, str] | None:
    """One of a place's occupants that has most likely gone, with a warning that says so."""
    for visit, rivals in _contests(placed, passed):
        there = (one.state for one in rivals if one.entered <= visit.time)
        gone = min(there, key=lambda state: state.due, default=None)
        if gone and gone.due <= min(visit.time, now):
            name = site.id if isinstance(site, Station) else site.name
            return gone, (
                f"{gone.run.key.train} is taken to have left {name}, as {visit.train} was reported there; "
                "a report may be missing, or the network file wrong"
            )
    return None


def _contests(placed: Sequence[Placed], passed: Sequence[Visit]) -> Iterator[tuple[Visit, list[Occupant]]]:
    """Each train that was reported where there was no room, and the trains that had taken it."""
    for occupant, _, rivals in placed:
        if rivals:
            *others, last = sorted((*rivals, occupant), key=lambda one: one.entered)
            if last.state.past[last.state.place].basis == "actual":
                yield Visit(last.state.run.key.train, last.entered), others
    for visit in passed:
        in_its_way = (one.occupant for one in placed if visit.track in (None, one.placement.stand.lane))
        yield visit, [one for one in in_its_way if one.state.run.key.train != visit.train]
