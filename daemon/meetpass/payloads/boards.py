"""Station boards: the next passenger arrivals and departures."""

import heapq
from collections.abc import Iterable
from typing import NamedTuple

from meetpass.payloads.encoding import Fields, run_fields, time_fields
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import RevisedTrain
from meetpass_engine.railway.timetable import RunKey

BOARD_ROWS = 20


class Board(NamedTuple):
    arrivals: list[Fields]
    departures: list[Fields]
    valid_until: int | None
    """When its first row becomes the past."""


class _Row(NamedTuple):
    time: int
    key: RunKey
    call: int
    neighbour: int
    """The call that the train comes from, or goes on to."""


def station_board(network: Network, station: str, trains: Iterable[RevisedTrain], now: int) -> Board:
    """A cancelled or unforeseeable event is listed at its planned time."""
    by_key = {train.key: train for train in trains}
    arrivals, departures = [], []
    for key, train in by_key.items():
        for index in train.run.visits(station):
            if train.run.calls[index].stop != "passenger":
                continue
            call = train.calls[index]
            if index > 0 and call.arrival_basis == "forecast":
                arrivals.append(_Row(call.arrival or call.planned_arrival or 0, key, index, index - 1))
            if index < len(train.calls) - 1 and call.departure_basis == "forecast":
                departures.append(_Row(call.departure or call.planned_departure or 0, key, index, index + 1))
    sides = [
        heapq.nsmallest(BOARD_ROWS, (row for row in rows if row.time >= now))
        for rows in (arrivals, departures)
    ]
    arriving, departing = ([_fields(network, by_key[row.key], row) for row in rows] for rows in sides)
    return Board(arriving, departing, min((rows[0].time for rows in sides if rows), default=None))


def _fields(network: Network, train: RevisedTrain, row: _Row) -> Fields:
    call = train.calls[row.call]
    served = [index for index, other in enumerate(train.calls) if not other.cancelled]
    # Where a run is cut short, the call is served but its arrival or its departure is not.
    cancelled = call.cancelled or not served[0] <= row.neighbour <= served[-1]
    first, last = (0, -1) if cancelled else (served[0], served[-1])
    fields: Fields = run_fields(train.key) | {
        "category": train.run.category,
        "status": train.status,
        "from": station_name(network, train.calls[first].station),
        "to": station_name(network, train.calls[last].station),
        **time_fields(call, train.run.calls[row.call].track, network.timezone),
    }
    if cancelled:
        fields["cancelled"] = True
    if train.origin and (cancelled or fields.get("delay_s", 0) > 0 or train.status == "blocked"):
        fields["cause"] = train.origin.text
    return fields


def station_name(network: Network, station: str) -> str:
    found = network.find_station(station)
    return found.name if found and found.name else station
