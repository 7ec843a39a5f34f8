"""What keeps an answer quick on a large railway. Most tests use many short lines, with a train on each."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from meetpass_engine.live import replan
from meetpass_engine.live.tuning import Tuning
from meetpass_engine.search.stop import FirstOf, MaxIterations, Signalled
from tests.support.planning import AS_IF_LARGE, Live, checked
from tests.support.railway import (
    arrived,
    at,
    build,
    closed,
    delayed,
    departed,
    key,
    line,
    many_lines,
    times,
    train,
    worked_example,
)

LINES = 60
ALL_LEAVE = [departed(f"T{n}", f"A{n}", 0) for n in range(LINES)]


def steps(live, minute, *events):
    """Each revision until the planner has caught up."""
    for event in events:
        live.situation.apply(event)
    for _ in range(LINES):
        revision = live.planner.replan(live.situation, at(minute), in_steps=True)
        yield checked(revision._plan.situation, revision)
        if not live.planner.is_behind:
            return
    raise AssertionError("the steps do not end")


def on_many_lines(**options):
    return Live(many_lines(LINES), now=-0.1, **options)


def calls(revision):
    return {name: revised.calls for name, revised in revision.trains.items()}


def test_a_delay_is_answered_before_a_burst_of_reports():
    live = on_many_lines()
    first, *rest = steps(live, 0.1, *ALL_LEAVE, delayed("T59", 5, "B59", time=0.1))
    assert first.changed == {key("T59")} and times(first, "T59")["C59"] == (27, None)
    assert first.generated_at == at(0) and rest[-1].generated_at == at(0.1)
    assert len(rest) > 1 and not live.planner.withheld


def test_steps_end_in_the_plan_that_one_replan_makes():
    news = (*ALL_LEAVE[::2], delayed("T3", 5))
    *_, last = steps(on_many_lines(), 0.2, *news)
    assert calls(last) == calls(on_many_lines().replan(0.2, *news))


def test_overdue_trains_slip_to_the_present_a_few_at_a_time():
    revisions = list(steps(on_many_lines(), 0.5))
    assert len(revisions) > 1 and sum(len(revision.affected) for revision in revisions) == LINES
    assert {times(revisions[-1], f"T{n}")[f"A{n}"] for n in range(LINES)} == {(None, 0.5)}


def test_a_stream_of_delays_does_not_starve_the_reports():
    live = on_many_lines()
    next(steps(live, 0.1, *ALL_LEAVE))
    for number in range(1, 9):
        revision = next(steps(live, 0.1, delayed("T0", number, "B0", time=0.1)))
        assert times(revision, "T0")["B0"][1] == 12 + number
    assert not live.planner.is_behind


def test_a_closure_is_never_left_for_later():
    first = next(steps(on_many_lines(), 0.1, *ALL_LEAVE, closed("B7-C7", 5, 30)))
    assert first.changed == {key("T7")} and times(first, "T7")["B7"] == (10, 30)


def test_a_plan_that_is_far_behind_catches_up_at_once():
    [revision] = steps(on_many_lines(), (Tuning().max_lag_s + 1) / 60, *ALL_LEAVE)
    assert len(revision.changed) == LINES


def test_a_silent_train_goes_stale_though_the_plan_lags():
    live = on_many_lines(stale_s=120)
    for half_minutes in range(1, 5):
        *_, last = steps(live, half_minutes / 2)
    assert {revised.status for revised in last.trains.values()} == {"stale"}


def test_a_train_is_not_put_on_a_track_before_the_report_that_frees_it():
    railway = build(
        line("A B C", B={"tracks": 1}), train("U", "A 0, B 10-20, C 30"), train("T", "A 10, B 20-21, C 40")
    )
    live = Live(railway, tuning=AS_IF_LARGE)
    live.replan(19.9, arrived("U", "B", 10), departed("T", "A", 10))
    revisions = list(steps(live, 20.1, arrived("T", "B", 20), departed("U", "B", 20)))
    assert revisions[0].changed == {key("T"), key("U")} and not revisions[0].warnings


def test_a_conflict_in_a_large_timetable_costs_only_its_own_trains():
    network = line(", ".join(f"A{n} B{n} H" for n in range(200)), H={"tracks": 3})
    trains = (train(f"T{n}", f"A{n} {n}, B{n} {n + 10}, H {n + 20}") for n in range(200))
    railway = build(network, *trains, train("X", "B0 1, A0 11"))
    revision = Live(railway).first
    assert times(revision, "X")["A0"] == (21, None)
    assert all(times(revision, f"T{n}")["H"] == (n + 20, None) for n in range(200))


def test_two_trains_that_pass_one_track_in_one_second_do_not_affect_each_other():
    network = line("A B C", B={"tracks": 1}, AB={"tracks": 2}, BC={"tracks": 2})
    live = Live(build(network, train("U", "A 0, B 10 pass, C 20"), train("V", "C 0, B 10 pass, A 20")))
    assert live.replan(-0.5, delayed("U", 0)).affected == {key("U")}


def test_without_a_crossing_gap_a_train_takes_the_other_track_and_does_not_swap():
    network = line("A B C", rules={"crossing_s": 0, "track_change_cost_s": 0})
    railway = build(network, train("U", "A 0, B 10-15 track=1, C 25"), train("V", "C 10, B 20 track=1, A 30"))
    live = Live(railway)
    revision = live.replan(-0.5, delayed("U", 5, "B"))
    assert times(revision, "U")["B"] == (10, 20) and times(revision, "V")["B"] == (20, 20)
    assert len({revision.trains[key(name)].calls[1].track for name in "UV"}) == 2


def refinable():
    """The quick answer kept the order, which refinement then finds worth changing."""
    live = Live(worked_example(), min_gain_s=10**6)
    live.replan(-1, delayed("U", 20))
    live.planner.options = live.planner._planned_with = replace(live.planner.options, min_gain_s=30)
    return live


def test_an_adoption_that_is_stopped_publishes_nothing_and_can_be_tried_again():
    live, news = refinable(), threading.Event()
    before, candidate = live.planner.published, live.candidate()
    news.set()
    assert live.planner.adopt(candidate, live.situation, at(-1), stop=Signalled(news)) is None
    assert live.planner.published is before
    assert times(live.planner.adopt(candidate, live.situation, at(-1)), "U")["E"] == (64, None)


def test_a_quick_answer_is_made_at_any_moment_of_a_refinement():
    live, answers = refinable(), []
    live.situation.apply(delayed("V", 3))

    class Pausing:
        def __call__(self, iterations):
            if len(answers) < 30:
                answers.append(pool.submit(live.planner.fork().replan, live.situation, at(-1)).result(60))
            return 0.0

        def remaining_s(self):
            return None

    with ThreadPoolExecutor(1) as pool:
        live.planner.refine(live.planner.published, FirstOf(Pausing(), MaxIterations(20)))
    assert len(answers) > 10 and {times(answer, "V")["E"][1] for answer in answers} == {5}


def test_a_deadlock_is_not_proved_again_while_its_trains_stand(monkeypatch):
    network = line("A B C", B={"tracks": 1})
    live = Live(build(network, train("U", "A 0, B 10, C 20"), train("V", "C 20, B 30, A 40")))
    first = live.replan(5, departed("U", "A", 0), departed("V", "C", 1))
    monkeypatch.setattr(replan, "untie", None)
    assert first.warnings[0] in live.replan(15).warnings and "deadlocked" in first.warnings[0]
