"""What ties one train's event to another's: connections, turnarounds and dispatchers' orders."""

from collections.abc import Iterator
from typing import NamedTuple

from meetpass_engine.live.workspace import Leave, Workspace
from meetpass_engine.railway.events import Precedence
from meetpass_engine.railway.facts import planned_time
from meetpass_engine.railway.pairing import Pairing, pairings
from meetpass_engine.railway.revision import Cause
from meetpass_engine.railway.rules import Turnaround
from meetpass_engine.railway.timetable import Run, RunKey
from meetpass_engine.railway.validation import legs_over
from meetpass_engine.translate.assemble import Lag
from meetpass_engine.translate.outlook import event_time


class Bond(NamedTuple):
    id: str
    lag: Lag
    cause: Cause
    name: str
    """For warnings: "the connection from F to T at B"."""
    latest: int | None = None
    """It is dropped rather than hold the second train beyond this."""
    mutual: bool = False


class Timing(NamedTuple):
    time: int
    """For an event of an open train that is still to come, the earliest."""
    happened: bool


def timing(work: Workspace, key: RunKey, event: int) -> Timing | None:
    """None where the event is cancelled or cannot be foreseen."""
    if outlook := work.open.get(key):
        if not outlook.first <= event <= outlook.last:
            return None
        return (
            Timing(outlook.past[event].time, True)
            if event <= outlook.place
            else Timing(outlook.alone[event], False)
        )
    if entry := work.entries.get(key):
        time = event_time(entry.train.calls, event)
        lapsed = time is None or entry.train.status in ("stale", "blocked", "cancelled")
        return None if lapsed or time is None else Timing(time, event <= entry.place)
    report = work.situation.facts[key].reported.get(event) if key in work.situation.facts else None
    return Timing(report.time, True) if report else None


def bonds_of(work: Workspace, run: Run) -> list[Bond]:
    """Those of a train, on either side, that still bind something, dropped or not."""
    found = [bond for pairing in pairings(work.situation, run) for bond in _paired(work, pairing)]
    found += _ordered(work, run.key)
    return [
        bond
        for bond in found
        if timing(work, bond.lag.first, bond.lag.first_event)
        and (second := timing(work, bond.lag.second, bond.lag.second_event))
        and not second.happened
    ]


def is_dropped(work: Workspace, bond: Bond) -> bool:
    key = bond.lag.second
    return bond.id in (work.entries[key].train.dropped if key in work.entries else work.leave(key).dropped)


def dropping(bond: Bond, reason: str) -> dict[RunKey, Leave]:
    leave = Leave(dropped=frozenset([bond.id]), warnings=(f"{bond.name} is dropped: {reason}",))
    return dict.fromkeys((bond.lag.second, bond.lag.first) if bond.mutual else (bond.lag.second,), leave)


def drop_if_too_long(work: Workspace, bond: Bond, first_at: int) -> bool:
    """Drops a connection that would hold an open train past its maximum wait."""
    lag = bond.lag
    if bond.latest is None or lag.second not in work.open:
        return False
    if first_at + lag.lag_s <= max(bond.latest, work.open[lag.second].alone[lag.second_event]):
        return False
    return work.allow_all(dropping(bond, f"{lag.second.train} would have to wait too long"))


def _paired(work: Workspace, pairing: Pairing) -> Iterator[Bond]:
    name, rule, giver, giver_call, taker, taker_call = pairing
    station = taker.calls[taker_call].station
    for run, call in ((giver, giver_call), (taker, taker_call)):
        facts = work.situation.facts_of(run)
        if call not in facts.span or call in facts.skipped:
            return
    if isinstance(rule, Turnaround):
        cause = Cause("turnaround", f"Waiting for {giver.key.train} to turn round", giver.key)
        lag = Lag(giver.key, 2 * giver_call, taker.key, 2 * taker_call + 1, rule.min_s)
        yield Bond(
            name, lag, cause, f"the turnaround from {giver.key.train} to {taker.key.train} at {station}"
        )
        return
    title = f"the connection from {giver.key.train} to {taker.key.train} at {station}"
    ways = [(giver, giver_call, taker, taker_call), (taker, taker_call, giver, giver_call)]
    for first, first_call, second, second_call in ways[: 1 + rule.mutual]:
        begins = first_call == work.situation.facts_of(first).span[0]
        appears = begins and (first_call > 0 or first.calls[0].arrival is None)
        lag = Lag(first.key, 2 * first_call + appears, second.key, 2 * second_call + 1, rule.min_s)
        cause = Cause("connection", f"Waiting for the connection from {first.key.train}", first.key)
        latest = None if rule.max_wait_s is None else planned_time(second, lag.second_event) + rule.max_wait_s
        yield Bond(name, lag, cause, title, latest, rule.mutual)


def _ordered(work: Workspace, key: RunKey) -> Iterator[Bond]:
    for order in work.situation.orders:
        if not isinstance(order, Precedence) or order.date is None or order.other_date is None:
            continue
        first, second = RunKey(order.train, order.date), RunKey(order.other, order.other_date)
        if key not in (first, second):
            continue
        first_event, second_event = (_entry(work, one, order.section) for one in (first, second))
        if first_event is not None and second_event is not None:
            section = "-".join(order.section)
            cause = Cause(
                "order", f"{order.train} goes first on {section}, by order {order.id}", first, order.id
            )
            yield Bond(
                f"order:{order.id}",
                Lag(first, first_event, second, second_event, 1),
                cause,
                f"order {order.id}",
            )


def _entry(work: Workspace, key: RunKey, section: tuple[str, str]) -> int | None:
    """The departure with which a train first enters a section."""
    run = work.situation.run(key)
    if run is None:
        return None
    span = work.situation.facts_of(run).span
    return next((2 * call + 1 for call in legs_over(run, *section) if call in span[:-1]), None)
