"""Input for the benchmarks of the running daemon."""

import datetime as dt
import itertools
import random
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from meetpass.messages import parse_instant
from meetpass_engine.railway import events
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.timetable import DAY_S, RunKey

DEMO = Path(__file__).parent.parent / "config" / "demo" / "meetpass.toml"

_ORDINARY_DAY = dt.date(2025, 3, 4)


def busiest_moment(railway: Railway) -> int:
    """The quarter of an hour with most trains under way, on the day that most trains run."""
    dates = Counter(date for train in railway.trains for date in (*train.days.added, train.days.first))
    likely = [date for date, _ in dates.most_common(10) if date != dt.date.min]
    runs = max((railway.runs_on(date) for date in (_ORDINARY_DAY, *likely)), key=len)
    under_way = Counter(
        quarter for run in runs for quarter in range(run.start // 900 + 1, run.end // 900 + 1)
    )
    return max(sorted(under_way), key=under_way.__getitem__) * 900


def environment(url: str, state_dir: Path) -> dict[str, str]:
    """Points any configuration at a benchmark's own broker and folder, and cuts it off from its feeds."""
    return {
        "MEETPASS_AREA": "bench",
        "MEETPASS_MQTT": f'{{"url": "{url}", "reconnect_max_s": 0.5}}',
        "MEETPASS_HTTP": '{"listen": "127.0.0.1:0"}',
        "MEETPASS_STATE_DIR": str(state_dir),
        "MEETPASS_FEEDS": "[]",
        "MEETPASS_LOG": "{}",
    }


def news(railway: Railway, now: int, seed: int = 0) -> Iterator[events.Event]:
    """Endless events of which each is valid, unlike any other, and changes the state. So any loss shows."""
    chance = random.Random(seed)
    runs = list(railway.runs_between(now - 3600, now + 2 * 3600))
    passed = [
        (run, index, call)
        for run in runs
        for index, call in enumerate(run.calls[:-1])
        if call.last < now - 60
    ]
    # Each subject's messages are a second apart, in the past, so that their order is never in doubt.
    seconds: Counter[object] = Counter()

    def next_time(subject: object) -> int:
        seconds[subject] += 1
        return now - 8 * 3600 + seconds[subject]

    for number in itertools.count(1):
        run, kind = chance.choice(runs), chance.random()
        train: dict[str, Any] = {"train": run.key.train, "date": run.key.date}
        if kind < 0.6 and passed:
            run, index, call = chance.choice(passed)
            yield events.Position(
                train=run.key.train,
                date=run.key.date,
                time=call.last + chance.randrange(20),
                station=call.station,
                event="departure",
                call=index,
                version=number,
            )
        elif kind < 0.95:
            station = chance.choice(run.calls[:-1]).station
            yield events.Delay(**train, time=next_time(run), delay_s=chance.randrange(900), station=station)
        elif kind < 0.97:
            yield events.Cancellation(**train, time=next_time(run), undo=chance.random() < 0.9)
        elif kind < 0.999 or seconds["orders"] >= 500:
            name, section = f"works-{chance.randrange(20)}", chance.choice(railway.network.sections)
            start = now + chance.randrange(DAY_S)
            place = Place(section.start, section.end)
            yield events.Closure(id=name, time=next_time(name), place=place, start=start, end=start + 300)
        else:
            weight = float(chance.randint(1, 5))
            yield events.Priority(**train, id=f"order-{number}", time=next_time("orders"), weight=weight)


class Drivers:
    """Trains that keep to the published plan, and report each arrival and departure."""

    def __init__(self) -> None:
        self.ahead: dict[RunKey, list[events.Position]] = {}
        """Each train's reports still to come."""
        self._reported: dict[RunKey, tuple[int | None, str]] = {}

    def follow(self, train: dict[str, Any]) -> None:
        """Take a train's published payload as its plan."""
        key = RunKey(train["train"], dt.date.fromisoformat(train["date"]))
        done = self._reported.get(key, (-1, ""))
        self.ahead[key] = [
            events.Position(
                train=key.train,
                date=key.date,
                time=parse_instant(call[event]),
                station=call["station"],
                event=event,
                track=call["track"],
                call=index,
            )
            for index, call in enumerate(train["calls"])
            for event in ("arrival", "departure")
            if call[event] and f"{event}_basis" not in call and (index, event) > done
        ]
        if train["status"] in ("finished", "cancelled"):
            del self.ahead[key]
            self._reported.pop(key, None)

    def reports(self, now: float) -> list[events.Position]:
        """Those that have fallen due since the last call."""
        due = []
        for key, ahead in self.ahead.items():
            while ahead and ahead[0].time <= now:
                due.append(ahead.pop(0))
                self._reported[key] = due[-1].call, due[-1].event
        return sorted(due, key=lambda report: report.time)
