"""Finds the trips that alone would reshape a line: those that run on a few days of a long timetable."""

from collections import defaultdict
from functools import reduce
from operator import or_

from meetpass_engine.formats.importers.lines import Layout
from meetpass_engine.formats.importers.source import Link, Trip
from meetpass_engine.formats.importers.workings import Use
from meetpass_engine.railway.timetable import DAY_S

_FEW_DAYS = 3
_LEAST_DAYS = 20
"""On a line with fewer days of traffic, no day is an odd one."""


def odd_trips(layout: Layout) -> dict[Trip, tuple[int, Trip]]:
    """Each with the days to leave it out on, and a train that it clashes with then.

    One meet may be at a loop that is seldom needed, and a train is not left out for that. It is left out
    if it would need a line of its own, or a second line on several sections.
    """
    sections: dict[Trip, set[Link]] = defaultdict(set)
    found: dict[Trip, tuple[int, Trip]] = {}
    overtaking = set()
    for clashes in (layout.meets, layout.overtakes):
        for section, pairs in clashes.items():
            clash_days = reduce(or_, (one.days & other.days for one, other in pairs))
            all_days = reduce(or_, (use.days for use in layout.uses[section]))
            if clash_days.bit_count() > _FEW_DAYS or all_days.bit_count() < _LEAST_DAYS:
                continue
            for pair in pairs:
                odd, other = sorted(pair, key=_rarity)
                trip = odd.working.trip
                days = (odd.days & other.days) >> odd.shift_s // DAY_S
                found[trip] = days | found.get(trip, (0,))[0], other.working.trip
                sections[trip].add(section)
                if clashes is layout.overtakes:
                    overtaking.add(trip)
    return {trip: found[trip] for trip in found if trip in overtaking or len(sections[trip]) > 1}


def _rarity(use: Use) -> tuple[int, int]:
    return use.days.bit_count(), len(use.working.trip.stops)
