"""Infers that a train has left a place unreported: it was due to, and another is reported in its stead."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from meetpass_engine.live.placement import Occupant, Placed
from meetpass_engine.railway.network import Section, Station
from meetpass_engine.railway.numbering import call_of
from meetpass_engine.translate.calls import Calls, reported_track
from meetpass_engine.translate.layout import Lane, Layout, Site
from meetpass_engine.translate.state import REPORT_SKEW_S, Inference, TrainState


class Visit(NamedTuple):
    """A train's reported entry into a place."""

    train: str
    time: int
    station: str
    """Where it was reported."""
    lane: Lane | None = None
    """The track or line that it took, where the place has several."""


def passages(
    layout: Layout, state: TrainState, published: Calls | None, since: int
) -> Iterator[tuple[int, Visit]]:
    """The places after `since` that a train has entered and left, where it is plain what it took there."""
    facts = state.facts
    for place, report in facts.reported.items():
        if max(since, state.first) < place < (state.final_arrival + 1 if state.finished else state.place):
            site, visit = (
                layout.site(facts.run, place),
                Visit(facts.run.key.train, report.time, report.station),
            )
            if site.tracks == 1 or (isinstance(site, Station) and len(site.tracks) == 1):
                yield place, visit
            elif isinstance(site, Station) and (
                track := reported_track(layout.network, facts, call_of(place))
            ):
                yield place, visit._replace(lane=track)
            elif isinstance(site, Section) and len(own := site.lines_from(report.station)) == 1:
                taken = published[call_of(place)].line if published else None
                yield place, visit._replace(lane=taken or own[0])


def displaced(
    site: Site, placed: Sequence[Placed], passed: Sequence[Visit], now: int
) -> tuple[TrainState, Inference] | None:
    """One of a place's occupants that has most likely gone, and the event with which it did.

    A departure onto a line is often reported just before the opposing arrival, so that raises no doubt yet.
    """
    name = site.id if isinstance(site, Station) else site.name
    for visit, rivals in _contests(placed, passed):
        # Within one second, either may have come first.
        there = (one.state for one in rivals if one.entered < visit.time)
        gone = min(there, key=lambda state: state.due, default=None)
        is_opposing = gone and gone.run.calls[call_of(gone.place)].station != visit.station
        skew_s = REPORT_SKEW_S if is_opposing else 0
        if gone and gone.due <= min(visit.time, now) + skew_s:
            warning = (
                f"{gone.run.key.train} is taken to have left {name}, as {visit.train} was reported there; "
                "a report may be missing, or the network file wrong"
            )
            left = min(gone.due, visit.time, now)
            return gone, Inference(gone.place + 1, left, warning, visit.time + skew_s if skew_s else 0)
    return None


def _contests(placed: Sequence[Placed], passed: Sequence[Visit]) -> Iterator[tuple[Visit, list[Occupant]]]:
    """Each train that was reported where there was no room, and the trains that had taken it."""
    for occupant, _, rivals in placed:
        if rivals:
            *others, last = sorted((*rivals, occupant), key=lambda one: one.entered)
            if last.state.past[last.state.place].basis == "actual":
                run = last.state.run
                yield Visit(run.key.train, last.entered, run.calls[call_of(last.state.place)].station), others
    for visit in passed:
        in_its_way = (one.occupant for one in placed if visit.lane in (None, one.placement.stand.lane))
        yield visit, [one for one in in_its_way if one.state.run.key.train != visit.train]
