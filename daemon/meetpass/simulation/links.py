"""What makes a simulated train wait for a named other: ties between their calls, and separations."""

from collections.abc import Iterator, Mapping

from meetpass.simulation.track import Track
from meetpass.simulation.trains import RunningTrain, Stay, Tie
from meetpass_engine.railway.pairing import is_run, pairings, shared_tracks
from meetpass_engine.railway.rules import Connection, Join
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey


class Links:
    def __init__(self, track: Track, trains: Mapping[RunKey, RunningTrain]) -> None:
        self._track = track
        self._trains = trains

    def tie(self, situation: Situation) -> None:
        """Give each train its ties to the others, as the situation's cancellations leave them."""
        for key, train in self._trains.items():
            run, train.ties = situation.run(key), []
            for pairing in pairings(situation, run) if run else ():
                giver = self._stay(pairing.giver.key, pairing.giver_call)
                taker = self._stay(pairing.taker.key, pairing.taker_call)
                if giver and taker and is_run(situation, pairing):
                    train.ties.append(Tie(pairing, giver, taker, shared_tracks(situation, pairing)))

    def released_at(self, train: RunningTrain) -> int | None:
        """When the train is free to make its next move. None while it waits for another train to move."""
        places = train.next_places
        times: list[int | None] = [train.detained.get(place, 0) for place in places or [len(train.times)]]
        if places and places[-1] % 2:
            times += (*self._ties(Stay(train, places[-1] - 1)), *self._separations(train, places[-1]))
        return None if None in times else max(time or 0 for time in times)

    def _stay(self, key: RunKey, call: int) -> Stay | None:
        train = self._trains.get(key)
        return Stay(train, 2 * (call - train.first_call)) if train else None

    def _ties(self, leaving: Stay) -> Iterator[int | None]:
        for tie in leaving.train.ties:
            rule = tie.pairing.rule
            if leaving == tie.taker:
                is_coupling = isinstance(rule, Join) and leaving.has_begun
                awaited = [tie.giver, leaving] if is_coupling else [tie.giver]
            elif leaving == tie.giver and isinstance(rule, Connection) and rule.mutual:
                awaited = [tie.taker]
            else:
                continue
            for stay in awaited if tie.binds else ():
                limits = [] if (came := _came_at(stay)) is None else [came + rule.min_s]
                if isinstance(rule, Connection) and rule.max_wait_s is not None:
                    limits.append(leaving.train.run.calls[leaving.place // 2].last + rule.max_wait_s)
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


def _came_at(stay: Stay) -> int | None:
    """A train with no arrival at its first station stands there from when it is ready."""
    train, place = stay
    if place == 0 and train.run.calls[0].arrival is None:
        return train.run.start + train.mishaps.late_start_s
    return _time_of(train, place)


def _time_of(train: RunningTrain, event: int) -> int | None:
    return train.times[event] if event <= train.place else None
