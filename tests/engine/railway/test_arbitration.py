"""A dispatcher's word against a feed's, on the worked example."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.railway.arbitration import Outranked
from meetpass_engine.railway.events import Cleared, Closure, ExtraTrain, PlatformChange, Restriction, Sighting
from meetpass_engine.railway.timetable import Call
from tests.support.railway import (
    arrived,
    at,
    build,
    closed,
    cut,
    delayed,
    departed,
    key,
    line,
    minutes,
    place,
    situation,
    stopped,
    worked_example,
)

COORDINATES = {name: {"lat": 60 + index / 10, "lon": 10.0} for index, name in enumerate("ABCDE")}
RAILWAY = build(line("A B C D E", **COORDINATES), *worked_example().trains)


def enter(state, event, minute=None):
    return state.take(state.as_entered(event, event.time if minute is None else at(minute)))


def rebuilt(state):
    twin, misfits = state.moved_to(state.railway)
    assert not misfits
    return twin


def u(state):
    return state.facts[key("U")]


def passings(state):
    return {(one.station, one.event): minutes(one.time) for one in u(state).reported.values()}


def lifted(time, kind=Closure):
    return kind(id="works", time=at(time))


def slow(extra_s, time):
    return Restriction(id="works", time=at(time), place=place("A-B"), start=at(-30), extra_s=extra_s)


def platform(track, time, **options):
    return PlatformChange(train="U", time=at(time), station="B", track=track, **options)


def seen(lat, time, **options):
    return Sighting(train="U", time=at(time), lat=lat, lon=10, **options)


def cleared(time, **options):
    return Cleared(train="U", time=at(time), **options)


def extra(start, time):
    calls = () if start is None else (Call("A", None, at(start)), Call("B", at(start + 10)))
    return ExtraTrain(train="X", time=at(time), calls=calls)


DISPUTES = {
    "delay": (delayed("U", 5, "A"), delayed("U", 20, "A"), delayed("U", 30, "A")),
    "no delay": (delayed("U", 15, "A"), delayed("U", 0, "A"), delayed("U", 4, "A")),
    "cancellation": (cut("U"), cut("U", undo=True), cut("U", ends_at="C")),
    "short turn": (cut("U", ends_at="D"), cut("U", ends_at="C"), cut("U")),
    "lifting": (closed("A-B", -30, 90), lifted(0), closed("A-B", -30, 120)),
    "overrun": (closed("A-B", -30, 60), closed("A-B", -30, 90), lifted(0)),
    "restriction": (slow(60, 0), lifted(0, Restriction), slow(90, 0)),
    "platform": (platform("1", 0, call=1), platform("2", 0), platform(None, 0, call=1)),
    "sighting": (seen(60.15, 0), seen(60.15, 0, withdrawn=True), seen(60.05, 0)),
    "extra": (extra(90, 0), extra(None, 0), extra(100, 0)),
}
"""What a feed says, what the dispatcher says against it, and real news from the feed."""


@pytest.mark.parametrize("ahead", [0, 30])
@pytest.mark.parametrize("restored", [False, True])
@pytest.mark.parametrize(("old", "entry", "news"), DISPUTES.values(), ids=DISPUTES)
def test_an_entry_beats_a_feed_and_its_repeats_but_not_its_news(old, entry, news, restored, ahead):
    def standing():
        last = list(state.events())[-1]
        return type(last), minutes(last.time), bool(last.entered)

    state = situation(RAILWAY, old := replace(old, time=at(ahead - 20)))
    assert enter(state, entry := replace(entry, time=at(-19)))
    state = rebuilt(state) if restored else state
    for repeat in (old, replace(old, time=at(ahead - 18))):
        with pytest.raises(Outranked, match="a dispatcher's entry of 2025-03-04T07:41:00"):
            state.take(repeat)
    assert not enter(state, entry, -18)
    assert standing() == (type(entry), -19, True)
    assert state.take(replace(news, time=at(ahead - 17)))
    assert standing() == (type(news), ahead - 17, False)


def test_a_closure_that_starts_anew_with_each_repeat_is_still_a_repeat():
    state = situation(RAILWAY, closed("A-B", 0, None, time=0))
    enter(state, lifted(5))
    state.forget(at(3 * 24 * 60))
    assert not state.apply(closed("A-B", 6, None, time=6))
    state.forget(at(31 * 24 * 60))
    assert state.closures == {}


def test_the_loser_among_equals_is_told_of_the_later_message():
    state = situation(RAILWAY, delayed("U", 5, time=3))
    with pytest.raises(Outranked, match=r"dated later, 2025-03-04T08:03:00\+01:00"):
        state.take(delayed("U", 9, time=2))
    enter(state, delayed("U", 7, time=1), 4)
    with pytest.raises(Outranked, match="dated later"):
        enter(state, delayed("U", 8, time=0), 5)


def test_an_entry_dated_ahead_by_mistake_can_be_corrected():
    state = situation(RAILWAY)
    enter(state, delayed("U", 5, time=40), -5)
    assert enter(state, delayed("U", 8, time=-4))


def test_a_feed_cannot_shorten_a_delay_until_the_train_has_moved_or_it_has_run_out():
    state = situation(RAILWAY)
    enter(state, delayed("U", 20, "A"))
    assert not any(state.apply(delayed("U", by, "A", time=by)) for by in (0, 6, 19))
    assert state.copy().apply(delayed("U", 15, "B", time=21))
    state.apply(departed("U", "A", 8))
    assert state.apply(delayed("U", 8, "B", time=9))


def test_a_feed_does_not_reinstate_what_a_dispatcher_has_cancelled():
    state = situation(RAILWAY)
    enter(state, cut("U", ends_at="C"))
    others = ({"undo": True}, {"ends_at": "D"}, {"ends_at": 2}, {"starts_at": "B"})
    assert not any(state.apply(cut("U", 0, **what)) for what in others)
    assert state.apply(cut("U", 0, ends_at="B"))


def test_a_stop_outlasts_forecasts_and_a_fast_clock_until_the_train_moves():
    # The feed is ten minutes fast: U left A at 0.
    state = situation(RAILWAY, departed("U", "A", 10))
    enter(state, stopped("U", 4))
    assert not state.apply(delayed("U", 60, time=15))
    assert u(state).is_stopped and u(rebuilt(state)).is_stopped
    by_hand = state.copy()
    enter(by_hand, arrived("U", "B", 9))
    state.apply(arrived("U", "B", 19))
    assert not u(state).is_stopped and not u(by_hand).is_stopped


@pytest.mark.parametrize("entry", [arrived("U", "B", 9), cleared(9)])
def test_a_feeds_stop_is_ended_by_an_entry_and_not_renewed_by_a_repeat(entry):
    state = situation(RAILWAY, departed("U", "A", 0), stopped("U", 30))
    enter(state, departed("U", "A", 1), 8)
    assert u(state).is_stopped, "a corrected time is no movement"
    enter(state, entry)
    assert not state.apply(stopped("U", 40))
    assert not u(rebuilt(state)).is_stopped


def test_a_clearing_can_be_undone_and_does_not_come_back():
    state = situation(RAILWAY, departed("U", "A", 0), stopped("U", 3), cleared(5))
    assert u(state).is_cleared and state.apply(cleared(6, undo=True))
    state = rebuilt(state)
    assert not state.apply(cleared(5))
    assert u(state).is_stopped and not u(state).is_cleared


def test_a_dispatchers_time_stands_over_any_version_and_can_be_corrected_back():
    state = situation(RAILWAY, departed("U", "A", 9, version=700, call=0))
    for minute, time in enumerate((2, 3, 2), start=10):
        enter(state, departed("U", "A", time), minute)
        for report in (
            departed("U", "A", 8, version=800),
            departed("U", "A", 9, version=900, withdrawn=True),
        ):
            assert not state.apply(report)
        assert passings(rebuilt(state)) == {("A", "departure"): time}


def test_a_withdrawn_report_stays_so_until_the_event_really_happens():
    state = situation(RAILWAY, departed("U", "A", 12, version=5))
    enter(state, departed("U", "A", 3, withdrawn=True))
    for time in (12, 2):
        assert not state.apply(departed("U", "A", time, version=6))
    assert passings(state) == {}
    assert state.apply(departed("U", "A", 7))
    assert not state.apply(departed("U", "A", 12, version=5))
    assert passings(rebuilt(state)) == {("A", "departure"): 7}


_WORDS = [
    *(event for dispute in DISPUTES.values() for event in dispute),
    *(stopped("U", 0), cleared(0), cleared(0, undo=True), arrived("U", "B", 0)),
    *(departed("U", "A", 0, version=version, withdrawn=no) for version in (0, 4) for no in (False, True)),
]
_steps = st.tuples(st.sampled_from(_WORDS), st.sampled_from([-3, 0, 20]), st.booleans())


@settings(max_examples=150)
@given(st.lists(_steps, max_size=25), st.integers(0, 25))
def test_a_snapshot_at_any_point_changes_nothing_that_follows(steps, cut_at):
    def play(snapshot_at):
        state, results = situation(RAILWAY, extra(80, -60)), []
        for minute, (event, ahead, is_entry) in enumerate(steps):
            state = rebuilt(state) if minute == snapshot_at else state
            event = replace(event, time=at(minute + ahead))
            if isinstance(event, ExtraTrain) and not event.calls and not state.run(key("X")):
                continue
            results.append(state.apply(state.as_entered(event, at(minute)) if is_entry else event))
        return results, sorted(map(repr, state.events()))

    assert play(cut_at % (len(steps) + 1)) == play(None)
