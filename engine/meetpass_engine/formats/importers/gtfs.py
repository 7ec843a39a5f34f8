"""The rail trips of a GTFS feed as a source."""

import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.formats._cells import parse_time
from meetpass_engine.formats._days import DAY_NAMES, days_of, parse_date
from meetpass_engine.formats._network_schema import time_zone
from meetpass_engine.formats.importers._gtfs_calls import at_stations
from meetpass_engine.formats.importers._gtfs_stations import GtfsStop, printable, read_stops, stations
from meetpass_engine.formats.importers._gtfs_tables import Feed, open_feed
from meetpass_engine.formats.importers._gtfs_transfers import read_transfers
from meetpass_engine.formats.importers._gtfs_trips import block_transfers, by_kind, numbered, starting
from meetpass_engine.formats.importers.source import Source, Stop, Tolerance, Trip, counted, examples
from meetpass_engine.formats.text import MAX_PROBLEMS, refuse
from meetpass_engine.railway.network import Category
from meetpass_engine.railway.timetable import DAY_S, Days

MAX_CALLS = 3_000_000

_REPLACEMENT_TYPES = frozenset((110, 714))
_RAIL_TYPES = frozenset((2, *range(100, 200), 300)) - _REPLACEMENT_TYPES
_URBAN_RAIL_TYPES = frozenset((0, 1, 5, 7, 12, *range(400, 700), *range(900, 1000), 1400))
_MINUTE_S = 60


class _Route(NamedTuple):
    name: str
    type: int


def read_gtfs(path: Path, routes: Collection[str] = ()) -> Source:
    """All rail routes, or those named by id or short name, which may then be metros or trams too."""
    with open_feed(path) as feed:
        return _Reader(feed).source(routes)


class _Reader:
    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._problems: list[str] = []
        self._unusable: dict[str, str] = {}
        self._notes: list[str] = []
        self._headsigns: dict[str | None, str] = {}
        self._only_rail = True

    def source(self, wanted: Collection[str]) -> Source:
        zone, agencies = self._agencies()
        listed = self._trips(wanted)
        stops = read_stops(self._feed)
        calls = self._stop_times(listed, stops)
        served = {stop.station for rows in calls.values() for stop in rows}
        sites = stations(stops, served, agencies)
        trips, mistimed = [], []
        for trip_id, trip in listed.items():
            try:
                if trip_id not in self._unusable:
                    run, slips = at_stations(calls.get(trip_id, []), sites)
                    mistimed += [f"{trip_id} at {station}" for station in slips]
                    trips.append(replace(trip, stops=run, start_s=run[0].departure_s))
            except ValueError as error:
                self._unusable[trip_id] = str(error)
        faults = [f"{trip_id} ({cause})" for trip_id, cause in self._unusable.items()]
        if not trips:
            raise InputError(
                f"{self._feed.name}: no rail trip can be used: {examples(faults) or 'none has a service day'}"
            )
        if faults:
            self._notes.append(f"Left out {counted(len(faults), 'unusable trip')}: {examples(faults, 3)}")
        if mistimed:
            self._notes.append(
                f"Estimated {counted(len(mistimed), 'time')} that ran backwards: {examples(mistimed, 3)}"
            )
        trips = by_kind(numbered(trips, self._headsigns))
        transfers, notes = read_transfers(self._feed, trips, sites)
        linked = {transfer.giver for transfer in transfers if transfer.kind == "turnaround"}
        trips = self._repeated(trips)
        transfers += [transfer for transfer in block_transfers(trips) if transfer.giver not in linked]
        listed_sites = stations(stops, stops, agencies) if self._only_rail else {}
        unserved = {site.id: site for site in listed_sites.values() if sites.keys().isdisjoint(site.aliases)}
        times = [stop.arrival_s for trip in trips for stop in trip.stops if stop.timed]
        rounded = sum(time_s % _MINUTE_S == 0 for time_s in times) > len(times) / 2
        return Source(
            zone,
            {site.id: site for site in sites.values()},
            trips,
            lists_passes=False,
            tolerance=Tolerance(_MINUTE_S if rounded else _MINUTE_S // 2, 0.5),
            categories={trip.category: Category() for trip in trips if trip.category},
            notes=[*notes, *self._notes],
            transfers=transfers,
            unserved=list(unserved.values()),
        )

    def _fault(self, table: str, line: int, cause: object) -> None:
        self._problems.append(f"{self._feed.where(table, line)}: {cause}")
        if len(self._problems) >= MAX_PROBLEMS:
            refuse(self._problems)

    def _agencies(self) -> tuple[ZoneInfo, list[str]]:
        rows = list(self._feed.rows("agency", ["agency_timezone"], ["agency_name"]))
        if not rows:
            raise InputError(f"{self._feed.name}: agency.txt has no agency, so there is no time zone")
        try:
            return time_zone(rows[0][1][0]), [name for _, (_, name) in rows]
        except ValueError as error:
            raise InputError(f"{self._feed.where('agency', rows[0][0])}: {error}") from None

    def _routes(self) -> dict[str, _Route]:
        routes = {}
        columns = ["route_id", "route_type"], ["route_short_name", "route_long_name"]
        for line, (route_id, kind, short, long) in self._feed.rows("routes", *columns):
            if not re.fullmatch("[0-9]{1,4}", kind):
                self._fault("routes", line, f"route_type {kind[:20]!r} is not a number")
                continue
            routes[route_id] = _Route(printable(short or long or route_id), int(kind))
        refuse(self._problems)
        return routes

    def _chosen(self, routes: Mapping[str, _Route], wanted: Collection[str]) -> set[str]:
        on_rails = {
            key: route for key, route in routes.items() if route.type in _RAIL_TYPES | _URBAN_RAIL_TYPES
        }
        chosen = set() if wanted else {key for key, route in routes.items() if route.type in _RAIL_TYPES}
        for name in wanted:
            matches = {name} & routes.keys() or {
                k for k, r in routes.items() if r.name.casefold() == name.casefold()
            }
            if not matches:
                nearest = suggestion(name, [*on_rails, *(route.name for route in on_rails.values())])
                self._problems.append(f"--route: {self._feed.name} has no route {name!r}{nearest}")
            elif not matches & on_rails.keys():
                self._problems.append(
                    f"--route: {name!r} is not a rail route; its route_type is {routes[min(matches)].type}"
                )
            chosen |= matches & on_rails.keys()
        refuse(self._problems)
        if not chosen:
            types = ", ".join(map(str, sorted({route.type for route in routes.values()}))) or "nothing"
            hint = f"; name a metro or tram line with --route: {examples(list(on_rails))}" if on_rails else ""
            raise InputError(f"{self._feed.name}: it has no rail routes; route_type is {types}{hint}")
        return chosen

    def _trips(self, wanted: Collection[str]) -> dict[str, Trip]:
        routes = self._routes()
        chosen = self._chosen(routes, wanted)
        rows, left_out = [], Counter[str]()
        columns = ["trip_id", "route_id", "service_id"], ["trip_short_name", "block_id", "trip_headsign"]
        for _, row in self._feed.rows("trips", *columns):
            if row[1] in chosen:
                rows.append(row)
            else:
                left_out[_why_left_out(routes.get(row[1]))] += 1
        self._only_rail = not left_out
        services = self._services({row[2] for row in rows})
        trips = {}
        for trip_id, route_id, service, name, block, headsign in rows:
            if service not in services:
                left_out["with no service day"] += 1
            elif not trip_id or printable(trip_id) != trip_id:
                self._unusable[printable(trip_id)] = "its id is empty, too long or holds a control character"
            else:
                route = routes[route_id].name, trip_id, printable(route_id)
                days, label = services[service], printable(name)
                trips[trip_id] = Trip(trip_id, (), days, *route, block or None, short_name=label)
                self._headsigns[trip_id] = headsign
        self._notes += [f"Left out {counted(count, 'trip')} {why}" for why, count in left_out.most_common()]
        return trips

    def _services(self, used: Collection[str]) -> dict[str, Days]:
        """Those that have at least one day."""
        weekly: dict[str, Days] = {}
        date_of = cache(_date)
        columns = ["service_id", "start_date", "end_date", *DAY_NAMES]
        for line, (service, first, last, *flags) in self._feed.rows("calendar", columns, only=used):
            try:
                if odd := [flag for flag in flags if flag not in ("0", "1", "")]:
                    raise ValueError(f"a weekday must be 0 or 1, not {odd[0][:20]!r}")
                weekdays = frozenset(day for day, flag in enumerate(flags) if flag == "1")
                if weekdays and _date(first) <= _date(last):
                    weekly[service] = Days(weekdays, _date(first), _date(last))
            except ValueError as error:
                self._fault("calendar", line, error)
        exceptions: dict[tuple[str, str], set[dt.date]] = defaultdict(set)
        columns = ["service_id", "date", "exception_type"]
        for line, (service, date, kind) in self._feed.rows("calendar_dates", columns, only=used):
            try:
                if kind not in ("1", "2"):
                    raise ValueError(f"exception_type must be 1 or 2, not {kind[:20]!r}")
                exceptions[service, kind].add(date_of(date))
            except ValueError as error:
                self._fault("calendar_dates", line, error)
        refuse(self._problems)
        services = {}
        for service in used:
            added, removed = (frozenset(exceptions[service, kind]) for kind in "12")
            if service in weekly:
                services[service] = replace(weekly[service], added=added, removed=removed)
            elif added - removed:
                services[service] = days_of(added - removed)
        return services

    def _stop_times(self, trips: Mapping[str, Trip], stops: Mapping[str, GtfsStop]) -> dict[str, list[Stop]]:
        """Each trip's stops, with stop ids where stations are to be."""
        calls: dict[str, list[Stop]] = defaultdict(list)
        columns = ["trip_id", "stop_id", "stop_sequence", "arrival_time", "departure_time"]
        rows = self._feed.rows("stop_times", columns, ["pickup_type", "drop_off_type"], only=trips)
        time_s = cache(parse_time)
        usable = {stop_id for stop_id in stops if printable(stop_id) == stop_id}
        for count, (line, (trip_id, stop_id, sequence, arrival, departure, pickup, drop_off)) in enumerate(
            rows
        ):
            if count == MAX_CALLS:
                raise InputError(
                    f"{self._feed.name}: it has over {MAX_CALLS:,} rail calls; choose some with --route"
                )
            try:
                if stop_id not in usable:
                    raise ValueError(f"stop {stop_id[:80]!r} is not in stops.txt")
                if not (sequence.isascii() and sequence.isdecimal() and len(sequence) < 10):
                    raise ValueError(f"stop_sequence {sequence[:20]!r} is not a whole number")
                times = [time_s(cell) for cell in (arrival, departure) if cell]
            except ValueError as error:
                self._unusable.setdefault(trip_id, f"stop_times.txt, line {line}: {error}")
                continue
            calls[trip_id].append(
                Stop(
                    stop_id,
                    times[0] if times else 0,
                    times[-1] if times else 0,
                    "pass" if pickup == drop_off == "1" else "passenger",
                    bool(times),
                    stops[stop_id].platform,
                    stop_id,
                    int(sequence),
                )
            )
        return calls

    def _repeated(self, trips: Sequence[Trip]) -> list[Trip]:
        """A trip in frequencies.txt is a pattern, which becomes a train for each start."""
        by_id = {trip.trip_id or "": trip for trip in trips}
        starts: dict[str, set[int]] = defaultdict(set)
        calls = 0
        columns = ["trip_id", "start_time", "end_time", "headway_secs"]
        for line, (trip_id, start, end, headway) in self._feed.rows("frequencies", columns, only=by_id):
            try:
                if not re.fullmatch("[0-9]{2,6}", headway) or int(headway) < 10:
                    raise ValueError(f"headway_secs must be a whole number from 10 up, not {headway[:20]!r}")
                first_s, last_s = parse_time(start), parse_time(end)
                times = range(first_s, max(first_s + 1, last_s + DAY_S * (last_s < first_s)), int(headway))
                if (calls := calls + len(times) * len(by_id[trip_id].stops)) > MAX_CALLS:
                    raise ValueError(f"the repeated trips have more than the limit of {MAX_CALLS:,} calls")
                starts[trip_id].update(times)
            except ValueError as error:
                self._fault("frequencies", line, error)
        refuse(self._problems)
        once = [trip for trip in trips if trip.trip_id not in starts]
        return once + [starting(by_id[key], start_s) for key in starts for start_s in sorted(starts[key])]


def _why_left_out(route: _Route | None) -> str:
    if route is None:
        return "whose route is not in routes.txt"
    if route.type in _REPLACEMENT_TYPES:
        return "by replacement bus"
    if route.type == 3 or route.type // 100 in (2, 7):
        return "by bus"
    if route.type in _URBAN_RAIL_TYPES:
        return "by metro or tram, which --route can choose"
    return "on other rail routes" if route.type in _RAIL_TYPES else "not by rail"


def _date(cell: str) -> dt.date:
    if date := parse_date(cell):
        return date
    raise ValueError(f"{cell[:20]!r} is not a date such as 20250217")
