"""What long commands share: they show on standard error what they are doing, and skip collecting."""

import atexit
import gc
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from meetpass_engine.railway.railway import Railway

LARGE_CALLS = 20_000
"""From this size of timetable on, a command takes long enough to leave its user wondering."""


class Steps:
    """A spinner on a terminal. Elsewhere a line for each step, once the work is known to be large."""

    def __init__(self, spinner: Any = None) -> None:
        self._spinner = spinner
        self._began = time.monotonic()
        self.is_large = False

    def __call__(self, step: str) -> None:
        if self._spinner:
            self._spinner.update(step)
        elif self.is_large:
            print(f"[{time.monotonic() - self._began:.0f} s] {step}", file=sys.stderr, flush=True)

    def size_up(self, railway: Railway) -> None:
        self.is_large = sum(len(train.calls) for train in railway.trains) >= LARGE_CALLS


def stop_collecting() -> None:
    """A national timetable makes millions of objects, which each collection would walk, even at exit."""
    gc.disable()
    atexit.register(gc.freeze)


@contextmanager
def progress(first: str) -> Iterator[Steps]:
    if not sys.stderr.isatty():
        yield Steps()
        return
    from rich.console import Console  # Slow to import.

    with Console(stderr=True).status(first) as spinner:
        yield Steps(spinner)
