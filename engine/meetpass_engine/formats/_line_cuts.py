"""Cuts a long line into stretches for train graphs, by dynamic programming over the places to cut."""

import math
from collections.abc import Sequence

_MOST_SECTIONS = 30
_CUT_COSTS = (16.0, 8.0, 6.0)
"""By a station's merit. A change of traffic by a factor of e between two runs of 12 sections is worth 6."""


def cuts(trains: Sequence[int], merits: Sequence[int]) -> list[int]:
    """The indices of the stations at which stretches begin and end, both ends of the line included.

    `trains` counts those on each section. A station's merit is 1 for a terminus or a junction, and 2 for
    both. One graph has one scale of time, so a stretch should have about the same traffic all along it:
    its cost is the squared deviation of the logarithm of that.
    """
    levels = [math.log(count) for count in trains]
    best = [(0.0, 0)]
    for last in range(1, len(levels) + 1):
        total = squares = 0.0
        options = []
        for first in reversed(range(max(0, last - _MOST_SECTIONS), last)):
            total, squares = total + levels[first], squares + levels[first] ** 2
            unevenness = squares - total**2 / (last - first)
            options.append((best[first][0] + unevenness + _CUT_COSTS[merits[last]], first))
        best.append(min(options))
    found = [len(levels)]
    while found[-1]:
        found.append(best[found[-1]][1])
    return found[::-1]
