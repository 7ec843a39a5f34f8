"""The rules between two trains on one track, one line, or one station's throats.

A gap is the earlier train's, and is owed only by an event that is still to come.
"""

from typing import NamedTuple

from meetpass_engine.checking.claims import NEVER, Claim, Leg, Movement, Overhang, Visit
from meetpass_engine.checking.journey import clock
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.network import Network, Station
from meetpass_engine.railway.timetable import RunKey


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
    if isinstance(one, Leg) and isinstance(other, Leg):
        if _leg_order(other, now) < _leg_order(one, now):
            one, other = other, one
        return _on_line(one, other, now)
    if isinstance(one, Visit) and isinstance(other, Visit):
        if _visit_order(other) < _visit_order(one):
            one, other = other, one
        return _on_track(one, other, now)
    if isinstance(one, Overhang) and isinstance(other, Overhang):
        return _too_long(
            *sorted(
                (one, other), key=lambda claim: (not claim.entered, claim.start, claim.reach, claim.train)
            )
        )
    assert isinstance(one, Movement) and isinstance(other, Movement), "a spot has one kind of claim"
    if (other.start, not other.happened, other.train) < (one.start, not one.happened, one.train):
        one, other = other, one
    return _in_throats(one, other)


def _visit_order(visit: Visit) -> tuple[bool, bool, int, float, RunKey]:
    return not visit.left, not visit.entered, visit.start, visit.end, visit.train


def _leg_order(leg: Leg, now: int) -> tuple[bool, bool, int, float, RunKey]:
    progress = -leg.block_at(now) if leg.entered else leg.start
    return not leg.left, not leg.entered, progress, leg.end, leg.train


def _on_track(first: Visit, second: Visit, now: int) -> Clash | None:
    if second.entered:
        if first.left:
            return None
        return Clash("station-track", first, second, now, f"shares {_track(first)} with {{}}")
    found = _track_clear(first, second) or _swap(first, second)
    if found and not first.entered and not (_track_clear(second, first) or _swap(second, first)):
        return None
    return found


def _track_clear(first: Visit, second: Visit) -> Clash | None:
    start, gap_s = second.start, first.rules.track_clear_s
    if start < first.end:
        return Clash("station-track", first, second, start, f"takes {_track(first)}, which {{}} holds")
    if start < first.end + gap_s:
        text = f"takes {_track(first)} {_soon(first.end, start, gap_s)}"
        return Clash("track-clear", first, second, start, text)
    return None


def _swap(first: Visit, second: Visit) -> Clash | None:
    """A train cannot leave a track for the line from which another arrives on it in that second."""
    way = first.goes_to
    if way and way[1] and way == second.came_from and first.end == second.start and not first.left:
        return Clash("swap", first, second, second.start, f"swaps its line for {_track(first)} with {{}}")
    return None


def _track(visit: Visit) -> str:
    return f"track {visit.track} at {visit.station.id}"


def _too_long(first: Overhang, second: Overhang) -> Clash | None:
    """Two trains that both foul the points cannot be in a station at once, nor each take the other's line."""
    swap = first.goes_to == second.came_from is not None and second.goes_to == first.came_from is not None
    if second.entered or second.start < first.reach or (swap and second.start == first.reach):
        station = first.spot[0]
        assert isinstance(station, Station)
        return Clash(
            "train-length",
            first,
            second,
            second.start,
            f"cannot pass {{}} at {station.id}: both are too long",
        )
    return None


def _on_line(first: Leg, second: Leg, now: int) -> Clash | None:
    rule = _following if first.passage.origin is second.passage.origin else _opposing
    found = rule(first, second, now)
    if found and not first.entered and rule(second, first, now) is None:
        return None
    return found


def _opposing(first: Leg, second: Leg, now: int) -> Clash | None:
    start, end, gap_s = second.start, first.end, first.passage.arriving.crossing_s
    if second.entered:
        return None if first.left else Clash("opposing", first, second, now, f"faces {{}} on {second.name}")
    if start < end:
        return Clash("opposing", first, second, start, f"enters {second.name} against {{}}")
    if start < end + gap_s:
        return Clash("crossing", first, second, start, f"enters {second.name} {_soon(end, start, gap_s)}")
    return None


def _following(first: Leg, second: Leg, now: int) -> Clash | None:
    if second.left:
        return None
    return _blocks(first, second, now) or _depart_headway(first, second) or _arrive_headway(first, second)


def _blocks(ahead: Leg, behind: Leg, now: int) -> Clash | None:
    """One train in a block at a time, which also rules out overtaking."""
    blocks, gap_s = ahead.passage.section.blocks, ahead.passage.rules.follow_s
    next_block = behind.block_at(now) + 1 if behind.entered else 0
    if behind.entered and not ahead.left and ahead.block_at(now) == next_block - 1:
        # An entry in this very second may as well be a forecast, which follows the other's arrival.
        handed_over = next_block > 1 and behind.entries[next_block - 2] == ahead.end == now
        if not handed_over:
            return Clash("block", ahead, behind, now, f"shares a block of {behind.name} with {{}}")
    entries, exits = _marks(behind, blocks), _marks(ahead, blocks)[1:]
    # When a train left the blocks behind it is not known, except for the last.
    known_from = blocks - 1 if ahead.left else ahead.block_at(now) if ahead.entered else 0
    for block in range(max(next_block, known_from), blocks):
        entry, cleared = entries[block], exits[block]
        if entry >= cleared + gap_s or (ahead.left and behind.entered and entry < cleared):
            continue
        where = behind.name if blocks == 1 else f"block {block + 1} of {behind.name}"
        if entry < cleared:
            return Clash("block", ahead, behind, entry, f"enters {where}, which {{}} holds")
        return Clash("following", ahead, behind, entry, f"enters {where} {_soon(cleared, entry, gap_s)}")
    return None


def _marks(leg: Leg, blocks: int) -> list[float]:
    """When a train enters each block, and when it leaves the last."""
    return [leg.start, *leg.entries, *[NEVER] * (blocks - 1 - len(leg.entries)), leg.end]


def _depart_headway(first: Leg, second: Leg) -> Clash | None:
    earlier, later, gap_s = first.start, second.start, first.passage.leaving.depart_headway_s
    too_close = 0 <= later - earlier < gap_s
    if too_close and first.departure_counts and second.departure_counts and not second.entered:
        text = f"departs onto {second.name} {_soon(earlier, later, gap_s)}"
        return Clash("depart-headway", first, second, later, text)
    return None


def _arrive_headway(first: Leg, second: Leg) -> Clash | None:
    earlier, later, gap_s = first.end, second.end, first.passage.arriving.arrive_headway_s
    if 0 <= later - earlier < gap_s and first.arrival_counts and second.arrival_counts:
        text = f"arrives off {second.name} {_soon(earlier, later, gap_s)}"
        return Clash("arrive-headway", first, second, later, text)
    return None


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
    if second.happened or second.path in first.beside or second.start - first.start >= gap_s:
        return None
    return Clash(rule, first, second, second.start, f"{act} {_soon(first.start, second.start, gap_s)}")


def _soon(earlier: float, later: float, gap_s: int) -> str:
    return f"{later - earlier} s after {{}}, where {gap_s} s are needed"
