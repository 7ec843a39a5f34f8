"""The decisions that differ between two plans, in plain words. A new train is compared with its timetable."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from meetpass_engine.live.workspace import Workspace
from meetpass_engine.railway.facts import planned_time
from meetpass_engine.railway.revision import Change, RevisedTrain
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.outlook import event_time

_Clock = Callable[[int], int | None]
"""The time of each of a train's events, in one plan."""


class _Shared(NamedTuple):
    """A section that two trains both run over, by each one's departure onto it."""

    own: int
    other: int


def changes(work: Workspace, keys: Iterable[RunKey]) -> list[Change]:
    found: list[Change] = []
    reversed_on: dict[tuple[RunKey, RunKey], set[_Shared]] = {}
    keys = sorted(key for key in keys if work.entries[key].movable)
    shift_s = max((_shift_s(work, work.entries[key].train) for key in keys), default=0)
    for key in keys:
        entry = work.entries[key]
        found += _track_changes(work, entry.train, entry.place)
        for other, shared in _reversals(work, entry.train, entry.place, shift_s):
            pair, shared = ((key, other), shared) if key < other else ((other, key), _Shared(*shared[::-1]))
            reversed_on.setdefault(pair, set()).add(shared)
    for (one, other), sections in reversed_on.items():
        found.append(
            _order_change(work, work.entries[one].train, work.entries[other].train, sorted(sections))
        )
    return sorted(found, key=lambda change: (change.kind == "track", change.due or 0))


def _before(work: Workspace, train: RevisedTrain) -> _Clock:
    calls = work.published(train.run)
    return lambda event: event_time(calls, event) if calls else planned_time(train.run, event)


def _after(train: RevisedTrain) -> _Clock:
    return lambda event: event_time(train.calls, event)


def _shift_s(work: Workspace, train: RevisedTrain) -> int:
    """The most that any of a train's departures has moved."""
    before = _before(work, train)
    times = ((before(2 * index + 1), call.departure) for index, call in enumerate(train.calls))
    return max((abs(old - new) for old, new in times if old is not None and new is not None), default=0)


def _goes_first(own: _Clock, other: _Clock, shared: _Shared) -> bool | None:
    own_at, other_at = own(shared.own), other(shared.other)
    return None if own_at is None or other_at is None or own_at == other_at else own_at < other_at


def _track_changes(work: Workspace, train: RevisedTrain, place: int) -> Iterator[Change]:
    """Only at passenger stops, where people have been told a platform."""
    before, clock = work.published(train.run), _before(work, train)
    for index, call in enumerate(train.calls):
        track = before[index].track if before else train.run.calls[index].track
        if (
            2 * index > place
            and call.stop == "passenger"
            and None not in (track, call.track)
            and track != call.track
        ):
            name = work.network.by_id[call.station].title
            text = f"{train.key.train} now uses track {call.track} at {name}, not {track}"
            yield Change("track", (train.key,), track, call.track, text, call.station, clock(2 * index))


def _reversals(
    work: Workspace, train: RevisedTrain, place: int, shift_s: int
) -> Iterator[tuple[RunKey, _Shared]]:
    """The trains with which this one has changed places on a line. None has moved by over `shift_s`."""
    before, after = _before(work, train), _after(train)
    clocks: dict[RunKey, tuple[_Clock, _Clock]] = {}
    for index, (call, onward) in enumerate(pairwise(train.calls)):
        event = 2 * index + 1
        old, new = before(event), after(event)
        if event <= place or call.line is None or old is None or new is None or old == new:
            continue
        leg = work.layout.leg(call.station, onward.station)
        entrance = work.layout.in_block(train.run.category, leg, call.line, 0).resource
        span = min(old, new) - shift_s, (onward.arrival or new) + max(0, old - new) + shift_s
        for holding in work.occupancy.near(entrance, *span):
            other = work.entries[holding.key]
            if holding.key == train.key or holding.place <= other.place:
                continue
            if holding.key not in clocks:
                clocks[holding.key] = _before(work, other.train), _after(other.train)
            shared = _Shared(event, holding.place)
            orders = (
                _goes_first(before, clocks[holding.key][0], shared),
                _goes_first(after, clocks[holding.key][1], shared),
            )
            if orders in ((True, False), (False, True)):
                yield holding.key, shared


def _order_change(
    work: Workspace, one: RevisedTrain, other: RevisedTrain, sections: Sequence[_Shared]
) -> Change:
    first = sections[0]
    one_before, other_before = _before(work, one), _before(work, other)
    due = min(
        time for shared in sections for time in (one_before(shared.own), other_before(shared.other)) if time
    )
    stretch = _stretch(one, other, first)
    opposed = one.calls[first.own // 2].station != other.calls[first.other // 2].station
    old = _passing(one, stretch, one_before, other_before, first)
    new = _passing(one, stretch, _after(one), _after(other), first)
    station = one.calls[first.own // 2].station
    stations = work.network.by_id
    where = "" if new is None else f"at {stations[new].title}{f', not {stations[old].title}' if old else ''}"
    if new is not None and opposed:
        text = f"{one.key.train} now meets {other.key.train} {where}"
        return Change("meet", (one.key, other.key), old, new, text, station, due)
    leader, follower = (one, other) if _goes_first(_after(one), _after(other), first) else (other, one)
    if new is not None:
        leads_at_last = _goes_first(_after(one), _after(other), stretch[-1])
        passer, passed = (one, other) if leads_at_last else (other, one)
        text = f"{passer.key.train} now overtakes {passed.key.train} {where}"
        return Change("overtake", (passer.key, passed.key), old, new, text, station, due)
    end = one.calls[sections[-1].own // 2 + 1].station
    between = f"{stations[station].title} and {stations[end].title}"
    text = f"{leader.key.train} now goes before {follower.key.train} between {between}"
    return Change("order", (leader.key, follower.key), old, None, text, station, due)


def _stretch(one: RevisedTrain, other: RevisedTrain, through: _Shared) -> list[_Shared]:
    """The unbroken run of shared sections around one, in the first train's order."""
    own, others = through.own // 2, through.other // 2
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
    return [
        _Shared(through.own + 2 * offset, through.other + 2 * way * offset) for offset in range(low, high + 1)
    ]


def _passing(
    one: RevisedTrain, stretch: Sequence[_Shared], own: _Clock, other: _Clock, near: _Shared
) -> str | None:
    """The station at which two trains change order, or None if they keep one all along the stretch."""
    turns = [
        after.own
        for before, after in pairwise(stretch)
        if {_goes_first(own, other, before), _goes_first(own, other, after)} == {True, False}
    ]
    return one.calls[min(turns, key=lambda event: abs(event - near.own)) // 2].station if turns else None
