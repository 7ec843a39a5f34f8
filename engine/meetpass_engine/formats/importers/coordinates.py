"""Finds the stations whose coordinates cannot be right, because no train could run there in the time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from statistics import median

from meetpass_engine.formats.importers.source import Link, Site, Trip, link

_TOP_KMH = 400
_SUSPECT_KMH = 130
_SUSPECT_FACTOR = 2.5
"""Of the feed's usual speed. Such a speed is a fault only on the way to a station far off its line."""
_ROUNDING_S = 60


def misplaced(trips: Sequence[Trip], sites: Mapping[str, Site]) -> dict[str, tuple[Site, float]]:
    """For each such station, where its neighbours put it (if they do), and the speed that it would take."""
    patterns = {tuple(stop.station for stop in trip.stops): trip for trip in trips}.values()
    runs_s: dict[Link, list[int]] = defaultdict(list)
    between: dict[str, list[tuple[int, str, str, float]]] = defaultdict(list)
    for trip in patterns:
        stops = [stop for stop in trip.stops if stop.timed]
        for stop, onward in pairwise(stops):
            runs_s[link(stop.station, onward.station)].append(onward.arrival_s - stop.departure_s)
        for before, stop, after in zip(stops, stops[1:], stops[2:], strict=False):
            in_s, out_s = stop.arrival_s - before.departure_s, after.arrival_s - stop.departure_s
            if before.station != after.station and in_s + out_s:
                between[stop.station].append(
                    (in_s + out_s, before.station, after.station, in_s / (in_s + out_s))
                )
    speeds: dict[str, dict[str, float]] = defaultdict(dict)
    for (one, other), runs in runs_s.items():
        # A run of no time at all is a time that was never filled in.
        if one != other and max(runs) and (km := sites[one].distance_km(sites[other])) is not None:
            speeds[one][other] = speeds[other][one] = 3600 * km / (max(runs) + _ROUNDING_S)
    found: dict[str, tuple[Site, float]] = {}
    suspects = dict(_suspects(speeds, between, {hop: len(runs) for hop, runs in runs_s.items()}, sites))
    for name, speed_kmh in suspects.items():
        site = sites[name]._replace(lat=None, lon=None)
        for _, one, other, share in sorted(between[name]):
            if suspects.keys().isdisjoint((one, other)) and sites[one].distance_km(sites[other]) is not None:
                lat, lon = sites[one].towards(sites[other], share)
                site = site._replace(lat=lat, lon=lon)
                break
        found[name] = site, speed_kmh
    return found


def _suspects(
    speeds: dict[str, dict[str, float]],
    between: Mapping[str, Sequence[tuple[int, str, str, float]]],
    patterns: Mapping[Link, int],
    sites: Mapping[str, Site],
) -> Iterator[tuple[str, float]]:
    """The worst first, since taking it away clears its neighbours."""
    usual_kmh = median([speed for hops in speeds.values() for speed in hops.values()] or [0])
    suspect_kmh = min(_TOP_KMH, max(_SUSPECT_KMH, _SUSPECT_FACTOR * usual_kmh))

    def is_far_off(name: str) -> bool:
        _, one, other, _ = min(between.get(name) or [(0, name, name, 0)])
        detour_km = sum(sites[name].distance_km(sites[end]) or 0 for end in (one, other))
        is_fast = min(speeds[name].get(end, 0) for end in (one, other)) > suspect_kmh
        return is_fast and detour_km > 2 * (sites[one].distance_km(sites[other]) or detour_km)

    def blame(name: str) -> tuple[float, int]:
        limit_kmh = suspect_kmh if is_far_off(name) else _TOP_KMH
        runs = [(patterns[link(name, other)], speed > limit_kmh) for other, speed in speeds[name].items()]
        too_fast = sum(count for count, is_too_fast in runs if is_too_fast)
        return too_fast / max(1, sum(count for count, _ in runs)), too_fast

    fast = sorted(name for name, hops in speeds.items() if max(hops.values()) > suspect_kmh)
    # One impossible run among many possible ones is a fault of its times, not of the place.
    while fast and blame(worst := max(fast, key=lambda name: (blame(name), is_far_off(name))))[0] > 0.5:
        fast.remove(worst)
        yield worst, max(speeds[worst].values())
        for neighbour in speeds[worst]:
            del speeds[neighbour][worst]
