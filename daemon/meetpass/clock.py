"""Where the daemon gets the time from."""

import time
from typing import Protocol


class Clock(Protocol):
    speed: float
    """Its seconds in one real second."""

    def now(self) -> float:
        """Seconds from the epoch."""


class SystemClock:
    speed = 1.0

    def now(self) -> float:
        return time.time()


class FastClock:
    """Starts at an instant of its maker's choice, and runs at a multiple of real time."""

    def __init__(self, start: float, speed: float = 1.0) -> None:
        self.speed = speed
        self._start = start
        self._began = time.monotonic()

    def now(self) -> float:
        return self._start + (time.monotonic() - self._began) * self.speed

    def set(self, instant: float) -> None:
        self._start += instant - self.now()
