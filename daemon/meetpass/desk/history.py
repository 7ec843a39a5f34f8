"""What the desk remembers of the plans that were published: recent trains, and the decisions that changed."""

from collections import deque
from typing import NamedTuple

from meetpass.payloads.encoding import Fields
from meetpass_engine.railway.revision import Change, RevisedTrain, Revision
from meetpass_engine.railway.timetable import RunKey

KEPT_S = 3 * 3600
"""How long a train stays on the graph after it has left the plan."""
_KEPT_REVISIONS = 50
_KEPT_CHANGES = 100


class Entry(NamedTuple):
    train: RevisedTrain
    changed_in: int
    """The number of the revision."""
    seen_at: int


class History:
    def __init__(self) -> None:
        self.number = 0
        self.revision = Revision(0, {})
        self.entries: dict[RunKey, Entry] = {}
        self.decisions: deque[Fields] = deque(maxlen=_KEPT_REVISIONS)
        """The revisions that changed a decision, newest first."""

    def record(self, number: int, revision: Revision) -> None:
        now, before = revision.generated_at, self.entries
        self.entries = {
            key: entry
            for key, entry in before.items()
            if entry.train.status in ("finished", "cancelled") and 0 <= now - entry.seen_at < KEPT_S
        }
        for key, train in revision.trains.items():
            old = before.get(key)
            self.entries[key] = Entry(train, old.changed_in if old and old.train is train else number, now)
        self.number, self.revision = number, revision
        if revision.changes:
            changes = [change_fields(change) for change in revision.changes[:_KEPT_CHANGES]]
            saved = {"saved_s": revision.saved_s, "saved_final_s": revision.saved_final_s}
            self.decisions.appendleft({"revision": number, "time": now, "changes": changes, **saved})

    @property
    def trains(self) -> list[RevisedTrain]:
        return [entry.train for entry in self.entries.values()]


def key_text(key: RunKey) -> str:
    """How the page names a run."""
    return f"{key.date}/{key.train}"


def change_fields(change: Change) -> Fields:
    return {
        "text": change.text,
        "station": change.station,
        "trains": [key_text(key) for key in change.trains],
    }
