"""What the simulated dispatcher does about a plan's warnings: calls the driver, or has the train found."""

from collections.abc import Iterator, Sequence

from meetpass.simulation.reports import Reports
from meetpass.simulation.track import Track
from meetpass.simulation.trains import RunningTrain

CALL_AGAIN_S = 300
"""A driver is called this often while the plan warns of the train."""
SEARCH_S = 600
"""How long it takes to find a stale train whose driver does not answer."""


class Enquiries:
    def __init__(self, track: Track, reports: Reports) -> None:
        self.calls = self.searches = 0
        self._track = track
        self._reports = reports
        self._next_call: dict[RunningTrain, int] = {}
        """For the trains that the plan warns of."""
        self._found_at: dict[RunningTrain, int] = {}
        """For those that are stale."""

    def note(self, train: RunningTrain, now: int, *, warned: bool, stale: bool) -> None:
        """Take in what the latest plan says of a train."""
        if warned or stale:
            self._next_call.setdefault(train, now)
        else:
            self._next_call.pop(train, None)
        if not stale:
            self._found_at.pop(train, None)
        elif train not in self._found_at:
            self._found_at[train] = now + SEARCH_S
            self.searches += 1

    def note_run(self, parts: Sequence[RunningTrain], now: int, *, warned: bool, stale: bool) -> None:
        """The same for the stretches of one run. While one is under way, it is not about those that ended."""
        for train in parts:
            is_meant = not train.finished or all(one.finished for one in parts)
            self.note(train, now, warned=warned and is_meant, stale=stale and is_meant)

    def note_absence(self, train: RunningTrain) -> None:
        """The plan no longer has the train. A search that has begun still goes on."""
        self._next_call.pop(train, None)

    def make(self, now: int) -> None:
        """Make the calls, and end the searches, that are due."""
        warned = _due(self._next_call, now)
        self._next_call.update(dict.fromkeys(warned, now + CALL_AGAIN_S))
        in_the_way = (other for train in warned for other in self._in_the_way(train, now))
        for train in dict.fromkeys((*warned, *in_the_way)):
            self.calls += 1
            self._reports.of_call(train, now)
        for train in _due(self._found_at, now):
            self._reports.of_search(train, now)
            if train in self._next_call:
                self._found_at[train] = now + SEARCH_S
            else:
                del self._found_at[train]

    def _in_the_way(self, train: RunningTrain, now: int) -> Iterator[RunningTrain]:
        """The trains at the next place of one that is held. The plan may have them elsewhere."""
        if train.ready <= now and not self._reports.is_silent(train, now):
            for place in train.next_places:
                for spot in self._track.spots(train.run, place).values():
                    yield from spot.occupants


def _due(times: dict[RunningTrain, int], now: int) -> list[RunningTrain]:
    return sorted((train for train, time in times.items() if time <= now), key=lambda train: train.run.key)
