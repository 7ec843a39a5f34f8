"""Finds the run that a report is about, and the call that each of its stops is."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

from meetpass.feeds.reports import StopReport, TripReport
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, Run, RunCall, RunKey, Train, day_start, local

_SAME_RUN_S = DAY_S // 2
"""Further than this from a run, a time is that of another day's."""
_SAME_TIMETABLE_S = 300
"""How nearly the planned times must agree, where the name alone does not prove that it is the same train."""


class Names:
    """A railway's trains and stations, by the ids that feeds use for them."""

    def __init__(self, railway: Railway) -> None:
        self._network: Network = railway.network
        self.by_trip: dict[str, list[Train]] = defaultdict(list)
        self.by_route: dict[str, list[Train]] = defaultdict(list)
        self._by_stop: dict[str, str] = {}
        tracks: dict[str, set[str]] = defaultdict(set)
        self.tracks: dict[str, str] = {}
        """The track of each stop that is one platform."""
        self.stops: dict[tuple[str, str | None], str] = {}
        """A stop for each station and track, and with no track, for each station."""
        self.entrances: set[str] = set()
        """The stations at which a trip that began elsewhere enters the network."""
        for train in railway.trains:
            if enters_late(train):
                self.entrances.add(railway.network.station(train.calls[0].station).id)
            if train.trip_id:
                self.by_trip[train.trip_id].append(train)
            if train.route_id:
                self.by_route[train.route_id].append(train)
            for call in train.calls:
                if call.stop_id:
                    station = self._by_stop[call.stop_id] = railway.network.station(call.station).id
                    self.stops.setdefault((station, None), call.stop_id)
                    if call.track is not None and call.stop_id != station:
                        tracks[call.stop_id].add(call.track)
        for stop, (track, *others) in tracks.items():
            if not others:
                self.tracks[stop] = track
                self.stops.setdefault((self._by_stop[stop], track), stop)

    def is_stop(self, stop: str | None) -> bool:
        """Whether the timetable's source has this stop."""
        return stop in self._by_stop

    def station(self, stop: str | None) -> str | None:
        if stop is None:
            return None
        if stop in self._by_stop:
            return self._by_stop[stop]
        station = self._network.find_station(stop)
        return station.id if station else self._platforms.get(stop, (None,))[0]

    def track(self, stop: str | None) -> str | None:
        return self.tracks.get(stop or "") or self._platforms.get(stop or "", (None, None))[1]

    @cached_property
    def _platforms(self) -> dict[str, tuple[str, str]]:
        places = ((station.id, track.id) for station in self._network.stations for track in station.tracks)
        return {platform_id(*place): place for place in places}


def enters_late(train: Train) -> bool:
    """Whether the train's trip began before its first call. An older import tells only by its numbering."""
    first = train.calls[0]
    if not train.trip_id:
        return False
    if train.start_s is None:
        return (first.sequence or 0) > 1
    return first.stop_id is None or train.start_s != first.departure_s


def platform_id(station: str, track: str) -> str:
    """The stop id of a track, where the timetable has none."""
    return f"{station}:{track}"


def trip_start(run: Run, railway: Railway) -> int:
    """When the run's trip leaves its first stop, which may lie outside the network."""
    start_s = run.train.start_s
    return run.start if start_s is None else day_start(run.key.date, railway.network.timezone) + start_s


@lru_cache(2)
def names_in(railway: Railway) -> Names:
    return Names(railway)


def find_run(situation: Situation, report: TripReport, time: int) -> Run | None:
    names = names_in(situation.railway)
    if not report.trip:
        return _by_route(situation, report, time)
    trains = _starting_at(names.by_trip.get(report.trip, []), report.start_s)
    ids = sorted({train.id for train in trains}) or [report.trip]
    if run := _best_run(situation, report, ids, time, _SAME_RUN_S):
        return run
    if report.numbers and any(stop.planned and names.station(stop.stop) for stop in report.stops):
        return _best_run(situation, report, report.numbers, time, _SAME_TIMETABLE_S)
    return None


def _by_route(situation: Situation, report: TripReport, time: int) -> Run | None:
    """A trip may be named by its route and start, if only one fits."""
    if report.route is None or report.start_s is None:
        return None
    on_route = names_in(situation.railway).by_route.get(report.route, [])
    ids = {train.id for train in on_route if not _start_gap_s(train, report.start_s)}
    runs = [run for train in ids if (run := _best_run(situation, report, [train], time, _SAME_RUN_S))]
    return runs[0] if len(runs) == 1 else None


def _starting_at(trains: list[Train], start_s: int | None) -> list[Train]:
    """The trains of a trip that runs at a frequency differ only in their starts."""
    if start_s is None or len(trains) < 2:
        return trains
    least_s = min(_start_gap_s(train, start_s) for train in trains)
    return [train for train in trains if _start_gap_s(train, start_s) == least_s]


def _start_gap_s(train: Train, start_s: int) -> int:
    gap_s = (trip_start_s(train) - start_s) % DAY_S
    return min(gap_s, DAY_S - gap_s)


def trip_start_s(train: Train) -> int:
    """The same as `trip_start`, as a time of the service day."""
    first = train.calls[0]
    return next(time for time in (train.start_s, first.departure_s, first.arrival_s, 0) if time is not None)


def _best_run(
    situation: Situation, report: TripReport, ids: Iterable[str], time: int, within_s: int
) -> Run | None:
    """Planned times decide where there are any, since feeds differ on what a date means after midnight."""
    railway = situation.railway
    names = names_in(railway)
    timed = [
        (station, planned)
        for stop in report.stops
        if (planned := stop.planned) and (station := names.station(stop.stop))
    ]
    if timed:
        runs = _runs_near(situation, ids, timed[0][1])
        return _nearest(((_planned_gap_s(run, timed), run) for run in runs), within_s)
    if report.date is None:
        return _nearest(((_away_s(run, time), run) for run in _runs_near(situation, ids, time)), within_s)
    if report.start_s is not None:
        start = day_start(report.date, railway.network.timezone) + report.start_s
        gaps = ((abs(trip_start(run, railway) - start), run) for run in _runs_near(situation, ids, start))
        if run := _nearest(gaps, within_s):
            return run
    runs = [run for train in ids if (run := situation.run(RunKey(train, report.date)))]
    runs = runs or [run for train in ids if (run := railway.run_starting_on(train, report.date))]
    return min(runs, key=lambda run: _away_s(run, time), default=None)


def _runs_near(situation: Situation, ids: Iterable[str], instant: int) -> list[Run]:
    zone = situation.railway.network.timezone
    today = local(instant, zone).date()
    dates = (today - dt.timedelta(1), today)
    keys = {RunKey(train, date) for train in ids for date in dates}
    for train in ids:
        keys.update(run.key for run in situation.railway.runs_near(train, instant))
        keys.add(RunKey(train, local(instant + _SAME_RUN_S, zone).date()))
    return [run for key in sorted(keys) if (run := situation.run(key))]


def _nearest(gaps: Iterable[tuple[int, Run]], within_s: int) -> Run | None:
    return min((pair for pair in gaps if pair[0] <= within_s), key=lambda pair: pair[0], default=(0, None))[1]


def _away_s(run: Run, instant: int) -> int:
    return max(run.start - instant, instant - run.end, 0)


def _planned_gap_s(run: Run, timed: list[tuple[str, int]]) -> int:
    index = _index(run)
    gaps = (
        abs(run.calls[call].first - planned)
        for station, planned in timed
        for call in index.visits.get(station, ())
    )
    return min(gaps, default=_SAME_TIMETABLE_S + 1 + _away_s(run, timed[0][1]))


@dataclass(frozen=True)
class _RunIndex:
    visits: dict[str, list[int]]
    by_sequence: dict[int, int]


@lru_cache(4096)
def _index(run: Run) -> _RunIndex:
    index = _RunIndex({}, {})
    for number, call in enumerate(run.calls):
        index.visits.setdefault(call.station, []).append(number)
        if call.sequence is not None:
            index.by_sequence[call.sequence] = number
    return index


def is_known_to_feeds(call: RunCall) -> bool:
    """A station that is only passed may have been filled in, so a feed's silence about it means nothing."""
    return call.stop != "pass" or call.stop_id is not None


def match_calls(names: Names, run: Run, stops: Iterable[StopReport], time: int) -> list[int | None]:
    """For each stop, its call. None for a stop outside the run, or one that another stop fits better."""
    calls: list[int | None] = []
    holders: dict[int, tuple[int, int]] = {}
    previous = -1
    for position, stop in enumerate(stops):
        call = _call_of(names, run, stop, previous, time)
        calls.append(call)
        if call is None:
            continue
        # A train may pass a station twice, and only once within the part of its route that is planned here.
        gap_s = 0 if stop.planned is None else _call_gap_s(run, call, stop.planned)
        if call in holders and holders[call][0] < gap_s:
            calls[position] = None
            continue
        if call in holders and holders[call][0] > gap_s:
            calls[holders[call][1]] = None
        holders[call] = gap_s, position
        previous = call
    return calls


def _call_of(names: Names, run: Run, stop: StopReport, previous: int, time: int) -> int | None:
    index, station = _index(run), names.station(stop.stop)
    if stop.sequence is not None and stop.sequence in index.by_sequence:
        call = index.by_sequence[stop.sequence]
        if station in (None, run.calls[call].station):
            return call
    visits = index.visits.get(station or "", [])
    if len(visits) < 2:
        return visits[0] if visits else None
    if stop.planned is not None:
        return min(visits, key=lambda call: _call_gap_s(run, call, stop.planned or 0))
    if previous >= 0:
        return next((call for call in visits if call >= previous), visits[-1])
    # Only a delay or a prediction is left to go by. Trains are more often late than early.
    timing = next(iter(stop.timings), None)
    when = timing and (timing.actual or timing.expected)
    if when:
        return min(visits, key=lambda call: _call_gap_s(run, call, when - ((timing and timing.delay_s) or 0)))
    late_s = (timing and timing.delay_s) or 0
    return next((call for call in visits if run.calls[call].last + late_s >= time), visits[-1])


def _call_gap_s(run: Run, call: int, instant: int) -> int:
    return max(run.calls[call].first - instant, instant - run.calls[call].last, 0)
