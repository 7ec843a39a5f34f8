"""Fits a new timetable to a network that exists, and that its user may have corrected by hand."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

from meetpass_engine.errors import InputError
from meetpass_engine.formats.importers import summary
from meetpass_engine.formats.importers.building import Links, trains_of
from meetpass_engine.formats.importers.draft import Draft, Fact, Spacing, is_filled_in
from meetpass_engine.formats.importers.inference import Fitting, Imported, Progress
from meetpass_engine.formats.importers.platforms import platforms
from meetpass_engine.formats.importers.source import Site, Source, examples, link
from meetpass_engine.formats.importers.ties import Rule
from meetpass_engine.formats.network_file import rule_text
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.rules import Connection, Division, Join, Turnaround
from meetpass_engine.railway.timetable import Train

_TABLES: Mapping[str, tuple[type, str, str]] = {
    "connections": (Connection, "feeder", "train"),
    "turnarounds": (Turnaround, "arriving", "departing"),
    "joins": (Join, "portion", "train"),
    "divisions": (Division, "train", "portion"),
}
_RULE_BLOCK = re.compile(rf"^\[\[({'|'.join(_TABLES)})\]\].*\n(?:[^\[\n#].*\n?)*\n?", re.MULTILINE)

_Key = tuple[type, tuple[str, ...]]


def renew_timetable(
    source: Source,
    network: Network,
    text: str = "",
    between: tuple[str, str] | None = None,
    *,
    previous: Sequence[Train] = (),
    progress: Progress = lambda step: None,
) -> tuple[Imported, str]:
    """The source's trains on the network, and the text of the network's file to go with them.

    No track changes. The rules between trains that the text marks as inferred are brought up to date.
    """
    source = _under_own_names(source, network, previous)
    fitting = Fitting(source, between, [partial(_onto, network)], previous, progress, keep_times=True)
    if unknown := sorted(
        {s.station for trip in fitting.draft.trips for s in trip.stops} - network.by_id.keys()
    ):
        raise InputError(f"trains call at stations that the network does not have: {examples(unknown)}")
    fitting.leave_out_displaced()
    fitting.leave_out_odd_trips()
    links = Links(fitting.ties, fitting.layout.workings)
    tracks = {
        name: platforms(stays, 1)._replace(tracks=[track.id for track in network.by_id[name].tracks])
        for name, stays in links.stays.items()
    }
    wanted = {_key(rule) for rule in links.rules}
    stale: set[_Key] = set()
    text = _RULE_BLOCK.sub(partial(_unless_stale, wanted, stale), text)
    kept: dict[str, Any] = {
        table: tuple(r for r in getattr(network, table) if _key(r) not in stale) for table in _TABLES
    }
    present = {_key(rule) for rules in kept.values() for rule in rules}
    links.rules = [rule for rule in links.rules if _key(rule) not in present]
    for rule in links.rules:
        text = f"{text.rstrip()}\n\n{rule_text(rule, links.remarks)}\n"
    railway = Railway(links.added_to(replace(network, **kept)), trains_of(fitting.layout.workings, tracks))
    told = [summary.of_size(railway), *summary.of_times(fitting.layout.workings), *links.notes]
    if tight := sorted(fitting.layout.too_small):
        told.append(
            f"The network may have too few lines, blocks or tracks for this timetable: {examples(tight)}"
        )
    return Imported(railway, {}, [*told, *fitting.draft.notes, *source.notes]), text


def _key(rule: Rule) -> _Key:
    return type(rule), rule.trains


def _unless_stale(wanted: set[_Key], stale: set[_Key], block: re.Match[str]) -> str:
    """A rule's lines, or nothing if an import wrote it and the new timetable does not have it."""
    if "# inferred: " not in block[0]:
        return block[0]
    kind, *names = _TABLES[block[1]]
    (table,) = tomllib.loads(block[0])[block[1]]
    key = kind, tuple(str(table.get(str(name))) for name in names)
    if key in wanted:
        return block[0]
    stale.add(key)
    return ""


def _under_own_names(source: Source, network: Network, previous: Sequence[Train]) -> Source:
    """The source with the network's ids for its stations, and the categories that its routes had."""
    ids = {
        site.id: next((s.id for s in map(network.find_station, (*site.aliases, site.id)) if s), site.id)
        for site in source.sites.values()
    }
    categories = {train.route_id: train.category for train in previous if train.route_id}
    kept = {route: name for route, name in categories.items() if name not in source.categories}
    return replace(
        source,
        sites={ids[site.id]: site._replace(id=ids[site.id]) for site in source.sites.values()},
        trips=[
            replace(
                trip,
                stops=tuple(
                    s if ids[s.station] == s.station else s._replace(station=ids[s.station])
                    for s in trip.stops
                ),
                category=kept.get(trip.route_id or "", trip.category),
            )
            for trip in source.trips
        ],
        transfers=[transfer._replace(station=ids[transfer.station]) for transfer in source.transfers],
    )


def _onto(network: Network, draft: Draft) -> None:
    """Routes the trips over the network's own sections, as far as it has their stations."""
    known, graph = draft.known, draft.graph
    draft.trips = [
        replace(trip, stops=tuple(s for s in trip.stops if s.station in network.by_id or not is_filled_in(s)))
        for trip in draft.trips
    ]
    hops = {link(one.station, other.station) for trip in draft.trips for one, other in pairwise(trip.stops)}
    for hop in hops:
        graph.join(
            *hop, graph.km[hop[0]].get(hop[1]) or draft.sites[hop[0]].distance_km(draft.sites[hop[1]]) or 1
        )
    for station in network.stations:
        draft.sites.setdefault(station.id, Site(station.id, station.name, station.lat, station.lon))
        known.tracks[station.id] = Fact(station.tracks, "corrected", "")
    for section in network.sections:
        ends = link(section.start, section.end)
        graph.join(*ends, section.length_km or graph.km[ends[0]].get(ends[1]) or 1)
        known.lines[ends] = Fact(section.tracks, "corrected", "")
        crossing_s = max(network.rules_at("", section, network.by_id[end]).crossing_s for end in ends)
        known.spacing[ends] = Spacing(crossing_s, section.blocks)
        if section.speed_kmh and section.length_km:
            known.speed_kmh[ends] = Fact(section.speed_kmh, "corrected", "")
    indirect = (hop for hop in sorted(hops - known.lines.keys()) if all(end in network.by_id for end in hop))
    draft.reroute({hop: network.route(*hop) for hop in indirect})
