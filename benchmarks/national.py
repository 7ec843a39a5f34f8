"""Times `import`, `check` and `plan` of a national feed, beside an earlier commit in the same run.

    python -m benchmarks.national COMMIT [--rounds N]

Each checks and plans what it imported itself. The two take turns, and each one's best round counts. It
exits with 1 unless every command takes at most a third of the earlier commit's time.
"""

import argparse
import shutil
import sys
import time
from collections import defaultdict
from pathlib import Path

from benchmarks._railways import OUT
from benchmarks.beside import run_in, unpacked
from tests.support.data import DATA, ROOT

FEED, AT = DATA / "gtfs" / "slovakia.zip", "2025-03-04T06:00"
MOST_SHARE = 1 / 3


def commands(folder: Path) -> dict[str, tuple[str | Path, ...]]:
    config = folder / "meetpass.toml"
    return {
        "import": ("import", "gtfs", FEED, "--output", folder),
        "check": ("check", "--config", config),
        "plan": ("plan", "--config", config, "--at", AT, "--output", folder / "plan.json"),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--rounds", type=int, default=1)
    options = parser.parse_args()
    if not FEED.exists():
        parser.error(f"{FEED} does not exist; set MEETPASS_DATA to the folder that holds the public data")
    sources, folder = (unpacked(options.commit), ROOT), OUT / "railways" / "national"
    for source in sources:
        run_in(source, "-c", "from meetpass_engine.search.solver import warm_up; warm_up()")
    taken_s: dict[tuple[str, Path], list[float]] = defaultdict(list)
    for source in sources * options.rounds:
        shutil.rmtree(folder, ignore_errors=True)
        for name, arguments in commands(folder).items():
            began = time.perf_counter()
            run_in(source, "-m", "meetpass", *map(str, arguments))
            taken_s[name, source].append(time.perf_counter() - began)
    print(f"| Command | {options.commit} (s) | This checkout (s) | Share |\n|---|---|---|---|")
    shares = []
    for name in commands(folder):
        before_s, now_s = (min(taken_s[name, source]) for source in sources)
        shares.append(now_s / before_s)
        print(f"| `{name}` | {before_s:.1f} | {now_s:.1f} | {shares[-1]:.2f} |")
    return int(max(shares) > MOST_SHARE)


if __name__ == "__main__":
    sys.exit(main())
