"""Finds the decisions that one published plan takes back from the one before, by comparing their times."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from meetpass.simulation.day import Steadiness
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey, local


class _Entry(NamedTuple):
    """A train's entry onto a line."""

    time: int
    train: RunKey
    call: int


class _Reversal(NamedTuple):
    due: int
    forced: bool
    text: str


def note_reversals(
    tally: Steadiness, old: Revision, new: Revision, situation: Situation, freeze_s: int
) -> None:
    """A meet that moves by several stations is one reversal, and is due when the first of them was."""
    now = new.generated_at
    for notices, reversals in (
        (tally.order_notices_s, _orders(old, new)),
        (tally.platform_notices_s, _platforms(old, new)),
    ):
        for reversal in reversals:
            notices.append(max(0, reversal.due - now))
            if notices[-1] < freeze_s and not reversal.forced:
                time = local(now, situation.railway.network.timezone)
                tally.avoidable.append(f"{time:%H:%M:%S}: {reversal.text}, {notices[-1]} s ahead")


def _orders(old: Revision, new: Revision) -> Iterator[_Reversal]:
    earliest: dict[frozenset[RunKey], _Reversal] = {}
    for (section, _), entries in _entries(old).items():
        for mine in (entry for entry in entries if entry.train in new.changed):
            for other in (
                entry for entry in entries if entry.train != mine.train and entry.time != mine.time
            ):
                first, second = (mine, other) if mine.time < other.time else (other, mine)
                if _reversed(new, first, second):
                    gone = new.trains[second.train].calls[second.call].departure_basis != "forecast"
                    text = f"{second.train.train} goes before {first.train.train} on {'-'.join(section)}"
                    reversal, pair = _Reversal(first.time, gone, text), frozenset((mine.train, other.train))
                    earliest[pair] = min(reversal, earliest.get(pair, reversal))
    yield from earliest.values()


def _entries(revision: Revision) -> dict[tuple[tuple[str, ...], int], list[_Entry]]:
    """Those still to come, by section and line."""
    entries: dict[tuple[tuple[str, ...], int], list[_Entry]] = {}
    for key, train in revision.trains.items():
        for index, (call, onward) in enumerate(pairwise(train.calls)):
            if call.line and call.departure and call.departure_basis == "forecast":
                line = tuple(sorted((call.station, onward.station))), call.line
                entries.setdefault(line, []).append(_Entry(call.departure, key, index))
    return entries


def _reversed(revision: Revision, first: _Entry, second: _Entry) -> bool:
    if first.train not in revision.trains or second.train not in revision.trains:
        return False
    one, other = (revision.trains[entry.train].calls[entry.call] for entry in (first, second))
    shared = one.line is None or other.line is None or one.line == other.line
    return shared and one.departure is not None and (other.departure or one.departure) < one.departure


def _platforms(old: Revision, new: Revision) -> Iterator[_Reversal]:
    for key in sorted(new.changed & old.trains.keys()):
        for before, after in zip(old.trains[key].calls, new.trains[key].calls, strict=True):
            due = before.arrival or before.departure
            if (
                before.stop == "passenger"
                and due
                and after.track not in (None, before.track)
                and before.track
            ):
                basis = after.arrival_basis if after.arrival else after.departure_basis
                forced = basis != "forecast" or _is_taken(new, key, before.station, before.track)
                text = f"{key.train} takes track {after.track} at {after.station}, not {before.track}"
                yield _Reversal(due, forced, text)


def _is_taken(revision: Revision, wanted_by: RunKey, station: str, track: str) -> bool:
    """Whether another train has been reported onto a track, and still stands there."""
    return any(
        (call.station, call.track) == (station, track)
        and call.arrival_basis == "actual"
        and call.departure_basis == "forecast"
        and call.departure is not None
        for key, train in revision.trains.items()
        if key != wanted_by
        for call in train.calls
    )
