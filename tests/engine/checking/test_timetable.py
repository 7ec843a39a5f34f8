"""A timetable's own conflicts."""

import datetime as dt
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.checking import conflicts_by_date, timetable_conflicts
from meetpass_engine.railway.network import ForbiddenMove, Track
from meetpass_engine.railway.rules import Connection, Turnaround, Unavailability
from meetpass_engine.railway.timetable import DAY_S, Days, RunKey
from meetpass_engine.railway.validation import shifted
from tests.support.railway import DATE, at, build, key, line, place, train, worked_example
from tests.support.random_railways import random_railway

MEET = train("U", "A 0, B 10-12, C 22"), train("V", "C 0, B 10-12, A 22")
HEAD_ON = train("U", "A 0, B 10"), train("V", "B 5, A 15")
CONVOY = train("U", "A 0, B 10"), train("V", "A 5, B 15")
SHUT = (Unavailability(place("A-B", "1"), at(0), at(4)),)


def conflicts(trains, **network):
    return [found.rule for found in timetable_conflicts(build(line("A B C", **network), *trains), DATE)]


def test_the_worked_example_has_none():
    assert timetable_conflicts(worked_example(), DATE) == []


@pytest.mark.parametrize(
    ("rule", "trains", "too_little", "enough"),
    [
        ("opposing", HEAD_ON, {}, {"AB": {"tracks": 2}}),
        ("block", CONVOY, {}, {"AB": {"blocks": 2}}),
        ("block", CONVOY, {"AB": {"tracks": 2}}, {"AB": {"tracks": 2, "bidirectional": True}}),
        ("station-capacity", MEET, {"B": {"tracks": 1}}, {}),
        ("crossing", MEET, {"AB": {"crossing_s": 121}}, {"AB": {"crossing_s": 120}}),
        ("opposing-arrival", MEET, {"B": {"opposing_arrival_s": 1}}, {}),
        ("unavailable", CONVOY[:1], {"unavailable": SHUT}, {"unavailable": SHUT, "AB": {"tracks": 2}}),
        (
            "connection",
            MEET,
            {"connections": (Connection("U", "V", "B", 121),)},
            {"connections": (Connection("U", "V", "B", 120),)},
        ),
        ("turnaround", MEET, {"turnarounds": (Turnaround("U", "V"),)}, {}),
        ("min-run", CONVOY[:1], {"AB": {"length_km": 11, "speed_kmh": 60}}, {}),
        (
            "station-capacity",
            MEET,
            {"B": {"forbidden": (ForbiddenMove("2", "A"),)}},
            {"B": {"forbidden": (ForbiddenMove("2", "A", way="out"),)}},
        ),
    ],
)
def test_a_conflict_is_found_until_there_is_room(rule, trains, too_little, enough):
    assert conflicts(trains, **too_little) == [rule]
    assert conflicts(trains, **enough) == []


def test_announced_tracks_do_not_bind():
    trains = train("U", "A 0, B 10-12 track=1, C 22"), train("V", "C 0, B 10-12 track=1, A 22")
    assert conflicts(trains) == []


@pytest.mark.parametrize("lengths_m", [(700, 300), (300, 700)])
def test_the_first_train_leaves_the_long_track_to_one_that_needs_it(lengths_m):
    tracks = [Track(str(number), length_m=length) for number, length in enumerate(lengths_m)]
    long_v = train("V", "C 1, B 11-12, A 22", length_m=600)
    assert conflicts((MEET[0], long_v), B={"tracks": tracks}) == []
    long_u = train("U", "A 0, B 10-12, C 22", length_m=600)
    assert conflicts((long_u, long_v), B={"tracks": tracks}) == ["station-capacity"]


def test_trains_cannot_swap_places_at_a_one_track_station():
    trains = train("U", "A 0, B 10, C 20"), train("V", "C 0, B 10, A 20")
    assert conflicts(trains, B={"tracks": 1}, rules={"crossing_s": 0}) == ["station-capacity"]
    assert conflicts(trains, rules={"crossing_s": 0}) == []


def test_a_train_from_the_day_before_counts():
    yesterday = DATE - dt.timedelta(1)
    night = train("N", "B 1445, A 1455", days=Days(first=yesterday, last=yesterday))
    [found] = timetable_conflicts(build(line("A B"), CONVOY[0], night), DATE)
    assert found.trains == (key("U"), RunKey("N", yesterday))
    assert timetable_conflicts(build(line("A B"), night), DATE) == []


@given(st.integers(0, 2**32))
@settings(max_examples=40)
def test_days_examined_together_have_the_conflicts_that_they_have_apart(seed):
    rng = random.Random(seed)
    daily = random_railway(rng)
    trains = [replace(one, days=Days(frozenset(rng.sample(range(7), 5)))) for one in daily.trains]
    railway, dates = build(daily.network, *trains), [DATE + dt.timedelta(days) for days in range(-1, 3)]
    for date, found in conflicts_by_date(railway, dates).items():
        assert sorted(found) == sorted(timetable_conflicts(railway, date))


def moved(listed, by_s, days):
    return replace(listed, calls=shifted(listed.calls, by_s), days=days)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([0, 15 * 3600 + 1200]))
def test_many_days_at_once_give_what_each_gives_alone(seed, later_s):
    """The trains run on different days, some around midnight and some a day on, and the clocks change."""
    rng = random.Random(seed)
    railway = random_railway(rng)
    trains = [
        moved(listed, later_s + rng.choice([0, 0, DAY_S]), Days(frozenset(rng.sample(range(7), 4))))
        for listed in railway.trains
    ]
    railway, dates = build(railway.network, *trains), [dt.date(2025, 3, day) for day in range(20, 32)]
    together = conflicts_by_date(railway, dates)
    assert {date: set(together[date]) for date in dates} == {
        date: set(timetable_conflicts(railway, date)) for date in dates
    }
