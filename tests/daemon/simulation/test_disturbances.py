from statistics import mean

import pytest

from meetpass.settings import load_settings
from meetpass.simulation.day import Day, busiest_date
from meetpass.simulation.disturbances import Blockage, DisturbanceModel, LineFault, draw, untroubled
from meetpass.simulation.enquiries import Enquiries
from meetpass.simulation.first_come import FirstCome
from meetpass.simulation.reports import Reports
from meetpass.simulation.track import Track
from meetpass.simulation.trains import RunningTrain
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Cleared, Delay
from meetpass_engine.railway.timetable import Days
from tests.support.railway import DATE, at, build, line, minutes, place, train, worked_example
from tests.support.simulation import DEMO, late_starts, with_mishaps

MODEL = DisturbanceModel()


@pytest.fixture(scope="module")
def runs():
    return load_settings(DEMO).load_railway().runs_on(DATE)


def test_a_seed_gives_one_day_whatever_other_trains_run(runs):
    day = draw(runs, MODEL, "1")
    assert day == draw(runs, MODEL, "1") != draw(runs, MODEL, "2")
    assert draw(runs[1:], MODEL, "1").mishaps[runs[5].key] == day.mishaps[runs[5].key]


def test_the_days_have_the_stated_rates(runs):
    days = [draw(runs, MODEL, str(seed)) for seed in range(150)]
    for category, share, mean_s in (("regional", 0.25, 480), ("freight", 0.5, 1200)):
        starts = [
            day.mishaps[run.key].late_start_s for day in days for run in runs if run.category == category
        ]
        assert mean(late_s > 0 for late_s in starts) == pytest.approx(share, abs=0.05)
        assert mean(late_s for late_s in starts if late_s) == pytest.approx(mean_s, rel=0.15)
    lags = [lag for day in days for mishaps in day.mishaps.values() for lag in mishaps.report_lags_s]
    assert lags.count(None) / len(lags) == pytest.approx(0.02, abs=0.003)
    train_hours = sum(run.end - run.start for run in runs) / 3600
    assert mean(len(day.blockages) for day in days) == pytest.approx(train_hours / 40, rel=0.25)
    faults = [fault for day in days for mishaps in day.mishaps.values() for fault in mishaps.line_faults]
    silences = [fault for fault in faults if fault.silent_s]
    assert (len(faults) - len(silences)) / len(days) == pytest.approx(train_hours / 100, rel=0.3)
    assert len(silences) / len(days) == pytest.approx(train_hours / 150, rel=0.3)
    assert {bool(fault.stands_s) for fault in silences if fault.silent_s > 3600} == {True, False}


def test_faults_on_the_line_leave_the_rest_of_a_day_as_it_is(runs):
    faulty = draw(runs, DisturbanceModel(failures_per_train_hour=1, silences_per_train_hour=1), "1")
    assert any(mishaps.line_faults for mishaps in faulty.mishaps.values())
    rest = {key: mishaps._replace(line_faults=()) for key, mishaps in faulty.mishaps.items()}
    assert (rest, faulty.blockages) == draw(runs, MODEL.without_line_faults(), "1")


def hear(fault, *enquiries):
    """What is heard of a train with a fault between A and B. An enquiry is (minute, method)."""
    day, reports = Day(build(line("A B C"), train("U", "A 0, B 10, C 20")), DATE), Reports()
    track = Track(day.railway)
    traffic = day.traffic(
        track, FirstCome(track), with_mishaps(late_starts(day), "U", line_faults=(fault,)), reports
    )
    for minute, enquire in enquiries:
        traffic.advance(at(minute))
        enquire(reports, *traffic.trains.values(), at(minute))
    traffic.advance(at(200))
    return [(minutes(event.time), said(event)) for event in reports.until(at(200))]


def said(event):
    if isinstance(event, Delay):
        return "stopped" if event.stopped else minutes(event.arrival)
    return "cleared" if isinstance(event, Cleared) else f"{event.event} {event.station}"


def test_a_failure_is_told_as_a_stop_and_then_as_guesses_of_the_arrival():
    # It stands from 4 to 24, and has 6 minutes to run. The driver guesses half of what is left of the stand.
    heard = hear(LineFault(1, 0.4, 1200, diagnosis_s=720, guess_factor=0.5))
    assert heard[1:7] == [(4, "stopped"), (16, 26), (20, 28), (22, 29), (23, 30), (30, "arrival B")]


def test_a_silent_train_tells_nothing_and_answers_no_call_until_it_is_found():
    fault = LineFault(1, 0.4, 4800, 4800, diagnosis_s=300)
    heard = hear(fault, (15, Reports.of_call), (70, Reports.of_search))
    assert heard[:5] == [(0, "departure A"), (70, "stopped"), (0, "departure A"), (75, 90), (90, "arrival B")]


def test_a_search_goes_on_though_the_stale_train_drops_out_of_the_plan():
    railway, reports = worked_example(), Reports()
    run = railway.runs_on(DATE)[0]
    lost, enquiries = RunningTrain(run, untroubled(run)), Enquiries(Track(railway), reports)
    enquiries.note(lost, at(60), warned=True, stale=True)
    enquiries.note_absence(lost)
    for minute in range(60, 100):
        enquiries.make(at(minute))
    assert [minutes(event.time) for event in reports.until(at(100))] == [70]


def test_a_train_that_has_ended_in_silence_is_said_to_have_cleared():
    heard = hear(LineFault(1, 0.4, 0, 4800), (70, Reports.of_search))
    assert heard == [(0, "departure A"), (20, "arrival C"), (70, "cleared")]


@pytest.mark.parametrize(
    ("factor", "told"),
    [(1, [(0, 8)]), (1.5, [(0, 12), (8, 8)]), (0.5, [(0, 4), (4, 6), (6, 7), (7, 8)])],
)
def test_a_late_start_is_told_only_when_due_and_as_a_guess(factor, told):
    run = worked_example().runs_on(DATE)[0]
    reports = Reports()
    reports.of_start(RunningTrain(run, untroubled(run)._replace(guess_factors=(factor,)), ready=at(8)))
    assert not list(reports.until(at(0) - 1))
    assert [(minutes(delay.time), delay.delay_s / 60) for delay in reports.until(at(60))] == told


def test_a_closure_is_told_only_as_it_begins():
    reports = Reports()
    reports.of_blockage("rocks", Blockage(place("A-B"), at(10), at(30), 1.5))
    assert reports.next_time == at(10)
    assert [(minutes(c.time), minutes(c.end)) for c in reports.until(at(60))] == [(10, 40), (30, 30)]


def test_the_default_day_is_the_busiest():
    thursday = DATE.replace(day=6)
    railway = build(
        line("A B"),
        train("U", "A 0, B 10", days=Days(first=DATE, last=DATE.replace(day=20))),
        train("V", "B 20, A 30", days=Days(weekdays=frozenset(), added=frozenset([thursday]))),
    )
    assert busiest_date(railway) == thursday
    assert len(Day(railway, thursday).runs) == 2
    with pytest.raises(InputError, match="no train runs on 2025-03-01"):
        Day(railway, DATE.replace(day=1))
