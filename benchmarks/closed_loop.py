"""Thirty disturbed days on each of six railways, under every dispatching policy.

    python -m benchmarks.closed_loop [--quick] [--runs N] [--seed N] [--only NAME]
                                     [--lost-reports FACTOR] [--no-line-faults]

Nothing here is timed, so it needs no quiet machine. Each railway's report and plot go to
benchmarks/out/closed-loop/. docs/simulation.md describes the method. The exit status is 1 after a deadlock, a
failed check, a starved train or an avoidable reversal under `meetpass`.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterable
from functools import partial

from benchmarks._railways import CORRIDORS, OUT, finland, gjovikbanen
from meetpass.demo.settings import demo_config
from meetpass.simulation.report import Report, table

RAILWAYS = {
    "demo": demo_config,
    "gjovikbanen": gjovikbanen,
    **{name: partial(finland, *name.split("-")) for name in CORRIDORS},
}
HORIZON_S = 7200
TARGETS = {"first-come": 0.25, "keep-order": 0.40}
MUST_BE_NONE = ("deadlocks", "check_failures", "starved_trains", "avoidable_reversals")


def simulate(name: str, runs: int, seed: int, lost_reports: float, line_faults: bool) -> Report:
    path = OUT / "closed-loop" / f"{name}.json"
    path.unlink(missing_ok=True)
    options = ["--config", RAILWAYS[name](), "--runs", runs, "--seed", seed, "--report", path]
    options += ["--lost-reports", lost_reports, "--line-faults" if line_faults else "--no-line-faults"]
    command = [sys.executable, "-m", "meetpass", "simulate", *map(str, options)]
    subprocess.run(
        command, stdout=sys.stderr, env=os.environ | {"MEETPASS_PLANNING__HORIZON_S": str(HORIZON_S)}
    )
    if not path.exists():
        sys.exit(f"the simulation of {name} failed")
    return json.loads(path.read_text())


def markdown(rows: Iterable[list[str]]) -> str:
    headings, *body = rows
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *body))


def against_targets(reports: dict[str, Report]) -> Iterable[list[str]]:
    yield ["`meetpass`", "Target", *reports]
    own = [report["policies"]["meetpass"] for report in reports.values()]
    for field in MUST_BE_NONE:
        yield [field.replace("_", " ").capitalize(), "0", *(str(figures[field]) for figures in own)]
    yield ["Enquiries after a stale train", "", *(str(figures["enquiries"]) for figures in own)]
    yield ["Calls to drivers", "", *(str(figures["driver_calls"]) for figures in own)]
    for baseline, target in TARGETS.items():
        cells = [saving(report, baseline, target) for report in reports.values()]
        yield [f"Weighted delay below {baseline}", f"{target:.0%}", *cells]
    for field, label in (("order_notice_s", "a reversed order"), ("platform_notice_s", "a changed platform")):
        yield [f"Notice of {label}: median, tenth percentile", "", *(notice(one[field]) for one in own)]


def saving(report: Report, baseline: str, target: float) -> str:
    own, hindsight = (
        report["policies"][name]["saving"][baseline]["share"] for name in ("meetpass", "hindsight")
    )
    return f"{own:.1%}" if own >= target else f"{own:.1%}, missed (hindsight {hindsight:.1%})"


def notice(spread: Report | None) -> str:
    return f"{spread['median'] / 60:.0f} min, {spread['p10'] / 60:.0f} min" if spread else "none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="one day each")
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", choices=RAILWAYS, action="append")
    parser.add_argument(
        "--lost-reports", type=float, default=1, metavar="FACTOR", help="lose so many times the usual reports"
    )
    parser.add_argument("--no-line-faults", action="store_true", help="no train fails or falls silent")
    arguments = parser.parse_args()
    runs = 1 if arguments.quick else arguments.runs
    model = arguments.lost_reports, not arguments.no_line_faults
    reports = {name: simulate(name, runs, arguments.seed, *model) for name in arguments.only or RAILWAYS}
    for name, report in reports.items():
        floor = f"{report['unavoidable_delay_s'] / 60:,.0f}"
        print(f"**{name}**: {report['trains']} trains, {runs} days; {floor} minutes a day are unavoidable.\n")
        print(markdown(table(report)), end="\n\n")
    print(markdown(against_targets(reports)))
    own = (report["policies"]["meetpass"] for report in reports.values())
    sys.exit(any(figures[field] for figures in own for field in MUST_BE_NONE))


if __name__ == "__main__":
    main()
