"""From a delay's publication to the first revised train received, over Mosquitto and `meetpass run`.

    python -m benchmarks.latency [CONFIG] [--at INSTANT] [--delays N] [--report-lag S] [--quick]

The daemon has the configuration's own planning settings and a journal. Trains report as the plan says. Each
delay is of 3 to 20 minutes, to a train that leaves within half an hour, and comes a random moment after the
last, so it often finds a refinement under way. The three latest delays stand, and older ones are lifted.
With a report lag, each report comes up to so many seconds late, and its train is overdue until then.
"""

import argparse
import asyncio
import math
import random
import tempfile
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from benchmarks import _traffic
from benchmarks._traffic import DEMO, Drivers, busiest_moment
from meetpass.clock import FastClock
from meetpass.messages import parse_instant
from meetpass.settings import load_settings
from meetpass.topics import Topics
from meetpass_engine.railway.events import Delay, Position
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import RunKey
from tests.support.broker import Mosquitto
from tests.support.client import Client, Received, eventually
from tests.support.daemon import Daemon, iso

_STANDING_DELAYS = 3
_PAUSE_S = (0.05, 0.25)
_ANSWER_TIMEOUT_S = 30


@dataclass
class Result:
    latencies_s: list[float] = field(default_factory=list)
    """To the first train of the first revision that shows the delay."""
    own_latencies_s: list[float] = field(default_factory=list)
    """To the delayed train itself."""
    unanswered: int = 0
    """Delays that no revision showed in time. They count as infinite latencies."""
    start_s: float = 0
    """From starting the process until the first plan is all published."""
    trains: int = 0
    check_failures: int = 0
    peak_rss_bytes: int = 0


def percentile(values: Sequence[float], share: float) -> float:
    """By nearest rank."""
    return sorted(values)[max(0, math.ceil(share * len(values)) - 1)]


def measure(
    config: Path,
    at: int | None = None,
    *,
    delays: int = 200,
    trains: Sequence[str] | None = None,
    seed: int = 0,
    report_lag_s: float = 0,
    environment: Mapping[str, str] | None = None,
) -> Result:
    """`at` is where the daemon's clock starts. `trains` limits the trains that may be delayed."""
    railway = load_settings(config, {}).load_railway()
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch, "broker")) as broker:
        start = busiest_moment(railway) if at is None else at
        variables = {**_traffic.environment(broker.url, Path(scratch, "state")), **(environment or {})}
        with (
            Client(broker.port, "bench", topics=("out/trains/#", "status")) as client,
            Daemon(config, start, Path(scratch, "daemon.log"), **variables) as daemon,
        ):
            return asyncio.run(_Trial(railway, client, trains, seed, report_lag_s).run(daemon, delays))


class _Trial:
    def __init__(
        self, railway: Railway, client: Client, trains: Sequence[str] | None, seed: int, report_lag_s: float
    ) -> None:
        self._railway, self._client = railway, client
        self._allowed = None if trains is None else set(trains)
        self._chance = random.Random(seed)
        self._drivers = Drivers()
        self._report_lag_s = report_lag_s
        self._unsent: list[tuple[float, Position]] = []
        self._followed = 0
        self._result = Result()

    async def run(self, daemon: Daemon, delays: int) -> Result:
        began = time.monotonic()
        await daemon.logged("plan made")
        await self._client.last("status", lambda status: status["state"] == "online")
        beat = self._client.latest["status"]
        self._clock = FastClock(parse_instant(beat.json["time"]) + time.monotonic() - beat.at)
        # The first publication of every train is part of starting up.
        while await daemon.metric("meetpass_outbox_messages"):  # noqa: ASYNC110
            await asyncio.sleep(0.2)
        self._result.start_s = time.monotonic() - began
        standing: deque[Delay] = deque()
        for _ in range(delays):
            await self._let_time_pass()
            standing.append(self._choose_delay({delay.train for delay in standing}))
            await self._time(standing[-1])
            if len(standing) > _STANDING_DELAYS or len(standing) == len(self._allowed or ()):
                await self._let_time_pass()
                self._client.send(replace(standing.popleft(), time=int(self._clock.now()), delay_s=0))
        self._result.trains = int(await daemon.metric("meetpass_trains"))
        self._result.check_failures = int(await daemon.metric("meetpass_check_failures_total"))
        self._result.peak_rss_bytes = int(daemon.peak_memory_mb() * 2**20)
        return self._result

    async def _let_time_pass(self) -> None:
        self._read_plans()
        now = self._clock.now()
        for report in self._drivers.reports(now):
            self._unsent.append(
                (report.time + random.Random(repr(report)).uniform(0, self._report_lag_s), report)
            )
        for report in (report for sent_at, report in self._unsent if sent_at <= now):
            self._client.send(report)
        self._unsent = [pair for pair in self._unsent if pair[0] > now]
        await asyncio.sleep(self._chance.uniform(*_PAUSE_S))
        self._read_plans()

    def _read_plans(self) -> None:
        fresh = self._client.received[self._followed :]
        self._followed += len(fresh)
        for message in {message.topic: message for message in fresh}.values():
            if message.payload and message.topic != "status":
                self._drivers.follow(message.json)

    def _choose_delay(self, delayed: set[str]) -> Delay:
        now = int(self._clock.now())
        departures = [
            departure
            for key, ahead in sorted(self._drivers.ahead.items())
            if key.train not in delayed and (self._allowed is None or key.train in self._allowed)
            if (departure := next((r for r in ahead if r.event == "departure" and r.time > now + 10), None))
        ]
        if not departures:
            raise SystemExit("Too few trains are left to delay: choose another time with --at.")
        chosen = self._chance.choice([one for one in departures if one.time < now + 1800] or departures)
        late_s = max(0, chosen.time - self._planned_departure(chosen.train, chosen.date, chosen.call))
        return Delay(
            train=chosen.train,
            date=chosen.date,
            time=now,
            station=chosen.station,
            call=chosen.call,
            delay_s=late_s + self._chance.randint(180, 1200),
        )

    def _planned_departure(self, train, date, call) -> int:
        return self._railway.run(RunKey(train, date)).calls[call].last

    async def _time(self, delay: Delay) -> None:
        client, result = self._client, self._result
        topic = Topics("bench").train(RunKey(delay.train, delay.date)).removeprefix(client.root)
        earliest = self._planned_departure(delay.train, delay.date, delay.call) + delay.delay_s
        seen = len(client.received)

        def answer() -> Received | None:
            for message in client.received[seen:]:
                if message.topic == topic and message.payload:
                    departure = message.json["calls"][delay.call]["departure"]
                    if departure and parse_instant(departure) >= earliest:
                        return message
            return None

        sent_at = time.monotonic()
        client.send(delay)
        try:
            own = await eventually(answer, _ANSWER_TIMEOUT_S)
        except TimeoutError:
            result.unanswered += 1
            first_at = own_at = math.inf
        else:
            revision = own.json["revision"]
            trains = (m for m in client.received[seen:] if m.payload and m.topic != "status")
            first_at, own_at = next(m.at for m in trains if m.json["revision"] == revision), own.at
        result.latencies_s.append(first_at - sent_at)
        result.own_latencies_s.append(own_at - sent_at)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("config", nargs="?", type=Path, default=DEMO, help="a meetpass.toml, or its folder")
    parser.add_argument("--at", type=parse_instant, help="default: the timetable's busiest moment")
    parser.add_argument("--delays", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--report-lag", type=float, default=0, metavar="S")
    parser.add_argument("--quick", action="store_true", help="only 10 delays")
    options = parser.parse_args()
    config = options.config / "meetpass.toml" if options.config.is_dir() else options.config
    at = options.at or busiest_moment(load_settings(config, {}).load_railway())
    result = measure(
        config,
        at,
        delays=10 if options.quick else options.delays,
        seed=options.seed,
        report_lag_s=options.report_lag,
    )
    print(
        f"{config.absolute().parent.name} at {iso(at)}: {result.trains} trains in the plan, "
        f"{len(result.latencies_s)} delays, {result.unanswered} unanswered, "
        f"{result.check_failures} failed checks, peak memory {result.peak_rss_bytes / 1e6:.0f} MB.\n"
    )
    print("| From a delay's publication to | Median | p90 | p99 | Longest |\n|---|--:|--:|--:|--:|")
    rows = {"The first revised train": result.latencies_s, "The delayed train": result.own_latencies_s}
    for name, values in rows.items():
        cells = (f"{1000 * percentile(values, share):.1f} ms" for share in (0.5, 0.9, 0.99, 1))
        print(f"| {name} | {' | '.join(cells)} |")
    raise SystemExit(bool(result.unanswered or result.check_failures))


if __name__ == "__main__":
    main()
