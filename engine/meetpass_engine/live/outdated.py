"""Which trains a replan has to look at: those that the news or the passing of time concerns directly."""

from collections.abc import Iterator

from meetpass_engine.live.context import Context
from meetpass_engine.plan.state import PlannedTrain, PlanState
from meetpass_engine.railway.differences import differing
from meetpass_engine.railway.events import Restriction
from meetpass_engine.railway.network import Section
from meetpass_engine.railway.timetable import DAY_S, RunKey
from meetpass_engine.translate.layout import Layout, Site
from meetpass_engine.translate.possessions import Possession


def outdated(context: Context) -> set[RunKey]:
    """The trains whose state or model may no longer hold. Others can still be pushed by these."""
    return set(_since(context, context.base) if context.base else _in_horizon(context))


def changed_sites(context: Context) -> set[Site]:
    """The stations and sections with a possession or a restriction that is new, other, or lifted."""
    last = context.base.setting if context.base else context.setting
    return {site for site, _ in context.setting.possessions.differences(last.possessions, context.now)}


def _in_horizon(context: Context) -> Iterator[RunKey]:
    options, now = context.options, context.now
    runs = context.situation.railway.runs_between(
        now - options.stale_s - options.linger_s, now + options.horizon_s
    )
    yield from (run.key for run in runs)
    yield from context.situation.facts
    yield from context.before


def _since(context: Context, base: PlanState) -> Iterator[RunKey]:
    now, horizon_s, layout = context.now, context.options.horizon_s, context.setting.layout
    yield from differing(base.situation.facts, context.situation.facts)
    yield from context.step.ahead
    entering = context.situation.railway.runs_starting(
        max(base.now + horizon_s, now - 2 * DAY_S), now + horizon_s
    )
    yield from (run.key for run in entering if run.key not in base.trains)
    yield from (key for key, start in base.pending.items() if start <= now + horizon_s)
    yield from base.to_review(now)
    for site, notice in context.setting.possessions.differences(base.setting.possessions, now):
        yield from base.occupants.get(site, ())
        yield from (key for key, planned in base.troubled.items() if _hangs_on_possessions(planned))
        if isinstance(notice, Restriction) or (
            isinstance(site, Section) and site.tracks > 1 and notice.place.track
        ):
            yield from (
                key for key, planned in base.trains.items() if _has_other_paces(layout, planned, site, notice)
            )


def _hangs_on_possessions(planned: PlannedTrain) -> bool:
    """Whether a train is blocked or let off something, which any possession might be the reason for."""
    return planned.train.status == "blocked" or bool(planned.train.waived or planned.train.dropped)


def _has_other_paces(
    layout: Layout, planned: PlannedTrain, site: Site, notice: Possession | Restriction
) -> bool:
    """Whether a train could still enter a section while a notice holds there."""
    if not (planned.course and site in planned.course.model.graph.sites):
        return False
    state = planned.course.model.state
    return any(
        layout.site(state.run, place) is site and (notice.end is None or state.unimpeded[place] <= notice.end)
        for place in range(state.events[0], state.final_arrival)
    )
