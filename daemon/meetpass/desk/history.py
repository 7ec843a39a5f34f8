"""What the desk remembers of the plans that were published: recent trains, and the decisions that changed."""

from collections import deque
from typing import NamedTuple

from meetpass.payloads.encoding import Fields
from meetpass_engine.railway.differences import differing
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


class History:
    def __init__(self) -> None:
        self.number = 0
        self.revision = Revision(0, {})
        self.entries: dict[RunKey, Entry] = {}
        self._gone: dict[RunKey, int] = {}
        """For the entries that have left the plan, when they were last in it."""
        self.decisions: deque[Fields] = deque(maxlen=_KEPT_REVISIONS)
        """The revisions that changed a decision, newest first."""

    def record(self, number: int, revision: Revision) -> None:
        now, before = revision.generated_at, self.revision
        for key in sorted(differing(before.trains, revision.trains)):
            self._gone.pop(key, None)
            if key in revision.trains:
                self.entries[key] = Entry(revision.trains[key], number)
            elif before.trains[key].status in ("finished", "cancelled"):
                self._gone[key] = before.generated_at
            else:
                del self.entries[key]
        for key in [key for key, seen_at in self._gone.items() if not 0 <= now - seen_at < KEPT_S]:
            del self._gone[key], self.entries[key]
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
