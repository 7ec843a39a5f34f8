"""What the parts of the service share."""

import asyncio
import time
from collections.abc import Callable
from typing import NamedTuple

from meetpass.clock import Clock
from meetpass.journal import LogEntry
from meetpass.logs import ServiceLog
from meetpass.payloads import Result
from meetpass.service.metrics import Metrics
from meetpass.settings import Settings
from meetpass.topics import Topics
from meetpass_engine.railway.revision import Revision

_STEP_S = 5
_DOUBT_S = 86_400


class Published(NamedTuple):
    number: int
    revision: Revision


class Outcome(NamedTuple):
    result: Result
    reason: str | None = None
    entry: LogEntry | None = None
    """What the logbook has of it."""


class Context:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self.settings = settings
        self.clock = clock
        self.topics = Topics(settings.area)
        self.log = ServiceLog(settings.area)
        self.problems: dict[str, str] = {}
        """What is wrong at present, by the part that it is wrong with."""
        self.metrics = Metrics(self.problems)
        self._problem_timers: dict[str, asyncio.TimerHandle] = {}
        self.on_clock_step: Callable[[float], None] = lambda step_s: None
        self._read_at, self._reading = time.monotonic(), clock.now()
        self._stepped_at = self._read_at
        self._net_step_s = 0.0

    def set_problem(self, part: str, problem: str | None, *, for_s: float | None = None) -> None:
        """None: it is mended. Something that has happened, and has no end of its own, is shown `for_s`."""
        if timer := self._problem_timers.pop(part, None):
            timer.cancel()
        if problem is None:
            self.problems.pop(part, None)
            return
        self.problems[part] = problem
        if for_s is not None:
            self._problem_timers[part] = asyncio.get_running_loop().call_later(
                for_s, self.set_problem, part, None
            )

    def warn_of(self, part: str, problem: str | None, *, for_s: float | None = None) -> None:
        """Sets a problem, and logs it if it is new."""
        if problem and problem != self.problems.get(part):
            self.log.warning("there is a problem", part=part, problem=problem)
        self.set_problem(part, problem, for_s=for_s)

    def now(self) -> int:
        """Reads the clock, and notices if it has jumped."""
        read_at, reading = time.monotonic(), self.clock.now()
        # A thread that lost its turn between the two readings must not take that for a jump.
        slack_s = _STEP_S + time.monotonic() - read_at
        step_s = reading - self._reading - (read_at - self._read_at) * self.clock.speed
        self._read_at, self._reading = read_at, reading
        if abs(step_s) > slack_s * max(1.0, self.clock.speed):
            self._net_step_s += step_s
            self._stepped_at = read_at
            self.metrics.clock_steps.inc()
            self.log.warning("the clock stepped", step_s=round(step_s))
            self.on_clock_step(step_s)
        elif read_at - self._stepped_at > _DOUBT_S:
            self._net_step_s = 0.0
        return int(reading)

    def earliest_credible_time(self) -> int:
        """For a day after the clock has jumped ahead, the time that it showed before is believed too."""
        return self.now() - self.settings.input.max_past_s - int(max(0.0, self._net_step_s))

    def latest_credible_time(self) -> int:
        """For a day after the clock has jumped back, the time that it showed before is believed too."""
        return self.now() + self.settings.input.max_future_s + int(max(0.0, -self._net_step_s))
