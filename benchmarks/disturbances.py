"""The live planner in large disturbances: how good its two answers are, how quick, and how steady.

    python -m benchmarks.disturbances [--cases FILE] [--only PATTERN] [--quick] [--json]

A case is a railway, an instant, and some closures or delays, with the least weighted stop delay known for it.
Each starts from the undisturbed plan. After the quick answer come three refinements of two seconds, with no
more news; the decisions that the last two change are late changes. A wait is traced if its origin is one of
the case's own closures or delays. It uses only the public API, so it can be run on a release too.
"""

import argparse
import json
import time
from collections.abc import Iterator
from datetime import datetime
from fnmatch import fnmatch
from itertools import groupby
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

from meetpass_engine.formats.railway_files import load_railway
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import Closure, Delay
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.situation import Situation
from meetpass_engine.search.solver import warm_up
from meetpass_engine.search.stop import Deadline
from tests.support.data import DATA

FOLDER = DATA / "disturbances"
BUDGET_S = 2
REFINEMENTS = 3


class Outcome(NamedTuple):
    name: str
    quick_gap: float
    """In percent above the best known value."""
    quick_s: float
    refined_gap: float
    late_changes: int
    waits: int
    untraced: int
    """Of the waits of all its revisions."""
    phase_s: dict[str, float]


def news_of(case: dict[str, Any], now: int) -> Iterator[Closure | Delay]:
    for number, closure in enumerate(case["closures"]):
        start, place = now + closure["in_s"], Place(closure["from"], closure["to"], closure.get("track"))
        yield Closure(
            id=f"closure-{number}", time=now, place=place, start=start, end=start + closure["for_s"]
        )
    yield from (Delay(time=now, **delay) for delay in case["delays"])


def traced(revision: Revision, news: list[Closure | Delay]) -> list[bool]:
    """For each wait of a revision, whether it traces back to some of this news."""
    known = {("closure", one.id) if isinstance(one, Closure) else ("delay", one.train) for one in news}
    calls = (call for train in revision.trains.values() for call in train.calls)
    origins = (wait.origin for call in calls for wait in (call.wait, call.approach_wait) if wait)
    return [(one.kind, one.train.train if one.train else one.id) in known for one in origins]


def play(case: dict[str, Any], calm: Situation, planner: Planner, now: int, refinements: int) -> Outcome:
    situation, news = calm.copy(), list(news_of(case, now))
    for event in news:
        situation.apply(event)
    began = time.perf_counter()
    quick = refined = latest = planner.replan(situation, now)
    quick_s, late_changes, waits = time.perf_counter() - began, 0, traced(quick, news)
    for number in range(refinements):
        candidate = planner.refine(latest, Deadline(BUDGET_S), seed=number)
        if not (adopted := candidate and planner.adopt(candidate, situation, now)):
            break
        latest, refined = adopted, refined if number else adopted
        late_changes += len(adopted.changes) if number else 0
        waits += traced(adopted, news)
    quick_gap, refined_gap = (
        100 * (one.measures[one.objective] / case["best_known_s"] - 1) for one in (quick, refined)
    )
    phase_s = dict(quick.phase_s)
    return Outcome(
        case["name"], quick_gap, quick_s, refined_gap, late_changes, len(waits), waits.count(False), phase_s
    )


def measure(cases: list[dict[str, Any]], refinements: int) -> Iterator[Outcome]:
    warm_up()
    for (railway, at), alike in groupby(cases, lambda case: (case["railway"], case["at"])):
        now, folder = int(datetime.fromisoformat(at).timestamp()), FOLDER / railway
        calm = Situation(load_railway(folder / "network.toml", folder / "timetable.csv"), since=now)
        planner = Planner(PlanningOptions(silent_trains="run", freeze_s=0))
        planner.replan(calm, now)
        yield from (play(case, calm, planner.fork(), now, refinements) for case in alike)


def summary(outcomes: list[Outcome]) -> dict[str, str]:
    quick, refined = [one.quick_gap for one in outcomes], [one.refined_gap for one in outcomes]
    untraced, waits = sum(one.untraced for one in outcomes), sum(one.waits for one in outcomes)
    return {
        "Quick answer, % above best known: mean, worst": f"{mean(quick):.1f}, {max(quick):.1f}",
        "Refined answer: mean, worst": f"{mean(refined):.1f}, {max(refined):.1f}",
        "Slowest quick answer": f"{1000 * max(one.quick_s for one in outcomes):,.0f} ms",
        "Late changes": f"{sum(one.late_changes for one in outcomes):,}",
        "Waits not traced to the case": f"{untraced:,} of {waits:,}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=Path, default=FOLDER / "cases.json")
    parser.add_argument("--only", default="*", metavar="PATTERN")
    parser.add_argument("--quick", action="store_true", help="no refinement")
    parser.add_argument("--json", action="store_true", help="one line for each case, and no summary")
    options = parser.parse_args()
    if not options.cases.is_file():
        raise SystemExit(
            f"{options.cases} does not exist; set MEETPASS_DATA to the folder that holds the public data"
        )
    cases = [case for case in json.loads(options.cases.read_text()) if fnmatch(case["name"], options.only)]
    if not cases:
        parser.error(f"no case is named {options.only!r}")
    outcomes = []
    for one in measure(cases, 0 if options.quick else REFINEMENTS):
        outcomes.append(one)
        phases = ", ".join(f"{phase} {1000 * spent_s:.0f}" for phase, spent_s in one.phase_s.items())
        line = (
            f"{one.name}: quick {one.quick_gap:.1f}% in {1000 * one.quick_s:.0f} ms ({phases}); "
            f"refined {one.refined_gap:.1f}%; {one.late_changes} late changes; {one.untraced} waits untraced"
        )
        print(json.dumps(one) if options.json else line, flush=True)
    if not options.json:
        print(*(f"{name}: {value}" for name, value in summary(outcomes).items()), sep="\n")


if __name__ == "__main__":
    main()
