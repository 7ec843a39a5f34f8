"""Installs Meetpass outside the checkout, from a built wheel and from a git URL, and runs the demo in each.

    python -m benchmarks.install [--quick]

The git URL is this checkout's, so it installs the last commit. Dependencies are resolved afresh, as a user's
would be. The first demo starts with no compiled kernels. `--quick` tries the wheel, with the usual cache.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.data import ROOT

DURATION_S = 15


def uv(*arguments: object) -> None:
    search = os.pathsep.join((str(Path(sys.executable).parent), os.environ.get("PATH", "")))
    program = shutil.which("uv", path=search) or sys.exit("uv is needed; `make setup` installs it")
    subprocess.run([program, "--quiet", *map(str, arguments)], check=True)


def try_demo(folder: Path, requirement: object, cache: Path | None) -> tuple[int, float, int, list[str]]:
    """The exit status, the seconds to the welcome, the lines about moved meets, and the files left behind."""
    uv("venv", "--python", sys.executable, folder / "venv")
    uv("pip", "install", "--python", folder / "venv" / "bin" / "python", requirement)
    (home := folder / "empty").mkdir()
    environ = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    if cache:
        environ["MEETPASS_CACHE_DIR"] = str(cache)
    command = [folder / "venv" / "bin" / "meetpass", "demo", "--duration", str(DURATION_S)]
    began, ready_s, meets = time.monotonic(), float("nan"), 0
    with subprocess.Popen(command, cwd=home, env=environ, stdout=subprocess.PIPE, text=True) as demo:
        for line in demo.stdout or ():
            print(line, end="", file=sys.stderr)
            ready_s = time.monotonic() - began if "Ctrl-C" in line else ready_s
            meets += " meets " in line
    return demo.returncode, ready_s, meets, [path.name for path in home.iterdir()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        uv("build", "--wheel", "--out-dir", folder / "dist", ROOT)
        sources = {"wheel": next((folder / "dist").glob("*.whl")), "git URL": f"git+{ROOT.as_uri()}"}
        results = {
            name: try_demo(folder / name.split()[0], requirement, None if quick else folder / "cache")
            for name, requirement in list(sources.items())[: 1 if quick else None]
        }
    print("| Installed from | Exit status | Ready after | Moved meets told | Files left |")
    print("|---|---|---|---|---|")
    for name, (status, ready_s, meets, files) in results.items():
        print(f"| {name} | {status} | {ready_s:.0f} s | {meets} | {', '.join(files) or 'none'} |")
    sys.exit(any(status or files or not meets for status, _, meets, files in results.values()))


if __name__ == "__main__":
    main()
