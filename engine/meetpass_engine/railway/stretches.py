"""Closures and restrictions over several sections, as one for each section. Not public."""

from dataclasses import replace
from itertools import accumulate, pairwise
from typing import TypeVar

from meetpass_engine.railway.events import Closure, Restriction
from meetpass_engine.railway.network import Network, Section
from meetpass_engine.railway.rules import Place

_Notice = TypeVar("_Notice", Closure, Restriction)


def by_section(network: Network, notice: _Notice) -> list[_Notice]:
    """A restriction's `extra_s` is shared out by length. Raises InputError for a way that does not exist."""
    place = notice.place
    if place is None or place.to is None or not notice.via:
        return [notice]
    legs = list(pairwise((place.station, *notice.via, place.to)))
    sections: list[Section] = [network.section(*leg) for leg in legs]
    parts = [
        replace(notice, via=(), place=network.located(Place(*leg, line_on(section, leg[0], place.track))))
        for leg, section in zip(legs, sections, strict=True)
    ]
    if not isinstance(notice, Restriction):
        return parts
    passed_km = [0.0, *accumulate(section.length_km or 1.0 for section in sections)]
    lost_s = [round(notice.extra_s * km / passed_km[-1]) for km in passed_km]
    return [replace(part, extra_s=b - a) for part, (a, b) in zip(parts, pairwise(lost_s), strict=True)]


def line_on(section: Section, start: str, line: str | None) -> str | None:
    """A section's own number for a line that is numbered as if the section began at `start`.

    Odd lines lead away from a section's start, so in one that lies the other way round, each pair swaps.
    """
    paired = [str(number) for number in range(1, section.tracks // 2 * 2 + 1)]
    if start == section.start or line is None or line not in paired:
        return line
    return paired[paired.index(line) ^ 1]


def on_same_stretch(network: Network, notice: _Notice, standing: _Notice | None) -> _Notice:
    """A notice that names only the ends of the stretch that it replaces means all of that stretch."""
    new, old = notice.place, standing.place if standing else None
    if notice.via or not (standing and standing.via and new and new.to and old):
        return notice
    if {network.station(name).id for name in (new.station, new.to)} != {old.station, old.to}:
        return notice
    return replace(notice, place=Place(old.station, old.to, new.track), via=standing.via)
