"""Which of two messages about one thing stands. Not public.

Between two feeds, or two dispatchers, it is the one dated later. A dispatcher's entry replaces whatever a
feed has said, however that is dated, and the feed's word is remembered as overruled. The feed then needs real
news to replace the entry: something said since, that differs from what was overruled, and that does not make
light of a delay, a stop or a cancellation. Each check raises `Outranked` for a message that loses.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple
from zoneinfo import ZoneInfo

from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import (
    Cancellation,
    Closure,
    Delay,
    Entered,
    Notice,
    PlatformChange,
    Position,
    Restriction,
    Sighting,
    Statement,
    TrainStatement,
    is_later,
)
from meetpass_engine.railway.facts import RunFacts, calls_meant, planned_time
from meetpass_engine.railway.numbering import arrival_at, departure_from
from meetpass_engine.railway.timetable import local

_STATION = attrgetter("station")
_SAME_DELAY_S = 60
"""Delays are counted in minutes, so a forecast that moves by less says nothing new."""


class Outranked(InputError):
    """A good message that changes nothing, since another about the same thing stands."""


class Arbiter(NamedTuple):
    """Weighs new messages against those that stand."""

    zone: ZoneInfo
    credible_until: float = math.inf
    """A message dated later is from a fast clock, so its date does not show that it follows an entry."""

    def check(self, new: Statement, standing: Statement, overruled: Statement | None) -> None:
        """What holds for every kind of message but an arrival or departure."""
        if new.entered and not standing.entered:
            return
        if new.entered or not standing.entered:
            if _said_at(new) < _said_at(standing):
                raise Outranked(f"a message dated later, {self._text(standing.time)}, stands")
            return
        is_old = overruled is not None and self.credible_until < new.time <= overruled.time
        if is_old or new.time < standing.entered.at:
            raise self._lost_to(standing, "this message is from before it")
        if overruled is not None and _repeats(new, overruled):
            raise self._lost_to(standing, "this message repeats what it overruled")

    def check_run(self, new: TrainStatement, standing: TrainStatement, facts: RunFacts) -> None:
        """What holds besides for a feed's news of a run."""
        if new.entered:
            return
        if not standing.entered:
            if _repeats(new, standing) and (entry := _ended_by(standing, facts)):
                raise self._lost_to(entry, "this message repeats what it ended")
        elif isinstance(new, Delay) and _makes_light(new, facts):
            raise self._lost_to(standing, "a feed can only lengthen that delay until the train has moved")
        elif isinstance(new, Cancellation) and not _cancels_more(new, facts):
            raise self._lost_to(standing, "a feed can only add to what that cancels")

    def with_position(self, facts: RunFacts, new: Position, most: int) -> tuple[Position, ...]:
        """A run's reports with a new one, and at `most` so many of one event.

        Numbered reports end up the same, however they came. A dispatcher's time for an event is final. After
        a dispatcher's withdrawal, the event can still happen, at a later time that the feed has not given.
        """
        # They are sorted by station first, so only that station's need be looked at.
        start = bisect_left(facts.positions, new.station, key=_STATION)
        end = bisect_right(facts.positions, new.station, start, key=_STATION)
        alike = list(facts.positions[start:end])
        if new.entered or any(old.entered for old in alike):
            alike = [old for old in alike if _visit(facts, old) == _visit(facts, new)]
        entry = next((old for old in alike if old.entered), None)
        kept = list(facts.positions[start:end])
        if entered := new.entered:
            new = replace(new, version=max(report.version for report in (new, *alike)))
            if entry and entry.entered:
                if entry is alike[-1] and is_same(new, entry):
                    return facts.positions
                if entered.at < entry.entered.at:
                    raise self._lost_to(entry, "this one is from before it")
                kept.remove(entry)
        elif entry and entry.entered:
            overruled = {old.time for old in alike[: alike.index(entry)]}
            if not entry.withdrawn or new.time < entry.entered.at or new.time in overruled:
                done = "withdraws" if entry.withdrawn else "gives the time of"
                raise self._lost_to(entry, f"it {done} this {new.event}")
            new = replace(new, version=max(new.version, entry.version))
        if new in kept:
            return facts.positions
        kept = sorted((*kept, new), key=lambda report: (report.event, report.version))
        same = [old for old in kept if (old.event, old.call) == (new.event, new.call)]
        if len(same) > most:
            kept.remove(next(old for old in same if not old.entered))
        return (*facts.positions[:start], *kept, *facts.positions[end:])

    def _lost_to(self, entry: Statement, why: str) -> Outranked:
        at = entry.entered.at if entry.entered else entry.time
        return Outranked(f"a dispatcher's entry of {self._text(at)} stands: {why}")

    def _text(self, instant: int) -> str:
        return local(instant, self.zone).isoformat()


def entered_on(facts: RunFacts, at: int, now: int) -> Entered:
    """The mark for an entry about a run, with the lead that its feed's clock is seen to have."""
    news = (*facts.reported.values(), facts.sighting, facts.delay)
    latest = max((message.time for message in news if message and not message.entered), default=now)
    return Entered(at=at, feed_ahead_s=latest - now + 1 if latest > now else 0)


def is_same(new: Statement, standing: Statement) -> bool:
    """Whether it is a message sent twice, or an entry made twice."""
    return new == standing or bool(
        new.entered and standing.entered and replace(new, entered=standing.entered) == standing
    )


def same_call(facts: RunFacts, new: PlatformChange) -> PlatformChange | None:
    """The platform change that stands for the call that a new one is about."""
    calls = calls_named(facts, new)
    return next((old for old in facts.platform_changes if calls_named(facts, old) == calls), None)


def calls_named(facts: RunFacts, message: TrainStatement) -> tuple[int, ...]:
    """For a platform change. A feed gives the call's index where a dispatcher gives only the station."""
    if isinstance(message, PlatformChange):
        return tuple(calls_meant(facts.run, message.station, message.call))
    return ()


def _said_at(message: Statement) -> int:
    """An entry that is dated ahead by mistake must not outrank its own correction."""
    return min(message.time, message.entered.at) if message.entered else message.time


def _repeats(new: Statement, old: Statement) -> bool:
    """Whether two messages say the same, apart from when and in what words."""
    if isinstance(new, Closure | Restriction) and isinstance(old, Closure | Restriction):
        return _in_effect(new, max(new.time, old.time)) == _in_effect(old, max(new.time, old.time))
    if isinstance(new, Delay) and isinstance(old, Delay):
        moved_s = max(abs(new.delay_s - old.delay_s), abs((new.arrival or 0) - (old.arrival or 0)))
        return (new.station, new.stopped) == (old.station, old.stopped) and moved_s < _SAME_DELAY_S
    if isinstance(new, Cancellation) and isinstance(old, Cancellation):
        new = replace(new, cause=old.cause)
    return replace(new, time=old.time) == old


def _in_effect(notice: Notice, time: int) -> Notice:
    """A notice as it binds from a time on. One with no `start` of its own starts anew in each repeat."""
    notice = replace(notice, time=time, start=max(notice.start, time))
    return replace(notice, cause="") if isinstance(notice, Closure) else notice


def _ended_by(standing: TrainStatement, facts: RunFacts) -> TrainStatement | None:
    """The entry that has ended a feed's stop, or cleared the place that its last word is about."""
    if (
        isinstance(standing, Delay | Sighting)
        and facts.is_cleared
        and facts.cleared
        and facts.cleared.entered
    ):
        return facts.cleared
    if isinstance(standing, Delay) and standing.stopped:
        moves = [report for report in facts.reported.values() if is_later(report, standing)]
        if moves and all(report.entered for report in moves):
            return moves[0]
    return None


def _makes_light(new: Delay, facts: RunFacts) -> bool:
    """Whether a delay is no longer than the standing one, which the train has yet to serve."""
    if facts.is_stopped:
        return True
    if new.stopped or (awaited := _awaited(facts)) is None:
        return False
    event, late_s = awaited
    if event <= max(facts.reported, default=-1) or new.time > planned_time(facts.run, event) + late_s:
        return False
    proposed = _awaited(replace(facts, delay=new))
    return proposed is None or proposed[1] <= late_s


def _awaited(facts: RunFacts) -> tuple[int, int] | None:
    """The event that a run's delay holds back, and by how much."""
    if facts.expected_arrival:
        event, instant = facts.expected_arrival
        return event, instant - planned_time(facts.run, event)
    if facts.delay and facts.delayed_event is not None:
        return facts.delayed_event, facts.delay.delay_s
    return None


def _cancels_more(new: Cancellation, facts: RunFacts) -> bool:
    """A cancelled train's unit and crew may be elsewhere by now, so only a dispatcher reinstates it.

    Where the dispatcher has reinstated it, any news counts.
    """
    if facts.cancellation is None or facts.cancellation.undo:
        return True
    return _served(replace(facts, cancellation=new)) < _served(facts)


def _served(facts: RunFacts) -> set[int | tuple[int, int]]:
    """The calls that are made, and the legs that are run."""
    calls = {call for part in facts.parts for call in part} - facts.skipped
    return {*calls, *(leg for part in facts.parts for leg in pairwise(part))}


def _visit(facts: RunFacts, report: Position) -> int | None:
    """The event that a report is about: at a station that is visited twice, the one nearer in time."""
    event_at = departure_from if report.event == "departure" else arrival_at
    events = map(event_at, calls_meant(facts.run, report.station, report.call))
    late_s = facts.delay.delay_s if facts.delay else 0
    return min(events, key=lambda n: abs(planned_time(facts.run, n) + late_s - report.time), default=None)
