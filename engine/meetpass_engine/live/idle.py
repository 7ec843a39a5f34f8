"""Trains that have no forecast: cancelled, finished, stale, or kept out of the railway."""

from meetpass_engine.live.context import Context
from meetpass_engine.plan.causes import cancellation_cause
from meetpass_engine.plan.doubts import doubts
from meetpass_engine.plan.measures import score
from meetpass_engine.plan.state import PlannedTrain
from meetpass_engine.plan.view import same_content
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.revision import RevisedTrain, TrainStatus
from meetpass_engine.railway.situation import MEMORY_S
from meetpass_engine.translate.calls import calls_without_forecast
from meetpass_engine.translate.releases import releases_of
from meetpass_engine.translate.state import TrainState
from meetpass_engine.translate.terms import Terms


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
    elif status == "blocked":
        over_at = run.end + MEMORY_S - options.linger_s
    else:
        late_s = max(0, state.due - state.planned(state.events[0]))
        over_at = max(run.end + late_s, facts.heard_at or 0) + options.stale_s
    review_at = over_at + max(options.linger_s, layout.longest_gap_s if finished else 0)
    if review_at < context.now:
        return None
    calls = calls_without_forecast(layout.network, facts, state, context.published(run))
    warnings = (
        (warning,) if warning else tuple(doubts(layout.network, finished, context.now) if finished else ())
    )
    train = RevisedTrain(
        run,
        status,
        tuple(calls),
        facts.weight,
        warnings=warnings,
        origin=cancellation_cause(facts),
        released=status == "stale",
    )
    old = context.before.get(run.key)
    return PlannedTrain(
        old.train if old and same_content(old.train, train) else train,
        state,
        context.now,
        review_at,
        score=score(finished, calls) if finished else None,
        releases=tuple(releases_of(layout, finished, Terms(), calls, context.now)) if finished else (),
    )
