"""The possessions, which close a place to trains, and the speed restrictions that bear on a plan."""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

from meetpass_engine.railway.events import Restriction
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, local
from meetpass_engine.translate.layout import Lane, Site

ENDLESS_AFTER_S = 2 * DAY_S
"""A closure that ends later than this from now is planned as endless."""
UNFORESEEN_S = 8 * DAY_S
"""A time this far off comes of an endless closure, and is not published."""
_FAR_DAYS = 12


def far_off(now: int) -> int:
    """The instant at which an endless closure is planned to end. It stays the same for a day.

    Blocking a train then costs so much that the search parks the trapped ones out of the way.
    """
    return (now // DAY_S + _FAR_DAYS) * DAY_S


class Possession(NamedTuple):
    """One period in which a place is closed: by a message, or by the network file."""

    id: str
    place: Place
    start: int
    end: int
    endless: bool = False

    def covers(self, lane: Lane | None) -> bool:
        return self.place.track in (None, str(lane))


class Possessions:
    """The possessions that are not over, and all speed restrictions, by station or section."""

    def __init__(self, situation: Situation, now: int) -> None:
        network = situation.railway.network
        self.closures: dict[Site, list[Possession]] = {}
        self.restrictions: dict[Site, list[Restriction]] = {}
        for closed in _periods(situation, now):
            if closed.end > now:
                self.closures.setdefault(_site(network, closed.place), []).append(closed)
        for restriction in situation.restrictions.values():
            if restriction.place is not None:
                self.restrictions.setdefault(_site(network, restriction.place), []).append(restriction)

    def differences(self, other: "Possessions", now: int) -> Iterator[tuple[Site, Possession | Restriction]]:
        """What is in one of the two and not in the other, but for possessions that have run their time."""
        for site in {**self.closures, **other.closures}:
            changed = {*self.closures.get(site, ())} ^ {*other.closures.get(site, ())}
            yield from ((site, closed) for closed in changed if closed.end > now)
        for site in {**self.restrictions, **other.restrictions}:
            slowed = {*self.restrictions.get(site, ())} ^ {*other.restrictions.get(site, ())}
            yield from ((site, restriction) for restriction in slowed)


def _site(network: Network, place: Place) -> Site:
    return network.section(place.station, place.to) if place.to else network.station(place.station)


def _periods(situation: Situation, now: int) -> Iterator[Possession]:
    def once(name: str, place: Place, start: int, end: int | None) -> Possession:
        if end is None or end > now + ENDLESS_AFTER_S:
            return Possession(name, place, start, far_off(now), endless=True)
        return Possession(name, place, start, end)

    for closure in situation.closures.values():
        if closure.place is not None and closure.start < now + UNFORESEEN_S:
            yield once(closure.id, closure.place, closure.start, closure.end)
    network = situation.railway.network
    today = local(now, network.timezone).date()
    for index, rule in enumerate(network.unavailable):
        name = f"unavailable-{index}"
        if rule.daily:
            # Up to the end of an endless closure, or a blocked train could be parked on such a line.
            for days in range(-2, _FAR_DAYS + 2):
                yield Possession(name, rule.place, *rule.on(today + dt.timedelta(days), network.timezone))
        elif rule.start < now + UNFORESEEN_S:
            yield once(name, rule.place, rule.start, rule.end)
