"""Trains that do not move: overdue, stale, or stopped until further notice."""

from meetpass_engine.live.context import Context
from meetpass_engine.plan.doubts import last_heard, whereabouts
from meetpass_engine.railway.numbering import arrival_at, is_departure
from meetpass_engine.railway.pairing import pairings, shared_tracks
from meetpass_engine.railway.situation import Situation
from meetpass_engine.translate.state import Standstill, TrainState, event_time

_LONG_STOP_S = 900
"""A train may be standing at a stop of this length with its reports lost, until as long after its end."""


def overdue_s(context: Context, state: TrainState) -> int:
    """For how long a train has been silent while the plan had it moving. Waiting as told does not count."""
    if state.finished or state.facts.is_stopped:
        return 0
    heard_at, now = state.facts.heard_at, context.time_for(state.run.key)
    old = context.before.get(state.run.key)
    if old and old.state and old.state.facts.heard_at == heard_at and old.state.own_place == state.place:
        return old.state.overdue_s + max(0, now - max(old.planned_at, old.next_at))
    calls = context.published(state.run) if old is None or old.place == state.place else None
    told = (calls and event_time(calls, state.events[0])) or 0
    return max(0, now - max(state.due, heard_at or 0, told))


def standstill(context: Context, state: TrainState) -> Standstill | None:
    """Why a train with events to come has no forecast, if it has none."""
    facts, network = state.facts, context.setting.layout.network
    train = facts.run.key.train
    if facts.is_cleared:
        return Standstill("stale", f"{train} has been cleared from the track, so it is not planned", False)
    if facts.is_stopped and facts.delay:
        because = f": {facts.delay.cause}" if facts.delay.cause else ""
        return Standstill("blocked", f"{train} is stopped {whereabouts(state)} until further notice{because}")
    if not _is_stale(context, state):
        return None
    silence = f"{train} is stale: it is long overdue and {last_heard(network, facts)}"
    if context.options.stale_trains == "hold" and (state.is_seen or _has_unit(context.situation, state)):
        return Standstill("stale", f"{silence}, so it is taken to be still {whereabouts(state)}")
    return Standstill("stale", f"{silence}, so it is not planned", False)


def _has_unit(situation: Situation, state: TrainState) -> bool:
    """Whether a train has not started, and its unit was reported to come onto its first track."""
    return not state.started and any(
        one.taker.key == state.run.key
        and arrival_at(one.taker_call) == state.first
        and arrival_at(one.giver_call) in situation.facts_of(one.giver).reported
        and not situation.facts_of(one.giver).is_cleared
        and shared_tracks(situation, one)
        for one in pairings(situation, state.run)
    )


def _is_stale(context: Context, state: TrainState) -> bool:
    floor, now = state.floor, context.time_for(state.run.key)
    return state.overdue_s >= context.options.stale_s and not any(
        is_departure(event)
        and floor[event] - floor[event - 1] >= _LONG_STOP_S
        and now < floor[event] + _LONG_STOP_S
        for event in state.events[1:3]
    )
