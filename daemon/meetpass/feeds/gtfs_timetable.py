"""Makes a timetable of a GTFS zip file, for a network that is there already and may have been corrected."""

import datetime as dt
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from meetpass.journal import FetchedTimetable
from meetpass.journal.timetable import days_outside, fitted, last_day
from meetpass.service.timetables import Timetables
from meetpass.settings.feeds import GtfsSettings
from meetpass_engine.errors import InputError
from meetpass_engine.formats.calendar import service_period
from meetpass_engine.formats.importers.gtfs import read_gtfs
from meetpass_engine.formats.importers.inference import infer_railway
from meetpass_engine.formats.text import refuse
from meetpass_engine.railway.network import Network, Station
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import Call, Train, local

_NAME = "gtfs.url"
_KEPT_DAYS = 3


def with_gtfs(timetables: Timetables, archive: bytes, settings: GtfsSettings, now: int) -> FetchedTimetable:
    """The fetched timetable with the file's trains from its first day on. Raises InputError if it is bad.

    Earlier days stay as they were, since a new file often leaves out today, or the night before.
    """
    network, before = timetables.files.network, timetables.fetched
    imported = _imported(archive, settings, (*timetables.files.trains, *before.trains))
    if imported.network.timezone.key != network.timezone.key:
        raise InputError(f"{_NAME}: its time zone is {imported.network.timezone}, not {network.timezone}")
    trains = list(_on_network(imported, network))
    today = local(now, network.timezone).date()
    if not trains:
        raise InputError(f"{_NAME}: none of its trains runs between two stations of the network")
    if (end := max(last_day(days) or dt.date.min for days in {train.days for train in trains})) < today:
        raise InputError(f"{_NAME}: its last service day, {end}, is past")
    first, _ = service_period(imported) or (today, today)
    cut = (replace(train, days=days_outside(train.days, frozenset(), first)) for train in before.trains)
    oldest = today - dt.timedelta(_KEPT_DAYS)
    kept = (train for train in cut if (last_day(train.days) or dt.date.min) >= oldest)
    return FetchedTimetable("gtfs", (*kept, *trains), since=min(first, before.since or first))


def _imported(archive: bytes, settings: GtfsSettings, previous: Sequence[Train]) -> Railway:
    """As `meetpass import gtfs` would give it, so that trains keep their ids and meet at the same loops."""
    between = (settings.between[0], settings.between[1]) if settings.between else None
    with tempfile.TemporaryDirectory(prefix="meetpass-") as folder:
        path = Path(folder, "gtfs.zip")
        path.write_bytes(archive)
        try:
            return infer_railway(read_gtfs(path, settings.routes), between, previous=previous).railway
        except InputError as error:
            raise InputError(*(problem.replace(str(path), _NAME) for problem in error.problems)) from None


def _on_network(imported: Railway, network: Network) -> Iterator[Train]:
    stations = {station.id: _counterpart(station, network) for station in imported.network.stations}
    problems = []
    for train in imported.trains:
        calls = max(_stretches(train, stations, network), key=len)
        if len(calls) > 1:
            try:
                yield fitted(network, replace(train, calls=tuple(calls)))
            except InputError as error:
                problems.append(f"{_NAME}: trip {train.trip_id}: {error}")
    refuse(problems)


def _counterpart(station: Station, network: Network) -> str | None:
    """Stop ids come first, since a station's own id is made of its name."""
    found = next(filter(None, map(network.find_station, (*station.aliases, station.id))), None)
    return found.id if found else None


def _stretches(train: Train, stations: dict[str, str | None], network: Network) -> Iterator[list[Call]]:
    """The train's calls within the network. A new halt or loop between two neighbours does not part them."""
    calls: list[Call] = []
    has_left = False
    for call in train.calls:
        if (station := stations[call.station]) is None:
            has_left = has_left or call.stop_id is not None
            continue
        if calls and has_left and station not in network.neighbours[calls[-1].station]:
            yield calls
            calls = []
        if calls and calls[-1].station == station:
            calls[-1] = replace(calls[-1], departure_s=call.departure_s)
        else:
            passes_in = not calls and call.arrival_s == call.departure_s
            calls.append(replace(call, station=station, arrival_s=None if passes_in else call.arrival_s))
        has_left = False
    yield calls
