"""The origin of each wait: the disturbance that it traces back to, through any number of trains."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain

from meetpass_engine.plan.causes import Loss
from meetpass_engine.plan.state import PlannedTrain
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.revision import Cause, Wait
from meetpass_engine.railway.timetable import PartKey, RunKey
from meetpass_engine.translate.layout import Site

_IN_THE_TIMETABLE = Cause("timetable", "The timetable itself has this conflict")


class Origins:
    """Traces the losses of the trains that a replan has changed. All others keep the origins that they have.

    A wait for a train inherits what had made that train late by then, or else what had made this one late.
    Two trains that are both on time can meet because one makes room for trouble ahead of it, or for a third
    train. Unless the timetable has that conflict by itself, the wait inherits from the trouble nearest to it.
    """

    def __init__(
        self,
        losses: Mapping[RunKey, Sequence[Loss]],
        disturbances: Mapping[RunKey, Cause | None],
        before: Mapping[RunKey, PlannedTrain],
        closures: Mapping[Site, Cause],
    ) -> None:
        self._losses, self._disturbances, self._before = losses, disturbances, before
        self._found: dict[tuple[RunKey, int], Cause] = {}
        left = sorted(
            ((key, loss) for key, own in losses.items() for loss in own),
            key=lambda pair: (pair[1].until, pair[0]),
        )
        left = self._spread(left)
        for key, loss in left:
            if (key, loss.event) not in self._found and (origin := self._trouble_near(key, loss, closures)):
                self._found[key, loss.event] = origin
                self._spread(left)

    def waits(self, key: RunKey) -> dict[int, Wait]:
        """A train's waits, by the event that each is before."""
        return {
            loss.event: Wait(
                loss.wait_s, _public(loss.cause), self._found.get((key, loss.event), _IN_THE_TIMETABLE)
            )
            for loss in self._losses[key]
        }

    def of_train(self, key: RunKey) -> Cause | None:
        """The first disturbance that makes a train late."""
        origins = [self._disturbances[key], *(wait.origin for wait in self.waits(key).values())]
        return min(filter(None, origins), key=lambda origin: origin.kind == "timetable", default=None)

    def _spread(self, left: list[tuple[RunKey, Loss]]) -> list[tuple[RunKey, Loss]]:
        """Lets losses inherit for as long as any can, and gives the rest."""
        while len(left) > len(left := [pair for pair in left if not self._inherits(*pair)]):
            pass
        return left

    def _inherits(self, key: RunKey, loss: Loss) -> bool:
        cause = loss.cause
        if (key, loss.event) in self._found:
            return True
        if cause.kind in ("closure", "restriction", "order"):
            self._found[key, loss.event] = _public(cause)
            return True
        sources = (*self._by_then(cause.train, loss.until), *self._by_then(key, loss.since - 1))
        if origin := _first_disturbance(sources):
            self._found[key, loss.event] = origin
        return origin is not None

    def _by_then(self, key: RunKey | None, time: int) -> Iterator[Cause | None]:
        """What is known to have made a train late by some time, the latest first."""
        if key and key in self._losses:
            earlier = (loss for loss in reversed(self._losses[key]) if loss.since <= time)
            yield from (self._found.get((key, loss.event)) for loss in earlier)
            yield self._disturbances[key]
        elif key and key in self._before:
            yield self._before[key].train.origin

    def _trouble_near(self, key: RunKey, loss: Loss, closures: Mapping[Site, Cause]) -> Cause | None:
        """What lies ahead of either train or, for a conflict that is new, is closest in time."""
        both = [self._before.get(one) for one in (key, loss.cause.train) if one]
        if any(one and one.train.origin == _IN_THE_TIMETABLE for one in both):
            return None
        ahead = (*self._by_then(loss.cause.train, NEVER), *self._by_then(key, NEVER))
        if not all(both):
            return _first_disturbance(ahead) if loss.cause.kind == "timetable" else None
        sites = self._sites(key) | self._sites(loss.cause.train)
        elsewhere = sorted(
            self._losses.keys() | {other for other, one in self._before.items() if one.train.origin},
            key=lambda other: (sites.isdisjoint(self._sites(other)), self._apart_s(other, loss), other),
        )
        closed = (cause for site, cause in closures.items() if site in sites)
        around = (cause for other in elsewhere for cause in self._by_then(other, NEVER))
        return _first_disturbance(chain(ahead, closed, around))

    def _apart_s(self, key: RunKey, loss: Loss) -> int:
        return min((abs(own.until - loss.until) for own in self._losses.get(key, ())), default=NEVER)

    def _sites(self, key: RunKey | None) -> frozenset[Site]:
        course = self._before[key].course if key and key in self._before else None
        return course.model.graph.sites if course else frozenset()


def _public(cause: Cause) -> Cause:
    return cause._replace(train=cause.train.whole) if isinstance(cause.train, PartKey) else cause


def _first_disturbance(causes: Iterable[Cause | None]) -> Cause | None:
    return next((cause for cause in causes if cause and cause.kind != "timetable"), None)
