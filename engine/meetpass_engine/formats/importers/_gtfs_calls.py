"""Makes a run of a trip's rows in stop_times.txt, mending the slips that feeds have in their times."""

from collections.abc import Iterator, Mapping, Sequence

from meetpass_engine.formats.importers.source import Site, Stop
from meetpass_engine.railway.completion import MAX_RUN_S
from meetpass_engine.railway.timetable import DAY_S

_MINUTE_S = 60
_MOST_SLIPS = 0.2
"""The share of a trip's times that may be out of order, for the rest to be believed."""
_NEARLY_A_DAY_S = 20 * 3600
_NEAR_KM = 100
_LONGEST_DWELL_S = 4 * 3600
"""A departure before its arrival is on the next day only if that makes the stop no longer than this."""


def at_stations(rows: Sequence[Stop], sites: Mapping[str, Site]) -> tuple[tuple[Stop, ...], list[str]]:
    """In order, with one stop for each visit to a station, and the stations whose time had to be left out.

    Raises ValueError where they make no run.
    """
    stops: list[Stop] = []
    ordered, slips = _in_time(
        list(_without_added_days(sorted(rows, key=lambda row: row.sequence or 0), sites))
    )
    for row in ordered:
        stop = Stop(sites[row.station].id, *row[1:])
        if not stops or stops[-1].station != stop.station:
            stops.append(stop)
        elif stop.timed:
            stops[-1] = stops[-1]._replace(departure_s=stop.departure_s) if stops[-1].timed else stop
    names = [sites[stop_id].id for stop_id in slips]
    if len(stops) < 2:
        raise ValueError("it calls at fewer than two stations")
    ends_timed = stops[0].timed and stops[-1].timed
    if names and (not ends_timed or len(names) > max(1, _MOST_SLIPS * len(rows))):
        raise ValueError(f"its times run backwards at {names[0]}")
    if not ends_timed:
        raise ValueError("its first or last stop has no time")
    if stops[-1].departure_s > MAX_RUN_S:
        raise ValueError("it runs for over a week")
    return tuple(stops), names


def _without_added_days(rows: Sequence[Stop], sites: Mapping[str, Site]) -> Iterator[Stop]:
    """Some producers add a day wherever a time steps back, even if it is only a stop out of its place."""
    added_s, before = 0, None
    for row in rows:
        if row.timed:
            if before and _NEARLY_A_DAY_S <= row.arrival_s - before.departure_s < DAY_S:
                km = sites[before.station].distance_km(sites[row.station])
                added_s += DAY_S * (km is not None and km < _NEAR_KM)
            before = row
            if added_s and row.departure_s >= row.arrival_s >= added_s:
                row = row._replace(arrival_s=row.arrival_s - added_s, departure_s=row.departure_s - added_s)
        yield row


def _in_time(rows: Sequence[Stop]) -> tuple[list[Stop], list[str]]:
    """The rows with times that never run backwards, and the stops that lost theirs for that.

    It allows for a time past midnight written as 00:10, and for rounding.
    """
    stops, slips = list(rows), []
    timed: list[int] = []
    for index, row in enumerate(rows):
        if not row.timed:
            continue
        latest_s = stops[timed[-1]].departure_s if timed else 0
        arrival_s = _next_day_if_far_back(row.arrival_s, latest_s)
        departure_s = _next_day_if_far_back(row.departure_s, arrival_s)
        if (
            departure_s != row.departure_s + arrival_s - row.arrival_s
            and departure_s - arrival_s > _LONGEST_DWELL_S
        ):
            departure_s -= DAY_S
        slip = index if departure_s < arrival_s - _MINUTE_S or arrival_s < latest_s - _MINUTE_S else None
        if slip and departure_s >= arrival_s and len(timed) > 1 and stops[timed[-2]].departure_s <= arrival_s:
            # It is the one before that is too late.
            slip = timed.pop()
            latest_s = stops[timed[-1]].departure_s
        if slip is not None:
            stops[slip] = stops[slip]._replace(arrival_s=0, departure_s=0, timed=False)
            slips.append(stops[slip].station)
        if slip != index:
            arrival_s = max(arrival_s, latest_s)
            if (arrival_s, departure_s) != (row.arrival_s, row.departure_s) or departure_s < arrival_s:
                stops[index] = row._replace(arrival_s=arrival_s, departure_s=max(departure_s, arrival_s))
            timed.append(index)
    return stops, slips


def _next_day_if_far_back(time_s: int, latest_s: int) -> int:
    while latest_s - time_s > DAY_S // 2:
        time_s += DAY_S
    return time_s
