"""The planning loop, with the real planner made slow or faulty."""

import asyncio
import threading
import time
from itertools import pairwise

import pytest

from meetpass.settings import PlanningSettings
from meetpass_engine.checking import Checker, Violation
from meetpass_engine.formats.railway_files import write_railway
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Candidate, Planner
from tests.support.client import eventually, retained_topics
from tests.support.daemon import U, arrives_at, http_get, metric, service_for, stays, write_config
from tests.support.railway import (
    at,
    build,
    closed,
    delayed,
    departed,
    key,
    line,
    many_lines,
    situation,
    train,
    worked_example,
)


async def test_a_burst_is_one_replan_and_solving_leaves_the_loop_free(client, service, monkeypatch):
    may_go_on, calls, replan = threading.Event(), [], Planner.replan

    def held(*arguments, **options):
        calls.append(None)
        may_go_on.wait()
        return replan(*arguments, **options)

    monkeypatch.setattr(Planner, "replan", held)
    client.send(delayed("U", 1, "A", time=-30))
    await eventually(lambda: calls)
    for minutes in range(2, 21):
        client.send(delayed("U", minutes, "A", time=minutes - 30))
    await eventually(lambda: metric(service, "messages_total", kind="delay", outcome="accepted") == 20)
    may_go_on.set()
    await client.last(U, arrives_at(64))
    assert len(calls) == 2
    assert metric(service, "event_to_publish_seconds_count") == 20


async def test_it_replans_on_a_period(tmp_path, broker, client):
    async with service_for(write_config(tmp_path, broker.url, planning={"period_s": 0.05})):
        await client.last("out/timetable", lambda plan: plan["revision"] > 3)
        assert len(client.all(U)) == 1


async def test_a_steady_stream_starves_neither_publishing_nor_refinement(client, service, monkeypatch):
    courses = []

    def refine(planner, base, stop, **options):
        while stop(0) < 1:
            time.sleep(0.005)
        courses.append("full" if stop.remaining_s() == 0 else "cut short")

    async def stream():
        for number in range(100_000):
            await service.submit_events([delayed("U", 1 + number % 9, time=-1)], "test")

    monkeypatch.setattr(Planner, "refine", refine)
    streaming = asyncio.create_task(stream())
    await eventually(lambda: courses.count("full") >= 2 and len(client.all("out/timetable")) > 3)
    assert not streaming.done() and ("cut short", "cut short") not in pairwise(courses)
    streaming.cancel()


async def test_a_quick_answer_does_not_wait_for_a_refinement(config, client, monkeypatch):
    is_refining, may_end = threading.Event(), threading.Event()

    def deaf(*arguments, **options):
        is_refining.set()
        may_end.wait()

    monkeypatch.setattr(Planner, "refine", deaf)
    async with service_for(config) as service:
        await service.ready()
        await eventually(is_refining.is_set)
        client.send(delayed("U", 20, "A"))
        await client.last(U, arrives_at(64))
        may_end.set()


def raising(*arguments, **options):
    raise ZeroDivisionError("planted")


@pytest.mark.parametrize(
    ("fault", "counter"),
    [
        ((Planner, "replan", raising), "solver_errors_total"),
        ((Checker, "check", lambda *_, **__: [Violation("crossing", (), "planted")]), "check_failures_total"),
    ],
)
async def test_the_last_good_plan_stands_while_planning_fails(
    client, service, monkeypatch, logs, fault, counter
):
    good = service.latest
    with monkeypatch.context() as patch:
        patch.setattr(*fault)
        client.send(delayed("U", 20, "A"))
        await client.last("status", lambda status: "last good plan stands" in str(status["problems"]))
        assert service.latest is good and metric(service, counter) >= 1
        assert any(line["log_level"] == "error" and "planted" in str(line) for line in logs)
    await client.last(U, arrives_at(64))
    await client.last("status", lambda status: not status["problems"])


async def test_a_failing_refinement_or_listener_stops_nothing(client, service, monkeypatch):
    monkeypatch.setattr(Planner, "refine", raising)
    service.on_revision.append(raising)
    client.send(delayed("U", 20, "A"))
    await client.last(U, arrives_at(64))
    await eventually(lambda: metric(service, "solver_errors_total"))
    assert service.why_unhealthy() is None


async def test_a_reload_keeps_the_live_state_and_a_bad_one_keeps_the_old_files(broker, client, service):
    await service.submit_events([delayed("U", 20, "A"), closed("D-E", 90, 99)], "test")
    settings, before = service.settings, service.situation.railway
    settings.timetable.write_text("train,station,arrival,departure\nU,Nowhere,,08:00\n")
    assert not await service.reload()
    assert service.situation.railway is before
    await client.last("status", lambda status: "reload failed" in str(status["problems"]))

    write_railway(build(line("A B C"), train("U", "A 0, B 10, C 25")), settings.network, settings.timetable)
    assert await service.reload(force=True)
    await client.last(U, arrives_at(45))
    await service.settled()
    stations = {f"out/stations/{name}" for name in "ABC"}
    assert set(await retained_topics(broker.port)) == {U, "out/timetable", *stations}
    [problem] = service.status().problems
    assert problem.startswith("a forced reload dropped closure works")


async def test_a_refined_plan_follows_the_quick_one(config, client, monkeypatch):
    """The quick answer is made to keep the meet at C, and the refinement to find the one at B."""
    better = Planner().replan(situation(worked_example(), delayed("U", 20, "A")), at(-1))
    found = Candidate({key: one.calls for key, one in better.trains.items()}, 6600, 5160)
    monkeypatch.setattr(PlanningSettings, "options", lambda _: PlanningOptions(keep_order=True))
    monkeypatch.setattr(
        Planner, "refine", lambda _, base, *rest, **named: found if base.measures["max-delay"] else None
    )
    async with service_for(config, -9) as service:
        await service.ready()
        client.send(delayed("U", 20, "A"))
        await client.last(U, arrives_at(64))
        assert [stays(u)["E"][0] for u in client.all(U)] == [43, 60, 64]
        assert metric(service, "revisions_total", kind="refined") == 1
        assert metric(service, "refinement_cost", stage="after") == 5160


async def test_a_hung_solve_makes_it_unhealthy(service, monkeypatch):
    may_end, replan = threading.Event(), Planner.replan
    monkeypatch.setattr(Planner, "replan", lambda *given, **named: may_end.wait() and replan(*given, **named))
    monkeypatch.setattr("meetpass.service.planning._STUCK_S", 0.05)
    await service.submit_events([delayed("U", 20, "A")], "test")
    await eventually(service.why_unhealthy)
    assert await asyncio.to_thread(http_get, f"{service.http_url}/healthz") == (503, "planning is stuck\n")
    may_end.set()
    await eventually(lambda: service.why_unhealthy() is None)


async def test_a_burst_on_a_large_railway_goes_out_in_steps_with_the_delay_first(tmp_path, broker, client):
    config, plans = write_config(tmp_path, broker.url, many_lines(80), planning={"budget_s": 0}), []
    async with service_for(config, minute=-0.5) as service:
        await service.ready()
        service.on_revision.append(lambda plan: plans.append(plan.revision))
        # Straight into the situation, so that one replan finds all of them.
        for n in range(80):
            service.situation.apply(departed(f"T{n}", f"A{n}", -0.5))
        await service.submit_events([delayed("T79", 5, "B79", time=-0.5)], "test")
        await service.settled()
        assert plans[0].changed == {key("T79")} and len(plans) > 2
        assert {revised.status for revised in service.latest.revision.trains.values()} == {"running"}
        boards = [
            await client.last(f"out/stations/A{n}", lambda board: not board["departures"]) for n in (0, 78)
        ]
        assert all(board["revision"] > 1 for board in boards)


async def test_news_goes_before_a_refined_plan_but_only_once(client, service, monkeypatch):
    stops, loop = [], asyncio.get_running_loop()

    def adopt(planner, candidate, situation, now, *, in_steps, stop):
        news = service.submit_events([delayed("U", 1 + len(stops))], "test")
        asyncio.run_coroutine_threadsafe(news, loop).result(60)
        stops.append(stop and stop(0))

    candidates = [Candidate({}, 2, 1)]
    monkeypatch.setattr(Planner, "adopt", adopt)
    monkeypatch.setattr(Planner, "refine", lambda *_, **__: candidates.pop() if candidates else None)
    client.send(delayed("V", 1))
    await eventually(lambda: len(stops) == 2)
    assert stops == [1, None]
