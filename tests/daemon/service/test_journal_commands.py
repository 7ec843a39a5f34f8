import os

import pytest
from typer.testing import CliRunner

from meetpass.cli.journal import command
from meetpass.journal import read_journal
from meetpass.messages import read_event_log
from meetpass_engine.errors import InputError
from tests.support.daemon import iso
from tests.support.railway import at, closed, delayed


def journal(*arguments):
    assert CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).exit_code == 0


async def test_export_and_backup_of_a_running_daemon(tmp_path, config, service):
    events = [delayed("U", 20, "A"), closed("A-B", 90, 99)]
    for minute, event in zip((0, 30), events, strict=True):
        service.clock.set(at(minute))
        await service.submit_events([event], "test")
    output = tmp_path / "out"

    journal("export", "--config", config, "--output", output)
    log = read_event_log(output)
    assert [entry.event for entry in log.entries] == events and log.since == service.situation.since
    assert at(30) <= log.entries[1].known_at < at(35)
    journal("export", "--config", config, "--output", output, "--until", iso(at(20)))
    assert [entry.event for entry in read_event_log(output).entries] == events[:1]

    journal("backup", "--config", config, "--output", output)
    assert [event for batch in read_journal(output).batches for event in batch.events] == events

    with pytest.raises(InputError, match=r"it would overwrite .*journal\.sqlite"):
        journal("export", "--config", config, "--output", tmp_path / "state" / "journal.sqlite")
    with pytest.raises(InputError, match="does not reach back"):
        journal("export", "--config", config, "--output", output, "--until", iso(at(-60)))


async def test_an_export_with_no_event_still_says_when_listening_began(tmp_path, config, service):
    journal("export", "--config", config, "--output", tmp_path / "out")
    log = read_event_log(tmp_path / "out")
    assert (log.entries, log.since) == ([], service.situation.since)


async def test_a_backup_goes_only_to_a_file(tmp_path, config, service):
    with pytest.raises(InputError, match="it is a folder"):
        journal("backup", "--config", config, "--output", ".")
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(InputError, match="cannot go to a device or a pipe"):
        journal("backup", "--config", config, "--output", pipe)
    assert pipe.is_fifo()
