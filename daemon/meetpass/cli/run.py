"""`meetpass run`: the service."""

import asyncio
import os
import signal
from pathlib import Path
from typing import Annotated

import typer

from meetpass.clock import FastClock


def command(
    config: Annotated[Path, typer.Option(help="The configuration file.")] = Path("meetpass.toml"),
    clock: Annotated[
        str | None, typer.Option(metavar="INSTANT", help="For rehearsals: start the clock at this instant.")
    ] = None,
) -> None:
    """Reschedule trains from MQTT until stopped. SIGHUP reloads the railway, and SIGUSR1 forces that."""
    # Loading takes seconds, and the signals must work from the first of them.
    reloads: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
    for number in (signal.SIGHUP, signal.SIGUSR1):
        signal.signal(number, lambda number, _: reloads.append(number))

    from meetpass.cli._options import instant_option
    from meetpass.logs import configure_logging
    from meetpass.settings import load_settings

    settings = load_settings(config)
    start = instant_option("--clock", clock)
    rehearsal = None if start is None else FastClock(start)
    configure_logging(settings.log.level, settings.log.format)

    from prometheus_client import disable_created_metrics

    from meetpass.assembly import build_service
    from meetpass.process import serve

    disable_created_metrics()  # type: ignore[no-untyped-call]

    async def run() -> None:
        service = build_service(settings, clock=rehearsal)
        await serve(service, early_reloads=reloads)

    asyncio.run(run())
