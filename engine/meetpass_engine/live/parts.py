"""A run whose middle is cancelled is planned as several short workings. This makes one train of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.revision import RevisedTrain, Revision, TrainStatus
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import PartKey, RunKey
from meetpass_engine.translate.calls import calls_without_forecast

_Revision = TypeVar("_Revision", bound=Revision)


def reunited(revision: _Revision, situation: Situation, before: Mapping[RunKey, RevisedTrain]) -> _Revision:
    """A revision of a situation in parts, with whole runs. `before` are the trains last published."""
    wholes = {*situation.parted, *(key.whole for key in revision.removed if isinstance(key, PartKey))}
    if not wholes:
        return revision
    trains = dict(revision.trains)
    for key in situation.parted:
        parts = [(situation.facts[part], trains.pop(part, None)) for part in situation.parts_of(key)]
        if planned := tuple(train for _, train in parts if train):
            old = before.get(key)
            trains[key] = old if old and old._parts == planned else _whole(situation, parts)
    others = {key for key in wholes if trains.get(key) is not before.get(key)}
    return replace(
        revision,
        trains=trains,
        changed=frozenset(
            {key for key in revision.changed if key.whole not in wholes} | (others & trains.keys())
        ),
        removed=frozenset(
            {key for key in revision.removed if key.whole not in wholes} | (others - trains.keys())
        ),
        affected=frozenset(key.whole for key in revision.affected),
        changes=tuple(
            one._replace(trains=tuple(key.whole for key in one.trains)) for one in revision.changes
        ),
    )


def _whole(situation: Situation, parts: Sequence[tuple[RunFacts, RevisedTrain | None]]) -> RevisedTrain:
    """A part that has left the plan keeps its reported times."""
    network, planned = situation.railway.network, tuple(train for _, train in parts if train)
    owners = [
        (facts, train.calls if train else calls_without_forecast(network, facts, None, None))
        for facts, train in parts
    ]
    calls = list(owners[0][1])
    for facts, own in owners[1:]:
        calls[facts.span[0] :] = own[facts.span[0] :]
    return RevisedTrain(
        parts[0][0].run,
        _status({train.status if train else "finished" for _, train in parts}),
        tuple(calls),
        planned[0].weight,
        frozenset().union(*(train.waived for train in planned)),
        frozenset().union(*(train.dropped for train in planned)),
        tuple(dict.fromkeys(warning for train in planned for warning in train.warnings)),
        next((train.origin for train in planned if train.origin), None),
        planned,
    )


def _status(of_parts: set[TrainStatus]) -> TrainStatus:
    if len(of_parts) == 1:
        return of_parts.pop()
    return "blocked" if "blocked" in of_parts else "stale" if of_parts == {"stale", "finished"} else "running"
