"""Past days through the daemon: its routes, its page in a real browser, and `meetpass report`."""

import asyncio
import csv
import datetime as dt
import io
import re
import subprocess
import sys

import aiohttp
import openpyxl
import pytest

from meetpass.clock import FastClock
from meetpass.history.store import DayStore
from tests.support.broker import Mosquitto
from tests.support.browser import CHROMIUM, chromium
from tests.support.client import eventually
from tests.support.daemon import write_config
from tests.support.desk import running_desk, stamp
from tests.support.history import NEXT_DAY, Office, running
from tests.support.railway import DATE, at

FORMULA = '=HYPERLINK("x")<img src=x>'


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as started:
        yield started


async def work_a_shift(service, clock):
    """U leaves 20 minutes late and waits 4 more for V, which is never reported at its last station."""

    async def enter(kind, minute, author="north desk", **fields):
        clock.set(max(clock.now(), at(minute)))
        outcome = await service.submit(kind, {"time": stamp(minute), **fields}, "desk", author=author)
        await service.settled()
        return outcome.result

    assert await enter("delay", -4, "@south desk", train="U", delay_s=1200, cause=FORMULA) == "accepted"
    assert await enter("delay", -3, train="Q", delay_s=60) == "refused"
    reports = [*running("U", "A 20, B 30-34, E 64"), *running("V", "E 2, C 22-23, B 33")]
    for report in sorted(reports, key=lambda report: report.time):
        minute = (report.time - at(0)) / 60
        await enter("position", minute, train=report.train, station=report.station, event=report.event)


def report(config, *options):
    command = [sys.executable, "-m", "meetpass", "report", "--config", config, *options]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True)


async def get(service, route):
    async with (
        aiohttp.ClientSession() as session,
        session.get(f"{service.http_url}/desk/history/{route}") as answer,
    ):
        return answer.status, await answer.read()


async def test_the_command_exports_what_the_desk_does_while_the_daemon_runs(broker, tmp_path):
    clock, config = FastClock(at(-5), speed=0.001), write_config(tmp_path, broker.url)
    async with running_desk(broker, tmp_path, clock=clock) as service:
        await work_a_shift(service, clock)
    clock.set(at(NEXT_DAY))
    async with running_desk(broker, tmp_path, clock=clock) as service:
        _, served = await get(service, f"export?date={DATE}&table=causes")
        outputs = "--output", tmp_path / "causes.csv", "--table", "causes"
        one = await asyncio.to_thread(report, config, "--date", DATE, *outputs)
        period = "--date", DATE, "--until", "2025-03-09", "--output", tmp_path / "all.xlsx"
        several = await asyncio.to_thread(report, config, *period)
        for query, reason in (
            ("report?date=2025-03-01", "the days that are kept lie from 2025-03-04 to 2025-03-05"),
            ("report?date=yesterday", "date must be"),
            (f"report?date={DATE}&punctual_s=-1", "punctual_s must be"),
            (f"graph?date={DATE}&line=A-Q", "there was no line 'A-Q'"),
        ):
            status, body = await get(service, query)
            assert status == 400 and reason in body.decode()
    assert "0 of 1 trains (0.0%)" in one.stdout and "Delay minutes: 24.0, of which 4.0 knock-on" in one.stdout
    assert (tmp_path / "causes.csv").read_bytes() == served
    (cause,) = csv.DictReader(io.StringIO(served.decode()))
    assert (cause["cause"], cause["primary_min"], cause["knock_on_min"]) == (f"'{FORMULA}", "20.0", "4.0")
    assert "there is no record of 4 of those days" in several.stderr
    book = openpyxl.load_workbook(tmp_path / "all.xlsx")
    assert [row[:2] for row in book["Summary"].values][-1] == ("all", 4)
    assert (book["Causes"]["A2"].value, book["Causes"]["A2"].data_type) == (FORMULA, "s")
    logbook = list(book["Logbook"].values)[1:]
    assert logbook[0][:2] == (dt.datetime.fromisoformat("2025-03-04T07:56"), "@south desk")
    assert [row[5] for row in logbook] == ["accepted", "refused", *["accepted"] * 8]


async def test_the_daemon_saves_unasked_and_says_when_it_cannot(broker, tmp_path):
    (tmp_path / "state").mkdir()
    (in_the_way := tmp_path / "state/history").touch()
    clock = FastClock(at(-5), speed=0.001)
    async with running_desk(broker, tmp_path, clock=clock) as service:
        await work_a_shift(service, clock)
        await eventually(lambda: any("past days cannot be saved" in one for one in service.status().problems))
        in_the_way.unlink()
        await eventually(lambda: not any("past days" in one for one in service.status().problems))
        day = DayStore(in_the_way).day(DATE)
    assert (day.runs[0].calls[-1].arrival.actual, len(day.entries)) == (at(64), 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--date 4.3.2025", "--date: '4.3.2025' is not a date"),
        ("--date 2025-03-03", "there is no record of 2025-03-03"),
        ("--output x.pdf", "must end in .csv or .xlsx"),
        ("--output x.csv --table train", "did you mean 'trains'"),
        ("--output x.csv --table trains --table causes", "a CSV file holds one table"),
        ("--output {folder}/timetable.csv", "it would overwrite"),
    ],
)
def test_the_command_refuses_bad_options(tmp_path, options, message):
    Office(tmp_path / "state").wait_until(0)
    done = report(write_config(tmp_path, "mqtt://127.0.0.1:1"), *options.format(folder=tmp_path).split())
    assert done.returncode == 2 and message in done.stderr


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
async def test_the_page_opens_on_yesterday_prints_it_and_reports_it(broker, tmp_path):
    from playwright.async_api import expect

    clock, errors = FastClock(at(-5), speed=0.001), []
    async with running_desk(broker, tmp_path, clock=clock) as service, chromium() as browser:
        await work_a_shift(service, clock)
        clock.set(at(NEXT_DAY))
        page = await browser.new_page(timezone_id="Asia/Tokyo")
        page.on("pageerror", errors.append)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        await page.goto(f"{service.http_url}/history")
        await expect(page.locator(".sheet .when")).to_contain_text(
            "Tuesday 4 March 2025 · 08:00 to 10:00", timeout=60_000
        )
        assert {name.split()[0] for name in await page.locator(".name").all_text_contents()} == {"U", "V"}
        late = page.locator(".train", has_text="U")
        assert (
            await late.locator(".reported.late").count() == await late.locator(".presumed.late").count() == 1
        )
        await page.select_option("[name=hours]", "1")
        for paper, points in (("A3", (1191, 842)), ("A4", (842, 595))):
            await page.select_option("[name=paper]", paper)
            await page.wait_for_selector("main[aria-busy=false] .sheet + .sheet")
            sizes = re.findall(rb"/MediaBox \[0 0 (\S+) (\S+)\]", await page.pdf(prefer_css_page_size=True))
            assert [tuple(map(float, size)) for size in sizes] == [pytest.approx(points, abs=1.5)] * 2
        await page.click("[data-view=report]")
        await expect(page.locator("#causes tbody td").first).to_have_text(FORMULA, timeout=60_000)
        await expect(page.locator("#logbook tbody tr").first).to_contain_text("07:56@south desk")
        await expect(page.locator("#trains [data-result]")).to_have_text(["late", "not reported"])
        await page.fill("[name=limit]", "21:30")
        await page.keyboard.press("Enter")
        await expect(page.locator("#summary .figure").first).to_have_text("100.0%", timeout=60_000)
    assert errors == []
