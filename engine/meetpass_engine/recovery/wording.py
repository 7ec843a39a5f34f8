"""A recovery in a dispatcher's words."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise

from meetpass_engine.plan.doubts import clock
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.recovery.actions import Actions, Move, working_of
from meetpass_engine.recovery.blockages import Blockage
from meetpass_engine.recovery.circulation import Path
from meetpass_engine.recovery.events import Changes, named_by
from meetpass_engine.recovery.scope import Scope

_MOST_NAMED = 3


class Wording:
    """Words the changes of one proposal, with the times of the plan that they give."""

    def __init__(self, scope: Scope, actions: Actions, changes: Changes, revision: Revision) -> None:
        self._scope, self._actions, self._changes, self._revision = scope, actions, changes, revision
        self._network = scope.situation.railway.network
        self._runs = {one.key: one.run for one in scope.workings}

    def text(self) -> str:
        """Such as "B-C is closed until 18:00. Turn 4 trains short at B and C. Cancel R7."."""
        changes, parts = self._changes, self._actions.parts
        restored = [key for key in changes.cancellations if not changes.forks[key]]
        whole = [key for key in changes.cancellations if not parts[key]]
        short = [key for key in changes.cancellations if key not in (*restored, *whole)]
        stations = [
            name for name, _ in Counter(name for key in short for name in self._cuts(key)).most_common()
        ]
        empty = len(changes.empty_runs)
        doings = [
            f"Turn {_trains(short)} short at {_listed(stations)}" if short else "",
            f"Cancel {_trains(whole)}" if whole else "",
            f"Divert {_trains(changes.diversions)}" if changes.diversions else "",
            f"Reinstate {_trains(restored)}" if restored else "",
            f"Run {empty} unit{'s' * (empty > 1)} empty" if empty else "",
        ]
        doings = doings if any(doings) else ["Change which unit works which train"]
        causes = dict.fromkeys(map(self._blockage, self._scope.causes))
        return " ".join(f"{one}." for one in (*list(causes)[:_MOST_NAMED], *doings) if one)

    def steps(self) -> tuple[str, ...]:
        timed = [*self._trains(), *(self._move(move) for move in self._actions.moves if self._is_new(move))]
        withdrawn = (f"Empty run {key.train} is no longer needed" for key in self._changes.withdrawn_runs)
        limit = self._scope.options.max_delay_s // 60
        favoured = (
            f"{key.train} gets priority, to keep it within {limit} minutes"
            for key in self._changes.priorities
        )
        return (
            *(text for _, text in sorted(timed, key=lambda step: step[0])),
            *favoured,
            *withdrawn,
            *self._shortages(),
        )

    def _name(self, station: str) -> str:
        return self._network.by_id[station].title

    def _blockage(self, blockage: Blockage) -> str:
        place = blockage.place
        where = "\u2013".join(map(self._name, filter(None, (place.station, place.to))))
        until = "further notice" if blockage.end == NEVER else clock(self._network, blockage.end)
        state = f"blocked by {blockage.train.train}" if blockage.train else "closed"
        return f"{where} is {state} until {until}"

    def _cuts(self, key: RunKey) -> list[str]:
        calls = self._runs[key].calls
        ends = (end for part in self._actions.parts[key] for end in (part[0], part[-1]))
        return [self._name(calls[end].station) for end in ends if 0 < end < len(calls) - 1]

    def _trains(self) -> Iterator[tuple[int, str]]:
        for key in self._changes.cancellations:
            run, parts = self._runs[key], self._actions.parts[key]
            edges = [0, *(end for part in parts for end in (part[0], part[-1])), len(run.calls) - 1]
            lost = [(run.calls[a], run.calls[b]) for a, b in list(pairwise(edges))[::2] if a < b]
            stretches = [f"from {self._name(a.station)} to {self._name(b.station)}" for a, b in lost]
            if not lost:
                yield run.start, f"{key.train} runs as timetabled after all"
            elif not parts:
                yield run.start, f"{key.train} is cancelled"
            else:
                how = "is cancelled" if self._changes.forks[key] else "is now cancelled only"
                yield lost[0][0].last, f"{key.train} {how} {_listed(stretches)}"
        for key, diversion in self._actions.diversions.items():
            first, *via, last = map(self._name, diversion.via)
            way = f" via {via[len(via) // 2]}" if via else ""
            leaves = self._runs[key].calls[diversion.junction].last
            yield leaves, f"{key.train} is diverted from {first} to {last}{way}"

    def _is_new(self, move: Move) -> bool:
        """A move that needs no order is told of if either of its trains is changed."""
        changes, ends = self._changes, (move.giver, move.taker)
        keys = [named_by(changes, one) for one in ends]
        if any(key in changes.empty_runs for key in keys):
            return keys[1] is not None
        return move in changes.turns if all(keys) else any(key in changes.forks for key in keys)

    def _move(self, move: Move) -> tuple[int, str]:
        giver, taker, pool = move
        source, target = named_by(self._changes, giver), named_by(self._changes, taker)
        unit = (
            f"the unit of {source.train}" if source else f"the unit meant for {working_of(giver).key.train}"
        )
        if isinstance(taker, Path) and target:
            train = self._revision.trains.get(target)
            time = (train.calls[taker.part.calls[0]].departure if train else None) or taker.leaves
            what = f"forms {target.train}"
            if taker.is_empty and taker.sink:
                what = f"runs empty to {self._name(taker.sink.station)} as {target.train}"
            what += f" at {clock(self._network, time)}"
        elif taker and target:
            time, what = taker.leaves, f"forms {target.train}"
        else:
            time = giver.ready
            what = "is stabled" if pool.is_stabled else "has nowhere to go, and must be moved off its track"
        return time, f"At {self._name(pool.station)}, {unit} {what}"

    def _shortages(self) -> Iterator[str]:
        for need in self._actions.unmet:
            station = self._name(need.source.station)
            if need.handover:
                taker = need.handover.taker
                time = clock(self._network, taker.start)
                yield f"{station} will be a unit short for {taker.key.train} at {time}"
            else:
                yield f"{station} will end the day a unit short"


def _trains(keys: Collection[RunKey]) -> str:
    return _listed(key.train for key in keys) if len(keys) <= _MOST_NAMED else f"{len(keys)} trains"


def _listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
