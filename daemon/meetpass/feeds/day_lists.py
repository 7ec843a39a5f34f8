"""Makes each day's timetable of a feed's list of all the trains of that day."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import replace

from meetpass.feeds import patterns
from meetpass.feeds.diversions import on_new_way
from meetpass.feeds.reports import TripReport
from meetpass.journal import FetchedTimetable
from meetpass.journal.timetable import fitted
from meetpass.service.timetables import Timetables
from meetpass_engine.errors import InputError
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Days, RunKey, Train, day_start, local
from meetpass_engine.railway.validation import shifted

_KEPT_DAYS = 3
"""A run may last two days, and is remembered for half a day more."""
_MANY_TRAINS = 50
"""Fewer new trains than this on a day that is known are taken as extra trains, which needs no reload."""


def with_days(
    timetables: Timetables, situation: Situation, reports: Sequence[TripReport], now: int
) -> FetchedTimetable | None:
    """The fetched timetable with the days that the reports list, or None if it can stay as it is."""
    fetched, files = timetables.fetched, timetables.files
    listed = {RunKey(report.trip, report.date): report for report in reports if report.date and report.stops}
    days = {key.date for key in listed}
    known = {_key(train): train for train in fetched.trains if train.days.added}
    running = {key for key, report in listed.items() if not report.deleted}
    # A train that has set out is on the line, whatever a list says.
    gone = {key for key in known if key.date in days and key not in running and not _has_run(situation, key)}
    new = dict(_trains(files, [listed[key] for key in sorted(running - known.keys())], now))
    if days <= fetched.dates and not gone and len(new) < _MANY_TRAINS:
        return None
    for key in situation.facts:
        run = files.run(key) if key.date in days - fetched.dates and _has_run(situation, key) else None
        if run and key not in new:
            new[key] = replace(run.train, days=_only(key.date))
    oldest = local(now, files.network.timezone).date() - dt.timedelta(_KEPT_DAYS)
    trains = (train for key, train in sorted((known | new).items()) if key not in gone and key.date >= oldest)
    dates = frozenset(date for date in fetched.dates | days if date >= oldest)
    return FetchedTimetable("digitraffic", tuple(trains), dates)


def _trains(files: Railway, reports: Sequence[TripReport], now: int) -> Iterator[tuple[RunKey, Train]]:
    """A train that runs as the files have it is taken from them, with whatever their author has added."""
    for report in reports:
        key = RunKey(report.trip, report.date or dt.date.min)
        usual = files.run(key)
        if usual and patterns.follows(files, report, usual, now):
            yield key, replace(usual.train, days=_only(key.date))
        elif calls := patterns.calls_defined(files, on_new_way(files, report, usual), with_tracks=True):
            # As in an import, a station's code is no stop id.
            calls = tuple(replace(call, stop_id=None) for call in calls)
            calls = shifted(calls, -day_start(key.date, files.network.timezone))
            train = Train(key.train, calls, patterns.category_of(files, report), _only(key.date))
            if usual:
                particulars = usual.train
                train = replace(particulars, calls=calls, days=train.days, clock=train.clock, start_s=None)
            try:
                yield key, fitted(files.network, train)
            except InputError:
                continue  # Its report is refused in turn, with the reason.


def _only(date: dt.date) -> Days:
    return Days(frozenset(), added=frozenset([date]))


def _key(train: Train) -> RunKey:
    return RunKey(train.id, min(train.days.added))


def _has_run(situation: Situation, key: RunKey) -> bool:
    return key in situation.facts and bool(situation.facts[key].reported)
