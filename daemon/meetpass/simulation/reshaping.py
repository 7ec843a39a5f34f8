"""Makes the simulated trains run what the situation now says: cancellations, diversions and extra trains.

Each stretch of a run that has gaps is a train of its own, under the key that the planner gives that part.
"""

from collections.abc import Mapping
from dataclasses import replace

from meetpass.simulation.disturbances import Mishaps, untroubled
from meetpass.simulation.traffic import Traffic
from meetpass.simulation.trains import RunningTrain
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import PartKey, Run, RunKey


class Reshaper:
    def __init__(self, traffic: Traffic, mishaps: Mapping[RunKey, Mishaps]) -> None:
        self._traffic, self._mishaps = traffic, mishaps
        self._dates = {key.date for key in mishaps}
        self._shapes: dict[RunKey, object] = {}
        self._orders: object = []

    def follow(self, situation: Situation) -> list[RunningTrain]:
        """Gives the trains that it has taken off the railway."""
        withdrawn, has_changed = list[RunningTrain](), self._orders != situation.orders
        for key, facts in situation.facts.items():
            shape = facts.run, facts.parts if facts.exists else ()
            if (
                key.date in self._dates
                and (facts.cancellation or facts.extra)
                and self._shapes.get(key) != shape
            ):
                self._shapes[key], has_changed = shape, True
                withdrawn += self._reshape(facts, shape[1], facts.run is situation.railway.run(key))
        if has_changed:
            self._orders = situation.orders
            self._traffic.tie(situation.in_parts())
        return withdrawn

    def _reshape(self, facts: RunFacts, parts: tuple[range, ...], is_timetabled: bool) -> list[RunningTrain]:
        traffic, key = self._traffic, facts.run.key
        old = [traffic.trains.pop(one.run.key) for one in parts_of(traffic.trains, key)]
        mishaps = self._mishaps[key] if is_timetabled else untroubled(facts.run)
        for number, part in enumerate(part for part in parts if len(part) > 1):
            train = next((one for one in old if _can_run(one, facts.run, part)), None)
            first = train.first_call if train and train.times else part[0]
            run = replace(_stretch(facts.run, first, part[-1]), key=PartKey.of(key, number))
            if train:
                old.remove(train)
                traffic.rerun(train, run, _from_call(mishaps, first))
            elif not any(event // 2 in part for event in facts.reported):
                traffic.add(run, _from_call(mishaps, first)).first_call = first
        for train in old:
            traffic.withdraw(train)
        return old


def parts_of(trains: Mapping[RunKey, RunningTrain], key: RunKey) -> list[RunningTrain]:
    """The trains that run a run's stretches, in order."""
    parts: list[RunningTrain] = []
    while train := trains.get(PartKey.of(key, len(parts))):
        parts.append(train)
    return parts


def _can_run(train: RunningTrain, run: Run, part: range) -> bool:
    """Whether a train can be, or go on as, a part of a run."""
    if not train.times:
        return train.first_call == part[0] and train.run.start == _stretch(run, part[0], part[-1]).start
    passed = [
        call.station for call in train.run.calls[: (min(train.place, 2 * len(train.run.calls) - 2) + 3) // 2]
    ]
    ahead = [call.station for call in run.calls[train.first_call : part[-1] + 1]]
    return ahead[: len(passed)] == passed and (train.first_call == part[0] or not train.finished)


def _stretch(run: Run, first: int, last: int) -> Run:
    calls = list(run.calls[first : last + 1])
    if first:
        calls[0] = calls[0]._replace(arrival=None)
    if last + 1 < len(run.calls):
        calls[-1] = calls[-1]._replace(departure=None)
    return replace(run, calls=tuple(calls))


def _from_call(mishaps: Mishaps, first: int) -> Mishaps:
    faults = (
        one._replace(place=one.place - 2 * first) for one in mishaps.line_faults if one.place > 2 * first
    )
    return Mishaps(
        0 if first else mishaps.late_start_s,
        mishaps.run_s[first:],
        mishaps.dwell_s[first:],
        mishaps.guess_factors[first:],
        mishaps.report_lags_s[2 * first :],
        tuple(faults),
    )
