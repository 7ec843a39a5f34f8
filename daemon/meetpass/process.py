"""The daemon as a process: signals, systemd, and the interpreter's tuning."""

import asyncio
import contextlib
import gc
import itertools
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterable
from typing import NoReturn

from meetpass import systemd
from meetpass.service import Service

_EXIT_LIMIT_S = 1.6
_SWITCH_INTERVAL_S = 0.0005
"""How long the event loop waits for the interpreter after a system call, while a plan is being made."""
_GC_THRESHOLDS = (500_000, 10, 100)
"""Only a safety net. A collection stops every thread, so it is made between plans where it can be."""
_COLLECTION_S = 1
_TURNS_A_FULL_COLLECTION = 900


async def serve(service: Service, *, early_reloads: Iterable[int] = ()) -> NoReturn:
    """Run until SIGTERM or SIGINT, and end the process. `early_reloads` are signals that came before."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.set_threshold(*_GC_THRESHOLDS)
    loop, stop, reloads = asyncio.get_running_loop(), asyncio.Event(), asyncio.Queue[int]()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, _begin_to_stop, stop)
    for number in (signal.SIGHUP, signal.SIGUSR1):
        loop.add_signal_handler(number, reloads.put_nowait, number)
    for early in early_reloads:
        reloads.put_nowait(early)
    status = 0
    async with service:
        duties = (stop.wait(), service.failed(), _reload_on(reloads, service), _report_to_systemd(service))
        tasks = [asyncio.create_task(duty) for duty in (*duties, _collect_garbage(service))]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            if error := task.exception():
                service.log.error("the daemon cannot go on", exc_info=error)
                status = 1
        for task in tasks:
            task.cancel()
        systemd.notify("STOPPING=1")
    logging.shutdown()
    # An ordinary exit would wait for a solve or a connection attempt, and then tear down compiled code that
    # a thread may still be running. All that matters is on disk by now.
    os._exit(status)


async def _collect_garbage(service: Service) -> None:
    """Looks at a new object once, and at the old ones seldom: planning makes many objects and few cycles."""
    for turn in itertools.count(1):
        await asyncio.sleep(_COLLECTION_S)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_COLLECTION_S):
                await service.settled()
        gc.collect(1 if turn % _TURNS_A_FULL_COLLECTION else 2)


def _begin_to_stop(stop: asyncio.Event) -> None:
    """Ending at any moment is safe, so an orderly stop gets only so long."""
    stop.set()
    limit = threading.Timer(_EXIT_LIMIT_S, os._exit, (0,))
    limit.daemon = True
    limit.start()


async def _reload_on(reloads: asyncio.Queue[int], service: Service) -> None:
    await service.started()
    while True:
        # The railway lives until the next reload, so collections need not walk through it.
        gc.freeze()
        signals = [await reloads.get()]
        signals += (reloads.get_nowait() for _ in range(reloads.qsize()))
        systemd.notify("RELOADING=1")
        await service.reload(force=signal.SIGUSR1 in signals)
        systemd.notify("READY=1")
        gc.unfreeze()
        gc.collect()


async def _report_to_systemd(service: Service) -> None:
    await service.started()
    systemd.notify("READY=1")
    interval_s = (systemd.watchdog_s() or 3600) / 3
    while True:
        if service.why_unhealthy() is None:
            systemd.notify("WATCHDOG=1")
        await asyncio.sleep(interval_s)
