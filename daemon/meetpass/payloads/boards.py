"""Station boards: the next passenger arrivals and departures."""

from collections.abc import Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

from meetpass.payloads.encoding import Fields, add_times, run_fields
from meetpass.payloads.passengers import passenger_cause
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


class _Listing(NamedTuple):
    """One train at one station."""

    arrivals: list[_Row]
    departures: list[_Row]
    fields: dict[_Row, Fields]
    """Of the rows that a board has shown."""


class Boards:
    """Remembers each train's rows for as long as the train lives, so a busy station's board is cheap."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._listings: WeakKeyDictionary[RevisedTrain, dict[str, _Listing]] = WeakKeyDictionary()

    def at(self, station: str, trains: Iterable[RevisedTrain], now: int) -> Board:
        """A cancelled or unforeseeable event is listed at its planned time."""
        listed = {train.key: (train, self._listing(train, station)) for train in trains}
        arrivals = sorted([row for _, own in listed.values() for row in own.arrivals if row.time >= now])
        departures = sorted([row for _, own in listed.values() for row in own.departures if row.time >= now])

        def shown(row: _Row) -> Fields:
            train, listing = listed[row.key]
            if row not in listing.fields:
                listing.fields[row] = _fields(self._network, train, row)
            return listing.fields[row]

        return Board(
            [shown(row) for row in arrivals[:BOARD_ROWS]],
            [shown(row) for row in departures[:BOARD_ROWS]],
            min((rows[0].time for rows in (arrivals, departures) if rows), default=None),
        )

    def _listing(self, train: RevisedTrain, station: str) -> _Listing:
        listings = self._listings.setdefault(train, {})
        if station not in listings:
            arrivals, departures, _ = listings[station] = _Listing([], [], {})
            for index in train.run.visits(station):
                if train.run.calls[index].stop != "passenger":
                    continue
                call, key = train.calls[index], train.key
                if index > 0 and call.arrival_basis == "forecast":
                    arrivals.append(_Row(call.arrival or call.planned_arrival or 0, key, index, index - 1))
                if index < len(train.calls) - 1 and call.departure_basis == "forecast":
                    departures.append(
                        _Row(call.departure or call.planned_departure or 0, key, index, index + 1)
                    )
        return listings[station]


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
    }
    add_times(fields, call, train.run.calls[row.call].track, network.timezone)
    if cancelled:
        fields["cancelled"] = True
    is_upset = cancelled or fields.get("delay_s", 0) > 0 or train.status == "blocked"
    if is_upset and (cause := passenger_cause(train, row.call, cancelled=cancelled)):
        fields["cause"] = cause
    return fields


def station_name(network: Network, station: str) -> str:
    found = network.find_station(station)
    return found.name if found and found.name else station
