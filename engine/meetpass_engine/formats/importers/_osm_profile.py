"""Counts the tracks that lie side by side along a way, and so finds its double stretches and its loops."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from meetpass_engine.formats._network_schema import MAX_LINES, MAX_TRACKS
from meetpass_engine.formats.importers._osm_tracks import Floats, Trace, Tracks, scale
from meetpass_engine.railway.network import Track

_STEP_M = 50
_LINE_WIDTH_M, _STATION_WIDTH_M = 35, 70
"""How far to each side a track still belongs to the line, and to a station on it."""
_PARALLEL = 0.9
"""The cosine of the greatest angle at which a track runs along the way rather than across it."""
_FLAW_M = 150
"""A shorter break in a second track is a flaw of the drawing."""
_SHORTEST_LOOP_M, _LONGEST_LOOP_M = 200, 2500
_SHORTEST_SECTION_M = 500
_MOSTLY = 0.8

_Span = tuple[int, int]
"""The first sample and the one after the last."""


class Place(NamedTuple):
    """Somewhere between two stations where trains can pass or must wait."""

    along_m: float
    kind: str
    """A "loop" on a single line, "sidings" on a double one, or "points" between the two."""
    tracks: tuple[Track, ...]


class Profile:
    """The tracks across a way, sampled at short steps. Its two stations extend `reach_m` along it."""

    def __init__(self, tracks: Tracks, trace: Trace, reach_m: tuple[float, float]) -> None:
        self._tracks = tracks
        self._count = count = max(1, round(trace.length_m / _STEP_M))
        self._step_m = trace.length_m / count
        self._reach = [round(reach / _STEP_M) for reach in reach_m]
        self._sample, self._segment, off_m = _crossings(
            tracks, trace, (np.arange(count) + 0.5) * self._step_m
        )
        running, near = tracks.is_running[self._segment], off_m <= _LINE_WIDTH_M
        self._lines = np.maximum(self._total(running & near), 1)
        np.maximum.at(
            self._lines, self._sample[running & near], tracks.stated_lines[self._segment[running & near]]
        )
        loops = tracks.is_loop[self._segment] & near
        sidings = tracks.is_siding[self._segment]
        self._sidings = self._total(loops & sidings)
        self._passing = self._lines + self._total(loops)
        self._counted = (running & near) | sidings
        self._spare = loops & ~sidings
        self._speed_kmh = np.zeros(count)
        np.maximum.at(
            self._speed_kmh, self._sample[running & near], tracks.speed_kmh[self._segment[running & near]]
        )
        self._double = self._double_stretches()
        self._stations: list[_Span] = [
            (0, min(count, _FLAW_M * 2 // _STEP_M)),
            (max(0, count - _FLAW_M * 2 // _STEP_M), count),
        ]
        self.places = sorted(self._places())

    def _total(self, chosen: NDArray[np.bool_]) -> NDArray[np.int_]:
        return np.bincount(self._sample[chosen], minlength=self._count)

    def _double_stretches(self) -> NDArray[np.bool_]:
        double = np.zeros(self._count, bool)
        for first, last in _runs(self._lines > 1):
            if (last - first) * self._step_m >= _LONGEST_LOOP_M or last - first >= _MOSTLY * self._count:
                near = _SHORTEST_SECTION_M // _STEP_M
                double[
                    0 if first <= near else first : self._count if last >= self._count - near else last
                ] = True
        return double

    def _places(self) -> Iterator[Place]:
        for at in np.flatnonzero(np.diff(self._double)) + 1:
            yield Place(at * self._step_m, "points", (Track("1"), Track("2")))
        loops = _runs(np.where(self._double, self._sidings > 0, self._passing > 1))
        own = {
            end: loops[end]
            for end in (0, -1)
            if loops and (self._count - loops[end][1] if end else loops[end][0]) <= self._reach[end]
        }
        for end, (first, last) in own.items():
            self._stations[end] = min(first, self._stations[end][0]), max(last, self._stations[end][1])
        near = _SHORTEST_SECTION_M // _STEP_M
        for first, last in loops:
            middle = (first + last) // 2
            around = self._double[max(0, middle - near) : middle + near]
            is_clear = (first, last) not in own.values() and around.all() == around.any()
            if is_clear and (last - first) * self._step_m >= _SHORTEST_LOOP_M:
                kind = "sidings" if self._double[middle] else "loop"
                yield Place((first + last) / 2 * self._step_m, kind, self._tracks_at((first, last)))

    def station_tracks(self, end: int) -> tuple[Track, ...]:
        """Those of the station at its start (0) or its end (-1), as far as they lie along this way."""
        return self._tracks_at(self._stations[end])

    def _tracks_at(self, span: _Span) -> tuple[Track, ...]:
        """At the widest place that lasts for two samples, since points make a track look like two."""
        first, last = span
        widths = np.maximum(
            self._total(self._counted),
            self._lines + self._total(self._counted & self._tracks.is_siding[self._segment]),
        )
        widths = np.maximum(widths, np.minimum(self._passing, 2))[first:last]
        at = first + int(np.argsort(-widths, kind="stable")[min(1, len(widths) - 1)])
        here = self._segment[(self._sample == at) & (self._counted | self._spare)]
        through = int(self._lines[at]) if self._double[at] else 1
        running = sorted(self._tracks.track_length_m[here[self._tracks.is_running[here]]], reverse=True)
        sides = here[~self._tracks.is_running[here]]
        sides = sorted(
            sides, key=lambda side: (not self._tracks.is_siding[side], -self._tracks.track_length_m[side])
        )
        lengths_m = [None] * through + [
            max(10, int(length_m) // 10 * 10) if length_m < 2 * _LONGEST_LOOP_M else None
            for length_m in (*running[through:], *self._tracks.track_length_m[sides])
        ]
        count = min(int(widths[at - first]), MAX_TRACKS)
        lengths_m += [None] * count
        return tuple(Track(str(number + 1), length_m=lengths_m[number]) for number in range(count))

    def stretches(self) -> Iterator[tuple[int, float | None]]:
        """The lines and the speed limit between each place and the next, from end to end."""
        marks = [0, *(round(place.along_m / self._step_m) for place in self.places), self._count]
        for first, last in pairwise(marks):
            span = slice(min(first, self._count - 1), max(last, first + 1))
            lines = (
                max(2, int(np.quantile(self._lines[span], 1 - _MOSTLY))) if self._double[span].all() else 1
            )
            limits = self._speed_kmh[span]
            known = limits[limits > 0]
            # The speed at which a train takes as long as it does at each limit in turn.
            speed_kmh = (
                round(len(known) / float(np.sum(1 / known))) if len(known) >= _MOSTLY * len(limits) else None
            )
            yield min(lines, MAX_LINES), speed_kmh


def _crossings(
    tracks: Tracks, trace: Trace, along_m: Floats
) -> tuple[NDArray[np.int_], NDArray[np.int_], Floats]:
    """Each sample and segment where a line across the way cuts a track, and how far to the side that is."""
    centres = trace.at(along_m)
    ahead = trace.at(along_m + _STEP_M) - trace.at(along_m - _STEP_M)
    ahead /= np.maximum(np.hypot(*ahead.T), 1e-9)[:, None]
    metres = scale(centres[:, 1])
    across = ahead[:, ::-1] * (1, -1)
    arm = across * (_STATION_WIDTH_M / metres)[:, None]
    sample, segment = tracks.tree.query(shapely.linestrings(np.stack([centres - arm, centres + arm], axis=1)))
    ends = tracks.lines[segment] - centres[sample, None]
    before, after = np.einsum("sej,sj->es", ends, ahead[sample])
    left, right = np.einsum("sej,sj->es", ends, across[sample])
    cut = ((before <= 0) != (after <= 0)) & (
        np.abs(after - before) >= _PARALLEL * np.hypot(after - before, right - left)
    )
    share = before[cut] / (before[cut] - after[cut])
    off_m = np.abs(left[cut] + share * (right[cut] - left[cut])) * metres[sample[cut]]
    within = off_m <= _STATION_WIDTH_M
    return sample[cut][within], segment[cut][within], off_m[within]


def _runs(chosen: NDArray[np.bool_]) -> list[_Span]:
    """The spans of samples that are chosen, across any flaws."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    runs: list[_Span] = []
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        if runs and (first - runs[-1][1]) * _STEP_M <= _FLAW_M:
            first = runs.pop()[0]
        runs.append((first, last))
    return runs
