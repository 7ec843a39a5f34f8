"""The live situation: a pure fold over events."""

import copy
import datetime as dt
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.railway import validation
from meetpass_engine.railway.arbitration import (
    Arbiter,
    Outranked,
    calls_named,
    entered_on,
    is_same,
    same_call,
)
from meetpass_engine.railway.carrying import Rebuilding, events_of
from meetpass_engine.railway.events import (
    Cancellation,
    Cleared,
    Closure,
    Delay,
    Entered,
    Event,
    ExtraTrain,
    Hold,
    Order,
    PlatformChange,
    Position,
    Precedence,
    Report,
    Restriction,
    SetObjective,
    Sighting,
    TrainEvent,
    TrainStatement,
    Turn,
    Withdraw,
)
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.notices import Notices
from meetpass_engine.railway.objectives import require_objective
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import DAY_S, PartKey, Run, RunKey, local

MAX_CLOSURES = 1000
"""The limit for closures, and again for restrictions and for orders. Ended ones count until forgotten."""
MAX_EXTRA_TRAINS = 2000
MAX_REPORTS_PER_CALL = 16
MEMORY_S = DAY_S // 2
"""How long after its end something is remembered, so that a late duplicate cannot bring it back."""

_Subject = tuple[RunKey, type, object]
"""What a message is about: a run, a kind of message and, for a platform change, a call."""
_Event = TypeVar("_Event", bound=Event)


class Situation:
    """All that has been reported about a railway. Read its attributes; change it through `apply` alone.

    `since` is when listening began. A train that was never seen is presumed to have kept time until then.
    """

    def __init__(self, railway: Railway, since: int) -> None:
        self.railway = railway
        self.since = since
        self.facts: dict[RunKey, RunFacts] = {}
        self._closures: Notices[Closure] = Notices(railway.network, "closures", MAX_CLOSURES)
        self._restrictions: Notices[Restriction] = Notices(railway.network, "restrictions", MAX_CLOSURES)
        self._overruled: dict[_Subject, TrainStatement] = {}
        """A feed's last word, where a dispatcher's stands."""
        self._retractions: dict[_Subject, TrainStatement] = {}
        """The messages that have taken back a sighting or a clearing, and stand in its place."""
        self._orders: dict[str, Order] = {}
        self._withdrawals: dict[str, Withdraw] = {}
        self._extras: dict[RunKey, None] = {}
        self._gapped: dict[RunKey, None] = {}
        """The runs that have had a cancellation with gaps."""

    def copy(self) -> "Situation":
        """A snapshot that later events leave alone. What the two share is immutable."""
        twin = copy.copy(self)
        twin.__dict__.update(
            {name: dict(value) for name, value in vars(self).items() if isinstance(value, dict)}
        )
        return twin

    def lagging(self, earlier: "Situation", keys: Iterable[RunKey]) -> "Situation":
        """A snapshot in which some runs' reports and delays are still as in an earlier one."""
        twin = self.copy()
        for key in keys:
            if key in earlier.facts:
                twin.facts[key] = earlier.facts[key]
            else:
                del twin.facts[key]
        return twin

    def in_parts(self) -> "Situation":
        """This situation with a run for each part of every run whose middle is cancelled. Not public."""
        twin = self.copy() if self._gapped else self
        for key in self._gapped:
            if (facts := self.facts.get(key)) and facts.exists and facts.gaps:
                twin.facts.update({part.run.key: part for part in facts.by_part})
        return twin

    @property
    def parted(self) -> list[RunKey]:
        """The runs that are in parts here. Not public."""
        return [key for key in self._gapped if key in self.facts and self.facts[key].is_part]

    def parts_of(self, key: RunKey) -> list[RunKey]:
        """A run's key, and those of its later parts if it is in parts here. Not public."""
        keys = [key]
        while key in self._gapped and (part := PartKey.of(key, len(keys))) in self.facts:
            keys.append(part)
        return keys

    def apply(self, event: Event) -> bool:
        """Take in an event, and say whether it was news. A bad one raises InputError and changes nothing."""
        try:
            return self.take(event)
        except Outranked:
            return False

    def take(self, event: Event, credible_until: float = math.inf) -> bool:
        """As `apply`, but one that loses to another raises `Outranked`, which says why. Not public."""
        validation.check_time(event.time)
        network = self.railway.network
        arbiter, before = Arbiter(network.timezone, credible_until), (self._closures, self._restrictions)
        match event:
            case Closure():
                closure = validation.closure(network, self._closures.completed(event))
                self._closures = self._closures.with_notice(closure, arbiter)
                return self._closures is not before[0]
            case Restriction():
                restriction = validation.restriction(network, self._restrictions.completed(event))
                self._restrictions = self._restrictions.with_notice(restriction, arbiter)
                return self._restrictions is not before[1]
            case ExtraTrain():
                return self._extra(event, arbiter)
            case Position() | Sighting() | Delay() | Cleared() | PlatformChange() | Cancellation():
                return self._report(event, arbiter)
            case Withdraw():
                return self._withdraw(event)
            case _:
                return self._order(event)

    def as_entered(self, event: _Event, at: int, now: int | None = None) -> _Event:
        """The event as the word of a dispatcher who enters it at an instant. An order needs no such mark.

        `now` is for an entry that has taken a while to arrive.
        """
        if isinstance(event, Closure | Restriction | ExtraTrain):
            return replace(event, entered=Entered(at=at))
        if isinstance(event, Report):
            validation.check_time(event.time)
            return replace(event, entered=entered_on(self.facts_of(self._reported_run(event)), at, now or at))
        return event

    def notice(self, like: Closure | Restriction) -> Closure | Restriction | None:
        """The notice of this kind and id that stands, whole, even if it is lifted. Not public."""
        return (self._closures if isinstance(like, Closure) else self._restrictions).standing.get(like.id)

    @property
    def closures(self) -> dict[str, Closure]:
        """By id. A stretch of several sections is here once for each, the later ones under other keys."""
        return self._closures.by_place

    @property
    def restrictions(self) -> dict[str, Restriction]:
        """As `closures`."""
        return self._restrictions.by_place

    @property
    def orders(self) -> list[Order]:
        """The orders in force, oldest first."""
        in_force = (order for order in self._orders.values() if not self._withdrawn(order))
        return sorted(in_force, key=lambda order: order.time)

    def run(self, key: RunKey) -> Run | None:
        """A run of the timetable, or an extra one."""
        facts = self.facts.get(key)
        if facts is None:
            return None if isinstance(key, PartKey) else self.railway.run(key)
        return facts.run if facts.exists else None

    def facts_of(self, run: Run) -> RunFacts:
        return self.facts.get(run.key) or RunFacts(run)

    def find_run(self, train: str, time: int, date: dt.date | None = None) -> Run:
        """The run on a service day or, with no date, the one nearest to `time`."""
        if date is not None:
            validation.check_date(date)
            if run := self.run(RunKey(train, date)):
                return run
        else:
            keys = {run.key for run in self.railway.runs_near(train, time)}
            keys.update(key for key in self._extras if key.train == train)
            if runs := [run for key in sorted(keys) if (run := self.run(key))]:
                return min(runs, key=lambda run: max(run.start - time, time - run.end))
        known = {*self.railway.by_id, *(key.train for key in self._extras)}
        if train not in known:
            raise InputError(f"unknown train {train!r}{suggestion(train, known)}")
        raise InputError(
            f"train {train} does not run {f'on {date}' if date else 'within a day of that time'}"
        )

    def events(self) -> Iterator[Event]:
        """Events that rebuild this situation from an empty one. Each train's has its `date`."""
        yield from self._closures.events()
        yield from self._restrictions.events()
        aside: dict[RunKey, list[Any]] = {}
        for (key, _, _), message in (*self._overruled.items(), *self._retractions.items()):
            aside.setdefault(key, []).append(message)
        for key, facts in sorted(self.facts.items()):
            yield from events_of(facts, aside.get(key, []), self.railway)
        yield from sorted(self._orders.values(), key=lambda order: order.time)
        yield from (self._withdrawals[name] for name in sorted(self._withdrawals))

    def moved_to(self, railway: Railway) -> tuple["Situation", list[tuple[Event, str]]]:
        """This situation on another railway, and the events that do not fit there, each with the reason.

        Each keeps its meaning: a closure covers both parts of a section that a new halt has split.
        """
        moved, misfits = Situation(railway, self.since), []
        for event in self.events():
            try:
                moved.apply(moved.carried(event, self))
            except InputError as error:
                misfits.append((event, str(error)))
        return moved, misfits

    def carried(self, event: Event, old: "Situation | None" = None) -> Event:
        """An event from another railway, whose situation may be unknown, in this one's terms. Not public."""
        before = after = other = None
        if isinstance(event, TrainEvent) and event.date:
            key = _key(event)
            before, after = old.facts[key].run if old and key in old.facts else None, self.run(key)
        if isinstance(event, Precedence) and event.other_date:
            other = self.run(RunKey(event.other, event.other_date))
        rebuilding = Rebuilding(old.railway.network if old else None, self.railway.network)
        return rebuilding.carried(event, (before, after), other)

    def forget(self, now: int) -> None:
        """Drop what ended more than `MEMORY_S` ago. A train that is stopped has not ended."""
        before = now - MEMORY_S
        for key, facts in list(self.facts.items()):
            late_s = max(0, facts.delay.delay_s) if facts.delay else 0
            held = (order.until for order in facts.orders if isinstance(order, Hold))
            arrival = facts.delay.arrival if facts.delay else None
            cleared_at = facts.cleared.time if facts.cleared else None
            times = (facts.run.end + late_s, facts.heard_at, arrival, cleared_at, *held)
            if max(filter(None, times)) < before and not (facts.is_stopped and facts.exists):
                del self.facts[key]
                self._extras.pop(key, None)
                self._gapped.pop(key, None)
        self._closures = self._closures.without_ended(before)
        self._restrictions = self._restrictions.without_ended(before)
        self._overruled = {about: one for about, one in self._overruled.items() if about[0] in self.facts}
        self._retractions = {about: one for about, one in self._retractions.items() if about[0] in self.facts}
        for name, order in list(self._orders.items()):
            withdrawn = self._withdrawn(order) and self._withdrawals[name].time < before
            if withdrawn or (isinstance(order, TrainEvent) and _key(order) not in self.facts):
                del self._orders[name]
                self._withdrawals.pop(name, None)

    def _report(self, event: Report, arbiter: Arbiter) -> bool:
        run = self._reported_run(event)
        facts = self.facts_of(run)
        event = validation.report(self.railway.network, run, replace(event, date=run.key.date))
        match event:
            case Position():
                positions = arbiter.with_position(facts, event, MAX_REPORTS_PER_CALL)
                if positions is facts.positions:
                    return False
                facts = replace(facts, positions=positions)
            case Sighting() if self._replaces(event, facts.sighting, facts, arbiter):
                facts = replace(facts, sighting=None if event.withdrawn else event)
            case Delay() if self._replaces(event, facts.delay, facts, arbiter):
                facts = replace(facts, delay=event)
            case Cancellation() if self._replaces(event, facts.cancellation, facts, arbiter):
                facts = replace(facts, cancellation=event)
                if event.gaps:
                    self._gapped[run.key] = None
            case Cleared() if self._replaces(event, facts.cleared, facts, arbiter):
                facts = replace(facts, cleared=None if event.undo else event)
            case PlatformChange() if self._replaces(event, old := same_call(facts, event), facts, arbiter):
                changes = (*(change for change in facts.platform_changes if change is not old), event)
                facts = replace(facts, platform_changes=tuple(sorted(changes, key=lambda one: one.time)))
            case _:
                return False
        self.facts[run.key] = facts
        return True

    def _replaces(
        self, new: TrainStatement, standing: TrainStatement | None, facts: RunFacts, arbiter: Arbiter
    ) -> bool:
        """Whether a message is news. If it is, notes what it overrules or takes back."""
        subject = facts.run.key, type(new), calls_named(facts, new)
        if standing := standing or self._retractions.get(subject):
            if is_same(new, standing):
                return False
            arbiter.check(new, standing, self._overruled.get(subject))
            arbiter.check_run(new, standing, facts)
            if not new.entered:
                self._overruled.pop(subject, None)
            elif not standing.entered:
                self._overruled[subject] = standing
        self._retractions.pop(subject, None)
        if (isinstance(new, Sighting) and new.withdrawn) or (isinstance(new, Cleared) and new.undo):
            self._retractions[subject] = new
        return True

    def _reported_run(self, event: Report) -> Run:
        """Only a run that was heard of can be cleared, and it may have stood until the next one is nearer."""
        if isinstance(event, Cleared) and event.date is None:
            heard = [
                (facts.heard_at, key)
                for key, facts in self.facts.items()
                if key.train == event.train and facts.exists and facts.heard_at
            ]
            if heard:
                return self.facts[max(heard)[1]].run
        return self.find_run(event.train, event.time, event.date)

    def _extra(self, event: ExtraTrain, arbiter: Arbiter) -> bool:
        zone = self.railway.network.timezone
        if event.calls:
            date = event.date or local(validation.start_of(event), zone).date()
            run = self.railway.make_run(validation.extra_train(event, date, zone, self.railway), date)
        else:
            run = self._withdrawn_run(event)
        event = replace(event, date=run.key.date)
        facts = self.facts_of(run)
        if run.key not in self._extras and len(self._extras) >= MAX_EXTRA_TRAINS:
            raise InputError(f"there are already {MAX_EXTRA_TRAINS} extra trains, which is the limit")
        if not self._replaces(event, facts.extra, facts, arbiter):
            return False
        standing = run if event.calls else self.railway.run(run.key)
        self.facts[run.key] = replace(facts, run=standing or run, extra=event, exists=standing is not None)
        self._extras[run.key] = None
        return True

    def _withdrawn_run(self, event: ExtraTrain) -> Run:
        """The run that a withdrawal is about, even if it is a duplicate and the run has gone already."""
        for key in self._extras:
            facts = self.facts[key]
            if facts.extra and is_same(replace(event, date=event.date or key.date), facts.extra):
                return facts.run
        return self.find_run(event.train, event.time, event.date)

    def _order(self, order: Order) -> bool:
        if isinstance(order, SetObjective):
            require_objective(order.objective)
        else:
            run = self.find_run(order.train, order.time, order.date)
            order = replace(order, date=run.key.date)
            other = None
            if isinstance(order, Precedence | Turn):
                other = self.find_run(order.other, order.time, order.other_date)
                order = replace(order, other_date=other.key.date)
            order = validation.order(self.railway.network, run, other, order)
        if old := self._orders.get(order.id):
            if old == order:
                return False
            raise InputError(f"another order has the id {order.id!r}")
        if len(self._orders) >= MAX_CLOSURES:
            raise InputError(f"there are already {MAX_CLOSURES} orders, which is the limit")
        self._orders[order.id] = order
        self._file_orders(order)
        return True

    def _withdraw(self, event: Withdraw) -> bool:
        order = self._orders.get(event.order)
        if order is None:
            raise InputError(f"no order has the id {event.order!r}{suggestion(event.order, self._orders)}")
        if self._withdrawn(order):
            return False
        self._withdrawals[event.order] = event
        self._file_orders(order)
        return True

    def _withdrawn(self, order: Order) -> bool:
        return order.id in self._withdrawals

    def _file_orders(self, changed: Order) -> None:
        """Brings the facts of an order's trains up to date."""
        for key in _filed_under(changed):
            if run := self.facts[key].run if key in self.facts else self.run(key):
                own = (one for one in self.orders if isinstance(one, TrainEvent) and key in _filed_under(one))
                self.facts[key] = replace(self.facts_of(run), orders=tuple(own))


def _filed_under(order: Order) -> list[RunKey]:
    if isinstance(order, Turn) and order.other_date:
        return [_key(order), RunKey(order.other, order.other_date)]
    return [_key(order)] if isinstance(order, TrainEvent) else []


def _key(event: TrainEvent) -> RunKey:
    assert event.date is not None, "events are dated when they are taken in"
    return RunKey(event.train, event.date)
