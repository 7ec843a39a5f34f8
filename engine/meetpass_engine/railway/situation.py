"""The live situation: a pure fold over events."""

import copy
import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.railway import validation
from meetpass_engine.railway.events import (
    Cancellation,
    Cleared,
    Closure,
    Delay,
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
    Turn,
    Withdraw,
)
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.objectives import require_objective
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import DAY_S, Call, PartKey, Run, RunKey, day_start, local

MAX_CLOSURES = 1000
"""The limit for closures, and again for restrictions and for orders. Ended ones count until forgotten."""
MAX_EXTRA_TRAINS = 2000
MAX_REPORTS_PER_CALL = 16
MEMORY_S = DAY_S // 2
"""How long after its end something is remembered, so that a late duplicate cannot bring it back."""

_Notice = TypeVar("_Notice", Closure, Restriction)


class Situation:
    """All that has been reported about a railway. Read its attributes; change it through `apply` alone.

    `since` is when listening began. A train that was never seen is presumed to have kept time until then.
    """

    def __init__(self, railway: Railway, since: int) -> None:
        self.railway = railway
        self.since = since
        self.facts: dict[RunKey, RunFacts] = {}
        self.closures: dict[str, Closure] = {}
        self.restrictions: dict[str, Restriction] = {}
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
        validation.check_time(event.time)
        match event:
            case Closure():
                return self._notice(
                    self.closures, validation.closure(self.railway.network, event), "closures"
                )
            case Restriction():
                restriction = validation.restriction(self.railway.network, event)
                return self._notice(self.restrictions, restriction, "restrictions")
            case ExtraTrain():
                return self._extra(event)
            case Position() | Sighting() | Delay() | Cleared() | PlatformChange() | Cancellation():
                return self._report(event)
            case Withdraw():
                return self._withdraw(event)
            case _:
                return self._order(event)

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
        yield from (self.closures[name] for name in sorted(self.closures))
        yield from (self.restrictions[name] for name in sorted(self.restrictions))
        for _, facts in sorted(self.facts.items()):
            if facts.extra and not facts.exists:
                yield replace(facts.extra, calls=_as_instants(facts.run, self.railway))
            # Reports come before a withdrawal of their run, and after its creation.
            latest = (facts.sighting, facts.delay, facts.cleared, facts.cancellation)
            reports = (*facts.positions, *latest, *facts.platform_changes)
            yield from filter(None, (facts.extra, *reports) if facts.exists else (*reports, facts.extra))
        yield from sorted(self._orders.values(), key=lambda order: order.time)
        yield from (self._withdrawals[name] for name in sorted(self._withdrawals))

    def moved_to(self, railway: Railway) -> tuple["Situation", list[tuple[Event, str]]]:
        """This situation on another railway, and the events that do not fit there, each with the reason."""
        moved, misfits = Situation(railway, self.since), []
        for event in self.events():
            try:
                moved.apply(event)
            except InputError as error:
                misfits.append((event, str(error)))
        return moved, misfits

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
        self.closures = {name: n for name, n in self.closures.items() if not _ended(n, before)}
        self.restrictions = {name: n for name, n in self.restrictions.items() if not _ended(n, before)}
        for name, order in list(self._orders.items()):
            withdrawn = self._withdrawn(order) and self._withdrawals[name].time < before
            if withdrawn or (isinstance(order, TrainEvent) and _key(order) not in self.facts):
                del self._orders[name]
                self._withdrawals.pop(name, None)

    def _notice(self, known: dict[str, _Notice], notice: _Notice, kind: str) -> bool:
        old = known.get(notice.id)
        if old is None and len(known) >= MAX_CLOSURES:
            raise InputError(f"there are already {MAX_CLOSURES} {kind}, which is the limit")
        if old is not None and (old == notice or old.time > notice.time):
            return False
        known[notice.id] = notice
        return True

    def _report(self, event: Report) -> bool:
        run = self._reported_run(event)
        facts = self.facts_of(run)
        event = validation.report(self.railway.network, run, replace(event, date=run.key.date))
        match event:
            case Position() if event not in facts.positions:
                facts = replace(facts, positions=_with_position(facts.positions, event))
            case Sighting() if _supersedes(event, facts.sighting):
                facts = replace(facts, sighting=event)
            case Delay() if _supersedes(event, facts.delay):
                facts = replace(facts, delay=event)
            case Cancellation() if _supersedes(event, facts.cancellation):
                facts = replace(facts, cancellation=event)
                if event.gaps:
                    self._gapped[run.key] = None
            case Cleared() if _supersedes(event, facts.cleared):
                facts = replace(facts, cleared=event)
            case PlatformChange() if _supersedes(event, old := _same_call(facts.platform_changes, event)):
                changes = (*(change for change in facts.platform_changes if change is not old), event)
                facts = replace(facts, platform_changes=tuple(sorted(changes, key=lambda one: one.time)))
            case _:
                return False
        self.facts[run.key] = facts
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

    def _extra(self, event: ExtraTrain) -> bool:
        zone = self.railway.network.timezone
        if event.calls:
            date = event.date or local(validation.start_of(event), zone).date()
            run = self.railway.make_run(validation.extra_train(event, date, zone, self.railway), date)
        else:
            run = self._withdrawn_run(event)
        event = replace(event, date=run.key.date)
        facts = self.facts_of(run)
        if not _supersedes(event, facts.extra):
            return False
        if run.key not in self._extras and len(self._extras) >= MAX_EXTRA_TRAINS:
            raise InputError(f"there are already {MAX_EXTRA_TRAINS} extra trains, which is the limit")
        standing = run if event.calls else self.railway.run(run.key)
        self.facts[run.key] = replace(facts, run=standing or run, extra=event, exists=standing is not None)
        self._extras[run.key] = None
        return True

    def _withdrawn_run(self, event: ExtraTrain) -> Run:
        """The run that a withdrawal is about, even if it is a duplicate and the run has gone already."""
        for key in self._extras:
            facts = self.facts[key]
            if key.train == event.train and facts.extra == replace(event, date=event.date or key.date):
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


def _supersedes(event: TrainEvent, old: TrainEvent | None) -> bool:
    return old is None or (event != old and event.time >= old.time)


def _same_call(changes: tuple[PlatformChange, ...], new: PlatformChange) -> PlatformChange | None:
    return next((old for old in changes if (old.station, old.call) == (new.station, new.call)), None)


def _ended(notice: Closure | Restriction, before: int) -> bool:
    end = notice.time if notice.place is None else notice.end
    return end is not None and max(end, notice.time) < before


def _with_position(positions: tuple[Position, ...], new: Position) -> tuple[Position, ...]:
    """Numbered reports end up the same, and in the same order, however they came."""
    kept = sorted((*positions, new), key=lambda report: (report.station, report.event, report.version))
    alike = [old for old in kept if (old.station, old.event, old.call) == (new.station, new.event, new.call)]
    if len(alike) > MAX_REPORTS_PER_CALL:
        kept.remove(alike[0])
    return tuple(kept)


def _as_instants(run: Run, railway: Railway) -> tuple[Call, ...]:
    return validation.shifted(run.train.calls, day_start(run.key.date, railway.network.timezone))
