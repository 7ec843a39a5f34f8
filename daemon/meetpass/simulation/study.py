"""Runs every policy over a number of disturbed days, side by side in several processes."""

import datetime as dt
import multiprocessing
import os
import signal
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, field
from typing import NamedTuple

from meetpass.simulation.closed_loop import Control
from meetpass.simulation.day import Day, Outcome
from meetpass.simulation.disturbances import DisturbanceModel, draw
from meetpass.simulation.policies import POLICIES, unavoidable_delay_s
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import Train


@dataclass(frozen=True)
class Study:
    runs: int = 30
    seed: int = 0
    policies: tuple[str, ...] = tuple(POLICIES)
    control: Control = field(default_factory=Control)
    model: DisturbanceModel = field(default_factory=DisturbanceModel)


class DayResult(NamedTuple):
    unavoidable_delay_s: float
    outcomes: dict[str, Outcome]


def run_day(day: Day, study: Study, number: int) -> DayResult:
    """It depends on the seed and its own number alone, not on how many days or which policies are run."""
    disturbances = draw(day.runs, study.model, f"{study.seed}/{number}")
    outcomes = {name: POLICIES[name](day, disturbances, study.control) for name in study.policies}
    return DayResult(unavoidable_delay_s(day, disturbances), outcomes)


def run_study(
    day: Day, study: Study, jobs: int | None = None, on_day: Callable[[], None] = lambda: None
) -> list[DayResult]:
    """The days' results in order. `jobs` defaults to the number of cores."""
    jobs = min(jobs or _cores(), study.runs)
    if jobs == 1:
        results = []
        for number in range(study.runs):
            results.append(run_day(day, study, number))
            on_day()
        return results
    parts = day.railway.network, day.railway.trains, day.date
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker, parts)
    try:
        futures = [pool.submit(_run_in_worker, study, number) for number in range(study.runs)]
        for future in as_completed(futures):
            future.result()
            on_day()
    finally:
        pool.shutdown(cancel_futures=True)
    return [future.result() for future in futures]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_worker_day: Day


def _start_worker(network: Network, trains: tuple[Train, ...], date: dt.date) -> None:
    global _worker_day
    # Ctrl-C reaches every process of the terminal; the workers are to end without a word.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _worker_day = Day(Railway(network, trains), date)


def _run_in_worker(study: Study, number: int) -> DayResult:
    return run_day(_worker_day, study, number)
