"""Writes tables as CSV and xlsx. Text stays text in both: a spreadsheet never runs it as a formula."""

import csv
import datetime as dt
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from meetpass_engine.formats._cells import as_text

Cell = str | int | float | dt.date | None

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
"""xlsx cannot hold these, and a bare carriage return would begin a new row of a CSV file."""


class Sheet(NamedTuple):
    title: str
    widths: Mapping[str, int]
    """The columns' headings, each with its width in letters."""
    rows: Iterable[Sequence[Cell]]


def csv_bytes(sheet: Sheet) -> bytes:
    """UTF-8, with times in ISO 8601."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(sheet.widths)
    writer.writerows(map(_csv_cell, row) for row in sheet.rows)
    return text.getvalue().encode()


def workbook_bytes(sheets: Iterable[Sheet]) -> bytes:
    """Times are the spreadsheet's own, which have no zone."""
    import openpyxl  # Slow to import, and seldom needed.

    book = openpyxl.Workbook(write_only=True)
    for sheet in sheets:
        _add_sheet(book, sheet)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def _csv_cell(value: Cell) -> Cell:
    if isinstance(value, dt.date):
        return value.isoformat()
    return as_text(_CONTROLS.sub(" ", value)) if isinstance(value, str) else value


def _add_sheet(book: Any, table: Sheet) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(value: Cell, bold: bool = False) -> Any:
        if isinstance(value, dt.datetime):
            return value.replace(tzinfo=None)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _CONTROLS.sub(" ", value))
        text.data_type = "s"  # openpyxl takes any text that starts with "=" for a formula.
        if bold:
            text.font = Font(bold=True)
        return text

    sheet = book.create_sheet(table.title)
    sheet.freeze_panes = "A2"
    for column, width in enumerate(table.widths.values(), 1):
        sheet.column_dimensions[get_column_letter(column)].width = width
    sheet.append([cell(name, bold=True) for name in table.widths])
    for row in table.rows:
        sheet.append([cell(value) for value in row])
