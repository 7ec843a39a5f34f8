"""The keys of network.toml, with their types and limits."""

import datetime as dt
import re
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from meetpass_engine.errors import suggestion
from meetpass_engine.formats._cells import checked_name, parse_time
from meetpass_engine.railway.timetable import DAY_S

FORMAT = 1
MAX_STATIONS = 20_000
MAX_TRACKS = 100
MAX_LINES = 20
MAX_BLOCKS = 100
MAX_DISTRICTS = 200
MAX_DISTRICT_LINES = 20


def time_zone(name: str) -> ZoneInfo:
    """Raises ValueError, with the nearest zone."""
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        zones = sorted(available_timezones())
    wanted = name.strip().casefold().replace(" ", "_")
    if same := [zone for zone in zones if zone.casefold() == wanted]:
        return ZoneInfo(same[0])
    cities = [zone for zone in zones if zone.casefold().endswith(f"/{wanted}")]
    nearest = f"; did you mean {cities[0]!r}?" if cities else suggestion(name[:80], zones)
    raise ValueError(f"unknown time zone {name[:80]!r}{nearest}")


def _as_name(value: Any) -> Any:
    """A train or a track is often a number, and is then written without quotes."""
    return checked_name(" ".join(str(value).split())) if type(value) in (int, str) else value


def _as_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number, not true or false")
    return value


def _as_moment(value: Any) -> int | dt.datetime:
    if isinstance(value, dt.time):
        value = value.isoformat()
    if isinstance(value, str) and not re.match(r"\d{4}-", value):
        return parse_time(value.strip())
    if isinstance(value, str):
        value = dt.datetime.fromisoformat(value)
    if not isinstance(value, dt.datetime) or not 1970 < value.year < 3000:
        raise ValueError('it should be a time of day such as "01:30", or a date with a time')
    return value


_Name = Annotated[str, BeforeValidator(_as_name)]
_Whole = Annotated[int, BeforeValidator(_as_number)]
_Real = Annotated[float, BeforeValidator(_as_number)]
_Seconds = Annotated[_Whole, Field(ge=0, le=7 * DAY_S)]
_Speed = Annotated[_Real, Field(ge=1, le=1000)]
_Metres = Annotated[_Real, Field(ge=1, le=100_000)]
_Visit = Annotated[_Whole, Field(ge=1, le=1000)]
_Path = tuple[_Name, _Name]
_Moment = Annotated[int | dt.datetime, BeforeValidator(_as_moment)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


class _Overrides(_Table):
    """The rules that both a station and a section may set."""

    crossing_s: _Seconds | None = None
    depart_headway_s: _Seconds | None = None
    arrive_headway_s: _Seconds | None = None

    @model_validator(mode="before")
    @classmethod
    def _rules_in_place(cls, table: Any) -> Any:
        """Rules may stand among the other keys, or in a `rules` table as they do at the top of the file."""
        if not isinstance(table, dict):
            return table
        if isinstance(table.get("rules"), dict):
            if twice := sorted(table.keys() & table["rules"].keys()):
                raise ValueError(f"{twice[0]} is given twice")
            table = {key: value for key, value in table.items() if key != "rules"} | table["rules"]
        if misplaced := sorted(table.keys() & RulesTable.model_fields.keys() - cls.model_fields.keys()):
            place = "station" if misplaced[0] in _StationRules.model_fields else "section"
            raise ValueError(f"{misplaced[0]} is a rule of a {place}, and has no effect here")
        return table

    def overrides(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in RulesTable.model_fields if key in self.model_fields_set}


class _StationRules(_Overrides):
    opposing_arrival_s: _Seconds | None = None
    throat_s: _Seconds | None = None
    track_clear_s: _Seconds | None = None
    min_dwell_s: _Seconds | None = None
    brake_s: _Seconds | None = None
    restart_s: _Seconds | None = None
    reverse_s: _Seconds | None = None
    entry_without_waiting: bool | None = None
    off_platform_cost_s: _Seconds | None = None
    track_change_cost_s: _Seconds | None = None


class _SectionRules(_Overrides):
    follow_s: _Seconds | None = None
    recovery_margin: Annotated[_Real, Field(ge=0, le=1)] | None = None
    no_hold: bool | None = None
    no_wrong_line: bool | None = None
    wrong_line_s: _Seconds | None = None


class RulesTable(_StationRules, _SectionRules):
    pass


class CategoryTable(RulesTable):
    weight: Annotated[_Real, Field(ge=0, le=1000)] = 1
    speed_kmh: _Speed | None = None
    length_m: _Metres | None = None


class TrackTable(_Table):
    id: _Name
    platform: bool = True
    length_m: _Metres | None = None


class ForbiddenTable(_Table):
    track: _Name
    neighbour: _Name
    line: _Whole | None = None
    way: Literal["in", "out", "both"] = "both"


class StationTable(_StationRules):
    id: _Name
    name: _Name | None = None
    lat: Annotated[_Real, Field(ge=-90, le=90)] | None = None
    lon: Annotated[_Real, Field(ge=-180, le=180)] | None = None
    tracks: list[TrackTable] = Field(default=2, validate_default=True, min_length=1, max_length=MAX_TRACKS)
    throats: list[Annotated[list[_Name], Field(min_length=1)]] = []
    forbidden: list[ForbiddenTable] = []
    aliases: list[_Name] = []
    parallel: list[tuple[_Path, _Path]] = []
    turns: bool | None = None

    @field_validator("tracks", mode="before")
    @classmethod
    def _track_tables(cls, tracks: Any) -> Any:
        if not isinstance(tracks, list):
            count = re.fullmatch(r"(\d{1,3})(\.0)?", str(tracks).strip())
            if not count or not 1 <= int(count[1]) <= MAX_TRACKS:
                raise ValueError(f"it should be a list, or a number from 1 to {MAX_TRACKS}, not {tracks!r}")
            tracks = range(1, int(count[1]) + 1)
        return [track if isinstance(track, dict) else {"id": track} for track in tracks]

    @model_validator(mode="after")
    def _both_coordinates(self) -> Self:
        if (self.lat is None) != (self.lon is None):
            raise ValueError("give both lat and lon, or neither")
        return self


class SectionTable(_SectionRules):
    start: _Name = Field(alias="from")
    to: _Name
    tracks: Annotated[_Whole, Field(ge=1, le=MAX_LINES)] = 1
    blocks: Annotated[_Whole, Field(ge=1, le=MAX_BLOCKS)] = 1
    length_km: Annotated[_Real, Field(gt=0, le=10_000)] | None = None
    speed_kmh: _Speed | None = None
    bidirectional: bool = False


class ConnectionTable(_Table):
    feeder: _Name
    train: _Name
    station: _Name
    min_s: _Seconds = 0
    mutual: bool = False
    max_wait_s: _Seconds | None = None
    feeder_visit: _Visit | None = None
    train_visit: _Visit | None = None


class TurnaroundTable(_Table):
    arriving: _Name
    departing: _Name
    min_s: _Seconds = 0
    shunts: bool | None = None


class CouplingTable(_Table):
    """A join or a division."""

    train: _Name
    portion: _Name
    min_s: _Seconds = 0

    @model_validator(mode="after")
    def _two_trains(self) -> Self:
        if self.train == self.portion:
            raise ValueError(f"train {self.train} cannot be a portion of itself")
        return self


class SeparationTable(_Table):
    trains: tuple[_Name, _Name]
    min_s: _Seconds
    section: tuple[_Name, _Name] | None = None


class UnavailableTable(_Table):
    station: _Name | None = None
    origin: _Name | None = Field(None, alias="from")
    to: _Name | None = None
    track: _Name | None = None
    start: _Moment
    end: _Moment

    @model_validator(mode="after")
    def _one_place_and_period(self) -> Self:
        if (bool(self.origin), bool(self.to)) != (not self.station,) * 2:
            raise ValueError("give either `station`, or `from` and `to`")
        if type(self.start) is not type(self.end):
            raise ValueError("start and end must both be times of day, or both have a date")
        return self


class DistrictTable(_Table):
    name: _Name
    lines: list[Annotated[list[_Name], Field(min_length=2, max_length=1000)]] = Field(
        min_length=1, max_length=MAX_DISTRICT_LINES
    )

    @field_validator("lines", mode="before")
    @classmethod
    def _one_line(cls, lines: Any) -> Any:
        """A district of one line needs no inner brackets."""
        is_flat = isinstance(lines, list) and lines and not any(isinstance(line, list) for line in lines)
        return [lines] if is_flat else lines


class NetworkFile(_Table):
    format: _Whole = FORMAT
    timezone: Annotated[ZoneInfo, BeforeValidator(lambda name: time_zone(str(name)))] = ZoneInfo("UTC")
    rules: RulesTable = Field(default_factory=RulesTable)
    categories: dict[_Name, CategoryTable] = {}
    stations: list[StationTable] = Field(min_length=2, max_length=MAX_STATIONS)
    sections: list[SectionTable] = Field(min_length=1, max_length=2 * MAX_STATIONS)
    connections: list[ConnectionTable] = []
    turnarounds: list[TurnaroundTable] = []
    joins: list[CouplingTable] = []
    divisions: list[CouplingTable] = []
    separations: list[SeparationTable] = []
    unavailable: list[UnavailableTable] = []
    districts: list[DistrictTable] = Field([], max_length=MAX_DISTRICTS)

    @field_validator("format")
    @classmethod
    def _known_format(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(f"this release reads format {FORMAT}, not {version}")
        return version
