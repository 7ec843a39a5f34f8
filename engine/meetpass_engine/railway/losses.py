"""What a move to another network or timetable would lose that still matters. Not public."""

from collections.abc import Iterator
from typing import NamedTuple

from meetpass_engine.railway.events import (
    Cancellation,
    Closure,
    Delay,
    Event,
    ExtraTrain,
    Order,
    Position,
    Precedence,
    Restriction,
    TrainEvent,
    Turn,
)
from meetpass_engine.railway.facts import RunFacts, planned_time
from meetpass_engine.railway.notices import has_ended
from meetpass_engine.railway.numbering import arrival_at
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey

_OVERDUE_S = 3600
"""A train that was heard of, but not at its end, may be on the line for this long after it is due there."""


class Loss(NamedTuple):
    text: str
    runs: tuple[RunKey, ...] = ()
    """The runs without which it is lost, if anything has been said of them."""


class Move(NamedTuple):
    """A situation, carried over to another railway."""

    situation: Situation
    misfits: list[tuple[Event, str]]
    """Every event that has no place there, with the reason."""
    losses: list[Loss]
    """The running trains, closures, restrictions and orders that are gone."""


def move(situation: Situation, railway: Railway, now: int) -> Move:
    moved, misfits = situation.moved_to(railway)
    losses = {loss.text: loss for loss in _lost_trains(situation, moved, now)}
    # What has no place on the old railway either, such as an order for a withdrawn train, binds nothing.
    void = {event for event, _ in situation.moved_to(situation.railway)[1]} if misfits else set()
    for event, reason in misfits:
        if event not in void and (what := _in_force(event, situation, moved, now)):
            losses.setdefault(text := f"{what} ({reason})", Loss(text, _runs_of(event)))
    return Move(moved, misfits, list(losses.values()))


def _lost_trains(old: Situation, new: Situation, now: int) -> Iterator[Loss]:
    timetabled = {run.key for run in old.railway.runs_between(now, now)}
    for key in sorted({*timetabled, *old.facts}):
        if new.run(key) or not (run := old.run(key)) or _is_over(facts := old.facts_of(run), now):
            continue
        if facts.reported or facts.sighting or run.start <= now:
            said_of = (key,) if key in old.facts else ()
            yield Loss(f"the running train {key.train} of {key.date}", said_of)


def _is_over(facts: RunFacts, now: int) -> bool:
    if not (facts.exists and facts.span) or facts.is_cleared:
        return True
    last, reached = arrival_at(facts.span[-1]), max(facts.reported, default=None)
    if reached is not None and reached >= last:
        return True
    late_s = [0, facts.delay.delay_s if facts.delay else 0]
    if reached is not None:
        late_s.append(facts.reported[reached].time - planned_time(facts.run, reached))
    if facts.expected_arrival:
        late_s.append(facts.expected_arrival[1] - planned_time(facts.run, facts.expected_arrival[0]))
    due = planned_time(facts.run, last) + max(late_s) + (_OVERDUE_S if facts.heard_at else 0)
    return due < now and not facts.is_stopped


def _in_force(event: Event, old: Situation, new: Situation, now: int) -> str | None:
    """An event in words, if it still binds the plan."""
    if isinstance(event, Closure | Restriction):
        is_live = old.notice(event) == event and event.place is not None and not has_ended(event, now)
        return f"{type(event).__name__.lower()} {event.id} of {event.place}" if is_live else None
    if not isinstance(event, TrainEvent) or (facts := old.facts.get(key := _runs_of(event)[0])) is None:
        return None
    if isinstance(event, Cancellation):
        # Without its run, it has nothing to cancel. With it, the train would run again.
        is_live = event == facts.cancellation and not event.undo and facts.run.end >= now
        return f"the cancellation of {event.train}" if is_live and new.run(key) else None
    if _is_over(facts, now):
        return None
    if isinstance(event, Order):
        return f"order {event.id} for {event.train}" if event in facts.orders else None
    if isinstance(event, ExtraTrain):
        return f"the extra train {event.train}" if event == facts.extra and event.calls else None
    if new.run(key) is None:
        return None
    if isinstance(event, Position) and event == facts.reported.get(max(facts.reported, default=0)):
        return f"the position of {event.train}"
    return f"the delay of {event.train}" if isinstance(event, Delay) and event == facts.delay else None


def _runs_of(event: Event) -> tuple[RunKey, ...]:
    if not isinstance(event, TrainEvent) or event.date is None:
        return ()
    if isinstance(event, Precedence | Turn) and event.other_date:
        return RunKey(event.train, event.date), RunKey(event.other, event.other_date)
    return (RunKey(event.train, event.date),)
