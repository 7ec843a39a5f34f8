"""Repair: makes a store's plan whole and lawful again, and changes as few routes and turns as it can.

News is first carried through the published orders. Only a train whose turns have become impossible is taken
out, and given a new path by the look-ahead heuristic.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from meetpass_engine.live.context import Context
from meetpass_engine.plan.store import Store
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.kernels import building, steadying
from meetpass_engine.search.kernels.layout import BAR, FOREVER, TICK_BITS, TICKS, Records
from meetpass_engine.translate.possessions import UNFORESEEN_S

_TRIES = 3
"""A train that finds no path goes first, then among thawed trains. After that, it is stuck."""


def bar(context: Context, min_gain_s: int) -> Records:
    """What a change has to clear.

    A decision is frozen while it is due within `freeze_s`. It thaws once it has slipped to beyond twice that:
    a train that is an hour late keeps no claim to go first.
    """
    freeze_s, present = context.options.freeze_s, context.step.present
    due_by, thaws_after = ((present + n * freeze_s) << TICK_BITS | TICKS for n in (1, 2))
    gains = *context.setting.goal.least_gains(min_gain_s), max(1, min_gain_s)
    return np.array([(*gains, due_by if freeze_s else -FOREVER, thaws_after)], BAR)


def freeze(context: Context, store: Store) -> None:
    """Marks what the search may not change, in a store that has been propagated."""
    steadying.freeze(store.workspace, bar(context, 0))


def propagate(store: Store) -> None:
    """Retimes a store, and takes out each train whose turns allow no times."""
    withdrawn = set()
    while key := store.propagate():
        if key in withdrawn:
            raise AssertionError(f"{key.train} has no lawful times even without a route")
        withdrawn.add(key)
        store.withdraw([key], thaw=True)


def repair(context: Context, store: Store, *, rescue: bool) -> list[RunKey]:
    """Gives every train a route. Where the heuristic cannot, it names the trains that are stuck.

    With `rescue`, the trains that the published orders put behind an endless closure get new paths too.
    """
    propagate(store)
    freeze(context, store)
    if rescue and (trapped := store.ending_after(context.now + UNFORESEEN_S, newly=True)):
        store.withdraw(trapped, thaw=False)
        propagate(store)
    return complete(store, in_start_order(store, store.unrouted), may_thaw=True)


def complete(store: Store, order: Sequence[RunKey], *, may_thaw: bool) -> list[RunKey]:
    """Gives some trains their best paths in turn, or names those that are stuck.

    One that finds no path is moved to the front, with the trains that were in its way behind it.
    """
    failures = Counter[RunKey]()
    while failed := _insert(store, order):
        failures[failed] += 1
        in_the_way = store.obstacles(failed)
        if failures[failed] == _TRIES:
            return sorted({*failures, *in_the_way})
        placed = order[: order.index(failed)]
        again = {failed, *in_the_way, *filter(failures.__contains__, placed)}
        store.withdraw(again, thaw=may_thaw and failures[failed] > 1)
        if may_thaw:
            propagate(store)
        elif store.propagate():
            return [failed]
        waiting = dict.fromkeys(order[len(placed) :])
        order = [failed, *in_start_order(store, set(store.unrouted) - waiting.keys())]
        order += (key for key in waiting if key != failed)
    return []


def make_way(store: Store, routes: Mapping[RunKey, Records]) -> None:
    """Lays some trains' routes, and takes out every other train that would go before one of them."""
    store.reroute(routes, keep_times=True)
    store.withdraw(sorted(set(store.predecessors(routes)) - routes.keys()), thaw=True)


def _insert(store: Store, order: Sequence[RunKey]) -> RunKey | None:
    """Completes these trains' routes in turn, each by its best path. Gives the first that finds none."""
    if not order:
        return None
    with store.confined() as workspace:
        placed = building.place(workspace, np.array(list(map(store.number, order)), np.int64), True)
    return order[placed] if placed < len(order) else None


def in_start_order(store: Store, keys: Iterable[RunKey]) -> list[RunKey]:
    """Trains on the line first, and then the others as they can start."""

    def start(key: RunKey) -> tuple[bool, int, RunKey]:
        state = store.models[key].state
        return not state.started, state.unimpeded[state.events[0]], key

    return sorted(keys, key=start)
