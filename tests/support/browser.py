"""The system's Chromium, driven by Playwright. `MEETPASS_CHROMIUM` names one that is not on the PATH."""

import os
import shutil
from contextlib import asynccontextmanager

from playwright.async_api import async_playwright

_FOUND = (shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome"))
CHROMIUM = os.environ.get("MEETPASS_CHROMIUM") or next(filter(None, _FOUND), None)

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@asynccontextmanager
async def chromium():
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)
        try:
            yield browser
        finally:
            await browser.close()
