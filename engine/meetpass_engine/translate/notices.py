"""The closures and speed restrictions that bear on plans made at one moment, by place."""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

from meetpass_engine.railway.events import Restriction
from meetpass_engine.railway.network import Section, Station
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, day_start, local

ENDLESS_AFTER_S = 2 * DAY_S
"""A closure that ends later than this from now is planned as endless."""
FAR_S = 12 * DAY_S
"""An endless closure is planned to end this far off. Blocking a train then costs so much that the search
parks the trapped ones out of the way, with no rule of its own."""
UNFORESEEN_S = 8 * DAY_S
"""A time this far off comes of an endless closure, and is not published."""
_DAILY_AHEAD = FAR_S // DAY_S + 2
"""In days. A blocked train could otherwise be parked on a line that closes every day."""


class Closed(NamedTuple):
    id: str
    place: Place
    start: int
    end: int | None

    def end_s(self, now: int) -> int:
        return FAR_S if self.end is None else self.end - now

    def covers(self, lane: str | int | None) -> bool:
        return self.place.track in (None, str(lane))


class Notices:
    def __init__(self, situation: Situation, now: int) -> None:
        network = situation.railway.network
        self.closures: dict[Station | Section, list[Closed]] = {}
        self.restrictions: dict[Station | Section, list[Restriction]] = {}

        def at(place: Place) -> Station | Section:
            return network.section(place.station, place.to) if place.to else network.station(place.station)

        for closed in _closures(situation, now):
            if closed.end is None or closed.end > now - DAY_S // 24:
                self.closures.setdefault(at(closed.place), []).append(closed)
        for restriction in situation.restrictions.values():
            if restriction.place is not None:
                self.restrictions.setdefault(at(restriction.place), []).append(restriction)

    def differences(self, other: "Notices") -> Iterator[tuple[Station | Section, Closed | Restriction]]:
        """What is in one of the two and not in the other."""
        for place in {*self.closures, *other.closures}:
            changed = {*self.closures.get(place, ())} ^ {*other.closures.get(place, ())}
            yield from ((place, closed) for closed in changed)
        for place in {*self.restrictions, *other.restrictions}:
            slowed = {*self.restrictions.get(place, ())} ^ {*other.restrictions.get(place, ())}
            yield from ((place, restriction) for restriction in slowed)


def _closures(situation: Situation, now: int) -> Iterator[Closed]:
    def closed(name: str, place: Place, start: int, end: int | None) -> Closed:
        return Closed(name, place, start, None if end is None or end > now + ENDLESS_AFTER_S else end)

    for closure in situation.closures.values():
        if closure.place is not None and closure.start < now + UNFORESEEN_S:
            yield closed(closure.id, closure.place, closure.start, closure.end)
    network = situation.railway.network
    today = local(now, network.timezone).date()
    for index, rule in enumerate(network.unavailable):
        name = f"unavailable-{index}"
        if rule.daily:
            for days in range(-2, _DAILY_AHEAD):
                zero = day_start(today + dt.timedelta(days), network.timezone)
                end = rule.end + DAY_S * (rule.end <= rule.start)
                yield Closed(name, rule.place, zero + rule.start, zero + end)
        elif rule.start < now + UNFORESEEN_S:
            yield closed(name, rule.place, rule.start, rule.end)
