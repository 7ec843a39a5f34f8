"""`meetpass solve`: a DISPLIB problem in, its solution out."""

import gc
import math
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from meetpass.cli import EXIT_FAILED
from meetpass.cli._outputs import check_output
from meetpass_engine.errors import InputError
from meetpass_engine.formats.displib import read_problem, write_solution
from meetpass_engine.search.result import Progress, Result
from meetpass_engine.search.stop import Deadline, FirstOf, Signalled


def command(
    problem_file: Annotated[Path, typer.Argument(metavar="PROBLEM", help="DISPLIB JSON, plain or gzipped.")],
    output: Annotated[Path, typer.Option(help="Where to write the solution.")],
    time_limit: Annotated[float, typer.Option(help="Seconds of search, after loading.")] = 10.0,
    method: Annotated[
        str, typer.Option(help="auto, greedy, earliest-release, anneal, ant-colony or exact.")
    ] = "auto",
    seed: Annotated[int, typer.Option(help="Seeds the search's random choices.")] = 0,
    workers: Annotated[int, typer.Option(min=1, max=64, help="Threads that search.")] = 2,
) -> None:
    """Solve a DISPLIB problem. Ctrl-C ends the search and writes the best plan so far."""
    from meetpass_engine.search.solver import check_method, solve, warm_up  # numba would slow `--help`

    check_method(method)
    if not (math.isfinite(time_limit) and time_limit >= 0):
        raise InputError(f"--time-limit must be 0 or more seconds, not {time_limit}")
    check_output("--output", output, [problem_file])
    if not output.parent.is_dir():
        raise InputError(f"--output {output}: the folder {output.parent} does not exist")
    problem = read_problem(problem_file)
    with _status_line() as show:

        def on_progress(step: Progress) -> None:
            show(f"{_figures(step.cost[0], step.bound)} ({step.phase}, at {step.elapsed_s:.1f} s)")

        show("loading the search (the first run compiles it, which takes up to a minute)")
        warm_up()
        gc.freeze()  # a collection that walks the whole problem would overrun the time limit
        with _interruptible() as interrupted:
            show("searching")
            stop = FirstOf(Deadline(time_limit), Signalled(interrupted))
            result = solve(problem, stop, method=method, seed=seed, workers=workers, on_progress=on_progress)
            if result.plan is not None:
                write_solution(problem, result.plan, output)
    if result.plan is None:
        print(f"error: {problem_file}: {_why_no_plan(result, interrupted.is_set())}", file=sys.stderr)
        raise typer.Exit(EXIT_FAILED)
    ending = ", interrupted" if interrupted.is_set() else ""
    print(f"{result.status}: {_figures(result.cost[0], result.bound)}, {result.elapsed_s:.2f} s{ending}")
    print(f"wrote {output}")


def _figures(cost: int, bound: int) -> str:
    return f"cost {cost}, lower bound {bound}"


def _why_no_plan(result: Result, interrupted: bool) -> str:
    if result.status == "infeasible":
        reason = "infeasible: it is proved that no plan exists"
    elif interrupted:
        reason = "interrupted before any plan was found"
    else:
        reason = "no plan was found, nor proved impossible; try a longer --time-limit"
    return f"{reason} (trains involved: {', '.join(map(str, result.stuck))})" if result.stuck else reason


@contextmanager
def _status_line() -> Iterator[Callable[[str], None]]:
    """Shows one changing line on a terminal, and nothing in a pipe or a log."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console

    with Console(stderr=True).status("", refresh_per_second=8) as status:
        yield status.update


@contextmanager
def _interruptible() -> Iterator[threading.Event]:
    """While this lasts, SIGINT and SIGTERM only set the event."""
    interrupted = threading.Event()
    numbers = signal.SIGINT, signal.SIGTERM
    before = [signal.signal(number, lambda *_: interrupted.set()) for number in numbers]
    try:
        yield interrupted
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
