"""What one feed last said of each run. It is stored with the journal, to outlast a restart."""

import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from pydantic import TypeAdapter, ValidationError

from meetpass.feeds.curtailments import Curtailment
from meetpass.feeds.predictions import Lateness
from meetpass.feeds.reports import Retraction, TripName, TripReport
from meetpass.journal import FeedNote
from meetpass_engine.railway.timetable import DAY_S, Run, RunKey

_FORGET_EVERY_S = 3600


@dataclass(slots=True)
class Said:
    """The feed's last word on a run. Saying it again must not overrule what a dispatcher has said since.

    It is stored by its fields' names, so a change of their meaning needs a new journal format.
    """

    end: int
    versions: dict[str, int] = field(default_factory=dict, compare=False)
    """Of each journey that has spoken for the run."""
    lateness: Lateness | None = None
    curtailment: Curtailment | None = None
    tracks: dict[int, str] = field(default_factory=dict)
    name: TripName | None = None
    entity: str = ""
    channel: str = ""
    """The topic or request that it came by. A full data set replaces only the one that came the same way."""
    stand_in: str | None = None
    """The id of an added journey that runs in place of the timetable's, under its number."""
    original_runs: bool = False

    def is_newer_than(self, report: TripReport, version: int) -> bool:
        return self.versions.get(_journey(report), 0) > version

    def note_version(self, report: TripReport, version: int) -> None:
        self.versions[_journey(report)] = version

    def hear(self, report: TripReport, usual: Run) -> bool:
        """Notes who speaks, and says whether the report counts for a run of the timetable.

        A journey and its replacement may share a train number. The one that is not cancelled is the train.
        """
        has_own_id = report.trip in (usual.key.train, usual.train.trip_id)
        if report.added or (report.trip == self.stand_in and not has_own_id):
            self.stand_in = None if report.cancelled else report.trip
            return not (report.cancelled and self.original_runs)
        if report.cancelled is not None:
            self.original_runs = not report.cancelled
        if report.trip == self.stand_in and report.cancelled is False:
            self.stand_in = None
        return self.stand_in is None


_STORED = TypeAdapter(Said)


class Memory:
    def __init__(self, notes: Iterable[FeedNote] = ()) -> None:
        self.said: dict[RunKey, Said] = {}
        self._unsaved: set[RunKey] = set()
        self._forgot_at = 0
        for note in notes:
            try:
                self.said[RunKey(note.train, dt.date.fromisoformat(note.date))] = _STORED.validate_json(
                    note.body
                )
            except (ValidationError, ValueError, TypeError):
                continue  # The feed's next message says it again.

    def mark_changed(self, key: RunKey) -> None:
        self._unsaved.add(key)

    def take_unsaved(self) -> list[FeedNote]:
        changed = {key: self.said[key] for key in self._unsaved if key in self.said}
        self._unsaved = set()
        return [
            FeedNote(key.train, key.date.isoformat(), said.end + DAY_S, _STORED.dump_json(said))
            for key, said in changed.items()
        ]

    def retracted(self, retraction: Retraction, channel: str, time: int) -> Iterator[tuple[RunKey, Said]]:
        listed: dict[str, list[TripName]] = {}
        for name in retraction.listed or ():
            listed.setdefault(name.trip, []).append(name)
        for key, said in self.said.items():
            if said.name is None or max(said.versions.values(), default=0) > time:
                continue
            is_replaced = retraction.listed is not None and said.channel == channel
            is_missing = is_replaced and not any(map(said.name.may_be, listed.get(said.name.trip, ())))
            is_deleted = any(map(said.name.may_be, retraction.deleted))
            if is_missing or is_deleted or said.entity in retraction.deleted_entities:
                yield key, said

    def forget(self, now: int) -> None:
        if abs(now - self._forgot_at) >= _FORGET_EVERY_S:
            self._forgot_at = now
            self.said = {key: said for key, said in self.said.items() if said.end > now - DAY_S}
            self._unsaved &= self.said.keys()


def _journey(report: TripReport) -> str:
    return f"+{report.trip}" if report.added else report.trip
