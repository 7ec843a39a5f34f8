"""A network with its timetable: which trains run when."""

import datetime as dt
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, lru_cache, partial

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.railway.completion import complete_calls, reversals
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.timetable import (
    DAY_S,
    Run,
    RunCall,
    RunKey,
    Train,
    clock_instant,
    day_start,
    local,
)

_CACHED_DAYS = 12


class Railway:
    """Immutable, and validated when built."""

    def __init__(self, network: Network, trains: Iterable[Train]) -> None:
        self.network = network
        self.trains = tuple(trains)
        self._calls: dict[Train, tuple[RunCall, ...]] = {}
        by_id: dict[str, list[Train]] = {}
        problems = []
        for train in self.trains:
            by_id.setdefault(train.id, []).append(train)
            try:
                self._calls[train] = complete_calls(network, train)
            except InputError as error:
                problems.append(f"{train.source + ': ' if train.source else ''}train {train.id}: {error}")
        self.by_id: Mapping[str, list[Train]] = by_id
        if problems := problems or self._rule_problems():
            raise InputError(*problems)
        self._spans_s = {train: (calls[0].first, calls[-1].last) for train, calls in self._calls.items()}
        self.latest_s = max((last_s for _, last_s in self._spans_s.values()), default=0)
        """The latest time of its service day at which any train ends."""
        self._longest_s = max((last_s - first_s for first_s, last_s in self._spans_s.values()), default=0)
        self._day = lru_cache(_CACHED_DAYS)(partial(_Day, self))

    def runs_on(self, date: dt.date) -> list[Run]:
        """The runs of a service day, by start."""
        return self._day(date).runs

    def run(self, key: RunKey) -> Run | None:
        return self._day(key.date).run(key.train)

    def runs_between(self, start: int, end: int) -> Iterator[Run]:
        """The runs that are planned to be under way at some time from `start` to `end`."""
        for date in self._dates(start, end):
            runs = self.runs_on(date)
            first = bisect_left(runs, start - self._longest_s, key=_start)
            yield from (run for run in runs[first : bisect_right(runs, end, key=_start)] if run.end >= start)

    def runs_starting(self, start: int, end: int) -> Iterator[Run]:
        """The runs that are planned to start after `start` and by `end`."""
        for date in self._dates(start, end):
            runs = self.runs_on(date)
            yield from runs[bisect_right(runs, start, key=_start) : bisect_right(runs, end, key=_start)]

    def runs_near(self, train: str, instant: int) -> list[Run]:
        """A train's runs on the service days within about a day of an instant."""
        dates = self._dates(instant - DAY_S, instant + DAY_S)
        return [run for date in dates if (run := self.run(RunKey(train, date)))]

    def run_starting_on(self, train: str, calendar_date: dt.date) -> Run | None:
        """The run that starts on a calendar date. One that starts at 24:05 has the service day before."""
        zone = self.network.timezone
        runs = self.runs_near(train, day_start(calendar_date, zone) + DAY_S // 2)
        return next((run for run in runs if local(run.start, zone).date() == calendar_date), None)

    def starts_between(
        self, start: int, end: int, trains: Iterable[Train]
    ) -> Iterator[tuple[Train, dt.date, int]]:
        """As `runs_between` for some trains, but with only each run's service day and start."""
        zone = self.network.timezone
        days = [(date, day_start(date, zone)) for date in self._dates(start, end)]
        for train in trains:
            first_s, last_s = self._spans_s[train]
            for date, zero in days:
                zero = self._zero(train, date) if train.clock == "station" else zero
                if zero + first_s <= end and zero + last_s >= start and date in train.days:
                    yield train, date, zero + first_s

    def sudden_reversals(self) -> list[tuple[Train, str]]:
        """The trains that turn back at a station with no time to change ends, each with that station."""
        return [
            (train, calls[index].station)
            for train, calls in self._calls.items()
            for index in reversals([call.station for call in calls])
            if calls[index].first == calls[index].last
        ]

    def make_run(self, train: Train, date: dt.date) -> Run:
        """A run of any train. The times of one that is not in the timetable count from `day_start`."""
        zero = self._zero(train, date)
        category = self.network.category(train.category)
        calls = tuple(
            RunCall(
                call.station,
                None if call.arrival is None else zero + call.arrival,
                None if call.departure is None else zero + call.departure,
                *call[3:],
            )
            for call in self._calls.get(train) or complete_calls(self.network, train)
        )
        weight = category.weight if train.weight is None else train.weight
        return Run(
            RunKey(train.id, date), calls, train.category, weight, train.length_m or category.length_m, train
        )

    def _zero(self, train: Train, date: dt.date) -> int:
        """The instant from which a run's times count."""
        if train.clock == "station" and (calls := self._calls.get(train)):
            return clock_instant(date, calls[0].last, self.network.timezone) - calls[0].last
        return day_start(date, self.network.timezone)

    def _dates(self, start: int, end: int) -> list[dt.date]:
        zone = self.network.timezone
        # An hour each way covers the days on which the clocks change.
        first, last = local(start - self.latest_s - 3600, zone).date(), local(end + 3600, zone).date()
        return [first + dt.timedelta(days) for days in range((last - first).days + 1)]

    def _rule_problems(self) -> list[str]:
        network = self.network
        named: dict[str, Iterable[tuple[str, str]]] = {
            "connection": (rule.trains for rule in network.connections),
            "turnaround": (rule.trains for rule in network.turnarounds),
            "join": (rule.trains for rule in network.joins),
            "division": (rule.trains for rule in network.divisions),
            "separation": (rule.trains for rule in network.separations),
        }
        unknown = [
            f"{kind}: unknown train {train!r}{suggestion(train, self.by_id)}"
            for kind, pairs in named.items()
            for pair in pairs
            for train in pair
            if train not in self.by_id
        ]
        return unknown or [*self._connection_problems(), *self._coupling_problems()]

    def _routes(self, train: str) -> list[list[str]]:
        """The stations of each train that has this id."""
        return [[call.station for call in self._calls[variant]] for variant in self.by_id[train]]

    def _connection_problems(self) -> Iterator[str]:
        for rule in self.network.connections:
            for train, visit in ((rule.feeder, rule.feeder_visit), (rule.train, rule.train_visit)):
                visits = max(route.count(rule.station) for route in self._routes(train))
                if not visits:
                    yield f"connection: train {train} does not call at {rule.station}"
                elif visit is not None and not 1 <= visit <= visits:
                    yield f"connection: train {train} has no visit {visit} to {rule.station}, only {visits}"

    def _coupling_problems(self) -> Iterator[str]:
        for join in self.network.joins:
            ends = sorted({route[-1] for route in self._routes(join.portion)})
            if not any(end in route[:-1] for route in self._routes(join.train) for end in ends):
                where = " or ".join(ends)
                yield f"join: portion {join.portion} ends at {where}, which train {join.train} does not leave"
        for division in self.network.divisions:
            starts = sorted({route[0] for route in self._routes(division.portion)})
            if not any(start in route[1:] for route in self._routes(division.train) for start in starts):
                yield (
                    f"division: portion {division.portion} starts at {' or '.join(starts)}, "
                    f"where train {division.train} does not arrive"
                )


class _Day:
    """The runs of a service day, each made when it is first asked for."""

    def __init__(self, railway: Railway, date: dt.date) -> None:
        self._railway, self._date = railway, date
        self._made: dict[str, Run] = {}

    def run(self, name: str) -> Run | None:
        if known := self._made.get(name):
            return known
        for train in self._railway.by_id.get(name, ()):
            if self._date in train.days:
                # Two threads may make it at once, and must end up with the same one.
                return self._made.setdefault(name, self._railway.make_run(train, self._date))
        return None

    @cached_property
    def runs(self) -> list[Run]:
        return sorted(filter(None, map(self.run, self._railway.by_id)), key=lambda run: (run.start, run.key))


def _start(run: Run) -> int:
    return run.start
