"""Turns the trips that one vehicle works in a day into turnarounds."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from meetpass_engine.formats.importers.workings import Working
from meetpass_engine.railway.rules import Turnaround

_USUAL_S = 180


def turnarounds(workings: Sequence[Working]) -> Iterator[Turnaround]:
    """Each is as short as the timetable ever has it, and at most a few minutes."""
    by_id: dict[str, list[Working]] = defaultdict(list)
    blocks: dict[str, list[Working]] = defaultdict(list)
    for working in sorted(workings, key=lambda working: working.times[1]):
        by_id[working.trip.id].append(working)
        if working.trip.block_id:
            blocks[working.trip.block_id].append(working)
    pairs = (pair for block in blocks.values() for pair in _successions(block))
    for arriving, departing in dict.fromkeys(pairs):
        # A turnaround names ids, so it binds on every day on which both run, whichever vehicles they have.
        together = [(a, d) for a in by_id[arriving] for d in by_id[departing] if a.days & d.days]
        gap_s = min(onward.times[1] - inward.times[-2] for inward, onward in together)
        if gap_s >= 0:
            yield Turnaround(arriving, departing, min(gap_s, _USUAL_S))


def _successions(block: Sequence[Working]) -> Iterator[tuple[str, str]]:
    for index, inward in enumerate(block):
        days = inward.days
        for onward in block[index + 1 :]:
            if days & onward.days and inward.trip.stops[-1].station == onward.trip.stops[0].station:
                yield inward.trip.id, onward.trip.id
            if not (days := days & ~onward.days):
                break
