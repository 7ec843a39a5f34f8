"""The lines along which the desk draws its graphs, and what the page needs to know of the railway."""

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from weakref import WeakKeyDictionary

import orjson

from meetpass.payloads import station_name
from meetpass.payloads.encoding import Fields
from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.formats.graph_lines import GraphLine, drawn_shares, line_group, lines_with_overviews
from meetpass_engine.railway.objectives import OBJECTIVES
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import RevisedTrain
from meetpass_engine.railway.timetable import Run


class Line:
    def __init__(self, course: GraphLine) -> None:
        self.course = course
        self._legs = {*pairwise(course.stations), *pairwise(reversed(course.stations))}
        self._shared: WeakKeyDictionary[Run, int] = WeakKeyDictionary()

    def sections_used(self, run: Run) -> int:
        if (count := self._shared.get(run)) is None:
            legs = pairwise(call.station for call in run.calls)
            count = self._shared[run] = sum(leg in self._legs for leg in legs)
        return count

    def trains(self, trains: Iterable[RevisedTrain]) -> list[RevisedTrain]:
        return [train for train in trains if self.sections_used(train.run)]


class Lines:
    """Made once for each railway. That takes a while on a national one, so it is done off the event loop."""

    def __init__(self, railway: Railway) -> None:
        self.railway = railway
        first = railway.network.stations[0].id
        courses = lines_with_overviews(railway) or [GraphLine(first, (first,), (0.0,), f"{first}-{first}")]
        self._by_id = {course.id: Line(course) for course in courses}
        self.description = orjson.dumps(self._describe())

    def line(self, name: str | None) -> Line:
        """By default, that of the first district, or else the busiest."""
        if name is None:
            return next(iter(self._by_id.values()))
        if name not in self._by_id:
            raise InputError(f"unknown line {name[:100]!r}{suggestion(name[:100], self._by_id)}")
        return self._by_id[name]

    def best_for(self, run: Run, preferred: str | None) -> str:
        """The preferred line if the run uses it at all, and else the one that it uses most."""
        if preferred is not None and self.line(preferred).sections_used(run):
            return preferred
        detailed = (line for line in self._by_id.values() if not line.course.is_overview)
        return max(detailed, key=lambda line: line.sections_used(run)).course.id

    def _describe(self) -> Fields:
        network = self.railway.network
        importance: Counter[str] = Counter()
        for train in self.railway.trains:
            stops = [call.station for call in train.calls if call.stop == "passenger"]
            importance.update([*stops, train.calls[0].station, train.calls[-1].station])
        stations = [
            {"id": one.id, "name": one.name or one.id, "tracks": [track.id for track in one.tracks]}
            for one in network.stations
        ]
        lines = [self._describe_line(name, line.course, importance) for name, line in self._by_id.items()]
        return {"stations": stations, "lines": lines, "objectives": OBJECTIVES}

    def _describe_line(self, name: str, course: GraphLine, importance: Counter[str]) -> Fields:
        network = self.railway.network
        ends, top = (course.stations[0], course.stations[-1]), max(importance.values(), default=0) + 1
        stations = [
            {
                "id": station,
                "name": station_name(network, station),
                "at": share,
                "loop": len(network.by_id[station].tracks) > 1,
                "rank": top if station in ends else importance[station],
            }
            for station, share in zip(course.stations, drawn_shares(course.distances_km), strict=True)
        ]
        tracks = [network.section(*leg).tracks for leg in pairwise(course.stations)]
        group = line_group(network, course)
        return {"id": name, "name": course.name, "group": group, "stations": stations, "tracks": tracks}
