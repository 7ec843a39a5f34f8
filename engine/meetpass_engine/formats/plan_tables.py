"""A revised timetable as a table, with a row for each call: CSV for programs, and xlsx for people."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

from meetpass_engine.formats.spreadsheets import Cell, Sheet, csv_bytes, workbook_bytes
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


def plan_csv(revision: Revision, zone: ZoneInfo) -> bytes:
    """Times are ISO 8601 with an offset."""
    return csv_bytes(Sheet("Plan", _WIDTHS, _rows(revision, zone)))


def plan_workbook(revision: Revision, zone: ZoneInfo) -> bytes:
    """Times are the spreadsheet's own, in the network's zone. A second sheet sums the plan up."""
    summary: list[tuple[str, Cell]] = [
        ("generated_at", local(revision.generated_at, zone)),
        ("timezone", zone.key),
        ("objective", revision.objective),
        *revision.measures.items(),
        *(("warning", warning) for warning in revision.warnings),
    ]
    plan = Sheet("Plan", _WIDTHS, _rows(revision, zone))
    return workbook_bytes([plan, Sheet("Summary", {"name": 24, "value": 40}, summary)])


def _rows(revision: Revision, zone: ZoneInfo) -> Iterator[list[Cell]]:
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
