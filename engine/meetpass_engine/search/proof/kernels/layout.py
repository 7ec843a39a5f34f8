"""The records of the clause-learning search.

Every variable is a whole number, and has two views: itself, with an even number, and its negation, with the
next. Only lower bounds are kept, so a variable's upper bound is its other view's lower bound, negated. A
literal says that a view is at least some value. A Boolean is a variable from 0 to 1; its even view stands
for "it is true", and its odd view for "it is false".

Lists are linked, and end at record 0, which is never used. So a table of zeros is empty.
"""

from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np

from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.search.kernels.tables import Elements, Tables

END = 0
TRUE, FALSE = 0, 1
"""The views of the first variable, a Boolean that is always true."""
RANK = 2
"""Added to the view of an event's time, it gives the view of the event's rank within that second."""

DECIDED, BY_EDGE, BY_CLAUSE, BY_SUM, BY_LIMIT, BY_EXCLUSION = range(6)
"""Why a bound was raised. A limit on a sum lowers its terms, and an edge that cannot hold is excluded."""
SEARCHING, SOLVED, REFUTED, FULL = range(4)
"""How a search stands. `FULL` is for good: some table has no more room."""

_INT, _INDEX, _REAL, _FLAG = np.int64, np.int32, np.float64, np.bool_


def _record(**fields: type) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


VIEW = _record(
    root=_INT,  # its bound before any decision
    activity=_REAL,  # of an even view: how much its variable has lately had to do with failures
    change=_INDEX,  # its latest on the trail
    first_edge=_INDEX,  # of those that begin at it
    first_enabled=_INDEX,  # of the edges that hold when it does
    first_term=_INDEX,
    first_watch=_INDEX,
    first_disjunction=_INDEX,  # of those whose `first` it is
    first_limited=_INDEX,  # of the sums whose total is its negation
)

LITERAL = _record(value=_INT, subject=_INDEX)  # `subject` is a view, here and below

CHANGE = _record(  # a raised bound, on the trail
    value=_INT,
    old=_INT,
    needed=_INT,  # while it is marked: how much of `value` the failure needs
    subject=_INDEX,
    previous=_INDEX,  # the change of the same view before it
    source=_INDEX,  # for an edge: the change that was carried along it
    reason=_INDEX,  # the edge, clause, sum or term
    depth=_INDEX,  # the number of decisions in force
    kind=np.int8,
    repeats=np.int8,  # how often the view has been raised before at this depth
    marked=_FLAG,
)

DECISION = _record(first_change=_INDEX, marked=_INDEX)  # and how many of its changes are marked

EDGE = _record(  # `target` is at least `source` plus `weight`, when the Boolean view `when` holds
    weight=_INT, source=_INDEX, target=_INDEX, when=_INDEX, next=_INDEX, next_enabled=_INDEX, is_order=_FLAG
)

CLAUSE = _record(first=_INDEX, end=_INDEX, depths=_INDEX, used=_INDEX)
"""`depths` is 0 in the model's own. In a learnt one, it is the number of decisions that it spans."""

WATCH = _record(  # clause c has watches 2c and 2c + 1, on its first two literals
    false_from=_INT,  # the literal is false once the watched view reaches this
    other_value=_INT,  # another literal: while that is true, the clause need not be read
    other_view=_INDEX,
    next=_INDEX,
)

SUM = _record(  # `total` is at least `offset` plus its terms, or else at least the least of their views
    offset=_INT, total=_INDEX, first=_INDEX, end=_INDEX, next=_INDEX, is_least=_FLAG, queued=_FLAG
)
TERM = _record(rate=_INT, threshold=_INT, subject=_INDEX, sum=_INDEX, next=_INDEX)
"""Counts `rate` for each unit by which the view exceeds `threshold`."""

TRAIN = _record(first_stage=_INDEX, end_stage=_INDEX, in_group=_FLAG)
STEP = _record(  # an operation, or a stage that a route skips
    taken=_INDEX, first_successor=_INDEX, end_successor=_INDEX, first_hold=_INDEX, end_hold=_INDEX
)
HOLD = _record(  # a use of a resource, from one time to another, when `present` holds
    release=_INT,
    opposing_release=_INT,
    direction=_INT,
    present=_INDEX,
    start_stage=_INDEX,
    end_stage=_INDEX,
    resource=_INDEX,
    train=_INDEX,
    next=_INDEX,  # on its resource, in the last look for conflicts
)
VISIT = _record(time=_INT, rank=_INT, step=_INT)  # a stage in a timetable
CONFLICT = _record(overlap=_INT, one=_INDEX, other=_INDEX)  # two holds, and the least wait that parts them

DISJUNCTION = _record(  # if both holds are present, one of them goes first
    gap=_INT,
    other_gap=_INT,
    present=_INDEX,
    other_present=_INDEX,
    start=_INDEX,
    end=_INDEX,
    other_start=_INDEX,
    other_end=_INDEX,
    first=_INDEX,  # the Booleans of the two orders
    other_first=_INDEX,
    train=_INDEX,
    other_train=_INDEX,
    next=_INDEX,
)

DISJUNCTION_ROOM = 16
"""The most records of one table that adding a disjunction takes."""

STATE = _record(
    # How full each table is.
    views=_INT,
    changes=_INT,
    edges=_INT,
    clauses=_INT,
    literals=_INT,
    sums=_INT,
    terms=_INT,
    disjunctions=_INT,
    open=_INT,
    group=_INT,
    conflicts=_INT,
    queued=_INT,
    reasons=_INT,
    learnt=_INT,
    # The search.
    depth=_INT,
    propagated=_INT,  # changes before this one have had their effect
    is_full=_FLAG,
    effort=_INT,  # records read: a clock that repeats
    failures=_INT,
    forgettable=_INT,  # the learnt clauses that there are
    most_forgettable=_INT,
    bump=_REAL,  # what a failure adds to an activity. It grows, so that earlier failures fade
)

_NUMBER = np.dtype(_INDEX)
ELEMENTS: Elements = {
    "state": STATE,
    "low": np.dtype(_INT),
    "views": VIEW,
    "changes": CHANGE,
    "decisions": DECISION,
    "edges": EDGE,
    "clauses": CLAUSE,
    "watches": WATCH,
    "literals": LITERAL,
    "sums": SUM,
    "terms": TERM,
    "queue": _NUMBER,
    "reasons": LITERAL,
    "learnt": LITERAL,
    "trains": TRAIN,
    "stages": _NUMBER,
    "steps": STEP,
    "successors": _NUMBER,
    "holds": HOLD,
    "first_holds": _NUMBER,
    "visits": VISIT,
    "conflicts": CONFLICT,
    "disjunctions": DISJUNCTION,
    "open": _NUMBER,
    "group": _NUMBER,
}


@dataclass(eq=False)
class Solver(Tables, elements=ELEMENTS):
    """A model, what has been learnt about it, and a search in it. It belongs to one thread at a time."""

    state: Records
    low: Records
    """By view: its present bound."""
    views: Records
    changes: Records
    decisions: Records
    edges: Records
    clauses: Records
    watches: Records
    literals: Records
    sums: Records
    terms: Records
    queue: Records
    """The sums that are to be added up again."""
    reasons: Records
    """The literals that explain one change."""
    learnt: Records
    """The clause that is being made."""
    trains: Records
    stages: Records
    """The view of each one's time. A route has one step in each stage of its train."""
    steps: Records
    successors: Records
    holds: Records
    first_holds: Records
    """By resource."""
    visits: Records
    """By stage: the timetable last drawn, whose routes the search tries first."""
    conflicts: Records
    disjunctions: Records
    open: Records
    """The disjunctions within the group."""
    group: Records
    """The trains that are being solved."""


Rows: TypeAlias = Annotated[Records, np.dtype(_INT)]
"""Rows of numbers, one after another."""
