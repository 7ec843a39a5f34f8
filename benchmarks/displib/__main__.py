"""Gaps to DISPLIB's best known values, time to a first plan, overrun, memory, and what each method adds.

    python -m benchmarks.displib [PART ...] [--all] [--only PATTERN] [--seed N] [--fresh] [--quick]

Parts, with the instances that they run on unless --all is given, and about how long they take:

    first, 2s                    all                                     4 minutes
    10s                          the middle one of each group            2 minutes
    60s                          the last of those in each family        7 minutes
    cp-sat                       as 10s: CP-SAT alone, with no hint      2 minutes
    no-look-ahead, no-proof,     as 10s: the ablation                    4 minutes
    no-local-search

Results are kept in benchmarks/out/displib/, and a run that is there is not made again. The report covers
all that are there; `report` as the only part prints just that.
"""

import argparse
import csv
import json
import multiprocessing
import sys
from fnmatch import fnmatch
from itertools import groupby

from benchmarks.displib.report import family, plot, report
from benchmarks.displib.runs import PARTS, Run, measure, result_file
from tests.support.data import DATA, ROOT

_DATA = DATA / "displib"
_QUICK_SCALE = 0.02
_QUICK_INSTANCES = 3


def _chosen(instances: list[str], part: str) -> list[str]:
    if part in ("first", "2s"):
        return instances
    groups = [list(group) for _, group in groupby(instances, key=lambda name: name.rpartition("_")[0])]
    middles = [group[len(group) // 2] for group in groups]
    return list({family(name): name for name in middles}.values()) if part == "60s" else middles


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="all of them by default")
    parser.add_argument("--all", action="store_true", help="run the parts on every instance")
    parser.add_argument("--only", default="*", help="a shell pattern over instance names")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--fresh", action="store_true", help="repeat runs that are saved")
    parser.add_argument("--quick", action="store_true", help="a few instances, at a fiftieth of each limit")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {*PARTS, "report"}:
        parser.error(f"unknown part {min(unknown)}; choose from {', '.join(PARTS)}, report")
    if not (_DATA / "best-known.csv").exists():
        parser.error(f"{_DATA} holds no best-known.csv; set MEETPASS_DATA to the folder that holds displib/")
    return arguments


def main() -> int:
    arguments = _arguments()
    with (_DATA / "best-known.csv").open() as file:
        best_known = {row["instance"]: int(row["best_known"]) for row in csv.DictReader(file)}
    instances = [name for name in best_known if fnmatch(name, arguments.only)]
    if arguments.quick:
        instances = _chosen(instances, "60s")[:_QUICK_INSTANCES]
    folder = ROOT / "benchmarks" / "out" / ("displib-quick" if arguments.quick else "displib")
    folder.mkdir(parents=True, exist_ok=True)
    for name in instances:
        parts = [
            part
            for part in PARTS
            if part in (arguments.parts or PARTS)
            and (arguments.all or name in _chosen(instances, part))
            and (
                arguments.fresh
                or arguments.quick
                or not result_file(folder, name, part, arguments.seed).exists()
            )
        ]
        if parts:
            scale = _QUICK_SCALE if arguments.quick else 1.0
            job = (
                _DATA / "problems" / f"{name}.json",
                best_known[name],
                parts,
                arguments.seed,
                scale,
                folder,
            )
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                pool.apply(measure, job)
    runs = [Run(**json.loads(path.read_text())) for path in sorted(folder.glob("*.run.json"))]
    print("\n".join(report(runs)))
    if plot(runs, folder / "convergence.png"):
        print(f"\nConvergence plot: {folder / 'convergence.png'}")
    return int(any(run.breaches for run in runs))


if __name__ == "__main__":
    sys.exit(main())
