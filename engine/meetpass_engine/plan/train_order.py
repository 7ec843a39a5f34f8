"""The order of trains on each station track and on each line of a section, read from a plan."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import RevisedCall, RevisedTrain, Revision
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.timetable import RunKey


class Movement(NamedTuple):
    """One train's use of a station track, or of a line between two stations."""

    train: RunKey
    call: int
    """The index of its call at the station, or of the call from which it takes the line."""
    enters: int
    """When it arrives at the track or departs onto the line. Where it starts at the track, its departure."""
    leaves: int | None
    """None where that cannot be foreseen."""
    present: bool
    """It is there now."""
    comes_from: str | None
    """The station before. None where it starts here."""
    goes_to: str | None
    """The station after. None where it ends here."""


def train_order(revision: Revision, network: Network) -> dict[Place, list[Movement]]:
    """For each track and line that the plan uses, the trains that are on it and then those to come, in order.

    A line is `Place(section.start, section.end, "1")`, and a station track `Place(station, None, "1")`.
    A train is left out of the places that it cannot be foreseen to reach.
    """
    found: dict[Place, list[Movement]] = {}
    for train in revision.trains.values():
        for place, movement in movements(train, network):
            found.setdefault(place, []).append(movement)
    return {place: in_order(own) for place, own in found.items()}


def in_order(unordered: Iterable[Movement]) -> list[Movement]:
    """Of two that enter in the same second, the one that leaves first was there first. Not public."""
    return sorted(
        unordered, key=lambda one: (not one.present, one.enters, one.leaves is None, one.leaves, one.train)
    )


def movements(train: RevisedTrain, network: Network) -> Iterator[tuple[Place, Movement]]:
    """The place that a train is at, and those ahead of it. Not public."""
    for working in workings(train):
        if working.status != "cancelled" and not working.released:
            yield from _movements(working, network)


def workings(train: RevisedTrain) -> tuple[RevisedTrain, ...]:
    """A train itself or, where the middle of its run is cancelled, each part that is run. Not public."""
    return train._parts or (train,)


def _movements(train: RevisedTrain, network: Network) -> Iterator[tuple[Place, Movement]]:
    key, calls = train.key.whole, train.calls
    for index, call in enumerate(calls):
        before = calls[index - 1] if index and calls[index - 1].departure is not None else None
        after = calls[index + 1] if index + 1 < len(calls) and _is_reached(calls[index + 1]) else None
        if call.track is not None and (stay := _stay(train, call, ends_here=after is None)):
            ends = (before and before.station, after and after.station)
            yield Place(call.station, None, call.track), Movement(key, index, *stay, *ends)
        if train.status == "finished" or after is None or has_arrived(after):
            continue
        if call.line is not None and call.departure is not None:
            section = network.neighbours[call.station][after.station]
            run = (call.departure, after.arrival, has_left(call), call.station, after.station)
            yield Place(section.start, section.end, str(call.line)), Movement(key, index, *run)


def has_arrived(call: RevisedCall) -> bool:
    """Not public."""
    return call.arrival is not None and call.arrival_basis != "forecast"


def has_left(call: RevisedCall) -> bool:
    """Not public."""
    return call.departure is not None and call.departure_basis != "forecast"


def _is_reached(call: RevisedCall) -> bool:
    """A skipped stop is cancelled too, but the train runs through it."""
    return not call.cancelled or call.arrival is not None


def _stay(train: RevisedTrain, call: RevisedCall, ends_here: bool) -> tuple[int, int | None, bool] | None:
    """When a train enters and leaves a call's track, and whether it is there. None if that is over."""
    if call.occupation and not has_left(call):
        since, until, begun = call.occupation
        # A unit that turns round is listed under both its trains, each for its own part of the stay.
        if call.arrival is not None:
            return since, until if call.departure is None else call.departure, begun
        if call.departure is None:
            return since, until, begun
        return since if begun else call.departure, call.departure, begun
    enters = call.departure if call.arrival is None else call.arrival
    if enters is None or has_left(call) or train.status == "finished":
        return None
    return enters, call.arrival if ends_here else call.departure, has_arrived(call)
