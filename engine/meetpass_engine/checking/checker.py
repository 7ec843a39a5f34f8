"""Checks a revised timetable, and remembers the last one that passed so as to recheck only what differs."""

from bisect import bisect_left, insort
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from meetpass_engine.checking import agreement, running
from meetpass_engine.checking.between import clash
from meetpass_engine.checking.claims import NEVER, Claim, ClaimIndex, Shelf
from meetpass_engine.checking.conditions import Conditions, site_of
from meetpass_engine.checking.journey import Journey
from meetpass_engine.checking.linked import Links, linked_rules, precedence
from meetpass_engine.checking.places import Places, Spot
from meetpass_engine.checking.standing import Findings, shared_track_rules
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.differences import differing
from meetpass_engine.railway.events import Closure, Order, Precedence, Restriction, SetObjective, Turn
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import RevisedTrain, Revision, StaleTrains
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, RunKey


class _Checked(NamedTuple):
    """What is kept of a train that has been checked."""

    journey: Journey | None
    """None for a train that is not in the plan, or is too malformed to be compared with others."""
    claims: Sequence[Claim]
    expires_at: float


_ABSENT = _Checked(None, (), NEVER)


class _Seen(NamedTuple):
    """The inputs of a check, as they were then."""

    railway: Railway
    places: Places
    conditions: Conditions
    now: int
    facts: Mapping[RunKey, RunFacts]
    closures: Mapping[str, Closure]
    restrictions: Mapping[str, Restriction]
    listed: Mapping[RunKey, RevisedTrain]
    awaited: frozenset[RunKey]
    """Runs that are not in the plan, and will be missed once they are due."""
    stale_trains: StaleTrains = "release"


@dataclass
class _Files:
    """The checked trains of the last plan that passed, by run, by name, by place and by expiry.

    The tables are updated in place once a check has passed, since copying them would cost more than
    checking a train. Their values are replaced and never changed, so a shallow copy is independent.
    """

    trains: dict[RunKey, _Checked] = field(default_factory=dict)
    journeys: dict[str, dict[RunKey, Journey]] = field(default_factory=dict)
    shelves: dict[Spot, Shelf] = field(default_factory=dict)
    expiries: list[tuple[float, RunKey]] = field(default_factory=list)
    """Soonest first."""

    def copy(self) -> "_Files":
        return _Files(self.trains.copy(), self.journeys.copy(), self.shelves.copy(), self.expiries.copy())

    def expired(self, now: int) -> list[RunKey]:
        return [key for _, key in self.expiries[: bisect_left(self.expiries, (now + 1,))]]

    def journeys_after(self, trains: Mapping[RunKey, _Checked]) -> dict[str, dict[RunKey, Journey]]:
        """What `journeys` would hold for the names of some trains, if those were filed."""
        journeys = {key.train: dict(self.journeys.get(key.train, {})) for key in trains}
        for key, checked in trains.items():
            if checked.journey:
                journeys[key.train][key] = checked.journey
            else:
                journeys[key.train].pop(key, None)
        return journeys

    def update(self, trains: Mapping[RunKey, _Checked], shelves: Mapping[Spot, Shelf]) -> None:
        self.shelves.update(shelves)
        for name, runs in self.journeys_after(trains).items():
            if runs:
                self.journeys[name] = runs
            else:
                self.journeys.pop(name, None)
        for key, checked in trains.items():
            if old := self.trains.get(key):
                del self.expiries[bisect_left(self.expiries, (old.expires_at, key))]
            if checked.journey:
                self.trains[key] = checked
                insort(self.expiries, (checked.expires_at, key))
            elif old:
                del self.trains[key]


class Checker:
    """Checks the revisions of one railway, one after another. Use it from one thread at a time."""

    def __init__(self) -> None:
        self._seen: _Seen | None = None
        self._files = _Files()
        self._shares_files = False

    def copy(self) -> "Checker":
        """An independent checker that knows what this one does, in constant time."""
        twin = Checker()
        twin._seen, twin._files = self._seen, self._files
        twin._shares_files = self._shares_files = True
        return twin

    def check(self, situation: Situation, revision: Revision) -> list[Violation]:
        """Every rule that a plan breaks. The answer does not depend on earlier calls; only its cost does."""
        railway, now, situation = situation.railway, revision.generated_at, situation.in_parts()
        revision, misjoined = agreement.in_parts(situation, revision)
        old, files = self._seen, self._files
        is_alike = old and old.railway is railway and old.stale_trains == revision.stale_trains
        if not (old and is_alike and old.now <= now <= old.now + DAY_S):
            old, files = _nothing_seen(railway, now)._replace(stale_trains=revision.stale_trains), _Files()
        new, index = _seen_next(old, situation, revision), ClaimIndex(files.shelves)
        suspects = {*_outdated(old, new, index), *files.expired(now)}

        started = (run.key for run in railway.runs_starting(old.now, now))
        violations, awaited = agreement.missing_runs(
            situation, revision, old.awaited.union(suspects, started)
        )
        trains: dict[RunKey, _Checked] = {}
        for key in suspects:
            journey, found = _alone(new, situation, key, files.trains.get(key, _ABSENT).journey)
            trains[key] = _Checked(journey, journey.claims(), journey.expires_at) if journey else _ABSENT
            violations += found
        orders = situation.orders
        violations += _on_shared_places(new, files, index, trains)
        named, all_declared = _named_trains(situation, orders, files, trains)
        violations += named
        violations += (*misjoined, *_objective(orders, revision))

        if not all_declared:
            self._seen = None
        elif not violations:
            if self._shares_files:
                files = files.copy()
            # If this is interrupted, the next check starts from nothing.
            self._seen = None
            files.update(trains, index.changed)
            self._files, self._shares_files, self._seen = files, False, new._replace(awaited=awaited)
        return sorted({one._replace(trains=tuple(key.whole for key in one.trains)) for one in violations})


def _nothing_seen(railway: Railway, now: int) -> _Seen:
    due = frozenset(run.key for run in railway.runs_between(now, now))
    return _Seen(railway, Places(railway.network), Conditions(railway.network), now, {}, {}, {}, {}, due)


def _seen_next(old: _Seen, situation: Situation, revision: Revision) -> _Seen:
    closures, restrictions, conditions = (
        dict(situation.closures),
        dict(situation.restrictions),
        old.conditions,
    )
    if closures != old.closures or restrictions != old.restrictions:
        conditions = Conditions(old.places.network, closures.values(), restrictions.values())
    return old._replace(
        conditions=conditions,
        now=revision.generated_at,
        facts=situation.facts.copy(),
        closures=closures,
        restrictions=restrictions,
        listed=dict(revision.trains),
    )


def _outdated(old: _Seen, new: _Seen, index: ClaimIndex) -> Iterator[RunKey]:
    """The trains whose plan or facts differ, or that use a place whose closures or restrictions do."""
    yield from differing(old.listed, new.listed)
    yield from differing(old.facts, new.facts)
    if new.conditions is old.conditions:
        return
    notices: list[Closure | Restriction | None] = []
    for before, after in ((old.closures, new.closures), (old.restrictions, new.restrictions)):
        notices += [side.get(name) for name in differing(before, after) for side in (before, after)]
    if sites := {site_of(new.railway.network, n.place) for n in notices if n and n.place}:
        for site in sites:
            yield from index.trains_at(site)
        # A train has no claim on a waived place, but keeps to its restrictions.
        yield from (key for key, train in old.listed.items() if train.waived)


def _alone(
    seen: _Seen, situation: Situation, key: RunKey, earlier: Journey | None
) -> tuple[Journey | None, list[Violation]]:
    """A train's journey, and the rules that it breaks by itself."""
    train = seen.listed.get(key)
    if train is None:
        return None, []
    if train.key != key:
        return None, [Violation("route", (key,), f"{train.key.train} is listed as {key.train} of {key.date}")]
    run = situation.run(key)
    if run is None and train.status == "cancelled":
        return None, []
    if wrong := agreement.wrong_run(situation, train):
        return None, [wrong]
    journey = Journey(
        seen.places, situation.facts_of(run or train.run), train, seen.now, earlier, seen.stale_trains
    )
    if malformed := [violation for rule in agreement.FORM_RULES for violation in rule(journey)]:
        return None, malformed
    if not journey.holds_track:
        return journey, []
    rules = (*agreement.FACT_RULES, *running.STANDING_RULES)
    violations = [violation for rule in rules for violation in rule(journey)]
    violations += [violation for rule in running.LINE_RULES for violation in rule(journey, seen.conditions)]
    return journey, violations


def _on_shared_places(
    seen: _Seen, files: _Files, index: ClaimIndex, trains: Mapping[RunKey, _Checked]
) -> Iterator[Violation]:
    """Checks the new claims of some trains against all others. Two claims that passed together still do."""
    added: list[Claim] = []
    for key, checked in trains.items():
        before, after = files.trains.get(key, _ABSENT).claims, checked.claims
        if kept := set(before).intersection(after):
            before = [claim for claim in before if claim not in kept]
            after = [claim for claim in after if claim not in kept]
        index.remove(before)
        added += after
    for claim, other in index.add(added):
        if found := clash(claim, other, seen.now):
            yield found.violation(seen.railway.network)


def _named_trains(
    situation: Situation, orders: Sequence[Order], files: _Files, trains: Mapping[RunKey, _Checked]
) -> Findings:
    network = situation.railway.network
    precedences = [order for order in orders if isinstance(order, Precedence)]
    has_turns = any(isinstance(order, Turn) for order in orders)
    if not (trains and (precedences or has_turns or network.linking_rules or network.separations)):
        return Findings([], True)
    rechecked = files.journeys_after(trains)
    journeys = ChainMap(rechecked, files.journeys)
    links = Links(situation, journeys)
    found = shared_track_rules(links, set(rechecked))
    found.violations.extend(linked_rules(network, links, set(rechecked)))
    found.violations.extend(
        violation for order in precedences for violation in precedence(network, links, order)
    )
    return found


def _objective(orders: Iterable[Order], revision: Revision) -> Iterator[Violation]:
    chosen = [order for order in orders if isinstance(order, SetObjective)]
    if chosen and chosen[-1].objective != revision.objective:
        yield Violation(
            "objective", (), f"the plan minimises {revision.objective}, against order {chosen[-1].id}"
        )
