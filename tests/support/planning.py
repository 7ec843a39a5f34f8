"""Runs the planner, and passes every plan through a fresh checker."""

import pytest

from meetpass_engine.checking import Checker
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import Planner, plan_once
from meetpass_engine.live.tuning import Tuning
from meetpass_engine.search.methods import METHODS
from meetpass_engine.search.stop import MaxIterations
from tests.support.railway import at, situation

every_method = pytest.mark.parametrize("method", METHODS)


AS_IF_LARGE = Tuning(step_events=1, refined_operations=60)
"""Limits under which a step takes one train, and a refinement only some."""


def checked(state, revision):
    assert Checker().check(state, revision) == []
    return revision


def plan(railway, *events, now=-1, **options):
    """The one-off plan at minute `now`."""
    state = situation(railway, *events)
    return checked(state, plan_once(state, at(now), PlanningOptions(**options), MaxIterations(50)))


class Live:
    """A planner with its situation, which has published the plan for minute `now`."""

    def __init__(self, railway, now=-1, since=-60, **options):
        self.situation = situation(railway, since=since)
        self.planner = Planner(PlanningOptions(**options))
        self.first = self.replan(now)

    def replan(self, now, *events):
        for event in events:
            self.situation.apply(event)
        return checked(self.situation, self.planner.replan(self.situation, at(now)))

    def candidate(self):
        return self.planner.refine(self.planner.published, MaxIterations(200))

    def settle(self, now, *events):
        """The quick answer, and then the refined one if that is adopted."""
        self.replan(now, *events)
        if candidate := self.candidate():
            self.planner.adopt(candidate, self.situation, at(now))
        return checked(self.situation, self.planner.published)
