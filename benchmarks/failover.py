"""Fails the leader of two daemons again and again, in a stream of reports and orders.

    python -m benchmarks.failover [CONFIG] [--faults N] [--seed N] [--quick]

Two faults in five are kill -9 and a restart, two are SIGSTOP and then SIGCONT just after the lease has run
out, and one is kill -9 of etcd and a restart. Who publishes is read from the broker's own log.
"""

import argparse
import asyncio
import itertools
import random
import re
import signal
import statistics
import tempfile
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import orjson

from benchmarks._traffic import DEMO, busiest_moment, environment, news
from meetpass.service.output import revision_in
from meetpass.settings import load_settings
from meetpass.settings.standby import StandbySettings
from meetpass_engine.railway.events import Event
from meetpass_engine.railway.railway import Railway
from tests.support.broker import Mosquitto
from tests.support.client import Client, eventually
from tests.support.daemon import Daemon, iso, journalled, logbook
from tests.support.etcd import Etcd

_NAMES = ("east", "west")
_FAULTS = ("kill -9", "SIGSTOP", "kill -9", "SIGSTOP", "etcd restart")
_MESSAGES_PER_S = 10
_LIMIT_S = 5
_LEASE_S = StandbySettings().lease_s
_LONGEST_ETCD_STOP_S = 2.5
"""With the time that etcd takes to start, some of its restarts outlast the lease."""
_CONNECTED = re.compile(rb"New client connected from \S+ as (\S+) .* u'(\w+)'")
_PUBLISHED = re.compile(rb"Received PUBLISH from (\S+) .*'meetpass/bench/(?:status|out/(?!roll-call))")


@dataclass
class Result:
    silences_s: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    """By kind of fault: for each, the longest time with no new plan."""
    handovers: Counter[str] = field(default_factory=Counter)
    two_publishers: int = 0
    """Faults after which the publisher changed more than once."""
    sent: int = 0
    lost: int = 0
    """Missing from either journal."""
    commands: int = 0
    unanswered: int = 0
    revisions: int = 0
    out_of_order: int = 0

    @property
    def passed(self) -> bool:
        longest_s = max(max(silences) for silences in self.silences_s.values())
        return longest_s <= _LIMIT_S and not (
            self.lost or self.unanswered or self.out_of_order or self.two_publishers
        )


class _Pair:
    """Two daemons, each of which the broker knows by its user name."""

    def __init__(self, folder: Path, config: Path, now: int, broker: Mosquitto, etcd: Etcd) -> None:
        self.daemons: dict[str, Daemon] = {}
        self._folder, self._config, self._broker, self._etcd = folder, config, broker, etcd
        self._offset_s = now - time.monotonic()
        self._users: dict[bytes, str] = {}
        self._log_read = 0

    def now(self) -> int:
        return int(self._offset_s + time.monotonic())

    def start(self, name: str) -> None:
        variables = environment(self._broker.url, self._folder / name) | {
            "MEETPASS_MQTT__USERNAME": name,
            "MEETPASS_OUTPUT__HEARTBEAT_S": "1",
            "MEETPASS_STANDBY": orjson.dumps({"name": name, "etcd": [self._etcd.url]}).decode(),
        }
        self.daemons[name] = Daemon(self._config, self.now(), self._folder / f"{name}.log", **variables)

    def publishers(self) -> list[str]:
        """Who has published output since the last call, in turn."""
        with (self._broker.folder / "mosquitto.log").open("rb") as log:
            log.seek(self._log_read)
            text = log.read().rpartition(b"\n")[0]
        self._log_read += len(text)
        names = []
        for line in text.splitlines():
            if found := _CONNECTED.search(line):
                self._users[found[1]] = found[2].decode()
            elif found := _PUBLISHED.search(line):
                names.append(self._users[found[1]])
        return [name for name, _ in itertools.groupby(names)]


def _plans(client: Client, start: int = 0) -> list[tuple[float, int]]:
    """When each revised train was received, and its revision."""
    trains = (one for one in client.received[start:] if one.topic.startswith("out/trains/") and one.payload)
    return [(one.at, revision_in(one.payload)) for one in trains]


async def _whole_again(client: Client) -> str:
    """Waits until a leader publishes plans and has a standby, and gives its name."""
    since = len(client.received)

    def leader() -> str | None:
        statuses = [one.json for one in client.received[since:] if one.topic == "status"]
        return statuses[-1]["leader"] if statuses and statuses[-1].get("standbys") else None

    await eventually(leader)
    since = len(client.received) - 1
    await eventually(lambda: _plans(client, since))
    return (await client.last("status", lambda status: status.get("standbys")))["leader"]


async def _inflict(fault: str, pair: _Pair, leader: str, etcd: Etcd, chance: random.Random) -> None:
    process = pair.daemons[leader].process
    if fault == "etcd restart":
        etcd.stop()
        await asyncio.sleep(chance.uniform(0, _LONGEST_ETCD_STOP_S))
        await asyncio.to_thread(etcd.start)
        # A lease that etcd has restored could still be lost for this long.
        await asyncio.sleep(_LEASE_S + 1)
    elif fault == "SIGSTOP":
        process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(chance.uniform(_LEASE_S, _LEASE_S + 1.5))
        process.send_signal(signal.SIGCONT)
        await asyncio.sleep(0.5)
    else:
        pair.daemons[leader].kill()
        await asyncio.sleep(chance.uniform(0.2, _LEASE_S))
        pair.start(leader)


async def _stream(client: Client, pair: _Pair, railway: Railway, seed: int, sent: list[Event]) -> None:
    """Every tenth message is a command, which has to be answered and to reach both logbooks."""
    for number, event in enumerate(news(railway, pair.now(), seed)):
        sent.append(event)
        client.send(event)
        if number % 10 == 0:
            seen = {"command": "acknowledge", "decision": f"decision-{number}", "text": "Seen"}
            client.publish("in/command", seen | {"id": f"seen-{number}", "time": iso(pair.now())})
        await asyncio.sleep(1 / _MESSAGES_PER_S)


async def measure(folder: Path, config: Path, faults: int, seed: int) -> Result:
    railway = load_settings(config, {}).load_railway()
    chance, result, sent = random.Random(seed), Result(), []
    with (
        Mosquitto(folder / "broker", "log_type all") as broker,
        Etcd(folder / "etcd") as etcd,
        Client(broker.port, "bench", topics=("out/trains/#", "out/command", "status")) as client,
    ):
        pair = _Pair(folder, config, busiest_moment(railway), broker, etcd)
        try:
            for name in _NAMES:
                pair.start(name)
            for daemon in pair.daemons.values():
                await daemon.logged("connected")
            streaming = asyncio.create_task(_stream(client, pair, railway, seed, sent))
            leader = await _whole_again(client)
            for fault in chance.sample(list(itertools.islice(itertools.cycle(_FAULTS), faults)), faults):
                await asyncio.sleep(chance.uniform(0, 0.5))
                start, began = len(client.received), time.monotonic()
                await _inflict(fault, pair, leader, etcd, chance)
                before, leader = leader, await _whole_again(client)
                times = [began, *(at for at, _ in _plans(client, start))]
                result.silences_s[fault].append(max(later - at for at, later in itertools.pairwise(times)))
                result.handovers[fault] += leader != before
                turns = [name for name, _ in itertools.groupby([before, *pair.publishers()])]
                result.two_publishers += len(turns) > 2 or turns[-1] != leader
            streaming.cancel()
            client.publish("in/command", {"id": "end", "time": iso(pair.now()), "command": "replan"})
            await eventually(lambda: all("end" in _ids(folder / name) for name in _NAMES))
        finally:
            for daemon in pair.daemons.values():
                daemon.kill()
        revisions = [revision for _, revision in _plans(client)]
        answers = {answer["id"]: answer["result"] for answer in client.all("out/command")}
    kept = set.intersection(*(set(journalled(folder / name)) for name in _NAMES))
    commands = {f"seen-{number}" for number in range(0, len(sent), 10)}
    missing = (event for event in sent if event not in kept)
    result.sent, result.commands = len(sent), len(commands)
    result.lost = sum(answers.get(getattr(event, "id", None)) != "refused" for event in missing)
    result.lost += len(commands - set.intersection(*(_ids(folder / name) for name in _NAMES)))
    result.unanswered = len(commands - answers.keys())
    result.revisions = len(set(revisions))
    result.out_of_order = sum(later < one for one, later in itertools.pairwise(revisions))
    return result


def _ids(state_dir: Path) -> set[str]:
    return {entry.id for entry in logbook(state_dir) if entry.result == "accepted"}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("config", nargs="?", type=Path, default=DEMO)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="5 faults")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        faults = len(_FAULTS) if options.quick else options.faults
        result = asyncio.run(measure(Path(scratch), options.config, faults, options.seed))
    print("| Fault | Times | Changes of leader | No new plan for, median | Longest |\n|---|--:|--:|--:|--:|")
    for fault, silences in sorted(result.silences_s.items()):
        print(
            f"| {fault} | {len(silences)} | {result.handovers[fault]} "
            f"| {statistics.median(silences):.2f} s | {max(silences):.2f} s |"
        )
    figures = {
        "Reports": result.sent,
        "Commands": result.commands,
        "Missing from either journal": result.lost,
        "Commands unanswered": result.unanswered,
        "Revisions": result.revisions,
        "Out of order": result.out_of_order,
        "Faults with two publishers": result.two_publishers,
    }
    print(
        f"\n| {' | '.join(figures)} |\n|{'--:|' * len(figures)}\n| {' | '.join(map(str, figures.values()))} |"
    )
    raise SystemExit(not result.passed)


if __name__ == "__main__":
    main()
