"""A train's graph: every way in which it can make its run, as arrays that serve until the run changes.

The graph has a stage for each station and each block, and a route takes one node of each stage:

    outside --+-- A, track 1 --+-- block 1 -- block 2 --+-- B, track 1 --+-- outside
              +-- A, track 2 --+                        +-- B, track 2 --+

It knows nothing of where the train is, or how late. `model.py` puts that on top, as bounds and masks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from meetpass_engine.railway.numbering import OUTSIDE, call_of, is_section
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.railway.timetable import Run
from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.translate.layout import Lane, Layout, Site
from meetpass_engine.translate.paces import Pace

ANOTHERS_TRACK = ""
"""The lane of a train that stands on a track which another holds for it."""


class Step(NamedTuple):
    """What a node means on the railway."""

    place: int
    lane: Lane | None = None
    block: int = 0
    stands: bool | None = None
    """Where stopping takes extra time: whether the train stops at this station, or this block's end."""
    restarts: bool = False
    """It enters this block from such a stop."""
    pace: Pace | None = None
    lines_in: tuple[int, ...] = ()
    """The lines from which it comes to this station, where that matters."""


class Shape(NamedTuple):
    """All that a graph depends on. While this stays equal, the graph serves."""

    run: Run
    span: range
    skipped: frozenset[int]
    waived: frozenset[int]
    guest_places: frozenset[int]
    wrong_line: tuple[int, int] | None
    """A section that the train has entered on the other direction's line, and that line."""
    notices: tuple[object, ...]
    """The restrictions and the closures of single lines on its way, which give it other paces."""


@dataclass(frozen=True, eq=False)
class Graph:
    """The nodes of a run in the kernels' form, and what each means. Times are instants."""

    layout: Layout
    shape: Shape
    nodes: Records
    successors: Records
    uses: Records
    steps: list[Step]
    events: Records
    """For each node, the event that it begins with, or `OUTSIDE` for none."""
    stages: list[range]
    """The nodes of each stage."""
    stage_of: dict[int, int]
    """The stage that each event begins. The exit counts as a departure from the last station."""
    sites: frozenset[Site]

    def nodes_starting(self, event: int) -> range:
        return self.stages[self.stage_of[event]]


def connects(layout: Layout, shape: Shape, before: Step, after: Step) -> bool:
    """Whether a train can go from a node to one of the next stage."""
    if OUTSIDE in (before.place, after.place) or after.lane is None:
        return True
    if before.place == after.place:
        same_pace = before.pace is not None and after.pace is not None and before.pace[:2] == after.pace[:2]
        return same_pace and before.stands in (None, after.restarts)
    leg = layout.leg_after(shape.run, call_of(before.place))
    if is_section(after.place):
        allowed = leg.origin.allows(str(before.lane), leg.destination.id, int(after.lane), "out")
        return bool(before.stands) == after.restarts and (allowed or before.place in shape.waived)
    line = int(before.lane or 0)
    allowed = leg.destination.allows(str(after.lane), leg.origin.id, line, "in")
    return (
        before.stands in (None, after.stands)
        and (not after.lines_in or line in after.lines_in)
        and (allowed or before.place in shape.waived)
    )


def lane_at(calls: Sequence[RevisedCall], place: int) -> Lane | None:
    call = calls[call_of(place)]
    return call.line if is_section(place) else call.track
