"""`meetpass journal`: what the daemon has kept."""

import contextlib
import sqlite3
import sys
from pathlib import Path
from typing import Annotated

import typer

from meetpass.cli import EXIT_FAILED
from meetpass.cli._options import instant_option
from meetpass.cli._outputs import check_output
from meetpass.journal import JOURNAL_FILE, read_journal
from meetpass.messages import event_line, listening_line
from meetpass.settings import load_settings
from meetpass_engine.errors import InputError
from meetpass_engine.formats.text import write_atomically

command = typer.Typer(help="Export or back up the journal. The daemon may be running.", no_args_is_help=True)

_Config = Annotated[Path, typer.Option(help="The configuration file.")]


@command.command()
def export(
    output: Annotated[Path, typer.Option(help="The events file to write; - for standard output.")],
    config: _Config = Path("meetpass.toml"),
    since: Annotated[
        str | None, typer.Option(help="Start from the last snapshot before this instant.")
    ] = None,
    until: Annotated[str | None, typer.Option(help="Leave out what was received after this instant.")] = None,
) -> None:
    """Write the journalled events as an events file, which `plan` and `replay` read."""
    first, last = instant_option("--since", since), instant_option("--until", until)
    if first is not None and last is not None and last < first:
        raise InputError("--until is before --since")
    to_file = str(output) != "-"
    path = _journal(config, output if to_file else None)
    contents = read_journal(path, back_to=first or 0)
    for damage in contents.damage:
        print(f"warning: {path} is damaged: {damage}", file=sys.stderr)
    if last is not None and contents.batches and last < contents.batches[0].received:
        raise InputError(f"{path}: it does not reach back to {until}")
    received = [
        (event, batch.received)
        for batch in contents.batches
        if last is None or batch.received <= last
        for event in batch.events
    ]
    text = b"".join(
        event_line(event, received=time, listening_since=None if index else contents.since)
        for index, (event, time) in enumerate(received)
    )
    if not received and contents.since is not None:
        text = listening_line(contents.since)
    if to_file:
        write_atomically(output, text)
        print(f"{len(received)} events written to {output}")
    else:
        sys.stdout.buffer.write(text)
    if contents.damage:
        raise typer.Exit(EXIT_FAILED)


@command.command()
def backup(
    output: Annotated[Path, typer.Option(help="The copy to write.")],
    config: _Config = Path("meetpass.toml"),
) -> None:
    """Write a consistent copy of the journal."""
    path = _journal(config, output)
    if output.exists() and not output.is_file():
        raise InputError(f"--output {output}: a backup cannot go to a device or a pipe; name a file")
    draft = output.with_name(f".{output.name}.draft")
    try:
        draft.unlink(missing_ok=True)
        with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
            database.execute("VACUUM INTO ?", (str(draft.absolute()),))
        draft.replace(output)
    except sqlite3.Error as error:
        raise InputError(f"{path}: it cannot be copied to {output}: {error}") from None
    finally:
        draft.unlink(missing_ok=True)
    print(f"Journal copied to {output}")


def _journal(config: Path, output: Path | None) -> Path:
    settings = load_settings(config)
    path = settings.state_dir / JOURNAL_FILE
    if not path.exists():
        raise InputError(f"{path}: there is no journal; has the daemon run with this state_dir?")
    kept = [
        settings.state_dir / name
        for name in ("revision", "lock", f"{JOURNAL_FILE}-wal", f"{JOURNAL_FILE}-shm")
    ]
    check_output("--output", output, (path, *kept, config, settings.network, settings.timetable))
    return path
