"""Why each train waits, which disturbance that traces back to, and how slowly it could run instead."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from meetpass_engine.live.bonds import Bond, timing
from meetpass_engine.live.workspace import Workspace
from meetpass_engine.problem.model import Use
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.revision import Cause, RevisedTrain
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.graph import OUTSIDE, Graph
from meetpass_engine.translate.holdings import Holding, Path, appears_as_it_leaves
from meetpass_engine.translate.notices import UNFORESEEN_S
from meetpass_engine.translate.outlook import Outlook, event_time

_LOOK_ON = 12
"""A train that may not stop further on waits before: how many operations ahead to look for the cause."""
_LATE_S = 30

_RULE_TEXTS = {
    "crossing": "Waiting for {train} to clear {place}",
    "following": "Following {train} over {place}",
    "station-track": "Waiting for {train} to leave the track at {place}",
    "depart-headway": "Keeping the headway behind {train} out of {place}",
    "arrive-headway": "Keeping the headway behind {train} into {place}",
    "opposing-arrival": "Waiting for {train} to enter {place} from the other side",
    "throat": "Waiting for {train} to clear the points at {place}",
    "separation": "Kept apart from {train} on {place}",
}
_BY_CHOICE = Cause("timetable", "Waiting here spares it a wait further on")


class Loss(NamedTuple):
    """A wait before an event."""

    time: int
    event: int
    wait_s: int
    cause: Cause


class Times:
    """The times of events: by the paths just found for some trains, and as planned for the rest."""

    def __init__(self, work: Workspace, graphs: Sequence[Graph], paths: Sequence[Path]) -> None:
        self._work = work
        self._found = {
            graph.outlook.run.key: (graph, path) for graph, path in zip(graphs, paths, strict=True)
        }

    def of(self, key: RunKey, event: int) -> int | None:
        if key in self._found:
            graph, path = self._found[key]
            if event in graph.outlook.past and event <= graph.outlook.place:
                return graph.outlook.past[event].time
            return next((time for index, time in path if index in graph.starts.get(event, ())), None)
        known = timing(self._work, key, event)
        return known.time if known else None


def losses(work: Workspace, graph: Graph, path: Path, bonds: Sequence[Bond], times: Times) -> Iterator[Loss]:
    """Each event that comes later than the one before it and the train's own bounds require."""
    outlook, last, ready = graph.outlook, 0, work.now
    present = work.time_for(outlook.run.key)
    for position in range(1, len(path)):
        index, time = path[position]
        step, before = graph.steps[index], graph.steps[path[position - 1][0]]
        ready += graph.operations[path[position - 1][0]].min_duration_s
        if step.block or step.place == OUTSIDE or appears_as_it_leaves(graph, index):
            continue
        if time - work.now >= UNFORESEEN_S:
            return
        floor = max(outlook.floor[step.place], present)
        if time > max(ready, floor):
            nearby = (*range(position, last, -1), *range(position + 1, min(len(path), position + _LOOK_ON)))
            causes = (_binding(work, graph, path[at][0], path[at][1], bonds, times) for at in nearby)
            cause = next(filter(None, causes), _BY_CHOICE)
            yield Loss(time, step.place, time - max(ready, floor), cause)
        elif before.restriction and time > max(ready - before.slowed_s, floor):
            rule = before.restriction
            cause = Cause("restriction", f"Speed restriction {rule.id} on {rule.place}", id=rule.id)
            yield Loss(time, step.place, min(before.slowed_s, time - floor), cause)
        last, ready = position, time


def own_disturbance(work: Workspace, outlook: Outlook) -> Cause | None:
    """Why a train is late before any wait to come. Lateness that was foreseen keeps its cause."""
    run, facts = outlook.run, outlook.facts
    key, event = run.key, outlook.events[0]
    if facts.delay and facts.delay.delay_s > 0 and (facts.delayed_event or 0) >= event:
        station = _title(work, run.calls[(facts.delayed_event or 0) // 2].station)
        because = f": {facts.delay.cause}" if facts.delay.cause else ""
        return Cause(
            "delay", f"{key.train} is {_minutes(facts.delay.delay_s)} late at {station}{because}", key
        )
    late_s = outlook.alone[event] - outlook.planned(event)
    if late_s < _LATE_S:
        return None
    old, calls = work.before.get(key), work.advice(outlook)
    if (
        old
        and old.train.origin
        and calls
        and outlook.alone[event] < (event_time(calls, event) or 0) + 2 * _LATE_S
    ):
        return old.train.origin
    station = _title(work, run.calls[event // 2].station)
    return Cause("delay", f"{key.train} is running {_minutes(late_s)} late at {station}", key)


def cancellation_cause(facts: RunFacts) -> Cause | None:
    """Why a train or a part of it is cancelled, where its message says."""
    message = facts.cancellation
    if message is None or message.undo or not message.cause:
        return None
    return Cause(
        "cancellation", f"{'Partly cancelled' if facts.span else 'Cancelled'}: {message.cause}", facts.run.key
    )


def advisory_arrival(
    work: Workspace, train: RevisedTrain, holdings: Sequence[Holding], call: int
) -> int | None:
    """How late a train that is to wait at a station can arrive there, and keep every other train's times."""
    planned, revised = train.run.calls[call], train.calls[call]
    if revised.wait is None or revised.arrival is None or revised.departure is None or not call:
        return None
    if revised.arrival_basis != "forecast" or train.key.train in work.network.linking_rules:
        return None
    leg = work.layout.leg(train.calls[call - 1].station, revised.station)
    if work.network.rules_at(train.run.category, leg.section).no_hold:
        return None
    latest = revised.departure - planned.min_dwell_s
    for closed in work.notices.closures.get(leg.section, ()):
        if closed.start >= revised.arrival:
            latest = min(latest, closed.start)
    for own in holdings:
        ends_there = own.place == 2 * call - 1 and not own.use.momentary
        if own.end == revised.arrival and (ends_there or (own.place == 2 * call and own.use.momentary)):
            for other in work.occupancy.near(own.use.resource, own.end, latest):
                if other.key != own.key and other.start >= own.end:
                    latest = min(latest, other.start - (own.clear_at(other.use) - own.end))
    return latest if latest > revised.arrival else None


def _binding(
    work: Workspace, graph: Graph, index: int, time: int, bonds: Sequence[Bond], times: Times
) -> Cause | None:
    """What keeps an operation from starting any sooner."""
    outlook, step = graph.outlook, graph.steps[index]
    key, uses = outlook.run.key, graph.operations[index].uses
    if not step.block:
        hold = outlook.holds.get(step.place)
        if hold and hold.until == time:
            return Cause("order", f"Held by order {hold.id}", id=hold.id)
        for bond in bonds:
            lag = bond.lag
            if (lag.second, lag.second_event) == (key, step.place) and times.of(
                lag.first, lag.first_event
            ) == time - lag.lag_s:
                return bond.cause
    for period, closed in graph.closed.items():
        if period.end_s == time - work.now and Use(period.resource) in uses:
            closure = work.situation.closures.get(closed.id)
            because = f": {closure.cause}" if closure and closure.cause else ""
            return Cause("closure", f"{closed.place} is closed ({closed.id}){because}", id=closed.id)
    for use in uses:
        for other in work.occupancy.near(use.resource, time, time):
            if other.key != key and other.clear_at(use) == time:
                rule, place, _ = work.layout.resources[use.resource]
                if rule == "block":
                    rule = "following" if other.use.direction == use.direction else "crossing"
                return Cause(
                    "train",
                    _RULE_TEXTS[rule].format(
                        train=other.key.train, place=_place_title(work, outlook, step.place, place)
                    ),
                    other.key,
                    rule=rule,
                )
    return None


def _title(work: Workspace, station: str) -> str:
    return work.network.by_id[station].title


def _place_title(work: Workspace, outlook: Outlook, place: int, name: str) -> str:
    """A resource's station or section as people call it. `place` is where the train needs it."""
    calls = outlook.run.calls[place // 2 : place // 2 + 2]
    if place % 2 == 0 or len(calls) < 2 or name == calls[0].station:
        return _title(work, name)
    section = work.network.section(calls[0].station, calls[1].station)
    return f"{_title(work, section.start)}-{_title(work, section.end)}"


def _minutes(seconds: int) -> str:
    return f"{round(seconds / 60)} min" if seconds >= 60 else f"{seconds} s"
