"""The pages in Chromium, against the real service and a real Mosquitto.

Most tests use the worked example at 07:55: U and V are to meet at C, and a delay to U moves that to B.
"""

import json
import re
from functools import partial

import pytest
from playwright.async_api import expect

from tests.support.broker import Mosquitto, broker, free_port  # noqa: F401
from tests.support.desk import listening, running_desk, stamp
from tests.support.pages import (  # noqa: F401
    IN_A_BROWSER,
    browser,
    desk,
    is_inked,
    open_tab,
    point_at,
    scales,
    send,
    submit,
    unlock,
    visit,
)
from tests.support.railway import build, line, times, train

# ruff: noqa: F811

pytestmark = IN_A_BROWSER

SHARES = {"A": 0, "B": 0.25, "C": 0.5, "D": 0.75, "E": 1}


async def test_a_delay_over_mqtt_moves_the_meet_on_the_graph_and_the_board(desk, visit, send):
    async with desk() as service, visit(service) as page, visit(service, "board?station=B") as board:
        await expect(await point_at(page, 22, SHARES["C"])).to_contain_text("U meets V at C")
        await expect(board.locator("tbody td.train")).to_have_text(["U", "V"])
        assert not await is_inked(page, 61, 0.925)

        await send("delay", train="U", station="A", delay_s=1200, cause="door fault")

        await expect(page.get_by_label("Decisions in force")).to_contain_text("Hold U at B for V: by 08:30")
        await page.get_by_text("Waits and changes of plan").click()
        await expect(page.get_by_label("Earlier changes")).to_contain_text(
            re.compile("at B, not C.*against keeping the order")
        )
        wait = page.get_by_label("Waits to come").get_by_role("listitem")
        await expect(wait).to_contain_text(
            re.compile(r"U waits 4 min at B.*Cause: .*\bV\b.*Traces back to: .*\bU\b")
        )
        await expect(await point_at(page, 33, SHARES["B"])).to_contain_text("U meets V at B, 08:33")
        await expect(await point_at(page, 22, SHARES["C"])).not_to_contain_text("meets")
        # U now runs from D at 54 to E at 64.
        assert await is_inked(page, 61, 0.925)
        await expect(board.locator("tbody td.train")).to_have_text(["V", "U"])
        await expect(board.locator("tbody td.expected")).to_have_text(["On time", "08:34 +24 min"])
        await expect(board.locator("tbody tr").last).to_contain_text(re.compile("08:10.*Door fault"))


async def test_an_order_is_given_obeyed_and_withdrawn(desk, visit, broker):
    async with desk() as service, visit(service) as page, listening(broker) as heard:
        await unlock(page)
        await open_tab(page, "In force")
        said = await submit(page, "entry", kind="hold", train="V", call="1", until="08:40")
        await expect(said).to_have_text("Done: Hold V at D until 08:40.")
        await expect(page.get_by_label("Orders in force")).to_contain_text("Hold V at D until 08:40")
        await expect(await point_at(page, 33, SHARES["D"])).to_contain_text("V meets U at D")
        await service.settled()
        assert times(service.latest.revision, "V")["D"][1] == 40
        answers = [payload for topic, payload in await heard() if topic == "out/command"]
        assert [(one["id"], one["result"]) for one in answers] == [
            (service.situation.orders[0].id, "accepted")
        ]

        await page.get_by_role("button", name="Withdraw").click()
        await expect(page.locator("#standing")).to_contain_text("No order is in force")
        await service.settled()
        assert times(service.latest.revision, "V")["D"][1] < 40


async def test_each_kind_of_order_can_be_given_and_an_impossible_one_is_refused(desk, visit):
    async with desk() as service, visit(service) as page:
        await unlock(page)
        await open_tab(page, "In force")
        first = {"kind": "precedence", "train": "V", "other": "U", "section": "C – B"}
        for values, words in [
            (first, "V goes before U on"),
            ({"kind": "track", "train": "U", "call": "3", "track": "2"}, "U uses track 2 at D"),
            ({"kind": "priority", "train": "V", "weight": "2.5"}, "V has weight 2.5"),
            ({"kind": "objective", "objective": "max-delay"}, "Minimise max-delay"),
        ]:
            await expect(await submit(page, "entry", **values)).to_contain_text(f"Done: {words}")
        # U cannot be first beyond C while V is first between C and B.
        said = await submit(page, "entry", kind="precedence", train="U", other="V", section="C – D")
        await expect(said).to_contain_text("Refused: ")
        await expect(await submit(page, "entry", kind="hold", train="U", until="25:00")).to_contain_text(
            "HH:MM"
        )
        await submit(page, "entry", kind="replan")
        await expect(said).to_have_text("Done: Replan now.")
        await expect(page.get_by_label("Orders in force").get_by_role("listitem")).to_have_count(4)
        said = await submit(page, "entry", kind="cleared", train="V")
        await expect(said).to_contain_text("Done: V has cleared")


async def test_a_what_if_shows_graph_and_cost_and_publishes_nothing(desk, visit, broker):
    async with desk() as service, visit(service) as page:
        await service.settled()
        before = service.latest
        async with listening(broker) as heard:
            await unlock(page)
            await open_tab(page, "What if")
            await submit(page, "trial-form", train="U", minutes="20")
            await expect(page.get_by_label("Decisions that would change")).to_contain_text("at B, not C")
            await expect(page.get_by_role("row", name="Longest delay").locator("td")).to_have_text(
                ["Longest delay", "0 min", "21 min", "+21 min"]
            )
            await expect(await point_at(page, 33, SHARES["B"], "trial")).to_contain_text("U meets V at B")
            await expect(await point_at(page, 22, SHARES["C"])).to_contain_text("U meets V at C")

            await page.get_by_label("Add my next try").check()
            await submit(page, "trial-form", kind="closure", place="D – E", start="08:50", end="+20")
            await expect(page.locator("#trial-name")).to_contain_text(
                "late at A; D–E is closed from 08:50 to 09:10"
            )
            await expect(await point_at(page, 57, 0.875, "trial")).to_contain_text("D–E closed")
            await service.settled()
            assert await heard() == []
        assert service.latest is before
        assert list(service.situation.events()) == []


@pytest.fixture
def lasting_broker(tmp_path):
    """It keeps the daemon's session over a restart, whose loss would be a problem of its own."""
    with Mosquitto(tmp_path / "broker", persistence=True) as started:
        yield started


async def test_the_banner_says_when_data_is_stale_or_the_daemon_is_gone(visit, lasting_broker, tmp_path):
    broker, desk = lasting_broker, partial(running_desk, lasting_broker, tmp_path)
    listen = f"127.0.0.1:{free_port()}"
    first_life = desk(listen=listen)
    service = await first_life.__aenter__()
    async with visit(service) as page, visit(service, "board") as board:
        banners = [one.locator("#banner") for one in (page, board)]
        try:
            broker.stop()
            for banner in banners:
                await expect(banner).to_contain_text(re.compile("Stale data.*broker"))
            broker.start()
            for banner in banners:
                await expect(banner).to_be_hidden()
        finally:
            await first_life.__aexit__(None, None, None)
        for banner in banners:
            await expect(banner).to_contain_text(re.compile("No contact.*as it stood at 07:55"))
            await expect(banner).to_be_in_viewport()
        async with desk(build(line("A B"), train("New", "A 0, B 10")), listen=listen):
            for banner in banners:
                await expect(banner).to_be_hidden()
            await expect(board.locator("tbody td.train")).to_have_text(["New"])
            await expect(page.get_by_label("Line", exact=True)).to_have_text("A – B")


async def test_markup_in_names_and_messages_is_shown_as_text(desk, visit, send):
    name, cause = "<script>", '<img src="x" onerror="alert(1)">'
    railway = build(line("<b> B C"), train(name, "<b> 0, B 10, C 20"), train("V", "C 5, B 15, <b> 25"))
    async with desk(railway) as service, visit(service) as page, visit(service, "board?station=B") as board:
        await send("delay", train=name, delay_s=120, cause=cause)
        await send("delay", train="<script>alert(2)</script>", delay_s=60)
        await expect(board.locator("tbody")).to_contain_text(re.compile(f"{name}.*{re.escape(cause)}"))
        await expect(await point_at(page, 7, 0.25)).to_contain_text(f"{name} +")
        await page.get_by_label("Find a train").fill(name)
        await page.keyboard.press("Enter")
        await expect(page.get_by_role("heading", level=3)).to_have_text(name)
        await open_tab(page, "Alerts")
        await expect(page.get_by_label("Refused messages")).to_contain_text("<script>alert(2)</script>")
        for one in (page, board):
            await expect(one.locator("body script, body b, main img")).to_have_count(0)


async def test_a_write_without_the_token_is_refused(desk, visit):
    order = {"type": "command", "command": "priority", "id": "1", "train": "U", "weight": 9}
    async with desk() as service, visit(service) as page:
        await expect(page.locator("#next")).to_contain_text("read-only")
        await expect(page.locator("#entry")).to_be_hidden()
        await unlock(page, "wrong–token")
        await expect(page.get_by_role("dialog")).to_contain_text("The token is missing or wrong.")
        status = await page.evaluate(
            """async (body) => {
                const headers = {"Content-Type": "application/json"};
                return (await fetch("desk/messages", {method: "POST", headers, body})).status;
            }""",
            json.dumps(order),
        )
        assert status == 401
        assert service.situation.orders == []


async def test_a_visitor_delays_a_train_on_a_phone(desk, visit):
    async with desk(token=None, visitors=True) as service, visit(service, width=360, height=740) as page:
        said = await submit(page, "entry", train="U", minutes="20")
        await expect(said).to_have_text("Done: U is 20 min late at A.")
        await expect(page.get_by_label("Decisions in force")).to_contain_text("Hold U at B for V")
        assert await page.evaluate("document.documentElement.scrollWidth") == 360


async def test_pan_zoom_and_find_a_train_on_another_line(desk, visit):
    railway = build(
        line("A B C, B D E"),
        train("Main 1", "A 0, C 20"),
        train("Main 2", "A 30, C 50"),
        train("Main 3", "A 60, C 80"),
        train("Branch", "D 200, E 210"),
    )
    async with desk(railway) as service, visit(service) as page:
        canvas, following = page.locator("#live canvas"), page.get_by_role("button", name="Follow now")

        async def window_after(action):
            before = await canvas.get_attribute("aria-label")
            await action
            await expect(canvas).not_to_have_attribute("aria-label", before)
            return (await scales(page))[0][0]

        (start, end), (left, right) = (await scales(page))[0]
        await page.mouse.move(500, 300)
        await page.mouse.down()
        dragged = await window_after(page.mouse.move(300, 300))
        assert await is_inked(page, 67, 0.35) and not await is_inked(page, 85, 0.35)
        await page.mouse.up()
        assert dragged[0] - start == pytest.approx(200 * (end - start) / (right - left), abs=2)
        await expect(following).to_have_attribute("aria-pressed", "false")
        early, late = await window_after(page.mouse.wheel(0, -500))
        assert late - early == pytest.approx((end - start) / 2)
        await canvas.focus()
        assert (await window_after(page.keyboard.press("ArrowRight")))[0] > early
        await window_after(page.keyboard.press("n"))
        await page.keyboard.press("j")
        await expect(page.get_by_role("heading", level=3)).to_have_text("Main 1")

        await page.keyboard.press("/")
        await page.keyboard.type("brunch\n")
        await expect(page.locator("#found")).to_contain_text("did you mean 'Branch'?")
        await page.get_by_label("Find a train").fill("branch")
        early, late = await window_after(page.keyboard.press("Enter"))
        await expect(page.get_by_role("heading", level=3)).to_have_text("Branch")
        await expect(canvas).to_have_attribute("aria-label", re.compile("B – E, .* in sight: 1$"))
        await page.get_by_label("Line", exact=True).select_option("A – C")
        await expect(canvas).to_have_attribute("aria-label", re.compile("A – C"))


async def test_overtakes_closures_cancellations_and_warnings_are_shown(desk, visit, send):
    railway = build(
        line("A B C"),
        train("Slow", "A 0, B 8-30, C 45"),
        train("Fast", "A 10, B 18 pass, C 26"),
        train("Late", "A 50, B 60, C 70"),
        train("Off", "A 120, B 130, C 140"),
    )
    async with desk(railway) as service, visit(service) as page, visit(service, "board?station=A") as board:
        await expect(await point_at(page, 18, 0.5)).to_contain_text("Fast overtakes Slow at B")
        await send("cancel", train="Off", cause="no driver")
        await send("closure", id="slip", start=stamp(55), cause="landslip", **{"from": "B", "to": "C"})
        await expect(await point_at(page, 57, 0.9)).to_contain_text("until further notice: landslip")
        await open_tab(page, "Alerts")
        await expect(page.get_by_label("Warnings")).to_contain_text("Late")
        await expect(board.locator("tbody tr").last).to_contain_text(re.compile("Off.*No driver.*Cancelled"))


async def test_typed_times_are_read_in_the_railways_zone_across_midnight_and_clock_changes(desk, visit):
    cases = [
        ("00:10", "2025-03-04T23:50+01:00", "2025-03-04T23:10:00Z"),
        ("2350", "2025-03-05T00:10+01:00", "2025-03-04T22:50:00Z"),
        ("3.05", "2025-03-30T01:50+01:00", "2025-03-30T01:05:00Z"),
        ("02:30", "2025-03-30T01:50+01:00", "The clocks skip 02:30 on that day."),
        ("02:30", "2025-10-26T02:20+02:00", "2025-10-26T00:30:00Z"),
        ("02:30", "2025-10-26T02:20+01:00", "2025-10-26T01:30:00Z"),
    ]
    async with desk() as service, visit(service, "board") as page:
        read = await page.evaluate(
            """async (cases) => {
                const { instantAt, iso } = await import("/desk/static/time.js");
                return cases.map(([text, near]) => {
                    try { return iso(instantAt(text, Date.parse(near) / 1000)); }
                    catch (error) { return error.message; }
                });
            }""",
            cases,
        )
    assert read == [expected for *_, expected in cases]
