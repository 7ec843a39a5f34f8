"""Compares the methods on seeded cases of the papers' sizes, and says whether each target is met.

python -m benchmarks.papers [--quick] [--seed N] [--only proofs|methods]
"""

import argparse
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import mean

from benchmarks.papers import cases
from benchmarks.papers.timing import run
from meetpass_engine.search.solver import METHODS, warm_up
from meetpass_engine.translate.objectives import unit

PROOF_TARGET_S = 1
PROOF_LIMIT_S = 20
AUTO_S = 2
OTHERS_S = 60


def table(*rows: list[str]) -> None:
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print("| " + " | ".join(row) + " |")
    print(flush=True)


def proofs(seed: int, quick: bool) -> bool:
    sizes = cases.COLONY_SIZES[:3] if quick else cases.COLONY_SIZES
    objectives = cases.MLADENOVIC_OBJECTIVES[:1] if quick else cases.MLADENOVIC_OBJECTIVES
    groups = defaultdict(list)
    for east, west, sections in sizes:
        groups[f"ACS-TS, {east + west} trains"].append(cases.colony_case(east, west, sections, seed))
    groups["Mladenovic, 7 trains, 6 conflicts"] = [cases.mladenovic_case(name, seed) for name in objectives]
    rows, slow = [], []
    for name, group in groups.items():
        runs = [run(case.problem(), "exact", PROOF_LIMIT_S, 2, seed) for case in group]
        late = [(c, r) for c, r in zip(group, runs, strict=True) if not r.proved or r.wall_s > PROOF_TARGET_S]
        slow += [
            f"{case.name} ({f'{one.wall_s:.1f} s' if one.proved else 'not proved'})" for case, one in late
        ]
        walls_s = [one.wall_s for one in runs]
        counts = len(runs), sum(one.proved for one in runs), len(runs) - len(late)
        times_s = mean(walls_s), max(walls_s), max(one.cpu_s for one in runs)
        rows.append([name, *map(str, counts), *(f"{time_s:.2f}" for time_s in times_s)])
    print("`exact` on two workers, until the objective and both tie-breaks are proved:\n")
    table(["Size", "Cases", "Proved", f"In {PROOF_TARGET_S} s", "Mean s", "Longest s", "Most CPU s"], *rows)
    print(f"Every proof in {PROOF_TARGET_S} s: {'missed on ' + '; '.join(slow) if slow else 'met'}.\n")
    return not slow


def methods(seed: int, quick: bool) -> bool:
    large = cases.large_cases(seed)[: 1 if quick else None]
    auto_s, others_s = (1, 1) if quick else (AUTO_S, OTHERS_S)
    problems = {case.name: case.problem() for case in large}
    runs = {(name, "auto"): run(problem, "auto", auto_s, 2, seed) for name, problem in problems.items()}
    # The other methods use one core each, so two run at a time.
    with ProcessPoolExecutor(1 if quick else 2, get_context("spawn"), warm_up) as pool:
        jobs = {
            (name, method): pool.submit(run, problem, method, others_s, 1, seed)
            for name, problem in problems.items()
            for method in METHODS
            if method != "auto"
        }
        runs |= {key: job.result() for key, job in jobs.items()}
    rows, losses = [], []
    for case in large:
        own, minute = {method: runs[case.name, method] for method in METHODS}, 60 * unit(case.objective)
        costs = {method: one.cost for method, one in own.items() if one.cost is not None}
        shown = [f"{costs[method] / minute:.1f}" if method in costs else "no plan" for method in METHODS]
        rows.append(
            [case.name, case.objective, *shown, f"{max(one.bound for one in own.values()) / minute:.1f}"]
        )
        losses += [f"{case.name} ({method})" for method, cost in costs.items() if cost < costs["auto"]]
    print(f"Weighted minutes: `auto` in {auto_s} s on two cores, the others in {others_s} s on one.\n")
    table(["Case", "Objective", *(f"`{method}`" for method in METHODS), "Lower bound"], *rows)
    print(f"`auto` at least as good as every other: {'missed on ' + '; '.join(losses) if losses else 'met'}.")
    return not losses


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smoke run, which does not judge the targets")
    parser.add_argument("--seed", type=int, default=0, help="of the cases and of the searches")
    parser.add_argument("--only", choices=("proofs", "methods"))
    options = parser.parse_args()
    warm_up()
    met = [
        part(options.seed, options.quick)
        for part in (proofs, methods)
        if options.only in (None, part.__name__)
    ]
    return 0 if options.quick or all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
