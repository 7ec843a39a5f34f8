"""What the daemon keeps on disk."""

from meetpass.journal.codec import FeedNote, Plan, encode_event
from meetpass.journal.files import KeptFiles
from meetpass.journal.folder import Recovery, RevisionCounter, StateFolder
from meetpass.journal.logbook import Logbook, LogEntry, decode_line
from meetpass.journal.reading import JOURNAL_FILE, is_damage, read_journal
from meetpass.journal.store import Journal, Snapshot
from meetpass.journal.timetable import FetchedTimetable

__all__ = [
    "JOURNAL_FILE",
    "FeedNote",
    "FetchedTimetable",
    "Journal",
    "KeptFiles",
    "LogEntry",
    "Logbook",
    "Plan",
    "Recovery",
    "RevisionCounter",
    "Snapshot",
    "StateFolder",
    "decode_line",
    "encode_event",
    "is_damage",
    "read_journal",
]
