"""A revised timetable as a table, with a row for each call: CSV for programs, and xlsx for people."""

import csv
import datetime as dt
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from zoneinfo import ZoneInfo

from meetpass_engine.formats._cells import as_text
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.timetable import local

_WIDTHS = {
    "train": 12,
    "date": 12,
    "station": 22,
    "track": 8,
    "arrival": 20,
    "departure": 20,
    "planned_arrival": 20,
    "planned_departure": 20,
    "arrival_delay_s": 17,
    "departure_delay_s": 19,
    "stop": 12,
    "status": 11,
    "reason": 60,
}

_Value = str | int | dt.date | None


def plan_csv(revision: Revision, zone: ZoneInfo) -> bytes:
    """Times are ISO 8601 with an offset."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_WIDTHS)
    writer.writerows(map(_csv_cell, row) for row in _rows(revision, zone))
    return text.getvalue().encode()


def plan_workbook(revision: Revision, zone: ZoneInfo) -> bytes:
    """Times are the spreadsheet's own, in the network's zone. A second sheet sums the plan up."""
    import openpyxl  # Slow to import, and seldom needed.

    book = openpyxl.Workbook(write_only=True)
    _add_sheet(book, "Plan", _WIDTHS, _rows(revision, zone))
    summary: list[tuple[str, _Value | float]] = [
        ("generated_at", local(revision.generated_at, zone)),
        ("timezone", zone.key),
        ("objective", revision.objective),
        *revision.measures.items(),
        *(("warning", warning) for warning in revision.warnings),
    ]
    _add_sheet(book, "Summary", {"name": 24, "value": 40}, summary)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def _rows(revision: Revision, zone: ZoneInfo) -> Iterator[list[_Value]]:
    for train in sorted(revision.trains.values(), key=lambda train: (train.run.start, train.key)):
        for call in train.calls:
            instants = call.arrival, call.departure, call.planned_arrival, call.planned_departure
            yield [
                *train.key,
                call.station,
                call.track,
                *(None if instant is None else local(instant, zone) for instant in instants),
                _delay_s(call.arrival, call.planned_arrival),
                _delay_s(call.departure, call.planned_departure),
                call.stop,
                "cancelled" if call.cancelled else train.status,
                "; ".join(wait.cause.text for wait in (call.approach_wait, call.wait) if wait) or None,
            ]


def _delay_s(instant: int | None, planned: int | None) -> int | None:
    return None if instant is None or planned is None else instant - planned


def _csv_cell(value: _Value) -> str | int | None:
    if isinstance(value, dt.date):
        return value.isoformat()
    return as_text(value) if isinstance(value, str) else value


def _add_sheet(
    book: Any, title: str, widths: dict[str, int], rows: Iterable[Sequence[_Value | float]]
) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    def cell(value: _Value | float, bold: bool = False) -> Any:
        if isinstance(value, dt.datetime):
            return value.replace(tzinfo=None)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, "".join(c if c.isprintable() else " " for c in value))
        text.data_type = "s"  # openpyxl takes any text that starts with "=" for a formula.
        if bold:
            text.font = Font(bold=True)
        return text

    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for column, width in enumerate(widths.values()):
        sheet.column_dimensions[chr(ord("A") + column)].width = width
    sheet.append([cell(name, bold=True) for name in widths])
    for row in rows:
        sheet.append([cell(value) for value in row])
