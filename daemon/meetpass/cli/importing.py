"""`meetpass import`: a published timetable in, a railway's three files out."""

import gc
import re
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from meetpass_engine.errors import InputError
from meetpass_engine.formats.calendar import service_period
from meetpass_engine.formats.importers.digitraffic import read_digitraffic
from meetpass_engine.formats.importers.gtfs import read_gtfs
from meetpass_engine.formats.importers.inference import Imported, infer_railway
from meetpass_engine.formats.network_file import network_text, read_network, toml_value
from meetpass_engine.formats.railway_files import IMPORT_MARK
from meetpass_engine.formats.text import write_atomically
from meetpass_engine.formats.timetable_file import timetable_text
from meetpass_engine.railway.railway import Railway

command = typer.Typer(help="Build a railway's files from a published timetable.", no_args_is_help=True)

_Output = Annotated[Path, typer.Option(metavar="DIR", help="Where to write the three files.")]
_Between = Annotated[
    tuple[str, str] | None, typer.Option(metavar="A B", help="Only the line between these two stations.")
]
_Force = Annotated[bool, typer.Option("--force", help="Replace files that differ, keeping each as a .bak.")]
_TimetableOnly = Annotated[
    bool, typer.Option("--timetable-only", help="Renew timetable.csv, and keep the other two files.")
]

_NETWORK_HEADER = f"""\
{IMPORT_MARK}
# The source says nothing of tracks. Each value marked "inferred" is the least on which its timetable
# works, so the real railway may have more. Correct what you know, then run `meetpass check`.

"""
_CONFIG = """\
area = {area}
network = "network.toml"
timetable = "timetable.csv"
state_dir = "state"

[mqtt]
url = "mqtt://127.0.0.1:1883"

[http]
listen = "127.0.0.1:8640"

[planning]
objective = "weighted-stop-delay"
"""
_DIGITRAFFIC_FEED = """
# Live reports from Fintraffic / digitraffic.fi (CC BY 4.0), which is the source of this timetable too.
# [[feeds]]
# format = "digitraffic"
# url = "wss://rata.digitraffic.fi:443/mqtt"
# first_state_url = "https://rata.digitraffic.fi/api/v1/trains/{date}"
# headers = { Digitraffic-User = "your-name/meetpass" }
"""
_GTFS_FEED = """\
# Trip updates carry forecasts rather than passings, so a train with no report is taken to be running.
silent_trains = "run"

# The operator's live feed. For SIRI, the format is "siri-et".
# [[feeds]]
# format = "gtfs-rt"
# url = "https://example.org/trip-updates.pb"
# interval_s = 30
"""


@command.command()
def digitraffic(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Trains as JSON, plain or gzipped.")],
    output: _Output,
    stations: Annotated[
        Path | None, typer.Option(help="The station list, for names and coordinates.")
    ] = None,
    between: _Between = None,
    daily: Annotated[
        bool, typer.Option("--daily", help="Run each train every day, not on its dates.")
    ] = False,
    timetable_only: _TimetableOnly = False,
    force: _Force = False,
) -> None:
    """Import Finnish trains from Fintraffic's Digitraffic."""
    imported = infer_railway(read_digitraffic(files, stations, daily=daily), between)
    _write(imported, _DIGITRAFFIC_FEED, output, timetable_only, force)


@command.command()
def gtfs(
    feed: Annotated[Path, typer.Argument(metavar="ZIP", help="A GTFS zip file or folder.")],
    output: _Output,
    route: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this route. May be repeated.")
    ] = None,
    between: _Between = None,
    timetable_only: _TimetableOnly = False,
    force: _Force = False,
) -> None:
    """Import the rail trips of a GTFS feed."""
    gc.disable()
    _write(infer_railway(read_gtfs(feed, route or ()), between), _GTFS_FEED, output, timetable_only, force)


def _write(imported: Imported, feed: str, folder: Path, timetable_only: bool, force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: it is a file; --output names a folder")
    railway = imported.railway
    area = re.sub(r"[^\w.-]+", "-", folder.resolve().name.lower()).strip("-")[:100] or "default"
    texts = {folder / "timetable.csv": timetable_text(railway.trains)}
    if timetable_only:
        _require_fit(railway, folder / "network.toml")
    else:
        texts[folder / "network.toml"] = _NETWORK_HEADER + network_text(railway.network, imported.remarks)
        texts[folder / "meetpass.toml"] = _CONFIG.format(area=toml_value(area)) + feed
    differing = [path for path, text in texts.items() if path.exists() and path.read_bytes() != text.encode()]
    if differing and not (force or timetable_only):
        raise InputError(
            *(f"{path}: it exists and differs from this import" for path in differing),
            "nothing was written; choose another --output, or add --timetable-only or --force",
        )
    print(*imported.summary, sep="\n")
    if period := service_period(railway):
        print(f"Trains run from {period[0]} to {period[1]}")
    for path in differing:
        print(f"Kept the old {path.name} as {_back_up(path)}")
    for path, text in texts.items():
        write_atomically(path, text)
    print(f"Wrote {', '.join(path.name for path in texts)} in {folder}")
    config = folder / "meetpass.toml"
    print(f"Next: correct what network.toml marks as inferred, then `meetpass check --config {config}`")


def _require_fit(railway: Railway, network_path: Path) -> None:
    network = read_network(network_path)
    try:
        Railway(network, railway.trains)
    except InputError as error:
        raise InputError(
            *error.problems[:20], f"{network_path}: the new timetable does not fit it, so nothing was written"
        ) from None


def _back_up(path: Path) -> str:
    copies = (path.with_name(f"{path.name}.bak{number or ''}") for number in count())
    copy = next(copy for copy in copies if not copy.exists())
    copy.touch()
    copy.chmod(path.stat().st_mode)
    write_atomically(copy, path.read_bytes())
    return copy.name
