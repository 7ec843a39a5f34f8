"""Ways to wait that the parts of the service share."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any


async def until(condition: Callable[[], object], every_s: float = 0.002) -> None:
    while not condition():  # noqa: ASYNC110 (the conditions span several parts, and few callers wait)
        await asyncio.sleep(every_s)


async def first_of(*jobs: Coroutine[Any, Any, object]) -> None:
    """Runs jobs until one returns or raises. The others have been cancelled, and have ended, by then."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
