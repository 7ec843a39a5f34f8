import json
import os
import subprocess
import sys
from dataclasses import replace

import pytest

from meetpass.cli.simulate import command
from meetpass.settings import load_settings
from meetpass.simulation.closed_loop import Control
from meetpass.simulation.day import Day, Outcome, Steadiness
from meetpass.simulation.disturbances import Disturbances, LineFault
from meetpass.simulation.orders import PublishedOrders
from meetpass.simulation.policies import POLICIES, unavoidable_delay_s
from meetpass.simulation.report import make_report
from meetpass.simulation.steadiness import note_reversals
from meetpass.simulation.study import DayResult, Study, run_day
from meetpass.simulation.track import Track
from meetpass_engine.errors import InputError
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import Delay
from meetpass_engine.railway.network import Category
from meetpass_engine.railway.rules import Division, Join, Turnaround
from tests.support.railway import DATE, at, build, delayed, key, line, situation, train, worked_example
from tests.support.simulation import DEMO, VALLEY, late_starts, ran, with_mishaps


def delays_in_minutes(day, disturbances):
    outcomes = {name: policy(day, disturbances, Control()) for name, policy in POLICIES.items()}
    assert not any(outcome.deadlocked or outcome.check_failures for outcome in outcomes.values())
    return {name: outcome.weighted_delay_s / 60 for name, outcome in outcomes.items()}


def test_only_keeping_the_order_passes_a_delay_on():
    # U alone is 20 minutes late at B and C, and 17 at D and E. The meet at C adds 18 for V at B and A.
    # Meeting at B instead costs U 4 more at C, D and E.
    day = Day(worked_example(), DATE)
    disturbances = late_starts(day, U=20)
    assert unavoidable_delay_s(day, disturbances) == 74 * 60
    assert delays_in_minutes(day, disturbances) == {
        "keep-order": 74 + 36,
        **dict.fromkeys(("first-come", "greedy", "meetpass", "hindsight"), 74 + 12),
    }


def test_planning_holds_a_freight_train_that_first_come_lets_out():
    # F is ready at 29, a minute before X is due to leave the other end. Going first, it costs X 20 minutes
    # at weight 3, and is itself 29 late. Waiting until 41 makes it 41 late.
    network = line("A B", categories={"express": Category(weight=3)})
    day = Day(build(network, train("F", "A 0, B 20"), train("X", "B 30, A 40", category="express")), DATE)
    delays = delays_in_minutes(day, late_starts(day, F=29))
    assert (delays["first-come"], delays["meetpass"], delays["hindsight"]) == (29 + 3 * 20, 41, 41)


def test_an_undisturbed_day_of_the_demo_line_runs_to_time_under_every_policy():
    day = Day(load_settings(DEMO).load_railway(), DATE)
    assert delays_in_minutes(day, late_starts(day)) == dict.fromkeys(POLICIES, 0)


def test_every_policy_works_a_unit_through_its_join_division_and_turnaround():
    #   A --.            .-- E
    #        B ------- C            Part is 10 minutes late, which is passed on whole
    #   D --'            `-- F
    ties = {
        "joins": (Join("Part", "Main", 120),),
        "divisions": (Division("Main", "Rest", 120),),
        "turnarounds": (Turnaround("Main", "Back", 300),),
    }
    railway = build(
        line("A B C E, D B, C F", B={"tracks": 1}, C={"tracks": 1}, **ties),
        train("Main", "A 0, B 10-12, C 22, E 32"),
        train("Part", "D 0, B 10"),
        train("Rest", "C 24, F 34"),
        train("Back", "E 37, C 47"),
    )
    day = Day(railway, DATE)
    assert delays_in_minutes(day, late_starts(day, Part=10)) == dict.fromkeys(POLICIES, 5 * 10)


@pytest.mark.parametrize(("silent_s", "enquiries"), [(0, 0), (4800, 1)])
def test_an_opposing_train_waits_for_one_that_has_failed_on_the_line(silent_s, enquiries):
    # U is 80 minutes late at B, at 90, so V leaves there 71 minutes late.
    # With hindsight V goes first, and U starts 31 minutes late.
    day = Day(build(line("A B"), train("U", "A 0, B 10"), train("V", "B 20, A 30")), DATE)
    failed = with_mishaps(late_starts(day), "U", line_faults=(LineFault(1, 0.5, 4800, silent_s, 300),))
    assert delays_in_minutes(day, failed) == dict.fromkeys(POLICIES, 80 + 71) | {"hindsight": 31 + 80}
    assert POLICIES["meetpass"](day, failed, Control()).enquiries == enquiries


def test_under_a_plan_an_early_driver_eases_off_and_runs_through():
    # At full speed U would be at B by 8, and would be stopped there until V is in.
    network = line("A B C", {"restart_s": 60})
    day = Day(build(network, train("U", "A 0, B 10 pass run=8, C 20"), train("V", "C 0, B 9")), DATE)
    assert delays_in_minutes(day, late_starts(day)) == dict.fromkeys(POLICIES, 0)


def test_a_day_ends_though_most_reports_are_lost():
    day = Day(worked_example(), DATE)
    lags_s = (None, None, None, 170) * 3
    mishaps = {run: one._replace(report_lags_s=lags_s) for run, one in late_starts(day, U=20).mishaps.items()}
    outcome = POLICIES["meetpass"](day, Disturbances(mishaps), Control())
    assert (outcome.deadlocked, outcome.starved_trains, outcome.check_failures) == (False, 0, [])


def test_trains_that_lost_reports_have_put_in_the_wrong_order_stand_until_a_driver_is_called():
    # U is in B's only track, unknown to the planner, which hears of W going first and has U follow it.
    network = line("A B C", B={"tracks": 1})
    day = Day(build(network, train("U", "A 0, B 5-10, C 15"), train("W", "A 6, B 11, C 20")), DATE)
    mishaps = dict(late_starts(day).mishaps)
    mishaps[key("U")] = mishaps[key("U")]._replace(report_lags_s=(0, None, None, 0, 0, 0))
    outcome = POLICIES["meetpass"](day, Disturbances(mishaps), Control())
    assert (outcome.deadlocked, outcome.starved_trains) == (False, 0)
    assert outcome.driver_calls > outcome.enquiries == 0 and outcome.longest_wait_s < 600


def test_simulated_trains_are_never_presumed_to_follow_the_plan():
    # U takes three times as long over A-B, which only its silence tells.
    day = Day(worked_example(), DATE)
    mishaps = dict(late_starts(day).mishaps)
    mishaps[key("U")] = mishaps[key("U")]._replace(run_s=(0, 1800, 600, 600, 600))
    hold, run = (
        POLICIES["meetpass"](day, Disturbances(mishaps), Control(PlanningOptions(silent_trains=silent)))
        for silent in ("hold", "run")
    )
    assert run == hold and not run.deadlocked


@pytest.mark.parametrize(("freeze_s", "leaves"), [(None, 10), (120, 48)])
def test_under_a_live_plan_a_train_leaves_a_stop_early_only_once_that_is_firm(freeze_s, leaves):
    day = Day(build(line("A B C"), train("F", "A 0, B 10-50 operational, C 60")), DATE)
    track = Track(day.railway)
    orders = PublishedOrders(track, freeze_s)
    traffic = day.traffic(track, orders, late_starts(day))
    orders.follow(Planner().replan(situation(day.railway), at(-5)), traffic.trains)
    traffic.advance(at(100))
    assert ran(traffic, "F")["B"] == (10, leaves)


def test_a_moved_meet_is_one_reversal_and_is_avoidable_only_inside_the_freeze_and_without_cause():
    railway, planner = worked_example(), Planner()
    old = planner.replan(situation(railway), at(-5))
    late = situation(railway, delayed("U", 45, "A"))
    new = planner.replan(late, at(0))
    assert new.trains[key("V")].calls[3].departure < new.trains[key("U")].calls[0].departure
    # The first order to go is that on A-B, which U was to enter at minute 0.
    # A minute before that, only U's delay or failure excuses the change.
    on_time = situation(railway)
    failed = situation(railway, Delay(train="U", time=at(-1), stopped=True))
    cases = (-3, on_time, 180, 0), (-1, on_time, 60, 1), (-1, late, 60, 0), (-1, failed, 60, 0)
    for now, known, notice_s, avoidable in cases:
        tally = Steadiness()
        note_reversals(tally, old, replace(new, generated_at=at(now)), known, 120)
        assert (tally.order_notices_s, len(tally.avoidable)) == ([notice_s], avoidable)


def test_a_disturbed_day_of_the_demo_line_ends_well_under_every_policy():
    day = Day(load_settings(DEMO).load_railway(), DATE)
    floor_s, outcomes = run_day(day, Study(control=Control(moves=50)), 0)
    for outcome in outcomes.values():
        assert (outcome.deadlocked, outcome.check_failures, outcome.steadiness.avoidable) == (False, [], [])
        assert outcome.weighted_delay_s >= floor_s > 0
    assert outcomes["meetpass"].weighted_delay_s < outcomes["keep-order"].weighted_delay_s


def test_a_saving_is_paired_by_day():
    # The days differ a hundredfold, but the saving is a quarter on each, so its interval has no width.
    def result(delay_s):
        outcomes = {"first-come": delay_s, "meetpass": 0.75 * delay_s}
        return DayResult(0, {name: Outcome(value, 1, False, 0, 0) for name, value in outcomes.items()})

    study = Study(runs=3, policies=("first-come", "meetpass"))
    report = make_report(Day(worked_example(), DATE), study, [result(100), result(1000), result(10_000)])
    own = report["policies"]["meetpass"]
    assert own["saving"] == {"first-come": {"share": 0.25, "interval": [0.25, 0.25]}}
    assert own["weighted_delay_interval_s"][0] < own["weighted_delay_s"] == 2775


def simulate(*arguments, hash_seed="1"):
    words = [sys.executable, "-m", "meetpass", "simulate", "--config", VALLEY, *map(str, arguments)]
    return subprocess.run(
        words, capture_output=True, text=True, env=os.environ | {"PYTHONHASHSEED": hash_seed}
    )


def test_the_command_repeats_from_its_seed_in_any_number_of_processes(tmp_path):
    one = simulate("--runs", 4, "--seed", 3, "--jobs", 1, "--report", tmp_path / "one.json")
    two = simulate("--runs", 4, "--seed", 3, "--jobs", 2, "--report", tmp_path / "two.json", hash_seed="2")
    assert (one.returncode, two.returncode) == (0, 0), one.stderr + two.stderr
    assert "Simulated 4 of 4 days" in two.stderr and "first-come" in two.stdout
    assert (tmp_path / "one.json").read_bytes() == (tmp_path / "two.json").read_bytes()
    assert (tmp_path / "one.png").read_bytes().startswith(b"\x89PNG")
    policies = json.loads((tmp_path / "one.json").read_text())["policies"]
    assert list(policies) == ["keep-order", "first-come", "greedy", "meetpass", "hindsight"]
    assert all(figures["weighted_delay_s"] > 0 and figures["deadlocks"] == 0 for figures in policies.values())


def test_the_command_loses_more_reports_and_leaves_out_faults_on_the_line(tmp_path):
    path = tmp_path / "report.json"
    command(VALLEY, runs=1, report=path, policy=["first-come"], lost_reports=5, line_faults=False)
    model = json.loads(path.read_text())["disturbances"]
    assert model["lost_report_share"] == pytest.approx(0.1)
    assert model["failures_per_train_hour"] == model["silences_per_train_hour"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": ["first_come"]}, "did you mean 'first-come'"),
        ({"plot": VALLEY.with_name("plot.gif")}, "should end in .png"),
        ({"report": VALLEY.parent}, "it is a folder"),
        ({"report": VALLEY}, "would overwrite"),
        ({"report": VALLEY / "report.json"}, "is a file, not a folder"),
    ],
)
def test_the_command_refuses_bad_options_before_it_runs(options, message):

    with pytest.raises(InputError, match=message):
        command(VALLEY, **options)
