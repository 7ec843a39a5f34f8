"""Places coordinates on a run's route. A section is taken to be the straight line between its stations."""

import math
from itertools import pairwise
from typing import NamedTuple

from meetpass_engine.railway.network import Network
from meetpass_engine.railway.timetable import Run

_KM_PER_DEGREE = 111.2
_STATION_RADIUS_KM = 0.3
_CORRIDOR_KM = 3.0


class Fix(NamedTuple):
    place: int
    """2i: at call i. 2i + 1: on the section after it."""
    share: float
    """Of that section behind the train."""
    off_km: float


def distance_km(lat: float, lon: float, other_lat: float, other_lon: float) -> float:
    return math.hypot(*_offset_km(lat, lon, other_lat, other_lon))


def fixes(network: Network, run: Run, lat: float, lon: float) -> list[Fix]:
    """The places of the route nearest to a point: several where it is run twice, none where it is far off."""
    points = [
        (index, _offset_km(lat, lon, station.lat, station.lon))
        for index, station in enumerate(network.by_id[call.station] for call in run.calls)
        if station.lat is not None and station.lon is not None
    ]
    found = [Fix(2 * index, 0.0, math.hypot(*point)) for index, point in points]
    found = [fix for fix in found if fix.off_km <= _STATION_RADIUS_KM] or [
        fix for pair in pairwise(points) if (fix := _between(run, *pair))
    ]
    nearest_km = min((fix.off_km for fix in found), default=0.0)
    return [fix for fix in found if fix.off_km <= nearest_km + 0.01]


def _between(
    run: Run, start: tuple[int, tuple[float, float]], end: tuple[int, tuple[float, float]]
) -> Fix | None:
    """The origin's place between two calls. Stations with no coordinates are spaced by running time."""
    (first, (x, y)), (last, (end_x, end_y)) = start, end
    dx, dy = end_x - x, end_y - y
    length_km = math.hypot(dx, dy)
    share = min(1.0, max(0.0, -(x * dx + y * dy) / length_km**2)) if length_km else 0.0
    off_km = math.hypot(x + share * dx, y + share * dy)
    # Track bends, and the more so the further apart its stations are.
    if off_km > max(_CORRIDOR_KM, length_km / 2):
        return None
    runs_s = [max(1, call.min_run_s) for call in run.calls[first + 1 : last + 1]]
    covered_s = share * sum(runs_s)
    leg = 0
    while leg + 1 < len(runs_s) and covered_s > runs_s[leg]:
        covered_s -= runs_s[leg]
        leg += 1
    return Fix(2 * (first + leg) + 1, min(1.0, covered_s / runs_s[leg]), off_km)


def _offset_km(lat: float, lon: float, other_lat: float, other_lon: float) -> tuple[float, float]:
    east_degrees = (other_lon - lon + 180) % 360 - 180
    east = east_degrees * math.cos(math.radians((lat + other_lat) / 2))
    return east * _KM_PER_DEGREE, (other_lat - lat) * _KM_PER_DEGREE
