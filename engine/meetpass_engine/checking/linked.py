"""The rules that name two trains: linking rules, separations and orders of precedence."""

from collections.abc import Iterator, Mapping
from itertools import product

from meetpass_engine.checking.claims import Leg
from meetpass_engine.checking.journey import Journey
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.events import Precedence, Turn
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.pairing import Pairing, entry_onto, is_run, pairings
from meetpass_engine.railway.rules import Connection, Separation
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey


class Links:
    """Pairs up the journeys of one plan, which it is given by train and then by run."""

    def __init__(self, situation: Situation, journeys: Mapping[str, Mapping[RunKey, Journey]]) -> None:
        self.situation = situation
        self._journeys = journeys
        self._turns = [(order.train, order.other) for order in situation.orders if isinstance(order, Turn)]

    def live(self, key: RunKey) -> Journey | None:
        """A rule lapses where a train is stale, blocked, cancelled or not in the plan."""
        journey = self.listed(key)
        return journey if journey and journey.train.status not in ("stale", "blocked", "cancelled") else None

    def listed(self, key: RunKey) -> Journey | None:
        return self._journeys.get(key.train, {}).get(key)

    def all(self) -> Iterator[Journey]:
        return (journey for runs in self._journeys.values() for journey in runs.values())

    def bound_to(self, trains: set[str]) -> Iterator[Journey]:
        """The trains with a linking rule that names any of some trains."""
        names = {name for pair in self._pairs(trains) for name in pair}
        return (journey for name in sorted(names) for journey in self._journeys.get(name, {}).values())

    def pairings(self, trains: set[str]) -> Iterator[tuple[Pairing, Journey, Journey]]:
        """The linking rules in force that name any of some trains, with giver and taker."""
        takers = {taker for _, taker in self._pairs(trains)}
        for taker in (journey for name in sorted(takers) for journey in self.runs(name)):
            for pairing in pairings(self.situation, taker.run):
                giver = self.live(pairing.giver.key)
                if giver is None or pairing.taker.key != taker.key:
                    continue
                mutual = isinstance(pairing.rule, Connection) and pairing.rule.mutual
                dropped = pairing.id in taker.train.dropped or (mutual and pairing.id in giver.train.dropped)
                if not dropped and is_run(self.situation, pairing):
                    yield pairing, giver, taker

    def _pairs(self, trains: set[str]) -> Iterator[tuple[str, str]]:
        rules = self.situation.railway.network.linking_rules
        yield from (rule.trains for train in trains for _, rule in rules.get(train, ()))
        yield from (pair for pair in self._turns if not trains.isdisjoint(pair))

    def runs(self, train: str) -> list[Journey]:
        return [journey for journey in self._journeys.get(train, {}).values() if self.live(journey.key)]


def linked_rules(network: Network, links: Links, trains: set[str]) -> Iterator[Violation]:
    """Checks the rules that name any of some trains."""
    for pairing, giver, taker in links.pairings(trains):
        rule = _connection if isinstance(pairing.rule, Connection) else _turnaround
        yield from rule(pairing, giver, taker)
    for separation in network.separations:
        if not trains.isdisjoint(separation.trains):
            for one, other in product(*map(links.runs, separation.trains)):
                yield from _separation(network, separation, one, other)


def _connection(pairing: Pairing, feeder: Journey, train: Journey) -> Iterator[Violation]:
    rule, calls = pairing.rule, {feeder: pairing.giver_call, train: pairing.taker_call}
    assert isinstance(rule, Connection)
    waits = [(train, feeder)]
    if rule.mutual:
        waits += [(feeder, train), (train, train), (feeder, feeder)]
    for waiting, awaited in waits:
        if _too_soon(waiting, 2 * calls[waiting] + 1, awaited, 2 * calls[awaited], rule.min_s):
            text = f"{waiting.name} leaves {rule.station} under {rule.min_s} s after {awaited.name} came"
            yield Violation("connection", (feeder.key, train.key), text)


def _turnaround(pairing: Pairing, arriving: Journey, departing: Journey) -> Iterator[Violation]:
    """The same rule holds where portions join or divide."""
    min_s, kind = pairing.rule.min_s, type(pairing.rule).__name__.lower()
    if _too_soon(departing, 2 * pairing.taker_call + 1, arriving, 2 * pairing.giver_call, min_s):
        station = departing.run.calls[pairing.taker_call].station
        text = f"{departing.name} leaves {station} under {min_s} s after {arriving.name} has come"
        yield Violation(kind, (arriving.key, departing.key), text)
    arrival = 2 * pairing.taker_call
    if (
        kind == "join"
        and arrival > departing.events.start
        and _too_soon(departing, arrival + 1, departing, arrival, min_s)
    ):
        text = f"{departing.name} stands under {min_s} s for {arriving.name} to join it"
        yield Violation(kind, (arriving.key, departing.key), text)


def _too_soon(waiting: Journey, departure: int, awaited: Journey, arrival: int, min_s: int) -> bool:
    leaves, arrives = waiting.forecast(departure), awaited.times[arrival]
    excused = waiting.excused(departure) or awaited.excused(arrival)
    return leaves is not None and arrives is not None and leaves < arrives + min_s and not excused


def _separation(network: Network, rule: Separation, one: Journey, other: Journey) -> Iterator[Violation]:
    only = network.section(*rule.section) if rule.section else None
    for leg, theirs in product(_binding_legs(one), _binding_legs(other)) if one is not other else ():
        shared = theirs.passage.section is leg.passage.section and only in (None, leg.passage.section)
        if shared and not (_clear_of(leg, theirs, rule.min_s) or _clear_of(theirs, leg, rule.min_s)):
            text = f"{one.name} and {other.name} are under {rule.min_s} s apart on {leg.name}"
            yield Violation("separation", (one.key, other.key), text)


def _binding_legs(journey: Journey) -> Iterator[Leg]:
    for leg in journey.legs:
        if leg.line is not None and not any(map(journey.excused, (2 * leg.call + 1, 2 * leg.call + 2))):
            yield leg


def _clear_of(first: Leg, second: Leg, min_s: int) -> bool:
    return first.entered if second.entered else second.start >= first.end + min_s


def precedence(network: Network, links: Links, order: Precedence) -> Iterator[Violation]:
    """It concerns each train's first run over the section, and lapses once either has entered."""
    assert order.date and order.other_date, "orders are dated when they are taken in"
    keys = RunKey(order.train, order.date), RunKey(order.other, order.other_date)
    entries = (entry_onto(links.situation, key, order.section) for key in keys)
    first, second = (links.live(entry[0]) if entry else None for entry in entries)
    if first is None or second is None or f"order:{order.id}" in first.train.dropped | second.train.dropped:
        return
    section = network.section(*order.section)
    ahead, behind = (
        next((leg for leg in one.legs if leg.passage.section is section), None) for one in (first, second)
    )
    if ahead and behind and not ahead.entered and not behind.entered and behind.start < ahead.start:
        text = f"{second.name} enters {section.name} before {first.name}, against order {order.id}"
        yield Violation("precedence", (first.key, second.key), text)
