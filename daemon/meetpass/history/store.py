"""The days on disk: one SQLite file for each, so that damage costs one day, and a backup copies few files."""

import contextlib
import datetime as dt
import sqlite3
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter

from meetpass.history.model import NO_END, Day, Entry, Layout, Notice, PastRun
from meetpass.history.pacing import Pace
from meetpass.journal import is_damage
from meetpass_engine.errors import InputError

FOLDER = "history"
FORMAT = 1

_SCHEMA = (
    "CREATE TABLE parts (name TEXT PRIMARY KEY, body BLOB NOT NULL)",
    "CREATE TABLE runs (train TEXT PRIMARY KEY, start INTEGER, end INTEGER, body BLOB NOT NULL)",
    "CREATE TABLE entries (key TEXT NOT NULL UNIQUE, time INTEGER, body BLOB NOT NULL)",
    "CREATE TABLE spells (start INTEGER PRIMARY KEY, end INTEGER NOT NULL)",
    f"PRAGMA user_version = {FORMAT}",
)
_BUSY_S = 10

_Value = TypeVar("_Value")


class Damaged(InputError):
    """A day's file cannot be read, and trying again will not help."""


class _Codec(Generic[_Value]):
    """Compressed JSON. zlib's checksum shows damage that SQLite does not notice."""

    def __init__(self, kind: type[_Value]) -> None:
        self._adapter = TypeAdapter(kind)

    def pack(self, value: _Value) -> bytes:
        return zlib.compress(self._adapter.dump_json(value))

    def unpack(self, body: bytes) -> _Value:
        try:
            return self._adapter.validate_json(zlib.decompress(body))
        except (zlib.error, ValueError, TypeError):
            raise sqlite3.DatabaseError("a record in it cannot be read") from None


_RUN, _LAYOUT, _NOTICES, _ENTRY = _Codec(PastRun), _Codec(Layout), _Codec(list[Notice]), _Codec(Entry)


class DayFile:
    """One day, within a transaction."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def is_begun(self) -> bool:
        return self._database.execute("SELECT 1 FROM parts WHERE name = 'layout'").fetchone() is not None

    def layout(self) -> Layout | None:
        return next(map(_LAYOUT.unpack, self._bodies("parts WHERE name = 'layout'")), None)

    def notices(self) -> list[Notice]:
        return next(map(_NOTICES.unpack, self._bodies("parts WHERE name = 'notices'")), [])

    def run(self, train: str) -> PastRun | None:
        return next(map(_RUN.unpack, self._bodies("runs WHERE train = ?", train)), None)

    def runs(self, start: int = 0, end: int = NO_END) -> Iterator[PastRun]:
        """Those under way at some time in a period, by start. They can be taken after the transaction."""
        return map(
            _RUN.unpack, self._bodies("runs WHERE end >= ? AND start <= ? ORDER BY start, train", start, end)
        )

    def starts(self) -> dict[str, int]:
        return dict(self._database.execute("SELECT train, start FROM runs"))

    def entries(self) -> list[Entry]:
        return list(map(_ENTRY.unpack, self._bodies("entries ORDER BY time, rowid")))

    def spells(self) -> list[tuple[int, int]]:
        return self._database.execute("SELECT start, end FROM spells ORDER BY start").fetchall()

    def put_layout(self, layout: Layout) -> None:
        self._database.execute("REPLACE INTO parts VALUES ('layout', ?)", (_LAYOUT.pack(layout),))

    def put_notices(self, notices: list[Notice]) -> None:
        self._database.execute("REPLACE INTO parts VALUES ('notices', ?)", (_NOTICES.pack(notices),))

    def put_run(self, run: PastRun) -> None:
        row = (run.train, *run.period, _RUN.pack(run))
        self._database.execute("REPLACE INTO runs VALUES (?, ?, ?, ?)", row)

    def remove_run(self, train: str) -> None:
        self._database.execute("DELETE FROM runs WHERE train = ?", (train,))

    def put_entry(self, key: str, entry: Entry) -> None:
        """One that is there already keeps its words, which named the stations as they were then."""
        row = (key, entry.time, _ENTRY.pack(entry))
        self._database.execute("INSERT OR IGNORE INTO entries VALUES (?, ?, ?)", row)

    def put_spell(self, start: int, end: int) -> None:
        self._database.execute("REPLACE INTO spells VALUES (?, ?)", (start, end))

    def _bodies(self, query: str, *values: Any) -> list[bytes]:
        return [body for (body,) in self._database.execute(f"SELECT body FROM {query}", values)]


class DayStore:
    """Any thread or process may read while one writes. What is written survives a power cut."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, date: dt.date) -> Path:
        return self.folder / f"{date}.sqlite"

    def dates(self) -> list[dt.date]:
        found = []
        for path in self.folder.glob("????-??-??.sqlite"):
            with contextlib.suppress(ValueError):
                found.append(dt.date.fromisoformat(path.stem))
        return sorted(found)

    def has(self, date: dt.date) -> bool:
        """A file that was begun, but never written, is empty."""
        path = self.path(date)
        return path.exists() and path.stat().st_size > 0

    @contextlib.contextmanager
    def writing(self, date: dt.date) -> Iterator[DayFile]:
        """Begins the day if need be. All that is done within is stored, or none of it."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._errors(date), self._connected(date, "rwc") as database:
            database.execute("BEGIN IMMEDIATE")
            if not self._format(date, database):
                for statement in _SCHEMA:
                    database.execute(statement)
            yield DayFile(database)
            database.execute("COMMIT")

    @contextlib.contextmanager
    def reading(self, date: dt.date) -> Iterator[DayFile]:
        """Keeps a writer waiting, so be brief."""
        if not self.has(date):
            raise self._missing(date)
        # Not read-only, since the first to open a file after a crash has to roll it back.
        with self._errors(date), self._connected(date, "rw") as database:
            database.execute("BEGIN")
            if not self._format(date, database):
                raise self._missing(date)
            yield DayFile(database)

    def day(self, date: dt.date, paced: Pace = iter) -> Day:
        with self.reading(date) as file:
            layout, runs, notices = file.layout(), file.runs(), file.notices()
            entries, spells = file.entries(), file.spells()
        if layout is None:
            raise Damaged(f"{self.path(date)}: it is damaged: its network is missing")
        with self._errors(date):
            return Day(date, layout, list(paced(runs)), [*layout.possessions, *notices], entries, spells)

    def runs_during(self, date: dt.date, start: int, end: int, paced: Pace = iter) -> list[PastRun]:
        """Those of a day that were under way in a period: none, if the day is missing or cannot be read."""
        with contextlib.suppress(InputError), self._errors(date):
            with self.reading(date) as file:
                runs = file.runs(start, end)
            return list(paced(runs))
        return []

    def remove(self, date: dt.date) -> None:
        for path in self._files(date):
            path.unlink(missing_ok=True)

    def set_aside(self, date: dt.date) -> Path:
        """Moves a damaged day to a folder of its own, and gives that."""
        kept = Path(tempfile.mkdtemp(prefix="damaged-", dir=self.folder))
        for path in self._files(date):
            path.rename(kept / path.name)
        return kept

    def _files(self, date: dt.date) -> Iterable[Path]:
        return sorted(self.folder.glob(f"{date}.sqlite*"), reverse=True)

    def _missing(self, date: dt.date) -> InputError:
        dates = self.dates()
        kept = f"the days that are kept lie from {dates[0]} to {dates[-1]}" if dates else "no day is kept yet"
        return InputError(f"there is no record of {date}; {kept}")

    def _connected(self, date: dt.date, mode: str) -> contextlib.closing[sqlite3.Connection]:
        uri = f"{self.path(date).absolute().as_uri()}?mode={mode}"
        return contextlib.closing(sqlite3.connect(uri, _BUSY_S, isolation_level=None, uri=True))

    def _format(self, date: dt.date, database: sqlite3.Connection) -> int:
        version: int = database.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT:
            raise InputError(
                f"{self.path(date)}: it has format {version}, and this Meetpass reads format {FORMAT}; "
                "install the newer Meetpass again"
            )
        return version

    @contextlib.contextmanager
    def _errors(self, date: dt.date) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if is_damage(error):
                raise Damaged(f"{self.path(date)}: it is damaged: {error}") from None
            raise InputError(f"{self.path(date)}: {error}") from None
