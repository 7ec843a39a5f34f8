"""Reads a timetable as railways print it: stations down and trains across, or the other way round.

It gives the rows that the same timetable would have as a list of calls.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, reduce
from itertools import pairwise, zip_longest
from typing import NamedTuple

from meetpass_engine.errors import InputError
from meetpass_engine.formats import _cells
from meetpass_engine.formats._days import both_days, format_days, parse_days
from meetpass_engine.formats._footnotes import USUAL_NOTES, Footnote, days_in, days_in_title, footnote_in
from meetpass_engine.formats._tables import Row, Sheet, Where, key_of
from meetpass_engine.formats.text import notices
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.timetable import DAY_S, Days

_TIMES = ("arrival", "pass", "departure")
_MAX_NOTICES = 10
_EVENTS = {
    **dict.fromkeys(("a", "arr", "arrive", "arrives", "arrival", "an", "ank"), "arrival"),
    **dict.fromkeys(("d", "dep", "depart", "departs", "departure", "ab", "avg"), "departure"),
    **dict.fromkeys(("pass", "passes", "passing"), "pass"),
}
_HEADINGS = {
    **dict.fromkeys(("train", "trains", "trainno", "trainnr", "trainnumber", "trainid"), "train"),
    **dict.fromkeys(("no", "nr", "number", "headcode"), "train"),
    **dict.fromkeys(("days", "day", "runs", "runson", "daysrun", "runningdays", "daysofoperation"), "days"),
    **dict.fromkeys(("category", "type", "class", "traintype"), "category"),
    **dict.fromkeys(("note", "notes", "footnote", "footnotes", "remarks"), "notes"),
    **dict.fromkeys(("platform", "plat", "track"), "track"),
    **dict.fromkeys(("km", "kms", "miles", "mile", "mileage", "distance", "distancekm"), "distance"),
    **dict.fromkeys(("station", "stations", "stop", "stops", "location"), "station"),
}
_MARKED_TIME = re.compile(
    r"(?P<hours>\d\d?)(?P<within>[a-gi-z*])(?P<minutes>\d\d)"
    r"|(?P<before>\D{1,2}?)? ?(?P<time>\d.*?[\d½H]) ?(?:\(?(?P<after>[^\d\s()]{1,2})\)?)?"
)

StationNamed = Callable[[str], str | None]


class _Line(NamedTuple):
    """A row of the matrix, or a column of one that has its stations across."""

    number: int
    cells: Sequence[str]


class _Timing(NamedTuple):
    """A line with a station's times, or with its platforms."""

    line: _Line
    station: str
    """As it is written."""
    event: str


@dataclass
class _Block:
    """One table of a sheet, which may have several."""

    titles: list[str] = field(default_factory=list)
    heads: list[tuple[str, _Line]] = field(default_factory=list)
    """The lines that say something of whole trains, each with its heading."""
    timings: list[_Timing] = field(default_factory=list)


def matrix_rows(sheet: Sheet, network: Network, station_named: StationNamed) -> list[Row]:
    """Empty where no row or column of the sheet lists stations."""
    return list(_Matrix(sheet, network, cache(station_named)).rows())


def likely_station(cell: str) -> str | None:
    """Stands in for a network's names where there is none: any words that a matrix has no other use for."""
    if not re.search(r"[^\W\d]", cell) or re.search(r"\d|\btrains?\b|^(?:up|down)\b", cell, re.IGNORECASE):
        return None
    last_word = cell.rpartition(" ")[2]
    is_event = key_of(last_word) in _EVENTS and not (len(last_word) == 1 and last_word.isupper())
    return None if is_event or key_of(cell) in _HEADINGS or _cells.is_blank(cell) or days_in(cell) else cell


class _Matrix:
    def __init__(self, sheet: Sheet, network: Network, station_named: StationNamed) -> None:
        self._sheet, self._network, self._station_named = sheet, network, station_named
        self._notes: dict[str, Footnote] = {}
        self._told: set[str] = set()
        grid = [[] if row and row[0].startswith("# ") else list(row) for row in sheet.grid]
        first_time = next((at for at, row in enumerate(grid) if any(map(_cells.is_time, row))), len(grid))
        for at, row in enumerate(grid):
            if at > first_time and (note := footnote_in(row)):
                self._notes[note[0]], grid[at] = note[1], []
        columns = list(zip_longest(*grid, fillvalue=""))
        down, across = ([self._stations_in(cells) for cells in lines] for lines in (columns, grid))
        self._is_across = max(across, default=0) > max(down, default=0)
        counts = across if self._is_across else down
        self._labels = counts.index(max(counts)) if max(counts, default=0) > 1 else None
        """Which cell of each line names its station."""
        self._titles = [" ".join(row) for row in grid[: self._labels or 0]] if self._is_across else []
        lines = columns if self._is_across else list(zip(*columns, strict=True))
        self._lines = [_Line(number, cells) for number, cells in enumerate(lines)]

    def _stations_in(self, cells: Sequence[str]) -> int:
        return len(
            {station for cell in cells if cell and (station := self._station_named(self._label(cell)[0]))}
        )

    def _label(self, cell: str) -> tuple[str, str]:
        """A station's name, and the event if "arr" or "dep" follows it."""
        name, _, word = cell.rpartition(" ")
        is_marked = name and key_of(word) in _EVENTS and not self._station_named(cell)
        return (name.rstrip(" ,."), _EVENTS[key_of(word)]) if is_marked else (cell, "")

    def rows(self) -> Iterator[Row]:
        for block in self._blocks() if self._labels is not None else ():
            days = days_in_title([self._sheet.title, *self._titles, *block.titles])
            for columns, name in self._trains(block):
                yield from self._train_rows(block, columns, name, days)

    def _blocks(self) -> list[_Block]:
        assert self._labels is not None
        blocks, adjoins = [_Block()], False
        for line in self._lines:
            block, label = blocks[-1], line.cells[self._labels]
            name, event = self._label(label)
            beside = line.cells[self._labels + 1 : self._labels + 3], line.cells[: self._labels][-1:]
            words = [
                key_of(cell)
                for cells in beside
                for cell in cells
                if not self._station_named(cell) or label != cell
            ]
            event = event or next((_EVENTS[word] for word in words if word in _EVENTS), "")
            heading = next((_HEADINGS[word] for word in (key_of(label), *words[:1]) if word in _HEADINGS), "")
            values = [cell for at, cell in enumerate(line.cells) if cell and at != self._labels]
            has_times = any(map(self._is_time, values))
            if key_of(label) in _EVENTS and not self._station_named(label):
                name, event = "", _EVENTS[key_of(label)]
            if adjoins and heading == "track":
                block.timings.append(_Timing(line, block.timings[-1].station, "track"))
            elif self._station_named(name) or (
                name and has_times and block.heads and not heading and (adjoins or not block.timings)
            ):
                block.timings.append(_Timing(line, name, event))
                adjoins = True
            elif adjoins and not name and (has_times or event) and not heading:
                block.timings.append(_Timing(line, block.timings[-1].station, event))
            elif adjoins and heading in ("days", "notes", "category"):
                block.heads.append((heading, line))
            elif values or label:
                if block.timings and (values or not adjoins):
                    blocks.append(block := _Block())
                adjoins = adjoins and not values and bool(block.timings)
                if values and (label or heading or len(values) > 1 or has_times or block.heads):
                    block.heads.append((heading, line))
                else:
                    block.titles += [label, *values] if not block.timings else []
            else:
                adjoins = False
        # A gap or a subheading in the list of stations does not begin another table.
        joined: list[_Block] = []
        for block in blocks:
            if joined and not block.heads:
                joined[-1].timings += block.timings
            elif block.timings:
                joined.append(block)
        return joined

    def _is_time(self, cell: str) -> bool:
        return _cells.is_time(self._unmarked(cell)[0])

    def _unmarked(self, cell: str) -> tuple[str, Footnote | None]:
        """A time without the mark of its footnote."""
        if found := _MARKED_TIME.fullmatch(cell):
            mark = found["before"] or found["within"] or found["after"]
            time = found["time"] or f"{found['hours']}:{found['minutes']}"
            if note := self._notes.get(mark) or USUAL_NOTES.get(mark):
                return time, note
        return cell, None

    def _where(self, line: _Line, at: int) -> Where:
        row, column = (at, line.number) if self._is_across else (line.number, at)
        return self._sheet.where(row + 1, column + 1)

    def _trains(self, block: _Block) -> Iterator[tuple[dict[int, str], str]]:
        """Each train's places in the lines, with the event of each if it has two, and its heading."""
        numbers = [line for heading, line in block.heads if heading == "train"]
        others = [line for heading, line in block.heads if heading in ("station", "")]
        numbers = (
            numbers
            or [line for line in others if any(re.search(r"\d", cell) for cell in line.cells)]
            or others
        )
        timings = [timing.line for timing in block.timings if timing.event != "track"]
        trains: list[tuple[dict[int, str], str]] = []
        for at in range(len(timings[0].cells)):
            above = [key_of(line.cells[at]) for _, line in block.heads]
            cells = [line.cells[at] for line in timings if not _cells.is_blank(line.cells[at])]
            if (
                at == self._labels
                or any(map(_HEADINGS.get, above))
                or all(key_of(c) in _EVENTS for c in cells)
            ):
                continue
            name, event = self._label(numbers[0].cells[at]) if numbers else ("", "")
            event = event or next((_EVENTS[word] for word in above if len(word) > 1 and word in _EVENTS), "")
            if trains and event and name in ("", trains[-1][1]) and event not in trains[-1][0].values():
                trains[-1][0][at] = event
            elif name:
                trains.append(({at: event}, name))
            elif any(map(self._is_time, cells)):
                where = self._where(next(line for line in timings if self._is_time(line.cells[at])), at)
                raise InputError(f"{self._sheet.file}, {where}: these times have no train number before them")
        block.heads = [(heading, line) for heading, line in block.heads if line not in numbers[:1]]
        return iter(trains)

    def _train_rows(
        self, block: _Block, columns: Mapping[int, str], name: str, days: Days | None
    ) -> Iterator[Row]:
        calls = self._calls(block, columns)
        timed = [
            at for at, (_, cells) in enumerate(calls) if any(_is_given(cells.get(key, "")) for key in _TIMES)
        ]
        calls = calls[timed[0] : timed[-1] + 1] if timed else []
        if _minutes(calls[::-1]) < _minutes(calls):
            calls = [(where, _earlier_first(cells)) for where, cells in reversed(calls)]
        try:
            whole, fault = self._of_train(block, min(columns), name, days), ""
        except ValueError as error:
            whole, fault = {"train": name}, str(error)
        for index, (where, cells) in enumerate(calls):
            if not self._is_off_the_way(calls, index):
                yield Row(where, cells | whole, "" if index else fault)

    def _calls(self, block: _Block, columns: Mapping[int, str]) -> list[tuple[Where, dict[str, str]]]:
        calls: list[tuple[Where, dict[str, str]]] = []
        for timing in block.timings:
            for at, own_event in columns.items():
                cell, note = self._unmarked(timing.line.cells[at])
                is_same = bool(calls) and calls[-1][1]["station"] == timing.station
                if _cells.is_blank(cell) or (timing.event == "track" and not is_same):
                    continue
                if not is_same:
                    calls.append((self._where(timing.line, at), {"station": timing.station}))
                cells, event = calls[-1][1], timing.event or own_event
                if event in ("", *cells):
                    # Of two times with nothing to tell them apart, the first is the arrival.
                    cells["arrival"], event = cells.pop("departure", cells.get("arrival", "")), "departure"
                cells[event] = cell
                if note and note.stop:
                    cells["stop"] = note.stop
                elif note:
                    self._tell(f"the note {note.text[:80]!r} is not used")
        return [(where, {key: cell for key, cell in cells.items() if cell}) for where, cells in calls]

    def _is_off_the_way(self, calls: Sequence[tuple[Where, Mapping[str, str]]], index: int) -> bool:
        """Whether a bar only carries the eye past a station on another branch."""
        if any(_is_given(calls[index][1].get(key, "")) for key in _TIMES):
            return False
        timed = [
            at for at, (_, cells) in enumerate(calls) if any(_is_given(cells.get(key, "")) for key in _TIMES)
        ]
        around = max(at for at in timed if at < index), index, min(at for at in timed if at > index)
        before, here, after = (self._station_named(calls[at][1]["station"]) for at in around)
        with suppress(InputError):
            if before and here and after and here in self._network.by_id:
                return len({*self._network.route(before, here)} & {*self._network.route(here, after)}) > 1
        return False

    def _of_train(self, block: _Block, at: int, name: str, table_days: Days | None) -> dict[str, str]:
        """The cells that hold for a whole train. Raises ValueError where its days cannot be told."""
        cells, days = {"train": name}, [table_days] if table_days else []
        said = [
            (heading, line.cells[at]) for heading, line in block.heads if not _cells.is_blank(line.cells[at])
        ]
        if marked := re.fullmatch(r"(.*?\d)(?: ?\((.+)\)| (.+)|(\W{1,2}|[a-z]))", name):
            mark = marked[2] or marked[3] or marked[4]
            if mark in self._notes or days_in(mark):
                cells["train"] = marked[1]
                said.append(("notes", mark))
        categories = {category.casefold() for category in self._network.categories}
        for heading, cell in said:
            marks = re.split(r"[ ,()]+", cell.strip("()"))
            if heading == "category" or (not heading and cell.casefold() in categories):
                cells["category"] = cell
            elif heading != "days" and key_of(cell) in _EVENTS and cell not in self._notes:
                continue
            elif all(mark in self._notes or days_in(mark) for mark in marks) and not days_in(cell):
                days += filter(None, map(self._days_of_mark, marks))
            elif heading == "days" or days_in(cell):
                days.append(days_in(cell) or parse_days(cell))
            elif heading == "notes" and len(cell) <= 2:
                raise ValueError(f"train {name} has the mark {cell!r}, which no footnote explains")
            else:
                self._tell(f"{cell[:40]!r}, above train {name}, is not used")
        if days:
            cells["days"] = format_days(reduce(both_days, days)) or "daily"
        return cells

    def _days_of_mark(self, mark: str) -> Days | None:
        if mark not in self._notes:
            return days_in(mark)
        if not (days := self._notes[mark].days):
            self._tell(f"the note {self._notes[mark].text[:80]!r} is not used")
        return days

    def _tell(self, notice: str) -> None:
        if notice not in self._told and len(self._told) < _MAX_NOTICES:
            self._told.add(notice)
            notices.warning("%s: %s", self._sheet.name, notice)


def _is_given(cell: str) -> bool:
    return bool(cell) and not _cells.is_bar(cell)


def _times_s(cells: Mapping[str, str]) -> list[int]:
    given = [cell for key in _TIMES if _cells.is_time(cell := cells.get(key, ""))]
    return [_cells.parse_time(cell, _cells.decimal_times([cell]) or "clock") for cell in given]


def _minutes(calls: Sequence[tuple[Where, Mapping[str, str]]]) -> int:
    """How long a train takes if it calls in this order. A column may be meant to be read upwards."""
    times_s = [times[0] for _, cells in calls if (times := _times_s(cells))]
    return sum((later - earlier) % DAY_S for earlier, later in pairwise(times_s)) // 60


def _earlier_first(cells: dict[str, str]) -> dict[str, str]:
    """Read upwards, a station's two lines may still be marked for the other direction."""
    times_s = _times_s(cells)
    if len(times_s) == 2 and "pass" not in cells and (times_s[1] - times_s[0]) % DAY_S > DAY_S // 2:
        return cells | {"arrival": cells["departure"], "departure": cells["arrival"]}
    return cells
