"""Times, numbers and names as people and spreadsheets write them. A bad value raises ValueError."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from meetpass_engine.railway.timetable import DAY_S

MAX_TIME_S = 8 * DAY_S
MAX_NAME_LENGTH = 200

DecimalTimes = Literal["clock", "fraction"] | None
"""What a number such as 0.25 means in a file: 00:25, a quarter of a day, or there is no telling."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_CLOCK = re.compile(
    r"(?P<hours>\d{1,3})(?:[:.]| ?h ?)(?P<minutes>\d\d)(?:[:.](?P<seconds>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.? ?m?\.?)? ?(?:\(?\+(?P<days>\d)d?\)?)?",
    re.ASCII,
)
_WORKING = re.compile(r"(\d\d?)[:./ ]?(\d\d) ?([½¼¾H]|1/2)?", re.ASCII)
"""A working timetable's forms: 08 43, a pass at 08/33, and half a minute as 08:09½ or 0820H."""
_FRACTIONS_S = {None: 0, "¼": 15, "½": 30, "1/2": 30, "H": 30, "¾": 45}
_BARS = frozenset("|¦\u2502\u2503\u2016\u2193\u2191\u2192\u2190")
_BLANK = re.compile(r"[-\u2013\u2014.\u2026\u00b7 ]*|n/?a|null|none|nan", re.IGNORECASE)
_DECIMAL = re.compile(r"(\d{1,2})(?:[.,](\d+))?", re.ASCII)
# A spreadsheet shows a bare time on its day zero, and a time past 24:00 on the first days of 1900.
_DAY_ZERO = re.compile(r"(?:1899-12-3[01]|3[01][./]12[./]1899|12/3[01]/1899)[ t]")
_DAY_OF_1900 = re.compile(r"(?:1900-01-0(\d)|0?(\d)[./]0?1[./]1900|0?1/0?(\d)/1900)[ t]")


class Number(str):
    """A spreadsheet's numeric cell, which has lost any leading and trailing zeros."""


def decimal_times(cells: Iterable[str]) -> DecimalTimes:
    """Only a time in the first two days shows fractions, so a slip such as 7.155 cannot make 7.05 a week."""
    numbers = [(int(found[1]), len(found[2] or "")) for cell in cells if (found := _DECIMAL.fullmatch(cell))]
    if any(whole < 2 and places > 2 for whole, places in numbers):
        return "fraction"
    return "clock" if any(places == 2 for _, places in numbers) else None


def parse_time(cell: str, decimals: DecimalTimes = "clock") -> int:
    """Seconds into the service day."""
    text, days = cell.lower(), 0
    if dated := _DAY_ZERO.match(text) or _DAY_OF_1900.match(text):
        text, days = text[dated.end() :], int(next(filter(None, dated.groups()), 0))
    if decimal := _DECIMAL.fullmatch(text):
        whole, part = decimal[1], decimal[2] or ""
        if decimals == "fraction" and int(whole) * DAY_S < MAX_TIME_S and len(whole) == 1:
            return round(float(f"{whole}.{part}") * DAY_S)
        lost_zeros = len(part) < 2 and decimals == "clock" and isinstance(cell, Number)
        if len(part) != 2 and not lost_zeros:
            raise ValueError(f"{cell!r} could mean more than one time; write HH:MM")
        text = f"{whole}:{part:0<2}"
    elif working := _WORKING.fullmatch(cell):
        text = f"{working[1]}:{working[2]}:{_FRACTIONS_S[working[3]]:02}"
    clock = _CLOCK.fullmatch(text)
    if not clock:
        raise ValueError(f"{cell[:40]!r} is not a time of day; write HH:MM or HH:MM:SS")
    hours, minutes = int(clock["hours"]), int(clock["minutes"])
    seconds = float((clock["seconds"] or "0").replace(",", "."))
    if minutes > 59 or seconds >= 60 or (clock["half"] and hours > 12):
        raise ValueError(f"there is no such time as {cell!r}")
    if clock["half"]:
        hours = hours % 12 + (12 if clock["half"] == "p" else 0)
    time_s = (days + int(clock["days"] or 0)) * DAY_S + hours * 3600 + minutes * 60 + round(seconds)
    if time_s > MAX_TIME_S:
        raise ValueError(f"{cell!r} is past the limit of {format_time(MAX_TIME_S)}")
    return time_s


@lru_cache(2**14, typed=True)
def is_time(cell: str) -> bool:
    try:
        parse_time(cell, "fraction" if re.fullmatch(r"[01][.,]\d{3,}", cell) else "clock")
    except ValueError:
        return False
    return True


def is_passing_time(cell: str) -> bool:
    return cell[1:3].find("/") >= 0 and bool(_WORKING.fullmatch(cell))


def is_bar(cell: str) -> bool:
    """Whether it is the printed sign for a train that passes without stopping."""
    return cell in _BARS


@lru_cache(2**14)
def is_blank(cell: str) -> bool:
    """Whether it is a way of writing nothing."""
    return bool(_BLANK.fullmatch(cell))


def format_time(time_s: int) -> str:
    minutes, seconds = divmod(time_s, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")


def parse_number(cell: str, highest: float) -> float:
    text = re.sub(r"(?<=\d)[ '](?=\d{3}\b)", "", cell)
    if not isinstance(cell, Number) and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
        raise ValueError(f"{cell!r} could be thousands or a decimal; leave out the separator, or add a 0")
    if not re.fullmatch(r"\+?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", text[:40], re.ASCII) or len(text) > 40:
        raise ValueError(f"{cell[:40]!r} is not a number from 0 up")
    if (value := float(text.replace(",", "."))) > highest:
        raise ValueError(f"{cell} is past the limit of {highest:,.0f}")
    return value


def format_number(value: float) -> str:
    text = repr(value).removesuffix(".0")
    return f"{text}0" if re.fullmatch(r"\d+\.\d{3}", text) else text


def without_point(cell: str) -> str:
    """Data-frame programs write the whole numbers of a column with gaps as 101.0."""
    return cell[:-2] if cell.endswith(".0") and cell[:-2].isdecimal() else cell


def checked_name(text: str) -> str:
    if len(text) > MAX_NAME_LENGTH:
        raise ValueError(f"{text[:20]!r}... is longer than the limit of {MAX_NAME_LENGTH} characters")
    if not text or _CONTROL.search(text):
        raise ValueError(f"{text!r} is empty or holds a control character")
    return text


def tidy(cell: str) -> str:
    """Without stray or invisible spaces, and without the mark that `as_text` adds."""
    text = " ".join(cell.replace("\u200b", "").split())
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text


def as_text(cell: str) -> str:
    """The CSV cell that a spreadsheet shows as this text, and never runs as a formula."""
    return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
