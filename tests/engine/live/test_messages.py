"""Each kind of message and order changes the plan by a derived amount, under every method.

    A ------- B ------- C        U: A 0, B 10-13, C 23        V: C 22, B 32, A 42

Left alone, V waits at C for U's arrival at 23 and a minute more, and reaches A at 44.
"""

import pytest

from meetpass_engine.railway.events import (
    Cancellation,
    Closure,
    ExtraTrain,
    FixTrack,
    Hold,
    Precedence,
    Priority,
    Restriction,
    SetObjective,
    Withdraw,
)
from meetpass_engine.railway.timetable import Call
from tests.support.planning import Live, every_method, plan
from tests.support.railway import at, build, closed, delayed, departed, key, line, place, times, train

RAILWAY = build(
    line("A B C", AB={"length_km": 10}),
    train("U", "A 0, B 10-13 dwell=3, C 23"),
    train("V", "C 22, B 32, A 42"),
)
U, LATER = {"train": "U", "time": at(-2)}, {"train": "U", "time": at(-1)}
SLOW = {"id": "slow", "time": at(-2), "place": place("A-B"), "start": at(-1), "end": at(5)}
EXTRA = ExtraTrain(train="X", time=at(-2), calls=(Call("A", None, at(8)), Call("B", at(18))))
HOLD = Hold(id="hold", station="B", until=at(15), **U)
V_FIRST = Precedence(id="first", train="V", other="U", section=("B", "C"), time=at(-2))

# The events, and then when U reaches C and V reaches A.
CASES = {
    "nothing": ([], 23, 44),
    # All that follows is 2 later.
    "delay": ([delayed("U", 2)], 25, 46),
    "delay further on": ([delayed("U", 2, "B")], 25, 46),
    "delay replaced": ([delayed("U", 30, time=-2), delayed("U", 2)], 25, 46),
    # With U out of its way, V runs to time.
    "cancelled": ([Cancellation(**U)], None, 42),
    "cut short": ([Cancellation(ends_at="B", **U)], None, 42),
    "cancellation undone": ([Cancellation(**U), Cancellation(undo=True, **LATER)], 23, 44),
    # U starts at B, so the closure behind it is nothing to it.
    "started further on": ([Cancellation(starts_at="B", **U), closed("A-B", 0, 30)], 23, 44),
    # U makes up its 2 minutes by running through B.
    "stop skipped": ([delayed("U", 2), Cancellation(skips=("B",), **U)], 23, 44),
    # 10 km at 50 km/h take 12 minutes. V enters after the restriction has ended.
    "restricted speed": ([Restriction(speed_kmh=50, **SLOW)], 25, 46),
    "restriction in seconds": ([Restriction(extra_s=60, **SLOW)], 24, 45),
    "restriction lifted": ([Restriction(extra_s=60, **SLOW), Restriction(id="slow", time=at(-1))], 23, 44),
    "closure": ([closed("A-B", 0, 2)], 25, 46),
    "closure changed": ([closed("A-B", 0, 2, time=-2), closed("A-B", 0, 1)], 24, 45),
    "closure lifted": ([closed("A-B", 0, 2, time=-2), Closure(id="works", time=at(-1))], 23, 44),
    "hold": ([HOLD], 25, 46),
    "hold withdrawn": ([HOLD, Withdraw(id="w", time=at(-1), order="hold")], 23, 44),
    # U waits at B for V's arrival at 32 and a minute more.
    "precedence": ([V_FIRST], 43, 42),
    # The ordered track opens at 12.
    "track": ([FixTrack(id="o", station="B", track="2", **U), closed("B", 0, 12, "2")], 25, 46),
}


@every_method
@pytest.mark.parametrize(("events", "u_at_c", "v_at_a"), CASES.values(), ids=CASES)
def test_a_message_changes_the_plan(method, events, u_at_c, v_at_a):
    revision = plan(RAILWAY, *events, method=method)
    assert (times(revision, "U")["C"][0], times(revision, "V")["A"][0]) == (u_at_c, v_at_a)


@pytest.mark.parametrize(("events", "u_at_c", "v_at_a"), CASES.values(), ids=CASES)
def test_messages_taken_one_at_a_time_lead_to_the_same_plan(events, u_at_c, v_at_a):
    live = Live(RAILWAY)
    for event in events:
        live.replan(-1, event)
    revision = live.settle(-1)
    assert (times(revision, "U")["C"][0], times(revision, "V")["A"][0]) == (u_at_c, v_at_a)


@every_method
def test_an_extra_train_follows_and_can_be_withdrawn(method):
    # U clears A-B at 10.
    assert times(plan(RAILWAY, EXTRA, method=method), "X") == {"A": (None, 10), "B": (20, None)}
    withdrawn = plan(RAILWAY, EXTRA, ExtraTrain(train="X", time=at(-1), calls=()), method=method)
    assert key("X") not in withdrawn.trains


def test_a_priority_turns_the_order():
    # V's 2 minutes at two stops, at weight 10, now cost 40. U's 20 minutes at one stop cost 20.
    revision = Live(RAILWAY).settle(-1, Priority(id="o", train="V", time=at(-1), weight=10))
    assert (times(revision, "U")["C"][0], times(revision, "V")["A"][0]) == (43, 42)


def test_an_ordered_objective_stands_until_it_is_withdrawn():
    live = Live(RAILWAY)
    assert live.replan(-1, SetObjective(id="o", time=at(-1), objective="makespan")).objective == "makespan"
    assert live.replan(-1, Withdraw(id="w", time=at(-1), order="o")).objective == "weighted-stop-delay"


def test_a_possible_order_is_not_refused_and_asking_changes_nothing():
    live = Live(RAILWAY)
    assert [live.planner.refusal(order, live.situation, at(-1)) for order in (HOLD, V_FIRST)] == [None, None]
    assert live.planner.published is live.first and not live.situation.orders


@pytest.mark.parametrize("order", [HOLD, V_FIRST, FixTrack(id="o", station="A", track="2", **U)])
def test_an_order_that_comes_too_late_is_refused(order):
    live = Live(RAILWAY)
    live.replan(14, departed("U", "A", 0), departed("U", "B", 13))
    assert "U" in live.planner.refusal(order, live.situation, at(14))


def test_an_order_that_contradicts_another_is_refused():
    live = Live(RAILWAY)
    live.replan(-1, V_FIRST)
    opposite = Precedence(id="second", other="V", section=("B", "C"), **U)
    assert live.planner.refusal(opposite, live.situation, at(-1))


def test_a_train_that_starts_short_is_not_late_by_its_dwell_there():
    railway = build(line("A B C"), train("U", "A 0, B 10-13, C 23"))
    revision = plan(railway, Cancellation(train="U", time=at(-1), starts_at="B"))
    origin = revision.trains[key("U")].origin
    assert times(revision, "U")["B"] == (None, 13)
    assert origin is None or origin.kind == "cancellation"


def test_numbered_reports_leave_one_state_in_whatever_order_they_come():
    railway = build(line("A B"), train("U", "A 0, B 10"))
    reports = [departed("U", "A", version / 60, version=version) for version in range(1, 41)]
    clean, muddled = Live(railway), Live(railway)
    clean.replan(1, *reports)
    muddled.replan(1, *reversed(reports), *reports[:5])
    assert list(muddled.situation.events()) == list(clean.situation.events())


def test_a_priority_is_accepted_even_while_its_train_is_cancelled():
    live = Live(build(line("A B"), train("U", "A 0, B 10")))
    live.replan(-1, Cancellation(train="U", time=at(-1)))
    order = Priority(id="p", train="U", time=at(-1), weight=2)
    assert live.planner.refusal(order, live.situation, at(-1)) is None
