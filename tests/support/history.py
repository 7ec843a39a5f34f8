"""A planner and the keeper of past days, driven as the daemon drives them, but on the test's own clock."""

from meetpass.history.keeper import Keeper
from meetpass.history.report import Report
from meetpass.history.store import DayStore
from meetpass.history.tallies import Counting
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.situation import Situation
from tests.support.railway import DATE, arrived, at, departed, minutes, worked_example

NEXT_DAY = 24 * 60


def running(name, calls):
    """Reports from such as "A 0, B 10-12, C 22". A lone time is a departure, but at the last station."""
    stops = [call.split() for call in calls.split(",")]
    for index, (station, times) in enumerate(stops):
        *arrival, last = map(float, times.split("-"))
        yield from (arrived(name, station, time) for time in arrival)
        yield (arrived if index == len(stops) - 1 and not arrival else departed)(name, station, last)


def rows(table):
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows]


class Office:
    def __init__(self, folder, railway=None, minute=-5, keep_days=400, **options):
        self.store = DayStore(folder / "history")
        self.now, self._keep_days, self._options = at(minute), keep_days, PlanningOptions(**options)
        self.situation = Situation(railway or worked_example(), self.now)
        self.restart()

    def restart(self, minute=None):
        """As after a crash: the journal has kept the situation, and all else that was not saved is gone."""
        self.now = self.now if minute is None else at(minute)
        self._planner = Planner(self._options)
        self.keeper = Keeper(self.store, self.situation.railway, self._keep_days, self.now)
        self.keeper.observe(self.situation.copy())
        self._replan()

    def hear(self, *events, save=True):
        """In order of time, each as it happens. One that is dated earlier than the clock comes late."""
        for event in sorted(events, key=lambda event: event.time):
            self.now = max(self.now, event.time)
            self.situation.apply(event)
            self._replan()
        if save:
            self.keeper.save(self.now)

    def wait_until(self, minute):
        self.now = at(minute)
        self._replan()
        self.situation.forget(self.now)
        self.keeper.observe(self.situation.copy())
        self.keeper.save(self.now)

    def reload(self, railway):
        self.situation = self.situation.moved_to(railway)[0]
        self._replan()
        self.keeper.save(self.now)

    def run(self, name, date=DATE):
        return next(run for run in self.store.day(date).runs if run.train == name)

    def times(self, name, date=DATE):
        """Such as "A 0, B ~10-12, C x": presumed after ~, ? where there is no time, and x where cancelled."""

        def word(timing):
            if timing.actual is None:
                return "x" if timing.is_cancelled else "?"
            return f"{'' if timing.is_reported else '~'}{minutes(timing.actual):g}"

        return ", ".join(
            f"{call.station} {'-'.join(map(word, call.timings))}" for call in self.run(name, date).calls
        )

    def table(self, name, *columns, date=DATE, presumed=False):
        report = Report(Counting(300, presumed), self.now)
        report.add(self.store.day(date))
        return [tuple(row[column] for column in columns) for row in rows(report.tables()[name])]

    def _replan(self):
        situation = self.situation.copy()
        self.keeper.observe(situation, self._planner.replan(situation, self.now))
