"""The railway on which a published timetable works: what is known, and the least that is needed besides."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

from meetpass_engine.errors import InputError
from meetpass_engine.formats._tables import MAX_ROWS
from meetpass_engine.formats.importers import summary
from meetpass_engine.formats.importers.building import Builder, trains_of
from meetpass_engine.formats.importers.calendars import DayBits
from meetpass_engine.formats.importers.corridor import within_corridor
from meetpass_engine.formats.importers.draft import Draft, Fact
from meetpass_engine.formats.importers.lines import Layout
from meetpass_engine.formats.importers.loops import double_lines, likely_loops
from meetpass_engine.formats.importers.names import train_ids
from meetpass_engine.formats.importers.odd_trips import odd_trips
from meetpass_engine.formats.importers.passing_times import timed
from meetpass_engine.formats.importers.portions import coupled
from meetpass_engine.formats.importers.routes import routed
from meetpass_engine.formats.importers.source import Source, Stop, Tie, Trip, counted, examples
from meetpass_engine.formats.importers.ties import transfer_ties
from meetpass_engine.formats.importers.workings import Working
from meetpass_engine.formats.network_file import Remarks
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import Call, Train

Knowledge = Callable[[Draft], None]
"""Adds what a map or a user knows to a draft."""
Progress = Callable[[str], None]
"""Is told each step as it begins."""


@dataclass(frozen=True)
class Imported:
    railway: Railway
    remarks: Remarks
    """Says where each value came from, for `network_text`."""
    summary: Sequence[str]


def infer_railway(
    source: Source,
    between: tuple[str, str] | None = None,
    *,
    knowledge: Sequence[Knowledge] = (),
    previous: Sequence[Train] = (),
    progress: Progress = lambda step: None,
) -> Imported:
    """The railway of a source, or the corridor between two of its stations.

    The trips of the `previous` timetable keep their ids.
    """
    fitting = Fitting(source, between, knowledge, previous, progress)
    progress("Finding lines and loops")
    fitting.leave_out_displaced()
    fitting.leave_out_odd_trips()
    fitting.add_lines_and_loops()
    progress("Finding station tracks")
    built = Builder(source, fitting.draft, fitting.layout, fitting.ties)
    railway = Railway(built.network, trains_of(fitting.layout.workings, built.platforms))
    told = [
        *summary.of_railway(railway, built.remarks),
        *summary.of_times(fitting.layout.workings),
        *built.notes,
    ]
    return Imported(railway, built.remarks, [*told, *fitting.draft.notes, *source.notes])


class Fitting:
    """A source's trains laid out on their railway, with times moved so that they fit it."""

    def __init__(
        self,
        source: Source,
        between: tuple[str, str] | None,
        knowledge: Sequence[Knowledge],
        previous: Sequence[Train],
        progress: Progress,
        *,
        keep_times: bool = False,
    ) -> None:
        """With `keep_times`, a trip that has not changed starts from its times in the previous timetable."""
        self._before: dict[str, list[Train]] = defaultdict(list)
        for train in previous if keep_times else ():
            self._before[train.id].append(train)
        self._source = source
        self._bits = DayBits(trip.days for trip in source.trips)
        self.ties: list[Tie] = []
        progress("Routing the trains")
        self.draft = draft = routed(source)
        for apply in knowledge:
            apply(draft)
        if not source.lists_passes:
            progress("Finding copies and portions")
            self._make_trains(previous)
        draft.trips = timed(draft, source.tolerance)
        if between:
            draft.trips = within_corridor(draft.trips, draft.graph, draft.sites, between)
        if sum(len(trip.stops) for trip in draft.trips) >= MAX_ROWS:
            raise InputError(
                f"the timetable has over {MAX_ROWS:,} calls; choose a part with --route or --between"
            )
        self.layout = Layout(self._workings(draft.trips), draft.known)
        for section in draft.graph.links():
            if section not in self.layout.uses and (between or section not in draft.known.lines):
                draft.graph.part(*section)

    def _workings(self, trips: Sequence[Trip], made: Sequence[Working] = ()) -> list[Working]:
        of_trip = {working.trip: working for working in made}
        return [
            of_trip.get(trip) or Working(trip, self._bits.of(trip.days), self._times_before(trip))
            for trip in trips
        ]

    def _times_before(self, trip: Trip) -> list[int]:
        for train in sorted(self._before.get(trip.id, ()), key=lambda train: train.days != trip.days):
            times = [_given_times(call) for call in train.calls]
            if len(times) == len(trip.stops) and all(
                call.station == stop.station and own and (not stop.timed or _is_as_published(stop, *own))
                for stop, call, own in zip(trip.stops, train.calls, times, strict=True)
            ):
                return [time_s for own in times for time_s in own]
        return []

    def _lay_out_again(self, draft: Draft) -> None:
        self.draft = draft
        self.layout = Layout(self._workings(draft.trips, self.layout.workings), draft.known, self.layout)

    def _make_trains(self, previous: Sequence[Train]) -> None:
        portions = coupled(self.draft.trips, self._bits)
        ids = train_ids(portions.trips, portions.parts, self._bits, previous)
        named = {trip: replace(trip, id=ids[trip]) for trip in portions.trips}
        self.draft.trips = list(named.values())
        ties = (*portions.ties, *transfer_ties(self._source.transfers, portions.carriers))
        self.ties = [tie._replace(giver=named[tie.giver], taker=named[tie.taker]) for tie in ties]
        if copies := {copy: f"{copy.trip_id} (as {ids[train]})" for copy, train in portions.copies}:
            self.draft.notes.append(
                f"Left out {counted(len(copies), 'trip')} on days when another runs at the same times, "
                f"as a copy or a coupled portion does: {examples(list(copies.values()), 3)}"
            )

    def leave_out_displaced(self) -> None:
        """Drops the cancelled trains that alone would need more lines."""
        draft, displaced = self.draft, list[Trip]()
        running = [trip for trip in draft.trips if not trip.cancelled]
        if 0 < len(running) < len(draft.trips):
            needed = Layout(self._workings(running), draft.known)
            while extra := {
                use.working.trip: None
                for section in needed.uses
                if (line := self.layout.line(section)).side_by_side
                and line.tracks > max(needed.line(section).tracks, draft.known.lines.get(section, (1,))[0])
                for use in line.side_by_side
                if use.working.trip.cancelled
            }:
                displaced += extra
                draft.trips = [trip for trip in draft.trips if trip not in extra]
                self._lay_out_again(draft)
        if displaced:
            names = examples([trip.id for trip in displaced])
            draft.notes.append(
                f"Left out {counted(len(displaced), 'cancelled train')} whose path another has: {names}"
            )

    def leave_out_odd_trips(self) -> None:
        """Drops a trip on the few days on which it alone would need more lines."""
        draft = self.draft
        if self._source.lists_passes or not (odd := odd_trips(self.layout)):
            return
        kept, told = [], []
        for trip in draft.trips:
            if trip not in odd:
                kept.append(trip)
                continue
            days, other = odd[trip]
            told.append(
                f"{trip.id} (with {other.id}, on {summary.first_date(self._bits.days(days, trip.days))})"
            )
            if left := self._bits.of(trip.days) & ~days:
                kept.append(replace(trip, days=self._bits.days(left, trip.days)))
        draft.trips = kept
        self._lay_out_again(draft)
        draft.notes.append(
            f"Left out {counted(len(told), 'odd trip')} on the few days when a clash would need more lines "
            f"all year: {examples(told)}"
        )

    def add_lines_and_loops(self) -> None:
        """Tries loops on every section that may have them, and keeps those that leave it single."""
        plain, layout = self.draft, self.layout
        double = set() if self._source.lists_passes else double_lines(layout, plain)
        loops = likely_loops(layout, plain, double)
        if self._source.lists_passes:
            loops = {section: on for section, on in loops.items() if section in plain.known.loop_somewhere}
        for section in double:
            meets = layout.meets.get(section)
            evidence = (
                summary.both(meets[0], "meet") if meets else "trains pass between stations on both sides"
            )
            plain.known.lines[section] = Fact(2, "inferred", evidence)
        while loops or (double and self.layout is layout):
            draft = Draft(
                plain.trips, plain.graph.copy(), dict(plain.sites), deepcopy(plain.known), plain.notes
            )
            draft.divide({s: [(loop.site, loop.share) for loop in on] for s, on in loops.items()})
            for section, on in loops.items():
                for loop in on:
                    evidence = summary.both(loop.pair, "pass each other") if loop.pair else ""
                    fact = Fact(None, "inferred", f"not in the timetable, but {evidence}")
                    said = plain.known.loop_somewhere.get(section, fact) if loop is on[0] else fact
                    draft.known.added[loop.site.id] = Fact("loop", said.origin, said.evidence)
            # A trip whose loops are as in the last try is taken as it was then.
            tries = zip(draft.trips, self.draft.trips, strict=True)
            draft.trips = [before if _same_way(trip, before) else trip for trip, before in tries]
            draft.trips = timed(draft, self._source.tolerance, done={*plain.trips, *self.draft.trips})
            self._lay_out_again(draft)
            wide = {
                station for section in (*self.layout.meets, *self.layout.overtakes) for station in section
            }
            useful = {
                section: on
                for section, on in loops.items()
                if section in plain.known.loop_somewhere or wide.isdisjoint(loop.site.id for loop in on)
            }
            if len(useful) == len(loops):
                break
            if not (loops := useful):
                self._lay_out_again(plain)


def _same_way(trip: Trip, other: Trip) -> bool:
    return trip is other or [stop.station for stop in trip.stops] == [stop.station for stop in other.stops]


def _given_times(call: Call) -> tuple[int, ...]:
    """The arrival and the departure, or nothing if it has neither."""
    given = [time_s for time_s in (call.arrival_s, call.departure_s) if time_s is not None]
    return (given[0], given[-1]) if given else ()


def _is_as_published(stop: Stop, arrival_s: int, departure_s: int) -> bool:
    # A last arrival that was brought forward stands for the departure too.
    is_end = arrival_s == departure_s and stop.arrival_s == stop.departure_s
    return 0 <= stop.arrival_s - arrival_s <= stop.early_s and (departure_s == stop.departure_s or is_end)
