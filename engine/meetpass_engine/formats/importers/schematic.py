"""Draws a network's tracks as an SVG strip diagram, in which what was guessed stands out."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import pairwise

from meetpass_engine.formats.importers.source import counted
from meetpass_engine.formats.importers.summary import origin_of
from meetpass_engine.formats.network_file import Remarks
from meetpass_engine.railway.network import Network, Section, Station

_PER_ROW = 12
_PITCH, _MARGIN, _HALF_STATION, _GAUGE = 116, 76, 24, 6
_ROW, _HEADING, _TOP = 124, 26, 92
_MOST_DRAWN = 6
_LEGEND = {"inferred": "guessed from the timetable", "map": "from the map", "corrected": "your correction"}
_STYLE = """
text { font: 11px sans-serif; fill: #222; text-anchor: middle }
.left { text-anchor: start } .title { font-size: 18px; font-weight: bold }
.heading { font-size: 13px; font-weight: bold }
.small { font-size: 10px; fill: #666 }
path { fill: none; stroke: #222; stroke-width: 2 } rect.station { fill: #e8e8e8 }
.inferred path { stroke: #c85200; stroke-dasharray: 5 2 } text.inferred { fill: #c85200; font-style: italic }
.corrected path { stroke: #0060c0; stroke-width: 3 } text.corrected { fill: #0060c0 }
"""


def schematic(network: Network, remarks: Remarks, title: str, credit: str = "") -> str:
    """Each line is a strip, cut into rows. Pointing at a part shows the evidence for it."""
    parts, y = [], _TOP
    for line in _strips(network):
        ends = (network.by_id[name].title for name in (line[0], line[-1]))
        parts.append(_text(20, y, " \u2013 ".join(ends), "left heading"))
        y += _HEADING
        for first in range(0, len(line) - 1, _PER_ROW - 1):
            parts += _row(network, remarks, line, range(first, min(first + _PER_ROW, len(line))), y + 36)
            y += _ROW
    width, height = 2 * _MARGIN + (_PER_ROW - 1) * _PITCH, y + 10
    key = [
        f'<g class="{origin}"><path d="M{x} 52h36"/></g>{_text(x + 44, 56, meaning, "left")}'
        for x, (origin, meaning) in zip(range(20, width, 220), _LEGEND.items(), strict=False)
    ]
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}">',
            f'<style>{_STYLE}</style><rect width="100%" height="100%" fill="white"/>',
            _text(20, 30, f"Tracks of {title}", "left title"),
            *key,
            _text(680, 56, credit, "left small"),
            *parts,
            "</svg>\n",
        ]
    )


def _strips(network: Network) -> Iterator[list[str]]:
    """Lines that have each section once, the longest first."""
    left = {name: set(neighbours) for name, neighbours in network.neighbours.items()}
    order = {station.id: place for place, station in enumerate(network.stations)}
    lines = []
    for station in network.stations:
        while left[station.id]:
            line = _farthest(left, _farthest(left, station.id)[-1])
            for one, other in pairwise(line):
                left[one].remove(other)
                left[other].remove(one)
            lines.append(line if order[line[0]] < order[line[-1]] else line[::-1])
    yield from sorted(lines, key=len, reverse=True)


def _farthest(neighbours: Mapping[str, set[str]], origin: str) -> list[str]:
    """The way to the station that is most sections away."""
    came_from, queue = {origin: origin}, [origin]
    for here in queue:
        for onward in sorted(neighbours[here] - came_from.keys()):
            came_from[onward] = here
            queue.append(onward)
    way = [queue[-1]]
    while way[-1] != origin:
        way.append(came_from[way[-1]])
    return way[::-1]


def _row(network: Network, remarks: Remarks, line: Sequence[str], shown: range, y: int) -> Iterator[str]:
    for column, at in enumerate(shown):
        x, station = _MARGIN + column * _PITCH, network.by_id[line[at]]
        branches = network.neighbours[station.id].keys() - line[max(0, at - 1) : at + 2]
        yield _station(station, remarks, x, y)
        for index, name in enumerate(sorted(branches)[:2]):
            yield _text(x, y - 36 - 11 * index, f"\u2197 {_short(network.by_id[name].title)}", "small")
        if at + 1 in shown:
            yield _section(network.neighbours[station.id][line[at + 1]], remarks, x, y)


def _station(station: Station, remarks: Remarks, x: int, y: int) -> str:
    count, origin = len(station.tracks), origin_of(remarks, station, "tracks")
    offsets = _offsets(count)
    top, bottom = y + offsets[0] - 5, y + offsets[-1] + 5
    size = f'width="{2 * _HALF_STATION}" height="{bottom - top}"'
    box = f'<rect class="station" x="{x - _HALF_STATION}" y="{top}" {size} rx="4"/>'
    tracks = "".join(f"M{x - _HALF_STATION} {y + offset}h{2 * _HALF_STATION}" for offset in offsets)
    lengths = ", ".join(f"{track.length_m:g} m" for track in station.tracks if track.length_m)
    about = [
        station.title,
        counted(count, "track"),
        lengths,
        *(remarks.get((station, key), "") for key in ("id", "tracks")),
    ]
    name = textwrap.wrap(station.title, 16, max_lines=3, placeholder="\u2026")
    return "".join(
        [
            f'<g class="{origin}">{_tip(about)}{box}<path d="{tracks}"/>',
            _text(x, top - 3, str(count), f"small {origin}") if count > 2 else "",
            *(
                _text(x, y + 34 + 12 * n, words, origin_of(remarks, station, "id"))
                for n, words in enumerate(name)
            ),
            "</g>",
        ]
    )


def _section(section: Section, remarks: Remarks, x: int, y: int) -> str:
    offsets, middle = _offsets(section.tracks), x + _PITCH // 2
    lines = "".join(f"M{x + _HALF_STATION} {y + offset}h{_PITCH - 2 * _HALF_STATION}" for offset in offsets)
    about = [section.name, counted(section.tracks, "line"), remarks.get((section, "tracks"), "")]
    labels = (
        (y + offsets[0] - 6, "length_km", section.length_km and f"{section.length_km:.1f} km"),
        (y + offsets[-1] + 14, "speed_kmh", section.speed_kmh and f"{section.speed_kmh:g} km/h"),
    )
    texts = (
        _text(middle, at, words, f"small {origin_of(remarks, section, key)}")
        for at, key, words in labels
        if words
    )
    origin = origin_of(remarks, section, "tracks")
    return f'<g class="{origin}">{_tip(about)}<path d="{lines}"/>{"".join(texts)}</g>'


def _offsets(count: int) -> list[int]:
    drawn = min(count, _MOST_DRAWN)
    return [_GAUGE * (2 * index + 1 - drawn) // 2 for index in range(drawn)]


def _short(name: str) -> str:
    return name if len(name) <= 18 else f"{name[:17]}\u2026"


def _tip(lines: Sequence[str]) -> str:
    return f"<title>{escape('; '.join(filter(None, lines)))}</title>"


def _text(x: int, y: int, words: str, style: str) -> str:
    return f'<text x="{x}" y="{y}" class="{style}">{escape(words)}</text>'
