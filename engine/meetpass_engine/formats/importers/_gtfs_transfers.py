"""Reads transfers.txt: trips that one vehicle works in turn, and trains that wait for one another."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from meetpass_engine.formats.importers._gtfs_tables import Feed
from meetpass_engine.formats.importers.source import Site, Transfer, Trip, counted

_TIMED, _SAME_VEHICLE = "1", ("4", "5")
_LONGEST_WAIT_S = 900
"""Where a row names a route and no trip, it means that route's trains that leave this soon after."""


class _End(NamedTuple):
    """One side of a row."""

    stop_id: str
    trip_id: str
    route_id: str


def read_transfers(
    feed: Feed, trips: Sequence[Trip], sites: Mapping[str, Site]
) -> tuple[list[Transfer], list[str]]:
    """Those between rail trips at one station, and notes for the user. `sites` is by stop id."""
    by_id = {trip.trip_id: trip for trip in trips}
    by_route: dict[str | None, list[Trip]] = defaultdict(list)
    for trip in trips:
        by_route[trip.route_id].append(trip)

    def meant(end: _End) -> list[Trip]:
        return [by_id[end.trip_id]] if end.trip_id in by_id else [] if end.trip_id else by_route[end.route_id]

    transfers, vague, apart, unknown = [], 0, 0, 0
    columns = [f"{side}_{name}" for side in ("from", "to") for name in _End._fields]
    for _, (kind, min_s, *cells) in feed.rows(
        "transfers", ["transfer_type"], ["min_transfer_time", *columns]
    ):
        inward, onward = _End(*cells[:3]), _End(*cells[3:])
        unknown += kind not in ("", *"012345")
        if kind in _SAME_VEHICLE and inward.trip_id in by_id and onward.trip_id in by_id:
            station = by_id[inward.trip_id].stops[-1].station
            if station == by_id[onward.trip_id].stops[0].station:
                transfers.append(Transfer("turnaround", inward.trip_id, onward.trip_id, station))
            else:
                apart += 1
        elif kind == _TIMED and inward.stop_id in sites and onward.stop_id in sites:
            if (station := sites[inward.stop_id].id) != sites[onward.stop_id].id:
                apart += 1
            elif not all(end.trip_id or end.route_id for end in (inward, onward)):
                vague += 1
            else:
                named = bool(inward.trip_id and onward.trip_id)
                transfers += [
                    Transfer("connection", *pair, station, int(min_s) if min_s.isdecimal() else None)
                    for pair in _meeting(meant(inward), meant(onward), station, named)
                ]
    causes = (
        (vague, "that name no trip or route"),
        (apart, "between two stations"),
        (unknown, "whose transfer_type is not 0 to 5"),
    )
    return transfers, [f"Did not use {counted(n, 'row')} of transfers.txt {why}" for n, why in causes if n]


def _meeting(
    feeders: Sequence[Trip], trains: Sequence[Trip], station: str, named: bool
) -> Iterator[tuple[str, str]]:
    leaving = [(s.departure_s, trip) for trip in trains for s in trip.stops[:-1] if s.station == station]
    arriving = [(s.arrival_s, trip) for trip in feeders for s in trip.stops[1:] if s.station == station]
    for arrival_s, feeder in arriving:
        for departure_s, train in leaving:
            if train is not feeder and (named or 0 <= departure_s - arrival_s <= _LONGEST_WAIT_S):
                yield feeder.trip_id or "", train.trip_id or ""
