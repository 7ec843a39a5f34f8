"""From a train's past and its planned path to the calls of the revised timetable."""

from collections.abc import Sequence

from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import Basis, RevisedCall
from meetpass_engine.translate.graph import OUTSIDE, Graph, Stand
from meetpass_engine.translate.holdings import Path, appears_as_it_leaves
from meetpass_engine.translate.notices import UNFORESEEN_S
from meetpass_engine.translate.outlook import Outlook, Past

_UNKNOWN: tuple[None, Basis] = (None, "forecast")


def reported_track(network: Network, facts: RunFacts, call: int) -> str | None:
    """The track named in a report of the call, if the station has it."""
    tracks = network.by_id[facts.run.calls[call].station].tracks
    for event in (2 * call + 1, 2 * call):
        report = facts.reported.get(event)
        if report and any(track.id == report.track for track in tracks):
            return report.track
    return None


def past_calls(
    network: Network,
    facts: RunFacts,
    outlook: Outlook | None,
    stand: Stand | None,
    published: Sequence[RevisedCall] | None,
    now: int,
) -> list[RevisedCall]:
    """The calls with what has happened, and no forecast. A cancelled run has no outlook."""
    run, span = facts.run, facts.span
    past = (
        outlook.past if outlook else {n: Past(report.time, "actual") for n, report in facts.reported.items()}
    )
    place = outlook.place if outlook else OUTSIDE
    calls = []
    for index, call in enumerate(run.calls):
        arrival, departure = past.get(2 * index, _UNKNOWN), past.get(2 * index + 1, _UNKNOWN)
        if (
            outlook
            and 2 * index == outlook.first
            and not outlook.has_first_arrival
            and arrival[1] == "estimated"
        ):
            arrival = _UNKNOWN
        before = published[index] if published else None
        track, line = None, None
        entries: tuple[int, ...] = ()
        if 2 * index <= place and index in span:
            track = reported_track(network, facts, index) or (before.track if before else None) or call.track
        if 2 * index < place and index + 1 in span:
            lines = network.neighbours[call.station][run.calls[index + 1].station].lines_from(call.station)
            line = (before.line if before else None) or (lines[0] if len(lines) == 1 else None)
        if stand and place == 2 * index:
            track = str(stand.lane)
        elif stand and place == 2 * index + 1:
            line, entries = int(stand.lane), _entered(outlook, stand.block, before, now)
        skipped = index in facts.skipped
        calls.append(
            RevisedCall(
                call.station,
                track,
                arrival[0],
                departure[0],
                call.arrival,
                call.departure,
                "pass" if skipped else call.stop,
                arrival[1],
                departure[1],
                skipped or index not in span,
                line,
                entries,
            )
        )
    return calls


def with_forecast(
    calls: Sequence[RevisedCall], graph: Graph, path: Path, blocks: Sequence[int], now: int
) -> list[RevisedCall]:
    """The past calls, continued along a path up to any endless closure. `blocks` is by section."""
    revised = list(calls)
    for index, time in path[1:]:
        step = graph.steps[index]
        if time - now >= UNFORESEEN_S or step.place == OUTSIDE:
            break
        call = revised[step.place // 2]
        if step.place % 2 == 0:
            call = call._replace(
                track=str(step.lane), arrival=None if appears_as_it_leaves(graph, index) else time
            )
        elif step.block == 0:
            call = call._replace(departure=time, line=None if step.lane is None else int(step.lane))
        elif step.block < blocks[step.place // 2]:
            call = call._replace(block_entries=(*call.block_entries, time))
        revised[step.place // 2] = call
    return revised


def _entered(outlook: Outlook | None, block: int, before: RevisedCall | None, now: int) -> tuple[int, ...]:
    """When the train entered the blocks up to its present one: as published, or else as it departed."""
    departed = min(now, outlook.past[outlook.place].time) if outlook else now
    entries = before.block_entries[:block] if before else ()
    fits = len(entries) == block and all(departed <= time <= now for time in entries)
    return entries if fits else (departed,) * block
