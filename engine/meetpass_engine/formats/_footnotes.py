"""What a printed timetable says in words: the days in its title, and the notes at its foot."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from meetpass_engine.formats._cells import is_time
from meetpass_engine.formats._days import DAY_NAMES, parse_days
from meetpass_engine.railway.timetable import Days, StopKind

_NOTE = re.compile(
    r"(?:[Nn]otes?:? )?(?:\(?([A-Za-z]{1,2}|\d|[A-Z]{3})\)?(?: ?[=:\u2013-] ?|\.? )"
    r"|([^\w\s|.#-]{1,2}) ?=? ?)(.+)"
)
_FILLER = re.compile(
    r"\b(?:this|trains?|services?|runs?|operates?|on|timetable"
    r"|up|down|(?:north|south|east|west|in|out)bound)\b|\.$",
    re.IGNORECASE,
)
_OF_DAYS = re.compile(
    rf"\b(?:{'|'.join(DAY_NAMES)}|weekday|weekend|holiday|school ?day|summer|winter|until|not run)|\d{{4}}",
    re.IGNORECASE,
)
_PASSES = re.compile(r"\b(?:pass(?:es|ing)?|does not (?:stop|call)|non-?stop|runs through)\b", re.IGNORECASE)
_OPERATIONAL = re.compile(
    r"\b(?:operation|technical|staff|crew|not advertised|unadvertised|to cross)", re.IGNORECASE
)
_PASSENGERS = re.compile(r"request|sets? down|picks? up|alight|board", re.IGNORECASE)


class Footnote(NamedTuple):
    text: str

    @property
    def days(self) -> Days | None:
        """None where it says nothing of days. Raises ValueError where they are not understood."""
        if (days := days_in(self.text)) is None and _OF_DAYS.search(self.text):
            raise ValueError(
                f"the note {self.text[:80]!r} is about days, but is not understood; "
                "write such as 'Saturdays only' or 'not 2026-12-24'"
            )
        return days

    @property
    def stop(self) -> StopKind | None:
        """The kind of stop that it makes of a time."""
        kinds: tuple[tuple[re.Pattern[str], StopKind], ...] = (
            (_PASSENGERS, "passenger"),
            (_OPERATIONAL, "operational"),
            (_PASSES, "pass"),
        )
        return next((kind for words, kind in kinds if words.search(self.text)), None)


USUAL_NOTES = {
    **dict.fromkeys("xr", Footnote("stops on request")),
    "s": Footnote("sets down only"),
    "u": Footnote("picks up only"),
}
"""The marks that timetables use without explaining them."""


def footnote_in(row: Sequence[str]) -> tuple[str, Footnote] | None:
    """The mark and the note that a row explains, such as "† Saturdays only"."""
    cells = [cell for cell in row if cell]
    found = (
        _NOTE.fullmatch(" ".join(cells)[:500]) if any(row[:2]) and not any(map(is_time, cells[1:])) else None
    )
    if found and re.search("[a-z]{4}", found[3]):
        return found[1] or found[2], Footnote(found[3])
    return None


def days_in(text: str) -> Days | None:
    """The days that words such as "Runs on Saturdays only" or "Not Sundays" give."""
    words = " ".join(_FILLER.sub(" ", text).split())
    words = re.sub(r"^(?:does )?not\b", "except", words, flags=re.IGNORECASE)
    words = re.sub(r"^(.*) excepted$", r"except \1", words, flags=re.IGNORECASE)
    try:
        return parse_days(words) if re.search(r"[A-Za-z]{2}|\d{4}-", words) else None
    except ValueError:
        return None


def days_in_title(titles: Iterable[str]) -> Days | None:
    """Those of the last title that has any, alone or as in "Valley line: Mondays to Fridays"."""
    parts = (
        part
        for title in titles
        for part in (*re.split(r"[:()]| [\u2013\u2014-] |, ", title[:200]), title[:200])
    )
    found = [days for part in parts if re.search("[A-Za-z]{3}|S[XO]", part) and (days := days_in(part))]
    return found[-1] if found else None
