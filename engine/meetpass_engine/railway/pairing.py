"""Which runs a connection, turnaround, join or division binds. The rules name trains; runs pair by time."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

from meetpass_engine.railway.events import FixTrack, Turn
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Station
from meetpass_engine.railway.rules import Connection, Division, Join, LinkingRule, Turnaround
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, Run, RunKey
from meetpass_engine.railway.validation import legs_over

_WITHIN_S = DAY_S // 2


class Pairing(NamedTuple):
    """`giver` arrives at its call `giver_call`, and `taker` then leaves its call `taker_call`."""

    id: str
    """`connection:N`, `turnaround:N`, `join:N` or `division:N`, by index in the network, or `turn:ID`."""
    rule: LinkingRule
    giver: Run
    giver_call: int
    taker: Run
    taker_call: int

    @property
    def track_rule(self) -> str:
        """The id under which the two are let off standing on one track."""
        return f"{self.id}:track"


def pairings(situation: Situation, run: Run) -> Iterator[Pairing]:
    """Those in which the run is either party. The calls of those that the network gives may be cancelled."""
    yield from (one for one in _ordered(situation, run) if not _is_superseded(situation, one))
    yield from (one for one in _timetabled(situation, run) if not _is_superseded(situation, one))


def may_be_paired(situation: Situation, key: RunKey) -> bool:
    """A quick test of whether any rule or order names a run."""
    facts = situation.facts.get(key)
    return key.train in situation.railway.network.linking_rules or bool(facts and _turns(facts))


def _turns(facts: RunFacts) -> list[Turn]:
    return [order for order in facts.orders if isinstance(order, Turn)]


def _ordered(situation: Situation, run: Run) -> Iterator[Pairing]:
    """Those that a dispatcher has ordered, oldest first."""
    for order in _turns(facts) if (facts := situation.facts.get(run.key)) else ():
        pairing = pairing_by(situation, order)
        if pairing and run.key in (pairing.giver.key, pairing.taker.key):
            yield pairing


def pairing_by(situation: Situation, order: Turn) -> Pairing | None:
    """None unless the one train, or a part of it, ends at the order's station and the other starts there."""
    assert order.date and order.other_date, "orders are dated when they are taken in"
    giver = _part_at(situation, RunKey(order.train, order.date), order.station, -1)
    taker = _part_at(situation, RunKey(order.other, order.other_date), order.station, 0)
    rule = Turnaround(order.train, order.other, order.min_s, order.shunts)
    return Pairing(f"turn:{order.id}", rule, *giver, *taker) if giver and taker else None


def _part_at(situation: Situation, key: RunKey, station: str, end: int) -> tuple[Run, int] | None:
    for run in filter(None, map(situation.run, situation.parts_of(key))):
        span = situation.facts_of(run).span
        if span and run.calls[span[end]].station == station:
            return run, span[end]
    return None


def _is_superseded(situation: Situation, pairing: Pairing) -> bool:
    """Whether a later order gives a turnaround's unit to another train, or another unit to its train."""
    if not isinstance(pairing.rule, Turnaround):
        return False
    gives = [one.id for one in _ordered(situation, pairing.giver) if one.giver.key == pairing.giver.key]
    takes = [one.id for one in _ordered(situation, pairing.taker) if one.taker.key == pairing.taker.key]
    return any(names[-1] != pairing.id for names in (gives, takes) if names)


def _timetabled(situation: Situation, run: Run) -> Iterator[Pairing]:
    for name, rule in situation.railway.network.linking_rules.get(run.key.train, ()):
        giver_id, taker_id = rule.trains
        if run.key.train == taker_id and (pairing := _for_taker(situation, name, rule, run)):
            yield pairing
        if run.key.train == giver_id:
            for taker in _runs(situation, taker_id, run):
                pairing = _for_taker(situation, name, rule, taker)
                if pairing and pairing.giver.key == run.key:
                    yield pairing


def is_run(situation: Situation, pairing: Pairing) -> bool:
    """Whether both trains still make their calls. Only passengers need them to be stops."""
    giver, taker = situation.facts_of(pairing.giver), situation.facts_of(pairing.taker)
    if pairing.giver_call not in giver.span or pairing.taker_call not in taker.span:
        return False
    if isinstance(pairing.rule, Connection):
        return pairing.giver_call not in giver.skipped and pairing.taker_call not in taker.skipped
    return pairing.giver_call != giver.span[0] and pairing.taker_call != taker.span[-1]


def shared_tracks(situation: Situation, pairing: Pairing) -> frozenset[str]:
    """The tracks on which the two trains can stand as one, from the first arrival to the last departure.

    There are none for a connection, or for a unit that has to be shunted: its rule says so, its two calls
    name different stations or tracks, or no one track serves both trains.
    """
    _, rule, giver, giver_call, taker, taker_call = pairing
    network, arrival, departure = situation.railway.network, giver.calls[giver_call], taker.calls[taker_call]
    if isinstance(rule, Connection) or (isinstance(rule, Turnaround) and rule.shunts):
        return frozenset()
    if arrival.station != departure.station or len({arrival.track, departure.track} - {None}) > 1:
        return frozenset()
    gives = situation.facts_of(giver)
    if not is_run(situation, pairing) or (gives.span[-1] == giver_call and gives.has_left(giver_call)):
        return frozenset()
    station = network.by_id[arrival.station]
    return _usable(station, situation.facts_of(giver), giver_call) & _usable(
        station, situation.facts_of(taker), taker_call
    )


def sharers(
    situation: Situation, run: Run, call: int, binds: Callable[[Pairing], bool] = lambda _: True
) -> list[Pairing]:
    """The pairings that put trains on one track with a run at a call, directly or through others."""
    found: dict[str, Pairing] = {}
    queue = [(run, call)]
    while queue:
        run, call = queue.pop()
        for one in pairings(situation, run):
            sides = (one.giver, one.giver_call), (one.taker, one.taker_call)
            is_here = any((own.key, at) == (run.key, call) for own, at in sides)
            if is_here and one.id not in found and shared_tracks(situation, one) and binds(one):
                found[one.id] = one
                queue += sides
    return [found[name] for name in sorted(found)]


def entry_onto(situation: Situation, key: RunKey, section: tuple[str, str]) -> tuple[RunKey, int] | None:
    """The part of a run that first goes over a section, and the call from which it does."""
    for part in situation.parts_of(key):
        if run := situation.run(part):
            span = situation.facts_of(run).span
            if calls := [call for call in legs_over(run, *section) if call in span[:-1]]:
                return part, calls[0]
    return None


def _usable(station: Station, facts: RunFacts, call: int) -> frozenset[str]:
    """The track where a train is reported, or else those that it may stand on and can reach by any line."""
    if reported := facts.reported_track(station, call):
        return frozenset([reported])
    run, ordered = facts.run, None
    for order in facts.orders:
        if isinstance(order, FixTrack) and facts.next_call(order.time, order.station, order.call) == call:
            ordered = order.track
    barred = {
        ban.track
        for ban in station.forbidden
        for way, other in (("in", call - 1), ("out", call + 1))
        if other in facts.span and ban.neighbour == run.calls[other].station and ban.way in (way, "both")
    }
    return frozenset(
        track.id
        for track in station.tracks
        if track.id not in barred and ordered in (None, track.id) and not track.is_too_short(run.length_m)
    )


def _for_taker(situation: Situation, name: str, rule: LinkingRule, taker: Run) -> Pairing | None:
    """The giver's run is the nearest in planned time. Where it runs in parts, it is the part that fits."""
    planned = [
        Pairing(name, rule, giver, giver_call, taker, taker_call)
        for giver in _runs(situation, rule.trains[0], taker)
        if giver.key.whole != taker.key.whole
        for giver_call, taker_call in _calls(rule, giver, taker)
    ]
    nearest = min(planned, key=lambda one: abs(_wait_s(one)), default=None)
    if nearest is None or abs(_wait_s(nearest)) > _WITHIN_S:
        return None
    # Of several visits, the one that is meant is the shortest wait that the timetable can keep.
    meant = sorted(
        (one for one in planned if one.giver.key.whole == nearest.giver.key.whole),
        key=lambda one: (_wait_s(one) < rule.min_s, _wait_s(one) < 0, abs(_wait_s(one))),
    )
    parts = [one for one in meant if (one[3], one[5]) == (meant[0][3], meant[0][5])]
    if isinstance(rule, Turnaround):
        parts = [*filter(None, (_turned_short(situation, one) for one in parts)), *parts]
    return next((one for one in parts if is_run(situation, one)), parts[-1])


def _turned_short(situation: Situation, pairing: Pairing) -> Pairing | None:
    """A turnaround moves to where the one train now ends, if the other now starts there."""
    ends, starts = situation.facts_of(pairing.giver).span[-1:], situation.facts_of(pairing.taker).span[:1]
    if ends and starts and pairing.giver.calls[ends[0]].station == pairing.taker.calls[starts[0]].station:
        return pairing._replace(giver_call=ends[0], taker_call=starts[0])
    return None


def _wait_s(pairing: Pairing) -> int:
    return pairing.taker.calls[pairing.taker_call].last - pairing.giver.calls[pairing.giver_call].first


def _calls(rule: LinkingRule, giver: Run, taker: Run) -> Iterator[tuple[int, int]]:
    """The pairs of calls that a rule can mean."""
    last = len(giver.calls) - 1
    match rule:
        case Turnaround():
            yield last, 0
        case Join():
            leavings = taker.visits(giver.calls[last].station)
            yield from ((last, call) for call in leavings if call < len(taker.calls) - 1)
        case Division():
            yield from ((call, 0) for call in giver.visits(taker.calls[0].station) if call > 0)
        case Connection():
            yield from product(
                _visits(giver, rule.station, rule.feeder_visit, unless=0),
                _visits(taker, rule.station, rule.train_visit, unless=len(taker.calls) - 1),
            )


def _visits(run: Run, station: str, number: int | None, *, unless: int) -> list[int]:
    """The numbered visit, or else all. The call `unless` counts only if it is the only one."""
    visits = run.visits(station)
    return visits[number - 1 : number] if number else [call for call in visits if call != unless] or visits


def _runs(situation: Situation, train: str, near: Run) -> list[Run]:
    usual = situation.railway.runs_near(train, (near.start + near.end) // 2)
    return [
        run for candidate in usual for key in situation.parts_of(candidate.key) if (run := situation.run(key))
    ]
