"""Which runs a connection or a turnaround joins. The rules name trains, whose runs are paired by time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from meetpass_engine.railway.facts import planned_time
from meetpass_engine.railway.rules import Connection, Turnaround
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, Run

_WITHIN_S = DAY_S // 2


class Pairing(NamedTuple):
    """`giver` arrives at its call `giver_call`, and `taker` then leaves its call `taker_call`."""

    id: str
    """`connection:N` or `turnaround:N`, by index in the network."""
    rule: Connection | Turnaround
    giver: Run
    giver_call: int
    taker: Run
    taker_call: int


def pairings(situation: Situation, run: Run) -> Iterator[Pairing]:
    """Those in which the run is either party."""
    for name, rule in situation.railway.network.linking_rules.get(run.key.train, ()):
        giver_id, taker_id = rule.trains
        if run.key.train == taker_id and (pairing := _for_taker(situation, name, rule, run)):
            yield pairing
        if run.key.train == giver_id:
            for taker in _runs(situation, taker_id, run):
                pairing = _for_taker(situation, name, rule, taker)
                if pairing and pairing.giver.key == run.key:
                    yield pairing


def _for_taker(situation: Situation, name: str, rule: Connection | Turnaround, taker: Run) -> Pairing | None:
    taker_call = _call(rule, taker, lambda call: call < len(taker.calls) - 1, 0)
    if taker_call is None:
        return None
    leaves = planned_time(taker, 2 * taker_call + 1)
    nearest, found = _WITHIN_S, None
    for giver in _runs(situation, rule.trains[0], taker):
        giver_call = _call(rule, giver, lambda call: call > 0, len(giver.calls) - 1)
        if giver_call is None or giver.key == taker.key:
            continue
        if (apart_s := abs(planned_time(giver, 2 * giver_call) - leaves)) <= nearest:
            nearest, found = apart_s, Pairing(name, rule, giver, giver_call, taker, taker_call)
    return found


def _call(rule: Connection | Turnaround, run: Run, fits: Callable[[int], bool], end: int) -> int | None:
    """The first visit to a connection's station that fits, or else the first; for a turnaround, `end`."""
    if isinstance(rule, Turnaround):
        return end
    visits = run.visits(rule.station)
    return next(filter(fits, visits), visits[0] if visits else None)


def _runs(situation: Situation, train: str, near: Run) -> list[Run]:
    usual = situation.railway.runs_near(train, (near.start + near.end) // 2)
    return [run for candidate in usual if (run := situation.run(candidate.key))]
