"""What a proposal rests on, and whether events have overtaken it."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.facts import RunFacts, planned_time
from meetpass_engine.railway.revision import Proposal
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey, local

_SAME_ESTIMATE_S = 300
"""A train's new estimate that is this near to the last one changes nothing."""


class Basis(NamedTuple):
    """The parts of a situation that a proposal was made for."""

    railway: object
    closures: frozenset[object]
    shapes: Mapping[RunKey, object]
    """For each train in its scope: its route, cancellation and orders."""
    estimates: Mapping[RunKey, int]
    """For the same: how late it is by its own reports."""
    forks: Mapping[RunKey, tuple[range, ...]]
    """For those that it cuts, diverts or holds back: what must not happen before it is accepted."""


def basis_of(
    situation: Situation, keys: Iterable[RunKey], forks: Mapping[RunKey, tuple[range, ...]]
) -> Basis:
    facts = {key: situation.facts.get(key) for key in keys}
    return Basis(
        situation.railway,
        frozenset((one.place, one.start, one.end) for one in situation.closures.values() if one.place),
        {key: _shape(one) for key, one in facts.items()},
        {key: _estimate_s(one) for key, one in facts.items()},
        forks,
    )


def overtaken(proposal: Proposal, situation: Situation, now: int) -> str | None:
    """Why a proposal can no longer be accepted, or None if it can."""
    if now > proposal.due:
        return f"it was due by {local(proposal.due, situation.railway.network.timezone):%H:%M}"
    if not isinstance(then := proposal.basis, Basis):
        return None
    present = basis_of(situation, then.shapes, then.forks)
    if present.railway is not then.railway:
        return "the timetable has been reloaded"
    if present.closures != then.closures:
        return "the closures have changed"
    for key, shape in then.shapes.items():
        if present.shapes[key] != shape:
            return f"{key.train} has been changed"
        if abs(present.estimates[key] - then.estimates[key]) > _SAME_ESTIMATE_S:
            return f"there is news of {key.train}"
    for key, forks in then.forks.items():
        reported = situation.facts[key].reported if key in situation.facts else {}
        if passed := [event for event in reported if any(event in fork for fork in forks)]:
            return f"{key.train} has been reported at {reported[passed[0]].station}"
    return None


def _shape(facts: RunFacts | None) -> object:
    if facts is None:
        return None
    shape = facts.extra, facts.cancellation, facts.cleared, facts.orders
    return shape if any(shape) else None


def _estimate_s(facts: RunFacts | None) -> int:
    if facts is None:
        return 0
    if facts.is_stopped:
        return NEVER
    said = [(last, facts.reported[last].time) for last in sorted(facts.reported)[-1:]]
    said += filter(None, [facts.expected_arrival])
    if facts.delay and facts.delayed_event is not None and facts.delayed_event not in facts.reported:
        said.append((facts.delayed_event, planned_time(facts.run, facts.delayed_event) + facts.delay.delay_s))
    return max([0, *(time - planned_time(facts.run, event) for event, time in said)])
