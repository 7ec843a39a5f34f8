"""Entering and correcting everything from the desk, and what it then says to do, in Chromium."""

import re

from playwright.async_api import expect

from meetpass_engine.railway.events import Turn
from tests.support.broker import broker  # noqa: F401
from tests.support.client import eventually
from tests.support.desk import running_desk
from tests.support.etcd import etcd  # noqa: F401
from tests.support.pages import IN_A_BROWSER, browser, desk, open_tab, send, submit, unlock, visit  # noqa: F401
from tests.support.railway import at, build, key, line, train

# ruff: noqa: F811

pytestmark = IN_A_BROWSER


def railway():
    stations = {
        name: {"name": title, "lat": 60 + index / 10, "lon": 10}
        for index, (name, title) in enumerate({"A": "Aby", "B": "Berg", "C": "Bru", "D": "Dal"}.items())
    }
    sections = {name: {"length_km": 10, "speed_kmh": 60} for name in ("AB", "BC", "CD")}
    return build(
        line("A B C D", **stations, **sections),
        train("U", "A 0, B 10, C 20, D 30"),
        train("V", "D 60, C 70, B 80, A 90"),
    )


async def test_every_kind_of_entry_can_be_made_corrected_and_taken_back(desk, visit):
    entries = [
        (
            {"kind": "delay", "train": "u", "minutes": "7", "cause": "doors"},
            "U is 7 min late at Aby: doors",
            {"minutes": "9"},
            "U is 9 min late at Aby: doors",
        ),
        (
            {"kind": "stopped", "train": "V"},
            "V is stopped until further notice",
            {"train": "U"},
            "U is stopped until further notice",
        ),
        (
            {"kind": "expected", "train": "U", "call": "Berg", "arrival": "0820"},
            "U arrives at Berg no sooner than 08:20",
            {"arrival": "+30"},
            "U arrives at Berg no sooner than 08:25",
        ),
        (
            {"kind": "closure", "place": "Berg, track 2", "start": "2025-03-06 0000"},
            "Berg track 2 is closed from 00:00 until further notice",
            {"place": "Bru – Dal", "end": "+45"},
            "Bru–Dal is closed from 00:00 to 00:45",
        ),
        (
            {"kind": "restriction", "place": "Aby – Berg", "beyond": "Dal", "speed": "30"},
            "Aby–Dal is slow (30 km/h) from 07:55 until further notice",
            {"minutes": "2"},
            "Aby–Dal is slow (30 km/h, +2 min) from 07:55 until further notice",
        ),
        (
            {"kind": "cancel", "train": "V 2025-03-05"},
            "V is cancelled",
            {"cause": "strike"},
            "V is cancelled: strike",
        ),
        (
            {"kind": "shorten", "train": "U", "ends_at": "Bru"},
            "U ends at Bru",
            {"skips": "berg"},
            "U does not stop at Berg and ends at Bru",
        ),
        (
            {"kind": "extra", "name": "X9", "calls": "ab 2025-03-06 10:00, Berg 1012-1015 track 2, D"},
            "Extra train X9 runs from Aby at 10:00 to Dal",
            {"name": "X8"},
            "Extra train X8 runs from Aby at 10:00 to Dal",
        ),
        (
            {"kind": "platform", "train": "V", "call": "Bru", "track": "2"},
            "V is announced at track 2 at Bru",
            {"call": "Berg"},
            "V is announced at track 2 at Berg",
        ),
        (
            {"kind": "turn", "train": "U", "other": "V"},
            "The unit of U forms V at Dal",
            {"minutes": "8"},
            "The unit of U forms V at Dal",
        ),
    ]
    async with desk(railway()) as service, visit(service) as page:
        await unlock(page)
        await open_tab(page, "In force")
        listed = page.locator("#standing li")
        for values, words, mended, mended_words in entries:
            await expect(await submit(page, "entry", **values)).to_have_text(f"Done: {words}.")
            await listed.get_by_role("button", name=f"Correct: {words}").click()
            await expect(page.locator("#entry .note")).to_contain_text(words)
            await expect(await submit(page, "entry", **mended)).to_contain_text(f"{mended_words}.")
            await expect(listed).to_have_text([re.compile(re.escape(mended_words))])
            if values["kind"] == "turn":
                assert [(type(one), one.min_s) for one in service.situation.orders] == [(Turn, 480)]
                await expect(listed.get_by_role("button").last).to_have_attribute(
                    "data-undo", re.compile('"min_s":480')
                )
            await listed.get_by_role("button").last.click()
            await expect(listed).to_have_count(0)
            await expect(page.locator("#entry")).to_have_attribute("aria-busy", "false")
        await service.settled()
        late = [
            call
            for one in service.latest.revision.trains.values()
            for call in one.calls
            if call.arrival != call.planned_arrival
        ]
        assert not late

        for values, reason in [
            ({"kind": "position", "train": "W"}, "Unknown train 'W'"),
            ({"kind": "closure"}, "Place: "),
            ({"kind": "closure", "place": "Aby – Berg", "end": "2025-02-30 1000"}, "is not a date"),
            ({"kind": "shorten", "train": "U"}, "Say which part is cancelled."),
            ({"kind": "extra", "name": "X", "calls": "A 1000, Bx"}, 'No station is called "Bx".'),
            ({"kind": "delay", "train": "U", "minutes": "-1"}, "Min late: "),
        ]:
            await expect(await submit(page, "entry", **values)).to_contain_text(reason)
        said = await submit(page, "entry", kind="sighting", train="U", lat="60.05", lon="10")
        await expect(said).to_have_text("Done: U is seen at 60.05, 10.")


async def test_reports_take_a_name_and_enter_and_a_wrong_train_is_put_right(desk, visit):
    async with desk(railway()) as service, visit(service) as page:
        await unlock(page)
        service.clock.set(at(11))
        await expect(page.locator("#clock")).to_have_text(re.compile("^08:11"))
        said, keys = page.locator("#entry output"), page.keyboard
        await keys.type("au")
        await page.locator("#entry [name=time]").fill("-10")
        await keys.press("Enter")
        await expect(said).to_have_text("Done: U left Aby at 08:01.")
        await keys.type("u\n")
        await expect(said).to_have_text("Done: U arrived at Berg at 08:11.")
        await keys.type("v\n")
        await expect(said).to_have_text("Done: V left Dal at 08:11.")

        await open_tab(page, "Log")
        await page.get_by_role("button", name="Correct: V left Dal").click()
        await expect(await submit(page, "entry", train="U")).to_have_text(
            "Done: V has not left Dal after all; U left Berg at 08:11."
        )
        facts = service.situation.facts
        assert [one.time // 60 for one in facts[key("U")].reported.values()] == [
            at(n) // 60 for n in (1, 11, 11)
        ]
        assert not facts[key("V")].reported


async def test_a_decision_is_acknowledged_stands_out_when_it_changes_and_leaves(desk, visit, send):
    options = {"tokens": {"north desk": "north"}, "planning": {"budget_s": 30}}
    async with desk(**options) as service, visit(service) as page:
        await unlock(page, "north")
        decisions = page.get_by_label("Decisions in force").get_by_role("listitem")
        await send("delay", train="U", delay_s=1200)
        await page.get_by_role("button", name="Acknowledge: Hold U at B for V").click()
        await expect(decisions).to_have_text(
            [re.compile("^Hold U at B for V: by 08:30.*✓ north desk, 07:55")]
        )

        await expect(page.locator("#quality")).to_have_text("No better plan exists.")

        await send("delay", train="U", delay_s=240)
        changed = re.compile("^ChangedHold V at C for U: by 08:23Was: Hold U at B for V")
        await expect(decisions).to_have_text([changed])
        await expect(page.locator("#tab-next")).to_have_class("urgent")
        await page.get_by_role("button", name="Acknowledge").click()
        await expect(decisions).to_contain_text(["✓ north desk"])

        await send("cancel", train="U")
        await expect(decisions).to_have_count(0)
        await page.get_by_role("button", name="Acknowledge: No longer needed: Hold V at C for U").click()
        await expect(page.locator("#next-lists li")).to_have_count(0)


async def test_every_problem_is_on_the_desk_and_a_kiosk_only_doubts_its_times(desk, visit):
    async with desk() as service, visit(service) as page, visit(service, "board?kiosk") as board:
        service.set_problem("one", "the disk is full")
        service.set_problem("other", "the last reload failed")
        lines = page.locator("#banner > div > div")
        await expect(lines).to_have_text(["The disk is full.", "The last reload failed."])
        await expect(board.locator("#banner")).to_have_text("These times may be out of date.")
        for part in ("one", "other"):
            service.set_problem(part, None)
        await expect(page.locator("#banner")).to_be_hidden()


async def test_a_proxys_user_writes_without_a_token(desk, visit):
    proxy = {"token": None, "user_header": "X-User", "trusted_proxies": ["127.0.0.1"]}
    async with desk(**proxy) as service, visit(service, extra_http_headers={"X-User": "night desk"}) as page:
        await expect(page.locator("#author")).to_have_text("night desk")
        await expect(await submit(page, "entry", kind="cancel", train="U")).to_contain_text("Done")
        assert [entry.author for entry in service.logbook.entries] == ["night desk"]


async def test_the_gap_to_the_best_plan_is_rounded_up_in_the_objectives_unit(desk, visit):
    cases = [
        ("weighted-stop-delay", 700, 579, "This plan is at most 3 weighted minutes from the best."),
        ("max-delay", 700, 699, "This plan is at most 1 minute from the best."),
        ("late-trains", 5, 3, "This plan is at most 2 late trains from the best."),
        ("max-delay", 700, 700, "No better plan exists."),
        ("max-delay", 700, None, None),
        ("max-delay", 700, 0, None),
    ]
    async with desk() as service, visit(service) as page:
        said = await page.evaluate(
            """async (cases) => {
                const { quality } = await import("/desk/static/panels/next.js");
                return cases.map(([objective, value, bound]) =>
                    quality({ revision: 1, objective, bound, measures: { [objective]: value } }));
            }""",
            cases,
        )
    assert said == [words for *_, words in cases]


async def test_a_standbys_desk_says_so_and_passes_entries_on(broker, etcd, tmp_path, visit):
    def daemon(name):
        # With this mark it is not new, and does not wait for a whole lease before it may lead.
        (tmp_path / name / "state/standby").mkdir(parents=True)
        (tmp_path / name / "state/standby/copied").touch()
        return running_desk(
            broker, tmp_path / name, standby={"name": name, "etcd": [etcd.url], "lease_s": 30}
        )

    async with daemon("east") as east:
        await east.ready()
        async with daemon("west") as west, visit(west, state="Standby") as page:
            await expect(page.locator("#banner")).to_contain_text("This is west. east leads")
            await unlock(page)
            await expect(await submit(page, "entry", kind="cancel", train="U")).to_contain_text("Done")
            await eventually(lambda: [entry.author for entry in east.logbook.entries] == ["desk"])
