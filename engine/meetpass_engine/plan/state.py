"""The plan state: what the planner keeps of a published plan. It never changes, so threads share it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from meetpass_engine.plan.measures import Score, Totals
from meetpass_engine.plan.store import Store
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.numbering import OUTSIDE
from meetpass_engine.railway.revision import Cause, RevisedTrain
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.translate.layout import Site
from meetpass_engine.translate.model import Setting, TrainModel
from meetpass_engine.translate.releases import Release
from meetpass_engine.translate.state import TrainState

_Value = TypeVar("_Value")


@dataclass(frozen=True, slots=True, eq=False)
class Course:
    """How a train that has events to come is to run."""

    model: TrainModel
    route: Records
    """Its nodes and their times. The order of times on a resource is the order of trains there."""
    site: Site | None
    """Where it takes up room, if it has started."""
    could_gain: bool
    """It loses time to something, or is off its preferred tracks."""
    disturbance: Cause | None
    """Why it is late before any wait to come."""
    is_endless: bool
    """It is to hold some place for good."""


@dataclass(frozen=True, slots=True, eq=False)
class PlannedTrain:
    """A train in the plan: as it is published, and what says when to plan it again."""

    train: RevisedTrain
    state: TrainState | None
    """None for a cancelled train."""
    planned_at: int
    """No event is forecast before this, which may be after the time of the plan."""
    review_at: int
    """Once this has passed, it is out of date: it was to have moved, or it is long over."""
    next_at: int = NEVER
    """The forecast for its next event."""
    score: Score | None = None
    releases: tuple[Release, ...] = ()
    course: Course | None = None

    @property
    def place(self) -> int:
        return self.state.place if self.state else OUTSIDE

    @property
    def site(self) -> Site | None:
        return self.course.site if self.course else None

    @property
    def is_troubled(self) -> bool:
        return bool(
            self.train.warnings or (self.course and (self.course.could_gain or self.course.is_endless))
        )


@dataclass(frozen=True, eq=False)
class PlanState:
    """Every train of a plan, and indexes that spare a replan from going through them all."""

    situation: Situation
    setting: Setting
    trains: dict[RunKey, PlannedTrain] = field(default_factory=dict)
    pending: Mapping[RunKey, int] = field(default_factory=dict)
    """Runs that have been spoken of but start beyond the horizon, with their start."""
    revised: dict[RunKey, RevisedTrain] = field(default_factory=dict)
    reviews: dict[RunKey, int] = field(default_factory=dict)
    troubled: dict[RunKey, PlannedTrain] = field(default_factory=dict)
    occupants: dict[Site, frozenset[RunKey]] = field(default_factory=dict)
    totals: Totals = field(default_factory=Totals)
    is_refined: bool = False
    """A refinement was adopted, and no news since has changed a decision or added to the cost."""

    @property
    def now(self) -> int:
        return self.setting.now

    @property
    def releases(self) -> dict[RunKey, tuple[Release, ...]]:
        return {key: planned.releases for key, planned in self.trains.items() if planned.releases}

    def to_review(self, now: int) -> list[RunKey]:
        """The trains that are out of date by an instant."""
        if min(self.reviews.values(), default=now) >= now:
            return []
        return [key for key, review_at in self.reviews.items() if review_at < now]

    def updated(
        self,
        situation: Situation,
        setting: Setting,
        changes: Mapping[RunKey, PlannedTrain | None],
        pending: Mapping[RunKey, int],
    ) -> "PlanState":
        """The next state, in which some trains are replaced, added, or with None removed."""
        trains, revised, reviews = self.trains.copy(), self.revised.copy(), self.reviews.copy()
        troubled, occupants, scores = self.troubled.copy(), self.occupants.copy(), {}
        for key, new in sorted(changes.items(), key=lambda pair: pair[0]):
            old = trains.get(key)
            if old and old.site and (others := occupants.pop(old.site) - {key}):
                occupants[old.site] = others
            if new and new.site:
                occupants[new.site] = occupants.get(new.site, frozenset()) | {key}
            _file(trains, key, new)
            _file(revised, key, new.train if new else None)
            _file(reviews, key, new.review_at if new else None)
            _file(troubled, key, new if new and new.is_troubled else None)
            scores[key] = old.score if old else None, new.score if new else None
        totals = self.totals.updated(scores)
        return PlanState(situation, setting, trains, pending, revised, reviews, troubled, occupants, totals)


def store_of(plan: PlanState) -> Store:
    """A new store that holds a plan."""
    courses = [planned.course for _, planned in sorted(plan.trains.items()) if planned.course]
    store = Store.of(plan.setting, [course.model for course in courses], plan.releases)
    lay_courses(store, courses)
    return store


def revert(store: Store, plan: PlanState) -> Store:
    """Takes back all that has been done to a store since it held a plan."""
    keys, courses = sorted(store.edited.union(store.changed)), []
    for key in keys:
        planned = plan.trains.get(key)
        if planned and planned.course:
            store.add(planned.course.model)
            courses.append(planned.course)
        else:
            store.retire(key, planned.releases if planned else ())
    lay_courses(store, courses)
    return store


def lay_courses(store: Store, courses: Iterable[Course]) -> None:
    """Lays the published routes of trains that have none in a store."""
    for course in courses:
        store.lay_reference(course.model.key, course.route, published=True, keep_times=store.goal.costs_stays)


def _file(index: dict[RunKey, _Value], key: RunKey, value: _Value | None) -> None:
    if value is None:
        index.pop(key, None)
    else:
        index[key] = value
