"""Lets long work on a thread share the interpreter, which otherwise changes hands only every 5 ms."""

import threading
import time
from collections.abc import Iterable, Iterator
from typing import Protocol, TypeVar

_Item = TypeVar("_Item")
_SLICE_S = 0.0005
_LONGEST_WAIT_S = 0.025
"""So that work goes on even while the planner never rests."""


class Pace(Protocol):
    """`iter` where nothing else needs the interpreter, and else a `GivingWay`."""

    def __call__(self, items: Iterable[_Item], /) -> Iterator[_Item]: ...


class GivingWay:
    """Gives items, with a rest after each slice of work on them. It waits while a quick answer is made."""

    def __init__(self, way_is_clear: threading.Event) -> None:
        self._way_is_clear = way_is_clear

    def __call__(self, items: Iterable[_Item], /) -> Iterator[_Item]:
        rested_at = time.thread_time()
        for item in items:
            yield item
            if time.thread_time() - rested_at >= _SLICE_S:
                time.sleep(_SLICE_S / 2)
                self._way_is_clear.wait(_LONGEST_WAIT_S)
                rested_at = time.thread_time()
