"""What binds one train besides its own reports, and what it is let off."""

from dataclasses import dataclass, field
from typing import NamedTuple

from meetpass_engine.railway.revision import Cause
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.layout import Lane


class Stand(NamedTuple):
    """Exactly where a started train is."""

    lane: Lane
    block: int = 0


class Precedence(NamedTuple):
    """A precedence constraint: one train's event comes at least `lag_s` after another train's."""

    id: str
    """As in `RevisedTrain.dropped`."""
    first: RunKey
    first_event: int
    second: RunKey
    second_event: int
    lag_s: int
    cause: Cause
    name: str
    """For warnings: "the connection from F to T at B"."""
    latest: int | None = None
    """It is dropped rather than hold the second train beyond this."""
    mutual: bool = False
    """The first train has a constraint with the same id, and neither is dropped without the other."""
    dwells: bool = False
    """The second train also stands for `lag_s`."""
    brings_unit: bool = False
    """The second train starts with rolling stock that the first brings in."""
    happened_at: int | None = None
    """When the first event was, if it is past."""


@dataclass(frozen=True, slots=True)
class SharedTrack:
    """A station track on which several trains stand as one: a unit that turns round, or coupled portions.

    One train holds it for all, from the first arrival to the last departure. The others hold nothing there.
    """

    id: str
    """As in `RevisedTrain.dropped`."""
    holder: RunKey
    places: tuple[tuple[RunKey, int], ...]
    """Each train, and the place of its run at which it is there. The last to leave comes last."""
    tracks: frozenset[str]
    """Those that it can be."""
    begun: bool
    """One of the trains has come."""
    stays_on: bool
    """The holder's run ends there."""
    since: int = field(compare=False)
    until: int = field(compare=False)
    """With the railway to themselves, the trains would hold it from `since` to this."""
    also: frozenset[str] = frozenset()
    """The ids of the other rules that it keeps, where more than two trains share it."""

    def place_of(self, key: RunKey) -> int:
        return next(place for train, place in self.places if train == key)


class Relaxation(NamedTuple):
    """Something that a train is let off, because the facts leave no plan that keeps it."""

    warning: str
    rule: str | None = None
    """A rule that is dropped, as in `RevisedTrain.dropped`."""
    places: frozenset[int] = frozenset()
    """Places that are waived: the train is taken to hold nothing there."""
    grounds: frozenset[RunKey] = frozenset()
    """It stands until one of these trains has news. With none, it is worked out anew each time."""


class Terms(NamedTuple):
    """Everything that a train's model takes from outside the train's own state."""

    stand: Stand | None = None
    precedences: tuple[Precedence, ...] = ()
    """Those in which it is the second train, dropped or not."""
    relaxations: tuple[Relaxation, ...] = ()
    shared: tuple[SharedTrack, ...] = ()
    """Dropped or not."""

    @property
    def waived(self) -> frozenset[int]:
        return frozenset(place for one in self.relaxations for place in one.places)

    @property
    def dropped(self) -> frozenset[str]:
        rules = frozenset(one.rule for one in self.relaxations if one.rule)
        return rules.union(*(one.also for one in self.shared if one.id in rules))

    @property
    def sharing(self) -> list[SharedTrack]:
        return [one for one in self.shared if one.id not in self.dropped]

    def guest_places(self, key: RunKey) -> frozenset[int]:
        """The places at which a train stands on a track that another holds."""
        return frozenset(one.place_of(key) for one in self.sharing if one.holder != key)

    @property
    def in_force(self) -> list[Precedence]:
        return [one for one in self.precedences if one.id not in self.dropped]

    def lacks(self, relaxation: Relaxation) -> bool:
        """Whether a relaxation would let the train off anything more."""
        return not relaxation.places <= self.waived or relaxation.rule not in (None, *self.dropped)

    def relaxed(self, *relaxations: Relaxation) -> "Terms":
        terms = self
        for relaxation in relaxations:
            if terms.lacks(relaxation):
                terms = terms._replace(relaxations=(*terms.relaxations, relaxation))
        return terms
