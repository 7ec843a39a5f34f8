"""How long to wait before asking a source again."""

import asyncio
import random
import time
from collections import deque
from collections.abc import Callable

_MAX_BACKOFF_S = 300
_MINUTE_S = 60
_TICK_S = 0.2


def backoff_s(base_s: float, failures: int) -> float:
    """Doubles with each failure in a row. The jitter keeps many daemons from returning at once."""
    longest_s = min(base_s * 2.0 ** min(failures, 32), max(base_s, _MAX_BACKOFF_S))
    return max(base_s, longest_s * random.uniform(0.75, 1))


async def pause(interval_s: float, unless: Callable[[], bool]) -> None:
    """Sleep for the interval, or until there is a reason to ask again sooner."""
    until = time.monotonic() + interval_s
    while (left_s := until - time.monotonic()) > 0:
        await asyncio.sleep(min(left_s, _TICK_S))
        if unless():
            return


class RateLimit:
    """At most so many requests in any minute."""

    def __init__(self, per_minute: int) -> None:
        self._times: deque[float] = deque(maxlen=per_minute)

    def reserve(self, now: float) -> float:
        """Book the next free moment, and give the seconds until it."""
        full = len(self._times) == self._times.maxlen
        self._times.append(max(now, self._times[0] + _MINUTE_S) if full else now)
        return self._times[-1] - now
