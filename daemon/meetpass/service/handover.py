"""Takes a neighbouring area's forecast for a train as the time at which it enters this one."""

from typing import NamedTuple

import orjson

from meetpass.messages import parse_instant
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Delay
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Run

CAUSE = "late from the neighbouring area"

_MAX_STAY_S = 3 * 3600
"""Between a train's planned arrival in the one timetable and its planned start in the other."""


class _Arrival(NamedTuple):
    station: str
    planned: int
    forecast: int


def entry_delay(situation: Situation, payload: bytes) -> Delay | None:
    """The delay that a neighbour's train payload means here, if it is news.

    The train has the same id in both areas, and its first station here is one that it arrives at there.
    """
    if not payload:
        return None
    try:
        fields = orjson.loads(payload)
        train, time = str(fields["train"]), parse_instant(fields["generated_at"])
        if train not in situation.railway.by_id and all(key.train != train for key in situation.facts):
            return None
        arrivals = [
            _Arrival(
                str(call["station"]), parse_instant(call["planned_arrival"]), parse_instant(call["arrival"])
            )
            for call in fields["calls"][1:]
            if call["planned_arrival"] and call["arrival"]
        ]
    except (ValueError, KeyError, TypeError):
        raise InputError("this is not a train as Meetpass publishes it") from None
    for arrival in reversed(arrivals):
        if run := _run_entering(situation, train, arrival):
            return _delay(situation, run, arrival, time)
    return None


def _run_entering(situation: Situation, train: str, arrival: _Arrival) -> Run | None:
    station = situation.railway.network.find_station(arrival.station)
    if station is None:
        return None
    try:
        run = situation.find_run(train, arrival.planned)
    except InputError:
        return None
    first = run.calls[0]
    return run if first.station == station.id and 0 <= first.last - arrival.planned <= _MAX_STAY_S else None


def _delay(situation: Situation, run: Run, arrival: _Arrival, time: int) -> Delay | None:
    first, facts = run.calls[0], situation.facts_of(run)
    if facts.sighting or any(event > 0 for event in facts.reported):
        return None
    dwell_s = min(first.min_dwell_s, first.last - arrival.planned)
    delay_s = max(0, arrival.forecast + dwell_s - first.last)
    standing = facts.delay
    if delay_s == (standing.delay_s if standing else 0):
        return None
    # A delay reported in this area has a cause of its own, which an earlier arrival does not remove.
    if standing and standing.cause != CAUSE and (standing.delay_s > delay_s or facts.is_stopped):
        return None
    return Delay(
        train=run.key.train, date=run.key.date, time=time, delay_s=delay_s, station=first.station, cause=CAUSE
    )
