"""Takes in much news a step at a time, so that a delay does not wait for hundreds of routine reports.

A step leaves out some trains' latest reports, as if those were still on their way. The plan's own time
stays behind the present for as long as a forecast would otherwise lie in its past.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from meetpass_engine.live.board import Board
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.parts import first_within
from meetpass_engine.live.placement import location_at
from meetpass_engine.railway.differences import differing
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Section, Station
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Run, RunKey
from meetpass_engine.translate.graph import Lane, lane_at

STEP_EVENTS = 300
"""A step plans trains with about so many events to come, and those that they affect."""
_EVENTS_A_TRAIN = 8
"""Planning any train costs as much as so many more."""
MAX_LAG_S = 60
"""A plan that is older than this is brought up to date in one step."""


class Step(NamedTuple):
    situation: Situation
    now: int
    """The plan's own time."""
    present: int
    ahead: frozenset[RunKey] = frozenset()
    """The trains that are planned for the present, though the plan's time is earlier."""
    withheld: frozenset[RunKey] = frozenset()
    """The trains with news that is left for a later step."""
    is_last: bool = True
    only_urgent: bool = False


class _Chore(NamedTuple):
    """A train to plan anew, in its turn."""

    is_routine: bool
    deadline: int
    """The latest that the plan's time can be until this is done."""
    key: RunKey
    events: int


def whole_step(situation: Situation, now: int) -> Step:
    return Step(situation.copy(), now, now)


def next_step(board: Board, situation: Situation, now: int, options: PlanningOptions, *, fair: bool) -> Step:
    """Urgent news gets a step to itself, unless this one has to be `fair` to the routine."""
    if situation.railway is not board.situation.railway or not 0 <= now - board.now <= MAX_LAG_S:
        return whole_step(situation, now)
    news = differing(board.situation.facts, situation.facts)
    reports = {chore.key: chore for key in news if (chore := _report(board, situation, key, now))}
    # A train that is presumed to follow the plan can be presumed no further than the plan's own time.
    can_slip = options.silent_trains == "hold"
    due = _due(board, situation, now, options.horizon_s) if can_slip else ()
    chores = sorted((*reports.values(), *(chore for chore in due if chore.key not in news)))
    if sum(chore.events for chore in chores) <= STEP_EVENTS:
        return whole_step(situation, now)
    urgent = [chore for chore in chores if not chore.is_routine]
    taken = _first(urgent)
    only_urgent = not fair and bool(urgent or len(news) > len(reports) or _has_notices(board, situation))
    if not only_urgent:
        taken += _first(chores[len(urgent) :])
    keys = _with_those_replaced(board, situation, taken, set(reports))
    left = [chore for chore in chores if chore.key not in keys]
    if not left:
        return whole_step(situation, now)
    ahead = frozenset(keys | (news - reports.keys()) if can_slip else ())
    withheld = frozenset(reports.keys() - keys)
    time = max(board.now, min(now, *(chore.deadline for chore in left)))
    return Step(situation.lagging(board.situation, withheld), time, now, ahead, withheld, False, only_urgent)


def _report(board: Board, situation: Situation, key: RunKey, now: int) -> _Chore | None:
    """News of a planned train's progress or delay. No other kind is ever left for later."""
    entry, facts = board.entries.get(key), situation.facts.get(key)
    if entry is None or facts is None:
        return None
    old = board.situation.facts.get(key) or RunFacts(entry.train.run)
    if replace(old, positions=facts.positions, sighting=facts.sighting, delay=facts.delay) != facts:
        return None
    deadline = min(entry.review_at, facts.heard_at or now)
    return _Chore(facts.delay is old.delay, deadline, key, _events(entry.train.run, entry.place))


def _due(board: Board, situation: Situation, now: int, horizon_s: int) -> Iterator[_Chore]:
    """The trains that the passing of time makes overdue, or brings within the horizon."""
    for key in board.digest.to_review(now):
        entry = board.entries[key]
        if entry.movable and entry.planned_at < now:
            yield _Chore(True, entry.review_at, key, _events(entry.train.run, entry.place))
    for run in situation.railway.runs_starting(board.now + horizon_s, now + horizon_s):
        if run.key not in board.entries and run.key not in situation.facts:
            yield _Chore(True, run.start - horizon_s - 1, run.key, _events(run, -1))


def _has_notices(board: Board, situation: Situation) -> bool:
    old = board.situation
    return (old.closures, old.restrictions, old.orders) != (
        situation.closures,
        situation.restrictions,
        situation.orders,
    )


def _events(run: Run, place: int) -> int:
    return _EVENTS_A_TRAIN + 2 * len(run.calls) - place


def _first(chores: list[_Chore]) -> list[RunKey]:
    return first_within(((chore.key, chore.events) for chore in chores), STEP_EVENTS)


def _with_those_replaced(
    board: Board, situation: Situation, keys: list[RunKey], reported: set[RunKey]
) -> set[RunKey]:
    """Adds the trains with reports that were where these are now. Else two might seem to share a track."""
    were_at: dict[tuple[Station | Section, Lane | None], list[RunKey]] = {}
    for key in reported:
        if (entry := board.entries[key]).location:
            were_at.setdefault((entry.location, lane_at(entry.train.calls, entry.place)), []).append(key)
    found, queue = set(keys), [key for key in keys if key in reported]
    while queue:
        facts = situation.facts[key := queue.pop()]
        place = max(facts.reported, default=-1)
        if 0 <= place < 2 * len(facts.run.calls) - 1:
            location = location_at(board.layout.network, facts.run, place)
            track = None if place % 2 else facts.reported[place].track
            replaced = were_at.pop((location, track or lane_at(board.entries[key].train.calls, place)), [])
            queue += (other for other in replaced if other not in found)
            found.update(replaced)
    return found
