"""How long to wait before asking a source again."""

import random
from collections import deque

_MAX_BACKOFF_S = 300
_MINUTE_S = 60


def backoff_s(base_s: float, failures: int) -> float:
    """Doubles with each failure in a row. The jitter keeps many daemons from returning at once."""
    longest_s = min(base_s * 2.0 ** min(failures, 32), max(base_s, _MAX_BACKOFF_S))
    return max(base_s, longest_s * random.uniform(0.75, 1))


class RateLimit:
    """At most so many requests in any minute."""

    def __init__(self, per_minute: int) -> None:
        self._times: deque[float] = deque(maxlen=per_minute)

    def reserve(self, now: float) -> float:
        """Book the next free moment, and give the seconds until it."""
        full = len(self._times) == self._times.maxlen
        self._times.append(max(now, self._times[0] + _MINUTE_S) if full else now)
        return self._times[-1] - now
