"""The decisions in force: what a dispatcher must do for a plan to come true.

They are read from the plan as it stands, and not from how it came about. So one that no longer holds is
simply not found again, and the same plan always gives the same decisions.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from meetpass_engine.plan.train_order import Movement, has_arrived, has_left, train_order, workings
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import RevisedCall, RevisedTrain, Revision, Wait
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey

SLIGHT_S = 60
"""A shorter wait behind another train is left to the signals."""

DecisionKind = Literal["hold", "meet", "order", "track", "line"]


class Decision(NamedTuple):
    """Something that the plan needs done, and that the timetable does not say."""

    id: str
    """The same in every plan for the same question, such as where two trains pass each other."""
    kind: DecisionKind
    text: str
    """Such as "Hold R12 at Granli for R11". It has no times, so it changes only when the decision does."""
    station: str
    trains: tuple[RunKey, ...]
    """The first is the one to act on."""
    call: int
    """The index of that train's call at the station."""
    due: int
    """When the train would otherwise go on, or take another track. It may be past."""
    until: int | None
    """When it is over: for a hold, the departure. None: until further notice."""
    reason: str = ""


def decisions(revision: Revision, situation: Situation) -> list[Decision]:
    """The decisions that are still to be carried out, or are being carried out, the soonest first."""
    network = situation.railway.network
    found: list[Decision] = []
    for train in revision.trains.values():
        if train.status in ("planned", "running", "blocked"):
            found += (*_holds(network, revision, train), *_routings(network, train))
        if train.status == "blocked" and not situation.facts_of(train.run).is_stopped:
            blocked = (working for working in workings(train) if working.status == "blocked")
            found += (one for working in blocked for one in _standstill(network, working))
    for place, order in train_order(revision, network).items():
        found += _reversals(network, revision.trains, place, order) if place.to else ()
    # Two trains have one decision between them, and a hold says the most.
    by_id: dict[str, Decision] = {}
    for decision in sorted(found, key=lambda one: (one.kind != "hold", one.kind != "meet", one.due)):
        by_id.setdefault(decision.id, decision)
    return sorted(by_id.values(), key=lambda one: (one.due, one.text))


def _id(question: str, trains: Sequence[RunKey], call: int | None = None) -> str:
    subject = repr([(key.train, key.date.isoformat()) for key in sorted(trains)] + [call])
    return f"{question}-{hashlib.sha256(subject.encode()).hexdigest()[:12]}"


def _holds(network: Network, revision: Revision, train: RevisedTrain) -> Iterator[Decision]:
    for index, call in enumerate(train.calls):
        if call.approach_wait and call.arrival is not None and not has_arrived(call):
            wait = call.approach_wait
            if wait.cause.rule != "following" and wait.wait_s >= SLIGHT_S and _is_chosen(wait):
                name = _id("approach", [train.key], index)
                yield _hold(network, name, train, index, "outside", wait, call.arrival)
        if call.wait and call.departure is not None and not has_left(call) and _is_chosen(call.wait):
            other = revision.trains.get(call.wait.cause.train) if call.wait.cause.train else None
            if other and call.wait.cause.kind != "connection" and _passes(other, call):
                name = _id("pass", [train.key, other.key])
            elif call.wait.wait_s >= SLIGHT_S or has_arrived(call) or call.wait.cause.kind != "train":
                name = _id("hold", [train.key], index)
            else:
                continue
            yield _hold(network, name, train, index, "at", call.wait, call.departure)


def _is_chosen(wait: Wait) -> bool:
    """Nobody decides that a train runs slowly under a restriction, or waits until it has a unit."""
    return wait.cause.kind not in ("restriction", "turnaround")


def _passes(other: RevisedTrain, call: RevisedCall) -> bool:
    """Whether another train meets or overtakes the one that waits at a call, and is not just ahead of it."""
    assert call.wait and call.departure is not None
    since = call.departure - call.wait.wait_s if call.arrival is None else call.arrival
    there = (one for one in other.calls if one.station == call.station)
    if call.wait.cause.rule == "crossing":
        return any(one.arrival is not None for one in there)
    return any(since <= (one.arrival or one.departure or 0) <= call.departure for one in there)


def _hold(
    network: Network, name: str, train: RevisedTrain, index: int, where: str, wait: Wait, until: int
) -> Decision:
    cause, station = wait.cause, train.calls[index].station
    if cause.train:
        purpose = f" for {'the connection from ' if cause.kind == 'connection' else ''}{cause.train.train}"
    else:
        purpose = {"closure": " until the closure ends", "order": " as ordered"}.get(cause.kind, "")
    text = f"Hold {train.key.train} {where} {network.by_id[station].title}{purpose}"
    trains = (train.key, cause.train) if cause.train else (train.key,)
    reason = (cause if wait.origin.kind == "timetable" or not cause.train else wait.origin).text
    return Decision(name, "hold", text, station, trains, index, until - wait.wait_s, until, reason)


def _standstill(network: Network, train: RevisedTrain) -> Iterator[Decision]:
    """A blocked train is held at the last station that it can reach, which may be its first."""
    served = [index for index, call in enumerate(train.calls) if not call.cancelled]
    index = next((index for index in served[:-1] if train.calls[index].departure is None), None)
    if index is None:
        return
    call = train.calls[index]
    where = "at" if call.arrival is not None or index == served[0] else "outside"
    text = f"Hold {train.key.train} {where} {network.by_id[call.station].title} until further notice"
    due = max(call.arrival or 0, call.planned_departure or 0)
    reason = train.warnings[-1] if train.warnings else ""
    own = (train.key.whole,)
    yield Decision(_id("hold", own, index), "hold", text, call.station, own, index, due, None, reason)


def _routings(network: Network, train: RevisedTrain) -> Iterator[Decision]:
    """Tracks other than the timetable's, and lines that are taken against their direction."""
    own = (train.key,)
    for index, (call, planned) in enumerate(zip(train.calls, train.run.calls, strict=True)):
        enters = call.departure if call.arrival is None else call.arrival
        if enters is None or has_left(call):
            continue
        station = network.by_id[call.station]
        if planned.track and call.track and call.track != planned.track and not has_arrived(call):
            text = f"Route {train.key.train} to track {call.track} at {station.title}, not {planned.track}"
            yield Decision(_id("track", own, index), "track", text, station.id, own, index, enters, enters)
        if call.line is not None and (leaves := call.departure) is not None and index + 1 < len(train.calls):
            ahead = network.by_id[train.calls[index + 1].station]
            if call.line not in network.neighbours[station.id][ahead.id].lines_from(station.id):
                way = f"from {station.title} to {ahead.title} on line {call.line}"
                text = f"Send {train.key.train} {way}, against its direction"
                yield Decision(_id("line", own, index), "line", text, station.id, own, index, leaves, leaves)


def _reversals(
    network: Network, trains: Mapping[RunKey, RevisedTrain], place: Place, order: Sequence[Movement]
) -> Iterator[Decision]:
    """Where two trains take a line one after the other, and the timetable has them the other way round."""
    for first, second in pairwise(order):
        leader, follower = trains[first.train], trains[second.train]
        if leader.run.calls[first.call].last <= follower.run.calls[second.call].last:
            continue
        keys, names = (first.train, second.train), (first.train.train, second.train.train)
        reason = follower.origin.text if follower.origin else ""
        if first.comes_from != second.comes_from:
            # They meet where the second one takes the line, if the first one is there before it has left.
            station = follower.calls[second.call].station
            if second.present or not _cross(leader, first.call + 1, follower, second.call):
                continue
            text = f"Let {names[1]} meet {names[0]} at {network.by_id[station].title}"
            due = follower.calls[second.call].arrival or second.enters
            yield Decision(
                _id("pass", keys), "meet", text, station, keys[::-1], second.call, due, second.enters, reason
            )
        elif not first.present and not _was_ahead(leader, first.call, follower, second.call):
            station = leader.calls[first.call].station
            text = f"Send {names[0]} ahead of {names[1]} from {network.by_id[station].title}"
            yield Decision(
                _id("pass", keys),
                "order",
                text,
                station,
                keys,
                first.call,
                first.enters,
                first.enters,
                reason,
            )


def _cross(one: RevisedTrain, own_call: int, other: RevisedTrain, other_call: int) -> bool:
    """Whether each of two trains at a station goes on to where the other came from."""
    if own_call + 1 == len(one.calls) or not other_call:
        return False
    are_run = one.calls[own_call].departure is not None and other.calls[other_call].arrival is not None
    return are_run and one.calls[own_call + 1].station == other.calls[other_call - 1].station


def _was_ahead(one: RevisedTrain, own_call: int, other: RevisedTrain, other_call: int) -> bool:
    """Whether a train led another into a station already, over the same section."""
    own, others = one.calls[own_call].arrival, other.calls[other_call].arrival
    if own is None or others is None or not (own_call and other_call):
        return False
    return own < others and one.calls[own_call - 1].station == other.calls[other_call - 1].station
