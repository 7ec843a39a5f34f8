"""Finds which stations are neighbours, and gives each trip every station on its way."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations, pairwise
from statistics import median

from meetpass_engine.formats.importers.coordinates import misplaced
from meetpass_engine.formats.importers.draft import Draft, Fact, Known, passing
from meetpass_engine.formats.importers.graph import Graph
from meetpass_engine.formats.importers.source import Link, Source, Stop, counted, examples, link
from meetpass_engine.formats.importers.stop_order import in_running_order

_KM_PER_S = 80 / 3600
"""Stands in for distance where a station has no coordinates."""
_DETOUR = 1.45
"""A way through other stations that is at most this much longer than the direct one is the same line."""
_WINDING_DETOUR = 5.0
"""The same, where some train takes that way in a like time: a line may wind round a fjord or a mountain."""
_ON_THE_WAY = 1.08
_STRAIGHT = 1.2
"""A way that is this straight is the same line even if the train then turns back along it."""


def routed(source: Source) -> Draft:
    """The trips with the stations that they skip, which have no time yet."""
    sites, known, notes = dict(source.sites), Known(), []
    for name, (site, speed_kmh) in misplaced(source.trips, sites).items():
        cause = f"trains would run at {speed_kmh:,.0f} km/h to reach {sites[name].lat}, {sites[name].lon}"
        remedy = "left out" if site.lat is None else "taken from its neighbours"
        notes.append(f"The coordinates of {name} cannot be right, and were {remedy}: {cause}")
        sites[name], known.moved[name] = site, Fact(None, "inferred", cause)
    graph, ways = _Hops(replace(source, sites=sites)).lay_out()
    trips = [passing(trip, ways) for trip in source.trips]
    if not source.lists_passes:
        listed, trips = trips, [in_running_order(trip, graph) for trip in trips]
        if mended := [new.id for old, new in zip(listed, trips, strict=True) if old is not new]:
            notes.append(
                f"Put the stops of {counted(len(mended), 'trip')} in running order: {examples(mended)}"
            )
    return Draft(trips, graph, sites, known, notes)


class _Hops:
    """Every pair of stations at which some trip calls one after the other."""

    def __init__(self, source: Source) -> None:
        self._source = source
        trips = {tuple(stop.station for stop in trip.stops): trip for trip in source.trips}
        self._patterns = {stations: _runs_s(trip.stops) for stations, trip in trips.items()}
        """The running times of each list of stations."""
        self._is_skip = cache(self._is_skipped)
        runs_s: dict[Link, list[float]] = defaultdict(list)
        self._beside: dict[Link, Counter[str]] = defaultdict(Counter)
        self._served: dict[str, set[tuple[str, ...]]] = defaultdict(set)
        for stations, pattern_s in self._patterns.items():
            for index, run_s in enumerate(pattern_s):
                hop = link(*stations[index : index + 2])
                runs_s[hop].append(run_s)
                self._beside[hop].update(set(stations[max(0, index - 1) : index + 3]) - set(hop))
            for station in stations:
                self._served[station].add(stations)
        self._outside: dict[Link, set[str]] = defaultdict(set)
        """Stations that most trips have before or after a hop, so that its way cannot lead through them."""
        self._outvoted: set[Link] = set()
        """Hops that are next to a station which most trips have between the two."""
        for hop, beside in self._beside.items():
            both = self._served[hop[0]] & self._served[hop[1]]
            spans = [
                stations[min(ends) : max(ends)] for stations in both for ends in [[*map(stations.index, hop)]]
            ]
            for name, patterns in beside.items():
                between = sum(name in span for span in spans)
                if between > patterns:
                    self._outvoted.add(hop)
                elif between < patterns and 2 * patterns > len(runs_s[hop]):
                    self._outside[hop].add(name)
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
        for hop in sorted(self._km, key=lambda hop: (hop in self._outvoted, self._km[hop], hop)):
            way = () if self._source.lists_passes else self._existing_way(graph, hop)
            if not way:
                graph.join(*hop, self._km[hop])
            ways[hop] = way or hop
        return graph, ways

    def _existing_way(self, graph: Graph, hop: Link) -> tuple[str, ...]:
        # A way through the stop before or after would have the train double back.
        avoiding = self._outside[hop]
        detour = _DETOUR if self._direct_km(*hop) else _ON_THE_WAY
        if way := graph.way(*hop, self._km[hop] * detour, avoiding):
            return way
        if avoiding and (way := graph.way(*hop, self._km[hop] * min(detour, _STRAIGHT))):
            return way
        winds = hop in self._outvoted or self._is_skip(hop)
        return graph.way(*hop, self._km[hop] * _WINDING_DETOUR, avoiding) if winds else ()

    def _is_skipped(self, hop: Link) -> bool:
        """Whether some trip runs between the two with other stops on the way, in a like time."""
        for stations in self._served[hop[0]] & self._served[hop[1]]:
            first, last = sorted(map(stations.index, hop))
            taken_s = sum(self._patterns[stations][first:last])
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
