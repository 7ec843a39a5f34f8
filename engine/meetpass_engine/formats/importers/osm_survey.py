"""Takes a draft's tracks from a map: where its lines part, how many there are, and where the loops lie."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, count, pairwise

import numpy as np
import shapely

from meetpass_engine.errors import InputError
from meetpass_engine.formats.importers._gtfs_stations import printable
from meetpass_engine.formats.importers._osm_profile import Place, Profile
from meetpass_engine.formats.importers._osm_tracks import (
    XY,
    Anchor,
    Trace,
    Tracks,
    apart_m,
    scale,
    to_degrees,
    to_plane,
)
from meetpass_engine.formats.importers.draft import Draft, Fact
from meetpass_engine.formats.importers.osm_file import CREDIT, OsmMap
from meetpass_engine.formats.importers.source import Link, Site, counted, examples, link

_ON_THE_LINE_M = 2000
"""A station this near a line is on it, whatever else is known."""
_FARTHEST_M = 10_000
_FAR_SHARE = 0.2
"""A station at the end of a line may lie this share of the way to its neighbour from the track."""
_NOTICED_M = 1000
_STATION_M, _MOST_REACH_M = 400, 2500
"""A loop this near a station is the station's own. It is further where the station's place is in doubt."""
_APART_M = 300
"""Two stations that are closer are side by side, and neither is on the way to the other."""
_SHARED_M, _SIDE_BY_SIDE_M = 1500, 30
"""Two ways that keep this close for this long are one line, up to a junction."""
_DETOUR, _DETOUR_M = 3, 10_000
_ROUNDS = 6


def survey(osm: OsmMap, unserved: Sequence[Site], draft: Draft) -> None:
    """Adds what the map shows to the draft. The `unserved` stations that lie on it are taken in too."""
    _Survey(osm, draft).run(unserved)


class _Survey:
    def __init__(self, osm: OsmMap, draft: Draft) -> None:
        self._osm, self._draft, self._tracks = osm, draft, Tracks(osm.ways)
        self._anchors: dict[str, Anchor] = {}
        self._off_m: dict[str, float] = defaultdict(float)
        self._traces: dict[Link, Trace | None] = {}
        self._named: dict[str, list[XY]] = defaultdict(list)
        self._places = [(point, place.id) for place in osm.places if (point := _point(place))]
        for place in osm.places:
            for name in place.aliases:
                self._named[_plain(name)] += filter(None, [_point(place)])

    def run(self, unserved: Sequence[Site]) -> None:
        draft = self._draft
        for name in list(draft.graph.km):
            shortest_m = 1000 * min(draft.graph.km[name].values())
            self._place(draft.sites[name], min(_FARTHEST_M, max(_ON_THE_LINE_M, _FAR_SHARE * shortest_m)))
        self._place_by_trains()
        if not any(map(self._trace, draft.graph.links())):
            raise InputError(
                f"{self._osm.name}: none of its tracks joins two stations of the timetable; "
                + (
                    "is it the map of another area?"
                    if any(map(_point, draft.sites.values()))
                    else "they need coordinates"
                )
            )
        self._take_in(unserved)
        for _ in range(_ROUNDS):
            if not (self._pass_stations() or self._add_junctions()):
                break
        self._tell_of_gaps()
        self._measure()
        draft.notes.append(CREDIT)

    def _place(self, site: Site, within_m: float) -> None:
        """Anchors a station on the running line nearest to it, or to the map's station of that name."""
        given = _point(site)
        namesakes = [
            point for name in (site.id, site.name) if name for point in self._named.get(_plain(name), ())
        ]
        near = [point for point in namesakes if not given or apart_m(point, given) <= _FARTHEST_M]
        point = min(near, key=lambda point: apart_m(point, given or point), default=given)
        if point and (on_line := self._tracks.nearest(point)) and apart_m(point, on_line) <= within_m:
            self._anchor(site, on_line, apart_m(point, on_line))

    def _anchor(self, site: Site, point: XY, doubt_m: float = 0) -> None:
        self._anchors[site.id], self._off_m[site.id] = self._tracks.anchor(point), doubt_m
        given = _point(site)
        if site.id not in self._draft.known.added and (not given or apart_m(given, point) > _NOTICED_M):
            why = (
                f"the source has it {apart_m(given, point) / 1000:.1f} km from here"
                if given
                else "by its place on the line"
            )
            self._draft.known.moved[site.id] = Fact(None, "map", why)
            lat, lon = to_degrees(*point)
            site = site._replace(lat=lat, lon=lon)
        self._draft.sites[site.id] = site

    def _place_by_trains(self) -> None:
        """Anchors the rest between their neighbours on some train's way, by its running times."""
        draft = self._draft
        for trip in draft.trips:
            placed = [at for at, stop in enumerate(trip.stops) if stop.station in self._anchors]
            for first, last in pairwise(placed):
                stops = trip.stops[first : last + 1]
                names = [stop.station for stop in stops]
                if len(set(names)) < max(3, len(names)) or not (
                    trace := self._trace(link(names[0], names[-1]))
                ):
                    continue
                by_time = all(stop.timed for stop in stops) and stops[-1].arrival_s > stops[0].departure_s
                for at, stop in enumerate(stops[1:-1], 1):
                    share = draft.graph.length_km(names[: at + 1]) / draft.graph.length_km(names)
                    if by_time:
                        share = (stop.arrival_s - stops[0].departure_s) / (
                            stops[-1].arrival_s - stops[0].departure_s
                        )
                    point = trace.point_at(trace.length_m * (share if names[0] < names[-1] else 1 - share))
                    given = _point(draft.sites[stop.station])
                    if not given or apart_m(given, trace.point_at(trace.along_m(given))) <= _FARTHEST_M:
                        self._anchor(draft.sites[stop.station], point, _MOST_REACH_M)

    def _take_in(self, unserved: Sequence[Site]) -> None:
        """Joins each to the station that is nearest by rail. Where that is along a section, it is passed."""
        draft, waiting, joined = self._draft, {}, []
        for site in unserved:
            point = _point(site)
            on_line = point and self._tracks.nearest(point)
            if point and on_line and apart_m(point, on_line) <= _ON_THE_LINE_M:
                waiting[site] = on_line, apart_m(point, on_line)
        gaps_m = {site: min(self._gaps_m(point)) for site, (point, _) in waiting.items()}
        for site in sorted(waiting, key=gaps_m.__getitem__):
            point, off_m = waiting[site]
            nearest = sorted(zip(self._gaps_m(point), self._anchors, strict=True))[:3]
            anchor = self._tracks.anchor(point)
            ways = [
                (trace.length_m, name)
                for gap_m, name in (nearest if nearest[0][0] > _ON_THE_LINE_M else ())
                if (trace := self._tracks.trace(anchor, self._anchors[name], _DETOUR * gap_m + _DETOUR_M))
            ]
            if ways:
                site = site._replace(id=draft.free_name(site.id))
                self._anchor(site, point, off_m)
                draft.graph.join(site.id, min(ways)[1], min(ways)[0] / 1000)
                joined.append(site.id)
        if joined:
            draft.notes.append(
                f"Took in {counted(len(joined), 'station')} at which no train calls: {examples(joined)}"
            )

    def _gaps_m(self, point: XY) -> list[float]:
        return [apart_m(point, anchor.point) for anchor in self._anchors.values()]

    def _trace(self, section: Link) -> Trace | None:
        """From the section's first station to its second."""
        if not all(name in self._anchors for name in section):
            return None
        if section not in self._traces:
            start, goal = (self._anchors[name] for name in section)
            self._traces[section] = self._tracks.trace(
                start, goal, _DETOUR * apart_m(start.point, goal.point) + _DETOUR_M
            )
        return self._traces[section]

    def _pass_stations(self) -> bool:
        """Replaces each section that runs through other stations by the sections between them."""
        draft, ways = self._draft, {}
        on_segment: dict[int, list[str]] = defaultdict(list)
        for name, anchor in self._anchors.items():
            for segment in anchor.segments:
                on_segment[segment].append(name)
        # A station at which trains call next is not on the way, however its coordinates make it seem.
        beside: dict[Link, set[str]] = defaultdict(set)
        for calls in {tuple(stop.station for stop in trip.stops if stop.timed) for trip in draft.trips}:
            for at, hop in enumerate(pairwise(calls)):
                beside[link(*hop)].update(calls[max(0, at - 1) : at + 3])
        for section in draft.graph.links():
            if trace := self._trace(section):
                ends = (segment for name in section for segment in self._anchors[name].segments)
                near = {name for segment in (*trace.segments, *ends) for name in on_segment.get(segment, ())}
                passed, reached_m = [], 0.0
                for along_m, name in sorted(
                    (trace.along_m(self._anchors[n].point), n) for n in near - beside[section]
                ):
                    is_on = apart_m(trace.point_at(along_m), self._anchors[name].point) <= _APART_M
                    if is_on and reached_m + _APART_M <= along_m <= trace.length_m - _APART_M:
                        passed.append(name)
                        reached_m = along_m
                if passed:
                    ways[section] = (section[0], *passed, section[1])
        ready = {s: way for s, way in ways.items() if not any(link(*step) in ways for step in pairwise(way))}
        for one, other in (step for way in ready.values() for step in pairwise(way)):
            draft.graph.join(one, other, apart_m(self._anchors[one].point, self._anchors[other].point) / 1000)
        draft.reroute(ready)
        return bool(ready)

    def _add_junctions(self) -> bool:
        """Puts a station where two sections part that leave a station together."""
        draft, added = self._draft, False
        for branch, point in list(self._partings()):
            if min(self._gaps_m(point)) > 2 * _APART_M:
                names = (f"{branch[:150]} junction" + f" {number}" * (number > 1) for number in count(1))
                name = draft.free_name(self._name_at(point) or next(n for n in names if n not in draft.sites))
                draft.known.added[name] = Fact("junction", "map", "lines part here")
                self._anchor(Site(name, "", *to_degrees(*point)), point)
                added = True
        return added

    def _partings(self) -> Iterator[tuple[str, XY]]:
        """Each with the next station on the lesser of the two lines."""
        for station, neighbours in self._draft.graph.km.items():
            traces = {name: trace for name in neighbours if (trace := self._trace(link(station, name)))}
            for (name, one), (other_name, other) in combinations(traces.items(), 2):
                along_m = np.arange(0, min(one.length_m, other.length_m), 50.0)
                points = one.at(along_m if station < name else one.length_m - along_m)
                is_near = shapely.dwithin(
                    other.shape, shapely.points(points), _SIDE_BY_SIDE_M / scale(points[:, 1])
                )
                # The two may take different tracks through a yard, and come together again.
                last = 0
                for at in np.flatnonzero(is_near).tolist():
                    last = at if along_m[at] - along_m[last] <= _SHARED_M else last
                if len(points) and along_m[last] >= _SHARED_M:
                    branch = min(name, other_name, key=lambda end: len(self._draft.graph.km[end]))
                    yield branch, (float(points[last, 0]), float(points[last, 1]))

    def _name_at(self, point: XY) -> str:
        gap_m, name = min(((apart_m(point, at), name) for at, name in self._places), default=(0, ""))
        return re.sub(" ?[/+#] ?", "-", printable(name)) if gap_m <= _NOTICED_M else ""

    def _tell_of_gaps(self) -> None:
        draft = self._draft
        if moved := [name for name, fact in draft.known.moved.items() if fact.origin == "map"]:
            draft.notes.append(f"Moved {counted(len(moved), 'station')} onto the track: {examples(moved)}")
        if lacking := ["-".join(section) for section in draft.graph.links() if not self._trace(section)]:
            draft.notes.append(
                f"The map has no track for {counted(len(lacking), 'section')}: {examples(lacking, 3)}"
            )

    def _measure(self) -> None:
        draft, known = self._draft, self._draft.known
        profiles, places = {}, {}
        for section in draft.graph.links():
            if (trace := self._trace(section)) and trace.length_m:
                start_m, end_m = (min(_STATION_M + self._off_m[name], _MOST_REACH_M) for name in section)
                profiles[section] = profile = Profile(self._tracks, trace, (start_m, end_m))
                draft.graph.join(*section, trace.length_m / 1000)
                known.length_km[section] = Fact(trace.length_m / 1000, "map", "along the track")
                for name, end in zip(section, (0, -1), strict=True):
                    tracks = profile.station_tracks(end)
                    if name not in known.tracks or len(tracks) > len(known.tracks[name].value):
                        known.tracks[name] = Fact(tracks, "map", f"{counted(len(tracks), 'track')} here")
                places[section] = list(self._sites(section, trace, profile.places))
        draft.divide({section: added for section, added in places.items() if added})
        for section, profile in profiles.items():
            way = (section[0], *(site.id for site, _ in places[section]), section[1])
            for step, (lines, speed_kmh) in zip(pairwise(way), profile.stretches(), strict=True):
                known.lines[link(*step)] = Fact(lines, "map", f"{counted(lines, 'line')} all the way")
                if speed_kmh:
                    known.speed_kmh[link(*step)] = Fact(speed_kmh, "map", "the mean of its limits")

    def _sites(self, section: Link, trace: Trace, places: Sequence[Place]) -> Iterator[tuple[Site, float]]:
        draft, known = self._draft, self._draft.known
        for place in places:
            point = trace.point_at(place.along_m)
            alike = [other for other in places if other.kind == place.kind]
            number = f" {alike.index(place) + 1}" if len(alike) > 1 else ""
            name = draft.free_name(
                self._name_at(point) or f"{section[0][:80]}-{section[1][:80]} {place.kind}{number}"
            )
            draft.sites[name] = site = Site(name, "", *to_degrees(*point))
            what = (
                "the double line ends here"
                if place.kind == "points"
                else f"{place.kind} where no train calls"
            )
            known.added[name] = Fact(place.kind, "map", what)
            known.tracks[name] = Fact(place.tracks, "map", f"{counted(len(place.tracks), 'track')} here")
            yield site, place.along_m / trace.length_m


def _point(site: Site) -> XY | None:
    return (
        None if site.lat is None or site.lon is None or abs(site.lat) > 89 else to_plane(site.lat, site.lon)
    )


def _plain(name: str) -> str:
    """A name with no accents, case or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name.casefold())))
