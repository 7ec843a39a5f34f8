"""The decisions that differ between two plans, in plain words. A new train is compared with its timetable."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from meetpass_engine.plan.state import PlannedTrain
from meetpass_engine.plan.store import Store
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.numbering import arrival_at, call_of, departure_from
from meetpass_engine.railway.revision import Change, RevisedTrain
from meetpass_engine.railway.timetable import Run, RunCall, RunKey
from meetpass_engine.translate.calls import Calls
from meetpass_engine.translate.state import event_time

Published = Callable[[Run], Calls | None]
"""A run's calls in the plan before, if it was in that."""


class _Shared(NamedTuple):
    """A section that two trains both run over, by each one's departure onto it."""

    own: int
    other: int


class _Pair(NamedTuple):
    """The times of two trains in one plan."""

    own: Calls | Sequence[RunCall]
    other: Calls | Sequence[RunCall]

    def departures(self, shared: _Shared) -> tuple[int | None, int | None]:
        return self.own[call_of(shared.own)].departure, self.other[call_of(shared.other)].departure

    def own_goes_first(self, shared: _Shared) -> bool | None:
        own_at, other_at = self.departures(shared)
        return None if own_at is None or other_at is None or own_at == other_at else own_at < other_at


def changes(
    store: Store, trains: Mapping[RunKey, PlannedTrain], changed: Iterable[RunKey], published: Published
) -> list[Change]:
    """The changes from the store's reference that concern some trains: orders first, the soonest first."""
    network, keys = store.layout.network, sorted(key for key in changed if trains[key].course)
    found = [change for key in keys for change in _track_changes(network, trains[key], published)]
    reversed_on: dict[tuple[RunKey, RunKey], set[_Shared]] = {}
    for key, (place, other, other_place) in store.reversals(keys):
        if place > trains[key].place and other_place > trains[other].place:
            shared = _Shared(place, other_place) if key < other else _Shared(other_place, place)
            reversed_on.setdefault((min(key, other), max(key, other)), set()).add(shared)
    for (key, other), sections in sorted(reversed_on.items()):
        one, another = trains[key].train, trains[other].train
        before = _Pair(published(one.run) or one.run.calls, published(another.run) or another.run.calls)
        after = _Pair(one.calls, another.calls)
        if turned := sorted(
            s for s in sections if {before.own_goes_first(s), after.own_goes_first(s)} == {True, False}
        ):
            found.append(_order_change(network, one, another, turned, before, after))
    return sorted(found, key=lambda change: (change.kind == "track", change.due or 0))


def _track_changes(network: Network, planned: PlannedTrain, published: Published) -> Iterator[Change]:
    """Only at passenger stops, where people have been told a platform."""
    train = planned.train
    calls = published(train.run)
    before: Calls | Sequence[RunCall] = calls or train.run.calls
    for index, call in enumerate(train.calls):
        track = before[index].track
        if (
            track != call.track
            and track
            and call.track
            and call.stop == "passenger"
            and arrival_at(index) > planned.place
        ):
            name = network.by_id[call.station].title
            text = f"{train.key.train} now uses track {call.track} at {name}, not {track}"
            due = event_time(calls, arrival_at(index)) if calls else train.run.calls[index].first
            yield Change("track", (train.key,), track, call.track, text, call.station, due)


def _order_change(
    network: Network,
    one: RevisedTrain,
    other: RevisedTrain,
    sections: Sequence[_Shared],
    before: _Pair,
    after: _Pair,
) -> Change:
    first, stations = sections[0], network.by_id
    due = min(time for shared in sections for time in before.departures(shared) if time)
    stretch, station = _stretch(one, other, first), one.calls[call_of(first.own)].station
    old, new = _passing(one, stretch, before, first), _passing(one, stretch, after, first)
    where = "" if new is None else f"at {stations[new].title}{f', not {stations[old].title}' if old else ''}"
    if new is not None and station != other.calls[call_of(first.other)].station:
        text = f"{one.key.train} now meets {other.key.train} {where}"
        return Change("meet", (one.key, other.key), old, new, text, station, due)
    if new is not None:
        passer, passed = (one, other) if after.own_goes_first(stretch[-1]) else (other, one)
        text = f"{passer.key.train} now overtakes {passed.key.train} {where}"
        return Change("overtake", (passer.key, passed.key), old, new, text, station, due)
    leader, follower = (one, other) if after.own_goes_first(first) else (other, one)
    end = one.calls[call_of(sections[-1].own) + 1].station
    between = f"{stations[station].title} and {stations[end].title}"
    text = f"{leader.key.train} now goes before {follower.key.train} between {between}"
    return Change("order", (leader.key, follower.key), old, None, text, station, due)


def _stretch(one: RevisedTrain, other: RevisedTrain, through: _Shared) -> list[_Shared]:
    """The unbroken run of shared sections around one, in the first train's order."""
    own, others = call_of(through.own), call_of(through.other)
    way = 1 if one.calls[own].station == other.calls[others].station else -1

    def shared(offset: int) -> bool:
        mine, theirs = own + offset, others + way * offset
        if not (0 <= mine < len(one.calls) - 1 and 0 <= theirs < len(other.calls) - 1):
            return False
        ends = [call.station for call in one.calls[mine : mine + 2]]
        return ends == [call.station for call in other.calls[theirs : theirs + 2]][::way]

    low = high = 0
    while shared(low - 1):
        low -= 1
    while shared(high + 1):
        high += 1
    offsets = range(low, high + 1)
    return [_Shared(departure_from(own + n), departure_from(others + way * n)) for n in offsets]


def _passing(one: RevisedTrain, stretch: Sequence[_Shared], times: _Pair, near: _Shared) -> str | None:
    """The station at which two trains change order, or None if they keep one all along the stretch."""
    orders = pairwise(map(times.own_goes_first, stretch))
    turns = [
        at.own for at, both in zip(stretch[1:], orders, strict=True) if both in ((True, False), (False, True))
    ]
    return one.calls[call_of(min(turns, key=lambda event: abs(event - near.own)))].station if turns else None
