"""The one problem model that every search method works on: a superset of DISPLIB's.

A train is a directed acyclic graph of operations. It holds an operation's resources until its next
operation starts. All times are whole seconds from the problem's own zero.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

NEVER = 1 << 40
"""Stands for "no limit" in a bound or a duration. Every real time and duration is below it."""


class Use(NamedTuple):
    """An operation's exclusive hold on one resource.

    Of any two uses of a resource by different trains, adjacent in time or not, one ends before the
    other starts. The gap between them is at least the earlier use's `release_s` where both have the
    same `direction`, and at least its `opposing_release_s` where they do not.
    """

    resource: int
    release_s: int = 0
    direction: int = 0
    opposing_release_s: int = 0
    momentary: bool = False
    """Held only at the instant the operation starts: a headway point, not a piece of track.

    A resource's uses are all momentary, or none is.
    """


class Operation(NamedTuple):
    """A stay in one place. The first of a train is its entry and the last its exit, which never ends."""

    min_duration_s: int
    successors: tuple[int, ...]
    """The alternatives that may follow, each with a higher index. Empty for the exit alone."""
    uses: tuple[Use, ...] = ()
    earliest_s: int = 0
    latest_s: int = NEVER
    max_duration_s: int = NEVER
    """Equal to `min_duration_s` where the train may not wait."""


class ClosedPeriod(NamedTuple):
    """Each use of the resource ends by `start_s` or starts from `end_s`. No release time applies."""

    resource: int
    start_s: int
    end_s: int


class Reservation(NamedTuple):
    """A use by a train outside the problem, at fixed times. Reservations may overlap one another."""

    use: Use
    start_s: int
    end_s: int


class Link(NamedTuple):
    """The second train's operation starts at least `lag_s` after the first train's.

    Each side lists alternatives, of which a route holds at most one. The link binds where both routes do.
    It compares times only, so a lag of 0 says nothing of the order within one second.
    """

    first_train: int
    first_operations: tuple[int, ...]
    second_train: int
    second_operations: tuple[int, ...]
    lag_s: int


class StartCost(NamedTuple):
    """Costs `per_second * (t - threshold_s) + fixed` if the operation starts at a t >= `threshold_s`."""

    train: int
    operation: int
    threshold_s: int = 0
    per_second: int = 0
    fixed: int = 0


class StayCost(NamedTuple):
    """Costs `per_second` for each second in the operation past both `allowance_s` and `threshold_s`.

    That is `per_second * max(0, end - max(start + allowance_s, threshold_s))`. A later start can lower it.
    """

    train: int
    operation: int
    allowance_s: int = 0
    threshold_s: int = 0
    per_second: int = 1


@dataclass(frozen=True, slots=True)
class Objective:
    """The sum or the maximum of its terms, or 0 where none applies. No coefficient is negative."""

    start_costs: tuple[StartCost, ...] = ()
    stay_costs: tuple[StayCost, ...] = ()
    aggregate: Literal["sum", "max"] = "sum"


@dataclass(frozen=True, eq=False)
class Problem:
    """Trains that compete for resources, numbered from 0, and what a plan for them costs."""

    trains: tuple[tuple[Operation, ...], ...]
    resource_count: int
    objectives: tuple[Objective, ...]
    """One to three, by rank: a later one only breaks ties. Only the first may be a maximum or cost stays."""
    closed_periods: tuple[ClosedPeriod, ...] = ()
    reservations: tuple[Reservation, ...] = ()
    links: tuple[Link, ...] = ()
    resource_names: tuple[str, ...] = ()
    """For messages and export. May be empty."""


class Event(NamedTuple):
    """A train starts an operation, and so ends its previous one."""

    time_s: int
    train: int
    operation: int


Plan = tuple[Event, ...]
"""Events in time order. Order within a second counts: a resource is left before it is taken."""

Cost = tuple[int, ...]
"""A value for each of a problem's objectives. Lower compares as better."""
