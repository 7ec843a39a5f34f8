"""Fixtures and helpers for driving the desk's pages in Chromium."""

import json
import re
from contextlib import asynccontextmanager

import pytest
import pytest_asyncio
from playwright.async_api import expect

from tests.support.broker import broker  # noqa: F401
from tests.support.browser import CHROMIUM, chromium
from tests.support.desk import TOKEN, publish, running_desk
from tests.support.railway import at

IN_A_BROWSER = [
    pytest.mark.asyncio(loop_scope="module"),
    pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed"),
]
expect.set_options(timeout=60_000)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium() as launched:
        yield launched


@pytest.fixture
def desk(broker, tmp_path):  # noqa: F811
    return lambda *args, **options: running_desk(broker, tmp_path, *args, **options)


@pytest.fixture
def send(broker):  # noqa: F811
    return lambda kind, **fields: publish(broker, kind, **fields)


@pytest.fixture
def visit(browser):
    """Opens a page far from the railway's zone. A script error or an outside request fails the test."""

    @asynccontextmanager
    async def visiting(service, path="", width=1280, height=720, state="Live", **options):
        base = service.http_url.rstrip("/")
        size = {"width": width, "height": height}
        async with await browser.new_context(
            viewport=size, timezone_id="Pacific/Auckland", **options
        ) as context:
            context.set_default_timeout(60_000)
            page, faults = await context.new_page(), []
            page.on("pageerror", lambda error: faults.append(error.stack))
            page.on("dialog", lambda dialog: faults.append(dialog.message))
            page.on("request", lambda request: request.url.startswith(base) or faults.append(request.url))
            page.on("console", lambda said: "Policy" in said.text and faults.append(said.text))
            await page.goto(f"{base}/{path}")
            await expect(page.locator("#link")).to_have_text(state)
            yield page
            assert not faults

    return visiting


async def scales(page, graph="live"):
    canvas = page.locator(f"#{graph} canvas")
    await expect(canvas).to_have_attribute("data-scales", re.compile("."))
    await page.evaluate("async () => { for (const _ of [1, 2]) await new Promise(requestAnimationFrame); }")
    return json.loads(await canvas.get_attribute("data-scales"))


async def pixel(page, minute, share, graph="live"):
    """Where a minute of the day, at a share of the line, is drawn."""
    x, y = (
        low + (value - start) / (end - start) * (high - low)
        for value, ((start, end), (low, high)) in zip(
            (at(minute), share), await scales(page, graph), strict=True
        )
    )
    return {"x": x, "y": y}


async def point_at(page, minute, share, graph="live"):
    """Rests the pointer there, and gives the tooltip."""
    await page.locator(f"#{graph} canvas").hover(position=await pixel(page, minute, share, graph))
    return page.locator(f"#{graph} .tip")


async def is_inked(page, minute, share):
    """Whether something darker than the grid is painted there."""
    darkest = await page.locator("#live canvas").evaluate(
        "(canvas, {x, y}) => Math.min(...canvas.getContext('2d').getImageData(x - 2, y - 2, 5, 5).data)",
        await pixel(page, minute, share),
    )
    return darkest < 120


async def unlock(page, token=TOKEN):
    await page.get_by_role("button", name="Unlock").click()
    await page.get_by_label("Token").fill(token)
    await page.keyboard.press("Enter")


async def submit(page, form, **values):
    for name, value in values.items():
        control = page.locator(f"#{form} [name={name}]")
        is_list = await control.evaluate("control => control.matches('select')")
        await (control.select_option(value) if is_list else control.fill(value))
    await page.locator(f"#{form} button.primary").click()
    return page.locator(f"#{form} output")


async def open_tab(page, name):
    await page.get_by_role("tab", name=name).click()
