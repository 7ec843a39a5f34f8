"""Runs simulated trains on a small railway, with mishaps that a test picks."""

from itertools import pairwise

from meetpass.simulation.day import Day
from meetpass.simulation.disturbances import Disturbances, untroubled
from meetpass.simulation.first_come import FirstCome
from meetpass.simulation.track import Track
from meetpass_engine.railway import network
from meetpass_engine.railway.rules import Division, Join, Turnaround
from tests.support.data import ROOT
from tests.support.railway import DATE, build, key, line, minutes, train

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


def with_mishaps(disturbances, name, **changes):
    mishaps = disturbances.mishaps
    return disturbances._replace(mishaps={**mishaps, key(name): mishaps[key(name)]._replace(**changes)})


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
    running = traffic.trains[key(name)]
    times = [minutes(time) for time in running.times]
    return {call.station: tuple(times[2 * n : 2 * n + 2]) for n, call in enumerate(running.run.calls)}


def random_workings(rng, max_trains=8):
    """A crowded line with a branch, whose units turn round, join and divide. Some trains are too long.

    ==A==-----==B==-----==C==-----==D==-----==E==
                          `-----==F==-----==G==
    """
    ways = "A B C D E, C F G"
    stations = {name: {"tracks": _random_tracks(rng)} for name in "ABCDEFG"}
    stations["C"] |= {"throats": (("D", "F"),), "throat_s": rng.choice((0, 60))}
    kinds = [{}, {}, {}, {"blocks": 3}, {"tracks": 2}]
    sections = {a + b: rng.choice(kinds) for way in ways.split(",") for a, b in pairwise(way.split())}
    rules = rng.choice(({}, {"brake_s": 37, "restart_s": 54, "recovery_margin": 0.07, "track_clear_s": 30}))
    layout = line(ways)
    trains, links = [], {"turnarounds": [], "joins": [], "divisions": []}
    ends, middles = [], []
    for name in (f"T{number}" for number in range(rng.randint(2, max_trains))):
        origin, destination = rng.sample("ABCDEFG", 2)
        start, kind = rng.randint(40, 90), rng.choice(("own", "turn", "turn", "join", "divide"))
        linked = ends if kind == "turn" else middles
        kind = kind if linked else "own"
        if kind != "own":
            other, station, minute = linked.pop(rng.randrange(len(linked)))
            elsewhere = rng.choice([one for one in "ABCDEFG" if one != station])
            origin, destination = (elsewhere, station) if kind == "join" else (station, elsewhere)
            start = minute + rng.choice((5, 20))
            if kind == "join":
                start = minute + rng.choice((-3, 2)) - 7 * (len(layout.route(origin, destination)) - 1)
                links["joins"].append(Join(name, other, 120))
            elif kind == "turn":
                links["turnarounds"].append(Turnaround(other, name, 240))
            else:
                links["divisions"].append(Division(other, name, 120))
        route, is_long = layout.route(origin, destination), kind == "own" and rng.random() < 0.3
        calls = [f"{origin} {start}"]
        for index, station in enumerate(route[1:-1], 1):
            minute, stops = start + 7 * index, not is_long and rng.random() < 0.6
            calls.append(f"{station} {minute}-{minute + 1}" if stops else f"{station} {minute} pass")
            # A portion that is to join another train takes on none itself, so no two wait for each other.
            middles += [(name, station, minute)] if stops and kind == "own" else []
        end = start + 7 * (len(route) - 1)
        ends += [] if kind == "join" else [(name, destination, end)]
        trains.append(
            train(name, ", ".join([*calls, f"{destination} {end}"]), length_m=600 if is_long else 100)
        )
    ties = {name: tuple(found) for name, found in links.items()}
    return build(line(ways, rules, **stations, **sections, **ties), *trains)


def _random_tracks(rng):
    length_m = rng.choice((None, None, 400))
    return [network.Track(str(n + 1), length_m=length_m) for n in range(rng.choice((2, 2, 2, 1, 3)))]
