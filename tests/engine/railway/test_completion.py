"""What a timetable's rows leave out, and when its trains run."""

import datetime as dt
from dataclasses import replace

import pytest

from meetpass_engine.errors import InputError
from meetpass_engine.railway.network import Category, ForbiddenMove, Track
from meetpass_engine.railway.rules import Connection
from meetpass_engine.railway.timetable import Call, Days, RunKey, Train, local
from tests.support.railway import DATE, ZONE, at, build, key, line, minutes, section, train

KM = {"AB": {"length_km": 10}, "BC": {"length_km": 30}}


def calls(text, network=None, **options):
    return build(network or line("A B C"), train("U", text, **options)).run(key("U")).calls


def test_a_station_with_no_row_is_passed_at_a_time_set_by_distance():
    _, passed, _ = calls("A 0, C 40", line("A B C", **KM))
    assert (passed.station, passed.stop, passed.listed) == ("B", "pass", False)
    assert minutes(passed.arrival) == minutes(passed.departure) == 10


def test_the_shortest_way_is_taken():
    network = line("A B C, A D C", AD={"length_km": 15}, DC={"length_km": 15}, **KM)
    assert [call.station for call in calls("A 0, C 40", network)] == ["A", "D", "C"]


RING = line("A B C D, A D", AD={"length_km": 5}, **{name: {"length_km": 10} for name in ("AB", "BC", "CD")})


@pytest.mark.parametrize(
    ("text", "route"),
    [
        ("A 0, B 10 pass, D 30", "ABCD"),
        ("A 0, B 10, D 30", "ABCD"),
        ("A 0, B 10-15, D 30", "ABAD"),
        ("D 0, B 20 pass, A 30", "DCBA"),
    ],
)
def test_a_train_is_routed_on_where_it_has_no_time_to_change_ends(text, route):
    assert "".join(call.station for call in calls(text, RING)) == route


def test_a_train_that_must_turn_at_a_pass_stops_there_and_is_named():
    railway = build(line("A B C"), train("U", "B 0, C 10 pass, A 30"), train("V", "B 50, C 60-62, A 80"))
    assert railway.run(key("U")).calls[1].stop == "operational"
    assert [(found.id, station) for found, station in railway.sudden_reversals()] == [("U", "C")]


@pytest.mark.parametrize(
    ("text", "least_s"),
    [
        ("A 0, B 10-18, A 28", 240),
        ("A 0, B 10-12, A 22", 120),
        ("A 0, B, A 24", 240),
        ("A 0, B 10-18, C 28", 0),
    ],
)
def test_changing_ends_takes_time_but_no_more_than_the_timetable_gives(text, least_s):
    assert calls(text, line("A B C", rules={"reverse_s": 240}))[1].min_dwell_s == least_s


def test_a_first_arrival_and_a_last_departure_exist_only_where_given():
    first, last = calls("A 0, B 10")
    assert (first.arrival, last.departure) == (None, None)
    first, last = calls("A 0-1, B 10-12")
    assert (first.arrival, last.departure) == (at(0), at(12))


@pytest.mark.parametrize(
    ("text", "network", "options", "runs_s"),
    [
        ("A 0, B 10, C 30", {}, {}, [600, 1200]),
        ("A 0, B 11, C 33", {"rules": {"recovery_margin": 0.1}}, {}, [600, 1200]),
        ("A 0, C 40 run=20", KM, {}, [300, 900]),
        ("A 0, C 40", KM, {"speed_kmh": 120}, [300, 900]),
        ("A 0, C 40", KM | {"BC": {"length_km": 30, "speed_kmh": 90}}, {"speed_kmh": 120}, [300, 1200]),
        ("A 0, C 40", KM | {"categories": {"x": Category(speed_kmh=100)}}, {"category": "x"}, [360, 1080]),
    ],
)
def test_minimum_running_times(text, network, options, runs_s):
    assert [call.min_run_s for call in calls(text, line("A B C", **network), **options)[1:]] == runs_s


def test_a_wished_departure_is_run_on_with_margin_and_dwell():
    # 10 and 30 km at 60 km/h, each with 10% to spare, and a minute at B.
    network = line("A B C", rules={"recovery_margin": 0.1, "min_dwell_s": 60}, **KM)
    _, stop, last = calls("A 0, B, C", network, speed_kmh=60)
    assert [minutes(time) for time in (stop.arrival, stop.departure, last.arrival)] == [11, 12, 45]


def test_the_default_minimum_dwell_is_never_longer_than_the_planned_stop():
    network = line("A B C", rules={"min_dwell_s": 120})
    assert calls("A 0, B 10-11, C 21", network)[1].min_dwell_s == 60
    assert calls("A 0, B 10-15, C 25", network)[1].min_dwell_s == 120
    assert calls("A 0, B 10-15 operational, C 25", network)[1].min_dwell_s == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A 0", "at least two calls"),
        ("A, B 10", "needs a departure time"),
        ("A 0, A 5", "twice in a row"),
        ("A 0, Z 5", "unknown station 'Z'"),
        ("A 0, B 10 track=7", "no track '7'"),
        ("A 10, B 5", "reaches B before it leaves A"),
        ("A 0, B 10-9, C 20", "leaves B before it arrives"),
        ("A 0, B", "no running time over A-B"),
        ("A 0, B 10081", "more than 7 days"),
    ],
)
def test_a_faulty_train_is_refused(text, cause):
    with pytest.raises(InputError, match=f"train U: .*{cause}"):
        calls(text)


@pytest.mark.parametrize(
    "station",
    [{"tracks": [Track("1", length_m=100)]}, {"tracks": 1, "forbidden": (ForbiddenMove("1", "C"),)}],
)
def test_a_train_that_no_track_can_take_is_refused(station):
    with pytest.raises(InputError, match="no track at B"):
        calls("A 0, B 10-12, C 22", line("A B C", B=station), length_m=200)


def test_a_rule_about_a_train_that_is_not_there_is_refused():
    with pytest.raises(InputError, match="unknown train 'V'"):
        calls("A 0, B 10", line("A B C", connections=(Connection("U", "V", "B"),)))


@pytest.mark.parametrize(
    ("extra", "cause"),
    [(("B", "A"), "listed twice"), (("A", "A"), "two different stations"), (("A", "Z"), "unknown station")],
)
def test_a_faulty_section_is_refused(extra, cause):
    network = line("A B")
    with pytest.raises(InputError, match=cause):
        replace(network, sections=(*network.sections, section(*extra)))


def test_an_override_beats_the_default_and_the_larger_of_two_overrides_applies():
    network = line("A B", A={"crossing_s": 20}, categories={"x": Category(rules={"crossing_s": 30})})
    rules = [network.rules_at(category, network.by_id[name]) for category in ("", "x") for name in "AB"]
    assert [found.crossing_s for found in rules] == [20, 60, 30, 30]


@pytest.mark.parametrize(
    ("tracks", "forward", "back"),
    [(1, (1,), (1,)), (2, (1,), (2,)), (3, (1, 3), (2, 3)), (4, (1, 3), (2, 4))],
)
def test_lines_by_direction(tracks, forward, back):
    between = section("A", "B", tracks=tracks)
    assert (between.lines_from("A"), between.lines_from("B")) == (forward, back)


def test_service_days():
    wednesday, saturday = DATE + dt.timedelta(1), DATE + dt.timedelta(4)
    days = Days(frozenset(range(5)), first=DATE, added=frozenset([saturday]), removed=frozenset([wednesday]))
    railway = build(line("A B"), train("U", "A 0, B 10", days=days))
    assert [n for n in range(-1, 7) if railway.runs_on(DATE + dt.timedelta(n))] == [0, 2, 3, 4, 6]


def night_train(departure_h, arrival_h):
    return build(line("A B"), Train("N", (Call("A", None, departure_h * 3600), Call("B", arrival_h * 3600))))


@pytest.mark.parametrize(
    ("eve", "arrives"), [(dt.date(2025, 3, 29), "07:00"), (dt.date(2025, 10, 25), "05:00")]
)
def test_a_run_keeps_its_length_when_the_clocks_change(eve, arrives):
    run = night_train(23, 30).run(RunKey("N", eve))
    assert run.end - run.start == 7 * 3600
    assert [f"{local(time, ZONE):%H:%M}" for time in (run.start, run.end)] == ["23:00", arrives]


@pytest.mark.parametrize("date", [dt.date(2025, 3, 30), dt.date(2025, 10, 26)])
def test_a_day_train_keeps_its_clock_time_on_the_day_of_a_change(date):
    assert local(night_train(8, 9).run(RunKey("N", date)).start, ZONE).hour == 8


@pytest.mark.parametrize("hours", [(0, 1), (23, 30), (25, 26), (1, 60)])
@pytest.mark.parametrize("date", [dt.date(2025, 3, 30), dt.date(2025, 10, 26)])
def test_runs_are_found_by_time_around_a_clock_change(date, hours):
    railway = night_train(*hours)
    runs = [railway.run(RunKey("N", date + dt.timedelta(days))) for days in range(-5, 5)]
    for instant in range(runs[4].start, runs[6].start, 1800):
        under_way = [run.key for run in runs if run.start <= instant <= run.end]
        assert [run.key for run in railway.runs_between(instant, instant)] == under_way
        starting = [run.key for run in runs if instant < run.start <= instant + 1800]
        assert [run.key for run in railway.runs_starting(instant, instant + 1800)] == starting
