"""The timetable that the daemon has fetched, as it lies over that of its files and in the state folder."""

import datetime as dt
import gzip
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import orjson
from pydantic import TypeAdapter

from meetpass_engine.errors import InputError
from meetpass_engine.formats.text import notices, read_unpacked, write_atomically
from meetpass_engine.railway.completion import complete_calls
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import Days, Run, Train

FETCHED_FILE = "fetched-timetable.json.gz"
_FORMAT = 1
_MAX_BYTES = 2**31
_DAY = dt.timedelta(1)


@dataclass(frozen=True)
class FetchedTimetable:
    """Trains that take the place of the files' on `dates`, and on every day from `since`."""

    source: str = ""
    trains: tuple[Train, ...] = ()
    dates: frozenset[dt.date] = frozenset()
    since: dt.date | None = None

    def laid_over(self, files: Railway) -> Railway:
        """The files' trains stay, if on no day, so that the network's rules may go on naming them."""
        if not self.dates and self.since is None:
            return files
        own = (
            replace(train, days=days_outside(train.days, self.dates, self.since)) for train in files.trains
        )
        return Railway(files.network, (*self._fitting(files.network), *own))

    def keeping(self, runs: Iterable[Run]) -> "FetchedTimetable":
        """With these runs as they are, each in place of any train that has its id on its day."""
        trains = self.trains
        for run in runs:
            name, day = run.key.train, frozenset([run.key.date])
            others = (
                replace(train, days=days_outside(train.days, day, None)) if train.id == name else train
                for train in trains
            )
            trains = (replace(run.train, days=Days(frozenset(), added=day)), *others)
        return replace(self, trains=trains)

    def encoded(self) -> bytes:
        return orjson.dumps({"format": _FORMAT, "timetable": self}, default=sorted)

    def write(self, folder: Path) -> None:
        write_atomically(folder / FETCHED_FILE, gzip.compress(self.encoded(), 1))

    @classmethod
    def read(cls, folder: Path, source: str) -> "FetchedTimetable":
        """Empty where the folder has none from this source. One that is damaged is soon fetched again."""
        path = folder / FETCHED_FILE
        try:
            stored = orjson.loads(read_unpacked(path, _MAX_BYTES)) if path.exists() else None
            if stored is None:
                return cls()
            if stored["format"] != _FORMAT:
                raise ValueError(f"it has format {stored['format']}, and this Meetpass reads {_FORMAT}")
            fetched = _adapter().validate_python(stored["timetable"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            notices.warning("%s cannot be read, so the timetable file is used: %.200s", path, error)
            return cls()
        return fetched if fetched.source == source else cls()

    def _fitting(self, network: Network) -> Iterator[Train]:
        """The network may have been edited since they were fetched."""
        for train in self.trains:
            try:
                yield fitted(network, train)
            except InputError as error:
                notices.warning("the fetched train %s is left out: %s", train.id, error)


def fitted(network: Network, train: Train) -> Train:
    """The train without the tracks that the network lacks. Raises InputError if it cannot run there."""
    calls = tuple(
        call
        if call.track is None or any(track.id == call.track for track in network.station(call.station).tracks)
        else replace(call, track=None)
        for call in train.calls
    )
    train = replace(train, calls=calls)
    complete_calls(network, train)
    return train


def days_outside(days: Days, dates: frozenset[dt.date], since: dt.date | None) -> Days:
    """The days that are not among `dates`, and before `since`."""
    last = dt.date.max if since is None else since - _DAY
    added = frozenset(date for date in days.added if date <= last)
    return replace(days, last=min(days.last, last), added=added, removed=days.removed | dates)


def last_day(days: Days) -> dt.date | None:
    """None if there is no day at all, and `date.max` if they have no end."""
    regular = days.last if days.weekdays else dt.date.min
    while days.first <= regular and regular > dt.date.min and regular != dt.date.max and regular not in days:
        regular -= _DAY
    is_regular = bool(days.weekdays) and days.first <= regular
    return max((*(days.added - days.removed), *([regular] if is_regular else [])), default=None)


@cache
def _adapter() -> TypeAdapter[FetchedTimetable]:
    return TypeAdapter(FetchedTimetable)
