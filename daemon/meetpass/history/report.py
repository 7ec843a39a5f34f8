"""The report on one day or several, as tables. The desk, CSV and xlsx all show these."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from meetpass.history.attribution import Loss, losses_of
from meetpass.history.incidents import Incident, Incidents
from meetpass.history.model import Day, PastCall, PastRun, Timing, midnights
from meetpass.history.pacing import Pace
from meetpass.history.tallies import Counting, Outcome, Tally, outcome_of
from meetpass_engine.errors import InputError
from meetpass_engine.formats.spreadsheets import Cell, Sheet
from meetpass_engine.railway.timetable import local

TABLES = ("summary", "categories", "trains", "stations", "causes", "delays", "calls", "logbook")
MAX_ROWS = 1_000_000
"""About what a sheet of xlsx holds."""

_LEAST_GAP_S = 300
"""A shorter stop of the daemon is not mentioned."""
_TIME_WIDTH, _MOST_WIDTH = 20, 60

Row = dict[str, Cell]

_LOSSES = "delay_min primary_min knock_on_min"
_CALLS = "calls calls_cancelled calls_measured calls_punctual call_punctuality_pct mean_call_delay_min"
_TRAINS = (
    "trains extra cancelled part_cancelled not_reported measured presumed punctual punctuality_pct "
    f"in_full_and_punctual_pct arrival_delay_min {_CALLS} {_LOSSES}"
)
_COLUMNS = {
    "summary": f"date {_TRAINS} punctual_s remarks",
    "categories": f"category {_TRAINS}",
    "trains": "date train category extra from to planned_departure departure planned_arrival arrival "
    f"arrival_basis arrival_delay_min result calls calls_cancelled calls_measured calls_punctual {_LOSSES} "
    "main_cause",
    "stations": f"station name {_CALLS} {_LOSSES}",
    "causes": f"cause kind trains {_LOSSES} calls_cancelled",
    "delays": "date train station where time delay_min type reason cause began_with",
    "calls": "date train station stop track planned_arrival arrival arrival_basis arrival_delay_s "
    "planned_departure departure departure_basis departure_delay_s served",
    "logbook": "time author source action text result reason",
}


class Table(NamedTuple):
    columns: list[str]
    rows: list[tuple[Cell, ...]]


class Report:
    """Is given days one at a time, and keeps only what the `wanted` tables need."""

    def __init__(
        self, counting: Counting, now: int, wanted: Collection[str] = TABLES, paced: Pace = iter
    ) -> None:
        self.total = Tally()
        self._counting, self._now, self._paced = counting, now, paced
        self._rows: dict[str, list[tuple[Cell, ...]]] = {name: [] for name in wanted}
        self._columns = {name: _COLUMNS[name].split() for name in wanted}
        self._days: dict[dt.date, tuple[Tally, str]] = {}
        self._categories: dict[str, Tally] = defaultdict(Tally)
        self._stations: dict[str, Tally] = defaultdict(Tally)
        self._causes: dict[Incident, Tally] = defaultdict(Tally)
        self._names: dict[str, str] = {}

    def add(self, day: Day) -> None:
        self._days[day.date] = Tally(), "; ".join(_gaps(day, self._now))
        self._names |= {station: name for station, (name, _) in day.layout.stations.items()}
        losses = losses_of(day, self._counting.presumed, self._paced)
        incidents = Incidents(day)
        for run in self._paced(day.runs):
            self._add_run(day, run, losses[run.train], incidents)
        for entry in day.entries:
            self._add_row("logbook", entry._asdict() | {"time": local(entry.time, day.layout.zone)})

    def tables(self) -> dict[str, Table]:
        periods: list[tuple[Cell, tuple[Tally, str]]] = list(self._days.items())
        periods += [("all", (self.total, ""))] if len(periods) > 1 else []
        summed: Mapping[str, Sequence[Mapping[str, Cell]]] = {
            "summary": [
                _figures(one)
                | {"date": date, "punctual_s": self._counting.punctual_s, "remarks": gaps or None}
                for date, (one, gaps) in periods
            ],
            "categories": [
                {"category": name} | _figures(one) for name, one in sorted(self._categories.items())
            ],
            "stations": [
                {"station": station, "name": self._names.get(station, station)}
                | _figures(self._stations[station])
                for station in {**self._names, **self._stations}
                if station in self._stations
            ],
            "causes": [
                _figures(one) | {"cause": incident.text, "kind": incident.kind, "trains": len(one.affected)}
                for incident, one in sorted(self._causes.items(), key=_by_weight)
            ],
        }
        return {
            name: Table(columns, self._rows[name] or [_cells(row, columns) for row in summed.get(name, ())])
            for name, columns in self._columns.items()
        }

    def sheets(self) -> Iterator[Sheet]:
        for name, (columns, rows) in self.tables().items():
            widths = {column: _width(column, rows, index) for index, column in enumerate(columns)}
            yield Sheet(name.capitalize(), widths, self._paced(rows))

    def _add_run(self, day: Day, run: PastRun, losses: list[Loss], incidents: Incidents) -> None:
        counting, own = self._counting, Tally()
        outcome = outcome_of(run, counting, self._now)
        tallies = own, self.total, self._days[day.date][0], self._categories[run.category]
        for tally in tallies:
            tally.add_train(run, outcome, counting)
            tally.add_losses(losses)
        for call in run.calls:
            if call.stop == "passenger" and call.is_planned:
                is_served, late_s = call.is_served, counting.late_s(call)
                for tally in (*tallies, self._stations[call.station]):
                    tally.add_call(is_served, late_s, counting)
            if "calls" in self._rows:
                self._add_row("calls", _call_row(day, run, call))
        for loss in losses:
            self._stations[loss.station].add_losses([loss])
            self._causes[loss.incident].add_losses([loss])
            self._causes[loss.incident].affected.add((run.date, run.train))
            self._add_row("delays", _loss_row(day, loss))
        row = _figures(own) | _train_row(day, run, outcome, losses)
        if outcome.result in ("cancelled", "part cancelled"):
            incident = incidents.of_cancellation(run)
            self._causes[incident].calls_cancelled += own.calls_cancelled
            self._causes[incident].affected.add((run.date, run.train))
            row["main_cause"] = incident.text
        self._add_row("trains", row)

    def _add_row(self, table: str, row: Mapping[str, Cell]) -> None:
        if (rows := self._rows.get(table)) is None:
            return
        if len(rows) >= MAX_ROWS:
            raise InputError(
                f"the table of {table} has over {MAX_ROWS:,} rows; choose fewer days or other tables"
            )
        rows.append(_cells(row, self._columns[table]))


def _cells(row: Mapping[str, Cell], columns: Sequence[str]) -> tuple[Cell, ...]:
    return tuple(row[column] for column in columns)


def _figures(tally: Tally) -> Row:
    judged = tally.whole + tally.cancelled + tally.part_cancelled
    mean_s = tally.calls_late_s / tally.calls_measured if tally.calls_measured else None
    return {
        **vars(tally),
        "punctuality_pct": _percent(tally.punctual, tally.measured),
        "in_full_and_punctual_pct": _percent(tally.whole_and_punctual, judged),
        "arrival_delay_min": _minutes(tally.final_late_s),
        "call_punctuality_pct": _percent(tally.calls_punctual, tally.calls_measured),
        "mean_call_delay_min": _minutes(mean_s),
        "delay_min": _minutes(tally.lost_s),
        "primary_min": _minutes(tally.primary_s),
        "knock_on_min": _minutes(tally.knock_on_s),
    }


def _train_row(day: Day, run: PastRun, outcome: Outcome, losses: Sequence[Loss]) -> Row:
    calls = run.planned_calls
    by_incident: Counter[str] = Counter()
    for loss in losses:
        by_incident[loss.incident.text] += loss.lost_s
    return {
        "date": run.date,
        "train": run.train,
        "category": run.category,
        "extra": "yes" if run.is_extra else "no",
        "from": day.layout.name(calls[0].station),
        "to": day.layout.name(calls[-1].station),
        **_times(day, "departure", calls[0].departure),
        **_times(day, "arrival", calls[-1].arrival),
        "arrival_delay_min": _minutes(outcome.final_late_s),
        "result": outcome.result,
        "main_cause": max(by_incident, key=by_incident.__getitem__, default=None),
    }


def _call_row(day: Day, run: PastRun, call: PastCall) -> Row:
    return {
        "date": run.date,
        "train": run.train,
        "station": call.station,
        "stop": call.stop,
        "track": call.track,
        **_times(day, "arrival", call.arrival),
        **_times(day, "departure", call.departure),
        "served": "yes" if call.is_served else "no",
    }


def _loss_row(day: Day, loss: Loss) -> Row:
    return {
        "date": day.date,
        "train": loss.train,
        "station": day.layout.name(loss.station),
        "where": "on the way in" if loss.is_on_the_way else "at the station",
        "time": local(loss.since, day.layout.zone),
        "delay_min": _minutes(loss.lost_s),
        "type": "knock-on" if loss.origin else "primary",
        "reason": loss.text,
        "cause": loss.incident.text,
        "began_with": loss.origin.train if loss.origin else None,
    }


def _times(day: Day, event: str, timing: Timing | None) -> Row:
    planned, actual, is_reported, is_cancelled = (timing or Timing(None))[:4]
    basis = "reported" if is_reported else None if actual is None else "presumed"
    return {
        f"planned_{event}": None if planned is None else local(planned, day.layout.zone),
        event: None if actual is None else local(actual, day.layout.zone),
        f"{event}_basis": "cancelled" if is_cancelled else basis,
        f"{event}_delay_s": None if planned is None or actual is None else actual - planned,
    }


def _gaps(day: Day, now: int) -> Iterator[str]:
    """The times at which trains were due and the daemon was not running."""
    periods = [run.period for run in day.runs] or [midnights(day.date, day.layout.zone)]
    since, end = min(start for start, _ in periods), min(now, max(end for _, end in periods))
    for start, until in (*day.spells, (end, end)):
        if min(start, end) - since >= _LEAST_GAP_S:
            first, last = (local(time, day.layout.zone) for time in (since, min(start, end)))
            later = f" on {last.date()}" if last.date() != day.date else ""
            yield f"Meetpass was not running from {first:%H:%M} to {last:%H:%M}{later}"
        since = max(since, until)


def _by_weight(entry: tuple[Incident, Tally]) -> tuple[int, int, Incident]:
    return -entry[1].lost_s, -entry[1].calls_cancelled, entry[0]


def _percent(part: int, whole: int) -> float | None:
    return round(100 * part / whole, 1) if whole else None


def _minutes(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds / 60, 1)


def _width(heading: str, rows: Sequence[Sequence[Cell]], index: int) -> int:
    cells = (row[index] for row in rows[:1000])
    widths = (_TIME_WIDTH if isinstance(cell, dt.datetime) else len(str(cell or "")) + 2 for cell in cells)
    return min(_MOST_WIDTH, max([len(heading) + 3, *widths]))
