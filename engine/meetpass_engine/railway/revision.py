"""The revised timetable: what the planner gives and the checker checks. Times are instants."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from meetpass_engine.railway.events import Event
from meetpass_engine.railway.objectives import DEFAULT_OBJECTIVE
from meetpass_engine.railway.timetable import Run, RunKey, StopKind

Basis = Literal["actual", "estimated", "forecast"]
"""Reported; in the past but not reported; or still to come."""

TrainStatus = Literal["planned", "running", "finished", "cancelled", "stale", "blocked"]
"""`stale`: silent for too long, or cleared by a dispatcher, so it has no forecast. `blocked`: it is stopped
until further notice, or something with no end in sight is in its way. Its forecast then ends early, and it
holds its last place for good, or nothing if it has not started.
"""

StaleTrains = Literal["hold", "release"]
"""Whether a stale train keeps the place where it was last reported."""


class Cause(NamedTuple):
    """A train, closure, order or rule that holds a train back, or a disturbance that began it all."""

    kind: Literal[
        "train",
        "closure",
        "restriction",
        "order",
        "connection",
        "turnaround",
        "delay",
        "cancellation",
        "timetable",
    ]
    text: str
    """In plain words."""
    train: RunKey | None = None
    id: str | None = None
    """Of the closure, restriction or order."""
    rule: str | None = None
    """Between two trains: `crossing`, `following`, `station-track`, `throat`, `separation` and so on."""
    reason: str = ""
    """The `cause` that the delay, closure or cancellation was reported with, such as "door fault"."""


class Wait(NamedTuple):
    """Time lost at a station, or on the way into it, beyond what the train itself needs."""

    wait_s: int
    cause: Cause
    origin: Cause
    """The disturbance that it traces back to."""


class Occupation(NamedTuple):
    """For how long a call's track is held, where a unit turns round on it or portions join or divide."""

    since: int
    until: int | None
    """None: until further notice."""
    begun: bool


class RevisedCall(NamedTuple):
    """A time is None where there is no such event, or where it is cancelled or cannot be foreseen."""

    station: str
    track: str | None
    arrival: int | None
    departure: int | None
    planned_arrival: int | None
    planned_departure: int | None
    stop: StopKind
    """`pass` where the stop is skipped."""
    arrival_basis: Basis = "forecast"
    departure_basis: Basis = "forecast"
    cancelled: bool = False
    """Outside the part that is run, or skipped. A skipped stop still has its passing time."""
    line: int | None = None
    """The line taken on departure. None where that run is over."""
    block_entries: tuple[int, ...] = ()
    """When it enters that line's second and later blocks. Those up to now only say where it is."""
    wait: Wait | None = None
    """Before the departure."""
    approach_wait: Wait | None = None
    """On the line before the arrival."""
    advisory_arrival: int | None = None
    """For a train that would run to a red signal: it can arrive as late as this, and delay no one."""
    occupation: Occupation | None = None
    """Set where the train holds the track for other trains too."""
    shares_with: RunKey | None = None
    """The train whose `occupation` covers this call."""


@dataclass(frozen=True, eq=False)
class RevisedTrain:
    """A train that did not change is the same object in the next revision."""

    run: Run
    status: TrainStatus
    calls: tuple[RevisedCall, ...]
    """One for each of the run's calls."""
    weight: float = 1
    waived: frozenset[int] = frozenset()
    """Where the facts leave no lawful way, the places at which the train is taken to hold nothing.

    Place 2i is the station of call i, and place 2i + 1 the section after it.
    """
    dropped: frozenset[str] = frozenset()
    """Rules that it does not keep: `connection:N`, `turnaround:N`, `join:N` and `division:N` by index in the
    network (on the train that would have waited), `turn:ID` for such an order, any but a connection with
    `:track` after it (the unit is taken to be shunted), `order:ID`, `closure:ID` (it was there already), and
    `entry`."""
    warnings: tuple[str, ...] = ()
    """At least one where anything is waived or dropped."""
    origin: Cause | None = None
    """Why it is late or cancelled, if it is."""
    _parts: tuple["RevisedTrain", ...] = field(default=(), repr=False)
    """Where the middle of its run is cancelled: the short workings as which it was planned."""
    released: bool = False
    """It is stale, and taken to have left the place where it was last reported."""

    @property
    def key(self) -> RunKey:
        return self.run.key


class Change(NamedTuple):
    """A decision that differs from the revision before."""

    kind: Literal["meet", "overtake", "order", "track"]
    trains: tuple[RunKey, ...]
    before: str | None
    """A station, or a track for `track`."""
    after: str | None
    text: str
    """Such as "U now meets V at B, not C"."""
    station: str | None = None
    """Where an order or a track changed."""
    due: int | None = None
    """When the earlier decision would have taken effect."""


class Proposal(NamedTuple):
    """A way to recover from a blockage by turning trains short, cancelling or diverting them."""

    id: str
    """The same for as long as it proposes the same."""
    text: str
    """What it does, in a sentence or two."""
    saves_s: int
    """Weighted delay at stops saved against the plan as it is, less the price of what it gives up."""
    due: int
    """It can be accepted until then."""
    events: tuple[Event, ...]
    """These carry it out, in this order. They make sense only all together."""
    steps: tuple[str, ...] = ()
    """What happens to each train and unit, in words, soonest first."""
    trains: tuple[RunKey, ...] = ()
    """The timetabled trains that it cuts, cancels, diverts or reinstates."""
    calls: int = 0
    """How many passenger calls those have in the timetable."""
    calls_served: int = 0
    max_delay_s: int = 0
    """The most that a train whose plan it bears on would then be late at a passenger stop."""
    basis: object = None
    """What it was made for, by which `recovery.overtaken` judges it. Not public."""


@dataclass(frozen=True, eq=False)
class Revision:
    """Every train in the horizon, as one plan. Finished and cancelled trains stay for a short while."""

    generated_at: int
    trains: Mapping[RunKey, RevisedTrain]
    objective: str = DEFAULT_OBJECTIVE
    measures: Mapping[str, float] = field(default_factory=dict)
    """The value of all twelve objectives."""
    warnings: tuple[str, ...] = ()
    changed: frozenset[RunKey] = frozenset()
    """The trains that are new or differ from the revision before."""
    removed: frozenset[RunKey] = frozenset()
    affected: frozenset[RunKey] = frozenset()
    """The trains that were planned anew, changed or not."""
    changes: tuple[Change, ...] = ()
    saved_s: int = 0
    """Weighted delay at passenger stops saved against keeping the earlier order."""
    saved_final_s: int = 0
    """The same for the plain sum of delays at the trains' last stations."""
    optimal: bool = False
    """It is proved that no plan is better, among those that keep what is frozen."""
    bound: float | None = None
    """No such plan has a lower value of the objective, with track costs counted as in this one.

    It is None until a refinement has ended, and news clears it.
    """
    phase_s: Mapping[str, float] = field(default_factory=dict)
    """Seconds spent, by phase."""
    stale_trains: StaleTrains = "release"
    """As in the options that it was planned with."""
    proposals: tuple[Proposal, ...] = ()
    """Best first. The planner makes none: they are added by whoever publishes the revision."""
