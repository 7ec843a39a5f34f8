"""A map's tracks as a graph in the plane, on which places are found and ways between them are traced.

The plane is Mercator's, which keeps right angles. A length in it is the true one over `scale`.
"""

import heapq
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from meetpass_engine.formats.importers.osm_file import OsmWay

_RADIUS_M = 6_371_000
_BESIDE_M = 70
"""Tracks this close to a station's place on the line are the station's."""
_IN_DOUBT_M, _MUCH_FURTHER = 500, 1.4
"""Coordinates this far off the line are only the town's, and its station is likelier where sidings are."""
_NO_TRAINS = ("industrial", "military", "test", "tourism", "science")
_AVERSION = {"": 1.0, "siding": 1.5, "crossover": 1.5}
_MOST_AVERSION = 3.0
"""A way through a yard must be this much shorter than the running line to be taken."""
_KM_PER_MILE = 1.609344

XY = tuple[float, float]
Floats = NDArray[np.float64]


def to_plane(lat: float, lon: float) -> XY:
    return _RADIUS_M * math.radians(lon), _RADIUS_M * math.asinh(math.tan(math.radians(lat)))


def to_degrees(x: float, y: float) -> tuple[float, float]:
    lat, lon = math.degrees(math.atan(math.sinh(y / _RADIUS_M))), math.degrees(x / _RADIUS_M)
    return round(lat, 5), round(lon, 5)


def scale(y: Any) -> Any:
    return 1 / np.cosh(y / _RADIUS_M)


def apart_m(one: XY, other: XY) -> float:
    return math.dist(one, other) / math.cosh((one[1] + other[1]) / 2 / _RADIUS_M)


class Anchor(NamedTuple):
    """A place on the line, with the segments of all the tracks there."""

    point: XY
    segments: frozenset[int]


class Trace:
    """A way along the track from one anchor to another."""

    def __init__(self, points: Sequence[XY], segments: Sequence[int]) -> None:
        self.points: Floats = np.array(points)
        self.segments = segments
        self.shape = shapely.LineString(self.points)
        self._in_plane = np.concatenate(([0], np.cumsum(np.hypot(*np.diff(self.points, axis=0).T))))
        self._along_m = np.concatenate(([0], np.cumsum([apart_m(*pair) for pair in pairwise(points)])))
        self.length_m = float(self._along_m[-1])

    def at(self, along_m: Any) -> Floats:
        """The points at some distances from the start."""
        return np.stack([np.interp(along_m, self._along_m, axis) for axis in self.points.T], axis=-1)

    def point_at(self, along_m: float) -> XY:
        x, y = self.at(along_m)
        return float(x), float(y)

    def along_m(self, point: XY) -> float:
        """How far from the start it comes nearest to a point."""
        return float(np.interp(self.shape.project(shapely.Point(point)), self._in_plane, self._along_m))


class Tracks:
    """Each way is cut into straight segments. The arrays are by segment."""

    def __init__(self, ways: Sequence[OsmWay]) -> None:
        numbers: dict[object, int] = {}
        self._points: list[XY] = []
        self._ends: list[tuple[int, int]] = []
        way_of = []
        for index, way in enumerate(ways):
            for node, point in zip(way.nodes, way.points, strict=True):
                if numbers.setdefault(node, len(numbers)) == len(self._points):
                    self._points.append(to_plane(*point))
            steps = [
                (one, other) for one, other in pairwise(map(numbers.__getitem__, way.nodes)) if one != other
            ]
            self._ends += steps
            way_of += [index] * len(steps)
        self.lines: Floats = np.array(self._points)[np.array(self._ends, int).reshape(-1, 2)]
        """Each segment's two points."""
        lengths_m = np.array([apart_m(self._points[one], self._points[other]) for one, other in self._ends])
        services = np.array([_service(way.tags) for way in ways])[way_of]
        self.is_running, self.is_siding = services == "", services == "siding"
        self.stated_lines = np.array([_stated_lines(way.tags) for way in ways])[way_of]
        self.speed_kmh = np.array([_speed_kmh(way.tags) for way in ways])[way_of]
        self._onward: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        for segment, ((one, other), service) in enumerate(zip(self._ends, services.tolist(), strict=True)):
            cost = float(lengths_m[segment]) * _AVERSION.get(service, _MOST_AVERSION)
            self._onward[one].append((other, segment, cost))
            self._onward[other].append((one, segment, cost))
        self.is_loop = self._joined_at_both_ends() & ~self.is_running & (services != "crossover")
        strokes = self._strokes(way_of)
        self.track_length_m = np.bincount(strokes, lengths_m)[strokes]
        """Of the whole track from points to points, however many ways it is drawn with."""
        shapes = shapely.linestrings(self.lines)
        self.tree = shapely.STRtree(shapes)
        self._running = shapely.STRtree(shapes[self.is_running])
        self._sidings = shapely.STRtree(shapes[self.is_siding])

    def _joined_at_both_ends(self) -> NDArray[np.bool_]:
        """What is left when dead ends are cut back to the running line."""
        kept = np.ones(len(self._ends), bool)
        degree = {node: len(steps) for node, steps in self._onward.items()}
        ends = [node for node, count in degree.items() if count == 1]
        while ends:
            for onward, segment, _ in self._onward[ends.pop()]:
                if kept[segment] and not self.is_running[segment]:
                    kept[segment] = False
                    degree[onward] -= 1
                    ends += [onward] * (degree[onward] == 1)
        return kept

    def _strokes(self, way_of: Sequence[int]) -> NDArray[np.int_]:
        """For each segment, one way of those that continue one another with no points between."""
        leader = list(range(max(way_of, default=0) + 1))

        def lead(way: int) -> int:
            while leader[way] != way:
                leader[way] = way = leader[leader[way]]
            return way

        for steps in self._onward.values():
            sides = [segment for _, segment, _ in steps if self.is_siding[segment]]
            pair = sides if len(sides) == 2 else [segment for _, segment, _ in steps]
            at_points = len(steps) > 2 and any(self.is_running[segment] for _, segment, _ in steps)
            if len(pair) == 2 and not at_points and self.is_running[pair[0]] == self.is_running[pair[1]]:
                leader[lead(way_of[pair[0]])] = lead(way_of[pair[1]])
        return np.array([lead(way) for way in way_of], int)

    def nearest(self, point: XY) -> XY | None:
        """The nearest point of a running line, or of one with sidings if that is not much further off."""
        on_line, on_siding = _nearest(self._running, point), _nearest(self._sidings, point)
        if on_line and on_siding:
            off_m = apart_m(point, on_line)
            if off_m > _IN_DOUBT_M and apart_m(point, on_siding) <= _MUCH_FURTHER * off_m:
                return _nearest(self._running, on_siding)
        return on_line

    def anchor(self, point: XY) -> Anchor:
        near = self.tree.query(shapely.Point(point), "dwithin", _BESIDE_M / scale(point[1]))
        return Anchor(point, frozenset(near.tolist()))

    def trace(self, start: Anchor, goal: Anchor, limit_m: float) -> Trace | None:
        """The shortest way over the tracks, by A*. None where there is none within a length."""
        if shared := start.segments & goal.segments:
            return Trace([start.point, goal.point], sorted(shared))
        points, shrink = self._points, float(min(scale(start.point[1]), scale(goal.point[1]))) * 0.98
        last = self._doors(goal)
        queue = [(cost, cost, node, -1, -1) for node, cost in self._doors(start).items()]
        heapq.heapify(queue)
        came: dict[int, tuple[int, int]] = {}
        while queue and queue[0][0] <= limit_m:
            _, cost, node, before, segment = heapq.heappop(queue)
            if node in came:
                continue
            came[node] = before, segment
            if node < 0:
                steps = []
                while (node := came[node][0]) >= 0:
                    steps.append(node)
                way = [start.point, *(points[node] for node in reversed(steps)), goal.point]
                return Trace(way, [came[node][1] for node in reversed(steps[:-1])])
            if node in last:
                heapq.heappush(queue, (cost + last[node], cost + last[node], -2, node, -1))
            for onward, step, step_cost in self._onward[node]:
                if onward not in came:
                    least = cost + step_cost + math.dist(points[onward], goal.point) * shrink
                    heapq.heappush(queue, (least, cost + step_cost, onward, node, step))
        return None

    def _doors(self, anchor: Anchor) -> dict[int, float]:
        """The nodes by which an anchor is left, and what it costs to get to each."""
        doors: dict[int, float] = {}
        for segment in sorted(anchor.segments, key=lambda segment: bool(self.is_running[segment])):
            for node in self._ends[segment]:
                # A little dearer than the track, so that a way does not cut across to a far node.
                aversion = 1.01 if self.is_running[segment] else _MOST_AVERSION
                doors[node] = apart_m(anchor.point, self._points[node]) * aversion
        return doors


def _nearest(tree: Any, point: XY) -> XY | None:
    place = shapely.Point(point)
    if (index := tree.nearest(place)) is None:
        return None
    x, y = shapely.shortest_line(tree.geometries[index], place).coords[0]
    return x, y


def _service(tags: Mapping[str, str]) -> str:
    """Empty for a running line."""
    service = tags.get("service", "").removeprefix("main").removeprefix("no")
    return service or ("spur" if tags.get("usage") in _NO_TRAINS else "")


def _stated_lines(tags: Mapping[str, str]) -> int:
    """The lines that one way stands for, or belongs to."""
    stated = (tags.get(key, "").replace("double", "2") for key in ("tracks", "passenger_lines"))
    return max((int(count) for count in stated if re.fullmatch("[1-9]", count)), default=1)


def _speed_kmh(tags: Mapping[str, str]) -> float:
    """The highest that is given, or 0."""
    values = ";".join(tags.get(f"maxspeed{way}", "") for way in ("", ":forward", ":backward"))
    found = re.findall(r"(?:^|;) *([0-9]{1,3})(?:\.[0-9]+)? *(mph|km/h|) *(?=;|$)", values)
    return max((int(number) * (_KM_PER_MILE if unit == "mph" else 1) for number, unit in found), default=0)
