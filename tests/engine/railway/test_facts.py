"""Trains that are late on the line, stopped or cleared; cancelled middles; platform changes."""

import datetime as dt

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Cancellation, Cleared, Delay, PlatformChange
from meetpass_engine.railway.timetable import RunKey
from tests.support.railway import (
    DATE,
    arrived,
    at,
    build,
    delayed,
    departed,
    key,
    line,
    situation,
    train,
    worked_example,
)

RAILWAY = worked_example()
THERE_AND_BACK = build(line("A B C"), train("U", "A 0, B 10, C 20, B 30, A 40"))
LONG = build(line("A B C D E F G H"), train("U", "A 0, H 70"))


def facts(*events, railway=RAILWAY):
    """The same from the events, and from those that the situation gives to rebuild itself."""
    state = situation(railway, *events)
    assert situation(railway, *state.events()).facts == state.facts
    assert not any(state.apply(event) for event in events)
    return state.facts[key("U")]


def about(kind, minute, **fields):
    return kind(train="U", time=at(minute), **fields)


def test_an_expected_arrival_is_at_the_next_station_until_that_is_reached():
    late = departed("U", "A", 0), about(Delay, 5, arrival=at(40))
    assert facts(*late).expected_arrival == (2, at(40))
    assert facts(*late).delayed_event is None
    assert facts(*late, arrived("U", "B", 30)).expected_arrival is None
    assert facts(*late, departed("U", "C", 50)).expected_arrival is None


def test_an_expected_arrival_may_name_its_station_and_have_a_departure_too():
    known = facts(about(Delay, 5, arrival=at(40), station="C", delay_s=1500))
    assert (known.expected_arrival, known.delayed_event) == ((4, at(40)), 5)
    known = facts(about(Delay, 5, arrival=at(15), arrival_at="B", station="D", delay_s=600))
    assert (known.expected_arrival, known.delayed_event) == ((2, at(15)), 7)


def test_an_expected_arrival_means_the_visit_that_is_still_ahead():
    events = departed("U", "C", 20), about(Delay, 25, arrival=at(45), station="B")
    assert facts(*events, railway=THERE_AND_BACK).expected_arrival == (6, at(45))


def test_a_delay_at_the_station_just_left_is_late_on_the_line():
    assert facts(departed("U", "A", 0), delayed("U", 30, "A", time=5)).expected_arrival == (2, at(40))


@pytest.mark.parametrize(
    "events",
    [
        (delayed("U", 30, "A", time=-5), departed("U", "A", 2)),
        (departed("U", "A", 0), delayed("U", 0, "A", time=5)),
        (departed("U", "A", 0), delayed("U", 30, time=5)),
        (departed("U", "B", 10), delayed("U", 30, "A", time=15)),
    ],
    ids=["it left after all", "ended", "next departure", "long left"],
)
def test_other_delays_say_nothing_of_an_arrival(events):
    assert facts(*events).expected_arrival is None


@pytest.mark.parametrize(
    ("then", "stopped", "cleared"),
    [
        ((), True, False),
        ((arrived("U", "B", 30),), False, False),
        ((delayed("U", 5, time=6),), False, False),
        ((about(Cleared, 5),), False, True),
        ((about(Cleared, 4),), True, False),
        ((about(Cleared, 20), arrived("U", "B", 30)), False, False),
        ((about(Cleared, 20), arrived("U", "B", 15)), False, True),
    ],
)
def test_a_train_is_stopped_or_cleared_until_later_news(then, stopped, cleared):
    events = departed("U", "A", 0), about(Delay, 5, stopped=True), *then
    for order in (events, events[::-1]):
        assert (facts(*order).is_stopped, facts(*order).is_cleared) == (stopped, cleared)


def test_a_stopped_train_is_remembered_until_it_is_cleared_however_late():
    state = situation(RAILWAY, departed("U", "A", 0), about(Delay, 5, stopped=True))
    state.forget(at(20 * 60))
    state.apply(about(Cleared, 20 * 60))
    assert RunKey("U", DATE + dt.timedelta(1)) not in state.facts
    state.forget(at(21 * 60))
    assert state.facts[key("U")].is_cleared
    state.forget(at(33 * 60))
    assert not state.facts


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(1, 4)), min_size=1, max_size=3), st.integers(1, 7))
@settings(max_examples=100)
def test_a_run_is_cancelled_over_just_the_sections_in_its_gaps(starts_and_lengths, ends_at):
    gaps = tuple((first, min(7, first + length)) for first, length in starts_and_lengths)
    to_run = set(range(ends_at)) - {section for gap in gaps for section in range(*gap)}
    event = about(Cancellation, 0, gaps=gaps, ends_at=ends_at)
    if not to_run:
        with pytest.raises(InputError, match="nothing to run"):
            facts(event, railway=LONG)
        return
    known = facts(event, railway=LONG)
    assert known.span == range(min(to_run), max(to_run) + 2)
    assert set(known.span[:-1]) - {section for gap in known.gaps for section in gap[:-1]} == to_run
    ends = [end for gap in known.gaps for end in (gap[0], gap[-1])]
    assert ends == sorted(set(ends))


def test_a_gap_between_stations_visited_twice_is_the_shortest_that_fits():
    assert facts(about(Cancellation, 0, gaps=(("B", "A"),)), railway=THERE_AND_BACK).span == range(4)


def test_a_delay_near_a_gap_is_of_the_arrival_before_it_and_then_of_the_far_part():
    cut = about(Cancellation, -5, gaps=(("B", "D"),)), departed("U", "A", 0)
    assert facts(*cut, delayed("U", 5, time=2)).delayed_event == 2
    assert facts(*cut, arrived("U", "B", 10), delayed("U", 5, time=12)).delayed_event == 7
    assert facts(*cut, arrived("U", "B", 10), about(Delay, 12, arrival=at(50))).expected_arrival[0] == 8


def test_the_latest_platform_change_for_each_call_stands():
    changes = (
        about(PlatformChange, 3, station="B", track="1", call=1),
        about(PlatformChange, 1, station="B", track="2"),
        about(PlatformChange, 2, station="B", track="2", call=3),
    )
    assert facts(*changes, railway=THERE_AND_BACK).announced == {1: "1", 3: "2"}
    assert facts(*changes, about(PlatformChange, 4, station="B"), railway=THERE_AND_BACK).announced == {
        3: "2"
    }


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (about(Delay, 0, arrival=at(30), stopped=True), "not both"),
        (about(Delay, 0, arrival_at="B"), "arrival_at needs arrival"),
        (about(Delay, 0, arrival=at(9000)), "arrival is more than 2 days"),
        (about(Delay, 0, arrival=at(30), station="A"), "starts at A"),
        (about(Cancellation, 0, gaps=(("D", "B"),)), "does not run from D to B"),
        (about(Cancellation, 0, gaps=(("B", 9),)), "calls 0 to 4"),
        (about(PlatformChange, 0, station="B", track="9"), "the tracks are"),
    ],
)
def test_what_cannot_be_is_refused(event, cause):
    with pytest.raises(InputError, match=cause):
        facts(event)
