"""The closures and speed restrictions in force, by place."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from meetpass_engine.checking.claims import NEVER, Leg
from meetpass_engine.checking.places import Site
from meetpass_engine.railway.events import Closure, Restriction
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.rules import Place, Unavailability
from meetpass_engine.railway.timetable import DAY_S, local


class Shut(NamedTuple):
    """One period in which a place is closed."""

    start: int
    end: float
    track: str | None
    rule: str
    id: str
    """A closure's own, or `unavailable-N` by index in the network."""


def site_of(network: Network, place: Place) -> Site:
    return network.station(place.station) if place.to is None else network.section(place.station, place.to)


class Conditions:
    """The closures and restrictions of a situation, and the network's own planned closures."""

    def __init__(
        self, network: Network, closures: Iterable[Closure] = (), restrictions: Iterable[Restriction] = ()
    ) -> None:
        self._zone = network.timezone
        self._once: dict[Site, list[Shut]] = {}
        self._daily: dict[Site, list[tuple[str, Unavailability]]] = {}
        self._restrictions: dict[Site, list[Restriction]] = {}
        for closure in closures:
            if closure.place is not None:
                end = NEVER if closure.end is None else closure.end
                shut = Shut(closure.start, end, closure.place.track, "closure", closure.id)
                self._once.setdefault(site_of(network, closure.place), []).append(shut)
        for index, rule in enumerate(network.unavailable):
            site, name = site_of(network, rule.place), f"unavailable-{index}"
            if rule.daily:
                self._daily.setdefault(site, []).append((name, rule))
            else:
                shut = Shut(rule.start, rule.end, rule.place.track, "unavailable", name)
                self._once.setdefault(site, []).append(shut)
        for restriction in restrictions:
            if restriction.place is not None:
                self._restrictions.setdefault(site_of(network, restriction.place), []).append(restriction)
        self.closable = {*self._once, *self._daily}
        """The places that are closed at some time, in whole or in part."""
        self.restricted = set(self._restrictions)

    def closed(self, site: Site, track: str | int | None, start: int, end: float) -> list[Shut]:
        """The closed periods of a track or line that a stay runs into. Touching one does not count."""
        if site not in self.closable:
            return []
        periods = (*self._once.get(site, ()), *self._recurring(site, start, end))
        return [p for p in periods if p.track in (None, str(track)) and start < p.end and end > p.start]

    def restricted_run_s(self, leg: Leg, min_run_s: int) -> int:
        """A leg's minimum running time under the slowest restriction in force when the train enters."""
        slowest_s = min_run_s
        for rule in self._restrictions.get(leg.passage.section, ()):
            in_force = rule.start <= leg.start and (rule.end is None or leg.start < rule.end)
            if in_force and rule.place is not None and rule.place.track in (None, str(leg.line)):
                at_limit_s = (
                    round(3600 * (leg.passage.section.length_km or 0) / rule.speed_kmh)
                    if rule.speed_kmh
                    else 0
                )
                slowest_s = max(slowest_s, max(min_run_s, at_limit_s) + rule.extra_s)
        return slowest_s

    def diverts(self, leg: Leg, run_s: int) -> bool:
        """Whether a train that needs `run_s` for a leg would meet a closure on one of its own lines."""
        own = leg.passage.own_lines
        return any(self.closed(leg.passage.section, line, leg.start, leg.start + run_s + 1) for line in own)

    def _recurring(self, site: Site, start: int, end: float) -> Iterator[Shut]:
        # A train that stands for good stands through one of these within two days.
        until = start + 2 * DAY_S if end == NEVER else int(end)
        for name, rule in self._daily.get(site, ()):
            length_s = rule.end - rule.start if rule.end > rule.start else rule.end + DAY_S - rule.start
            first = local(start - rule.start - length_s - 3600, self._zone).date()
            last = local(until + 3600, self._zone).date()
            for days in range((last - first).days + 1):
                yield Shut(
                    *rule.on(first + dt.timedelta(days), self._zone), rule.place.track, "unavailable", name
                )
