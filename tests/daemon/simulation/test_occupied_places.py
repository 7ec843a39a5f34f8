"""No published plan lets a train enter a place that the reports so far show to be occupied.

The oracle reads the messages as they came, and the simulated track. It uses nothing of the planner or the
checker. A place counts where the reports put a train, or its unit, and it really is still there.
"""

import random
from typing import NamedTuple

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from meetpass.simulation.closed_loop import ClosedLoop, Control
from meetpass.simulation.day import Day
from meetpass.simulation.disturbances import DisturbanceModel, LineFault, draw
from meetpass.simulation.trains import RunningTrain, Spot, Stay
from meetpass.simulation.units import unit_of
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.railway.rules import Turnaround
from tests.support.railway import DATE, build, line, situation, train
from tests.support.random_railways import random_railway
from tests.support.simulation import late_starts, random_workings, with_mishaps

NEVER = float("inf")
HEAVY = DisturbanceModel(
    late_start_share=0.5,
    long_stop_share=0.15,
    slow_train_share=0.3,
    closures_per_train_hour=0.2,
    failures_per_train_hour=1,
    failure_s=(300, 1500),
    silences_per_train_hour=1.5,
    silence_s=(300, 2400),
    lost_report_share=0.1,
    late_report_share=0.15,
)


class Occupied(NamedTuple):
    spot: Spot
    holder: RunningTrain
    place: int
    until: float
    """The soonest that the plan may take it to be free."""


class Oracle:
    """Runs a day, and notes each planned entry into an occupied place. `really` has the trains' true ties."""

    def __init__(self, day, disturbances, options, really=None):
        self.breaches = []
        loop = ClosedLoop(day, disturbances, Control(options, period_s=180, moves=20), self._judge)
        loop.traffic.tie(situation(really or day.railway))
        self._trains = loop.traffic.trains
        self.outcome = loop.run()

    def _judge(self, plan, known):
        heard = {self._trains[key]: facts for key, facts in known.facts.items()}
        for holder, facts in heard.items():
            if not (occupied := occupied_by(holder, facts, plan, heard)):
                continue
            for key, revised in plan.trains.items():
                other = self._trains[key]
                for place, time in entries(other, revised, occupied):
                    if time < occupied.until and not is_excused(plan, occupied, revised, place):
                        where = f"{holder.run.key.train}'s place {occupied.place}"
                        self.breaches.append(f"at {plan.generated_at}: {key.train} enters {where} at {time}")


def last_reported(facts):
    return max((2 * one.call + (one.event == "departure") for one in facts.positions), default=-1)


def occupied_by(holder, facts, plan, heard):
    place = last_reported(facts)
    if place < 0 or place >= len(holder.spots):
        return None
    staying = [stay for stay in unit_of(Stay(holder, place)) if is_there(stay)]
    if not staying:
        return None
    spot = holder.spots[place]
    # A report does not name the line, so on a section with a choice the plan may have guessed another.
    if place % 2 and len(spot.where.lines_from(holder.run.calls[place // 2].station)) > 1:
        return None
    if place % 2 and int(spot.id) not in spot.where.lines_from(holder.run.calls[place // 2].station):
        return None
    return Occupied(
        spot, holder, place, max(leaves_at(stay, heard.get(stay.train), plan) for stay in staying)
    )


def is_there(stay):
    """Whether a train is on the track, or vehicles that it is to take on are."""
    awaited = any(tie.taker == stay and tie.couples and tie.giver.has_begun for tie in stay.train.ties)
    return (stay.has_begun or awaited) and not stay.is_over


def leaves_at(stay, facts, plan):
    """When the plan has a train leave, but no sooner than now, or than the train itself has said."""
    revised, delay = plan.trains.get(stay.train.run.key), facts and facts.delay
    if revised is None:
        return NEVER
    call = revised.calls[(stay.place + 1) // 2]
    is_last = stay.place == 2 * len(revised.calls) - 2
    planned = call.arrival if stay.place % 2 else call.departure or (call.arrival if is_last else None)
    limits = [plan.generated_at, NEVER if planned is None else planned]
    if delay and stay.place % 2 and delay.time > stay.train.times[stay.place]:
        limits.append(NEVER if delay.stopped else delay.arrival or 0)
    return max(limits)


def entries(other, revised, occupied):
    """The moves still to be made that need the occupied spot. A train that follows needs its far end."""
    spot, holder, held, _ = occupied
    sharing = unit_of(Stay(holder, held))
    for place in range(len(other.times), 2 * len(revised.calls) - 1):
        call = revised.calls[place // 2]
        if other is holder or Stay(other, place) in sharing or place % 2 != held % 2:
            continue
        if place % 2 == 0:
            needs = (call.station, call.track) == (spot.where.id, spot.id)
            time = call.arrival or call.departure
        else:
            onward = revised.calls[place // 2 + 1]
            needs = {call.station, onward.station} == {spot.where.start, spot.where.end}
            needs &= str(call.line) == spot.id
            follows = call.station == holder.run.calls[held // 2].station and spot.capacity > 1
            time = onward.arrival if follows else call.departure
        if needs:
            yield place, NEVER if time is None else time


def is_excused(plan, occupied, revised, place):
    """Lost reports can leave no lawful plan. One that says so, and names the place, hides nothing."""
    unit = unit_of(Stay(occupied.holder, occupied.place))
    waivers = [(plan.trains.get(stay.train.run.key), stay.place) for stay in unit] + [(revised, place)]
    return any(one and at in one.waived and one.warnings for one, at in waivers)


def random_day(seed, make_railway, **options):
    rng = random.Random(seed)
    day = Day(make_railway(rng), DATE)
    planning = PlanningOptions(stale_s=rng.choice((300, 900)), freeze_s=rng.choice((120, 0)), **options)
    return Oracle(day, draw(day.runs, HEAVY, str(seed)), planning)


@pytest.mark.parametrize("make_railway", [random_railway, random_workings])
@settings(max_examples=12, phases=[Phase.generate])  # A smaller seed is no simpler a day.
@given(seed=st.integers(0, 2**32))
def test_no_plan_lets_a_train_into_an_occupied_place(make_railway, seed):
    oracle = random_day(seed, make_railway)
    assert oracle.breaches == []
    assert oracle.outcome.check_failures == []


def test_random_days_catch_a_planner_that_releases_stale_trains():
    assert any(random_day(seed, random_workings, stale_trains="release").breaches for seed in range(40))


@pytest.mark.parametrize(("stale_trains", "is_caught"), [("hold", False), ("release", True)])
def test_the_oracle_catches_a_plan_that_forgets_a_stale_train(stale_trains, is_caught):
    day = Day(build(line("A B"), train("U", "A 0, B 10"), train("V", "B 30, A 40")), DATE)
    silent = with_mishaps(late_starts(day), "U", line_faults=(LineFault(1, 0.5, 2400, 2400),))
    oracle = Oracle(day, silent, PlanningOptions(stale_s=600, stale_trains=stale_trains))
    assert bool(oracle.breaches) == is_caught


@pytest.mark.parametrize("is_said_to_shunt", [False, True])
def test_the_oracle_catches_a_plan_that_forgets_a_standing_unit(is_said_to_shunt):
    def railway(shunts):
        network = line("A B C", B={"tracks": 1}, turnarounds=(Turnaround("U", "V", shunts=shunts),))
        return build(network, train("U", "A 0, B 10"), train("V", "B 40, A 50"), train("W", "C 10, B 20"))

    day = Day(railway(is_said_to_shunt), DATE)
    oracle = Oracle(day, late_starts(day), PlanningOptions(), really=railway(shunts=False))
    assert bool(oracle.breaches) == is_said_to_shunt
