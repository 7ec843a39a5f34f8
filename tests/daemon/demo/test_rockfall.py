"""The demo's blockage and its recovery, on a virtual clock."""

from dataclasses import replace

from meetpass.demo.dispatcher import DemoDispatcher
from meetpass.demo.narration import TroubleNews
from meetpass.demo.settings import demo_settings
from meetpass.demo.trains import DemoDay
from meetpass.messages import read_message
from meetpass.payloads import timetable_payload
from meetpass.payloads.models import TimetablePayload
from meetpass.settings import HttpSettings
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.situation import Situation
from meetpass_engine.recovery.proposer import propose
from meetpass_engine.search.stop import MaxIterations
from tests.daemon.demo.test_demo_trains import CALM
from tests.support.railway import DATE, ZONE, at, key


def test_trains_are_turned_on_each_side_and_reach_both_ends_while_the_line_is_closed():
    settings = demo_settings("mqtt://127.0.0.1:1", HttpSettings())
    day = DemoDay(railway := settings.load_railway(), DATE, 1, CALM, with_rockfall=True)
    situation, planner = Situation(railway, day.start), Planner(PlanningOptions(horizon_s=7200))
    dispatcher, trouble, said, proposals = DemoDispatcher(ZONE), TroubleNews(ZONE), [], None
    for now in range(day.start, at(58), 180):
        for event in day.advance(now, situation):
            situation.apply(event)
        revision = planner.replan(situation, now)
        if proposals is None and situation.closures:
            proposals = propose(planner, situation, now, settings.recovery.options(), MaxIterations(200))
        payload = timetable_payload(replace(revision, proposals=proposals or ()), 1, ZONE)
        day.obey(plan := TimetablePayload.model_validate_json(payload))
        said += [*trouble.since_last(situation), *dispatcher.hear(plan, now)]
        if command := dispatcher.accept(day.rockfall, now):
            assert read_message("command", command).proposal == proposals[0].id
            for event in proposals[0].events:
                situation.apply(situation.as_entered(event, now))
            proposals = ()
    assert "Holt-Ulvmo is closed until about 09:00 (rockfall)" in said
    assert any(line.startswith("  At Holt, the unit of R11 forms R14") for line in said)
    for name, station in (("R11", "Fjellby"), ("R14", "Strandby")):
        last = list(situation.facts[key(name)].reported.values())[-1]
        assert (last.station, last.event) == (station, "arrival")
