"""Turns a stop criterion into limits that CP-SAT understands, and says how much it can prove."""

from meetpass_engine.search.stop import Stop, is_repeatable

MOST_PROVABLE_TRAINS = 12
"""A proof is worth seeking where no more than so many trains hold each other up."""
WORK_S_AN_ITERATION = 1e-3
_MOST_ITERATIONS = 1 << 40


class Budget:
    """Counts a millisecond of CP-SAT's deterministic time as one move, so that a limit on moves repeats."""

    def __init__(self, stop: Stop) -> None:
        self._stop = stop
        self._iterations = 0

    @property
    def repeatable(self) -> bool:
        return is_repeatable(self._stop)

    def spent(self) -> bool:
        return self._stop(self._iterations) >= 1

    def charge(self, work_s: float) -> None:
        self._iterations += 1 + int(work_s / WORK_S_AN_ITERATION)

    def limits(self, most_s: float = float("inf")) -> dict[str, object]:
        """Parameters for a solve that may take `most_s` of what is left."""
        remaining_s, work_s = self._stop.remaining_s(), self._work_left_s()
        if remaining_s is None:
            return {"max_deterministic_time": min(most_s, work_s)}
        return {"max_time_in_seconds": min(most_s, remaining_s), "max_deterministic_time": work_s}

    def _work_left_s(self) -> float:
        low, high = self._iterations, _MOST_ITERATIONS
        if self._stop(high) < 1:
            return float("inf")
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if self._stop(middle) >= 1 else (middle + 1, high)
        return (low - self._iterations) * WORK_S_AN_ITERATION
