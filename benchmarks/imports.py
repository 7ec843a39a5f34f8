"""Imports each real timetable, checks it, and compares a whole undisturbed day's plan with it.

python -m benchmarks.imports [--quick] [--only NAME]... [--every HOURS]

With --every, the next six hours are also planned from so many hours apart, with trains under way. It exits
with 1 if a timetable has a conflict, also when renewed on its own network, loses an announced track, or has
under 99.9% of its calls planned as published.
"""

import argparse
import datetime as dt
import gc
import sys
import time
from collections import Counter
from functools import partial

from benchmarks._railways import CORRIDORS
from meetpass_engine.checking import conflicts_by_date, timetable_conflicts
from meetpass_engine.formats.calendar import distinct_dates
from meetpass_engine.formats.importers.digitraffic import read_digitraffic
from meetpass_engine.formats.importers.gtfs import read_gtfs
from meetpass_engine.formats.importers.inference import infer_railway
from meetpass_engine.formats.importers.osm_file import read_osm
from meetpass_engine.formats.importers.osm_survey import survey
from meetpass_engine.formats.importers.renewal import renew_timetable
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import plan_once
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, day_start
from meetpass_engine.search.solver import warm_up
from meetpass_engine.search.stop import Deadline
from tests.support.data import DATA

FINLAND, NORWAY = dt.date(2025, 2, 17), dt.date(2018, 8, 28)
SPRING = dt.date(2025, 3, 4)
MAPS = {"Morocco, mapped": "morocco-overpass.json.gz"}
LARGE = ("NSB", "Slovakia", "Finland")
LEAST_AS_PUBLISHED = 0.999
CASES = {
    "Gjøvikbanen": ("norway-gjovikbanen.zip", NORWAY),
    "Caltrain": ("caltrain.zip", dt.date(2023, 11, 8)),
    "NSB": ("norway-nsb.zip", NORWAY),
    "Slovakia": ("slovakia.zip", SPRING),
    "Thailand": ("thailand.zip", SPRING),
    "Sri Lanka": ("sri-lanka.zip", SPRING),
    "Tri-Rail": ("tri-rail.zip", SPRING),
    "South Shore": ("south-shore.zip", SPRING),
    "Morocco": ("morocco.zip", SPRING),
    "Morocco, mapped": ("morocco.zip", SPRING),
    **dict.fromkeys((*CORRIDORS, "Finland"), (None, FINLAND)),
}
COLUMNS = (
    *("Timetable", "Trains", "Single / double / wider sections", "Import (s)", "Days checked", "Conflicts"),
    *("Check (s)", "Calls planned", "Planned as published", "Tracks changed"),
)


def finnish_source():
    folder = DATA / "digitraffic"
    return read_digitraffic(sorted(folder.glob("live-trains_*")), folder / "stations.json")


def planned_calls(railway, now, horizon_s, budget_s):
    revision = plan_once(
        Situation(railway, now), now, PlanningOptions(horizon_s=horizon_s), Deadline(budget_s)
    )
    trains = revision.trains.values()
    return [(train, *pair) for train in trains for pair in zip(train.calls, train.run.calls, strict=True)]


def measure(name, budget_s, every_h=24):
    """A row of the table, why any calls differ, and the faults. Times are CPU seconds."""
    feed, date = CASES[name]
    began = time.process_time()
    source = read_gtfs(DATA / "gtfs" / feed) if feed else finnish_source()
    between = tuple(name.split("-")) if name in CORRIDORS else None
    maps = [partial(survey, read_osm(DATA / "osm" / MAPS[name]), source.unserved)] if name in MAPS else []
    railway = infer_railway(source, between, knowledge=maps).railway
    imported = time.process_time()
    conflicts = conflicts_by_date(railway, distinct_dates(railway))
    checked = time.process_time()

    now = day_start(date, railway.network.timezone)
    calls = planned_calls(railway, now, DAY_S, budget_s)
    for hour in range(every_h, 24, every_h):
        calls += planned_calls(railway, now + hour * 3600, DAY_S // 4, budget_s)
    moved = [
        (train, call)
        for train, call, due in calls
        if (call.arrival, call.departure) != (due.arrival, due.departure)
    ]
    widths = Counter(min(section.tracks, 3) for section in railway.network.sections)
    conflict_count = sum(map(len, conflicts.values()))
    as_published = 1 - len(moved) / len(calls)
    tracks_changed = sum(due.track not in (None, call.track) for _, call, due in calls)
    renewed = renew_timetable(source, railway.network, between=between, previous=railway.trains)[0].railway
    checks = {
        "it has conflicts": conflict_count > 0,
        "renewed on its own network, it has conflicts": bool(timetable_conflicts(renewed, date)),
        "too few calls are planned as published": as_published < LEAST_AS_PUBLISHED,
        "announced tracks are changed": tracks_changed > 0,
    }
    row = (
        name,
        f"{len(railway.trains):,}",
        " / ".join(str(widths[width]) for width in (1, 2, 3)),
        f"{imported - began:.1f}",
        len(conflicts),
        conflict_count,
        f"{checked - imported:.1f}",
        f"{len(calls):,}",
        f"{as_published:.2%}",
        tracks_changed,
    )
    waits = (wait for _, call in moved for wait in (call.wait, call.approach_wait) if wait)
    causes = Counter(wait.cause.rule or wait.cause.kind for wait in waits)
    return row, len(moved), causes, [fault for fault, found in checks.items() if found]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the small timetables, with no refinement")
    parser.add_argument("--only", action="append", choices=CASES, metavar="NAME", help="only this timetable")
    parser.add_argument(
        "--every", type=int, default=24, metavar="HOURS", help="plan from this often in the day"
    )
    options = parser.parse_args()
    quick = options.quick
    if not DATA.is_dir():
        parser.error(f"{DATA} does not exist; set MEETPASS_DATA to the folder that holds the public data")
    warm_up()
    gc.disable()
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    explanations, failures = [], []
    for name in options.only or CASES:
        if not (quick and name in LARGE):
            row, moved, causes, faults = measure(name, 0 if quick else 2, options.every)
            failures += [f"- FAILED: {name}: {fault}" for fault in faults]
            print("|", " | ".join(map(str, row)), "|", flush=True)
            if moved:
                waits = ", ".join(f"{count} for {cause}" for cause, count in causes.most_common())
                explanations.append(f"- {name}: {moved} calls differ, after these waits: {waits or 'none'}")
            gc.collect()
    print("", *explanations, *failures, sep="\n")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
