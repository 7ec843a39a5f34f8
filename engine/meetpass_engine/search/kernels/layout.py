"""The records that kernels work on.

A plan is held as a route for each train and an order on each resource, both as linked lists. Times follow
from those: each operation starts as early as the routes and orders allow.

Times and durations are in ticks, 2^16 to the second, unless a name ends in `_s`. Handing a resource over
within one second takes one tick. So sorting by time gives a valid order of events, and two trains cannot
swap places.
"""

from typing import Annotated, Any, TypeAlias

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
    is_refuge=_FLAG,  # a good place to wait
    frozen=_FLAG,  # no move takes it out of its route, and no path goes ahead of it
    ignores_fixed=_FLAG,  # closed periods do not apply to it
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

RESOURCE = _record(head=_INDEX, tail=_INDEX, first_fixed=_INDEX, end_fixed=_INDEX, first_release=_INDEX)

RELEASE = _record(  # a release time that is still running after a use in the past; a list for each resource
    clear=_TIME,  # from then on, a train in the same direction may take the resource
    opposing_clear=_TIME,
    direction=_INT,
    train=_INDEX,  # the one that is not bound by it
    resource=_INDEX,
    next=_INDEX,
)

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
    in_focus=_FLAG,  # moves may begin at it
    # For a plan that outlives one search.
    changed=_FLAG,  # it may differ from the published plan
    unsettled=_FLAG,  # its whole route is to be retimed
    held=_FLAG,  # some operation starts later than the routes and orders require
    published=_FLAG,  # its reference has been announced, so it can be frozen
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
    focused=_INT,
    # The past.
    now=_TIME,
    releases_end=_TIME,  # no release time runs beyond this
    fault=_INT,  # the operation at which retiming last failed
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

REFERENCE = _record(  # of an operation: the plan that changes are counted from
    time=_TIME,  # when that plan reaches the operation's stage
    due_s=_INT,  # as in `NODE`
    node=_INDEX,
    stage=_INDEX,
    on_route=_FLAG,
    is_line=_FLAG,
    is_stop=_FLAG,
)

# One train by itself, as it is added to a workspace. Times are in seconds.

NODE = _record(  # an operation. The first is the entry, and the last the exit
    duration_s=_INT,
    max_duration_s=_INT,
    earliest_s=_INT,
    latest_s=_INT,
    due_s=_INT,  # a later start is a delay at a stop; `NEVER` elsewhere
    first_successor=_INDEX,
    end_successor=_INDEX,
    first_use=_INDEX,
    end_use=_INDEX,
    stage=_INDEX,  # nodes are sorted by this, and a route has one of each stage after the entry's
    number=_INDEX,  # among the nodes that lie on some route, or `NONE`
    follows_entry=_FLAG,
    is_refuge=_FLAG,
    ignores_fixed=_FLAG,
    is_line=_FLAG,  # the order of trains here is a dispatching decision
    is_stop=_FLAG,  # the choice among this stage's nodes is one
)
NODE_USE = _record(
    resource=_INT, release_s=_INT, direction=_INT, opposing_release_s=_INT, momentary=_INT, reach_s=_INT
)
NODE_TERM = _record(  # sorted by node
    node=_INT, rank=_INT, threshold_s=_INT, per_second=_INT, fixed=_INT, allowance_s=_INT, stay=_INT
)

FREE, BY_USE, BY_RELEASE, BY_LINK, BY_CLOSURE = range(5)
"""What an operation waits for: nothing, another train's use now or in the past, a link, a closed period."""

ROUTE_STEP = _record(  # one operation of a route, as it is laid in a workspace or read from it
    time=_TIME,
    latest=_TIME,  # a start up to then would change no other time
    node=_INDEX,
    bound=_INDEX,  # `FREE`, `BY_USE` and so on
    other=_INDEX,  # the train or the release that it waits for
    resource=_INDEX,
    opposing=_INT,  # whether that one runs the other way
)
DELAY = _record(at_stops_s=_REAL, at_last_s=_REAL)  # of a train: the sum over its stops, and at the last
REVERSAL = _record(node=_INDEX, other=_INDEX, other_node=_INDEX)  # two uses that have changed places

BAR = _record(  # what a change from the reference has to clear
    first=_INT,  # the least gain for each decision, in the first objective or else in the second
    second=_INT,
    energy=_REAL,  # about as much, as energy
    due_by=_TIME,  # a decision that was due by this does not change unless it has slipped past `thaws_after`
    thaws_after=_TIME,
)

# The arrays that Python hands to kernels. A kernel is compiled for the types in its annotations.

Numbers: TypeAlias = Annotated[Records, np.dtype(np.int64)]
Indices: TypeAlias = Annotated[Records, np.dtype(_INDEX)]
Reals: TypeAlias = Annotated[Records, np.dtype(_REAL)]
Marks: TypeAlias = Annotated[Records, np.dtype(_FLAG)]
Nodes: TypeAlias = Annotated[Records, NODE]
NodeUses: TypeAlias = Annotated[Records, NODE_USE]
NodeTerms: TypeAlias = Annotated[Records, NODE_TERM]
Route: TypeAlias = Annotated[Records, ROUTE_STEP]
Reversals: TypeAlias = Annotated[Records, REVERSAL]
Delays: TypeAlias = Annotated[Records, DELAY]
Bars: TypeAlias = Annotated[Records, BAR]
