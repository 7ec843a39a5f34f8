"""Precedence constraints between two trains' events: linking rules, shared tracks and dispatchers' orders."""

from collections.abc import Callable, Iterable, Iterator

from meetpass_engine.live.context import Context
from meetpass_engine.plan.state import PlannedTrain
from meetpass_engine.railway import events
from meetpass_engine.railway.facts import planned_time
from meetpass_engine.railway.numbering import arrival_at, call_of, departure_from
from meetpass_engine.railway.pairing import Pairing, entry_onto, is_run, may_be_paired, pairings
from meetpass_engine.railway.revision import Cause
from meetpass_engine.railway.rules import Connection, Division, Join
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.possessions import far_off
from meetpass_engine.translate.state import TrainState
from meetpass_engine.translate.terms import Precedence, Relaxation, SharedTrack

Progress = Callable[[RunKey], TrainState | PlannedTrain | None]
"""A train's new state, or else the train as it is in the plan, if it is."""


def partners(situation: Situation, key: RunKey) -> Iterator[RunKey]:
    """The trains that a rule or an order binds to one, on either side."""
    if may_be_paired(situation, key) and (run := situation.run(key)):
        for pairing in pairings(situation, run):
            yield from (pairing.giver.key, pairing.taker.key)
    for _, first, second in _orders(situation):
        yield from (
            (*situation.parts_of(first), *situation.parts_of(second)) if key.whole in (first, second) else ()
        )


def precedences_into(
    context: Context, state: TrainState, shared: Iterable[SharedTrack], progress: Progress
) -> tuple[Precedence, ...]:
    """The constraints on a train's events to come, from events that have happened or can be foreseen."""
    situation, key = context.situation, state.run.key
    paired = (one for pairing in pairings(situation, state.run) for one in _paired(situation, pairing))
    found: list[Precedence] = []
    within = (one for track in shared for one in _within_stay(context, track))
    for one in (*paired, *within, *_ordered(situation, key)):
        if one.second == key and one.second_event in state.events:
            found += [one] if one.happened_at else _timed(context, one, progress(one.first))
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
    context: Context, one: Precedence, first: TrainState | PlannedTrain | None
) -> Iterator[Precedence]:
    """The constraint with its first event's time if that is past, or nothing if it cannot be foreseen."""
    if first is None:
        facts = context.situation.facts.get(one.first)
        if report := facts and facts.reported.get(one.first_event):
            yield one._replace(happened_at=report.time)
        return
    if isinstance(first, PlannedTrain) and not (first.course or first.train.status == "finished"):
        if one.brings_unit and first.train.status == "blocked":
            yield one._replace(happened_at=far_off(context.now))
        return
    state = first if isinstance(first, TrainState) else first.state
    if state and state.first <= one.first_event <= state.end:
        has_happened = one.first_event <= state.place
        yield one._replace(happened_at=state.past[one.first_event].time) if has_happened else one


def _paired(situation: Situation, pairing: Pairing) -> Iterator[Precedence]:
    name, rule, giver, giver_call, taker, taker_call = pairing
    between = f"from {giver.key.train} to {taker.key.train} at {taker.calls[taker_call].station}"
    if not is_run(situation, pairing):
        return
    if not isinstance(rule, Connection):
        kind = name.partition(":")[0]
        act = (
            "join it" if isinstance(rule, Join) else "divide" if isinstance(rule, Division) else "turn round"
        )
        cause = Cause("turnaround", f"Waiting for {giver.key.train} to {act}", giver.key)
        sides = giver.key, arrival_at(giver_call), taker.key, departure_from(taker_call)
        dwells = isinstance(rule, Join) and taker_call > situation.facts_of(taker).span[0]
        yield Precedence(
            name,
            *sides,
            rule.min_s,
            cause,
            f"the {kind} {between}",
            dwells=dwells,
            brings_unit=kind != "join",
        )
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
        yield Precedence(
            name, *sides, rule.min_s, cause, f"the connection {between}", latest, rule.mutual, rule.mutual
        )


def _orders(situation: Situation) -> Iterator[tuple[events.Precedence, RunKey, RunKey]]:
    for order in situation.orders:
        if isinstance(order, events.Precedence) and order.date and order.other_date:
            yield order, RunKey(order.train, order.date), RunKey(order.other, order.other_date)


def _ordered(situation: Situation, key: RunKey) -> Iterator[Precedence]:
    for order, first, second in _orders(situation):
        if second != key.whole:
            continue
        ahead, behind = (entry_onto(situation, one, order.section) for one in (first, second))
        if ahead and behind:
            text = f"{order.train} goes first on {'-'.join(order.section)}, by order {order.id}"
            sides = ahead[0], departure_from(ahead[1]), behind[0], departure_from(behind[1])
            cause = Cause("order", text, ahead[0], order.id)
            yield Precedence(f"order:{order.id}", *sides, 1, cause, f"order {order.id}")


def _within_stay(context: Context, shared: SharedTrack) -> Iterator[Precedence]:
    """The holder of a shared track takes it before the others come, and leaves it after they have gone."""
    situation, holder, here = context.situation, shared.holder, shared.place_of(shared.holder)
    for key, place in shared.places:
        if key == holder or not (run := situation.run(key)):
            continue
        station = run.calls[call_of(place)].station
        name = f"the rule that {holder.train} and {key.train} use one track at {station}"
        is_cut_short = call_of(place) == situation.facts_of(run).span[-1] < len(run.calls) - 1
        gone = place + (not is_cut_short and run.calls[call_of(place)].departure is not None)
        comes = Cause("turnaround", f"Waiting for {holder.train} to take its track", holder)
        goes = Cause("turnaround", f"Waiting for {key.train} to leave its track", key)
        is_formed = shared.stays_on and call_of(place) == situation.facts_of(run).span[0]
        yield Precedence(
            shared.id, holder, here, key, place, 0, comes, name, mutual=True, brings_unit=is_formed
        )
        # Without a crossing margin, an opposing train could swap places with it in the second that it leaves.
        lag_s = int(gone > place and shared.stays_on and context.setting.layout.has_no_crossing_margin)
        yield (leaves := Precedence(shared.id, key, gone, holder, here + 1, lag_s, goes, name, mutual=True))
        # The bound keeps the track while the other train has no route, or is beyond the horizon.
        if shared.stays_on:
            yield leaves._replace(happened_at=shared.until, lag_s=0)
