"""The real railways that benchmarks run on, imported from the public data by the product's own commands."""

import subprocess
import sys
from pathlib import Path

from tests.support.data import DATA, ROOT

OUT = ROOT / "benchmarks" / "out"
CORRIDORS = ("KUO-ILM", "YV-OL", "OL-KEM", "KV-PM")


def gjovikbanen() -> Path:
    return _imported("gjovikbanen", "gtfs", DATA / "gtfs" / "norway-gjovikbanen.zip")


def finland(*between: str) -> Path:
    """The whole network, or the corridor between two stations."""
    folder = DATA / "digitraffic"
    arguments = [*sorted(folder.glob("live-trains_*")), "--stations", folder / "stations.json"]
    corridor = ["--between", *between] if between else []
    return _imported("-".join(between) or "finland", "digitraffic", *arguments, *corridor)


def _imported(name: str, *arguments: object) -> Path:
    """The path of the meetpass.toml of a fresh import."""
    if not DATA.is_dir():
        sys.exit(f"{DATA} does not exist; set MEETPASS_DATA to the folder that holds the public data")
    folder = OUT / "railways" / name
    for old in ("meetpass.toml", "network.toml", "timetable.csv"):
        (folder / old).unlink(missing_ok=True)
    command = [sys.executable, "-m", "meetpass", "import", *map(str, arguments), "--output", str(folder)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return folder / "meetpass.toml"
