"""The lines that a train may take over a section, and its running time on each, by when it enters."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.events import Restriction
from meetpass_engine.railway.rules import Rules
from meetpass_engine.translate.layout import Leg
from meetpass_engine.translate.possessions import Possessions


class Pace(NamedTuple):
    """A line and a running time, for the trains that enter between two instants."""

    line: int
    run_s: int
    earliest: int = 0
    latest: int = NEVER
    wrong_line: bool = False
    restriction: Restriction | None = None
    slowed_s: int = 0
    """What the restriction adds to the running time."""


def paces(possessions: Possessions, rules: Rules, leg: Leg, run_s: int, taken: int | None) -> Iterator[Pace]:
    """The train's own lines, the one that it has `taken`, and the others while one of its own is closed."""
    section = leg.section
    own = section.lines_from(leg.origin.id)
    windows = [(line, 0, NEVER) for line in (own if taken is None else (taken,))]
    if taken is None and not rules.no_wrong_line:
        windows += [
            (line, closed.start - run_s, closed.end - 1)
            for closed in possessions.closures.get(section, ())
            if closed.place.track and any(map(closed.covers, own))
            for line in range(1, section.tracks + 1)
            if line not in own
        ]
    restrictions = possessions.restrictions.get(section, ())
    changes = sorted({time for rule in restrictions for time in (rule.start, rule.end) if time is not None})
    for line, earliest, latest in windows:
        cuts = (cut for cut in changes if earliest < cut <= latest)
        for begin, end in pairwise((earliest, *cuts, latest + 1)):
            pace = pace_at(possessions, rules, leg, line, run_s, begin)
            yield Pace(line, pace.run_s, begin, end - 1, *pace[4:])


def pace_at(possessions: Possessions, rules: Rules, leg: Leg, line: int, usual_s: int, entry: int) -> Pace:
    """The pace of a train that enters at an instant. The slowest restriction in force then counts."""
    run_s, slowest = usual_s, None
    for rule in possessions.restrictions.get(leg.section, ()):
        in_force = rule.start <= entry and (rule.end is None or entry < rule.end)
        if in_force and rule.place and rule.place.track in (None, str(line)):
            at_limit_s = round(3600 * (leg.section.length_km or 0) / rule.speed_kmh) if rule.speed_kmh else 0
            if (slowed_s := max(usual_s, at_limit_s) + rule.extra_s) > run_s:
                run_s, slowest = slowed_s, rule
    wrong_line = line not in leg.section.lines_from(leg.origin.id)
    return Pace(line, run_s + rules.wrong_line_s * wrong_line, 0, NEVER, wrong_line, slowest, run_s - usual_s)


def block_share(run_s: int, block: int, blocks: int) -> int:
    """One block's part of a running time. The parts add up to the whole."""
    return run_s * (block + 1) // blocks - run_s * block // blocks
