"""The store that lives from one replan to the next, against plain Python and against one built anew."""

import random

from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.live.planner import Planner
from meetpass_engine.plan.state import revert, store_of
from meetpass_engine.plan.unpacking import packed, times_of
from meetpass_engine.problem.check import check_plan
from meetpass_engine.search.kernels import jit
from meetpass_engine.search.schedule import Schedule
from meetpass_engine.search.solver import warm_up
from meetpass_engine.translate.forecast import seconds
from tests.support.planning import Live
from tests.support.railway import at, closed, delayed, situation, worked_example
from tests.support.random_days import random_day

seeds = st.integers(0, 2**32)


def routes(store):
    return {key: (store.route(key)["node"].tolist(), seconds(store.route(key))) for key in store.models}


@given(seeds)
@settings(max_examples=25)
def test_the_plain_checker_accepts_the_times_that_the_kernels_propagate(seed):
    for _, revision in random_day(random.Random(seed), steps=5):
        store = store_of(revision._plan)
        assert store.propagate() is None
        if store.models:
            schedule = Schedule(packed(store))
            assert check_plan(schedule.problem, schedule.to_plan(times_of(store))) == []


def test_a_store_that_is_reverted_holds_the_earlier_plan():
    live = Live(worked_example())
    before = routes(live.planner._store)
    live.replan(-1, delayed("U", 20), closed("D-E", 0, 30))
    store = live.planner._store
    assert routes(store) != before
    store.edited.update(store.models)
    store.advance(live.first._plan.setting)
    assert revert(store, live.first._plan).propagate() is None and routes(store) == before


def test_a_fork_leaves_its_parent_alone():
    live = Live(worked_example())
    before, fork = routes(live.planner._store), live.planner.fork()
    assert fork.replan(situation(worked_example(), delayed("U", 20)), at(-1)).changes
    assert routes(live.planner._store) == before and not live.replan(-1).changed


def test_warming_up_compiles_each_kernel_for_the_types_that_a_replan_passes():
    warm_up()
    compiled = [len(entry.signatures) for entry in jit._ENTRIES]
    Planner().replan(situation(worked_example(), delayed("U", 20)), at(-1))
    Live(worked_example(), objective="max-wait").settle(-1, delayed("U", 20), closed("B-C", 0, None))
    assert [len(entry.signatures) for entry in jit._ENTRIES] == compiled and min(compiled) > 0
