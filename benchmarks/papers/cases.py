"""Seeded railways of the papers' sizes. Their data is not published, so only the sizes match."""

import datetime as dt
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from zoneinfo import ZoneInfo

from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import snapshot_problem
from meetpass_engine.problem.model import Problem
from meetpass_engine.railway.network import Network, Section, Station, Track
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.rules import Rules
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, Call, Days, Train, day_start

_ZONE = ZoneInfo("UTC")
_DATE = dt.date(2025, 3, 4)
_FIRST_S = 3600

_FLEETS = [(2, 1), (3, 1), (3, 2), (2, 3), (3, 3), (3, 4), (4, 3), (5, 3), (4, 4), (3, 5)]
COLONY_SIZES = [
    *((east, west, sections) for sections in range(2, 6) for east, west in _FLEETS),
    *((4, 3, 6), (2, 5, 6), (3, 4, 7), (5, 2, 7), (4, 3, 8)),
]
"""Trains each way and sections: the 45 rows of the ACS-TS paper's Table 4.1."""

MLADENOVIC_OBJECTIVES = (
    *("max-delay", "max-weighted-delay", "total-delay", "weighted-delay"),
    *("max-wait", "makespan", "late-trains"),
)


@dataclass(frozen=True)
class Case:
    name: str
    railway: Railway
    objective: str

    def problem(self) -> Problem:
        now = day_start(_DATE, _ZONE)
        options = PlanningOptions(objective=self.objective, horizon_s=DAY_S)
        return snapshot_problem(Situation(self.railway, now), now, options)


def colony_case(east: int, west: int, sections: int, seed: int) -> Case:
    """All trains are ready at once. Each takes 2 to 15 minutes over each section, and dwells for 0.1.

    The headway is 0.3 minute. The paper sets no station capacity, but never has over three trains in one.
    """
    rng = random.Random(f"colony {east} {west} {sections} {seed}")
    network = _line([3] * (sections + 1), [{}] * sections, Rules(crossing_s=18, follow_s=18, min_dwell_s=6))
    trains = [
        _train(number, number >= east, 0, [60 * rng.randint(2, 15) for _ in range(sections)], 6, 1)
        for number in range(east + west)
    ]
    return Case(f"{east}+{west} trains, {sections} sections", Railway(network, trains), "weighted-wait")


def mladenovic_case(objective: str, seed: int) -> Case:
    """Seven trains of three weights on a line with blocks, whose wished times hold exactly six conflicts."""
    rng = random.Random(f"mladenovic {seed}")
    network = _line([3, 2, 3, 2, 3], [{"blocks": 2}] * 4, Rules(crossing_s=30, throat_s=20))
    lengths = [rng.uniform(3, 7) for _ in network.sections]
    while True:
        trains = []
        for number in range(7):
            weight, speed_kmh = rng.choice([(4, 90), (2, 70), (1, 50)])
            runs_s = [round(3600 * length / speed_kmh) for length in lengths]
            trains.append(_train(number, number % 2 == 1, rng.randrange(3600), runs_s, 60, weight))
        railway = Railway(network, trains)
        if _conflicts(railway) == 6:
            break
    return Case(f"7 trains, 6 conflicts, {objective}", railway, objective)


def aydin_case(seed: int) -> Case:
    """Eight trains each way over 18 stations, with departure and arrival headways."""
    rng = random.Random(f"aydin {seed}")
    rules = Rules(crossing_s=120, depart_headway_s=180, arrive_headway_s=180)
    network = _line([rng.choice((2, 2, 3)) for _ in range(18)], [{"blocks": 2}] * 17, rules)
    trains = _fleet(rng, 8, [rng.uniform(7, 18) for _ in range(17)], 3600, dwell_s=0)
    return Case("8+8 trains, 18 stations", Railway(network, trains), "weighted-delay")


def isaai_case(seed: int) -> Case:
    """Eleven trains each way over 926 km: 51 stations, 40 single sections and 10 double ones."""
    rng = random.Random(f"isaai {seed}")
    lines = [{"tracks": 2}] * 10 + [{}] * 40
    network = _line([rng.choice((2, 3, 3)) for _ in range(51)], lines, Rules(opposing_arrival_s=60))
    shares = [rng.uniform(1, 2) for _ in lines]
    trains = _fleet(rng, 11, [926 * share / sum(shares) for share in shares], 5400, dwell_s=0)
    return Case("22 trains, 51 stations", Railway(network, trains), "weighted-wait")


def large_cases(seed: int) -> list[Case]:
    return [aydin_case(seed), isaai_case(seed), colony_case(15, 15, 4, seed)]


def _line(tracks: Sequence[int], sections: Sequence[dict[str, int]], rules: Rules) -> Network:
    stations = [
        Station(f"S{number}", tuple(Track(str(track + 1)) for track in range(track_count)))
        for number, track_count in enumerate(tracks)
    ]
    joined = (Section(a.id, b.id, **more) for (a, b), more in zip(pairwise(stations), sections, strict=True))
    return Network(_ZONE, tuple(stations), tuple(joined), rules)


def _train(number: int, west: bool, ready_s: int, runs_s: list[int], dwell_s: int, weight: int) -> Train:
    """A train over the whole line, from a wished departure. `runs_s` is in the line's order."""
    step = -1 if west else 1
    first, *rest = [f"S{station}" for station in range(len(runs_s) + 1)][::step]
    calls = [
        Call(station, min_run_s=run_s, min_dwell_s=dwell_s)
        for station, run_s in zip(rest, runs_s[::step], strict=True)
    ]
    days = Days(first=_DATE, last=_DATE)
    return Train(f"T{number}", (Call(first, None, _FIRST_S + ready_s), *calls), days=days, weight=weight)


def _fleet(
    rng: random.Random, each_way: int, lengths_km: list[float], every_s: int, dwell_s: int
) -> Iterator[Train]:
    for number in range(2 * each_way):
        weight, speed_kmh = rng.choice([(3, 110), (2, 90), (1, 70)])
        ready_s = number // 2 * every_s + 60 * rng.randrange(every_s // 60)
        runs_s = [round(3600 * length / speed_kmh) for length in lengths_km]
        yield _train(number, number % 2 == 1, ready_s, runs_s, dwell_s, weight)


def _conflicts(railway: Railway) -> int:
    """The meets and the overtakes that the wished times put on the open line."""
    passages = [
        ({here.station, there.station}, here.station, here.last, there.first)
        for run in railway.runs_on(_DATE)
        for here, there in pairwise(run.calls)
    ]
    return sum(
        (enters - other_enters) * (leaves - other_leaves) < 0
        if origin == other_origin
        else enters < other_leaves and other_enters < leaves
        for (section, origin, enters, leaves), (
            other,
            other_origin,
            other_enters,
            other_leaves,
        ) in combinations(passages, 2)
        if section == other
    )
