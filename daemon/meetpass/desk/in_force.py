"""What has been reported or ordered and still stands, with the messages that correct it and take it back."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from meetpass.desk.wording import words_in
from meetpass.messages import to_message
from meetpass.payloads.encoding import Fields
from meetpass_engine.errors import InputError
from meetpass_engine.railway import events
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.revision import RevisedTrain, Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey


def in_force(situation: Situation, revision: Revision, shown: Iterable[RevisedTrain]) -> Fields:
    """The whole area's notices and orders, and the news of the trains that are shown or not yet planned."""
    now, keys = revision.generated_at, {train.key for train in shown if train.status != "finished"}
    parts: list[events.Notice] = [*situation.closures.values(), *situation.restrictions.values()]
    notices = dict.fromkeys(filter(None, map(situation.notice, parts)))
    news = (
        event
        for key, facts in situation.facts.items()
        if key in keys or (key not in revision.trains and facts.run.start > now)
        for event in _news(facts)
    )
    dropped = {rule for train in revision.trains.values() for rule in train.dropped}
    return {
        "notices": [
            _entry(situation, one) for one in notices if one.place and (one.end is None or one.end > now)
        ],
        "news": [_entry(situation, event) for event in sorted(news, key=lambda event: -event.time)],
        "orders": [
            _entry(situation, order) | {"dropped": bool({f"order:{order.id}", f"turn:{order.id}"} & dropped)}
            for order in reversed(situation.orders)
            if not _is_spent(situation, revision, order)
        ],
    }


def _is_spent(situation: Situation, revision: Revision, order: events.Order) -> bool:
    """Whether the run that an order binds is over. The situation keeps such an order for hours."""
    if isinstance(order, events.SetObjective):
        return False
    name, date = (
        (order.other, order.other_date) if isinstance(order, events.Turn) else (order.train, order.date)
    )
    run = date and situation.run(RunKey(name, date))
    if not run:
        return False
    train = revision.trains.get(run.key)
    return train.status == "finished" if train else run.end < revision.generated_at


def corrections(situation: Situation, event: events.Event) -> Fields | None:
    """For an event that was entered: its `message` and `undo`, or None if it no longer stands."""
    standing: Iterable[events.Event] = ()
    if isinstance(event, events.Closure | events.Restriction):
        notice = situation.notice(event)
        standing = [notice] if notice and notice.place else []
    elif isinstance(event, events.Order):
        standing = situation.orders
    elif isinstance(event, events.TrainEvent):
        with suppress(InputError):
            facts = situation.facts_of(situation.find_run(event.train, event.time, event.date))
            sighting = [facts.sighting] if facts.sighting and not facts.sighting.withdrawn else []
            standing = [*facts.reported.values(), *_news(facts), *sighting]
    found = next((one for one in standing if _identity(one) == _identity(event)), None)
    return None if found is None else _messages(situation, found)


def _identity(event: events.Event) -> tuple[object, ...]:
    """What stays the same as the situation takes an event in, which fills in dates and resolves aliases."""
    return type(event), event.time, *(getattr(event, name, None) for name in ("id", "station", "event"))


def _news(facts: RunFacts) -> Iterator[events.Event]:
    if facts.extra and facts.extra.calls:
        yield facts.extra
    if not facts.exists:
        return
    if facts.cancellation and not facts.cancellation.undo:
        yield facts.cancellation
    reached = max(facts.reported, default=-1)
    is_ahead = facts.delayed_event is not None and facts.delayed_event > reached
    if facts.delay and (facts.is_stopped or facts.expected_arrival or (is_ahead and facts.delay.delay_s)):
        yield facts.delay
    if facts.cleared and facts.is_cleared:
        yield facts.cleared
    yield from (change for change in facts.platform_changes if change.track)


def _entry(situation: Situation, event: events.Event) -> Fields:
    return {"time": event.time, "text": words_in(situation, event), **_messages(situation, event)}


def _messages(situation: Situation, event: events.Event) -> Fields:
    """The page gives a command its new id, and the daemon gives a message its time."""
    undo = _line(situation, _undoing(event))
    if not isinstance(event, events.Position):
        del undo["time"]
    return {"message": _line(situation, event), "undo": undo}


def _line(situation: Situation, event: events.Event) -> Fields:
    kind, fields = to_message(event, situation.railway.network.timezone)
    return {"type": kind, **fields}


def _undoing(event: events.Event) -> events.Event:
    match event:
        case events.Position() | events.Sighting():
            return replace(event, withdrawn=True)
        case events.Delay():
            return events.Delay(train=event.train, time=event.time, date=event.date)
        case events.Cancellation():
            return events.Cancellation(train=event.train, time=event.time, date=event.date, undo=True)
        case events.Cleared():
            return replace(event, undo=True)
        case events.PlatformChange():
            return replace(event, track=None)
        case events.ExtraTrain():
            return events.ExtraTrain(train=event.train, time=event.time, date=event.date, calls=())
        case events.Closure() | events.Restriction():
            return replace(event, place=None)
        case _:
            return events.Withdraw(id=event.id, time=event.time, order=event.id)
