"""A revised train, read as the stations and sections that it occupies.

Events and places are numbered as in `railway.facts`: event n takes the train into place n.
"""

import math
from bisect import bisect_right
from functools import cached_property
from typing import NamedTuple

from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Network, Section, Station
from meetpass_engine.railway.revision import RevisedTrain
from meetpass_engine.railway.rules import Rules
from meetpass_engine.railway.timetable import local

NEVER = math.inf


class Visit(NamedTuple):
    """A train's time at a station. A train that only starts or ends there stays for an instant."""

    call: int
    station: Station
    track: str | None
    start: int
    end: float
    entered: bool
    left: bool
    rules: Rules


class Leg(NamedTuple):
    """A train's time on the section after a call."""

    call: int
    origin: Station
    destination: Station
    section: Section
    line: int | None
    start: int
    end: float
    entered: bool
    left: bool
    entries: tuple[int, ...]
    """Into the second and later blocks."""
    rules: Rules

    @property
    def name(self) -> str:
        return f"{self.origin.id}-{self.destination.id}"

    @property
    def wrong_line(self) -> bool:
        return self.section.tracks > 1 and self.line not in self.section.lines_from(self.origin.id)

    def block_at(self, now: int) -> int:
        """The block that a train on this leg is in, from 0."""
        return bisect_right(self.entries, now)


class Journey:
    def __init__(self, network: Network, facts: RunFacts, train: RevisedTrain, now: int) -> None:
        self.network = network
        self.facts = facts
        self.train = train
        self.now = now
        self.run = facts.run
        self.key = facts.run.key
        self.name = self.key.train
        self.times = [time for call in train.calls for time in (call.arrival, call.departure)]
        self.bases = [basis for call in train.calls for basis in (call.arrival_basis, call.departure_basis)]
        span = facts.span
        timed = [n for n in range(2 * span.start, 2 * span.stop) if self.times[n] is not None]
        self.place = max((n for n in timed if self.bases[n] != "forecast"), default=-1)
        """The last event that has happened, or -1."""
        self.last_timed = timed[-1] if timed else -1
        self.holds_track = train.status not in ("stale", "cancelled")

    @cached_property
    def events(self) -> range:
        """The events that the run must have."""
        span, calls = self.facts.span, self.run.calls
        if not span:
            return span
        arrives = span[0] == 0 and calls[0].arrival is not None
        departs = span[-1] == len(calls) - 1 and calls[-1].departure is not None
        return range(2 * span[0] + (not arrives), 2 * span[-1] + departs + 1)

    @cached_property
    def visits(self) -> list[Visit]:
        visits = []
        for index in self.facts.span:
            call = self.train.calls[index]
            start = call.departure if call.arrival is None else call.arrival
            if start is None:
                continue
            station = self.network.by_id[call.station]
            entered, left = self.place >= 2 * index, self.place > 2 * index
            end: float = start if call.departure is None else call.departure
            if call.departure is None and not left:
                if 2 * index + 1 in self.events and self.train.status != "finished":
                    end = NEVER
                else:
                    left = entered
            rules = self.network.rules_at(self.run.category, station)
            visits.append(Visit(index, station, call.track, start, end, entered, left, rules))
        return visits

    @cached_property
    def legs(self) -> list[Leg]:
        legs, network = [], self.network
        for index in self.facts.span[:-1]:
            call, onward = self.train.calls[index], self.train.calls[index + 1]
            entered, left = self.place > 2 * index, self.place > 2 * index + 1
            if call.departure is None or (left and onward.arrival is None):
                continue
            section = network.neighbours[call.station][onward.station]
            legs.append(
                Leg(
                    index,
                    network.by_id[call.station],
                    network.by_id[onward.station],
                    section,
                    call.line,
                    call.departure,
                    NEVER if onward.arrival is None else onward.arrival,
                    entered,
                    left,
                    call.block_entries,
                    network.rules_at(self.run.category, section),
                )
            )
        return legs

    @cached_property
    def visits_ahead(self) -> list[Visit]:
        """The present station, if the train is at one, and those to come."""
        return [visit for visit in self.visits if not visit.left]

    @cached_property
    def legs_ahead(self) -> list[Leg]:
        return [leg for leg in self.legs if not leg.left]

    @property
    def forecasts(self) -> list[tuple[int, int]]:
        """Each event to come, with its time."""
        ahead = range(max(self.place + 1, 2 * self.facts.span.start), self.last_timed + 1)
        return [(event, time) for event in ahead if (time := self.times[event]) is not None]

    @property
    def expires_at(self) -> float:
        """The first instant at which the mere passing of time can change the verdict on this train."""
        if not self.holds_track:
            return NEVER
        instants: list[float] = [time + 1 for _, time in self.forecasts]
        for leg in self.legs_ahead[:1]:
            instants += [entry for entry in leg.entries if entry > self.now]
        return min(instants, default=NEVER)

    def forecast(self, event: int) -> int | None:
        """The time of an event that is still to come."""
        return self.times[event] if event > self.place and self.bases[event] == "forecast" else None

    def excused(self, event: int) -> bool:
        """Whether an event leads into or out of a waived place."""
        waived = self.train.waived
        return event in waived or event - 1 in waived

    def stops_unplanned(self, index: int) -> bool:
        """Whether the train stands at a station on its way that it was to run through."""
        if index not in self.facts.span[1:-1]:
            return False
        call = self.train.calls[index]
        passes = self.run.calls[index].stop == "pass" or index in self.facts.skipped
        return passes and call.arrival not in (None, call.departure)

    def describe(self, event: int) -> str:
        return f"{'departure from' if event % 2 else 'arrival at'} {self.run.calls[event // 2].station}"

    def clock(self, instant: float) -> str:
        return clock(self.network, instant)

    def breach(self, rule: str, text: str) -> Violation:
        """A violation by this train alone. The text follows its name."""
        return Violation(rule, (self.key,), f"{self.name} {text}")


def clock(network: Network, instant: float) -> str:
    return "further notice" if instant == NEVER else f"{local(int(instant), network.timezone):%H:%M:%S}"
