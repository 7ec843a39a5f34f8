"""Shared tracks: who holds the track while a unit turns round, or while portions join or divide."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from meetpass_engine.railway.numbering import arrival_at
from meetpass_engine.railway.pairing import Pairing, may_be_paired, pairings, shared_tracks, sharers
from meetpass_engine.railway.rules import Connection
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Run, RunKey
from meetpass_engine.translate.state import TrainState
from meetpass_engine.translate.terms import Relaxation, SharedTrack

StateOf = Callable[[Run], TrainState | None]
"""A run's state by its own facts. None if it is stale and holds nothing."""


class Sharing(NamedTuple):
    """A train's shared tracks, and the relaxations for those that the facts rule out."""

    tracks: tuple[SharedTrack, ...] = ()
    relaxations: tuple[Relaxation, ...] = ()


class _Member(NamedTuple):
    """One train at a shared track."""

    state: TrainState
    place: int

    @property
    def starts(self) -> bool:
        return self.place == self.state.first

    @property
    def ends(self) -> bool:
        return self.place == self.state.final_arrival

    @property
    def has_come(self) -> bool:
        return self.state.place >= self.place

    @property
    def comes(self) -> int:
        return self.state.past[self.place].time if self.has_come else self.state.unimpeded[self.place]

    @property
    def leaves(self) -> int:
        return 0 if self.ends or self.state.place > self.place else self.state.unimpeded[self.place + 1]


def sharing_of(situation: Situation, run: Run, state_of: StateOf, horizon: int) -> Sharing:
    """The same for each of the trains concerned. A holder has to have started, or to start by `horizon`."""
    if not may_be_paired(situation, run.key):
        return Sharing()

    def binds(pairing: Pairing) -> bool:
        giver, taker = _members(pairing, state_of) or (None, None)
        if not (giver and taker) or taker.state.place > taker.place:
            return False
        # A train that is reported at its first station before its unit has come must have another.
        return giver.has_come or not (taker.starts and taker.has_come)

    rules = [one for one in pairings(situation, run) if not isinstance(one.rule, Connection)]
    calls = {one.giver_call if one.giver.key == run.key else one.taker_call for one in rules}
    found, relaxations = [], [_unit_missing(one) for one in rules if _lacks_unit(situation, run, one)]
    for group in filter(None, (sharers(situation, run, call, binds) for call in sorted(calls))):
        sides = (one for pair in group for one in _members(pair, state_of) or ())
        members = list({(one.state.run.key, one.place): one for one in sides}.values())
        # Rules that contradict each other can put one train there at two of its visits.
        is_one_stay = len({one.state.run.key for one in members}) == len(members)
        tracks = frozenset.intersection(*(shared_tracks(situation, pairing) for pairing in group))
        if tracks and is_one_stay and not any(_has_gone(one) for one in members):
            holders = (
                one for one in _holders(members) if one.state.started or one.state.run.start <= horizon
            )
            if holder := next(holders, None):
                found.append(_shared(group, members, holder, tracks))
        else:
            relaxations += (_shunted(pairing) for pairing in group if pairing.taker.key == run.key)
    return Sharing(tuple(found), tuple(relaxations))


def as_holder(state: TrainState, shared: Sequence[SharedTrack]) -> TrainState:
    """A train's state, with a longer stay at either end of its run where it holds a track for others."""
    for one in (one for one in shared if one.holder == state.run.key):
        place = one.place_of(one.holder)
        if one.stays_on:
            state = state.staying_on(state.due if state.place < place else one.until)
        elif one.begun and not state.started:
            state = state.formed(one.since)
    return state


def _members(pairing: Pairing, state_of: StateOf) -> tuple[_Member, _Member] | None:
    giver, taker = state_of(pairing.giver), state_of(pairing.taker)
    if giver is None or taker is None:
        return None
    return _Member(giver, arrival_at(pairing.giver_call)), _Member(taker, arrival_at(pairing.taker_call))


def _has_gone(member: _Member) -> bool:
    """Whether another train's report shows that a unit is no longer on the track where it ended."""
    return member.ends and any(one.event > member.place for one in member.state.inferences)


def _holders(members: Sequence[_Member]) -> list[_Member]:
    """Those whose stay can cover all, the best first. A run's end can be put off, and its start advanced."""
    arriving = (one for one in members if not one.starts)
    first = min(arriving, key=lambda one: (not one.has_come, one.comes, one.state.run.key))
    last = max(members, key=lambda one: (one.leaves, one is first, one.state.run.key))
    return [last, first] if not first.ends and (last.starts or not first.leaves) else [first]


def _shared(
    group: Sequence[Pairing], members: Sequence[_Member], holder: _Member, tracks: frozenset[str]
) -> SharedTrack:
    in_order = sorted(members, key=lambda one: (one.leaves, one.state.run.key))
    comes: dict[RunKey, int] = {one.state.run.key: one.comes for one in members if not one.starts}
    ready = (comes[one.giver.key] + one.rule.min_s for one in group)
    return SharedTrack(
        group[0].track_rule,
        holder.state.run.key,
        tuple((one.state.run.key, one.place) for one in in_order),
        tracks,
        any(one.has_come for one in members),
        holder.ends,
        min(comes.values()),
        max(in_order[-1].leaves, *ready),
        frozenset(one.track_rule for one in group[1:]),
    )


def _lacks_unit(situation: Situation, run: Run, pairing: Pairing) -> bool:
    """Whether a train is still to start where its unit was to be brought, and that call is cancelled."""
    facts, bringing = situation.facts_of(run), situation.facts_of(pairing.giver)
    starts_here = pairing.taker.key == run.key and facts.span[:1] == range(
        pairing.taker_call, pairing.taker_call + 1
    )
    return (
        starts_here and pairing.giver_call not in bringing.span[1:] and not facts.has_left(pairing.taker_call)
    )


def _unit_missing(pairing: Pairing) -> Relaxation:
    station = pairing.taker.calls[pairing.taker_call].station
    giver, taker = pairing.rule.trains
    return Relaxation(
        f"{taker} needs another unit at {station}, since {giver} does not come there", pairing.id
    )


def _shunted(pairing: Pairing) -> Relaxation:
    giver, taker, station = (
        pairing.giver.key.train,
        pairing.taker.key.train,
        pairing.taker.calls[pairing.taker_call],
    )
    warning = (
        f"{taker} cannot be on the track of {giver} at {station.station}, so its unit is taken to be shunted"
    )
    return Relaxation(warning, pairing.track_rule)
