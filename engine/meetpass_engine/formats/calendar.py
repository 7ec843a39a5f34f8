"""Picks the few dates that stand for a whole calendar, however long it runs."""

import datetime as dt
from collections.abc import Iterable
from functools import cache

from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import Days, clocks_change_near, local

_REACH_DAYS = 9
"""A week and a little, so that every weekday is seen on each side of a change, with the nights between."""
_ANY_DATE = dt.date(2025, 1, 15)
_FIRST, _LAST = dt.date(1971, 1, 1).toordinal(), dt.date(2999, 1, 1).toordinal()


def sample_dates(calendars: Iterable[Days]) -> list[dt.date]:
    """In order, the dates around each start, end and exception. Any other date is like one of them."""
    changes = {
        date.toordinal()
        for days in set(calendars)
        for date in (days.first, days.last, *days.added, *days.removed)
    }
    changes = {change for change in changes if _FIRST < change < _LAST} or {_ANY_DATE.toordinal()}
    near = {change + step for change in changes for step in range(-_REACH_DAYS, _REACH_DAYS + 1)}
    return [dt.date.fromordinal(ordinal) for ordinal in sorted(near)]


def distinct_dates(railway: Railway) -> list[dt.date]:
    """One service day for each set of trains that follows each other set, under each set of dated closures.

    The days on which such a closure starts or ends are all taken.
    The days around a change of the clocks are left out: it shifts one day's trains against the next's.
    """
    zone = railway.network.timezone
    calendars = list(dict.fromkeys(train.days for train in railway.trains))
    closures = [
        (local(rule.start, zone).date(), local(rule.end, zone).date())
        for rule in railway.network.unavailable
        if not rule.daily
    ]
    edges = {date + dt.timedelta(step) for closure in closures for date in closure for step in (-1, 0, 1)}
    running_on = cache(lambda date: tuple(date in days for days in calendars))
    dates: dict[object, dt.date] = {}
    for date in sample_dates([*calendars, Days(added=frozenset(edges))]):
        today = running_on(date)
        if any(today) and not clocks_change_near(date, railway.latest_s, zone):
            before = running_on(date - dt.timedelta(1))
            closed = tuple(first <= date <= last for first, last in closures)
            dates.setdefault(date if date in edges else (today, before, closed), date)
    running = (date for date in sample_dates(calendars) if any(date in days for days in calendars))
    return list(dates.values()) or list(running)


def clock_change_dates(railway: Railway, today: dt.date) -> list[dt.date]:
    """The service days around each change in the coming year, or in the first of a timetable not in force."""
    first, last = service_period(railway) or (today, dt.date.max)
    first = today if first <= today <= last else first
    year = (first + dt.timedelta(days) for days in range(min(366, (last - first).days + 1)))
    return [date for date in year if clocks_change_near(date, railway.latest_s, railway.network.timezone)]


def service_period(railway: Railway) -> tuple[dt.date, dt.date] | None:
    """The first and last service days, or None where the timetable has no end or no start."""
    calendars = {train.days for train in railway.trains}
    if any(
        days.weekdays and not _FIRST < days.first.toordinal() <= days.last.toordinal() < _LAST
        for days in calendars
    ):
        return None
    running = [date for date in sample_dates(calendars) if any(date in days for days in calendars)]
    return (running[0], running[-1]) if running else None
