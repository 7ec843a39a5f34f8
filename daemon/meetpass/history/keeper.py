"""The keeper of the record: it is shown each state of the railway, and now and then stores what changed."""

import contextlib
import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial

from meetpass.history.layouts import amended, combined, layout_of, possessions
from meetpass.history.model import Entry, Layout, Notice, midnights
from meetpass.history.notes import RunNotes, Standstills
from meetpass.history.pacing import Pace
from meetpass.history.runs import as_planned, updated
from meetpass.history.store import Damaged, DayFile, DayStore
from meetpass_engine.errors import InputError
from meetpass_engine.railway.differences import differing
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, Run, RunKey, local

_ONE_DAY = dt.timedelta(1)
_MOST_REMOVED_AN_HOUR = 10
"""So that a clock or a setting that is far out can be put right before much is lost."""


class Keeper:
    """For one thread at a time. What could not be stored is kept, and tried again at the next `save`."""

    def __init__(
        self, store: DayStore, railway: Railway, keep_days: int, now: int, paced: Pace = iter
    ) -> None:
        self.damage: list[str] = []
        """What was found in the files that had to be set aside."""
        self.has_news = True
        """Something has changed since the last `save` that succeeded."""
        self._store, self._keep_days, self._paced = store, keep_days, paced
        self._situation, self._revision = Situation(railway, now), Revision(now, {})
        self._started_at = now
        self._notes: dict[RunKey, RunNotes] = {}
        self._unsaved: dict[RunKey, RunFacts] = {}
        self._entries: dict[str, Entry] = {}
        self._notices: list[Notice] | None = None
        self._layout: tuple[Railway, Layout] | None = None
        self._planned_by: dict[dt.date, Railway] = {}
        """The timetable from which each day's trains were last entered."""
        self._heard_at = 0
        self._removed_at: list[int] = []
        self._tidy_on: dt.date | None = None

    def observe(self, situation: Situation, revision: Revision | None = None) -> None:
        """`situation` is a copy, which nothing changes."""
        before, self._situation = self._situation, situation
        for key in self._paced(differing(before.facts, situation.facts) & situation.facts.keys()):
            self._unsaved[key] = facts = situation.facts[key]
            self._notes_of(facts.run).hear(facts)
            self._heard_at = max(self._heard_at, facts.heard_at or 0)
            self.has_news = True
        for old, new in (
            (before.closures, situation.closures),
            (before.restrictions, situation.restrictions),
        ):
            for name in sorted(differing(old, new) & new.keys()):
                whole = situation.notice(new[name]) or new[name]
                self._notices = amended(self._known_notices(), whole, situation.railway.network)
                self.has_news = True
        if revision is not None:
            self._follow(revision)

    def log(self, entries: Iterable[tuple[str, Entry]]) -> None:
        """Lines of the logbook, each with its key. One may be given again."""
        for key, entry in self._paced(entries):
            self._entries[key], self.has_news = entry, True

    def save(self, now: int) -> None:
        """Raises InputError or OSError if a day could not be written, but only after trying the others."""
        zone = self._situation.railway.network.timezone
        today = local(now, zone).date()
        runs: dict[dt.date, list[RunKey]] = defaultdict(list)
        entries: dict[dt.date, list[str]] = defaultdict(list)
        for key in self._unsaved:
            runs[key.date].append(key)
        for name, entry in self._entries.items():
            entries[local(entry.time, zone).date()].append(name)
        failure: Exception | None = None
        for date in sorted({today, *runs, *entries, *filter(self._store.has, [today - _ONE_DAY])}):
            if date > today:
                continue
            try:
                if self._is_wanted(date, today):
                    self._write(date, partial(self._save_day, date, now, runs[date], entries[date]))
                    self._planned_by[date] = self._situation.railway
            except (InputError, OSError) as error:
                failure = error
                continue
            for key in runs[date]:
                del self._unsaved[key]
            for name in entries[date]:
                del self._entries[name]
        self._forget(now, today)
        self._remove_old_days(now)
        if failure:
            raise failure
        self.has_news = False

    def _follow(self, revision: Revision) -> None:
        before, self._revision = self._revision, revision
        standstills = Standstills(self._situation, revision)
        for key in self._paced(differing(before.trains, revision.trains) & revision.trains.keys()):
            train = revision.trains[key]
            facts = self._situation.facts.get(key) or self._unsaved.get(key) or RunFacts(train.run)
            # A plan that was under way when the run was replaced says nothing of the new one.
            if facts.run is train.run or facts.run.calls == train.run.calls:
                self._notes_of(facts.run).follow(train, revision.generated_at, standstills)
                self._unsaved[key], self.has_news = facts, True

    def _notes_of(self, run: Run) -> RunNotes:
        notes = self._notes.get(run.key)
        if notes is None or (notes.run is not run and _route(notes.run) != _route(run)):
            notes = self._notes[run.key] = RunNotes(run)
        return notes

    def _known_notices(self) -> list[Notice]:
        """After a restart, those of the latest two days. The situation has only each one's last message."""
        if self._notices is None:
            found: dict[tuple[str, str, int], Notice] = {}
            today = local(self._started_at, self._situation.railway.network.timezone).date()
            for date in [date for date in self._store.dates() if date <= today][-2:]:
                with contextlib.suppress(InputError), self._store.reading(date) as file:
                    found |= {(one.kind, one.id, one.start): one for one in file.notices()}
            self._notices = sorted(found.values(), key=lambda notice: notice.start)
        return self._notices

    def _notices_during(self, start: int, end: int, stored: list[Notice]) -> list[Notice]:
        """Those that are known, and the stored ones of which nothing is known any more."""
        known, situation = self._known_notices(), self._situation
        names = {*(notice.id for notice in known), *situation.closures, *situation.restrictions}
        forgotten = (notice for notice in stored if notice.id not in names)
        return [notice for notice in (*forgotten, *known) if notice.start < end and notice.end > start]

    def _is_wanted(self, date: dt.date, today: dt.date) -> bool:
        return (today - date).days <= self._keep_days

    def _write(self, date: dt.date, write: Callable[[DayFile], None]) -> None:
        try:
            with self._store.writing(date) as file:
                write(file)
        except Damaged as damage:
            self.damage.append(f"{damage}; it is now in {self._store.set_aside(date)}")
            with self._store.writing(date) as file:
                write(file)

    def _save_day(
        self, date: dt.date, now: int, keys: list[RunKey], entries: list[str], file: DayFile
    ) -> None:
        railway = self._situation.railway
        start, end = midnights(date, railway.network.timezone)
        is_new, has_changed = not file.is_begun(), self._planned_by.get(date) is not railway
        if is_new or (has_changed and now < max([end, *file.starts().values()])):
            self._enter_timetable(file, date, 0 if is_new else now)
        for key in self._paced(keys):
            self._save_run(file, self._unsaved[key])
        for name in entries:
            file.put_entry(name, self._entries[name])
        if is_new or now < end + DAY_S:
            file.put_notices(self._notices_during(start, end + DAY_S, file.notices()))
            file.put_spell(self._started_at, max(now, self._started_at))

    def _enter_timetable(self, file: DayFile, date: dt.date, now: int) -> None:
        """Enters a day's trains, but for those that were due to start by `now`."""
        railway = self._situation.railway
        if self._layout is None or self._layout[0] is not railway:
            self._layout = railway, layout_of(railway)
        layout = self._layout[1]._replace(possessions=tuple(possessions(railway.network, date)))
        earlier = file.layout()
        file.put_layout(combined(earlier, layout) if earlier else layout)
        starts = file.starts()
        begun = {train for train, start in starts.items() if start <= now}
        # Only a clock that is behind finds trains that have run and are not yet due.
        begun.update(run.train for run in self._paced(file.runs(now)) if run.has_run)
        for train in starts.keys() - begun:
            file.remove_run(train)
        for train in self._paced(railway.by_id):
            run = None if train in begun else railway.run(RunKey(train, date))
            if run and (run.start > now or train in starts):
                file.put_run(as_planned(run))
        for key, facts in self._paced(self._situation.facts.items()):
            if key.date == date and key.train not in begun:
                self._save_run(file, facts)

    def _save_run(self, file: DayFile, facts: RunFacts) -> None:
        key = facts.run.key
        stored = file.run(key.train)
        if not facts.exists:
            if stored and stored.is_extra and not any(step.timing.is_reported for step in stored.steps()):
                file.remove_run(key.train)
            return
        timetabled = self._situation.railway.run(key)
        if not (stored or timetabled or key in self._situation.facts or facts.extra or facts.reported):
            return
        record = stored or as_planned(timetabled or facts.run, is_extra=bool(facts.extra) and not timetabled)
        if (record := updated(record, facts, self._notes_of(facts.run))) != stored:
            file.put_run(record)

    def _forget(self, now: int, today: dt.date) -> None:
        planned, unsaved = self._revision.trains, self._unsaved
        self._notes = {key: notes for key, notes in self._notes.items() if key in planned or key in unsaved}
        self._planned_by = {date: one for date, one in self._planned_by.items() if date >= today - _ONE_DAY}
        self._notices = [notice for notice in self._known_notices() if notice.end > now - 3 * DAY_S]

    def _remove_old_days(self, now: int) -> None:
        """A day is old only if the clock and the reports agree that it is."""
        zone = self._situation.railway.network.timezone
        today = local(min(now, self._heard_at), zone).date()
        if today == self._tidy_on:
            return
        self._removed_at = [time for time in self._removed_at if abs(now - time) < 3600]
        old = [date for date in self._store.dates() if not self._is_wanted(date, today)]
        for date in old[: _MOST_REMOVED_AN_HOUR - len(self._removed_at)]:
            self._store.remove(date)
            self._removed_at.append(now)
        self._tidy_on = None if old else today


def _route(run: Run) -> list[str]:
    return [call.station for call in run.calls]
