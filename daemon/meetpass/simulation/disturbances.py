"""What goes wrong on a simulated day. It is all drawn beforehand, so that every policy meets the same day."""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.timetable import Run, RunKey

_LONGEST_IN_MEANS = 6
"""An exponential draw is cut off at so many times its mean."""


@dataclass(frozen=True, slots=True)
class DisturbanceModel:
    """A freight train is one with no passenger stop. A mean is that of an exponential distribution."""

    late_start_share: float = 0.25
    late_start_mean_s: int = 480
    freight_late_start_share: float = 0.5
    freight_late_start_mean_s: int = 1200
    long_stop_share: float = 0.03
    long_stop_mean_s: int = 240
    slow_train_share: float = 0.1
    slow_sections: tuple[int, int] = (2, 6)
    slow_factor: tuple[float, float] = (1.15, 1.5)
    closures_per_train_hour: float = 1 / 40
    closure_s: tuple[int, int] = (600, 2700)
    failures_per_train_hour: float = 1 / 100
    """Of trains that stop on the line, and say so."""
    failure_s: tuple[int, int] = (600, 2400)
    diagnosis_s: tuple[int, int] = (120, 600)
    """How long a driver needs to say when the train will arrive."""
    silences_per_train_hour: float = 1 / 150
    """Of trains that fall silent on the line."""
    silence_s: tuple[int, int] = (1200, 5400)
    silent_failure_share: float = 0.5
    """The silent trains that stand all the while. The others run on."""
    run_noise: float = 0.04
    """Every run over a section takes up to this share longer than the minimum."""
    dwell_noise_mean_s: int = 10
    guess_factor: tuple[float, float] = (0.5, 1.5)
    """How long a fault is said to last, against how long it does."""
    lost_report_share: float = 0.02
    late_report_share: float = 0.05
    late_report_s: tuple[int, int] = (30, 180)
    report_s: int = 5

    def without_line_faults(self) -> "DisturbanceModel":
        return replace(self, failures_per_train_hour=0, silences_per_train_hour=0)


class LineFault(NamedTuple):
    """A train fails between two stations, or falls silent there, or both."""

    place: int
    share: float
    """Of the section that lies behind the train, from 0 to below 1."""
    stands_s: int
    """The time that it loses, braking and restarting included."""
    silent_s: int = 0
    """For so long it sends nothing, and its driver cannot be reached."""
    diagnosis_s: int = 0
    """From when it says that it has stopped, to its first guess of its arrival."""
    guess_factor: float = 1


class Mishaps(NamedTuple):
    """How one run really goes."""

    late_start_s: int
    run_s: tuple[int, ...]
    """For each call, the least time from the call before."""
    dwell_s: tuple[int, ...]
    guess_factors: tuple[float, ...]
    """For each call."""
    report_lags_s: tuple[int | None, ...]
    """For each event. None: the report is lost."""
    line_faults: tuple[LineFault, ...] = ()
    """In running order."""


class Blockage(NamedTuple):
    """No train enters the place from `start` until `end`. One that is there already goes on."""

    place: Place
    start: int
    end: int
    guess_factor: float = 1


class Disturbances(NamedTuple):
    mishaps: Mapping[RunKey, Mishaps]
    blockages: tuple[Blockage, ...] = ()


def untroubled(run: Run) -> Mishaps:
    """A run at its minimum times, with every report on time."""
    calls = run.calls
    run_s, dwell_s = tuple(call.min_run_s for call in calls), tuple(call.min_dwell_s for call in calls)
    return Mishaps(0, run_s, dwell_s, (1.0,) * len(calls), (0,) * (2 * len(calls)))


def draw(runs: Sequence[Run], model: DisturbanceModel, seed: str) -> Disturbances:
    """Each train has streams of its own, so an edit of the timetable leaves the others' mishaps alone."""
    mishaps = {run.key: _mishaps(run, model, seed) for run in runs}
    return Disturbances(mishaps, _blockages(runs, model, random.Random(f"{seed}/closures")))


def _mishaps(run: Run, model: DisturbanceModel, seed: str) -> Mishaps:
    rng, failure_rng, silence_rng = (
        random.Random(f"{seed}/{stream}/{run.key.train}") for stream in ("train", "failure", "silence")
    )
    faults = _failure(run, model, failure_rng), _silence(run, model, silence_rng)
    return Mishaps(
        _late_start_s(run, model, rng),
        _running_times(run, model, rng),
        _dwell_times(run, model, rng),
        tuple(rng.uniform(*model.guess_factor) for _ in run.calls),
        tuple(_report_lag_s(model, rng) for _ in range(2 * len(run.calls))),
        tuple(sorted(filter(None, faults))),
    )


def _exponential_s(mean_s: int, rng: random.Random) -> int:
    return round(mean_s * min(rng.expovariate(1), _LONGEST_IN_MEANS))


def _late_start_s(run: Run, model: DisturbanceModel, rng: random.Random) -> int:
    if any(call.stop == "passenger" for call in run.calls):
        share, mean_s = model.late_start_share, model.late_start_mean_s
    else:
        share, mean_s = model.freight_late_start_share, model.freight_late_start_mean_s
    return _exponential_s(mean_s, rng) if rng.random() < share else 0


def _running_times(run: Run, model: DisturbanceModel, rng: random.Random) -> tuple[int, ...]:
    factors = [1 + rng.uniform(0, model.run_noise) for _ in run.calls]
    if rng.random() < model.slow_train_share:
        first, factor = rng.randrange(1, len(run.calls)), rng.uniform(*model.slow_factor)
        for index in range(first, min(first + rng.randint(*model.slow_sections), len(run.calls))):
            factors[index] = factor
    return tuple(round(call.min_run_s * factor) for call, factor in zip(run.calls, factors, strict=True))


def _dwell_times(run: Run, model: DisturbanceModel, rng: random.Random) -> tuple[int, ...]:
    dwells_s = [call.min_dwell_s for call in run.calls]
    for index in range(1, len(run.calls) - 1):
        if run.calls[index].stop == "passenger":
            dwells_s[index] += _exponential_s(model.dwell_noise_mean_s, rng)
            if rng.random() < model.long_stop_share:
                dwells_s[index] += _exponential_s(model.long_stop_mean_s, rng)
    return tuple(dwells_s)


def _report_lag_s(model: DisturbanceModel, rng: random.Random) -> int | None:
    luck = rng.random()
    if luck < model.lost_report_share:
        return None
    late = luck < model.lost_report_share + model.late_report_share
    return rng.randint(*model.late_report_s) if late else model.report_s


def _failure(run: Run, model: DisturbanceModel, rng: random.Random) -> LineFault | None:
    fault = _line_fault(run, model.failures_per_train_hour, model, rng)
    return fault._replace(stands_s=rng.randint(*model.failure_s)) if fault else None


def _silence(run: Run, model: DisturbanceModel, rng: random.Random) -> LineFault | None:
    if (fault := _line_fault(run, model.silences_per_train_hour, model, rng)) is None:
        return None
    silent_s = rng.randint(*model.silence_s)
    stands_s = silent_s if rng.random() < model.silent_failure_share else 0
    return fault._replace(stands_s=stands_s, silent_s=silent_s)


def _line_fault(run: Run, per_hour: float, model: DisturbanceModel, rng: random.Random) -> LineFault | None:
    """Whether and where a fault strikes a run, which it does at most once. It has no length yet."""
    if rng.random() < math.exp(-per_hour * (run.end - run.start) / 3600):
        return None
    place = 2 * rng.randrange(len(run.calls) - 1) + 1
    return LineFault(
        place, rng.random(), 0, 0, rng.randint(*model.diagnosis_s), rng.uniform(*model.guess_factor)
    )


def _blockages(runs: Sequence[Run], model: DisturbanceModel, rng: random.Random) -> tuple[Blockage, ...]:
    """A Poisson process in train-hours. Each closes a section at a time when a train is due to enter it."""
    expected = model.closures_per_train_hour * sum(run.end - run.start for run in runs) / 3600
    entries = [(run, index) for run in runs for index in range(len(run.calls) - 1)]
    blockages = []
    while (expected := expected - rng.expovariate(1)) > 0:
        run, index = rng.choice(entries)
        length_s = rng.randint(*model.closure_s)
        start = run.calls[index].last - rng.randrange(length_s)
        place = Place(run.calls[index].station, run.calls[index + 1].station)
        blockages.append(Blockage(place, start, start + length_s, rng.uniform(*model.guess_factor)))
    return tuple(sorted(blockages, key=lambda blockage: blockage.start))
