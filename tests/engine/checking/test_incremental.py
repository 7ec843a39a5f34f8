"""A checker that remembers gives the answers of a fresh one, and rechecks only what differs."""

import ast
import random
from dataclasses import replace
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine import checking
from meetpass_engine.checking import Checker, checker
from meetpass_engine.railway.revision import Revision
from tests.support.railway import at, build, closed, key, line, situation, train, worked_example
from tests.support.random_days import random_day
from tests.support.random_railways import random_event
from tests.support.revisions import revision, with_call

STATE = situation(
    build(line("A B C"), train("U", "A 0, B 10"), train("V", "B 20, A 30"), train("W", "B 5, C 15"))
)
PLAN = revision(STATE, U="A 0, B 10", V="B 20, A 30", W="B 5 track=1, C 15 track=1")


def damaged(rng, state, plan):
    """The same plan after more news or more time, or with a train lost or put off. It may still be lawful."""
    kind = rng.choice(("news", "time", "lost", "later", "track")) if plan.trains else "time"
    if kind == "news":
        state = state.copy()
        state.apply(random_event(rng, state, plan.generated_at))
        return state, plan
    if kind == "time":
        return state, replace(plan, generated_at=plan.generated_at + rng.choice((1, 100, 400, -100)))
    name = rng.choice(sorted(plan.trains))
    trains = dict(plan.trains)
    victim = trains.pop(name)
    if kind != "lost":
        by_s = rng.choice((1, 120, 600))
        calls = (_later(call, by_s) if kind == "later" else call._replace(track="1") for call in victim.calls)
        trains[name] = replace(victim, calls=tuple(calls))
    return state, replace(plan, trains=trains)


def _later(call, by_s):
    return call._replace(
        arrival=call.arrival and call.arrival + by_s * (call.arrival_basis == "forecast"),
        departure=call.departure and call.departure + by_s * (call.departure_basis == "forecast"),
        block_entries=tuple(entry + by_s for entry in call.block_entries),
    )


@given(st.integers(0, 2**32))
@settings(max_examples=30)
def test_incremental_equals_fresh(seed):
    rng, remembering = random.Random(seed), Checker()
    for state, plan in random_day(rng, refining=0):
        assert remembering.check(state, plan) == []
        for _ in range(4):
            trial = damaged(rng, state, plan)
            assert remembering.check(*trial) == Checker().check(*trial)


def test_a_train_is_missed_once_it_is_due_though_nothing_else_has_changed():
    state, remembering = situation(worked_example()), Checker()
    found = [remembering.check(state, Revision(at(minute), {})) for minute in (-5, -1, 1)]
    assert [[violation.trains for violation in one] for one in found] == [[], [], [(key("U"),)]]


def rechecked(monkeypatch, remembering, state, plan):
    names, real = [], checker.Journey
    with monkeypatch.context() as patch:
        patch.setattr(checker, "Journey", lambda *args: names.append(args[2].key.train) or real(*args))
        remembering.check(state, plan)
    return sorted(names)


def test_only_what_differs_is_rechecked(monkeypatch):
    remembering, shut = Checker(), STATE.copy()
    shut.apply(closed("B-C", 50, 60))
    assert rechecked(monkeypatch, remembering, STATE, PLAN) == ["U", "V", "W"]
    assert rechecked(monkeypatch, remembering, STATE, PLAN) == []
    assert rechecked(monkeypatch, remembering, shut, PLAN) == ["W"]
    assert rechecked(monkeypatch, remembering, shut, with_call(PLAN, "V", 1, track="1")) == ["V"]


def test_neither_a_failed_check_nor_a_copy_changes_what_is_remembered(monkeypatch):
    remembering = Checker()
    assert remembering.check(STATE, PLAN) == []
    assert remembering.check(STATE, with_call(PLAN, "V", 1, track="9"))
    without_u = replace(PLAN, trains={name: PLAN.trains[name] for name in (key("V"), key("W"))})
    assert remembering.copy().check(STATE, without_u) == []
    assert rechecked(monkeypatch, remembering, STATE, PLAN) == []


def test_a_copy_keeps_what_it_knew_when_its_original_goes_on():
    original = Checker()
    assert original.check(STATE, PLAN) == []
    twin = original.copy()
    assert original.check(STATE, revision(STATE, U="A 0, B 10", W="B 5 track=1, C 15 track=1")) == []
    late = replace(PLAN, trains={**PLAN.trains, **revision(STATE, U="A 15, B 25").trains})
    assert "opposing" in {violation.rule for violation in twin.check(STATE, late)}


def test_a_leg_that_did_not_change_still_holds_its_line():
    remembering = Checker()
    assert remembering.check(STATE, PLAN) == []
    moved = replace(PLAN, trains={name: replace(one) for name, one in PLAN.trains.items()})
    assert remembering.check(STATE, moved) == []
    late = replace(moved, trains={**moved.trains, **revision(STATE, U="A 15, B 25").trains})
    assert "opposing" in {violation.rule for violation in remembering.check(STATE, late)}


def test_the_checker_imports_only_the_railway():
    nodes = [
        n
        for path in Path(checking.__file__).parent.glob("*.py")
        for n in ast.walk(ast.parse(path.read_text()))
    ]
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    packages = {name.split(".")[1] for name in modules if name.startswith("meetpass")}
    assert packages == {"checking", "railway"}
