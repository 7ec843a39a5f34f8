"""The rules between two trains on one track, one line, or one station's throats.

A gap is the earlier train's, and is owed only by an event that is still to come.
"""

from collections.abc import Iterator
from typing import NamedTuple

from meetpass_engine.checking.claims import Claim, Movement, Stay, Transit
from meetpass_engine.checking.journey import NEVER, Leg, clock
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.network import Network


class Clash(NamedTuple):
    rule: str
    earlier: Claim
    later: Claim
    time: float
    text: str
    """Reads on from the later train's name, with `{}` for the earlier one's."""

    def violation(self, network: Network) -> Violation:
        earlier, later = self.earlier.train, self.later.train
        before, _, after = self.text.rpartition("{}")
        text = f"at {clock(network, self.time)}, {later.train} {before}{earlier.train}{after}"
        return Violation(self.rule, (earlier, later), text)


def clash(one: Claim, other: Claim, now: int) -> Clash | None:
    """The first rule that two claims on one spot break, if they break one whichever train goes first."""
    if isinstance(one, Stay) and isinstance(other, Stay):
        stays = sorted((one, other), key=_stay_order)
        return _on_track(stays[0], stays[1], now)
    if isinstance(one, Transit) and isinstance(other, Transit):
        transits = sorted((one, other), key=lambda transit: _transit_order(transit, now))
        return _on_line(transits[0], transits[1], now)
    assert isinstance(one, Movement) and isinstance(other, Movement), "a spot has one kind of claim"
    moves = sorted((one, other), key=lambda move: (move.start, not move.happened, move.train))
    return _in_throats(moves[0], moves[1])


def _stay_order(stay: Stay) -> tuple[object, ...]:
    visit = stay.visit
    return not visit.left, not visit.entered, visit.start, visit.end, stay.train


def _transit_order(transit: Transit, now: int) -> tuple[object, ...]:
    leg = transit.leg
    progress = -leg.block_at(now) if leg.entered else leg.start
    return not leg.left, not leg.entered, progress, leg.end, transit.train


def _on_track(first: Stay, second: Stay, now: int) -> Clash | None:
    where = f"track {first.visit.track} at {first.visit.station.id}"
    if second.visit.entered:
        return (
            None
            if first.visit.left
            else Clash("station-track", first, second, now, f"shares {where} with {{}}")
        )
    found = _track_clear(first, second, where) or _swap(first, second, where)
    if (
        found
        and not first.visit.entered
        and not (_track_clear(second, first, where) or _swap(second, first, where))
    ):
        return None
    return found


def _track_clear(first: Stay, second: Stay, where: str) -> Clash | None:
    start, gap_s = second.visit.start, first.visit.rules.track_clear_s
    if start < first.visit.end:
        return Clash("station-track", first, second, start, f"takes {where}, which {{}} holds")
    if start < first.visit.end + gap_s:
        return Clash(
            "track-clear", first, second, start, f"takes {where} {_soon(first.visit.end, start, gap_s)}"
        )
    return None


def _swap(first: Stay, second: Stay, where: str) -> Clash | None:
    """A train cannot leave a track for the line from which another arrives on it in that second."""
    way = first.goes_to
    if (
        way
        and way[1]
        and way == second.came_from
        and first.visit.end == second.visit.start
        and not first.visit.left
    ):
        return Clash("swap", first, second, second.visit.start, f"swaps its line for {where} with {{}}")
    return None


def _on_line(first: Transit, second: Transit, now: int) -> Clash | None:
    rule = _following if first.leg.origin is second.leg.origin else _opposing
    found = next(rule(first, second, now), None)
    if found and not first.leg.entered and next(rule(second, first, now), None) is None:
        return None
    return found


def _opposing(first: Transit, second: Transit, now: int) -> Iterator[Clash]:
    start, end, gap_s = second.leg.start, first.leg.end, first.arriving.crossing_s
    if second.leg.entered:
        if not first.leg.left:
            yield Clash("opposing", first, second, now, f"faces {{}} on {second.leg.name}")
    elif start < end:
        yield Clash("opposing", first, second, start, f"enters {second.leg.name} against {{}}")
    elif start < end + gap_s:
        yield Clash("crossing", first, second, start, f"enters {second.leg.name} {_soon(end, start, gap_s)}")


def _following(first: Transit, second: Transit, now: int) -> Iterator[Clash]:
    if not second.leg.left:
        yield from _blocks(first, second, now)
        yield from _depart_headway(first, second)
        yield from _arrive_headway(first, second)


def _blocks(first: Transit, second: Transit, now: int) -> Iterator[Clash]:
    """One train in a block at a time, which also rules out overtaking."""
    ahead, behind, gap_s = first.leg, second.leg, first.leg.rules.follow_s
    blocks = ahead.section.blocks
    next_block = behind.block_at(now) + 1 if behind.entered else 0
    if behind.entered and not ahead.left and ahead.block_at(now) == next_block - 1:
        # An entry in this very second may as well be a forecast, which follows the other's arrival.
        handed_over = next_block > 1 and behind.entries[next_block - 2] == ahead.end == now
        if not handed_over:
            yield Clash("block", first, second, now, f"shares a block of {behind.name} with {{}}")
    entries, exits = _marks(behind), _marks(ahead)[1:]
    # When a train left the blocks behind it is not known, except for the last.
    known_from = blocks - 1 if ahead.left else ahead.block_at(now) if ahead.entered else 0
    for block in range(max(next_block, known_from), blocks):
        entry, cleared = entries[block], exits[block]
        if entry == NEVER or (ahead.left and behind.entered and entry < cleared):
            continue
        if entry < cleared + gap_s:
            where = behind.name if blocks == 1 else f"block {block + 1} of {behind.name}"
            if entry < cleared:
                yield Clash("block", first, second, entry, f"enters {where}, which {{}} holds")
            else:
                yield Clash(
                    "following", first, second, entry, f"enters {where} {_soon(cleared, entry, gap_s)}"
                )


def _marks(leg: Leg) -> list[float]:
    """When a train enters each block, and when it leaves the last."""
    return [leg.start, *leg.entries, *[NEVER] * (leg.section.blocks - 1 - len(leg.entries)), leg.end]


def _depart_headway(first: Transit, second: Transit) -> Iterator[Clash]:
    earlier, later, gap_s = first.leg.start, second.leg.start, first.leaving.depart_headway_s
    counts = first.departure_counts and second.departure_counts and not second.leg.entered
    if counts and 0 <= later - earlier < gap_s:
        text = f"departs onto {second.leg.name} {_soon(earlier, later, gap_s)}"
        yield Clash("depart-headway", first, second, later, text)


def _arrive_headway(first: Transit, second: Transit) -> Iterator[Clash]:
    earlier, later, gap_s = first.leg.end, second.leg.end, first.arriving.arrive_headway_s
    if first.arrival_counts and second.arrival_counts and 0 <= later - earlier < gap_s:
        text = f"arrives off {second.leg.name} {_soon(earlier, later, gap_s)}"
        yield Clash("arrive-headway", first, second, later, text)


def _in_throats(first: Movement, second: Movement) -> Clash | None:
    found = _movement_gap(first, second)
    either_order = first.start == second.start and not first.happened
    return None if either_order and not _movement_gap(second, first) else found


def _movement_gap(first: Movement, second: Movement) -> Clash | None:
    if first.throat == second.throat:
        rule, gap_s = "throat", first.rules.throat_s
        act = f"uses the throat of {first.station.id} towards {first.throat}"
    else:
        rule, gap_s = "opposing-arrival", first.rules.opposing_arrival_s * (first.inward and second.inward)
        act = f"arrives at {first.station.id} from another side"
    if second.happened or second.start - first.start >= gap_s:
        return None
    return Clash(rule, first, second, second.start, f"{act} {_soon(first.start, second.start, gap_s)}")


def _soon(earlier: float, later: float, gap_s: int) -> str:
    return f"{later - earlier} s after {{}}, where {gap_s} s are needed"
