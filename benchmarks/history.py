"""What a day's record costs: to keep, on disk, and to report.

    python -m benchmarks.history [CONFIG] [--step S] [--state DIR]

The timetable's busiest day is run on a virtual clock, in steps. Trains report as the plan says, but one
report in fifty is lost. One train in ten is delayed by 3 to 20 minutes. Times are processor time. For the
effect on quick answers, compare `benchmarks.latency` with and without MEETPASS_HISTORY__KEEP_DAYS=0.
"""

import argparse
import datetime as dt
import random
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks._traffic import DEMO, busiest_moment
from meetpass.history.graph import graph_of
from meetpass.history.keeper import Keeper
from meetpass.history.report import TABLES, Report
from meetpass.history.store import FOLDER, DayStore
from meetpass.history.tallies import Counting
from meetpass.settings import load_settings
from meetpass_engine.formats.spreadsheets import workbook_bytes
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import Delay, Event, Position
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import local

_CAUSES = ("Door fault", "Signal failure", "Late crew", "")


def run_day(railway: Railway, date: dt.date, store: DayStore, step_s: int, *events: Event) -> float:
    """Gives the keeper's share of the time."""
    chance, runs = random.Random(0), railway.runs_on(date)
    news = list(events)
    for run in chance.sample(runs, len(runs) // 10):
        call, late_s = chance.choice(run.calls[:-1]), chance.randint(180, 1200)
        about = {"train": run.key.train, "date": date, "station": call.station}
        news.append(Delay(**about, time=call.last - 2 * step_s, delay_s=late_s, cause=chance.choice(_CAUSES)))
    start, end = runs[0].start - 3 * step_s, max(run.end for run in runs) + 3600
    situation, planner, keeper = Situation(railway, start), Planner(), Keeper(store, railway, 400, start)
    revision, kept_s = planner.replan(situation, start), 0.0
    for now in range(start + step_s, end, step_s):
        due = [event for event in news if now - step_s <= event.time < now]
        for event in (*_reports(revision, now, chance), *due):
            situation.apply(event)
        revision = planner.replan(situation, now)
        began = time.process_time()
        keeper.observe(situation.copy(), revision)
        keeper.save(now)
        kept_s += time.process_time() - began
    return kept_s


def _reports(revision: Revision, now: int, chance: random.Random) -> Iterator[Position]:
    for key, train in revision.trains.items():
        due = [
            Position(train=key.train, date=key.date, time=at, station=call.station, event=event, call=index)
            for index, call in enumerate(train.calls)
            for event, at, basis in (
                ("arrival", call.arrival, call.arrival_basis),
                ("departure", call.departure, call.departure_basis),
            )
            if at is not None and at < now and basis == "forecast"
        ]
        yield from (report for report in due if report is due[-1] or chance.random() >= 0.02)


def _timed(job: Callable[[], object]) -> str:
    began = time.process_time()
    job()
    return f"{time.process_time() - began:.2f} s"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("config", nargs="?", type=Path, default=DEMO, help="a meetpass.toml")
    parser.add_argument("--step", type=int, default=300, metavar="S")
    parser.add_argument("--state", type=Path, help="a state folder to leave the record in")
    options = parser.parse_args()
    railway = load_settings(options.config, {}).load_railway()
    date = local(busiest_moment(railway), railway.network.timezone).date()
    with tempfile.TemporaryDirectory() as scratch:
        store = DayStore((options.state or Path(scratch)) / FOLDER)
        kept_s = run_day(railway, date, store, options.step)

        def report(tables: list[str]) -> Report:
            made = Report(Counting(300), int(time.time()), tables)
            made.add(store.day(date))
            return made

        total = report([]).total
        print(
            f"{date}: {total.trains} trains, {total.measured} measured, {total.lost_s // 60} delay minutes\n"
        )
        rows = {
            "Keeping the whole day": f"{kept_s:.1f} s",
            "Its file": f"{store.path(date).stat().st_size / 1e6:.2f} MB",
            "The first line's graph": _timed(lambda: graph_of(store, store.day(date), None)),
            "The page's report": _timed(lambda: report([one for one in TABLES if one != "calls"]).tables()),
            "All tables as xlsx": _timed(lambda: workbook_bytes(report(list(TABLES)).sheets())),
        }
    print("| What | Takes |\n|---|--:|", *(f"| {name} | {value} |" for name, value in rows.items()), sep="\n")


if __name__ == "__main__":
    main()
