"""The lines that a train may take over a section, and its running time on each, by when it enters."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.events import Restriction
from meetpass_engine.railway.rules import Rules
from meetpass_engine.translate.layout import Leg
from meetpass_engine.translate.notices import FAR_S, Notices


class Pace(NamedTuple):
    """A running time, and the span of entry times for which it holds, in seconds from now."""

    line: int
    run_s: int
    earliest_s: int = 0
    latest_s: int = NEVER
    wrong_line: bool = False
    restriction: Restriction | None = None
    slowed_s: int = 0


def paces(notices: Notices, rules: Rules, leg: Leg, run_s: int, from_s: int, now: int) -> Iterator[Pace]:
    """The train's own lines, and the others for as long as one of its own is closed."""
    section = leg.section
    own = section.lines_from(leg.origin.id)
    windows = [(line, 0, NEVER) for line in own]
    if not rules.no_wrong_line:
        windows += [
            (line, closed.start - run_s - now, closed.end_s(now) - 1)
            for closed in notices.closures.get(section, ())
            if closed.place.track and any(map(closed.covers, own))
            for line in range(1, section.tracks + 1)
            if line not in own
        ]
    restrictions = notices.restrictions.get(section, ())
    changes = sorted(
        {time - now for rule in restrictions for time in (rule.start, rule.end) if time is not None}
    )
    for line, earliest_s, latest_s in windows:
        earliest_s = max(earliest_s, from_s)
        if earliest_s <= latest_s:
            cuts = (cut for cut in changes if earliest_s < cut <= min(latest_s, 2 * FAR_S))
            for begin_s, end_s in pairwise((earliest_s, *cuts, latest_s + 1)):
                pace = pace_at(notices, rules, leg, line, run_s, now + begin_s)
                yield pace._replace(earliest_s=begin_s, latest_s=end_s - 1)


def pace_at(notices: Notices, rules: Rules, leg: Leg, line: int, usual_s: int, entry: int) -> Pace:
    """The slowest restriction in force at the train's entry sets its running time."""
    run_s, slowest = usual_s, None
    for rule in notices.restrictions.get(leg.section, ()):
        in_force = rule.start <= entry and (rule.end is None or entry < rule.end)
        if in_force and rule.place and rule.place.track in (None, str(line)):
            at_limit_s = round(3600 * (leg.section.length_km or 0) / rule.speed_kmh) if rule.speed_kmh else 0
            if (slowed_s := max(usual_s, at_limit_s) + rule.extra_s) > run_s:
                run_s, slowest = slowed_s, rule
    wrong_line = line not in leg.section.lines_from(leg.origin.id)
    return Pace(line, run_s + rules.wrong_line_s * wrong_line, 0, NEVER, wrong_line, slowest, run_s - usual_s)
