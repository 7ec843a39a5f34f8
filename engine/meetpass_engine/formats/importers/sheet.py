"""A timetable in a spreadsheet as a source, for a railway that has no network file yet."""

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

from meetpass_engine.errors import InputError
from meetpass_engine.formats._cells import checked_name, is_bar, is_blank, without_point
from meetpass_engine.formats.importers.source import Site, Source, Stop, Tolerance, Trip
from meetpass_engine.formats.text import refuse
from meetpass_engine.formats.timetable_file import read_timetable, rows_without_a_network
from meetpass_engine.railway.network import Category, Network, Section, Station, Track
from meetpass_engine.railway.timetable import Call, Train

_TOLERANCE = Tolerance(60, 0.5)
_NOT_CARRIED = ("min_run_s", "min_dwell_s", "weight", "speed_kmh", "length_m")


def read_sheet(path: Path, zone: ZoneInfo) -> Source:
    """Its stations are those that it names. Raises InputError with every fault in the file."""
    rows = rows_without_a_network(path)
    names: dict[str, str] = {}
    tracks: dict[str, dict[str, None]] = defaultdict(dict)
    for where, cells, _ in rows:
        try:
            name = names.setdefault(cells["station"].casefold(), checked_name(cells["station"]))
        except KeyError:
            continue
        except ValueError as error:
            raise InputError(f"{path}, {where}: {error}") from None
        if not (is_blank(track := cells.get("track", "")) or is_bar(track)):
            tracks[name][without_point(track)] = None
    if len(names) < 2:
        raise InputError(f"{path}: it has no train that calls at two stations")
    # Only names and tracks matter to the reader, so any line through the stations will do.
    stations = tuple(Station(name, tuple(map(Track, tracks[name] or "1"))) for name in names.values())
    network = Network(zone, stations, tuple(Section(*pair) for pair in pairwise(names.values())))
    trains = read_timetable(path, network)
    refuse(
        f"{train.source}: train {train.id} needs a time at two stations, its first and its last"
        for train in trains
        if len(train.calls) < 2 or not (_times(train.calls[0]) and _times(train.calls[-1]))
    )
    # These three characters have a meaning of their own in MQTT topics.
    sites = {name: Site(re.sub(" ?[/+#] ?", "-", name), name) for name in names.values()}
    lost = [column for column in _NOT_CARRIED if any(column in row.cells for row in rows)]
    return Source(
        zone,
        {site.id: site for site in sites.values()},
        [_trip(train, sites) for train in trains],
        lists_passes=False,
        tolerance=_TOLERANCE,
        categories={train.category: Category() for train in trains if train.category},
        notes=[f"Did not carry over {', '.join(lost)}; put them in timetable.csv"] if lost else [],
    )


def _times(call: Call) -> list[int]:
    return [time_s for time_s in (call.arrival_s, call.departure_s) if time_s is not None]


def _trip(train: Train, sites: Mapping[str, Site]) -> Trip:
    stops = []
    for call in train.calls:
        times = _times(call) or [0]
        stops.append(
            Stop(sites[call.station].id, times[0], times[-1], call.stop, bool(_times(call)), call.track)
        )
    return Trip(train.id, tuple(stops), train.days, train.category, clock=train.clock)
