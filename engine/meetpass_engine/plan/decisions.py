"""The decisions in force: what a dispatcher must do for a plan to come true.

They are read from the plan as it stands, and not from how it came about. So one that no longer holds is
simply not found again, and the same plan always gives the same decisions.
"""

import hashlib
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import pairwise
from operator import attrgetter
from typing import Literal, NamedTuple

from meetpass_engine.plan.train_order import has_arrived, has_left, workings
from meetpass_engine.railway.events import Turn
from meetpass_engine.railway.network import Network, Section
from meetpass_engine.railway.pairing import pairing_by
from meetpass_engine.railway.revision import Cause, RevisedCall, RevisedTrain, Revision, Wait
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey

SLIGHT_S = 60
"""A shorter wait for another train, in the timetable's order, is left to the signals."""

DecisionKind = Literal["hold", "meet", "order", "track", "line", "turn"]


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


class _Departure(NamedTuple):
    """A train's departure onto a line."""

    time: int
    train: RevisedTrain
    call: int


def decisions(revision: Revision, situation: Situation) -> list[Decision]:
    """The decisions that are still to be carried out, or are being carried out, the soonest first."""
    network = situation.railway.network
    found: list[Decision] = []
    active = [
        train for train in revision.trains.values() if train.status in ("planned", "running", "blocked")
    ]
    for (section, line), order in _departures(network, active).items():
        found += (*_reversals(network, order), *_against_direction(network, section, line, order))
    reversed_pairs = {one.id for one in found}
    for train in active:
        found += (*_holds(network, revision, train, reversed_pairs), *_tracks(network, train))
        found += _short_ends(network, train)
        if train.status == "blocked" and not situation.facts_of(train.run).is_stopped:
            blocked = (working for working in workings(train) if working.status == "blocked")
            found += (one for working in blocked for one in _standstill(situation, working))
    # Of several answers to one question, a turn says more than an end, and a hold more than a meet.
    by_id = {one.id: one for one in _turns(revision, situation)}
    for decision in sorted(found, key=lambda one: (one.kind != "hold", one.kind != "meet", one.due)):
        if by_id.setdefault(decision.id, decision) is not decision and decision.kind == "hold":
            # Two trains may pass each other twice, and no hold may go unlisted.
            name = _id("hold", decision.trains[:1], decision.call)
            by_id[name] = decision._replace(id=name)
    return sorted(by_id.values(), key=lambda one: (one.due, one.text))


def _id(question: str, trains: Sequence[RunKey], call: int | None = None) -> str:
    subject = repr([(key.train, key.date.isoformat()) for key in sorted(trains)] + [call])
    return f"{question}-{hashlib.sha256(subject.encode()).hexdigest()[:12]}"


def _holds(
    network: Network, revision: Revision, train: RevisedTrain, reversed_pairs: Container[str]
) -> Iterator[Decision]:
    """A hold at which two trains pass has the id of the pair, so that it is the same wherever it moves."""
    for index, call in enumerate(train.calls):
        if (wait := call.approach_wait) and call.arrival is not None and not has_arrived(call):
            is_left_to_signals = wait.cause.rule == "following" or wait.wait_s < SLIGHT_S
            if _is_chosen(wait) and not is_left_to_signals:
                name = _id("approach", [train.key], index)
                yield _hold(network, name, train, index, "outside", wait, call.arrival)
        if (wait := call.wait) and call.departure is not None and not has_left(call) and _is_chosen(wait):
            other = revision.trains.get(wait.cause.train) if wait.cause.train else None
            name = _id("hold", [train.key], index)
            matters = wait.wait_s >= SLIGHT_S or wait.cause.kind != "train"
            if other and wait.cause.kind != "connection" and _is_passed(train, call, other):
                name = _id("pass", [train.key, other.key])
                matters = matters or name in reversed_pairs or has_arrived(call)
            if matters:
                yield _hold(network, name, train, index, "at", wait, call.departure)


def _is_chosen(wait: Wait) -> bool:
    """Nobody decides that a train runs slowly under a restriction, or waits until it has a unit."""
    return wait.cause.kind not in ("restriction", "turnaround")


def _is_passed(train: RevisedTrain, call: RevisedCall, other: RevisedTrain) -> bool:
    """Whether another train comes to a station while this one stands there. Of two, only one is passed."""
    since = (call.arrival or call.planned_departure or 0, train.key)
    comes = (one.arrival or one.departure for one in other.calls if one.station == call.station)
    return any(time and since < (time, other.key) and time <= (call.departure or 0) for time in comes)


def _words(cause: Cause | None) -> str:
    """A closure's id means nothing to a dispatcher."""
    return cause.text.replace(f" ({cause.id})", "") if cause else ""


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
    reason = _words(cause if wait.origin.kind == "timetable" or not cause.train else wait.origin)
    return Decision(name, "hold", text, station, trains, index, until - wait.wait_s, until, reason)


def _standstill(situation: Situation, train: RevisedTrain) -> Iterator[Decision]:
    """A blocked train is held at the last station that it can reach, which may be its first."""
    served = [index for index, call in enumerate(train.calls) if not call.cancelled]
    index = next((index for index in served[:-1] if train.calls[index].departure is None), None)
    if index is None:
        return
    network, call = situation.railway.network, train.calls[index]
    where = "at" if call.arrival is not None or index == served[0] else "outside"
    text = f"Hold {train.key.train} {where} {network.by_id[call.station].title} until further notice"
    due = max(call.arrival or 0, call.planned_departure or 0)
    reason = _closure_ahead(situation, train, index) or (train.warnings[-1] if train.warnings else "")
    own = (train.key.whole,)
    yield Decision(_id("hold", own, index), "hold", text, call.station, own, index, due, None, reason)


def _closure_ahead(situation: Situation, train: RevisedTrain, index: int) -> str | None:
    """The first closure with no end on the rest of a train's way, by its stations' names."""
    way = [call.station for call in train.calls[index:] if not call.cancelled]
    endless = [
        one for one in situation.closures.values() if one.place and not one.place.track and one.end is None
    ]
    for here, there in pairwise(way):
        for closure in endless:
            ends = [end for end in (closure.place.station, closure.place.to) if end] if closure.place else []
            if set(ends) in ({here, there}, {there}):
                name = "-".join(situation.railway.network.by_id[end].title for end in ends)
                return f"{name} is closed{f': {closure.cause}' if closure.cause else ''}"
    return None


def _short_ends(network: Network, train: RevisedTrain) -> Iterator[Decision]:
    """Where a train must be stopped, since the stretch that follows is cancelled."""
    own = (train.key,)
    for working in workings(train):
        calls = working.calls
        index = next((index for index in reversed(range(len(calls))) if not calls[index].cancelled), 0)
        call = calls[index]
        if index + 1 < len(calls) and call.arrival is not None and not has_arrived(call):
            text, ends = f"End {train.key.train} at {network.by_id[call.station].title}", call.arrival
            yield Decision(_id("turn", own, index), "turn", text, call.station, own, index, ends, ends)


def _turns(revision: Revision, situation: Situation) -> Iterator[Decision]:
    """The `turn` orders that bind, until the unit has left as the other train. The latest comes last."""
    parted = situation.in_parts()
    for pairing in (pairing_by(parted, order) for order in situation.orders if isinstance(order, Turn)):
        if pairing is None or (taker := revision.trains.get(pairing.taker.key.whole)) is None:
            continue
        keys, index = (pairing.giver.key.whole, taker.key), pairing.giver_call
        giver = revision.trains.get(keys[0])
        # The situation may be a moment ahead of the plan, and have another run under the same name.
        if taker.run.calls != pairing.taker.calls or (giver and giver.run.calls != pairing.giver.calls):
            continue
        leaving = taker.calls[pairing.taker_call]
        if leaving.departure is not None and not has_left(leaving):
            station = situation.railway.network.by_id[leaving.station]
            text = f"Turn {keys[0].train} at {station.title} to form {taker.key.train}"
            due = (giver and giver.calls[index].arrival) or revision.generated_at
            yield Decision(
                _id("turn", keys[:1], index), "turn", text, station.id, keys, index, due, leaving.departure
            )


def _tracks(network: Network, train: RevisedTrain) -> Iterator[Decision]:
    own = (train.key,)
    for index, (call, planned) in enumerate(zip(train.calls, train.run.calls, strict=True)):
        if planned.track and call.track and call.track != planned.track:
            enters = call.departure if call.arrival is None else call.arrival
            if enters is not None and not (has_arrived(call) or has_left(call)):
                station = network.by_id[call.station]
                text = (
                    f"Route {train.key.train} to track {call.track} at {station.title}, not {planned.track}"
                )
                yield Decision(
                    _id("track", own, index), "track", text, station.id, own, index, enters, enters
                )


def _departures(
    network: Network, trains: Iterable[RevisedTrain]
) -> dict[tuple[Section, int], list[_Departure]]:
    """For each line, the trains that are on it and those to come, in order."""
    found: dict[tuple[Section, int], list[_Departure]] = {}
    for train in trains:
        for index, (call, after) in enumerate(pairwise(train.calls)):
            if call.line is not None and call.departure is not None and after.arrival_basis == "forecast":
                line = network.neighbours[call.station][after.station], call.line
                found.setdefault(line, []).append(_Departure(call.departure, train, index))
    return {line: sorted(own, key=attrgetter("time")) for line, own in found.items()}


def _against_direction(
    network: Network, section: Section, line: int, order: Sequence[_Departure]
) -> Iterator[Decision]:
    wrong_ends = [end for end in (section.start, section.end) if line not in section.lines_from(end)]
    for time, train, index in order if wrong_ends else ():
        call, own = train.calls[index], (train.key,)
        if call.station in wrong_ends and not has_left(call):
            here, there = (network.by_id[one.station].title for one in train.calls[index : index + 2])
            text = f"Send {train.key.train} from {here} to {there} on line {line}, against its direction"
            yield Decision(_id("line", own, index), "line", text, call.station, own, index, time, time)


def _reversals(network: Network, order: Sequence[_Departure]) -> Iterator[Decision]:
    """Where two trains take a line one after the other, and the timetable has them the other way round."""
    for (leads_at, leader, first), (follows_at, follower, second) in pairwise(order):
        if leader.run.calls[first].last <= follower.run.calls[second].last:
            continue
        keys, reason = (leader.key, follower.key), _words(follower.origin)
        name, call = _id("pass", keys), follower.calls[second]
        station = network.by_id[call.station]
        if leader.calls[first].station != station.id:
            if not has_left(call) and _cross(leader, first + 1, follower, second):
                text = f"Let {follower.key.train} meet {leader.key.train} at {station.title}"
                # Once the first train is off the line, nothing can go wrong any more.
                clears = leader.calls[first + 1].arrival or follows_at
                due = min(call.arrival or clears, clears)
                yield Decision(name, "meet", text, station.id, keys[::-1], second, due, clears, reason)
        elif not has_left(leader.calls[first]) and not _was_ahead(leader, first, follower, second):
            text = f"Send {leader.key.train} ahead of {follower.key.train} from {station.title}"
            yield Decision(name, "order", text, station.id, keys, first, leads_at, leads_at, reason)


def _cross(one: RevisedTrain, own_call: int, other: RevisedTrain, other_call: int) -> bool:
    """Whether a train that comes to a station goes on to where another came from, once that has arrived."""
    leaves, arrives = one.calls[own_call].departure, other.calls[other_call].arrival
    if own_call + 1 == len(one.calls) or not other_call or leaves is None or arrives is None:
        return False
    return arrives <= leaves and one.calls[own_call + 1].station == other.calls[other_call - 1].station


def _was_ahead(one: RevisedTrain, own_call: int, other: RevisedTrain, other_call: int) -> bool:
    """Whether a train led another into a station already, over the same section."""
    own, others = one.calls[own_call].arrival, other.calls[other_call].arrival
    if own is None or others is None or not (own_call and other_call):
        return False
    return own < others and one.calls[own_call - 1].station == other.calls[other_call - 1].station
