"""Notes on why each train loses time. A plan explains only what is to come, so they are taken as it runs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from meetpass.history.model import NO_END, Hindrance, Reason
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.numbering import OUTSIDE, arrival_at, call_of, departure_from
from meetpass_engine.railway.pairing import pairings
from meetpass_engine.railway.revision import Cause, RevisedTrain, Revision
from meetpass_engine.railway.rules import Connection
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Run

_IN_A_QUEUE = Reason("train", "Waiting behind trains that cannot go on")


@dataclass
class RunNotes:
    """What has been noted of one run, by event."""

    run: Run
    train: RevisedTrain | None = None
    """As it was last planned."""
    since: int = NO_END
    """When it was first seen in a plan."""
    hindrances: dict[int, list[Hindrance]] = field(default_factory=dict)
    stated_causes: dict[int, str] = field(default_factory=dict)

    def follow(self, train: RevisedTrain, now: int, standstills: "Standstills") -> None:
        """Keeps the waits that are past, and takes the rest from a new plan."""
        self.train, self.since = train, min(self.since, now)
        self.hindrances = {
            event: past for event, known in self.hindrances.items() if (past := before(known, now))
        }
        for event, new in (*_waits(train), *standstills.blocking(train)):
            if new.until > now:
                known = self.hindrances.setdefault(event, [])
                since = max(new.since, now)
                if known and known[-1].until == since and _is_alike(known[-1], new):
                    since = known.pop().since
                known.append(new._replace(since=since))

    def hear(self, facts: RunFacts) -> None:
        """Notes the cause of the latest delay, for the event that it is about and those on the way there."""
        if not (facts.delay and facts.delay.cause):
            return
        passed = (event for event, report in facts.reported.items() if report.time <= facts.delay.time)
        ahead = max(passed, default=OUTSIDE) + 1
        expected = facts.expected_arrival[0] if facts.expected_arrival else None
        named = [event for event in (facts.delayed_event, expected) if event is not None]
        about = named or [max(ahead, departure_from(facts.span[0] if facts.span else 0))]
        for event in range(ahead, max(about)):
            self.stated_causes.setdefault(event, facts.delay.cause)
        self.stated_causes.update(dict.fromkeys(about, facts.delay.cause))


def before(hindrances: Iterable[Hindrance], instant: int) -> list[Hindrance]:
    """Those parts of them that lie before an instant."""
    return [one._replace(until=min(one.until, instant)) for one in hindrances if one.since < instant]


def _is_alike(one: Hindrance, other: Hindrance) -> bool:
    """An origin's words change as its delay grows."""
    return one.cause == other.cause and one.origin._replace(text="") == other.origin._replace(text="")


def _waits(train: RevisedTrain) -> Iterator[tuple[int, Hindrance]]:
    for index, call in enumerate(train.calls):
        if not (call.wait or call.approach_wait):
            continue
        arrival = arrival_at(index), call.arrival
        departure = departure_from(index), call.departure
        for wait, (event, time) in (
            (call.approach_wait, departure if call.arrival is None else arrival),
            (call.wait, departure),
        ):
            if wait and time is not None:
                yield event, Hindrance(time - wait.wait_s, time, _reason(wait.cause), _reason(wait.origin))


def _reason(cause: Cause) -> Reason:
    train, date = cause.train.whole if cause.train else (None, None)
    return Reason(cause.kind, cause.text, cause.id, train, date, cause.reason)


class Standstills:
    """The closures with no end and the trains that cannot move. A train that they block is given no waits."""

    def __init__(self, situation: Situation, revision: Revision) -> None:
        self._situation, self._revision = situation, revision
        self._by_place: dict[frozenset[str], tuple[Reason, Reason]] | None = None

    def blocking(self, train: RevisedTrain) -> Iterator[tuple[int, Hindrance]]:
        """For a blocked train, its first event with no forecast, and the nearest standstill on its way."""
        facts = self._situation.facts_of(train.run)
        if train.status != "blocked" or facts.is_stopped:
            return
        places = self._places()
        for part in facts.parts:
            events = range(departure_from(part[0]), departure_from(part[-1]))
            if (event := next((one for one in events if _time(train, one) is None), None)) is None:
                continue
            ahead = _places_along([train.calls[call].station for call in range(call_of(event), part.stop)])
            cause, origin = self._missing_unit(train.run, call_of(event)) or next(
                (places[place] for place in ahead if place in places), (_IN_A_QUEUE, None)
            )
            origin = origin or next((found for _, found in places.values()), _IN_A_QUEUE)
            yield event, Hindrance(0, NO_END, cause, origin)

    def _missing_unit(self, run: Run, call: int) -> tuple[Reason, Reason] | None:
        for one in pairings(self._situation, run):
            giver = self._revision.trains.get(one.giver.key)
            is_awaited = (one.taker.key, one.taker_call) == (run.key, call) and not isinstance(
                one.rule, Connection
            )
            if (
                is_awaited
                and giver
                and giver.status == "blocked"
                and giver.calls[one.giver_call].arrival is None
            ):
                text = f"Waiting for its unit, which comes in as {giver.key.train}"
                return Reason("turnaround", text, None, *giver.key), Reason("train", text, None, *giver.key)
        return None

    def _places(self) -> dict[frozenset[str], tuple[Reason, Reason]]:
        if self._by_place is None:
            self._by_place = {}
            for closure in self._situation.closures.values():
                if (place := closure.place) and closure.end is None:
                    reason = Reason("closure", f"{place} is closed", closure.id)
                    self._by_place[frozenset((place.station, place.to or place.station))] = reason, reason
            for key, train in self._revision.trains.items():
                facts = self._situation.facts.get(key)
                if facts and facts.reported and (facts.is_stopped or train.status == "stale"):
                    event = max(facts.reported)
                    calls = facts.run.calls[call_of(event) : call_of(event + 1) + 1]
                    stated = facts.delay.cause if facts.delay else ""
                    cause = Reason("train", f"Waiting for {key.train}, which stands", None, *key.whole)
                    origin = Reason("delay", f"{key.train} is at a standstill", None, *key.whole, stated)
                    self._by_place[frozenset(call.station for call in calls)] = cause, origin
        return self._by_place


def _time(train: RevisedTrain, event: int) -> int | None:
    call = train.calls[call_of(event)]
    return call.departure if event == departure_from(call_of(event)) else call.arrival


def _places_along(stations: Sequence[str]) -> Iterator[frozenset[str]]:
    for here, there in pairwise(stations):
        yield from (frozenset((here, there)), frozenset((there,)))
