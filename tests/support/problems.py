"""Seeded random problems that use every feature of the model. Some have no plan."""

import random
from dataclasses import replace

from meetpass_engine.problem.model import (
    NEVER,
    ClosedPeriod,
    Link,
    Objective,
    Operation,
    Problem,
    Reservation,
    StartCost,
    StayCost,
    Use,
)

FEATURES = frozenset(
    {
        "release",  # release times, by direction
        "momentary",  # headway points
        "no-wait",  # maximum durations
        "deadline",  # latest starts on the way
        "on-line",  # trains that hold a track from time 0
        "parked",  # exits that hold a track for ever
        "long",  # a resource held through two operations
        "bypass",  # routes of different lengths
        "closed",
        "reserved",
        "link",
    }
)
ALWAYS_FEASIBLE = FEATURES - {"deadline", "on-line", "parked", "link"}
OBJECTIVE_KINDS = ("sum", "max", "fixed", "stay-sum", "stay-max")


def random_problem(seed, trains=3, stations=3, features=FEATURES, objective=None):
    """Trains in both directions on a single line with one or two tracks at each station.

    Each of `features` is in about half of the problems. `objective` is one of OBJECTIVE_KINDS, and
    random by default. Up to two more objectives break ties.
    """
    rng = random.Random(seed)
    chosen = {feature for feature in sorted(features) if rng.random() < 0.5}
    line = _Line(rng, stations, chosen)
    runs = tuple(line.train() for _ in range(trains))
    span_s = 12 * stations + 4 * trains
    first = _objective(rng, runs, objective or rng.choice(OBJECTIVE_KINDS))
    ties = [_objective(rng, runs, rng.choice(("sum", "fixed"))) for _ in range(rng.randrange(3))]
    problem = Problem(runs, line.resource_count, (first, *ties))
    uses = [use for run in runs for operation in run for use in operation.uses]
    if "closed" in chosen:
        starts = [rng.randrange(span_s) for _ in range(2)]
        closed = (ClosedPeriod(rng.choice(uses).resource, t, t + rng.randint(1, 12)) for t in starts)
        problem = replace(problem, closed_periods=tuple(closed))
    if "reserved" in chosen:
        held = [(rng.choice(uses), rng.randrange(span_s)) for _ in range(3)]
        reserved = (Reservation(use, t, t if use.momentary else t + rng.randint(0, 8)) for use, t in held)
        problem = replace(problem, reservations=tuple(reserved))
    if "link" in chosen and trains > 1:
        problem = replace(problem, links=tuple(line.link() for _ in range(rng.randint(1, 2))))
    return problem


class _Line:
    def __init__(self, rng, stations, features):
        self.rng, self.features = rng, features
        self.resource_count = 0
        self.tracks = [[self.resource() for _ in range(rng.choice((1, 2, 2)))] for _ in range(stations)]
        self.points = [self.resource() for _ in range(stations)]
        self.sections = [self.resource() for _ in range(stations - 1)]
        self.stages = []

    def resource(self):
        self.resource_count += 1
        return self.resource_count - 1

    def sometimes(self, feature, share=0.4):
        return feature in self.features and self.rng.random() < share

    def use(self, resource, direction, momentary=False):
        if momentary or "release" in self.features:
            same_s, opposing_s = self.rng.choice((0, 0, 1, 3)), self.rng.choice((0, 2, 5))
            return Use(resource, same_s, direction, opposing_s, momentary)
        return Use(resource, direction=direction)

    def stay(self, duration_s, uses):
        most_s = duration_s + self.rng.choice((0, 0, 2)) if self.sometimes("no-wait") else NEVER
        return Operation(duration_s, (), tuple(uses), max_duration_s=most_s)

    def station(self, station, direction, behind):
        shared = [self.use(self.points[station], direction, True)] if self.sometimes("momentary", 0.7) else []
        if behind is not None and self.sometimes("long", 0.25):
            shared.append(self.use(behind, direction))
        stay = self.stay(self.rng.choice((0, 0, 1, 3)), ())
        stays = [stay._replace(uses=(self.use(track, direction), *shared)) for track in self.tracks[station]]
        if self.rng.random() < 0.3:
            stays[-1] = stays[-1]._replace(min_duration_s=stay.min_duration_s + 2, max_duration_s=NEVER)
        return stays

    def train(self):
        rng = self.rng
        direction = rng.randrange(2)
        route = list(range(len(self.tracks)))[:: -1 if direction else 1]
        route = route[rng.random() < 0.3 and len(route) > 2 :]
        on_line = self.sometimes("on-line")
        stages = [] if on_line else [[Operation(0, (), latest_s=rng.choice((0, NEVER)))]]
        section = None
        for station, following in zip(route, [*route[1:], None], strict=True):
            stages.append(self.station(station, direction, section))
            if following is not None:
                section = self.sections[min(station, following)]
                stages.append([self.stay(rng.randint(1, 8), [self.use(section, direction)])])
        if on_line:
            stages[0] = [rng.choice(stages[0])._replace(latest_s=0, max_duration_s=NEVER)]
        else:
            ready_s = rng.randrange(10)
            stages[1] = [stay._replace(earliest_s=ready_s) for stay in stages[1]]
        if self.sometimes("deadline"):
            number = rng.randrange(1, len(stages))
            stages[number][0] = stages[number][0]._replace(latest_s=10 + 4 * number + rng.randrange(10))
        parked = self.sometimes("parked", 0.3)
        stages.append([Operation(0, (), stages[-1][0].uses[:1] if parked else ())])
        return self.joined(stages)

    def joined(self, stages):
        indices, count = [], 0
        for stage in stages:
            indices.append(tuple(range(count, count + len(stage))))
            count += len(stage)
        self.stages.append(indices)
        operations = []
        for number, stage in enumerate(stages):
            for operation in stage:
                successors = indices[number + 1] if number + 1 < len(stages) else ()
                if number + 2 < len(stages) and self.sometimes("bypass", 0.1):
                    successors += indices[number + 2][:1]
                operations.append(operation._replace(successors=successors))
        return tuple(operations)

    def link(self):
        first, second = self.rng.sample(range(len(self.stages)), 2)
        sides = [self.rng.choice(self.stages[train][1:]) for train in (first, second)]
        return Link(first, sides[0], second, sides[1], self.rng.choice((-4, 0, 0, 3, 6)))


def _objective(rng, runs, kind):
    starts, stays = [], []
    for train, run in enumerate(runs):
        for index, operation in enumerate(run):
            last = not operation.successors
            if kind.startswith("stay") and not last and rng.random() < 0.8:
                threshold_s = rng.choice((0, 0, rng.randrange(20)))
                stays.append(StayCost(train, index, operation.min_duration_s, threshold_s, rng.randint(1, 3)))
            if rng.random() < (0.15 if not last else 0.4 if kind.startswith("stay") else 1):
                per_second = 0 if kind == "fixed" else rng.randint(1, 3)
                fixed = rng.randint(1, 5) if kind == "fixed" or rng.random() < 0.2 else 0
                starts.append(StartCost(train, index, rng.randrange(3 * index + 1), per_second, fixed))
    return Objective(tuple(starts), tuple(stays), "max" if kind.endswith("max") else "sum")
