"""The local search: take out a few trains that hold each other up, and put them back."""

import math

from meetpass_engine.search.kernels.basics import close_edit, random_below, random_share, start_of
from meetpass_engine.search.kernels.costs import book_cost, keep_if_best, train_energy
from meetpass_engine.search.kernels.editing import hold_back, insert, remove
from meetpass_engine.search.kernels.jit import entry, inline, kernel
from meetpass_engine.search.kernels.layout import (
    DAWN,
    DUSK,
    FOREVER,
    NONE,
    SECOND,
    TICK_BITS,
    TICKS,
    Record,
    Records,
)
from meetpass_engine.search.kernels.timing import settle
from meetpass_engine.search.kernels.workspace import Workspace

_VISITS = 12


@inline
def _pick_train(w: Workspace, candidates: Records) -> int:
    """Any train, or one by how much it loses to the others."""
    state = w.state[0]
    chosen: int = candidates[random_below(state, len(candidates))]
    if random_share(state) < w.tuning[16]:
        total = 0.0
        for number in candidates:
            total += w.trains[number].urgency
        left = total * random_share(state)
        for number in candidates:
            left -= w.trains[number].urgency
            if left < 0:
                chosen = number
                break
    return chosen


@inline
def _wait_for(w: Workspace, operation: Record) -> int:
    previous = w.operations[operation.previous]
    wait: int = (operation.time & ~TICKS) - max(operation.earliest, previous.time + previous.duration)
    return wait


@inline
def _cause(w: Workspace, index: int) -> int:
    """Where the train that holds up an operation last waited itself; failing that, where it holds it up."""
    blocker = _neighbour(w, index, False)
    if blocker == NONE:
        return index
    index = blocker
    while index != DAWN and _wait_for(w, w.operations[index]) <= 0:
        index = w.operations[index].previous
    return blocker if index == DAWN else index


@kernel
def _pick_operation(w: Workspace, train: Record, by_wait: bool) -> int:
    """An operation on the train's route: any, or one that it waits for, by the length of the wait."""
    chosen: int = train.entry
    total, index = 0.0, train.entry
    while index != DUSK:
        operation = w.operations[index]
        if operation.end_use > operation.first_use:
            wait = _wait_for(w, operation)
            weight = math.sqrt(wait / SECOND) if by_wait and wait > 0 else 0.01
            total += weight
            if random_share(w.state[0]) * total < weight:
                chosen = index
        index = operation.next
    return chosen


@kernel
def _neighbour(w: Workspace, index: int, forwards: bool) -> int:
    """The operation of another train that is nearest before or after this one on a resource, or `NONE`."""
    operation = w.operations[index]
    found, nearest = NONE, 0
    for position in range(operation.first_use, operation.end_use):
        other = w.uses[position]
        while other.train == operation.train:
            other = w.uses[other.next if forwards else other.previous]
        distance = abs(start_of(w, other) - operation.time)
        if other.train != NONE and (found == NONE or distance < nearest):
            found, nearest = other.operation, distance
    return found


@kernel
def _nearest_rival(w: Workspace, train: Record, around: int, size: int) -> int:
    """An operation of a train outside the group that comes close to this train, near a time."""
    state = w.state[0]
    found, best, index = NONE, math.inf, train.entry
    while index != DUSK:
        operation = w.operations[index]
        for position in range(operation.first_use, operation.end_use):
            use = w.uses[position]
            for side in range(2):
                other = w.uses[use.next if side else use.previous]
                if other.train == NONE or _in_group(w, other.train, size):
                    continue
                if side:
                    gap = start_of(w, other) - w.operations[operation.next].time
                else:
                    gap = operation.time - w.operations[w.operations[other.operation].next].time
                apart = (
                    max(0, gap - use.reach) + w.tuning[5] * abs(operation.time - around) + state.usual // 2
                )
                if w.trains[other.train].noise_round != state.moves:
                    w.trains[other.train].noise_round = state.moves
                    w.trains[other.train].noise = random_share(state) ** 2
                apart *= w.trains[other.train].noise
                if apart < best:
                    found, best = other.operation, apart
        index = operation.next
    return found


@inline
def _in_group(w: Workspace, number: int, size: int) -> bool:
    found = False
    for position in range(size):
        found |= w.group[position] == number
    return found


@kernel
def _pick_group(w: Workspace, candidates: Records) -> tuple[int, int]:
    """Fill `group` with trains that are in each other's way. Gives their number and the time it happens."""
    state = w.state[0]
    index = _pick_operation(w, w.trains[_pick_train(w, candidates)], random_share(state) < w.tuning[11])
    while random_share(state) < w.tuning[17]:
        index = _cause(w, index)
    w.group[0], around = w.operations[index].train, w.operations[index].time
    size, wanted = 1, 1
    while wanted < len(w.group) and random_share(state) < w.tuning[0]:
        wanted += 1
    if random_share(state) < w.tuning[15]:
        other = _neighbour(w, index, False)
        if other != NONE:
            size += wanted > 1
            w.group[size - 1], around = w.operations[other].train, w.operations[other].time
    for _ in range(wanted - size):
        other = _nearest_rival(w, w.trains[w.group[random_below(state, size)]], around, size)
        if other != NONE:
            w.group[size] = w.operations[other].train
            size += 1
    return size, around


@inline
def _last_kept(w: Workspace, train: Record, time: int) -> int:
    """The operation after which a train's route is cut: the last before `time` in which it may wait."""
    last: int = train.entry if train.standing else DAWN
    index = train.entry
    while index != train.exit and w.operations[index].time < time:
        if not w.operations[index].limited:
            last = index
        index = w.operations[index].next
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
def cut_back(w: Workspace, numbers: Records, time: int) -> bool:
    """Take out these trains' routes from a time on. False, with nothing changed, if that cannot be."""
    w.state[0].max_visits = _VISITS
    for number in numbers:
        remove(w, w.trains[number], _last_kept(w, w.trains[number], time), DUSK)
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
def _stays_within(w: Workspace, start: int, end: int) -> bool:
    """Whether all that the edit has changed lies in a span of time, before and after."""
    if start == -FOREVER and end == FOREVER:
        return True
    for position in range(w.state[0].saved_operations):
        saved = w.saved_operations[position]
        operation = w.operations[saved.operation]
        if saved.placed != operation.placed or (
            operation.placed and saved.time >> TICK_BITS != operation.time >> TICK_BITS
        ):
            if saved.placed and not start <= saved.time < end:
                return False
            if operation.placed and not start <= operation.time < end:
                return False
    return True


@kernel
def _try_move(w: Workspace, candidates: Records, start: int, end: int, allowed: float) -> float:
    """Make one move, and give by how much it raises the energy; infinity if that is above `allowed`."""
    state = w.state[0]
    size, around = _pick_group(w, candidates)
    cut = around - int(-math.log(random_share(state)) * w.tuning[1] * state.usual)
    rejoin = around + int((0.3 - math.log(random_share(state))) * w.tuning[13] * state.usual)
    if not start <= around < end:
        return math.inf
    if random_share(state) < w.tuning[2]:
        cut, rejoin = -FOREVER, FOREVER
    if random_share(state) >= w.tuning[12]:
        rejoin = FOREVER
    cut, rejoin = max(cut, start), min(rejoin, end)
    for position in range(size):
        train = w.trains[w.group[position]]
        last = _last_kept(w, train, cut)
        remove(w, train, last, _rejoin_at(w, train, last, rejoin))
    if not settle(w):
        return math.inf
    seed_first = random_share(state) < w.tuning[14]
    for left in range(size, 0, -1):
        position = 0 if seed_first and left == size else random_below(state, left)
        train = w.trains[w.group[position]]
        w.group[position] = w.group[left - 1]
        state.max_push = int(w.tuning[3] * state.usual * random_share(state))
        state.look_back = int(w.tuning[9] * state.usual * random_share(state))
        state.push_price = w.tuning[6] * math.exp(w.tuning[4] * (2 * random_share(state) - 1))
        state.push_toll = w.tuning[7] * random_share(state) ** 2
        budget = allowed + _gain(w)
        if budget < 0 or not insert(w, train, (budget + state.unit) * w.tuning[8] + train.least_energy):
            return math.inf
    rise = 0.0
    for position in range(state.touched):
        train = w.trains[w.touched[position]]
        if train.has_stay_cost:
            hold_back(w, train, False)
        rise += train_energy(w, train) - train.energy
    return rise if rise <= allowed and _stays_within(w, start, end) else math.inf


@entry
def anneal(
    w: Workspace, candidates: Records, start: int, end: int, temperature: float, moves: int, effort: int
) -> int:
    """Make moves around the candidate trains until either count is spent. Gives the number made."""
    state = w.state[0]
    state.shuffle, state.thorough, state.max_visits = temperature > 0, False, _VISITS
    until = state.effort + effort
    for made in range(moves):
        if state.effort >= until:
            return made
        state.moves += 1
        state.effort += 20
        allowed = -temperature * math.log(random_share(state)) if temperature > 0 else -state.haste
        rise = _try_move(w, candidates, start, end, allowed)
        if rise < math.inf:
            state.accepted += rise != 0
            for position in range(state.touched):
                book_cost(w, w.trains[w.touched[position]])
        close_edit(w, rise == math.inf)
        if rise < 0 or (state.is_maximum and rise < math.inf):
            keep_if_best(w)
    return moves
