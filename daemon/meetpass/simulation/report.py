"""The figures of a study. An interval is a 95% percentile bootstrap over days, paired across policies."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meetpass.simulation.day import Day, Outcome
from meetpass.simulation.study import DayResult, Study

SCHEMA_VERSION = 1
BASELINES = ("keep-order", "first-come")

_RESAMPLES = 2000
_MAX_FINDINGS = 20

Report = dict[str, Any]
_Floats = NDArray[np.float64]


def make_report(day: Day, study: Study, results: Sequence[DayResult]) -> Report:
    outcomes = {name: [result.outcomes[name] for result in results] for name in study.policies}
    delays_s = {name: np.array([one.weighted_delay_s for one in days]) for name, days in outcomes.items()}
    baselines = {name: delays_s[name] for name in BASELINES if name in delays_s}
    freeze_s = study.control.options.freeze_s
    return {
        "schema": SCHEMA_VERSION,
        "date": day.date.isoformat(),
        "trains": len(day.runs),
        "runs": study.runs,
        "seed": study.seed,
        "moves": study.control.moves,
        "freeze_s": freeze_s,
        "disturbances": asdict(study.model),
        "unavoidable_delay_s": round(float(np.mean([result.unavoidable_delay_s for result in results])), 1),
        "policies": {
            name: {
                **_running(days, delays_s[name]),
                "saving": {
                    other: _saving(delays_s[name], base) for other, base in baselines.items() if other != name
                },
                **_steadiness(days, freeze_s),
                "findings": _findings(days),
                "daily_weighted_delay_s": [round(float(delay_s), 1) for delay_s in delays_s[name]],
            }
            for name, days in outcomes.items()
        },
    }


def table(report: Report) -> list[list[str]]:
    """The main figures as text: a row of headings, and a row for each policy."""
    baselines = [name for name in BASELINES if name in report["policies"]]
    headings = ["Policy", "Weighted delay, min a day", *(f"Below {name}" for name in baselines)]
    rows = [[*headings, "Punctual", "Deadlocks", "Starved", "Reversals a day"]]
    for name, figures in report["policies"].items():
        savings = [figures["saving"].get(baseline) for baseline in baselines]
        reversals = (figures["order_reversals"] + figures["platform_changes"]) / report["runs"]
        rows.append(
            [
                name,
                _with_interval(figures["weighted_delay_s"], figures["weighted_delay_interval_s"], 1 / 60, ""),
                *(_with_interval(s["share"], s["interval"], 100, "%") if s else "" for s in savings),
                f"{figures['punctuality']:.0%}",
                str(figures["deadlocks"]),
                str(figures["starved_trains"]),
                f"{reversals:.1f}" if figures["revisions"] else "",
            ]
        )
    return rows


def _with_interval(value: float | None, interval: list[float] | None, scale: float, unit: str) -> str:
    if value is None:
        return ""
    text = f"{round(value * scale):,}{unit}"
    return f"{text} ({round(interval[0] * scale):,} to {round(interval[1] * scale):,})" if interval else text


def _running(days: Sequence[Outcome], delays_s: _Floats) -> Report:
    punctuality = np.array([day.punctuality for day in days])
    return {
        "weighted_delay_s": round(float(delays_s.mean()), 1),
        "weighted_delay_interval_s": _interval(_resampled_means(delays_s), 1),
        "punctuality": round(float(punctuality.mean()), 4),
        "punctuality_interval": _interval(_resampled_means(punctuality), 4),
        "deadlocks": sum(day.deadlocked for day in days),
        "starved_trains": sum(day.starved_trains for day in days),
        "longest_wait_s": max(day.longest_wait_s for day in days),
        "enquiries": sum(day.enquiries for day in days),
        "driver_calls": sum(day.driver_calls for day in days),
        "check_failures": sum(len(day.check_failures) for day in days),
    }


def _saving(delays_s: _Floats, baseline_s: _Floats) -> Report:
    if not baseline_s.any():
        return {"share": None, "interval": None}
    own, base = _resampled_means(delays_s), _resampled_means(baseline_s)
    shares = 1 - own[base > 0] / base[base > 0]
    return {"share": round(float(1 - delays_s.sum() / baseline_s.sum()), 4), "interval": _interval(shares, 4)}


def _steadiness(days: Sequence[Outcome], freeze_s: int) -> Report:
    orders = [notice_s for day in days for notice_s in day.steadiness.order_notices_s]
    platforms = [notice_s for day in days for notice_s in day.steadiness.platform_notices_s]
    return {
        "revisions": sum(day.revisions for day in days),
        "order_reversals": len(orders),
        "order_notice_s": _spread(orders),
        "platform_changes": len(platforms),
        "platform_notice_s": _spread(platforms),
        "reversals_within_freeze": sum(notice_s < freeze_s for notice_s in orders + platforms),
        "avoidable_reversals": sum(len(day.steadiness.avoidable) for day in days),
    }


def _findings(days: Sequence[Outcome]) -> list[str]:
    findings = []
    for number, day in enumerate(days, 1):
        texts = ["deadlock"] if day.deadlocked else []
        texts += [f"{day.enquiries} enquiries after stale trains"] if day.enquiries else []
        texts += [f"failed check: {text}" for text in day.check_failures[:1]]
        texts += [f"avoidable reversal at {text}" for text in day.steadiness.avoidable]
        findings += [f"day {number}: {text}" for text in texts]
    return findings[:_MAX_FINDINGS]


def _spread(values: Sequence[int]) -> Report | None:
    if not values:
        return None
    least, tenth, median = (round(float(value)) for value in np.percentile(values, (0, 10, 50)))
    return {"min": least, "p10": tenth, "median": median}


def _resampled_means(values: _Floats) -> _Floats:
    """The same days are drawn for every figure, which is what pairs them. One day gives no spread."""
    rng = np.random.default_rng(0)
    count = _RESAMPLES if len(values) > 1 else 0
    return np.array([values[rng.integers(len(values), size=len(values))].mean() for _ in range(count)])


def _interval(samples: _Floats, digits: int) -> list[float] | None:
    if not len(samples):
        return None
    return [round(float(bound), digits) for bound in np.percentile(samples, (2.5, 97.5))]
