"""Recovery proposals: what they are like on a real line, and whether accepting them pays.

    python -m benchmarks.recovery closures [--hours H] [--start HH:MM]...
    python -m benchmarks.recovery closed-loop [--runs N] [--seed N] [--only NAME]

`closures` shuts Roa-Lunner on Gjøvikbanen under the daemon, on a real broker, so it needs a quiet machine.
It times the first proposal and the quick answers meanwhile, accepts it, and measures the plan that follows.

`closed-loop` adds one closure of 90 to 180 minutes to each disturbed day, and runs the day twice: once with
trains waiting, and once with every best proposal accepted. Nothing in it is timed.
"""

import argparse
import asyncio
import datetime as dt
import random
import statistics
import sys
import tempfile
import time
from dataclasses import replace

import numpy as np

from benchmarks._railways import gjovikbanen
from benchmarks.closed_loop import markdown
from meetpass.assembly import build_service
from meetpass.clock import FastClock
from meetpass.demo.settings import demo_config
from meetpass.settings import load_settings
from meetpass.simulation.closed_loop import ClosedLoop, Control
from meetpass.simulation.control_office import stated_cost_s
from meetpass.simulation.day import Day, busiest_date
from meetpass.simulation.disturbances import Blockage, DisturbanceModel, draw
from meetpass_engine.railway.events import Closure, Delay
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.timetable import clock_instant
from meetpass_engine.recovery.options import RecoveryOptions
from tests.support.broker import Mosquitto
from tests.support.client import Client

DATE = dt.date(2018, 9, 12)
STARTS = ("06:00", "07:00", "08:00", "14:00", "15:00", "16:00", "17:00")
RAILWAYS = {"demo": demo_config, "gjovikbanen": gjovikbanen}
CLOSURE_S = (5400, 10_800)
HORIZON_S = 14_400


async def closure_row(config, broker, start, hours):
    settings = load_settings(
        config, {"MEETPASS_MQTT__URL": broker.url, "MEETPASS_HTTP__LISTEN": "127.0.0.1:0"}
    )
    railway = settings.load_railway()
    hour, minute = map(int, start.split(":"))
    now = clock_instant(DATE, 3600 * hour + 60 * minute, railway.network.timezone)
    end = now + round(3600 * hours) if hours else None
    service = build_service(settings, railway, clock=FastClock(now, 1), durable=False)
    async with service:
        await service.ready()
        # A train that is far off reports tiny delays, which keeps quick answers coming.
        distant = max(railway.runs_starting(now, now + 5 * 3600), key=lambda run: run.start).key
        with Client(broker.port, settings.area) as client:
            began = time.monotonic()
            client.send(Closure(id="c", time=service.now(), place=Place("Roa", "Lunner"), start=now, end=end))
            offer = asyncio.create_task(
                client.last(
                    "out/timetable",
                    lambda plan: plan["proposals"] and plan["revision"] == service.latest.number,
                )
            )
            during = []
            while not offer.done():
                await asyncio.wait([offer], timeout=0.25)
                during += [] if offer.done() else [await answer_s(service, distant, len(during))]
            first_s, waiting = time.monotonic() - began, service.latest.revision
            await asyncio.sleep(settings.planning.budget_s + 1)
            after = [
                await asyncio.sleep(0.25) or await answer_s(service, distant, n)
                for n in range(len(during), 2 * len(during))
            ]
            proposal = offer.result()["proposals"][0]
            accept = {
                "command": "accept",
                "id": "a",
                "time": proposal["events"][0]["time"],
                "proposal": proposal["id"],
            }
            outcome = await service.submit("command", accept, "benchmark")
            assert outcome.result == "accepted", outcome.reason
            await asyncio.sleep(settings.planning.budget_s + 1)
            revision = service.latest.revision
    touched = {event["train"] for event in proposal["events"] if event["type"] == "cancel"}
    calls = [
        call
        for key, train in revision.trains.items()
        for call, planned in zip(train.calls, train.run.calls, strict=True)
        if key.train in touched and planned.stop == "passenger"
    ]
    return [
        start,
        f"{first_s:.1f} s",
        f"{latest_s(waiting) / 60:.0f} min, {blocked(waiting)} blocked",
        f"{latest_s(revision) / 60:.0f} min, {blocked(revision)} blocked",
        f"{sum(not call.cancelled for call in calls) / len(calls):.0%} of {len(calls)}",
        " and ".join(f"{1000 * statistics.median(times):.0f}" for times in (during, after)) if during else "",
    ]


async def answer_s(service, key, number):
    answered, began = asyncio.Event(), time.monotonic()

    def listener(plan):
        facts = plan.revision._plan.situation.facts.get(key)
        if facts and facts.delay and facts.delay.delay_s == delay.delay_s:
            answered.set()

    delay = Delay(train=key.train, date=key.date, time=service.now(), delay_s=1 + number)
    service.on_revision.append(listener)
    async with asyncio.timeout(10):
        await asyncio.gather(service.submit_events([delay], "benchmark"), answered.wait())
    service.on_revision.remove(listener)
    return time.monotonic() - began


def latest_s(revision):
    calls = (call for train in revision.trains.values() for call in train.calls)
    return max(call.arrival - call.planned_arrival for call in calls if call.arrival and call.planned_arrival)


def blocked(revision):
    return sum(train.status == "blocked" for train in revision.trains.values())


def closures(arguments):
    headings = ["From", "First proposal", "Latest train, waiting", "And accepted", "Calls served"]
    rows, config = [[*headings, "Quick answer meanwhile and after, ms"]], gjovikbanen()
    for start in arguments.start or STARTS:
        with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker:
            rows.append(asyncio.run(closure_row(config, broker, start, arguments.hours)))
        print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    print(markdown(rows))


def with_a_long_closure(day, seed):
    """It shuts a section that a passenger train is about to enter. Its end is misjudged like any other's."""
    disturbances, rng = draw(day.runs, DisturbanceModel(), seed), random.Random(f"{seed}/long")
    runs = [run for run in day.runs if any(call.stop == "passenger" for call in run.calls)]
    run, index = rng.choice([(run, index) for run in runs for index in range(len(run.calls) - 1)])
    start = run.calls[index].last - rng.randrange(1800)
    place = Place(run.calls[index].station, run.calls[index + 1].station)
    long = Blockage(
        place, start, start + rng.randint(*CLOSURE_S), rng.uniform(*DisturbanceModel().guess_factor)
    )
    return disturbances._replace(blockages=(*disturbances.blockages, long))


def closed_loop_row(name, runs, seed):
    settings = load_settings(RAILWAYS[name](), {})
    railway, prices = settings.load_railway(), RecoveryOptions()
    day = Day(railway, busiest_date(railway))
    control = Control(replace(settings.planning.options(), horizon_s=HORIZON_S))
    costs_s, accepted, faults = np.zeros((2, runs)), 0, np.zeros((2, 2), int)
    for number in range(runs):
        disturbances = with_a_long_closure(day, f"{seed}/{number}")
        for policy, recovery in enumerate((None, prices)):
            loop = ClosedLoop(day, disturbances, replace(control, recovery=recovery))
            outcome = loop.run()
            costs_s[policy, number] = stated_cost_s(day, loop.traffic, prices)
            faults[policy] += outcome.deadlocked, len(outcome.check_failures)
            accepted += loop.office.accepted if loop.office else 0
        print(
            name,
            number,
            (costs_s[:, number] / 60).round(),
            accepted,
            faults.tolist(),
            file=sys.stderr,
            flush=True,
        )
    days = np.random.default_rng(0).integers(runs, size=(2000, runs))
    waiting, accepting = costs_s[:, days].mean(axis=2)

    def figure(value, samples, form):
        low, high = np.percentile(samples, (2.5, 97.5))
        return f"{value:{form}} ({low:{form}} to {high:{form}})"

    means = costs_s.mean(axis=1)
    return [
        f"{name}, {runs} days",
        figure(means[0] / 60, waiting / 60, ",.0f"),
        figure(means[1] / 60, accepting / 60, ",.0f"),
        figure(1 - means[1] / means[0], 1 - accepting / waiting, ".0%"),
        f"{(costs_s[1] < costs_s[0]).sum()} and {(costs_s[1] > costs_s[0]).sum()}",
        f"{accepted / runs:.1f}",
        *(f"{one} and {other}" for one, other in faults.T),
    ]


def closed_loop(arguments):
    headings = [
        "Railway",
        "Waiting, min a day",
        "Accepting",
        "Saved",
        "Days better and worse",
        "Accepted a day",
    ]
    rows = [closed_loop_row(name, arguments.runs, arguments.seed) for name in arguments.only or RAILWAYS]
    print(markdown([[*headings, "Deadlocks", "Failed checks"], *rows]))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=("closures", "closed-loop"))
    parser.add_argument("--hours", type=float, default=3, help="how long the closure is; 0: it has no end")
    parser.add_argument("--start", action="append", metavar="HH:MM")
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", choices=RAILWAYS, action="append")
    arguments = parser.parse_args()
    (closures if arguments.what == "closures" else closed_loop)(arguments)


if __name__ == "__main__":
    main()
