"""The routes of the page of past days: which are kept, and each one's graph, report and export."""

import datetime as dt
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from aiohttp import web

from meetpass.desk.log import LogWriter
from meetpass.desk.serving import Handler, Pages, json_response
from meetpass.history.archive import ARCHIVE
from meetpass.history.graph import graph_of
from meetpass.history.pacing import Pace
from meetpass.history.report import TABLES, Report
from meetpass.history.store import DayStore
from meetpass.history.tallies import Counting
from meetpass.journal import LogEntry
from meetpass.payloads.encoding import Fields
from meetpass.service import Service
from meetpass_engine.errors import InputError
from meetpass_engine.formats.spreadsheets import csv_bytes, workbook_bytes
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, local

_ON_THE_PAGE = [name for name in TABLES if name != "calls"]
_WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

_Result = TypeVar("_Result")


def past_routes(service: Service, pages: Pages) -> dict[str, Handler]:
    """They only read."""

    async def page(request: web.Request) -> web.Response:
        return pages.serve(request, "history.html")

    handlers = {"days": _days, "graph": _graph, "report": _report, "export": _export}
    return {"/history": page} | {
        f"/desk/history/{name}": partial(one, service) for name, one in handlers.items()
    }


def logbook_words(situation: Situation, entries: Sequence[LogEntry]) -> Callable[[LogEntry], str]:
    return LogWriter(situation, entries).words


async def _days(service: Service, request: web.Request) -> web.Response:
    dates = await _read(request, lambda store, paced: store.dates())
    today = local(service.now(), service.situation.railway.network.timezone).date()
    counting = _counting(service, request)._asdict()
    return json_response({"area": service.settings.area, "today": today, "dates": dates} | counting)


async def _graph(service: Service, request: web.Request) -> web.Response:
    date, line = _date(request), request.query.get("line")

    def graph(store: DayStore, paced: Pace) -> Fields:
        day = store.day(date, paced)
        lines = [{"id": one.id, "name": one.name, "group": one.group} for one in day.layout.lines]
        return {"timezone": day.layout.timezone, "lines": lines} | graph_of(store, day, line, paced)

    return json_response(await _read(request, graph))


async def _report(service: Service, request: web.Request) -> web.Response:
    report = _reporter(service, request, _ON_THE_PAGE)
    tables = await _read(request, lambda store, paced: report(store, paced).tables())
    return json_response({name: table._asdict() for name, table in tables.items()})


async def _export(service: Service, request: web.Request) -> web.Response:
    """One `table` as CSV, or with none, all of them as xlsx."""
    table = request.query.get("table")
    if table is not None and table not in TABLES:
        raise InputError(f"table must be one of {', '.join(TABLES)}")
    report = _reporter(service, request, TABLES if table is None else [table])

    def content(store: DayStore, paced: Pace) -> bytes:
        sheets = report(store, paced).sheets()
        return workbook_bytes(sheets) if table is None else csv_bytes(next(sheets))

    name = f"{_date(request)}.xlsx" if table is None else f"{_date(request)}-{table}.csv"
    return web.Response(
        body=await _read(request, content),
        content_type=_WORKBOOK if table is None else "text/csv",
        headers={"Content-Disposition": f'attachment; filename="{name}"'},
    )


async def _read(request: web.Request, job: Callable[[DayStore, Pace], _Result]) -> _Result:
    if ARCHIVE not in request.app:
        raise InputError("no past days are kept, since history.keep_days is 0")
    return await request.app[ARCHIVE].read(job)


def _reporter(
    service: Service, request: web.Request, tables: Sequence[str]
) -> Callable[[DayStore, Pace], Report]:
    date, counting, now = _date(request), _counting(service, request), service.now()

    def filled(store: DayStore, paced: Pace) -> Report:
        report = Report(counting, now, tables, paced)
        report.add(store.day(date, paced))
        return report

    return filled


def _date(request: web.Request) -> dt.date:
    try:
        return dt.date.fromisoformat(request.query.get("date", ""))
    except ValueError:
        raise InputError("date must be a date such as 2026-03-02") from None


def _counting(service: Service, request: web.Request) -> Counting:
    usual = Counting.as_set(service.settings)
    seconds = request.query.get("punctual_s", str(usual.punctual_s))
    if not (seconds.isascii() and seconds.isdigit() and len(seconds) < 10 and int(seconds) <= DAY_S):
        raise InputError(f"punctual_s must be a whole number from 0 to {DAY_S}")
    presumed = request.query.get("presumed", str(usual.presumed).lower())
    if presumed not in ("true", "false"):
        raise InputError("presumed must be true or false")
    return Counting(int(seconds), presumed == "true")
