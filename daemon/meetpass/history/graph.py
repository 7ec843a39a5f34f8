"""A past day's train graph along one line, as the points that the page draws."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any

from meetpass.history.model import NO_END, Day, Line, Notice, PastRun, Step, midnights
from meetpass.history.pacing import Pace
from meetpass.history.store import DayStore
from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.formats.graph_lines import drawn_shares

Fields = dict[str, Any]


def graph_of(store: DayStore, day: Day, name: str | None, paced: Pace = iter) -> Fields:
    """From midnight until the day's last train is in, with the trains of the days on either side."""
    lines = {line.id: line for line in day.layout.lines}
    if name is not None and name not in lines:
        raise InputError(f"on {day.date} there was no line {name[:100]!r}{suggestion(name[:100], lines)}")
    line = lines[name] if name is not None else day.layout.lines[0]
    drawing = _Drawing(day, line)
    start, midnight = midnights(day.date, day.layout.zone)
    trains = list(drawing.trains(paced(day.runs)))
    end = max((_period(train)[1] for train in trains), default=midnight)
    start = min([start, *(_period(train)[0] for train in trains)])
    earlier = drawing.trains(paced(store.runs_during(day.date - dt.timedelta(1), start, NO_END, paced)))
    trains += (train for train in earlier if _period(train)[1] > start)
    start = max(start, min((_period(train)[0] for train in trains), default=start))
    trains += drawing.trains(paced(store.runs_during(day.date + dt.timedelta(1), 0, end, paced)))
    return {"id": line.id, "name": line.name, "start": start, "end": end, "trains": trains} | drawing.frame()


def _period(train: Fields) -> tuple[int, int]:
    times = [
        point[0] for kind in ("planned", "cancelled", "actual") for path in train[kind] for point in path
    ]
    return min(times), max(times)


class _Drawing:
    def __init__(self, day: Day, line: Line) -> None:
        self._day, self._line = day, line
        self._places = {station: place for place, station in enumerate(line.stations)}
        self._tracks = day.layout.lines_between()

    def frame(self) -> Fields:
        line, layout = self._line, self._day.layout
        return {
            "stations": [
                {"name": layout.name(station), "at": share, "loop": layout.stations[station][1] > 1}
                for station, share in zip(line.stations, drawn_shares(line.distances_km), strict=True)
            ],
            "tracks": [self._tracks[frozenset(leg)] for leg in pairwise(line.stations)],
            "notices": [band for notice in self._day.notices for band in self._bands(notice)],
        }

    def _bands(self, notice: Notice) -> Iterator[Fields]:
        """One for each unbroken part of the line that a notice covers."""
        part = "Line" if len(notice.stations) > 1 else "Track"
        text = notice.state if notice.track is None else f"{part} {notice.track} {notice.state}"
        band = {
            "kind": notice.kind,
            "start": notice.start,
            "end": notice.end,
            "text": text[0].upper() + text[1:],
        }
        for is_drawn, legs in groupby(notice.places, key=lambda leg: self._follows(*leg)):
            if is_drawn:
                places = [self._places[station] for leg in legs for station in leg]
                yield band | {"places": (min(places), max(places))}

    def trains(self, runs: Iterable[PastRun]) -> Iterator[Fields]:
        """A point is a time and a station's place on the line. An actual one also has whether it was
        reported, and how late it was.
        """
        for run in runs:
            if self._places.keys().isdisjoint(call.station for call in run.calls):
                continue
            timetable = [step for step in run.steps() if step.timing.planned is not None]
            timed = ([step for step in part if step.timing.actual is not None] for part in run.workings())
            paths = {
                "planned": [
                    list(map(self._planned, path)) for path in self._paths(timetable, cancelled=False)
                ],
                "cancelled": [
                    list(map(self._planned, path)) for path in self._paths(timetable, cancelled=True)
                ],
                "actual": [list(map(self._actual, path)) for steps in timed for path in self._paths(steps)],
            }
            if any(paths.values()):
                yield {"train": run.train, "date": run.date, "extra": run.is_extra} | paths

    def _paths(self, steps: Sequence[Step], cancelled: bool = False) -> list[list[Step]]:
        """The unbroken stretches along the line that are, or are not, cancelled at either end of each leg."""
        paths: list[list[Step]] = []
        for one, other in pairwise(steps):
            is_cancelled = one.timing.is_cancelled or other.timing.is_cancelled
            if is_cancelled == cancelled and self._follows(one.station, other.station):
                if not (paths and paths[-1][-1] is one):
                    paths.append([one])
                paths[-1].append(other)
        return [path for path in paths if len({step.station for step in path}) > 1]

    def _follows(self, one: str, other: str) -> bool:
        """Whether a step from one station to another keeps to the line."""
        return (
            one in self._places and other in self._places and abs(self._places[one] - self._places[other]) < 2
        )

    def _planned(self, step: Step) -> tuple[int | None, int]:
        return step.timing.planned, self._places[step.station]

    def _actual(self, step: Step) -> tuple[int | None, int, bool, int]:
        planned, actual, is_reported = step.timing[:3]
        return actual, self._places[step.station], is_reported, actual - planned if planned and actual else 0
