"""Infers each section's lines and blocks.

Two trains that seem to meet or overtake on the open line prove another line, unless times that are
rounded or estimated explain it. Then those times are moved, so that it happens at a station.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from meetpass_engine.formats._network_schema import MAX_LINES
from meetpass_engine.formats.importers.draft import Known, Spacing
from meetpass_engine.formats.importers.source import Link, link
from meetpass_engine.formats.importers.workings import (
    Pair,
    Use,
    Working,
    encounters,
    overlaps,
    possible_encounters,
    section_uses,
    uses_between,
)
from meetpass_engine.railway.rules import Rules

_SHORTEST_BLOCK_S = 30
_MOST_BLOCKS = 40
_DEFAULT_CROSSING_S = Rules().crossing_s
_UNBUILT = Spacing(0, _MOST_BLOCKS)

_Place = Link | tuple[str, str, str]
"""A section, or a station with one track between its two neighbours."""


class Line(NamedTuple):
    """What the timetable needs of a section, and the trains that show it."""

    tracks: int
    blocks: int = 1
    crossing_s: int | None = None
    """Where the default is too long."""
    side_by_side: Pair | None = None
    closest: Pair | None = None
    one_spare: bool = False
    """The outermost two lines could be one that serves both directions."""


class Layout:
    """The fewest lines on which the workings can run, given those that are known.

    Building it moves their times to suit. An `earlier` layout of much the same workings saves work, and
    is not valid afterwards.
    """

    def __init__(self, workings: Sequence[Working], known: Known, earlier: "Layout | None" = None) -> None:
        self.workings, self._known = workings, known
        self.uses = section_uses(workings)
        self.meets: dict[Link, list[Pair]] = {}
        """The sections that the timetable shows cannot be single, with the meets there."""
        self.overtakes: dict[Link, list[Pair]] = {}
        """Those on which one line for each direction is not enough."""
        self._double = {section for section, lines in known.lines.items() if lines.value > 1}
        self._multiple = {section for section, lines in known.lines.items() if lines.value > 3}
        self._pairs: dict[_Place, list[Pair]] = {}
        self._places_of: dict[Working, dict[_Place, None]] = defaultdict(dict)
        self._given_up: set[Pair] = set()
        self.too_small: set[str] = set()
        """The sections and stations that are built and on which some trains still clash."""
        for working in workings if earlier else ():
            working.release()
        self._find_pairs(earlier)
        self._close_gaps(self._find_certain())
        while not self._settle():
            for working in workings:
                working.release()

    def line(self, section: Link) -> Line:
        pairs = self._pairs.get(section, [])
        following = (use for pair in pairs if pair[0].origin == pair[1].origin for use in pair)
        lanes, blocks, overtake, closest = _lanes(list(dict.fromkeys(following)))
        if overtake:
            last = max(lanes.values())
            outer = encounters((use for use, lane in lanes.items() if lane == last), _DEFAULT_CROSSING_S)
            one_spare = all(one.origin == other.origin for one, other in outer)
            return Line(min(2 * (last + 1), MAX_LINES), blocks, None, overtake, closest, one_spare)
        opposing = [
            (max(use.start - other.end, other.start - use.end), (other, use))
            for other, use in pairs
            if other.origin != use.origin
        ]
        gap_s, pair = min(opposing, key=lambda found: found[0], default=(_DEFAULT_CROSSING_S, None))
        if meets := self.meets.get(section):
            return Line(2, blocks, None, meets[0], closest)
        if gap_s < 0:
            return Line(2, blocks, None, pair, closest)
        return Line(1, blocks, gap_s if gap_s < _DEFAULT_CROSSING_S else None, None, closest)

    def _find_pairs(self, earlier: "Layout | None") -> None:
        """The uses of each place that could come to clash. No others need be looked at again."""
        halts = {name for name, tracks in self._known.tracks.items() if len(tracks.value) == 1}
        through: dict[_Place, list[Use]] = defaultdict(list)
        for working in self.workings if halts else ():
            names = [stop.station for stop in working.trip.stops]
            for at in range(1, len(names) - 1):
                if names[at] in halts and names[at - 1] != names[at + 1]:
                    place = names[at], *link(names[at - 1], names[at + 1])
                    through[place] += uses_between(working, 2 * at - 1, 2 * at + 2)
        for section, uses in self.uses.items():
            within_s = max(_DEFAULT_CROSSING_S, self._spacing(section).crossing_s)
            if earlier and earlier.uses.get(section) == uses:
                self._pairs[section] = earlier._pairs[section]
            else:
                self._pairs[section] = possible_encounters(uses, within_s)
        for halt, uses in through.items():
            if all(link(halt[0], neighbour) not in self._double for neighbour in halt[1:]):
                pairs = possible_encounters(uses)
                self._pairs[halt] = [pair for pair in pairs if pair[0].origin != pair[1].origin]
        for where, pairs in self._pairs.items():
            for pair in pairs:
                for use in pair:
                    self._places_of[use.working][where] = None

    def _spacing(self, place: _Place) -> Spacing:
        return self._known.spacing.get(place, _UNBUILT) if len(place) == 2 else _UNBUILT

    def _clashes(self, place: _Place) -> Iterator[Pair]:
        """Each is looked at only when its turn comes, since parting one pair may part the next."""
        crossing_s, blocks = self._spacing(place)
        for pair in self._pairs[place]:
            one, other = pair
            if one.origin != other.origin:
                clashes = (
                    place not in self._double
                    and one.start < other.end + crossing_s
                    and other.start < one.end + crossing_s
                )
            else:
                clashes = (
                    place not in self._multiple
                    and _blocks(one, other) > blocks
                    and _blocks(other, one) > blocks
                )
            if clashes and pair not in self._given_up:
                yield pair if one.start <= other.start else (other, one)

    def _widen(self, place: _Place, pair: Pair) -> bool:
        """Gives the section another line. False where the pair is left to clash there instead."""
        one, other = pair
        is_meet, is_fixed = one.origin != other.origin, len(place) != 2 or place in self._known.spacing
        if len(place) == 2 and (other.start < one.end if is_meet else _blocks(one, other) == math.inf):
            (self.meets if is_meet else self.overtakes).setdefault(place, []).append(pair)
        if is_fixed:
            self._given_up.update((pair, pair[::-1]))
            self.too_small.add("-".join(place) if len(place) == 2 else place[0])
        elif len(place) == 2:
            self._double.add(place)
            self._multiple.update(() if is_meet else [place])
        return not is_fixed

    def _find_certain(self) -> dict[Link, Pair]:
        """Widens the sections with a clash that nothing explains. Returns a meet on each of the rest."""
        doubtful = {}
        for section in self.uses:
            for pair in list(self._clashes(section)):
                if not _remedies(*pair, self._spacing(section)):
                    self._widen(section, pair)
                elif pair[0].origin != pair[1].origin:
                    doubtful[section] = pair
        return {section: pair for section, pair in doubtful.items() if section not in self._double}

    def _close_gaps(self, doubtful: Mapping[Link, Pair]) -> None:
        """Between two double sections, a meet on the open line is likelier real than due to rounding."""
        ends = {station for section in self.meets for station in section}
        for section, pair in doubtful.items():
            if ends.issuperset(section) and section not in self._known.lines:
                self._widen(section, pair)

    def _settle(self) -> bool:
        """Moves times until no clash is left. Returns false if it had to widen a section after all."""
        fitted = True
        pending = {place: None for place, pairs in self._pairs.items() if pairs}
        while pending:
            del pending[place := next(iter(pending))]
            for pair in self._clashes(place):
                if remedies := _remedies(*pair, self._spacing(place)):
                    for working in _apply(min(remedies, key=_shift_s)):
                        pending.update(self._places_of[working])
                elif self._widen(place, pair):
                    fitted = False
        return fitted


def _blocks(leader: Use, follower: Use) -> float:
    """The fewest blocks with which one can follow the other on a line: infinite where no likely number do."""
    enters, leaves = follower.start, leader.end
    if enters >= leaves:
        return 1
    entry_gap_s, exit_gap_s = enters - leader.start, follower.end - leaves
    if min(entry_gap_s, exit_gap_s) < _SHORTEST_BLOCK_S:
        return math.inf
    blocks = (leaves - enters) / min(entry_gap_s, exit_gap_s) + 1
    return math.ceil(blocks) if blocks <= _MOST_BLOCKS else math.inf


def _lanes(uses: Sequence[Use]) -> tuple[dict[Use, int], int, Pair | None, Pair | None]:
    """Each use's line of its direction, the blocks, and a pair that needs the lines and one the blocks."""
    lane_of: dict[Use, int] = {}
    lanes, blocks, overtake, closest = 1, 1, None, None
    for use, earlier in overlaps((use.start, use.end, use.days, use) for use in uses):
        ahead = [(_blocks(other, use), other) for other in earlier if other.origin == use.origin]
        barred = {lane_of[other]: other for needed, other in ahead if needed == math.inf}
        lane = lane_of[use] = next(lane for lane in range(len(barred) + 1) if lane not in barred)
        if lane >= lanes:
            lanes, overtake = lane + 1, (barred[0], use)
        for needed, other in ahead:
            if lane_of[other] == lane and needed > blocks:
                blocks, closest = int(needed), (other, use)
    return lane_of, blocks, overtake, closest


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
        early, late = self.first.events[self.first_end], self.second.events[self.second_end]
        return one.times[early] - one.earliest[early], other.latest[late] - other.times[late]


def _remedies(one: Use, other: Use, spacing: Spacing) -> list[list[_Order]]:
    """The ways to part two clashing uses within their windows."""
    if one.working is other.working:
        return []
    remedies = []
    for first, second in ((one, other), (other, one)):
        ways = [[_Order(first, 1, second, 0, 0 if one.origin == other.origin else spacing.crossing_s)]]
        if one.origin == other.origin:
            run_s = max(one.end - one.start, other.end - other.start)
            # Wide gaps come first, because they need fewer blocks.
            counts = [blocks for blocks in (2, 4, 10, _MOST_BLOCKS // 2) if blocks < spacing.blocks]
            counts += [spacing.blocks] if 1 < spacing.blocks < _MOST_BLOCKS else []
            gaps_s = (max(_SHORTEST_BLOCK_S, run_s // blocks + 1) for blocks in counts)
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
        early, late = first.events[order.first_end], second.events[order.second_end]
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
