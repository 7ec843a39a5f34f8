"""What makes a simulated train wait for a named other: connections, turnarounds and separations."""

from collections.abc import Iterator, Mapping

from meetpass.simulation.track import Track
from meetpass.simulation.trains import Dispatcher, RunningTrain
from meetpass_engine.railway.pairing import pairings
from meetpass_engine.railway.rules import Connection
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey


class Links:
    def __init__(self, track: Track, trains: Mapping[RunKey, RunningTrain], dispatcher: Dispatcher) -> None:
        self._track = track
        self._trains = trains
        self._dispatcher = dispatcher
        self._timetabled = Situation(track.railway, 0)

    def released_at(self, train: RunningTrain) -> int | None:
        """When the train is free to make its next move. None while it waits for another train to move."""
        places = train.next_places
        times: list[int | None] = [train.detained.get(place, 0) for place in places or [len(train.times)]]
        if places and places[-1] % 2:
            times += (*self._pairings(train, places[-1] // 2), *self._separations(train, places[-1]))
        return None if None in times else max(time or 0 for time in times)

    def _pairings(self, train: RunningTrain, call: int) -> Iterator[int | None]:
        leaving = (train.run.key, call)
        for name, rule, giver, giver_call, taker, taker_call in pairings(self._timetabled, train.run):
            if leaving == (taker.key, taker_call):
                other, event = self._trains.get(giver.key), 2 * giver_call
            elif leaving == (giver.key, giver_call) and isinstance(rule, Connection) and rule.mutual:
                other, event = self._trains.get(taker.key), 2 * taker_call
            else:
                continue
            if other is None or self._dispatcher.drops(train, name) or self._dispatcher.drops(other, name):
                continue
            # A train with no arrival at its first station stands there from when it is ready.
            standing = event == 0 and other.run.calls[0].arrival is None
            made = other.run.start + other.mishaps.late_start_s if standing else _time_of(other, event)
            limits = [] if made is None else [made + rule.min_s]
            if isinstance(rule, Connection) and rule.max_wait_s is not None:
                limits.append(train.run.calls[call].last + rule.max_wait_s)
            yield min(limits, default=None)

    def _separations(self, train: RunningTrain, place: int) -> Iterator[int | None]:
        network, name = self._track.network, train.run.key.train
        for rule in (rule for rule in network.separations if name in rule.trains):
            section = self._track.where(train.run, place)
            if rule.section is not None and network.section(*rule.section) is not section:
                continue
            other_name = rule.trains[name == rule.trains[0]]
            for other in (other for key, other in self._trains.items() if key.train == other_name):
                for used in (used for used, spot in enumerate(other.spots) if spot.where is section):
                    left = _time_of(other, used + 1)
                    yield None if left is None else left + rule.min_s


def _time_of(train: RunningTrain, event: int) -> int | None:
    return train.times[event] if event <= train.place else None
