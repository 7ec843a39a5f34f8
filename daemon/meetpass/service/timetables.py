"""The railway in use: that of the files, with any fetched timetable laid over it."""

import datetime as dt
from typing import NamedTuple

from meetpass.journal import FetchedTimetable, KeptFiles
from meetpass.journal.codec import UNREADABLE
from meetpass.journal.timetable import last_day
from meetpass.settings import Settings
from meetpass_engine.errors import InputError
from meetpass_engine.formats.text import notices
from meetpass_engine.railway.losses import Move, move
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, day_start, local

_WARNING_S = 7 * DAY_S
_NO_END_YEAR = 3000
_NEVER = dt.date(1971, 1, 1)


class Edition(NamedTuple):
    """A railway, and what it is made of."""

    files: Railway
    kept: KeptFiles | None
    """The files as they were read. None where nothing is stored, or there are no files."""
    fetched: FetchedTimetable
    railway: Railway


class Timetables:
    """Changed by one thread at a time, and only by `use`."""

    def __init__(self, settings: Settings, files: Railway | None, *, durable: bool) -> None:
        self._settings, self._durable = settings, durable
        files, kept = (files, None) if files else self._read_files()
        fetched = settings.load_fetched() if durable else FetchedTimetable()
        self.use(Edition(files, kept, fetched, fetched.laid_over(files)))

    def use(self, edition: Edition) -> None:
        self.edition = edition
        self.files, _, self.fetched, self.railway = edition
        ends = map(last_day, {train.days for train in self.railway.trains})
        self._last_day = max(filter(None, (*ends, *self.fetched.dates, _NEVER)))

    def read_again(self) -> Edition:
        files, kept = self._read_files()
        return Edition(files, kept, self.fetched, self.fetched.laid_over(files))

    def earlier(self, kept: KeptFiles | None) -> Edition | None:
        """The edition of the files that a journal has kept, if they differ from these and can be read."""
        if kept is None or self.edition.kept is None or kept.digest == self.edition.kept.digest:
            return None
        try:
            files = kept.load()
            return Edition(files, kept, self.fetched, self.fetched.laid_over(files))
        except (OSError, *UNREADABLE) as error:
            notices.warning("the files that the journal was written for cannot be read: %.200s", error)
            return None

    def with_fetched(self, fetched: FetchedTimetable | None) -> Edition | None:
        """None if that changes nothing."""
        if fetched is None or fetched.encoded() == self.fetched.encoded():
            return None
        return self.edition._replace(fetched=fetched, railway=fetched.laid_over(self.files))

    def renewed(self, edition: Edition, situation: Situation, now: int) -> tuple[Edition, Move] | None:
        """A fetched edition with the runs that it would lose put back, and the situation on it.

        Its source knows best which trains run, so that is only those with reports or orders. It is stored at
        once, since the journal's events will need it after a restart.
        """
        moved = move(situation, edition.railway, now)
        lost = sorted({key for loss in moved.losses for key in loss.runs})
        if runs := [run for key in lost if (run := self.railway.run(key))]:
            if (whole := self.with_fetched(edition.fetched.keeping(runs))) is None:
                return None
            edition, moved = whole, move(situation, whole.railway, now)
        if self._durable:
            edition.fetched.write(self._settings.state_dir)
        return edition, moved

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

    def _read_files(self) -> tuple[Railway, KeptFiles | None]:
        settings = self._settings
        if not self._durable:
            return settings.load_files(), None
        before = KeptFiles.read(settings.network, settings.timetable)
        files = settings.load_files()
        if KeptFiles.read(settings.network, settings.timetable).digest != before.digest:
            raise InputError(
                f"{settings.network} or {settings.timetable} changed while it was read; try again"
            )
        return files, before
