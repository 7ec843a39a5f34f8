"""The local search: take out a few trains that hold each other up, and put them back."""

import math

from meetpass_engine.search.kernels.basics import (
    add_to_focus,
    close_edit,
    random_below,
    random_share,
)
from meetpass_engine.search.kernels.choosing import pick_group
from meetpass_engine.search.kernels.costs import (
    book_cost,
    keep_if_best,
    train_energy,
)
from meetpass_engine.search.kernels.editing import hold_back, insert, remove
from meetpass_engine.search.kernels.jit import entry, inline, kernel
from meetpass_engine.search.kernels.layout import (
    DAWN,
    DUSK,
    FOREVER,
    Numbers,
    Record,
)
from meetpass_engine.search.kernels.timing import settle
from meetpass_engine.search.kernels.workspace import Workspace

# The chance of each choice.
_WHOLE_ROUTES = 0.33
_REJOINING = 0.8
_SEED_FIRST = 0.6

# In usual operations.
_MEAN_BEFORE = 10.0
_LEAST_AFTER = 1.5
_MEAN_AFTER = 5.0
_MAX_PUSH = 20.0
_MAX_LOOK_BACK = 4.0

_PUSH_PRICE = 1.9
_PRICE_SPREAD = 1.3
"""The price varies by up to e to this power, either way."""
_MAX_TOLL = 0.5
_BUDGET_MARGIN = 2.0
"""A path's energy is an estimate, so one that seems this much too dear is still tried."""
_VISITS = 12
_EFFORT_OF_CHOOSING = 20


@inline
def last_kept(w: Workspace, train: Record, time: int) -> int:
    """The operation after which a train's route is cut: the last before `time` in which it may wait.

    What is frozen is kept in any case, up to the next operation in which the train may wait.
    """
    last: int = train.entry if train.standing else DAWN
    index, must_keep = train.entry, False
    while index != train.exit and index != train.ghost:
        operation = w.operations[index]
        must_keep = operation.frozen or (must_keep and w.operations[operation.previous].limited)
        if not (must_keep or operation.time < time):
            break
        if not operation.limited:
            last = index
        index = operation.next
    return last


@inline
def _rejoin_at(w: Workspace, train: Record, last: int, time: int) -> int:
    """The first operation after `time` from which the route is kept, or `DUSK`."""
    if last == DAWN or train.has_stay_cost:
        return DUSK
    index: int = w.operations[w.operations[last].next].next
    while index != DUSK and index != train.exit:
        operation = w.operations[index]
        if operation.time > time and not (operation.limited or operation.is_choice):
            return index
        index = operation.next
    return DUSK


@entry
def cut_back(w: Workspace, numbers: Numbers, time: int) -> bool:
    """Take out these trains' routes from a time on. False, with nothing changed, if that cannot be."""
    w.state[0].max_visits = _VISITS
    for number in numbers:
        remove(w, w.trains[number], last_kept(w, w.trains[number], time), DUSK)
    possible = settle(w)
    close_edit(w, not possible)
    return possible


@kernel
def _gain(w: Workspace) -> float:
    """By how much the edit has lowered the energy, if the trains still out were to lose nothing more."""
    gain = 0.0
    for position in range(w.state[0].touched):
        train = w.trains[w.touched[position]]
        gain += train.energy
        if w.operations[train.exit].placed and not w.operations[train.ghost].placed:
            gain -= train_energy(w, train) if not train.has_stay_cost else 0.0
        else:
            gain -= train.least_energy
    return gain


@inline
def _pick_window(state: Record, around: int) -> tuple[int, int]:
    """The times between which the group's routes are taken out."""
    if random_share(state) < _WHOLE_ROUTES:
        return -FOREVER, FOREVER
    before = -math.log(random_share(state)) * _MEAN_BEFORE
    later = _LEAST_AFTER - math.log(random_share(state)) * _MEAN_AFTER
    rejoins = random_share(state) < _REJOINING
    return around - int(before * state.usual), around + int(later * state.usual) if rejoins else FOREVER


@inline
def _pick_prices(state: Record) -> None:
    """A push's true cost is not known, so each insertion guesses differently."""
    state.max_push = int(_MAX_PUSH * state.usual * random_share(state))
    state.look_back = int(_MAX_LOOK_BACK * state.usual * random_share(state))
    state.push_price = _PUSH_PRICE * math.exp(_PRICE_SPREAD * (2 * random_share(state) - 1))
    state.push_toll = _MAX_TOLL * random_share(state) ** 2


@kernel
def _try_move(w: Workspace, allowed: float) -> float:
    """Make one move, and give by how much it raises the energy; infinity if that is above `allowed`."""
    state = w.state[0]
    size, around = pick_group(w)
    cut, rejoin = _pick_window(state, around)
    for position in range(size):
        train = w.trains[w.group[position]]
        last = last_kept(w, train, cut)
        remove(w, train, last, _rejoin_at(w, train, last, rejoin))
    if not settle(w):
        return math.inf
    seed_first = random_share(state) < _SEED_FIRST
    for left in range(size, 0, -1):
        position = 0 if seed_first and left == size else random_below(state, left)
        train = w.trains[w.group[position]]
        w.group[position] = w.group[left - 1]
        _pick_prices(state)
        budget = allowed + _gain(w)
        if budget < 0 or not insert(w, train, (budget + state.unit) * _BUDGET_MARGIN + train.least_energy):
            return math.inf
    rise = 0.0
    for position in range(state.touched):
        train = w.trains[w.touched[position]]
        if train.has_stay_cost:
            hold_back(w, train, False)
        rise += train_energy(w, train) - train.energy
    return rise if rise <= allowed else math.inf


@entry
def anneal(w: Workspace, temperature: float, moves: int, effort: int) -> int:
    """Make moves until either count is spent. Gives the number made."""
    state = w.state[0]
    state.shuffle, state.thorough, state.max_visits = temperature > 0, False, _VISITS
    until = state.effort + effort
    for made in range(moves):
        if state.effort >= until:
            return made
        state.moves += 1
        state.effort += _EFFORT_OF_CHOOSING
        allowed = -temperature * math.log(random_share(state)) if temperature > 0 else -state.haste
        rise = _try_move(w, allowed)
        if rise < math.inf:
            for position in range(state.touched):
                book_cost(w, w.trains[w.touched[position]])
                add_to_focus(w, w.touched[position])
        close_edit(w, rise == math.inf)
        if rise < 0 or (state.is_maximum and rise < math.inf):
            keep_if_best(w)
    return moves
