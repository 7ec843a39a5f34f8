"""The records that kernels work on.

A plan is held as a route for each train and an order on each resource, both as linked lists. Times follow
from those: each operation starts as early as the routes and orders allow.

Times and durations are in ticks, 2^16 to the second, unless a name ends in `_s`. Handing a resource over
within one second takes one tick. So sorting by time gives a valid order of events, and two trains cannot
swap places.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any

TICK_BITS = 16
SECOND = 1 << TICK_BITS
TICKS = SECOND - 1
"""Masks the part of a time that is below one second."""
FOREVER = 1 << 60
ANY_PUSH = 1 << 57
NONE = -1

DAWN = 0
"""The operation before every route, at minus `FOREVER`."""
DUSK = 1
"""The operation after every route, at `FOREVER`."""
FIRST_OPERATION = 2
OPERATION_BITS = 23

_TIME, _INT, _INDEX, _REAL, _FLAG = np.int64, np.int64, np.int32, np.float64, np.bool_


def _record(**fields: type) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


OPERATION = _record(
    # What retiming reads comes first, to share a cache line.
    time=_TIME,
    floor=_TIME,  # bounds on the time, given the gaps between fixed uses that the route was put in
    ceiling=_TIME,
    duration=_TIME,
    previous=_INDEX,
    next=_INDEX,
    first_use=_INDEX,
    end_use=_INDEX,
    train=_INDEX,
    visits=_INDEX,  # how often it was retimed in this edit
    placed=_FLAG,
    queued=_FLAG,
    saved=_FLAG,
    limited=_FLAG,  # has a maximum duration
    linked=_FLAG,
    meets_fixed=_FLAG,  # one of its resources has closed periods or reservations
    has_stay_cost=_FLAG,
    is_choice=_FLAG,  # one of several successors, as a station's tracks are
    # The problem.
    earliest=_TIME,
    latest=_TIME,
    max_duration=_TIME,
    first_successor=_INDEX,
    end_successor=_INDEX,
    first_term=_INDEX,
    end_term=_INDEX,
    first_link=_INDEX,
    end_link=_INDEX,
    # The path search: the train's own cost from here on is at least `rate` a second after `due_s`.
    last_label=_INDEX,
    rate=_REAL,
    due_s=_REAL,
    remaining=_TIME,  # the least time to the exit
    arrival=_TIME,  # the earliest exit that later bounds allow
    # What a push costs its train: nothing until `free`, then `slope` a second. It cannot pass `limit`.
    free=_TIME,
    limit=_TIME,
    slope=_REAL,
    kept=_TIME,  # its time in the best plan, or `FOREVER` where that has another route
)

USE = _record(
    operation=_INDEX,
    train=_INDEX,  # `NONE` in the head and the tail of a resource's order
    previous=_INDEX,  # `NONE` while it is in no order
    next=_INDEX,
    release=_TIME,
    opposing_release=_TIME,
    reach=_TIME,  # the longest release time on its resource
    direction=_INT,
    resource=_INDEX,
    hint=_INDEX,  # where the last search of the order ended
    momentary=_FLAG,
    saved=_FLAG,
)

RESOURCE = _record(head=_INDEX, tail=_INDEX, first_fixed=_INDEX, end_fixed=_INDEX)

FIXED = _record(  # a closed period or a reservation, sorted by resource and start
    start=_TIME,
    end=_TIME,
    release=_TIME,
    opposing_release=_TIME,
    clear=_TIME,  # by this time it and all before it have released the resource
    direction=_INT,
    resource=_INDEX,
    closed=_FLAG,
)

LINK = _record(lag=_TIME, other=_INDEX, incoming=_FLAG)

TERM = _record(
    threshold_s=_INT,
    allowance_s=_INT,
    per_second=_INT,
    fixed=_INT,
    weight=_REAL,  # of its objective in the energy
    operation=_INDEX,
    rank=_INDEX,
    stay=_FLAG,
    capped=_FLAG,  # part of a maximum: only what exceeds the cap counts as energy
)

TRAIN = _record(
    entry=_INDEX,
    exit=_INDEX,
    ghost=_INDEX,  # an operation without resources that stands in for the removed part of its route
    first_term=_INDEX,
    end_term=_INDEX,
    standing=_FLAG,  # already on the line: its entry holds resources at a fixed time
    has_stay_cost=_FLAG,
    touched=_FLAG,  # by this edit
    slack_known=_FLAG,
    unkept=_FLAG,  # changed since the best plan was kept
    first=_INT,  # its cost under each objective
    second=_INT,
    third=_INT,
    energy=_REAL,  # the three as one number
    least_energy=_REAL,  # alone on the railway
    rejoin_floor=_TIME,  # of the operation after the ghost, while that is pinned to its time
    urgency=_REAL,  # grows with its energy above that
    noise=_REAL,  # scales its distance from a move's group
    noise_round=_INT,  # the move for which that was drawn
)

LABEL = _record(  # one way to reach an operation, in one gap of its resources' orders
    time=_TIME,
    latest=_TIME,  # the start can be put off until then, if a maximum duration calls for it
    slide=_TIME,  # the start can be put off by so much without a longer costed stay before it
    behind=_TIME,  # the latest event of another train that the path comes after
    cursor=_TIME,  # it follows the uses that start by this time, and precedes the rest
    ahead=_TIME,  # the first start among the held resources' next uses
    free_until=_TIME,  # leaving later pushes `blocker`
    floor=_TIME,
    enter_by=_TIME,
    leave_by=_TIME,
    next_cursor=_TIME,  # where the operation's next gap is to be sought
    next_time=_TIME,
    energy=_REAL,
    operation=_INDEX,
    parent=_INDEX,
    depth=_INDEX,
    rival=_INDEX,  # the label before it at the same operation
    blocker=_INDEX,
    charge=_INDEX,
    dominated=_FLAG,
)

CHARGE = _record(  # a push on a train, and what the path has paid for it
    amount=_REAL,
    exit=_TIME,  # the earliest that the train can then leave the railway
    train=_INDEX,
    operation=_INDEX,
    previous=_INDEX,
)
OPEN_LABEL = _record(estimate=_REAL, tie=_INDEX, label=_INDEX)

SAVED_OPERATION = _record(
    time=_TIME, floor=_TIME, ceiling=_TIME, operation=_INDEX, previous=_INDEX, next=_INDEX, placed=_FLAG
)
SAVED_USE = _record(use=_INDEX, previous=_INDEX, next=_INDEX)

STATE = _record(
    random=_INT,
    usual=_TIME,  # how long an operation usually keeps a resource from others
    moves=_INT,
    effort=_INT,  # operations retimed and labels made: a clock that repeats
    # How full each stack is.
    queued=_INT,
    labels=_INT,
    open_labels=_INT,
    charges=_INT,
    saved_operations=_INT,
    saved_uses=_INT,
    touched=_INT,
    # The objectives.
    is_maximum=_FLAG,
    cap=_INT,
    unit=_REAL,  # the energy of the smallest step of the last objective
    haste=_REAL,  # the energy of a second's later exit, which only breaks ties
    first=_INT,
    second=_INT,
    third=_INT,
    kept_first=_INT,
    kept_second=_INT,
    kept_third=_INT,
    # How the next path is sought.
    max_push=_TIME,
    look_back=_TIME,  # it does not begin to push a use that starts more than this before its own
    goal=_INT,  # the exit, or where the path rejoins the train's route
    goal_time=_TIME,  # it must stay ahead of all events from this time on
    exit_floor=_TIME,  # the rest of the route does not let the train out before this
    push_price=_REAL,  # scales what a pushed train is expected to lose
    push_toll=_REAL,  # the share of that price which is due even where the train has slack
    thorough=_FLAG,  # keep every label that might be the only way through
    shuffle=_FLAG,  # break ties at random
    max_visits=_INT,  # an operation that is retimed more often is taken to be in a deadlock
)
