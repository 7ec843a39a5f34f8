"""Puts right the trips that list a stop out of its place, and so seem to run to and fro."""

from collections.abc import Sequence
from dataclasses import replace

from meetpass_engine.formats.importers.draft import is_filled_in
from meetpass_engine.formats.importers.graph import Graph
from meetpass_engine.formats.importers.source import Stop, Trip
from meetpass_engine.railway.completion import reversals

_CHANGE_ENDS_S = 120
"""A train that stands this long may really have turned."""


def in_running_order(trip: Trip, graph: Graph) -> Trip:
    """A stop that is out of place keeps neither its time nor its number. The trip has all its stations."""
    stops = trip.stops
    while mended := next(filter(None, (_without_turn(stops, at, graph) for at in _turns(stops))), None):
        stops = mended
    return trip if stops is trip.stops else replace(trip, stops=stops)


def _turns(stops: Sequence[Stop]) -> list[int]:
    """Where it turns with no time to do so, those with no published time first."""
    turns = reversals([stop.station for stop in stops])
    sudden = [at for at in turns if stops[at].departure_s - stops[at].arrival_s < _CHANGE_ENDS_S]
    return sorted(sudden, key=lambda at: stops[at].timed)


def _without_turn(stops: tuple[Stop, ...], at: int, graph: Graph) -> tuple[Stop, ...]:
    """The route straight from the call before to the one after, if it has the stop somewhere. Else empty."""
    calls = [index for index, stop in enumerate(stops) if not is_filled_in(stop)]
    before, after = max(i for i in calls if i < at), min(i for i in calls if i > at)
    way = graph.way(stops[before].station, stops[after].station)
    if len(way) < 2 or len(way) > after - before:
        return ()
    straight = [*stops[: before + 1], *map(Stop, way[1:-1]), *stops[after:]]
    turn = stops[at]
    for index, stop in enumerate(straight):
        if stop.station == turn.station and is_filled_in(stop):
            straight[index] = Stop(turn.station, kind=turn.kind, track=turn.track, stop_id=turn.stop_id)
            return tuple(straight)
    return ()
