"""Lets long work on a thread share the interpreter, which otherwise changes hands only every 5 ms."""

import time
from collections.abc import Iterable, Iterator
from typing import Protocol, TypeVar

_Item = TypeVar("_Item")
_SLICE_S = 0.0005


class Pace(Protocol):
    """`iter` where nothing else is waiting, and else `gently`."""

    def __call__(self, items: Iterable[_Item], /) -> Iterator[_Item]: ...


def gently(items: Iterable[_Item], /) -> Iterator[_Item]:
    """The items, with a rest after each half millisecond of work on them.

    A busy planner takes the interpreter during the rest and keeps it for 5 ms, so it loses a tenth at most.
    """
    rested_at = time.thread_time()
    for item in items:
        yield item
        if time.thread_time() - rested_at >= _SLICE_S:
            time.sleep(_SLICE_S / 2)
            rested_at = time.thread_time()
