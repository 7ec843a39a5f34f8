"""Tables in Markdown, and the convergence plot, from saved runs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import mean, median

import numpy as np

from benchmarks.displib.runs import Run, gap

_AUTO = ("2s", "10s", "60s")
_HEADINGS = {
    "inserted": "First plan",
    "first": "`greedy`",
    "2s": "2 s",
    "10s": "10 s",
    "60s": "60 s",
    "cp-sat": "Plain CP-SAT, 10 s",
    "no-look-ahead": "First plan without look-ahead",
    "no-local-search": "`greedy` + prover, 10 s",
    "no-proof": "`greedy` + local search, 10 s",
}


def family(instance: str) -> str:
    return instance.split("_")[0]


def report(runs: Sequence[Run]) -> Iterator[str]:
    yield "Mean gap to the best known value, in percent; for `swi`, whose optimum is 0, the mean cost."
    yield "`greedy` is the first plan after a few moves of local search."
    measured = runs
    runs = [
        *runs,
        *(
            replace(run, part="inserted", cost=run.trace[0][1])
            for run in runs
            if run.part == "first" and run.trace
        ),
    ]
    yield from _table("Up to 2 s", runs, ("inserted", "first", "2s"))
    yield from _table("Up to 10 s, beside plain CP-SAT", runs, ("inserted", "first", "2s", "10s", "cp-sat"))
    yield from _table("Up to 10 s", runs, ("inserted", "first", "2s", "10s"), if_more_than="cp-sat")
    yield from _table("Up to 60 s", runs, ("inserted", "first", "2s", "10s", "60s"))
    yield from _table(
        "What each part adds",
        runs,
        ("no-look-ahead", "inserted", "first", "no-local-search", "no-proof", "10s"),
    )
    yield from _proofs(runs, ("cp-sat", "no-local-search", "no-proof", "10s"))
    yield ""
    yield from _limits(measured)
    yield from _records(measured)


def _instances(runs: Iterable[Run], part: str) -> set[str]:
    return {run.instance for run in runs if run.part == part}


def _table(title: str, runs: Sequence[Run], parts: Sequence[str], if_more_than: str = "") -> Iterator[str]:
    """Over the instances that have all these parts, so that columns can be compared."""
    common = set.intersection(*(_instances(runs, part) for part in parts))
    if not common - _instances(runs, if_more_than):
        return
    yield f"\n### {title}\n"
    yield "| Family | Instances | " + " | ".join(_HEADINGS[part] for part in parts) + " |"
    yield "|---|" + "---:|" * (len(parts) + 1)
    for name in sorted(set(map(family, common))):
        own = {instance for instance in common if family(instance) == name}
        cells = (_cell([run for run in runs if run.part == part and run.instance in own]) for part in parts)
        yield f"| {name} | {len(own)} | " + " | ".join(cells) + " |"


def _proofs(runs: Sequence[Run], parts: Sequence[str]) -> Iterator[str]:
    parts = [part for part in parts if _instances(runs, part)]
    if not parts:
        return
    common = set.intersection(*(_instances(runs, part) for part in parts))
    yield f"\n### What each part proves, of {len(common)} instances\n"
    yield "| Part | Proved | Mean bound, % of best known |\n|---|---:|---:|"
    for part in parts:
        own = [run for run in runs if run.part == part and run.instance in common]
        shares = [100 * run.bound / run.best_known for run in own if run.best_known] or [100]
        yield f"| {_HEADINGS[part]} | {sum(run.status == 'optimal' for run in own)} | {mean(shares):.0f} |"


def _cell(runs: Sequence[Run]) -> str:
    gaps = [run.gap for run in runs if run.gap is not None]
    if not gaps:
        return "no plan"
    return f"{mean(gaps):.1f}" + (f" (no plan in {len(runs) - len(gaps)})" if len(gaps) < len(runs) else "")


def _limits(runs: Sequence[Run]) -> Iterator[str]:
    yield f"- Invalid plans: {sum(bool(run.breaches) for run in runs)} in {len(runs)} runs."
    short = [
        run.gap
        for run in runs
        if run.part == "2s" and run.gap is not None and run.instance[:3] in ("smi", "nor")
    ]
    if short:
        yield f"- Mean gap over `smi` and `nor` at 2 s: {mean(short):.2f}% in {len(short)} runs."
    if firsts := [
        (run.trace[0][0], run.elapsed_s, run.instance) for run in runs if run.part == "first" and run.trace
    ]:
        slowest_s, _, instance = max(firsts)
        yield (
            f"- First valid plan after loading: median {1000 * median(first[0] for first in firsts):.0f} ms, "
            f"at most {1000 * slowest_s:.0f} ms ({instance}). `greedy` returns, with its second look, "
            f"in at most {1000 * max(first[1] for first in firsts):.0f} ms."
        )
    if timed := [run for run in runs if run.part in _AUTO]:
        latest = max(timed, key=lambda run: run.elapsed_s - run.limit_s)
        largest = max(timed, key=lambda run: run.peak_bytes)
        overrun_ms = max(0, 1000 * (latest.elapsed_s - latest.limit_s))
        yield f"- Time limit overrun by at most {overrun_ms:.0f} ms ({latest.instance})."
        yield f"- Peak memory at most {largest.peak_bytes / 1e6:.0f} MB ({largest.instance})."
        proved = {run.instance for run in timed if run.status == "optimal"}
        yield f"- Proved optimal: {len(proved)} of {len({run.instance for run in timed})} instances."


def _records(runs: Sequence[Run]) -> Iterator[str]:
    beaten = [run for run in runs if run.cost is not None and run.cost < run.best_known and not run.breaches]
    if not beaten:
        yield "- No best known value was beaten."
        return
    yield "\n### Best known values beaten\n"
    yield "| Instance | Best known | Found | Limit | Seed |"
    yield "|---|---:|---:|---:|---:|"
    for instance in sorted({run.instance for run in beaten}):
        run = min((run for run in beaten if run.instance == instance), key=lambda run: run.cost or 0)
        yield f"| {instance} | {run.best_known} | {run.cost} | {run.limit_s:g} s | {run.seed} |"


def plot(runs: Sequence[Run], path: Path) -> bool:
    """Mean gap against time for each family, from the runs of 10 s. False if there are none."""
    from matplotlib.figure import Figure

    traced = [run for run in runs if run.part == "10s" and run.trace and run.best_known]
    if not traced:
        return False
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for name in sorted({family(run.instance) for run in traced}):
        own = [run for run in traced if family(run.instance) == name]
        times_s = np.geomspace(max(run.trace[0][0] for run in own), own[0].limit_s, 300)
        gaps = [
            mean(
                gap(min(cost for at_s, cost in run.trace if at_s <= now_s + 1e-9), run.best_known)
                for run in own
            )
            for now_s in times_s
        ]
        axes.step(times_s, gaps, where="post", label=name)
    axes.set_yscale("symlog", linthresh=1)
    axes.set(xscale="log", xlabel="Seconds after loading", ylabel="Mean gap to the best known value (%)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=130)
    return True
