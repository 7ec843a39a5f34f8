"""A steady flood of messages, over Mosquitto into a `meetpass run` process: is any lost, and do plans go on?

    python -m benchmarks.throughput [CONFIG] [--rate N] [--seconds S] [--quick]

Every message is news, so every one calls for a new plan. One that is neither journalled nor refused is lost.
"""

import argparse
import asyncio
import itertools
import tempfile
import time
from pathlib import Path

import orjson

from benchmarks._traffic import DEMO, busiest_moment, environment, news
from meetpass.messages import to_message
from meetpass.settings import load_settings
from tests.support.broker import Mosquitto
from tests.support.client import Client
from tests.support.daemon import Daemon, iso, journalled

_TICK_S = 0.01


async def measure(config: Path, folder: Path, rate: int, seconds: float) -> dict[str, object]:
    railway = load_settings(config, {}).load_railway()
    now = busiest_moment(railway)
    events = list(itertools.islice(news(railway, now), round(rate * seconds)))
    messages = [(f"in/{kind}", orjson.dumps(fields)) for kind, fields in map(to_message, events)]
    with (
        Mosquitto(folder / "broker", persistence=True) as broker,
        Client(broker.port, "bench", topics=("out/timetable", "out/command", "status")) as client,
        Daemon(config, now, folder / "daemon.log", **environment(broker.url, folder / "state")) as daemon,
    ):
        await daemon.logged("plan made")
        await client.last("status", lambda status: status["state"] == "online")
        began = time.monotonic()
        for number, message in enumerate(messages):
            if began + number / rate > time.monotonic() + _TICK_S:
                await asyncio.sleep(_TICK_S)
            client.publish(*message)
        await client.flush()
        sent_at = time.monotonic()
        # A command is answered only when all that came before it is journalled.
        client.publish("in/command", {"id": "end", "time": iso(now), "command": "replan"})
        await client.last("out/command", lambda answer: answer["id"] == "end")
        ended = client.latest["out/command"].at
        plans = [one.at for one in client.received if one.topic == "out/timetable" and began < one.at < ended]
        gaps_s = [later - earlier for earlier, later in itertools.pairwise([began, *plans, ended])]
        refused = {answer["id"] for answer in client.all("out/command") if answer["result"] == "refused"}
        figures = {
            "Messages": len(events),
            "Sent a second": round(len(events) / (sent_at - began)),
            "Orders refused": len(refused),
            "Lost": None,
            "All journalled after the last": f"{ended - sent_at:.2f} s",
            "Timetables received": len(plans),
            "Longest gap between them": f"{max(gaps_s):.2f} s",
            "Failed checks": int(await daemon.metric("meetpass_check_failures_total")),
            "Peak memory": f"{daemon.peak_memory_mb() * 2**20 / 1e6:.0f} MB",
        }
        # The last command has just set off a new plan for every train, and its refinement.
        asked_at = time.monotonic()
        daemon.process.terminate()
        status = daemon.process.wait()
        figures["SIGTERM"] = f"exit {status} in {time.monotonic() - asked_at:.2f} s"
    missing = set(events) - set(journalled(folder / "state"))
    return figures | {"Lost": sum(getattr(event, "id", None) not in refused for event in missing)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("config", nargs="?", type=Path, default=DEMO)
    parser.add_argument("--rate", type=int, default=2000, help="messages a second")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--quick", action="store_true", help="only 3 seconds")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        seconds = 3 if options.quick else options.seconds
        figures = asyncio.run(measure(options.config, Path(scratch), options.rate, seconds))
    print(
        f"| {' | '.join(figures)} |\n|{'--:|' * len(figures)}\n| {' | '.join(map(str, figures.values()))} |"
    )
    raise SystemExit(bool(figures["Lost"] or figures["Failed checks"] or not figures["Timetables received"]))


if __name__ == "__main__":
    main()
