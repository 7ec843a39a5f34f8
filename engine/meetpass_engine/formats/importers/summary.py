"""What an import tells its user: what it wrote, and what it had to estimate."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from meetpass_engine.formats._cells import format_time
from meetpass_engine.formats.importers.source import counted, examples
from meetpass_engine.formats.importers.workings import Pair, Working
from meetpass_engine.formats.network_file import Remarks
from meetpass_engine.railway.network import Network, Section
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import DAY_S, Days

_HEADINGS = {"inferred": "Inferred", "map": "Mapped", "corrected": "Corrected"}
_MOST_NAMED = 10


def both(pair: Pair, verb: str) -> str:
    one, other = (use.working.trip.id for use in pair)
    return f"{one} and {other} {verb} here after {format_time(pair[1].start % DAY_S // 60 * 60)}"


def first_date(days: Days) -> dt.date:
    return min(days.added, default=days.first)


def origin_of(remarks: Remarks, owner: object, key: str) -> str:
    """Where a value came from: inferred, map or corrected. Empty for one that is the source's own."""
    return remarks.get((owner, key), "").partition(":")[0]


def of_size(railway: Railway) -> str:
    network = railway.network
    calls = sum(len(train.calls) for train in railway.trains)
    return (
        f"{counted(len(railway.trains), 'train')} with {counted(calls, 'call')}, over "
        f"{counted(len(network.stations), 'station')} and {counted(len(network.sections), 'section')}"
    )


def of_railway(railway: Railway, remarks: Remarks) -> Iterator[str]:
    network = railway.network
    yield of_size(railway)
    for origin, heading in _HEADINGS.items():
        if sections := [s for s in network.sections if origin_of(remarks, s, "tracks") == origin]:
            yield f"{heading} sections: {', '.join(_widths(sections))}"
        meeting = Counter(
            len(s.tracks) > 1 for s in network.stations if origin_of(remarks, s, "tracks") == origin
        )
        if meeting:
            loops, halts = meeting[True], meeting[False]
            yield f"{heading} stations: {loops:,} where trains can meet, {halts:,} with one track"
    yield from _unusual_widths(network, remarks)
    if added := [s.id for s in network.stations if origin_of(remarks, s, "id") == "inferred"]:
        how_many = counted(len(added), "passing loop")
        yield f"Added {how_many} where trains meet between stations: {examples(added, 3)}"
    if sudden := [f"{train.id} at {station}" for train, station in railway.sudden_reversals()]:
        yield f"The timetable gives no time to change ends to {examples(list(dict.fromkeys(sudden)), 3)}"
    if unplaced := [station.id for station in network.stations if station.lat is None]:
        yield f"No coordinates for {counted(len(unplaced), 'station')}: {examples(unplaced)}"
    if tight := sum("crossing_s" in section.rules for section in network.sections):
        yield f"Shortened crossing_s on {counted(tight, 'section')}, where the timetable needs it"


def _widths(sections: Sequence[Section]) -> Iterator[str]:
    for widths, kind in (((1,), "single"), ((2,), "double"), (range(3, 100), "with more lines")):
        if chosen := [section for section in sections if section.tracks in widths]:
            km = sum(section.length_km or 0 for section in chosen)
            yield f"{len(chosen):,} {kind}" + (f" ({km:,.0f} km)" if km else "")


def _unusual_widths(network: Network, remarks: Remarks) -> Iterator[str]:
    """The trips behind each section that is wider than double."""
    by_cause: dict[str, list[str]] = defaultdict(list)
    for section in network.sections:
        if section.tracks > 2 and origin_of(remarks, section, "tracks") == "inferred":
            cause = remarks[section, "tracks"].partition(": ")[2].rpartition(" here after")[0]
            by_cause[cause].append(f"{section.name} ({section.tracks})")
    causes = sorted(by_cause, key=lambda cause: -len(by_cause[cause]))
    for cause in causes[:_MOST_NAMED]:
        yield f"More than two lines, because {cause}: {examples(by_cause[cause], 3)}"
    if rest := sum(len(by_cause[cause]) for cause in causes[_MOST_NAMED:]):
        yield f"More than two lines on {counted(rest, 'other section')}; network.toml names the trains"


def of_times(workings: Sequence[Working]) -> Iterator[str]:
    stops = [(stop, w.times[2 * i]) for w in workings for i, stop in enumerate(w.trip.stops)]
    if estimated := sum(not stop.timed for stop, _ in stops):
        yield f"Estimated {counted(estimated, 'time')} at stations that trains pass with none published"
    if moved := [stop.arrival_s - time_s for stop, time_s in stops if stop.timed and time_s < stop.arrival_s]:
        yield (
            f"Brought {counted(len(moved), 'arrival')} forward by up to {max(moved)} s, "
            "so that trains meet at stations; no departure is changed"
        )
