"""Infers each section's lines and blocks.

Two trains that seem to meet or overtake on the open line prove another line, unless times that are
rounded or estimated explain it. Then those times are moved, so that it happens at a station.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from meetpass_engine.formats._network_schema import MAX_LINES
from meetpass_engine.formats.importers.source import Link
from meetpass_engine.formats.importers.workings import Use, Working, encounters, section_uses
from meetpass_engine.railway.rules import Rules

_SHORTEST_BLOCK_S = 30
_MOST_BLOCKS = 40
_DEFAULT_CROSSING_S = Rules().crossing_s

Pair = tuple[Use, Use]
"""In order of entry."""


class Line(NamedTuple):
    """What a section needs, and the trains that show it."""

    tracks: int
    blocks: int
    crossing_s: int | None
    """Where the default is too long."""
    side_by_side: Pair | None
    closest: Pair | None


class Layout:
    """The fewest lines on which the workings can run. Building it moves their times to suit."""

    def __init__(self, workings: Sequence[Working]) -> None:
        self._workings = workings
        self.uses = section_uses(workings)
        self.double: dict[Link, list[Pair]] = {}
        """The sections that cannot be single, with the meets that show it."""
        self._multiple: set[Link] = set()
        self._release()
        doubtful = self._find_certain()
        self._close_gaps(doubtful)
        while not self._settle():
            self._release()

    def lines(self) -> dict[Link, Line]:
        return {section: self._line(section) for section in self.uses}

    def _release(self) -> None:
        for working in self._workings:
            working.release()

    def _clashes(self, section: Link) -> Iterator[Pair]:
        if section not in self._multiple:
            for use, earlier in encounters(self.uses[section]):
                yield from ((other, use) for other in earlier if self._clash(section, other, use))

    def _clash(self, section: Link, one: Use, other: Use) -> bool:
        if one.origin != other.origin:
            return section not in self.double and one.start < other.end and other.start < one.end
        return section not in self._multiple and min(_blocks(one, other), _blocks(other, one)) == math.inf

    def _widen(self, section: Link, pair: Pair) -> None:
        self.double.setdefault(section, [])
        if pair[0].origin != pair[1].origin:
            self.double[section].append(pair)
        else:
            self._multiple.add(section)

    def _find_certain(self) -> dict[Link, Pair]:
        """Widens the sections with a clash that nothing explains. Returns a meet on each of the rest."""
        doubtful = {}
        for section in self.uses:
            for pair in list(self._clashes(section)):
                if not _remedies(*pair):
                    self._widen(section, pair)
                elif pair[0].origin != pair[1].origin:
                    doubtful[section] = pair
        return {section: pair for section, pair in doubtful.items() if section not in self.double}

    def _close_gaps(self, doubtful: Mapping[Link, Pair]) -> None:
        """Between two double sections, a meet on the open line is likelier real than due to rounding."""
        ends = {station for section, meets in self.double.items() if meets for station in section}
        for section, pair in doubtful.items():
            if ends.issuperset(section):
                self._widen(section, pair)

    def _settle(self) -> bool:
        """Moves times until no clash is left. Returns false if it had to widen a section after all."""
        fitted = True
        pending = dict.fromkeys(self.uses)
        while pending:
            del pending[section := next(iter(pending))]
            for pair in list(self._clashes(section)):
                if not self._clash(section, *pair):
                    continue
                if remedies := _remedies(*pair):
                    for working in _apply(min(remedies, key=_shift_s)):
                        pending.update(dict.fromkeys(working.sections))
                else:
                    self._widen(section, pair)
                    fitted = False
        return fitted

    def _line(self, section: Link) -> Line:
        uses = self.uses[section]
        meets = self.double.get(section)
        lanes, blocks, overtake, closest = _lanes(uses)
        if lanes > 1:
            return Line(min(2 * lanes, MAX_LINES), blocks, None, overtake, closest)
        if meets:
            return Line(2, blocks, None, meets[0], closest)
        opposing = [
            (max(use.start - other.end, other.start - use.end), (other, use))
            for use, earlier in encounters(uses, _DEFAULT_CROSSING_S)
            for other in earlier
            if other.origin != use.origin
        ]
        gap_s, pair = min(opposing, key=lambda found: found[0], default=(_DEFAULT_CROSSING_S, None))
        if gap_s < 0:
            return Line(2, blocks, None, pair, closest)
        return Line(1, blocks, gap_s if gap_s < _DEFAULT_CROSSING_S else None, None, closest)


def _blocks(leader: Use, follower: Use) -> float:
    """The fewest blocks with which one can follow the other on a line: infinite where no likely number do."""
    if follower.start >= leader.end:
        return 1
    entry_gap_s, exit_gap_s = follower.start - leader.start, follower.end - leader.end
    if min(entry_gap_s, exit_gap_s) < _SHORTEST_BLOCK_S:
        return math.inf
    blocks = max((leader.end - leader.start) / entry_gap_s, (follower.end - follower.start) / exit_gap_s)
    return math.ceil(blocks) if blocks <= _MOST_BLOCKS else math.inf


def _lanes(uses: Sequence[Use]) -> tuple[int, int, Pair | None, Pair | None]:
    """Lines for each direction and blocks on each, with a pair that needs the lines and one the blocks."""
    lane_of: dict[Use, int] = {}
    lanes, blocks, overtake, closest = 1, 1, None, None
    for use, earlier in encounters(uses):
        ahead = [(_blocks(other, use), other) for other in earlier if other.origin == use.origin]
        barred = {lane_of[other]: other for needed, other in ahead if needed == math.inf}
        lane = lane_of[use] = next(lane for lane in range(len(barred) + 1) if lane not in barred)
        if lane >= lanes:
            lanes, overtake = lane + 1, (barred[0], use)
        for needed, other in ahead:
            if lane_of[other] == lane and needed > blocks:
                blocks, closest = int(needed), (other, use)
    return lanes, blocks, overtake, closest


class _Order(NamedTuple):
    """An event of one use is to come a gap before an event of another. 0 is its start, and 1 its end."""

    first: Use
    first_end: int
    second: Use
    second_end: int
    gap_s: int = 0

    def excess_s(self) -> int:
        first, second = self.first, self.second
        return (
            (first.start, first.end)[self.first_end]
            + self.gap_s
            - (second.start, second.end)[self.second_end]
        )

    def room_s(self) -> tuple[int, int]:
        """How much sooner the first can be, and how much later the second."""
        one, other = self.first.working, self.second.working
        early, late = self.first.event + self.first_end, self.second.event + self.second_end
        return one.times[early] - one.earliest[early], other.latest[late] - other.times[late]


def _remedies(one: Use, other: Use) -> list[list[_Order]]:
    """The ways to part two clashing uses within their windows."""
    if one.working is other.working:
        return []
    remedies = []
    for first, second in ((one, other), (other, one)):
        ways = [[_Order(first, 1, second, 0)]]
        if one.origin == other.origin:
            run_s = max(one.end - one.start, other.end - other.start)
            # Wide gaps come first, because they need fewer blocks.
            gaps_s = (max(_SHORTEST_BLOCK_S, run_s // blocks + 1) for blocks in (2, 4, 10, _MOST_BLOCKS // 2))
            ways += [[_Order(first, end, second, end, gap_s) for end in (0, 1)] for gap_s in gaps_s]
        possible = (way for way in ways if all(order.excess_s() <= sum(order.room_s()) for order in way))
        remedies += [way for way in [next(possible, None)] if way]
    return remedies


def _shift_s(remedy: Sequence[_Order]) -> int:
    return max(order.excess_s() for order in remedy)


def _apply(remedy: Sequence[_Order]) -> list[Working]:
    """Shares each shift by the room that the two have, and narrows their windows so that it lasts."""
    for order in remedy:
        first, second, excess_s = order.first, order.second, order.excess_s()
        early, late = first.event + order.first_end, second.event + order.second_end
        sooner_s, later_s = order.room_s()
        if excess_s <= 0:
            hastened_s = excess_s // 2
        elif first.working.trip.stops[early // 2].timed:
            hastened_s = max(0, excess_s - later_s)
        else:
            hastened_s = math.ceil(excess_s * sooner_s / (sooner_s + later_s))
        time_s = first.working.times[early] - hastened_s
        first.working.hasten(early, time_s)
        second.working.hold(late, time_s - first.shift_s + order.gap_s + second.shift_s)
    return [remedy[0].first.working, remedy[0].second.working]
