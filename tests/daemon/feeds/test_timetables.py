"""Timetables that renew themselves: Digitraffic's daily lists, and GTFS from an address."""

import datetime as dt
from functools import partial

import pytest
from aiohttp import web
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass.journal import FetchedTimetable
from meetpass.journal.timetable import FETCHED_FILE, days_outside, last_day
from meetpass.settings import load_settings
from meetpass_engine.railway.timetable import Days, RunKey
from tests.support.broker import broker  # noqa: F401
from tests.support.client import eventually
from tests.support.feeds import daemon, digitraffic, http_server, mapped, publish_until
from tests.support.gtfs import CALENDAR, imported, tables, write_zip
from tests.support.railway import DATE, at, build, delayed, key, minutes, train

DAY = 24 * 60


def date_of(day):
    return DATE + dt.timedelta(day)


def starts(railway, day):
    """The day's trains, each with its start in minutes from 08:00 on that day."""
    return {run.key.train: minutes(run.start) - day * DAY for run in railway.runs_on(date_of(day))}


def listed(day):
    """Train 1 runs daily, if later on odd days. Train 2 of the import never runs again."""
    return {"1": 30 * (day % 2)} | {str(100 * (day + 2) + n): 60 * n for n in range(2, 5)}


def record(day, number, start, version=1, **fields):
    times = (day * DAY + start + step for step in (-20, 0, 10, 20))
    route = ", ".join(f"{station} {time}" for station, time in zip("XABC", times, strict=True))
    return digitraffic(int(number), route, version, date_of(day), **fields)


async def day_list(request, leaving_out=()):
    day = (dt.date.fromisoformat(request.path[1:]) - DATE).days
    records = [record(day, *pair) for pair in listed(day).items() if pair[0] not in leaving_out]
    elsewhere = digitraffic(9, f"X {day * DAY}, Y {day * DAY + 9}", date=date_of(day))
    return web.Response(body=b"[%s]" % b",".join([*records, elsewhere]))


IMPORTED = build(mapped("A B C"), train("1", "A 0, B 10, C 20", weight=5), train("2", "C 30, A 50"))


def planned(service):
    return (
        {name: train.status for name, train in service.latest.revision.trains.items()}
        if service.latest
        else {}
    )


async def test_seven_days_run_from_one_import_with_no_phantom_or_refused_train(tmp_path, broker):  # noqa: F811
    async with http_server(day_list) as url:
        feed = {"format": "digitraffic", "topics": ["trains/#"], "first_state_url": f"{url}/{{date}}"}
        async with daemon(
            tmp_path,
            broker.url,
            feed,
            railway=IMPORTED,
            minute=-30,
            planning={"stale_s": 60, "silent_trains": "run"},
        ) as service:
            sizes = []
            for day in range(7):
                service.clock.set(at(day * DAY - 30))
                await eventually(lambda day=day: date_of(day + 1) in service.timetables.fetched.dates)
                late = record(day, 1, listed(day)["1"], 2, rows={"A departure": {"estimate": day * DAY + 45}})
                run = RunKey("1", date_of(day))
                await publish_until(lambda run=run: run in service.situation.facts, broker, "trains/1", late)
                await service.settled()
                assert starts(service.situation.railway, day) == listed(day)
                assert set(planned(service)) == {RunKey(name, date_of(day)) for name in listed(day)}
                assert service.situation.run(run).weight == 5
                assert not any(facts.extra for facts in service.situation.facts.values())
                assert (list(service.rejections), service.status().problems) == ([], [])
                sizes.append((len(service.situation.railway.trains), len(service.situation.facts)))
    assert sizes[-1] == sizes[-2] == sizes[-3]


async def test_the_days_lists_outlast_a_restart_and_a_train_that_leaves_them_is_gone(tmp_path, broker):  # noqa: F811
    dropped = set()
    async with http_server(partial(day_list, leaving_out=dropped)) as url:
        feed = {"format": "digitraffic", "url": f"{url}/{{date}}", "interval_s": 0.2}
        async with daemon(tmp_path, broker.url, feed, railway=IMPORTED) as first:
            await eventually(lambda: first.situation.run(key("203")))
            await first.submit_events([delayed("202", 5)], "test")
            assert not any(call.stop_id for call in first.situation.run(key("202")).calls)
            dropped.add("203")
            await eventually(lambda: not first.situation.run(key("203")))
    await eventually(lambda: first.is_closed)
    second = daemon(tmp_path, broker.url, feed, railway=IMPORTED)
    second.close()
    assert second.situation.facts[key("202")].delay.delay_s == 300
    for_commands = load_settings(tmp_path / "meetpass.toml", {}).load_railway()
    assert set(starts(for_commands, 0)) == set(starts(second.situation.railway, 0)) == {"1", "202", "204"}


def calendar(first, last):
    return CALENDAR.replace("20250101", f"{date_of(first):%Y%m%d}").replace(
        "20251231", f"{date_of(last):%Y%m%d}"
    )


OLD = {"10": "A 8:00, B 8:10, C 8:20"}
NEW = {"11": "A 9:00, B 9:10, C 9:20, D 9:30", "12": "E 9:00, F 9:10"}


async def test_gtfs_is_fetched_again_and_a_bad_file_leaves_the_old_timetable(tmp_path, broker):  # noqa: F811
    railway = imported(tmp_path, OLD, calendar=calendar(-30, 3)).railway
    served = [tmp_path / "feed.zip"]

    def serve(trips, first, last):
        served.append(
            write_zip(tmp_path / f"{len(served)}.zip", tables(trips, calendar=calendar(first, last)))
        )

    async def publisher(request):
        return web.FileResponse(served[-1]) if served[-1] else web.Response(text="<html>Sign in</html>")

    def problems():
        return " ".join(service.status().problems)

    async with http_server(publisher) as url:
        gtfs = {"url": url, "interval_s": 0.1}
        async with daemon(tmp_path / "area", broker.url, railway=railway, gtfs=gtfs) as service:
            await service.submit_events([delayed("10", 5)], "test")
            await eventually(lambda: f"the timetable runs out after {date_of(3)}" in problems())
            assert 3 < service.registry.get_sample_value("meetpass_timetable_remaining_seconds") / 86_400 < 4
            served.append(None)
            await eventually(lambda: "was refused: gtfs.url" in problems())
            serve(NEW, -30, -1)
            await eventually(lambda: "is past" in problems())
            assert starts(service.situation.railway, 1) == {"10": 0}
            serve(NEW, 1, 20)
            await eventually(lambda: not problems())
            renewed = service.situation.railway
            assert [starts(renewed, day) for day in (0, 1, 20)] == [{"10": 0}, {"11": 60}, {"11": 60}]
            assert [call.station for call in renewed.runs_on(date_of(1))[0].calls] == ["A", "B", "C"]
            assert service.situation.facts[key("10")].delay.delay_s == 300
            assert await service.reload()
            assert starts(service.situation.railway, 1) == {"11": 60}


@pytest.mark.parametrize(("last", "warns"), [(6, True), (7, False), (-1, True)])
def test_the_warning_comes_a_week_before_the_timetable_runs_out(tmp_path, last, warns):
    railway = build(mapped("A B"), train("1", "A 0, B 10", days=Days(last=date_of(last))))
    service = daemon(tmp_path, "mqtt://127.0.0.1:1", railway=railway)
    service.close()
    assert bool(service.timetables.expiry_warning(at(0))) == warns


def test_a_damaged_fetched_timetable_gives_way_to_the_file(tmp_path, caplog):
    fetched = FetchedTimetable("gtfs", IMPORTED.trains[1:], since=DATE)
    fetched.write(tmp_path)
    assert FetchedTimetable.read(tmp_path, "gtfs").encoded() == fetched.encoded()
    assert FetchedTimetable.read(tmp_path, "digitraffic") == FetchedTimetable()
    (tmp_path / FETCHED_FILE).write_bytes((tmp_path / FETCHED_FILE).read_bytes()[:40])
    assert FetchedTimetable.read(tmp_path, "gtfs").laid_over(IMPORTED) is IMPORTED
    assert "cannot be read" in caplog.text


dates = st.integers(0, 12).map(date_of)
calendars = st.builds(
    Days, st.frozensets(st.integers(0, 6)), dates, dates, st.frozensets(dates), st.frozensets(dates)
)


@given(calendars, st.frozensets(dates), st.none() | dates)
@settings(max_examples=100)
def test_calendars_are_cut_and_end_where_counting_their_days_says(days, taken, since):
    every = [date_of(day) for day in range(13)]
    left = [date for date in every if date in days and date not in taken and (since is None or date < since)]
    cut = days_outside(days, taken, since)
    assert ([date for date in every if date in cut], last_day(cut)) == (left, max(left, default=None))
