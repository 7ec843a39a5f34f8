"""The outline of a replan: survey, load, repair, search, steady, view."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from meetpass_engine.live import quick
from meetpass_engine.live.context import Context
from meetpass_engine.live.knots import Hopeless, Solved, untie
from meetpass_engine.live.loading import KeptOut, load, overlong_waits
from meetpass_engine.live.relaxations import Relief
from meetpass_engine.live.repair import bar, make_way, repair
from meetpass_engine.live.survey import Survey, survey
from meetpass_engine.plan.causes import blocked_warning
from meetpass_engine.plan.store import Store
from meetpass_engine.railway.timetable import DAY_S, RunKey
from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.translate.possessions import UNFORESEEN_S


class Phases(defaultdict[str, float]):
    """Seconds spent, by phase."""

    def __init__(self) -> None:
        super().__init__(float)

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self[phase] += time.perf_counter() - began


class Draft(NamedTuple):
    """What a replan has decided besides the routes and orders, which are in its store."""

    survey: Survey
    kept_out: KeptOut
    delays_in_old_order: Records
    """The store's added delays once the news had been carried through the published orders."""


def catch_up(context: Context, store: Store, phases: Phases) -> Draft:
    """Brings a store up to date with the news, and finds the quick answer."""
    with phases.timing("survey"):
        found = survey(context)
    with phases.timing("load"):
        store.advance(context.setting)
        for key, planned in found.idle.items():
            store.retire(key, planned.releases if planned else ())
        kept_out = load(context, store, found.moving)
    kept_out |= make_lawful(context, store, phases, rescue=True)
    in_old_order = store.added_delays()
    with phases.timing("greedy"):
        if not context.options.keep_order and quick.focus(store, found.concerned):
            quick.search(store, found, context.options.tuning)
    kept_out |= steady(
        context, store, phases, DAY_S if context.options.keep_order else context.options.min_gain_s
    )
    return Draft(found, kept_out, in_old_order)


def follow(
    context: Context,
    store: Store,
    draft: Draft,
    routes: Mapping[RunKey, Records],
    phases: Phases,
    min_gain_s: int | None,
) -> Draft:
    """Gives some trains of a draft other routes and turns, and repairs the plan around them."""
    store.reroute(routes, keep_times=store.goal.costs_stays)
    kept_out = draft.kept_out | make_lawful(context, store, phases, rescue=False)
    return draft._replace(kept_out=kept_out | steady(context, store, phases, min_gain_s))


def steady(context: Context, store: Store, phases: Phases, min_gain_s: int | None) -> KeptOut:
    """Undoes the changes that gain too little, unless `min_gain_s` is None, and drops what then lapses."""
    kept_out: KeptOut = {}
    while True:
        if min_gain_s is not None:
            with phases.timing("steady"):
                quick.undo_small_gains(store, bar(context, min_gain_s))
        relief = overlong_waits(context, store, blocked_only=False)
        if not (relief or _doomed(context, store)):
            return kept_out
        kept_out |= _relieve(context, store, relief) | make_lawful(context, store, phases, rescue=False)


def make_lawful(context: Context, store: Store, phases: Phases, *, rescue: bool) -> KeptOut:
    """Gives every train of a store a lawful route, and relaxes or keeps out whatever that takes."""
    kept_out: KeptOut = {}
    knot: set[RunKey] = set()
    while True:
        with phases.timing("repair"):
            stuck = repair(context, store, rescue=rescue and not knot)
        if stuck:
            # Trains that stick again around a knot that was solved belong to it. At worst, all do.
            knot = set(store.models) if knot.issuperset(stuck) else knot.union(stuck)
            with phases.timing("fallback"):
                outcome = untie(context, store, sorted(knot))
            if isinstance(outcome, Solved):
                make_way(store, outcome.routes)
                continue
            knot = set()
            if isinstance(outcome, Hopeless):
                warning = f"{outcome.key.train} has no permitted way through"
                kept_out[outcome.key] = store.models[outcome.key].state, warning
                store.retire(outcome.key)
            else:
                kept_out |= _relieve(context, store, outcome.relief)
        elif relief := overlong_waits(context, store, blocked_only=True):
            knot = set()
            kept_out |= _relieve(context, store, relief)
        elif doomed := _doomed(context, store):
            knot = set()
            for key in doomed:
                kept_out[key] = store.models[key].state, blocked_warning(context.setting, store.models[key])
                store.retire(key)
        else:
            return kept_out


def _doomed(context: Context, store: Store) -> list[RunKey]:
    """The trains that have not started and could not finish. Each would fill a track for good."""
    return [
        key for key in store.ending_after(context.now + UNFORESEEN_S) if not store.models[key].state.started
    ]


def _relieve(context: Context, store: Store, relief: Relief) -> KeptOut:
    models = (store.models[key] for key in sorted(relief) if key in store.models)
    return load(context, store, {one.key: (one.state, one.terms.relaxed(relief[one.key])) for one in models})
