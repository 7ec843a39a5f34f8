"""What the first release stored opens whole."""

import datetime as dt
import json
import shutil
from pathlib import Path

import pytest

from meetpass.clock import FastClock
from meetpass.journal import JOURNAL_FILE, read_journal
from meetpass.messages import read_event_log
from meetpass.service import Service
from meetpass.settings import load_settings
from meetpass_engine.checking import timetable_conflicts
from tests.support.client import eventually
from tests.support.railway import DATE, at, key, situation, times

HERE = Path(__file__).parent
OFFLINE = {"MEETPASS_MQTT__URL": "mqtt://127.0.0.1:1", "MEETPASS_HTTP__LISTEN": "127.0.0.1:0"}


@pytest.mark.parametrize("source", ["gtfs", "digitraffic"])
def test_imported_files_give_the_runs_that_they_gave_then(source):
    railway = load_settings(HERE / source / "meetpass.toml", {}).load_railway()
    runs = {
        f"{run.key.date}/{run.key.train}": [
            [call.station, call.arrival, call.departure] for call in run.calls
        ]
        for date in (DATE, DATE + dt.timedelta(4))
        for run in railway.runs_on(date)
    }
    assert runs == json.loads((HERE / source / "runs.json").read_text())
    assert not timetable_conflicts(railway, DATE)


async def test_its_journal_gives_all_that_was_sent_and_can_be_written_on(tmp_path):
    shutil.copytree(HERE / "gtfs", tmp_path, dirs_exist_ok=True)
    state = shutil.copytree(HERE / "journal", tmp_path / "state")
    settings = load_settings(tmp_path / "meetpass.toml", OFFLINE)
    sent = [entry.event for entry in read_event_log(state / "sent.jsonl").entries]
    contents = read_journal(state / JOURNAL_FILE)
    assert [event for batch in contents.batches for event in batch.events] == sent
    assert (len(sent), contents.damage, key("11") in contents.plan) == (16, [], True)

    async with Service(settings, clock=FastClock(at(6))) as first:
        await first.started()
        assert list(first.situation.events()) == list(situation(settings.load_railway(), *sent).events())
        assert first.latest.number > int((HERE / "journal" / "revision").read_text())
        assert times(first.latest.revision, "13")["A"][1] >= 65
        assert not {"journal", "carried", "reload"} & first._context.problems.keys()
        lift = {"id": "works", "time": "2025-03-04T08:06:00+01:00", "lifted": True}
        assert (await first.submit("closure", lift, author="north desk")).result == "accepted"
    await eventually(lambda: first.is_closed)

    second = Service(settings, clock=FastClock(at(7)))
    second.close()
    assert list(second.situation.events()) == list(first.situation.events())
    assert [entry.author for entry in second.logbook.entries] == ["north desk"]
