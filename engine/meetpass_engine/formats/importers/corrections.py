"""What a user knows of the tracks, said in short sentences that every later import applies again."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from meetpass_engine.errors import InputError
from meetpass_engine.formats._cells import checked_name, parse_number, tidy
from meetpass_engine.formats._network_schema import MAX_DISTRICT_LINES, MAX_DISTRICTS, MAX_LINES, MAX_TRACKS
from meetpass_engine.formats.importers.corridor import station_named
from meetpass_engine.formats.importers.draft import Draft, Fact
from meetpass_engine.formats.importers.graph import Way
from meetpass_engine.formats.importers.loops import loop_site
from meetpass_engine.formats.importers.source import Link, link
from meetpass_engine.formats.text import refuse
from meetpass_engine.railway.network import Track

FORMAT = 1
HEADER = f"""\
# What you know of the tracks, one statement a line. Every `meetpass import` into this folder applies them.
#   double from A to B        single from A to B        4 lines from A to B
#   loop at A                 no loop at A              3 tracks at A
#   loop between A and B at 4.2 km named C              no loops from A to B
#   turning at A              no turning at A           district North from A to B
format {FORMAT}
"""

_STRETCH = r"(?:from|between) (?P<ends>.+)"
_FORMS = {
    "lines": r"(?:(?P<word>single|double)(?:[ -](?:track|line))?"
    rf"|(?P<count>\d{{1,3}}) (?:line|track)s?) {_STRETCH}",
    "no_loops": rf"no (?:such )?(?:passing )?loops? {_STRETCH}",
    "no_loop": r"no (?:such )?(?:passing )?loop:? (?:at |as )?(?P<station>.+)",
    "new_loop": r"(?:a )?(?:passing )?loop (?:between|from) (?P<ends>.+?)"
    r"(?:,? at (?P<km>\S+) ?km)?(?:,? (?:named|called) (?P<name>.+))?",
    "tracks": r"(?:(?:a )?(?:passing )?loop|(?P<count>\d{1,3}) tracks?) at (?P<station>.+)",
    "turning": r"(?P<no>no )?turn(?:ing|s)? at (?P<station>.+)",
    "district": rf"district (?P<name>.+?):? {_STRETCH}",
}
_WORDS = {"single": 1, "double": 2}


class Correction(NamedTuple):
    where: str
    """For messages: the file and the line."""
    text: str
    form: str
    parts: Mapping[str, str]


def parse_corrections(text: str, name: str) -> list[Correction]:
    """Raises InputError with every line that is no statement."""
    corrections, problems = [], []
    for number, line in enumerate(text.split("\n"), 1):
        where, said = f"{name}, line {number}" if "\n" in text else name, tidy(re.sub(r"(^|\s)#.*", "", line))
        if version := re.fullmatch(r"format (\d+)", said, re.IGNORECASE):
            if version[1] != str(FORMAT):
                problems.append(f"{where}: this release reads format {FORMAT}, not {version[1]}")
        elif found := next(_readings(said[:1000]), None):
            corrections.append(Correction(where, said, *found))
        elif said:
            problems.append(
                f"{where}: {said[:80]!r} is not understood; write such as 'double from A to B', "
                "'loop at A', 'no loop at A' or 'loop between A and B at 4 km'"
            )
    refuse(problems)
    return corrections


def _readings(said: str) -> Iterator[tuple[str, dict[str, str]]]:
    for form, pattern in _FORMS.items():
        if found := re.fullmatch(pattern, said, re.IGNORECASE):
            yield form, {key: part for key, part in found.groupdict().items() if part}


def correct(corrections: Sequence[Correction], draft: Draft) -> None:
    """A later one overrules an earlier. Raises InputError with all that cannot be applied."""
    problems: list[str] = []
    for correction in corrections:
        corrector = _Corrector(draft, correction)
        apply: Callable[[], None] = getattr(corrector, correction.form)
        try:
            apply()
        except InputError as error:
            problems += error.problems
        except ValueError as error:
            problems.append(f"{correction.where}: {error}")
    refuse(problems)


class _Corrector:
    """Applies one statement. It has a method for each form."""

    def __init__(self, draft: Draft, correction: Correction) -> None:
        self._draft, self._known = draft, draft.known
        self._where, self._text, _, self._parts = correction

    def lines(self) -> None:
        count = _WORDS.get(self._parts.get("word", "").lower()) or self._count(MAX_LINES)
        for step in pairwise(self._way()):
            self._known.lines[link(*step)] = Fact(count, "corrected", self._text)

    def tracks(self) -> None:
        if section := self._under_inferred_loop():
            self._known.loop_somewhere[section] = Fact(None, "corrected", self._text)
            self._known.no_such_loops.discard(self._parts["station"].casefold())
            return
        station = self._station(self._parts["station"])
        mapped = self._known.tracks[station].value if station in self._known.tracks else ()
        self._set_tracks(station, self._count(MAX_TRACKS) if "count" in self._parts else max(2, len(mapped)))

    def no_loop(self) -> None:
        if section := self._under_inferred_loop():
            self._known.no_such_loops.add(_bare(self._parts["station"]).casefold())
            self._known.loop_somewhere.pop(section, None)
        elif not self._removed(station := self._station(self._parts["station"])):
            self._set_tracks(station, 1)

    def no_loops(self) -> None:
        for station in self._way()[1:-1]:
            self._removed(station)
        self._known.no_loops.update(link(*step) for step in pairwise(self._way()))

    def new_loop(self) -> None:
        draft, way = self._draft, self._way()
        if "km" not in self._parts and len(way) > 2:
            raise ValueError(
                f"{way[1]} lies between them; say where the loop is, as in 'at 4 km' from {way[0]}"
            )
        if self._parts.keys().isdisjoint(("km", "name")):
            self._known.loop_somewhere[link(*way)] = Fact(None, "corrected", self._text)
            return
        whole_km = draft.graph.length_km(way)
        km = parse_number(self._parts["km"], 10_000) if "km" in self._parts else whole_km / 2
        for start, end in pairwise(way):
            if 0 < km < (step_km := draft.graph.km[start][end]):
                section = link(start, end)
                share = km / step_km if start == section[0] else 1 - km / step_km
                site = loop_site(draft, section, share)
                if "name" in self._parts:
                    site = site._replace(id=self._new_name(self._parts["name"]))
                draft.divide({section: [(site, share)]})
                self._known.added[site.id] = Fact("loop", "corrected", self._text)
                self._set_tracks(site.id, 2)
                return
            km -= step_km
        raise ValueError(
            f"that is not between two stations on the {whole_km:.1f} km from {way[0]} to {way[-1]}"
        )

    def turning(self) -> None:
        station = self._station(self._parts["station"])
        self._known.turns[station] = Fact("no" not in self._parts, "corrected", self._text)

    def district(self) -> None:
        way = self._way()
        lines = self._known.districts.setdefault(checked_name(_bare(self._parts["name"])), [])
        if (way[0], way[-1]) not in lines:
            lines.append((way[0], way[-1]))
        if len(lines) > MAX_DISTRICT_LINES or len(self._known.districts) > MAX_DISTRICTS:
            raise ValueError(f"the limit is {MAX_DISTRICTS} districts, of {MAX_DISTRICT_LINES} lines each")

    def _new_name(self, said: str) -> str:
        name = checked_name(_bare(said))
        if self._draft.free_name(name) != name or re.search("[/+#]", name):
            raise ValueError(f"{name!r} is the name of a station already, or holds one of / + #")
        return name

    def _count(self, most: int) -> int:
        if not 1 <= (count := int(self._parts["count"])) <= most:
            raise ValueError(f"the number must be from 1 to {most}")
        return count

    def _set_tracks(self, station: str, count: int) -> None:
        mapped = self._known.tracks[station].value[:count] if station in self._known.tracks else ()
        tracks = (*mapped, *(Track(str(number + 1)) for number in range(len(mapped), count)))
        self._known.tracks[station] = Fact(tracks, "corrected", self._text)

    def _removed(self, station: str) -> bool:
        """Takes away a station that is nothing but a loop."""
        added = self._known.added.get(station)
        if is_loop := bool(added and added.value in ("loop", "sidings")):
            self._draft.dissolve(station)
        return is_loop

    def _station(self, name: str) -> str:
        sites = {station: self._draft.sites[station] for station in self._draft.graph.km}
        try:
            return station_named(name, sites, self._where)
        except InputError:
            return station_named(_bare(name), sites, self._where)

    def _under_inferred_loop(self) -> Link | None:
        """The section on which an import would put a loop of this name, if no station has it."""
        name = _bare(self._parts["station"]).casefold()
        found = re.fullmatch(r"(.+) loop(?: \d+)?'*", name)
        if not found or any(station.casefold() == name for station in self._draft.graph.km):
            return None
        sections = self._draft.graph.links()
        return next((s for s in sections if found[1] == f"{s[0][:80]}-{s[1][:80]}".casefold()), None)

    def _way(self) -> Way:
        """A station's own name may hold "to" or "and", so every place to part the two is tried."""
        ends, fault = (
            self._parts["ends"],
            InputError(f"{self._where}: name two stations, as in 'from A to B'"),
        )
        for joint in re.finditer(" (?:to|and) ", ends, re.IGNORECASE):
            try:
                origin, destination = self._station(ends[: joint.start()]), self._station(ends[joint.end() :])
            except InputError as error:
                fault = error
                continue
            if len(way := self._draft.graph.way(origin, destination)) < 2:
                raise ValueError(f"no line leads from {origin!r} to {destination!r}")
            return way
        raise fault


def _bare(name: str) -> str:
    """Without quotes round it, or a full stop after it."""
    return name.removesuffix(".").strip('"\u201c\u201d')
