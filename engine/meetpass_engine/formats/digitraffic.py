"""Fintraffic Digitraffic's JSON: whole trains, their locations, and the list of stations.

Times are instants. A train's id in Meetpass is its number, and its service day is its `departureDate`.
"""

import datetime as dt
import sys
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from meetpass_engine.errors import InputError
from meetpass_engine.formats.recordings import json_records, read_recording
from meetpass_engine.railway.timetable import RunKey, StopKind
from meetpass_engine.railway.validation import check_date, check_time

TIMEZONE = "Europe/Helsinki"
_PASSENGER_CATEGORIES = ("long-distance", "commuter", "")
"""The "commercial" stops of other trains are at yards, which they leave as soon as they are ready."""
_MAX_PROBLEMS = 20

_T = TypeVar("_T")


class Row(NamedTuple):
    """An arrival or a departure."""

    scheduled: int
    actual: int | None = None
    estimate: int | None = None
    cancelled: bool = False
    track: str | None = None
    unknown_delay: bool = False
    """Late, with no estimate."""
    cause: str = ""


class Visit(NamedTuple):
    """A train at a station. The first has no arrival, and the last no departure."""

    station: str
    arrival: Row | None
    departure: Row | None
    stop: StopKind


@dataclass(frozen=True, slots=True)
class TrainRecord:
    """All that is known of one run. Of two records of a run, that with the higher `version` stands."""

    number: str
    date: dt.date
    version: int
    visits: tuple[Visit, ...]
    category: str = ""
    """`Long-distance`, `Commuter`, `Cargo`, `Locomotive`, `Shunting` and so on."""
    cancelled: bool = False
    """Also where it is deleted."""
    deleted: bool = False
    """Taken out of the timetable more than ten days ahead, so that it is on no list."""
    one_time: bool = False
    """Its path was granted for this day alone: `ADHOC`."""

    @property
    def key(self) -> RunKey:
        return RunKey(self.number, self.date)


class LocationRecord(NamedTuple):
    number: str
    date: dt.date | None
    time: int
    lat: float
    lon: float


class StationRecord(NamedTuple):
    code: str
    name: str
    lat: float | None
    lon: float | None


def read_trains(path: Path) -> list[TrainRecord]:
    """The trains in a file: one, an array or one a line, with or without gzip."""
    return _read(path, parse_train, "trains")


def read_stations(path: Path) -> dict[str, StationRecord]:
    """The stations in a file from `/api/v1/metadata/stations`, by short code."""
    return {station.code: station for station in _read(path, _parse_station, "stations")}


def latest(records: list[TrainRecord]) -> list[TrainRecord]:
    """The record that stands for each run."""
    return list({record.key: record for record in sorted(records, key=lambda one: one.version)}.values())


def parse_train(record: object) -> TrainRecord:
    number = _number(record)
    try:
        category = (_optional(record, "trainCategory", str) or "").strip()
        deleted = bool(_optional(record, "deleted", bool))
        return TrainRecord(
            number,
            _date(record),
            _optional(record, "version", int) or 0,
            tuple(_visits(_field(record, "timeTableRows", list), category.lower() in _PASSENGER_CATEGORIES)),
            category,
            bool(_optional(record, "cancelled", bool)) or deleted,
            deleted,
            _optional(record, "timetableType", str) == "ADHOC",
        )
    except InputError as error:
        raise InputError(f"train {number}: {error}") from None


def parse_location(record: object) -> LocationRecord:
    point = _field(_field(record, "location", dict), "coordinates", list)
    if len(point) < 2 or not all(map(_is_number, point[:2])):
        raise InputError("location.coordinates must be [longitude, latitude]")
    date = _date(record) if _optional(record, "departureDate", str) else None
    return LocationRecord(_number(record), date, _instant(record, "timestamp"), point[1], point[0])


def _read(path: Path, parse: Callable[[object], _T], what: str) -> list[_T]:
    parsed, problems = [], []
    for where, record in json_records(read_recording(path), str(path)):
        try:
            parsed.append(parse(record))
        except InputError as error:
            problems.append(f"{where}: {error}")
            if len(problems) == _MAX_PROBLEMS:
                break
    if problems or not parsed:
        raise InputError(*problems or [f"{path}: there are no {what} in it"])
    return parsed


def _visits(rows: list[Any], carries_passengers: bool) -> Iterator[Visit]:
    """Pairs each arrival with the departure that follows it. A repeated row counts once."""
    visit: Visit | None = None
    for index, row in enumerate(rows):
        try:
            station, kind = _code(row), _field(row, "type", str)
            if kind not in ("ARRIVAL", "DEPARTURE"):
                raise InputError(f"type must be ARRIVAL or DEPARTURE, not {kind!r}")
            if visit is None or visit.station != station:
                if visit is not None:
                    yield visit
                visit = Visit(station, None, None, "pass")
            stop = visit.stop if visit.stop == "passenger" else _stop(row, carries_passengers) or visit.stop
            if kind == "DEPARTURE":
                visit = Visit(station, visit.arrival, _standing(_row(row), visit.departure), stop)
            else:
                visit = Visit(
                    station,
                    _standing(visit.arrival, _row(row)) if visit.arrival else _row(row),
                    visit.departure,
                    stop,
                )
        except InputError as error:
            raise InputError(f"timeTableRows[{index}]: {error}") from None
    if visit is not None:
        yield visit


def _standing(row: Row, other: Row | None) -> Row:
    """Of two rows for one event, the first, unless it is cancelled and the other takes its place."""
    return other if other and row.cancelled and not other.cancelled else row


def _stop(row: object, carries_passengers: bool) -> StopKind | None:
    if _optional(row, "commercialStop", bool):
        return "passenger" if carries_passengers else "operational"
    return "operational" if _optional(row, "trainStopping", bool) else None


def _row(row: dict[str, Any]) -> Row:
    causes = _optional(row, "causes", list) or [{}]
    cause = _optional(causes[0], "detailedCategoryCode", str) or _optional(causes[0], "categoryCode", str)
    return Row(
        _instant(row, "scheduledTime"),
        _instant(row, "actualTime") if row.get("actualTime") else None,
        _instant(row, "liveEstimateTime") if row.get("liveEstimateTime") else None,
        bool(_optional(row, "cancelled", bool)),
        (_optional(row, "commercialTrack", str) or "").strip() or None,
        bool(_optional(row, "unknownDelay", bool)),
        cause or "",
    )


def _parse_station(record: object) -> StationRecord:
    code = _code(record)
    return StationRecord(
        code,
        _optional(record, "stationName", str) or code,
        _degrees(record, "latitude", 90),
        _degrees(record, "longitude", 180),
    )


def _code(record: object) -> str:
    return unicodedata.normalize("NFC", _field(record, "stationShortCode", str).strip())


def _degrees(record: Any, name: str, limit: int) -> float | None:
    value = record.get(name)
    if value is not None and not (_is_number(value) and abs(value) <= limit):
        raise InputError(f"{name} must be a number of degrees within {limit}, not {value!r:.40}")
    return None if value is None else float(value)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


_KINDS = {int: "a whole number", str: "text", bool: "true or false", list: "a list", dict: "an object"}


def _optional(record: object, name: str, kind: type[_T]) -> _T | None:
    if not isinstance(record, dict):
        raise InputError(f"expected a JSON object with {name}, not {record!r:.40}")
    value = record.get(name)
    if value is not None and type(value) is not kind:
        raise InputError(f"{name} must be {_KINDS[kind]}, not {value!r:.40}")
    return value


def _field(record: object, name: str, kind: type[_T]) -> _T:
    value = _optional(record, name, kind)
    if value is None:
        raise InputError(f"{name} is missing")
    return value


def _number(record: object) -> str:
    number = record.get("trainNumber") if isinstance(record, dict) else None
    if isinstance(number, str) and number.strip().isdecimal():
        return number.strip().lstrip("0") or "0"
    return str(_field(record, "trainNumber", int))


def _date(record: object) -> dt.date:
    text = _field(record, "departureDate", str)
    try:
        date = dt.date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"departureDate must be a date such as 2025-02-17, not {text!r:.40}") from None
    check_date(date)
    return date


def _instant(record: object, name: str) -> int:
    text = _field(record, name, str)
    instant = _parse_instant(text) if len(text) <= 40 else None
    if instant is None:
        raise InputError(f"{name} must be an instant such as 2025-02-17T04:21:00Z, not {text!r:.40}")
    check_time(instant, name)
    return instant


@lru_cache(8192)
def _parse_instant(text: str) -> int | None:
    try:
        moment = dt.datetime.fromisoformat(text.strip())
    except ValueError:
        return None
    return int(moment.timestamp()) if moment.tzinfo else None
