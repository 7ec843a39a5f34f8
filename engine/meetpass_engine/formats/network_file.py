"""Reads and writes network.toml."""

import dataclasses
import datetime as dt
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.formats import _network_schema as schema
from meetpass_engine.formats._cells import format_time
from meetpass_engine.formats.text import MAX_PROBLEMS, notices, refuse
from meetpass_engine.formats.toml_files import TomlFile
from meetpass_engine.railway.network import (
    Category,
    District,
    ForbiddenMove,
    Network,
    Section,
    Station,
    Track,
)
from meetpass_engine.railway.rules import (
    Connection,
    Division,
    Join,
    Place,
    Rules,
    Separation,
    Turnaround,
    Unavailability,
)
from meetpass_engine.railway.timetable import DAY_S, local

Remarks = Mapping[tuple[object, str], str]
"""Comments for the file, each by a station, section, category or rule, and one of its keys."""


def read_network(path: Path | str, *, shunts: bool = False) -> Network:
    """Raises InputError with every fault in the file. `shunts` is for the turnarounds that do not say."""
    return _Reader(TomlFile(path)).network(shunts)


class _Reader:
    def __init__(self, file: TomlFile) -> None:
        self._file = file
        self._tables = file.validated(schema.NetworkFile)
        self._problems: list[str] = []
        self._ids: dict[str, str] = {}
        for index, station in enumerate(self._tables.stations):
            if station.id in self._ids:
                self._fault(f"station {station.id!r} is listed twice", "stations", index, "id")
            self._ids[station.id] = station.id
        for index, station in enumerate(self._tables.stations):
            for alias in station.aliases:
                if (owner := self._ids.setdefault(alias, station.id)) != station.id:
                    self._fault(f"{alias!r} already names station {owner!r}", "stations", index, "aliases")

    def network(self, shunts: bool) -> Network:
        tables = self._tables
        if "timezone" not in tables.model_fields_set:
            notices.warning("%s sets no timezone, so times are taken as UTC", self._file.path)
        stations = tuple(self._station(*entry) for entry in enumerate(tables.stations))
        sections = tuple(self._section(*entry) for entry in enumerate(tables.sections))
        connections = tuple(self._connection(*entry) for entry in enumerate(tables.connections))
        separations = tuple(self._separation(*entry) for entry in enumerate(tables.separations))
        unavailable = tuple(self._unavailable(*entry) for entry in enumerate(tables.unavailable))
        districts = tuple(self._district(*entry) for entry in enumerate(tables.districts))
        refuse(self._problems)
        try:
            return Network(
                tables.timezone,
                stations,
                sections,
                Rules(**tables.rules.overrides()),
                {
                    name: Category(table.weight, table.speed_kmh, table.length_m, table.overrides())
                    for name, table in tables.categories.items()
                },
                connections,
                tuple(
                    Turnaround(
                        one.arriving, one.departing, one.min_s, shunts if one.shunts is None else one.shunts
                    )
                    for one in tables.turnarounds
                ),
                separations,
                unavailable,
                tuple(Join(**table.model_dump()) for table in tables.joins),
                tuple(Division(**table.model_dump()) for table in tables.divisions),
                districts,
            )
        except InputError as error:
            raise InputError(*(f"{self._file.path}: {problem}" for problem in error.problems)) from None

    def _fault(self, cause: str, *location: str | int) -> None:
        self._problems.append(f"{self._file.where(location)}: {cause}")

    def _id(self, name: str, *location: str | int) -> str:
        if name not in self._ids:
            nearest = suggestion(name, self._ids) if len(self._problems) < MAX_PROBLEMS else ""
            self._fault(f"unknown station {name!r}{nearest}", *location)
        return self._ids.get(name, name)

    def _station(self, index: int, table: schema.StationTable) -> Station:
        def path(ends: tuple[str, str]) -> tuple[str, str]:
            origin, destination = (self._id(end, "stations", index, "parallel") for end in ends)
            return origin, destination

        return Station(
            table.id,
            tuple(Track(**track.model_dump()) for track in table.tracks),
            table.name or "",
            table.lat,
            table.lon,
            tuple(tuple(self._id(n, "stations", index, "throats") for n in group) for group in table.throats),
            tuple(
                ForbiddenMove(b.track, self._id(b.neighbour, "stations", index, "forbidden"), b.line, b.way)
                for b in table.forbidden
            ),
            tuple(table.aliases),
            table.overrides(),
            tuple((path(one), path(other)) for one, other in table.parallel),
            table.turns,
        )

    def _section(self, index: int, table: schema.SectionTable) -> Section:
        return Section(
            self._id(table.start, "sections", index, "from"),
            self._id(table.to, "sections", index, "to"),
            table.tracks,
            table.blocks,
            table.length_km,
            table.speed_kmh,
            table.bidirectional,
            table.overrides(),
        )

    def _connection(self, index: int, table: schema.ConnectionTable) -> Connection:
        station = self._id(table.station, "connections", index, "station")
        return Connection(**table.model_dump(exclude={"station"}), station=station)

    def _separation(self, index: int, table: schema.SeparationTable) -> Separation:
        ends = [self._id(name, "separations", index, "section") for name in table.section or ()]
        return Separation(table.trains, table.min_s, (ends[0], ends[1]) if ends else None)

    def _district(self, index: int, table: schema.DistrictTable) -> District:
        lines = (tuple(self._id(name, "districts", index, "lines") for name in line) for line in table.lines)
        return District(table.name, tuple(lines))

    def _unavailable(self, index: int, table: schema.UnavailableTable) -> Unavailability:
        station = self._id(table.station or table.origin or "", "unavailable", index)
        place = Place(station, table.to and self._id(table.to, "unavailable", index, "to"), table.track)
        start, end = (_seconds(moment, self._tables.timezone) for moment in (table.start, table.end))
        daily = isinstance(table.start, int)
        if daily and end < start:
            end += DAY_S
        if end <= start:
            self._fault("it must end after it starts", "unavailable", index, "end")
        return Unavailability(place, start, end, daily)


def _seconds(moment: int | dt.datetime, zone: ZoneInfo) -> int:
    return (
        moment if isinstance(moment, int) else int(moment.replace(tzinfo=moment.tzinfo or zone).timestamp())
    )


def network_text(network: Network, remarks: Remarks | None = None) -> str:
    blocks = [f"format = {schema.FORMAT}\ntimezone = {toml_value(network.timezone.key)}"]
    blocks += [_block(*table, remarks or {}) for table in _tables(network)]
    return "\n\n".join(blocks) + "\n"


def rule_text(rule: Connection | Turnaround | Join | Division, remarks: Remarks) -> str:
    """One rule between two trains, as a table of the file."""
    return _block(f"[[{type(rule).__name__.lower()}s]]", rule, _keys(rule) | {"min_s": rule.min_s}, remarks)


def _block(header: str, owner: object, keys: Mapping[str, Any], remarks: Remarks) -> str:
    lines = [header]
    for key, value in keys.items():
        comment = f"  # {' '.join(remark.split())}" if (remark := remarks.get((owner, key))) else ""
        lines.append(f"{key} = {toml_value(value)}{comment}")
    return "\n".join(lines)


def toml_value(value: Any) -> str:
    if dataclasses.is_dataclass(value):
        return "{ " + ", ".join(f"{key} = {toml_value(v)}" for key, v in _keys(value).items()) + " }"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, dt.datetime):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False)


def _tables(network: Network) -> Iterator[tuple[str, object, dict[str, Any]]]:
    rules = network.rules
    yield "[rules]", rules, {"crossing_s": rules.crossing_s, "min_dwell_s": rules.min_dwell_s} | _keys(rules)
    for name, category in network.categories.items():
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)
        yield f"[categories.{key}]", category, {"weight": category.weight} | _keys(category)
    for station in network.stations:
        yield "[[stations]]", station, _keys(station) | {"tracks": _tracks(station.tracks)}
    for section in network.sections:
        keys = {"from": section.start, "to": section.end, "tracks": section.tracks, "blocks": section.blocks}
        yield "[[sections]]", section, keys | _keys(section, "start", "end")
    for header, linked in (
        ("[[connections]]", network.connections),
        ("[[turnarounds]]", network.turnarounds),
        ("[[joins]]", network.joins),
        ("[[divisions]]", network.divisions),
    ):
        yield from ((header, rule, _keys(rule) | {"min_s": rule.min_s}) for rule in linked)
    yield from (("[[separations]]", rule, _keys(rule)) for rule in network.separations)
    for rule in network.unavailable:
        place = rule.place
        keys = {"from" if place.to else "station": place.station} | _keys(place, "station")
        for key, time in (("start", rule.start), ("end", rule.end)):
            keys[key] = format_time(time) if rule.daily else local(time, network.timezone)
        yield "[[unavailable]]", rule, keys
    yield from (("[[districts]]", district, _keys(district)) for district in network.districts)


def _tracks(tracks: tuple[Track, ...]) -> object:
    """The shortest of the three ways to write them."""
    if any(track != Track(track.id) for track in tracks):
        return tracks
    ids = [track.id for track in tracks]
    return len(ids) if ids == [str(number + 1) for number in range(len(ids))] else ids


def _keys(value: Any, *omitted: str) -> dict[str, Any]:
    """The fields that differ from their defaults, with any overrides of rules among them."""
    keys = {
        field.name: getattr(value, field.name)
        for field in dataclasses.fields(value)
        if getattr(value, field.name) != field.default and field.name not in omitted
    }
    overrides: dict[str, Any] = dict(keys.pop("rules", {}))
    return keys | overrides
