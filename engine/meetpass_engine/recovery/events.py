"""The events that take the railway from how it stands to what a recovery's actions say."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count, pairwise

from meetpass_engine.railway import validation
from meetpass_engine.railway.events import Cancellation, Event, ExtraTrain, Order, Priority, Turn, Withdraw
from meetpass_engine.railway.numbering import arrival_at, departure_from
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.timetable import Run, RunKey
from meetpass_engine.recovery.actions import Actions, Giver, Move, Taker, working_of
from meetpass_engine.recovery.circulation import Path
from meetpass_engine.recovery.scope import Scope
from meetpass_engine.recovery.workings import Working, is_empty_run

_SHUNT_AFTER_S = 1800
"""Where units are stabled, one that has to wait for longer than this leaves its track meanwhile."""


@dataclass
class Changes:
    """What has to be said. The orders get their ids when the proposal has its own."""

    cancellations: dict[RunKey, Cancellation] = field(default_factory=dict)
    diversions: dict[RunKey, ExtraTrain] = field(default_factory=dict)
    empty_runs: dict[RunKey, ExtraTrain] = field(default_factory=dict)
    turns: dict[Move, Turn] = field(default_factory=dict)
    priorities: dict[RunKey, float] = field(default_factory=dict)
    withdrawn_orders: list[Turn] = field(default_factory=list)
    withdrawn_runs: dict[RunKey, Run] = field(default_factory=dict)
    names: dict[Path, RunKey] = field(default_factory=dict)
    """The empty runs, new or kept, by their paths."""
    forks: dict[RunKey, tuple[range, ...]] = field(default_factory=dict)
    """For each train that is changed, the events that now stand and would no longer."""

    def name(self, scope: Scope) -> str:
        """An id that does not depend on the time, but is new after any order, so that its orders' ids are."""
        orders = sorted(one.id for one in scope.situation.events() if isinstance(one, Order))
        said = (*self.cancellations.values(), *self.turns.values(), *self.withdrawn_orders)
        ways = (
            (key, [call.station for call in one.calls])
            for key, one in (self.diversions | self.empty_runs).items()
        )
        content = sorted(
            map(
                repr,
                (
                    *orders,
                    *(replace(one, time=0) for one in said),
                    *ways,
                    *self.withdrawn_runs,
                    *self.priorities,
                ),
            )
        )
        return f"P{hashlib.sha256(repr(content).encode()).hexdigest()[:6]}"

    def events(self, name: str, now: int) -> tuple[Event, ...]:
        ids = (f"{name}-{number}" for number in count(1))
        return (
            *(Withdraw(id=next(ids), time=now, order=order.id) for order in self.withdrawn_orders),
            *self.cancellations.values(),
            *(
                ExtraTrain(train=key.train, date=key.date, time=now, calls=(), provisional=True)
                for key in self.withdrawn_runs
            ),
            *self.diversions.values(),
            *self.empty_runs.values(),
            *(replace(turn, id=next(ids)) for turn in self.turns.values()),
            *(
                Priority(id=next(ids), time=now, train=key.train, date=key.date, weight=weight)
                for key, weight in self.priorities.items()
            ),
        )

    def take_paths(self, revision: Revision) -> None:
        """Times each empty run by the path that a plan has found for it between the other trains."""
        for key, event in self.empty_runs.items():
            if (train := revision.trains.get(key)) and train.calls[-1].arrival is not None:
                calls = (
                    replace(row, arrival_s=row.arrival_s and call.arrival, departure_s=call.departure)
                    for row, call in zip(event.calls, train.calls, strict=True)
                )
                self.empty_runs[key] = replace(event, calls=tuple(calls))


def changes_for(scope: Scope, actions: Actions) -> Changes:
    situation, changes = scope.situation, Changes()
    for key, working in {one.key: one for one in scope.workings if not one.is_empty_run}.items():
        present = situation.facts_of(working.run).parts
        if diversion := actions.diversions.get(key):
            changes.diversions[key] = diversion.event
            changes.forks[key] = (range(departure_from(diversion.junction), 2 * len(working.run.calls)),)
        elif actions.parts[key] != present:
            changes.cancellations[key] = _cancellation(scope, working, actions.parts[key])
            changes.forks[key] = tuple(_given_up(present, actions.parts[key]))
    # All that an earlier recovery still has to do is withdrawn, unless it turns out to be wanted again.
    under_way = {one.key for one in scope.workings}
    for key, facts in sorted(situation.facts.items()):
        if facts.exists and is_empty_run(facts) and key not in under_way:
            changes.withdrawn_runs[key] = facts.run
    changes.withdrawn_orders = [
        one for one in situation.orders if isinstance(one, Turn) and _is_open(scope, one)
    ]
    for giver, taker, _ in sorted(actions.moves, key=lambda move: move.giver.ready):
        if isinstance(taker, Path) and taker.is_empty:
            before = working_of(giver)
            name = (named_by(changes, giver) or before.key).train
            _add_empty_run(scope, changes, taker, name if before.is_empty_run else f"E{name}")
    for move in actions.moves:
        if turn := _turn(scope, changes, move):
            same = (old for old in changes.withdrawn_orders if _says(old) == _says(turn))
            if old := next(same, None):
                changes.withdrawn_orders.remove(old)
            else:
                changes.turns[move] = turn
    return changes


def named_by(changes: Changes, one: Giver | Taker | None) -> RunKey | None:
    """The train that brings a unit or takes it on, if the planner can know of it."""
    if isinstance(one, Path):
        return changes.names.get(one, one.part.working.key)
    if one is None or one.handover is None or not one.handover.is_stated:
        return None
    return (one.handover.giver if one.handover.taker is one.working else one.handover.taker).key


def _cancellation(scope: Scope, working: Working, parts: tuple[range, ...]) -> Cancellation:
    """It can be taken back later, unless it also carries a cancellation that is not a recovery's."""
    run, earlier = working.run, working.facts.cancellation
    earlier = None if earlier is None or earlier.undo else earlier
    event = Cancellation(train=run.key.train, date=run.key.date, time=scope.now, provisional=earlier is None)
    if parts == (range(len(run.calls)),):
        return replace(event, undo=True)
    reasons = [earlier.cause if earlier else "", *(one.reason for one in scope.causes), "line blocked"]
    event = replace(event, cause=next(filter(None, reasons)))
    if not parts:
        return event

    def named(call: int) -> str | int:
        return run.calls[call].station if len(run.visits(run.calls[call].station)) == 1 else call

    return replace(
        event,
        starts_at=named(parts[0][0]) if parts[0][0] else None,
        ends_at=named(parts[-1][-1]) if parts[-1][-1] < len(run.calls) - 1 else None,
        gaps=tuple((named(near[-1]), named(far[0])) for near, far in pairwise(parts)),
        skips=earlier.skips if earlier else (),
    )


def _given_up(present: tuple[range, ...], parts: tuple[range, ...]) -> Iterator[range]:
    for call in (call for part in present for call in part[:-1]):
        if not any(call in part[:-1] for part in parts):
            yield range(departure_from(call), arrival_at(call + 1) + 1)


def _is_open(scope: Scope, order: Turn) -> bool:
    """Whether an order is a recovery's, and its train can still be kept from leaving."""
    takers = (one for one in scope.workings if one.key == (order.other, order.other_date))
    return order.provisional and not any(
        one.station(call) == order.station for one in takers for call in one.begun
    )


def _says(turn: Turn) -> object:
    return turn.train, turn.date, turn.station, turn.other, turn.other_date, turn.shunts


def _add_empty_run(scope: Scope, changes: Changes, path: Path, name: str) -> None:
    """It is named after the train whose unit it is. One that stands, and is much the same, is kept."""
    situation, template = scope.situation, path.part.working
    assert template.facts.extra
    keys = (RunKey(name + f"-{number}" * (number > 1), template.key.date) for number in count(1))
    key = next(
        key
        for key in keys
        if key not in changes.names.values()
        and key.train not in situation.railway.by_id
        and (key in changes.withdrawn_runs or key not in situation.facts)
    )
    changes.names[path] = key
    old = changes.withdrawn_runs.pop(key, None)
    is_same_way = old and [call.station for call in old.calls] == [
        call.station for call in template.run.calls
    ]
    if not (old and is_same_way and abs(old.start - path.leaves) <= scope.options.max_delay_s):
        calls = validation.shifted(template.facts.extra.calls, path.leaves - template.start)
        changes.empty_runs[key] = replace(template.facts.extra, train=key.train, calls=calls)


def _turn(scope: Scope, changes: Changes, move: Move) -> Turn | None:
    giver, taker, pool = move
    source, target = named_by(changes, giver), named_by(changes, taker)
    if not (source and target and taker):
        return None
    stand_s = giver.stand_s if isinstance(giver, Path) else giver.handover.min_s if giver.handover else 0
    return Turn(
        id="",
        time=scope.now,
        train=source.train,
        date=source.date,
        station=pool.station,
        other=target.train,
        other_date=target.date,
        min_s=stand_s,
        shunts=pool.is_stabled and taker.leaves - (giver.ready - stand_s) > _SHUNT_AFTER_S,
        provisional=True,
    )
