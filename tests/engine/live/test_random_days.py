"""Over random railways and disturbances, the planner raises nothing and every plan passes a fresh checker.

MEETPASS_RANDOM_DAYS=5000 makes a long run.
"""

import os
import random

from hypothesis import example, given, settings
from hypothesis import strategies as st

from meetpass_engine.live.planner import plan_once
from meetpass_engine.search.stop import MaxIterations
from tests.support.planning import AS_IF_LARGE, METHODS, checked
from tests.support.random_days import random_day, random_options

DAYS = int(os.environ.get("MEETPASS_RANDOM_DAYS", "60"))
seeds = st.integers(0, 2**32)


@given(seeds)
@settings(max_examples=DAYS)
def test_every_live_plan_is_lawful(seed):
    for state, revision in random_day(random.Random(seed), methods=METHODS):
        checked(state, revision)


@given(seeds)
@example(1757)
@example(1781)
@settings(max_examples=DAYS // 2)
def test_every_plan_is_lawful_when_a_railway_is_treated_as_a_large_one(seed):
    for state, revision in random_day(random.Random(seed), steps=20, in_steps=True, tuning=AS_IF_LARGE):
        checked(state, revision)


@given(seeds)
@settings(max_examples=DAYS // 2)
def test_every_one_off_plan_is_lawful(seed):
    rng = random.Random(seed)
    *_, (state, last) = random_day(rng, steps=rng.randint(1, 5), refining=0)
    checked(state, plan_once(state, last.generated_at, random_options(rng, METHODS), MaxIterations(20)))


@given(seeds)
@settings(max_examples=DAYS // 2)
def test_a_revision_says_what_differs_from_the_last(seed):
    before = None
    for _, revision in random_day(random.Random(seed), refining=0, restarting=0):
        if before is not None:
            assert revision.removed == before.keys() - revision.trains.keys()
            assert revision.changed == {
                k for k, train in revision.trains.items() if train is not before.get(k)
            }
        assert all(set(train.warnings) <= set(revision.warnings) for train in revision.trains.values())
        before = revision.trains
