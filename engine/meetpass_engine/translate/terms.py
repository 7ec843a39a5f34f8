"""What binds one train besides its own reports, and what it is let off."""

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
    """The second train also stands for `lag_s`, and the first has the like constraint."""
    happened_at: int | None = None
    """When the first event was, if it is past."""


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

    @property
    def waived(self) -> frozenset[int]:
        return frozenset(place for one in self.relaxations for place in one.places)

    @property
    def dropped(self) -> frozenset[str]:
        return frozenset(one.rule for one in self.relaxations if one.rule)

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
