"""Forecast error on recorded Finnish traffic, beside "the present delay persists".

    python -m benchmarks.forecast [--quick] [--calibrate]

The recordings are replayed, so a plan knows only what was known when it was made. Each actual arrival and
departure is compared with the last plan made at least 10, 30 and 60 minutes before it, if the train was under
way by then. Persistence adds the delay at the train's last report, as that same plan knew it, to the planned
time, and never forecasts the past. Where a plan has no time for an event, the error of persistence is charged
to it, and the share of such cases is stated.

`--calibrate` chooses margins on the calibration corridors alone. Without it, the margins are those that
`meetpass import digitraffic` writes. No figure depends on the machine.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from meetpass.feeds.interpreter import Interpreter
from meetpass.feeds.tally import Tally
from meetpass.replay.recordings import load_recording
from meetpass.replay.runner import Pace, Replay
from meetpass.replay.timeline import Moment, timeline
from meetpass_engine.formats.importers.digitraffic import read_digitraffic
from meetpass_engine.formats.importers.inference import infer_railway
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.railway.facts import planned_time
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey
from tests.support.data import DATA

CALIBRATION = (("KUO", "ILM"), ("KV", "PM"))
HELD_OUT = (("YV", "OL"), ("OL", "KEM"))
LEADS_MIN = (10, 30, 60)
STEP_S = 120
OPTIONS = PlanningOptions(horizon_s=4500)
"""A horizon just beyond the longest lead keeps the study quick."""
PASSENGER = ("long-distance", "commuter")
CALIBRATED = ("long-distance", "cargo")
"""The categories that run on the calibration corridors."""
CHOICES = {"min_dwell_s": (0, 60, 180), "recovery_margin": (0, 0.05, 0.1)}
STALE_CHOICES_S = (900, 3600, 7200)


class Sample(NamedTuple):
    run: RunKey
    category: str
    station: str
    lead_min: int
    error_s: int | None
    """Forecast less actual. None where the plan had no time."""
    persistence_error_s: int

    @property
    def charged_s(self) -> int:
        return self.persistence_error_s if self.error_s is None else self.error_s


def actual_times(railway: Railway, moments: Sequence[Moment]) -> Situation:
    """What had been reported by the end, corrections included."""
    situation, interpreter = Situation(railway, moments[0].time), Interpreter("digitraffic", Tally())
    for moment in moments:
        for event in interpreter.events(moment.news, situation, moment.time):
            situation.apply(event)
    return situation


def samples_of(railway: Railway, moments: Sequence[Moment], options: PlanningOptions) -> list[Sample]:
    truth = actual_times(railway, moments)
    wanted = sorted(
        (
            (report.time - 60 * lead_min, key, event, lead_min)
            for key, facts in truth.facts.items()
            for event, report in facts.reported.items()
            for lead_min in LEADS_MIN
        ),
        reverse=True,
    )
    replay = Replay(railway, moments, options, Pace(STEP_S, STEP_S, iterations=0))
    samples: list[Sample] = []
    standing = None

    def answer_before(time: float) -> None:
        while wanted and wanted[-1][0] < time:
            _, key, event, lead_min = wanted.pop()
            if standing and (sample := _sample(*standing, truth, key, event, lead_min)):
                samples.append(sample)

    for _, revision in replay.revisions():
        answer_before(revision.generated_at)
        standing = revision, replay.situation.copy()
    answer_before(float("inf"))
    if failures := replay.report()["failures"]:
        print(f"{len(failures)} plans failed their check; the first: {failures[0]}", file=sys.stderr)
    return samples


def _sample(
    revision: Revision, known: Situation, truth: Situation, key: RunKey, event: int, lead_min: int
) -> Sample | None:
    facts, final = known.facts.get(key), truth.facts[key]
    if (
        facts is None
        or not facts.reported
        or max(facts.reported) >= event
        or facts.run.calls != final.run.calls
    ):
        return None
    last, actual = max(facts.reported), final.reported[event]
    late_s = facts.reported[last].time - planned_time(facts.run, last)
    persistence = max(actual.time - 60 * lead_min, planned_time(facts.run, event) + late_s)
    call = revision.trains[key].calls[event // 2] if key in revision.trains else None
    forecast = call and (call.departure if event % 2 else call.arrival)
    error_s = None if forecast is None else forecast - actual.time
    return Sample(key, facts.run.category, actual.station, lead_min, error_s, persistence - actual.time)


def errors_s(samples: Iterable[Sample]) -> tuple[np.ndarray, np.ndarray]:
    """The absolute errors of Meetpass and of persistence."""
    pairs = np.abs(np.array([(one.charged_s, one.persistence_error_s) for one in samples]).reshape(-1, 2))
    return pairs[:, 0], pairs[:, 1]


def gain_interval_s(samples: Sequence[Sample]) -> tuple[float, float]:
    """A 95% interval for the mean error saved. Whole trains are resampled, as one's errors go together."""
    by_run: dict[RunKey, list[Sample]] = defaultdict(list)
    for one in samples:
        by_run[one.run].append(one)
    totals = np.array([((theirs - ours).sum(), len(ours)) for ours, theirs in map(errors_s, by_run.values())])
    drawn = totals[np.random.default_rng(0).integers(len(totals), size=(2000, len(totals)))].sum(axis=1)
    low, high = np.percentile(drawn[:, 0] / drawn[:, 1], (2.5, 97.5))
    return low, high


def print_table(groups: Mapping[str, Sequence[Sample]]) -> None:
    counts = "| Trains | Lead, min | Runs | Events | No forecast "
    print(counts + "| Mean error, s | Persistence | Saved, 95% | Median, s | Persistence |")
    print("|---" * 10 + "|")
    for name, samples in groups.items():
        for lead_min in LEADS_MIN:
            if chosen := [one for one in samples if one.lead_min == lead_min]:
                ours, theirs = errors_s(chosen)
                missing = sum(one.error_s is None for one in chosen) / len(chosen)
                runs, (low, high) = len({one.run for one in chosen}), gain_interval_s(chosen)
                print(
                    f"| {name} | {lead_min} | {runs} | {len(chosen)} | {missing:.1%} "
                    f"| {ours.mean():.0f} | {theirs.mean():.0f} | {low:.0f} to {high:.0f} "
                    f"| {np.median(ours):.0f} | {np.median(theirs):.0f} |"
                )


def by_kind(name: str, samples: Sequence[Sample]) -> dict[str, Sequence[Sample]]:
    return {
        name: samples,
        f"{name}, passenger": [one for one in samples if one.category in PASSENGER],
        f"{name}, other": [one for one in samples if one.category not in PASSENGER],
    }


class Recorded:
    """The Finnish snapshots, and the railways imported from them."""

    def __init__(self) -> None:
        folder = DATA / "digitraffic"
        if not (paths := sorted(folder.glob("live-trains_*"))):
            sys.exit(
                f"{folder} has no recordings; set MEETPASS_DATA to the folder that holds the public data"
            )
        self._source = read_digitraffic(paths, folder / "stations.json")
        self.railway = cache(lambda between: infer_railway(self._source, between).railway)
        self._moments = timeline([load_recording(path, self.railway(HELD_OUT[0])) for path in paths])

    def samples(self, railway: Railway, stale_s: int = OPTIONS.stale_s) -> list[Sample]:
        moments = [one for one in self._moments if one.news.trip in railway.by_id]
        return samples_of(railway, moments, replace(OPTIONS, stale_s=stale_s))


def with_rules(railway: Railway, rules: Mapping[str, Mapping[str, float]]) -> Railway:
    categories = {
        name: replace(one, rules=rules.get(name, {})) for name, one in railway.network.categories.items()
    }
    return Railway(replace(railway.network, categories=categories), railway.trains)


def calibrate(recorded: Recorded) -> None:
    """One setting at a time. Each category takes the value with its own least mean error, over all leads."""
    rules: dict[str, dict[str, float]] = {category: {} for category in CALIBRATED}

    done: dict[str, list[Sample]] = {}

    def trial(stale_s: int = OPTIONS.stale_s, **changed: float) -> list[Sample]:
        # Both rules default to 0, so leaving those out lets a trial that was made before be known again.
        tried = {
            name: {rule: value for rule, value in (own | changed).items() if value}
            for name, own in rules.items()
        }
        if (name := f"{tried} {stale_s}") not in done:
            railways = (with_rules(recorded.railway(between), tried) for between in CALIBRATION)
            done[name] = [one for railway in railways for one in recorded.samples(railway, stale_s)]
        return done[name]

    print("| Setting | Trains | Mean error in s, by value |\n|---|---|---|")
    for rule, values in CHOICES.items():
        trials = {value: trial(**{rule: value}) for value in values}
        for category in CALIBRATED:
            errors = {
                value: errors_s(one for one in samples if one.category == category)[0].mean()
                for value, samples in trials.items()
            }
            rules[category][rule] = min(errors, key=errors.__getitem__)
            _print_trials(rule, category, errors)
    _print_trials("stale_s", "all", {value: errors_s(trial(value))[0].mean() for value in STALE_CHOICES_S})
    print(f"\nThe least errors come with {rules}")


def _print_trials(setting: str, trains: str, errors: Mapping[float, float]) -> None:
    tried = ", ".join(f"{value:g}: {error:.0f}" for value, error in errors.items())
    print(f"| `{setting}` | {trains} | {tried} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="the held-out corridors only")
    mode.add_argument("--calibrate", action="store_true")
    arguments = parser.parse_args()
    recorded = Recorded()
    if arguments.calibrate:
        return calibrate(recorded)
    groups = {"-".join(between): recorded.samples(recorded.railway(between)) for between in HELD_OUT}
    groups |= by_kind("Both", [one for samples in groups.values() for one in samples])
    if not arguments.quick:
        used = {station for between in CALIBRATION for station in recorded.railway(between).network.by_id}
        elsewhere = [one for one in recorded.samples(recorded.railway(None)) if one.station not in used]
        groups |= by_kind("Network less calibration", elsewhere)
    return print_table(groups)


if __name__ == "__main__":
    main()
