"""`meetpass report`: punctuality and delay minutes of past days."""

import datetime as dt
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from meetpass.cli._outputs import check_output
from meetpass.history.model import midnights
from meetpass.history.report import TABLES, Report, Table
from meetpass.history.store import FOLDER, DayStore
from meetpass.history.tallies import Counting
from meetpass.settings import load_settings
from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.formats.spreadsheets import csv_bytes, workbook_bytes
from meetpass_engine.formats.text import write_atomically
from meetpass_engine.railway.timetable import DAY_S

_CAUSES_TOLD = 5


def command(
    config: Annotated[Path, typer.Option(help="The configuration file.")] = Path("meetpass.toml"),
    date: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="The service day. Default: the latest before today."),
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="The last day of a period that begins at --date.")
    ] = None,
    output: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A .csv or .xlsx file. May be repeated.")
    ] = None,
    table: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help=f"One of {', '.join(TABLES)}. May be repeated. Default: all for xlsx, and trains for CSV.",
        ),
    ] = None,
    punctual: Annotated[
        int | None, typer.Option(metavar="S", min=0, max=DAY_S, help="At most this late is still punctual.")
    ] = None,
    presumed: Annotated[
        bool | None, typer.Option(help="Whether presumed times count as if they had been reported.")
    ] = None,
) -> None:
    """Report punctuality and delay minutes by train, station and cause. The daemon may be running."""
    settings, outputs = load_settings(config), output or []
    chosen = _tables_by_output(outputs, list(dict.fromkeys(table or ())))
    for index, path in enumerate(outputs):
        check_output("--output", path, (config, settings.network, settings.timetable, *outputs[:index]))
    store, usual = DayStore(settings.state_dir / FOLDER), Counting.as_set(settings)
    counting = Counting(
        usual.punctual_s if punctual is None else punctual, usual.presumed if presumed is None else presumed
    )
    dates = _dates(store, date, until)
    wanted = [
        name for name in TABLES if any(name in names for names in (("summary", "causes"), *chosen.values()))
    ]
    report = Report(counting, int(time.time()), wanted)
    for one in dates:
        report.add(store.day(one))
    _tell(report.tables(), dates, counting)
    for path, names in chosen.items():
        sheets = [sheet for sheet in report.sheets() if sheet.title.lower() in names]
        write_atomically(path, csv_bytes(sheets[0]) if _is_csv(path) else workbook_bytes(sheets))
        print(f"Wrote {', '.join(names)} to {path}")


def _is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def _tables_by_output(outputs: Sequence[Path], tables: Sequence[str]) -> dict[Path, Sequence[str]]:
    for name in tables:
        if name not in TABLES:
            hint = suggestion(name, TABLES) or f"; the tables are {', '.join(TABLES)}"
            raise InputError(f"--table: unknown table {name!r}{hint}")
    if tables and not outputs:
        raise InputError("--table chooses what --output holds, so give that too")
    for path in outputs:
        if path.suffix.lower() not in (".csv", ".xlsx"):
            raise InputError(f"--output {path}: its name must end in .csv or .xlsx")
        if _is_csv(path) and len(tables) > 1:
            raise InputError(f"--output {path}: a CSV file holds one table; give one --table, or write xlsx")
    return {path: tables or (["trains"] if _is_csv(path) else TABLES) for path in outputs}


def _dates(store: DayStore, date: str | None, until: str | None) -> list[dt.date]:
    if date is None and until is not None:
        raise InputError("--until ends a period, so give its first day with --date")
    first, last = _date("--date", date), _date("--until", until)
    if not (kept := store.dates()):
        raise InputError(f"{store.folder}: no day is kept there; has the daemon run with this state_dir?")
    if first is None:
        with store.reading(kept[-1]) as file:
            layout = file.layout()
        is_over = layout is None or midnights(kept[-1], layout.zone)[1] <= time.time()
        return kept[-1:] if is_over else kept[-2:][:1]
    if last is None:
        return [first]
    if last < first:
        raise InputError("--until is before --date")
    found = [one for one in kept if first <= one <= last and store.has(one)]
    if found and (missing := (last - first).days + 1 - len(found)):
        print(f"notice: there is no record of {missing:,} of those days", file=sys.stderr)
    return found or [first]


def _date(option: str, text: str | None) -> dt.date | None:
    try:
        return None if text is None else dt.date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{option}: {text!r} is not a date such as 2026-03-02") from None


def _tell(tables: Mapping[str, Table], dates: Sequence[dt.date], counting: Counting) -> None:
    *days, total = (dict(zip(tables["summary"].columns, row, strict=True)) for row in tables["summary"].rows)
    period = f"{dates[0]} to {dates[-1]}" if days else str(dates[0])
    print(
        f"{period}: {total['trains']} trains, {total['cancelled']} cancelled, "
        f"{total['part_cancelled']} part cancelled, {total['not_reported']} not reported"
    )
    limit = f"{counting.punctual_s // 60}:{counting.punctual_s % 60:02}"
    print(f"At most {limit} late, by {'reported and presumed' if counting.presumed else 'reported'} times:")
    for what, prefix, share in (
        ("trains", "", "punctuality_pct"),
        ("calls", "calls_", "call_punctuality_pct"),
    ):
        percent = "" if total[share] is None else f" ({total[share]}%)"
        print(f"  {total[f'{prefix}punctual']} of {total[f'{prefix}measured']} {what}{percent}")
    print(f"Delay minutes: {total['delay_min']}, of which {total['knock_on_min']} knock-on")
    for row in tables["causes"].rows[:_CAUSES_TOLD]:
        cause = dict(zip(tables["causes"].columns, row, strict=True))
        if cause["delay_min"]:
            print(f"  {cause['delay_min']:>7}  {' '.join(str(cause['cause']).split())}")
    for day in days or [total]:
        if day["remarks"]:
            print(f"notice: {day['date']}: {day['remarks']}", file=sys.stderr)
