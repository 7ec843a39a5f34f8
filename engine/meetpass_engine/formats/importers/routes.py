"""Finds which stations are neighbours, and gives each trip every station on its way."""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, chain, combinations, pairwise
from statistics import median, median_low

from meetpass_engine.formats.importers.source import Link, Source, Stop, Tolerance, Trip, link

_KM_PER_S = 80 / 3600
"""Stands in for distance where a station has no coordinates."""
_DETOUR = 1.45
"""A way through other stations that is at most this much longer than the direct one is the same line."""
_WINDING_DETOUR = 5.0
"""The same, where some train takes that way in a like time: a line may wind round a fjord or a mountain."""
_ON_THE_WAY = 1.08
_FASTEST_SHARE = 0.7
"""Of a running time that is estimated by distance alone."""


class Graph:
    def __init__(self) -> None:
        self.km: dict[str, dict[str, float]] = defaultdict(dict)

    def join(self, one: str, other: str, km: float) -> None:
        self.km[one][other] = self.km[other][one] = km

    def reach(
        self, origin: str, limit_km: float = math.inf, avoiding: Collection[str] = ()
    ) -> Iterator[tuple[float, tuple[str, ...]]]:
        """The shortest way to each station within a distance, nearest first."""
        queue: list[tuple[float, tuple[str, ...]]] = [(0.0, (origin,))]
        seen = set(avoiding) - {origin}
        while queue and queue[0][0] <= limit_km:
            km, way = heapq.heappop(queue)
            if way[-1] not in seen:
                seen.add(way[-1])
                yield km, way
                for onward, step_km in self.km[way[-1]].items():
                    if onward not in seen:
                        heapq.heappush(queue, (km + step_km, (*way, onward)))

    def way(
        self, origin: str, destination: str, limit_km: float = math.inf, avoiding: Collection[str] = ()
    ) -> tuple[str, ...]:
        """Empty where there is none."""
        return next((way for _, way in self.reach(origin, limit_km, avoiding) if way[-1] == destination), ())


def routed(source: Source) -> tuple[list[Trip], Graph]:
    """The trips with the stations that they skip, and a time for each."""
    hops = _Hops(source)
    graph, ways = hops.lay_out()
    trips = []
    for trip in source.trips:
        stops = [trip.stops[0]]
        for before, stop in pairwise(trip.stops):
            way = ways[link(before.station, stop.station)]
            stops += [*map(Stop, way[1:-1] if way[0] == before.station else way[-2:0:-1]), stop]
        trips.append(replace(trip, stops=tuple(stops)))
    return timed(trips, graph, source.tolerance), graph


def timed(trips: Sequence[Trip], graph: Graph, tolerance: Tolerance) -> list[Trip]:
    """Spreads untimed stops by distance between the timed ones, and says how far each time may be off."""
    legs = {trip: [(leg, _shares_s(leg, graph)) for leg in _legs(trip.stops)] for trip in trips}
    runs_s: dict[Link, list[int]] = defaultdict(list)
    for leg, shares_s in chain.from_iterable(legs.values()):
        for (stop, onward), share_s in zip(pairwise(leg), shares_s, strict=True):
            runs_s[link(stop.station, onward.station)].append(share_s)
    usual_s = {section: median_low(runs) for section, runs in runs_s.items()}
    return [
        replace(
            trip,
            stops=(
                trip.stops[0],
                *(stop for leg in legs[trip] for stop in _spread(*leg, usual_s, tolerance)),
            ),
        )
        for trip in trips
    ]


def _legs(stops: Sequence[Stop]) -> Iterator[Sequence[Stop]]:
    """From each known time to the next. A corridor's ends count as known, though they may be estimates."""
    known = [index for index, stop in enumerate(stops) if stop.timed or index in (0, len(stops) - 1)]
    return (stops[first : last + 1] for first, last in pairwise(known))


def _shares_s(leg: Sequence[Stop], graph: Graph) -> list[int]:
    run_s = leg[-1].arrival_s - leg[0].departure_s
    if len(leg) == 2:
        return [run_s]
    marks_km = list(accumulate((graph.km[a.station][b.station] for a, b in pairwise(leg)), initial=0.0))
    return [after - before for before, after in pairwise(round(run_s * km / marks_km[-1]) for km in marks_km)]


def _spread(
    leg: Sequence[Stop], shares_s: Sequence[int], usual_s: Mapping[Link, int], tolerance: Tolerance
) -> Iterator[Stop]:
    """The stops after the first."""
    first, last = leg[0], leg[-1]
    rounding_s = min(tolerance.most_s, int(sum(shares_s) * tolerance.share))
    fastest_s = [shares_s[0] - rounding_s]
    if len(leg) > 2 or not (first.timed and last.timed):
        # A train that takes much longer than the others is likely to be standing somewhere on the way.
        usual = (usual_s[link(stop.station, onward.station)] for stop, onward in pairwise(leg))
        fastest_s = [math.ceil(min(pair) * _FASTEST_SHARE) for pair in zip(shares_s, usual, strict=True)]
    time_s, early_s = first.departure_s, 0 if first.timed else first.early_s
    late_s = last.late_s + sum(shares_s) - sum(fastest_s)
    for stop, share_s, least_s in zip(leg[1:-1], shares_s, fastest_s, strict=False):
        time_s, early_s, late_s = time_s + share_s, early_s + share_s - least_s, late_s - share_s + least_s
        yield stop._replace(
            arrival_s=time_s, departure_s=time_s, early_s=early_s, late_s=late_s, fastest_s=least_s
        )
    yield last._replace(early_s=rounding_s if last.timed else last.early_s, fastest_s=fastest_s[-1])


class _Hops:
    """Every pair of stations at which some trip calls one after the other."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._patterns = {tuple(stop.station for stop in trip.stops): trip for trip in source.trips}
        runs_s: dict[Link, list[float]] = defaultdict(list)
        self._beside: dict[Link, set[str]] = defaultdict(set)
        self._served: dict[str, set[tuple[str, ...]]] = defaultdict(set)
        for stations, trip in self._patterns.items():
            for index, run_s in enumerate(_runs_s(trip.stops)):
                hop = link(*stations[index : index + 2])
                runs_s[hop].append(run_s)
                self._beside[hop].update(set(stations[max(0, index - 1) : index + 3]) - set(hop))
            for station in stations:
                self._served[station].add(stations)
        self._run_s = {hop: median(runs) for hop, runs in runs_s.items()}
        self._km = {hop: self._direct_km(*hop) or max(30, s) * _KM_PER_S for hop, s in self._run_s.items()}

    def lay_out(self) -> tuple[Graph, Mapping[Link, tuple[str, ...]]]:
        """The sections, and the way that each hop takes over them."""
        for _ in range(5):
            graph, ways = self._shortest_first()
            if self._source.lists_passes or not (missing := dict(self._interleaved(graph))):
                break
            self._km |= missing
        used = Graph()
        for hop in self._run_s:
            for one, other in pairwise(ways[hop]):
                used.join(one, other, graph.km[one][other])
        return used, ways

    def _direct_km(self, one: str, other: str) -> float | None:
        km = self._source.sites[one].distance_km(self._source.sites[other])
        return None if km is None else max(km, 0.05)

    def _shortest_first(self) -> tuple[Graph, dict[Link, tuple[str, ...]]]:
        """A hop becomes a section only where the shorter ones offer it no way."""
        graph, ways = Graph(), {}
        for hop in sorted(self._km, key=lambda hop: (self._km[hop], hop)):
            way = () if self._source.lists_passes else self._existing_way(graph, hop)
            if not way:
                graph.join(*hop, self._km[hop])
            ways[hop] = way or hop
        return graph, ways

    def _existing_way(self, graph: Graph, hop: Link) -> tuple[str, ...]:
        # A way through the stop before or after would have the train double back.
        avoiding = self._beside[hop]
        detour = _DETOUR if self._direct_km(*hop) else _ON_THE_WAY
        if way := graph.way(*hop, self._km[hop] * detour, avoiding):
            return way
        return graph.way(*hop, self._km[hop] * _WINDING_DETOUR, avoiding) if self._is_skip(hop) else ()

    def _is_skip(self, hop: Link) -> bool:
        """Whether some trip runs between the two with other stops on the way, in a like time."""
        for stations in self._served[hop[0]] & self._served[hop[1]]:
            first, last = sorted(map(stations.index, hop))
            taken_s = sum(_runs_s(self._patterns[stations].stops)[first:last])
            if last - first > 1 and taken_s <= self._run_s.get(hop, 0) * 2 + 120:
                return True
        return False

    def _interleaved(self, graph: Graph) -> Iterator[tuple[Link, float]]:
        """Sections that no trip shows, where some call at A, B, D and others at A, C, D on one line."""
        for fork, steps_km in list(graph.km.items()):
            for near, far in combinations(sorted(steps_km, key=steps_km.__getitem__), 2):
                km = self._direct_km(near, far)
                if (
                    km
                    and link(near, far) not in self._km
                    and steps_km[near] + km <= steps_km[far] * _ON_THE_WAY
                ):
                    rejoining = graph.way(near, far, 4 * steps_km[far] + 20, {fork})
                    # Trains that call at both show that they lie on two lines, as on a ring.
                    if rejoining and not self._served[near] & self._served[far]:
                        yield link(near, far), km


def _runs_s(stops: Sequence[Stop]) -> list[float]:
    """From each stop to the next, with even shares around those that have no time."""
    known = [index for index, stop in enumerate(stops) if stop.timed]
    return [
        (stops[last].arrival_s - stops[first].departure_s) / (last - first)
        for first, last in pairwise(known)
        for _ in range(first, last)
    ]
