"""The tables of a GTFS feed, in a zip file or a folder, read as a stream."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from operator import getitem, itemgetter
from pathlib import Path, PurePosixPath
from typing import IO

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.formats._archives import ZIP_FAULTS, check_unpacked_size, open_zip
from meetpass_engine.formats._cells import tidy, without_point
from meetpass_engine.formats.text import decode

MAX_FEED_BYTES = 8 * 2**30
_STREAMED_BYTES = 64 * 2**20
"""A larger table is never held whole, so it must be UTF-8, as the specification demands."""
_MAX_LINE = 100_000
_REMEMBERED_CELLS = 2**16
_MAX_TITLE_LINES = 50
_REQUIRED = ("agency", "stops", "routes", "trips", "stop_times")
_OPTIONAL = ("calendar", "calendar_dates", "frequencies", "transfers")
_IDS = frozenset(
    (
        *("trip_id", "route_id", "stop_id", "service_id", "block_id", "parent_station"),
        *("from_trip_id", "to_trip_id", "from_stop_id", "to_stop_id"),
    )
)
"""Kept as written, since live feeds match them letter for letter. Elsewhere 101.0 is taken for 101."""

_Member = tuple[int, Callable[[], IO[bytes]]]


class _Cleaned(dict[str, str]):
    """Cells as they are once cleaned. Most come many times, and a look-up is much faster than a call."""

    def __init__(self, clean: Callable[[str], str]) -> None:
        self._clean = clean

    def __missing__(self, cell: str) -> str:
        if len(self) == _REMEMBERED_CELLS:
            self.clear()
        cleaned = self[cell] = self._clean(cell)
        return cleaned


class Feed:
    def __init__(self, name: str, members: Mapping[PurePosixPath, _Member]) -> None:
        self.name = name
        folders = sorted({path.parent for path in members if path.stem.lower() == "stop_times"})
        if len(folders) > 1:
            raise InputError(
                f"{name}: it holds several feeds, in {' and '.join(map(str, folders))}; give one"
            )
        self._tables = {
            path.stem.lower(): member
            for path, member in members.items()
            if path.parent in folders or not folders
        }
        missing = [f"{table}.txt" for table in _REQUIRED if table not in self._tables]
        if not self._tables.keys() & {"calendar", "calendar_dates"}:
            missing.append("calendar.txt or calendar_dates.txt")
        if missing:
            raise InputError(f"{name}: it is not a whole GTFS feed, having no {', '.join(missing)}")

    def where(self, table: str, line: int) -> str:
        return f"{self.name}: {table}.txt, line {line}"

    def rows(
        self,
        table: str,
        required: Sequence[str],
        optional: Sequence[str] = (),
        only: Container[str] | None = None,
    ) -> Iterator[tuple[int, list[str]]]:
        """Each row's line and its cells for these columns. `only` chooses rows by the first of them."""
        if table not in self._tables:
            return
        lines, verbatim, number = (
            self._lines(table),
            _Cleaned(tidy),
            _Cleaned(lambda cell: without_point(tidy(cell))),
        )
        top = list(islice(lines, _MAX_TITLE_LINES))
        skipped = _header_line(top, {*required, *optional})
        separator = max(",;\t|", key="".join(top[skipped : skipped + 1]).count)
        reader = csv.reader(chain(top[skipped:], lines), delimiter=separator, skipinitialspace=True)
        try:
            header = [tidy(heading).lower() for heading in next(reader, [])]
            if not header and table in _OPTIONAL:
                return
            for column in required:
                if column not in header:
                    nearest = suggestion(column, set(header) - {*required, *optional}).replace(
                        "did you mean", "is it"
                    )
                    raise InputError(
                        f"{self.where(table, skipped + 1)}: there is no column {column}{nearest}"
                    )
            places = [header.index(name) if name in header else -1 for name in (*required, *optional)]
            cleaners = [verbatim if name in _IDS else number for name in (*required, *optional)]
            chosen, padding = itemgetter(*places, -1), [""] * (len(header) + 1)
            for cells in reader:
                cells += padding
                if cleaners[0][cells[places[0]]] in only if only is not None else "".join(cells).strip():
                    yield skipped + reader.line_num, list(map(getitem, cleaners, chosen(cells)))
        except (csv.Error, UnicodeDecodeError) as error:
            raise InputError(f"{self.where(table, skipped + reader.line_num)}: {error}") from None

    def _lines(self, table: str) -> Iterator[str]:
        size, opened = self._tables[table]
        name = f"{self.name}: {table}.txt"
        try:
            with opened() as file:
                if size < _STREAMED_BYTES:
                    yield from io.StringIO(decode(file.read(), name))
                    return
                text = io.TextIOWrapper(file, "utf-8-sig", "replace")
                while line := text.readline(_MAX_LINE):
                    if len(line) == _MAX_LINE:
                        raise InputError(
                            f"{name}: a line is longer than the limit of {_MAX_LINE:,} characters"
                        )
                    yield unicodedata.normalize("NFC", line)
        except ZIP_FAULTS as error:
            raise InputError(f"{name}: it cannot be read: {error}") from None


@contextmanager
def open_feed(path: Path) -> Iterator[Feed]:
    """The tables may lie in a folder inside the one given. Nothing is unpacked to disk."""
    if path.is_dir():
        files = [file for pattern in ("*", "*/*") for file in path.glob(pattern) if file.is_file()]
        tables = {PurePosixPath(file.relative_to(path).as_posix()): file for file in files}
        tables = {name: file for name, file in tables.items() if _is_table(name)}
        if any(len(name.parts) == 1 and name.stem.lower() == "stop_times" for name in tables):
            tables = {name: file for name, file in tables.items() if len(name.parts) == 1}
        yield Feed(str(path), {n: (f.stat().st_size, partial(_open, f)) for n, f in tables.items()})
        return
    with open_zip(path, str(path)) as archive:
        members = {PurePosixPath(member.filename.replace("\\", "/")): member for member in archive.infolist()}
        if inner := [
            name for name in members if name.suffix.lower() == ".zip" and not any(map(_is_table, members))
        ]:
            raise InputError(f"{path}: it holds another zip file, {inner[0]}; unpack it and give that one")
        members = {name: member for name, member in members.items() if _is_table(name)}
        check_unpacked_size(members.values(), str(path), MAX_FEED_BYTES)
        yield Feed(str(path), {n: (m.file_size, partial(archive.open, m)) for n, m in members.items()})


def _header_line(lines: Sequence[str], columns: set[str]) -> int:
    """The index of the line that names most of the columns. A title or a `sep=` line may stand above it."""
    counts = [
        (
            len(columns.intersection(re.split(r'[\s,;|"\u200b]+', line[:5000].lower()))),
            bool(line.strip(" ,;\t\n")),
        )
        for line in lines
    ]
    return counts.index(max(counts)) if any(filled for _, filled in counts) else len(lines)


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")


def _is_table(path: PurePosixPath) -> bool:
    named = path.stem.lower() in (*_REQUIRED, *_OPTIONAL) and path.suffix.lower() in (".txt", ".csv")
    return named and "__MACOSX" not in path.parts
