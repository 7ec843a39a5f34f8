"""Proposals on seeded random railways: the first equals brute force, and every one keeps its promises."""

import random
from collections import Counter
from itertools import combinations, pairwise, permutations, product

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import plan_once
from meetpass_engine.railway.events import Turn
from meetpass_engine.search.stop import MaxIterations
from tests.support.railway import at, build, closed, cut, line, situation, train
from tests.support.recovery import Control

LOST_S, MISPLACED_S, TURN_S, LIMIT_S = 3600, 7200, 300, 1800
STATIONS = "ABCDE"


def random_train(rng, name, stations, start):
    calls, time = [f"{stations[0]} {start}"], start
    for station in stations[1:]:
        time += rng.randint(6, 12)
        calls.append(f"{station} {time}-{(time := time + rng.randint(1, 4))}")
    calls[-1] = calls[-1].partition("-")[0]
    return train(name, ", ".join(calls))


def random_case(seed, count, within):
    """Trains in alternate directions, on double or single line, and a closure of an inner section."""
    rng = random.Random(seed)
    sections = {a + b: {"tracks": rng.choice((1, 2))} for a, b in pairwise(STATIONS)}
    trains = [
        random_train(rng, f"T{number}", STATIONS[:: (-1) ** number], rng.randint(0, within))
        for number in range(count)
    ]
    closure = closed(rng.choice(("B-C", "C-D")), 0, rng.randint(70, 200), time=-10)
    return build(line(" ".join(STATIONS), **sections), *trains), closure


def shapes(calls):
    """Every way to run a train: whole, not at all, from or to a station, or with one gap."""
    last = len(calls) - 1
    yield from (((0, last),), ())
    for inner in range(1, last):
        yield from (((0, inner),), ((inner, last),))
    yield from (((0, end), (start, last)) for end, start in combinations(range(1, last), 2))


def recoveries(railway):
    """Every choice of shapes, with every pairing of units that end short and starts that need one."""
    routes = {one.id: [call.station for call in one.calls] for one in railway.trains}
    for choice in product(*map(shapes, routes.values())):
        events, ends, starts, left = [], [], [], Counter()
        for (name, route), parts in zip(routes.items(), choice, strict=True):
            named = [(route[first], route[last]) for first, last in parts]
            ends += [(end, name) for _, end in named if end != route[-1]]
            starts += [(start, name) for start, _ in named if start != route[0]]
            left[route[0]] += not named or named[0][0] != route[0]
            left[route[-1]] -= not named or named[-1][1] != route[-1]
            gaps = ((named[0][1], named[1][0]),) if len(named) == 2 else ()
            events += [
                cut(name, -10, starts_at=named[0][0], ends_at=named[-1][1], gaps=gaps)
                if named
                else cut(name, -10)
            ]
        lost = sum(len(route) - 1 for route in routes.values()) - sum(
            b - a for parts in choice for a, b in parts
        )
        price_s = LOST_S * lost + MISPLACED_S * (-left).total()
        for order in (
            permutations(starts) if sorted(s for s, _ in ends) == sorted(s for s, _ in starts) else ()
        ):
            pairs = list(zip(ends, order, strict=True))
            if all(end[0] == start[0] for end, start in pairs):
                turns = (
                    Turn(id=f"{a}{where}", time=at(-10), train=a, station=where, other=b, min_s=TURN_S)
                    for (where, a), (_, b) in pairs
                )
                yield price_s, (*events, *turns)


def cost_s(railway, events):
    """The delay of the best plan, or None if that leaves a train over the limit or without its unit."""
    revision = plan_once(
        situation(railway, *events, since=-10), at(-10), PlanningOptions(), MaxIterations(200)
    )
    calls = [
        call
        for one in revision.trains.values()
        for call in one.calls
        if call.arrival and call.planned_arrival
    ]
    is_lawful = not revision.warnings and all(
        call.arrival - call.planned_arrival <= LIMIT_S for call in calls
    )
    return revision.measures["weighted-stop-delay"] if is_lawful else None


@pytest.mark.parametrize(
    ("seed", "count"), [*((seed, 2) for seed in range(6)), *((seed, 3) for seed in range(8, 10))]
)
def test_the_first_proposal_costs_what_the_best_of_all_does(seed, count):
    # The trains start within 25 minutes, so that each has a unit of its own.
    railway, closure = random_case(seed, count, 25)
    best_s = float("inf")
    for price_s, events in sorted(recoveries(railway), key=lambda one: one[0]):
        if price_s < best_s and (delay_s := cost_s(railway, (closure, *events))) is not None:
            best_s = min(best_s, price_s + delay_s)
    control = Control(railway, closure, recovery={"empty_run_s": None, "min_saving_s": 0})
    waiting_s, proposals = control.planner.published.measures["weighted-stop-delay"], control.proposals()
    if not proposals:
        assert best_s >= waiting_s
        return
    revision = control.accept(proposals[0])
    arrivals = sum(call.arrival is not None for one in revision.trains.values() for call in one.calls[1:])
    misplaced = sum(count for count in control.units_gained().values() if count > 0)
    price_s = LOST_S * (count * (len(STATIONS) - 1) - arrivals) + MISPLACED_S * misplaced
    assert price_s + cost_s(railway, (closure, *proposals[0].events)) == best_s


@settings(max_examples=6, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 10_000), st.integers(3, 6), st.integers(-10, 60))
def test_an_accepted_proposal_gives_a_checked_plan_in_which_every_unit_is_accounted_for(seed, count, now):
    railway, closure = random_case(seed, count, 120)
    control = Control(railway, now=now, silent_trains="run")
    control.hear(now, closed(str(closure.place), now, now + 150, time=now))
    for proposal in control.proposals(300)[:1]:
        revision = control.accept(proposal)
        assert not any(
            one.status == "blocked" or one.dropped - {"closure:works"} for one in revision.trains.values()
        )
        short = Counter(step.split()[0] for step in proposal.steps if "a unit short" in step)
        assert {station: -count for station, count in control.units_gained().items() if count < 0} == short
        for name, facts in control.situation.facts.items():
            ends = {facts.run.calls[part[-1]].station for part in facts.parts} - {"A", "E"}
            assert all(any(turn[:2] == (name.train, end) for turn in control.turns()) for end in ends)
