"""Changed files and fetched timetables, under a live state."""

import datetime as dt
from dataclasses import replace

import pytest
import typer

from meetpass.cli import check
from meetpass.journal import FetchedTimetable
from meetpass_engine.formats.railway_files import write_railway
from meetpass_engine.railway.events import ExtraTrain, Hold, Turn
from meetpass_engine.railway.timetable import Call, Days
from tests.support.client import eventually
from tests.support.daemon import U, iso, metric, service_for, shown_problem, stays, write_config
from tests.support.railway import DATE, at, build, closed, cut, departed, key, line, train, worked_example

OLD = worked_example()
HALTED = build(line("A B X C D E"), *OLD.trains)
NEXT_MONTH = build(
    OLD.network, *(replace(one, days=Days(first=DATE + dt.timedelta(30))) for one in OLD.trains)
)
NO_BROKER = "mqtt://127.0.0.1:1"


def write(service, railway):
    write_railway(railway, service.settings.network, service.settings.timetable)


def restarted(config, minute=1):
    service = service_for(config, minute)
    service.close()
    return service


async def test_a_new_halt_leaves_the_line_closed_also_after_a_restart(config, client):
    async with service_for(config) as first:
        await first.submit_events([closed("B-C", 0, 100)], "test")
        write(first, HALTED)
        assert await first.reload()
        assert stays(await client.last(U, lambda u: "X" in stays(u)))["B"][1] >= 100
        await first.submit_events([closed("B-C", 0, 120, time=0)], "test")
    await eventually(lambda: first.is_closed)
    second = restarted(config)
    assert [one.end for one in second.situation.closures.values()] == [at(120)] * 2
    assert second.status().problems == []


async def test_next_months_timetable_is_previewed_refused_and_then_forced(config, client, capsys):
    def preview():
        check.command(config, [str(DATE)], iso(at(1)))

    async with service_for(config, 1) as service:
        await service.submit_events([departed("U", "A", 0)], "test")
        write(service, HALTED)
        preview()
        assert "would keep every running train" in capsys.readouterr().out
        write(service, NEXT_MONTH)
        with pytest.raises(typer.Exit):
            preview()
        assert "it would lose:\n  the running train U of 2025-03-04\n" in capsys.readouterr().out

        assert not await service.reload()
        await client.last(
            "status", lambda status: "would lose the running train U" in str(status["problems"])
        )
        assert "SIGUSR1" in await shown_problem(service, "reload")
        assert service.situation.facts[key("U")].reported and service.timetables.railway.run(key("U"))
        assert metric(service, "reloads_total", outcome="refused") == 1

        assert await service.reload(force=True)
        await client.last(U, lambda u: u is None)
        assert service.status().problems == ["a forced reload dropped the running train U of 2025-03-04"]
        await shown_problem(service, "carried")
        assert await service.reload() and service.status().problems == []


async def test_a_restart_on_changed_files_is_a_reload(tmp_path):
    config = write_config(tmp_path, NO_BROKER)
    async with service_for(config, 1) as first:
        await first.submit_events([departed("U", "A", 0), cut("U", ends_at=3), closed("B-C", 0, 99)], "test")
    await eventually(lambda: first.is_closed)

    write(first, NEXT_MONTH)
    refusing = restarted(config)
    assert list(refusing.situation.events()) == list(first.situation.events())
    assert "would lose the running train U" in refusing.status().problems[0]

    write(first, HALTED)
    for _ in range(2):
        service = restarted(config)
        facts = service.situation.facts[key("U")]
        assert (facts.run.calls[facts.span[-1]].station, len(service.situation.closures)) == ("D", 2)
        assert service.status().problems == []


async def test_an_order_for_a_withdrawn_train_is_no_loss(tmp_path):
    config = write_config(tmp_path, NO_BROKER)
    extra = ExtraTrain(train="X", time=at(-1), calls=(Call("E", None, at(90)), Call("D", at(100))))
    turn = Turn(id="t", train="U", other="X", station="E", time=at(-1))
    async with service_for(config) as first:
        await first.submit_events([extra, turn, replace(extra, calls=())], "test")
        assert await first.reload()
    await eventually(lambda: first.is_closed)
    assert restarted(config).status().problems == []


async def test_a_journal_without_its_files_is_carried_as_far_as_can_be_told(tmp_path):
    config = write_config(tmp_path, NO_BROKER)
    async with service_for(config, railway=OLD) as first:
        await first.submit_events([closed("B-C", 0, 99), closed("D-E", 0, 99, id="end")], "test")
    await eventually(lambda: first.is_closed)
    write(first, build(line("A B X C D"), train("U", "A 0, D 30")))
    service = restarted(config)
    assert [one.id for one in service.situation.closures.values()] == ["works"] * 2
    assert "no place for closure end (unknown station 'E')" in service.status().problems[0]


async def test_a_fetched_timetable_keeps_the_runs_that_are_under_way_or_under_orders(tmp_path):
    railway = build(OLD.network, *OLD.trains, train("W", "A 90, B 100"), train("Y", "A 120, B 130"))
    config = write_config(tmp_path, NO_BROKER, railway, gtfs={"url": "http://127.0.0.1:1/feed.zip"})
    fetched = FetchedTimetable("gtfs", (train("Z", "A 200, B 210"),), since=DATE)
    hold = Hold(id="h", train="W", time=at(1), station="A", until=at(95))
    async with service_for(config, 1) as first:
        await first.submit_events([departed("U", "A", 0), hold], "test")
        for _ in range(2):
            assert await first.take_timetable(lambda _: fetched) == []
        assert metric(first, "reloads_total", outcome="accepted") == 1
    await eventually(lambda: first.is_closed)
    for situation in (first.situation, restarted(config).situation):
        days = (situation.railway.runs_on(DATE + dt.timedelta(day)) for day in (0, 1))
        assert [[run.key.train for run in runs] for runs in days] == [["U", "W", "Z"], ["Z"]]
        assert situation.facts[key("U")].reported and len(situation.orders) == 1
