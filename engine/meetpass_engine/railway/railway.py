"""A network with its timetable: which trains run when."""

import datetime as dt
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.railway.completion import complete_calls
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.timetable import DAY_S, Run, RunCall, RunKey, Train, day_start, local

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
        self._latest_s = max((calls[-1].last for calls in self._calls.values()), default=0)
        self._longest_s = max((calls[-1].last - calls[0].first for calls in self._calls.values()), default=0)
        self._day = lru_cache(_CACHED_DAYS)(self._make_day)

    def runs_on(self, date: dt.date) -> list[Run]:
        """The runs of a service day, by start."""
        return self._day(date)[0]

    def run(self, key: RunKey) -> Run | None:
        return self._day(key.date)[1].get(key.train)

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

    def make_run(self, train: Train, date: dt.date) -> Run:
        """A run of any train, in the timetable or not."""
        zero = day_start(date, self.network.timezone)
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

    def _make_day(self, date: dt.date) -> tuple[list[Run], dict[str, Run]]:
        runs = {train.id: self.make_run(train, date) for train in reversed(self.trains) if date in train.days}
        return sorted(runs.values(), key=lambda run: (run.start, run.key)), runs

    def _dates(self, start: int, end: int) -> list[dt.date]:
        zone = self.network.timezone
        # An hour each way covers the days on which the clocks change.
        first, last = local(start - self._latest_s - 3600, zone).date(), local(end + 3600, zone).date()
        return [first + dt.timedelta(days) for days in range((last - first).days + 1)]

    def _rule_problems(self) -> list[str]:
        network = self.network
        named: list[tuple[str, str, str | None]] = []
        for connection in network.connections:
            named += [
                ("connection", train, connection.station) for train in (connection.feeder, connection.train)
            ]
        for turn in network.turnarounds:
            named += [("turnaround", train, None) for train in (turn.arriving, turn.departing)]
        named += [("separation", train, None) for rule in network.separations for train in rule.trains]
        problems = []
        for rule, train, station in named:
            calls = (call for variant in self.by_id.get(train, ()) for call in self._calls[variant])
            if train not in self.by_id:
                problems.append(f"{rule}: unknown train {train!r}{suggestion(train, self.by_id)}")
            elif station and all(call.station != station for call in calls):
                problems.append(f"{rule}: train {train} does not call at {station}")
        return problems


def _start(run: Run) -> int:
    return run.start
