"""Each operating rule changes the plan by a derived amount, under every method.

Unless a test sketches another, the track is single, with loops, and ten minutes from station to station:

    A ------- B ------- C
"""

from meetpass_engine.railway.network import Category, ForbiddenMove, Track
from meetpass_engine.railway.rules import Connection, Separation, Turnaround, Unavailability
from tests.support.planning import every_method, plan
from tests.support.railway import at, build, closed, delayed, key, line, place, time_of_day, times, train

pytestmark = every_method

DOUBLE = {"tracks": 2}


def planned(method, network, *trains, events=()):
    return plan(build(network, *trains), *events, method=method)


def call(revision, name, index):
    return revision.trains[key(name)].calls[index]


def test_running_time_from_length_and_speeds(method):
    # 10 km at the train's 120 km/h take 5 minutes, and 10 km at the section's 60 km/h take 10.
    network = line("A B C", AB={"length_km": 10}, BC={"length_km": 10, "speed_kmh": 60})
    revision = planned(method, network, train("U", "A 0, C", speed_kmh=120))
    assert times(revision, "U") == {"A": (None, 0), "B": (5, 5), "C": (15, None)}


def test_a_given_minimum_running_time(method):
    # Five minutes late, it wins two back.
    revision = planned(method, line("A B"), train("U", "A 0, B 10 run=8"), events=[delayed("U", 5)])
    assert times(revision, "U")["B"] == (13, None)


def test_recovery_margin(method):
    # 11 scheduled minutes hold a margin of 10%, so it needs 10.
    network = line("A B", rules={"recovery_margin": 0.1})
    revision = planned(method, network, train("U", "A 0, B 11"), events=[delayed("U", 5)])
    assert times(revision, "U")["B"] == (15, None)


def test_minimum_dwell_and_no_early_departure(method):
    # It cuts its five minutes at B to two, and is then early enough at C to wait for its time.
    network = line("A B C D", rules={"min_dwell_s": 120})
    trains = [train("U", "A 0, B 10-15, C 25-30, D 40")]
    revision = planned(method, network, *trains, events=[delayed("U", 5)])
    assert [times(revision, "U")[name] for name in "BC"] == [(15, 17), (27, 30)]


def test_an_unplanned_stop_costs_braking_and_restarting(method):
    # U has to be off A-B by 12 and may not enter B-C before 20: it brakes for 1 and restarts for 2.
    network = line("A B C", B={"brake_s": 60, "restart_s": 120})
    events = closed("A-B", 12, 90), closed("B-C", 0, 20, id="other")
    revision = planned(method, network, train("U", "A 0, C 20"), events=events)
    assert 11 <= times(revision, "U")["B"][0] <= 12
    assert times(revision, "U")["C"] == (32, None)


def test_no_hold(method):
    # B is shut until 15. U may not wait on the line, so it waits 5 at A.
    network = line("A B", AB={"no_hold": True})
    revision = planned(method, network, train("U", "A 0, B 10"), events=[closed("B", 0, 15)])
    assert times(revision, "U") == {"A": (None, 5), "B": (15, None)}


def test_crossing(method):
    # V waits for U's arrival at 10, and 3 more.
    revision = planned(
        method, line("A B", B={"crossing_s": 180}), train("U", "A 0, B 10"), train("V", "B 9, A 19")
    )
    assert times(revision, "V")["B"] == (None, 13)


def test_a_category_overrides_a_rule(method):
    network = line("A B", categories={"long": Category(rules={"crossing_s": 240})})
    revision = planned(method, network, train("U", "A 0, B 10", category="long"), train("V", "B 9, A 19"))
    assert times(revision, "V")["B"] == (None, 14)


def test_mixed_single_and_double_track(method):
    #   A ======= B ------- C    They pass on A-B. W still waits at C for U's arrival at 20, and 1 more.
    trains = train("U", "A 0, C 20"), train("V", "B 0, A 10"), train("W", "C 19, B 29")
    revision = planned(method, line("A B C", AB=DOUBLE), *trains)
    assert (times(revision, "V")["B"], times(revision, "W")["C"]) == ((None, 0), (None, 21))


def test_a_junction(method):
    #   A ------- B ------- C
    #   D -------/               V, off the branch at 13, follows U, which clears B-C at 20.
    revision = planned(method, line("A B C, D B"), train("U", "A 0, C 20"), train("V", "D 3, C 23"))
    assert times(revision, "V")["C"] == (30, None)


def test_blocks(method):
    #   A ---|--- B    U leaves the first of two blocks at 5.
    revision = planned(
        method, line("A B", AB={"blocks": 2}), train("U", "A 0, B 10"), train("V", "A 3, B 13")
    )
    assert times(revision, "V") == {"A": (None, 5), "B": (15, None)}


def test_following_gap(method):
    #   A ---|--- B    U leaves the first block at 5, and V keeps 2 behind that.
    network = line("A B", AB={"blocks": 2, "follow_s": 120})
    revision = planned(method, network, train("U", "A 0, B 10"), train("V", "A 3, B 13"))
    assert times(revision, "V")["B"] == (17, None)


def test_depart_headway(method):
    #   A -|-|-|-|- B    The blocks would let V go at 2.
    network = line("A B", AB={"blocks": 5}, A={"depart_headway_s": 360})
    revision = planned(method, network, train("U", "A 0, B 10"), train("V", "A 3, B 13"))
    assert times(revision, "V")["A"] == (None, 6)


def test_arrive_headway(method):
    #   A -|-|-|-|- B    V arrives 6 after U.
    network = line("A B", AB={"blocks": 5}, B={"arrive_headway_s": 360})
    revision = planned(method, network, train("U", "A 0, B 10"), train("V", "A 3, B 13"))
    assert times(revision, "V")["B"] == (16, None)


def test_no_simultaneous_opposing_arrivals(method):
    # V, due at 11, comes in 3 after U.
    network = line("A B C", B={"opposing_arrival_s": 180})
    revision = planned(method, network, train("U", "A 0, B 10"), train("V", "C 1, B 11"))
    assert times(revision, "V")["B"] == (13, None)


def test_a_throat(method):
    #   A ======= B    V has its own line, but leaves through the throat by which U came in at 10.
    network = line("A B", AB=DOUBLE, B={"throat_s": 180})
    revision = planned(method, network, train("U", "A 0, B 10"), train("V", "B 11, A 21"))
    assert times(revision, "V")["B"] == (None, 13)


def test_a_throat_shared_by_two_sections(method):
    #   A ------- B
    #   D -------/     V leaves for D across the way in from A.
    network = line("A B, D B", B={"throat_s": 180, "throats": (("A", "D"),)})
    revision = planned(method, network, train("U", "A 0, B 10"), train("V", "B 11, D 21"))
    assert times(revision, "V")["B"] == (None, 13)


def test_station_capacity_and_track_clearing(method):
    # B has one track. U is on it until 14, and V may come 1 later.
    network = line("A B C", B={"tracks": 1, "track_clear_s": 60})
    revision = planned(method, network, train("U", "A 0, B 10-14"), train("V", "C 3, B 13-20 dwell=7"))
    assert times(revision, "V")["B"][0] == 15


PLATFORM_AND_LOOP = [Track("1"), Track("2", platform=False)]


def test_a_passenger_stop_waits_for_a_platform(method):
    # The only platform is shut until 15: five minutes cost less than the hour set on stopping without one.
    network = line("A B", B={"tracks": PLATFORM_AND_LOOP})
    revision = planned(method, network, train("U", "A 0, B 10"), events=[closed("B", 0, 15, "1")])
    assert (call(revision, "U", 1).track, times(revision, "U")["B"]) == ("1", (15, None))


def test_a_stop_away_from_a_platform_is_the_last_resort(method):
    network = line("A B", B={"tracks": PLATFORM_AND_LOOP})
    revision = planned(method, network, train("U", "A 0, B 10"), events=[closed("B", 0, 200, "1")])
    assert (call(revision, "U", 1).track, times(revision, "U")["B"]) == ("2", (10, None))


def test_changing_the_announced_track_has_a_cost(method):
    # A change costs 3 minutes: U waits 2 for its track, but not 4.
    railway = build(line("A B", B={"track_change_cost_s": 180}), train("U", "A 0, B 10 track=2"))
    for shut_until, track, arrival in ((12, "2", 12), (14, "1", 10)):
        revision = plan(railway, closed("B", 0, shut_until, "2"), method=method)
        assert (call(revision, "U", 1).track, times(revision, "U")["B"][0]) == (track, arrival)


def test_train_length(method):
    # The long track is shut until 15. A train that stops has to wait for it, and one that passes does not.
    network = line("A B C", B={"tracks": [Track("1", length_m=700), Track("2", length_m=400)]})
    for calls, arrival in (("A 0, B 10-11 dwell=1, C 21", 26), ("A 0, C 20", 20)):
        revision = planned(method, network, train("U", calls, length_m=600), events=[closed("B", 0, 15, "1")])
        assert times(revision, "U")["C"] == (arrival, None)


def test_a_forbidden_move(method):
    # Track 2 does not lead to C, so U waits until track 1 opens at 15.
    network = line("A B C", B={"forbidden": (ForbiddenMove("2", "C"),)})
    revision = planned(method, network, train("U", "A 0, C 20"), events=[closed("B", 0, 15, "1")])
    assert times(revision, "U")["C"] == (25, None)


def test_wrong_line_running(method):
    #   A ======= B    U's line is shut until 30. It takes the other, 2 slower, unless that is banned.
    for rules, taken, arrival in (({"wrong_line_s": 120}, 2, 12), ({"no_wrong_line": True}, 1, 40)):
        network = line("A B", AB=DOUBLE | rules)
        revision = planned(method, network, train("U", "A 0, B 10"), events=[closed("A-B", 0, 30, "1")])
        assert (call(revision, "U", 0).line, times(revision, "U")["B"][0]) == (taken, arrival)


def test_a_double_line_is_worked_as_single_during_a_closure(method):
    #   A ======= B    U is on V's line until 10.
    trains = train("U", "A 0, B 10"), train("V", "B 9, A 19")
    revision = planned(method, line("A B", AB=DOUBLE), *trains, events=[closed("A-B", 0, 60, "1")])
    assert times(revision, "V")["B"] == (None, 11)


FEEDER, ONWARD = train("U", "A 0, B 10"), train("V", "B 12, C 22")


def test_a_connection(method):
    # U arrives at 20, and passengers need 2 to change.
    network = line("A B C", connections=(Connection("U", "V", "B", 120),))
    revision = planned(method, network, FEEDER, ONWARD, events=[delayed("U", 10)])
    assert times(revision, "V")["B"] == (None, 22)


def test_a_connection_is_dropped_past_its_maximum_wait(method):
    # V waits up to 10 minutes.
    railway = build(
        line("A B C", connections=(Connection("U", "V", "B", 120, max_wait_s=600),)), FEEDER, ONWARD
    )
    kept, broken = (plan(railway, delayed("U", late), method=method) for late in (10, 11))
    assert (times(kept, "V")["B"], times(broken, "V")["B"]) == ((None, 22), (None, 12))
    assert broken.trains[key("V")].dropped == {"connection:0"}
    assert any("connection" in warning for warning in broken.warnings)


def test_a_mutual_connection(method):
    #   A ======= B ======= C    V comes at 18, and the two stand together for 3.
    network = line("A B C", AB=DOUBLE, BC=DOUBLE, connections=(Connection("U", "V", "B", 180, mutual=True),))
    trains = train("U", "A 0, B 10-13, C 23"), train("V", "C 0, B 10-13, A 23")
    revision = planned(method, network, *trains, events=[delayed("V", 8)])
    assert (times(revision, "U")["B"], times(revision, "V")["B"]) == ((10, 21), (18, 21))


def test_a_turnaround(method):
    # U ends at 20, and its stock is ready 5 later.
    network = line("A B", turnarounds=(Turnaround("U", "V", 300),))
    revision = planned(method, network, FEEDER, train("V", "B 15, A 25"), events=[delayed("U", 10)])
    assert times(revision, "V")["B"] == (None, 25)


def test_a_separation(method):
    #   A ======= B    V has its own line, but enters only 4 after U has left the section.
    network = line("A B", AB=DOUBLE, separations=(Separation(("U", "V"), 240),))
    revision = planned(method, network, FEEDER, train("V", "B 8, A 18"))
    assert times(revision, "V")["B"] == (None, 14)


def test_unavailability(method):
    # U cannot be off the line by 5, so it leaves at 20.
    once = Unavailability(place("A-B"), at(5), at(20))
    daily = Unavailability(place("A-B"), time_of_day(5), time_of_day(20), daily=True)
    for rule in (once, daily):
        assert times(planned(method, line("A B", unavailable=(rule,)), FEEDER), "U")["A"] == (None, 20)


def test_entry_without_waiting(method):
    # V cannot leave before 20, and takes B's only track at 5 all the same. U gets in when V has gone.
    network = line("A B C", B={"tracks": 1, "entry_without_waiting": True})
    revision = planned(method, network, FEEDER, train("V", "B 5, C 15"), events=[closed("B-C", 0, 20)])
    assert (times(revision, "V")["B"], times(revision, "U")["B"]) == ((5, 20), (20, None))
