"""A plan as the planner keeps it: each train with what is needed to decide whether to plan it again."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.network import Section, Station
from meetpass_engine.railway.revision import RevisedTrain
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.holdings import Holding, Occupancy
from meetpass_engine.translate.layout import Layout
from meetpass_engine.translate.notices import Notices
from meetpass_engine.translate.objectives import Score
from meetpass_engine.translate.outlook import Inference

_Value = TypeVar("_Value")


@dataclass(frozen=True, slots=True, eq=False)
class Entry:
    train: RevisedTrain
    planned_at: int
    """No event is forecast before this, which may be after the time of the plan."""
    review_at: int
    """Once this has passed, the entry is out of date: an event is overdue, or the train is long over."""
    next_at: int = NEVER
    """The forecast for its next event."""
    place: int = -1
    location: Station | Section | None = None
    """Where it is, if it is on the line."""
    block: int = 0
    """The block that it was in when it was planned, if it is on a section."""
    holdings: tuple[Holding, ...] = ()
    score: Score | None = None
    excuses: tuple[str, ...] = ()
    """Those of its warnings that say what it is let off."""
    inferences: tuple[Inference, ...] = ()
    heard_at: int | None = None
    overdue_s: int = 0
    """For how long since then it has been due to move and has stayed silent."""
    awaits: frozenset[RunKey] = frozenset()
    """The trains whose change could free it."""
    waits_at: tuple[int, ...] = ()
    """The calls at which it is held."""
    improvable: bool = False
    """It loses time to something, or is off its preferred tracks."""
    movable: bool = False
    """It has events to plan."""


@dataclass(frozen=True, eq=False)
class Digest:
    """What every replan asks of all the entries, kept up from those that change. A railway may be large."""

    trains: dict[RunKey, RevisedTrain] = field(default_factory=dict)
    scores: dict[RunKey, Score] = field(default_factory=dict)
    reviews: dict[RunKey, int] = field(default_factory=dict)
    occupants: dict[Station | Section, frozenset[RunKey]] = field(default_factory=dict)
    troubled: dict[RunKey, Entry] = field(default_factory=dict)
    """The entries that are improvable, await a train, or have a warning."""

    def updated(
        self, keys: Iterable[RunKey], old: Mapping[RunKey, Entry], new: Mapping[RunKey, Entry]
    ) -> "Digest":
        """The digest of `new`, if this is that of `old` and the two differ in these trains alone."""
        digest = Digest(*(column.copy() for column in vars(self).values()))
        occupants = digest.occupants
        for key in sorted(keys):
            before, entry = old.get(key), new.get(key)
            if before and before.location and (left := occupants.pop(before.location) - {key}):
                occupants[before.location] = left
            if entry and entry.location:
                occupants[entry.location] = occupants.get(entry.location, frozenset()) | {key}
            is_troubled = entry and (entry.improvable or entry.awaits or entry.train.warnings)
            _file(digest.trains, key, entry.train if entry else None)
            _file(digest.scores, key, entry.score if entry else None)
            _file(digest.reviews, key, entry.review_at if entry else None)
            _file(digest.troubled, key, entry if is_troubled else None)
        return digest

    def to_review(self, now: int) -> list[RunKey]:
        """The trains that are out of date by an instant."""
        if min(self.reviews.values(), default=now) >= now:
            return []
        return [key for key, review_at in self.reviews.items() if review_at < now]


def _file(column: dict[RunKey, _Value], key: RunKey, value: _Value | None) -> None:
    if value is None:
        column.pop(key, None)
    else:
        column[key] = value


@dataclass(eq=False)
class Board:
    """Never changed once made, but for `settled`."""

    situation: Situation
    now: int
    objective: str
    layout: Layout
    notices: Notices
    entries: dict[RunKey, Entry]
    digest: Digest
    occupancy: Occupancy
    pending: Mapping[RunKey, int] = field(default_factory=dict)
    """Runs that have been spoken of but start beyond the horizon, with their start."""
    settled: bool = False
    """Refinement has shown that it can do no better."""
