"""Reads a timetable from CSV or xlsx, and writes one as CSV."""

import csv
import datetime as dt
import difflib
import io
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from itertools import repeat
from pathlib import Path
from typing import Any, get_args
from zoneinfo import ZoneInfo

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.formats import _cells
from meetpass_engine.formats._days import DAY_NAMES, common_day, format_days, parse_days
from meetpass_engine.formats._matrix import likely_station
from meetpass_engine.formats._tables import Layout, Row, Where
from meetpass_engine.formats._timetable_sheets import timetable_rows
from meetpass_engine.formats.text import MAX_PROBLEMS, notices, refuse
from meetpass_engine.railway.completion import complete_calls
from meetpass_engine.railway.network import Network, Station
from meetpass_engine.railway.timetable import DAY_S, Call, Clock, Days, StopKind, Train

MAX_VARIANTS = 1000
"""Of one train id, each with its own days."""

_TIMES = ("arrival", "departure")
_REQUIRED = ("train", "station", *_TIMES)
_OF_CALL = ("stop", "track", "min_run_s", "min_dwell_s", "stop_id", "stop_sequence")
_OF_TRAIN = (
    "category",
    "weight",
    "speed_kmh",
    "length_m",
    "trip_id",
    "route_id",
    "trip_start",
    "clock",
    "days",
)
_LAYOUT = Layout(
    (*_REQUIRED, *_OF_CALL, *_OF_TRAIN, "pass"),
    _REQUIRED,
    {
        **dict.fromkeys(("trainid", "trainno", "trainnr", "trainnumber"), "train"),
        **dict.fromkeys(("stationid", "stationcode"), "station"),
        **dict.fromkeys(("arr", "arrive", "arrives", "arrivaltime"), "arrival"),
        **dict.fromkeys(("dep", "depart", "departs", "departuretime"), "departure"),
        **dict.fromkeys(("runs", "runson", "weekdays", "daysofweek", "daysofoperation"), "days"),
        **dict.fromkeys(("rundays", "runningdays", "servicedays", "operatingdays"), "days"),
        **dict.fromkeys(("date", "dates", "servicedate", "servicedates"), "days"),
        **dict.fromkeys(("stoptype", "stopkind"), "stop"),
        **dict.fromkeys(("passes", "passing", "passtime", "passingtime"), "pass"),
        "platform": "track",
    },
    dict.fromkeys(
        (*DAY_NAMES, *(name[:3] for name in DAY_NAMES), "startdate", "enddate", "validfrom", "validto"),
        "give a train's days in one column 'days', such as Mon-Fri 2026-01-05..2026-06-26",
    ),
    ("trip_start", "clock", "pass"),
)
_STOP_KINDS: Mapping[str, StopKind] = {
    **dict.fromkeys(("passenger", "yes", "y", "true", "1", "x", "stop"), "passenger"),
    **dict.fromkeys(("pass", "no", "n", "false", "0", "passing", "through"), "pass"),
    **dict.fromkeys(("operational", "technical"), "operational"),
}
_ADDED_LOOP = re.compile(r".+-.+ (loop|sidings)( \d+)?'*")


def read_timetable(path: Path | str, network: Network, clock: Clock = "station") -> list[Train]:
    """Raises InputError with every fault in the file. `clock` is that of a train that shows no other."""
    stations = _Stations(network)
    if not (rows := timetable_rows(path, _LAYOUT, network, stations.id_of)):
        raise InputError(f"{path}: it has no trains")
    return _Reader(str(path), network, stations, rows, clock).trains()


def rows_without_a_network(path: Path | str) -> list[Row]:
    """A first look at a file, for the stations that it names. Reading it properly gives the notices."""

    def silence(_: object) -> bool:
        return False

    notices.addFilter(silence)
    try:
        return timetable_rows(path, _LAYOUT, Network(ZoneInfo("UTC"), (), ()), likely_station)
    finally:
        notices.removeFilter(silence)


def timetable_text(trains: Iterable[Train]) -> str:
    """The CSV, with only the columns in use. What holds for a whole train is on its first row."""
    rows = [row for train in trains for row in _rows(train)]
    cells = zip(_LAYOUT.columns, zip(*rows, strict=True) if rows else repeat(()), strict=False)
    columns = [
        (name, *map(_text_of(name), column))
        for name, column in cells
        if name in _REQUIRED or _is_used(column)
    ]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
    return text.getvalue()


def _rows(train: Train) -> Iterator[tuple[object, ...]]:
    """The values in the order of the columns, with None for an empty cell."""
    clock = None if train.clock == ("noon" if train.trip_id else "station") else train.clock
    whole_train: tuple[object, ...] = (
        *(train.category or None, train.weight, train.speed_kmh, train.length_m),
        *(train.trip_id, train.route_id, train.start_s, clock, format_days(train.days) or None),
    )
    for call in train.calls:
        stop = None if call.stop == "passenger" else call.stop
        yield (
            *(train.id, call.station, call.arrival_s, call.departure_s, stop, call.track),
            *(call.min_run_s, call.min_dwell_s, call.stop_id, call.sequence, *whole_train),
        )
        whole_train = (None,) * len(whole_train)


def _is_used(column: Sequence[object]) -> bool:
    return column.count(None) < len(column)


def _text_of(column: str) -> Callable[[Any], str]:
    def text(value: Any) -> str:
        if value is None or isinstance(value, str):
            return _cells.as_text(value or "")
        return _cells.format_time(value) if column in (*_TIMES, "trip_start") else _cells.format_number(value)

    return cache(text)


class _Stations:
    """A network's stations by id, alias or name, in any case."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._spelled: dict[str, set[Station]] = defaultdict(set)
        for station in network.stations:
            for spelling in filter(None, (station.id, station.name, *station.aliases)):
                self._spelled[spelling.casefold()].add(station)

    def _matches(self, cell: str) -> list[Station]:
        exact = self._network.find_station(cell)
        return (
            [exact]
            if exact
            else sorted(self._spelled.get(cell.casefold(), ()), key=lambda station: station.id)
        )

    def id_of(self, cell: str) -> str | None:
        return next((station.id for station in self._matches(cell)), None)

    def named(self, cell: str) -> Station:
        """Raises ValueError unless there is just one."""
        matches = self._matches(cell)
        if len(matches) > 1:
            raise ValueError(f"{cell!r} could be station {' or '.join(repr(s.id) for s in matches)}")
        if not matches:
            known = (name for station in self._network.stations for name in (station.name, station.id))
            raise ValueError(f"unknown station {cell[:80]!r}{suggestion(cell[:80], filter(None, known))}")
        return matches[0]


@dataclass
class _Draft:
    """A train whose rows are still being read."""

    id: str
    first_row: Where
    calls: list[Call] = field(default_factory=list)
    values: dict[str, Any] = field(default_factory=dict)
    latest_s: int = 0
    sound: bool = True
    barred: set[int] = field(default_factory=set)
    """The calls that have a bar for a time. At a train's ends, that only fills the empty cell."""


class _Reader:
    def __init__(
        self, name: str, network: Network, stations: _Stations, rows: list[Row], clock: Clock
    ) -> None:
        self._name, self._network, self._rows, self._clock = name, network, rows, clock
        self._problems: list[tuple[Where, str]] = []
        self._drafts: list[_Draft] = []
        self._variants: dict[str, list[_Draft]] = defaultdict(list)
        self._spellings: dict[str, str] = {}
        self._stations = stations
        decimals = _cells.decimal_times(
            {row.cells.get(column, "") for row in rows for column in (*_TIMES, "pass")}
        )
        self._parsers: Mapping[str, Callable[[str], Any]] = {
            **dict.fromkeys(
                (*_TIMES, "trip_start"),
                lru_cache(None, typed=True)(lambda cell: _cells.parse_time(cell, decimals)),
            ),
            **dict.fromkeys(("min_run_s", "min_dwell_s"), lambda cell: _whole(cell, 7 * DAY_S)),
            **dict.fromkeys(("train", "track"), cache(_name)),
            # A feed's ids are matched letter for letter, so 101.0 is not 101.
            **dict.fromkeys(("trip_id", "route_id", "stop_id"), cache(_feed_id)),
            "station": cache(stations.named),
            "category": cache(self._category),
            "stop": _stop_kind,
            "clock": _clock,
            "stop_sequence": cache(lambda cell: _whole(cell, 2**32)),
            "weight": lambda cell: _cells.parse_number(cell, 1000),
            "speed_kmh": lambda cell: _at_least_one(cell, 1000),
            "length_m": lambda cell: _at_least_one(cell, 100_000),
            "days": cache(parse_days),
        }

    def trains(self) -> list[Train]:
        train_id, deleted = None, dict[str, None]()
        for row in self._rows:
            if self._is_at_a_deleted_loop(row):
                deleted[row.cells["station"]] = None
                continue
            known_faults = len(self._problems)
            values = self._values(row)
            # An empty cell repeats the one above, as merged cells do.
            train_id = values.get("train") if "train" in row.cells else train_id
            if "station" not in row.cells:
                self._fault(row.where, "it names no station")
            elif train_id:
                draft = self._draft(train_id, values, row.where)
                self._add_call(draft, values, row.where)
                if "stop" not in row.cells and any(_cells.is_bar(row.cells.get(key, "")) for key in _TIMES):
                    draft.barred.add(len(draft.calls) - 1)
                draft.sound &= len(self._problems) == known_faults
            elif "train" not in row.cells:
                self._fault(row.where, "it names no train")
            if len(self._problems) > MAX_PROBLEMS:
                break
        for loop in deleted:
            notices.warning(
                "%s: the network has no %r, so its rows are passed over; renew them with --timetable-only",
                *(self._name, loop),
            )
        trains = [self._train(draft) for draft in self._drafts]
        self._check_days()
        if self._problems:
            # Building the railway would find these next; the user should get them in the same list.
            self._check_routes(trains)
        ordered = sorted(self._problems, key=lambda problem: problem[0])
        problems = [f"{self._name}, {where}: {cause}" for where, cause in ordered]
        if len(problems) > MAX_PROBLEMS:
            raise InputError(*problems[:MAX_PROBLEMS], f"{self._name}: there are more faults than these")
        refuse(problems)
        return trains

    def _is_at_a_deleted_loop(self, row: Row) -> bool:
        """Whether an import added the row for a loop that the user has since taken out of the network."""
        if row.cells.get("stop") not in ("pass", "operational") or "stop_id" in row.cells:
            return False
        station = row.cells.get("station", "")
        return not self._stations.id_of(station) and bool(_ADDED_LOOP.fullmatch(station))

    def _fault(self, row: Where, cause: str) -> None:
        self._problems.append((row, cause))

    def _values(self, row: Row) -> dict[str, Any]:
        values = {}
        if row.fault:
            self._fault(row.where, row.fault)
        for column, cell in self._with_passes_as_stops(row).items():
            if column in ("train", "station") or not (_cells.is_blank(cell) or _cells.is_bar(cell)):
                try:
                    values[column] = self._parsers[column](cell)
                except ValueError as error:
                    self._fault(row.where, str(error) if column == "station" else f"{column}: {error}")
        return values

    def _with_passes_as_stops(self, row: Row) -> Mapping[str, str]:
        """The cells, with each way of showing a pass put as `stop` and a time."""
        cells = row.cells
        times = cells.get("arrival", ""), cells.get("departure", "")
        if "pass" not in cells and not any(map(_shows_a_pass, times)):
            return cells
        cells = dict(cells)
        passing = cells.pop("pass", "")
        given = [cell for cell in times if not (_cells.is_blank(cell) or _cells.is_bar(cell))]
        if _cells.is_blank(passing) or passing.lower() in ("no", "n", "false", "0"):
            return {"stop": "pass"} | cells if any(map(_shows_a_pass, times)) else cells
        if not (_cells.is_bar(passing) or passing.lower() in _STOP_KINDS):
            if any(cell != passing for cell in given):
                self._fault(row.where, "it has both a passing time and an arrival or a departure")
            cells["departure"] = passing
        return {"stop": "pass"} | cells

    def _category(self, cell: str) -> str:
        defined = self._network.categories
        name = _spelled_as(_name(cell), defined)
        if name not in defined and (nearest := suggestion(name, defined)):
            # Short names such as IC and ICE are alike without being slips.
            if len(name) > 4 and difflib.get_close_matches(name.lower(), map(str.lower, defined), cutoff=0.8):
                raise ValueError(f"{name!r} is not defined in the network{nearest}")
            notices.warning(
                "%s: category %r is not in the network, so has weight 1%s", self._name, name, nearest
            )
        return name

    def _draft(self, train_id: str, values: Mapping[str, Any], row: Where) -> _Draft:
        """The train that a row belongs to. Other days begin another train of the same id."""
        if (spelling := self._spellings.setdefault(train_id.casefold(), train_id)) != train_id:
            notices.warning("%s, %s: train %r is taken to be %r", self._name, row, train_id, spelling)
        variants, days = self._variants[spelling], values.get("days")
        fitting = (d for d in reversed(variants) if days is None or d.values.get("days", days) == days)
        if (draft := next(fitting, None)) is None:
            draft = _Draft(spelling, row)
            variants.append(draft)
            self._drafts.append(draft)
            if len(variants) > MAX_VARIANTS:
                self._fault(row, f"train {spelling} has more than the limit of {MAX_VARIANTS:,} sets of days")
        for column in _OF_TRAIN:
            if column in values and draft.values.setdefault(column, values[column]) != values[column]:
                self._fault(
                    row,
                    f"{column}: train {draft.id} has {values[column]!r} here "
                    f"but {draft.values[column]!r} above; it can have only one",
                )
        return draft

    def _add_call(self, draft: _Draft, values: Mapping[str, Any], row: Where) -> None:
        arrival_s, departure_s = (self._onward(draft, values.get(column), column, row) for column in _TIMES)
        if (station := values.get("station")) is None:
            return
        tracks = [track.id for track in station.tracks] if "track" in values else []
        track = _spelled_as(values["track"], tracks) if "track" in values else None
        if track is not None and track not in tracks:
            self._fault(row, f"{station.id} has no track {track!r}; its tracks are {', '.join(tracks)}")
        if draft.calls and draft.calls[-1].station == station.id:
            if row.column:
                # In a matrix, a train goes on in the next table from where it ended in the last.
                before = draft.calls.pop()
                given = [
                    s for s in (before.arrival_s, before.departure_s, arrival_s, departure_s) if s is not None
                ]
                arrival_s, departure_s = min(given, default=None), max(given, default=None)
            else:
                self._fault(
                    row, f"train {draft.id} calls at {station.id} twice in a row; give both times on one"
                )
        draft.calls.append(
            Call(
                station.id,
                arrival_s,
                departure_s,
                values.get("stop", "passenger"),
                track,
                values.get("min_run_s"),
                values.get("min_dwell_s"),
                values.get("stop_id"),
                values.get("stop_sequence"),
            )
        )

    def _onward(self, draft: _Draft, time_s: int | None, column: str, row: Where) -> int | None:
        """A time that steps back by over twelve hours is on the next day. A smaller step is a mistake."""
        if time_s is None:
            return None
        written_s = time_s
        while draft.latest_s - time_s > DAY_S // 2:
            time_s += DAY_S
        if time_s < draft.latest_s:
            self._fault(
                row,
                f"{column}: {_cells.format_time(written_s)} is before train {draft.id}'s previous time, "
                f"{_cells.format_time(draft.latest_s)}; put its rows in running order, "
                f"or write {_cells.format_time(time_s + DAY_S)} for the next day",
            )
        draft.latest_s = time_s
        return time_s

    def _train(self, draft: _Draft) -> Train:
        values: dict[str, Any] = {
            "clock": "noon" if "trip_id" in draft.values else self._clock
        } | draft.values
        for end in draft.barred & {0, len(draft.calls) - 1} if draft.calls else ():
            draft.calls[end] = replace(draft.calls[end], stop="passenger")
        values["start_s"] = values.pop("trip_start", None)
        return Train(draft.id, tuple(draft.calls), source=f"{self._name}, {draft.first_row}", **values)

    def _check_days(self) -> None:
        for variants in self._variants.values():
            for index, draft in enumerate(variants):
                for earlier in variants[:index]:
                    date = common_day(earlier.values.get("days", Days()), draft.values.get("days", Days()))
                    if date:
                        day = f"{date:%A}s" if date < dt.date(1000, 1, 1) else date
                        cause = f"train {draft.id} already runs on {day}, from {earlier.first_row}"
                        self._fault(draft.first_row, f"{cause}; give it another id or other days")
                        break

    def _check_routes(self, trains: Iterable[Train]) -> None:
        for draft, train in zip(self._drafts, trains, strict=True):
            try:
                if draft.sound and len(self._problems) <= MAX_PROBLEMS:
                    complete_calls(self._network, train)
            except InputError as error:
                self._fault(draft.first_row, f"train {train.id}: {error}")


def _name(cell: str) -> str:
    return _cells.checked_name(_cells.without_point(str(cell)))


@lru_cache(2**14)
def _shows_a_pass(cell: str) -> bool:
    return _cells.is_bar(cell) or _cells.is_passing_time(cell)


def _feed_id(cell: str) -> str:
    return _cells.checked_name(str(cell))


def _clock(cell: str) -> str:
    if cell.lower() not in get_args(Clock):
        raise ValueError(f"{cell[:40]!r} is not station or noon")
    return cell.lower()


def _spelled_as(name: str, known: Iterable[str]) -> str:
    """The one known name that differs only in case, or else the name itself."""
    matches = [candidate for candidate in known if candidate.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else name


def _stop_kind(cell: str) -> StopKind:
    if kind := _STOP_KINDS.get(cell.lower()):
        return kind
    nearest = suggestion(cell[:40], _STOP_KINDS.values())
    raise ValueError(f"{cell[:40]!r} is not passenger, operational or pass{nearest}")


def _whole(cell: str, highest: int) -> int:
    if (value := _cells.parse_number(cell, highest)) % 1:
        raise ValueError(f"{cell} is not a whole number")
    return int(value)


def _at_least_one(cell: str, highest: int) -> float:
    if (value := _cells.parse_number(cell, highest)) < 1:
        raise ValueError(f"{cell} is less than 1")
    return value
