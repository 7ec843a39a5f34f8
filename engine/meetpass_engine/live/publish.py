"""Turns a finished workspace into a revision."""

from dataclasses import dataclass, field, replace

from meetpass_engine.live.board import Board, Digest
from meetpass_engine.live.changes import changes
from meetpass_engine.live.reasons import advisory_arrival
from meetpass_engine.live.workspace import Workspace
from meetpass_engine.railway.revision import RevisedTrain, Revision
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.objectives import measures


@dataclass(frozen=True, eq=False)
class PlannedRevision(Revision):
    """A revision with the planner's own record of it."""

    board: Board = field(kw_only=True, repr=False)


def revision_of(work: Workspace, *, optimal: bool = False, gap: float | None = None) -> PlannedRevision:
    """`gap` is how much of the objective is at most left to gain, where that is known."""
    entries = work.entries
    _advise(work)
    changed = frozenset(key for key in work.touched if key in entries and not _unchanged(work, key))
    removed = frozenset(key for key in work.touched if key not in entries and key in work.before)
    base = work.base
    digest = (
        base.digest.updated(work.touched, base.entries, entries)
        if base
        else Digest().updated(entries, {}, entries)
    )
    flawless = not any(entry.improvable for entry in digest.troubled.values())
    settled = (
        optimal
        or flawless
        or (
            work.board is not None
            and work.board.settled
            and not changed
            and work.base is not None
            and work.objective == work.board.objective
        )
    )
    scores = list(digest.scores.values())
    values = measures(scores, work.now)
    if gap is not None and work.objective == "mean-wait-ratio":
        gap /= max(1, len(scores))
    found = tuple(changes(work, changed))
    return PlannedRevision(
        work.now,
        digest.trains,
        work.objective,
        values,
        tuple(sorted({warning for entry in digest.troubled.values() for warning in entry.train.warnings})),
        changed,
        removed,
        frozenset(work.affected),
        found,
        work.saved_s if found else 0,
        work.saved_final_s if found else 0,
        optimal or flawless,
        None if gap is None else max(0.0, values[work.objective] - gap),
        work.phase_s,
        board=Board(
            work.situation,
            work.now,
            work.objective,
            work.layout,
            work.notices,
            entries,
            digest,
            work.occupancy,
            work.pending,
            settled,
        ),
    )


def _advise(work: Workspace) -> None:
    """Sets advisory arrivals, also of the trains that were not planned anew: another may have come closer."""
    if not work.touched:
        return
    moved = (work.entries[key].train for key in work.touched if key in work.entries)
    stations = {call.station for train in moved for call in train.calls}
    for key in work.touched.union(work.base.digest.troubled if work.base else ()):
        entry = work.entries.get(key)
        if entry is None or stations.isdisjoint(entry.train.calls[index].station for index in entry.waits_at):
            continue
        train = entry.train
        advised = {index: advisory_arrival(work, train, entry.holdings, index) for index in entry.waits_at}
        if any(train.calls[index].advisory_arrival != time for index, time in advised.items()):
            calls = tuple(
                call._replace(advisory_arrival=advised.get(index)) for index, call in enumerate(train.calls)
            )
            work.entries[key] = replace(entry, train=replace(train, calls=calls))
            work.touched.add(key)


def _unchanged(work: Workspace, key: RunKey) -> bool:
    """Gives a train that was planned anew with the same result its old identity."""
    old, entry = work.before.get(key), work.entries[key]
    if old is None or _content(old.train) != _content(entry.train):
        return False
    work.entries[key] = replace(entry, train=old.train)
    return True


def _content(train: RevisedTrain) -> tuple[object, ...]:
    return (
        train.run,
        train.status,
        train.calls,
        train.weight,
        train.waived,
        train.dropped,
        train.warnings,
        train.origin,
    )
