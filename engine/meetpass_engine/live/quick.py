"""The quick answer's search: a short one, which goes where the news has made trains wait."""

from collections.abc import Iterable, Sequence

import numpy as np

from meetpass_engine.live.repair import complete
from meetpass_engine.live.survey import Survey
from meetpass_engine.live.tuning import Tuning
from meetpass_engine.plan.store import Store
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.kernels import building, moves, propagating, steadying
from meetpass_engine.search.kernels.layout import SECOND, Records

_ROUNDS = 6


def focus(store: Store, concerned: Iterable[RunKey]) -> list[RunKey]:
    """Points the search at the trains that could gain: those `concerned`, and those whose cost has moved."""
    w = store.workspace
    steadying.unmark_unchanged(w)
    named = np.zeros(len(w.trains), np.bool_)
    named[[store.number(key) for key in concerned if key in store.models]] = True
    return store.named(w.focus[: steadying.set_focus(w, named)].tolist())


def search(store: Store, found: Survey, tuning: Tuning) -> None:
    """Improves a whole plan around the trains in focus. It never ends in a worse one.

    The look-ahead heuristic plans those trains anew, in one order or several. Local search mends the best.
    The effort follows the size of the news, and not the number of trains that it has pushed.
    """
    book(store, forget_best=True)
    w, tried = store.workspace, []
    reached = (key for key in {*store.changed, *found.concerned} if key in store.models)
    hit = [
        key
        for key in reached
        if found.hits(store.models[key])
        and (key in found.concerned or steadying.cost_has_moved(w, store.number(key)))
    ]
    allowed = _effort(store, hit, tuning) * len(hit)
    until = store.effort + allowed
    if 0 < tuning.knock_on_ratio * allowed < _effort(store, focus(store, found.concerned), tuning):
        _look_ahead(store, _in_turn(store, hit, 0))
    for head_start_s in tuning.head_starts_s:
        order = _in_turn(store, focus(store, found.concerned), head_start_s)
        if order and order not in tried:
            tried.append(order)
            _look_ahead(store, order)
        if store.effort > until:
            break
    if keys := focus(store, found.concerned):
        left = min(max(0, until - store.effort), _effort(store, keys, tuning))
        _anneal(store, min(tuning.most_effort, tuning.least_effort + left), tuning.heat)


def _effort(store: Store, keys: Iterable[RunKey], tuning: Tuning) -> int:
    return tuning.effort_per_step * sum(store.models[key].route_length for key in keys)


def _in_turn(store: Store, keys: Iterable[RunKey], head_start_s: float) -> list[RunKey]:
    """Trains in the order in which the news reaches them."""
    w = store.workspace
    return sorted(keys, key=lambda key: (steadying.turn_of(w, store.number(key), float(head_start_s)), key))


def _look_ahead(store: Store, order: Sequence[RunKey]) -> None:
    """Takes some trains out and puts them back one at a time, unless that makes the plan no better."""
    store.withdraw(order, thaw=False)
    if store.propagate() or complete(store, order, may_thaw=False) or not book(store):
        restore_best(store)


def _anneal(store: Store, effort: int, heat: float) -> None:
    """Cools in a few rounds. Most moves leave a maximum as it is, so one is steered by caps below it."""
    reached = store.cost[0]
    with store.confined() as w:
        temperature = heat * int(w.state[0]["usual"]) / SECOND if store.goal.is_delay_sum else 0.0
        for left in reversed(range(_ROUNDS)):
            if store.goal.is_maximum:
                building.set_cap(w, reached * (2 * _ROUNDS - left) // (2 * _ROUNDS))
            moves.anneal(w, temperature * (left / _ROUNDS) ** 2, effort, effort // _ROUNDS)
        if store.goal.is_maximum:
            building.set_cap(w, 0)
    book(store)
    restore_best(store)


def book(store: Store, *, forget_best: bool = False) -> bool:
    """Costs a whole plan, and says whether it is the best since the best was last forgotten."""
    with store.confined() as w:
        return propagating.book_changed(w, forget_best)


def restore_best(store: Store) -> None:
    """Goes back to the best plan. Where waits are limited, its earliest times may take too long to find."""
    for keep_times in (store.goal.costs_stays, True):
        propagating.restore_best(store.workspace, keep_times)
        if store.propagate() is None:
            book(store, forget_best=True)
            return
    raise AssertionError("a valid plan could not be laid again")


def undo_small_gains(store: Store, bar: Records) -> None:
    """Undoes each change from the published plan that does not clear a bar, until none is left."""
    book(store, forget_best=True)
    while True:
        steadying.unmark_unchanged(store.workspace)
        if not steadying.undo_small_gains(store.workspace, bar):
            return
