"""Builds the network and the trains of a layout, and says where each value came from."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

from meetpass_engine.formats._cells import format_time
from meetpass_engine.formats.importers.draft import Draft
from meetpass_engine.formats.importers.graph import Graph
from meetpass_engine.formats.importers.lines import Layout, Line
from meetpass_engine.formats.importers.platforms import Platforms, platforms, station_stays
from meetpass_engine.formats.importers.source import Link, Site, Source, Tie, counted, examples, link
from meetpass_engine.formats.importers.summary import both
from meetpass_engine.formats.importers.ties import Rule, linking_rules
from meetpass_engine.formats.importers.workings import Working
from meetpass_engine.railway.network import District, Network, Section, Station, Track
from meetpass_engine.railway.rules import Connection, Division, Join, Rules, Turnaround
from meetpass_engine.railway.timetable import DAY_S, Call, Train

_RULES = Rules(min_dwell_s=30, brake_s=32, restart_s=23, reverse_s=180)
"""Those of a passenger train. The two for an unplanned stop are a microscopic simulator's, for an express."""
_WHY: Mapping[type, str] = {
    Turnaround: "one vehicle works both",
    Connection: "a timed transfer in the feed",
    Join: "the two run on as one train",
    Division: "the two come in as one train",
}
_SAYS = {"map": "the map has", "corrected": "you gave"}
_MOST_TOLD = 10


class Links:
    """The rules that tie trains together, and the time for which trains then take station tracks."""

    def __init__(self, ties: Iterable[Tie], workings: Sequence[Working]) -> None:
        rules, broken = linking_rules(ties, workings)
        self.rules: list[Rule] = list(rules)
        self.stays = station_stays(workings, rules)
        self.remarks: dict[tuple[object, str], str] = {
            (rule, "min_s"): f"inferred: {_WHY[type(rule)]}" for rule in rules
        }
        self.notes = [
            f"Found {counted(len(found), kind.__name__.lower())}: "
            + examples([" to ".join(rule.trains) for rule in found], 3)
            for kind in _WHY
            if (found := [rule for rule in rules if isinstance(rule, kind)])
        ]
        if broken:
            self.notes.append(
                f"Did not write {counted(broken, 'rule')} between trains that the timetable breaks"
            )

    def added_to(self, network: Network) -> Network:
        return replace(
            network,
            connections=(*network.connections, *(r for r in self.rules if isinstance(r, Connection))),
            turnarounds=(*network.turnarounds, *(r for r in self.rules if isinstance(r, Turnaround))),
            joins=(*network.joins, *(r for r in self.rules if isinstance(r, Join))),
            divisions=(*network.divisions, *(r for r in self.rules if isinstance(r, Division))),
        )


class Builder:
    """A user's word stands even against the timetable. The map's gives way to it."""

    def __init__(self, source: Source, draft: Draft, layout: Layout, ties: Iterable[Tie]) -> None:
        self._draft, self._known, self._layout = draft, draft.known, layout
        links = Links(ties, layout.workings)
        self.remarks = links.remarks
        self._lacking: dict[str, list[str]] = defaultdict(list)
        order = {name: place for place, name in enumerate(_in_line_order(draft.graph))}
        ends = (sorted(section, key=order.__getitem__) for section in draft.graph.links())
        sections = [self._section(*pair) for pair in sorted(ends, key=lambda pair: order[pair[1]])]
        through: dict[str, list[int]] = defaultdict(list)
        for section in sections:
            through[section.start].append(section.tracks)
            through[section.end].append(section.tracks)
        self.platforms: dict[str, Platforms] = {}
        stations = []
        for name in order:
            known = self._known.tracks.get(name)
            least = max(_lines_through(through[name]), len(known.value) if known else 1)
            is_loop = name in self._known.added and self._known.added[name].value == "loop"
            self.platforms[name] = platforms(links.stays.get(name, ()), max(least, 1 + is_loop))
            stations.append(self._station(draft.sites[name]))
        used = {trip.category for trip in draft.trips}
        categories = {name: category for name, category in sorted(source.categories.items()) if name in used}
        districts = tuple(District(name, tuple(lines)) for name, lines in self._known.districts.items())
        self.network = links.added_to(
            Network(
                source.timezone, tuple(stations), tuple(sections), _RULES, categories, districts=districts
            )
        )
        for key in ("min_dwell_s", "brake_s", "restart_s", "reverse_s"):
            self.remarks[_RULES, key] = "inferred: usual for a passenger train"
        self.notes = [*self._shortfalls(), *links.notes]
        if taken := sum(len(found.unannounced) for found in self.platforms.values()):
            tracks = counted(taken, "track")
            self.notes.append(f"Left {tracks} unannounced, where another train has it at the same time")

    def _shortfalls(self) -> Iterator[str]:
        if places := self._lacking["map"]:
            yield f"The timetable needs more than the map has in {counted(len(places), 'place')}, and got it:"
            yield from (f"  {place}" for place in places[:_MOST_TOLD])
            if rest := len(places[_MOST_TOLD:]):
                yield f"  and {rest:,} more, marked in network.toml"
        if places := self._lacking["corrected"]:
            yield "The timetable needs more than your corrections allow, so it will have conflicts:"
            yield from (f"  {place}" for place in places)

    def _station(self, site: Site) -> Station:
        tracks, remark = self._tracks(site.id)
        name = site.name if site.name != site.id else ""
        turns = self._known.turns.get(site.id)
        station = Station(
            site.id,
            tracks,
            name,
            site.lat,
            site.lon,
            aliases=site.aliases,
            turns=turns.value if turns else None,
        )
        if turns:
            self.remarks[station, "turns"] = turns.remark
        self.remarks[station, "tracks"] = remark
        if added := self._known.added.get(site.id):
            self.remarks[station, "id"] = added.remark
        if moved := self._known.moved.get(site.id):
            self.remarks[station, "lat"] = moved.remark
        return station

    def _tracks(self, station: str) -> tuple[tuple[Track, ...], str]:
        found, known = self.platforms[station], self._known.tracks.get(station)
        reason = _why_so_many(found)
        if not known:
            added = self._known.added.get(station)
            is_promised = added and added.origin == "corrected" and len(found.tracks) == 2
            return tuple(
                map(Track, found.tracks)
            ), added.remark if added and is_promised else f"inferred: {reason}"
        remark = known.remark
        if len(found.tracks) > len(known.value):
            said = f"{_SAYS[known.origin]} {len(known.value)}"
            if known.origin == "map" or len(found.crowd) > len(known.value):
                self._lacking[known.origin].append(
                    f"{station}: {len(found.tracks)} tracks, as {reason}; {said}"
                )
            if known.origin == "map":
                remark = f"inferred: {reason}, but {said}"
            else:
                found = self.platforms[station] = found._replace(tracks=found.tracks[: len(known.value)])
        lengths_m = [track.length_m for track in known.value]
        if found.named and (measured := [f"{length_m:g}" for length_m in lengths_m if length_m]):
            # Which of the map's tracks has which of the timetable's names is not known.
            lengths_m, remark = [], f"{remark}; the loops are {', '.join(measured)} m long"
        return tuple(Track(name, length_m=m) for name, m in zip_longest(found.tracks, lengths_m)), remark

    def _section(self, start: str, end: str) -> Section:
        ends = link(start, end)
        line = self._layout.line(ends)
        tracks, remarks = self._lines(ends, line)
        km = self._draft.sites[start].distance_km(self._draft.sites[end])
        remarks["length_km"] = "inferred: as the crow flies"
        if length := self._known.length_km.get(ends):
            km, remarks["length_km"] = length.value, length.remark
        length_km = None if km is None else min(max(round(km, 2), 0.01), 10_000)
        speed_kmh, remarks["speed_kmh"] = self._speed(ends, length_km)
        rules = {} if line.crossing_s is None or tracks > 1 else {"crossing_s": line.crossing_s}
        section = Section(start, end, tracks, line.blocks, length_km, speed_kmh, rules=rules)
        following = both(line.closest, "follow closely") if line.closest else "no train follows closely"
        remarks["blocks"] = f"inferred: {following}"
        remarks["crossing_s"] = "inferred: the timetable leaves no more"
        self.remarks |= {(section, key): remark for key, remark in remarks.items()}
        return section

    def _lines(self, section: Link, line: Line) -> tuple[int, dict[str, str]]:
        pair, known = line.side_by_side, self._known.lines.get(section)
        reason = both(pair, "meet" if line.tracks == 2 else "run side by side") if pair else "no meets here"
        if known and known.value == line.tracks - line.one_spare:
            return known.value, {"tracks": known.remark}
        if known and known.origin != "inferred" and line.tracks > known.value:
            said = f"{_SAYS[known.origin]} {known.value}"
            self._lacking[known.origin].append(
                f"{'-'.join(section)}: {line.tracks} lines, as {reason}; {said}"
            )
            reason += f", but {said}"
        if known and (known.value >= line.tracks or known.origin == "corrected"):
            return known.value, {"tracks": known.remark}
        return line.tracks, {"tracks": f"inferred: {reason}"}

    def _speed(self, section: Link, length_km: float | None) -> tuple[float | None, str]:
        """The known limit, or the speed of the fastest train if that is higher."""
        limit, uses = self._known.speed_kmh.get(section), self._layout.uses.get(section)
        if not limit or not uses or length_km is None:
            return limit.value if limit else None, limit.remark if limit else ""
        fastest = min(uses, key=lambda use: use.end - use.start)
        run_s = fastest.end - fastest.start
        if round(3600 * length_km / limit.value) <= run_s:
            return limit.value, limit.remark
        speed_kmh = math.ceil(3600 * length_km / max(1, run_s))
        reason = f"{fastest.working.trip.id} runs at {speed_kmh:,} km/h, but the map has {limit.value:g}"
        self._lacking["map"].append(f"{'-'.join(section)}: {reason}")
        return speed_kmh if run_s and speed_kmh <= 1000 else None, f"inferred: {reason}"


def _why_so_many(found: Platforms) -> str:
    reasons = [f"{counted(found.named, 'track')} named in the timetable"] if found.named else []
    if len(found.crowd) > 1:
        names = examples(list(dict.fromkeys(stay.visits[0][0].trip.id for stay in found.crowd)))
        reasons.append(f"{names} are here at {format_time(found.crowd[-1].start % DAY_S)}")
    elif not found.named:
        reasons.append("one for each line" if len(found.tracks) > 1 else "never two trains at once")
    return "; ".join(reasons)


def _lines_through(tracks: Sequence[int]) -> int:
    """Two at the end of a double line, so that its directions do not block each other."""
    widest = sorted(tracks, reverse=True)
    return max(min(widest[0], 2), min(widest[:2]))


def _in_line_order(graph: Graph) -> list[str]:
    """The stations as one comes to them from the end of a line, so that the file is easy to correct."""
    order: dict[str, None] = {}
    stack = sorted(
        (n for n in graph.km if graph.km[n]), key=lambda n: (len(graph.km[n]) != 1, n), reverse=True
    )
    while stack:
        if (name := stack.pop()) not in order:
            order[name] = None
            stack += sorted(graph.km[name])
    return list(order)


def trains_of(workings: Iterable[Working], tracks: Mapping[str, Platforms]) -> list[Train]:
    """In order of start."""
    ordered = sorted(workings, key=lambda working: (working.times[1], working.trip.id))
    return [_train(working, tracks) for working in ordered]


def _train(working: Working, tracks: Mapping[str, Platforms]) -> Train:
    trip, calls = working.trip, []
    for index, stop in enumerate(trip.stops):
        arrival_s, departure_s = working.times[2 * index : 2 * index + 2]
        # A last departure shows that a feed's trip is not over, so that the output does not cancel it whole.
        stands = stop.arrival_s < stop.departure_s or (trip.goes_on and trip.trip_id is not None)
        found = tracks[stop.station]
        announced = stop.track in found.tracks and (working, index) not in found.unannounced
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
        clock=trip.clock,
    )
