"""The railway in use: that of the files, with any fetched timetable laid over it."""

import datetime as dt

from meetpass.journal import FetchedTimetable
from meetpass.journal.timetable import last_day
from meetpass.settings import Settings
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import DAY_S, day_start, local

_WARNING_S = 7 * DAY_S
_NO_END_YEAR = 3000
_NEVER = dt.date(1971, 1, 1)


class Timetables:
    """Changed by one thread at a time. A change that raises leaves all as it was."""

    def __init__(self, settings: Settings, files: Railway | None, *, durable: bool) -> None:
        self._settings, self._durable = settings, durable
        files = files or settings.load_files()
        fetched = settings.load_fetched() if durable else FetchedTimetable()
        self._use(files, fetched, fetched.laid_over(files))

    def read_again(self) -> Railway:
        files = self._settings.load_files()
        return self._use(files, self.fetched, self.fetched.laid_over(files))

    def take(self, fetched: FetchedTimetable | None) -> Railway:
        """It is stored first, since the journal's events will need it after a restart."""
        if fetched is None or fetched.encoded() == self.fetched.encoded():
            return self.railway
        railway = fetched.laid_over(self.files)
        if self._durable:
            fetched.write(self._settings.state_dir)
        return self._use(self.files, fetched, railway)

    def remaining_s(self, now: int) -> float:
        """Until the last service day is over. Infinite where there is none, or a feed has listed today's."""
        zone = self.railway.network.timezone
        is_renewed = local(now, zone).date() in self.fetched.dates
        if is_renewed or self._last_day.year >= _NO_END_YEAR:
            return float("inf")
        return day_start(self._last_day, zone) + DAY_S - now

    def expiry_warning(self, now: int) -> str | None:
        if (left_s := self.remaining_s(now)) > _WARNING_S:
            return None
        return f"the timetable {'runs' if left_s > 0 else 'ran'} out after {self._last_day}"

    def _use(self, files: Railway, fetched: FetchedTimetable, railway: Railway) -> Railway:
        self.files, self.fetched, self.railway = files, fetched, railway
        ends = map(last_day, {train.days for train in railway.trains})
        self._last_day = max(filter(None, (*ends, *fetched.dates, _NEVER)))
        return railway
