"""A run as its timetable has it, in the form of a revised train."""

from collections.abc import Iterator
from typing import NamedTuple

from meetpass_engine.railway.network import Network
from meetpass_engine.railway.pairing import pairings, shared_tracks, sharers
from meetpass_engine.railway.revision import Occupation, RevisedCall, RevisedTrain
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Run


class Stay(NamedTuple):
    """A call at which a train shares a track with others. The first to come holds it for all."""

    call: int
    tracks: frozenset[str]
    held_s: int | None
    """For how long it holds the track. None if another does."""


def stays(calm: Situation, run: Run) -> Iterator[Stay]:
    """`calm` has had no news."""
    calls = {one.giver_call if one.giver.key == run.key else one.taker_call for one in pairings(calm, run)}
    for call in sorted(calls):
        if group := sharers(calm, run, call):
            sides = (
                side for one in group for side in ((one.giver, one.giver_call), (one.taker, one.taker_call))
            )
            times = [(other.calls[index].first, other.key, other.calls[index].last) for other, index in sides]
            (since, holder, _), until = min(times), max(last for _, _, last in times)
            tracks = frozenset.intersection(*(shared_tracks(calm, one) for one in group))
            yield from [Stay(call, tracks, until - since if holder == run.key else None)] if tracks else ()


def on_time(network: Network, run: Run, shared: tuple[Stay, ...] = ()) -> RevisedTrain:
    """Its tracks and lines, and the holders of shared tracks, only stand in for the choice made later."""
    calls = []
    for index, call in enumerate(run.calls):
        line, entries = 1, tuple[int, ...]()
        for onward in run.calls[index + 1 : index + 2]:
            section = network.neighbours[call.station][onward.station]
            line, blocks = section.lines_from(call.station)[0], section.blocks
            entries = tuple(call.last + (onward.first - call.last) * k // blocks for k in range(1, blocks))
        times = call.arrival, call.departure
        calls.append(
            RevisedCall(call.station, "", *times, *times, call.stop, line=line, block_entries=entries)
        )
    for index, _, held_s in shared:
        since = run.calls[index].first
        held = None if held_s is None else Occupation(since, since + held_s, False)
        calls[index] = calls[index]._replace(occupation=held, shares_with=None if held else run.key)
    return RevisedTrain(run, "planned", tuple(calls), run.weight)
