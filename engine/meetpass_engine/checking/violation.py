"""A broken rule."""

from typing import NamedTuple

from meetpass_engine.railway.timetable import RunKey


class Violation(NamedTuple):
    """A rule that a plan breaks, and the trains that break it."""

    rule: str
    """Such as `crossing` or `min-dwell`."""
    trains: tuple[RunKey, ...]
    text: str
    """In plain words, naming the trains and the place."""

    def __str__(self) -> str:
        return f"{self.rule}: {self.text}"
