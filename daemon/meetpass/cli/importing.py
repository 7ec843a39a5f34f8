"""`meetpass import`: a published timetable in, a railway's files out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from meetpass.cli._import_folder import ImportFolder, network_file_text
from meetpass.cli._progress import LARGE_CALLS, Steps, progress, stop_collecting
from meetpass_engine.errors import InputError
from meetpass_engine.formats._network_schema import time_zone
from meetpass_engine.formats.calendar import service_period
from meetpass_engine.formats.importers.corrections import correct
from meetpass_engine.formats.importers.gtfs import read_gtfs
from meetpass_engine.formats.importers.inference import Imported, Knowledge, infer_railway
from meetpass_engine.formats.importers.osm_file import CREDIT, overpass_query, read_osm
from meetpass_engine.formats.importers.renewal import renew_timetable
from meetpass_engine.formats.importers.schematic import schematic
from meetpass_engine.formats.importers.sheet import read_sheet
from meetpass_engine.formats.importers.source import Site, Source
from meetpass_engine.formats.network_file import read_network, toml_value
from meetpass_engine.formats.text import read_text, write_atomically
from meetpass_engine.formats.timetable_file import timetable_text

command = typer.Typer(help="Build a railway's files from a published timetable.", no_args_is_help=True)

_Output = Annotated[Path, typer.Option(metavar="DIR", help="Where to write the files.")]
_Between = Annotated[
    tuple[str, str] | None, typer.Option(metavar="A B", help="Only the line between these two stations.")
]
_Force = Annotated[bool, typer.Option("--force", help="Replace files that differ, keeping each as a .bak.")]
_TimetableOnly = Annotated[
    bool, typer.Option("--timetable-only", help="Renew timetable.csv, and keep the tracks of network.toml.")
]
_Osm = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Take the tracks from this map: Overpass JSON, .osm or .pbf."),
]
_Correct = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TEXT", help='Such as "double from A to B". Kept in corrections.txt. May be repeated.'
    ),
]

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
    osm: _Osm = None,
    correct: _Correct = None,
) -> None:
    """Import Finnish trains from Fintraffic's Digitraffic."""
    from meetpass_engine.formats.importers.digitraffic import read_digitraffic  # Slow to import.

    job = _Job(ImportFolder(output), _DIGITRAFFIC_FEED, between, timetable_only, force, osm, correct or ())
    job.run(partial(read_digitraffic, files, stations, daily=daily))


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
    osm: _Osm = None,
    correct: _Correct = None,
) -> None:
    """Import the rail trips of a GTFS feed."""
    job = _Job(ImportFolder(output), _GTFS_FEED, between, timetable_only, force, osm, correct or ())
    job.run(partial(read_gtfs, feed, route or ()))


@command.command()
def sheet(
    file: Annotated[Path, typer.Argument(help="A timetable in CSV or xlsx, as a list or a matrix.")],
    output: _Output,
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="That of its times, such as Europe/Oslo.")],
    between: _Between = None,
    timetable_only: _TimetableOnly = False,
    force: _Force = False,
    osm: _Osm = None,
    correct: _Correct = None,
) -> None:
    """Import a timetable that is kept in a spreadsheet."""
    try:
        zone = time_zone(timezone)
    except ValueError as error:
        raise InputError(f"--timezone: {error}") from None
    job = _Job(ImportFolder(output), "", between, timetable_only, force, osm, correct or ())
    if file.resolve() == job.folder.timetable.resolve():
        raise InputError(f"{file}: the import would replace it; rename it, or choose another --output")
    job.run(partial(read_sheet, file, zone))


@dataclass(frozen=True)
class _Job:
    """One import, as the command line asks for it."""

    folder: ImportFolder
    feed: str
    """The end of meetpass.toml."""
    between: tuple[str, str] | None
    timetable_only: bool
    force: bool
    osm: Path | None
    said: Sequence[str]

    def run(self, read: Callable[[], Source]) -> None:
        if self.timetable_only and (self.osm or self.said):
            raise InputError(
                "--timetable-only keeps the tracks as they are, so it takes no --osm or --correct"
            )
        stop_collecting()
        with progress("Reading the timetable") as step:
            source = read()
            step.is_large = sum(len(trip.stops) for trip in source.trips) >= LARGE_CALLS
            imported, texts, extras = (self._renewed if self.timetable_only else self._inferred)(source, step)
        print(*imported.summary, sep="\n")
        if period := service_period(imported.railway):
            print(f"Trains run from {period[0]} to {period[1]}")
        self.folder.write(texts)
        for path, text in extras.items():
            write_atomically(path, text)
        print(f"Wrote {', '.join(path.name for path in (*texts, *extras))} in {self.folder.path}")
        self._tell_what_is_next(imported)

    def _renewed(self, source: Source, step: Steps) -> tuple[Imported, dict[Path, str], dict[Path, str]]:
        folder = self.folder
        network, old = read_network(folder.network), read_text(folder.network)
        try:
            previous = folder.previous_trains()
            imported, new = renew_timetable(
                source, network, old, self.between, previous=previous, progress=step
            )
        except InputError as error:
            unfit = f"{folder.network}: the new timetable does not fit it, so nothing was written"
            raise InputError(*error.problems[:20], unfit) from None
        texts = {folder.timetable: timetable_text(imported.railway.trains)}
        return imported, texts | ({folder.network: new} if new != old else {}), {}

    def _inferred(self, source: Source, step: Steps) -> tuple[Imported, dict[Path, str], dict[Path, str]]:
        """The import, the files that are backed up if they differ, and those that are not."""
        folder, mapped = self.folder, self.osm is not None
        corrections, corrections_text = folder.corrections_with(self.said)
        knowledge: list[Knowledge] = [*self._map(source, step), partial(correct, corrections)]
        previous = folder.previous_trains()
        imported = infer_railway(source, self.between, knowledge=knowledge, previous=previous, progress=step)
        step("Writing")
        texts = {
            folder.timetable: timetable_text(imported.railway.trains),
            folder.network: network_file_text(imported, mapped),
        }
        # Applying corrections is what an import into its own folder is for, and leaves the settings alone.
        correcting = bool(corrections) and folder.is_as_imported(mapped)
        if not (correcting and folder.config.exists()) or self.force:
            texts[folder.config] = _CONFIG.format(area=toml_value(folder.area)) + self.feed
        if (differing := folder.differing(texts)) and not (self.force or correcting):
            raise InputError(
                *(f"{path}: it exists and differs from this import" for path in differing),
                "nothing was written; choose another --output, or add --timetable-only or --force",
            )
        drawn = schematic(imported.railway.network, imported.remarks, folder.area, CREDIT if mapped else "")
        extras = {folder.schematic: drawn}
        if self.said or not folder.corrections.exists():
            extras[folder.corrections] = corrections_text
        return imported, texts, extras

    def _map(self, source: Source, step: Steps) -> list[Knowledge]:
        if self.osm is None:
            return []
        from meetpass_engine.formats.importers.osm_survey import (
            survey,
        )  # numpy and shapely are slow to import

        step("Reading the map")
        return [partial(survey, read_osm(self.osm), source.unserved)]

    def _tell_what_is_next(self, imported: Imported) -> None:
        check = f"`meetpass check --config {self.folder.config}`"
        if self.timetable_only:
            print(f"Next: {check}")
            return
        stations = imported.railway.network.stations
        if not self.osm and (query := overpass_query(Site(s.id, lat=s.lat, lon=s.lon) for s in stations)):
            print(f"For the real tracks, give --osm the Overpass API's answer to this query:\n  {query}")
        print(f"Next: look at {self.folder.schematic}, put right what is wrong with --correct, then {check}")
