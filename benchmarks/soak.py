"""Seven simulated days of the demo line, over Mosquitto and with a journal: do memory and disk stay flat?

    python -m benchmarks.soak [--days N] [--quick]

The clock moves five minutes at a time. Trains report as the plan says, and each day brings delays, closures
and orders. The service runs in this process, so the memory includes the simulated trains'.
"""

import argparse
import asyncio
import gc
import random
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks._traffic import DEMO, Drivers, busiest_moment, environment
from meetpass.logs import configure_logging
from meetpass.payloads import train_fields
from meetpass.service import Published, Service
from meetpass.settings import load_settings
from meetpass_engine.railway import events
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.timetable import DAY_S, day_start, local
from tests.support.broker import Mosquitto
from tests.support.client import Client, eventually, retained_topics
from tests.support.daemon import metric

_STEP_S = 300
_TOLERANCE = {"Memory (MB)": 1.05, "Journal (kB)": 1.15}
"""How far above the second day's a later day's figure may be. The days' traffic differs."""


@dataclass
class _SteppedClock:
    instant: int
    speed: float = 10_000

    def now(self) -> float:
        return self.instant


def _disturbances(service: Service, drivers: Drivers, chance: random.Random) -> Iterator[events.Event]:
    now = service.now()
    soon = [ahead[0] for _, ahead in sorted(drivers.ahead.items()) if ahead and ahead[0].time < now + 1800]
    if not soon:
        return
    train = {"train": (report := chance.choice(soon)).train, "date": report.date, "time": now}
    if chance.random() < 0.15:
        yield events.Delay(**train, delay_s=chance.randint(120, 1500))
    if chance.random() < 0.03:
        yield events.Priority(**train, id=f"order-{now}", weight=5)
    if chance.random() < 0.02:
        section = chance.choice(service.situation.railway.network.sections)
        place = Place(section.start, section.end)
        yield events.Closure(id=f"works-{now}", time=now, place=place, start=now + 1800, end=now + 2700)


def _taken_in(service: Service) -> int:
    (family,) = service.registry.restricted_registry(["meetpass_messages_total"]).collect()
    return int(sum(sample.value for sample in family.samples))


async def measure(folder: Path, days: int, step_s: int) -> list[dict[str, float]]:
    with Mosquitto(folder / "broker") as broker, Client(broker.port, "bench", topics=()) as client:
        quick = {"MEETPASS_PLANNING__BUDGET_S": "0.02", "MEETPASS_PLANNING__PERIOD_S": str(DAY_S)}
        unpaced = {"MEETPASS_OUTPUT__TIMETABLE_MB_PER_S": "1000"}
        settings = load_settings(DEMO, environment(broker.url, folder / "state") | quick | unpaced)
        railway = settings.load_railway()
        zone = railway.network.timezone
        clock = _SteppedClock(day_start(local(busiest_moment(railway), zone).date(), zone))
        drivers, chance, rows = Drivers(), random.Random(0), []
        service = Service(settings, railway, clock=clock)

        def follow(plan: Published) -> None:
            for key in plan.revision.changed:
                drivers.follow(train_fields(plan.revision.trains[key], zone))

        service.on_revision.append(follow)
        async with service:
            await service.ready()
            for day in range(1, days + 1):
                for step in range(DAY_S // step_s):
                    clock.instant += step_s
                    messages = [*drivers.reports(clock.instant), *_disturbances(service, drivers, chance)]
                    for event in messages:
                        client.send(event)
                    if not messages and step % (3600 // step_s) == 0:
                        # The periodic plan, which follows real time and so cannot keep up with this clock.
                        client.publish("in/command", _replan(clock.instant, zone))
                    await eventually(lambda: _taken_in(service) >= client.published)
                    await service.settled()
                rows.append({"Day": day, **await _figures(service, broker)})
        return rows


def _replan(now: int, zone) -> dict[str, str]:
    return {"id": f"replan-{now}", "time": local(now, zone).isoformat(), "command": "replan"}


async def _figures(service: Service, broker: Mosquitto) -> dict[str, float]:
    gc.collect()
    return {
        "Messages so far": _taken_in(service),
        "Plans so far": int(sum(metric(service, "revisions_total", kind=k) for k in ("quick", "refined"))),
        "Memory (MB)": round(service.registry.get_sample_value("process_resident_memory_bytes") / 1e6, 1),
        "Journal (kB)": round(metric(service, "journal_size_bytes") / 1e3),
        "Runs remembered": len(service.situation.facts),
        "Retained topics": len(await retained_topics(broker.port, "bench")),
        "Failed plans": int(metric(service, "check_failures_total") + metric(service, "solver_errors_total")),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--quick", action="store_true", help="three days, half an hour at a time")
    options = parser.parse_args()
    configure_logging("error")
    with tempfile.TemporaryDirectory() as scratch:
        days, step_s = (3, 1800) if options.quick else (options.days, _STEP_S)
        rows = asyncio.run(measure(Path(scratch), days, step_s))
    print(f"| {' | '.join(rows[0])} |\n|{'--:|' * len(rows[0])}")
    for row in rows:
        print(f"| {' | '.join(map(str, row.values()))} |")
    is_flat = True
    for name, limit in _TOLERANCE.items() if len(rows) > 2 else ():
        ratio = max(row[name] for row in rows[2:]) / rows[1][name]
        print(f"\n{name}: at most {ratio:.3f} times the second day's.")
        is_flat &= ratio <= limit
    raise SystemExit(not (is_flat or options.quick) or bool(rows[-1]["Failed plans"]))


if __name__ == "__main__":
    main()
