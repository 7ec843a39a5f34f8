"""A situation on a changed railway: what is carried over, and what is lost."""

import datetime as dt
from dataclasses import replace

import pytest

from meetpass_engine.errors import InputError
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import Closure, Hold, Precedence, Restriction
from meetpass_engine.railway.losses import move
from meetpass_engine.railway.timetable import Days
from tests.support.railway import (
    DATE,
    arrived,
    at,
    build,
    closed,
    cut,
    departed,
    key,
    line,
    place,
    situation,
    stopped,
    times,
    train,
    worked_example,
)

OLD = worked_example()
HALTED = build(line("A B X C D E", X={"tracks": 1}), *OLD.trains)
NEXT_MONTH = build(
    OLD.network, *(replace(one, days=Days(first=DATE + dt.timedelta(30))) for one in OLD.trains)
)


def carried(railway, *events, old=OLD):
    moved = move(situation(old, *events), railway, at(-1))
    assert not moved.misfits
    return moved.situation


def places(notices):
    return sorted(str(notice.place) for notice in notices.values() if notice.place)


def lost(railway, minute, *events):
    return [loss.text for loss in move(situation(OLD, *events), railway, at(minute)).losses]


def test_a_closure_covers_both_parts_of_a_split_section_and_keeps_its_id():
    state = carried(HALTED, closed("B-C", 0, 100))
    assert places(state.closures) == [str(place("B-X")), str(place("X-C"))]
    plan = Planner().replan(state, at(-1))
    assert min(times(plan, "U")["B"][1], times(plan, "V")["C"][1]) >= 100

    assert state.apply(closed("C-B", 0, 120, time=0))
    assert [(one.id, one.end) for one in state.closures.values()] == [("works", at(120))] * 2
    with pytest.raises(InputError, match="no section joins"):
        state.apply(closed("B-C", 0, 120, id="other"))
    assert state.apply(Closure(id="works", time=at(1)))
    assert places(state.closures) == []


def test_a_closure_of_a_halt_that_goes_covers_the_joined_section():
    for closure in (closed("X-C", 0, 9), replace(closed("B-C", 0, 9), via=("X",))):
        assert places(carried(OLD, closure, old=HALTED).closures) == [str(place("B-C"))]


def test_a_restriction_costs_the_same_time_over_the_parts():
    network = line("A B X C D E", BX={"length_km": 1}, XC={"length_km": 2})
    slow = Restriction(id="r", time=at(-1), place=place("B-C"), start=at(0), extra_s=100)
    state = carried(build(network, *OLD.trains), slow)
    assert [part.extra_s for part in state.restrictions.values()] == [33, 67]


@pytest.mark.parametrize("routes", ["A B X, E D C X", "A B, E D C B"])
def test_a_closed_line_keeps_its_direction_where_a_section_is_written_the_other_way(routes):
    double = {name: {"tracks": 2} for name in (("BX", "CX") if "X" in routes else ("CB",))}
    old = build(line("A B C D E", BC={"tracks": 2}), *OLD.trains)
    new = build(line(routes, **double), *OLD.trains)
    for part in carried(new, closed("B-C", 0, 9, track="1"), old=old).closures.values():
        section = new.network.section(part.place.station, part.place.to)
        nearer_b = "B" if "B" in (section.start, section.end) else "X"
        assert section.lines_from(nearer_b) == (int(part.place.track),)


def test_calls_named_by_index_stay_at_their_stations():
    hold = Hold(id="h", train="U", time=at(-1), station="C", call=2, until=at(30))
    state = carried(HALTED, arrived("U", "C", 20, call=2), cut("U", ends_at=3, skips=(2,)), hold)
    facts = state.facts[key("U")]
    stations = [call.station for call in facts.run.calls]
    named = (*facts.skipped, facts.span[-1], facts.orders[0].call, max(facts.reported) // 2)
    assert [stations[call] for call in named] == ["C", "D", "C", "C"]


def test_an_order_of_precedence_keeps_the_second_train_off_the_whole_split_section():
    order = Precedence(id="p", train="V", other="U", time=at(-1), section=("B", "C"))
    plan = Planner().replan(carried(HALTED, order), at(-1))
    assert times(plan, "U")["B"][1] > times(plan, "V")["B"][0]


def test_another_line_between_the_same_stations_is_not_closed_in_its_place():
    old = build(line("A B C D E, B Y C"), train("U", "A 0, B 10"))
    new = build(line("A B Y C D E"), *old.trains)
    [loss] = move(situation(old, closed("B-C", 0, 9)), new, at(0)).losses
    assert loss.text.startswith("closure works")


def test_running_trains_are_lost_with_their_timetable_but_not_before_or_after():
    assert lost(NEXT_MONTH, 1) == ["the running train U of 2025-03-04"]
    assert lost(NEXT_MONTH, -5) == lost(NEXT_MONTH, 50) == lost(NEXT_MONTH, 1, cut("U")) == []
    assert lost(NEXT_MONTH, 50, arrived("U", "E", 43)) == []
    assert (
        len(lost(NEXT_MONTH, 50, departed("U", "A", 20))) == len(lost(NEXT_MONTH, 900, stopped("U", 5))) == 1
    )


def test_only_what_still_binds_is_a_loss():
    short = build(line("A B C"), train("U", "A 0, B 10, C 20"), train("V", "C 23, A 43"))
    hold = Hold(id="h", train="U", time=at(-9), station="D", until=at(40))
    events = closed("D-E", -9, 5, id="soon over"), closed("D-E", 0, None), hold, cut("V", starts_at="D")
    texts = [text.split(" (")[0] for text in lost(short, 10, *events)]
    assert texts == [f"closure works of {place('D-E')}", "the cancellation of V", "order h for U"]
    assert lost(short, 10, departed("V", "E", 2)) == ["the position of V (unknown station 'E')"]
    assert lost(short, 25, departed("V", "E", 2), departed("V", "C", 23)) == []
