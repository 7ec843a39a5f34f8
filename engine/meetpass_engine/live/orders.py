"""Orders that events have overtaken."""

from meetpass_engine.railway.events import FixTrack, Hold, Precedence, Turn
from meetpass_engine.railway.numbering import arrival_at, call_of, departure_from, is_departure
from meetpass_engine.railway.pairing import pairing_by
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.railway.validation import legs_over


def too_late(
    order: Hold | Precedence | FixTrack | Turn, situation: Situation, revision: Revision
) -> str | None:
    """Why an order that the situation has taken in can no longer take effect, or None if it can."""
    if isinstance(order, Turn):
        if (pairing := pairing_by(situation.in_parts(), order)) is None:
            return f"{order.train} has to end at {order.station}, and {order.other} to start there"
        has_left = _happened(revision, pairing.taker.key.whole, departure_from(pairing.taker_call))
        return f"{order.other} has already left {order.station}" if has_left else None
    run = situation.find_run(order.train, order.time, order.date)
    facts, train = situation.facts_of(run), revision.trains.get(run.key)
    if not facts.span:
        return f"{order.train} is cancelled"
    if train.status == "finished" if train else run.end < revision.generated_at:
        return f"{order.train} has finished its run"
    if isinstance(order, Precedence):
        other = situation.find_run(order.other, order.time, order.other_date)
        if _happened(revision, other.key, departure_from(legs_over(other, *order.section)[0])):
            return f"{order.other} has already entered {'-'.join(order.section)}"
    else:
        call = facts.next_call(order.time, order.station, order.call)
        if call is None or call not in facts.span:
            return f"{order.train} no longer runs through {order.station}"
        if _happened(revision, run.key, departure_from(call)):
            return f"{order.train} has already left {order.station}"
        if isinstance(order, Hold) and order.until <= revision.generated_at:
            return "until is in the past"
        if (
            train
            and isinstance(order, FixTrack)
            and _happened(revision, run.key, arrival_at(call))
            and train.calls[call].track != order.track
        ):
            return f"{order.train} is already on track {train.calls[call].track} at {order.station}"
    return None


def _happened(revision: Revision, key: RunKey, event: int) -> bool:
    train = revision.trains.get(key)
    if train is None:
        return False
    call = train.calls[call_of(event)]
    return call.departure_basis != "forecast" or (
        not is_departure(event) and call.arrival_basis != "forecast"
    )
