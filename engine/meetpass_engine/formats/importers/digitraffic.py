"""Digitraffic's trains as a source. Only scheduled times are used."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from meetpass_engine.errors import InputError
from meetpass_engine.formats import digitraffic
from meetpass_engine.formats._cells import checked_name, tidy
from meetpass_engine.formats._days import days_of
from meetpass_engine.formats.importers.source import Site, Source, Stop, Tolerance, Trip, counted, examples
from meetpass_engine.railway.completion import MAX_RUN_S
from meetpass_engine.railway.network import Category
from meetpass_engine.railway.timetable import Days, day_start

_ZONE = ZoneInfo(digitraffic.TIMEZONE)
_TOLERANCE = Tolerance(90, 0.1)
"""Stops are timed to the minute and passes to the second, so a meet can seem to miss its station."""
_CATEGORIES = {
    "long-distance": Category(3, rules={"min_dwell_s": 180}),
    "commuter": Category(2),
    "cargo": Category(rules={"recovery_margin": 0.05, "brake_s": 37, "restart_s": 54}),
}
"""The dwell and the margin gave the least forecast error: `python -m benchmarks.forecast --calibrate`."""


def read_digitraffic(paths: Sequence[Path], stations: Path | None = None, *, daily: bool = False) -> Source:
    """Files may overlap. With `daily`, each regular train's last run is taken to repeat every day."""
    records = digitraffic.latest([record for path in paths for record in digitraffic.read_trains(path)])
    records.sort(key=lambda record: (record.date, record.number))
    repeating = {record.number: record for record in records if daily and not record.one_time}
    records = [record for record in records if repeating.get(record.number, record) is record]
    dates: dict[tuple[str, str, bool, tuple[Stop, ...]], list[dt.date]] = defaultdict(list)
    unusable = []
    taken: set[tuple[str, dt.date]] = set()
    for record in records:
        try:
            date, stops = _run(record)
            if (record.number, date) in taken:
                raise ValueError(f"its run of {record.date} starts on the service day of the one before")
            taken.add((record.number, date))
            dates[record.number, tidy(record.category).lower(), _cancelled(record), stops].append(date)
        except ValueError as error:
            unusable.append(f"{record.number} ({error})")
    trips = [
        Trip(number, stops, Days() if number in repeating else days_of(on), category, cancelled=cancelled)
        for (number, category, cancelled, stops), on in dates.items()
    ]
    if not trips:
        raise InputError(f"{', '.join(map(str, paths))}: no train can be used: {examples(unusable)}")
    known = digitraffic.read_stations(stations) if stations else {}
    sites = {code: Site(code) for code in sorted({stop.station for trip in trips for stop in trip.stops})}
    for code in sites.keys() & known.keys():
        if known[code].lat is not None and known[code].lon is not None:
            sites[code] = Site(code, lat=known[code].lat, lon=known[code].lon)
        sites[code] = sites[code]._replace(name=tidy(known[code].name))
    categories = {
        trip.category: _CATEGORIES.get(trip.category, Category()) for trip in trips if trip.category
    }
    notes = [f"Left out {counted(len(unusable), 'unusable train')}: {examples(unusable)}"] if unusable else []
    return Source(
        _ZONE, sites, trips, lists_passes=True, tolerance=_TOLERANCE, categories=categories, notes=notes
    )


def _cancelled(record: digitraffic.TrainRecord) -> bool:
    rows = (row for visit in record.visits for row in (visit.arrival, visit.departure) if row)
    return record.cancelled or all(row.cancelled for row in rows)


def _run(record: digitraffic.TrainRecord) -> tuple[dt.date, tuple[Stop, ...]]:
    """The service day and the stops. Raises ValueError where they make no run."""
    if len(record.visits) < 2:
        raise ValueError("it has fewer than two stations")
    instants = [[row.scheduled for row in (v.arrival, v.departure) if row] for v in record.visits]
    # On the day that the clocks go back, the service day begins at 01:00.
    date = record.date - dt.timedelta(instants[0][0] < day_start(record.date, _ZONE))
    zero, latest_s, stops = day_start(date, _ZONE), 0, []
    if not 0 <= instants[0][0] - zero <= max(map(max, instants)) - zero <= MAX_RUN_S:
        raise ValueError("its times are far from its departureDate")
    for visit, times in zip(record.visits, instants, strict=True):
        arrival_s = max(latest_s, times[0] - zero)
        latest_s = max(arrival_s, times[-1] - zero)
        track = next((tidy(row.track) for row in (visit.departure, visit.arrival) if row and row.track), None)
        station = checked_name(tidy(visit.station))
        stops.append(Stop(station, arrival_s, latest_s, visit.stop, True, track and checked_name(track)))
    return date, tuple(stops)
