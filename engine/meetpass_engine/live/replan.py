"""The outline of a replan: survey, load, repair, search, steady, view."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from meetpass_engine.live import quick
from meetpass_engine.live.context import Context
from meetpass_engine.live.knots import Hopeless, Solved, untie
from meetpass_engine.live.loading import KeptOut, broken_sharing, load, overlong_waits
from meetpass_engine.live.relaxations import Relief
from meetpass_engine.live.repair import bar, make_way, repair
from meetpass_engine.live.survey import Survey, survey
from meetpass_engine.plan.causes import blocked_warning
from meetpass_engine.plan.store import Store
from meetpass_engine.railway.timetable import DAY_S, RunKey
from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.translate.forecast import is_blocked
from meetpass_engine.translate.possessions import UNFORESEEN_S, far_off
from meetpass_engine.translate.state import Standstill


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
        while relief := broken_sharing(store, store.edited):
            kept_out |= _relieve(context, store, relief)
        with phases.timing("repair"):
            stuck = repair(context, store, rescue=rescue and not knot)
        if stuck:
            # Trains that stick again around a knot that was solved belong to it. At worst, all do.
            is_exhausted = knot == store.models.keys()
            knot = set(store.models) if knot.issuperset(stuck) else knot.union(stuck)
            with phases.timing("fallback"):
                outcome = untie(context, store, sorted(knot), must_relax=is_exhausted)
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
            kept_out |= _keep_back(context, store, doomed)
        else:
            return kept_out


def _doomed(context: Context, store: Store) -> list[RunKey]:
    """The trains that have not started and could not finish. Each would fill a track for good."""
    endless = (store.models[key] for key in store.ending_after(context.now + UNFORESEEN_S))
    return [
        model.key
        for model in endless
        if not (model.state.started or model.state.standstill)
        and is_blocked(model, store.route(model.key), context.now)
    ]


def _keep_back(context: Context, store: Store, keys: Collection[RunKey]) -> KeptOut:
    """Takes some trains out. One whose unit is still to come in stays, since that unit holds a track."""
    kept_out: KeptOut = {}
    models = [store.models[key] for key in keys]
    for model, warning in [(model, blocked_warning(store, context.setting, model)) for model in models]:
        state, terms = model.state, model.terms
        at_start = (one for one in terms.sharing if one.place_of(model.key) == state.first)
        if any(other not in keys for one in at_start for other, _ in one.places):
            state = state.standing(Standstill("blocked", warning), far_off(context.now))
            kept_out |= load(context, store, {model.key: (state, terms)})
        else:
            kept_out[model.key] = state, warning
            store.retire(model.key)
    return kept_out


def _relieve(context: Context, store: Store, relief: Relief) -> KeptOut:
    models = (store.models[key] for key in sorted(relief) if key in store.models)
    return load(context, store, {one.key: (one.state, one.terms.relaxed(relief[one.key])) for one in models})
