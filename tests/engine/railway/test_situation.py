"""The situation as a fold over events."""

import datetime as dt
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.errors import InputError
from meetpass_engine.railway import situation as limits
from meetpass_engine.railway.events import (
    Cancellation,
    Closure,
    Delay,
    ExtraTrain,
    FixTrack,
    Hold,
    Position,
    Precedence,
    Priority,
    Restriction,
    SetObjective,
    Sighting,
    Withdraw,
)
from meetpass_engine.railway.timetable import Call, RunKey
from tests.support.railway import (
    DATE,
    arrived,
    at,
    build,
    closed,
    delayed,
    departed,
    key,
    line,
    place,
    situation,
    train,
    worked_example,
)
from tests.support.random_railways import random_event, random_railway

RAILWAY = worked_example()
U = {"train": "U", "time": at(0)}
seeds = st.integers(0, 2**32).map(random.Random)


def meaning(state):
    """All that a planner reads of a situation."""
    runs = {
        name: (
            facts.run.calls,
            facts.reported,
            facts.span,
            facts.skipped,
            facts.delay,
            facts.sighting,
            facts.orders,
        )
        for name, facts in state.facts.items()
        if facts.exists
    }
    return runs, state.closures, state.restrictions, state.orders


def history(rng, count=25):
    state, events = situation(random_railway(rng)), []
    for minute in range(count):
        events.append(random_event(rng, state, at(minute)))
        state.apply(events[-1])
    return state, events


def extra(name="X", time=0, start=50):
    return ExtraTrain(
        train=name, time=at(time), calls=(Call("A", None, at(start)), Call("C", at(start + 20)))
    )


@given(seeds)
@settings(max_examples=60)
def test_its_events_rebuild_a_situation(rng):
    state, _ = history(rng)
    rebuilt, misfits = state.moved_to(state.railway)
    # Only what was said of a run before an extra train replaced its route can fail to fit.
    assert all(state.facts[key(event.train)].extra for event, _ in misfits if hasattr(event, "train"))
    if not misfits:
        assert meaning(rebuilt) == meaning(state)
        assert list(rebuilt.events()) == list(state.events())


@given(seeds)
@settings(max_examples=60)
def test_a_duplicate_is_no_news_however_late(rng):
    state, events = history(rng)
    before = meaning(state)
    for event in rng.sample(events, len(events)):
        try:
            assert not state.apply(event)
        except InputError:
            # It no longer fits only if an extra train has replaced the route of a train that it names.
            named = event.train, getattr(event, "other", None)
            assert any(isinstance(other, ExtraTrain) and other.train in named for other in events)
    assert meaning(state) == before


@given(seeds)
@settings(max_examples=60)
def test_the_order_of_arrival_is_immaterial(rng):
    """For numbered reports, and for all messages but those that create what others refer to."""
    state, events = situation(random_railway(rng)), []
    for number in range(25):
        event = random_event(rng, state, at(number))
        if not isinstance(event, ExtraTrain | Withdraw):
            events.append(replace(event, version=number) if isinstance(event, Position) else event)
            state.apply(events[-1])
    shuffled = situation(state.railway, *rng.sample(events, len(events)))
    assert meaning(shuffled) == meaning(state)


def test_a_copy_is_left_alone_by_later_events():
    state = situation(RAILWAY, delayed("U", 5))
    snapshot, before = state.copy(), list(state.events())
    for event in (delayed("U", 9, time=1), closed("A-B", 0, 5), extra(), Priority(id="o", weight=2, **U)):
        assert state.apply(event)
    assert list(snapshot.events()) == before


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (delayed("Q", 5), "unknown train 'Q'"),
        (delayed("U", 5, "Z"), "unknown station 'Z'"),
        (delayed("U", 2 * 24 * 60 + 1), "delay_s must be within"),
        (Delay(train="U", time=0, delay_s=1), "between the years"),
        (Delay(train="U", time=at(0) + 0.5, delay_s=1), "time must be whole seconds"),
        (Delay(date=dt.date.max, delay_s=1, **U), "between the years"),
        (Delay(call=5, delay_s=1, **U), "calls 0 to 4"),
        (arrived("U", "B", 5, call=2), "at call 1, not 2"),
        (arrived("U", "B", 5000, date=DATE), "more than 2 days"),
        (Sighting(lat=91, lon=0, **U), "within 90 degrees"),
        (Sighting(lat=60, lon=10, **U), "no lat and lon"),
        (closed("A-C", 0, 5), "no section joins"),
        (closed("A-B", 5, 5), "end must be after start"),
        (closed("B", 0, 5, "3"), "the tracks are 1, 2"),
        (Restriction(id="r", time=at(0), place=place("A-B"), start=at(0)), "needs speed_kmh or extra_s"),
        (Restriction(id="r", time=at(0), place=place("A-B"), start=at(0), speed_kmh=40), "no length_km"),
        (Restriction(id="r", time=at(0), place=place("A"), start=at(0), extra_s=1), "needs a section"),
        (Cancellation(starts_at="C", ends_at="B", **U), "nothing to run"),
        (replace(extra(), calls=extra().calls[:1]), "at least two calls"),
        (replace(extra(), calls=extra().calls * 501), "at most 1000 calls"),
        (Hold(id="o", station="E", until=at(50), **U), "cannot be held"),
        (FixTrack(id="o", station="B", track="9", **U), "the tracks are"),
        (Precedence(id="o", other="U", section=("A", "B"), **U), "before itself"),
        (Priority(id="o", weight=float("nan"), **U), "weight must be"),
        (SetObjective(id="o", time=at(0), objective="makespam"), "makespan"),
        (Withdraw(id="w", time=at(0), order="o"), "no order has the id"),
    ],
)
def test_a_bad_event_is_refused_and_changes_nothing(event, cause):
    state = situation(RAILWAY)
    with pytest.raises(InputError, match=cause):
        state.apply(event)
    assert not list(state.events()) and not state.facts


@pytest.mark.parametrize(
    ("limit", "make"),
    [
        ("MAX_CLOSURES", lambda name: closed("A-B", 0, 5, id=name)),
        (
            "MAX_CLOSURES",
            lambda name: Restriction(
                id=name, time=at(0), place=place("A-B"), start=at(0), end=at(5), extra_s=9
            ),
        ),
        ("MAX_CLOSURES", lambda name: Priority(id=name, weight=2, **U)),
        ("MAX_EXTRA_TRAINS", extra),
    ],
)
def test_limits(monkeypatch, limit, make):
    monkeypatch.setattr(limits, limit, 3)
    state = situation(RAILWAY, *map(make, "abc"))
    with pytest.raises(InputError, match="already 3"):
        state.apply(make("d"))
    assert not state.apply(make("a"))
    state.forget(at(24 * 60))
    assert state.apply(make("d"))


def test_corrections_of_one_report_take_bounded_room_and_the_last_stands():
    state = situation(RAILWAY, *(arrived("U", "B", 10 + number) for number in range(40)))
    facts = state.facts[key("U")]
    assert len(facts.positions) == limits.MAX_REPORTS_PER_CALL
    assert facts.reported[2].time == at(49)


def test_a_withdrawn_report_has_not_happened():
    state = situation(RAILWAY, departed("U", "A", 0), departed("U", "A", 0, withdrawn=True))
    assert not state.facts[key("U")].reported


def test_without_a_date_a_message_means_the_nearest_run():
    state = situation(RAILWAY, delayed("U", 1, time=11 * 60), delayed("U", 1, time=14 * 60))
    assert set(state.facts) == {key("U"), RunKey("U", DATE + dt.timedelta(1))}


def test_reports_from_a_station_visited_twice_follow_the_trains_lateness():
    railway = build(line("A B C"), train("U", "A 0, B 10, C 20, B 30, A 40"))
    # At 29 it is nearer the second visit by the timetable, but it left A 19 minutes late.
    state = situation(railway, arrived("U", "B", 29), departed("U", "A", 19))
    assert list(state.facts[key("U")].reported) == [1, 2]


def test_a_delay_is_about_the_next_departure_at_its_time():
    state = situation(RAILWAY, delayed("U", 5, time=2), departed("U", "A", 0), departed("U", "B", 15))
    assert state.facts[key("U")].delayed_event == 3


def test_a_lifted_closure_is_not_brought_back_by_a_late_copy():
    state = situation(RAILWAY, Closure(id="works", time=at(1)), closed("A-B", 0, 50))
    assert state.closures["works"].place is None


def test_what_is_long_over_is_forgotten():
    state = situation(RAILWAY, delayed("U", 5), closed("A-B", 0, 5), closed("B-C", 0, None, id="slide"))
    state.forget(at(12 * 60))
    assert len(list(state.events())) == 3
    state.forget(at(13 * 60))
    assert [event.id for event in state.events()] == ["slide"]


def test_a_hold_is_remembered_for_as_long_as_it_lasts():
    state = situation(RAILWAY, Hold(id="h", train="U", time=at(-1), station="A", until=at(20 * 60)))
    state.forget(at(19 * 60))
    assert [order.id for order in state.orders] == ["h"]
    state.forget(at(33 * 60))
    assert not state.orders


def test_on_another_railway_what_does_not_fit_is_named():
    state = situation(RAILWAY, delayed("U", 5), delayed("V", 5))
    moved, [(event, reason)] = state.moved_to(build(RAILWAY.network, RAILWAY.trains[0]))
    assert set(moved.facts) == {key("U")}
    assert event.train == "V" and "unknown train" in reason
