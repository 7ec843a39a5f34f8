"""Seven days on a local stand-in for Digitraffic, from one import: are the trains right, and is memory flat?

    python -m benchmarks.day_lists [--days N] [--between A B | --whole] [--step S]

Each day's list is made of the recorded Finnish trains: a tenth of the regular ones are left out, and the
one-time ones get new numbers. Trains report over Mosquitto as they run to time. A phantom is a planned train
that its day's list lacks. The service runs in this process, so the memory includes the stand-in's.
"""

import argparse
import asyncio
import datetime as dt
import gc
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import aiomqtt
import orjson
from aiohttp import web

from meetpass.assembly import build_service
from meetpass.clock import FastClock
from meetpass.logs import configure_logging
from meetpass.service import Published, Service
from meetpass.settings import load_settings
from meetpass_engine.formats.digitraffic import TIMEZONE, Row, TrainRecord, latest, read_trains
from meetpass_engine.formats.importers.digitraffic import read_digitraffic
from meetpass_engine.formats.importers.inference import infer_railway
from meetpass_engine.railway.timetable import DAY_S, RunKey, day_start
from tests.support.broker import Mosquitto
from tests.support.client import eventually
from tests.support.daemon import metric, write_config
from tests.support.data import data_file
from tests.support.feeds import http_server

_ZONE = ZoneInfo(TIMEZONE)
_FIRST_DAY = dt.date(2025, 2, 24)
_SETTLED_DAYS = 3
"""By then the timetable holds as many past days as it ever will."""
_TOLERANCE = 1.05


class StandIn:
    def __init__(self, records: list[TrainRecord], clock: FastClock) -> None:
        self._records, self._clock = list({one.number: one for one in records}.values()), clock

    def trains(self, date: dt.date) -> dict[str, TrainRecord]:
        chance, renumbered = random.Random(date.toordinal()), 100_000 * (date.toordinal() % 100 + 1)
        return {
            str(int(one.number) + renumbered * one.one_time): one
            for one in self._records
            if one.one_time or chance.random() < 0.9
        }

    async def day_list(self, request: web.BaseRequest) -> web.Response:
        date = dt.date.fromisoformat(request.path[1:])
        return web.Response(
            body=orjson.dumps([self._json(date, *pair) for pair in self.trains(date).items()])
        )

    def messages(self, today: dt.date, since: int) -> Iterator[bytes]:
        """The trains that have done something since then."""
        for date in (today - dt.timedelta(1), today):
            for number, record in self.trains(date).items():
                later_s = (date - record.date).days * DAY_S
                if any(since < row.scheduled + later_s <= self._clock.now() for _, row in _rows(record)):
                    yield orjson.dumps(self._json(date, number, record))

    def _json(self, date: dt.date, number: str, record: TrainRecord) -> dict[str, Any]:
        now, rows = int(self._clock.now()), []
        for fields, row in _rows(record):
            instant = row.scheduled + (date - record.date).days * DAY_S
            time = dt.datetime.fromtimestamp(instant, dt.UTC)
            actual = time if instant <= now and not row.cancelled else None
            rows.append({**fields, "scheduledTime": time, "actualTime": actual, "cancelled": row.cancelled})
        head = {"trainNumber": int(number), "departureDate": date, "trainCategory": record.category}
        return {**head, "version": now, "cancelled": record.cancelled, "timeTableRows": rows}


def _rows(record: TrainRecord) -> Iterator[tuple[dict[str, Any], Row]]:
    for visit in record.visits:
        stop = {"trainStopping": visit.stop != "pass", "commercialStop": visit.stop == "passenger"}
        for kind, row in (("ARRIVAL", visit.arrival), ("DEPARTURE", visit.departure)):
            if row:
                yield {"stationShortCode": visit.station, "type": kind, **stop}, row


async def measure(
    folder: Path, days: int, between: tuple[str, str] | None, step_s: int
) -> list[dict[str, float]]:
    paths = sorted(data_file("digitraffic").glob("live-trains_*"))
    source = read_digitraffic(paths, data_file("digitraffic/stations.json"), daily=True)
    clock = FastClock(day_start(_FIRST_DAY, _ZONE))
    stand_in = StandIn(latest([record for path in paths for record in read_trains(path)]), clock)
    with Mosquitto(folder / "broker") as broker:
        async with http_server(stand_in.day_list) as url, aiomqtt.Client(broker.host, broker.port) as client:
            feed = {"format": "digitraffic", "first_state_url": f"{url}/{{date}}", "timeout_s": 600}
            railway = infer_railway(source, between).railway
            config = write_config(folder, broker.url, railway, feeds=[feed], planning={"budget_s": 0})
            async with build_service(load_settings(config, {}), clock=clock) as service:
                run = _Run(service, stand_in, client, clock)
                return [await run.day(_FIRST_DAY + dt.timedelta(day), step_s) for day in range(days)]


class _Run:
    def __init__(self, service: Service, stand_in: StandIn, client: aiomqtt.Client, clock: FastClock) -> None:
        self._service, self._stand_in, self._client, self._clock = service, stand_in, client, clock
        self._planned: set[RunKey] = set()
        self._sent = 0

    async def day(self, date: dt.date, step_s: int) -> dict[str, float]:
        service, zero = self._service, day_start(date, _ZONE)
        self._clock.set(zero + 1)
        await eventually(lambda: date + dt.timedelta(1) in service.timetables.fetched.dates, 600)
        await self._until_taken_in()
        service.on_revision[:] = [self._note]
        self._planned.clear()
        for since in range(zero, zero + DAY_S, step_s):
            self._clock.set(min(since + step_s, zero + DAY_S - 900))
            for payload in self._stand_in.messages(date, since):
                await self._client.publish("trains/any", payload, qos=1)
            await self._until_taken_in()
        return self._figures(date)

    async def _until_taken_in(self) -> None:
        """An unreadable message is refused as its batch is read. A second shows that batch to be done."""
        for _ in range(2):
            self._sent += 1
            await self._client.publish("trains/any", b"?", qos=1)
            await eventually(lambda: self._unreadable() >= self._sent, 600)
        await self._service.settled()

    def _unreadable(self) -> int:
        return int(metric(self._service, "messages_total", kind="unknown", outcome="refused"))

    def _rejected(self) -> int:
        labels = {"feed": "digitraffic", "result": "rejected"}
        return int(self._service.registry.get_sample_value("meetpass_feed_reports_total", labels) or 0)

    def _note(self, plan: Published) -> None:
        self._planned.update(plan.revision.trains)

    def _figures(self, date: dt.date) -> dict[str, float]:
        gc.collect()
        service = self._service
        lists = {day: self._stand_in.trains(day) for day in {key.date for key in self._planned}}
        memory = service.registry.get_sample_value("process_resident_memory_bytes") or 0
        return {
            "Day": (date - _FIRST_DAY).days + 1,
            "Listed": len(self._stand_in.trains(date)),
            "In the timetable": len(service.situation.railway.runs_on(date)),
            "Phantoms": sum(key.train not in lists[key.date] for key in self._planned),
            "Refused": self._rejected() - self._sent,
            "Extra trains": sum(bool(facts.extra) for facts in service.situation.facts.values()),
            "Failed plans": int(
                metric(service, "check_failures_total") + metric(service, "solver_errors_total")
            ),
            "Memory (MB)": round(memory / 1e6, 1),
        }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--between", nargs=2, default=("YV", "OL"), metavar=("A", "B"))
    parser.add_argument("--whole", action="store_true", help="all of Finland")
    parser.add_argument("--step", type=int, default=7200, help="seconds by which the clock moves")
    options = parser.parse_args()
    configure_logging("error")
    with tempfile.TemporaryDirectory() as scratch:
        between = None if options.whole else tuple(options.between)
        rows = asyncio.run(measure(Path(scratch), options.days, between, options.step))
    print(f"| {' | '.join(rows[0])} |", f"|{'--:|' * len(rows[0])}", sep="\n")
    print(*(f"| {' | '.join(map(str, row.values()))} |" for row in rows), sep="\n")
    is_wrong = any(row[name] for row in rows for name in ("Phantoms", "Refused", "Failed plans"))
    if memory := [row["Memory (MB)"] for row in rows[_SETTLED_DAYS:]]:
        print(f"\nMemory is at most {max(memory) / memory[0]:.3f} times that of day {_SETTLED_DAYS + 1}.")
        is_wrong |= max(memory) > _TOLERANCE * memory[0]
    raise SystemExit(is_wrong)


if __name__ == "__main__":
    main()
