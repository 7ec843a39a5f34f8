"""Finds the run that a dispatcher means by a typed name."""

import datetime as dt

from meetpass.desk.history import History
from meetpass_engine.errors import InputError
from meetpass_engine.railway.revision import RevisedCall, RevisedTrain
from meetpass_engine.railway.situation import Situation


def named_train(situation: Situation, history: History, name: str, day: str | None, now: int) -> RevisedTrain:
    """The train's run on a day or, with none, the one under way or nearest to now. Case does not matter."""
    try:
        date = dt.date.fromisoformat(day) if day else None
    except ValueError:
        raise InputError("date must be a date such as 2030-01-07") from None
    known = {*situation.railway.by_id, *(key.train for key in situation.facts)}
    if name not in known:
        name = next((other for other in sorted(known) if other.casefold() == name.casefold()), name)
    running = (train for train in history.trains if train.key.train == name and train.status == "running")
    if date is None and (train := next(running, None)):
        return train
    run = situation.find_run(name, now, date)
    if entry := history.entries.get(run.key):
        return entry.train
    calls = (
        RevisedCall(
            call.station, call.track, call.arrival, call.departure, call.arrival, call.departure, call.stop
        )
        for call in run.calls
    )
    return RevisedTrain(run, "planned", tuple(calls), run.weight)
