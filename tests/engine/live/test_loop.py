"""When the loop replans, refines and adopts. Instants are given in seconds from 07:50.

    A ------- B ------- C ------- D ------- E
    U 0       10        20-23     33        43
      43      33        22-23     12        2 V

With U 20 minutes late, keeping the meet at C brings U to E at 60, and the better meet at B at 64.
"""

import re

import pytest

from meetpass_engine.checking import Checker, Violation
from meetpass_engine.errors import InputError
from meetpass_engine.live.loop import ReplanningLoop, Timing
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import SetObjective
from meetpass_engine.search.stop import MaxIterations
from tests.support.data import ROOT
from tests.support.railway import at, delayed, departed, many_lines, situation, times, worked_example

START = at(-10)
BUDGET = MaxIterations(100)


class Driver:
    """A loop whose quick answers keep the order, which leaves the better meet for refinement to find."""

    def __init__(self, railway=None, seed=0, recalled=None, **timing):
        self.situation = situation(railway or worked_example())
        options = PlanningOptions(keep_order=True)
        self.loop = ReplanningLoop(options, Timing(**timing), seed=seed, recalled=recalled)
        self.failures = []

    def tell(self, event):
        assert self.situation.apply(event)
        self.loop.notify()

    def delay_u(self, minutes, second=0):
        self.tell(delayed("U", minutes, time=second / 60 - 10))

    def advance(self, second, moves=100):
        return self.loop.advance(self.situation, START + second, moves=moves, on_failure=self.failures.append)

    def follow(self, count):
        """Advances whenever the loop is due, and gives those instants."""
        seconds = []
        for _ in range(count):
            seconds.append(self.loop.due_at - START)
            self.advance(seconds[-1])
        return seconds

    def replan(self, second=0):
        self.loop.finish_replan(self.loop.start_replan(self.situation.copy(), START + second)())

    def start_adoption(self):
        return self.loop.start_adoption(self.situation.copy(), START)


@pytest.fixture(autouse=True)
def searches(monkeypatch):
    """The instant and seed of each refinement, which is free to change the order."""
    seen, refine = [], Planner.refine

    def reordering(_, base, stop, *, seed, **named):
        seen.append((base.generated_at - START, seed))
        return refine(Planner(PlanningOptions(workers=1)), base, stop, seed=seed, **named)

    monkeypatch.setattr(Planner, "refine", reordering)
    return seen


@pytest.fixture
def recalls(monkeypatch):
    """The plan that each new planner was given."""
    seen, recall = [], Planner.recall
    monkeypatch.setattr(
        Planner, "recall", lambda planner, calls: seen.append(calls) or recall(planner, calls)
    )
    return seen


def fail_checks(patch):
    patch.setattr(Checker, "check", lambda *_, **__: [Violation("crossing", (), "planted")])


def u_at_e(revisions):
    return [times(revision, "U")["E"][0] for revision in revisions]


def calls_of(revision):
    return {key: train.calls for key, train in revision.trains.items()}


def delayed_and_answered(**timing):
    driver = Driver(**timing)
    driver.advance(0)
    driver.delay_u(20)
    driver.replan()
    return driver


def with_candidate():
    driver = delayed_and_answered()
    driver.loop.finish_refinement(driver.loop.start_refinement()(BUDGET))
    assert driver.loop.candidate
    return driver


class TestReplans:
    def test_news_is_answered_at_once_and_the_period_counts_from_then(self):
        driver = Driver(period_s=30)
        assert (u_at_e(driver.advance(0)), driver.advance(29), driver.follow(2)) == ([43], [], [30, 60])
        driver.delay_u(19)
        driver.delay_u(20, 1)
        assert driver.loop.due_at <= START + 70
        assert (u_at_e(driver.advance(70, moves=0)), driver.loop.due_at) == ([60], START + 100)

    def test_the_period_grows_in_a_silence_until_there_is_news(self):
        # Half of the silence passes the period once that is over 60 s: 90 + 45, and 135 + 67.
        driver = Driver(period_s=30, silence_share=0.5)
        driver.advance(0)
        assert driver.follow(5) == [30, 60, 90, 135, 202]
        driver.delay_u(1)
        driver.advance(210)
        assert driver.follow(1) == [240]

    def test_a_burst_is_taken_in_steps_until_none_is_left(self):
        driver = Driver(many_lines(80), in_steps=True)
        driver.advance(595, moves=0)
        for number in range(80):
            driver.tell(departed(f"T{number}", f"A{number}", 0))
        steps = driver.advance(600, moves=0)
        assert len(steps) > 1 and driver.loop.due_at == START + 630
        assert {train.status for train in steps[-1].trains.values()} == {"running"}

    @pytest.mark.parametrize("timing", [{"period_s": 0}, {"period_s": float("inf")}, {"retry_s": 0}])
    def test_timing_that_would_never_rest_or_never_plan_is_refused(self, timing):
        with pytest.raises(InputError):
            Timing(**timing)


class TestFailures:
    def test_retries_come_at_once_and_then_ever_later_up_to_the_period(self, monkeypatch):
        driver = Driver(period_s=10)
        [good] = driver.advance(0)
        with monkeypatch.context() as patch:
            fail_checks(patch)
            driver.delay_u(20)
            assert (driver.advance(1), len(driver.failures)) == ([], 2)
            # Pauses of 2, 4 and 8 s, and then the period.
            assert driver.follow(5) == [3, 7, 15, 25, 35]
        assert driver.loop.published is good
        assert driver.advance(45) and driver.loop.due_at == START + 55

    def test_only_the_first_retry_recalls_the_published_orders(self, monkeypatch, recalls):
        driver = Driver()
        [good] = driver.advance(0)
        first = driver.loop.planner
        fail_checks(monkeypatch)
        driver.follow(4)
        assert recalls == [calls_of(good)] and driver.loop.planner is not first

    def test_a_restart_recalls_the_trains_that_still_run_the_same_way(self, recalls):
        saved = calls_of(Driver().advance(0)[0])
        u, v = sorted(saved)
        Driver(recalled={u: saved[u], v: saved[v][1:]}).advance(0)
        assert recalls == [{u: saved[u]}]

    def test_any_other_error_is_raised_and_the_loop_can_go_on(self, monkeypatch):
        driver = Driver()
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(Planner, "replan", lambda *_, **__: 1 / 0)
            driver.advance(0)
        assert u_at_e(driver.advance(0)) == [43]

    def test_a_candidate_that_fails_its_check_is_dropped(self, monkeypatch):
        driver = with_candidate()
        fail_checks(monkeypatch)
        assert (driver.advance(0), len(driver.failures), driver.loop.candidate) == ([], 1, None)
        assert driver.loop.due_at == START + 30

    def test_a_planner_that_is_given_up_takes_its_refinement_with_it(self):
        driver = delayed_and_answered()
        candidate = driver.loop.start_refinement()(BUDGET)
        driver.loop.notify(afresh=True)
        driver.replan()
        driver.loop.finish_refinement(candidate)
        assert candidate and driver.loop.candidate is None


class TestRefinements:
    def test_a_searched_plan_rests_until_a_train_or_the_objective_changes(self, searches):
        driver = Driver(seed=100)
        driver.advance(0)
        driver.follow(2)
        driver.delay_u(1)
        driver.advance(70)
        driver.follow(1)
        driver.tell(SetObjective(id="peak", time=START + 110, objective="max-delay"))
        driver.advance(110)
        # The seed counts the revisions, of 0, 30, 60, 70, 100 and 110.
        assert searches == [(0, 101), (70, 104), (110, 106)]

    def test_news_cuts_a_search_short_but_not_two_in_a_row(self):
        driver, searched_again = delayed_and_answered(), []
        search = driver.loop.start_refinement()
        while search and len(searched_again) < 3:
            driver.loop.notify()
            driver.loop.finish_refinement(None)
            driver.replan()
            search = driver.loop.start_refinement()
            searched_again.append(search is not None)
        assert searched_again == [True, False]

    def test_a_search_is_stopped_by_the_news(self, monkeypatch):
        driver = delayed_and_answered()
        monkeypatch.setattr(Planner, "refine", lambda _, base, stop, **named: stop(0))
        search = driver.loop.start_refinement()
        assert search(BUDGET) == 0
        driver.loop.notify()
        assert search(BUDGET) == 1

    def test_a_search_that_raised_is_tried_again(self):
        driver = delayed_and_answered()
        assert driver.loop.start_refinement()
        driver.loop.finish_refinement(None, failed=True)
        driver.replan(30)
        assert driver.loop.start_refinement()

    def test_a_plan_that_changed_during_a_search_has_not_been_searched(self):
        driver = delayed_and_answered()
        assert driver.loop.start_refinement()
        # V is due out at 720, so by 800 it has slipped.
        driver.replan(800)
        driver.loop.finish_refinement(None)
        assert driver.loop.start_refinement()

    def test_refinements_keep_their_gap(self, searches):
        driver = Driver(refine_gap_s=25)
        for second in range(0, 70, 10):
            driver.delay_u(1 + second / 60, second)
            driver.advance(second)
        assert [second for second, _ in searches] == [0, 30, 60]

    def test_a_replan_that_planned_no_train_does_not_use_up_the_gap(self, searches):
        driver = Driver(refine_gap_s=25)
        driver.advance(0)
        assert driver.follow(1) == [30]
        driver.delay_u(1)
        driver.advance(31)
        assert [second for second, _ in searches] == [0, 31]

    def test_without_news_they_keep_a_longer_one(self, searches):
        # U is due out at 600 and stays silent, so every replan after that changes it.
        driver = Driver(period_s=30, quiet_refine_gap_s=80)
        driver.advance(600)
        assert driver.follow(4) == [630, 660, 690, 720]
        driver.delay_u(3, 725)
        driver.advance(725)
        assert [second for second, _ in searches] == [600, 690, 725]


class TestAdoption:
    def test_the_refined_plan_follows_the_quick_one(self):
        driver = Driver()
        driver.advance(0)
        driver.delay_u(20)
        assert u_at_e(driver.advance(5)) == [60, 64]
        assert (driver.loop.replans, driver.loop.adoptions) == (2, 1)

    def test_it_comes_when_the_search_would_have_ended(self):
        driver = Driver(adopt_after_s=2)
        driver.advance(0)
        driver.delay_u(20)
        assert (u_at_e(driver.advance(5)), driver.loop.due_at, driver.advance(6)) == ([60], START + 7, [])
        assert (u_at_e(driver.advance(7)), driver.loop.adopt_at, driver.loop.due_at) == (
            [64],
            None,
            START + 35,
        )

    def test_a_stream_of_news_puts_it_off_only_once(self):
        # The candidate of 1 gives way to that of 2, which is adopted at 4 whatever has come since.
        driver, counts = Driver(adopt_after_s=2), []
        for second in range(5):
            driver.delay_u(20 + second if second else 0, second)
            counts.append(len(driver.advance(second)))
        assert counts == [1, 1, 1, 1, 2]

    def test_waiting_news_goes_first_but_only_once(self):
        driver = with_candidate()
        driver.loop.notify()
        assert driver.start_adoption() is None
        driver.replan()
        driver.loop.notify()
        assert u_at_e([driver.start_adoption()()]) == [64]

    def test_news_stops_an_adoption_but_only_once(self):
        driver, results = with_candidate(), []
        for _ in range(2):
            job = driver.start_adoption()
            driver.loop.notify()
            results.append(job())
            driver.loop.finish_adoption(results[-1])
            driver.replan()
        assert results[0] is None and u_at_e(results[1:]) == [64]

    def test_a_candidate_is_not_adopted_on_another_network(self):
        driver = with_candidate()
        driver.situation = situation(worked_example())
        assert (driver.start_adoption(), driver.loop.candidate) == (None, None)


def test_the_manuals_simulator_prints_what_it_says(monkeypatch, capsys):
    monkeypatch.undo()
    monkeypatch.chdir(ROOT)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "api.md").read_text(), re.DOTALL)
    [example] = (one for one in examples if "ReplanningLoop" in one)
    exec(example, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"  # (.*)", example)
