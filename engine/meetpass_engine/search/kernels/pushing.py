"""Prices the pushes of a path: what each pushed train is expected to lose, paid once for each train."""

import math

from meetpass_engine.search.kernels.basics import (
    end_of,
    release_between,
    start_of,
)
from meetpass_engine.search.kernels.costs import (
    find_slack,
)
from meetpass_engine.search.kernels.jit import inline, kernel
from meetpass_engine.search.kernels.layout import (
    DUSK,
    NONE,
    SECOND,
    TICKS,
    Record,
)
from meetpass_engine.search.kernels.workspace import Workspace

_PUSHES_PRICED = 4
"""How many uses in a row on one resource a push is followed through."""
_CHARGES_RECALLED = 8
_RISKY_LINK = 1e15
"""The energy of pushing a linked train in a way that might deadlock: a last resort."""


@inline
def _last_charge(w: Workspace, index: int, train: int) -> int:
    for _ in range(_CHARGES_RECALLED):
        if index == NONE or w.charges[index].train == train:
            return index
        index = w.charges[index].previous
    return NONE


@inline
def after_pushed(w: Workspace, label: Record, use: Record, other: Record) -> None:
    """A train that the path has pushed comes later than the plan says, should the path then wait for it."""
    index = _last_charge(w, label.charge, other.train)
    if index != NONE and other.operation >= w.charges[index].operation:
        ending = other.operation if other.momentary else w.operations[other.operation].next
        end = w.charges[index].exit - w.operations[ending].remaining
        if ending != w.trains[other.train].ghost:
            label.time = max(label.time, end + release_between(other, use))


@kernel
def _charge(w: Workspace, label: Record, pushed: int, time: int) -> None:
    """Make a label pay for pushing another train's operation to `time`, less what it has paid that train."""
    state, operation = w.state[0], w.operations[pushed]
    train = w.trains[operation.train]
    if not train.slack_known:
        find_slack(w, train)
    if time > operation.limit:
        label.energy = math.inf
        return
    pushed_s, lost_s = (time - operation.time) / SECOND, max(0, time - (operation.free & ~TICKS)) / SECOND
    amount = state.push_price * operation.slope * (lost_s + state.push_toll * pushed_s)
    amount += 2 * state.haste * pushed_s
    index = _last_charge(w, label.charge, operation.train)
    paid = 0.0 if index == NONE else w.charges[index].amount
    if amount > paid:
        label.energy += amount - paid
        if state.charges < len(w.charges):
            charge = w.charges[state.charges]
            charge.amount, charge.train, charge.previous = amount, operation.train, label.charge
            charge.operation, charge.exit = pushed, time + operation.remaining
            label.charge = state.charges
            state.charges += 1


@inline
def _push(w: Workspace, label: Record, blocker: int, time: int) -> None:
    """Make a label pay for pushing a use to `time`, and for the uses that this pushes in turn."""
    use = w.uses[blocker]
    for _ in range(_PUSHES_PRICED):
        operation = w.operations[use.operation]
        if time <= operation.time:
            break
        _charge(w, label, use.operation, time)
        end = time if use.momentary else max(end_of(w, use) & ~TICKS, time + operation.duration)
        following = w.uses[use.next]
        if following.train == NONE:
            break
        if following.train != use.train:
            end += release_between(use, following)
        use, time = following, end


@kernel
def _put_off_exit(w: Workspace, label: Record, leaving: Record, time: int) -> None:
    """Make a label pay for the trains that wait for what another holds until it leaves the railway."""
    held = w.operations[leaving.previous]
    for index in range(held.first_use, held.end_use):
        use = w.uses[index]
        following = w.uses[use.next]
        if following.train != NONE and not use.momentary:
            _push(w, label, use.next, (time & ~TICKS) + release_between(use, following))
            if start_of(w, following) <= label.behind:
                label.energy += _RISKY_LINK


@inline
def push_linked(w: Workspace, label: Record, operation: Record) -> None:
    for position in range(operation.first_link, operation.end_link):
        link = w.links[position]
        other = w.operations[link.other]
        if other.placed and not link.incoming:
            time = (label.time & ~TICKS) + link.lag
            label.latest = min(label.latest, max(label.time, other.time - link.lag) | TICKS)
            if time > other.time:
                _charge(w, label, link.other, time)
                if other.next == DUSK:
                    _put_off_exit(w, label, other, time)
                elif other.time <= label.behind:
                    label.energy += _RISKY_LINK


@inline
def pass_points(w: Workspace, label: Record, operation: Record) -> None:
    """Pay for pushes on the operation's momentary uses."""
    for index in range(operation.first_use, operation.end_use):
        use = w.uses[index]
        if use.momentary:
            blocker = w.uses[use.hint].next
            following = w.uses[blocker]
            if following.train != NONE:
                release = release_between(use, following)
                until = (start_of(w, following) - release) | TICKS
                if not w.state[0].thorough:
                    label.latest = min(label.latest, max(label.time | TICKS, until))
                if label.time - until > w.state[0].max_push:
                    label.energy = math.inf
                elif label.time > until:
                    _push(w, label, blocker, (label.time & ~TICKS) + release)


@inline
def push_blocker(w: Workspace, label: Record, held: Record, end: int) -> None:
    """Make a label pay for ending the operation of `held`, itself or its parent, at `end`."""
    if end > held.free_until:
        over = (end | TICKS) - held.free_until
        _push(w, label, held.blocker, (start_of(w, w.uses[held.blocker]) & ~TICKS) + over)
