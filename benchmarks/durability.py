"""Kills the daemon and restarts the broker during a stream, and compares the end with an undisturbed run's.

    python -m benchmarks.durability [--kills N] [--restarts N] [--quick]

One kill in five comes at a random moment of the daemon's start, and the rest while it is taking in messages.
"""

import argparse
import asyncio
import random
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from benchmarks._traffic import DEMO, busiest_moment, environment, news
from meetpass.settings import load_settings
from meetpass_engine.railway.events import Event
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.situation import Situation
from tests.support.broker import Mosquitto
from tests.support.client import Client, eventually
from tests.support.daemon import Daemon, iso, journalled

_MESSAGES_PER_S = 200
_MESSAGES_PER_S_WHILE_DOWN = 10
"""Lower, so that a machine on which the daemon starts slowly does not get a longer stream."""


@dataclass
class Result:
    sent: int
    lost: int
    same_state: bool
    revisions_seen: int
    revisions_grow: bool

    @property
    def passed(self) -> bool:
        return not self.lost and self.same_state and self.revisions_grow


class _Run:
    """A broker, a daemon and a state folder."""

    def __init__(self, folder: Path, config: Path, now: int) -> None:
        self.broker = Mosquitto(folder / "broker", persistence=True)
        self.daemon: Daemon | None = None
        self.is_up = False
        self._folder, self._config, self._now = folder, config, now

    def start_daemon(self) -> Daemon:
        self.stop_daemon()
        variables = environment(self.broker.url, self._folder / "state")
        self.daemon = Daemon(self._config, self._now, self._folder / "daemon.log", **variables)
        return self.daemon

    def stop_daemon(self) -> None:
        self.is_up = False
        if self.daemon:
            self.daemon.kill()

    async def finish(self, client: Client) -> list[Event]:
        """A command is answered only when all that came before it is journalled."""
        await client.flush()

        def ask() -> bool:
            if time.monotonic() > asked[-1] + 2:
                client.publish("in/command", {"id": "end", "time": iso(self._now), "command": "replan"})
                asked.append(time.monotonic())
            return any(answer["id"] == "end" for answer in client.all("out/command"))

        asked = [0.0]
        await eventually(ask, 600)
        self.stop_daemon()
        return journalled(self._folder / "state")


async def measure(folder: Path, *, kills: int, restarts: int, seed: int = 0, config: Path = DEMO) -> Result:
    railway = load_settings(config, {}).load_railway()
    now, chance = busiest_moment(railway), random.Random(seed)
    faults = chance.sample(["kill"] * kills + ["restart"] * restarts, kills + restarts)
    sent: list[Event] = []

    async def stream(client: Client) -> None:
        for event in news(railway, now, seed):
            sent.append(event)
            client.send(event)
            await asyncio.sleep(1 / (_MESSAGES_PER_S if disturbed.is_up else _MESSAGES_PER_S_WHILE_DOWN))

    disturbed, calm = _Run(folder / "disturbed", config, now), _Run(folder / "calm", config, now)
    try:
        with disturbed.broker, Client(disturbed.broker.port, "bench", topics=_WATCHED) as client:
            began = time.monotonic()
            await disturbed.start_daemon().logged("connected")
            start_s = time.monotonic() - began
            streaming = asyncio.create_task(stream(client))
            for fault in faults:
                await _wait_for_a_moment(disturbed, chance, start_s)
                if fault == "kill":
                    disturbed.start_daemon()
                else:
                    await asyncio.to_thread(disturbed.broker.restart)
            streaming.cancel()
            await disturbed.daemon.logged("online")
            kept = await disturbed.finish(client)
            revisions = [
                message.json["revision"]
                for message in client.received
                if message.topic.startswith("out/trains/") and message.payload and not message.retained
            ]
        with calm.broker, Client(calm.broker.port, "bench", topics=("out/command",)) as client:
            await calm.start_daemon().logged("connected")
            for event in sent:
                client.send(event)
            expected = await calm.finish(client)
    finally:
        disturbed.stop_daemon()
        calm.stop_daemon()
    return Result(
        sent=len(sent),
        lost=len(set(sent) - set(kept)),
        same_state=_state(railway, now, kept) == _state(railway, now, expected),
        revisions_seen=len(set(revisions)),
        revisions_grow=bool(revisions) and revisions == sorted(revisions),
    )


_WATCHED = ("out/command", "out/trains/#")


async def _wait_for_a_moment(run: _Run, chance: random.Random, start_s: float) -> None:
    if chance.random() < 0.2:
        await asyncio.sleep(chance.uniform(0, start_s))
    else:
        await run.daemon.logged(chance.choice(["connected", "plan made"]))
        run.is_up = True
        await asyncio.sleep(chance.uniform(0, 1))


def _state(railway: Railway, since: int, events: list[Event]) -> list[Event]:
    situation = Situation(railway, since)
    for event in events:
        situation.apply(event)
    return list(situation.events())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--restarts", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="3 kills and 2 restarts")
    options = parser.parse_args()
    kills, restarts = (3, 2) if options.quick else (options.kills, options.restarts)
    with tempfile.TemporaryDirectory() as scratch:
        result = asyncio.run(measure(Path(scratch), kills=kills, restarts=restarts, seed=options.seed))
    print(
        "| kill -9 | Broker restarts | Events sent | Lost | Same state as undisturbed | Revisions only grew |"
    )
    print("|--:|--:|--:|--:|---|---|")
    print(
        f"| {kills} | {restarts} | {result.sent} | {result.lost} | {'yes' if result.same_state else 'NO'} "
        f"| {'yes' if result.revisions_grow else 'NO'}, over {result.revisions_seen} |"
    )
    raise SystemExit(not result.passed)


if __name__ == "__main__":
    main()
