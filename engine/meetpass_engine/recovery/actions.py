"""A choice of paths as a control office would put it: what each train runs, and with which unit."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from meetpass_engine.railway.events import Turn
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.recovery.circulation import Circulation, Need, Path, Pool, Unit
from meetpass_engine.recovery.diagrams import Handover
from meetpass_engine.recovery.model import Choice, taken_at
from meetpass_engine.recovery.scope import Scope
from meetpass_engine.recovery.ways import Diversion
from meetpass_engine.recovery.workings import Working

Giver = Path | Unit
Taker = Path | Need


class Move(NamedTuple):
    """What a unit goes on to at a station."""

    giver: Giver
    taker: Taker | None
    """None: it has no more work."""
    pool: Pool


@dataclass
class Actions:
    """How a choice would have the workings in scope run. It says nothing of how they stand at present."""

    parts: dict[RunKey, tuple[range, ...]]
    """For every run, the stretches that it is to run."""
    diversions: dict[RunKey, Diversion] = field(default_factory=dict)
    moves: list[Move] = field(default_factory=list)
    """Those still to come that are not in the timetable's diagrams, or that make a train wait."""
    unmet: list[Need] = field(default_factory=list)


def actions_of(circulation: Circulation, choice: Choice) -> Actions:
    scope = circulation.scope
    actions = Actions({one.key: () for one in scope.workings}, unmet=choice.unmet)
    for part in sorted(
        (path.part for path in choice.paths if not path.is_empty), key=lambda part: part.calls[0]
    ):
        actions.parts[part.working.key] += (part.calls,)
        if part.diversion:
            actions.diversions[part.working.key] = part.diversion
    givers: list[Giver] = [*circulation.units, *choice.paths]
    takers: list[Taker] = [*choice.paths, *(need for need in circulation.needs if need not in choice.unmet)]
    for pool in dict.fromkeys(filter(None, (giver.sink for giver in givers))):
        moves = _paired(
            scope,
            pool,
            [one for one in givers if one.sink == pool],
            [one for one in takers if one.source == pool],
        )
        actions.moves += (move for move in moves if _is_news(scope, move))
    return actions


def working_of(one: Giver | Taker) -> Working:
    return one.part.working if isinstance(one, Path) else one.working


def handover_from(scope: Scope, giver: Giver) -> Handover | None:
    """What the diagrams say of a unit where it now is."""
    if isinstance(giver, Unit):
        return giver.handover
    return scope.diagrams.out_of.get(giver.part.working) if giver.part.is_last else None


def _handover_to(scope: Scope, taker: Taker | None) -> Handover | None:
    if isinstance(taker, Path):
        return scope.diagrams.into.get(taker.part.working) if taker.part.is_first else None
    return taker.handover if taker else None


def _paired(scope: Scope, pool: Pool, givers: list[Giver], takers: list[Taker]) -> Iterator[Move]:
    """Each departure takes its own unit if that is ready, or else the first that is no other's own."""

    def leaves(taker: Taker) -> int:
        return taken_at(taker, scope.options.max_delay_s) if isinstance(taker, Path) else taker.leaves

    waiting = sorted(givers, key=lambda giver: giver.ready)
    takers = sorted(
        takers, key=lambda taker: (not (isinstance(taker, Path) and taker.part.is_begun), leaves(taker))
    )
    claims = {
        (giver, taker): claim
        for giver in givers
        for taker in takers
        if (claim := _claim(scope, giver, taker))
    }
    for index, taker in enumerate(takers):
        ready = [giver for giver in waiting if giver.ready <= leaves(taker)]
        if isinstance(taker, Path) and taker.part.is_begun:
            ready = [one for one in ready if isinstance(one, Unit) or one.arrives <= taker.leaves] or ready
        claimed = {giver for giver in ready for other in takers[index + 1 :] if (giver, other) in claims}
        giver = min(ready, key=lambda one: (-claims.get((one, taker), 0), one in claimed), default=None)
        if giver:
            waiting.remove(giver)
            yield Move(giver, taker, pool)
    yield from (Move(giver, None, pool) for giver in waiting)


def _claim(scope: Scope, giver: Giver, taker: Taker) -> int:
    """2 if an order gives this unit to this departure, 1 if the diagrams do, and otherwise 0."""
    before, after = handover_from(scope, giver), _handover_to(scope, taker)
    source = before.giver if before else working_of(giver)
    target = after.taker if after else working_of(taker)
    orders = (
        one
        for one in target.facts.orders
        if isinstance(one, Turn) and giver.sink and one.station == giver.sink.station
    )
    if any((one.train, one.date, one.other, one.other_date) == (*source.key, *target.key) for one in orders):
        return 2
    is_own = working_of(giver) is working_of(taker) and isinstance(giver, Unit) != isinstance(taker, Need)
    return int(is_own or (before is not None and before is after))


def _is_news(scope: Scope, move: Move) -> bool:
    giver, taker, _ = move
    if isinstance(taker, Path) and taker.part.is_begun:
        return False
    is_new_end = isinstance(giver, Path) and (giver.part.working.is_empty_run or not giver.part.is_last)
    is_new_start = isinstance(taker, Path) and (taker.is_empty or not taker.part.is_first)
    before, after = handover_from(scope, giver), _handover_to(scope, taker)
    is_stated = any(one and one.is_stated for one in (before, after))
    if is_new_end or is_new_start or is_stated:
        return is_new_end or is_new_start or before is not after
    # The planner knows nothing of an inferred handover, so it has to be told of one that holds a train up.
    return isinstance(giver, Path) and isinstance(taker, Path) and giver.ready > taker.part.earliest
