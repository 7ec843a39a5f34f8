"""Latency and memory on the whole Finnish network, and on ten joined copies of it.

    python -m benchmarks.scale [--quick] [--copies N] [--delays N] [--report-lag S]

Each copy has its own stations and trains. A single line joins the busiest station of each copy to that of the
next, with a train each way every hour, so all trains are on one connected railway. Delays go to the trains of
the first copy only, so the two runs differ in the size of the railway and not in the trouble on it. The
method is that of benchmarks.latency. A shared machine's speed drifts, so the small railway runs before and
after the large one, and the two runs are pooled.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks._railways import OUT, finland
from benchmarks._traffic import DEMO, busiest_moment
from benchmarks.latency import Result, measure, percentile
from meetpass.settings import load_settings
from meetpass_engine.formats.railway_files import write_railway
from meetpass_engine.railway.network import Network, Section, Station
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import Call, Train

LATENCY_TARGET_S = 0.25
MEMORY_TARGET_BYTES = 10**9
SLOWDOWN_TARGET = 2
_LINK_RUN_S = 1200


def joined_copies(railway: Railway, copies: int) -> Railway:
    """The first copy keeps its names. Rules that name trains are left out; imports have none."""
    network = railway.network
    calls = Counter(call.station for train in railway.trains for call in train.calls)
    hub = calls.most_common(1)[0][0]
    stations, sections, trains = list(network.stations), list(network.sections), list(railway.trains)
    for copy in range(1, copies):
        stations += (_station(station, copy) for station in network.stations)
        sections += (replace(s, start=_name(s.start, copy), end=_name(s.end, copy)) for s in network.sections)
        trains += (_train(train, copy) for train in railway.trains)
        ends = _name(hub, copy - 1), _name(hub, copy)
        sections.append(Section(*ends, length_km=30))
        trains += _link_trains(ends, copy)
    whole = Network(network.timezone, tuple(stations), tuple(sections), network.rules, network.categories)
    return Railway(whole, trains)


def _name(name: str, copy: int) -> str:
    return f"{name}_{copy}" if copy else name


def _station(station: Station, copy: int) -> Station:
    return replace(
        station,
        id=_name(station.id, copy),
        name=station.name and _name(station.name, copy),
        aliases=(),
        throats=tuple(tuple(_name(other, copy) for other in group) for group in station.throats),
        forbidden=tuple(replace(ban, neighbour=_name(ban.neighbour, copy)) for ban in station.forbidden),
    )


def _train(train: Train, copy: int) -> Train:
    calls = tuple(replace(call, station=_name(call.station, copy)) for call in train.calls)
    return replace(train, id=_name(train.id, copy), calls=calls)


def _link_trains(ends: tuple[str, str], copy: int) -> Iterator[Train]:
    for half_hour in range(48):
        (origin, destination), start_s = ends[:: -1 if half_hour % 2 else 1], 1800 * half_hour
        calls = Call(origin, departure_s=start_s), Call(destination, arrival_s=start_s + _LINK_RUN_S)
        yield Train(f"link{copy}_{half_hour}", calls)


def write_config(railway: Railway, folder: Path) -> Path:
    write_railway(railway, folder / "network.toml", folder / "timetable.csv")
    (folder / "meetpass.toml").write_text('area = "scale"\n')
    return folder / "meetpass.toml"


def row(name: str, railway: Railway, result: Result) -> str:
    latencies = (f"{1000 * percentile(result.latencies_s, share):.0f} ms" for share in (0.5, 0.9, 0.99, 1))
    cells = (name, len(railway.network.stations), result.trains, *latencies)
    return (
        f"| {' | '.join(map(str, cells))} | {result.peak_rss_bytes / 1e6:.0f} MB | {result.start_s:.0f} s |"
    )


def pooled(one: Result, other: Result) -> Result:
    return Result(
        one.latencies_s + other.latencies_s,
        unanswered=one.unanswered + other.unanswered,
        check_failures=one.check_failures + other.check_failures,
        peak_rss_bytes=max(one.peak_rss_bytes, other.peak_rss_bytes),
    )


def verdicts(one: Result, many: Result, copies: int) -> Iterator[tuple[str, bool]]:
    p99_s = percentile(one.latencies_s, 0.99)
    yield f"p99 {1000 * p99_s:.0f} ms (at most {1000 * LATENCY_TARGET_S:.0f})", p99_s <= LATENCY_TARGET_S
    yield f"Memory {one.peak_rss_bytes / 1e6:.0f} MB (under 1,000)", one.peak_rss_bytes < MEMORY_TARGET_BYTES
    for name, share in (("median", 0.5), ("p99", 0.99)):
        ratio = percentile(many.latencies_s, share) / percentile(one.latencies_s, share)
        yield f"On {copies} copies, the {name} is {ratio:.2f} times as long", ratio <= SLOWDOWN_TARGET
    growth = many.peak_rss_bytes / one.peak_rss_bytes
    yield f"On {copies} copies, memory is {growth:.1f} times as large", growth <= copies
    faults = sum(result.unanswered + result.check_failures for result in (one, many))
    yield f"{faults} unanswered delays or failed checks", not faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--copies", type=int, default=10)
    parser.add_argument("--delays", type=int, default=300)
    parser.add_argument("--report-lag", type=float, default=0, metavar="S")
    parser.add_argument("--quick", action="store_true", help="the demo line, 2 copies and 5 delays")
    options = parser.parse_args()
    config, copies, delays = (DEMO, 2, 5) if options.quick else (finland(), options.copies, options.delays)
    railway = load_settings(config, {}).load_railway()
    large = joined_copies(railway, copies)
    at, trains = busiest_moment(railway), list(railway.by_id)
    configs = config, write_config(large, OUT / "railways" / "copies"), config
    one, many, again = (
        measure(path, at, delays=delays, trains=trains, report_lag_s=options.report_lag) for path in configs
    )
    print(f"From a delay's publication to the first revised train, over {delays} delays each.\n")
    print("| Railway | Stations | Trains in the plan | Median | p90 | p99 | Longest | Peak memory | Start |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    print(
        row(config.parent.name.capitalize(), railway, one),
        row(f"{copies} joined copies", large, many),
        row(f"{config.parent.name.capitalize()} again", railway, again),
        sep="\n",
    )
    print()
    found = list(verdicts(pooled(one, again), many, copies))
    for text, met in found:
        print(f"- {text}: {'met' if met else 'MISSED'}")
    raise SystemExit(not all(met for _, met in found))


if __name__ == "__main__":
    main()
