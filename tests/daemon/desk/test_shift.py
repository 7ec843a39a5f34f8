"""One shift on a line with no feed, worked wholly from the desk in Chromium, and the next day's report.

    Aby --- Berg --- Cliff --- Dal      single track, ten minutes apart; the trains meet at Cliff

Set MEETPASS_SCREENSHOTS to a folder to keep a picture of each step, wide and narrow.
"""

import os
import re
from pathlib import Path

from playwright.async_api import expect

from meetpass_engine.railway.rules import Turnaround
from tests.support.broker import broker  # noqa: F401
from tests.support.pages import IN_A_BROWSER, browser, desk, open_tab, submit, unlock, visit  # noqa: F401
from tests.support.railway import at, build, key, line, train

# ruff: noqa: F811

pytestmark = IN_A_BROWSER

NAMES = {"A": "Aby", "B": "Berg", "C": "Cliff", "D": "Dal"}
TOKENS = {"early turn": "early", "late turn": "late"}


def railway():
    """Two units. One works 1, 4 and 5, and the other 2, 3 and 6."""
    trains = []
    for hour in range(3):
        t = 60 * hour
        trains.append(
            train(f"{2 * hour + 1}", f"A {t}, B {t + 10}-{t + 11}, C {t + 21}-{t + 23}, D {t + 33}")
        )
        trains.append(
            train(f"{2 * hour + 2}", f"D {t + 11}, C {t + 21}-{t + 23}, B {t + 33}-{t + 34}, A {t + 44}")
        )
    turnarounds = tuple(Turnaround(*pair, 300) for pair in ("14", "45", "23", "36"))
    stations = {station: {"name": name, "turns": True} for station, name in NAMES.items()}
    return build(line("A B C D", turnarounds=turnarounds, **stations), *trains)


class Shift:
    def __init__(self, service, page):
        self.service, self.page = service, page
        self.said = page.locator("#entry output")

    async def until(self, minute):
        self.service.clock.set(at(minute))
        await self.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        await expect(self.page.locator("#clock")).to_contain_text(f"{8 + minute // 60:02}:{minute % 60:02}:")

    async def report(self, minute, name, words):
        """The key for an arrival or departure, the train's number and Enter. The desk knows the rest."""
        await self.until(minute)
        await self.page.keyboard.press("Escape")
        await self.page.keyboard.type(f"a{name}\n")
        await expect(self.said).to_contain_text(f"Done: {name} {words} at")
        await self.service.settled()

    async def enter(self, words, **values):
        await expect(await submit(self.page, "entry", **values)).to_contain_text(words)
        await self.service.settled()

    async def picture(self, name):
        if not (folder := os.environ.get("MEETPASS_SCREENSHOTS")):
            return
        for width in (380, 1280):
            await self.page.set_viewport_size({"width": width, "height": 720})
            await self.page.wait_for_timeout(1000)
            await self.page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)


async def test_a_shift_with_a_failure_and_its_report(desk, visit):
    # A search ends as soon as it is sure, so a long budget only guards against a busy machine.
    async with (
        desk(railway(), token=None, tokens=TOKENS, recovery={"budget_s": 20}) as service,
        visit(service) as page,
    ):
        shift, decisions = Shift(service, page), page.get_by_label("Decisions in force")
        await unlock(page, "early")
        await expect(page.locator("#author")).to_have_text("early turn")

        # Train 1 leaves on time, and then fails between Berg and Cliff for ten minutes.
        await shift.report(0, "1", "left Aby")
        await shift.report(10, "1", "arrived at Berg")
        await shift.report(11, "1", "left Berg")
        await shift.report(11, "2", "left Dal")
        await shift.picture("1-reports")
        await shift.until(15)
        await shift.enter("1 is stopped until further notice", kind="stopped", train="1", cause="brake fault")
        await expect(decisions).to_contain_text("Hold 2 at Cliff until further notice: by 08:23")
        await page.get_by_role("button", name="Acknowledge: Hold 2 at Cliff").click()
        await expect(decisions).to_contain_text("✓ early turn")
        await shift.picture("2-failure")
        await shift.report(21, "2", "arrived at Cliff")
        await shift.until(25)
        await shift.enter(
            "no sooner than 08:31", kind="expected", train="1", arrival="+6", cause="brake fault"
        )
        await expect(decisions).to_contain_text("ChangedHold 2 at Cliff for 1: nowWas: Hold 2 at Cliff until")
        await expect(page.locator("#next")).not_to_contain_text("No longer needed")
        await shift.picture("3-moving")
        for report in [
            (31, "1", "arrived at Cliff"),
            (32, "1", "left Cliff"),
            (32, "2", "left Cliff"),
            (42, "1", "arrived at Dal"),
            (42, "2", "arrived at Berg"),
            (43, "2", "left Berg"),
            (53, "2", "arrived at Aby"),
        ]:
            await shift.report(*report)

        # A rail breaks in the same section, and nobody knows for how long.
        await shift.enter(
            "closed from 08:53 until further", kind="closure", place="Berg – Cliff", cause="broken rail"
        )
        proposal = page.get_by_label("Recovery proposal")
        await expect(proposal).to_contain_text(re.compile("Berg.*Cliff"))
        await shift.picture("4-proposal")
        await proposal.get_by_role("button", name="Show graph").click()
        await expect(page.locator("#trial-name")).to_have_text("If the proposal is accepted")
        assert key("3") not in service.situation.facts
        await shift.picture("5-what-if")
        await proposal.get_by_role("button", name="Accept").click()
        await expect(page.locator("#next-said")).to_contain_text("accepted at 08:53")
        await expect(proposal).to_have_count(0)
        await expect(decisions).to_contain_text("Turn 3 at Berg to form 4: by 09:10")
        await shift.picture("6-accepted")

        # The late turn takes over. Each unit turns short, and works the other's train back.
        await page.get_by_role("button", name="Lock").click()
        await unlock(page, "late")
        await expect(page.locator("#author")).to_have_text("late turn")
        for report in [
            (60, "3", "left Aby"),
            (70, "3", "arrived at Berg"),
            (71, "4", "left Dal"),
            (81, "4", "arrived at Cliff"),
            (86, "3", "left Cliff"),
            (94, "4", "left Berg"),
            (96, "3", "arrived at Dal"),
        ]:
            await shift.report(*report)

        await open_tab(page, "In force")
        await shift.picture("7-in-force")
        await page.get_by_role("button", name="Lift: Berg–Cliff").click()
        await expect(shift.said).to_have_text("Done: Berg–Cliff is open again.")
        await open_tab(page, "To do")
        await proposal.get_by_role("button", name="Accept").wait_for()
        await shift.picture("8-reopened")
        await proposal.get_by_role("button", name="Accept").click()
        await expect(proposal).to_have_count(0)
        await expect(page.locator("#next")).to_contain_text("Nothing to decide")

        # Train 4 came in at 09:44, but is entered ten minutes late.
        await shift.report(114, "4", "arrived at Aby")
        await open_tab(page, "Log")
        await page.get_by_role("button", name="Correct: 4 arrived at Aby at 09:54").click()
        await expect(page.locator("#entry [name=time]")).to_be_focused()
        await shift.picture("9-correcting")
        await page.keyboard.type("0944\n")
        await expect(shift.said).to_have_text("Done: 4 arrived at Aby at 09:44.")
        await expect(page.get_by_label("Logbook", exact=True).get_by_role("listitem").first).to_contain_text(
            re.compile("4 arrived at Aby at 09:44.*late turn")
        )
        await service.settled()
        assert not any(call.cancelled for call in service.latest.revision.trains[key("5")].calls)
        assert service.latest.revision.trains[key("5")].calls[-1].arrival == at(153)

        service.clock.set(at(23 * 60))
        await page.get_by_role("link", name="Past days").click()
        await page.goto(f"{page.url.partition('?')[0]}?view=report&date=2025-03-04")
        logbook = page.locator("#logbook tbody tr")
        for words, author in [
            ("1 is stopped until further notice: brake fault", "early turn"),
            ("Acknowledged: Hold 2 at Cliff", "early turn"),
            ("Berg–Cliff is closed", "early turn"),
            ("Berg–Cliff is open again", "late turn"),
            ("4 arrived at Aby at 09:54", "late turn"),
            ("4 arrived at Aby at 09:44", "late turn"),
        ]:
            await expect(logbook.filter(has_text=words)).to_contain_text([author])
        await expect(logbook.filter(has_text="Accepted the proposal")).to_contain_text(
            ["early turn", "late turn"]
        )
        await expect(page.locator("#causes")).to_contain_text(re.compile("brake fault.*broken rail"))
        await shift.picture("10-report")
