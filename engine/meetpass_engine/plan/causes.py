"""Why each train waits.

The cause of a wait is the predecessor that binds it: the kernels name it as they read a route.
"""

from collections.abc import Iterator
from typing import NamedTuple

from meetpass_engine.plan.doubts import clock, whereabouts
from meetpass_engine.plan.state import PlannedTrain
from meetpass_engine.plan.store import Store
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Network, Section
from meetpass_engine.railway.numbering import OUTSIDE, call_of
from meetpass_engine.railway.revision import Cause
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.kernels.layout import BY_CLOSURE, BY_LINK, BY_RELEASE, FREE, Records
from meetpass_engine.translate.forecast import seconds
from meetpass_engine.translate.layout import Site
from meetpass_engine.translate.model import Setting, TrainModel
from meetpass_engine.translate.possessions import UNFORESEEN_S, Possession
from meetpass_engine.translate.state import TrainState, event_time

_LATE_S = 30
"""A train that is less late than this is not called late."""

_RULE_TEXTS = {
    "crossing": "Waiting for {train} to clear {place}",
    "following": "Following {train} over {place}",
    "station-track": "Waiting for {train} to leave the track at {place}",
    "depart-headway": "Keeping the headway behind {train} out of {place}",
    "arrive-headway": "Keeping the headway behind {train} into {place}",
    "opposing-arrival": "Waiting for {train} to enter {place} from the other side",
    "throat": "Waiting for {train} to clear the points at {place}",
    "overhang": "Waiting for {train} to leave {place}, where both are too long to pass",
    "separation": "Kept apart from {train} on {place}",
}
_STANDING = {"stale": "stale", "blocked": "stopped"}
_BY_CHOICE = Cause("timetable", "Waiting here spares it a wait further on")


class Loss(NamedTuple):
    """Time that a train loses before an event."""

    since: int
    """When it came to the place where it loses the time."""
    until: int
    """When the cause lets it go on, there or further ahead."""
    event: int
    wait_s: int
    cause: Cause


class Explainer:
    """Puts the bounds that the kernels found on a route into railway terms."""

    def __init__(self, store: Store, situation: Situation, setting: Setting) -> None:
        self._store, self._situation, self._setting = store, situation, setting

    def losses(self, model: TrainModel, route: Records) -> Iterator[Loss]:
        """Each event that comes later than the one before it and the train's own bounds require."""
        state, steps, now = model.state, model.graph.steps, self._setting.now
        times, nodes = seconds(route), route["node"].tolist()
        durations = model.nodes["duration_s"][route["node"]].tolist()
        last, ready, before = 0, int(model.nodes["earliest_s"][0]), model.entry
        unseen = state.first if model.appears_as_it_leaves else OUTSIDE
        for position in range(1, len(nodes)):
            step, time = steps[nodes[position]], times[position]
            ready += durations[position - 1]
            if step.block or step.place in (OUTSIDE, unseen):
                continue
            if time - now >= UNFORESEEN_S:
                return
            floor, pace = max(state.floor[step.place], state.not_before), before.pace
            if time > max(ready, floor):
                # A train that is held at a station, or may not stop further on, waits for something ahead.
                positions = (
                    *range(position, last, -1),
                    *range(position + 1, len(nodes) if time > now else 0),
                )
                bounds = ((at, self._binding(model, route[at], times[at])) for at in positions)
                at, cause = next((bound for bound in bounds if bound[1]), (position, None))
                is_braking = step.stands and position == 1
                if cause or (time > now and not is_braking):
                    yield Loss(
                        times[last], times[at], step.place, time - max(ready, floor), cause or _BY_CHOICE
                    )
            elif pace and (rule := pace.restriction) and time > max(ready - pace.slowed_s, floor):
                cause = Cause("restriction", f"Speed restriction {rule.id} on {rule.place}", id=rule.id)
                yield Loss(times[last], time, step.place, min(pace.slowed_s, time - floor), cause)
            last, ready, before = position, time, step

    def closures(self) -> dict[Site, Cause]:
        """The next possession of each place that has any."""
        closures = self._setting.possessions.closures.items()
        return {
            site: self._closure(min(periods, key=lambda closed: closed.start)) for site, periods in closures
        }

    def _closure(self, closed: Possession) -> Cause:
        message = self._situation.closures.get(closed.id)
        reason = message.cause if message else ""
        text = _with_reason(f"{closed.place} is closed ({closed.id})", reason)
        return Cause("closure", text, id=closed.id, reason=reason)

    def _binding(self, model: TrainModel, row: Records, time: int) -> Cause | None:
        """What keeps an operation from starting any sooner."""
        step, bound, layout = model.graph.steps[row["node"]], row["bound"], self._setting.layout
        if not step.block:
            hold = model.state.holds.get(step.place)
            if hold and hold.until == time:
                return Cause("order", f"Held by order {hold.id}", id=hold.id)
            for one in (one for one in model.terms.in_force if one.second_event == step.place):
                is_linked = bound == BY_LINK and self._store.keys[row["other"]] == one.first
                if is_linked or (one.happened_at is not None and one.happened_at + one.lag_s == time):
                    return one.cause
        if bound in (FREE, BY_LINK):
            return None
        site = layout.site(model.state.run, step.place)
        if bound == BY_CLOSURE:
            periods = self._setting.possessions.closures[site]
            return self._closure(next(one for one in periods if one.end == time and one.covers(step.lane)))
        number = int(row["other"])
        other = self._store.release_owner(number) if bound == BY_RELEASE else self._store.keys[number]
        assert other is not None, "a retired train holds nothing"
        rule, name, _ = layout.resources[row["resource"]]
        place = _title(
            layout.network, site if rule in ("block", "separation") else layout.network.by_id[name]
        )
        if rule == "station-track":
            other = self._last_to_leave(other, site)
        if rule == "block":
            rule = "crossing" if row["opposing"] else "following"
        return Cause("train", _RULE_TEXTS[rule].format(train=other.train, place=place), other, rule=rule)

    def _last_to_leave(self, key: RunKey, site: Site) -> RunKey:
        """A unit that is turning round leaves as another train."""
        model = self._store.models.get(key)
        for shared in model.terms.sharing if model else ():
            if model and self._setting.layout.site(model.state.run, shared.place_of(key)) is site:
                return shared.places[-1][0]
        return key


def own_disturbance(network: Network, state: TrainState, old: PlannedTrain | None) -> Cause | None:
    """Why a train is late before any wait to come. Lateness that was foreseen keeps its cause."""
    run, facts = state.run, state.facts
    key, event = run.key.whole, min(state.events[0], state.last)
    reason = facts.delay.cause if facts.delay else ""
    if state.standstill and (facts.is_stopped or state.standstill.status == "stale"):
        return Cause("delay", state.standstill.warning, key, reason=reason)
    if state.standstill or state.place >= state.last:
        return old.train.origin if old else None
    arrival, expected = facts.expected_arrival or (OUTSIDE, 0)
    if arrival >= event and expected - state.planned(arrival) >= _LATE_S:
        station = network.by_id[run.calls[call_of(arrival)].station].title
        text = f"{key.train} is not expected at {station} until {clock(network, expected)}"
        return Cause("delay", _with_reason(text, reason), key, reason=reason)
    if facts.delay and facts.delay.delay_s > 0 and (facts.delayed_event or 0) >= event:
        station = network.by_id[run.calls[call_of(facts.delayed_event or 0)].station].title
        text = f"{key.train} is {_minutes(facts.delay.delay_s)} late at {station}"
        return Cause("delay", _with_reason(text, reason), key, reason=reason)
    late_s = state.unimpeded[event] - state.planned(event)
    if late_s < _LATE_S:
        return None
    foreseen = old and old.train.run is run and event_time(old.train.calls, event)
    if old and old.train.origin and foreseen and state.unimpeded[event] < foreseen + 2 * _LATE_S:
        return old.train.origin
    station = network.by_id[run.calls[call_of(event)].station].title
    # A train that loses a little more is still late for the reason that was given.
    before = old.train.origin if old else None
    reason = before.reason if before and before.kind == "delay" and before.train == key else ""
    text = f"{key.train} is running {_minutes(late_s)} late at {station}"
    return Cause("delay", _with_reason(text, reason), key, reason=reason)


def cancellation_cause(facts: RunFacts) -> Cause | None:
    """Why a train or a part of it is cancelled, where its message says."""
    message = facts.cancellation
    if message is None or message.undo or not message.cause:
        return None
    text = f"{'Partly cancelled' if facts.span else 'Cancelled'}: {message.cause}"
    return Cause("cancellation", text, facts.run.key.whole, reason=message.cause)


def blocked_warning(store: Store, setting: Setting, model: TrainModel) -> str:
    """Names the endless closures and the trains at a standstill on a blocked train's way."""
    state, closures, site = model.state, setting.possessions.closures, setting.layout.site
    if state.standstill:
        return state.standstill.warning
    sites = [
        site(state.run, place) for place in range(max(state.place, state.first), state.final_arrival + 1)
    ]
    endless = (closed for one in sites for closed in closures.get(one, ()) if closed.endless)
    names = ", ".join(dict.fromkeys(f"{closed.id} ({closed.place})" for closed in endless))
    reasons = [f"closure {names}, which has no end in sight"] if names else []
    reasons += sorted(
        f"{other.run.key.train}, which is {_STANDING[other.standstill.status]} {whereabouts(other)}"
        for other in (one.state for one in store.models.values())
        if other.standstill
        and (other.standstill.status == "stale" or other.facts.is_stopped or other.own_place >= 0)
        if site(other.run, max(other.place, other.first)) in sites
    )
    units = {one.first.train for one in model.terms.in_force if one.brings_unit and not state.started}
    reasons = reasons or [f"the wait for its unit, which comes in as {train}" for train in sorted(units)]
    return f"{model.key.train} is blocked by {' and by '.join(reasons) or 'trains that cannot go on'}"


def _title(network: Network, site: Site) -> str:
    """A station or section as people call it."""
    if isinstance(site, Section):
        return f"{network.by_id[site.start].title}-{network.by_id[site.end].title}"
    return site.title


def _with_reason(text: str, reason: str) -> str:
    return f"{text}: {reason}" if reason else text


def _minutes(seconds: int) -> str:
    return f"{round(seconds / 60)} min" if seconds >= 60 else f"{seconds} s"
