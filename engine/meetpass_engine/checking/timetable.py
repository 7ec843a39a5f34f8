"""The conflicts that a timetable has by itself, with every train on time."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from meetpass_engine.checking import running
from meetpass_engine.checking.between import Clash, clash
from meetpass_engine.checking.claims import Claim, Movement, Stay, Transit, claims_of, throat_stations
from meetpass_engine.checking.conditions import Conditions, Site
from meetpass_engine.checking.journey import Journey, Leg, Visit, clock
from meetpass_engine.checking.linked import Links, linked_rules
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import RevisedCall, RevisedTrain
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, Run

_MARGIN_S = DAY_S // 2
_MAX_LAYOUTS = 256
"""How many ways of sharing out one place's tracks are followed at once. Like tracks count as one."""


class _Need(NamedTuple):
    """A claim on any one of some tracks or lines."""

    claim: Claim
    choices: frozenset[str | int]


def timetable_conflicts(railway: Railway, date: dt.date) -> list[Violation]:
    """What keeps a service day's trains from running to time, whichever tracks and lines they take.

    Trains pass blocks at even speed, and announced tracks do not bind. Other days' trains count too.
    """
    own = railway.runs_on(date)
    if not own:
        return []
    network, start = railway.network, own[0].start - _MARGIN_S
    runs = list(railway.runs_between(start, max(run.end for run in own) + _MARGIN_S))
    now = min(run.start for run in runs)
    journeys = {run.key: Journey(network, RunFacts(run), _on_time(network, run), now) for run in runs}
    conditions, throats = Conditions(network), throat_stations(network)
    links = Links(Situation(railway, now), journeys)
    found = list(linked_rules(network, links, set(railway.by_id)))
    needs: dict[tuple[type, Site], list[_Need]] = {}
    for journey in journeys.values():
        found += [*running.min_dwell(journey), *_too_fast(journey)]
        for claim in claims_of(journey, throats):
            if choices := _choices(journey, conditions, claim):
                needs.setdefault((type(claim), claim.spot[0]), []).append(_Need(claim, choices))
            else:
                found.append(_no_way(journey, claim))
    for place_needs in needs.values():
        found += _share_out(network, sorted(place_needs, key=lambda need: need.claim[:3]), now)
    return [one for one in dict.fromkeys(found) if any(key.date == date for key in one.trains)]


def _on_time(network: Network, run: Run) -> RevisedTrain:
    """The run as planned. Its tracks and lines only stand in for the choice that is made later."""
    calls = []
    for index, call in enumerate(run.calls):
        entries: tuple[int, ...] = ()
        for onward in run.calls[index + 1 : index + 2]:
            blocks = network.neighbours[call.station][onward.station].blocks
            entries = tuple(call.last + (onward.first - call.last) * k // blocks for k in range(1, blocks))
        times = call.arrival, call.departure
        calls.append(RevisedCall(call.station, "", *times, *times, call.stop, line=1, block_entries=entries))
    return RevisedTrain(run, "planned", tuple(calls), run.weight)


def _too_fast(journey: Journey) -> Iterator[Violation]:
    for leg in journey.legs:
        need_s = journey.run.calls[leg.call + 1].min_run_s
        if leg.end - leg.start < need_s:
            yield journey.breach(
                "min-run", f"has {leg.end - leg.start} s for {leg.name}, and needs {need_s} s"
            )


def _choices(journey: Journey, conditions: Conditions, claim: Claim) -> frozenset[str | int]:
    if isinstance(claim, Stay):
        return frozenset(_tracks(journey, conditions, claim.visit))
    if isinstance(claim, Transit):
        return frozenset(_lines(journey, conditions, claim.leg))
    return frozenset([claim.station.id])


def _tracks(journey: Journey, conditions: Conditions, visit: Visit) -> Iterator[str]:
    station = visit.station
    legs = journey.legs[max(0, visit.call - 1) : visit.call + 1] if station.forbidden else []
    for track in station.tracks:
        reachable = all(any(_joins(leg, line, visit, track.id) for line in _own_lines(leg)) for leg in legs)
        closed = conditions.closed(station, track.id, visit.start, visit.end)
        if reachable and not closed and running.fits(journey, visit, track.id):
            yield track.id


def _joins(leg: Leg, line: int, visit: Visit, track: str) -> bool:
    if leg.call == visit.call:
        return visit.station.allows(track, leg.destination.id, line, "out")
    return visit.station.allows(track, leg.origin.id, line, "in")


def _own_lines(leg: Leg) -> tuple[int, ...]:
    return leg.section.lines_from(leg.origin.id)


def _lines(journey: Journey, conditions: Conditions, leg: Leg) -> list[int]:
    wrong_run_s = journey.run.calls[leg.call + 1].min_run_s + leg.rules.wrong_line_s
    may_divert = not leg.rules.no_wrong_line and leg.end - leg.start >= wrong_run_s
    diverted = may_divert and conditions.diverts(leg, wrong_run_s)
    lines = range(1, leg.section.tracks + 1) if diverted else _own_lines(leg)
    return [line for line in lines if not conditions.closed(leg.section, line, leg.start, leg.end)]


def _no_way(journey: Journey, claim: Claim) -> Violation:
    assert not isinstance(claim, Movement), "a throat is never closed"
    what = f"track at {claim.visit.station.id}" if isinstance(claim, Stay) else f"line of {claim.leg.name}"
    return journey.breach("unavailable", f"finds no {what} open to it at {journey.clock(claim.start)}")


_Layout = tuple[tuple[tuple[int, ...], ...], ...]
"""For each kind of track, for each track of that kind, the needs that it serves and that still matter."""


def _share_out(network: Network, needs: Sequence[_Need], now: int) -> Iterator[Violation]:
    """Gives each need a track in order of time, in every way at once, and reports those left without one."""
    tracks = sorted({track for need in needs for track in need.choices})
    kinds: dict[tuple[bool, ...], list[str | int]] = {}
    for track in tracks:
        kinds.setdefault(tuple(track in need.choices for need in needs), []).append(track)
    layouts: set[_Layout] = {tuple(((),) * len(alike) for alike in kinds.values())}
    active: list[int] = []
    for index, need in enumerate(needs):
        active = [other for other in active if needs[other].claim.reach >= need.claim.start]
        clashes = {o: found for o in active if (found := _clash(network, needs[o], need, now))}
        layouts = {_keeping(layout, active) for layout in layouts}
        usable = [kind for kind, serves in enumerate(kinds) if serves[index]]
        if grown := {new for layout in layouts for new in _placed(layout, index, usable, clashes)}:
            layouts = set(sorted(grown)[:_MAX_LAYOUTS])
        # With one track there is nothing to share out, so a train that found it taken still counts.
        if not grown or (clashes and len(tracks) == 1):
            yield from _crowding(network, need, list(clashes.values()))
        active.append(index)


def _clash(network: Network, one: _Need, other: _Need, now: int) -> Clash | None:
    if one.claim.train == other.claim.train or one.choices.isdisjoint(other.choices):
        return None
    return clash(_unrouted(network, one.claim), _unrouted(network, other.claim), now)


def _unrouted(network: Network, claim: Claim) -> Claim:
    """A stay whose ways in and out are known only on single lines."""
    if not isinstance(claim, Stay):
        return claim
    sections = network.neighbours[claim.visit.station.id]
    came_from, goes_to = (
        way if way and sections[way[0]].tracks == 1 else None for way in (claim.came_from, claim.goes_to)
    )
    return claim._replace(came_from=came_from, goes_to=goes_to)


def _keeping(layout: _Layout, active: Sequence[int]) -> _Layout:
    return tuple(tuple(sorted(tuple(n for n in track if n in active) for track in kind)) for kind in layout)


def _placed(layout: _Layout, need: int, kinds: Sequence[int], clashes: dict[int, Clash]) -> Iterator[_Layout]:
    for kind in kinds:
        for position, track in enumerate(layout[kind]):
            if clashes.keys().isdisjoint(track):
                tracks = sorted((*layout[kind][:position], (*track, need), *layout[kind][position + 1 :]))
                yield (*layout[:kind], tuple(tracks), *layout[kind + 1 :])


def _crowding(network: Network, need: _Need, clashes: Sequence[Clash]) -> Iterator[Violation]:
    claim = need.claim
    if not isinstance(claim, Stay):
        yield from (found.violation(network) for found in clashes)
        return
    others = sorted(
        {key for found in clashes for key in (found.earlier.train, found.later.train)} - {claim.train}
    )
    text = (
        f"at {clock(network, claim.start)}, {claim.train.train} finds no free track at "
        f"{claim.visit.station.id}, because of {', '.join(key.train for key in others)}"
    )
    yield Violation("station-capacity", (*others, claim.train), text)
