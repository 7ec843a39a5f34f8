"""Which stations are neighbours, and how far apart they are."""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

from meetpass_engine.formats.importers.source import Link

Way = tuple[str, ...]
"""Stations in order, each a neighbour of the next."""


class Graph:
    def __init__(self) -> None:
        self.km: dict[str, dict[str, float]] = defaultdict(dict)

    def join(self, one: str, other: str, km: float) -> None:
        self.km[one][other] = self.km[other][one] = km

    def part(self, one: str, other: str) -> None:
        for station, neighbour in ((one, other), (other, one)):
            del self.km[station][neighbour]
            if not self.km[station]:
                del self.km[station]

    def copy(self) -> "Graph":
        copied = Graph()
        copied.km.update((station, dict(steps)) for station, steps in self.km.items() if steps)
        return copied

    def links(self) -> list[Link]:
        return sorted((one, other) for one, steps in self.km.items() for other in steps if one < other)

    def length_km(self, way: Sequence[str]) -> float:
        return sum(self.km[one][other] for one, other in pairwise(way))

    def reach(
        self, origin: str, limit_km: float = math.inf, avoiding: Collection[str] = ()
    ) -> Iterator[tuple[float, Way]]:
        """The shortest way to each station within a distance, nearest first."""
        queue: list[tuple[float, Way]] = [(0.0, (origin,))]
        seen = set(avoiding) - {origin}
        while queue and queue[0][0] <= limit_km:
            km, way = heapq.heappop(queue)
            if way[-1] not in seen:
                seen.add(way[-1])
                yield km, way
                for onward, step_km in self.km.get(way[-1], {}).items():
                    if onward not in seen:
                        heapq.heappush(queue, (km + step_km, (*way, onward)))

    def way(
        self, origin: str, destination: str, limit_km: float = math.inf, avoiding: Collection[str] = ()
    ) -> Way:
        """Empty where there is none."""
        return next((way for _, way in self.reach(origin, limit_km, avoiding) if way[-1] == destination), ())
