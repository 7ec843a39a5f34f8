"""Lays all the days of a timetable over one another, to find what is ever at one place at one time.

Most of a national timetable's trains never come near most others. Those that do form a few different
groups in a year, so each group is examined once rather than on each of its days.
"""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, TypeVar

from meetpass_engine.railway.timetable import DAY_S, Days

_Span = TypeVar("_Span", bound=tuple[int, float, *tuple[Any, ...]])
"""Begins with a start and a reach."""


def crowds(spans: list[_Span], least: int = 2) -> Iterator[list[_Span]]:
    """The spans in groups that do not touch the other groups, leaving out those with too few."""
    spans.sort(key=itemgetter(0))
    first, reach = 0, spans[0][1]
    for index, span in enumerate(spans):
        if span[0] > reach:
            if index >= first + least:
                yield spans[first:index]
            first = index
        if span[1] > reach:
            reach = span[1]
    if len(spans) >= first + least:
        yield spans[first:]


class FoldedDays:
    """The calendar days that some service days reach into, with a bit for each."""

    def __init__(self, dates: Iterable[dt.date], latest_s: int) -> None:
        later = [dt.timedelta(days) for days in range(latest_s // DAY_S + 1)]
        self._dates = sorted({date + days for date in dates for days in later})
        self._bits: dict[tuple[Days, int], int] = {}

    def bits(self, days: Days, days_on: int) -> int:
        """Those on which it is so many days after one of a train's service days."""
        if (bits := self._bits.get((days, days_on))) is None:
            back = dt.timedelta(days_on)
            bits = sum(1 << place for place, date in enumerate(self._dates) if date - back in days)
            self._bits[days, days_on] = bits
        return bits


def companies(members: Sequence[tuple[_Span, int]]) -> Iterator[list[_Span]]:
    """Of some spans, each with its days as bits: every set of two or more that make up some day."""
    kinds_of_day = [-1]
    for days in {days for _, days in members}:
        kinds_of_day = [part for kind in kinds_of_day for part in (kind & days, kind & ~days) if part]
    for kind in kinds_of_day:
        if len(present := [span for span, days in members if days & kind]) > 1:
            yield present
