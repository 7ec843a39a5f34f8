"""Whether a place's tracks can be shared out among the trains that need one at about the same time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from meetpass_engine.checking.between import Clash, clash
from meetpass_engine.checking.claims import Claim, Visit
from meetpass_engine.checking.journey import clock
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.network import Network

_MAX_LAYOUTS = 256
"""How many ways of sharing out one place's tracks are followed at once. Like tracks count as one."""


class Need(NamedTuple):
    """A claim on any one of some tracks or lines."""

    claim: Claim
    choices: frozenset[str | int]


_Layout = tuple[tuple[tuple[int, ...], ...], ...]
"""For each kind of track, for each track of that kind, the needs that it serves and that still matter."""


def share_out(network: Network, needs: Sequence[Need]) -> Iterator[Violation]:
    """Gives each need a track in order of time, in every way at once, and reports those left without one."""
    tracks = sorted({track for need in needs for track in need.choices})
    kinds: dict[tuple[bool, ...], list[str | int]] = {}
    for track in tracks:
        kinds.setdefault(tuple(track in need.choices for need in needs), []).append(track)
    layouts: set[_Layout] = {tuple(((),) * len(alike) for alike in kinds.values())}
    active: list[int] = []
    for index, need in enumerate(needs):
        active = [other for other in active if needs[other].claim.reach >= need.claim.start]
        clashes = {o: found for o in active if (found := _clash(needs[o], need))}
        layouts = {_keeping(layout, active) for layout in layouts}
        usable = [kind for kind, serves in enumerate(kinds) if serves[index]]
        if grown := {new for layout in layouts for new in _placed(layout, index, usable, clashes)}:
            layouts = set(sorted(grown)[:_MAX_LAYOUTS])
        # With one track there is nothing to share out, so a train that found it taken still counts.
        if not grown or (clashes and len(tracks) == 1):
            yield from _crowding(network, need, list(clashes.values()))
        active.append(index)


def _clash(one: Need, other: Need) -> Clash | None:
    if one.claim.train == other.claim.train or one.choices.isdisjoint(other.choices):
        return None
    return clash(_unrouted(one.claim), _unrouted(other.claim), one.claim.start)


def _unrouted(claim: Claim) -> Claim:
    """A visit whose ways in and out are known only on single lines."""
    if not isinstance(claim, Visit):
        return claim
    came_from, goes_to = (
        way if way and way[0].tracks == 1 else None for way in (claim.came_from, claim.goes_to)
    )
    return replace(claim, came_from=came_from, goes_to=goes_to)


def _keeping(layout: _Layout, active: Sequence[int]) -> _Layout:
    return tuple(tuple(sorted(tuple(n for n in track if n in active) for track in kind)) for kind in layout)


def _placed(layout: _Layout, need: int, kinds: Sequence[int], clashes: dict[int, Clash]) -> Iterator[_Layout]:
    for kind in kinds:
        for position, track in enumerate(layout[kind]):
            if clashes.keys().isdisjoint(track):
                tracks = sorted((*layout[kind][:position], (*track, need), *layout[kind][position + 1 :]))
                yield (*layout[:kind], tuple(tracks), *layout[kind + 1 :])


def _crowding(network: Network, need: Need, clashes: Sequence[Clash]) -> Iterator[Violation]:
    claim = need.claim
    if not isinstance(claim, Visit):
        yield from (found.violation(network) for found in clashes)
        return
    others = sorted(
        {key for found in clashes for key in (found.earlier.train, found.later.train)} - {claim.train}
    )
    text = (
        f"at {clock(network, claim.start)}, {claim.train.train} finds no free track at "
        f"{claim.station.id}, because of {', '.join(key.train for key in others)}"
    )
    yield Violation("station-capacity", (*others, claim.train), text)
