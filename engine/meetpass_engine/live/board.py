"""A plan as the planner keeps it: each train with what is needed to decide whether to plan it again."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.network import Section, Station
from meetpass_engine.railway.revision import RevisedTrain
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.holdings import Holding, Occupancy
from meetpass_engine.translate.layout import Layout
from meetpass_engine.translate.notices import Notices
from meetpass_engine.translate.objectives import Score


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


@dataclass(eq=False)
class Board:
    """Never changed once made, but for `settled`."""

    situation: Situation
    now: int
    objective: str
    layout: Layout
    notices: Notices
    entries: Mapping[RunKey, Entry]
    occupancy: Occupancy
    pending: Mapping[RunKey, int] = field(default_factory=dict)
    """Runs that have been spoken of but start beyond the horizon, with their start."""
    settled: bool = False
    """Refinement has shown that it can do no better."""

    def to_review(self, now: int) -> list[RunKey]:
        """The trains that are out of date by an instant."""
        return [key for key, entry in self.entries.items() if entry.review_at < now]
