"""Tells a double line from a single one with passing loops that a passenger timetable does not list."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from statistics import median_low
from typing import NamedTuple

from meetpass_engine.formats.importers.calendars import busiest_day
from meetpass_engine.formats.importers.draft import Draft
from meetpass_engine.formats.importers.graph import Graph
from meetpass_engine.formats.importers.lines import Layout
from meetpass_engine.formats.importers.source import Link, Site, link
from meetpass_engine.formats.importers.workings import Pair, encounters
from meetpass_engine.railway.timetable import DAY_S

_MOST_DAILY_TRAINS = 80
"""About what a single line can carry. On a busier one, meets between stations mean a second line."""
_SPACING_S = 120
"""The least running time from a loop to the next station or loop."""
_LONG_S = 1800
"""Only on a run this long is an overtake likelier at a loop than on a line of its own."""
_LOOP_COSTS_S = 120
"""The least that a meet at a loop adds to one train's run."""
_CHAIN = 3
"""So many places close together at which trains pass at speed are a double line."""
_LEAST_ON_THE_LINE = 1 / 3
"""The meets between stations that a double line has for each one at a station."""
_NEARBY = 3
"""How many sections each way are taken together to judge a line."""
_WAIT_S = 300
"""A train that leaves this soon after an opposing one has come in has met it at the station."""


class Loop(NamedTuple):
    site: Site
    share: float
    """Of the section, from its first station."""
    pair: Pair | None
    """Two trains that meet or overtake there."""


def double_lines(layout: Layout, draft: Draft) -> set[Link]:
    """The sections of the lines on which trains pass at speed, wherever they happen to meet.

    At a loop one of them would have to wait. A section with no such meet is among them only if it lies
    between two that have.
    """
    graph = draft.graph
    flying = {section: found for section in layout.meets if (found := _at_speed(layout, section))}

    @cache
    def at_its_ends(section: Link) -> int:
        return sum(map(_meet_at_an_end, encounters(layout.uses.get(section, ()), _WAIT_S)))

    def is_double(section: Link) -> bool:
        around = {section, *(near for side in _sides(graph, section) for near in side)}
        on_the_line = sum(len(flying.get(near, ())) for near in around)
        places = sum(max(1, len(list(_places(near, flying[near])))) for near in around if near in flying)
        if places < _CHAIN and (places < 2 or on_the_line < 2 * _CHAIN):
            return False
        # A meet at a station shows on the sections at both sides of it.
        return on_the_line >= _LEAST_ON_THE_LINE * sum(map(at_its_ends, around)) / 2

    double = {section for section in layout.meets if _is_busy(layout, section)}
    double |= {section for section in flying.keys() - double if is_double(section)}
    while (
        onward := {link(end, next_) for ends in double for end in ends for next_ in graph.km[end]}
        & flying.keys() - double
    ):
        double |= onward
    gaps = {near for section in double for side in _sides(graph, section) for near in side} - double
    double |= {
        section
        for section in gaps
        if all(not double.isdisjoint(side) for side in _sides(graph, section)) and is_double(section)
    }
    return double - draft.known.lines.keys() - draft.known.loop_somewhere.keys()


def _at_speed(layout: Layout, section: Link) -> list[Pair]:
    """The section's meets, if in most of them neither train takes longer than its kind does."""
    runs_s: dict[tuple[str, str], list[int]] = defaultdict(list)
    for use in layout.uses[section]:
        runs_s[use.origin, use.working.trip.category].append(use.end - use.start)
    usual_s = {kind: sorted(runs)[len(runs) // 4] for kind, runs in runs_s.items()}
    meets = [
        pair
        for pair in layout.meets[section]
        if all(
            use.end - use.start < usual_s[use.origin, use.working.trip.category] + _LOOP_COSTS_S
            for use in pair
        )
    ]
    return meets if 2 * len(meets) >= len(layout.meets[section]) else []


def _sides(graph: Graph, section: Link) -> Iterator[list[Link]]:
    """The next few sections beyond each end. They stop at a junction, past which the line is another."""
    for behind, here in (section, section[::-1]):
        side: list[Link] = []
        while len(side) < _NEARBY and len(onward := graph.km[here].keys() - {behind}) == 1:
            behind, here = here, min(onward)
            side.append(link(behind, here))
        yield side


def _meet_at_an_end(pair: Pair) -> bool:
    return pair[0].origin != pair[1].origin and pair[1].start >= pair[0].end


def _is_busy(layout: Layout, section: Link) -> bool:
    return (
        busiest_day(use.days for use in layout.uses[section] if 0 <= use.start < DAY_S) > _MOST_DAILY_TRAINS
    )


def likely_loops(layout: Layout, draft: Draft, double: Collection[Link]) -> dict[Link, list[Loop]]:
    """For each section that may be single, a loop at each place where trains meet or overtake."""
    known, loops = draft.known, {}
    for section in sorted({*layout.meets, *layout.overtakes, *known.loop_somewhere}):
        promised = section in known.loop_somewhere
        # The map shows its loops, but a user who says "single" has not said that there are none.
        is_known = section in known.lines and known.lines[section][:2] != (1, "corrected")
        if not promised and (is_known or section in known.no_loops or section in double):
            continue
        overtakes = layout.overtakes.get(section, [])
        if not promised and any(max(use.end - use.start for use in pair) < _LONG_S for pair in overtakes):
            continue
        pairs = [*layout.meets.get(section, ()), *overtakes]
        places: Sequence[tuple[float, Pair | None]] = list(_places(section, pairs)) if pairs else []
        if promised and not places:
            places = [(0.5, None)]
        found = [
            Loop(loop_site(draft, section, share, number if len(places) > 1 else None), share, pair)
            for number, (share, pair) in enumerate(places, 1)
        ]
        if kept := [loop for loop in found if loop.site.id.casefold() not in known.no_such_loops]:
            loops[section] = kept
    return loops


def _places(section: Link, pairs: Sequence[Pair]) -> Iterator[tuple[float, Pair]]:
    """The middle of each cluster of meets that has room for a loop."""
    shares = sorted(((_share(section, pair), pair) for pair in pairs), key=lambda found: found[0])
    run_s = max(1.0, median_low(use.end - use.start for pair in pairs for use in pair))
    spacing = _SPACING_S / run_s
    clusters: list[list[tuple[float, Pair]]] = []
    for share, pair in shares:
        if not clusters or share - clusters[-1][0][0] > max(spacing, 0.15):
            clusters.append([])
        clusters[-1].append((share, pair))
    before = 0.0
    for cluster in clusters:
        share = min(max((cluster[0][0] + cluster[-1][0]) / 2, before + spacing), 1 - spacing)
        if share >= before + spacing:
            yield (before := share), cluster[0][1]


def _share(section: Link, pair: Pair) -> float:
    """Where the two paths cross, each at an even speed."""
    (one_in, one_out), (other_in, other_out) = (
        (use.start, use.end) if use.origin == section[0] else (use.end, use.start) for use in pair
    )
    closing_s = (one_out - one_in) - (other_out - other_in)
    return min(1.0, max(0.0, (other_in - one_in) / closing_s)) if closing_s else 0.5


def loop_site(draft: Draft, section: Link, share: float, number: int | None = None) -> Site:
    """A station for a loop, named after the section that it lies on."""
    one, other = draft.sites[section[0]], draft.sites[section[1]]
    name = draft.free_name(f"{one.id[:80]}-{other.id[:80]} loop{f' {number}' if number else ''}")
    return Site(name, "", *one.towards(other, share))
