"""First come, first served, by a dispatcher who sees every train at once and never causes a deadlock."""

from collections.abc import Iterable
from itertools import product

from meetpass.simulation.deadlock import DeadlockTest
from meetpass.simulation.routes import Routes
from meetpass.simulation.track import Track
from meetpass.simulation.trains import RunningTrain, Way
from meetpass.simulation.units import is_formed


class FirstCome:
    early_running = False

    def __init__(self, track: Track) -> None:
        self._track = track
        self._routes = Routes(track)
        self._deadlock_test = DeadlockTest(track, self._routes)

    def ways(self, train: RunningTrain) -> Iterable[Way]:
        route, places = self._routes[train], train.next_places
        if not places:
            return ((),)
        # A train neither leaves its unit nor is made ready from it before all of the unit has come in.
        if not is_formed(route.units.get(max(0, train.place), ())):
            return ()
        spots = route.spots[places[0]][train.spots[-1] if train.spots else None]
        if len(places) == 1:
            return product(spots)
        return ((track, line) for track in spots for line in route.spots[1][track])

    def not_before(self, train: RunningTrain) -> int:
        """A driver who is early eases off, so as not to be stopped where the train is to pass."""
        eases = train.is_on_line and not self.early_running and self._track.stop_costs_time(train)
        return min(train.call.first, train.rolls_until) if eases else 0

    def permits(self, train: RunningTrain, way: Way) -> bool:
        return self._deadlock_test.allows(train, way)
