"""Takes in much news a step at a time, so that a delay does not wait for hundreds of routine reports.

A step leaves out some trains' latest reports, as if those were still on their way. The plan's own time
stays behind the present for as long as a forecast would otherwise lie in its past.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.tuning import Tuning
from meetpass_engine.plan.state import PlanState
from meetpass_engine.railway.differences import differing
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.numbering import OUTSIDE, arrival_at, is_section
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Run, RunKey
from meetpass_engine.translate.graph import lane_at
from meetpass_engine.translate.layout import Lane, Site


class Step(NamedTuple):
    """The news that one replan takes in, and the time that it plans for."""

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
    """Those that it has still to come."""


def whole_step(situation: Situation, now: int) -> Step:
    return Step(situation.copy(), now, now)


def next_step(
    plan: PlanState, situation: Situation, now: int, options: PlanningOptions, *, fair: bool
) -> Step:
    """Urgent news gets a step to itself, unless this one has to be `fair` to the routine."""
    if situation.railway is not plan.situation.railway or not 0 <= now - plan.now <= options.tuning.max_lag_s:
        return whole_step(situation, now)
    news = differing(plan.situation.facts, situation.facts)
    reports = {chore.key: chore for key in news if (chore := _report(plan, situation, key, now))}
    # A train that is presumed to follow the plan can be presumed no further than the plan's own time.
    can_slip = options.silent_trains == "hold"
    due = _due(plan, situation, now, options.horizon_s) if can_slip else ()
    chores = sorted((*reports.values(), *(chore for chore in due if chore.key not in news)))
    if len(_first(chores, options.tuning)) == len(chores):
        return whole_step(situation, now)
    urgent = [chore for chore in chores if not chore.is_routine]
    taken = _first(urgent, options.tuning)
    only_urgent = not fair and bool(urgent or len(news) > len(reports) or _has_notices(plan, situation))
    if not only_urgent:
        taken += _first(chores[len(urgent) :], options.tuning)
    keys = _with_those_replaced(plan, situation, taken, set(reports))
    left = [chore for chore in chores if chore.key not in keys]
    if not left:
        return whole_step(situation, now)
    ahead = frozenset(keys | (news - reports.keys()) if can_slip else ())
    withheld = frozenset(reports.keys() - keys)
    time = max(plan.now, min(now, *(chore.deadline for chore in left)))
    return Step(situation.lagging(plan.situation, withheld), time, now, ahead, withheld, False, only_urgent)


def _report(plan: PlanState, situation: Situation, key: RunKey, now: int) -> _Chore | None:
    """News of a planned train's progress or delay. No other kind is ever left for later."""
    planned, facts = plan.trains.get(key), situation.facts.get(key)
    if planned is None or facts is None or facts.is_part:
        return None
    old = plan.situation.facts.get(key) or RunFacts(planned.train.run)
    if replace(old, positions=facts.positions, sighting=facts.sighting, delay=facts.delay) != facts:
        return None
    deadline = min(planned.review_at, facts.heard_at or now)
    return _Chore(facts.delay is old.delay, deadline, key, _events(planned.train.run, planned.place))


def _due(plan: PlanState, situation: Situation, now: int, horizon_s: int) -> Iterator[_Chore]:
    """The trains that the passing of time makes overdue, or brings within the horizon."""
    for key in plan.to_review(now):
        planned = plan.trains[key]
        if planned.course and planned.planned_at < now:
            yield _Chore(True, planned.review_at, key, _events(planned.train.run, planned.place))
    for run in situation.railway.runs_starting(plan.now + horizon_s, now + horizon_s):
        if run.key not in plan.trains and run.key not in situation.facts:
            yield _Chore(True, run.start - horizon_s - 1, run.key, _events(run, OUTSIDE))


def _has_notices(plan: PlanState, situation: Situation) -> bool:
    old = plan.situation
    return (old.closures, old.restrictions, old.orders) != (
        situation.closures,
        situation.restrictions,
        situation.orders,
    )


def _events(run: Run, place: int) -> int:
    return arrival_at(len(run.calls)) - place


def _first(chores: list[_Chore], tuning: Tuning) -> list[RunKey]:
    """The first trains, up to and with the one that fills a step."""
    before = accumulate((chore.events + tuning.train_events for chore in chores), initial=0)
    return [chore.key for chore, events in zip(chores, before, strict=False) if events < tuning.step_events]


def _with_those_replaced(
    plan: PlanState, situation: Situation, keys: list[RunKey], reported: set[RunKey]
) -> set[RunKey]:
    """Adds the trains with reports that were where these are now. Else two might seem to share a track."""
    were_at: dict[tuple[Site, Lane | None], list[RunKey]] = {}
    for key in reported:
        if (planned := plan.trains[key]).site:
            were_at.setdefault((planned.site, lane_at(planned.train.calls, planned.place)), []).append(key)
    found, queue = set(keys), [key for key in keys if key in reported]
    while queue:
        facts = situation.facts[key := queue.pop()]
        place = max(facts.reported, default=OUTSIDE)
        if OUTSIDE < place <= arrival_at(len(facts.run.calls) - 1):
            site = plan.setting.layout.site(facts.run, place)
            track = None if is_section(place) else facts.reported[place].track
            replaced = were_at.pop((site, track or lane_at(plan.trains[key].train.calls, place)), [])
            queue += (other for other in replaced if other not in found)
            found.update(replaced)
    return found
