"""The demo's trains and commentary against the real planner, on a virtual clock."""

import pytest

from meetpass.demo.narration import TroubleNews, plan_news
from meetpass.demo.settings import demo_config
from meetpass.demo.trains import DemoDay
from meetpass.payloads import timetable_payload
from meetpass.payloads.models import TimetablePayload
from meetpass.settings import load_settings
from meetpass.simulation.disturbances import DisturbanceModel
from meetpass_engine.checking import timetable_conflicts
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import Cancellation, Closure, Delay, Hold, Restriction
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.situation import Situation
from tests.support.railway import DATE, ZONE, at, key
from tests.support.simulation import VALLEY

SIX = at(-120)
CALM = DisturbanceModel(
    late_start_share=0, long_stop_share=0, slow_train_share=0, closures_per_train_hour=0
).without_line_faults()


@pytest.fixture(scope="module")
def railway():
    return load_settings(demo_config(), {}).load_railway()


def play(railway, minutes, *visitors_events):
    """The first minutes after 06:00. Gives the trains, and the lines that were said."""
    day = DemoDay(railway, DATE, 1, CALM)
    situation, planner = Situation(railway, day.start), Planner(PlanningOptions(horizon_s=3600))
    trouble, said = TroubleNews(ZONE), []
    for now in range(day.start, SIX + 60 * minutes, 60):
        for event in (*visitors_events, *day.advance(now, situation)):
            if event.time <= now:
                situation.apply(event)
        plan = TimetablePayload.model_validate_json(
            timetable_payload(planner.replan(situation, now), 1, ZONE)
        )
        day.obey(plan)
        said += trouble.since_last(situation) + plan_news(plan)
    return day.traffic.trains, said


def test_the_example_timetables_have_no_conflicts(railway):
    assert (len(railway.network.stations), len(railway.trains)) == (18, 16)
    assert timetable_conflicts(railway, DATE) == []
    assert timetable_conflicts(load_settings(VALLEY, {}).load_railway(), DATE) == []


def test_a_meet_moves_in_the_first_minutes(railway):
    _, said = play(railway, 8)
    assert "R12 will leave Midtdal about 20 minutes late (late start)" in said
    assert any("now meets R12 at" in line for line in said), said
    assert any(" saved" in line for line in said), said


@pytest.mark.parametrize(
    "event",
    [
        Delay(train="R11", time=SIX + 360, delay_s=900, station="Ekra"),
        Hold(id="h", train="R11", time=SIX + 360, station="Ekra", until=SIX + 26 * 60),
        Closure(id="c", time=SIX + 360, place=Place("Ekra", "Solmo"), start=SIX, end=SIX + 26 * 60),
    ],
)
def test_a_visitor_really_holds_a_train(railway, event):
    # R11 is due out of Ekra, its second station, at 06:11.
    trains, _ = play(railway, 28, event)
    assert trains[key("R11")].times[3] == SIX + 26 * 60


def test_a_visitor_really_holds_a_train_on_the_line(railway):
    # R11 leaves Strandby at 06:05, and is due at Ekra at 06:10.
    stopped = Delay(train="R11", time=SIX + 420, stopped=True)
    trains, said = play(railway, 22, stopped)
    assert trains[key("R11")].place == 1 and "R11 has stopped until further notice" in said
    trains, said = play(railway, 22, stopped, Delay(train="R11", time=SIX + 720, arrival=SIX + 1200))
    assert trains[key("R11")].times[2] == SIX + 1200 and "R11 will reach Ekra at about 06:20" in said


def test_a_unit_that_is_cut_short_leaves_its_next_train_to_run(railway):
    # R17 was to form R16, which leaves Fjellby at 07:42.
    trains, _ = play(railway, 105, Cancellation(train="R17", time=SIX, ends_at="Holt"))
    assert trains[key("R16")].times


def test_a_speed_restriction_slows_a_train(railway):
    slow = Restriction(id="r", time=SIX, place=Place("Strandby", "Ekra"), start=SIX, speed_kmh=58, extra_s=60)
    times = play(railway, 16, slow)[0][key("R11")].times
    assert times[2] - times[1] == 360 + 60


def test_cancelled_trains_and_parts_are_not_run(railway):
    trains, _ = play(
        railway,
        28,
        Cancellation(train="R12", time=SIX),
        Cancellation(train="R11", time=SIX + 420, ends_at="Ekra"),
        Cancellation(train="R17", time=SIX, starts_at="Holt"),
    )
    assert key("R12") not in trains
    assert trains[key("R11")].finished and trains[key("R11")].spots[-1].where.id == "Ekra"
    assert trains[key("R17")].spots[0].where.id == "Holt"
