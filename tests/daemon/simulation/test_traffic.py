"""The track's own limits, each on the smallest railway where it changes a time."""

import pytest

from meetpass.simulation.day import STARVED_S, Day, outcome_of
from meetpass.simulation.disturbances import Blockage, LineFault
from meetpass_engine.railway.network import ForbiddenMove, Track
from meetpass_engine.railway.rules import Connection, Division, Join, Separation, Turnaround, Unavailability
from tests.support.railway import DATE, at, build, key, line, place, time_of_day, train, worked_example
from tests.support.simulation import Reckless, drive, late_starts, ran, run_to_end, with_mishaps


def test_untroubled_trains_keep_their_timetable():
    traffic = drive(worked_example())
    assert ran(traffic, "U") == {"A": (0, 0), "B": (10, 10), "C": (20, 23), "D": (33, 33), "E": (43, 43)}
    assert outcome_of(traffic).weighted_delay_s == 0


def test_an_opposing_train_waits_for_the_crossing_time():
    # U takes B-C at 20 and is off it at 30, so V leaves C at 31: 8 minutes late at B and at A.
    # U is 10 minutes late at B and C, and 7 at D and E, having cut its stop at C.
    traffic = drive(worked_example(), U=10)
    assert ran(traffic, "V")["C"] == (22, 31)
    outcome = outcome_of(traffic)
    assert outcome.weighted_delay_s == 60 * (2 * 8 + 2 * 10 + 2 * 7)
    assert (outcome.punctuality, outcome.longest_wait_s) == (0, 8 * 60)


@pytest.mark.parametrize(
    ("section", "times"),
    [
        ({}, (12, 24)),
        ({"follow_s": 60}, (13, 25)),
        ({"blocks": 3}, (4, 16)),
        ({"blocks": 3, "follow_s": 60}, (5, 17)),
        ({"blocks": 3, "depart_headway_s": 360}, (6, 18)),
        ({"blocks": 3, "arrive_headway_s": 420}, (4, 19)),
    ],
)
def test_a_following_train_keeps_its_distance(section, times):
    railway = build(line("A B", AB=section), train("U", "A 0, B 12"), train("W", "A 1, B 13"))
    went = ran(drive(railway), "W")
    assert (went["A"][1], went["B"][0]) == times


def test_a_fast_train_cannot_overtake_on_the_line():
    # The slow train holds the last of three blocks until 30; the fast one then needs a minute for it.
    railway = build(line("A B", AB={"blocks": 3}), train("U", "A 0, B 30"), train("W", "A 10, B 13"))
    assert ran(drive(railway), "W")["B"][0] == 31


@pytest.mark.parametrize(
    ("station", "arrival"),
    [
        ({}, 10),
        ({"opposing_arrival_s": 120}, 11),
        ({"throat_s": 180, "throats": (("A", "C"),)}, 12),
        ({"tracks": 1, "track_clear_s": 240}, 13),
    ],
)
def test_a_station_spaces_its_arrivals(station, arrival):
    railway = build(line("A B C", B=station), train("U", "A 0, B 9"), train("V", "C 0, B 10"))
    assert ran(drive(railway), "V")["B"][0] == arrival


def test_a_train_that_is_held_where_it_was_to_pass_brakes_and_restarts():
    # V is off B-C at 9.5, so U could go at 10.5; but stopping takes it until 12, and restarting a minute.
    network = line("A B C", rules={"brake_s": 120, "restart_s": 60})
    railway = build(network, train("U", "A 0, B 10 pass, C 20"), train("V", "C 0, B 9.5"))
    assert ran(drive(railway), "U") == {"A": (0, 0), "B": (10, 12), "C": (23, 23)}


STOPPING = {"brake_s": 120, "restart_s": 60}


@pytest.mark.parametrize(
    ("ahead", "arrival"),
    [
        # W could be at the block signal at 21, and is due there at 22. U frees the next block as it arrives.
        (21.5, 26.5),  # W only runs slower, and needs 5 minutes more
        (22.5, 29),  # W is at a stand by 23, and loses a minute in restarting
        (25, 31),
    ],
)
def test_a_stop_at_a_block_signal_costs_time_but_slower_running_does_not(ahead, arrival):
    network = line("A B", AB={"blocks": 2}, B=STOPPING)
    railway = build(network, train("U", f"A {28 - ahead}, B {ahead}"), train("W", "A 16, B 28 run=10"))
    assert ran(drive(railway), "W")["B"][0] == arrival


@pytest.mark.parametrize(("call", "times"), [("B 21 pass", (23, 34)), ("B 21", (22, 32))])
def test_a_stop_at_a_home_signal_costs_time_only_where_the_train_was_to_pass(call, times):
    network = line("A B C, B D", STOPPING, B={"tracks": 1})
    railway = build(network, train("U", "A 0, B 10-22, D 32"), train("W", f"A 11, {call}, C 31"))
    went = ran(drive(railway), "W")
    assert (went["B"][0], went["C"][0]) == times


def test_an_early_driver_eases_off_and_runs_through():
    # At full speed U would be at B by 8, and would be stopped there until V is in.
    network = line("A B C", STOPPING)
    railway = build(network, train("U", "A 0, B 10 pass run=8, C 20"), train("V", "C 0, B 9"))
    assert ran(drive(railway), "U") == {"A": (0, 0), "B": (10, 10), "C": (20, 20)}


@pytest.mark.parametrize(("share", "follower_leaves"), [(0.2, 25), (0.7, 6)])
def test_a_failed_train_holds_the_block_that_it_stands_in(share, follower_leaves):
    day = Day(build(line("A B", AB={"blocks": 2}), train("U", "A 0, B 10"), train("W", "A 6, B 16")), DATE)
    traffic = run_to_end(day, with_mishaps(late_starts(day), "U", line_faults=(LineFault(1, share, 1200),)))
    assert ran(traffic, "U")["B"][0] == 30
    assert ran(traffic, "W") == {"A": (follower_leaves, follower_leaves), "B": (35, 35)}


@pytest.mark.parametrize(
    ("other", "arrival"),
    [("C 1, J 11 pass, A 21", 11), ("C 1, J 11-12, A 22", 12), ("D 1, J 11 pass, A 21", 12)],
)
def test_trains_that_pass_on_parallel_paths_owe_each_other_no_gap(other, arrival):
    #   A ======J====== C
    #            `===== D       only the two ways between A and C are parallel for U
    double = {"tracks": 2}
    junction = {"throat_s": 120, "opposing_arrival_s": 120, "parallel": ((("A", "C"), ("C", "A")),)}
    network = line("A J C, J D", J=junction, AJ=double, JC=double, JD=double)
    railway = build(network, train("U", "A 0, J 10 pass, C 20"), train("V", other))
    assert ran(drive(railway), "V")["J"][0] == arrival


def test_two_trains_that_are_too_long_are_never_in_one_station():
    # F stands at B until B-C opens at 15. G, on the other line, is let in beside it only if it fits.
    tracks = [Track("1", length_m=400), Track("2", length_m=400)]
    network = line("A B C, B D", B={"tracks": tracks}, AB={"tracks": 2})
    works = Blockage(place("B-C"), at(0), at(15))
    for length_m, arrival in ((300, 12), (600, 15)):
        trains = train("F", "A 0, C 20", length_m=600), train("G", "D 2, A 22", length_m=length_m)
        assert ran(drive(build(network, *trains), works), "G")["B"][0] == arrival


@pytest.mark.parametrize(("shunts", "arrival"), [(False, 41), (True, 20)])
def test_a_unit_that_turns_round_holds_its_track(shunts, arrival):
    network = line(
        "A B C", B={"tracks": 1, "track_clear_s": 60}, turnarounds=(Turnaround("U", "V", 0, shunts),)
    )
    railway = build(network, train("U", "A 0, B 10"), train("V", "B 40, A 50"), train("W", "C 10, B 20"))
    traffic = drive(railway, dispatcher=Reckless)
    assert (ran(traffic, "W")["B"][0], ran(traffic, "V")["B"][1]) == (arrival, 40)


@pytest.mark.parametrize(("late", "departure"), [({}, 15), ({"Part": 10}, 23), ({"Main": 10}, 25)])
def test_portions_join_on_one_track_and_leave_after_both_are_in(late, departure):
    network = line("A B C, D B", joins=(Join("Part", "Main", 180),))
    railway = build(network, train("Main", "A 0, B 12-15, C 25"), train("Part", "D 0, B 10"))
    traffic = drive(railway, **late)
    assert ran(traffic, "Main")["B"][1] == departure
    assert traffic.trains[key("Main")].spots[2] is traffic.trains[key("Part")].spots[2]


def test_a_portion_that_is_left_behind_holds_the_track_of_its_train():
    network = line("A B C, D B E", B={"tracks": 1}, divisions=(Division("Main", "Part", 300),))
    railway = build(
        network, train("Main", "A 0, B 10-11, C 21"), train("Part", "B 15, D 25"), train("W", "E 12, B 22")
    )
    traffic = drive(railway, Main=10)
    assert [ran(traffic, name)["B"] for name in ("Main", "Part", "W")] == [(20, 20), (25, 25), (25, 25)]


def test_a_closure_stops_trains_from_entering_but_not_from_going_on():
    traffic = drive(worked_example(), Blockage(place("B-C"), at(15), at(40)))
    assert ran(traffic, "U")["C"][0] == 20
    assert ran(traffic, "V")["C"] == (22, 40)


def test_a_daily_closure_of_the_network_file_counts_too():
    works = Unavailability(place("A-B"), time_of_day(-5), time_of_day(7), daily=True)
    railway = build(line("A B", unavailable=(works,)), train("U", "A 0, B 10"))
    assert ran(drive(railway), "U")["A"] == (7, 7)


def test_a_train_longer_than_its_track_blocks_the_line_behind():
    # F waits at B until V has come off B-C at 15. W cannot follow it onto A-B before it leaves at 16.
    network = line("A B C", B={"tracks": [Track("1", length_m=300), Track("2", length_m=300), Track("3")]})
    short = line("A B C", B={"tracks": [Track("1", length_m=300), Track("2", length_m=300)]})
    trains = (
        train("F", "A 0, B 10 pass, C 20", length_m=600),
        train("V", "C 5, B 15"),
        train("W", "A 11, B 21"),
    )
    assert ran(drive(build(network, *trains)), "W")["A"][1] == 11
    assert ran(drive(build(short, *trains)), "W")["A"][1] == 16


def test_a_passenger_stop_takes_a_platform_that_it_can_leave_again():
    tracks = [Track("1", platform=False), Track("2"), Track("3")]
    network = line("A B C", B={"tracks": tracks, "forbidden": (ForbiddenMove("2", "C"),)})
    traffic = drive(build(network, train("U", "A 0, B 10-11, C 20")))
    assert traffic.trains[key("U")].spots[2].id == "3"


@pytest.mark.parametrize(
    ("rule", "departure"),
    [
        ({"connections": (Connection("U", "W", "B", 120),)}, 32),
        ({"connections": (Connection("U", "W", "B", 120, max_wait_s=300),)}, 30),
        ({"turnarounds": (Turnaround("U", "W", 300),)}, 35),
        ({}, 25),
    ],
)
def test_a_train_waits_for_the_one_that_it_is_tied_to(rule, departure):
    railway = build(line("A B C", **rule), train("U", "A 0, B 10"), train("W", "B 25, C 35"))
    assert ran(drive(railway, U=20), "W")["B"][1] == departure


def test_separated_trains_never_share_a_section():
    network = line("A B", AB={"tracks": 2}, separations=(Separation(("U", "V"), 180),))
    railway = build(network, train("U", "A 0, B 10"), train("V", "B 2, A 12"))
    assert ran(drive(railway), "V")["B"][1] == 13


def test_the_track_lets_trains_deadlock_and_the_outcome_says_so():
    #   ==A==-----B-----==C==      B has no loop
    railway = build(line("A B C", B={"tracks": 1}), train("U", "A 0, C 20"), train("V", "C 25, A 45"))
    outcome = outcome_of(drive(railway, dispatcher=Reckless, U=20))
    assert (outcome.deadlocked, outcome.starved_trains, outcome.punctuality) == (True, 2, 0)
    assert outcome.weighted_delay_s > 2 * STARVED_S

    careful = drive(railway, U=20)
    assert not outcome_of(careful).deadlocked
    assert ran(careful, "V")["C"][1] == 41
