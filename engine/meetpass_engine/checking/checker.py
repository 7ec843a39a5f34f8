"""Checks a revised timetable, and remembers the last one that passed so as to recheck only what differs."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from meetpass_engine.checking import agreement, running
from meetpass_engine.checking.between import clash
from meetpass_engine.checking.claims import Claim, ClaimIndex, claims_of, throat_stations
from meetpass_engine.checking.conditions import Conditions, site_of
from meetpass_engine.checking.journey import NEVER, Journey
from meetpass_engine.checking.linked import Links, linked_rules, precedence
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.differences import differing
from meetpass_engine.railway.events import Closure, Precedence, Restriction, SetObjective
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Station
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import RevisedTrain, Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, RunKey


class _Checked(NamedTuple):
    journey: Journey | None
    """None for a train that is too malformed to be compared with others."""
    claims: list[Claim]


@dataclass(frozen=True)
class _State:
    """What a passed check saw. It is never changed, so copies of a checker can share it."""

    railway: Railway
    throats: frozenset[Station]
    now: int
    facts: Mapping[RunKey, RunFacts] = field(default_factory=dict)
    closures: Mapping[str, Closure] = field(default_factory=dict)
    restrictions: Mapping[str, Restriction] = field(default_factory=dict)
    listed: Mapping[RunKey, RevisedTrain] = field(default_factory=dict)
    trains: dict[RunKey, _Checked] = field(default_factory=dict)
    expiries: dict[RunKey, float] = field(default_factory=dict)
    index: ClaimIndex = field(default_factory=ClaimIndex)
    awaited: frozenset[RunKey] = frozenset()
    """Runs that are not in the plan, and will be missed once they are due."""


class Checker:
    """Checks the revisions of one railway, one after another."""

    def __init__(self) -> None:
        self._passed: _State | None = None

    def copy(self) -> "Checker":
        """An independent checker that knows what this one does, in constant time."""
        return copy.copy(self)

    def check(self, situation: Situation, revision: Revision) -> list[Violation]:
        """Every rule that a plan breaks. The answer does not depend on earlier calls; only its cost does."""
        railway, now = situation.railway, revision.generated_at
        old = self._passed
        if old is None or old.railway is not railway or not old.now <= now <= old.now + DAY_S:
            due = frozenset(run.key for run in railway.runs_between(now, now))
            old = _State(railway, throat_stations(railway.network), now, awaited=due)
        new = _State(
            railway,
            old.throats,
            now,
            dict(situation.facts),
            dict(situation.closures),
            dict(situation.restrictions),
            dict(revision.trains),
            old.trains.copy(),
            old.expiries.copy(),
            ClaimIndex(old.index),
        )
        suspects = _suspects(old, new)
        started = (run.key for run in railway.runs_starting(old.now, now))
        missing, awaited = agreement.missing_runs(situation, revision, old.awaited.union(suspects, started))
        violations = {
            *missing,
            *_recheck(new, situation, revision, suspects),
            *_named_trains(new, situation, suspects),
            *_objective(situation, revision),
        }
        if not violations:
            self._passed = replace(new, awaited=awaited)
        return sorted(violations)


def _suspects(old: _State, new: _State) -> set[RunKey]:
    """The trains for which the last verdict may no longer hold."""
    now = new.now
    suspects = differing(old.listed, new.listed) | differing(old.facts, new.facts)
    if min(old.expiries.values(), default=NEVER) <= now:
        suspects.update([key for key, expires_at in old.expiries.items() if expires_at <= now])
    notices: list[Closure | Restriction | None] = []
    for before, after in ((old.closures, new.closures), (old.restrictions, new.restrictions)):
        notices += [side.get(name) for name in differing(before, after) for side in (before, after)]
    if sites := {site_of(new.railway.network, n.place) for n in notices if n and n.place}:
        suspects |= old.index.trains_at(sites)
        # A train has no claim on a waived place, but keeps to its restrictions.
        suspects.update(key for key, train in old.listed.items() if train.waived)
    return suspects


def _recheck(
    state: _State, situation: Situation, revision: Revision, keys: set[RunKey]
) -> Iterator[Violation]:
    """Checks some trains by themselves and against all others, and files them in the state."""
    if not keys:
        return
    network = situation.railway.network
    conditions = Conditions(network, state.closures.values(), state.restrictions.values())
    for key in filter(state.trains.__contains__, keys):
        del state.expiries[key]
        for claim in state.trains.pop(key).claims:
            state.index.remove(claim)
    for key in filter(revision.trains.__contains__, keys):
        train = revision.trains[key]
        journey, violations = _alone(situation, conditions, key, train, state.now)
        yield from violations
        claims = claims_of(journey, state.throats) if journey else []
        state.trains[key] = _Checked(journey, claims)
        state.expiries[key] = journey.expires_at if journey else NEVER
        for claim in claims:
            for other in state.index.add(claim):
                if found := clash(claim, other, state.now):
                    yield found.violation(network)


def _alone(
    situation: Situation, conditions: Conditions, key: RunKey, train: RevisedTrain, now: int
) -> tuple[Journey | None, list[Violation]]:
    if train.key != key:
        return None, [Violation("route", (key,), f"{train.key.train} is listed as {key.train} of {key.date}")]
    run = situation.run(key)
    if run is None and train.status == "cancelled":
        return None, []
    if wrong := agreement.wrong_run(situation, train):
        return None, [wrong]
    journey = Journey(situation.railway.network, situation.facts_of(run or train.run), train, now)
    if malformed := [violation for rule in agreement.FORM_RULES for violation in rule(journey)]:
        return None, malformed
    if not journey.holds_track:
        return journey, []
    rules = (*agreement.FACT_RULES, *running.STANDING_RULES)
    violations = [violation for rule in rules for violation in rule(journey)]
    violations += [violation for rule in running.LINE_RULES for violation in rule(journey, conditions)]
    return journey, violations


def _named_trains(state: _State, situation: Situation, suspects: set[RunKey]) -> Iterator[Violation]:
    network = situation.railway.network
    orders = [order for order in situation.orders if isinstance(order, Precedence)]
    if suspects and (orders or network.connections or network.turnarounds or network.separations):
        links = Links(situation, {key: seen.journey for key, seen in state.trains.items() if seen.journey})
        yield from linked_rules(network, links, {key.train for key in suspects})
        for order in orders:
            yield from precedence(network, links, order)


def _objective(situation: Situation, revision: Revision) -> Iterator[Violation]:
    orders = [order for order in situation.orders if isinstance(order, SetObjective)]
    if orders and orders[-1].objective != revision.objective:
        yield Violation(
            "objective", (), f"the plan minimises {revision.objective}, against order {orders[-1].id}"
        )
