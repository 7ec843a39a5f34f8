"""A record of how a method has lately fared, by which the search shares out its threads."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from meetpass_engine.search.incumbent import Incumbent


class Gains:
    """How fast a method lowered the first objective in its last turn, and for how many it has not."""

    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent = incumbent
        self.per_s = 0.0
        self.idle_turns = 0

    @contextmanager
    def measured(self) -> Iterator[None]:
        before, began = self._incumbent.cost[0], time.monotonic()
        yield
        gain = before - self._incumbent.cost[0]
        self.idle_turns = 0 if gain else self.idle_turns + 1
        # Without a clock, turns count as equally long.
        self.per_s = gain if self._incumbent.repeatable else gain / (time.monotonic() - began + 1e-6)
