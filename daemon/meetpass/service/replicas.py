"""Takes in lines of another daemon's journal. That daemon has checked them, so they are not tried again."""

from collections.abc import Iterator

from meetpass.journal import Logbook, LogEntry, decode_line
from meetpass.journal.codec import UNREADABLE
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Event
from meetpass_engine.railway.situation import Situation


def news_in(
    lines: bytes, situation: Situation, logbook: Logbook, problems: list[str]
) -> Iterator[Event | LogEntry]:
    """Applies the events, and gives those that were news, then the entries that the logbook lacks.

    A line that cannot be read, or does not fit this railway, costs only itself, and adds to `problems`.
    """
    records: list[Event | LogEntry] = []
    for number, line in enumerate(lines.splitlines(), start=1):
        try:
            records += [decode_line(line)] if line else []
        except UNREADABLE:
            problems.append(f"line {number} cannot be read")
    entries = [record for record in records if isinstance(record, LogEntry)]
    # Applied a second time, a dispatcher's word would beat the news that has replaced it since.
    known = (entry for entry in entries if entry.result == "accepted" and logbook.has(entry))
    applied = {event for entry in known for event in entry.events}
    for event in (record for record in records if not isinstance(record, LogEntry)):
        try:
            if event not in applied and situation.apply(event):
                yield event
        except InputError as error:
            problems.append(str(error))
    yield from (entry for entry in entries if not logbook.has(entry))
