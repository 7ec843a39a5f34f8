"""Service days as bits, so that a year of two trains is compared in one operation."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace
from itertools import compress, pairwise

from meetpass_engine.formats._days import days_of
from meetpass_engine.formats.calendar import sample_dates
from meetpass_engine.railway.timetable import Days

_GAP_BITS = 10
"""Keeps dates that are far apart from seeming to follow one another."""
_WEEK = 7


class DayBits:
    """A bit for each date near a change in some calendars. Any other date is like the one a week before."""

    def __init__(self, calendars: Iterable[Days]) -> None:
        self._dates = sample_dates(calendars)
        self._places = [0]
        for before, date in pairwise(self._dates):
            self._places.append(self._places[-1] + min((date - before).days, _GAP_BITS))
        self._values = [1 << place for place in self._places]
        self._bits: dict[tuple[Days, int], int] = {}
        self._days: dict[int, Days] = {}

    def of(self, days: Days, later_by: int = 0) -> int:
        """The dates on which a train runs, or on which it will run so many days later."""
        if (bits := self._bits.get((days, later_by))) is None:
            step = dt.timedelta(later_by)
            dates = [date + step for date in self._dates] if later_by else self._dates
            bits = sum(compress(self._values, map(days.__contains__, dates)))
            self._bits[days, later_by] = bits
            if not later_by:
                self._days.setdefault(bits, days)
        return bits

    def days(self, bits: int, within: Days) -> Days:
        """The days that some bits stand for. They are some of those `within`."""
        if bits not in self._days:
            first = self._dates[0].toordinal()
            runs: list[bool] = []
            for place, date in zip(self._places, self._dates, strict=True):
                while len(runs) < date.toordinal() - first:
                    runs.append(runs[-_WEEK])
                runs.append(bool(bits >> place & 1))
            span = [dt.date.fromordinal(first + day) for day in range(len(runs))]
            dates = frozenset(date for date, on in zip(span, runs, strict=True) if on)
            if any(runs[:_WEEK] + runs[-_WEEK:]):
                # A calendar with no start or no end runs on past the dates that have a bit.
                weekdays = frozenset(
                    date.weekday() for date in dates.intersection(span[:_WEEK] + span[-_WEEK:])
                )
                weekly = Days(
                    weekdays,
                    within.first if any(runs[:_WEEK]) else min(dates),
                    within.last if any(runs[-_WEEK:]) else max(dates),
                )
                regular = frozenset(date for date in span if date in weekly)
                self._days[bits] = replace(weekly, added=dates - regular, removed=regular - dates)
            else:
                self._days[bits] = days_of(dates)
        return self._days[bits]


def days_later(bits: int, days: int) -> int:
    """The same dates moved on by some days, or back if that is negative."""
    return bits << days if days >= 0 else bits >> -days


def busiest_day(calendars: Iterable[int]) -> int:
    """The most of these that have any one day in common."""
    # Every day's count is kept in binary, with one integer for each digit.
    digits: list[int] = []
    for carry in calendars:
        for place, digit in enumerate(digits):
            digits[place], carry = digit ^ carry, digit & carry
            if not carry:
                break
        if carry:
            digits.append(carry)
    most, days = 0, -1
    for digit in reversed(digits):
        most, days = (2 * most + 1, days & digit) if days & digit else (2 * most, days)
    return most
