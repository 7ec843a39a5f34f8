"""The rules that name two trains: connections, turnarounds, separations and orders of precedence."""

from collections.abc import Callable, Iterator

from meetpass_engine.checking.journey import Journey, Leg
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.events import Precedence
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.rules import Connection, Separation, Turnaround
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, Run, RunKey

_PAIRING_S = DAY_S // 2


class Links:
    """Pairs up the journeys of one plan."""

    def __init__(self, situation: Situation, journeys: dict[RunKey, Journey]) -> None:
        self._situation = situation
        self._journeys = journeys
        self._by_train: dict[str, list[Journey]] = {}
        network = situation.railway.network
        if network.connections or network.turnarounds or network.separations:
            for journey in journeys.values():
                self._by_train.setdefault(journey.name, []).append(journey)

    def live(self, key: RunKey) -> Journey | None:
        """A rule lapses where a train is stale, blocked, cancelled or not in the plan."""
        journey = self._journeys.get(key)
        return journey if journey and journey.holds_track and journey.train.status != "blocked" else None

    def pairs(
        self,
        train: str,
        when: Callable[[Run], int | None],
        other: str,
        other_when: Callable[[Run], int | None],
    ) -> Iterator[tuple[Journey, Journey]]:
        """Each run of a train, with the other train's run that is nearest in planned time."""
        for journey in self._by_train.get(train, ()):
            time = when(journey.run)
            if time is None or not self.live(journey.key):
                continue
            keys = {run.key for run in self._situation.railway.runs_near(other, time)}
            keys.update(one.key for one in self._by_train.get(other, ()))
            runs = filter(None, map(self._situation.run, keys))
            apart = [(abs(due - time), run.key) for run in runs if (due := other_when(run)) is not None]
            apart_s, key = min(apart, default=(_PAIRING_S + 1, journey.key))
            if apart_s <= _PAIRING_S and key != journey.key and (partner := self.live(key)):
                yield journey, partner


def linked_rules(network: Network, links: Links, trains: set[str]) -> Iterator[Violation]:
    """Checks the rules that name any of some trains."""
    for index, connection in enumerate(network.connections):
        if connection.train in trains or connection.feeder in trains:
            yield from _connection(links, connection, f"connection:{index}")
    for index, turn in enumerate(network.turnarounds):
        if turn.arriving in trains or turn.departing in trains:
            yield from _turnaround(links, turn, f"turnaround:{index}")
    for separation in network.separations:
        if not trains.isdisjoint(separation.trains):
            yield from _separation(network, links, separation)


def _connection(links: Links, rule: Connection, name: str) -> Iterator[Violation]:
    def due(run: Run) -> int | None:
        return next((run.calls[index].first for index in run.visits(rule.station)), None)

    for train, feeder in links.pairs(rule.train, due, rule.feeder, due):
        calls = {journey: journey.run.visits(rule.station)[0] for journey in (train, feeder)}
        if any(journey.train.calls[call].cancelled for journey, call in calls.items()):
            continue
        if name in train.train.dropped or (rule.mutual and name in feeder.train.dropped):
            continue
        waits = [(train, feeder)]
        if rule.mutual:
            waits += [(feeder, train), (train, train), (feeder, feeder)]
        for waiting, awaited in waits:
            if _too_soon(waiting, 2 * calls[waiting] + 1, awaited, 2 * calls[awaited], rule.min_s):
                text = f"{waiting.name} leaves {rule.station} under {rule.min_s} s after {awaited.name} came"
                yield Violation("connection", (feeder.key, train.key), text)


def _turnaround(links: Links, rule: Turnaround, name: str) -> Iterator[Violation]:
    for departing, arriving in links.pairs(rule.departing, _start, rule.arriving, _end):
        last = len(arriving.run.calls) - 1
        if name in departing.train.dropped or departing.train.calls[0].cancelled:
            continue
        if not arriving.train.calls[last].cancelled and _too_soon(
            departing, 1, arriving, 2 * last, rule.min_s
        ):
            text = f"{departing.name} starts less than {rule.min_s} s after {arriving.name} has ended"
            yield Violation("turnaround", (arriving.key, departing.key), text)


def _too_soon(waiting: Journey, departure: int, awaited: Journey, arrival: int, min_s: int) -> bool:
    leaves, arrives = waiting.forecast(departure), awaited.times[arrival]
    excused = waiting.excused(departure) or awaited.excused(arrival)
    return leaves is not None and arrives is not None and leaves < arrives + min_s and not excused


def _separation(network: Network, links: Links, rule: Separation) -> Iterator[Violation]:
    only = network.section(*rule.section) if rule.section else None
    for one, other in links.pairs(rule.trains[0], _start, rule.trains[1], _start):
        for leg in _binding_legs(one):
            shared = [theirs for theirs in _binding_legs(other) if theirs.section is leg.section]
            for theirs in shared if only in (None, leg.section) else ():
                if not (_clear_of(leg, theirs, rule.min_s) or _clear_of(theirs, leg, rule.min_s)):
                    text = f"{one.name} and {other.name} are less than {rule.min_s} s apart on {leg.name}"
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
    first, second = (
        links.live(RunKey(order.train, order.date)),
        links.live(RunKey(order.other, order.other_date)),
    )
    if first is None or second is None or f"order:{order.id}" in first.train.dropped | second.train.dropped:
        return
    section = network.section(*order.section)
    ahead, behind = (
        next((leg for leg in one.legs if leg.section is section), None) for one in (first, second)
    )
    if ahead and behind and not ahead.entered and not behind.entered and behind.start < ahead.start:
        text = f"{second.name} enters {section.name} before {first.name}, against order {order.id}"
        yield Violation("precedence", (first.key, second.key), text)


def _start(run: Run) -> int:
    return run.start


def _end(run: Run) -> int:
    return run.end
