"""Draws a revised timetable as a train graph: time across, distance down."""

import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, pairwise
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from meetpass_engine.formats.graph_lines import GraphLine
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import RevisedCall, RevisedTrain, Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import local

MAX_PANELS = 6

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#333333")
_GREY, _CLOSED = "#8a8a8a", "#d62728"
_PAST_S = 1800
_LATE_S = 60
_LEAST_SHARE = 0.02
"""A train that runs over no more of a line than this would only be a blot on it."""
_LABEL_INCHES = 0.13
_TICK_STEPS_S = (300, 600, 900, 1800, 3600, 7200, 14_400, 21_600)
# Text stays text, in the SVG and against the "$...$" of formulas, and the same plan gives the same file.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "meetpass", "text.parse_math": False, "font.size": 8}

_Point = tuple[float, float]


def train_graph(
    situation: Situation, revision: Revision, lines: Sequence[GraphLine], kind: Literal["svg", "png"]
) -> bytes:
    """A panel for each of the first `MAX_PANELS` lines that has trains."""
    used = [line for line in lines if any(any(_paths(train, line)) for train in revision.trains.values())]
    lines = used or lines[:1]
    shown = lines[:MAX_PANELS]
    start, end = _period(revision, shown)
    heights = [min(12.0, max(3.5, 0.22 * len(line.stations))) for line in shown]
    categories = sorted({train.run.category for train in revision.trains.values()})
    colours = dict(zip(categories, cycle(_COLOURS)))
    network, data = situation.railway.network, io.BytesIO()
    # A name in a script that the font lacks is no reason to print a warning for each letter.
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
        width = min(24.0, max(11.0, 3 + 2 * (end - start) / 3600))
        figure = Figure((width, sum(heights) + 0.6 * len(shown) + 0.5), layout="constrained")
        panels = figure.subplots(len(shown), squeeze=False, height_ratios=heights)[:, 0]
        for axes, line, height in zip(panels, shown, heights, strict=True):
            _draw_frame(axes, network, line, (start, end), height)
            _draw_closures(axes, situation, line, end)
            _draw_trains(axes, revision, line, colours, (start, end))
        zone = network.timezone
        title = f"Plan of {local(revision.generated_at, zone):%Y-%m-%d %H:%M} ({zone.key})"
        more = f": the first {len(shown)} of {len(lines)} lines" if len(lines) > len(shown) else ""
        figure.suptitle(title + more, fontsize=11)
        _draw_legend(figure, colours, bool(situation.closures))
        figure.savefig(data, format=kind, dpi=110, metadata={"Date": None} if kind == "svg" else None)
    return data.getvalue()


def _paths(train: RevisedTrain, line: GraphLine, planned: bool = False) -> Iterator[list[_Point]]:
    """Each unbroken run of the train along the line, as instants and distances."""
    places = {station: place for place, station in enumerate(line.stations)}
    stretches: list[list[RevisedCall]] = []
    for here, there in pairwise(train.calls):
        if _is_leg(places, here.station, there.station) and (
            planned or None not in (here.departure, there.arrival)
        ):
            if not (stretches and stretches[-1][-1] is here):
                stretches.append([here])
            stretches[-1].append(there)
    for stretch in stretches:
        path = [
            (float(instant), line.distances_km[places[call.station]])
            for call in stretch
            for instant in (
                (call.planned_arrival, call.planned_departure) if planned else (call.arrival, call.departure)
            )
            if instant is not None
        ]
        distances_km = [distance for _, distance in path]
        if max(distances_km) - min(distances_km) > line.distances_km[-1] * _LEAST_SHARE:
            yield path


def _is_leg(places: Mapping[str, int], one: str, other: str) -> bool:
    """Whether the section between two stations is on the line. One that cuts across it is not."""
    return one in places and other in places and abs(places[one] - places[other]) == 1


def _period(revision: Revision, lines: Sequence[GraphLine]) -> tuple[int, int]:
    """From a little before now until the trains that start last are on their way."""
    now = revision.generated_at
    paths = [path for line in lines for train in revision.trains.values() for path in _paths(train, line)]
    start = max(now - _PAST_S, min((min(now, path[0][0]) for path in paths), default=now))
    last_start = max((train.run.start for train in revision.trains.values()), default=now)
    end = min(max((path[-1][0] for path in paths), default=now), max(now, last_start) + 4 * 3600)
    return int(start) - 240, int(max(end, now + 1800)) + 480


def _draw_frame(
    axes: Axes, network: Network, line: GraphLine, period: tuple[int, int], inches: float
) -> None:
    start, end = period
    length_km = line.distances_km[-1]
    axes.set_title(line.name, loc="left", fontweight="bold", pad=8)
    axes.set(xlim=period, ylim=(length_km * 1.04, -length_km * 0.04))
    step_s = next((step for step in _TICK_STEPS_S if (end - start) / step <= 16), 43_200)
    offset = local(start, network.timezone).utcoffset()
    ticks = range(
        start - (start + int(offset.total_seconds() if offset else 0)) % step_s + step_s, end, step_s
    )
    axes.set_xticks(ticks, [f"{local(tick, network.timezone):%H:%M}" for tick in ticks])
    axes.grid(axis="x", color="#e8e8e8", linewidth=0.6)
    stations = {km: network.by_id[name] for name, km in zip(line.stations, line.distances_km, strict=True)}
    labelled: list[float] = []
    # Where names would overlap, the ends and the largest stations keep theirs.
    for km in sorted(stations, key=lambda km: (0 < km < length_km, -len(stations[km].tracks))):
        axes.axhline(
            km,
            color="#cfcfcf",
            linewidth=0.6,
            linestyle="-" if len(stations[km].tracks) > 1 else ":",
            zorder=1,
        )
        if all(abs(km - other) >= length_km * _LABEL_INCHES / inches for other in labelled):
            labelled.append(km)
    axes.set_yticks(labelled, [stations[km].title[:32] for km in labelled])
    for (top, one), (bottom, other) in pairwise(stations.items()):
        if network.neighbours[one.id][other.id].tracks > 1:
            axes.axhspan(top, bottom, color="#f1f4f8", linewidth=0, zorder=0)


def _draw_closures(axes: Axes, situation: Situation, line: GraphLine, end: int) -> None:
    km = dict(zip(line.stations, line.distances_km, strict=True))
    places = {station: place for place, station in enumerate(line.stations)}
    margin_km = line.distances_km[-1] * 0.008
    for closure in situation.closures.values():
        place = closure.place
        if place and (_is_leg(places, place.station, place.to) if place.to else place.station in km):
            top, bottom = sorted((km[place.station], km[place.to or place.station]))
            if place.to is None:
                top, bottom = top - margin_km, bottom + margin_km
            duration_s = max(0, (end if closure.end is None else closure.end) - closure.start)
            axes.add_patch(
                Rectangle((closure.start, top), duration_s, bottom - top, color=_CLOSED, alpha=0.18)
            )


def _draw_trains(
    axes: Axes, revision: Revision, line: GraphLine, colours: Mapping[str, str], period: tuple[int, int]
) -> None:
    axes.axvline(revision.generated_at, color="black", linewidth=0.8)
    for train in revision.trains.values():
        colour, paths = colours[train.run.category], list(_paths(train, line))
        if (planned := list(_paths(train, line, planned=True))) != paths:
            axes.add_collection(LineCollection(planned, colors=_GREY, linewidths=0.8, linestyles="--"))
        axes.add_collection(LineCollection(paths, colors=colour, linewidths=1.4, zorder=3))
        for path in paths:
            runs = [
                (a, b) for a, b in pairwise(path) if a[1] != b[1] and period[0] < a[0] and b[0] < period[1]
            ]
            if runs:
                # Along the train's longest run, which leaves the most room.
                (x, y), (end_x, end_y) = max(runs, key=lambda run: abs(run[1][1] - run[0][1]))
                axes.text(
                    x + (end_x - x) * 0.3,
                    y + (end_y - y) * 0.3,
                    _label(train),
                    color=colour,
                    fontsize=7,
                    rotation=math.degrees(math.atan2(end_y - y, end_x - x)),
                    rotation_mode="anchor",
                    transform_rotates_text=True,
                    horizontalalignment="center",
                    verticalalignment="bottom",
                    clip_on=True,
                    in_layout=False,
                )


def _label(train: RevisedTrain) -> str:
    last = train.calls[-1]
    late_s = last.arrival - last.planned_arrival if last.arrival and last.planned_arrival else 0
    return train.key.train[:24] + (f" +{round(late_s / 60)}" if late_s >= _LATE_S else "")


def _draw_legend(figure: Figure, colours: Mapping[str, str], closures: bool) -> None:
    named = colours if len(colours) <= len(_COLOURS) else {}
    entries = [(Line2D([], [], color=colour), name or "train") for name, colour in named.items()]
    handles = [
        *entries,
        (Line2D([], [], color=_GREY, linestyle="--"), "timetable, where it differs"),
        (Patch(color="#e3e8f0"), "double track"),
        *([(Patch(color=_CLOSED, alpha=0.18), "closed")] if closures else []),
    ]
    figure.legend(*zip(*handles, strict=True), loc="outside lower center", ncols=len(handles), frameon=False)
