"""The closures, or the speed restrictions, that a situation knows of. Not public."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

from meetpass_engine.errors import InputError
from meetpass_engine.railway.arbitration import Arbiter, is_same
from meetpass_engine.railway.events import Closure, Notice, Restriction
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.stretches import by_section, on_same_stretch
from meetpass_engine.railway.timetable import DAY_S

_OVERRULED_S = 30 * DAY_S
"""How long a dispatcher's lifting is remembered against a feed's notice that has no end."""

_Notice = TypeVar("_Notice", Closure, Restriction)


@dataclass(frozen=True)
class Notices(Generic[_Notice]):
    """The notice that stands for each id. It never changes: each change gives a new one."""

    network: Network
    kind: str
    limit: int
    standing: dict[str, _Notice] = field(default_factory=dict)
    overruled: dict[str, _Notice] = field(default_factory=dict)
    """A feed's last word, for the ids where a dispatcher's stands."""

    @cached_property
    def by_place(self) -> dict[str, _Notice]:
        """Each under its id, but a stretch as one for each section, the later ones under other keys."""
        return {
            f"{name}\0{number}" if number else name: part
            for name, notice in self.standing.items()
            for number, part in enumerate(by_section(self.network, notice))
        }

    def completed(self, notice: _Notice) -> _Notice:
        """The notice with the stretch that its id is known for, if it names that stretch's ends."""
        for known in (self.standing, self.overruled):
            notice = on_same_stretch(self.network, notice, known.get(notice.id))
        return notice

    def with_notice(self, notice: _Notice, arbiter: Arbiter) -> Self:
        """Itself, if the notice is no news."""
        name, overruled = notice.id, dict(self.overruled)
        if (old := self.standing.get(name)) is None:
            if len(self.standing) >= self.limit:
                raise InputError(f"there are already {self.limit} {self.kind}, which is the limit")
        elif is_same(notice, old):
            return self
        else:
            arbiter.check(notice, old, overruled.get(name))
            if not notice.entered:
                overruled.pop(name, None)
            elif not old.entered:
                overruled[name] = old
        return replace(self, standing=self.standing | {name: notice}, overruled=overruled)

    def events(self) -> Iterator[_Notice]:
        for name in sorted(self.standing):
            if name in self.overruled:
                yield self.overruled[name]
            yield self.standing[name]

    def without_ended(self, before: int) -> Self:
        """An entry is kept for as long as the feed may go on repeating what it overruled."""
        overruled = {
            name: old
            for name, old in self.overruled.items()
            if not has_ended(self.standing[name], before)
            or not (has_ended(old, before) or has_ended(self.standing[name], before - _OVERRULED_S))
        }
        standing = {
            name: one
            for name, one in self.standing.items()
            if name in overruled or not has_ended(one, before)
        }
        return replace(self, standing=standing, overruled=overruled)


def has_ended(notice: Notice, before: int) -> bool:
    end = notice.time if notice.place is None else notice.end
    return end is not None and max(end, notice.time) < before
