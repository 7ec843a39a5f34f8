"""This checkout beside an earlier commit, in one run: latency, memory, and large disturbances.

    python -m benchmarks.beside COMMIT [--delays N] [--rounds N] [--only NAME]

The commit is unpacked into benchmarks/out/ and runs in this environment. It writes the railways too, so
that both can read them. The methods are those of benchmarks.latency and benchmarks.disturbances. A shared
machine's speed drifts, so the two take turns, a round at a time with the same seed,
and each one's rounds are pooled.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
from functools import reduce
from pathlib import Path

from benchmarks._railways import OUT, finland
from benchmarks._traffic import busiest_moment
from benchmarks.disturbances import Outcome, summary
from benchmarks.latency import Result, measure, percentile
from benchmarks.scale import joined_copies, pooled, write_config
from meetpass.settings import load_settings
from tests.support.data import ROOT

PARTS = ("demo", "finland", "copies", "disturbances")
COPIES = 10
_UNPACKED = ("engine", "daemon", "config")


def unpacked(commit: str) -> Path:
    folder = OUT / "commits" / commit
    archive = subprocess.run(["git", "archive", commit, *_UNPACKED], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(archive.stderr.decode())
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def environment_of(source: Path) -> dict[str, str]:
    return {"PYTHONPATH": os.pathsep.join(str(source / package) for package in ("engine", "daemon"))}


def run_in(source: Path, *arguments: str) -> str:
    environment = os.environ | environment_of(source)
    return subprocess.check_output([sys.executable, *arguments], cwd=ROOT, env=environment, text=True)


def written(part: str) -> Path:
    """The configuration of Finland, or of its joined copies."""
    config = finland()
    if part == "finland":
        return config
    copies = joined_copies(load_settings(config, {}).load_railway(), COPIES)
    return write_config(copies, OUT / "railways" / "copies")


def latency_row(railway: str, version: str, result: Result) -> str:
    times = (f"{1000 * percentile(result.latencies_s, share):.0f} ms" for share in (0.5, 0.9, 0.99, 1))
    faults = result.unanswered + result.check_failures
    cells = (
        railway,
        version,
        len(result.latencies_s),
        *times,
        f"{result.peak_rss_bytes / 1e6:,.0f} MB",
        faults,
    )
    return f"| {' | '.join(map(str, cells))} |"


def compare_latency(sources: dict[str, Path], parts: list[str], delays: int, rounds: int) -> None:
    earlier = next(iter(sources.values()))
    configs = {"demo": earlier / "config" / "demo" / "meetpass.toml"}
    for part in set(parts) - {"demo"}:
        script = f"from benchmarks.beside import written; print(written({part!r}))"
        configs[part] = Path(run_in(earlier, "-c", script).strip())
    # Delays go to the first copy only.
    delayed = dict.fromkeys(parts, OUT / "railways" / "finland" / "meetpass.toml") | {"demo": configs["demo"]}
    railways = {part: load_settings(delayed[part], {}).load_railway() for part in parts}
    results: dict[tuple[str, str], list[Result]] = {
        (part, version): [] for part in parts for version in sources
    }
    for seed in range(rounds):
        for (part, version), own in results.items():
            at, trains, environment = (
                busiest_moment(railways[part]),
                list(railways[part].by_id),
                environment_of(sources[version]),
            )
            own.append(
                measure(configs[part], at, delays=delays, trains=trains, seed=seed, environment=environment)
            )
            print(latency_row(part, version, own[-1]), file=sys.stderr, flush=True)
    print(
        "| Railway | Version | Delays | Median | p90 | p99 | Longest | Peak memory | Unanswered or refused |"
    )
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|")
    print(*(latency_row(*names, reduce(pooled, own)) for names, own in results.items()), "", sep="\n")


def compare_disturbances(sources: dict[str, Path]) -> None:
    outputs = (run_in(source, "-m", "benchmarks.disturbances", "--json") for source in sources.values())
    summaries = [summary([Outcome(*json.loads(line)) for line in output.splitlines()]) for output in outputs]
    print(f"| | {' | '.join(sources)} |\n|---|--:|--:|")
    print(*(f"| {name} | {' | '.join(one[name] for one in summaries)} |" for name in summaries[0]), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("--delays", type=int, default=300, help="in each round")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--only", choices=PARTS, action="append")
    options = parser.parse_args()
    parts, sources = options.only or PARTS, {options.commit: unpacked(options.commit), "This one": ROOT}
    for source in sources.values():
        run_in(source, "-c", "from meetpass_engine.search.solver import warm_up; warm_up()")
    if timed := [part for part in parts if part != "disturbances"]:
        compare_latency(sources, timed, options.delays, options.rounds)
    if "disturbances" in parts:
        compare_disturbances(sources)


if __name__ == "__main__":
    main()
