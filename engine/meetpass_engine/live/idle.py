"""Trains that have no forecast: cancelled, finished, stale, or kept out of the railway."""

from meetpass_engine.live.context import Context
from meetpass_engine.plan.causes import cancellation_cause
from meetpass_engine.plan.measures import score
from meetpass_engine.plan.state import PlannedTrain
from meetpass_engine.plan.view import same_content
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.numbering import is_departure
from meetpass_engine.railway.revision import RevisedTrain, TrainStatus
from meetpass_engine.railway.timetable import local
from meetpass_engine.translate.calls import calls_without_forecast
from meetpass_engine.translate.releases import releases_of
from meetpass_engine.translate.state import TrainState, event_time
from meetpass_engine.translate.terms import Terms

_LONG_STOP_S = 900
"""A train may be standing at a stop of this length with its reports lost, until as long after its end."""


def idle_train(
    context: Context, facts: RunFacts, state: TrainState | None, status: TrainStatus, warning: str = ""
) -> PlannedTrain | None:
    """A train without a forecast, or None if it has been over for long enough to leave the plan."""
    run, options, layout = facts.run, context.options, context.setting.layout
    finished = state if state and state.finished else None
    if state is None:
        over_at = max(run.end, facts.cancellation.time if facts.cancellation else 0)
    elif finished:
        over_at = state.past[state.place].time
    else:
        late_s = max(0, state.due - state.planned(state.events[0]))
        over_at = max(run.end + late_s, facts.heard_at or 0) + options.stale_s
    review_at = over_at + max(options.linger_s, layout.longest_gap_s if finished else 0)
    if review_at < context.now:
        return None
    calls = calls_without_forecast(layout.network, facts, state, context.published(run))
    warnings = (warning,) if warning else ()
    train = RevisedTrain(
        run, status, tuple(calls), facts.weight, warnings=warnings, origin=cancellation_cause(facts)
    )
    old = context.before.get(run.key)
    return PlannedTrain(
        old.train if old and same_content(old.train, train) else train,
        state,
        context.now,
        review_at,
        overdue_s=options.stale_s if status == "stale" else 0,
        score=score(finished, calls) if finished else None,
        releases=tuple(releases_of(layout, finished, Terms(), calls, context.now)) if finished else (),
    )


def overdue_s(context: Context, state: TrainState) -> int:
    """For how long a train has been silent while the plan had it moving. Waiting as told does not count."""
    heard_at, now = state.facts.heard_at, context.time_for(state.run.key)
    old = context.before.get(state.run.key)
    if old and old.state and old.state.facts.heard_at == heard_at and old.place == state.place:
        return old.overdue_s + max(0, now - max(old.planned_at, old.next_at))
    calls = context.published(state.run) if old is None or old.place == state.place else None
    told = (calls and event_time(calls, state.events[0])) or 0
    return max(0, now - max(state.due, heard_at or 0, told))


def staleness(context: Context, state: TrainState) -> str | None:
    """The warning for a train that has been silent for too long, or None if it has not."""
    floor, now = state.floor, context.time_for(state.run.key)
    if overdue_s(context, state) < context.options.stale_s or any(
        is_departure(event)
        and floor[event] - floor[event - 1] >= _LONG_STOP_S
        and now < floor[event] + _LONG_STOP_S
        for event in state.events[1:3]
    ):
        return None
    heard_at, train = state.facts.heard_at, state.run.key.train
    if heard_at is None:
        return f"{train} is stale: it is long overdue and has never been reported, so it is not planned"
    since = local(heard_at, context.setting.layout.network.timezone).strftime("%H:%M")
    return f"{train} is stale: it is long overdue and was last heard of at {since}, so it is not planned"
