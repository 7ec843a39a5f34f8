"""The working state of one replan: the published plan, with some trains taken out to be planned anew."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from meetpass_engine.live.board import Board, Entry
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.placement import Placement, published_block
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.events import SetObjective
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Run, RunKey, local
from meetpass_engine.translate.graph import Stand
from meetpass_engine.translate.holdings import Occupancy
from meetpass_engine.translate.layout import Layout
from meetpass_engine.translate.notices import Notices
from meetpass_engine.translate.outlook import Inference, Outlook, event_time, look_ahead

if TYPE_CHECKING:
    from meetpass_engine.live.member import Member

Calls = Sequence[RevisedCall]


class Leave(NamedTuple):
    """What one train is let off, and the warnings that say so."""

    waived: frozenset[int] = frozenset()
    dropped: frozenset[str] = frozenset()
    warnings: tuple[str, ...] = ()
    thawed_from: int = NEVER
    """From this event on, its imminent tracks and orders may change."""

    def plus(self, other: "Leave") -> "Leave":
        return Leave(
            self.waived | other.waived,
            self.dropped | other.dropped,
            tuple(dict.fromkeys(self.warnings + other.warnings)),
            min(self.thawed_from, other.thawed_from),
        )


class Workspace:
    """With `afresh`, or on another railway, the board gives only its advice on orders and tracks."""

    def __init__(
        self,
        situation: Situation,
        now: int,
        options: PlanningOptions,
        board: Board | None,
        *,
        afresh: bool = False,
        recalled: Mapping[RunKey, Calls] | None = None,
        present: int = 0,
        ahead: frozenset[RunKey] = frozenset(),
    ) -> None:
        self.situation, self.now, self.options, self.board = situation, now, options, board
        self.network = situation.railway.network
        self.objective = _objective(situation, now, options)
        self.notices = Notices(situation, now)
        same = board is not None and board.situation.railway is situation.railway
        self.layout = board.layout if board and same else Layout(self.network)
        self.base = board if board and same and not afresh and board.now <= now else None
        """The board whose entries stand unless they are opened."""
        self.before: Mapping[RunKey, Entry] = board.entries if board else {}
        self.recalled = recalled or {}
        self.present = max(now, present)
        """A backlog can keep `now`, the plan's own time, behind this."""
        self.ahead = ahead
        """Trains to plan anew for the present."""
        self.entries: dict[RunKey, Entry] = self.base.entries.copy() if self.base else {}
        self.occupancy = self.base.occupancy.copy() if self.base else Occupancy(self.layout.longest_gap_s)
        self.pending: dict[RunKey, int] = dict(self.base.pending) if self.base else {}
        self.open: dict[RunKey, Outlook] = {}
        """The trains that are out of `entries` and `occupancy`, to be planned."""
        self.touched: set[RunKey] = set()
        self.placements: dict[RunKey, Placement] = {}
        self.leaves: dict[RunKey, Leave] = {}
        self.members: dict[RunKey, Member] = {}
        self.affected: set[RunKey] = set()
        self.saved_s = self.saved_final_s = 0
        self.pause: Callable[[], object] = lambda: None
        """Called between the steps of a long translation, so that a caller can hold it up."""
        self.phase_s: dict[str, float] = defaultdict(float)
        self._outlooks: dict[RunKey, Outlook] = {}
        self._inferences: dict[RunKey, tuple[Inference, ...]] = {}

    def outlook(self, run: Run) -> Outlook:
        if run.key not in self._outlooks:
            calls, frozen_until = self.published(run) or (), self.present + self.options.freeze_s
            cleared = {
                2 * index + 1: call.departure
                for index, call in enumerate(calls)
                if call.departure is not None and call.departure <= frozen_until
            }
            followed = calls if self.options.silent_trains == "run" else None
            facts, old = self.situation.facts_of(run), self.before.get(run.key)
            inferences = self._inferences.get(run.key, old.inferences if old and old.train.run is run else ())
            self._outlooks[run.key] = look_ahead(
                self.network,
                facts,
                self.now,
                self.situation.since,
                followed,
                cleared,
                self.time_for(run.key),
                inferences,
            )
        return self._outlooks[run.key]

    def infer(self, outlook: Outlook, warning: str) -> None:
        """Takes a train's next event to have happened when it was due. The train has to be opened again."""
        key = outlook.run.key
        self._inferences[key] = (*outlook.inferences, Inference(outlook.place + 1, outlook.due, warning))
        del self._outlooks[key]
        self.open.pop(key, None)

    def time_for(self, key: RunKey) -> int:
        """None of the train's events is forecast before this."""
        entry = self.base.entries.get(key) if self.base else None
        return self.present if key in self.ahead else max(self.now, entry.planned_at if entry else 0)

    def published(self, run: Run) -> Calls | None:
        """The train's calls as last published, unless its route has changed since."""
        entry = self.before.get(run.key)
        if entry is not None and entry.train.run is run:
            return entry.train.calls
        calls = entry.train.calls if entry else self.recalled.get(run.key, ())
        return calls if same_route(run, calls) else None

    def advice(self, outlook: Outlook) -> Calls | None:
        """The published calls, if they foresee all that is left of the run."""
        calls = self.published(outlook.run)
        if calls is None or None in (event_time(calls, outlook.events[0]), event_time(calls, outlook.last)):
            return None
        return calls

    def take_out(self, key: RunKey) -> None:
        self.touched.add(key)
        if entry := self.entries.pop(key, None):
            self.occupancy.remove(entry.holdings)

    def put(self, entry: Entry) -> None:
        key = entry.train.key
        self.touched.add(key)
        self.open.pop(key, None)
        self.entries[key] = entry
        self.occupancy.add(entry.holdings)

    def reopen(self, key: RunKey) -> bool:
        """Takes a planned train out, to be planned with others. False for one that has nothing to plan."""
        if key in self.open:
            return True
        entry = self.entries.get(key)
        if entry is None or not entry.movable:
            return False
        outlook = self.outlook(entry.train.run)
        if outlook.finished:
            return False
        self.take_out(key)
        self.open[key] = outlook
        if outlook.started and key not in self.placements:
            self.placements[key] = self.standing(entry)
        return True

    def reopen_as_it_is(self, key: RunKey) -> bool:
        """Reopens a train with all that it is let off, as it is when no fact has changed."""
        train = self.entries[key].train
        if train.waived or train.dropped:
            self.allow(key, Leave(train.waived, train.dropped, train.warnings))
        return self.reopen(key)

    def follow(self, earlier: "Workspace") -> None:
        """Takes in the unpublished work that this began from, so that both come out as one revision."""
        self.board, self.before, self.recalled = earlier.board, earlier.before, earlier.recalled
        self.touched |= earlier.touched
        self.affected |= earlier.affected
        self.saved_s += earlier.saved_s
        self.saved_final_s += earlier.saved_final_s
        for phase, spent_s in earlier.phase_s.items():
            self.phase_s[phase] += spent_s

    def standing(self, entry: Entry) -> Placement:
        """Where a planned train on the line is by now."""
        train = entry.train
        call = train.calls[entry.place // 2]
        # A block that it is to enter in this very second may not be free yet.
        stand = (
            Stand(call.line or 1, max(entry.block, published_block(call, self.now - 1)))
            if entry.place % 2
            else Stand(call.track or "")
        )
        return Placement(stand, train.warnings[0] if entry.place in train.waived else None)

    def allow(self, key: RunKey, leave: Leave) -> bool:
        """Lets a train off something more. False if it was already."""
        old = self.leave(key)
        new = old.plus(leave)
        if new._replace(warnings=()) == old._replace(warnings=()):
            return False
        self.leaves[key] = new
        return True

    def allow_all(self, leaves: Mapping[RunKey, Leave]) -> bool:
        return sum(self.allow(key, leave) for key, leave in leaves.items()) > 0

    def leave(self, key: RunKey) -> Leave:
        return self.leaves.get(key, _NO_LEAVE)

    def overdue_s(self, outlook: Outlook) -> int:
        """A train is overdue only while the plan has it moving: one that was told to wait is not silent."""
        heard_at, now = outlook.facts.heard_at, self.time_for(outlook.run.key)
        old = self.before.get(outlook.run.key)
        if (
            old is None
            or old.heard_at != heard_at
            or old.place != outlook.place
            or old.train.status == "cancelled"
        ):
            told = old.next_at if old and old.place == outlook.place and old.next_at != NEVER else 0
            recalled = self.published(outlook.run) if old is None else None
            told = max(told, (recalled and event_time(recalled, outlook.events[0])) or 0)
            return max(0, now - max(outlook.due, heard_at or 0, told))
        return old.overdue_s + max(0, now - max(old.planned_at, old.next_at))

    def waiting_for(self, keys: Iterable[RunKey]) -> list[RunKey]:
        """The trains that the published plan holds for any of these."""
        return [waiter for key in keys for waiter in self._waiters.get(key, ())]

    @cached_property
    def _waiters(self) -> Mapping[RunKey, list[RunKey]]:
        waiters: dict[RunKey, list[RunKey]] = {}
        for key, entry in self.board.digest.troubled.items() if self.board else ():
            for awaited in entry.awaits:
                waiters.setdefault(awaited, []).append(key)
        return waiters

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.phase_s[phase] += time.perf_counter() - began


_NO_LEAVE = Leave()


def same_route(run: Run, calls: Calls) -> bool:
    return [call.station for call in calls] == [call.station for call in run.calls]


def _objective(situation: Situation, now: int, options: PlanningOptions) -> str:
    if ordered := [order.objective for order in situation.orders if isinstance(order, SetObjective)]:
        return ordered[-1]
    clock = local(now, situation.railway.network.timezone)
    time_of_day_s = 3600 * clock.hour + 60 * clock.minute + clock.second
    periods = (period.objective for period in options.objective_periods if time_of_day_s in period)
    return next(periods, options.objective)
