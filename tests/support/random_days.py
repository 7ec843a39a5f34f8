"""A random day on a random railway: disturbances, missing and false reports, and a planner that keeps up."""

from dataclasses import replace

from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import FixTrack, Hold, Precedence
from meetpass_engine.railway.objectives import OBJECTIVES
from meetpass_engine.search.stop import MaxIterations
from tests.support.railway import at, situation
from tests.support.random_railways import chance, obedient_reports, random_event, random_railway


def random_options(rng, methods=("auto",)):
    return PlanningOptions(
        objective=rng.choice(list(OBJECTIVES)) if chance(rng, 0.3) else "weighted-stop-delay",
        method=rng.choice(methods),
        horizon_s=rng.choice((21_600, 1200)),
        freeze_s=rng.choice((120, 0, 900)),
        stale_s=rng.choice((3600, 600)),
        silent_trains="run" if chance(rng, 0.2) else "hold",
        min_gain_s=rng.choice((30, 0)),
        keep_order=chance(rng, 0.1),
        workers=1,
        stale_trains="release" if chance(rng, 0.2) else "hold",
    )


def random_day(rng, steps=12, methods=("auto",), refining=0.1, restarting=0.03, in_steps=False, **options):
    """Yields each revision that is published, with a snapshot of its situation."""
    minute = rng.choice((-5, 10, 30))
    now, state = at(minute), situation(random_railway(rng), since=rng.choice((-60, minute)))
    planner, candidate = Planner(replace(random_options(rng, methods), **options)), None
    lost, disturbed = rng.choice((0, 0.2, 0.9)), rng.choice((0.3, 0.7))
    for _ in range(steps):
        yield _seen(
            state, planner, planner.replan(state, now, everything=chance(rng, 0.05), in_steps=in_steps)
        )
        while planner.is_behind and chance(rng, 0.7):
            yield _seen(state, planner, planner.replan(state, now, in_steps=True))
        if chance(rng, refining):
            candidate = planner.refine(planner.published, MaxIterations(20), seed=rng.randrange(9))
        if candidate is None or chance(rng, 0.5):
            now += rng.choice((0, 1, 20, 60, 60, 60, 600) if in_steps else (0, 1, 60, 240, 600, 900))
            _report(rng, state, planner, now, lost)
            while chance(rng, disturbed):
                _disturb(rng, state, planner, now)
        if candidate and (adopted := planner.adopt(candidate, state, now, in_steps=in_steps)):
            yield _seen(state, planner, adopted)
        candidate = None
        if chance(rng, restarting):
            published, planner = planner.published, Planner(planner.options)
            planner.recall({key: train.calls for key, train in published.trains.items()})


def _seen(state, planner, revision):
    """A step that left news out is judged by the rest."""
    return state.lagging(revision._plan.situation, planner.withheld), revision


def _report(rng, state, planner, now, lost):
    for report in obedient_reports(planner.published, now):
        if not chance(rng, lost):
            state.apply(report)


def _disturb(rng, state, planner, now):
    """Half of the impossible orders get through, as they do when facts overtake them."""
    event = random_event(rng, state, now)
    asked = isinstance(event, Hold | Precedence | FixTrack) and chance(rng, 0.5)
    if not (asked and planner.refusal(event, state, now)):
        state.apply(event)
