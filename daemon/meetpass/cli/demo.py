"""`meetpass demo`: see Meetpass at work, with no set-up."""

import math
import os
import signal
from typing import Annotated

import typer

from meetpass_engine.errors import InputError


def command(
    duration: Annotated[
        float | None, typer.Option(metavar="S", min=0, help="Stop this many seconds after it is ready.")
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Of the page. Default: 127.0.0.1:8640, or a free port."),
    ] = None,
    speed: Annotated[
        float, typer.Option(min=1, max=1000, help="How many times too fast the clock runs.")
    ] = 60,
) -> None:
    """Run a broker, an example railway with simulated trains, and the daemon that reschedules them."""
    for option, value in (("--duration", duration or 0), ("--speed", speed)):
        if not math.isfinite(value):
            raise InputError(f"{option}: it should be a number")
    # Nothing needs tidying yet, and an exception raised inside the compiler would be lost or garbled.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))

    import asyncio

    from rich.console import Console

    from meetpass.demo.settings import http_settings

    console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
    http_settings(http)
    console.print("Starting. The first run compiles the search, which can take a minute.")

    from meetpass.demo.show import run_demo
    from meetpass.logs import configure_logging
    from meetpass_engine.search.solver import warm_up

    configure_logging("error")
    warm_up()
    asyncio.run(run_demo(console, http_settings(http), duration, speed))
