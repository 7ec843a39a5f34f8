"""Infers a station's tracks, and which of the published ones can be announced."""

import re
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

from meetpass_engine.formats._network_schema import MAX_TRACKS
from meetpass_engine.formats.importers.workings import Use, Working, busiest_day, encounters


class Platforms(NamedTuple):
    tracks: list[str]
    named: int
    """How many of them the source names."""
    crowd: list[Use]
    """The most trains that are there at once."""
    unannounced: set[tuple[Working, int]]
    """The arrivals whose published track is taken by another train."""


def platforms(uses: Sequence[Use], lines: int) -> Platforms:
    """A station has a track for each of the `lines` that run through it, and for each train in a crowd."""
    beside: dict[Use, list[Use]] = {use: [] for use in uses}
    most, crowd = 1, list(uses[:1])
    for use, earlier in encounters(uses):
        beside[use] += earlier
        for other in earlier:
            beside[other].append(use)
        if len(earlier) >= most:
            together = [other._replace(days=other.days & use.days) for other in earlier]
            if (present := busiest_day(together) + 1) > most:
                most, crowd = present, [*earlier, use]
    named = sorted({track for use in uses if (track := _published(use))}, key=_natural)
    unannounced: set[tuple[Working, int]] = set()
    needed = max(most, lines, _fit_around_announced(beside, named, unannounced) if named else 0)
    numbers = (str(number) for number in count(1) if str(number) not in named)
    tracks = sorted([*named, *(next(numbers) for _ in range(needed - len(named)))], key=_natural)
    return Platforms(tracks[:MAX_TRACKS], len(named), crowd, unannounced)


def _fit_around_announced(
    beside: dict[Use, list[Use]], named: Sequence[str], unannounced: set[tuple[Working, int]]
) -> int:
    """The tracks needed where every train that can keeps its published one."""
    track_of: dict[Use, int] = {}
    in_order = sorted(beside, key=lambda use: (use.working.trip.cancelled, use.start, use.end))
    for use in in_order:
        if (track := _published(use)) and (use.working, use.event) not in unannounced:
            if any(track_of.get(other) == named.index(track) for other in beside[use]):
                unannounced.add((use.working, use.event))
            else:
                track_of[use] = named.index(track)
    for use in in_order:
        if use not in track_of:
            taken = {track_of.get(other) for other in beside[use]}
            track_of[use] = next(number for number in count() if number not in taken)
    return max(track_of.values()) + 1


def _published(use: Use) -> str | None:
    return use.working.trip.stops[use.event // 2].track


def _natural(track: str) -> tuple[list[int], str]:
    return [int(digits) for digits in re.findall("[0-9]+", track)], track
