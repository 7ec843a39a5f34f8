"""Stop criteria. A search polls its criterion every few milliseconds, from any of its threads."""

import threading
import time
from dataclasses import dataclass, field
from typing import Protocol


class Stop(Protocol):
    """A stop criterion. Any object with these two methods serves."""

    def __call__(self, iterations: int) -> float:
        """The share of the budget that is used after so many moves. At 1 or above, the search stops."""

    def remaining_s(self) -> float | None:
        """Seconds left at most, or None where the clock sets no limit, so that a seeded run must repeat."""


def is_repeatable(stop: Stop) -> bool:
    """Whether the budget is a number of moves and not a time, so that a seed must give the same plan."""
    return stop.remaining_s() is None and stop(1 << 60) >= 1


@dataclass
class Deadline:
    """Stops `limit_s` after it was made."""

    limit_s: float
    _began: float = field(default_factory=time.monotonic, init=False)

    def __call__(self, iterations: int) -> float:
        return (time.monotonic() - self._began) / self.limit_s if self.limit_s > 0 else 1.0

    def remaining_s(self) -> float:
        return max(0.0, self._began + self.limit_s - time.monotonic())


@dataclass
class MaxIterations:
    """Stops after a number of moves, so that a seed always gives the same plan."""

    limit: int

    def __call__(self, iterations: int) -> float:
        return iterations / self.limit if self.limit > 0 else 1.0

    def remaining_s(self) -> None:
        return None


@dataclass
class Signalled:
    """Stops once another thread sets the event: new reports arrived, or the user pressed Ctrl-C."""

    event: threading.Event

    def __call__(self, iterations: int) -> float:
        return 1.0 if self.event.is_set() else 0.0

    def remaining_s(self) -> None:
        return None


class FirstOf:
    """Stops when any of its criteria does."""

    def __init__(self, *criteria: Stop) -> None:
        self._criteria = criteria

    def __call__(self, iterations: int) -> float:
        return max(criterion(iterations) for criterion in self._criteria)

    def remaining_s(self) -> float | None:
        limits = (criterion.remaining_s() for criterion in self._criteria)
        return min((limit for limit in limits if limit is not None), default=None)
