"""`meetpass replay`: recorded traffic through the whole pipeline, on a virtual clock."""

import json
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Annotated, Any

import typer

from meetpass.cli import EXIT_FAILED
from meetpass.cli._options import instant_option
from meetpass.cli._outputs import check_output
from meetpass.payloads import Encoder
from meetpass.replay.recordings import load_recording
from meetpass.replay.runner import Pace, Replay
from meetpass.settings import load_settings
from meetpass_engine.errors import InputError
from meetpass_engine.formats.text import write_atomically
from meetpass_engine.railway.timetable import DAY_S, local

_LISTED = 5
_PROGRESS_S = {True: 0.2, False: 10}
"""Between two lines of progress, by whether they go to a terminal."""


def command(
    files: Annotated[
        list[Path],
        typer.Argument(help="Digitraffic, GTFS-Realtime, SIRI-ET or events files, with or without gzip."),
    ],
    config: Annotated[Path, typer.Option(help="The meetpass.toml of the railway.")],
    report: Annotated[
        Path | None, typer.Option(help="Write the counts, and what did not fit, as JSON.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(help="Write every revised timetable, one JSON line each.")
    ] = None,
    start: Annotated[str | None, typer.Option("--from", help="Make no plan before this instant.")] = None,
    until: Annotated[str | None, typer.Option(help="Stop at this instant.")] = None,
    step: Annotated[
        int | None,
        typer.Option(min=1, max=DAY_S, help="Least virtual seconds between plans. Default: 30 or more."),
    ] = None,
    iterations: Annotated[
        int, typer.Option(min=0, help="Search moves in each refinement. 0: none.")
    ] = Pace().iterations,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="For refinement.")] = 0,
) -> None:
    """Run recorded traffic through the whole pipeline, on a virtual clock."""
    settings = load_settings(config)
    period_s = max(1, round(settings.planning.period_s))
    pace = Pace(
        step, period_s, iterations, seed, instant_option("--from", start), instant_option("--until", until)
    )
    if pace.start and pace.end and pace.end < pace.start:
        raise InputError("--until is before --from")
    inputs = (*files, config, settings.network, settings.timetable)
    check_output("--report", report, inputs)
    check_output("--output", output, (*inputs, report))
    railway = settings.load_railway()
    replay = Replay.of(
        railway, [load_recording(path, railway) for path in files], settings.planning.options(), pace
    )
    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
    with output.open("wb") if output else nullcontext() as lines:
        _play(replay, lines)
    result = replay.report()
    if report:
        write_atomically(report, json.dumps(result, indent=2, ensure_ascii=False) + "\n")
    _summarise(result)
    if result["check_failures"]:
        raise typer.Exit(EXIT_FAILED)


def _play(replay: Replay, lines: IO[bytes] | None) -> None:
    zone = replay.situation.railway.network.timezone
    encoder, terminal, shown_at = Encoder(zone), sys.stderr.isatty(), time.monotonic()
    for number, revision in replay.revisions():
        payload = encoder.timetable(revision, number)
        if lines:
            lines.write(payload + b"\n")
        if time.monotonic() - shown_at >= _PROGRESS_S[terminal]:
            shown_at = time.monotonic()
            share = (replay.now - replay.start) / max(1, replay.end - replay.start)
            progress = f"{share:4.0%}  {local(replay.now, zone):%Y-%m-%d %H:%M}  revision {number}"
            print(progress, end="\r" if terminal else "\n", file=sys.stderr, flush=True)
    if terminal:
        print("\x1b[K", end="", file=sys.stderr, flush=True)


def _summarise(result: dict[str, Any]) -> None:
    print(f"Replayed {result['start']} to {result['end']}.")
    print(f"{result['messages']} messages: {result['unmatched']} unmatched, {result['rejected']} rejected.")
    print(f"{result['revisions']} revisions, {result['check_failures']} check failures.")
    _list("Unmatched", [f"{trip}: {reason}" for trip, reason in result["unmatched_trips"].items()])
    _list("Rejected", list(result["rejections"]))
    _list("Failed checks", [f"{one['time']}: {'; '.join(one['violations'])}" for one in result["failures"]])


def _list(title: str, lines: list[str]) -> None:
    if lines:
        print(f"{title}:")
    for line in lines[:_LISTED]:
        print("  " + "".join(letter if letter.isprintable() else " " for letter in line))
    if len(lines) > _LISTED:
        print("  and more, which --report lists")
