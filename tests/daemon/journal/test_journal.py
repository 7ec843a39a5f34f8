import contextlib
import sqlite3
import zlib
from pathlib import Path

import pytest

from meetpass.journal import RevisionCounter, Snapshot, StateFolder, codec, encode_event, read_journal
from meetpass_engine.errors import InputError
from tests.support.messages import EVERY_EVENT
from tests.support.railway import at, build, closed, delayed, line, situation, train, worked_example

RAILWAY = worked_example()
FORMAT_1_EVENTS = Path(__file__).with_name("format-1-events.txt").read_bytes()


@contextlib.contextmanager
def opened(folder, now=0, area="valley", railway=RAILWAY):
    with contextlib.closing(StateFolder(folder, area)) as state:
        yield state, state.recover(railway, at(now))


def works(number):
    return closed("A-B", 100 + number, 200 + number, id=f"works-{number}")


def fill(folder, count=3, snapshot_after=None):
    with opened(folder) as (state, recovery):
        for number in range(count):
            recovery.situation.apply(works(number))
            state.journal.append(at(number), [encode_event(works(number))])
            if number == snapshot_after:
                state.journal.snapshot(Snapshot(recovery.situation, at(number), 0), keep_from=0)
    return folder / "journal.sqlite"


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
        return database.execute(statement).fetchall()


def test_every_event_is_stored_whole():
    assert codec.unpack_events(codec.pack(map(encode_event, EVERY_EVENT))) == EVERY_EVENT


def test_a_change_of_the_stored_form_needs_a_new_format():
    # Renaming an event's field changes the stored form, and old journals would lose that field silently.
    assert (codec.FORMAT_VERSION, zlib.crc32(b"".join(map(encode_event, EVERY_EVENT)))) == (3, 4234968454)


def test_format_1_stays_readable():
    stored = codec.unpack_events(zlib.compress(FORMAT_1_EVENTS))
    assert len(stored) == 17
    assert [event for event in EVERY_EVENT if event in stored] == stored


def test_a_journal_of_format_1_is_recovered_and_marked_once_it_is_written_to(tmp_path):
    path = fill(tmp_path, 1)
    [delay] = (line for line in FORMAT_1_EVENTS.splitlines() if line.startswith(b"delay"))
    execute(path, f"UPDATE batches SET body = x'{zlib.compress(delay).hex()}'")
    execute(path, "PRAGMA user_version = 1")
    with opened(tmp_path) as (state, recovery):
        assert ([event.delay_s for event in recovery.situation.events()], recovery.damage) == ([90], [])
        assert execute(path, "PRAGMA user_version") == [(1,)]
        state.journal.append(at(1), [encode_event(works(0))])
    assert execute(path, "PRAGMA user_version") == [(codec.FORMAT_VERSION,)]


@pytest.mark.parametrize("snapshot_after", [None, 1, 2])
def test_recovery_gives_the_same_state_and_the_first_start(tmp_path, snapshot_after):
    fill(tmp_path, snapshot_after=snapshot_after)
    with opened(tmp_path, now=50) as (_, recovery):
        assert list(recovery.situation.events()) == [works(0), works(1), works(2)]
        assert (recovery.situation.since, recovery.damage) == (at(0), [])


def test_retention_drops_only_what_the_kept_period_does_not_need(tmp_path):
    with opened(tmp_path) as (state, recovery):
        for minute in range(1, 11):
            recovery.situation.apply(event := delayed("U", minute, time=minute))
            state.journal.append(at(minute), [encode_event(event)])
            state.journal.snapshot(Snapshot(recovery.situation, at(minute), 0), keep_from=at(minute - 3))
        oldest = read_journal(state.journal.path, back_to=0)
    assert [batch.events[0].delay_s // 60 for batch in oldest.batches] == [7, 8, 9, 10]


def test_a_damaged_snapshot_costs_nothing(tmp_path):
    execute(fill(tmp_path, snapshot_after=1), "UPDATE snapshots SET body = x'00' WHERE id = 2")
    with opened(tmp_path) as (_, recovery):
        assert recovery.damage == ["snapshot 2 cannot be read"]
        assert len(recovery.situation.closures) == 3


def test_a_damaged_batch_costs_only_itself(tmp_path):
    execute(fill(tmp_path), "UPDATE batches SET body = substr(body, 1, 30) WHERE id = 2")
    with opened(tmp_path) as (_, recovery):
        assert recovery.damage == ["batch 2 cannot be read"]
        assert list(recovery.situation.closures) == ["works-0", "works-2"]


def spoil_a_page(data):
    return data[: -3 * 4096] + b"\xa5" * 4096 + data[-2 * 4096 :]


@pytest.mark.parametrize(
    ("spoil", "least_saved"),
    [
        (spoil_a_page, 160),
        (lambda data: data[:-4096], 160),
        (lambda data: b"junk" + data[4:], 0),
        (lambda _: b"", 0),
    ],
)
def test_a_damaged_file_is_kept_as_found_and_what_can_be_read_is_saved(tmp_path, spoil, least_saved):
    path = fill(tmp_path, 200)
    path.write_bytes(spoilt := spoil(path.read_bytes()))
    with opened(tmp_path) as (_, recovery):
        saved = len(recovery.situation.closures)
        assert recovery.damage and least_saved <= saved < 200
        assert (recovery.kept_in / "journal.sqlite").read_bytes() == spoilt
    with opened(tmp_path) as (_, recovery):
        assert (recovery.damage, len(recovery.situation.closures)) == ([], saved)


def test_a_journal_of_a_newer_format_or_another_area_is_refused_and_left_alone(tmp_path):
    path = fill(tmp_path)
    with pytest.raises(InputError, match="belongs to the area 'valley'"), opened(tmp_path, area="north"):
        pass
    execute(path, "PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(InputError, match="it has format 99"), opened(tmp_path):
        pass
    assert path.read_bytes() == before


def test_events_that_a_changed_railway_has_no_place_for_are_reported(tmp_path):
    fill(tmp_path, 1)
    other = build(line("B C"), train("U", "B 0, C 10"))
    with opened(tmp_path, railway=other) as (_, recovery):
        assert [event for event, _ in recovery.misfits] == [works(0)]
    with opened(tmp_path) as (_, recovery):
        assert list(recovery.situation.events()) == list(situation(RAILWAY, works(0)).events())


def test_a_state_folder_has_one_holder(tmp_path):
    with opened(tmp_path), pytest.raises(InputError, match="another daemon is using"):
        StateFolder(tmp_path, "valley")


def test_revision_numbers_grow_across_a_crash_and_run_on_across_a_stop(tmp_path):
    crashed = RevisionCounter(tmp_path / "revision")
    assert [crashed.next() for _ in range(150)] == list(range(1, 151))
    stopped = RevisionCounter(tmp_path / "revision")
    assert (number := stopped.next()) > 150
    stopped.close()
    assert RevisionCounter(tmp_path / "revision").next() == number + 1
