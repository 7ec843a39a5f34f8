"""The published orders and tracks that are about to take effect, and so must stand.

A decision is frozen while it is due within `freeze_s`. It thaws once it has slipped to beyond twice that:
a train that is an hour late keeps no claim to go first.
"""

from collections.abc import Iterator, Sequence

from meetpass_engine.live.workspace import Calls, Workspace
from meetpass_engine.railway.timetable import DAY_S, RunKey
from meetpass_engine.translate.assemble import Lag
from meetpass_engine.translate.graph import Graph, Lane, lane_at
from meetpass_engine.translate.holdings import Path
from meetpass_engine.translate.outlook import Outlook, event_time

_Line = tuple[frozenset[str], int | None]


def frozen_events(work: Workspace, outlook: Outlook) -> list[int]:
    calls = work.advice(outlook)
    if calls is None or not work.options.freeze_s:
        return []
    thawed_from = work.leave(outlook.run.key).thawed_from
    return [
        event
        for event, _ in _imminent(work, calls, outlook.events)
        if event < thawed_from and outlook.alone[event] <= _thaws_at(work)
    ]


def frozen_lanes(work: Workspace, outlook: Outlook) -> Iterator[tuple[int, Lane]]:
    """A lane that is closed by then has become impossible."""
    calls = work.advice(outlook) or ()
    for event in frozen_events(work, outlook):
        call = calls[event // 2]
        lane = lane_at(calls, event)
        if lane is None:
            continue
        network = work.network
        where = (
            network.section(call.station, calls[event // 2 + 1].station)
            if event % 2
            else network.by_id[call.station]
        )
        leaves = event_time(calls, event + 1) or work.now
        if not any(
            closed.covers(lane)
            and closed.start < leaves
            and (closed.end is None or closed.end > (event_time(calls, event) or 0))
            for closed in work.notices.closures.get(where, ())
        ):
            yield event, lane


def frozen_orders(work: Workspace, members: Sequence[Outlook]) -> Iterator[Lag]:
    """A train about to enter a line stays ahead of each member that was to follow it there."""
    if not work.options.freeze_s:
        return
    leaders: dict[_Line, list[tuple[int, RunKey, int]]] = {}
    for outlook in members:
        calls = work.advice(outlook) or ()
        for event in frozen_events(work, outlook):
            if line := _line(calls, event):
                leaders.setdefault(line, []).append((event_time(calls, event) or 0, outlook.run.key, event))
    for outlook in members:
        calls = work.advice(outlook) or ()
        for event in outlook.events if calls else ():
            line = _line(calls, event)
            if line is None:
                continue
            time, key = event_time(calls, event) or 0, outlook.run.key
            ahead = leaders.get(line, [])
            if outlook.alone[event] <= _thaws_at(work):
                ahead = ahead + list(_outside_leaders(work, outlook, event, line))
            for leads_at, leader, leading in ahead:
                if leader != key and leads_at < time:
                    yield Lag(leader, leading, key, event, 1)


def first_slipped(work: Workspace, graph: Graph, path: Path) -> int | None:
    """The first frozen event that a path puts off for so long that it thaws."""
    frozen = set(frozen_events(work, graph.outlook))
    steps = ((graph.steps[index], time) for index, time in path[1:]) if frozen else ()
    late = (step.place for step, time in steps if not step.block and time > _thaws_at(work))
    return min(frozen.intersection(late), default=None)


def _thaws_at(work: Workspace) -> int:
    return work.present + 2 * work.options.freeze_s


def _imminent(work: Workspace, calls: Calls, events: range) -> Iterator[tuple[int, int]]:
    for event in events:
        time = event_time(calls, event)
        if time is None or time > work.present + work.options.freeze_s:
            return
        yield event, time


def _line(calls: Calls, event: int) -> _Line | None:
    call = event // 2
    if event % 2 == 0 or call + 1 >= len(calls) or calls[call].line is None:
        return None
    return frozenset((calls[call].station, calls[call + 1].station)), calls[call].line


def _outside_leaders(
    work: Workspace, outlook: Outlook, event: int, line: _Line
) -> Iterator[tuple[int, RunKey, int]]:
    calls = outlook.run.calls
    leg = work.layout.leg(calls[event // 2].station, calls[event // 2 + 1].station)
    entrance = work.layout.in_block(outlook.run.category, leg, line[1], 0).resource
    for holding in work.occupancy.near(entrance, work.now, work.now + DAY_S):
        entry = work.entries[holding.key]
        if holding.place > entry.place:
            due = _imminent(work, entry.train.calls, range(holding.place, holding.place + 1))
            yield from ((time, holding.key, holding.place) for _, time in due)
