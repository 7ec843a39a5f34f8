"""Who holds which resource when: the form in which planned trains bear on those still to plan."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from meetpass_engine.problem.model import Use
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.graph import Graph, Terms
from meetpass_engine.translate.layout import Layout
from meetpass_engine.translate.outlook import Outlook

Path = list[tuple[int, int]]
"""A train's operations, each with the instant at which it starts."""


class Holding(NamedTuple):
    start: int
    end: int
    key: RunKey
    use: Use
    place: int
    begun: bool = False
    """A fact: no other train can still go before it."""
    over: bool = False
    """Its end is a fact too, though a fast clock may have dated it after now."""

    def clear_at(self, use: Use) -> int:
        """When the resource is free for another use."""
        own = self.use
        return self.end + (own.release_s if use.direction == own.direction else own.opposing_release_s)

    def clashes(self, other: "Holding") -> bool:
        return other.start < self.clear_at(other.use) and self.start < other.clear_at(self.use)


class Occupancy:
    """Holdings by resource, in time order. A copy is cheap, and changes to it leave the original alone."""

    def __init__(self, longest_gap_s: int, held: dict[int, tuple[Holding, ...]] | None = None) -> None:
        self._gap_s = longest_gap_s
        self._held = held or {}

    def copy(self) -> "Occupancy":
        return Occupancy(self._gap_s, dict(self._held))

    def near(self, resource: int, start: int, end: int) -> tuple[Holding, ...]:
        """The holdings that could bear on a use of a resource from `start` to `end`, and perhaps more."""
        held = self._held.get(resource)
        if not held:
            return ()
        since = start - self._gap_s
        first = bisect_left(held, (since,))
        while first and held[first - 1].end >= since:
            first -= 1
        found = held[first : bisect_left(held, (end + self._gap_s + 1,), first)]
        # Only facts can overlap, so only they can reach past a later holding; and they come first.
        for index in range(first):
            if not held[index].begun:
                break
            if held[index].end >= since:
                found += (held[index],)
        return found

    def add(self, holdings: Iterable[Holding]) -> None:
        for holding in holdings:
            held = self._held.get(holding.use.resource, ())
            at = bisect_left(held, holding)
            self._held[holding.use.resource] = (*held[:at], holding, *held[at:])

    def remove(self, holdings: Iterable[Holding]) -> None:
        for holding in holdings:
            held = self._held[holding.use.resource]
            at = bisect_left(held, holding)
            self._held[holding.use.resource] = held[:at] + held[at + 1 :]

    def in_the_way(self, holdings: Iterable[Holding]) -> Iterator[Holding]:
        """Other trains' holdings that cannot stand with these, unless both are facts.

        A train's own must come in running order. It swaps with another if, within one second, it hands
        that one a place and gets its next place from it.
        """
        handed_over: set[tuple[RunKey, RunKey, int, int]] = set()
        for own in holdings:
            start, end, key, use, place, begun, _ = own
            for other in self.near(use.resource, start, end):
                if other.key == key or (begun and other.begun):
                    continue
                if own.clashes(other):
                    yield other
                elif not use.momentary and (end == other.start or other.end == start):
                    gave_last = (key, other.key, start, place - 1) in handed_over
                    both_pass = start == end == other.start == other.end
                    if gave_last and other.end == start and not both_pass:
                        yield other
                    # Where both pass in that second either may go first, unless the place before decides.
                    if end == other.start and (gave_last or not both_pass):
                        handed_over.add((key, other.key, end, place))


def planned_holdings(graph: Graph, path: Path) -> list[Holding]:
    outlook = graph.outlook
    key, twins = outlook.run.key, {period.resource for period in graph.closed}
    holdings = []
    for (index, start), (_, end) in pairwise(path):
        operation, place = graph.operations[index], graph.steps[index].place
        if not index:
            # It was there before this second, so no other train can pass within it.
            start -= 1
        elif place == outlook.first and appears_as_it_leaves(graph, index):
            start = end
        for use in operation.uses:
            if use.resource not in twins:
                holdings.append(Holding(start, start if use.momentary else end, key, use, place, index == 0))
    return holdings


def appears_as_it_leaves(graph: Graph, index: int) -> bool:
    """Whether an operation is the first station of a train that takes no track there until it departs."""
    outlook, operation = graph.outlook, graph.operations[index]
    fixed_entry = operation.latest_s == operation.earliest_s
    return graph.steps[index].place == outlook.first and not (outlook.has_first_arrival or fixed_entry)


def past_holdings(
    layout: Layout, outlook: Outlook, terms: Terms, calls: Sequence[RevisedCall], now: int
) -> list[Holding]:
    """What a train's last movements still ask of the others: the gaps that are running out.

    A waived present place is held too. The train's own rivals there are let off, but no one else may enter.
    """
    run, holdings = outlook.run, []

    def hold(uses: Iterable[Use], place: int, start: int, end: int, over: bool = True) -> None:
        for use in uses:
            if end + max(use.release_s, use.opposing_release_s) >= now:
                holdings.append(Holding(min(start, now - 1), end, run.key, use, place, True, over))

    for place in range(min(outlook.place, outlook.final_arrival), outlook.first - 1, -1):
        call, present = calls[place // 2], place == outlook.place and not outlook.finished
        start = outlook.past[place].time
        end = outlook.alone[place + 1] if present else outlook.past.get(place + 1, outlook.past[place]).time
        # Reports may run backwards, so a recent one can lie behind an old one.
        if max(start, end) < now - layout.longest_gap_s:
            continue
        held = not present or place in terms.waived
        if place % 2 == 0:
            if held and call.track is not None:
                hold(
                    [layout.on_track(run.category, layout.network.by_id[call.station], call.track)],
                    place,
                    start,
                    end,
                    not present,
                )
            continue
        leg = layout.leg(call.station, calls[place // 2 + 1].station)
        hold(layout.departing(run.category, leg, call.line), place, start, start)
        if not present:
            hold(layout.arriving(run.category, leg, call.line), place + 1, end, end)
        if held:
            hold(layout.separated(run.key.train, leg.section), place, start, end, not present)
        if call.line is None:
            continue
        blocks = range(leg.section.blocks)
        if held:
            hold(
                (
                    layout.in_block(run.category, leg, call.line, n)
                    for n in (blocks if present else blocks[-1:])
                ),
                place,
                start,
                end,
                not present,
            )
        elif terms.stand:
            for block, left in zip(blocks[: terms.stand.block], call.block_entries, strict=False):
                hold([layout.in_block(run.category, leg, call.line, block)], place, start, left)
    return holdings
