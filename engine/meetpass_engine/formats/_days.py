"""The `days` column: "Mon-Fri 2025-01-06..2025-06-27 2025-03-01 except 2025-05-01"."""

import datetime as dt
import re
from collections.abc import Collection, Iterator

from meetpass_engine.errors import suggestion
from meetpass_engine.railway.timetable import Days

DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEK = frozenset(range(7))
_WORDS = {
    **dict.fromkeys(("daily", "all", "everyday"), _WEEK),
    **dict.fromkeys(("weekdays", "weekday", "workdays"), frozenset(range(5))),
    **dict.fromkeys(("weekends", "weekend"), frozenset((5, 6))),
    "weds": frozenset((2,)),
    "never": frozenset[int](),
}
_MAX_LISTED_DAYS = 3660
_LETTERS = {"Su": 6, "SU": 6, "Th": 3, "TH": 3, "M": 0, "T": 1, "W": 2, "F": 4, "S": 5}
_CODE = re.compile(
    rf"(?!(?<=\w )TO \w)\b((?:{'|'.join(_LETTERS)})+)([OX])\b(?! ?[-\u2010-\u2015.]| TO )|\bsx\b"
)
"""A working timetable's days: SO is Saturdays only, and SX is Monday to Saturday with Saturdays excepted."""


def parse_days(cell: str) -> Days:
    """Raises ValueError, with the cause."""
    cell = _CODE.sub(_spelled_out, cell)
    text = re.sub(r"[\u2010-\u2015]", "-", cell.lower()).replace("\u2026", "..").replace("every day", "daily")
    text = re.sub(r"(?<=\d\d) (?:to|thru|through|-) (?=\d)", "..", text)
    text = re.sub(r"(?<=\d) ?\.\. ?(?=\d)", "..", re.sub(r" (?:to|thru|through|-) ", "-", text))
    text = re.sub(r"(?<=[a-z]) ?(?:-|\.\.) ?(?=[a-z])", "-", text)
    regular, _, excepted = text.partition("except")
    weekdays: frozenset[int] | None = None
    period = None
    added: set[dt.date] = set()
    removed: set[dt.date] = set()
    for word in _words(regular):
        if ".." in word:
            if period:
                raise ValueError("give one range of dates, and leave out others with `except`")
            period = _period(word)
        elif date := parse_date(word):
            added.add(date)
        else:
            weekdays = (weekdays or frozenset()) | _weekdays(word)
    if weekdays is None:
        weekdays = frozenset() if added and not period else _WEEK
    for word in _words(excepted):
        if ".." in word:
            first, last = _period(word)
            if (last - first).days > _MAX_LISTED_DAYS:
                raise ValueError(f"the range {word!r} after `except` is longer than ten years")
            removed.update(_dates_between(first, last))
        elif date := parse_date(word):
            removed.add(date)
        else:
            weekdays -= _weekdays(word)
    return Days(weekdays, *(period or (dt.date.min, dt.date.max)), frozenset(added), frozenset(removed))


def _spelled_out(code: re.Match[str]) -> str:
    named = {_LETTERS[letters] for letters in re.findall("|".join(_LETTERS), code[1] or "S")}
    return (
        " ".join(DAY_NAMES[day] for day in sorted(named if code[2] == "O" else set(range(6)) - named))
        or "never"
    )


def both_days(one: Days, other: Days) -> Days:
    """The days that two have in common."""
    added = frozenset(date for date in one.added | other.added if date in one and date in other)
    first, last = max(one.first, other.first), min(one.last, other.last)
    return Days(
        one.weekdays & other.weekdays if first <= last else frozenset(),
        first,
        last,
        added,
        one.removed | other.removed,
    )


def format_days(days: Days) -> str:
    """Empty for a daily train."""
    words = [_format_weekdays(days.weekdays)] if days.weekdays not in (_WEEK, frozenset()) else []
    if days.weekdays and (days.first, days.last) != (dt.date.min, dt.date.max):
        ends = ("" if end in (dt.date.min, dt.date.max) else str(end) for end in (days.first, days.last))
        words.append("..".join(ends))
    if days.weekdays == _WEEK and not words and (days.added or days.removed):
        words.append("daily")
    words += map(str, sorted(days.added))
    if not days.weekdays and not words:
        return "never"
    return " ".join([*words, *(["except"] if days.removed else []), *map(str, sorted(days.removed))])


def days_of(dates: Collection[dt.date]) -> Days:
    """Exactly these dates, as a weekly pattern with exceptions where that is shorter."""
    listed = Days(frozenset(), added=frozenset(dates))
    if len(dates) < 4:
        return listed
    span = list(_dates_between(min(dates), max(dates)))
    weeks = [span[offset::7] for offset in range(min(7, len(span)))]
    usual = [same for same in weeks if 2 * sum(date in listed.added for date in same) > len(same)]
    regular = frozenset(date for same in usual for date in same)
    weekdays = frozenset(same[0].weekday() for same in usual)
    weekly = Days(weekdays, span[0], span[-1], listed.added - regular, regular - listed.added)
    return weekly if len(weekly.added) + len(weekly.removed) + 3 <= len(dates) else listed


def common_day(one: Days, other: Days) -> dt.date | None:
    """A day on which both run."""
    for date in sorted(one.added | other.added):
        if date in one and date in other:
            return date
    if one.weekdays & other.weekdays:
        shared = _dates_between(max(one.first, other.first), min(one.last, other.last))
        return next((date for date in shared if date in one and date in other), None)
    return None


def _dates_between(first: dt.date, last: dt.date) -> Iterator[dt.date]:
    return map(dt.date.fromordinal, range(first.toordinal(), last.toordinal() + 1))


def _words(text: str) -> list[str]:
    return [word for word in re.split(r"[\s,;&+|]+|(?<=[a-z])/", text) if word not in ("", "and", "only")]


def _period(word: str) -> tuple[dt.date, dt.date]:
    start, _, end = word.partition("..")
    first, last = parse_date(start) if start else dt.date.min, parse_date(end) if end else dt.date.max
    if not first or not last:
        raise ValueError(f"{word!r} is not a range of dates such as 2025-01-06..2025-06-27")
    if last < first:
        raise ValueError(f"the range {word!r} ends before it starts")
    return first, last


def parse_date(word: str) -> dt.date | None:
    if found := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)", word):
        year, month, day = map(int, filter(None, found.groups()))
    elif found := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})", word):
        day, month, year = int(found[1]), int(found[3]), int(found[4])
        if found[2] != "." and day != month and max(day, month) <= 12:
            raise ValueError(f"{word!r} could be day first or month first; write YYYY-MM-DD")
        if month > 12:
            day, month = month, day
    else:
        return None
    try:
        return dt.date(year, month, day)
    except ValueError:
        raise ValueError(f"there is no such date as {word!r}") from None


def _weekdays(word: str) -> frozenset[int]:
    if word in _WORDS:
        return _WORDS[word]
    if re.fullmatch(r"[01]{7}", word):
        return frozenset(day for day in _WEEK if word[day] == "1")
    if re.fullmatch(r"1?2?3?4?5?6?7?", word):
        return frozenset(int(digit) - 1 for digit in word)
    if re.fullmatch(r"(?:mo|tu|we|th|fr|sa|su){2,}", word):
        return frozenset(_weekday(name, word) for name in re.findall("..", word))
    start, dash, end = word.partition("-")
    first, last = _weekday(start, word), _weekday(end if dash else start, word)
    return frozenset((first + step) % 7 for step in range((last - first) % 7 + 1))


def _weekday(name: str, word: str) -> int:
    name = name.removesuffix(".")
    matches = [day for day in _WEEK if f"{DAY_NAMES[day]}s".startswith(name) or name == str(day + 1)]
    if len(matches) != 1:
        nearest = suggestion(name, [*DAY_NAMES, *_WORDS]) or "; write such as Mon-Fri, Sat or 2025-02-17"
        raise ValueError(f"{word[:40]!r} is not a day or a date{nearest}")
    return matches[0]


def _format_weekdays(weekdays: frozenset[int]) -> str:
    spans = re.finditer("x+", "".join("x" if day in weekdays else " " for day in range(7)))
    ends = (dict.fromkeys((span.start(), span.end() - 1)) for span in spans)
    return " ".join("-".join(DAY_NAMES[day][:3].title() for day in days) for days in ends)
