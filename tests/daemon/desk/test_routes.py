"""The desk's routes and guards, over HTTP."""

import asyncio
import random
import re
from contextlib import asynccontextmanager
from itertools import pairwise

import aiohttp
import pytest

from meetpass.desk.history import KEPT_S
from meetpass.settings.models import HttpSettings
from meetpass_engine.errors import InputError
from meetpass_engine.railway.rules import Unavailability
from tests.support.broker import broker  # noqa: F401
from tests.support.desk import TOKEN, running_desk, stamp
from tests.support.railway import DATE, at, build, line, place, train

BEARER = {"Authorization": f"Bearer {TOKEN}"}
DELAY = {"type": "delay", "train": "U", "delay_s": 1200}
WRITES = {"/desk/messages": DELAY, "/desk/what-if": {"events": [DELAY]}, "/desk/unlock": {}}


class Client:
    def __init__(self, service, session):
        self.service, self.session = service, session

    async def get(self, path, headers=None, **query):
        async with self.session.get(path, headers=headers, params=query) as response:
            return response.status, await response.json()

    async def read(self, path, **query):
        status, content = await self.get(path, **query)
        assert status == 200, content
        return content

    async def post(self, path, body, headers=BEARER):
        content = {"data": body} if isinstance(body, bytes) else {"json": body}
        async with self.session.post(path, headers=headers, **content) as response:
            return response.status, await response.json()

    async def tell(self, kind, **fields):
        outcome = await self.service.submit(kind, {"time": stamp(-5), **fields})
        assert outcome.result == "accepted", outcome
        await self.service.settled()


@pytest.fixture
def desk(broker, tmp_path):  # noqa: F811
    @asynccontextmanager
    async def connected(*args, **options):
        async with (
            running_desk(broker, tmp_path, *args, **options) as service,
            aiohttp.ClientSession(service.http_url) as session,
        ):
            yield Client(service, session)

    return connected


async def test_every_write_needs_the_token_and_its_own_site(desk):
    refused = [
        ({}, 401),
        ({"Authorization": "Bearer "}, 401),
        ({"Authorization": f"Bearer {TOKEN[:-1]}"}, 401),
        ({"Authorization": "Bearer nøkkel"}, 401),
        ({"Authorization": f"Basic {TOKEN}"}, 401),
        ({"Cookie": f"token={TOKEN}"}, 401),
        (BEARER | {"Origin": "https://other.example"}, 403),
        (BEARER | {"Origin": "http://127.0.0.1:1"}, 403),
        (BEARER | {"Origin": "null"}, 403),
        (BEARER | {"Sec-Fetch-Site": "cross-site"}, 403),
        (BEARER | {"Sec-Fetch-Site": "same-site"}, 403),
        (BEARER | {"Content-Type": "text/plain"}, 415),
        (BEARER | {"Host": "other.example"}, 421),
    ]
    async with desk() as client:
        for path, body in WRITES.items():
            for headers, status in refused:
                assert (await client.post(path, body, headers))[0] == status, (path, headers)
        assert list(client.service.situation.events()) == []
        own = BEARER | {"Origin": client.service.http_url.rstrip("/")}
        for path, body in WRITES.items():
            assert (await client.post(path, body, own))[0] == 200


async def test_with_no_token_set_the_desk_is_read_only(desk):
    async with desk(token=None) as client:
        assert (await client.read("/desk/status"))["access"] == "closed"
        assert (await client.get("/desk/visitor"))[0] == 403
        for path, body in WRITES.items():
            status, answer = await client.post(path, body, {"Authorization": "Bearer "})
            assert status == 403 and "read-only" in answer["reason"]


async def test_a_visitors_token_goes_only_to_the_desks_own_page(desk):
    async with desk(token=None, visitors=True) as client:
        assert (await client.get("/desk/visitor", {"Sec-Fetch-Site": "cross-site"}))[0] == 403
        assert (await client.get("/desk/visitor", {"Host": "rebound.example:8640"}))[0] == 421
        assert (await client.post("/desk/messages", DELAY, {}))[0] == 401
        token = (await client.read("/desk/visitor"))["token"]
        assert (await client.post("/desk/messages", DELAY, {"Authorization": f"Bearer {token}"}))[0] == 200


async def test_a_configured_token_is_never_handed_to_visitors(desk):
    async with desk(visitors=True) as client:
        assert (await client.get("/desk/visitor"))[0] == 403


async def test_the_desk_answers_to_addresses_and_to_listed_names(desk):
    hosts = {"localhost:1": 200, "[::1]:80": 200, "DESK.example.:443": 200, "a.desk.example": 421, "[": 421}
    async with desk(hosts=["Desk.example"]) as client:
        for host, status in hosts.items():
            assert (await client.get("/desk/status", {"Host": host}))[0] == status, host
        # A proxy may give the daemon's own address as the host.
        assert (await client.post("/desk/unlock", {}, BEARER | {"Origin": "http://desk.example"}))[0] == 200


async def test_pages_have_a_strict_policy_and_only_their_own_files_are_served(desk):
    async with desk() as client:
        async with client.session.get("/") as response:
            policy, page = response.headers["Content-Security-Policy"], await response.text()
            stamped = {"If-None-Match": response.headers["ETag"]}
        assert (
            "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        )
        for address in re.findall(r'(?:src|href)="([^"]+)"', page):
            async with client.session.get(f"/{address}", headers=stamped) as response:
                assert response.status == 304
        async with client.session.get("/desk/static/vendor/LICENSE") as response:
            assert "Mike Bostock" in await response.text()
        assert (await client.get("/desk/static/..%2Froutes.py"))[0] == 404


async def test_a_page_is_sent_only_its_lines_trains_and_then_only_those_that_changed(desk):
    railway = build(
        line("A B C, B D E"), train("U", "A 0, C 20"), train("V", "C 90, A 110"), train("W", "D 0, E 10")
    )
    async with desk(railway) as client:
        assert [one["id"] for one in (await client.read("/desk/railway"))["lines"]] == ["A-C", "B-E"]
        first = await client.read("/desk/plan", line="A-C")
        assert sorted(one["train"] for one in first["trains"]) == ["U", "V"]
        await client.tell("delay", train="U", delay_s=60)
        await client.tell("delay", train="W", delay_s=60)
        second = await client.read("/desk/plan", line="A-C", since=first["revision"])
        assert [one["train"] for one in second["trains"]] == ["U"]
        assert sorted(second["keys"]) == [f"{DATE}/U", f"{DATE}/V"]
        assert await client.read("/desk/find", train="w", line="A-C") == {"key": f"{DATE}/W", "line": "B-E"}


async def test_two_ways_between_the_same_stations_are_told_apart(desk):
    railway = build(line("A B D, A C D"), train("U", "A 0, B 10, D 20"), train("V", "A 30, C 40, D 50"))
    async with desk(railway) as client:
        lines = (await client.read("/desk/railway"))["lines"]
        assert len({one["id"] for one in lines}) == len({one["name"] for one in lines}) == len(lines)
        drawn = {frozenset(pair) for one in lines for pair in pairwise(s["id"] for s in one["stations"])}
        assert drawn == {frozenset(ends) for ends in ("AB", "BD", "AC", "CD")}


async def test_closures_restrictions_and_planned_works_are_sent_for_their_line(desk):
    nightly = Unavailability(place("B-A"), 3600, 7200, daily=True)
    network = line("A B C, B D", unavailable=(nightly,))
    async with desk(build(network, train("U", "A 0, C 20"))) as client:
        await client.tell("closure", id="here", station="B", track="2", start=stamp(60), end=stamp(90))
        await client.tell("closure", id="elsewhere", station="D")
        await client.tell("restriction", id="slow", extra_s=120, **{"from": "C", "to": "B"})
        notices = (await client.read("/desk/plan", line="A-C"))["notices"]
    assert [(one["label"], one["start"], one["end"]) for one in notices] == [
        ("Track 2 closed", at(60), at(90)),
        ("+2 min", at(-5), None),
        # 01:00 to 02:00, today and tomorrow.
        ("Closed", at(-420), at(-360)),
        ("Closed", at(1020), at(1080)),
    ]


async def test_a_finished_train_stays_on_the_graph_for_a_while(desk):
    async with desk(build(line("A B"), train("U", "A 0, B 10"))) as client:

        async def keys_at(minute):
            client.service.clock.set(at(minute))
            await client.tell("command", command="replan", id=f"at-{minute}", time=stamp(minute))
            return (await client.read("/desk/plan"))["keys"]

        client.service.clock.set(at(10))
        await client.tell("position", train="U", station="B", event="arrival", time=stamp(10))
        assert await keys_at(60) == [f"{DATE}/U"]
        assert not client.service.latest.revision.trains
        assert await keys_at(11 + KEPT_S // 60) == []


async def test_a_silent_feed_makes_the_data_stale_until_a_report_comes(desk):
    async with desk() as client:
        client.service.clock.set(at(0))
        await client.tell("position", train="U", station="A", event="departure", time=stamp(0))
        assert (await client.read("/desk/status"))["stale"] == []
        client.service.clock.set(at(30))
        assert "No train has reported for 30 min." in (await client.read("/desk/status"))["stale"]
        await client.tell("position", train="U", station="B", event="arrival", time=stamp(30))
        assert (await client.read("/desk/status"))["stale"] == []


async def test_one_what_if_runs_at_a_time_and_live_planning_goes_on(desk):
    async with desk() as client:
        tries = [client.post("/desk/what-if", WRITES["/desk/what-if"]) for _ in range(6)]
        *answers, _ = await asyncio.gather(*tries, client.tell("delay", train="V", delay_s=60))
        assert {status for status, _ in answers} == {200, 429}
        assert [event.train for event in client.service.situation.events()] == ["V"]
        assert (await client.post("/desk/what-if", WRITES["/desk/what-if"]))[0] == 200


async def test_a_message_with_a_null_time_gets_the_daemons(desk):
    async with desk() as client:
        assert (await client.post("/desk/messages", DELAY | {"time": None}))[0] == 200
        assert [event.time for event in client.service.situation.events()] == [at(-5)]


async def test_bad_requests_are_refused_with_the_reason(desk):
    first = {"type": "command", "command": "precedence", "from": "B", "to": "C"}
    contrary = [
        first | {"id": "1", "train": "U", "other": "V"},
        first | {"id": "2", "train": "V", "other": "U"},
    ]
    contrary[1] |= {"from": "A", "to": "B"}
    as_json = BEARER | {"Content-Type": "application/json"}
    async with desk() as client:
        for path, body, status, reason in [
            ("messages", b"{", 400, "not JSON"),
            ("messages", b" " * 300_000, 413, "limit"),
            ("messages", {"type": "rumour"}, 400, "type must be one of"),
            ("messages", DELAY | {"train": "X"}, 400, "unknown train 'X'"),
            ("what-if", {"events": [DELAY] * 21}, 400, "1 to 20"),
            ("what-if", {"events": [[]]}, 400, "with a type"),
            ("what-if", {"events": [DELAY], "line": "A-F"}, 400, "did you mean 'A-E'"),
            ("what-if", {"events": [DELAY | {"station": "Z"}]}, 400, "unknown station"),
            ("what-if", {"events": contrary}, 400, "contradicts order 1"),
        ]:
            got, answer = await client.post(f"/desk/{path}", body, as_json)
            assert got == status and reason in answer["reason"], answer
        for path, query in [("plan", {"since": "²"}), ("plan", {"line": ""}), ("board", {"station": "Z"})]:
            assert (await client.get(f"/desk/{path}", **query))[0] == 400


async def test_mangled_requests_never_cause_a_server_error(desk):
    chance = random.Random(0)
    odd = [None, True, -1, 1e300, 2**63, "", "\0", "U" * 500, [], {}, [[]], "0001-01-01T00:00:00Z", "E", "V"]
    hold = {"type": "command", "command": "hold", "id": "1", "train": "U", "station": "B", "until": stamp(20)}
    closure = {"type": "closure", "id": "c", "from": "A", "to": "B", "start": stamp(0), "end": stamp(9)}
    async with desk(planning={"budget_s": 0}) as client:
        for _ in range(60):
            message = dict(chance.choice([DELAY, hold, closure]))
            message[chance.choice([*message, "time", "date"])] = chance.choice(odd)
            for path, body in [("messages", message), ("what-if", {"events": [message]})]:
                assert (await client.post(f"/desk/{path}", body))[0] in (200, 400), message
        for path in ("status", "plan", "log"):
            await client.read(f"/desk/{path}")


async def test_the_author_is_a_tokens_name_or_a_trusted_proxys_user(desk, tmp_path):
    (tmp_path / "south.token").write_bytes(b"\xef\xbb\xbfsouth\r\n")
    named = {"tokens": {"north desk": "north"}, "token_files": {"sør": tmp_path / "south.token"}}
    user = {"X-User": "night desk"}
    cases = [
        (BEARER, "desk", "desk"),
        ({"Authorization": "Bearer north"} | user, "north desk", "north desk"),
        ({"Authorization": "Bearer south"}, "sør", "sør"),
        (BEARER | user, "night desk", "desk"),
        (user, "night desk", None),
        ({"Authorization": "Basic abc"} | user, "night desk", None),
        ({"Authorization": "Bearer wrong"} | user, None, None),
        ({"X-User": ""}, None, None),
        ([("X-User", "a"), ("X-User", "b")], None, None),
        (user | {"Sec-Fetch-Site": "cross-site"}, None, None),
    ]
    for column, proxies in enumerate((["127.0.0.0/8"], ["192.0.2.1"]), 1):
        async with desk(**named, user_header="X-User", trusted_proxies=proxies) as client:
            for case in cases:
                _, answer = await client.post("/desk/unlock", {}, case[0])
                assert answer.get("author") == case[column], (proxies, case)


@pytest.mark.parametrize(
    ("http", "reason"),
    [
        ({"tokens": {"a": "x", "b": "x"}}, "the token of 'b' is the same as 'a'"),
        ({"tokens": {"a": "x"}, "token": "x"}, "the same as 'the shared one'"),
        ({"tokens": {"a": " "}}, "the token of 'a' is empty"),
        ({"tokens": {" a": "x"}}, "no space at an end"),
        ({"tokens": {"a": "x"}, "token_files": {"a": "f"}}, "in both"),
        ({"user_header": "X-User"}, "together"),
        ({"user_header": "Authorization", "trusted_proxies": ["::1"]}, "holds a secret"),
    ],
)
def test_settings_that_would_leave_an_author_in_doubt_are_refused(http, reason):
    with pytest.raises((InputError, ValueError), match=reason):
        HttpSettings(**http).read_tokens()


async def test_the_logbook_and_acknowledgements_outlive_a_restart(desk):
    north = {"Authorization": "Bearer north"}
    command = {"type": "command", "id": "1"}
    async with desk(tokens={"north desk": "north"}) as client:
        await client.post("/desk/messages", DELAY, north)
        await client.service.settled()
        (decision,) = (await client.read("/desk/decisions"))["decisions"]
        seen = {"command": "acknowledge", "decision": decision["id"], "text": decision["text"]}
        await client.post("/desk/messages", command | seen, north)
        await client.post(
            "/desk/messages", {"type": "closure", "id": "c", "station": "E", "start": stamp(99)}
        )
        await client.post("/desk/messages", {"type": "closure", "id": "c", "lifted": True})
        await client.post("/desk/messages", DELAY | {"train": "X"}, north)
    async with desk() as client:
        log = await client.read("/desk/log")
        assert [(one["author"], one["result"], one["text"]) for one in reversed(log["entries"])] == [
            ("north desk", "accepted", "U is 20 min late"),
            ("north desk", "accepted", "Acknowledged: Hold U at B for V"),
            ("desk", "accepted", "E is closed from 09:39 until further notice"),
            ("desk", "accepted", "E is open again"),
            ("north desk", "refused", "X is 20 min late"),
        ]
        assert ["undo" in one for one in reversed(log["entries"])] == [True, False, False, False, False]
        assert (await client.read("/desk/log", count=4))["has_more"]
        assert [one["state"] for one in (await client.read("/desk/decisions"))["decisions"]] == [
            "acknowledged"
        ]


async def test_a_what_if_counts_as_the_dispatchers_word_and_a_withdrawn_proposal_is_refused(desk):
    async with desk() as client:
        await client.post("/desk/messages", DELAY)
        await client.service.settled()
        _, trial = await client.post("/desk/what-if", {"events": [DELAY | {"delay_s": 0}]})
        assert (trial["live"]["max-delay"], trial["measures"]["max-delay"]) == (21 * 60, 0)
        assert (await client.post("/desk/what-if", {"proposal": "gone"}))[0] == 409
        accept = {"type": "command", "command": "accept", "id": "1", "proposal": "gone"}
        status, answer = await client.post("/desk/messages", accept)
        assert status == 400 and "withdrawn" in answer["reason"]
