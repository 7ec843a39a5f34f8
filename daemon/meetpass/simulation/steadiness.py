"""Finds the decisions that one published plan takes back from the one before, by comparing their times."""

from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

from meetpass.simulation.day import Steadiness
from meetpass_engine.railway.pairing import pairings
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.rules import Connection
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey, local


class _Entry(NamedTuple):
    """A train's entry onto a line."""

    time: int
    train: RunKey
    call: int


class _Reversal(NamedTuple):
    """Of a decision about a train's event, which was due at some time."""

    due: int
    train: RunKey
    event: int
    overtaken: bool
    """Trains are reported to have done otherwise."""
    text: str


def note_reversals(
    tally: Steadiness, old: Revision, new: Revision, situation: Situation, freeze_s: int
) -> None:
    """A meet that moves by several stations is one reversal, and is due when the first of them was.

    One within `freeze_s` is avoidable if, by the reports, the move could still be made within that time.
    """
    now = new.generated_at
    soonest = _Soonest(old, situation, now)
    for notices, reversals in (
        (tally.order_notices_s, _orders(old, new)),
        (tally.platform_notices_s, _platforms(old, new)),
    ):
        for due, train, event, overtaken, text in reversals:
            notices.append(max(0, due - now))
            if notices[-1] < freeze_s and not overtaken and soonest.of(train, event) < now + freeze_s:
                time = local(now, situation.railway.network.timezone)
                tally.avoidable.append(f"{time:%H:%M:%S}: {text}, {notices[-1]} s ahead")


class _Soonest:
    """How soon an event can happen, by the reports, if trains keep a plan's order on each line.

    It leaves out station tracks and most gaps between trains, so it errs towards calling a move possible.
    """

    def __init__(self, plan: Revision, situation: Situation, now: int) -> None:
        self._plan, self._situation, self._now = plan, situation, now
        self._times: dict[tuple[RunKey, int], int] = {}

    def of(self, key: RunKey, event: int) -> int:
        if (key, event) not in self._times:
            self._times[key, event] = self._now
            self._times[key, event] = max(self._bounds(key, event))
        return self._times[key, event]

    def _bounds(self, key: RunKey, event: int) -> Iterator[int]:
        run = self._plan.trains[key].run
        facts, call = self._situation.facts_of(run), run.calls[event // 2]
        if event <= max(facts.reported, default=-1):
            yield facts.reported[event].time if event in facts.reported else 0
            return
        yield self._now
        if facts.delay and facts.delayed_event == event:
            yield call.last + facts.delay.delay_s
        if facts.is_stopped:
            yield 2 * self._now
        if facts.expected_arrival and facts.expected_arrival[0] == event:
            yield facts.expected_arrival[1]
        for _, rule, giver, giver_call, taker, taker_call in pairings(self._situation, run):
            needs_unit = not isinstance(rule, Connection) and giver.key in self._plan.trains
            if needs_unit and (taker.key, 2 * taker_call + 1) == (key, event):
                yield self.of(giver.key, 2 * giver_call) + rule.min_s
        if event and event - 1 >= max(facts.reported, default=0):
            yield self.of(key, event - 1) + (call.min_dwell_s if event % 2 else call.min_run_s)
        if event % 2 and event // 2 + 1 < len(run.calls):
            yield from self._line_is_clear(key, event // 2)

    def _line_is_clear(self, key: RunKey, index: int) -> Iterator[int]:
        network, (call, onward) = (
            self._situation.railway.network,
            self._plan.trains[key].calls[index : index + 2],
        )
        section = network.section(call.station, onward.station)
        for place, start, end in ((c.place, c.start, c.end) for c in self._situation.closures.values()):
            if place and {place.station, place.to} == {section.start, section.end} and start <= self._now:
                yield end or 2 * self._now
        for other, train in self._plan.trains.items():
            for number, (left, reached) in enumerate(pairwise(train.calls)):
                if other == key or left.line != call.line or left.departure is None:
                    continue
                ahead = left.departure < (call.departure or 0)
                if ahead and (left.station, reached.station) == (onward.station, call.station):
                    gap_s = network.rules_at(train.run.category, section).crossing_s
                    yield self.of(other, 2 * number + 2) + gap_s
                elif ahead and (left.station, reached.station) == (call.station, onward.station):
                    yield self.of(other, 2 * number + 1 + (section.blocks == 1))


def _orders(old: Revision, new: Revision) -> Iterator[_Reversal]:
    earliest: dict[frozenset[RunKey], _Reversal] = {}
    for (section, _), entries in _entries(old).items():
        kept = [entry for entry in sorted(entries) if entry.train in new.trains]
        times = [new.trains[entry.train].calls[entry.call].departure or 0 for entry in kept]
        for first, second in combinations(kept, 2) if times != sorted(times) else ():
            if first.time == second.time or not _reversed(new, first, second):
                continue
            pair = frozenset((first.train, second.train))
            gone = new.trains[second.train].calls[second.call].departure_basis != "forecast"
            origin = old.trains[first.train].calls[first.call]
            displaced = _is_taken(new, first.train, origin.station, origin.track)
            text = f"{second.train.train} goes before {first.train.train} on {'-'.join(section)}"
            reversal = _Reversal(first.time, first.train, 2 * first.call + 1, gone or displaced, text)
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
    one, other = (revision.trains[entry.train].calls[entry.call] for entry in (first, second))
    shared = one.line is None or other.line is None or one.line == other.line
    return shared and one.departure is not None and (other.departure or one.departure) < one.departure


def _platforms(old: Revision, new: Revision) -> Iterator[_Reversal]:
    for key in sorted(new.changed & old.trains.keys()):
        for index, (before, after) in enumerate(
            zip(old.trains[key].calls, new.trains[key].calls, strict=True)
        ):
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
                yield _Reversal(due, key, 2 * index + (before.arrival is None), forced, text)


def _is_taken(revision: Revision, wanted_by: RunKey, station: str, track: str | None) -> bool:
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
