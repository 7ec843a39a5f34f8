"""Precedence constraints between two trains' events: connections, turnarounds and dispatchers' orders."""

from collections.abc import Callable, Iterator

from meetpass_engine.live.context import Context
from meetpass_engine.plan.state import PlannedTrain
from meetpass_engine.railway import events
from meetpass_engine.railway.facts import planned_time
from meetpass_engine.railway.numbering import arrival_at, departure_from
from meetpass_engine.railway.pairing import Pairing, pairings
from meetpass_engine.railway.revision import Cause
from meetpass_engine.railway.rules import Turnaround
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.railway.validation import legs_over
from meetpass_engine.translate.state import TrainState
from meetpass_engine.translate.terms import Precedence, Relaxation

Progress = Callable[[RunKey], TrainState | PlannedTrain | None]
"""A train's new state, or else the train as it is in the plan, if it is."""


def partners(situation: Situation, key: RunKey) -> Iterator[RunKey]:
    """The trains that a rule or an order binds to one, on either side."""
    if key.train in situation.railway.network.linking_rules and (run := situation.run(key)):
        for pairing in pairings(situation, run):
            yield from (pairing.giver.key, pairing.taker.key)
    for _, first, second in _orders(situation):
        yield from (first, second) if key in (first, second) else ()


def precedences_into(context: Context, state: TrainState, progress: Progress) -> tuple[Precedence, ...]:
    """The constraints on a train's events to come, from events that have happened or can be foreseen."""
    situation, key = context.situation, state.run.key
    paired = (one for pairing in pairings(situation, state.run) for one in _paired(situation, pairing))
    found: list[Precedence] = []
    for one in (*paired, *_ordered(situation, key)):
        if one.second == key and one.second_event in state.events:
            found += _timed(situation, one, progress(one.first))
    return tuple(found)


def dropping(one: Precedence, reason: str, grounds: frozenset[RunKey]) -> dict[RunKey, Relaxation]:
    """What lets the trains off a constraint. A mutual one is dropped for both."""
    relaxation = Relaxation(f"{one.name} is dropped: {reason}", one.id, grounds=grounds)
    return dict.fromkeys((one.second, one.first) if one.mutual else (one.second,), relaxation)


def overlong(
    one: Precedence, first_at: int, second: TrainState, grounds: frozenset[RunKey]
) -> dict[RunKey, Relaxation]:
    """Drops a connection if its first event comes so late that the second train would wait too long."""
    if one.latest is None or first_at + one.lag_s <= max(one.latest, second.unimpeded[one.second_event]):
        return {}
    return dropping(one, f"{one.second.train} would have to wait too long", grounds)


def _timed(
    situation: Situation, one: Precedence, first: TrainState | PlannedTrain | None
) -> Iterator[Precedence]:
    """The constraint with its first event's time if that is past, or nothing if it cannot be foreseen."""
    if first is None:
        facts = situation.facts.get(one.first)
        if report := facts and facts.reported.get(one.first_event):
            yield one._replace(happened_at=report.time)
        return
    state = (
        first
        if isinstance(first, TrainState)
        else first.state
        if first.course or first.train.status == "finished"
        else None
    )
    if state and state.first <= one.first_event <= state.last:
        yield (
            one._replace(happened_at=state.past[one.first_event].time)
            if one.first_event <= state.place
            else one
        )


def _paired(situation: Situation, pairing: Pairing) -> Iterator[Precedence]:
    name, rule, giver, giver_call, taker, taker_call = pairing
    between = f"from {giver.key.train} to {taker.key.train} at {taker.calls[taker_call].station}"
    for run, call in ((giver, giver_call), (taker, taker_call)):
        facts = situation.facts_of(run)
        if call not in facts.span or call in facts.skipped:
            return
    if isinstance(rule, Turnaround):
        cause = Cause("turnaround", f"Waiting for {giver.key.train} to turn round", giver.key)
        sides = giver.key, arrival_at(giver_call), taker.key, departure_from(taker_call)
        yield Precedence(name, *sides, rule.min_s, cause, f"the turnaround {between}")
        return
    ways = [(giver, giver_call, taker, taker_call), (taker, taker_call, giver, giver_call)]
    for first, first_call, second, second_call in ways[: 1 + rule.mutual]:
        begins = first_call == situation.facts_of(first).span[0]
        appears = begins and (first_call > 0 or first.calls[0].arrival is None)
        comes, leaves = (
            departure_from(first_call) if appears else arrival_at(first_call),
            departure_from(second_call),
        )
        cause = Cause("connection", f"Waiting for the connection from {first.key.train}", first.key)
        latest = None if rule.max_wait_s is None else planned_time(second, leaves) + rule.max_wait_s
        sides = first.key, comes, second.key, leaves
        yield Precedence(name, *sides, rule.min_s, cause, f"the connection {between}", latest, rule.mutual)


def _orders(situation: Situation) -> Iterator[tuple[events.Precedence, RunKey, RunKey]]:
    for order in situation.orders:
        if isinstance(order, events.Precedence) and order.date and order.other_date:
            yield order, RunKey(order.train, order.date), RunKey(order.other, order.other_date)


def _ordered(situation: Situation, key: RunKey) -> Iterator[Precedence]:
    for order, first, second in _orders(situation):
        if second != key:
            continue
        first_event, second_event = (_entry(situation, one, order.section) for one in (first, second))
        if first_event is not None and second_event is not None:
            text = f"{order.train} goes first on {'-'.join(order.section)}, by order {order.id}"
            sides = first, first_event, second, second_event
            yield Precedence(
                f"order:{order.id}", *sides, 1, Cause("order", text, first, order.id), f"order {order.id}"
            )


def _entry(situation: Situation, key: RunKey, section: tuple[str, str]) -> int | None:
    """The departure with which a train first enters a section."""
    run = situation.run(key)
    if run is None:
        return None
    span = situation.facts_of(run).span
    return next((departure_from(call) for call in legs_over(run, *section) if call in span[:-1]), None)
