"""A dispatcher's order that one train's unit forms another."""

from dataclasses import replace

import pytest

from meetpass_engine.checking import Checker
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Turn, Withdraw
from meetpass_engine.railway.rules import Turnaround
from tests.support.planning import Live
from tests.support.railway import at, build, cut, delayed, departed, key, line, situation, times, train


def turn(giver, station, taker, id="t", time=-1, **options):
    return Turn(id=id, train=giver, station=station, other=taker, time=at(time), min_s=300, **options)


def cut_in_two():
    """B-C is not run. U reaches B at 10 and V is to leave it at 33; V reaches C at 22, and U leaves at 23."""
    railway = build(
        line("A B C D"),
        train("U", "A 0, B 10-11, C 21-23, D 33"),
        train("V", "D 12, C 22-23, B 33-34, A 44"),
    )
    live = Live(railway)
    live.replan(-1, cut("U", gaps=(("B", "C"),)), cut("V", gaps=(("C", "B"),)))
    return live


def shuttles():
    return build(
        line("A B", B={"tracks": 3}, AB={"tracks": 2}, turnarounds=(Turnaround("U", "V", 300),)),
        train("U", "A 0, B 10"),
        train("W", "A 12, B 22"),
        train("V", "B 30, A 40"),
        train("X", "B 60, A 70"),
    )


def test_the_far_part_of_a_train_waits_for_the_unit_that_turns():
    live = cut_in_two()
    assert times(live.planner.published, "U")["D"] == (33, None)
    assert times(live.replan(-1, turn("V", "C", "U")), "U")["D"] == (37, None)


def test_the_unit_holds_its_track_unless_it_is_shunted():
    for shunts, held in ((False, (at(10), at(34), False)), (True, None)):
        revision = cut_in_two().replan(-1, turn("U", "B", "V", shunts=shunts))
        assert revision.trains[key("U")].calls[1].occupation == held


def test_withdrawing_it_frees_the_train():
    live = cut_in_two()
    live.replan(-1, turn("V", "C", "U"))
    assert times(live.replan(-1, Withdraw(id="w", time=at(-1), order="t")), "U")["D"] == (33, None)


def test_it_lapses_when_the_train_runs_through_after_all():
    live = cut_in_two()
    live.replan(-1, turn("V", "C", "U"))
    revision = live.replan(0, cut("U", time=0, undo=True), cut("V", time=0, undo=True))
    assert revision.measures["weighted-stop-delay"] == 0 and not revision.warnings


@pytest.mark.parametrize("order", [turn("W", "B", "V"), turn("U", "B", "X")])
def test_it_takes_the_place_of_a_turnaround_for_either_train(order):
    live = Live(shuttles())
    assert times(live.settle(-1, delayed("U", 40)), "V")["B"][1] == 55
    assert times(live.settle(-1, order), "V")["B"][1] == 30


def test_of_two_orders_for_one_train_the_later_stands():
    live = Live(shuttles())
    live.settle(-1, delayed("U", 70), turn("U", "B", "X"))
    assert times(live.planner.published, "X")["B"][1] == 85
    assert times(live.settle(0, turn("W", "B", "X", id="later", time=0)), "X")["B"][1] == 60


def test_the_checker_finds_a_train_that_leaves_before_its_unit_has_turned():
    live = cut_in_two()
    heedless = live.planner.published
    live.situation.apply(turn("V", "C", "U", shunts=True))
    assert [one.rule for one in Checker().check(live.situation, heedless)] == ["turnaround"]


def test_it_is_refused_where_it_can_have_no_effect():
    live = cut_in_two()
    refusal = live.planner.refusal
    assert refusal(turn("U", "B", "V"), live.situation, at(0)) is None
    assert refusal(turn("U", "C", "V"), live.situation, at(0)) == "U has to end at C, and V to start there"
    live.replan(35, departed("V", "B", 34))
    assert refusal(turn("U", "B", "V", time=35), live.situation, at(35)) == "V has already left B"


@pytest.mark.parametrize(
    ("order", "problem"),
    [
        (turn("U", "B", "U"), "cannot form the train itself"),
        (turn("U", "B", "Z"), "unknown train 'Z'"),
        (replace(turn("U", "B", "V"), min_s=-1), "min_s must be from 0"),
    ],
)
def test_a_bad_order_is_an_error(order, problem):
    with pytest.raises(InputError, match=problem):
        situation(shuttles(), order)
