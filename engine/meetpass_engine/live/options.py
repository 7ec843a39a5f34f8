"""How the live planner is to plan."""

from dataclasses import dataclass, field
from typing import Literal

from meetpass_engine.live.tuning import Tuning
from meetpass_engine.railway.objectives import DEFAULT_OBJECTIVE, require_objective
from meetpass_engine.railway.revision import StaleTrains
from meetpass_engine.railway.timetable import DAY_S


@dataclass(frozen=True, slots=True)
class ObjectivePeriod:
    """An objective for part of every day, in seconds from local midnight. It may run past midnight."""

    start_s: int
    end_s: int
    objective: str

    def __contains__(self, time_of_day_s: int) -> bool:
        return (time_of_day_s - self.start_s) % DAY_S < ((self.end_s - self.start_s) % DAY_S or DAY_S)


@dataclass(frozen=True, slots=True)
class PlanningOptions:
    """The settings of `[planning]` that the engine reads, and the baseline for comparisons."""

    objective: str = DEFAULT_OBJECTIVE
    objective_periods: tuple[ObjectivePeriod, ...] = ()
    """The first that holds the present time overrides `objective`."""
    method: str = "auto"
    """Of refinement. The first answer is always greedy."""
    horizon_s: int = 21_600
    """Trains that start within this are planned, each to its last station."""
    freeze_s: int = 120
    """Published orders and tracks due within this change only when they have become impossible."""
    stale_s: int = 3600
    """A silent train that has been overdue for this long is stale."""
    silent_trains: Literal["hold", "run"] = "hold"
    """`run` takes a silent train to have followed the plan: for feeds with delays but no positions."""
    min_gain_s: int = 30
    """A published order is changed only to save at least this much of the objective."""
    linger_s: int = 300
    """How long a train that is over stays in the revision."""
    keep_order: bool = False
    """Never reorder trains unless their order is impossible: the baseline for comparisons."""
    workers: int = 2
    """Threads for refinement."""
    stale_trains: StaleTrains = "hold"
    """`release` frees the place where a stale train was last reported: for sites that only feed displays."""
    overdue_s: int = 180
    """A silent train that has been overdue for this long gets a warning."""
    tuning: Tuning = field(default_factory=Tuning)
    """Not public: its fields may change with the planner."""

    def __post_init__(self) -> None:
        for name in (self.objective, *(period.objective for period in self.objective_periods)):
            require_objective(name)
