"""The closed loop with a long closure, with and without a control office that accepts proposals."""

import pytest

from meetpass.simulation.closed_loop import ClosedLoop, Control
from meetpass.simulation.control_office import stated_cost_s
from meetpass.simulation.day import Day
from meetpass.simulation.disturbances import Blockage, Disturbances, untroubled
from meetpass.simulation.reshaping import parts_of
from meetpass_engine.recovery.options import RecoveryOptions
from tests.support.railway import DATE, at, build, key, line, minutes, place, train

PRICES = RecoveryOptions()
UP, DOWN = train("U", "A 10, B 20-21, C 31-45, D 55"), train("V", "D 12, C 22-33, B 43-44, A 54")


def run(trains, until, recovery, guess_factor=1):
    day = Day(build(line("A B C D"), *trains), DATE)
    closure = Blockage(place("B-C"), at(1), at(until), guess_factor)
    loop = ClosedLoop(
        day,
        Disturbances({one.key: untroubled(one) for one in day.runs}, (closure,)),
        Control(recovery=recovery),
    )
    outcome = loop.run()
    assert not (outcome.deadlocked or outcome.check_failures)
    return loop.traffic.trains, stated_cost_s(day, loop.traffic, PRICES)


def ends(trains, name):
    return [(one.run.calls[-1].station, minutes(one.times[-1])) for one in parts_of(trains, key(name))]


def test_turning_both_trains_costs_two_calls_and_waiting_costs_hours():
    trains, cost_s = run((UP, DOWN), 181, PRICES)
    assert (ends(trains, "U"), ends(trains, "V")) == ([("B", 20), ("D", 55)], [("C", 22), ("A", 54)])
    assert cost_s == 2 * 3600
    assert run((UP, DOWN), 181, None)[1] > 4 * 140 * 60


def test_an_empty_run_takes_the_unit_on_and_is_paid_for():
    trains, cost_s = run((UP,), 301, PRICES)
    assert (ends(trains, "U"), ends(trains, "EU")) == ([("B", 20)], [("D", 321)])
    assert cost_s == 2 * 3600 + 900 + 20 * 60


@pytest.mark.parametrize("until", [15, 23])
def test_when_the_line_opens_early_the_train_goes_on_even_if_it_has_ended(until):
    trains, _ = run((UP,), until, PRICES, guess_factor=15)
    assert ends(trains, "U") == [("D", 55)] and key("EU") not in trains
