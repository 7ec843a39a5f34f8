"""A thread for blocking work."""

import asyncio
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

_Result = TypeVar("_Result")


class Worker:
    """Does one job at a time, in order. Unlike an executor, it never holds up the process's exit."""

    def __init__(self, name: str) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._began: float | None = None

    def do(self, job: Callable[[], _Result]) -> asyncio.Future[_Result]:
        if self._thread.ident is None:
            self._thread.start()
        future: Future[_Result] = Future()
        self._jobs.put((job, future))
        return asyncio.wrap_future(future)

    @property
    def busy_s(self) -> float:
        """How long the present job has run."""
        began = self._began
        return 0.0 if began is None else time.monotonic() - began

    def close(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        while task := self._jobs.get():
            job, future = task
            if future.set_running_or_notify_cancel():
                self._began = time.monotonic()
                try:
                    future.set_result(job())
                except BaseException as error:
                    future.set_exception(error)
                self._began = None
            del task, job, future
