"""The demo's commentary: what has gone wrong, and what the plan does about it, in plain words."""

from zoneinfo import ZoneInfo

from meetpass.payloads.models import TimetablePayload
from meetpass_engine.railway.events import Closure, Delay
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import RunKey, local

_MOST_CHANGES = 3
_WORTH_SAYING_S = 150


def minutes(seconds: float) -> str:
    count = round(seconds / 60)
    return f"{count} minute{'s' * (count != 1)}"


def plan_news(plan: TimetablePayload) -> list[str]:
    """A line for each of the first few meets and overtakes that have moved. The last says what they save."""
    moved = [change.text for change in plan.changes if change.kind != "track"]
    lines = moved[:_MOST_CHANGES]
    if more := len(moved) - len(lines):
        lines[-1] += f", and {more} more change{'s' * (more > 1)}"
    if lines and plan.saved_final_s > 30:
        lines[-1] += f": {minutes(plan.saved_final_s)} saved"
    elif lines and plan.saved_s > 30:
        lines[-1] += f": {minutes(plan.saved_s)} of weighted delay saved at passenger stops"
    return lines


class TroubleNews:
    """Tells of the delays and closures that the daemon has heard of, whoever sent them."""

    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._delays: dict[RunKey, Delay] = {}
        self._arrivals: dict[tuple[RunKey, int], int] = {}
        self._closures: dict[str, Closure] = {}

    def since_last(self, situation: Situation) -> list[str]:
        lines = []
        for key, facts in situation.facts.items():
            delay, event = facts.delay, facts.delayed_event
            if delay and (facts.is_stopped or facts.expected_arrival):
                lines += self._on_the_line(facts, delay)
            elif delay and event is not None and _is_news(delay, self._delays.get(key)):
                self._delays[key] = delay
                where = f"{'leave' if event % 2 else 'reach'} {facts.run.calls[event // 2].station}"
                why = f" ({delay.cause})" if delay.cause else ""
                lines.append(f"{key.train} will {where} about {minutes(delay.delay_s)} late{why}")
        for name, closure in situation.closures.items():
            if _has_moved(closure, self._closures.get(name)):
                self._closures[name] = closure
                lines.append(self._closure_text(closure))
        return lines

    def _on_the_line(self, facts: RunFacts, delay: Delay) -> list[str]:
        """That a train has stopped, or will arrive much later or sooner than was last said."""
        key, why = facts.run.key, f" ({delay.cause})" if delay.cause else ""
        if facts.expected_arrival is None:
            is_news, self._delays[key] = delay != self._delays.get(key), delay
            return [f"{key.train} has stopped until further notice{why}"] if is_news else []
        event, arrival = facts.expected_arrival
        call = facts.run.calls[event // 2]
        if abs(arrival - self._arrivals.get((key, event), call.first)) < _WORTH_SAYING_S:
            return []
        self._arrivals[key, event] = arrival
        return [f"{key.train} will reach {call.station} at about {local(arrival, self._zone):%H:%M}{why}"]

    def _closure_text(self, closure: Closure) -> str:
        if closure.place is None:
            return f"The closure {closure.id} is lifted"
        why = f" ({closure.cause})" if closure.cause else ""
        if closure.end is None:
            return f"{closure.place} is closed until further notice{why}"
        if closure.end <= closure.time:
            return f"{closure.place} is open again"
        return f"{closure.place} is closed until about {local(closure.end, self._zone):%H:%M}{why}"


def _is_news(delay: Delay, told: Delay | None) -> bool:
    before_s = told.delay_s if told and told.station == delay.station else 0
    return delay.delay_s >= 0 and abs(delay.delay_s - before_s) >= _WORTH_SAYING_S


def _has_moved(closure: Closure, told: Closure | None) -> bool:
    if told is None or closure.place != told.place or None in (closure.end, told.end):
        return closure != told
    return abs((closure.end or 0) - (told.end or 0)) >= _WORTH_SAYING_S
