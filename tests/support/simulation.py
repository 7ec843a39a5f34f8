"""Runs simulated trains on a small railway, with mishaps that a test picks."""

from meetpass.simulation.day import Day
from meetpass.simulation.disturbances import Disturbances, untroubled
from meetpass.simulation.first_come import FirstCome
from meetpass.simulation.track import Track
from tests.support.data import ROOT
from tests.support.railway import DATE, key, minutes

DEMO = ROOT / "config" / "demo" / "meetpass.toml"
VALLEY = ROOT / "config" / "valley" / "meetpass.toml"


class Reckless(FirstCome):
    """Lets every train go that can."""

    def permits(self, train, way):
        return True


def late_starts(day, *blockages, **late_minutes):
    mishaps = {
        run.key: untroubled(run)._replace(late_start_s=round(60 * late_minutes.get(run.key.train, 0)))
        for run in day.runs
    }
    return Disturbances(mishaps, blockages)


def run_to_end(day, disturbances, dispatcher=FirstCome):
    track = Track(day.railway)
    traffic = day.traffic(track, dispatcher(track), disturbances)
    while traffic.next_time is not None:
        traffic.advance(traffic.next_time)
    return traffic


def drive(railway, *blockages, dispatcher=FirstCome, **late_minutes):
    day = Day(railway, DATE)
    return run_to_end(day, late_starts(day, *blockages, **late_minutes), dispatcher)


def ran(traffic, name):
    """A train's (arrival, departure) in minutes, by station."""
    train = traffic.trains[key(name)]
    times = [minutes(time) for time in train.times]
    return {call.station: tuple(times[2 * n : 2 * n + 2]) for n, call in enumerate(train.run.calls)}
