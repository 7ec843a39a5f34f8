"""Reads a CSV file or a workbook as sheets of tidy text, and a sheet as rows under known column names."""

import csv
import datetime as dt
import difflib
import io
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.formats._archives import check_unpacked_size, open_zip
from meetpass_engine.formats._cells import Number, format_time, tidy
from meetpass_engine.formats.text import MAX_FILE_BYTES, decode, notices, read_bytes, refuse

MAX_ROWS = 1_000_000
_MAX_COLUMNS = 16_384
"""A spreadsheet's own limit."""
_MAX_TITLE_ROWS = 50
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"

_Grid = Iterable[Sequence[str]]


class Where(NamedTuple):
    """A row or a cell, numbered as a spreadsheet shows it."""

    sheet: str
    """Empty where the file has only one."""
    row: int
    column: int = 0

    def __str__(self) -> str:
        letters, column = "", self.column
        while column:
            column, letter = divmod(column - 1, 26)
            letters = chr(ord("A") + letter) + letters
        sheet = f"sheet {self.sheet!r}, " if self.sheet else ""
        return f"{sheet}row {self.row}" + (f", column {letters}" if letters else "")


class Row(NamedTuple):
    where: Where
    cells: Mapping[str, str]
    """Those that are not empty."""
    fault: str = ""


@dataclass(frozen=True, eq=False)
class Sheet:
    file: str
    title: str
    grid: Sequence[Sequence[str]]
    is_alone: bool = True

    @property
    def name(self) -> str:
        return self.file if self.is_alone else f"{self.file}, sheet {self.title!r}"

    def where(self, row: int, column: int = 0) -> Where:
        return Where("" if self.is_alone else self.title, row, column)


@dataclass(frozen=True)
class Layout:
    columns: Sequence[str]
    required: Sequence[str]
    synonyms: Mapping[str, str]
    advice: Mapping[str, str]
    """For headings that are not read but must not be passed over: what to write instead."""
    rare: Sequence[str] = ()
    """Columns so seldom typed that a heading like one is the user's own, and no slip."""

    def column(self, heading: str) -> str | None:
        return self._by_key.get(key_of(heading))

    @cached_property
    def _by_key(self) -> Mapping[str, str]:
        return {**self.synonyms, **{key_of(name): name for name in self.columns}}

    def header_of(self, grid: _Grid) -> tuple[int, int]:
        """The most known columns that one of the first rows names, and that row's index."""
        counts = [len({*map(self.column, row)} - {None}) for row in islice(grid, _MAX_TITLE_ROWS)]
        return max(counts, default=0), counts.index(max(counts)) if counts else 0


def read_sheets(path: Path | str, layout: Layout, expected: Iterable[str] = ()) -> list[Sheet]:
    """Those that are visible and not empty. `expected` words tell which legacy code page a CSV file has."""
    data, name = read_bytes(path), str(path)
    if data.startswith(_OLD_EXCEL_MARK):
        raise InputError(f"{path}: it is an .xls workbook or has a password; save it as .xlsx or CSV")
    if not data.startswith(b"PK\x03\x04"):
        return [Sheet(name, "", _csv_grid(decode(data, name, expected), layout, name))]
    grids = {title: grid for title, grid in _sheets(data, name).items() if any(map(any, grid))}
    return [Sheet(name, title, grid, len(grids) == 1) for title, grid in grids.items()]


def listed_rows(sheet: Sheet, layout: Layout) -> list[Row]:
    """The rows below the header."""
    grid, (_, header) = sheet.grid, layout.header_of(sheet.grid)
    names = _column_names(grid[header], layout, f"{sheet.file}, {sheet.where(header + 1)}")
    rows = []
    for number, cells in enumerate(grid[header + 1 :], header + 2):
        named = {name: cell for name, cell in zip(names, cells, strict=False) if name and cell}
        if _is_comment(cells) or _is_header(cells, grid[header]):
            continue
        if any(cells[len(names) :]):
            fault = "it has more cells than the header; put quotes round a separator"
            rows.append(Row(sheet.where(number), named, fault))
        elif named:
            rows.append(Row(sheet.where(number), named))
    return rows


@lru_cache(2**12)
def key_of(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading[:80].casefold())


def _is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and f"{cells[0]} ".startswith("# ")


def _is_header(cells: Sequence[str], headings: Sequence[str]) -> bool:
    return len(cells) == len(headings) and all(
        key_of(cell) == key_of(heading) for cell, heading in zip(cells, headings, strict=True)
    )


def _column_names(headings: Sequence[str], layout: Layout, where: str) -> list[str | None]:
    names = [layout.column(heading) for heading in headings]
    absent = [name for name in layout.columns if name not in (*names, *layout.rare)]
    problems = [f"{where}: two columns give {name!r}" for name in names if name and names.count(name) > 1]
    for heading, name in zip(headings, names, strict=True):
        if heading and not name:
            if advice := layout.advice.get(key_of(heading)):
                problems.append(f"{where}: unknown column {heading!r}; {advice}")
            elif _is_slip(heading, absent):
                problems.append(f"{where}: unknown column {heading!r}{suggestion(heading, absent)}")
            else:
                notices.warning("%s: the column %r is not used", where, heading[:80])
    refuse(problems + [f"{where}: there is no column {name!r}" for name in layout.required if name in absent])
    return names


def _is_slip(heading: str, columns: Iterable[str]) -> bool:
    """Whether a heading is meant as one of the columns, so that passing over it would lose its values."""
    return bool(difflib.get_close_matches(key_of(heading), map(key_of, columns), cutoff=0.72))


def _csv_grid(text: str, layout: Layout, name: str) -> list[list[str]]:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{name}: it has more than the limit of {MAX_ROWS:,} rows")
    top = [line[:5000] for line in text.split("\n", _MAX_TITLE_ROWS)[:_MAX_TITLE_ROWS]]

    def likelihood(mark: str) -> tuple[int, int]:
        """A matrix has no header to go by, and its bars are passing trains."""
        known, _ = layout.header_of(line.split(mark) for line in top)
        return known * (known > 1), sum(mark in line for line in top) * (2 if mark == "|" else 3) + (
            mark in ";\t"
        )

    separator = max(",;\t|", key=likelihood)
    grid: list[list[str]] = []
    tidied = cache(tidy)
    try:
        for cells in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True):
            if "\n" in "".join(cells) and any("\n" in cell and cell.count(separator) > 2 for cell in cells):
                raise csv.Error("a quote is opened and not closed")
            grid.append(list(map(tidied, cells[:_MAX_COLUMNS])))
    except csv.Error as error:
        cause = "a quote is not closed, or a cell is too long" if "limit" in str(error) else error
        raise InputError(f"{name}, row {len(grid) + 1}: {cause}") from None
    return grid


def _sheets(data: bytes, name: str) -> dict[str, list[list[str]]]:
    with open_zip(io.BytesIO(data), name) as archive:
        check_unpacked_size(archive.infolist(), name, MAX_FILE_BYTES)
    sheets: dict[str, list[list[str]]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            # Only the view with formulas shows a formula whose result was never saved.
            for (title, values), (_, formulas) in zip(_view(data, True), _view(data, False), strict=True):
                grid = sheets[title] = []
                for cells, sources in zip(values, formulas, strict=True):
                    if len(grid) == MAX_ROWS:
                        raise InputError(f"{name}: it has more than the limit of {MAX_ROWS:,} rows")
                    pairs = islice(zip(cells, sources, strict=True), _MAX_COLUMNS)
                    if any(s.data_type == "f" and (c.value, c.data_type) == (None, "n") for c, s in pairs):
                        raise InputError(
                            f"{name}, row {len(grid) + 1}: a formula has no saved result; "
                            "open the workbook in a spreadsheet program and save it"
                        )
                    grid.append([_cell_text(cell) for cell in cells[:_MAX_COLUMNS]])
                width = max(map(len, grid), default=0)
                for row in filter(None, grid):
                    row += [""] * (width - len(row))
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged workbook.
        raise InputError(f"{name}: it is not a readable .xlsx workbook ({error})") from None
    return sheets


def _view(data: bytes, results: bool) -> Iterator[tuple[str, Iterator[Sequence[Any]]]]:
    import openpyxl  # Slow to import, and seldom needed.

    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results).worksheets:
        if sheet.sheet_state == "visible":
            # Some programs state a wrong size, which would cut the table short.
            sheet.reset_dimensions()
            yield sheet.title, sheet.iter_rows()


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, dt.datetime) and value.year > 1904:
        return value.date().isoformat() if value.time() == dt.time() else value.isoformat(" ")
    if isinstance(value, dt.datetime):
        day_zero = dt.date(1904, 1, 1) if value.year == 1904 else dt.date(1899, 12, 31)
        value = max(value.date() - day_zero, dt.timedelta()) + _since_midnight(value.time())
    if isinstance(value, dt.time):
        value = _since_midnight(value)
    if isinstance(value, dt.timedelta):
        return format_time(round(value.total_seconds()))
    if isinstance(value, int | float) and not isinstance(value, bool):
        digits = len(cell.number_format) if set(cell.number_format) == {"0"} else 0
        return Number(repr(round(value, 10)).removesuffix(".0").zfill(digits))
    return "" if value is None else tidy(unicodedata.normalize("NFC", str(value)))


def _since_midnight(time: dt.time) -> dt.timedelta:
    return dt.datetime.combine(dt.date.min, time) - dt.datetime.combine(dt.date.min, dt.time())
