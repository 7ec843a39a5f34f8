"""The least infrastructure on which a published timetable works, with the evidence for each part."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from meetpass_engine.errors import InputError
from meetpass_engine.formats._cells import format_time
from meetpass_engine.formats._tables import MAX_ROWS
from meetpass_engine.formats.importers.corridor import within_corridor
from meetpass_engine.formats.importers.lines import Layout, Line, Pair
from meetpass_engine.formats.importers.loops import Loop, likely_loops, with_loops
from meetpass_engine.formats.importers.platforms import Platforms, platforms
from meetpass_engine.formats.importers.routes import Graph, routed
from meetpass_engine.formats.importers.source import Link, Site, Source, Trip, counted, examples, link
from meetpass_engine.formats.importers.turnarounds import turnarounds
from meetpass_engine.formats.importers.workings import Working, day_bits, station_uses
from meetpass_engine.formats.network_file import Remarks
from meetpass_engine.railway.network import Network, Section, Station, Track
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import DAY_S, Call, Days, Train


@dataclass(frozen=True)
class Imported:
    railway: Railway
    remarks: Remarks
    """Marks each inferred value, for `network_text`."""
    summary: Sequence[str]


def infer_railway(source: Source, between: tuple[str, str] | None = None) -> Imported:
    """The railway of a source, or the corridor between two of its stations."""
    trips, graph = routed(source)
    if between:
        trips = within_corridor(trips, graph, source.sites, between)
    if sum(len(trip.stops) for trip in trips) >= MAX_ROWS:
        raise InputError(
            f"the timetable has over {MAX_ROWS:,} calls; choose a part with --route or --between"
        )
    builder = _Builder(source, trips, graph)
    builder.leave_out_displaced()
    if not source.lists_passes:
        builder.add_loops()
    return builder.imported()


class _Builder:
    def __init__(self, source: Source, trips: Sequence[Trip], graph: Graph) -> None:
        self._source, self._graph = source, graph
        self._sites = dict(source.sites)
        self._days: Mapping[Days, int] = day_bits(trips)
        self._loops: dict[str, Loop] = {}
        self._notes = list(source.notes)
        self._remarks: dict[tuple[object, str], str] = {}
        self._lay_out(trips)

    def _lay_out(self, trips: Sequence[Trip]) -> None:
        self._trips = trips
        self._workings = [Working(trip, self._days[trip.days]) for trip in trips]
        self._layout = Layout(self._workings)

    def leave_out_displaced(self) -> None:
        """Drops the cancelled trains that alone would need more lines."""
        displaced: list[Trip] = []
        if any(trip.cancelled for trip in self._trips):
            running = [Working(trip, self._days[trip.days]) for trip in self._trips if not trip.cancelled]
            needed = Layout(running).lines()
            while extra := {
                use.working.trip: None
                for section, line in self._layout.lines().items()
                if section in needed and line.tracks > needed[section].tracks
                for use in line.side_by_side or ()
                if use.working.trip.cancelled
            }:
                displaced += extra
                self._lay_out([trip for trip in self._trips if trip not in extra])
        if displaced:
            names = examples([trip.id for trip in displaced])
            self._notes.append(
                f"Left out {counted(len(displaced), 'cancelled train')} whose path another has: {names}"
            )

    def add_loops(self) -> None:
        """Tries loops on every section that may have them, and keeps those that leave it single."""
        trips, graph = self._trips, self._graph
        loops = likely_loops(self._layout, self._sites)
        while loops:
            divided, self._graph = with_loops(trips, graph, loops, self._source.tolerance)
            self._lay_out(divided)
            doubled = {station for section in self._layout.double for station in section}
            useful = {s: on for s, on in loops.items() if doubled.isdisjoint(loop.site.id for loop in on)}
            if len(useful) == len(loops):
                break
            if not (loops := useful):
                self._graph = graph
                self._lay_out(trips)
        self._loops = {loop.site.id: loop for on in loops.values() for loop in on}
        self._sites |= {name: loop.site for name, loop in self._loops.items()}

    def imported(self) -> Imported:
        lines = self._layout.lines()
        order = {name: place for place, name in enumerate(_in_line_order(self._graph, lines))}
        through: dict[str, list[int]] = defaultdict(list)
        for section, line in lines.items():
            for name in section:
                through[name].append(line.tracks)
        stays = station_uses(self._workings)
        tracks = {name: platforms(stays[name], _lines_through(through[name])) for name in order}
        oriented = {section: sorted(section, key=order.__getitem__) for section in lines}
        sections = sorted(lines, key=lambda section: order[oriented[section][1]])
        used = {trip.category for trip in self._trips}
        turns = tuple(turnarounds(self._workings))
        self._remarks |= {(turn, "min_s"): "inferred: one vehicle works both" for turn in turns}
        network = Network(
            self._source.timezone,
            tuple(self._station(self._sites[name], tracks[name]) for name in order),
            tuple(self._section(oriented[section], lines[section]) for section in sections),
            categories={name: c for name, c in sorted(self._source.categories.items()) if name in used},
            turnarounds=turns,
        )
        workings = sorted(self._workings, key=lambda working: (working.times[1], working.trip.id))
        railway = Railway(network, (_train(working, tracks) for working in workings))
        return Imported(railway, self._remarks, [*_summary(railway), *self._changes(tracks), *self._notes])

    def _station(self, site: Site, found: Platforms) -> Station:
        name = site.name if site.name != site.id else ""
        station = Station(
            site.id, tuple(map(Track, found.tracks)), name, site.lat, site.lon, aliases=site.aliases
        )
        reasons = [f"{counted(found.named, 'track')} named in the timetable"] if found.named else []
        if len(found.crowd) > 1:
            names = examples(list(dict.fromkeys(use.working.trip.id for use in found.crowd)))
            reasons.append(f"{names} are here at {format_time(found.crowd[-1].start % DAY_S)}")
        elif not found.named:
            reasons.append("one for each line" if len(found.tracks) > 1 else "never two trains at once")
        self._remarks[station, "tracks"] = f"inferred: {'; '.join(reasons)}"
        if loop := self._loops.get(site.id):
            self._remarks[station, "id"] = f"inferred: not in the timetable, but {_both(loop.meet, 'meet')}"
        return station

    def _section(self, ends: Sequence[str], line: Line) -> Section:
        km = self._sites[ends[0]].distance_km(self._sites[ends[1]])
        rules = {} if line.crossing_s is None else {"crossing_s": line.crossing_s}
        length_km = None if km is None else min(max(round(km, 2), 0.01), 10_000)
        section = Section(ends[0], ends[1], line.tracks, line.blocks, length_km, rules=rules)
        pair = line.side_by_side
        reasons = {
            "tracks": _both(pair, "meet" if line.tracks == 2 else "run side by side")
            if pair
            else "no meets here",
            "blocks": _both(line.closest, "follow closely") if line.closest else "no train follows closely",
            "length_km": "as the crow flies",
            "crossing_s": "the timetable leaves no more",
        }
        self._remarks |= {(section, key): f"inferred: {reason}" for key, reason in reasons.items()}
        return section

    def _changes(self, tracks: Mapping[str, Platforms]) -> Iterator[str]:
        if self._loops:
            loops = counted(len(self._loops), "passing loop")
            yield f"Added {loops} where trains meet between stations: {examples(list(self._loops), 3)}"
        stops = [(stop, w.times[2 * i]) for w in self._workings for i, stop in enumerate(w.trip.stops)]
        if estimated := sum(not stop.timed for stop, _ in stops):
            yield f"Estimated {counted(estimated, 'time')} at stations that trains pass with none published"
        if moved := [
            stop.arrival_s - time_s for stop, time_s in stops if stop.timed and time_s < stop.arrival_s
        ]:
            yield (
                f"Brought {counted(len(moved), 'arrival')} forward by up to {max(moved)} s, "
                "so that trains meet at stations; no departure is changed"
            )
        if taken := sum(len(found.unannounced) for found in tracks.values()):
            yield f"Left {counted(taken, 'track')} unannounced, where another train has it at the same time"


def _both(pair: Pair, verb: str) -> str:
    one, other = (use.working.trip.id for use in pair)
    return f"{one} and {other} {verb} here after {format_time(pair[1].start % DAY_S // 60 * 60)}"


def _lines_through(tracks: Sequence[int]) -> int:
    """Two at the end of a double line, so that its directions do not block each other."""
    widest = sorted(tracks, reverse=True)
    return max(min(widest[0], 2), min(widest[:2]))


def _in_line_order(graph: Graph, sections: Mapping[Link, Line]) -> list[str]:
    """The stations as one comes to them from the end of a line, so that the file is easy to correct."""
    degree = Counter(name for section in sections for name in section)
    order: dict[str, None] = {}
    stack = sorted(degree, key=lambda name: (degree[name] != 1, name), reverse=True)
    while stack:
        if (name := stack.pop()) not in order:
            order[name] = None
            stack += sorted(onward for onward in graph.km[name] if link(name, onward) in sections)
    return list(order)


def _train(working: Working, tracks: Mapping[str, Platforms]) -> Train:
    trip, calls = working.trip, []
    for index, stop in enumerate(trip.stops):
        arrival_s, departure_s = working.times[2 * index : 2 * index + 2]
        stands = stop.arrival_s < stop.departure_s
        found = tracks[stop.station]
        announced = stop.track in found.tracks and (working, 2 * index) not in found.unannounced
        calls.append(
            Call(
                stop.station,
                arrival_s if index or arrival_s < departure_s else None,
                departure_s if index + 1 < len(trip.stops) or stands else None,
                "operational" if stop.kind == "pass" and arrival_s < departure_s else stop.kind,
                stop.track if announced else None,
                stop_id=stop.stop_id,
                sequence=stop.sequence,
            )
        )
    return Train(
        trip.id,
        tuple(calls),
        trip.category,
        trip.days,
        trip_id=trip.trip_id,
        route_id=trip.route_id,
        start_s=trip.start_s,
    )


def _summary(railway: Railway) -> Iterator[str]:
    network = railway.network
    calls = sum(len(train.calls) for train in railway.trains)
    yield (
        f"{counted(len(railway.trains), 'train')} with {counted(calls, 'call')}, over "
        f"{counted(len(network.stations), 'station')} and {counted(len(network.sections), 'section')}"
    )
    kinds = []
    for widths, kind in (((1,), "single"), ((2,), "double"), (range(3, 100), "with more lines")):
        if chosen := [section for section in network.sections if section.tracks in widths]:
            km = sum(section.length_km or 0 for section in chosen)
            kinds.append(f"{len(chosen):,} {kind}" + (f" ({km:,.0f} km)" if km else ""))
    yield f"Inferred sections: {', '.join(kinds)}"
    meeting = sum(len(station.tracks) > 1 for station in network.stations)
    halts = len(network.stations) - meeting
    yield f"Inferred stations: {meeting:,} where trains can meet, {halts:,} with one track"
    if unplaced := [station.id for station in network.stations if station.lat is None]:
        yield f"No coordinates for {counted(len(unplaced), 'station')}: {examples(unplaced)}"
    if tight := sum("crossing_s" in section.rules for section in network.sections):
        yield f"Shortened crossing_s on {counted(tight, 'section')}, where the timetable needs it"
