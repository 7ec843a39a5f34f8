"""`meetpass check`: validates the three files, previews a reload, and lists the timetable's conflicts."""

import datetime as dt
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from meetpass.cli import EXIT_FAILED
from meetpass.cli._options import instant_option
from meetpass.cli._progress import progress, stop_collecting
from meetpass.journal import JOURNAL_FILE, KeptFiles, read_journal
from meetpass.journal.codec import UNREADABLE
from meetpass.journal.folder import replayed
from meetpass.settings import Settings, load_settings
from meetpass_engine.checking import conflicts_by_date
from meetpass_engine.errors import InputError
from meetpass_engine.formats.calendar import clock_change_dates, distinct_dates, service_period
from meetpass_engine.formats.importers.source import counted
from meetpass_engine.railway.losses import move
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import clocks_change_near
from meetpass_engine.railway.validation import check_date

_MAX_LISTED = 200
_MAX_NOTICED = 3


def command(
    config: Annotated[Path, typer.Option(help="The configuration file.")] = Path("meetpass.toml"),
    date: Annotated[
        list[str] | None,
        typer.Option(metavar="YYYY-MM-DD", help="Only this service day. May be repeated. Default: all."),
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="INSTANT", help="Preview a reload at this time. Default: now.")
    ] = None,
) -> None:
    """Validate the files, say what reloading them would lose, and list the timetable's own conflicts."""
    now = instant_option("--at", at) or int(time.time())
    chosen = [_date(text) for text in date or ()]
    stop_collecting()
    settings = load_settings(config)
    with progress("Reading the railway"):
        railway = settings.load_railway()
    settings.mqtt.read_password()
    settings.mqtt.tls_context()
    settings.http.read_tokens()
    network = railway.network
    sizes = (
        (len(network.stations), "station"),
        (len(network.sections), "section"),
        (len(railway.trains), "train"),
    )
    print(f"{config} is valid: {', '.join(counted(*size) for size in sizes)}")
    if period := service_period(railway):
        print(f"Trains run from {period[0]} to {period[1]}")
    loses = _preview_reload(settings, railway, now)
    for idle in (day for day in chosen if not railway.runs_on(day)):
        print(f"No train runs on {idle}")
    days = chosen or distinct_dates(railway)
    changes = [] if chosen else clock_change_dates(railway, dt.datetime.now(network.timezone).date())
    with progress("Checking") as step:
        step.size_up(railway)
        step(f"Checking {counted(len(days) + len(changes), 'day')}")
        conflicts = _conflicts(railway, dict.fromkeys((*days, *changes)))
    usual = {text: dates for text, dates in conflicts.items() if not set(dates).isdisjoint(days)}
    if shifted := {text: dates for text, dates in conflicts.items() if text not in usual}:
        print(f"notice: {counted(len(shifted), 'conflict')} only around a change of the clocks:")
        _list(railway, shifted, len(days), _MAX_NOTICED)
    if not usual:
        print("The timetable has no conflicts" + (" on any other day" if shifted else ""))
        if loses:
            raise typer.Exit(EXIT_FAILED)
        return
    print(f"The timetable has {counted(len(usual), 'conflict')}:")
    _list(railway, usual, len(days), _MAX_LISTED)
    raise typer.Exit(EXIT_FAILED)


def _preview_reload(settings: Settings, railway: Railway, now: int) -> bool:
    """Whether the daemon that keeps its state in `state_dir` would lose something by taking these files."""
    if not (path := settings.state_dir / JOURNAL_FILE).exists():
        return False
    try:
        contents = read_journal(path)
        if (
            contents.files
            and contents.files.digest == KeptFiles.read(settings.network, settings.timetable).digest
        ):
            print("These are the files that the daemon last used")
            return False
        if contents.files:
            before = replayed(contents, settings.load_fetched().laid_over(contents.files.load()), now)
            losses = move(before.situation, railway, now).losses
        else:
            losses = replayed(contents, railway, now).live_misfits(now)
    except (OSError, *UNREADABLE) as error:
        print(f"notice: a reload cannot be previewed: {error}")
        return False
    if not losses:
        print("A reload would keep every running train, closure, restriction and order")
        return False
    print("A reload would be refused unless forced, since it would lose:")
    for loss in losses[:_MAX_LISTED]:
        print(f"  {loss.text}")
    if len(losses) > _MAX_LISTED:
        print(f"  and {len(losses) - _MAX_LISTED:,} more")
    return True


def _list(railway: Railway, conflicts: Mapping[str, Sequence[dt.date]], days: int, most: int) -> None:
    for text, dates in list(conflicts.items())[:most]:
        first = f"{dates[0]:%A} {dates[0]}"
        if all(clocks_change_near(date, railway.latest_s, railway.network.timezone) for date in dates):
            print(f"  {text} (on {first}, around a change of the clocks)")
        else:
            print(f"  {text}" + (f" (first on {first})" if len(dates) < days else ""))
    if len(conflicts) > most:
        print(f"  and {len(conflicts) - most:,} more")


def _date(text: str) -> dt.date:
    try:
        date = dt.date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--date: {text!r} is not a date such as 2025-02-17") from None
    check_date(date)
    return date


def _conflicts(railway: Railway, dates: Iterable[dt.date]) -> dict[str, list[dt.date]]:
    """Each conflict once, with the days on which it was found."""
    found: dict[str, list[dt.date]] = {}
    for date, conflicts in conflicts_by_date(railway, dates).items():
        for text in dict.fromkeys(map(str, conflicts)):
            found.setdefault(text, []).append(date)
    return found
