"""Finds the timetables in a file's sheets, whether lists or matrices, and gives their rows as one list."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from meetpass_engine.errors import InputError
from meetpass_engine.formats._cells import is_time
from meetpass_engine.formats._days import format_days
from meetpass_engine.formats._footnotes import days_in_title
from meetpass_engine.formats._matrix import StationNamed, matrix_rows
from meetpass_engine.formats._tables import Layout, Row, Sheet, key_of, listed_rows, read_sheets
from meetpass_engine.formats.text import notices
from meetpass_engine.railway.network import Network

_LOOKED_AT_ROWS = 200


def timetable_rows(
    path: Path | str, layout: Layout, network: Network, station_named: StationNamed
) -> list[Row]:
    """Every sheet with trains is read, unless it is another version of the one named "timetable"."""
    names = [name for station in network.stations for name in (station.id, station.name, *station.aliases)]
    sheets = read_sheets(path, layout, [*names, *network.categories])
    found: dict[Sheet, list[Row]] = {}
    for sheet in sorted(sheets, key=lambda sheet: key_of(sheet.title) != "timetable"):
        if layout.header_of(sheet.grid)[0] >= len(layout.required) - (len(sheets) == 1):
            rows = _on_the_days_of_its_title(sheet, listed_rows(sheet, layout))
        elif not (rows := matrix_rows(sheet, network, station_named)):
            continue
        found[sheet] = [] if _is_another_version(sheet, rows, found) else rows
    if not found:
        best = max(sheets, key=lambda sheet: layout.header_of(sheet.grid), default=None)
        if best and layout.header_of(best.grid)[0] > 1:
            return listed_rows(best, layout)
        raise InputError(
            f"{path}: no row names the columns {', '.join(layout.required)}; nor is it a matrix "
            "with the network's stations along one side and train numbers along the other"
        )
    for sheet in sheets:
        times = (
            cell for row in sheet.grid[:_LOOKED_AT_ROWS] for cell in row if ":" in cell and is_time(cell)
        )
        if sheet not in found and any(times):
            notices.warning(
                "%s has times, but no columns or stations that are known, so it is not read", sheet.name
            )
    return [row for rows in found.values() for row in rows]


def _on_the_days_of_its_title(sheet: Sheet, rows: list[Row]) -> list[Row]:
    """A sheet such as "Saturdays" gives the days of its trains, if they have none of their own."""
    if (days := days_in_title([sheet.title])) is None or any("days" in row.cells for row in rows):
        return rows
    notices.warning("%s: its trains are taken to run on the days that its name says", sheet.name)
    return [row._replace(cells={**row.cells, "days": format_days(days) or "daily"}) for row in rows]


def _is_another_version(sheet: Sheet, rows: Sequence[Row], found: dict[Sheet, list[Row]]) -> bool:
    for other, theirs in found.items():
        # A train may go on in the next sheet, from the station where it ends in this one.
        shared = Counter(train for train, *_ in _calls(rows) & _calls(theirs))
        if not (twice := sorted(train for train, count in shared.items() if count > 1)):
            continue
        if key_of(other.title) != "timetable":
            raise InputError(
                f"{sheet.file}: the sheets {other.title!r} and {sheet.title!r} each hold a timetable "
                f"with train {twice[0]}; give each its days, or remove or hide one"
            )
        notices.warning("%s is not read, since %r has its train %s too", sheet.name, other.title, twice[0])
        return True
    return False


def _calls(rows: Sequence[Row]) -> set[tuple[str, str, str]]:
    """Each row's train, days and station. The first two may be left to the row above."""
    calls, train, days = set(), "", ""
    for _, cells, _ in rows:
        days = cells.get("days", days if cells.get("train", train) == train else "")
        train = cells.get("train", train)
        calls.add((train, days, cells.get("station", "")))
    return calls
