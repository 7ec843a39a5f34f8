"""Infers that a train has left a place unreported: it was due to, and another is reported in its stead."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from meetpass_engine.live.placement import Occupant, Placed, location_at
from meetpass_engine.railway.network import Network, Section, Station
from meetpass_engine.translate.calls import reported_track
from meetpass_engine.translate.outlook import Outlook


class Visit(NamedTuple):
    """A train's reported entry into a place."""

    train: str
    time: int
    track: str | None = None
    """Of a station, where it is known."""


def passages(network: Network, outlook: Outlook, since: int) -> Iterator[tuple[Station | Section, Visit]]:
    """The places after `since` that a train has entered and left, where it is plain what it took there."""
    facts = outlook.facts
    for place, report in facts.reported.items():
        if max(since, outlook.first) < place < min(outlook.place, outlook.final_arrival):
            location, visit = location_at(network, facts.run, place), Visit(facts.run.key.train, report.time)
            if location.tracks == 1 or (isinstance(location, Station) and len(location.tracks) == 1):
                yield location, visit
            elif isinstance(location, Station) and (track := reported_track(network, facts, place // 2)):
                yield location, visit._replace(track=track)


def displaced(
    location: Station | Section, placed: Sequence[Placed], passed: Sequence[Visit], now: int
) -> tuple[Outlook, str] | None:
    """One of a place's occupants that has most likely gone, with a warning that says so."""
    for visit, rivals in _contests(placed, passed):
        there = (one.outlook for one in rivals if one.entered <= visit.time)
        gone = min(there, key=lambda outlook: outlook.due, default=None)
        if gone and gone.due <= min(visit.time, now):
            name = location.id if isinstance(location, Station) else location.name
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
            if last.outlook.past[last.outlook.place].basis == "actual":
                yield Visit(last.outlook.run.key.train, last.entered), others
    for visit in passed:
        in_its_way = (one.occupant for one in placed if visit.track in (None, one.placement.stand.lane))
        yield visit, [one for one in in_its_way if one.outlook.run.key.train != visit.train]
