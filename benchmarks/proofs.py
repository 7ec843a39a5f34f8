"""How often the search proves its plan, and how near the bound comes where it does not.

    python -m benchmarks.proofs [ddd] [displib] [closed-loop] [--only PATTERN] [--seed N] [--days N]

    ddd           36 single-track problems, 2 s each                               15 s
    displib       57 problems, 10 s each                                           5 minutes
    closed-loop   each refinement of disturbed days, at the daemon's budget        1 minute a day

The exit status is 1 if a plan is invalid, or a bound exceeds a best known value.
"""

import argparse
import csv
import gc
import sys
import time
from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from itertools import groupby
from statistics import mean, median
from typing import Any, NamedTuple
from unittest import mock

from benchmarks.closed_loop import HORIZON_S, RAILWAYS, markdown
from meetpass.settings import load_settings
from meetpass.simulation.closed_loop import ClosedLoop, Control
from meetpass.simulation.day import Day, busiest_date
from meetpass.simulation.disturbances import DisturbanceModel, draw
from meetpass_engine.formats.displib import read_problem
from meetpass_engine.live import refinement
from meetpass_engine.problem.check import check_plan
from meetpass_engine.search.result import Result
from meetpass_engine.search.schedule import Snapshot
from meetpass_engine.search.solver import improve, solve, warm_up
from meetpass_engine.search.stop import Deadline
from tests.support.data import DATA

LIBRARIES = {"ddd": ("{}.json.gz", 2), "displib": ("problems/{}.json", 10)}
"""Each one's files, and its time limit."""


class Run(NamedTuple):
    instance: str
    best_known: int
    published_bound: int
    cost: int
    bound: int
    is_proved: bool
    elapsed_s: float

    @property
    def family(self) -> str:
        return self.instance.split("_")[0] if "_" in self.instance else self.instance.rstrip("AB0123456789")


def run_library(name: str, only: str, seed: int) -> Iterator[Run]:
    files, limit_s = LIBRARIES[name]
    with (DATA / name / "best-known.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if fnmatch(row["instance"], only)]
    for row in rows:
        instance, known = row["instance"], (int(row["best_known"]), int(row["lower_bound"]))
        problem = read_problem(DATA / name / files.format(instance))
        gc.collect()
        gc.freeze()
        result = solve(problem, Deadline(limit_s), seed=seed)
        gc.unfreeze()
        if result.plan is None or check_plan(problem, result.plan):
            sys.exit(f"{instance}: no valid plan")
        run = Run(
            instance, *known, result.cost[0], result.bound, result.status == "optimal", result.elapsed_s
        )
        print(
            f"{instance:16} {result.status:9}{run.cost:8}{run.bound:8}{run.elapsed_s:6.2f} s", file=sys.stderr
        )
        if run.bound > min(run.best_known, run.cost):
            sys.exit(f"{instance}: the bound {run.bound} is above the cost of a known plan")
        yield run


def by_family(runs: Sequence[Run]) -> Iterator[list[str]]:
    yield [
        "Family",
        "Problems",
        "Proved",
        "Median s",
        "Longest s",
        "Others' bound, % of published",
        "% of cost",
    ]
    families = [(name, list(own)) for name, own in groupby(runs, lambda run: run.family)]
    for name, own in [*families, ("All", list(runs))]:
        times_s, others = [run.elapsed_s for run in own if run.is_proved], [r for r in own if not r.is_proved]
        proofs = [f"{median(times_s):.2f}", f"{max(times_s):.2f}"] if times_s else ["", ""]
        shares = [(run.bound / max(1, run.published_bound), run.bound / run.cost) for run in others]
        bounds = [f"{100 * mean(column):.0f}" for column in zip(*shares, strict=True)] or ["", ""]
        yield [name, str(len(own)), str(len(times_s)), *proofs, *bounds]


def improved(runs: Sequence[Run]) -> Iterator[list[str]]:
    yield ["Open problem", "Best known", "Found", "Published bound", "Bound"]
    for run in runs:
        if run.cost < run.best_known or run.bound > run.published_bound:
            yield [run.instance, *map(str, (run.best_known, run.cost, run.published_bound, run.bound))]


def refinements(name: str, days: int, seed: int) -> list[tuple[bool, float]]:
    """Whether each refinement of some disturbed days ended in a proof, and how long it took.

    The simulator limits a refinement by moves, so that a day repeats. Here it has the daemon's time and
    threads instead. A plan in which no train could gain is proved without a search, and is not counted.
    """
    settings, searches = load_settings(RAILWAYS[name]()), []
    planning = settings.planning.model_copy(update={"horizon_s": HORIZON_S})

    def timed(schedule: Any, start: Any, _: object, **named: Any) -> tuple[Result, Snapshot | None]:
        began, named["workers"] = time.monotonic(), planning.workers
        result, best = improve(schedule, start, Deadline(planning.budget_s), **named)
        searches.append((result.status == "optimal", time.monotonic() - began))
        return result, best

    railway = settings.load_railway()
    day = Day(railway, busiest_date(railway))
    control = Control(planning.options(), round(planning.period_s), round(planning.budget_s))
    with mock.patch.object(refinement, "improve", timed):
        for number in range(days):
            outcome = ClosedLoop(day, draw(day.runs, DisturbanceModel(), f"{seed}/{number}"), control).run()
            if outcome.check_failures:
                sys.exit(f"{name}: {outcome.check_failures[0]}")
    return searches


def closed_loop(only: str, days: int, seed: int) -> Iterator[list[str]]:
    yield ["Railway", "Refinements", "Proved", "Median ms", "p90 ms"]
    by_railway = {name: refinements(name, days, seed) for name in RAILWAYS if fnmatch(name, only)}
    for name, searches in (by_railway | {"All": [one for own in by_railway.values() for one in own]}).items():
        if times_ms := sorted(1000 * took_s for _, took_s in searches):
            spread = (f"{time_ms:.0f}" for time_ms in (median(times_ms), times_ms[len(times_ms) * 9 // 10]))
            yield [name, str(len(searches)), f"{mean(proved for proved, _ in searches):.1%}", *spread]


def main() -> None:
    parts = (*LIBRARIES, "closed-loop")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="all of them by default")
    parser.add_argument("--only", default="*", help="a shell pattern over problems and railways")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--days", type=int, default=2, help="on each railway")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {min(unknown)}; choose from {', '.join(parts)}")
    warm_up()
    for part in arguments.parts or parts:
        if part not in LIBRARIES:
            print(markdown(closed_loop(arguments.only, arguments.days, arguments.seed)), end="\n\n")
        elif not (DATA / part).is_dir():
            parser.error(f"{DATA} holds no {part}/; set MEETPASS_DATA to the folder that does")
        elif runs := list(run_library(part, arguments.only, arguments.seed)):
            print(markdown(by_family(runs)), markdown(improved(runs)), sep="\n\n", end="\n\n")


if __name__ == "__main__":
    main()
