"""What trials have shown of conflicts between trains. It steers the search, and is not always right."""

from collections.abc import Iterable

from meetpass_engine.plan.state import PlanState
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.numbering import arrival_at
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.recovery.circulation import Path
from meetpass_engine.recovery.parts import Part


class Advice:
    """How much later than by itself a train reached each station, for each call that it set out from."""

    def __init__(self) -> None:
        self._lost_s: dict[object, dict[int, int]] = {}

    def learn(self, paths: Iterable[tuple[Path, RunKey]], plan: PlanState) -> None:
        """From the plan that some paths have led to. Each comes with the key of its train."""
        planned = {(key.whole, one.state.facts.span[0]): one for key, one in plan.trains.items() if one.state}
        for path, key in paths:
            part = path.part
            train = planned.get((key, part.calls[0]))
            # An empty run for which no unit was found is not made, and another may have its name.
            if train is None or len(train.train.calls) != len(part.way.run.calls):
                continue
            calls, first = train.train.calls, train.train.calls[part.calls[0]]
            # A wait for its unit is the fault of the train that brings that.
            waits_for_unit = first.wait is not None and first.wait.cause.kind == "turnaround"
            leaves = (first.departure or path.leaves) if waits_for_unit else path.leaves
            known = self._lost_s.setdefault(_key(part), {})
            for call in part.way_calls[-1:] if path.is_empty else part.way_calls[1:]:
                alone, arrival = part.events[arrival_at(call)].given(leaves), calls[call].arrival
                if alone < NEVER:
                    lost_s, at = max(0, (arrival or alone) - alone), 0 if path.is_empty else call
                    known[at] = (known.get(at, lost_s) + lost_s) // 2

    def lost_s(self, part: Part, call: int) -> int:
        """Beyond the calls that were tried, what was lost stays lost."""
        known = self._lost_s.get(_key(part))
        return known.get(call, known[max(known)]) if known else 0


def _key(part: Part) -> object:
    """Empty runs to one station share what is known, since there are so many."""
    if part.working.is_empty_run:
        return part.working.station(part.calls[-1])
    return part if part.diversion else (part.working, part.calls[0])
