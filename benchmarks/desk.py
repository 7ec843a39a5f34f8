"""Frame times of the desk's graph while it is dragged, with 200 trains on a line of 40 stations.

    python -m benchmarks.desk [--quick]

The real daemon serves the page to headless Chromium, which draws in software, with no GPU. The drag moves in
every frame, so a frame time of 16.7 ms means that the graph keeps up with a 60 Hz screen.
"""

import argparse
import asyncio
import random
import re
import statistics
import tempfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from playwright.async_api import Page

from meetpass.clock import FastClock
from meetpass_engine.railway.events import Event, Position
from meetpass_engine.railway.railway import Railway
from tests.support.broker import Mosquitto
from tests.support.browser import chromium
from tests.support.desk import running_desk
from tests.support.railway import at, build, delayed, line, train

TRAINS = 200
STATIONS = [f"S{number:02}" for number in range(40)]
NOW_MINUTE = 75
HORIZON_MINUTES = 360

# Drags 800 pixels each way, through the graph's own event handlers, and gives the time between frames.
DRAG = """async (canvas, frames) => {
    const send = (type, clientX) => canvas.dispatchEvent(
        new MouseEvent(type, {clientX, clientY: 400, buttons: 1, bubbles: true, view: window}));
    const [times, views] = [[], new Set()];
    send("mousedown", 700);
    for (let frame = 0; frame <= frames; frame++) {
        send("mousemove", 700 + 10 * (80 - Math.abs(((frame + 80) % 320) - 160)));
        times.push(await new Promise(requestAnimationFrame));
        views.add(canvas.dataset.scales);
    }
    send("mouseup", 700);
    if (views.size < 10) throw new Error("the graph did not move");
    return times;
}"""

# Turns the wheel in every frame, so that every train is drawn anew each time.
ZOOM = """async (canvas, frames) => {
    const times = [];
    for (let frame = 0; frame <= frames; frame++) {
        canvas.dispatchEvent(new WheelEvent("wheel", {clientX: 700, deltaY: frame % 20 < 10 ? 5 : -5}));
        times.push(await new Promise(requestAnimationFrame));
    }
    return times;
}"""


def busy_line() -> Railway:
    """Double track, with a train each way every four minutes."""
    sections = {one + other: {"tracks": 2, "blocks": 2} for one, other in pairwise(STATIONS)}
    network = line(" ".join(STATIONS), **sections, **{name: {"tracks": 4} for name in STATIONS})
    trains = []
    for number in range(TRAINS):
        route, start = STATIONS[:: 1 if number % 2 else -1], 1 + 2 * number
        calls = [f"{name} {start + 3 * index - 0.5}-{start + 3 * index}" for index, name in enumerate(route)]
        trains.append(train(str(1000 + number), ", ".join(calls)))
    return build(network, *trains)


def traffic(railway: Railway) -> list[Event]:
    """Reports of all that has run so far, and a delay for every third train to come."""
    chance, events = random.Random(0), list[Event]()
    for run in railway.runs_between(at(0), at(NOW_MINUTE + HORIZON_MINUTES)):
        for call in run.calls:
            for kind, time in (("arrival", call.arrival), ("departure", call.departure)):
                if time is not None and time <= at(NOW_MINUTE):
                    events.append(Position(train=run.key.train, time=time, station=call.station, event=kind))
        if run.start > at(NOW_MINUTE) and chance.random() < 1 / 3:
            late = delayed(run.key.train, chance.randint(2, 15), time=NOW_MINUTE)
            events.append(replace(late, date=run.key.date))
    return events


async def trains_in_sight(page: Page) -> int:
    await page.evaluate("async () => { for (const _ of [1, 2]) await new Promise(requestAnimationFrame); }")
    return int(re.findall(r"\d+", await page.locator("#live canvas").get_attribute("aria-label") or "")[-1])


async def browser_cpu_s(page: Page) -> float:
    """Of all the browser's processes, so that drawing and compositing both count."""
    assert page.context.browser
    session = await page.context.browser.new_browser_cdp_session()
    processes = (await session.send("SystemInfo.getProcessInfo"))["processInfo"]
    return sum(process["cpuTime"] for process in processes)


async def measure(page: Page, view: str, gesture: str, frames: int) -> None:
    count = await trains_in_sight(page)
    before_s = await browser_cpu_s(page)
    gaps = [b - a for a, b in pairwise(await page.locator("#live canvas").evaluate(gesture, frames))]
    cpu_ms = 1000 * (await browser_cpu_s(page) - before_s) / frames
    figures = (
        statistics.median(gaps),
        statistics.quantiles(gaps, n=20)[-1],
        max(gaps),
        1000 / statistics.mean(gaps),
        cpu_ms,
    )
    print(f"| {view} | {count} | {' | '.join(f'{figure:.1f}' for figure in figures)} |")


async def main(frames: int, screenshot: Path | None) -> None:
    railway, clock = busy_line(), FastClock(at(NOW_MINUTE), speed=0.001)
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder) / "broker") as broker:
        async with (
            running_desk(broker, Path(folder), railway, clock=clock, planning={"budget_s": 0}) as service,
            chromium() as browser,
        ):
            await service.submit_events(traffic(railway), "benchmark")
            await service.settled()
            page = await browser.new_page(viewport={"width": 1920, "height": 1080})
            await page.goto(service.http_url)
            await page.locator("#live canvas[data-scales]").wait_for(timeout=120_000)
            print("| At 1920 x 1080 | Trains | Median ms | p95 ms | Worst ms | Frames/s | CPU ms a frame |")
            print("|---|---|---|---|---|---|---|")
            await measure(page, "Panning, as opened", DRAG, frames)
            await page.get_by_role("button", name="Follow now").click()
            for _ in range(3):
                if await trains_in_sight(page) < TRAINS:
                    await page.get_by_label("Show more time").click()
            await measure(page, "Panning, zoomed out", DRAG, frames)
            await measure(page, "Zooming", ZOOM, frames // 4)
            if screenshot:
                await page.screenshot(path=screenshot)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="40 frames a view, in place of 640")
    parser.add_argument("--screenshot", type=Path, help="write a picture of the graph here")
    arguments = parser.parse_args()
    asyncio.run(main(40 if arguments.quick else 640, arguments.screenshot))
